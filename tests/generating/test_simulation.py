"""The integrator against closed forms, and the one search for counterexamples."""

from math import log

import numpy as np
import pytest

from clrt_cert import certify, make_model
from clrt_cert.model.automaton import Automaton
from clrt_cert.model.compiling import compile_field
from clrt_cert.simulation.runs import Simulator
from clrt_cert.simulation.steering import Adjoint
from clrt_cert.simulation.trajectories import Signals, simulate

TIMES = np.linspace(0, 10, 301)


def solved(dynamics, starts, tolerance=1e-10, signals=None, **parts):
    field = compile_field(make_model(dynamics, dict.fromkeys(dynamics, 0), 10, **parts))
    return simulate(field, np.array(starts, float), 0.0, TIMES, tolerance, signals)


@pytest.mark.parametrize("tolerance", [1e-6, 1e-10, 1e-13])
def test_explicit_steps_interpolate_to_their_tolerance(tolerance):
    found = solved({"x": "y", "y": "-x"}, [[0, 1]], tolerance)
    assert abs(found.states[0, 0] - np.sin(TIMES)).max() < 30 * tolerance
    assert found.steps < 120


@pytest.mark.parametrize("copies", [1, 40], ids=["dense", "sparse"])
@pytest.mark.parametrize(("tolerance", "between_steps"), [(1e-6, 1e-6), (1e-12, 1e-8)])
def test_a_stiff_field_turns_to_implicit_steps(copies, tolerance, between_steps):
    dynamics = {f"x{k}": f"cos(t) - 1e6*(x{k} - sin(t))*(1 + x{k}^2)" for k in range(copies)}
    found = solved(dynamics, np.zeros((2, copies)), tolerance)
    assert abs(found.states - np.sin(TIMES)).max() < between_steps
    assert abs(found.states[..., -1] - np.sin(10)).max() < tolerance
    assert found.steps < 300


def test_a_fast_affine_field_takes_one_step_for_each_time():
    dynamics = {"x": "1e4*y", "y": "u - 1e4*x"} | {f"z{k}": "0" for k in range(20)}
    signals = Signals(np.array([0, 5.01]), np.array([[[0, 1e4]]]))
    found = solved(dynamics, [[1] + [0] * 21], signals=signals, inputs={"u": [0, 1e4]})
    exact = np.cos(1e4 * TIMES) + np.where(TIMES > 5.01, 1 - np.cos(1e4 * (TIMES - 5.01)), 0)
    assert abs(found.states[0, 0] - exact).max() < 1e-6
    assert found.steps == len(TIMES)


def test_a_solution_that_escapes_leaves_the_others_alone():
    found = solved({"x": "x^2"}, [[1], [-1]])
    assert found.end == pytest.approx(1) and not found.exhausted
    assert np.isnan(found.states[0, 0, TIMES > 1.01]).all()
    assert found.states[0, 1] == pytest.approx(-1 / (1 + TIMES))


def test_the_adjoint_passes_a_jump():
    """x grows to 2, and then decays from 1, so x(2) = exp(log(2/x0) − 2)."""
    modes = {"up": {"dynamics": {"x": "x"}}, "down": {"dynamics": {"x": "-x"}}}
    jumps = [{"from": "up", "to": "down", "when": "x >= 2", "reset": {"x": "x/2"}}]
    automaton = Automaton(make_model({}, {"x": 1}, 2, modes=modes, jumps=jumps, initial_mode="up"))
    nodes = np.linspace(0, 2, 1001)
    runs = Simulator(automaton, np.ones((1, 1)), nodes, np.zeros(1, int)).run()
    assert runs.taken[0][0].time == pytest.approx(log(2))
    adjoint = Adjoint.of_runs(automaton, nodes, runs, Signals(nodes[:-1], np.zeros((0, 1, 1000))))
    _, gradient = adjoint.gains(np.array([1000]), np.ones((1, 1, 1)))
    assert gradient.item() == pytest.approx(-2 * np.exp(-2), rel=0.01)


VANDERPOL = {"dynamics": {"x": "y", "y": "(1 - x^2)*y - x"}, "initial": {"x": [1.25, 1.55], "y": [2.35, 2.45]}}
RESONANCE = {"dynamics": {"x": "y", "y": "u - x"}, "initial": {"x": 0, "y": 0}, "inputs": {"u": [-1, 1]}}
CORNER = {"dynamics": {f"x{k}": f"-x{k}/9" for k in range(12)}, "initial": {f"x{k}": [-1, 1] for k in range(12)}}
VIOLATED = {
    "sampled": (VANDERPOL, 7, {"always": "y < 2.6"}),
    "signal": (RESONANCE, 10, {"always": "x < 5.8"}),
    "corner": (CORNER, 1, {"always": " + ".join(CORNER["dynamics"]) + " < 10.5", "during": [1, 1]}),
}


def counterexample(name, jumps):
    parts, horizon, claim = VIOLATED[name]
    tube = certify(make_model(**parts, horizon=horizon, properties=[{"name": "p", **claim}], jumps=jumps))
    assert tube.verdicts == {"p": "violated"}
    return {key: value for key, value in tube.counterexamples["p"].items() if key in ("start", "time", "signal")}


@pytest.mark.parametrize("trigger", [{"at": 0.5}, {"when": "t > 1e9"}], ids=["timed", "guarded"])
@pytest.mark.parametrize("name", VIOLATED)
def test_a_jump_that_changes_nothing_changes_no_counterexample(name, trigger):
    variable = next(iter(VIOLATED[name][0]["dynamics"]))
    assert counterexample(name, [trigger | {"reset": {variable: variable}}]) == counterexample(name, [])


def test_a_signal_is_steered_across_jumps():
    """Only a signal that keeps in resonance, through both changes of sign, gets this far."""
    jumps = [{"at": [4, 7], "reset": {"x": "-x", "y": "-y"}}]
    model = make_model(**RESONANCE, horizon=13, jumps=jumps, properties={"p": "x < 7.8"})
    assert certify(model).verdicts == {"p": "violated"}


def test_a_signal_is_steered_against_eventually():
    claim = {"name": "p", "eventually": "x > -5.8", "during": [9.9, 10]}
    assert certify(make_model(**RESONANCE, horizon=10, properties=[claim])).verdicts == {"p": "violated"}
