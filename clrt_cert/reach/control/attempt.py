"""An attempt at a flowpipe: the steps of a `March`, with the restarts that its controller calls for."""

from __future__ import annotations

from abc import ABC, abstractmethod
from copy import copy
from fractions import Fraction
from typing import Generic, NamedTuple, TypeVar

from clrt_cert.certificate.flowpipe import Flowpipe
from clrt_cert.flow.march import March
from clrt_cert.flow.step import Step
from clrt_cert.flow.stepper import StepOptions, Stepper
from clrt_cert.reach.initial import StartNotEnclosed
from clrt_cert.runtime.budget import PATIENCE, Budget
from clrt_cert.runtime.stops import Cause, Stop

from .problem import Admission, FlowProblem


class Restart(NamedTuple):
    """Keep that many steps, and go on with those options."""

    kept: int
    options: StepOptions


class Controller(ABC):
    """It makes the steppers of an attempt, and judges their errors."""

    @abstractmethod
    def stepper(self, flowpipe: Flowpipe, options: StepOptions) -> Stepper:
        """Makes a stepper that goes on from the end of the flowpipe. It raises Unstartable if there is none."""

    def restarted(self, attempt: Attempt[Controller], restart: Restart) -> tuple[Flowpipe, Stepper]:
        """The steps that a restart keeps, and the stepper that goes on from them."""
        kept = attempt.flowpipe.first(restart.kept)
        return kept, self.stepper(kept, restart.options)

    def begin(self, stepper: Stepper) -> None:  # noqa: B027 - most controllers need no notice
        """A new stepper takes over."""

    def recorded(self, stepper: Stepper, step: Step) -> Step:
        """Sees each step before the stop condition does, and gives it as it is to be kept."""
        return step

    @abstractmethod
    def after_step(self, stepper: Stepper, step: Step, flowpipe: Flowpipe) -> Restart | Stop | None:
        """Judges the step that has just joined the flowpipe. None lets the stepper go on."""

    def at_end(self, stepper: Stepper, stop: Stop | None, flowpipe: Flowpipe) -> Restart | None:
        """Judges the whole flowpipe, once the stepper has reached its end or has stopped."""
        return None


Control = TypeVar("Control", bound=Controller, covariant=True)


class Attempt(Generic[Control]):
    """After `run`, the flowpipe holds the steps, and `stop` says why they ended early, if they did.

    `owed` is the price in seconds of an earlier attempt that may yet be the one that is checked.
    """

    def __init__(
        self, problem: FlowProblem, controller: Control, options: StepOptions, budget: Budget, owed: float = 0.0
    ) -> None:
        self.problem = problem
        self.controller = controller
        self.budget = budget
        self.flowpipe = problem.new_flowpipe(budget)
        self.stepper = controller.stepper(self.flowpipe, options)
        self.stop: Stop | None = None
        self._owed = owed
        self._number = budget.activity.attempt  # as the user sees it, counting each restart that goes back
        self._furthest: Attempt[Control] | None = None  # as it was before such a restart

    @property
    def reached(self) -> Fraction:
        """The time at which its steps end."""
        return self.flowpipe[-1].t1 if len(self.flowpipe) else self.problem.span[0]

    def run(self, restart: Restart | None = None) -> None:
        """Takes steps until none are wanted or possible, after that restart if one is given."""
        outcome = restart or self._marched()
        while isinstance(outcome, Restart):
            try:
                self._restart(outcome)
            except StartNotEnclosed:
                outcome = Stop(Cause.GROWTH) if self.reached < self.problem.span[1] else None
            else:
                outcome = self._marched()
        self.stop = outcome
        furthest = self._furthest
        if outcome and outcome.from_outside and furthest and furthest.reached > self.reached:
            self.flowpipe = furthest.flowpipe
            self.stepper = furthest.stepper
            self.stop = outcome if self.reached < self.problem.span[1] else None

    def _restart(self, restart: Restart) -> None:
        flowpipe, stepper = self.controller.restarted(self, restart)
        if len(flowpipe) < len(self.flowpipe) - 1:
            self._number += 1
            if self._furthest is None or self.reached >= self._furthest.reached:
                self._furthest = copy(self)
                self._owed = max(self._owed, self.flowpipe.owed())
        self.flowpipe = flowpipe
        self.stepper = stepper

    def _marched(self) -> Restart | Stop | None:
        return self.budget.enforced(self._march, 2 * PATIENCE)

    def _march(self) -> Restart | Stop | None:
        """Takes the steps of one stepper."""
        problem = self.problem
        controller = self.controller
        stepper = self.stepper
        flowpipe = self.flowpipe
        controller.begin(stepper)
        stop = None
        while stop is None and problem.until.heads_on(stepper):
            march = March(
                stepper,
                self.budget.about(attempt=self._number),
                problem.scenario.model.horizon,
                before=problem.steps_before + len(flowpipe),
                owed=lambda: max(flowpipe.owed(), self._owed),
                clock=problem.clock,
            )
            for taken in march:
                step = controller.recorded(stepper, taken)
                admission = problem.until.admits(step)
                if admission is Admission.REFUSED:
                    return None
                flowpipe.append(step)
                if flowpipe.stop or admission is Admission.LAST or len(flowpipe) == problem.most_steps:
                    return flowpipe.stop
                if outcome := controller.after_step(stepper, step, flowpipe):
                    return outcome
            stop = march.stop
        return controller.at_end(stepper, stop, flowpipe) or stop
