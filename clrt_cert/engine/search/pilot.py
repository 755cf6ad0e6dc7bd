"""One job: steps along a trail, with the turns that the helm calls for."""

from dataclasses import replace
from fractions import Fraction
from functools import partial

from ..stepping.budget import PATIENCE, Budget
from ..stepping.march import March
from ..stepping.recast import recast
from ..stepping.sets import StateSet
from ..stepping.stepper import Course, Plan, Stepper
from ..stepping.stops import Cause, Stop
from ..stepping.ways import stepper_for
from ..stiff.ways import MOST_FRAMED
from ..trail import Trail
from .helm import Helm, Turn
from .initial import Unstartable
from .jobs import Job
from .problem import Problem

LOOK_EVERY = 64  # steps, for stiffness


class TurnsStiff(Exception):
    """The job is better done by stiff steps."""


class Pilot:
    """After `fly`, the trail holds the steps, and `stop` says why they ended before the horizon."""

    def __init__(self, problem: Problem, job: Job, plan: Plan, budget: Budget) -> None:
        self.problem, self.job, self.budget = problem, job, budget
        self.helm, self.trail = Helm(problem, job, budget), problem.trail(job.claims, budget)
        self.until = job.brief.meeting or problem.model.horizon[1]
        self.stop: Stop | None = None
        self.tries = 1
        self.stepper = self._stepper(self.trail, plan)

    @property
    def reached(self) -> Fraction:
        return self.trail[-1].t1 if len(self.trail) else self.job.time

    def fly(self, turn: Turn | None = None, steps: int | None = None) -> None:
        """From that turn, or from the job's start, and for at most so many steps."""
        march = partial(self.budget.enforced, partial(self._march, steps), 2 * PATIENCE)
        outcome = turn or march()
        while isinstance(outcome, Turn):
            try:
                self._take(outcome)
            except Unstartable:
                outcome = Stop(Cause.GROWTH) if self.reached < self.until else None
            else:
                outcome = march()
        is_early = self.reached < self.problem.model.horizon[1]
        self.stop = outcome or (Stop(Cause.MEETING) if is_early and self.reached == self.until else None)

    def _take(self, turn: Turn) -> None:
        """A merged set cannot be recast again at once, so its first step stays."""
        kept = max(turn.kept, bool(self.job.start and self.job.start.is_recast))
        trail, like = self.trail.first(kept), self.trail[min(kept, len(self.trail) - 1)]
        if kept and trail[-1].t1 == self.until:
            raise Unstartable
        stepper = self._stepper(trail, replace(turn.plan, first=min(float(like.t1 - like.t0), turn.plan.longest)))
        stepper.widest = self.stepper.widest
        self.tries += kept < len(self.trail) - 1
        self.trail, self.stepper = trail, stepper

    def _march(self, steps: int | None) -> Turn | Stop | None:
        stepper, helm, trail = self.stepper, self.helm, self.trail
        is_steered = stepper.follows_axes and steps is None
        if is_steered:
            helm.begin(stepper)
        budget = self.budget.about(attempt=self.tries)
        march = March(stepper, budget, self.problem.model.horizon, self.job.before + len(trail), trail.owed)
        for step in march:
            trail.append(step)
            if trail.stop:
                return trail.stop
            if len(trail) == steps:
                return None
            if len(trail) % LOOK_EVERY == 0 and self._may_turn_stiff and self.problem.stiffness.shows_in(step):
                raise TurnsStiff
            if is_steered and (outcome := helm.after_step(stepper, step, trail)):
                return outcome
        return (is_steered and helm.at_end(stepper, march.stop, trail)) or march.stop

    @property
    def _may_turn_stiff(self) -> bool:
        """Stiff steps do not recast a set, and need a frame to carry generators."""
        if (start := self.job.start) is None:
            return True
        can_be_carried = not start.shape.generators or len(start.centre) <= MOST_FRAMED
        return start.cell == self.job.cell and can_be_carried and not self.job.brief.meeting

    def _stepper(self, trail: Trail, plan: Plan) -> Stepper:
        time, last = (trail[-1].t1, trail[-1].end) if len(trail) else (self.job.time, self.job.start)
        start = (
            self._suited(last, time, plan)
            if last
            else self.problem.first_set(self.job.cell, plan.kept_shape, self.budget.care)
        )
        if start is None:
            raise Unstartable
        course = Course(start, self.problem.field, (time, self.until), self.problem.duration)
        return stepper_for(course, plan, self.problem.settings, self.budget.care)

    def _suited(self, states: StateSet, time: Fraction, plan: Plan) -> StateSet | None:
        """The same solutions on the job's cell and in the plan's monomials."""
        target = self.helm.shaper.target(plan, self.job.cell)
        if states.is_recast or (states.cell, states.shape) == (target.cell, target.whole_shape):
            return states
        return recast(states, target, self.helm.outlook.gauge(float(time)), self.budget.care)
