"""Error control for explicit steps: what to change as a Taylor model goes on, and how far to go back for it.

Cheap first options are kept for as long as their error stays within the tolerance. Once it does not, the flowpipe gets
a *goal*. A forecast then tells what each step's error will grow to, and a budget gives each step its share of the
goal. When the budget is overdrawn, the cause is diagnosed, and the step is taken again with the remedy for that: a
higher degree, absorbing the error, more generators, shorter steps, or a split. If none is left, the goal is relaxed.
"""

from __future__ import annotations

from copy import copy, deepcopy
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from clrt_cert.certificate.flowpipe import Flowpipe
from clrt_cert.flow.recast import recast
from clrt_cert.flow.sets import ReachSet
from clrt_cert.flow.step import Step
from clrt_cert.flow.stepper import InitialValueProblem, StepOptions, Stepper
from clrt_cert.flow.stiff.methods import FRAMES_FIRST_UP_TO
from clrt_cert.flow.taylor.factory import stepper_for
from clrt_cert.numerics.norms import spectral_radius
from clrt_cert.reach.initial import StartNotEnclosed
from clrt_cert.runtime.stops import Cause, Stop

from .attempt import Attempt, Controller, Restart
from .diagnosis import Diagnosis, diagnosed
from .error_budget import ErrorBudget, ErrorGoal, steps_within
from .forecast import ErrorForecast
from .heuristics import ABSORPTION, DEGREES, FIRST, GOALS, SPENDING, STIFF, TRENDS
from .kinks import KinkLosses
from .maintenance import Maintenance
from .problem import FlowProblem
from .shapes import Raise, Shaper, TermSizes
from .truncation import TruncationRemedies


class TurnsStiff(Exception):
    """The problem is better done by stiff steps."""


class ErrorController(Controller):
    """It controls the error of one flowpipe by explicit steps, as the module describes."""

    def __init__(self, problem: FlowProblem, rounding_margin: float) -> None:
        scenario = problem.scenario
        self.problem = problem
        self.settings = scenario.settings
        self.shaper = Shaper(scenario, within=problem.cell if problem.is_stage else ())
        self.remedies = TruncationRemedies(self.shaper, problem)
        self.kinks = KinkLosses(problem.pieces, self.settings.tolerance)
        self.wanted_goal: float | None = None  # one that the inherited error does not meet
        self._rounding_margin = rounding_margin
        self._maintenance = Maintenance(self.shaper)
        self._may_split = problem.guidance.may_split and self.settings.max_pieces > 1
        self._usual_goal = problem.guidance.first_goal or GOALS.of_tolerance * self.settings.tolerance
        self._errors: ErrorBudget | None = None
        self._retries = 0
        self.inherent = problem.guidance.inherent  # the forecast of the errors that came with inputs and kinks
        self._retaken: tuple[Fraction, ...] = ()  # the times of the last steps that were taken again

        known = problem.guidance.goal
        self.goal = ErrorGoal(known) if known else None  # None until the first options have failed
        if scenario.field.smooth and self.settings.method != "clrt":  # only a budget knows what error is inherent
            beside_inputs = min(GOALS.loosest, GOALS.beside_inputs * self.forecast.inherent)
            self.goal = self._goal_of(known or max(self._usual_goal, beside_inputs))

    def copy(self) -> ErrorController:
        """For an attempt that may be given up."""
        other = copy(self)
        other.remedies = copy(self.remedies)
        other.kinks = deepcopy(self.kinks)
        other._maintenance = copy(self._maintenance)
        return other

    @cached_property
    def forecast(self) -> ErrorForecast:
        """It takes a simulation, which most short flowpipes never need."""
        assert callable(self.problem.goal)
        return self.problem.goal()

    @property
    def is_relaxed(self) -> bool:
        """Whether a goal has turned out to be out of reach."""
        return self.goal is not None and self.goal.is_relaxed

    @property
    def goal_for_halves(self) -> float | None:
        """Halves have a new chance of a goal that was out of reach. Their budget allows for what they inherit."""
        if self.goal is None:
            return None
        if self.kinks.calls_for_split():
            return max(self.goal.error, self.kinks.allowed)
        scenario = self.problem.scenario
        may_be_loose = scenario.model.properties or scenario.field.inputs
        return min(self.goal.error, GOALS.loosest if may_be_loose else self._usual_goal)

    def error(self, stepper: Stepper) -> float:
        """The present error, relative to the width of the whole set."""
        if self.goal is None:
            return stepper.excess
        error = stepper.error() + self.forecast.carried_error(stepper.current)
        return float((error / np.maximum(stepper.width(), self.forecast.width(float(stepper.time)))).max())

    def shareable(self, flowpipe: Flowpipe) -> int:
        """Counts the steps whose error is so small that the halves of the set may keep them."""
        goal = min(self.goal.error if self.goal else np.inf, self._usual_goal)
        return steps_within(self.forecast, flowpipe, goal, GOALS.kept_on_restart)

    def stepper(self, flowpipe: Flowpipe, options: StepOptions) -> Stepper:
        problem = self.problem
        if options.depth:  # an error that had to be absorbed is not to be inflated by long steps
            options = replace(options, max_step_norm=min(1.0, options.max_step_norm))
        time = flowpipe[-1].t1 if len(flowpipe) else problem.span[0]
        if problem.first_set and not len(flowpipe):
            start = problem.first_set(options.kept_shape, False)
        else:
            last = flowpipe[-1].end if len(flowpipe) else problem.inherited
            assert last is not None
            start = self._in_monomials_of(options, last, time)
        ivp = InitialValueProblem(start, problem.scenario.field, (time, problem.span[1]), problem.scenario.duration)
        return stepper_for(ivp, options, self.settings, self._rounding_margin)

    def _in_monomials_of(self, options: StepOptions, states: ReachSet, time: Fraction) -> ReachSet:
        target = self.shaper.target(options, self.problem.set_cell)
        if states.is_recast or (states.cell, states.shape) == (target.cell, target.whole_shape):
            return states
        found = recast(states, target, self.forecast.gauge(float(time)), self._rounding_margin)
        if found is None:
            raise StartNotEnclosed
        return found

    def restarted(self, attempt: Attempt[Controller], restart: Restart) -> tuple[Flowpipe, Stepper]:
        """The new stepper begins with the length of the step that it replaces."""
        inherited = self.problem.inherited
        is_merged = bool(inherited and inherited.is_recast)  # it cannot be recast again at once, so one step stays
        count = max(restart.kept, is_merged)
        kept = attempt.flowpipe.first(count)
        if count and kept[-1].t1 == self.problem.span[1]:
            raise StartNotEnclosed
        replaced = attempt.flowpipe[min(count, len(attempt.flowpipe) - 1)]
        first = min(float(replaced.t1 - replaced.t0), restart.options.longest_step)
        stepper = self.stepper(kept, replace(restart.options, first_step=first))
        stepper.widest = attempt.stepper.widest
        return kept, stepper

    def begin(self, stepper: Stepper) -> None:
        if self._controls(stepper):
            self._maintenance.begin(stepper)
            if self.goal:
                self._open_budget(stepper, self.goal)

    def after_step(self, stepper: Stepper, step: Step, flowpipe: Flowpipe) -> Restart | Stop | None:
        stiffness = self.problem.scenario.stiffness
        if len(flowpipe) % STIFF.review_every == 0 and self._may_turn_stiff and stiffness.shows_in(step):
            raise TurnsStiff
        if not self._controls(stepper):
            return None
        errors = self._errors
        if errors is None:
            is_loose = stepper.looseness > self._allowed_at_first(step, len(flowpipe))
            return self._rewound(stepper, flowpipe, self._usual_goal) if is_loose else None
        errors.enter(step)
        self.remedies.learn(errors, stepper, step)
        if step.flow.forcing and (stop := self._after_inherent_error(errors, stepper, step)):
            return stop
        remedy = self._remedy(errors, stepper, step, flowpipe) if errors.fraction_used > 1 else None
        if step.t1 == stepper.span[1] and self._is_last:
            return remedy if isinstance(remedy, Restart) else None
        if remedy:
            return remedy
        if stop := self._divergence(stepper, step):
            return stop
        if step.t1 == stepper.span[1]:
            return None
        change = self._maintenance.after_step(self._errors or errors, stepper, step, self._may_split)
        return Restart(len(flowpipe), change) if isinstance(change, StepOptions) else change

    def at_end(self, stepper: Stepper, stop: Stop | None, flowpipe: Flowpipe) -> Restart | None:
        """Calls for another attempt, if this one stopped or is loose and a better one is to be had."""
        if not self._controls(stepper) or not len(flowpipe) or self._retries >= GOALS.most_retries:
            return None
        if stop and (stop.final or stop.from_outside or self.goal):
            return None
        if not stop and not self._is_last:
            is_small = self.goal or steps_within(self.forecast, [flowpipe[-1]], self._usual_goal, GOALS.handed_on)
            return None if is_small else self._rewound(stepper, flowpipe, self._usual_goal)
        is_costly = self.problem.cell or (self._errors and self._errors.effort > DEGREES.greatest_effort)
        error = self.error(stepper)
        is_loose = error > self._tolerated * (GOALS.retry_costly_above if is_costly else GOALS.retry_above)
        if self.goal is None and (stop or is_loose) and (restart := self._rewound(stepper, flowpipe, self._usual_goal)):
            return restart
        if not is_loose or self.is_relaxed:
            return None
        self._retries += 1
        return self.sharper(stepper, flowpipe, min(GOALS.greatest_gain, 2 * self.error(stepper) / self._usual_goal))

    def sharper(self, stepper: Stepper, flowpipe: Flowpipe, gain: float) -> Restart | None:
        """A restart after which the error should be lower by that factor."""
        some = list(flowpipe)[:: 1 + len(flowpipe) // TRENDS.trend_steps]
        greatest = max(self.forecast.error_of(step.end, float(step.t1)) for step in some)
        error = min(self.goal.error if self.goal else np.inf, greatest) / gain
        if stepper.options.generators:
            error = max(error, min(GOALS.finest_with_inputs, self._usual_goal))
            if self.goal and error > self.goal.error / 2:
                return None
        return self._rewound(stepper, flowpipe, error)

    def _controls(self, stepper: Stepper) -> bool:
        """A ball around a point has no degree to choose, and first steps that are only tried need no control."""
        return stepper.follows_axes and self.problem.most_steps is None

    @property
    def _is_last(self) -> bool:
        """Whether no later stage takes over at the end of the span."""
        return not self.problem.is_stage or self.problem.span[1] >= self.problem.scenario.model.horizon[1]

    @property
    def _may_turn_stiff(self) -> bool:
        """Stiff steps do not recast a set, and need a frame to carry generators."""
        problem = self.problem
        if problem.inherited is None:
            return True
        can_be_carried = not problem.inherited.shape.generators or len(problem.inherited.centre) <= FRAMES_FIRST_UP_TO
        return problem.inherited.cell == problem.set_cell and can_be_carried and not problem.guidance.meeting

    @property
    def _tolerated(self) -> float:
        """The tolerance, or what the margins of the properties have raised it to."""
        if self.goal and (self.problem.claims or self.problem.eventual):
            return max(self.settings.tolerance, self.goal.error / GOALS.of_tolerance)
        return self.settings.tolerance

    def _allowed_at_first(self, step: Step, steps: int) -> float:
        """The error that the first options may have. Once there is a trend, it must not point above the tolerance."""
        scenario = self.problem.scenario
        done = float(step.t1 - scenario.model.horizon[0]) / scenario.duration
        by_trend = max(done, 0.1) ** 1.5 if self.problem.steps_before + steps > TRENDS.trend_steps else 1
        return GOALS.before_the_end * self.settings.tolerance * by_trend

    def _goal_of(self, error: float) -> ErrorGoal:
        """With inputs the length of the steps makes most of the error, so cheap options spend their whole share."""
        if self.problem.scenario.field.inputs:
            return ErrorGoal(error, 1.0, SPENDING.for_time_with_inputs, SPENDING.growth_with_inputs)
        return ErrorGoal(error)

    def _open_budget(self, stepper: Stepper, goal: ErrorGoal) -> None:
        self.goal = goal
        effort = self.shaper.effort(stepper.options)
        stepper.guide = self._errors = ErrorBudget(self.forecast, goal, effort, float(stepper.time), stepper.current)

    def _after_inherent_error(self, errors: ErrorBudget, stepper: Stepper, step: Step) -> Stop | None:
        """No second attempt lowers the error of inputs and kinks, so one that matters puts the goal out of reach."""
        self.inherent += errors.last.inherent
        if self.inherent > GOALS.kept_on_restart * errors.goal.error and not self.is_relaxed:
            self._open_budget(stepper, replace(errors.goal, is_relaxed=True, least_share=1.0))
        self.kinks.enter(self.forecast, step)
        is_at_kink = step.flow.forcing and step.flow.forcing.kink_shares is not None
        return Stop(Cause.WIDE) if self._may_split and is_at_kink and self.kinks.calls_for_split() else None

    def _divergence(self, stepper: Stepper, step: Step) -> Stop | None:
        """A set that can be split stops once its error dwarfs it. One that cannot goes on until that makes it crawl."""
        if self._may_split and stepper.excess > TRENDS.hopeless and self.error(stepper) > TRENDS.hopeless:
            is_too_long = self.settings.step and spectral_radius(step.flow.gradient.speed) > 2
            return Stop(Cause.STEP) if is_too_long else stepper.domain_edge_ahead(step) or Stop(Cause.OUTGROWN)
        is_short = not self.settings.step and step.t1 - step.t0 < TRENDS.stalled * self.forecast.step(float(step.t0))
        if is_short and self.error(stepper) > TRENDS.ruined:
            return stepper.domain_edge_ahead(step) or Stop(Cause.GROWTH)
        return None

    def _rewound(self, stepper: Stepper, flowpipe: Flowpipe, error: float) -> Restart | None:
        """Sets that goal, and goes back to where the error was well within it, with options that suit what followed."""
        inherited = self.problem.inherited
        if self.goal and inherited and self.forecast.error_of(inherited, float(self.problem.span[0])) > error / 2:
            self.wanted_goal = error
            return None
        self.goal = self._goal_of(error)
        kept = steps_within(self.forecast, flowpipe, error, GOALS.kept_on_restart)
        if kept == len(flowpipe) and stepper.time == stepper.span[1]:
            return None
        if kept < TRENDS.few_steps and not inherited:
            kept = 0
        if richest := self._maintenance.richest:
            self._maintenance.richest = None
            return Restart(kept, richest)
        return Restart(kept, self._options_in_hindsight(stepper, flowpipe, self.goal, keeps_steps=kept > 0))

    def _options_in_hindsight(
        self, stepper: Stepper, flowpipe: Flowpipe, goal: ErrorGoal, keeps_steps: bool
    ) -> StepOptions:
        """Enters the steps so far in a budget for that goal, and gives options that would have kept to it."""
        options = stepper.options
        if options.generators:
            return options
        begin = float(self.problem.span[0])
        errors = ErrorBudget(self.forecast, goal, self.shaper.effort(options), begin, self.problem.inherited)
        for step in flowpipe:
            if isinstance(step, Step):
                errors.enter(step)
        used = errors.fraction_used
        if not options.depth and errors.calls_for_absorbing and (deeper := self.shaper.deeper(options)):
            options = deeper
            used *= min(1.0, 3 * errors.account.truncated / errors.account.spent)  # absorbing removes the rest
        if used > 1 and not self.settings.degree:
            gain = used * self.remedies.safety_factor(errors, len(flowpipe))
            if higher := self.shaper.higher(options, TermSizes.of(stepper), gain, keeping=keeps_steps):
                return higher.options
        return options

    def _remedy(self, errors: ErrorBudget, stepper: Stepper, step: Step, flowpipe: Flowpipe) -> Restart | Stop | None:
        """The budget is overdrawn. The last step is taken again with better options, if there are any."""
        cause = diagnosed(errors, stepper, step)
        if cause.feedback:
            return self._against_feedback(errors, stepper, flowpipe, cause.feedback)
        if cause.is_too_long:
            return Restart(len(flowpipe) - 1, replace(stepper.options, max_step_norm=1.0))
        is_stuck = self._retaken.count(step.t0) == GOALS.most_retries
        self._retaken = (step.t0, *self._retaken[: GOALS.most_retries - 1])
        change = self._deeper(errors, stepper, step) if cause.is_carried_badly and not is_stuck else None
        if cause.lacks_generators:
            are_costly = step.end.centre.size > ABSORPTION.costly_coefficients
            if are_costly and self._is_relaxed_for_properties(errors, stepper):
                return None
            change = None if is_stuck else self.shaper.with_more_generators(stepper.options)
        if change is None and cause.is_drifting and errors.goal.for_time > SPENDING.least_for_time:
            self._open_budget(stepper, replace(errors.goal, for_time=errors.goal.for_time / 4))
            return None
        if change is None and (cause.is_truncated or cause.is_carried_badly) and not cause.lacks_generators:
            change = self._higher(errors, stepper, step, cause, None if is_stuck else len(flowpipe))
        if change is None:
            self._relax(errors, stepper)
        return Restart(len(flowpipe) - 1, change) if isinstance(change, StepOptions) else change

    def _deeper(self, errors: ErrorBudget, stepper: Stepper, step: Step) -> StepOptions | Stop | None:
        """Absorbs the error to a higher degree, unless a split is better."""
        deeper = self.shaper.deeper(stepper.options)
        if deeper and stepper.options.depth and self._may_split_for(errors):
            gain = float(np.exp(min(TermSizes.of(stepper).rates().min(), 10)))
            if self.remedies.is_better_split(errors, stepper, step, Raise(deeper, gain), is_loose=False):
                return Stop(Cause.WIDE)
        return deeper

    def _higher(
        self, errors: ErrorBudget, stepper: Stepper, step: Step, cause: Diagnosis, steps: int | None
    ) -> StepOptions | Stop | None:
        """Raises the degree after so many steps, unless a split is better. With None, no degree is tried any more."""
        higher = None
        if steps and cause.is_truncated and not self.settings.degree:
            higher = self.remedies.higher(errors, stepper, step, steps)
        if higher is None and stepper.options.most_products < FIRST.work_for_bounds:
            if not self.problem.guidance.is_strict:
                self.goal = replace(errors.goal, error=max(errors.goal.error, self._goal_for_properties()))
            return replace(stepper.options, most_products=FIRST.work_for_bounds)
        is_loose = self.error(stepper) > self._tolerated + 2 * self.inherent
        if self._may_split_for(errors) and self.remedies.is_better_split(errors, stepper, step, higher, is_loose):
            return Stop(Cause.WIDE)
        if higher is None:
            return None
        self.remedies.expect(higher, rate=cause.in_xi / float(step.t1 - step.t0))
        return higher.options

    def _may_split_for(self, errors: ErrorBudget) -> bool:
        return self._may_split and errors.account.truncated >= DEGREES.split_beside_inherent * self.inherent

    def _is_relaxed_for_properties(self, errors: ErrorBudget, stepper: Stepper) -> bool:
        """Raises the goal to what the margins call for, if that is higher."""
        if self.problem.guidance.is_strict or self._retries or not (self.problem.claims or self.problem.eventual):
            return False
        error = self._goal_for_properties()
        if error > errors.goal.error:
            self._open_budget(stepper, replace(errors.goal, error=error))
        return error > errors.goal.error

    def _goal_for_properties(self) -> float:
        """A property needs no tight tube. So where one would be costly, the goal is what the margins call for."""
        margins = [self.forecast.margin(claim) for claim in self.problem.claims]
        margins += [self.forecast.margin(claim, is_eventual=True) for claim in self.problem.eventual]
        least = min((margin.as_error for margin in margins if margin.as_error > 0), default=np.inf)
        return min(GOALS.loosest, GOALS.of_margin * least)

    def _relax(self, errors: ErrorBudget, stepper: Stepper) -> None:
        """First the options may spend their whole share, and then the goal is given up."""
        goal = replace(errors.goal, least_share=1.0)
        if errors.share_used == 1:
            goal = replace(goal, error=GOALS.relaxation * max(goal.error, errors.error), is_relaxed=True)
        self._open_budget(stepper, goal)

    def _against_feedback(
        self, errors: ErrorBudget, stepper: Stepper, flowpipe: Flowpipe, share: float
    ) -> Restart | Stop | None:
        """That share of the truncation is the square of the error. Only a smaller error before now can help."""
        earlier = flowpipe[max(0, len(flowpipe) - TRENDS.trend_steps)]
        growth = errors.error - self.forecast.error_of(earlier.start, float(earlier.t0))
        to_come = float((self.problem.scenario.model.horizon[1] - stepper.time) / (stepper.time - earlier.t0))
        diverges = share * growth * to_come > errors.error
        if not diverges or errors.error < GOALS.harmless_feedback * min(errors.goal.error, self.settings.tolerance):
            self._open_budget(stepper, errors.goal)
            return None
        if not self.is_relaxed and self._retries < GOALS.most_retries:
            self._retries += 1
            if restart := self.sharper(stepper, flowpipe, GOALS.against_feedback):
                return restart
            if self.wanted_goal and self._may_split and self.problem.may_go_back:
                return Stop(Cause.INHERITED)
        self._relax(errors, stepper)
        return None
