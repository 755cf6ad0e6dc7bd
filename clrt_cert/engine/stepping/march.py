"""Steps in sequence, until the span ends or something stops them."""

from collections.abc import Iterator

from .activity import Task
from .budget import Budget
from .step import Step
from .stepper import Stepper
from .stops import Cause, Stop

MAX_SEGMENTS = 200_000
BEYOND_TELLING = 1e9  # an excess from which a probe learns nothing more


class March:
    """Iterating gives the rigorous steps. Afterwards `stop` says why they ended early, if they did."""

    def __init__(self, stepper: Stepper, budget: Budget) -> None:
        self.stepper, self.budget = stepper, budget
        self.stop: Stop | None = None

    def __iter__(self) -> Iterator[Step]:
        stepper = self.stepper
        for _ in range(MAX_SEGMENTS):
            rigorous = stepper.rigorous
            step = self.budget.spent() or stepper.advance()
            if isinstance(step, Stop):
                self.stop = step
                return
            if rigorous:
                yield step
            if self.budget.progress or self.budget.watcher:
                self._report(step)
            if step.t1 == stepper.span[1] or (not stepper.rigorous and stepper.excess > BEYOND_TELLING):
                return
        self.stop = Stop(Cause.SEGMENTS)

    def _report(self, step: Step) -> None:
        time, length, radius = float(step.t1), float(step.t1 - step.t0), float(step.end.error.hull.max())
        if self.budget.progress:
            self.budget.progress(time, length, radius)
        (begin, end), degree = self.stepper.span, int(self.stepper.basis.order.max())
        done = float((step.t1 - begin) / (end - begin))
        self.budget.tell(Task.STEPS, done, degree=degree, time=time, step=length, radius=radius)
