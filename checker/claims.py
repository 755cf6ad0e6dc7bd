"""The rules about the properties of runs: 'property' for what always holds, and 'eventually' for a meeting.

And 'bounds' on their states.
"""

from itertools import product

import numpy as np

from .certificate import Record, numbers
from .errors import located, require
from .events import PAST_FIRST, PAST_LAST, Watch
from .facts import NEGATIVE, ONE_LEAF, POSITIVE, Facts, Rows, all_of, any_of, read_proofs
from .interval import Array, Interval
from .model import Property
from .patches import Survey
from .properties import margin
from .series import during
from .stages import MOMENTS, Meeting, Part
from .starts import enclosed
from .steps import Slack


def check_always(survey: Survey, watches: list[list[Watch]], claim: Property) -> Slack:
    """Wherever a run is in the window, and in the property's mode if it has one. The slack is the least margin.

    That is +∞ if no run is there.
    """
    clock = survey.steps.monomials.range(during(survey.solutions[:, [survey.clock]]))[:, 0]
    opening, closing = map(enclosed, claim.window)
    is_outside = (clock.high < opening.low) | (clock.low > closing.high)
    relevant = [[watch for watch in own if claim.mode in (None, watch.now.mode)] for own in watches]
    needed = np.array(list(map(bool, relevant))) & ~is_outside
    least = Slack(np.inf, survey.passages[0].segment.number)
    if not needed.any():
        return least
    series = survey.of_claim(claim, needed)
    by_one_leaf = margin(claim.formula, survey.steps.monomials.range(during(series)).low)
    for row in np.flatnonzero(needed).tolist():
        passage = survey.passages[row]
        has_proof = any(name == claim.name for _, _, name in passage.proofs)
        places = product(relevant[row], (moment for moment in passage.moments if moment != "last"))
        margins = (margin_at(survey, row, watch, moment, claim, series) for watch, moment in places)
        if has_proof or not by_one_leaf[row] > 0:
            lowest = float(np.min(list(margins)))
        elif least.room == np.inf and all(found == np.inf for found in margins):
            lowest = np.inf
        else:
            lowest = float(by_one_leaf[row])
        if not lowest > 0:
            raise passage.segment.rejection("property", f"{claim.name!r} has no positive margin ({lowest:.6g})")
        least = min(least, Slack(lowest, passage.segment.number))
    return least


def margin_at(survey: Survey, row: int, watch: Watch, moment: str, claim: Property, series: Interval) -> float:
    part = Part(MOMENTS[moment])
    rows = survey.rows(row, watch.now.mode, part, claim.window)
    proof = survey.passages[row].proofs.get((moment, watch.now.mode, claim.name), ONE_LEAF)
    facts = all_of(watch.facts_at(moment), watch.in_window)
    return rows.least(survey.on(series[row], row, part), facts, proof, claim.formula)


def check_meetings(survey: Survey, watches: list[list[Watch]], claim: Property) -> Slack:
    """Each run that is in the part of a meeting has the property then, and is in its window."""
    meetings = [[one for one in passage.meetings if one.name == claim.name] for passage in survey.passages]
    least = Slack(np.inf, survey.passages[0].segment.number)
    if not any(meetings):
        return least
    series = survey.of_claim(claim, np.array(list(map(bool, meetings))))
    for row, passage in enumerate(survey.passages):
        for meeting, watch in product(meetings[row], watches[row]):
            found = margin_of_meeting(survey, row, watch, meeting, claim, series)
            if claim.mode not in (None, watch.now.mode):
                raise passage.segment.rejection("eventually", f"a run may be outside the mode of {claim.name!r} there")
            if not found > 0:
                raise passage.segment.rejection("eventually", f"a run may not meet {claim.name!r} there")
            least = min(least, Slack(found, passage.segment.number))
    return least


def margin_of_meeting(
    survey: Survey, row: int, watch: Watch, meeting: Meeting, claim: Property, series: Interval
) -> float:
    """NaN unless the runs are in the window. None is before the start or past the last instant: those need no proof."""
    passage = survey.passages[row]
    rows = survey.rows(row, watch.now.mode, meeting.part, claim.window)
    is_entry = passage.time_at(meeting.part.taus.low) == passage.stage.times.low
    facts = watch.present if is_entry else watch.flowing
    time = survey.time(row, meeting.part)
    first, last = claim.window
    outside = []
    if first != survey.aim.automaton.model.horizon.first and not (time and first.surely_at_most(time)):
        outside.append(watch.sign(PAST_FIRST, NEGATIVE))
    if last != survey.aim.instants[-1].time and not (time and time.surely_at_most(last)):
        outside.append(watch.sign(PAST_LAST, POSITIVE))
    if not rows.refute(all_of(facts, any_of(*outside)), meeting.timely):
        return np.nan
    return rows.least(survey.on(series[row], row, meeting.part), facts, meeting.proof, claim.formula)


def check_bounds(rows: Rows, states: Interval, facts: Facts, record: Record) -> Array:
    """[state, low or high]: the record's, which hold wherever the facts do."""
    (bounds,) = numbers([record["bounds"]], "bounds", states.shape[0], 2)
    proofs = read_proofs(record.get("proofs", []), bounds.size)
    for state, (low, high) in enumerate(bounds.tolist()):
        least = rows.least(states[[state]], facts, proofs[2 * state])
        greatest = -rows.least(-states[[state]], facts, proofs[2 * state + 1])
        require(low <= least, "bounds", f"state {state} may get to {least:.12g}, below {low:.12g}")
        require(greatest <= high, "bounds", f"state {state} may get to {greatest:.12g}, above {high:.12g}")
    return bounds


def check_ranges(survey: Survey, row: int, watches: list[Watch]) -> Array:
    """Bounds of the runs throughout a segment, in each of its modes. At an entry they need not be flowing."""
    passage = survey.passages[row]
    part = Part(MOMENTS["during"])
    states = survey.on(survey.solutions[row, : survey.clock], row, part)
    words = f"stage {passage.stage.index}, segment {passage.segment.index}"
    with located(passage.segment.leg._replace(words=words)):
        for watch in watches:
            rows = survey.rows(row, watch.now.mode, part, survey.aim.automaton.model.horizon)
            bounds = check_bounds(
                rows, states, watch.present if "entry" in passage.moments else watch.flowing, passage.ranges
            )
    return bounds
