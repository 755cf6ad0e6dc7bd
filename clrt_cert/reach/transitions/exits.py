"""Where each event of a stage may happen, and the proofs that it cannot anywhere else."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np

from clrt_cert.model.schedule import Instant
from clrt_cert.numerics.exact import TIME
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Stop

from .automaton import Event, EventMonitor
from .clocks import values_after
from .logic import FROM, ON, Fact, both, masks_of, narrowed
from .patches import Patch, StageStep, resetting
from .proofs import Proof
from .records import Exit, Stage

TAUS = {"entry": (0.0, 0.0), "during": (0.0, 1.0), "last": (1.0, 1.0)}
GRID, ZOOMS, FINE = 16, 10, 0.02  # of the search for a window, whose ends are found to that part of its length
SHORTEST = 1e-12
RETREATS = (1, 10, 300, 1e5)  # from a window's end, in units of its uncertainty
MOST_CASES = 256


def find_exits(stage: Stage, budget: Budget) -> tuple[int, Stop | None]:
    """Returns the number of steps whose exits are all known, and why that is not all of them."""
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


def cut_after(stage: Stage, count: int) -> None:
    """Leaves it so many steps, after which its runs are not followed. Its pace must not be 'due'."""
    kept = set(stage.stage_steps[:count])
    del stage.stage_steps[count:]
    stage.exits[:] = [one for one in stage.exits if isinstance(one.patch, Patch) and one.patch.stage_step in kept]
    stage.meetings = []
    stage.proofs = {key: proof for key, proof in stage.proofs.items() if key[0] in kept}
    stage.relaxations = {key: table for key, table in stage.relaxations.items() if key[0] in kept}
    stage.ranges = {stage_step: found for stage_step, found in stage.ranges.items() if stage_step in kept}
    for monitor in stage.monitors:
        onward = Event("onward", monitor.flowing, monitor.guards.stays, monitor.now, monitor.guards.restless)
        stage.exits.append(Exit(Patch(stage.stage_steps[-1], monitor, TAUS["last"]), onward, "last", stage.exits))


def _exits(stage: Stage, whole: Patch, moment: str, event: Event) -> Iterator[Exit]:
    proof = whole.rows.refutation(event.fact, nodes=8 if moment == "during" else 30)
    for patch, refutation in [(whole, proof)] if proof or whole.is_instant else _spans(whole, event.fact):
        found = Exit(patch, event, moment, stage.exits, known_time(stage, patch, event), refutation=refutation)
        if patch.monitor.automaton.has_clocks and not refutation:
            when = patch.monitor.instant.exact if event.is_timed else TIME
            found.values = values_after(patch.monitor.guards, event.reset, stage.scope.clocks, when)
        yield from [found] if refutation or event.after is None else _cases(found, patch, [MOST_CASES])


def known_time(stage: Stage, patch: Patch, event: Event | None = None) -> Instant | None:
    own = time_of(patch)
    if (event and event.is_timed) or (stage.scope.is_punctual and own == stage.stage_steps[-1].step.t1):
        return patch.monitor.instant
    return Instant.of(own) if patch.is_instant and stage.pace == "none" else None


def _cases(found: Exit, patch: Patch, room: list[int]) -> Iterator[Exit]:
    """One for each side of each kink of the reset. Once the room is used up, those that are left stay undivided."""
    event = found.event
    if len(patch.sides) == len(resetting(patch.monitor.guards, event.reset, ()).smooth.kinds) or room[0] <= 0:
        yield found
        return
    room[0] -= 1
    for side in (0, 1):
        case = replace(patch, sides=(*patch.sides, side), reset=event.reset)
        fact = both(event.fact, (len(patch.rows.masks), FROM))
        own = replace(
            found, patch=case, event=replace(event, fact=fact), links=[], refutation=case.rows.refutation(fact)
        )
        yield from [own] if own.refutation else _cases(own, case, room)


def _spans(whole: Patch, fact: Fact) -> list[tuple[Patch, Proof | None]]:
    """The window in which the fact may hold, and what is before and after it."""
    ends = _window(whole, fact)
    if ends is None:
        quarters = [replace(whole, taus=(k / 4, (k + 1) / 4)) for k in range(4)]
        return [(patch, patch.rows.refutation(fact)) for patch in quarters]
    first, last, doubt = ends
    before = _clear(whole, fact, [(0.0, first - doubt * factor) for factor in RETREATS])
    after = _clear(whole, fact, [(last + doubt * factor, 1.0) for factor in RETREATS])
    if not before and not after:
        return [(whole, whole.rows.refutation(fact))]
    window = replace(whole, taus=(before[0][0].taus[1] if before else 0.0, after[0][0].taus[0] if after else 1.0))
    return [*before, (window, window.rows.refutation(fact)), *after]


def _clear(whole: Patch, fact: Fact, spans: list[tuple[float, float]]) -> list[tuple[Patch, Proof | None]]:
    """The first of those on which the fact is refuted, if there is one."""
    for patch in (replace(whole, taus=taus) for taus in spans if taus[0] < taus[1]):
        if proof := patch.rows.refutation(fact):
            return [(patch, proof)]
    return []


def _window(whole: Patch, fact: Fact) -> tuple[float, float, float] | None:
    """Its ends and how uncertain they are, as the rows at single instants suggest."""
    series, basis = whole.series, whole.stage_step.basis
    rounding = whole.rounding(series)[:, None]

    def possible(low: float, high: float) -> tuple[float, float, float, float] | None:
        """The first and the last part of that span in which it may hold."""
        taus = np.linspace(low, high, GRID + 1)
        powers = taus[:, None] ** np.arange(series.error.shape[1])
        mid, rad = basis.range(powers @ series.coefficients)
        rad = rad + 1.002 * series.error @ powers.T + rounding
        masks = masks_of(mid - rad, mid + rad)
        masks = (masks[:, :-1] | masks[:, 1:] | ON * (masks[:, :-1] != masks[:, 1:])) & np.array(whole.rows.masks)[
            :, None
        ]
        parts = [k for k, column in enumerate(masks.T.tolist()) if narrowed(fact, tuple(column)) is not None]
        return (taus[parts[0]], taus[parts[0] + 1], taus[parts[-1]], taus[parts[-1] + 1]) if parts else None

    if (found := possible(0.0, 1.0)) is None:
        return None
    early, late = found[:2], found[2:]
    for _ in range(ZOOMS):
        if early[1] - early[0] <= max(FINE * (late[1] - early[0]), SHORTEST) or (early[0], late[1]) == (0, 1):
            break
        first, last = possible(*early), possible(*late)
        if first is None or last is None:
            break
        early, late = first[:2], last[2:]
    return float(early[0]), float(late[1]), float(early[1] - early[0]) + SHORTEST


def is_deserted(stage_step: StageStep, monitors: list[EventMonitor]) -> bool:
    """Whether no run lasts to the end of that step."""
    return all(
        Patch(stage_step, monitor, TAUS["last"]).rows.refutation(monitor.flowing, nodes=6) for monitor in monitors
    )


def time_of(patch: Patch) -> Fraction:
    """When it begins, in its stage's own time."""
    return patch.stage_step.time_at(patch.taus[0])
