"""One job: steps along a trail, with the turns that the helm calls for."""

from dataclasses import replace
from fractions import Fraction
from functools import partial

from clrt_cert.certificate.flowpipe import Flowpipe
from clrt_cert.flow.march import March
from clrt_cert.flow.recast import recast
from clrt_cert.flow.sets import ReachSet
from clrt_cert.flow.stepper import InitialValueProblem, StepOptions, Stepper
from clrt_cert.flow.stiff.ways import MOST_FRAMED
from clrt_cert.flow.taylor.ways import stepper_for
from clrt_cert.reach.control.controller import ErrorController, Restart
from clrt_cert.runtime.budget import PATIENCE, Budget
from clrt_cert.runtime.stops import Cause, Stop

from .initial import Unstartable
from .jobs import Job
from .problem import Problem

LOOK_EVERY = 64  # steps, for stiffness


class TurnsStiff(Exception):
    """The job is better done by stiff steps."""


class Pilot:
    """After `fly`, the trail holds the steps, and `stop` says why they ended before the horizon."""

    def __init__(self, problem: Problem, job: Job, plan: StepOptions, budget: Budget) -> None:
        self.problem, self.job, self.budget = problem, job, budget
        self.helm, self.flowpipe = ErrorController(problem, job, budget), problem.flowpipe(job.claims, budget)
        self.until = job.brief.meeting or problem.model.horizon[1]
        self.stop: Stop | None = None
        self.tries = 1
        self.stepper = self._stepper(self.flowpipe, plan)

    @property
    def reached(self) -> Fraction:
        return self.flowpipe[-1].t1 if len(self.flowpipe) else self.job.time

    def fly(self, turn: Restart | None = None, steps: int | None = None) -> None:
        """From that turn, or from the job's start, and for at most so many steps."""
        march = partial(self.budget.enforced, partial(self._march, steps), 2 * PATIENCE)
        outcome = turn or march()
        while isinstance(outcome, Restart):
            try:
                self._take(outcome)
            except Unstartable:
                outcome = Stop(Cause.GROWTH) if self.reached < self.until else None
            else:
                outcome = march()
        is_early = self.reached < self.problem.model.horizon[1]
        self.stop = outcome or (Stop(Cause.MEETING) if is_early and self.reached == self.until else None)

    def _take(self, turn: Restart) -> None:
        """A merged set cannot be recast again at once, so its first step stays."""
        kept = max(turn.kept, bool(self.job.start and self.job.start.is_recast))
        flowpipe, like = self.flowpipe.first(kept), self.flowpipe[min(kept, len(self.flowpipe) - 1)]
        if kept and flowpipe[-1].t1 == self.until:
            raise Unstartable
        stepper = self._stepper(flowpipe, replace(turn.plan, first=min(float(like.t1 - like.t0), turn.plan.longest)))
        stepper.widest = self.stepper.widest
        self.tries += kept < len(self.flowpipe) - 1
        self.flowpipe, self.stepper = flowpipe, stepper

    def _march(self, steps: int | None) -> Restart | Stop | None:
        stepper, helm, flowpipe = self.stepper, self.helm, self.flowpipe
        is_steered = stepper.follows_axes and steps is None
        if is_steered:
            helm.begin(stepper)
        budget = self.budget.about(attempt=self.tries)
        march = March(stepper, budget, self.problem.model.horizon, self.job.before + len(flowpipe), flowpipe.owed)
        for step in march:
            flowpipe.append(step)
            if flowpipe.stop:
                return flowpipe.stop
            if len(flowpipe) == steps:
                return None
            if len(flowpipe) % LOOK_EVERY == 0 and self._may_turn_stiff and self.problem.stiffness.shows_in(step):
                raise TurnsStiff
            if is_steered and (outcome := helm.after_step(stepper, step, flowpipe)):
                return outcome
        return (is_steered and helm.at_end(stepper, march.stop, flowpipe)) or march.stop

    @property
    def _may_turn_stiff(self) -> bool:
        """Stiff steps do not recast a set, and need a frame to carry generators."""
        if (start := self.job.start) is None:
            return True
        can_be_carried = not start.shape.generators or len(start.centre) <= MOST_FRAMED
        return start.cell == self.job.cell and can_be_carried and not self.job.brief.meeting

    def _stepper(self, flowpipe: Flowpipe, plan: StepOptions) -> Stepper:
        time, last = (flowpipe[-1].t1, flowpipe[-1].end) if len(flowpipe) else (self.job.time, self.job.start)
        start = (
            self._suited(last, time, plan)
            if last
            else self.problem.first_set(self.job.cell, plan.kept_shape, self.budget.rounding_margin)
        )
        if start is None:
            raise Unstartable
        course = InitialValueProblem(start, self.problem.field, (time, self.until), self.problem.duration)
        return stepper_for(course, plan, self.problem.settings, self.budget.rounding_margin)

    def _suited(self, states: ReachSet, time: Fraction, plan: StepOptions) -> ReachSet | None:
        """The same solutions on the job's cell and in the plan's monomials."""
        target = self.helm.shaper.target(plan, self.job.cell)
        if states.is_recast or (states.cell, states.shape) == (target.cell, target.whole_shape):
            return states
        return recast(states, target, self.helm.outlook.gauge(float(time)), self.budget.rounding_margin)
