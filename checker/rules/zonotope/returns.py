"""The rule 'return' for zonotopes: at the restart each run is in a box, and from a box it gets into one again.

Nothing depends on t, and the periodic jumps come on from `span` as they do from the restart. So the rest of a run is
also a run from a box at the restart, and by induction the tracks hold it for all time.
"""

from dataclasses import replace
from typing import NamedTuple

from ...arithmetic.interval import Interval
from ...errors import Rejected, require
from ...format.certificate import Record
from ...problem.expression import decimal
from ...problem.model import Span
from ...problem.starts import Region
from ..hybrid.automaton import Instant
from ..hybrid.events import Goal
from ..hybrid.modes import constant_states
from ..hybrid.returns import Departure, periodic_jumps
from ..hybrid.watch import Ending
from .moves import Origin
from .replay import Replay


class Box(NamedTuple):
    """A box has a span for each state, in one mode. A run that is in that mode is always within the `known` ones."""

    mode: str
    spans: list[Span]
    known: set[int]

    @property
    def region(self) -> Region:
        """This has an axis for each span that is no point."""
        halves = {row: (high - low) / 2 for row, (low, high) in enumerate(self.spans) if low < high}
        axes = [[half if row == own else 0 for own, half in halves.items()] for row in range(len(self.spans))]
        return Region(Interval.of([(low + high) / 2 for low, high in self.spans]), Interval.of(axes), ())

    def holds(self, ending: Ending) -> bool:
        """This tells whether the runs that finish so are in the box."""
        bounds = [] if ending.bounds is None else ending.bounds.tolist()
        inside = {row for row, span in enumerate(self.spans) if all(map(span.holds, bounds[row]))}
        return ending.mode == self.mode and len(inside | self.known) == len(self.spans)


def read_boxes(goal: Goal, data: Record) -> list[Box]:
    """The result has the box of each entry of `returns`. A state that nothing changes stays in its initial range."""
    model = goal.automaton.model
    require("returns" in data and model.max_jumps is None, "return", "it needs 'returns', and no 'max_jumps'")
    constant = constant_states(model)
    boxes = []
    for record in data["returns"]:
        require(record["mode"] in model.modes, "format", "a box names no mode")
        require(sorted(record["box"]) == sorted(model.states), "format", "a box needs a range for each state")
        spans = [Span(*map(decimal, record["box"][name])) for name in model.states]
        require(all(low <= high for low, high in spans), "format", "a range of a box is reversed")
        known = {row for row, initial in constant.items() if all(map(spans[row].holds, initial))}
        boxes.append(Box(record["mode"], spans, known))
    return boxes


def laps(whole: Replay, boxes: list[Box], data: Record) -> list[Replay]:
    """The result has the replay up to the restart, and one from each box to `span`. Both end before any jump is due."""
    goal = whole.goal
    assert goal.restart is not None
    restart = goal.restart.time
    *instants, last = goal.instants
    require(restart.high < last.time.low, "return", "it takes no time")
    due_last = {index for instant in instants if instant.time == last.time for index in instant.due}
    require(periodic_jumps(goal.automaton.model) <= due_last, "return", "not all periodic jumps are due at 'span'")
    before = [instant for instant in instants if instant.time.high < restart.low]
    between = [instant for instant in instants[len(before) :] if instant.time != last.time]

    found = [whole._replace(goal=replace(goal, instants=[*before, Instant(restart, ())]))]
    always = [claim for claim in goal.claims if not claim.is_eventual]  # the others are met by the restart
    again = replace(goal, instants=[*between, last], claims=always)
    for box, record in zip(boxes, data["returns"], strict=True):
        first = found[-1].first + len(found[-1].records)
        spans = zip(goal.automaton.model.states, box.spans, strict=True)
        origin = Origin(box.region, box.mode, restart, {name: low for name, (low, high) in spans if low == high})
        found.append(Replay(again, origin, record["programs"], {}, record["cells"], first, whole.max_work))
    return found


def returned(replay: Replay, endings: list[Ending], boxes: list[Box]) -> list[Ending]:
    """The runs that finish in that replay are in a box. The result has a return in place of each finish."""
    time = replay.goal.instants[-1].time
    found = []
    for ending in endings:
        if ending.cause != "finish":
            found.append(ending)
        elif any(box.holds(ending) for box in boxes):
            found.append(Ending("return", ending.mode, departure=Departure(0, Span(time.low, time.high))))
        else:
            raise Rejected("return", f"at t = {time.spelling} a run may be outside the boxes")
    return found
