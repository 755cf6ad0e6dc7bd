"""Where each event of a stage may happen, and the proofs that it cannot happen anywhere else.

Within a step, time is measured by τ, which runs from 0 to 1.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import count, product
from typing import NamedTuple

import numpy as np

from clrt_cert.model.logic import FROM, ON, Fact, both, masks_of, narrowed
from clrt_cert.model.schedule import Instant
from clrt_cert.numerics.exact import TIME
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Stop

from .clocks import values_after
from .events import Event, EventMonitor
from .heuristics import TRANSITIONS
from .patches import Patch, StageStep, resetting
from .proofs import Proof
from .records import Exit, Stage

TAUS = {"entry": (0.0, 0.0), "during": (0.0, 1.0), "last": (1.0, 1.0)}  # the span of τ of each moment
SHORTEST_SPAN = 1e-12  # of τ, below which rounding decides
ERROR_ROOM = 1.002  # twice the room that `Patch.on` leaves, so that the window holds what its rows allow
QUICK_NODES = 6  # of a refutation that only saves steps


class _Span(NamedTuple):
    first: float
    last: float


class _Window(NamedTuple):
    """An event may happen for τ from `first` to `last`. Those ends are known to within `uncertainty`."""

    first: float
    last: float
    uncertainty: float


def find_exits(stage: Stage, budget: Budget) -> tuple[int, Stop | None]:
    """Give the stage its exits. Return the number of steps whose exits are all known, and why that is not all."""
    searched = 0

    def search() -> None:
        nonlocal searched
        for stage_step in stage.stage_steps:
            for monitor, moment in product(stage.monitors, stage.moments(stage_step)):
                whole = Patch(stage_step, monitor, TAUS[moment])
                for event in monitor.events[moment]:
                    if narrowed(event.fact, whole.rows.masks) is not None:
                        stage.exits += _exits(stage, whole, moment, event)
            searched += 1

    stop = budget.enforced(search)
    return searched, stop if searched < len(stage.stage_steps) else None


def cut_after(stage: Stage, steps: int) -> None:
    """Leave the stage so many steps, with an open exit at their end. Its pace must not be "due"."""
    kept = set(stage.stage_steps[:steps])
    del stage.stage_steps[steps:]
    stage.exits[:] = [one for one in stage.exits if isinstance(one.patch, Patch) and one.patch.stage_step in kept]
    stage.meetings = []
    stage.proofs = {place: proof for place, proof in stage.proofs.items() if place[0] in kept}
    stage.relaxations = {(step, name): table for (step, name), table in stage.relaxations.items() if step in kept}
    stage.ranges = {step: found for step, found in stage.ranges.items() if step in kept}
    for monitor in stage.monitors:
        onward = Event("onward", monitor.flowing, monitor.guards.stays, monitor.now, monitor.guards.restless)
        stage.exits.append(new_exit(stage, Patch(stage.stage_steps[-1], monitor, TAUS["last"]), "last", onward))


def new_exit(stage: Stage, patch: Patch, moment: str, event: Event, refutation: Proof | None = None) -> Exit:
    """Return an exit of the stage, with the time and the states that are known exactly after its event."""
    found = Exit(patch, event, moment, stage.exits, known_time(stage, patch, event), refutation=refutation)
    if patch.monitor.automaton.has_clocks and not refutation:
        time = patch.monitor.instant.exact if event.is_timed else TIME
        found.values = values_after(patch.monitor.guards, event.reset, stage.scope.clocks, time)
    return found


def known_time(stage: Stage, patch: Patch, event: Event | None = None) -> Instant | None:
    """Return the time of all runs in the patch, or of all that have the event there, if they have one."""
    own_time = time_of(patch)
    is_at_instant = stage.scope.is_punctual and own_time == stage.stage_steps[-1].step.t1
    if is_at_instant or (event and event.is_timed):
        return patch.monitor.instant
    return Instant.of(own_time) if patch.is_instant and stage.pace == "none" else None


def is_deserted(stage_step: StageStep, monitors: list[EventMonitor]) -> bool:
    """Tell whether no run lasts to the end of that step."""
    ends = (Patch(stage_step, monitor, TAUS["last"]) for monitor in monitors)
    return all(end.rows.refutation(end.monitor.flowing, nodes=QUICK_NODES) for end in ends)


def time_of(patch: Patch) -> Fraction:
    """Return the time at which the patch begins, in its stage's own time."""
    return patch.stage_step.time_at(patch.taus[0])


def _exits(stage: Stage, whole: Patch, moment: str, event: Event) -> Iterator[Exit]:
    if whole.is_instant:
        parts = [(whole, whole.rows.refutation(event.fact))]
    elif proof := whole.rows.refutation(event.fact, nodes=TRANSITIONS.nodes_over_step):
        parts = [(whole, proof)]
    else:
        parts = _divided_in_time(whole, event.fact)
    for patch, refutation in parts:
        found = new_exit(stage, patch, moment, event, refutation)
        if refutation or event.after is None:
            yield found
        else:
            yield from _cases(found, patch, count())


def _cases(found: Exit, patch: Patch, divisions: Iterator[int]) -> Iterator[Exit]:
    """Yield an exit for each side of each kink of the reset, until `divisions` has counted too many."""
    event = found.event
    kinks = resetting(patch.monitor.guards, event.reset, ()).smooth.kinds
    if len(patch.sides) == len(kinks) or next(divisions) >= TRANSITIONS.max_reset_cases:
        yield found
        return
    fact = both(event.fact, (len(patch.rows.masks), FROM))  # a case's last row says that its side is the greater
    for side in (0, 1):
        case = replace(patch, sides=(*patch.sides, side), reset=event.reset)
        own = replace(
            found, patch=case, event=replace(event, fact=fact), links=[], refutation=case.rows.refutation(fact)
        )
        if own.refutation:
            yield own
        else:
            yield from _cases(own, case, divisions)


def _divided_in_time(whole: Patch, fact: Fact) -> list[tuple[Patch, Proof | None]]:
    """Return the window in which the fact may hold and what is before and after it, each with any refutation."""
    window = _window(whole, fact)
    if window is None:
        quarters = [replace(whole, taus=(index / 4, (index + 1) / 4)) for index in range(4)]
        return [(patch, patch.rows.refutation(fact)) for patch in quarters]
    retreats = [window.uncertainty * factor for factor in TRANSITIONS.window_retreats]
    before = _first_refuted(whole, fact, [(0.0, window.first - retreat) for retreat in retreats])
    after = _first_refuted(whole, fact, [(window.last + retreat, 1.0) for retreat in retreats])
    if not before and not after:
        return [(whole, whole.rows.refutation(fact))]
    first = max((patch.taus[1] for patch, _ in before), default=0.0)
    last = min((patch.taus[0] for patch, _ in after), default=1.0)
    middle = replace(whole, taus=(first, last))
    return [*before, (middle, middle.rows.refutation(fact)), *after]


def _first_refuted(whole: Patch, fact: Fact, spans: list[tuple[float, float]]) -> list[tuple[Patch, Proof | None]]:
    """Return the first of those spans on which the fact is refuted, with the proof; or nothing."""
    for patch in (replace(whole, taus=(first, last)) for first, last in spans if first < last):
        if proof := patch.rows.refutation(fact):
            return [(patch, proof)]
    return []


def _window(whole: Patch, fact: Fact) -> _Window | None:
    """Estimate when the fact may hold, from the signs of the rows on ever finer grids of instants."""
    if (found := _possible_parts(whole, fact, _Span(0.0, 1.0))) is None:
        return None
    early, late = found
    for _ in range(TRANSITIONS.window_zooms):
        precision = max(TRANSITIONS.window_precision * (late.last - early.first), SHORTEST_SPAN)
        if early.last - early.first <= precision or (early.first == 0 and late.last == 1):
            break
        within_early = _possible_parts(whole, fact, early)
        within_late = _possible_parts(whole, fact, late)
        if within_early is None or within_late is None:
            break
        early, _ = within_early
        _, late = within_late
    return _Window(float(early.first), float(late.last), float(early.last - early.first) + SHORTEST_SPAN)


def _possible_parts(whole: Patch, fact: Fact, span: _Span) -> tuple[_Span, _Span] | None:
    """Return the first and the last part of a grid on that span in which the fact may hold."""
    series = whole.series
    taus = np.linspace(span.first, span.last, TRANSITIONS.window_grid + 1)
    powers = taus[:, None] ** np.arange(series.error.shape[1])
    middle, radius = whole.stage_step.basis.range(powers @ series.coefficients)
    radius = radius + ERROR_ROOM * series.error @ powers.T + whole.rounding(series)[:, None]
    at_instants = masks_of(middle - radius, middle + radius)  # [row, instant]
    before = at_instants[:, :-1]
    after = at_instants[:, 1:]
    on_parts = (before | after | np.where(before != after, ON, 0)) & np.array(whole.rows.masks)[:, None]
    parts = [index for index, masks in enumerate(on_parts.T.tolist()) if narrowed(fact, tuple(masks)) is not None]
    if not parts:
        return None
    return _Span(taus[parts[0]], taus[parts[0] + 1]), _Span(taus[parts[-1]], taus[parts[-1] + 1])
