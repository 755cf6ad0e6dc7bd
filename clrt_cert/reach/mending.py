"""After the checker has rejected a part of our certificate: keep what is valid before it, and go on from there.

The generator claims almost all that the checker can confirm, so the two may disagree where rounding is unusually
large. The part is then computed again with wider margins for rounding. If that does not help, it is given up.
The search knows the checker only as an `Inspector`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

from clrt_cert.certificate.records import Counterexample, Line, Segment
from clrt_cert.reach.falsification.certified_trajectory import certified
from clrt_cert.runtime.activity import Task
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .heuristics import REACH
from .outcome import Form, Outcome
from .piece_tube import PieceTube
from .pieces import PieceFrontier
from .workers import Workers
from .worklist import work_through

if TYPE_CHECKING:
    from .findings import Refutation

Part = TypeVar("Part")


@dataclass(frozen=True)
class Rejection:
    """This says where the checker has found a fault in a graph or in zonotopes. None stands for no single such part."""

    stage: int | None = None
    leg: int | None = None
    segment: int | None = None  # the index within its leg
    claim: str | None = None  # the name of the property whose proof is at fault
    counterexample: str | None = None  # the name of the property whose counterexample is at fault
    piece: int | None = None  # of zonotopes, the index of the cell


class Inspector(Protocol):
    """An inspector gives the checker's opinion of a certificate, or of a part of one."""

    def rejected_segment(self, lines: list[Line], claims: list[str]) -> tuple[Segment, str | None] | None:
        """Return a segment of those plain lines that is rejected, with the property if only its witness is."""

    def accepts(self, name: str, counterexample: Counterexample) -> bool:
        """Tell whether that plain counterexample to the property is accepted."""

    def rejection(self, outcome: Outcome[Any]) -> Rejection | None:
        """Check the whole certificate of that outcome."""

    def parsed(self, outcome: Outcome[Any]) -> dict[str, Any]:
        """Return the parsed certificate of that outcome."""


@dataclass(frozen=True)
class TubeFault(Generic[Part]):
    """The checker rejects that part of a tube. If a property is named, only its proof is at fault."""

    part: Part
    branch: Hashable  # the faults of one branch of the tube share their attempts
    position: Fraction | int  # how far along its branch it lies
    claim: str | None = None


@dataclass(frozen=True)
class CounterexampleFault:
    """The checker rejects the counterexample to the property with that name."""

    name: str


@dataclass
class _RepairHistory:
    attempts: int = 0
    setbacks: int = 0  # the faults in a row that were no further on than `furthest`
    furthest: Fraction | int | None = None

    def next_margin(self, position: Fraction | int) -> float | None:
        """Note a fault at that position. Return the rounding margin to try, or None if it is time to give up."""
        if self.furthest is not None and position <= self.furthest:
            self.setbacks += 1
        else:
            self.setbacks = 0
            self.furthest = position
        margins = REACH.repair_margins
        if self.setbacks >= len(margins) or self.attempts >= REACH.max_repairs:
            return None
        index = min(max(self.setbacks, self.attempts // 2), len(margins) - 1)
        self.attempts += 1
        return margins[index]


class Repair(ABC, Generic[Form, Part]):
    """A repair removes one fault after another. Its abstract methods are what depends on the certificate's form."""

    def __init__(self, inspector: Inspector, workers: Workers, budget: Budget) -> None:
        self.inspector = inspector
        self.workers = workers
        self.budget = budget
        self._histories: dict[Hashable, _RepairHistory] = defaultdict(_RepairHistory)

    def mended(self, outcome: Outcome[Form]) -> Outcome[Form]:
        """Return as much of the outcome as the checker accepts, after any new attempts."""
        while outcome.tube.reached is not None and (fault := self.fault_in(outcome)):
            if isinstance(fault, CounterexampleFault):
                outcome = self._past_counterexample(outcome, fault)
            else:
                outcome = self._past(outcome, fault)
        return outcome

    @abstractmethod
    def fault_in(self, outcome: Outcome[Form]) -> TubeFault[Part] | CounterexampleFault | None:
        """Return a fault that the checker finds, if there is any."""

    @abstractmethod
    def redone_from(self, outcome: Outcome[Form], part: Part, rounding_margin: float) -> Outcome[Form]:
        """Return the outcome with that part and all that follows from it computed again."""

    @abstractmethod
    def cut_before(self, outcome: Outcome[Form], part: Part, stop: Stop) -> Form:
        """Return the tube without that part and all that follows from it."""

    @abstractmethod
    def new_counterexample(self, outcome: Outcome[Form], name: str, budget: Budget) -> Refutation | None:
        """Certify the violation of that property again, with the budget's rounding margin."""

    def _past(self, outcome: Outcome[Form], fault: TubeFault[Part]) -> Outcome[Form]:
        margin = self._histories[fault.branch].next_margin(fault.position)
        if margin is not None and not self.budget.spent():
            return self.redone_from(outcome, fault.part, margin)
        if fault.claim is not None and fault.claim in outcome.proved:
            return outcome.without_verdicts([fault.claim])
        stop = self.budget.spent() or Stop(Cause.REJECTED)
        return outcome.cut_to(self.cut_before(outcome, fault.part, stop), stop)

    def _past_counterexample(self, outcome: Outcome[Form], fault: CounterexampleFault) -> Outcome[Form]:
        while (margin := self._histories[fault].next_margin(0)) is not None:
            if found := self.new_counterexample(outcome, fault.name, replace(self.budget, rounding_margin=margin)):
                return replace(outcome, falsification=outcome.falsification.including({fault.name: found}))
        return outcome.without_verdicts([fault.name])


class PieceRepair(Repair[PieceTube, Segment]):
    """This repairs a plain tube. Its pieces are checked one by one, so that no valid one is checked twice."""

    def __init__(self, inspector: Inspector, workers: Workers, budget: Budget) -> None:
        super().__init__(inspector, workers, budget)
        self._accepted: set[Segment] = set()  # the last segments of the valid pieces and counterexamples

    def fault_in(self, outcome: Outcome[PieceTube]) -> TubeFault[Segment] | CounterexampleFault | None:
        pieces = outcome.tube.cover.pieces
        for index, piece in enumerate(pieces):
            if piece.segments[-1] in self._accepted:
                continue
            self.budget.tell(Task.MENDING, index / len(pieces))
            if rejected := self.inspector.rejected_segment(piece.lines(), sorted(outcome.proved)):
                segment, claim = rejected
                return TubeFault(segment, segment.start.cell, segment.t0, claim)
            self._accepted.add(piece.segments[-1])
        for name, found in outcome.falsification.violated.items():
            assert isinstance(found, Counterexample)
            if found.trajectory.segments[-1] not in self._accepted and not self.inspector.accepts(name, found):
                return CounterexampleFault(name)
            self._accepted.add(found.trajectory.segments[-1])
        return None

    def redone_from(self, outcome: Outcome[PieceTube], part: Segment, rounding_margin: float) -> Outcome[PieceTube]:
        """The new segments begin with a step of half the length, and no other piece is split meanwhile."""
        cover = outcome.tube.cover
        cover, rest = replace(cover, pieces=tuple(replace(piece, is_settled=True) for piece in cover.pieces)).cut(part)
        options = rest.guidance.options
        if options is not None:
            options = replace(
                options,
                first_step=float(part.t1 - part.t0) / 2,
                max_step_norm=options.max_step_norm * REACH.repair_step_factor,
            )
        cover = cover.updated(
            replace(rest, guidance=replace(rest.guidance, options=options, rounding_margin=rounding_margin))
        )
        if rest.merged and not rest.segments:  # the merge itself may be at fault
            cover = cover.unmerged(rest)

        problem = outcome.problem
        frontier = PieceFrontier(problem, self.budget, cover)
        frontier.claims = [name for name in problem.claims if name in outcome.proved]
        frontier.searched = set(frontier.claims)
        work_through(frontier, self.workers, self.budget)
        tube = PieceTube(frontier.cover)
        without_witnesses = outcome.without_verdicts(outcome.violated).unproved  # so they can never count as proved
        return replace(outcome, tube=tube, unproved={**without_witnesses, **tube.unproved(problem)})

    def cut_before(self, outcome: Outcome[PieceTube], part: Segment, stop: Stop) -> PieceTube:
        cover, _ = outcome.tube.cover.cut(part, stop)
        return PieceTube(cover.closed(stop, REACH.repair_margins[0]))

    def new_counterexample(self, outcome: Outcome[PieceTube], name: str, budget: Budget) -> Counterexample | None:
        old = outcome.falsification.violated[name]
        assert isinstance(old, Counterexample)
        is_stiff = any(segment.stiff for segment in old.trajectory.segments)
        return certified(outcome.problem, name, old.start, old.time, old.signal, budget, is_stiff)
