"""A set that is narrow across a guard should cross it in a short step.

This finds how long the steps before that are.
"""

from __future__ import annotations

from typing import NamedTuple

from clrt_cert.model.logic import ABOVE, BELOW, EITHER, Masks

from .heuristics import SEARCH
from .operations import Step
from .signs import ModeLogic


class Passage(NamedTuple):
    """The first run may reach a guard at this part of a step, and the last one at that."""

    first: float
    last: float


class Approach(NamedTuple):
    """The step is taken again with one length, and the next one gets another."""

    now: float
    then: float


def passage(logic: ModeLogic, step: Step, masks: Masks, later: Masks, jump: int) -> Passage | None:
    """Return when the runs pass the edge of the row that opens that jump, if none had at the start of the step."""
    passages = {}
    for row, mask in enumerate(masks):
        if mask in (BELOW, ABOVE) and later[row] == EITHER:
            towards = step.row_ranges[:, row] if mask == BELOW else -step.row_ranges[:, row, ::-1]
            (trailing, leading), (last_trailing, last_leading) = towards.tolist()
            furthest = step.during.ranges[row, 1] if mask == BELOW else -step.during.ranges[row, 0]
            if last_leading > leading and last_trailing > trailing:
                first = (last_leading - furthest - leading) / (last_leading - leading)
                passages[row] = Passage(first, (furthest - last_leading - trailing) / (last_trailing - trailing))
    widened = [mask if row in passages else later[row] for row, mask in enumerate(masks)]
    if jump in logic.during(masks, tuple(widened)).jumps:
        return None
    for row in sorted(passages, key=passages.__getitem__):
        widened[row] = EITHER
        if jump in logic.during(masks, tuple(widened)).jumps:
            return passages[row]
    return None


def approach(found: Passage, length: float, ordinary: float) -> Approach | None:
    """Return better lengths, if a step of that length begins long before the passage or ends long after it."""
    shortest = SEARCH.shortest_approach * ordinary
    first = found.first * length
    last = found.last * length
    spread = last - first
    if first > max(SEARCH.idle_part * spread, shortest):
        now = first - min(SEARCH.idle_part * spread / 2, first / 2)
        return Approach(now, SEARCH.overshoot * (last - now))
    if length > max(2 * SEARCH.overshoot * last, 4 * shortest):
        return Approach(max(SEARCH.overshoot * last, 2 * shortest), ordinary)
    return None
