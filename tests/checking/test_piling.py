"""A run whose jumps pile up ends there, so `eventually` must be met before. And runs that are not there at all."""

import json

import pytest
from hand_stages import accepted, certificate, claim, finish, first, leave, link, plain, refused, stage, timed
from samples import ROOT

from clrt_checker.report.wording import sentences
from clrt_checker.verify import verify

PILES_UP = "may jump for ever, in no time, before it meets 'p'"


def met_at(data, tau, segment=0):
    data["stages"][0]["meetings"] = [{"segment": segment, "at": tau, "property": "p"}]
    return data


def test_eventually_is_not_proved_by_runs_that_never_leave_a_stage():
    """Every run gets stuck at x = 1, so the graph has no exit at all."""
    data = certificate({"jump": [{"when": "x >= 1"}]}, [first([0, 1.5])])
    assert accepted(data)["may_pile_up"]
    refused(claim(data, eventually="x > 100", during=["0", "0.5"]), "eventually", PILES_UP)


@pytest.mark.parametrize("optional", [False, True])
@pytest.mark.parametrize(("tau", "holds"), [(0, True), (0.39, True), (0.41, False), (1, False)])
def test_eventually_is_met_before_a_jump_can_repeat(tau, holds, optional):
    """The first run gets to x = 1 at t = 0.8, which is τ = 0.4."""
    data = met_at(claim(plain(jump=[{"when": "x >= 1", "optional": optional}]), eventually="x > -1"), tau)
    accepted(data) if holds else refused(data, "eventually", PILES_UP)


def test_eventually_looks_at_each_segment_before_the_meeting():
    jump = {"when": "x >= 0.5 and x <= 0.6", "optional": True}
    data = claim(certificate({"jump": [jump]}, [finish(first([0, 1, 1.5, 2]))]), eventually="x > -1")
    refused(met_at(data, 0.5, segment=2), "eventually", PILES_UP)
    refused(met_at(data, 0, segment=1), "eventually", PILES_UP)
    accepted(met_at(data, 0.1, segment=0))


def between(there, back, **modes):
    jumps = [{"from": "a", "to": "b", "when": there}, {"from": "b", "to": "a", "when": back}]
    model = {"jump": [jump | {"optional": True} for jump in jumps], "modes": modes}
    data = certificate(model, [finish(finish(first([0, 2], "ab")), mode="b")])
    return met_at(claim(data, eventually="x > 1.9"), 1)


def test_eventually_with_switches_to_and_fro():
    refused(between("x >= 1", "x <= 1"), "eventually", PILES_UP)
    refused(between("x > 1", "x >= 1"), "eventually", PILES_UP)
    accepted(between("x >= 1", "x <= -1"))


@pytest.mark.parametrize("back", ["x <= 0.99", "100*x < 99.9 and t < 5", "x < 1", "1 > x and t < 5"])
def test_a_hysteresis_or_a_surface_that_is_crossed_once_lets_no_jumps_pile_up(back):
    accepted(between("x >= 1", back))
    refused(between("x >= 1", f"({back}) or t > 0.1"), "eventually", PILES_UP)
    refused(between("x >= 1 or t > 0.1", back), "eventually", PILES_UP)


def test_guards_that_overlap_or_touch_are_not_apart():
    for back in ("x <= 1.01", "2*x <= 2", "2*x < 2 + 1e-17"):
        refused(between("x >= 1", back), "eventually", PILES_UP)


def test_a_surface_must_be_left_by_its_strict_side_in_every_mode():
    """Ever shorter stays on both sides could converge on it otherwise."""
    refused(between("x > 1", "x <= 1"), "eventually", PILES_UP)
    refused(between("x < 1", "x < 1"), "eventually", PILES_UP)
    refused(between("(x - 1)^2 >= 0.01", "(x - 1)^2 < 0.01"), "eventually", PILES_UP)
    for rate, holds in (("0.5", True), ("-1e-9", False), ("u", False)):
        data = between("x > 1", "x < 1", b={"dynamics": {"x": rate}})
        data["model"] |= {"inputs": {"u": ["-0.01", "1"]}}
        data["stages"] = [finish(finish(first([0, 2], "ab", rates=None)), mode="b")]
        met_at(claim(data, eventually="x > -9"), 1)
        accepted(data) if holds else refused(data, "eventually", PILES_UP)


def test_the_property_that_is_met_last_counts():
    data = met_at(claim(plain(jump=[{"when": "x >= 1", "optional": True}]), eventually="x > -1"), 0.1)
    data["model"]["property"].append({"name": "q", "eventually": "x > -1"})
    data["verdicts"]["q"] = {"verdict": "proved"}
    data["stages"][0]["meetings"].append({"segment": 0, "at": 0.9, "property": "q"})
    refused(data, "eventually", "before it meets 'q'")


def opening(data):
    return next(sentences(verify(data)))


def test_a_verdict_with_runs_behind_it_is_not_vacuous():
    summary = accepted(data := claim(timed(), always="x < 9", mode="b"))
    assert summary["vacuous"] == [] and not summary["no_run_starts"] and "but" not in opening(data)


def test_a_verdict_on_a_mode_without_runs_is_vacuous():
    summary = accepted(data := claim(timed(), always="x < 0", mode="c"))
    assert summary["vacuous"] == ["p"] and not summary["no_run_starts"] and "vacuous for 'p'" in opening(data)


def test_a_verdict_after_the_end_of_all_runs_is_vacuous_even_if_the_tube_obeys_it():
    model = {"modes": {"a": {"invariant": "x <= 1"}}}
    data = certificate(model, [leave(first([0, 1.2, 1.5]), "end", ends=True)])
    assert accepted(claim(data, always="x < 9", during=["1.3", "2"]))["vacuous"] == ["p"]
    assert accepted(claim(data, always="x < 9"))["vacuous"] == [] and "but no run lasts until t = 2" in opening(data)


@pytest.mark.parametrize(
    ("invariant", "is_empty"),
    [("x >= 0.3", True), ("x >= 0.19", False), ("x <= -1 or x >= 0.21", True), ("(x - 0.1)^2 >= 0.011", True)],
)
def test_no_run_starts_outside_the_invariant(invariant, is_empty):
    """The sets enter the invariant later on, where they hold no run."""
    data = certificate({"modes": {"a": {"invariant": invariant}}}, [leave(finish(first([0, 2])), "end", ends=True)])
    summary = accepted(claim(data, always="x < 9"))
    assert summary["no_run_starts"] == is_empty == (summary["vacuous"] == ["p"]) == ("no run starts" in opening(data))


def test_a_run_starts_if_one_cell_has_one():
    halves = [leave(finish(stage("a", [0, 2], [[middle, 0.05]])), "end", ends=True) for middle in (0.05, 0.15)]
    data = certificate({"modes": {"a": {"invariant": "x >= 0.12"}}}, halves)
    data["starts"] = [{"cell": [[0, side]], "links": [link(side)]} for side in (0, 1)]
    assert not accepted(data)["no_run_starts"]


def test_a_false_proof_that_an_earlier_release_wrote_is_rejected():
    """Two modes hand the runs to and fro at x = 1, and it claims that x > 100 is met."""
    data = json.loads((ROOT / "tests/data/timelock.cert.json").read_text())
    refused(data, "eventually", "may jump for ever")
    data["verdicts"]["p0"] = {"verdict": "unknown"}
    assert accepted(data)["may_pile_up"]


def test_a_guard_that_is_undefined_has_no_slope():
    refused(between("log(x - 9) > 1", "log(x - 9) <= 1"), "eventually", PILES_UP)
