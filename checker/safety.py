"""The rules about the initial set as a whole, and about properties."""

from fractions import Fraction
from typing import Any

import numpy as np

from .certificate import Slack, Steps, column, tree
from .errors import require
from .expression import Formula, decimal
from .flow import Flow, during, remainder, widened
from .interval import Array, Interval, total
from .model import Model, Property, Span
from .polynomial import padded
from .series import along
from .trees import lower_bounds, misses, part

Region = tuple[Interval, Interval, list[int]]  # origin + axes·ξ, and the axes on which ξ is in the unit ball
Path = list[list[int]]
WHOLE_STEP = (Fraction(0), Fraction(1))


def check_frame(model: Model, data: dict[str, Any]) -> Region:
    """The initial set lies in origin + axes·ξ: the ball's axes come first, then one for each wide interval.

    For the ball, x − c = Gξ gives ξᵀ(GᵀMG)ξ ≤ r². So ‖ξ‖ ≤ 1 if Gershgorin's discs of GᵀMG lie above r².
    That also shows G to be regular and M positive definite.
    """
    ball, box, n, size = model.ball, model.box, len(model.states), len(model.ball.rows)
    frame = Interval(np.zeros((n, size)))
    if size:
        frame[ball.rows] = g = Interval(column([data], "frame", size, size)[0])
        gram = g.swap() @ Interval.of(ball.metric) @ g
        discs = gram[range(size), range(size)].widen(total(gram.magnitude * (1 - np.eye(size))))
        require((discs.low > Interval.of(ball.radius**2).high).all(), "initial", "the frame does not hold the ball")
    origin = {i: (low + high) / 2 for i, (low, high) in box.items()} | dict(zip(ball.rows, ball.center, strict=True))
    wide = [i for i in sorted(box) if box[i][0] < box[i][1]]
    sides = Interval.of([[(box[j][1] - box[j][0]) / 2 * (i == j) for j in wide] for i in range(n)])
    round_axes = list(range(size if ball.radius else 0))
    return Interval.of([origin[i] for i in range(n)]), Interval.join([frame[:, round_axes], sides]), round_axes


def cell_of(path: Path, region: Region) -> Interval:
    """The cell reached by keeping the lower (0) or upper (1) half of each listed axis in turn."""
    cell = Interval(np.zeros(region[1].mid.shape[1]), np.ones(region[1].mid.shape[1]))
    for axis, side in path:
        cell = part(cell, axis, side - 0.5, 0.5)
    return cell


def check_cover(paths: list[Path], outside: list[Path], region: Region) -> None:
    """The cells are the leaves of one binary tree, so they fill the cube; those without a tube miss the initial set."""

    def fills(paths: list[Path], depth: int) -> bool:
        turns = {tuple(path[depth]) for path in paths if len(path) > depth}
        if not turns or min(map(len, paths)) == depth:
            return len(paths) == 1
        halves = ([path for path in paths if path[depth][1] == side] for side in (0, 1))
        return len({axis for axis, _ in turns}) == 1 and all(fills(half, depth + 1) for half in halves)

    require(fills(paths + outside, 0), "cover", "a piece of the initial set is missing or repeated")
    require(all(misses(cell_of(p, region), region[2]) for p in outside), "cover", "an 'outside' cell meets the set")


def margin(formula: Formula, values: Array) -> Array:
    """The formula's margin from those of its inequalities. It rises with each, and NaN in any gives NaN."""
    if formula[0] == "positive":
        return values[..., formula[1]]
    return (np.minimum if formula[0] == "and" else np.maximum)(margin(formula[1], values), margin(formula[2], values))


def portion(times: Span, window: Span) -> Span | None:
    """The part of a segment that lies in a window, in terms of τ; None if there is none."""
    (t0, t1), first, last = times, max(times[0], window[0]), min(times[1], window[1])
    return ((first - t0) / (t1 - t0), (last - t0) / (t1 - t0)) if first <= last else None


def inequalities(claim: Property, steps: Steps, flow: Flow) -> Interval:
    """The property's differences along every solution: Taylor's theorem in τ, with Lagrange's remainder."""
    path, order, basis = widened(flow.path, flow.error), steps.orders[0], steps.basis
    last = remainder(claim.tape, basis.range(path)[..., None], order)[..., None]
    return Interval.join([along(claim.tape, basis, path[:, :, :order]), padded(last, basis.size)], 2)


def check_property(claim: Property, steps: Steps, flow: Flow) -> Slack:
    """The property holds on each segment, as far as that lies in its window. Returns the least margin."""
    values, least = inequalities(claim, steps, flow), (np.inf, steps.first)
    whole = during(values)
    plain = margin(claim.formula, steps.monomials.range(whole).low)  # what a tree of one leaf gives
    for row, witness in enumerate(steps.witnesses):
        if window := portion(steps.times[row], claim.window):
            found, codes = plain[row], witness.get("properties", {}).get(claim.name)
            if codes and (window != WHOLE_STEP or tree(codes) != [0]):
                p = whole[row] if window == WHOLE_STEP else during(values[row : row + 1], *window)[0]
                found = margin(claim.formula, lower_bounds(p, steps.monomials, tree(codes))).min()
            if not (codes and 0 < found < np.inf):
                raise steps.reject(row, "property", f"{claim.name!r} has no witness of a positive margin ({found:.6g})")
            least = min(least, (float(found), steps.first + row))
    return least


def check_start(model: Model, start: dict[str, str]) -> Region:
    """A counterexample starts in the initial set. The arithmetic is exact."""
    require(sorted(start) == sorted(model.states), "counterexample", "the start needs a value for each state")
    point, ball = [decimal(start[name]) for name in model.states], model.ball
    offset = [point[i] - center for i, center in zip(ball.rows, ball.center, strict=True)]
    distance = sum(offset[i] * m * offset[j] for i, row in enumerate(ball.metric) for j, m in enumerate(row))
    inside = distance <= ball.radius**2 and all(low <= point[i] <= high for i, (low, high) in model.box.items())
    require(inside, "counterexample", "the start is outside the initial set")
    return Interval.of(point), Interval(np.zeros((len(point), 0))), []


def check_counterexample(claim: Property, time: Fraction, step: Steps, flow: Flow) -> None:
    """At that time, which lies in the window and in this one segment, the whole enclosure breaks the property."""
    instant, due = portion(step.times[0], (time, time)), claim.window[0] <= time <= claim.window[1]
    require(instant and due, "counterexample", "the time is outside the window or the last segment")
    highest = step.monomials.range(during(inequalities(claim, step, flow), *instant or ())).high
    require(-np.inf < margin(claim.formula, highest)[0] < 0, "counterexample", "the property is not shown to fail")
