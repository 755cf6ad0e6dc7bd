"""These are the rules about verdicts: 'property' and 'counterexample'."""

from fractions import Fraction
from math import ceil, floor

import numpy as np

from ... import rules
from ...arithmetic.interval import Array, Interval, below
from ...arithmetic.series import during, evaluate, expansion, with_constants
from ...arithmetic.trees import LEAF, lower_bounds
from ...errors import Rejected, require
from ...format.certificate import Leg
from ...format.steps import Slack, Steps
from ...problem.expression import Formula
from ...problem.model import Property, Span, Window
from .flow import Flow

WHOLE_STEP = Span(Fraction(0), Fraction(1))
GRID = 2**80  # parts of a step; the powers of longer fractions would be slow


def margin(formula: Formula, differences: Array) -> Array:
    """The result is the formula's margin from those of its inequalities, along the last axis. NaN in any gives NaN."""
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


def portion(times: Span, window: Span | Window) -> Span | None:
    """The result is the part of a segment that lies in a window, in τ and rounded outward; or None if there is none."""
    first = max(times.low, window.low)
    last = min(times.high, window.high)
    if first > last:
        return None
    length = times.high - times.low
    low = floor(GRID * (first - times.low) / length)
    high = ceil(GRID * (last - times.low) / length)
    return Span(Fraction(low, GRID), Fraction(high, GRID))


def differences(claim: Property, steps: Steps, flow: Flow) -> Interval:
    """The result has each inequality's greater side minus its lesser along every solution, by Taylor's theorem in τ."""
    witnesses = [witness.get("property_kinks", {}).get(claim.name) for witness in steps.witnesses]
    solutions = with_constants(flow.solutions, flow.inputs)
    if not claim.smooth.kinds and not any(witnesses):  # any relaxation goes to its rule, which may refuse it
        return expansion(claim.smooth.tape, steps.basis, solutions)
    in_window = np.array([portion(segment.times, claim.window) is not None for segment in steps.segments])
    return rules.kinks.relaxations.expand_relaxed(claim.smooth, witnesses, steps, solutions, in_window)


def check_window(claim: Property, leg: Leg) -> None:
    """The last leg of a piece that proves a property lasts until the end of its window."""
    require(claim.window.high <= leg.last.time, "property", f"the tube ends before the window of {claim.name!r} does")


def check_property(claim: Property, steps: Steps, flow: Flow) -> Slack:
    """The property holds on each segment, as far as that lies in its window. The slack is the least margin."""
    series = differences(claim, steps, flow)
    over_step = during(series)
    by_one_leaf = margin(claim.formula, steps.monomials.range(over_step).low)
    least = Slack(np.inf, steps.segments[0].number)
    for row, segment in enumerate(steps.segments):
        window = portion(segment.times, claim.window)
        if window is None:
            continue
        tree = segment.trees.get(claim.name)
        if not tree:
            raise segment.rejection("property", f"{claim.name!r} has no witness")
        weights = steps.witnesses[row].get("property_weights", {}).get(claim.name)
        if window == WHOLE_STEP and tree == [LEAF] and weights is None:
            found = by_one_leaf[row]
        else:
            over_window = over_step[row] if window == WHOLE_STEP else during(series[[row]], *window)[0]
            if weights is None:
                found = margin(claim.formula, lower_bounds(over_window, steps.monomials, tree)).min()
            else:
                mean = rules.kinks.means.read_mean(claim, weights) @ over_window
                found = lower_bounds(mean, steps.monomials, tree).min()
        if not below(0, found):
            raise segment.rejection("property", f"{claim.name!r} has no witness of a positive margin ({found:.6g})")
        least = min(least, Slack(float(found), segment.number))
    return least


def check_counterexample(claim: Property, time: Fraction, step: Steps, flow: Flow) -> None:
    """At that time, which lies in the window and in this one segment, the whole enclosure breaks the property.

    Where an end of the window is no decimal, it does so from that time to one that is surely within that end.
    """
    (segment,) = step.segments
    first, last = claim.window
    require(claim.window.with_leeway.holds(time), "counterexample", "the time is outside the window")
    times = Span(min(time, last.low), max(time, first.high))
    taus = portion(segment.times, times)
    if taus is None or not all(map(segment.times.holds, times)):
        raise Rejected("counterexample", "the time is outside the last segment")
    at_that_time = step.monomials.range(during(with_constants(flow.solutions, flow.inputs), *taus))
    highest = margin(claim.formula, evaluate(claim.rough, at_that_time)[0].high)
    require(below(highest, 0), "counterexample", "the property is not shown to fail")
