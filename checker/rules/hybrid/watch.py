"""The rule 'watch': no event is missed. On every part of every segment each is refuted, or its runs are followed."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from itertools import product
from typing import NamedTuple

from ...arithmetic.interval import Array
from ...errors import Place, Rejected, located, require
from .claims import check_bounds
from .constraints import AT_LEAST_0, ConstraintFunctions, Sign, all_of, read_proof
from .events import Event, EventMonitor, Goal
from .landing import check_discrete_state, check_landing
from .patches import Patch, PatchSource
from .returns import Departure, check_return, clock_of
from .stages import MOMENTS, EventName, Exit, Part, Stage, StageStep

KEPT_PATCHES = 8


class Ending(NamedTuple):
    """These runs may go no further: for want of an open jump, at the limit on jumps, or at the last instant.

    Or runs whose clock goes no further, as they return.
    """

    cause: str  # "blocked", "limit", "finish", "return"; or "loop", for tracks that may jump to and fro without end
    mode: str
    bounds: Array | None = None  # at the finish, [state, low or high]
    departure: Departure | None = None  # of a return


def require_exits_in_place(step: StageStep, monitors: list[EventMonitor]) -> None:
    """No rule would read an exit for an event that is not watched there."""
    unread = set(step.exits)
    for monitor, moment in product(monitors, step.moments):
        unread -= {(moment, monitor.now.mode, event.name) for event in monitor.events[moment]}
    if unread:
        raise step.segment.rejection("format", f"no event has the exit {min(map(repr, unread)):.100}")


def check_watch(patches: PatchSource, row: int, monitor: EventMonitor) -> Iterator[Ending]:
    """Every event of one segment and mode has exits that hold. This yields the ways in which runs may end there."""
    step = patches.stage_steps[row]
    mode = monitor.now.mode
    rows_on = lru_cache(KEPT_PATCHES)(partial(patches.rows, row, mode, window=patches.goal.automaton.model.horizon))
    for moment in step.moments:
        refuted_throughout = [Exit(Part(MOMENTS[moment]), [], {})]
        for event in monitor.events[moment]:
            for exit_ in step.exits.get((moment, mode, event.name), refuted_throughout):
                part = exit_.part
                try:
                    rows, case = in_case(patches, row, mode, part, rows_on(part._replace(sides=())), event)
                    time = step.stage.instant.time if event.is_timed else patches.time(row, part)
                    patch = Patch(rows, len(monitor.guards.nodes), time, partial(patches.image, row, mode, part))
                    yield from check_exit(patches.goal, step.stage, mode, patch, case, exit_, step.met_in(part))
                except Rejected as error:
                    if error.segment is not None:  # the relaxations of all the chunk's segments are checked at once
                        raise
                    error.message = f"{described(event.name)} in mode {mode!r:.40}: {error.message}"
                    raise step.segment.blamed_for(error) from None


def in_case(
    patches: PatchSource, row: int, mode: str, part: Part, rows: ConstraintFunctions, event: Event
) -> tuple[ConstraintFunctions, Event]:
    """The result has a function and a constraint more for each kink of the reset that the part gives a side."""
    if not part.sides:
        return rows, event
    sides = [Sign(len(rows.signs) + kink, AT_LEAST_0) for kink in range(len(part.sides))]
    return patches.with_sides(rows, row, mode, part, event.reset), replace(
        event, constraint=all_of(event.constraint, *sides)
    )


def described(name: EventName) -> str:
    """The result is the event in words, for a message."""
    words = {
        "tick": "the next instant",
        "end": "the end of a run",
        "onward": "flowing on",
        "stray": "a jump beyond a frozen range",
    }
    return f"jump {name + 1}" if isinstance(name, int) else words[name]


def check_exit(
    goal: Goal, stage: Stage, mode: str, patch: Patch, event: Event, exit_: Exit, met: frozenset[str]
) -> Iterator[Ending]:
    """The runs of an exit return, or land in stages, or end as it says; or else its event is refuted."""
    record = exit_.record
    if exit_.returns:
        require_met(goal, met)
        patch_at_restart, event_at_restart = check_return(goal, stage, patch, event)
        check_links(goal, patch_at_restart, event_at_restart, exit_, met, ignored=frozenset())
        yield Ending("return", mode, departure=Departure(stage.index, clock_of(patch, event)))
    elif exit_.links:
        inherited = stage.ignores if event.name == "onward" else frozenset()
        is_forward = all(link.target.index > stage.index for link in exit_.links)
        require(
            is_forward or isinstance(event.name, int),
            "watch",
            "only a jump or a return may lead back to an earlier stage",
        )
        if not is_forward:  # the runs may go round for ever
            require_met(goal, met)
        check_links(goal, patch, event, exit_, met, inherited)
    elif "ends" in record and goal.stops_once_met:
        require_met(goal, met)
    elif "bounds" in record or "ends" in record:
        require(event.after is None and event.name != "stray", "watch", "its runs go on")
        require(("bounds" in record) == (event.name == "tick"), "format", "'bounds' go with the last instant")
        require_met(goal, met)
        yield ending(patch, event, mode, exit_)
    else:
        is_refuted = patch.rows.refute(event.constraint, read_proof(record.get("proof")))
        require(is_refuted, "watch", "it may happen, but has no exit")


def require_met(goal: Goal, met: frozenset[str]) -> None:
    """Where a run may go no further, it has met every `eventually` property that is claimed."""
    for claim in goal.claims:
        if claim.is_eventual:
            with located(Place(property=claim.name)):
                require(claim.name in met, "eventually", f"a run may end before it meets {claim.name!r:.40}")


def check_links(
    goal: Goal, patch: Patch, event: Event, exit_: Exit, met: frozenset[str], ignored: frozenset[EventName]
) -> None:
    """Each stage holds all these runs, and each event that is still to be watched is watched by one of them."""
    if event.after is None:
        raise Rejected("watch", "no run goes on from it")
    if goal.is_counterexample:
        require(len(exit_.links) == 1, "counterexample", "its runs must go on in one stage")
    else:
        by_all = frozenset.intersection(*(link.target.ignores for link in exit_.links))
        require(by_all <= ignored, "watch", "an event is ignored by all the stages that follow")
    for link in exit_.links:
        try:
            check_discrete_state(link.target, event.after, met)
            check_landing(patch, event, link)
        except Rejected as error:
            error.message = f"into stage {link.target.index}: {error.message}"
            raise


def ending(patch: Patch, event: Event, mode: str, exit_: Exit) -> Ending:
    """The result is how the runs of an exit end. At the last instant, this confirms their final bounds."""
    if event.name != "tick":
        return Ending("blocked" if event.name == "end" else "limit", mode)
    states = patch.image(event.reset, None).enclosure[:-1]
    return Ending("finish", mode, check_bounds(patch.rows, states, event.constraint, exit_.record))
