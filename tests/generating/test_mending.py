"""A rejected segment, or a first step that fails, costs no more than it must."""

import json
from dataclasses import replace
from math import inf

import pytest
from oracle import assert_claims_hold
from samples import ROOT, segments

import clrt_cert
from clrt_cert import certify, make_model
from clrt_cert.certificate.segments import WitnessBuilder
from clrt_cert.driver import inspection
from clrt_cert.reach import mending, piece_flow
from clrt_cert.reach.heuristics import REACH
from clrt_checker.errors import Place, Rejected
from clrt_checker.rules.hybrid.stages import stage_place

METHODS = pytest.mark.parametrize("method", ["clrt", "polynomial"])
SPRING = make_model({"x": "y", "y": "-sin(x)"}, {"x": [0.99, 1.01], "y": 0}, 2, properties={"p": "y < 0.5"})
FAULTS = {
    "exists": lambda s: replace(s, enclosure=s.enclosure * 1e-9),
    "stretch": lambda s: replace(s, stretch=s.stretch / 2),
    "tube": lambda s: replace(s, envelope=replace(s.envelope, radius=s.envelope.radius / 2)),
    "bounds": lambda s: replace(s, bounds=s.bounds[:, ::-1]),
    "property": lambda s: replace(s, trees={}),
}


def spoil(monkeypatch, fault, when, even_with_margins=False):
    """The generator gets the segments wrong for which `when` holds."""
    honest = WitnessBuilder.segments

    def spoilt(builder, steps):
        is_spoilt = even_with_margins or builder.rounding_margin == 1
        return [FAULTS[fault](s) if is_spoilt and when(s) else s for s in honest(builder, steps)]

    monkeypatch.setattr(WitnessBuilder, "segments", spoilt)


@METHODS
@pytest.mark.parametrize("fault", FAULTS)
def test_the_valid_part_is_kept_and_continued(fault, method, monkeypatch):
    whole = segments(certify(SPRING, method=method).data)
    spoil(monkeypatch, fault, lambda s: s.t0 > 1)
    tube, valid = certify(SPRING, method=method), [s for s in whole if float(s["t0"]) <= 1]
    assert tube.exit_status == 0 and not tube.notes
    assert segments(tube.data)[: len(valid)] == valid and segments(tube.data) != whole
    assert_claims_hold(tube.data, starts=2)


def test_where_no_margin_helps_the_valid_part_is_written(monkeypatch, tmp_path):
    spoil(monkeypatch, "stretch", lambda s: s.t0 > 1, even_with_margins=True)
    tube = certify(SPRING, tmp_path / "c.json")
    assert 1 < clrt_cert.load(tmp_path / "c.json").time[1] < 1.2 and tube.verdicts == {"p": "unknown"}
    assert tube.exit_status == 3 and "the checker confirms no further step" in tube.notes[0]


def test_a_rejected_witness_costs_only_its_property(monkeypatch):
    monkeypatch.setitem(FAULTS, "one", lambda s: replace(s, trees={k: v for k, v in s.trees.items() if k != "q"}))
    spoil(monkeypatch, "one", lambda s: s.t0 > 1, even_with_margins=True)
    tube = certify(make_model({"x": "-x"}, {"x": [1, 2]}, 2, properties={"p": "x > 0", "q": "x < 3", "r": "x < 4"}))
    assert tube.complete and tube.verdicts == {"p": "proved", "q": "unknown", "r": "proved"}


def test_a_rejected_first_segment(monkeypatch, tmp_path):
    spoil(monkeypatch, "stretch", lambda s: s.t0 == 0)
    assert certify(SPRING).exit_status == 0
    spoil(monkeypatch, "stretch", lambda s: s.t0 == 0, even_with_margins=True)
    (path := tmp_path / "c.json").write_text("precious")
    with pytest.raises(clrt_cert.NoTubeError, match="the checker confirms no further step"):
        certify(SPRING, path)
    assert path.read_text() == "precious"


def test_rejected_final_bounds(monkeypatch):
    honest = piece_flow.end_of
    monkeypatch.setattr(
        piece_flow,
        "end_of",
        lambda states, rounding_margin, reach: honest(states, rounding_margin if rounding_margin > 1 else -1e9, reach),
    )
    assert certify(SPRING).exit_status == 0


def test_every_piece_is_mended(monkeypatch):
    spoil(monkeypatch, "stretch", lambda s: s.t0 > 2)
    tube = certify(make_model({"x": "x - x^3"}, {"x": [-0.1, 0.1]}, 3))
    assert tube.complete and len(tube.summary["pieces"]) > 1


@pytest.mark.parametrize("even_with_margins", [False, True])
def test_a_rejected_recast(even_with_margins, monkeypatch):
    def shrunk(segment):
        ball = replace(segment.start.error, radius=0.0)
        return replace(segment, start=replace(segment.start, error=ball))

    monkeypatch.setitem(FAULTS, "recast", shrunk)
    spoil(monkeypatch, "recast", lambda s: s.start.is_recast, even_with_margins)
    tube = certify("box/coupled_vdp", timeout=60)
    assert (tube.complete or even_with_margins) and ("legs" in tube.data) != even_with_margins
    assert clrt_cert.validate(tube, 12).inside


@pytest.mark.parametrize(("even_with_margins", "verdict"), [(False, "violated"), (True, "unknown")])
def test_a_rejected_counterexample(even_with_margins, verdict, monkeypatch):
    spoil(monkeypatch, "stretch", lambda s: not s.start.shape.grades, even_with_margins)
    tube = certify(make_model({"x": "x"}, {"x": [1, 2]}, 1, properties={"p": "x < 5"}))
    assert tube.complete and tube.verdicts == {"p": verdict}


@pytest.mark.parametrize("rounding_margin", set(REACH.repair_margins))
@pytest.mark.parametrize("name", ["brusselator", "box/vanderpol"])
def test_wide_margins_also_pass(name, rounding_margin, monkeypatch):
    monkeypatch.setattr(mending, "REACH", replace(REACH, repair_margins=(rounding_margin,)))
    spoil(monkeypatch, "stretch", lambda s: True)
    assert certify(name).complete


def bouncing(horizon=2, **parts):
    jumps = [{"when": "h <= 0 and v < 0", "reset": {"v": "-0.8*v"}}]
    return make_model({"h": "v", "v": "-9.81"}, {"h": [1, 1.1], "v": 0}, horizon, jumps=jumps, **parts)


def reject(monkeypatch, error_for):
    """The checker raises what `error_for` gives for a parsed certificate, if that is anything."""
    honest = inspection.checked

    def checked(content, *arguments):
        if error := error_for(json.loads(content)):
            raise error
        return honest(content, *arguments)

    monkeypatch.setattr(inspection, "checked", checked)


def test_a_graph_goes_on_from_before_a_rejected_stage(monkeypatch):
    model, times, again = bouncing(properties={"p": "h < 2"}), [], []
    whole = certify(model, progress=lambda time, *_: times.append(time))
    bad = whole.data["stages"][2]["legs"][0]["end"]["center"]
    spoil(monkeypatch, "stretch", lambda s: s.end.centre[:, 0].tolist() == bad)
    tube = certify(model, progress=lambda time, *_: again.append(time))
    assert tube.exit_status == 0 and not tube.notes and tube.data != whole.data
    assert [stage["legs"] for stage in tube.data["stages"][:2]] == [stage["legs"] for stage in whole.data["stages"][:2]]
    assert again[: len(times)] == times and min(again[len(times) :]) > 1.1


def test_a_long_stage_goes_on_from_before_a_rejected_segment(monkeypatch):
    claims = [{"name": "p", "eventually": "x < 0"}]
    model, times = make_model({"x": "y", "y": "-x"}, {"x": [1, 1.1], "y": 0}, 9, properties=claims), []
    spoil(monkeypatch, "stretch", lambda s: s.t0 > 6)
    tube = certify(model, progress=lambda time, *_: times.append(time))
    assert tube.exit_status == 0 and min(times[times.index(9) + 1 :]) > 6


def test_a_stage_that_is_always_rejected_is_given_up_and_the_rest_is_kept(monkeypatch):
    reject(monkeypatch, lambda data: len(data["stages"]) > 2 and Rejected("radius", "no", 7).within(stage_place(2)))
    tube = certify(bouncing())
    assert tube.summary["stages"] == 2 and 1.1 < tube.summary["time"][1] < 1.175


@pytest.mark.parametrize(
    ("place", "verdicts"),
    [
        (Place(property="p"), ["unknown", "proved", "violated"]),
        (Place.of_counterexample("r"), ["proved", "proved", "unknown"]),
    ],
)
def test_a_rejected_verdict_of_a_graph_costs_only_its_property(place, verdicts, monkeypatch):
    name = place.property or place.counterexample
    reject(
        monkeypatch, lambda data: data["verdicts"][name]["verdict"] != "unknown" and Rejected("x", "no").within(place)
    )
    tube = certify(bouncing(1, properties={"p": "h < 2", "q": "h < 3", "r": "v < 3"}))
    assert tube.complete and list(tube.verdicts.values()) == verdicts


def test_a_return_that_the_checker_rejects_leaves_the_tube_before_it(monkeypatch):
    reject(monkeypatch, lambda data: "restart" in data and Rejected("landing", "no").within(stage_place(1)))
    tube = certify(make_model({"x": "-x"}, {"x": [1, 2]}, inf, properties={"p": "x < 3"}))
    assert not tube.forever and tube.verdicts == {"p": "unknown"} and "checker confirms no further" in tube.notes[0]


@pytest.mark.slow
def test_a_steep_gate_written_as_a_quotient():
    """Its divisor reaches 1e15, where the Taylor coefficients of 1/x are below what a rounding may add."""
    tube = certify(ROOT / "tests/data/steep_gate.toml", jobs=2, max_pieces=4)
    assert tube.exit_status == 0 and clrt_cert.validate(tube, 12).inside


@METHODS
def test_a_set_that_is_too_wide_for_a_first_step_is_split(method):
    tube = certify(ROOT / "tests/data/first_step.toml", method=method)
    assert tube.complete
    assert_claims_hold(tube.data)


def test_only_the_axis_that_is_in_the_way_is_split():
    dynamics = {"y": "-y + z", "x": "-(x + 1 - sqrt((x - 1)^2 + 1e-4))/2", "z": "-2*z"}
    tube = certify(make_model(dynamics, {"y": [-5, 5], "x": [0.9, 1.1], "z": [-5, 5]}, 0.01))
    assert tube.complete and {axis for piece in tube.summary["pieces"] for axis, _ in piece["cell"]} == {1}


def test_a_ball_that_is_too_wide_for_a_first_step():
    ball = {"center": {"x": 0, "y": 0}, "radius": 1}
    tube = certify(make_model({"x": "1/(1.9 - x^2 - y^2)", "y": "0"}, horizon=0.01, initial_ball=ball))
    assert tube.complete and len(tube.data["pieces"]) > 1
    assert_claims_hold(tube.data)


def test_a_first_step_that_needs_more_pieces_than_allowed():
    with pytest.raises(clrt_cert.NoTubeError, match="larger --max-pieces"):
        certify(ROOT / "tests/data/first_step.toml", max_pieces=1, method="polynomial")


def test_a_pole_inside_the_set_is_named():
    with pytest.raises(clrt_cert.NoTubeError, match="a divisor in 1/x may reach 0"):
        certify(make_model({"x": "1/x"}, {"x": [-1, 2.1]}, 1))
