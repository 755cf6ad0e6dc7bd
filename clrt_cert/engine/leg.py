"""The engine's unit of work: a set, a field and a span go in, and typed segments and an end set come out."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import groupby, islice

from ..settings import Settings
from .stepping.activity import Task
from .stepping.budget import Budget
from .stepping.march import March
from .stepping.sets import StateSet
from .stepping.step import Step
from .stepping.stepper import Course, Plan
from .stepping.stops import Cause, Stop
from .stepping.ways import stepper_for
from .witnesses.bloat import Ask
from .witnesses.encoding import share
from .witnesses.ends import end_of
from .witnesses.properties import Claim, Doubt
from .witnesses.records import Leg, Segment
from .witnesses.segments import Witnesser, numbers_in

HELD_NUMBERS = 10_000_000


class Attempt:
    """One try at a leg. It may be thrown away, so its witnesses wait until they are asked for or memory runs short."""

    def __init__(
        self,
        course: Course,
        plan: Plan,
        settings: Settings,
        budget: Budget,
        claims: Sequence[Claim] = (),
        ask: Ask | None = None,
        probing: bool = False,
    ) -> None:
        self.stepper = stepper_for(course, plan, settings, budget.care, probing)
        self.march = March(self.stepper, budget)
        self.last: Step | None = None  # the last step that is kept
        self._witnesser = Witnesser(self.stepper, claims, ask)
        self._eager = ask is not None  # a solver is slow, so the time limit must see its work
        self._marching = False
        self._waiting: list[Step] = []
        self._segments: list[Segment] = []
        self._last_written: Step | None = None
        self._room = budget.room  # negative once a segment did not fit

    def run(self, steps: int | None = None) -> "Attempt":
        """March to the end of the span, or for that many steps."""
        self._marching = True
        for step in islice(self.march, steps):
            self._waiting.append(step)
            self.last = step
            if self._eager or len(self._waiting) * numbers_in(step) > HELD_NUMBERS:
                self.witness()
            if self._room < 0:
                break
        self._marching = False
        return self

    @property
    def stop(self) -> Stop | None:
        return self.march.stop

    @property
    def reached(self) -> Fraction:
        return self.last.t1 if self.last else self.stepper.span[0]

    @property
    def doubts(self) -> dict[str, Doubt]:
        """The claims that the steps so far do not prove."""
        self.witness()
        return self._witnesser.doubts

    def witness(self) -> list[Segment]:
        """Turn the waiting steps into segments. If not all of them fit, the leg stops at the last that does."""
        before = len(self._segments)
        told = self.march.budget.quiet() if self._marching else self.march.budget  # the march has the bar until it ends
        for _, group in groupby(self._waiting, lambda step: step.flow.orders):
            steps = list(group)
            told.tell(Task.WITNESSES, (len(self._segments) - before) / len(self._waiting))
            for step, segment in zip(steps, self._witnesser.segments(steps), strict=True):
                self._room -= share(segment)
                if self._room >= 0:
                    self._segments.append(segment)
                    self._last_written = step
                    told.tell(Task.WITNESSES, (len(self._segments) - before) / len(self._waiting))
        self._waiting, self.last = [], self._last_written
        if self._room < 0:
            self.march.stop = Stop(Cause.SIZE)
        return self._segments

    def leg(self) -> Leg | None:
        """None if not even one step was certified."""
        segments = self.witness()
        return leg_of(segments, self.last.end, self.stepper.care) if self.last else None


def leg_of(segments: Sequence[Segment], last: StateSet, care: float) -> Leg:
    end = end_of(last, care)
    return Leg(tuple(segments), end, sum(map(share, segments)) + share(end))
