"""These are the rules 'property', 'eventually' and 'bounds', for runs.

A *meeting* is a moment of a segment at which every run in a cell has an `eventually` property.

And 'bounds' on their states.
"""

from itertools import product

import numpy as np

from ...arithmetic.interval import Array, Interval
from ...arithmetic.series import during
from ...errors import located, require
from ...format.certificate import Record, numbers
from ...format.steps import Slack
from ...problem.model import Property
from ...problem.starts import enclosed
from ..ode.properties import margin
from .constraints import NEGATIVE, ONE_LEAF, POSITIVE, Constraint, ConstraintFunctions, all_of, any_of, read_proofs
from .events import PAST_FIRST, PAST_LAST, EventMonitor
from .patches import PatchSource
from .stages import MOMENTS, Meeting, Part


def check_always(patches: PatchSource, monitors: list[list[EventMonitor]], claim: Property) -> Slack:
    """The property holds wherever a run is in its window, and in its mode if it has one. The slack is the least margin.

    That is +∞ if no run is there.
    """
    clock = patches.steps.monomials.range(during(patches.solutions[:, [patches.clock]]))[:, 0]
    opening, closing = map(enclosed, claim.window)
    is_outside = (clock.high < opening.low) | (clock.low > closing.high)
    relevant = [[monitor for monitor in own if claim.mode in (None, monitor.now.mode)] for own in monitors]
    needed = np.array(list(map(bool, relevant))) & ~is_outside
    least = Slack(np.inf, patches.stage_steps[0].segment.number)
    if not needed.any():
        return least
    series = patches.of_claim(claim, needed)
    by_one_leaf = margin(claim.formula, patches.steps.monomials.range(during(series)).low)
    for row in np.flatnonzero(needed).tolist():
        step = patches.stage_steps[row]
        has_proof = any(name == claim.name for _, _, name in step.proofs)
        places = product(relevant[row], (moment for moment in step.moments if moment != "last"))
        margins = (margin_at(patches, row, monitor, moment, claim, series) for monitor, moment in places)
        if has_proof or not by_one_leaf[row] > 0:
            lowest = float(np.min(list(margins)))
        elif least.room == np.inf and all(found == np.inf for found in margins):
            lowest = np.inf
        else:
            lowest = float(by_one_leaf[row])
        if not lowest > 0:
            raise step.segment.rejection("property", f"{claim.name!r} has no positive margin ({lowest:.6g})")
        least = min(least, Slack(lowest, step.segment.number))
    return least


def margin_at(
    patches: PatchSource, row: int, monitor: EventMonitor, moment: str, claim: Property, series: Interval
) -> float:
    """The result bounds the property's margin from below, for the runs of one segment at that moment."""
    part = Part(MOMENTS[moment])
    rows = patches.rows(row, monitor.now.mode, part, claim.window)
    proof = patches.stage_steps[row].proofs.get((moment, monitor.now.mode, claim.name), ONE_LEAF)
    constraint = all_of(monitor.constraint_at(moment), monitor.in_window)
    return rows.least(patches.on(series[row], row, part), constraint, proof, claim.formula)


def check_meetings(patches: PatchSource, monitors: list[list[EventMonitor]], claim: Property) -> Slack:
    """Each run that is in the part of a meeting has the property then, and is in its window."""
    meetings = [[one for one in step.meetings if one.name == claim.name] for step in patches.stage_steps]
    least = Slack(np.inf, patches.stage_steps[0].segment.number)
    if not any(meetings):
        return least
    series = patches.of_claim(claim, np.array(list(map(bool, meetings))))
    for row, step in enumerate(patches.stage_steps):
        for meeting, monitor in product(meetings[row], monitors[row]):
            found = margin_of_meeting(patches, row, monitor, meeting, claim, series)
            if claim.mode not in (None, monitor.now.mode):
                raise step.segment.rejection("eventually", f"a run may be outside the mode of {claim.name!r} there")
            if not found > 0:
                raise step.segment.rejection("eventually", f"a run may not meet {claim.name!r} there")
            least = min(least, Slack(found, step.segment.number))
    return least


def margin_of_meeting(
    patches: PatchSource, row: int, monitor: EventMonitor, meeting: Meeting, claim: Property, series: Interval
) -> float:
    """The result bounds the margin at a meeting from below. It is NaN unless the runs are in the window then.

    No run is before the start or past the last instant, so such an end of the window needs no proof.
    """
    step = patches.stage_steps[row]
    rows = patches.rows(row, monitor.now.mode, meeting.part, claim.window)
    is_entry = step.time_at(meeting.part.taus.low) == step.stage.times.low
    constraint = monitor.present if is_entry else monitor.flowing
    time = patches.time(row, meeting.part)
    first, last = claim.window
    outside = []
    if first != patches.goal.automaton.model.horizon.first and not (time and first.surely_at_most(time)):
        outside.append(monitor.sign(PAST_FIRST, NEGATIVE))
    if last != patches.goal.instants[-1].time and not (time and time.surely_at_most(last)):
        outside.append(monitor.sign(PAST_LAST, POSITIVE))
    if not rows.refute(all_of(constraint, any_of(*outside)), meeting.timely):
        return np.nan
    return rows.least(patches.on(series[row], row, meeting.part), constraint, meeting.proof, claim.formula)


def check_bounds(rows: ConstraintFunctions, states: Interval, constraint: Constraint, record: Record) -> Array:
    """The record's bounds hold wherever the constraint does. They are returned as [state, low or high]."""
    (bounds,) = numbers([record["bounds"]], "bounds", states.shape[0], 2)
    proofs = read_proofs(record.get("proofs", []), bounds.size)
    for state, (low, high) in enumerate(bounds.tolist()):
        least = rows.least(states[[state]], constraint, proofs[2 * state])
        greatest = -rows.least(-states[[state]], constraint, proofs[2 * state + 1])
        require(low <= least, "bounds", f"state {state} may get to {least:.12g}, below {low:.12g}")
        require(greatest <= high, "bounds", f"state {state} may get to {greatest:.12g}, above {high:.12g}")
    return bounds


def check_ranges(patches: PatchSource, row: int, monitors: list[EventMonitor]) -> Array:
    """A segment's `ranges` bound its runs throughout, in each of its modes. At an entry they need not be flowing."""
    step = patches.stage_steps[row]
    part = Part(MOMENTS["during"])
    states = patches.on(patches.solutions[row, : patches.clock], row, part)
    words = f"stage {step.stage.index}, segment {step.segment.index}"
    with located(step.segment.leg._replace(words=words)):
        for monitor in monitors:
            rows = patches.rows(row, monitor.now.mode, part, patches.goal.automaton.model.horizon)
            bounds = check_bounds(
                rows, states, monitor.present if "entry" in step.moments else monitor.flowing, step.ranges
            )
    return bounds
