"""Random models in notation, each with a simulator that follows docs/notation.md directly, by numpy and scipy alone.

Every expression is made twice: as text, and as a Python function of the values of the names.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import RegularGridInterpolator

SIZE = 2  # of the vector x
EULER_STEP = 1e-4


class Both(NamedTuple):
    text: str
    value: Callable


class Case(NamedTuple):
    tables: dict  # the arguments of make_model
    times: list
    simulate: Callable  # from x at the start, and a random generator for the inputs, to x at those times
    accuracy: float = 1e-7


class Maker:
    """It gathers the definitions, functions and tables that its expressions need."""

    def __init__(self, seed, names=()):
        self.random = np.random.default_rng(seed)
        self.names = list(names)
        self.parts = {"vectors": {"x": SIZE}, "definitions": {}, "functions": {}, "tables": {}}

    def numbers(self, *shape):
        return self.random.uniform(-1, 1, shape).round(3)

    def pick(self, options):
        return options[self.random.integers(len(options))]

    def added(self, section, stem, value, arguments=""):
        name = f"{stem}{len(self.parts[section])}"
        self.parts[section][name + arguments] = value
        return name

    def constant(self, *shape):
        array = self.numbers(*shape)
        text = str(array.tolist()) if self.random.random() < 0.5 else self.added("definitions", "M", array.tolist())
        return Both(text, lambda _: array)

    def vector(self, depth):
        if not depth:
            return self.pick([Both("x", lambda v: v["x"]), combined("x[::-1]", lambda x: x[::-1], X)])
        inner = self.vector(depth - 1)
        options = [
            lambda: combined("({} @ {})", np.matmul, self.constant(SIZE, SIZE), inner),
            lambda: combined("({} @ {})", np.matmul, inner, self.constant(SIZE, SIZE)),
            lambda: combined("(transpose({}) @ {})", lambda m, x: m.T @ x, self.constant(SIZE, SIZE), inner),
            lambda: combined("({}[1:, :] @ {})", lambda m, x: m[1:, :] @ x, self.constant(SIZE + 1, SIZE), inner),
            lambda: combined("({} * {})[0]", lambda m, x: (m * x)[0], self.constant(SIZE, SIZE), inner),
            lambda: combined("({} + {})", np.add, inner, self.smooth(depth - 1)),
            lambda: combined("[{}, {}]", lambda *two: np.array(two), self.smooth(depth - 1), self.smooth(0)),
            lambda: combined("clip({}, -0.3, [0.2, 0.4])", lambda x: np.clip(x, -0.3, [0.2, 0.4]), inner),
            lambda: combined("sin({})", np.sin, inner),
        ]
        return self.pick(options)()

    def smooth(self, depth):
        """A scalar that is continuous."""
        if not depth:
            named = [Both(name, lambda v, name=name: v[name]) for name in self.names]
            return self.pick([*named, *(combined(f"x[{i}]", lambda x, i=i: x[i], X) for i in (0, -1))])
        options = [
            lambda: combined("({} @ {})", np.dot, self.constant(SIZE), self.vector(depth - 1)),
            lambda: combined("sum({})/2", lambda x: x.sum() / 2, self.vector(depth - 1)),
            lambda: combined(
                "(norm({} + [9, 0]) - 9)", lambda x: np.linalg.norm(x + [9, 0]) - 9, self.vector(depth - 1)
            ),
            lambda: combined("atan2(2 + sin({}), {})", lambda y, x: np.arctan2(2 + np.sin(y), x), *self.two(depth)),
            lambda: self.curve(self.smooth(depth - 1)),
            lambda: self.surface(*self.two(depth)),
            lambda: self.call(*self.two(depth)),
        ]
        return self.pick(options)()

    def two(self, depth):
        return self.smooth(depth - 1), self.smooth(0)

    def points(self, count):
        return np.cumsum(self.random.uniform(0.1, 0.5, count)).round(2) - 0.7

    def curve(self, argument):
        points, values = self.points(4), self.numbers(4)
        name = self.added("tables", "curve", {"x": points, "values": values})
        return combined(name + "({})", lambda x: np.interp(x, points, values), argument)

    def surface(self, *arguments):
        x, y, values = self.points(3), self.points(4), self.numbers(3, 4)
        name = self.added("tables", "surface", {"x": x, "y": y, "values": values})
        within = RegularGridInterpolator((x, y), values)
        return combined(
            name + "({}, {})", lambda a, b: within([a.clip(*x[[0, -1]]), b.clip(*y[[0, -1]])])[0], *arguments
        )

    def call(self, *arguments):
        """The function's first argument hides the vector x, and its second has the name of a core function's result."""
        gain = self.numbers().item()
        name = self.added("functions", "f", f"{gain}*x - tanh(b)/2", "(x, b)")
        return combined(name + "({}, {})", lambda x, b: gain * x - np.tanh(b) / 2, *arguments)

    def condition(self, depth=1):
        if depth and self.random.random() < 0.4:
            word, join = self.pick([("and", np.logical_and), ("or", np.logical_or)])
            return combined(f"({{}} {word} {{}})", join, self.condition(0), self.condition(0))
        sign, compare = self.pick([("<", np.less), (">", np.greater), ("<=", np.less_equal), (">=", np.greater_equal)])
        limit = self.numbers().item() / 2
        return combined(f"{{}} {sign} {limit}", lambda x: compare(x, limit), self.smooth(self.random.integers(2)))

    def rough(self):
        """A scalar that jumps."""
        inner = combined("({} + 0.0371)", lambda x: x + 0.0371, self.smooth(self.random.integers(2)))
        scale = self.pick([1.7, 4.3, 31.9])
        options = [
            lambda: combined("if({}, {}, {})", np.where, self.condition(), self.smooth(1), self.smooth(0)),
            lambda: combined("if({}, sign({}), 0.3)", lambda c, x: np.sign(x) if c else 0.3, self.condition(0), inner),
            lambda: combined(f"floor({scale}*{{}})/{scale}", lambda x: np.floor(scale * x) / scale, inner),
            lambda: combined(f"round({scale}*{{}})/{scale}", lambda x: np.round(scale * x) / scale, inner),
            lambda: combined(
                "argmax([{}, 0.11, {}])/2", lambda a, b: np.argmax([a, 0.11, b]) / 2, inner, self.smooth(0)
            ),
        ]
        return self.pick(options)()

    def model(self, **tables):
        return {key: value for key, value in (self.parts | tables).items() if value}


X = Both("x", lambda values: values["x"])


def combined(form, function, *parts):
    text = form.format(*(part.text for part in parts))
    return Both(text, lambda values: np.asarray(function(*(part.value(values) for part in parts))))


def discrete(seed):
    """An update with choices, the step's number, and in half of the models an input."""
    has_input = seed % 2
    maker = Maker(seed, ["t", "w"] if has_input else ["t"])
    parts = maker.vector(2), maker.constant(SIZE), maker.rough()
    update = combined("0.5*{} + {}*{}", lambda a, b, c: 0.5 * a + b * c, *parts)
    steps = 4

    def simulate(x, random):
        states = [x]
        for step in range(steps):
            states.append(update.value({"x": states[-1], "t": np.float64(step), "w": random.uniform(0.2, 0.22, ())}))
        return np.array(states)

    tables = maker.model(update={"x": update.text}, steps=steps, inputs={"w": [0.2, 0.22]} if has_input else {})
    return Case(tables, list(range(steps + 1)), simulate)


def sampled(seed):
    """A controller with an offset, a delay and a guard, each of which may be left out."""
    maker = Maker(seed, ["u", "t"])
    rate = combined("0.5*{} + {}*u", lambda a, b: (0.5 * a, b), maker.vector(1), maker.constant(SIZE))
    command = maker.rough() if seed % 3 else maker.smooth(2)
    period = Fraction(maker.pick([2, 3]), 10)
    offset, delay = (Fraction(maker.pick(options), 100) for options in ([0, 5, 35], [0, 7, 20, 30, 45, 60]))
    guard = maker.condition(0) if maker.random.random() < 0.4 else None
    jump = {"every": period, "offset": offset, "delay": delay, "reset": {"u": command.text}}
    samples = [offset + number * period for number in range(5) if offset + number * period < 1]
    times = [Fraction(number, 1000) for number in (33, 272, 513, 777, 999)]

    def flow(t, x, u):
        free, forced = rate.value({"x": x, "u": u, "t": np.float64(t)})
        return free + forced * u

    def simulate(x, _):
        u, now, under_way, states = np.float64(0.123), 0, {}, []
        for time in sorted({*samples, *(one + delay for one in samples if one + delay < 1), *times}):
            if time > now:
                x = solve_ivp(flow, (float(now), float(time)), x, args=(u,), rtol=1e-10, atol=1e-11).y[:, -1]
            now = time
            u = under_way.pop(time, u)
            values = {"x": x, "u": u, "t": np.float64(time)}
            if time in samples and (guard is None or guard.value(values)):
                under_way[time + delay] = command.value(values)
            u = under_way.pop(time, u)
            states += [x] if time in times else []
        return np.array(states)

    jumps = [jump | ({"when": guard.text} if guard else {})]
    tables = maker.model(dynamics={"x": rate.text, "u": 0}, jumps=jumps, horizon=1, initial={"u": 0.123})
    return Case(tables, list(map(float, times)), simulate)


def switching(seed):
    """Euler's method with a tiny step chatters about a switch, and so tends to a solution of Filippov's."""
    maker = Maker(seed)
    normal = maker.constant(SIZE)
    shift = maker.numbers().item() / 4
    surface = combined(f"({{}} @ x + {shift})", lambda n, x: n @ x + shift, normal, X)
    options = [
        combined("sign({})", np.sign, surface),
        combined("if({} > 0, 1, -0.5 - x[0]^2)", lambda s, x: 1 if s > 0 else -0.5 - x[0] ** 2, surface, X),
        combined("if(abs({}) > 0.1, sign({}), 0)", lambda s, _: np.sign(s) * (abs(s) > 0.1), surface, surface),
        combined("if(t < 0.6, sign({}), 0.2)", lambda s, t: np.sign(s) if t < 0.6 else 0.2, surface, Both("", _time)),
        combined("(sign({}) + 0.4*sign(x[1]))", lambda s, x: np.sign(s) + 0.4 * np.sign(x[1]), surface, X),
    ]
    parts = maker.constant(SIZE, SIZE), X, normal, maker.constant(SIZE), options[seed % len(options)]
    rate = combined("{} @ {} - ({} + 0.5*{})*{}", lambda a, x, n, b, s: a @ x - (n + 0.5 * b) * s, *parts)
    times = [0.25, 0.5, 0.75, 1]

    def simulate(x, _):
        states = []
        for step in range(round(1 / EULER_STEP)):
            states.append(x := x + EULER_STEP * rate.value({"x": x, "t": step * EULER_STEP}))
        return np.array([states[round(time / EULER_STEP) - 1] for time in times])

    return Case(maker.model(dynamics={"x": rate.text}, horizon=1), times, simulate, accuracy=20 * EULER_STEP)


def _time(values):
    return values["t"]
