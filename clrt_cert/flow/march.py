"""Takes the steps of one stepper in sequence, within the time limit, and reports their progress."""

from collections.abc import Callable, Iterator
from functools import partial

from clrt_cert.model.model import Span
from clrt_cert.runtime.activity import Task
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .prices import advanced
from .step import Step
from .stepper import Stepper

MAX_SEGMENTS = 200_000  # the checker's limit


class March:
    """Iterating gives the steps up to the end of the stepper's span. Afterwards `stop` says why they ended early.

    `before` steps of the tube have been taken already, and `owed` gives the price in seconds of those that are kept.
    If the stepper's time is a rescaled one, `clock` is the state that holds the model's.
    """

    def __init__(
        self,
        stepper: Stepper,
        budget: Budget,
        horizon: Span,
        before: int = 0,
        owed: Callable[[], float] = float,
        clock: int | None = None,
    ) -> None:
        self.stop: Stop | None = None
        self._stepper = stepper
        self._budget = budget
        self._horizon = horizon
        self._before = before
        self._owed = owed
        self._clock = clock

    def __iter__(self) -> Iterator[Step]:
        for _ in range(self._before, MAX_SEGMENTS):
            step = self._budget.afforded(partial(advanced, self._stepper), owed=self._owed())
            if isinstance(step, Stop):
                self.stop = step
                return
            if self._budget.progress or self._budget.watcher:
                self._report(step)
            yield step
            if step.t1 == self._stepper.span[1]:
                return
        self.stop = Stop(Cause.SEGMENTS)

    def _report(self, step: Step) -> None:
        time = float(step.t1 if self._clock is None else step.end.centre[self._clock, 0])
        length = float(step.t1 - step.t0)
        radius = float(step.end.error.hull[: self._clock].max())
        if self._budget.progress:
            self._budget.progress(time, length, radius)
        begin, end = map(float, self._horizon)
        done = min(max((time - begin) / (end - begin or 1), 0.0), 1.0)
        degree = int(self._stepper.basis.order.max())
        self._budget.tell(Task.STEPS, done, degree=degree, time=time, step=length, radius=radius)
