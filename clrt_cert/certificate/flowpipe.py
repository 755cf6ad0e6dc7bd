"""Steps as they are taken, and the segments that they become."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from functools import partial
from itertools import groupby

from clrt_cert.flow.step import Step
from clrt_cert.runtime.activity import Task
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .encoding import share
from .properties import Undecided
from .records import Segment
from .segments import WitnessBuilder, numbers_in

HELD_NUMBERS = 10_000_000
FEWER = 16  # the factor by which the steps are cut down each time that their witnesses are abandoned
NOTICEABLE, UNKNOWN = 0.3, 5  # seconds; and by what factor a step's witnesses may raise its price


class Flowpipe:
    """Steps may be taken back, so their witnesses wait until they are asked for, or memory or time runs short."""

    def __init__(self, builder: WitnessBuilder, budget: Budget) -> None:
        self.stop: Stop | None = None  # if steps were dropped, for want of room in the certificate or of time
        self._builder, self._budget = builder, budget
        self._segments: list[Segment] = []
        self._filled = [0.0]  # the share of the first so many segments
        self._waiting: list[Step] = []
        self._owed = self._unwitnessed = 0.0  # the prices of the segments, and of the waiting steps

    def __len__(self) -> int:
        return len(self._segments) + len(self._waiting)

    def __getitem__(self, index: int) -> Segment | Step:
        index = range(len(self))[index]
        return self._segments[index] if index < len(self._segments) else self._waiting[index - len(self._segments)]

    def __iter__(self) -> Iterator[Segment | Step]:
        return iter([*self._segments, *self._waiting])

    def append(self, step: Step) -> None:
        self._waiting.append(step)
        self._unwitnessed += step.price
        is_pressed = self._unwitnessed > NOTICEABLE and self._budget.spent(self._owed + UNKNOWN * self._unwitnessed)
        if is_pressed or self._builder.is_slow or len(self._waiting) * numbers_in(step) > HELD_NUMBERS:
            self._witness(self._budget.quiet())

    def owed(self) -> float:
        """The price of its steps."""
        return self._owed + self._unwitnessed

    def expect(self, margins: dict[str, float]) -> None:
        """Some solutions have about these margins, so no witness need show more."""
        self._builder.expect(margins)

    def first(self, count: int) -> Flowpipe:
        """A new trail of only so many steps."""
        flowpipe = Flowpipe(copy(self._builder), self._budget)
        flowpipe._segments, flowpipe._filled = self._segments[:count], self._filled[: count + 1]
        flowpipe._waiting = self._waiting[: count - len(flowpipe._segments)]
        flowpipe._owed, flowpipe._unwitnessed = (
            sum(one.price for one in part) for part in (flowpipe._segments, flowpipe._waiting)
        )
        doubts = self._builder.doubts.items()
        flowpipe._builder.doubts = {name: doubt for name, doubt in doubts if count and doubt.since < flowpipe[-1].t1}
        return flowpipe

    @property
    def doubts(self) -> dict[str, Undecided]:
        """The claims that the steps so far do not prove."""
        self._witness(self._budget)
        return self._builder.doubts

    @property
    def segments(self) -> tuple[Segment, ...]:
        """If not all of them fit, the trail ends with the last that does."""
        self._witness(self._budget)
        return tuple(self._segments)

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
        self._unwitnessed = 0.0

    def _add_segments(self, steps: list[Step], told: Budget) -> None:
        before = len(self._segments)
        told.tell(Task.WITNESSES, 0.0)
        for _, alike in groupby(steps, lambda step: (step.start.shape, step.flow.orders, not step.flow.stiff)):
            for segment in self._builder.segments(list(alike)):
                filled = self._filled[-1] + share(segment)
                if filled > self._budget.room:
                    self.stop = Stop(Cause.SIZE)
                    return
                self._filled.append(filled)
                self._segments.append(segment)
                self._owed += segment.price
                told.tell(Task.WITNESSES, (len(self._segments) - before) / len(steps))
