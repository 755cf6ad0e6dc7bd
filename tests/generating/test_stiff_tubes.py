"""Stiff and large models by default settings, against closed forms and an implicit integrator."""

import itertools
import time
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from samples import CERTIFICATES, STIFF, legs
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import clrt_cert
from clrt_cert import InputError, make_model
from clrt_cert.cli.arguments import main
from clrt_cert.flow import prices
from clrt_cert.flow.stiff import frames
from clrt_cert.formats.tables import model_from_dict
from clrt_cert.runtime.budget import GRACE, Budget

ROBERTSON = {"x": "-a*x + 1000*y*z", "y": "a*x - 1000*y*z - 1e7*y^2", "z": "1e7*y^2"}


def robertson(a):
    """Return the field of Robertson's reaction with that first rate, for scipy."""

    def field(t, state):
        x, y, z = state
        return [-a * x + 1e3 * y * z, a * x - 1e3 * y * z - 1e7 * y**2, 1e7 * y**2]

    return field


def simulated(field, start, times):
    return solve_ivp(field, (0, times[-1]), start, "LSODA", times, rtol=1e-11, atol=1e-15).y.T


def assert_tight(tube, times, runs, ratio=1.05):
    """`runs` is [run, time, variable]. The hull holds them, and is hardly wider."""
    found = tube.hull(times)
    low = np.min(runs, 0)
    high = np.max(runs, 0)
    size = np.maximum(abs(low), abs(high))
    assert tube.complete
    assert (found[..., 0] <= low + 1e-8 * size).all() and (high - 1e-8 * size <= found[..., 1]).all()
    assert (found[..., 1] - found[..., 0] <= ratio * (high - low) + 1e-5 * np.maximum(1, size)).all()


def kinds_of(tube):
    """Tell for each segment whether it is stiff."""
    return ["stiff" in segment["witness"] for leg in legs(tube.data) for segment in leg["segments"]]


def rod(n, source="", **tables):
    """Return the heat equation on n cells, between the temperatures `hot` and 0. `source` is added to each cell."""
    cells = ["hot", *(f"u{i}" for i in range(n)), "0"]
    stencils = zip(cells, cells[1:], cells[2:], strict=False)
    dynamics = {u: f"{(n + 1) ** 2}*({left} - 2*{u} + {right}){source.format(u)}" for left, u, right in stencils}
    return model_from_dict({"horizon": "0.1", "dynamics": dynamics, "initial": dict.fromkeys(dynamics, "0"), **tables})


def rod_matrix(n):
    return (n + 1) ** 2 * (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n))


@cache
def robertson_3():
    return clrt_cert.certify("stiff/robertson_3")


def test_robertson_is_proved_in_few_steps():
    tube = robertson_3()
    times = [1e-4, 0.5, 40]
    assert tube.summary["properties"] == {"mass": "proved"} and len(tube.content) < 2e6
    assert_tight(tube, times, [simulated(robertson(0.4), [1, 0, 0], times)])


def test_one_run_has_both_kinds_of_step():
    kinds = kinds_of(robertson_3())
    assert not kinds[0] and kinds[-1] and len(kinds) < 1000


def test_a_fast_oscillation_keeps_explicit_steps():
    model = make_model({"x": "100*y", "y": "-100*x - 0.1*y*x^2"}, {"x": [0.99, 1.01], "y": 0}, 0.2)
    assert not any(kinds_of(clrt_cert.certify(model)))


def test_a_set_on_a_slow_manifold():
    """Kaps' problem, in which x = y² and y = y₀·e^(−t)."""
    model = {"horizon": "2", "dynamics": {"x": "-10002*x + 10000*y^2", "y": "x - y - y^2"}}
    model |= {"parameters": {"s": ["0.9", "1.1"]}, "initial": {"x": "s^2", "y": "s"}}
    times = np.array([0.001, 0.7, 2])
    runs = [np.column_stack([(s * np.exp(-times)) ** 2, s * np.exp(-times)]) for s in (0.9, 1.1)]
    assert_tight(clrt_cert.certify(model_from_dict(model)), times, runs)


def test_an_uncertain_rate_and_its_counterexample():
    model = {"horizon": "40", "dynamics": ROBERTSON, "initial": {"x": "1", "y": "0", "z": "0"}}
    times = [1, 40]
    runs = [simulated(robertson(a), [1, 0, 0], times) for a in np.linspace(0.39, 0.41, 3)]
    limits = {"safe": runs[-1][-1, 2] + 1e-5, "unsafe": runs[-1][-1, 2] - 1e-5}
    model["property"] = [{"name": name, "always": f"z < {limit:.8f}"} for name, limit in limits.items()]
    tube = clrt_cert.certify(model_from_dict(model | {"parameters": {"a": ["0.39", "0.41"]}}))
    assert tube.summary["properties"] == {"safe": "proved", "unsafe": "violated"}
    assert_tight(tube, times, runs)


@pytest.mark.parametrize("damping", ["f^3", "max(f, 0.5*f)"])
def test_inputs_of_a_nonlinear_model(damping):
    """It is monotone, so the extremes come from constant inputs."""
    model = {"horizon": "1", "inputs": {"u": ["-0.02", "0.02"]}, "initial": {"x": "0.5", "f": "0.5"}}
    model["dynamics"] = {"x": f"u - 1 - x + 0.3*{damping}", "f": "1e5*(x - f)"}
    force = {"f^3": lambda f: f**3, "max(f, 0.5*f)": lambda f: max(f, f / 2)}[damping]
    fields = [lambda t, s, u=u: [u - 1 - s[0] + 0.3 * force(s[1]), 1e5 * (s[0] - s[1])] for u in (-0.02, 0.02)]
    tube = clrt_cert.certify(model_from_dict(model))
    assert_tight(tube, [1], [simulated(field, [0.5, 0.5], [1]) for field in fields])
    assert len(kinds_of(tube)) < 500


def test_a_kink_in_a_fast_equation():
    model = make_model({"x": "f - 1", "f": "-1e4*(f + max(x, 0))"}, {"x": [0.29, 0.31], "f": -0.3}, 0.5)
    runs = [simulated(lambda t, s: [s[1] - 1, -1e4 * (s[1] + max(s[0], 0))], [x, -0.3], [0.5]) for x in (0.29, 0.31)]
    assert_tight(tube := clrt_cert.certify(model), [0.5], runs)
    assert len(kinds_of(tube)) < 300


def test_modes():
    """The fast current follows the relay, so x turns within 1e-5 of each threshold."""
    modes = {"on": {"dynamics": {"i": "1e6*(1 - i)"}}, "off": {"dynamics": {"i": "-1e6*(i + i^3)"}}}
    jumps = [{"from": "on", "to": "off", "when": "x >= 22"}, {"from": "off", "to": "on", "when": "x <= 18"}]
    model = {"horizon": "1", "dynamics": {"x": "15*i - x/2"}, "initial": {"x": ["19.9", "20.1"], "i": "1"}}
    model |= {"modes": modes, "jump": jumps, "initial_mode": "on"}
    model["property"] = [{"name": "band", "always": "x > 17.99 and x < 22.01"}]
    tube = clrt_cert.certify(model_from_dict(model))
    assert tube.summary["properties"] == {"band": "proved"} and "frames" in tube.summary["modules"]
    spent = 2 * np.log((30 - np.array([19.9, 20.1])) / 8) + 2 * np.log(22 / 18)
    assert np.allclose(tube.summary["final_bounds"]["x"], 30 - 12 * np.exp((spent - 1) / 2), atol=0.005)


def test_an_affine_field_with_an_input():
    """The response changes its sign, so the worst input switches. Its effect is the integral of the response's size."""
    matrix = np.array([[0, 1, 0], [-25, -1, 1], [0, 0, -1e5]])
    step = 1e-3
    model = {"horizon": "4", "inputs": {"u": ["-1", "1"]}, "initial": dict.fromkeys("xvf", "0")}
    model["dynamics"] = {"x": "v", "v": "f - 25*x - v", "f": "1e5*(u - f)"}
    moves = itertools.accumulate([expm(matrix * step)] * 4000, lambda state, flow: flow @ state, initial=np.eye(3))
    effect = abs(np.diff([np.linalg.solve(matrix, flow @ [0, 0, 1e5]) for flow in moves], axis=0)).sum(0)
    tube = clrt_cert.certify(model_from_dict(model))
    assert "response" in tube.summary["modules"]
    assert_tight(tube, [4], [[effect], [-effect]], 1.01)


def test_a_large_linear_model_shares_its_metric():
    n = 30
    dynamics = {f"x{i}": f"40*({f'x{i + 1}' if i + 1 < n else 0} - {f'x{i - 1}' if i else 0}) - x{i}" for i in range(n)}
    tube = clrt_cert.certify(make_model(dynamics, dict.fromkeys(dynamics, 0) | {"x0": [1, 2]}, 1))
    column = expm(40 * (np.eye(n, k=1) - np.eye(n, k=-1)) - np.eye(n))[:, 0]
    assert_tight(tube, [1], [[column], [2 * column]])
    assert len(tube.data["pieces"][0]["metrics"]) == 1 and len(kinds_of(tube)) < 100


def test_a_large_nonlinear_model_takes_boxes():
    n = 110
    tube = clrt_cert.certify(rod(n, " - {}^4/2", parameters={"hot": ["0.9", "1.1"]}))
    matrix = rod_matrix(n)
    fields = [lambda t, u, hot=hot: matrix @ u + hot * (n + 1) ** 2 * np.eye(n)[0] - u**4 / 2 for hot in (0.9, 1.1)]
    assert_tight(tube, [0.1], [simulated(field, np.zeros(n), [0.1]) for field in fields])
    assert tube.data["pieces"][0]["boxes"] and len(tube.content) < 3e6


@pytest.mark.slow
def test_five_hundred_states():
    n = 500
    tube = clrt_cert.certify(rod(n, parameters={"hot": "1"}))
    matrix = rod_matrix(n)
    settled = np.linalg.solve(matrix, -((n + 1) ** 2) * np.eye(n)[0])
    assert_tight(tube, [0.1], [[settled - expm(0.1 * matrix) @ settled]])


def test_the_limits_on_states():
    with pytest.raises(InputError, match="600"):
        rod(601, parameters={"hot": "1"})
    with pytest.raises(InputError, match="'clrt' takes 100 states at most"):
        clrt_cert.certify(rod(101, parameters={"hot": "1"}), method="clrt")


def test_a_rejected_stiff_step_is_mended(monkeypatch):
    """The first margins are too thin, and the later ones are as usual."""
    made = frames.FramePropagator.__init__

    def careless(self, rounding_margin):
        made(self, rounding_margin)
        monkeypatch.setattr(frames, "BOUND_ROUND_UP", 0.9 if rounding_margin == 1 else 1.01)

    monkeypatch.setattr(frames.FramePropagator, "__init__", careless)
    tube = clrt_cert.certify(make_model({"x": "-f^3", "f": "1e5*(x - f)"}, {"x": [1, 1.01], "f": 1}, 1))
    assert tube.complete and frames.BOUND_ROUND_UP == 1.01


def test_the_time_limit_leaves_room_for_the_check(monkeypatch):
    """If each number took a second to check, the first step would use up the limit."""
    assert not Budget(time.time() + 100, 1).spent(100) and Budget(time.time() + 100, 1).less(60).spent(41 + GRACE)
    monkeypatch.setattr(prices, "HEURISTICS", replace(prices.HEURISTICS, seconds_per_number=1.0))
    tube = clrt_cert.certify("stiff/robertson_3", timeout=300)
    assert len(kinds_of(tube)) < 20 and "time limit" in tube.notes[0]


@pytest.mark.parametrize("name", STIFF)
def test_views_of_stiff_certificates(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tube = clrt_cert.load(path := str(CERTIFICATES[name]))
    assert main(["validate", path, "--trajectories", "5"]) == 0
    assert main(["export", path, "--format", "csv", "-o", "tube.csv"]) == 0
    assert len((tmp_path / "tube.csv").read_text().splitlines()) == 1 + len(kinds_of(tube))
    with pytest.raises(InputError):
        clrt_cert.audit(tube)


def test_a_transient_of_a_billionth_of_the_horizon():
    """It is not linear, so no one step can pass over it."""
    tube = clrt_cert.certify(make_model({"x": "f - x", "f": "-1e8*(f + f^3)"}, {"x": [1, 2], "f": 2}, 10))
    assert_tight(tube, [10], [[[start * np.exp(-10), 0]] for start in (1 + 1e-8 * np.arctan(2), 2)])


def test_a_large_model_with_a_timed_jump():
    """The heater is switched off halfway."""
    n = 30
    model = rod(n, parameters={"hot": "1"}).to_dict()
    model = {key: model[key] for key in ("horizon", "dynamics", "initial")} | {"horizon": "0.4"}
    model["dynamics"]["hot"] = "0"
    model["initial"]["hot"] = ["0.9", "1.1"]
    tube = clrt_cert.certify(model_from_dict(model | {"jump": [{"at": "0.2", "reset": {"hot": "0"}}]}))
    settled = np.linalg.solve(rod_matrix(n), -((n + 1) ** 2) * np.eye(n)[0])
    flow = expm(0.2 * rod_matrix(n))
    assert_tight(tube, [0.4], [[np.append(hot * flow @ (settled - flow @ settled), 0)] for hot in (0.9, 1.1)])
    assert "steady" in tube.summary["modules"] and tube.summary["segments"] < 150
