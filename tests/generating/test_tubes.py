import json
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from oracle import assert_claims_hold
from samples import segments, some_slow

import clrt_cert
from benchmarks.measure import REFERENCE, chain, width_ratio
from clrt_cert import certify, make_model

METHODS = pytest.mark.parametrize("method", ["clrt", "polynomial"])


@pytest.fixture(autouse=True)
def no_second_chance(monkeypatch):
    """The usual margins must be enough."""
    monkeypatch.setattr(
        "clrt_cert.reach.mending.Repair.mended", lambda *_: pytest.fail("the checker rejected a segment")
    )


@pytest.mark.parametrize("name", some_slow(REFERENCE["paper"], ["dubins", "biology", "robot_arm"]))
def test_paper_problems(name):
    known, adaptive = REFERENCE["paper"][name], certify(name, max_pieces=1)
    assert adaptive.complete and adaptive.data["method"] == "clrt"
    assert_claims_hold(adaptive.data, starts=1)
    for method in ("clrt", "polynomial"):
        tube = certify(name, step=known["step"], method=method, max_pieces=1)
        assert tube.complete and len(tube.content) <= 10e6
        assert 0.9 * known["floor"] <= tube.summary["mean_volume"] <= known[f"target_{method}"]
        assert {s["witness"]["kind"] for s in segments(tube.data)} == {"speed" if method == "clrt" else "sweep"}
        assert clrt_cert.validate(tube, 12).inside


@pytest.mark.parametrize("name", some_slow(REFERENCE["box"], ["laub_loomis_01"]))
def test_box_problems(name):
    tube = certify(f"box/{name}")
    assert 1 <= width_ratio(tube.summary, REFERENCE["box"][name]["sampled"]) <= 1.01
    assert len(tube.content) <= 10e6 and clrt_cert.validate(tube, 30).inside


@pytest.mark.parametrize(
    ("dynamics", "initial", "horizon"),
    [
        ({"x": "1.5*x - x*y", "y": "x*y - 3*y"}, {"x": [4.8, 5.2], "y": [1.8, 2.2]}, 5),
        ({"x": "y", "y": "x - x^3 - 0.3*y + 0.37*cos(1.2*t)"}, {"x": [0.95, 1.05], "y": [-0.05, 0.05]}, 15),
        ({"x": "1/(1 + y^4) - 0.5*x", "y": "x - 0.4*y"}, {"x": [0.9, 1.1], "y": [0.9, 1.1]}, 15),
        (
            {"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x - 5.7)"},
            {"x": [-0.2, 0.2], "y": [-8.6, -8.2], "z": [-0.2, 0.2]},
            6,
        ),
    ],
)
def test_other_problems_are_as_tight(dynamics, initial, horizon):
    from clrt_cert.model.compiling import compile_field
    from clrt_cert.simulation.trajectories import simulate

    model = make_model(dynamics, initial, horizon)
    grid = np.stack(np.meshgrid(*(np.linspace(*ends, 15) for ends in initial.values())), -1).reshape(-1, len(initial))
    ends = simulate(compile_field(model), grid, 0, np.array([horizon]), 1e-11).states[..., 0]
    assert (
        width_ratio(certify(model).summary, {x: [row.min(), row.max()] for x, row in zip(dynamics, ends, strict=True)})
        <= 1.05
    )


CLOSED_FORMS = {
    "logistic": ({"x": "x*(1 - x)"}, {"x": [0.1, 0.12]}, [0, 3], lambda t, x: [1 / (1 + (1 / x - 1) * np.exp(-t))]),
    "late start": (
        {"x": "x*cos(t)"},
        {"x": [1, 1.1]},
        [1000, 1003],
        lambda t, x: [x * np.exp(np.sin(t) - np.sin(1000))],
    ),
    "equilibrium inside": ({"x": "-x^3"}, {"x": [-0.3, 0.4]}, [0, 2], lambda t, x: [x / np.sqrt(1 + 2 * x * x * t)]),
    "point": ({"x": "y", "y": "-x"}, {"x": 1, "y": 0}, [0, 7], lambda t, x, y: [np.cos(t), -np.sin(t)]),
    "at rest": ({"x": "-x"}, {"x": 0}, [0, 5], lambda t, x: [0]),
    "very short": ({"x": "x^2"}, {"x": [1, 2]}, [0, 1e-12], lambda t, x: [x / (1 - x * t)]),
    "derivative 0": ({"x": "0", "y": "x"}, {"x": [1, 2], "y": 0}, [-1, 1], lambda t, x, y: [x, x * (t + 1)]),
    "scales": (
        {"x": "1e6*y", "y": "-1e-6*x"},
        {"x": [9e5, 1e6], "y": 0},
        [0, 5],
        lambda t, x, y: [x * np.cos(t), -1e-6 * x * np.sin(t)],
    ),
}


@METHODS
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name, method):
    dynamics, initial, horizon, solution = CLOSED_FORMS[name]
    tube = certify(make_model(dynamics, initial, horizon), method=method)
    starts = np.array([np.broadcast_to(ends, 2) for ends in initial.values()], float).T
    assert tube.complete and all(tube.contains(t, solution(t, *x)) for t in np.linspace(*horizon, 97) for x in starts)
    ends = np.array([solution(horizon[1], *x) for x in starts])
    allowed = (1.05 if method == "polynomial" else 3) * np.ptp(ends, axis=0) + 1e-5
    assert (np.diff(tube.bounds(horizon[1]))[:, 0] <= allowed).all()


@METHODS
@pytest.mark.parametrize(
    ("dynamics", "end", "cause"),
    [
        ({"x": "x^2"}, 1 / 1.01, "ends near t = 0.99"),
        ({"x": "-sqrt(x)"}, 2, "the argument of sqrt(x) may reach 0"),
        ({"x": "-1 + 0*log(x)"}, 1, "the argument of log(x) may reach 0"),
        ({"x": "-x/x"}, 1, "a divisor in -x/x may reach 0"),
        ({"x": "(t - 1)/(t - 1)"}, 1, "a divisor in (t - 1)/(t - 1) may reach 0"),
        ({"x": "60*x"}, 2.4, "a state exceeds"),
    ],
)
def test_a_tube_that_cannot_go_on_says_why(dynamics, end, cause, method):
    tube = certify(make_model(dynamics, {"x": [1, 1.01]}, 3), method=method)
    assert tube.exit_status == 3 and 0.8 * end < tube.time[1] < end
    assert tube.notes[0].startswith("stopped at t =") and cause in tube.notes[0]
    assert len(tube.summary["pieces"]) <= 8


def test_a_field_that_is_undefined_at_the_start():
    with pytest.raises(clrt_cert.NoTubeError, match=r"sqrt\(x\) may reach 0"):
        certify(make_model({"x": "sqrt(x)"}, {"x": [0, 1]}, 1))


def test_a_fixed_step():
    model = make_model({"x": "-40*x*t"}, {"x": [1, 2]}, 3)
    assert [s["t1"] for s in segments(certify(make_model({"x": "-x"}, {"x": 1}, 1), step=0.3).data)] == [
        "0.3",
        "0.6",
        "0.9",
        "1",
    ]
    stopped = certify(model, step=0.2)
    assert not stopped.complete and "smaller --step" in stopped.notes[0]


def test_no_retry_once_the_error_is_amplified_rounding():
    lorenz, times = {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8*z/3"}, []
    model = make_model(lorenz, {"x": ["15", "15.000000000001"], "y": 15, "z": 36}, 15)
    tube = certify(model, method="polynomial", tolerance=1e-4, progress=lambda reached, *_: times.append(reached))
    assert tube.complete and "above the tolerance" in tube.notes[0] and len(times) < 3 * tube.summary["segments"]
    assert len(tube.content) < 3e6


def test_too_many_segments(monkeypatch):
    monkeypatch.setattr("clrt_cert.flow.march.MAX_SEGMENTS", 30)
    tube = certify("brusselator", step=0.01)
    assert tube.summary["segments"] == 30 and "30 segments. Try a larger --step" in tube.notes[0]


@METHODS
def test_uncertain_parameters(method):
    tube = certify(make_model({"x": "-k*x"}, {"x": 1}, 1, parameters={"k": [0.99, 1.01]}), method=method)
    (low, high), exported = tube.summary["final_bounds"]["x"], json.loads(tube.export())
    assert low <= np.exp(-1.01) and np.exp(-0.99) <= high and high - low < 0.009
    assert list(tube.summary["final_bounds"]) == ["x"] and np.shape(exported[0]["A"]) == (1, 1)
    assert all(tube.contains(0.5, [np.exp(-k / 2)]) for k in (0.99, 1.01)) and not tube.contains(0.5, [0.7])


def test_linear_and_flat_directions_cost_no_polynomial_dimension():
    def terms(dynamics, initial):
        piece = certify(make_model(dynamics, initial, 2), degree=6).data["pieces"][0]
        return 1 + max(map(len, piece["end"]["terms"]))

    core, box = {"x": "y", "y": "-sin(x)"}, {"x": [0.9, 1.1], "y": [-0.1, 0.1]}
    assert terms(core, box) <= 28
    assert terms(core | {f"z{i}": f"x - z{i}" for i in range(6)}, box | {f"z{i}": [0, 1] for i in range(6)}) <= 28 + 6
    assert (
        terms(core | {f"z{i}": f"x*z{i}" for i in range(3)}, box | {f"z{i}": [1, 2] for i in range(3)}) <= 28 + 3 * 21
    )
    assert terms(core | {"z": "-z^2*x"}, box | {"z": 1}) <= 28


def test_overrides():
    model = clrt_cert.load_model("box/vanderpol")
    witness = segments(certify(model, degree=9, order=7).data)[0]["witness"]
    assert (witness["degree"], witness["orders"][0]) == (9, 7)
    widths = [np.diff(certify("box/dubins_long", tolerance=tolerance).bounds(20)).sum() for tolerance in (0.2, 1e-4)]
    assert widths[1] < widths[0]


@pytest.mark.parametrize("order", [2, 3, 4])
def test_the_error_falls_with_the_order(order):
    model = make_model({"x": "x^2"}, {"x": 0.5}, 1)
    widths = [np.diff(certify(model, order=order, step=step).bounds(1)).item() for step in (0.02, 0.01)]
    assert np.log2(widths[0] / widths[1]) == pytest.approx(order, abs=0.3)


def test_the_parts_of_the_paper():
    rows = segments(certify("brusselator").data)
    assert {s["witness"]["direction"] for s in rows} == {"forward", "backward"}
    steps = [Fraction(s["t1"]) - Fraction(s["t0"]) for s in rows[:-1]]
    assert min(np.diff(steps)) < 0 < max(np.diff(steps))
    assert len(segments(certify("brusselator", eps_ist=0.05).data)) > 1.7 * len(rows)
    for c_m, switches in ((1.0001, True), (100, False)):
        eigen = segments(certify("mitchell_schaeffer", metric="eigen", c_m=c_m, max_pieces=1).data)
        assert any(s["A"] != eigen[0]["A"] for s in eigen) == switches
        assert all(b["delta"] >= a["Lambda"] * a["delta"] for a, b in zip(eigen, eigen[1:], strict=False))
    coarse = certify("brusselator", c_delta=2)
    assert coarse.summary["mean_volume"] > 1.2 * certify("brusselator").summary["mean_volume"]


def test_branching_refutes_what_one_leaf_cannot():
    tube = certify(make_model({"x": "sin(8*x)"}, {"x": [0, 1]}, 0.1), method="clrt", step=0.1, max_pieces=1)
    assert len(segments(tube.data)[0]["witness"]["tree"]) > 1
    assert_claims_hold(tube.data)


def test_lyapunov_exponent():
    ball = {"center": {"x": 1, "y": 1}, "radius": 0.1}
    tube = certify(make_model({"x": "0.5*x", "y": "-y"}, horizon=2, initial_ball=ball), method="clrt")
    assert 0.5 <= tube.summary["lyapunov_bound"] < 0.501


@pytest.mark.parametrize("name", ["box/brusselator", "box/robot_arm"])
def test_a_set_that_collapses_to_rounding_level_needs_no_more_terms_or_pieces(name):
    model = clrt_cert.load_model(name)
    short, long = certify(model), certify(replace(model, horizon=(0, 100)), timeout=60)
    assert long.complete and np.diff(long.bounds(100)).max() < 1e-9
    assert len(long.summary["pieces"]) == 1 and len(long.content) < 10 * len(short.content)


def test_thirty_states():
    assert certify(chain(30)).complete


@METHODS
def test_the_same_input_gives_the_same_bytes(method, tmp_path):
    paths = [tmp_path / f"{i}.json.gz" for i in range(2)]
    for path in paths:
        certify("box/mitchell_schaeffer", path, method=method)
    assert paths[0].read_bytes() == paths[1].read_bytes()
