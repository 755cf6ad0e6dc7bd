"""A graph of stages goes on from its certificate. Progress is counted in steps, so nothing is timed."""

import time
from math import inf

import pytest
from run_oracle import assert_runs_obey
from samples import FOR_EVER, STAGED

import clrt_cert
from clrt_cert import certify, make_model, resume
from clrt_cert.reach.mending import Repair
from clrt_cert.reach.transitions import resuming, search
from clrt_cert.runtime import budget

BOUNCE = [{"when": "h <= 0 and v < 0", "reset": {"v": "-0.9*v"}}]
CLAIMS = [{"name": "low", "always": "h < 1.3"}, {"name": "rises", "eventually": "v > 3"}]
START = {"h": [1, 1.02], "v": 0}
MODELS = {
    "bounces": make_model({"h": "v", "v": "-9.81"}, START, 4, jumps=BOUNCE, properties=CLAIMS),
    "inputs": make_model({"h": "v", "v": "w - 9.81"}, START, 2.5, jumps=BOUNCE, inputs={"w": [-0.02, 0.02]}),
    "kinks": make_model(
        {"x": "max(u, -1.2) - x", "u": "0"},
        {"x": [0.9, 1], "u": 0},
        1.55,
        jumps=[{"every": 0.1, "reset": {"u": "max(-1.5, -2*x)"}}],
        properties={"p": "abs(x) < 1.1"},
    ),
    "one stage": make_model(
        {"h": "v", "v": "-sin(h)"}, START, 20, properties=[{"name": "p", "eventually": "h < 0", "during": [15, 20]}]
    ),
    "stiff": make_model(
        {"x": "-x + y", "y": "1e5*(x/2 - y)"}, {"x": [1, 1.1], "y": 0.5}, 4, jumps=[{"at": 1.5, "reset": {"x": "2*x"}}]
    ),
}


@pytest.fixture(autouse=True)
def nothing_is_rejected_or_started_afresh(monkeypatch):
    monkeypatch.setattr(Repair, "mended", lambda repair, found: pytest.fail(str(repair.inspector.verdict(found))))
    monkeypatch.setattr(resuming.CannotRestore, "__init__", lambda _: pytest.fail("a step could not be retaken"))


class Steps:
    """It notes the time of each step that is taken. Once `limited` has given a number of them, the time is up."""

    def __init__(self, monkeypatch):
        self.times, self.limit, self.now = [], inf, time.time()
        monkeypatch.setattr(time, "time", lambda: self.now)

    def limited(self, count=inf):
        self.times, self.limit = [], count
        return {"timeout": 1000, "progress": self.note}

    def note(self, reached, *_):
        self.times.append(reached)
        self.now += 999.999 * (len(self.times) == self.limit)


@pytest.fixture
def steps(monkeypatch):
    monkeypatch.setattr(budget, "GRACE", 0)
    return Steps(monkeypatch)


def widths(tube):
    return [high - low for low, high in tube.summary["final_bounds"].values()]


def assert_as_tight(tube, other, ratio=1.05):
    assert all(own <= ratio * width + 1e-6 for own, width in zip(widths(tube), widths(other), strict=True))


@pytest.mark.parametrize("name", MODELS)
def test_short_runs_get_as_far_as_a_long_one(name, steps):
    whole = certify(MODELS[name], **steps.limited())
    needed = len(steps.times)
    tube, taken = certify(MODELS[name], **steps.limited(needed // 3)), needed // 3
    assert not tube.complete and "clrt-cert resume" in tube.notes[0]
    while not tube.complete:
        reached = tube.time[1]
        tube = resume(tube, **steps.limited(needed // 3))
        taken += len(steps.times)
        assert tube.time[1] > reached and taken < 2 * needed
    assert tube.verdicts == whole.verdicts and tube.exit_status == 0
    assert_as_tight(tube, whole)


@pytest.mark.parametrize("name", MODELS)
def test_a_later_horizon_takes_only_the_last_steps_again(name, steps):
    model = MODELS[name]
    end = f"{1.1 * float(model.horizon[1]):.4g}"
    short = certify(model)
    longer = resume(short, horizon=end, **steps.limited())
    taken = len(steps.times)
    afresh = certify(longer.model, **steps.limited())
    assert longer.exit_status == 0 and taken < len(steps.times) / 2
    assert longer.data["stages"][0]["legs"][0]["segments"][0] == short.data["stages"][0]["legs"][0]["segments"][0]
    assert_as_tight(longer, afresh)
    if name != "stiff":  # the oracle's integrator is explicit
        assert_runs_obey(longer.data, longer.summary, runs=2)


def test_a_property_that_was_left_open_is_proved_without_a_step(steps, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(search, "with_proofs", lambda *parts, real=search.with_proofs: real(*parts[:2], [], parts[3]))
        patch.setattr(search, "_may_gain", lambda _: False)
        unproved = certify(MODELS["bounces"], method="polynomial")
    assert unproved.complete and set(unproved.verdicts.values()) == {"unknown"}
    assert resume(unproved, **steps.limited()).exit_status == 0 and not steps.times


def test_a_counterexample_is_kept_unless_its_window_grows():
    claims = [{"name": "slow", "always": "v > -3", "during": [0, 0.35]}, {"name": "rises", "eventually": "v > 3"}]
    short = certify(make_model({"h": "v", "v": "-9.81"}, START, 0.4, jumps=BOUNCE, properties=claims))
    longer = resume(short, horizon=1)
    assert set(short.verdicts.values()) == {"violated"} and longer.verdicts == {"slow": "violated", "rises": "proved"}
    assert longer.data["verdicts"]["slow"] == short.data["verdicts"]["slow"]


@pytest.mark.parametrize("name", STAGED)
def test_stored_graphs_are_kept_and_extended(name):
    earlier = clrt_cert.load(STAGED[name])
    longer = resume(earlier, horizon=f"{1.1 * float(earlier.model.horizon[1]):.4g}")
    assert longer.time[1] > earlier.time[1] or not earlier.complete


def test_a_proof_for_all_time_is_kept_as_it_is(steps):
    earlier = clrt_cert.load(FOR_EVER["ring"])
    assert resume(earlier, **steps.limited()).content == earlier.content and not steps.times


def test_a_search_for_a_return_goes_on(steps):
    model = make_model({"h": "v", "v": "-h - 0.4*v"}, START, inf, properties={"p": "h < 1.1"})
    certify(model, **steps.limited())
    needed = len(steps.times)
    part = certify(model, **steps.limited(needed // 2))
    tube = resume(part, **steps.limited())
    assert not part.forever and tube.forever and tube.exit_status == 0
    assert min(steps.times) > part.time[1] / 2 and len(steps.times) < needed


def test_a_run_that_gets_no_further_keeps_the_certificate(tmp_path):
    earlier = certify(MODELS["bounces"], tmp_path / "c.json")
    again = resume(earlier, tmp_path / "c.json", timeout=1e-9)
    assert again.complete and clrt_cert.load(tmp_path / "c.json").verdicts == earlier.verdicts
