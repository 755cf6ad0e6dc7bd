"""A plain ODE is an automaton with one mode: a jump that changes nothing, or `eventually`, costs next to nothing."""

import numpy as np
import pytest
from run_oracle import assert_runs_obey

import clrt_cert
from benchmarks.idle import with_idle_jump
from clrt_cert.reach.control.forecast import ErrorForecast
from clrt_cert.reach.mending import Repair
from clrt_cert.reach.problem import Problem
from clrt_cert.reach.workers import arithmetic
from clrt_cert.runtime.budget import Budget

pytestmark = pytest.mark.usefixtures("no_rejection")


@pytest.fixture
def no_rejection(monkeypatch):
    monkeypatch.setattr(Repair, "mended", lambda repair, found: pytest.fail(str(repair.inspector.verdict(found))))


def widths(tube):
    return np.array([high - low for low, high in tube.summary["final_bounds"].values()])


@pytest.mark.parametrize(
    "name",
    [
        "box/coupled_vdp",  # the degree is raised on the way
        "box/jet_engine",
        "inputs/jet_engine",  # generators cross the jump
        "kinks/drag",  # the set is split at a kink
        "stiff/hires",
        pytest.param("kinks/stop_spring", marks=pytest.mark.slow),
        pytest.param("long/cartpole", marks=pytest.mark.slow),  # an absorbed error crosses it, and the goal falls
        pytest.param("long/vanderpol", marks=pytest.mark.slow),
    ],
)
def test_a_jump_that_changes_nothing_leaves_the_tube_as_tight(name):
    model = clrt_cert.load_model(name)
    plain = clrt_cert.certify(model)
    staged = clrt_cert.certify(with_idle_jump(model))
    assert "stages" in staged.data and staged.summary["complete"]
    assert (widths(staged) <= 1.03 * widths(plain)).all()
    assert staged.summary["segments"] <= 1.5 * plain.summary["segments"] + 10


@pytest.mark.parametrize("when", ["every = 1", "at = [0, 2.5, 7]", 'when = "x > 100"'])
def test_so_do_several_and_one_that_never_happens(when):
    model = clrt_cert.load_model("box/vanderpol")
    staged = clrt_cert.certify(with_idle_jump(model, when))
    assert (widths(staged) <= 1.03 * widths(clrt_cert.certify(model))).all()


KICKED = """
horizon = 24
[dynamics]
x = "y"
y = "(1 - x^2)*y - x"
[initial]
x = [1.3, 1.5]
y = [2.3, 2.4]
[[jump]]
at = [9, 17]
reset = { y = "y + 0.1*x" }
"""


@pytest.mark.slow
def test_an_absorbed_error_crosses_a_reset_as_axes():
    tube = clrt_cert.certify(clrt_cert.parse_model(KICKED))
    assert tube.summary["complete"] and not tube.notes
    assert (
        max(
            len(link["axes"])
            for stage in tube.data["stages"]
            for one in stage["exits"]
            for link in one.get("links", [])
        )
        > 2
    )
    assert_runs_obey(tube.data, tube.summary, runs=6, seed=0)


MAGNIFIED = """
horizon = 8
[dynamics]
x = "-x + 0.3*x^2"
y = "-y + 0.3*x^2"
[initial]
x = [0.5, 1.5]
y = "x"
[[jump]]
at = 4
reset = { x = "1e4*(x - y) + 0.01*y" }
"""


def test_errors_are_forecast_through_a_reset():
    """The two states are equal, so the reset magnifies their errors a million times beside the width."""
    tube = clrt_cert.certify(clrt_cert.parse_model(MAGNIFIED))
    exact = clrt_cert.certify(clrt_cert.parse_model(MAGNIFIED.replace("1e4*(x - y) + ", "")))
    assert (widths(tube) <= 1.03 * widths(exact)).all()


def test_a_state_that_leaves_0_like_a_high_power_has_a_forecast():
    chain = {"a": "1 + u", "b": "a - b", "c": "b - c", "d": "c - d", "e": "d - e", "f": "e - f"}
    model = clrt_cert.make_model(chain, dict.fromkeys(chain, 0), 2, inputs={"u": [-0.1, 0.1]})
    problem = Problem(model, model.settings)
    with arithmetic():
        assert ErrorForecast(problem, (), Budget(np.inf, 1.0)).times[-1] == 2


HARVESTED = """
horizon = 4
parameters = { a = [0.8, 1.1], take = [0.1, 0.3] }
dynamics = { x = "a*x/(1 + 0.03*x) - 0.2*x" }
initial = { x = [70, 90] }
jump = [{ at = [1, 2, 3], reset = { x = "(1 - take)*x" } }]
"""
SWITCHED = """
horizon = 6
initial_mode = "first"
parameters = { a = [0.6, 1.4], b = [0.6, 1.4] }
modes.first.dynamics.x = "1 - a*x^2"
modes.second.dynamics.x = "2 - b*x^2"
initial = { x = [0, 0.8] }
jump = [{ from = "first", to = "second", at = 3 }]
"""


@pytest.mark.parametrize("text", [HARVESTED, SWITCHED], ids=["in a reset", "in a later mode"])
def test_a_parameter_that_the_first_flow_does_not_use_gets_its_terms(text):
    tube = clrt_cert.certify(clrt_cert.parse_model(text))
    assert tube.summary["complete"] and not tube.notes and len(tube.data["stages"]) <= 16
