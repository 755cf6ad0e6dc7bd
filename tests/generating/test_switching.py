"""Runs that may switch among several fields for long: invariants and guards still bound them."""

import json

import numpy as np
import pytest
from run_oracle import assert_runs_obey
from samples import ROOT

from clrt_cert import certify, parse_model, resume
from clrt_cert.model.logic import EITHER, ON
from clrt_cert.numerics.monomials import Shape, basis_of
from clrt_cert.reach.mending import Repair
from clrt_cert.reach.transitions import proofs
from clrt_cert.reach.transitions.boxes import axes_for

CARS = (ROOT / "tests/data/gap_invariant.toml").read_text()
STOP = """
[modes.stop]
dynamics = { a = "0", b = "0" }
[[jump]]
from = ["close", "open"]
to = "stop"
when = "b >= 100"
"""


@pytest.fixture(autouse=True)
def no_mending(monkeypatch):
    """The checker must accept the first certificate."""
    monkeypatch.setattr(Repair, "mended", lambda repair, found: pytest.fail(str(repair.inspector.verdict(found))))


def always(condition, mode=None):
    return f'[[property]]\nname = "{condition}"\nalways = "{condition}"\n' + (f'mode = "{mode}"\n' if mode else "")


def test_invariants_decide_a_property_and_bound_the_final_states(tmp_path):
    tube = certify(parse_model(CARS + always("a - b > -1") + always("a - b > 1", "close")), jobs=1)
    assert set(tube.verdicts.values()) == {"proved"}
    assert tube.summary["final_bounds"]["a"] == pytest.approx([173, 189], abs=0.05)  # a - b is within [0, 10]
    assert tube.summary["final_bounds"]["b"] == pytest.approx([173, 179], abs=0.05)
    tube.save(tmp_path / "cars.cert.json")
    assert_runs_obey(json.loads((tmp_path / "cars.cert.json").read_text()), tube.summary)


def test_a_bound_that_no_invariant_states_gets_true_advice_at_a_time_within_the_horizon():
    tube = certify(parse_model(CARS + always("a - b > 1")), jobs=1)
    (note,) = tube.notes
    assert "switch among the modes 'close' and 'open'" in note and "--tolerance" not in note
    assert 0 <= float(note.split("near t = ")[1].split(":")[0]) <= 20


def test_an_invariant_may_be_nonlinear_in_what_the_switches_do_not_spread():
    text = CARS.replace("a - b >= 0 and a - b <= 10", "a - b >= 2 and a - b <= 6 + 4*cos(t/20)^2")
    tube = certify(parse_model(text + always("a - b > 1 and a - b < 10.5")), jobs=1)
    assert set(tube.verdicts.values()) == {"proved"}


def test_an_urgent_guard_and_the_invariants_bound_the_set_after_the_jump():
    tube = certify(parse_model(CARS + STOP + always("a - b > -1") + always("b > 99", "stop")), jobs=1)
    assert set(tube.verdicts.values()) == {"proved"}


def test_such_a_tube_is_resumed():
    first = certify(parse_model(CARS.replace("horizon = 20", "horizon = 8") + always("a - b > -1")), jobs=1)
    assert set(resume(first, horizon=9, jobs=1).verdicts.values()) == {"proved"}


def test_a_row_that_must_be_0_gets_the_difference_of_its_two_multipliers(monkeypatch):
    """The bound of x + y where x = 0. The linear program may as well answer with both x ≤ 0 and −x ≤ 0."""
    monkeypatch.setattr(proofs, "best_factors", lambda *_: np.array([2.0, 3.0]))
    basis = basis_of(Shape((1, 1), 1), ())
    x, y = np.eye(basis.size)[[basis.unit[0], basis.unit[1]]]
    rows = proofs.Rows(basis, x[None], np.zeros(1), np.array([EITHER]))
    assert rows.least((x + y)[None], (0, ON), lambda _: -1.01).value == pytest.approx(-1)


def test_a_box_takes_the_independent_normals_for_axes():
    points = np.random.default_rng(0).uniform(size=(3, 200))
    normals = np.array([[1.0, -1, 0], [-2, 2, 0], [0, 0, 0], [np.nan, 0, 0]])
    frame, inverse = axes_for(points, np.ones(3, bool), np.ones(3), normals)
    assert np.allclose(frame @ inverse, np.eye(3)) and np.allclose(np.cross(frame[0], normals[0]), 0)
