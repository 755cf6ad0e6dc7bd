"""Steps in sequence, until the span ends or something stops them."""

from collections.abc import Callable, Iterator
from functools import partial

from clrt_cert.model.model import Span
from clrt_cert.runtime.activity import Task
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .prices import advanced
from .step import Step
from .stepper import Stepper

MAX_SEGMENTS = 200_000


class March:
    """Iterating gives the steps. Afterwards `stop` says why they ended early, if they did."""

    def __init__(
        self, stepper: Stepper, budget: Budget, horizon: Span, before: int = 0, owed: Callable[[], float] = float
    ) -> None:
        """`before` steps of the tube have been taken already. `owed` gives the price of those that are kept."""
        self.owed = owed
        self.stepper, self.budget, self.horizon, self.before = stepper, budget, horizon, before
        self.stop: Stop | None = None

    def __iter__(self) -> Iterator[Step]:
        for _ in range(self.before, MAX_SEGMENTS):
            step = self.budget.afforded(partial(advanced, self.stepper), owed=self.owed())
            if isinstance(step, Stop):
                self.stop = step
                return
            if self.budget.progress or self.budget.watcher:
                self._report(step)
            yield step
            if step.t1 == self.stepper.span[1]:
                return
        self.stop = Stop(Cause.SEGMENTS)

    def _report(self, step: Step) -> None:
        time, length, radius = float(step.t1), float(step.t1 - step.t0), float(step.end.error.hull.max())
        if self.budget.progress:
            self.budget.progress(time, length, radius)
        (begin, end), degree = self.horizon, int(self.stepper.basis.order.max())
        done = float((step.t1 - begin) / (end - begin))
        self.budget.tell(Task.STEPS, done, degree=degree, time=time, step=length, radius=radius)
