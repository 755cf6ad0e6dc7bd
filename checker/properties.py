"""The rules about verdicts: 'property' and 'counterexample'."""

from fractions import Fraction

import numpy as np

from .certificate import Leg
from .errors import require
from .expression import Formula, decimal
from .flow import Flow
from .initial import Region
from .interval import Array, Interval, below
from .model import Model, Property, Span
from .monomials import padded
from .series import along, during, remainder
from .steps import Slack, Steps
from .trees import LEAF, lower_bounds

WHOLE_STEP = Span(Fraction(0), Fraction(1))


def margin(formula: Formula, differences: Array) -> Array:
    """The formula's margin from those of its inequalities, along the last axis. NaN in any gives NaN."""
    remaining = iter(np.moveaxis(differences, -1, 0))
    stack: list[Array] = []
    for op in formula:
        if op == "positive":
            stack.append(next(remaining))
        elif op == "and":
            stack.append(np.minimum(stack.pop(), stack.pop()))
        else:
            stack.append(np.maximum(stack.pop(), stack.pop()))
    return stack.pop()


def portion(times: Span, window: Span) -> Span | None:
    """The part of a segment that lies in a window, in terms of τ; None if there is none."""
    first = max(times.low, window.low)
    last = min(times.high, window.high)
    if first > last:
        return None
    length = times.high - times.low
    return Span((first - times.low) / length, (last - times.low) / length)


def differences(claim: Property, steps: Steps, flow: Flow) -> Interval:
    """Each inequality's greater side minus its lesser along every solution, by Taylor's theorem in τ."""
    order = steps.orders.center
    solutions = flow.solutions
    lower = along(claim.tape, steps.basis, solutions[:, :, :order])
    last = remainder(claim.tape, steps.basis.range(solutions)[..., None], order)
    return Interval.join([lower, padded(last[:, :, None], steps.basis.size)], 2)


def check_window(claim: Property, leg: Leg) -> None:
    """A leg that proves a property lasts until the end of its window."""
    require(claim.window.high <= leg.end_time, "property", f"the tube ends before the window of {claim.name!r} does")


def check_property(claim: Property, steps: Steps, flow: Flow) -> Slack:
    """The property holds on each segment, as far as that lies in its window. The slack is the least margin."""
    series = differences(claim, steps, flow)
    over_step = during(series)
    by_one_leaf = margin(claim.formula, steps.monomials.range(over_step).low)
    least = Slack(np.inf, steps.segments[0].index)
    for row, segment in enumerate(steps.segments):
        window = portion(segment.times, claim.window)
        if window is None:
            continue
        tree = segment.trees.get(claim.name)
        if not tree:
            raise segment.rejection("property", f"{claim.name!r} has no witness")
        if window == WHOLE_STEP and tree == [LEAF]:
            found = by_one_leaf[row]
        else:
            over_window = over_step[row] if window == WHOLE_STEP else during(series[[row]], *window)[0]
            found = margin(claim.formula, lower_bounds(over_window, steps.monomials, tree)).min()
        if not below(0, found):
            raise segment.rejection("property", f"{claim.name!r} has no witness of a positive margin ({found:.6g})")
        least = min(least, Slack(float(found), segment.index))
    return least


def check_start(model: Model, start: dict[str, str]) -> Region:
    """A counterexample starts in the initial set. The arithmetic is exact. Returns that one point."""
    require(sorted(start) == sorted(model.states), "counterexample", "the start needs a value for each state")
    point = [decimal(start[name]) for name in model.states]
    in_box = all(ends.holds(point[row]) for row, ends in model.box.items())
    ball = model.ball
    offset = [point[row] - center for row, center in zip(ball.rows, ball.center, strict=True)]
    squared = sum(offset[i] * entry * offset[j] for i, row in enumerate(ball.metric) for j, entry in enumerate(row))
    require(in_box and squared <= ball.radius**2, "counterexample", "the start is outside the initial set")
    return Region(Interval.of(point), Interval.zeros(len(point), 0), ())


def check_counterexample(claim: Property, time: Fraction, step: Steps, flow: Flow) -> None:
    """At that time, which lies in the window and in this one segment, the whole enclosure breaks the property."""
    (segment,) = step.segments
    require(claim.window.holds(time), "counterexample", "the time is outside the window")
    require(segment.times.holds(time), "counterexample", "the time is outside the last segment")
    tau = (time - segment.times.low) / (segment.times.high - segment.times.low)
    at_that_time = during(differences(claim, step, flow), tau, tau)[0]
    highest = margin(claim.formula, step.monomials.range(at_that_time).high)
    require(below(highest, 0), "counterexample", "the property is not shown to fail")
