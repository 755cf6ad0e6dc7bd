"""This keeps what the moves of some cells establish, and applies the rule 'events': no event goes unclaimed."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...arithmetic.interval import Array, Interval
from ...errors import Rejected
from ...format.certificate import Record
from ...problem.starts import enclosed
from ..hybrid.constraints import Signs
from ..hybrid.watch import Ending
from .enclosures import Enclosure
from .system import System
from .tracks import PASS, Clock, Event, Node, Track
from .watching import Claims, Confirmer, Watch


class Segment(NamedTuple):
    """A segment holds runs from one cell in one mode: during a step, or at the moment at which they land."""

    piece: int
    mode: str
    bounds: Array  # [state or last the time, low or high]
    signs: Signs  # of the rows
    clock: Clock  # at the start of the step
    length: float


Holder = Callable[[], Node]
Observer = Callable[
    [dict[int, Segment], Enclosure], None
]  # by their indices in a batch; rows of states, time and guards


@dataclass
class Ledger:
    """All moves on some cells share a ledger."""

    system: System
    claims: Claims
    observer: Observer | None = None
    segments: list[Segment] = field(default_factory=list)
    endings: list[Ending] = field(default_factory=list)
    taken: dict[tuple[int, int], Record] = field(default_factory=dict)  # a counterexample's jumps, by their places
    ready: list[Track] = field(default_factory=list)  # these have a node, and have not made their next move

    def __post_init__(self) -> None:
        self.confirmer = Confirmer(self.system)
        times = enclosed([instant.time for instant in self.system.instants])
        self.instants = list(map(Clock, times.low.tolist(), times.high.tolist()))

    def has_runs(self, node: Node) -> bool:
        """This tells whether the node may have runs that must be followed. Those after any `until` need not."""
        until = self.system.goal.until
        return node.signs is not None and not (until is not None and node.clock.earliest > until)

    def hold(
        self, tracks: list[Track], watch: Watch, enclosure: Enclosure, bounds: Interval, held: list["Held"]
    ) -> None:
        """The enclosures become segments, on which each `always` must hold."""
        ends = np.stack([bounds.low, bounds.high], 2)
        added = {}
        for index, (track, (signs, times, length)) in enumerate(zip(tracks, held, strict=True)):
            if signs is not None:
                if not np.isfinite(ends[index]).all():
                    raise Rejected("bounds", "the set is not finite").within(track.place)
                self.claims.check_always(watch, index, track, signs, times, len(self.segments))
                self.claims.note_conditions(watch, index, track, signs, times)
                ends[index, -1] = times
                added[index] = Segment(
                    track.piece, track.node.discrete.mode, ends[index], signs, track.node.clock, length
                )
                self.segments.append(added[index])
        if self.observer:
            self.observer(added, watch.with_rows(enclosure))

    def end(self, track: Track, ending: Ending) -> None:
        """Runs of that track may go no further."""
        self.claims.check_met(track, max(0, len(self.segments) - 1))
        for timeline in self.claims.timelines if ending.cause != "finish" else ():
            timeline.note_ending(track.piece, track.node.clock.earliest)
        self.endings.append(ending)

    def timed_events(self, node: Node) -> list[Event]:
        """The result has what a run of the node may do if it is at its instant."""
        _, mode, phase, pending, _ = node.discrete
        jumps = self.system.model.jumps
        due = list(pending) or [index for index in self.system.instants[phase].due if jumps[index].leaves(mode)]
        return [*due, PASS] if all(jumps[index].is_optional for index in due) else [*due]

    def is_timed(self, event: Event) -> bool:
        """This tells whether the event belongs to an instant, and not to a guard."""
        return event == PASS or self.system.model.jumps[int(event)].when is None

    def closes_loop(self, node: Node) -> bool:
        """This tells whether the node's event takes its runs back to where they have just been, which is followed."""
        event, mode, _, pending, _ = node.discrete
        if self.is_timed(event) or pending or not self.has_runs(node):
            return False
        jump = self.system.model.jumps[int(event)]
        return jump.is_optional and not jump.reset and (jump.target or mode) in node.entered

    def offer(self, track: Track, events: dict[Event, Signs], at_guards: Holder, at_instant: Holder) -> None:
        """Those events may happen in the track's present move, to runs with those signs. A track must begin with each.

        The holders give the nodes for the runs that take a jump with a guard, and for those that have a timed event.
        Any of the timed events is open to each of those runs, so a counterexample need follow only one.
        """
        children = track.children.get(track.done, [])
        claimed_events = {event for event, _ in children}
        if self.system.goal.is_counterexample and any(map(self.is_timed, claimed_events & events.keys())):
            events = {event: events[event] for event in events if event in claimed_events or not self.is_timed(event)}
        for event in events.keys() | claimed_events:
            is_timed = self.is_timed(event)
            node = replace(at_instant() if is_timed else at_guards(), signs=events.get(event)).changed(status=event)
            if is_timed:
                node = replace(node, clock=self.instants[node.discrete.phase]).changed(is_due=True)
            claimants = [child for claimed, child in children if claimed == event]
            if not claimants and self.closes_loop(node):
                self.end(track, Ending("loop", node.discrete.mode))
                if self.system.model.max_jumps is not None:
                    self.end(track, Ending("limit", node.discrete.mode))
            elif not claimants and self.has_runs(node):
                name = "passing an instant" if event == PASS else f"jump {int(event) + 1}"
                raise Rejected("events", f"no track follows the runs after {name}").within(track.place)
            for child in claimants:
                child.node = node
                self.ready.append(child)


class Held(NamedTuple):
    """The runs in an enclosure have these signs, unless there is none; and these times, in a step of this length."""

    signs: Signs | None
    times: Clock
    length: float = 0.0
