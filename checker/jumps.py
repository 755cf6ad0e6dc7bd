"""The rule 'watch': no event is missed. On every part of every segment each is refuted, or its runs are followed."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from itertools import product
from typing import NamedTuple

from .claims import check_bounds
from .errors import Place, Rejected, located, require
from .events import Aim, Event, Watch
from .facts import AT_LEAST_0, Rows, Sign, all_of, read_proof
from .interval import Array
from .landing import check_landing, check_situation
from .patches import Patch, Survey
from .returns import Departure, check_return, clock_of
from .stages import MOMENTS, EventName, Exit, Part, Passage, Stage

KEPT_PATCHES = 8


class Ending(NamedTuple):
    """Runs that may go no further: for want of an open jump, at the limit on jumps, or at the last instant.

    Or runs whose clock goes no further, as they return.
    """

    cause: str  # "blocked", "limit", "finish" or "return"
    mode: str
    bounds: Array | None = None  # at the finish, [state, low or high]
    departure: Departure | None = None  # of a return


def require_exits_in_place(passage: Passage, watches: list[Watch]) -> None:
    """No rule would read an exit for an event that is not watched there."""
    unread = set(passage.exits)
    for watch, moment in product(watches, passage.moments):
        unread -= {(moment, watch.now.mode, event.name) for event in watch.events[moment]}
    if unread:
        raise passage.segment.rejection("format", f"no event has the exit {min(map(repr, unread)):.100}")


def check_watch(survey: Survey, row: int, watch: Watch) -> Iterator[Ending]:
    passage = survey.passages[row]
    mode = watch.now.mode
    rows_on = lru_cache(KEPT_PATCHES)(partial(survey.rows, row, mode, window=survey.aim.automaton.model.horizon))
    for moment in passage.moments:
        refuted_throughout = [Exit(Part(MOMENTS[moment]), [], {})]
        for event in watch.events[moment]:
            for way_out in passage.exits.get((moment, mode, event.name), refuted_throughout):
                part = way_out.part
                try:
                    rows, case = in_case(survey, row, mode, part, rows_on(part._replace(sides=())), event)
                    time = passage.stage.instant.time if event.is_timed else survey.time(row, part)
                    patch = Patch(rows, len(watch.guards.nodes), time, partial(survey.image, row, mode, part))
                    yield from check_exit(survey.aim, passage.stage, mode, patch, case, way_out, passage.met_in(part))
                except Rejected as error:
                    if error.segment is not None:  # the stand-ins of all the survey's segments are checked at once
                        raise
                    error.message = f"{described(event.name)} in mode {mode!r:.40}: {error.message}"
                    raise passage.segment.blamed_for(error) from None


def in_case(survey: Survey, row: int, mode: str, part: Part, rows: Rows, event: Event) -> tuple[Rows, Event]:
    """With a row and a fact for each kink of the reset that the part gives a side."""
    if not part.sides:
        return rows, event
    sides = [Sign(len(rows.signs) + kink, AT_LEAST_0) for kink in range(len(part.sides))]
    return survey.with_sides(rows, row, mode, part, event.reset), replace(event, facts=all_of(event.facts, *sides))


def described(name: EventName) -> str:
    words = {
        "tick": "the next instant",
        "end": "the end of a run",
        "onward": "flowing on",
        "stray": "a jump beyond a frozen range",
    }
    return f"jump {name + 1}" if isinstance(name, int) else words[name]


def check_exit(
    aim: Aim, stage: Stage, mode: str, patch: Patch, event: Event, way_out: Exit, met: frozenset[str]
) -> Iterator[Ending]:
    record = way_out.record
    if way_out.returns:
        require_met(aim, met)
        patch_at_restart, event_at_restart = check_return(aim, stage, patch, event)
        check_links(aim, patch_at_restart, event_at_restart, way_out, met, ignored=frozenset())
        yield Ending("return", mode, departure=Departure(stage.index, clock_of(patch, event)))
    elif way_out.links:
        inherited = stage.ignores if event.name == "onward" else frozenset()
        is_forward = all(link.target.index > stage.index for link in way_out.links)
        require(
            is_forward or isinstance(event.name, int),
            "watch",
            "only a jump or a return may lead back to an earlier stage",
        )
        if not is_forward:  # the runs may go round for ever
            require_met(aim, met)
        check_links(aim, patch, event, way_out, met, inherited)
    elif "ends" in record and aim.stops_once_met:
        require_met(aim, met)
    elif "bounds" in record or "ends" in record:
        require(event.after is None and event.name != "stray", "watch", "its runs go on")
        require(("bounds" in record) == (event.name == "tick"), "format", "'bounds' go with the last instant")
        require_met(aim, met)
        yield ending(patch, event, mode, way_out)
    else:
        is_refuted = patch.rows.refute(event.facts, read_proof(record.get("proof")))
        require(is_refuted, "watch", "it may happen, but has no exit")


def require_met(aim: Aim, met: frozenset[str]) -> None:
    """Where a run may go no further."""
    for claim in aim.claims:
        if claim.is_eventual:
            with located(Place(property=claim.name)):
                require(claim.name in met, "eventually", f"a run may end before it meets {claim.name!r:.40}")


def check_links(
    aim: Aim, patch: Patch, event: Event, way_out: Exit, met: frozenset[str], ignored: frozenset[EventName]
) -> None:
    """Each stage holds all these runs, and each event that is still to be watched is watched by one of them."""
    if event.after is None:
        raise Rejected("watch", "no run goes on from it")
    if aim.is_counterexample:
        require(len(way_out.links) == 1, "counterexample", "its runs must go on in one stage")
    else:
        by_all = frozenset.intersection(*(link.target.ignores for link in way_out.links))
        require(by_all <= ignored, "watch", "an event is ignored by all the stages that follow")
    for link in way_out.links:
        try:
            check_situation(link.target, event.after, met)
            check_landing(patch, event, link)
        except Rejected as error:
            error.message = f"into stage {link.target.index}: {error.message}"
            raise


def ending(patch: Patch, event: Event, mode: str, way_out: Exit) -> Ending:
    if event.name != "tick":
        return Ending("blocked" if event.name == "end" else "limit", mode)
    states = patch.image(event.reset, None).enclosure[:-1]
    return Ending("finish", mode, check_bounds(patch.rows, states, event.facts, way_out.record))
