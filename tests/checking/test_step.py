"""What the rules ask for is never less than the truth, on long steps at low orders where each remainder matters."""

import random
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from flint import arb
from hypothesis import given, settings
from oracle import Truth
from random_models import seeds

from clrt_checker.arithmetic.basis import POINT, Basis, Shape
from clrt_checker.arithmetic.interval import Interval
from clrt_checker.arithmetic.series import during, remainder
from clrt_checker.errors import Place
from clrt_checker.format.certificate import read_leg, read_shapes
from clrt_checker.format.steps import Steps
from clrt_checker.problem.model import Model
from clrt_checker.rules.ode import properties, step, tube
from clrt_checker.rules.ode.flow import enclose, gradient_tail, gradient_terms

pytestmark = pytest.mark.soundness
FIELDS = [["x"], ["-x"], ["x^2"], ["x^3/2 + t"], ["1"], ["t^3"], ["x*t^2"], ["exp(x - 1)"], ["x + t^2"], ["x^2 - 1"]]
FIELDS += [["y", "-x"], ["x*y", "x - y^2"], ["x + y", "t*x"]]
CONDITIONS = ["x > 0", "x^2 > t", "exp(3*t) > x"]


class Case:
    """One made-up segment. Its claims are not checked: `needed` gives what a rule would ask of them."""

    def __init__(self, rng):
        equations = rng.choice(FIELDS)
        self.n, self.h = n, h = len(equations), rng.choice(["0.02", "0.1", "0.3"])
        names, degree = ["x", "y"][:n], rng.choice([0, 0, 1, 2])
        data = {
            "horizon": h,
            "dynamics": dict(zip(names, equations, strict=True)),
            "initial": dict.fromkeys(names, "0"),
        }
        data["property"] = [{"name": "p", "always": rng.choice(CONDITIONS)}]
        self.shape = Shape((1,), degree)
        self.model, self.truth, self.basis = Model(data), Truth(data, names), Basis(self.shape)
        self.polynomial = np.array([[1, 0.15, 0.02][: degree + 1], [0.5, -0.1, 0.01][: degree + 1]])[:n]
        self.metric, self.delta = np.array([[1, 0], [0.5, 2]])[:n, :n], rng.choice([1e-9, 1e-9, 0.01, 0.1])
        self.times = [Fraction(h) * k / 4 for k in range(5)]
        ways = [[1], [-1]] if n == 1 else [[np.cos(a), np.sin(a)] for a in np.arange(6) + rng.random()]
        self.xi = [xi for xi in ([-1, 1] if degree else [0]) for _ in ways]
        offsets = np.array(ways * (len(self.xi) // len(ways))) @ np.linalg.inv(self.metric).T * self.delta
        self.starts = np.array([self.polynomial @ xi ** np.arange(degree + 1) for xi in self.xi]) + offsets
        self.paths = np.array([self.path(start) for start in self.starts])  # [start, time, state]
        order = rng.choice([1, 2, 3, 5])
        orders = [order, *sorted(rng.randint(1, order) for _ in range(2))]
        self.witness = {
            "kind": "sweep",
            "degree": degree,
            "sketch": rng.randint(0, degree),
            "orders": orders,
            "enclosure": [self.delta] * n,
            "shift": rng.choice([0, 0, 0.2]),
        }
        self.witness |= {"weights": [rng.random() for _ in range(n + 1)]} if rng.random() < 0.5 else {}
        self.tube = {"center": self.paths[:, rng.choice([0, 2, 4])].mean(0).tolist(), "A": self.metric.tolist()}
        self.end, self.claims = self.polynomial, {"Lambda": 0, "Delta": 1}
        for _ in range(8):
            self.enclose()
            self.witness["enclosure"] = np.nan_to_num(self.flow.error[0] * 1.01, nan=1).clip(1e-9, 9).tolist()
        self.end = np.nan_to_num(self.flow.path.mid[0, :n].sum(1)) + rng.choice([0, 0, 0.01])
        self.enclose()
        self.exists = (self.flow.error < self.steps.enclosure).all()

    def path(self, start):
        return [list(map(float, x)) for x in self.truth.trajectory(start.tolist(), self.times)]

    def enclose(self):
        def record(p):
            shape = {"center": p[:, 0].tolist(), "terms": p[:, 1:].tolist(), "units": [1] * self.n}
            return shape | {"A": self.metric.tolist(), "delta": self.delta}

        segment = record(self.polynomial) | {"t0": "0", "t1": self.h, "tube": self.tube, "witness": self.witness}
        segments = [segment | self.claims | {"bounds": [[0, 0]] * self.n}]
        leg = {"cell": [], "grades": [1], "linear": [], "segments": segments, "end": record(self.end)}
        self.steps = Steps(read_leg(leg, Place(), read_shapes(leg, 1, ()), 0).segments, self.n)
        self.steps.confirm = lambda rule, what, needed, stated: needed[0]
        self.flow = enclose(self.model, self.steps)
        self.motion = during(self.flow.solutions[:, :-1])

    def distances(self, states, centres):
        return np.linalg.norm((states - centres) @ self.metric.T, axis=-1)


def at_least(found, true):
    return (np.asarray(found) >= np.asarray(true) - 1e-13).all()


@given(seeds)
@settings(max_examples=2 * settings().max_examples)
def test_exists_stretch_radius_tube_bounds_and_property(seed):
    case = Case(random.Random(seed))
    if not case.exists:
        return
    flow, powers = case.flow, np.array(case.xi)[:, None] ** np.arange(case.basis.size)
    taus = np.linspace(0, 1, 5)[:, None] ** np.arange(flow.path.mid.shape[2])
    centre, slack = (
        np.einsum("ikm,tk,sm->sti", part[0, :-1], taus, p)
        for part, p in ((flow.path.mid, powers), (flow.path.rad, abs(powers)))
    )
    assert at_least(step.check_exists(case.steps, flow) + slack, abs(case.paths - centre))

    case.claims["Lambda"] = stretch = float(step.check_stretch(case.steps, flow))
    for start, path in zip(case.starts[:2], case.paths[:2], strict=True):
        gradient = np.array([case.path(start + 1e-7 * unit)[-1] - path[-1] for unit in np.eye(case.n)]).T / 1e-7
        assert at_least(flow.gradient.rad + 1e-6, abs(gradient - flow.gradient.mid))
        assert stretch + 1e-6 >= np.linalg.norm(case.metric @ gradient @ np.linalg.inv(case.metric), 2)

    case.enclose()
    assert at_least(step.check_radius(case.steps, flow), case.distances(case.paths[:, -1], powers @ case.end.T))
    assert at_least(step.check_bounds(case.steps, case.motion), np.stack([-case.paths, case.paths], -1))
    assert at_least(
        tube.check_tube(case.model, case.steps, case.motion), case.distances(case.paths, case.tube["center"])
    )
    values = properties.differences(case.model.properties[0], case.steps, flow)
    for k, time in enumerate(case.times):
        found = case.steps.monomials.range(during(values, Fraction(k, 4), Fraction(k, 4)))
        margins = [case.truth.margin("p", time, list(map(arb, x))) for x in case.paths[:, k].tolist()]
        assert at_least(found.high, margins) and at_least(-found.low, -np.array(margins))


@given(seeds)
def test_tube_by_speed(seed):
    case = Case(rng := random.Random(seed))
    if case.basis.size > 1:
        return
    n, centre, inverse = case.n, case.polynomial[:, 0], np.linalg.inv(case.metric)
    trees = [[0], [1, 0, 0], [3 * n + 1, 0, 1, 0, 0], [1, 1, 0, 0, 3 * n - 2, 0, 3 * n - 2, 0, 0]]
    case.witness |= {"kind": "speed", "direction": "forward", "inner": 1.001 * case.delta, "tree": rng.choice(trees)}
    case.tube["center"], case.claims["Delta"] = centre.tolist(), (radius := rng.choice([0.01, 0.2, 0.8]))
    case.enclose()
    ways = [[1], [-1]] if n == 1 else [[np.cos(a), np.sin(a)] for a in np.linspace(0, 6.2, 24)]
    points = centre + np.array(ways) @ inverse.T * radius
    speeds = [
        [float(v) for v in case.truth.field(arb(float(t)), list(map(arb, x)))]
        for x in points.tolist()
        for t in case.times
    ]
    needed = tube.check_tube(case.model, case.steps, case.motion)
    assert at_least(needed, 1.001 * case.delta + float(case.h) * case.distances(np.array(speeds), 0))


def model_of(**dynamics):
    return Model({"horizon": "1", "dynamics": dynamics, "initial": dict.fromkeys(dynamics, "0")})


@pytest.mark.parametrize("order", [1, 2, 4])
def test_the_gradient_of_a_jacobian_that_is_all_radius(order):
    jacobian = Interval.within(np.ones((1, 1, 1, 1)))
    terms = gradient_terms(jacobian, order)
    tail = gradient_tail(jacobian, terms)
    assert np.e <= terms.sum(1).widen(tail).high.item() < 3.1


@pytest.mark.parametrize(("equation", "mid", "rad"), [("log(x)", -2.0, 1.0), ("x*y", 0.0, 1e200)])
def test_a_remainder_is_undefined_where_the_value_is(equation, mid, rad):
    path = Interval(np.zeros((1, 3, 2, 1)))
    path[:, :, 0] = Interval(np.array(mid), np.array(rad))
    assert np.isnan(remainder(model_of(x=equation, y="0").field, POINT, path, 1).magnitude[0, 0]).all()


def speed_on_leaf(model, shape, mid, rad):
    n = len(mid)
    ball = SimpleNamespace(center=Interval(np.zeros((1, n, 1))), metric=Interval(np.eye(n)[None]))
    ball.shape, ball.hull = shape[None], shape[None].length()
    return tube.leaf_speed(model, ball, Interval(np.array([mid]), np.array([rad])), Interval(np.zeros(1))).item()


def test_a_leaf_off_the_centre_reaches_further_than_the_radius():
    found = speed_on_leaf(model_of(x="x - 0.5", y="y"), Interval(np.eye(2)), [0.5, 0.0], [0.5, 1.0])
    assert np.hypot(0.5, 1) <= found < 1.2  # the speed at (0, 1)


def test_a_leaf_counts_the_doubt_in_the_ball_s_shape():
    assert speed_on_leaf(model_of(x="x^5"), Interval(np.array([[0.5]]), np.array([[0.5]])), [0.0], [1.0]) >= 1
