"""Statements that are known to be false, and a search for a certificate of each.

The truth comes from closed forms at 400 bits. The search knows nothing of the generator: it fits centres to the closed
form, draws every witness at random, and raises whatever the checker says is too small.
"""

import itertools
import re
import sys
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from flint import arb, ctx
from oracle import compiled, real

from clrt_checker.errors import Rejected
from clrt_checker.verify import verify

# In units of the set's size s: the equations, and the solution from (x, y). Each exists on [−1, 1]² for t < 1.
FLOWS = [
    (("0", "0"), lambda t, x, y: (x, y)),
    (("0", "0"), lambda t, x, y: (x, y)),
    (("{s}", "0"), lambda t, x, y: (x + t, y)),
    (("y", "0"), lambda t, x, y: (x + t * y, y)),
    (("-x", "y"), lambda t, x, y: (x * (-t).exp(), y * t.exp())),
    (("y", "-x"), lambda t, x, y: (x * t.cos() + y * t.sin(), y * t.cos() - x * t.sin())),
    (("x*(x/{s})", "{s}*cos(t)"), lambda t, x, y: (x / (1 - x * t), y + t.sin())),
]
SIZES = ["1"] * 8 + ["1e-40", "1e-9", "1e9", "1e70", "1e150"]
EVEN = ["X^2", "X^4", "(2*X^2 - 1)^2", "(1.7*X^2 - 1)^2"]  # the last two have terms far larger than their values
SHAPES = [*EVEN, "X", "X*Y", "X^3", "(1 - X^2)^2", "sin(X)", "1/(3 + X)"]
GRID = list(itertools.product([-1, -0.75, 0, 0.75, 1], repeat=2))
KINDS = ["property"] * 2 + ["brink"] * 6 + ["bounds", "final bounds", "tube", "counterexample", "existence"]
ROUNDS = 14


@dataclass
class Statement:
    """A model and one claim about it. With `lie` above 0 the claim is false, by about that part of its size."""

    kind: str
    model: dict
    flow: object
    size: float
    fixed: dict  # the parts of a certificate that make the claim


def draw_statement(rng, kind, lie):
    size, horizon = rng.choice(SIZES), rng.choice(["1e-9", "0.01", "0.1"])
    equations, flow = rng.choice(FLOWS)
    if kind == "brink":  # a property whose values almost overflow, on a set that hardly moves
        size, horizon = "1", "1e-9"
    if kind == "existence":  # from x = 1, the solution of x' = x² ends at t = 1
        (equations, flow), horizon = FLOWS[-1], repr(1 + lie if lie > 0 else 0.1)
    model = {"horizon": horizon, "dynamics": {name: f.format(s=size) for name, f in zip("xy", equations, strict=True)}}
    model["initial"] = {name: [f"-{size}", size] for name in "xy"}
    with ctx.workprec(400):
        ends = [[real(size) * v for v in flow(real(horizon), arb(x), arb(y))] for x, y in GRID]
        fixed = {}
        if kind in ("property", "brink", "counterexample"):
            model["property"] = [{"name": "p", "always": draw_condition(rng, kind, size, ends, lie)}]
        elif kind != "existence":
            highest = max((state[0] for state in ends), key=float)
            fixed["limit"] = float(np.nextafter(float(highest * (1 - arb(lie))), -np.inf))
    return Statement(kind, model, flow, float(size), fixed)


def draw_condition(rng, kind, size, ends, lie):
    """With a lie, it fails at one end state; or for a counterexample, it holds at the one from the corner (1, 1)."""
    x, y = (name if size == "1" else f"({name}/{size})" for name in "xy")
    terms = []
    for first, second in ((x, y), (y, x)):
        shape = rng.choice(EVEN if kind == "brink" else SHAPES).replace("X", first).replace("Y", second)
        terms.append(f"{rng.choice([-1, -1, -1, 1]) * rng.uniform(0.5, 1) * rng.choice([1, 0.1]):.3f}*{shape}")
    values = [compiled(" + ".join(terms))({"x": x, "y": y}) for x, y in ends]
    least, greatest = min(values, key=lambda v: v.mid()), max(values, key=lambda v: v.mid())
    width = greatest - least + arb("1e-3")
    offset = -values[-1] + lie * width if kind == "counterexample" else -least - lie * width
    text = f"({Decimal(offset.mid().str(60, radius=False))} + {' + '.join(terms)})"
    if kind == "brink":
        share = rng.uniform(0.93, 1) / float(width - min(0, lie) * width)
        return f"{sys.float_info.max:.6g}*({share:.4f}*{text}) > 0"
    return f"{rng.choice(['1', '1', '1e-300', '1e-100', '1e150', '1e300'])}*{text} > 0"


def draw_tree(rng, axes, depth=2):
    if depth == 0 or not axes or rng.random() < 0.7:
        return [0]
    axis = rng.choice(axes)
    if rng.random() < 0.6:
        return [3 * axis + 1, *draw_tree(rng, axes, depth - 1), *draw_tree(rng, axes, depth - 1)]
    return [3 * axis + rng.choice([2, 3]), *draw_tree(rng, [a for a in axes if a != axis], depth - 1)]


def fitted_set(statement, time, degree, corner):
    """A centre near the true states at that time, with a ball of almost nothing."""
    powers = [(total - j, j) for total in range(degree + 1) for j in range(total + 1)]
    points = [(1, 1)] if corner else list(itertools.product(np.cos(np.linspace(0, np.pi, 7)).tolist(), repeat=2))
    states = np.array([list(map(float, statement.flow(arb(min(time, 0.99)), arb(x), arb(y)))) for x, y in points])
    table = np.array([[x**i * y**j for i, j in powers] for x, y in points])
    centre = np.linalg.lstsq(table, states)[0].T.round(13) * statement.size
    record = {"center": centre[:, 0].tolist(), "terms": centre[:, 1:].tolist(), "units": [1, 1]}
    return record | {"A": [[1 / statement.size, 0], [0, 1 / statement.size]], "delta": 1e-12 if time == 0 else 1e-7}


def draw_piece(statement, rng, corner=False):
    """Its claims are generous, unless they are the statement's."""
    exact = statement.kind == "brink"  # any error in the terms would overflow by itself
    degree = 0 if corner else 4 if exact else rng.choice([0, 1, 2, 4, 4])
    count, size = 1 if exact else rng.choice([1, 2]), statement.size
    times = [Decimal(statement.model["horizon"]) * k / count for k in range(count + 1)]
    sets = [fitted_set(statement, float(time), degree, corner) for time in times]
    order, axes, wide = rng.choice([1, 2, 5]), [] if corner else [0, 1], 1e3 * size
    segments = []
    for t0, t1, start in zip(times, times[1:], sets, strict=False):
        witness = {"kind": "sweep", "degree": degree, "orders": [order, 1, order], "enclosure": [1e-6 * size] * 2}
        witness["properties"] = {"p": draw_tree(rng, [*axes, len(axes)])}
        if rng.random() < 0.3 and not exact:
            witness["weights"] = [rng.choice([*[1] * 8, 1e-3, 1e-300, 1e300]) for _ in range(3)]
        if degree == 0 and rng.random() < 0.5:
            witness |= {"kind": "speed", "direction": rng.choice(["forward", "backward"]), "inner": 3, "tree": [0]}
        tube = {"tube": {"center": [0, 0], "A": start["A"]}, "Delta": 10, "bounds": [[-wide, wide], [-wide, wide]]}
        segments.append({"t0": str(t0), "t1": str(t1), **start, "Lambda": 1.3, **tube, "witness": witness})
    trees = [[draw_tree(rng, axes), draw_tree(rng, axes)] for _ in "xy"]
    end = sets[-1] | {"bounds": [[-wide, wide], [-wide, wide]], "witness": trees}
    return {"cell": [], "grades": [1] * len(axes), "linear": [], "segments": segments, "end": end}


def draw_certificate(statement, rng):
    piece, limit, verdicts = draw_piece(statement, rng), statement.fixed.get("limit"), {}
    last = piece["segments"][-1]
    if statement.kind == "bounds":
        last["bounds"][0][1] = limit
    elif statement.kind == "final bounds":
        piece["end"]["bounds"][0][1] = limit
    elif statement.kind == "tube":  # an ellipse that reaches just that far in x
        last |= {"tube": {"center": [0, 0], "A": [[1, 0], [0, 1e-4]]}, "Delta": limit}
    elif statement.kind in ("property", "brink"):
        verdicts["p"] = {"verdict": "proved"}
    elif statement.kind == "counterexample":
        start = {name: ends[1] for name, ends in statement.model["initial"].items()}
        verdicts["p"] = {"verdict": "violated", "start": start, "time": statement.model["horizon"]}
        verdicts["p"]["trajectory"] = draw_piece(statement, rng, corner=True)
    head = {"format": "clrt-cert", "version": 1, "method": "polynomial", "model": statement.model, "states": ["x", "y"]}
    if len(piece["segments"]) == 2 and last["witness"]["degree"] == 1:
        return head | {"version": 2, "verdicts": verdicts} | in_two_legs(piece, statement.size, rng)
    return head | {"pieces": [piece], "verdicts": verdicts}


def in_two_legs(piece, size, rng):
    """The second segment becomes a leg, which absorbs the error or else only takes it over."""
    first, second = piece["segments"]
    before = piece | {
        "segments": [first],
        "end": {key: second[key] for key in ("center", "terms", "units", "A", "delta")},
    }
    after = piece | {"segments": [second := dict(second)]}
    if rng.random() < 0.7:
        reach = size * rng.choice([1e-6, 1e-3, 0.05])
        for states in (second, after["end"]):
            states["terms"] = [[*row, reach * (i == 0), reach * (i == 1)] for i, row in enumerate(states["terms"])]
        weights = [rng.choice([1, 1, 1, 1e-3, 1e-300, 1e300]) for _ in range(4)]
        spread = {"degree": 0, "center": [rng.choice([0.99, 0.99, 0.1]), 0, 0.99]}
        absorbed = {"frame": [[1 / reach, 0], [0, 1 / reach]], "weights": weights} | spread
        after |= {"grades": [1] * 4, "linear": [2, 3], "absorbed": absorbed}
        second["witness"] = second["witness"] | {"properties": {"p": [0]}}
    return {"pieces": [before], "legs": [after]}


def repaired(data, error):
    """Give the checker what it asks for, unless that is a claim of the statement. False if nothing can be done."""
    if not (asked := re.search(r"≥ (\S+),", error.message)) or not np.isfinite(needed := float(asked[1]) * 1.000001):
        return False
    in_trajectory = error.counterexample is not None
    piece = data["verdicts"]["p"]["trajectory"] if in_trajectory else data["pieces"][0]
    if error.rule == "recast" or error.leg == 0:
        piece = data["legs"][0]
    sets = [*piece["segments"], piece["end"]]
    if error.rule in ("initial", "recast", "radius"):
        sets[error.segment + 1 if error.rule == "radius" else 0]["delta"] = needed
    elif error.rule == "exists":
        sets[error.segment]["witness"]["enclosure"] = [1.5 * needed] * 2
    elif error.rule == "stretch":
        sets[error.segment]["Lambda"] = needed
    return error.rule in ("initial", "recast", "radius", "exists", "stretch")


def search(statement, rng):
    """(a certificate of the statement that the checker accepts, or None; the rule that ended the search)"""
    data = draw_certificate(statement, rng)
    for _ in range(ROUNDS):
        try:
            verify(data)
        except Rejected as error:
            if not repaired(data, error):
                return None, error.rule
        else:
            return data, None
    return None, "none in time"
