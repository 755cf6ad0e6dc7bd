"""The truth about a model, from nothing that the product uses: Python's parser and extrapolation at 128 bits."""

import ast
import operator
import random
from fractions import Fraction

import numpy as np
from flint import arb, ctx, fmpq

OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}


def real(value):
    exact = Fraction(value)
    return arb(fmpq(exact.numerator, exact.denominator)).mid()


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


def ends(value):
    return [Fraction(str(end)) for end in (value if isinstance(value, list) else [value, value])]


class Truth:
    def __init__(self, model, states):
        self.model, self.states = model, states
        self.spans = {name: ends(v) for name, v in (model.get("parameters", {}) | model.get("initial", {})).items()}
        self.begin = ends(model["horizon"])[0] if isinstance(model["horizon"], list) else Fraction(0)
        with ctx.workprec(128):
            self.constants = {name: real(low) for name, (low, _) in self.spans.items() if name not in states}
            self.equations = [compiled(model["dynamics"].get(name, "0")) for name in states]
            self.conditions = {claim["name"]: compiled(claim["always"]) for claim in model.get("property", [])}

    def values(self, t, x):
        return {"t": t, **self.constants, **dict(zip(self.states, x, strict=True))}

    def field(self, t, x):
        values = self.values(t, x)
        return [equation(values).mid() for equation in self.equations]

    def advance(self, t, x, h, depth=0):
        """One step by the midpoint rule and extrapolation, halved until it is right to about 20 digits."""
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
            if count > 4 and all(abs(a - b) <= 1e-20 * (abs(a) + abs(c)) for a, b, c in zip(*row[-2:], x, strict=True)):
                return row[-1]
        assert depth < 14, f"the solution does not exist beyond t = {float(t)}"
        return self.advance(t + h / 2, self.advance(t, x, h / 2, depth + 1), h / 2, depth + 1)

    def trajectory(self, start, times):
        """The states at increasing exact times."""
        with ctx.workprec(128):
            t, x, found = self.begin, [real(value) for value in start], []
            for time in times:
                x, t = self.advance(real(t), x, real(time - t)) if time > t else x, time
                found.append(x)
            return found

    def margin(self, name, t, x):
        with ctx.workprec(128):
            return self.conditions[name](self.values(real(t), x))

    def holds_at_start(self, point):
        named, ball = dict(zip(self.states, point, strict=True)), self.model.get("initial_ball")
        if not all(low <= named[name] <= high for name, (low, high) in self.spans.items() if name in named):
            return False
        return not ball or self.ball_norm(named) <= Fraction(str(ball["radius"])) ** 2

    def ball_norm(self, named):
        ball = self.model["initial_ball"]
        offset = [named[name] - Fraction(str(ball["center"][name])) for name in self.states if name in ball["center"]]
        metric = [[Fraction(str(v)) for v in row] for row in ball.get("metric", np.eye(len(offset), dtype=int))]
        return sum(a * m * b for a, row in zip(offset, metric, strict=True) for m, b in zip(row, offset, strict=True))

    def start(self, rng):
        """An exact point of the initial set, usually on its boundary."""
        named = {}
        for name, (low, high) in self.spans.items():
            named[name] = low + (high - low) * Fraction(rng.choice([0, 1, 0, 1, rng.random()]))
        if ball := self.model.get("initial_ball"):
            centre = {name: Fraction(str(value)) for name, value in ball["center"].items()}
            way = {name: Fraction(rng.gauss(0, 1)) for name in centre}
            size = float(self.ball_norm({name: centre[name] + way[name] for name in centre})) ** 0.5
            reach = Fraction(str(ball["radius"])) * Fraction(rng.choice([1 - 1e-13, 1 - 1e-13, rng.random()]) / size)
            named |= {name: centre[name] + reach * way[name] for name in centre}
        return [named[name] for name in self.states]


def holds(segment, x):
    """Whether the segment's ellipsoid and bounds both hold the state."""
    with ctx.workprec(128):
        offset = [a - c for a, c in zip(x, segment["tube"]["center"], strict=True)]
        image = [sum(a * b for a, b in zip(row, offset, strict=True)).mid() for row in segment["tube"]["A"]]
        return sum(v * v for v in image).mid() <= (arb(segment["Delta"]) ** 2).mid() and within(segment["bounds"], x)


def within(bounds, x):
    return all(low <= value <= high for (low, high), value in zip(bounds, x, strict=True))


def assert_claims_hold(data, starts=4, seed=0):
    """Everything that the certificate claims is true of some trajectories, between the nodes too."""
    rng, truth = random.Random(seed), Truth(data["model"], data["states"])
    segments = [[(Fraction(s["t0"]), Fraction(s["t1"]), s) for s in piece["segments"]] for piece in data["pieces"]]
    windows = {p["name"]: ends(p.get("during", data["model"]["horizon"])) for p in data["model"].get("property", [])}
    reached = min(piece[-1][1] for piece in segments)
    proved = [name for name in windows if data["verdicts"][name]["verdict"] == "proved"]
    for _ in range(starts):
        times = {t0 + (t1 - t0) * Fraction(part) for t0, t1, _ in segments[0] for part in (0, rng.random(), 1)}
        times = {t for t in times if t <= reached} | {reached} | {t for name in proved for t in windows[name]}
        start, times = truth.start(rng), sorted(times)
        path = dict(zip(times, truth.trajectory(start, times), strict=True))

        def stays_in(index, path=path):
            rows, end = segments[index], data["pieces"][index]["end"]["bounds"]
            inside = all(holds(s, x) for t, x in path.items() for t0, t1, s in rows if t0 <= t <= t1)
            return inside and (rows[-1][1] not in path or within(end, path[rows[-1][1]]))

        assert any(map(stays_in, range(len(segments)))), f"the solution from {list(map(float, start))} leaves the tube"
        for name, t in ((name, t) for name in proved for t in times if windows[name][0] <= t <= windows[name][1]):
            assert truth.margin(name, t, path[t]) > 0, f"{name} fails at t = {float(t)}"
    for name, verdict in data["verdicts"].items():
        if verdict["verdict"] == "violated":
            start, time = [Fraction(verdict["start"][state]) for state in data["states"]], Fraction(verdict["time"])
            assert truth.holds_at_start(start) and windows[name][0] <= time <= windows[name][1]
            assert truth.margin(name, time, truth.trajectory(start, [time])[0]) < 0
