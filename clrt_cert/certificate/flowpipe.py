"""A flowpipe is the steps that carry one set along, in order. Error control may cut it back and go on from there."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from functools import partial
from itertools import groupby

from clrt_cert.flow.prices import PRICE_PER_STATE
from clrt_cert.flow.step import Step
from clrt_cert.runtime.activity import Task
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .encoding import share
from .properties import Claim, Prover, Undecided
from .records import Segment
from .segments import WitnessBuilder, numbers_in

HELD_NUMBERS = 10_000_000  # in the steps that wait for their witnesses
FEWER = 16  # the factor by which the steps are cut down each time that their witnesses are abandoned
NOTICEABLE = 0.3  # seconds of waiting steps, from which the time limit must allow for their witnesses
GREATEST_RISE = 5  # the factor by which a step's witnesses may raise its price
ANY_MARGIN = 1e-300


class Flowpipe(ABC):
    """What error control needs of a flowpipe. A step that has its witnesses is a `Segment`."""

    stop: Stop | None = None  # if steps were dropped, for want of room in the certificate or of time

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def __getitem__(self, index: int) -> Segment | Step: ...

    @abstractmethod
    def __iter__(self) -> Iterator[Segment | Step]: ...

    @abstractmethod
    def append(self, step: Step) -> None:
        """Adds the next step."""

    @abstractmethod
    def first(self, count: int) -> Flowpipe:
        """Makes a new flowpipe of only so many steps."""

    @abstractmethod
    def owed(self) -> float:
        """The seconds that writing and checking its steps may take."""

    @property
    @abstractmethod
    def undecided(self) -> dict[str, Undecided]:
        """The properties that its steps do not prove."""

    def expect(self, margins: dict[str, float]) -> None:  # noqa: B027 - it is only a hint
        """Tells it that some solutions have about these margins, so that no witness need show more."""

    def witness(self) -> None:  # noqa: B027 - the steps of a stage get theirs with the whole graph
        """Finds the witnesses of its steps now. That may drop some steps, and set `stop`."""


class StageFlowpipe(Flowpipe):
    """The flowpipe of a stage. It keeps its steps whole, as its exits are found on them.

    Its `undecided` only guide error control. The graph's own proofs come later, and may also draw on invariants.
    """

    def __init__(self, claims: Sequence[Claim], budget: Budget) -> None:
        self.steps: list[Step] = []
        self._claims = claims
        self._budget = budget
        self._owed = 0.0
        self._examined = 0  # the steps on which the claims have been tried
        self._undecided: dict[str, Undecided] = {}

    def __len__(self) -> int:
        return len(self.steps)

    def __getitem__(self, index: int) -> Step:
        return self.steps[index]

    def __iter__(self) -> Iterator[Step]:
        return iter(self.steps)

    def append(self, step: Step) -> None:
        self.steps.append(step)
        self._owed += step.price * (1 + PRICE_PER_STATE * len(step.end.centre))

    def first(self, count: int) -> StageFlowpipe:
        flowpipe = StageFlowpipe(self._claims, self._budget)
        for step in self.steps[:count]:
            flowpipe.append(step)
        flowpipe._examined = min(count, self._examined)
        flowpipe._undecided = _within(self._undecided, flowpipe)
        return flowpipe

    def owed(self) -> float:
        return self._owed

    @property
    def undecided(self) -> dict[str, Undecided]:
        if self._claims and self._examined < len(self):
            self._budget.afforded(self._examine)
            self._examined = len(self)
        return self._undecided

    def _examine(self) -> None:
        for steps in _alike(self.steps[self._examined :]):
            for claim in (claim for claim in self._claims if claim.name not in self._undecided):
                prover = Prover(claim, steps[0].start.basis, steps[0].flow.orders.centre, self._budget.rounding_margin)
                if undecided := prover.prove(steps, ANY_MARGIN).undecided:
                    self._undecided[claim.name] = undecided


class WitnessedFlowpipe(Flowpipe):
    """The flowpipe of a piece of a plain ODE, whose steps become segments.

    Steps may be taken back, so their witnesses wait until they are asked for, or until memory or time runs short.
    """

    def __init__(self, builder: WitnessBuilder, budget: Budget) -> None:
        self._builder = builder
        self._budget = budget
        self._segments: list[Segment] = []
        self._filled = [0.0]  # the share of the certificate that the first so many segments take
        self._waiting: list[Step] = []
        self._price_of_segments = 0.0
        self._price_of_waiting = 0.0

    def __len__(self) -> int:
        return len(self._segments) + len(self._waiting)

    def __getitem__(self, index: int) -> Segment | Step:
        index = range(len(self))[index]
        return self._segments[index] if index < len(self._segments) else self._waiting[index - len(self._segments)]

    def __iter__(self) -> Iterator[Segment | Step]:
        return iter([*self._segments, *self._waiting])

    def append(self, step: Step) -> None:
        self._waiting.append(step)
        self._price_of_waiting += step.price
        at_worst = self._price_of_segments + GREATEST_RISE * self._price_of_waiting
        is_pressed = self._price_of_waiting > NOTICEABLE and self._budget.spent(at_worst)
        if is_pressed or self._builder.is_slow or len(self._waiting) * numbers_in(step) > HELD_NUMBERS:
            self._witness(self._budget.quiet())

    def first(self, count: int) -> WitnessedFlowpipe:
        flowpipe = WitnessedFlowpipe(copy(self._builder), self._budget)
        flowpipe._segments = self._segments[:count]
        flowpipe._filled = self._filled[: count + 1]
        flowpipe._waiting = self._waiting[: count - len(flowpipe._segments)]
        flowpipe._price_of_segments = sum(segment.price for segment in flowpipe._segments)
        flowpipe._price_of_waiting = sum(step.price for step in flowpipe._waiting)
        flowpipe._builder.undecided = _within(self._builder.undecided, flowpipe)
        return flowpipe

    def owed(self) -> float:
        return self._price_of_segments + self._price_of_waiting

    @property
    def undecided(self) -> dict[str, Undecided]:
        self.witness()
        return self._builder.undecided

    @property
    def segments(self) -> tuple[Segment, ...]:
        """All its steps with their witnesses. If not all fit the certificate, it ends with the last that does."""
        self.witness()
        return tuple(self._segments)

    def expect(self, margins: dict[str, float]) -> None:
        self._builder.expect(margins)

    def witness(self) -> None:
        self._witness(self._budget)

    def _witness(self, told: Budget) -> None:
        """If time runs out over their witnesses, only the first of the waiting steps are kept."""
        steps = self._waiting if self.stop is None else []
        while steps:
            before = len(self._segments)
            stop = self._budget.enforced(partial(self._add_segments, steps, told))
            if stop is None:
                break
            self.stop = stop
            del self._filled[len(self._segments) + 1 :]
            steps = steps[: len(steps) // FEWER] if len(self._segments) == before else []
        self._waiting = []
        self._price_of_waiting = 0.0

    def _add_segments(self, steps: list[Step], told: Budget) -> None:
        before = len(self._segments)
        told.tell(Task.WITNESSES, 0.0)
        for alike in _alike(steps):
            for segment in self._builder.segments(alike):
                filled = self._filled[-1] + share(segment)
                if filled > self._budget.room:
                    self.stop = Stop(Cause.SIZE)
                    return
                self._filled.append(filled)
                self._segments.append(segment)
                self._price_of_segments += segment.price
                told.tell(Task.WITNESSES, (len(self._segments) - before) / len(steps))


def _alike(steps: list[Step]) -> Iterator[list[Step]]:
    """Runs of steps with one form, which can be worked on together."""
    for _, run in groupby(steps, lambda step: (step.start.shape, step.flow.orders, not step.flow.stiff)):
        yield list(run)


def _within(undecided: dict[str, Undecided], flowpipe: Flowpipe) -> dict[str, Undecided]:
    """Those that fail on a step of that flowpipe."""
    return {name: place for name, place in undecided.items() if len(flowpipe) and place.since < flowpipe[-1].t1}
