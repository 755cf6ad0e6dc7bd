"""This part of the rule 'eventually' shows that no run's internal jumps pile up before it has met the property.

If they do, the run comes to one mode again and again by one jump, and leaves it by one, at states that converge.
"""

from fractions import Fraction
from itertools import product

import numpy as np

from ...arithmetic.interval import Interval
from ...arithmetic.series import evaluate
from ...errors import Place
from ...problem.model import Span
from .constraints import NOT_0, ONE_LEAF, POSITIVE, ZERO, Constraint, Sign, all_of, closure
from .events import EventMonitor
from .patches import PatchSource, compiled_reset
from .stages import Part


def check_piling(patches: PatchSource, row: int, monitor: EventMonitor) -> None:
    """Until the properties are met, no run in the segment can jump into the mode and out of it without end."""
    step = patches.stage_steps[row]
    first, last = step.segment.times
    unmet = [claim for claim in patches.goal.claims if claim.is_eventual and claim.name not in step.stage.met_by(first)]
    if not (unmet and monitor.round_trips):
        return
    claim = max(unmet, key=lambda one: step.stage.meetings.get(one.name, last))
    until = min(last, step.stage.meetings.get(claim.name, last))
    part = Part(Span(Fraction(0), (until - first) / (last - first)))
    rows = patches.rows(row, monitor.now.mode, part, claim.window)
    box = rows.monomials.range(patches.on(patches.solutions[row], row, part))[None]
    for arrival, departure in monitor.round_trips:
        if rows.refute(all_of(monitor.present, closure(arrival), closure(departure)), ONE_LEAF):
            continue
        pairs = product(required(arrival), required(departure))
        if not any(are_apart(monitor, box, *pair) or is_crossed_once(monitor, box, *pair) for pair in pairs):
            message = f"a run may jump for ever, in no time, before it meets {claim.name!r:.40}"
            raise step.segment.rejection("eventually", message).within(Place(property=claim.name))


def required(constraint: Constraint) -> list[Sign]:
    """The result has the inequalities that have only 'and' above them."""
    if isinstance(constraint, Sign):
        return [constraint]
    return [part for part in constraint.parts if isinstance(part, Sign)] if constraint.op == "and" else []


def linearised(monitor: EventMonitor, box: Interval, inequality: Sign) -> tuple[Interval, Interval]:
    """The result has an inequality's margin at the box's middle, and its gradient on the box.

    The box has the states, time and the inputs. The gradient is lost where the inequality may not be smooth.
    """
    smooth, gradient = compiled_reset(monitor.guards, (monitor.guards.nodes[inequality.row],), ())
    if smooth.kinds:
        lost = Interval(np.full(len(monitor.guards.stays), np.nan))
        return lost[0], lost
    side = Interval(np.array(1.0 if inequality.signs & POSITIVE else -1.0))
    slopes = evaluate(gradient, box).only_where(evaluate(smooth.tape, box).is_finite)
    return side * evaluate(smooth.tape, Interval(box.mid))[0, 0], side * slopes[0]


def are_apart(monitor: EventMonitor, box: Interval, one: Sign, other: Sign) -> bool:
    """This tells whether a weighted sum of the two is negative on the box, as with a hysteresis.

    It uses the mean value theorem.
    """
    first, first_slopes = linearised(monitor, box, one)
    second, second_slopes = linearised(monitor, box, other)
    first_weight = Interval(second_slopes.length())
    second_weight = Interval(first_slopes.length())
    slopes = first_weight * first_slopes + second_weight * second_slopes
    change = (slopes * Interval.within(box.rad[0, : len(monitor.guards.stays)])).sum()
    return bool((first_weight * first + second_weight * second + change).high < 0)


def is_crossed_once(monitor: EventMonitor, box: Interval, one: Sign, other: Sign) -> bool:
    """This tells whether they are the two sides of one surface, and every mode takes runs out of a strict side."""
    if one.row != other.row or one.signs & other.signs & NOT_0:
        return False
    fields = [monitor.goal.automaton.dynamics((mode,), is_paced=False).rough_field for mode in monitor.stage.modes]
    velocities = Interval.join([evaluate(field, box) for field in fields], 0)
    strict = [inequality for inequality in (one, other) if not inequality.signs & ZERO]
    rates = ((linearised(monitor, box, inequality)[1] * velocities).sum() for inequality in strict)
    return any((rate.high < 0).all() for rate in rates)
