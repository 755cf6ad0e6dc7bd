"""The truth about a model, from nothing that the product uses: Python's parser and extrapolation at 128 bits."""

import ast
import operator
import random
from bisect import bisect_left, bisect_right
from fractions import Fraction

import numpy as np
from flint import arb, ctx, fmpq

OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}
MOST_BETWEEN = 300  # times between the nodes
AT_A_KINK = 1e-11  # the length of the step that crosses one
ROUNDING = Fraction(1, 10**33)  # of a constant that is an expression


def real(value):
    exact = Fraction(value)
    return arb(fmpq(exact.numerator, exact.denominator)).mid()


def kinked(name, values, names):
    """The names keep a record of the side that was taken."""
    values = [values[0], -values[0]] if name == "abs" else values
    if not all(value.is_finite() for value in values):
        return arb("nan")
    side = (min if name == "min" else max)(range(len(values)), key=values.__getitem__)
    getattr(names, "sides", []).append(side)
    return values[side]


def compiled(text):
    """A function of a dictionary of values. For a condition it gives the margin."""
    source = " ".join(str(text).replace("^", "**").split())

    def build(node):
        match node:
            case ast.Constant():
                value = real(ast.get_source_segment(source, node))
                return lambda v: value
            case ast.Name(id=name):
                return lambda v: v[name] if name in v else {"pi": arb.pi()}[name]
            case ast.UnaryOp():
                inner, sign = build(node.operand), -1 if isinstance(node.op, ast.USub) else 1
                return lambda v: sign * inner(v)
            case ast.Call(func=ast.Name(id="abs" | "min" | "max" as name)):
                parts = [build(argument) for argument in node.args]
                return lambda v: kinked(name, [part(v).mid() for part in parts], v)
            case ast.Call(func=ast.Name(id="sqrt")):
                inner = build(node.args[0])
                return lambda v: inner(v).mid().sqrt()
            case ast.Call():
                function, inner = getattr(arb, node.func.id), build(node.args[0])
                return lambda v: function(inner(v))
            case ast.BinOp():
                left, right, op = build(node.left), build(node.right), OPERATORS.get(type(node.op))
                return (lambda v: op(left(v), right(v))) if op else lambda v: left(v).mid() ** right(v).mid()
            case ast.Compare():
                left, right = build(node.left), build(node.comparators[0])
                sign = 1 if isinstance(node.ops[0], ast.Gt | ast.GtE) else -1
                return lambda v: float(sign * (left(v) - right(v)))
        parts, pick = [build(part) for part in node.values], np.min if isinstance(node.op, ast.And) else np.max
        return lambda v: pick([part(v) for part in parts])

    return build(ast.parse(source, mode="eval").body)


def listed(value):
    return [str(end) for end in (value if isinstance(value, list) else [value, value])]


class Names(dict):
    """Values, of which some are computed from the others when they are first asked for."""

    def __init__(self, given, rules):
        super().__init__(given)
        self.rules, self.sides = rules, []

    def __contains__(self, name):
        return name in self.rules or super().__contains__(name)

    def __missing__(self, name):
        return self.setdefault(name, self.rules[name](self))


def fraction(value):
    mantissa, exponent = value.mid().man_exp()
    return int(mantissa) * Fraction(2) ** int(exponent)


class Truth:
    def __init__(self, model, states):
        self.model, self.states = model, states
        self.spans = {name: listed(v) for name, v in (model.get("parameters", {}) | model.get("initial", {})).items()}
        with ctx.workprec(128):
            named = {name: low for name, (low, _) in self.spans.items() if name not in states}
            self.rules = {name: compiled(text) for name, text in (named | model.get("definitions", {})).items()}
            self.equations = [compiled(model["dynamics"].get(name, "0")) for name in states]
            self.conditions = {claim["name"]: compiled(claim["always"]) for claim in model.get("property", [])}
        horizon = model["horizon"] if isinstance(model["horizon"], list) else ["0", model["horizon"]]
        self.begin = self.number(horizon[0])
        self.windows = {p["name"]: list(map(self.number, p.get("during", horizon))) for p in model.get("property", [])}
        self.inputs = {name: list(map(self.number, ends)) for name, ends in model.get("inputs", {}).items()}
        self.signal = {}  # for each input, pairs of a time and the value from then on
        self.held, self.sides = {}, set()

    def draw_signal(self, rng, end):
        """Mostly at the bounds, with no, few or many changes."""
        for name, (low, high) in self.inputs.items():
            times = sorted(
                self.begin + (end - self.begin) * Fraction(rng.random()) for _ in range(rng.choice([0, 0, 1, 2, 12]))
            )
            first, is_inner = rng.randrange(2), rng.random() < 0.25
            parts = [
                Fraction(rng.choice([0.5, rng.random()])) if is_inner else (first + i) % 2
                for i in range(len(times) + 1)
            ]
            self.signal[name] = [
                (t, low + part * (high - low)) for t, part in zip([self.begin, *times], parts, strict=True)
            ]

    def given_signal(self, texts):
        """That of a counterexample, which must keep to the bounds."""
        self.signal = {name: [(Fraction(t), Fraction(value)) for t, value in texts[name]] for name in self.inputs}
        for name, (low, high) in self.inputs.items():
            assert all(low <= value <= high for _, value in self.signal[name]), f"{name} leaves its bounds"

    def hold(self, t):
        """The inputs take their values from that time on."""
        latest = {name: max((p for p in pairs if p[0] <= t), default=pairs[0]) for name, pairs in self.signal.items()}
        self.held = {name: real(value) for name, (_, value) in latest.items()}

    def number(self, text, names=None):
        """Exact for a decimal or a fraction, and else right to 128 bits."""
        try:
            return Fraction(str(text))
        except ValueError:
            with ctx.workprec(128):
                return fraction(compiled(text)(Names({}, self.rules) if names is None else names))

    def values(self, t, x):
        return Names({"t": t, **dict(zip(self.states, x, strict=True)), **self.held}, self.rules)

    def field(self, t, x):
        values = self.values(t, x)
        rates = [equation(values).mid() for equation in self.equations]
        self.sides.add(tuple(values.sides))
        return rates

    def advance(self, t, x, h, depth=0):
        """One step by the midpoint rule and extrapolation, halved until it is right to about 20 digits.

        A step that sees both sides of a kink is halved until it is too short to matter.
        """
        self.sides = set()
        rows, slope = [], self.field(t, x)
        for count in range(2, 22, 2):
            small = h / count
            before, now = x, [a + small * b for a, b in zip(x, slope, strict=True)]
            for i in range(1, count):
                rate = self.field(t + i * small, now)
                before, now = now, [(a + 2 * small * b).mid() for a, b in zip(before, rate, strict=True)]
            row = [now]
            for j, older in enumerate(rows[-1] if rows else [], 1):
                ratio = arb(count) ** 2 / (count - 2 * j) ** 2 - 1
                row.append([(a + (a - b) / ratio).mid() for a, b in zip(row[-1], older, strict=True)])
            rows.append(row)
            if self.sides != {()}:
                self.field(t + h, row[-1])
            if len(self.sides) > 1:
                if h < AT_A_KINK:
                    return row[-1]
                break
            if count > 4 and all(abs(a - b) <= 1e-20 * (abs(a) + abs(c)) for a, b, c in zip(*row[-2:], x, strict=True)):
                return row[-1]
        depth += len(self.sides) == 1
        assert depth < 15, f"the solution does not exist beyond t = {float(t)}"
        return self.advance(t + h / 2, self.advance(t, x, h / 2, depth), h / 2, depth)

    def trajectory(self, start, times):
        """The states at increasing exact times."""
        with ctx.workprec(128):
            t, x, found = self.begin, [real(value) for value in start], {}
            changes = {time for pairs in self.signal.values() for time, _ in pairs if t < time < times[-1]}
            for time in sorted({*times, *changes}):
                self.hold(t)
                x, t = self.advance(real(t), x, real(time - t)) if time > t else x, time
                found[time] = x
            return [found[time] for time in times]

    def margin(self, name, t, x):
        with ctx.workprec(128):
            self.hold(t)
            return self.conditions[name](self.values(real(t), x))

    def value(self, text, t, x):
        with ctx.workprec(128):
            self.hold(t)
            return compiled(text)(self.values(real(t), x)).mid()

    def chosen(self, choose, in_ball):
        """The start at which `choose(name, low, high)` gives each state outside the ball its value."""
        exact = dict(in_ball)

        def rule(name):
            def pick(names):
                exact[name] = choose(name, *(self.number(end, names) for end in self.spans[name]))
                return real(exact[name])

            return pick

        with ctx.workprec(128):
            rules = self.rules | {name: rule(name) for name in self.states if name in self.spans}
            names = Names({name: real(value) for name, value in in_ball.items()}, rules)
            assert all(names[name].is_finite() for name in self.states), "an initial value is undefined"
        return [exact[name] for name in self.states]

    def given_start(self, texts):
        """That of a counterexample, which must lie in the initial set. It leaves out states with one value."""
        given, ball = {name: Fraction(text) for name, text in texts.items()}, self.model.get("initial_ball")

        def choose(name, low, high):
            room = ROUNDING * max(abs(low), abs(high))
            assert low - room <= given[name] <= high + room if name in given else low == high, f"{name} is outside"
            return given.get(name, low)

        in_ball = {name: given.get(name, self.number(c)) for name, c in (ball["center"] if ball else {}).items()}
        assert not ball or self.ball_norm(in_ball) <= self.number(ball["radius"]) ** 2 * (1 + ROUNDING)
        return self.chosen(choose, in_ball)

    def ball_norm(self, named):
        ball = self.model["initial_ball"]
        offset = [named[name] - self.number(ball["center"][name]) for name in self.states if name in ball["center"]]
        metric = [list(map(self.number, row)) for row in ball.get("metric", np.eye(len(offset), dtype=int))]
        return sum(a * m * b for a, row in zip(offset, metric, strict=True) for m, b in zip(row, offset, strict=True))

    def start(self, rng):
        """A point of the initial set, usually on its boundary."""
        in_ball = {}
        if ball := self.model.get("initial_ball"):
            centre = {name: self.number(value) for name, value in ball["center"].items()}
            way = {name: Fraction(rng.gauss(0, 1)) for name in centre}
            size = float(self.ball_norm({name: centre[name] + way[name] for name in centre})) ** 0.5
            reach = self.number(ball["radius"]) * Fraction(rng.choice([1 - 1e-13, 1 - 1e-13, rng.random()]) / size)
            in_ball = {name: centre[name] + reach * way[name] for name in centre}
        return self.chosen(lambda _, a, b: a + (b - a) * Fraction(rng.choice([0, 1, 0, 1, rng.random()])), in_ball)


def holds(segment, x):
    """Whether the segment's ellipsoid and bounds both hold the state."""
    with ctx.workprec(128):
        offset = [a - c for a, c in zip(x, segment["tube"]["center"], strict=True)]
        metric = np.diag(metric).tolist() if np.ndim(metric := segment["tube"]["A"]) == 1 else metric
        image = [sum(a * b for a, b in zip(row, offset, strict=True)).mid() for row in metric]
        return sum(v * v for v in image).mid() <= (arb(segment["Delta"]) ** 2).mid() and within(segment["bounds"], x)


def within(bounds, x):
    return all(low <= value <= high for (low, high), value in zip(bounds, x, strict=True))


def routes(data):
    """The legs of each piece: those whose cells begin its own."""
    legs = data["pieces"] + data.get("legs", [])

    def begins(first, whole):
        return whole[: len(first)] == first

    cells = [leg["cell"] for leg in legs]
    pieces = [cell for cell in cells if not any(begins(cell, other) and other != cell for other in cells)]
    distinct = [cell for index, cell in enumerate(pieces) if cell not in pieces[:index]]
    return [[leg for leg in legs if begins(leg["cell"], cell)] for cell in distinct]


def assert_claims_hold(data, starts=4, seed=0):
    """Everything that the certificate claims is true of some trajectories, between the nodes too."""
    rng, truth = random.Random(seed), Truth(data["model"], data["states"])
    pieces = routes(data)
    segments = [[(Fraction(s["t0"]), Fraction(s["t1"]), s) for leg in legs for s in leg["segments"]] for legs in pieces]
    windows, reached = truth.windows, min(piece[-1][1] for piece in segments)
    proved = [name for name in windows if data["verdicts"][name]["verdict"] == "proved"]
    for _ in range(starts):
        guide = rng.choice(segments)
        times = {t for t0, t1, _ in guide for t in (t0, t1)}
        times |= {t0 + (t1 - t0) * Fraction(rng.random()) for t0, t1, _ in guide[:: 1 + len(guide) // MOST_BETWEEN]}
        times = {max(t, truth.begin) for t in times if t <= reached}
        times |= {reached} | {t for name in proved for t in windows[name]}
        start, times = truth.start(rng), sorted(times)
        truth.draw_signal(rng, reached)
        path = dict(zip(times, truth.trajectory(start, times), strict=True))

        def stays_in(index, path=path, times=times):
            rows, end = segments[index], pieces[index][-1]["end"]["bounds"]
            spans = ((s, times[bisect_left(times, t0) : bisect_right(times, t1)]) for t0, t1, s in rows)
            inside = all(holds(s, path[t]) for s, during in spans for t in during)
            return inside and (rows[-1][1] not in path or within(end, path[rows[-1][1]]))

        assert any(map(stays_in, range(len(segments)))), f"the solution from {list(map(float, start))} leaves the tube"
        for name, t in ((name, t) for name in proved for t in times if windows[name][0] <= t <= windows[name][1]):
            assert truth.margin(name, t, path[t]) > 0, f"{name} fails at t = {float(t)}"
    for name, verdict in data["verdicts"].items():
        if verdict["verdict"] == "violated":
            start, time = truth.given_start(verdict["start"]), Fraction(verdict["time"])
            truth.given_signal(verdict.get("signal"))
            within_window = min(max(time, windows[name][0]), windows[name][1])
            assert time == within_window or data["version"] > 1
            assert truth.margin(name, within_window, truth.trajectory(start, [within_window])[0]) < 0


def assert_hull_holds(tube, expression, starts=3, seed=0):
    """The sharp bounds at some instants and over a window hold some trajectories, and that expression on them."""
    rng, truth = random.Random(seed), Truth(tube.data["model"], tube.data["states"])
    end, nodes = tube.theorem.end, [Fraction(s["t1"]) for leg in routes(tube.data)[0] for s in leg["segments"]]
    times = {truth.begin + (end - truth.begin) * Fraction(part) for part in (0, 1, *(rng.random() for _ in range(5)))}
    times = sorted(times | {min(end, max(truth.begin, rng.choice(nodes)))})
    texts = [*tube.variables, expression]
    at_instants = np.concatenate([tube.hull(times), tube.hull(times, [expression])], 1)
    over_window = tube.hull(of=texts, during=(times[2], times[-2]), tolerance=0.02)
    stops = sorted({*times, *(t for t in nodes if truth.begin < t < end)})  # a long step may pass over a sharp turn
    for _ in range(starts):
        truth.draw_signal(rng, end)
        path = dict(zip(stops, truth.trajectory(truth.start(rng), stops), strict=True))
        for t, bounds in zip(times, at_instants, strict=True):
            values = [truth.value(text, t, path[t]) for text in texts]
            assert within(bounds.tolist(), values), f"a solution leaves the hull at t = {float(t)}"
            assert not times[2] <= t <= times[-2] or within(over_window.tolist(), values)
