"""Error control for a flowpipe that an event ends, such as the crossing of a guard.

What becomes of an error beyond the event is not known here. So it is judged beside the set's present widths, the
*scale*, and the degree stays as it is. If the error grows too large, the caller tries a higher degree or a split.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from clrt_cert.certificate.flowpipe import Flowpipe
from clrt_cert.flow.recast import Target, recast
from clrt_cert.flow.sets import ReachSet
from clrt_cert.flow.step import Step
from clrt_cert.flow.stepper import InitialValueProblem, StepOptions, Stepper
from clrt_cert.flow.stiff.methods import FRAMES_AT_ALL_UP_TO, FRAMES_FIRST_UP_TO, StiffMethod, stiff_stepper
from clrt_cert.flow.taylor.factory import stepper_for
from clrt_cert.flow.taylor.straddling import initial_relaxations
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.norms import spectral_radius
from clrt_cert.numerics.values import jacobian_at
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .attempt import Attempt, Controller, Restart
from .heuristics import FIRST, LOCAL
from .problem import Flow, FlowProblem, LocalGoal, SplitAdvice
from .tuning import orders_for, terms_of


def local_flow(problem: FlowProblem, goal: LocalGoal, budget: Budget) -> Flow:
    """Makes one attempt from the inherited set. If that is given up, its `loss` tells so, and it has no stop."""
    controller = LocalController(problem, goal, budget.rounding_margin)
    attempt = Attempt(problem, controller, controller.first_options, budget)
    attempt.run()
    flowpipe = attempt.flowpipe
    return Flow(
        flowpipe=flowpipe,
        stop=None if controller.loss > goal.give_up else attempt.stop,
        guidance=problem.guidance,
        split=SplitAdvice(controller.bending(flowpipe[-1].end)) if len(flowpipe) else SplitAdvice(),
        loss=controller.loss,
        scale=controller.scale.now,
    )


class Widths:
    """It follows the widths of a set that moves, for each of the model's states and for time.

    They are those of the whole set, which is `whole_width` times as wide as this part of it.
    """

    def __init__(self, first: Array, whole_width: float, duration: float) -> None:
        self.now = first.copy()
        self._whole_width = whole_width
        self._duration = duration
        self._least = LOCAL.remembered * self.now

    def follow(self, step: Step, widths: Array) -> None:
        """Moves on by a step, after which the set has those half-widths. A spread in time widens the states too."""
        n = len(self.now) - 1
        path = step.flow.path.coefficients
        speeds = abs(path[:n, 1:, 0]).sum(1) / (abs(path[n, 1, 0]) + 1e-3 * float(step.t1 - step.t0))
        sizes = abs(step.end.centre[:n, 0])
        spread_in_time = widths[n] if len(widths) > n else 0
        swept = np.minimum(speeds * spread_in_time, widths[:n] + sizes)  # a fast transient is over before that far
        widths = np.maximum(self._whole_width * (widths[:n] + swept), narrowest(sizes))
        self._least[:n] = np.maximum(self._least[:n], LOCAL.remembered * widths)
        self.now[:n] = np.maximum(widths, self._least[:n])
        self.now[n] = np.clip((self.now[:n] / (speeds + 1e-300)).min(), 1e-7 * self._duration, self._duration / 10)


class Scale(Widths):
    """It guides a stepper by those widths."""

    def __init__(self, problem: FlowProblem, goal: LocalGoal, is_shared: bool) -> None:
        """The error `is_shared` if one length holds that of all states."""
        super().__init__(goal.scale, goal.whole_width, problem.scenario.duration)
        self.precision = problem.scenario.settings.tolerance
        self._goal = goal
        self._is_rescaled = problem.clock is not None
        self._length = float(problem.span[1] - problem.span[0])
        self._evenness = LOCAL.evenness if is_shared else 0.0

    @property
    def of_states(self) -> Array:
        """For each state of the set. With a rescaled time, those end with the clock and its rate."""
        own = np.append(self.now, self.now[-1] / self._length) if self._is_rescaled else self.now[:-1]
        return own + self._evenness * self.now[:-1].max()

    def allowance(self, time: float, h: float) -> Array:
        """For each state, the remainder in time that a step of that length may have."""
        found = LOCAL.for_time * self._goal.allowed * self.of_states * h / max(self._length, self._duration / 8)
        found[len(self.now) :] *= 1e-3  # the clock's rate has no error but its rounding
        return found

    def gauge(self, time: float) -> Array:
        """An error e is as bad as ‖gauge·e‖."""
        return np.diag(1 / self.of_states)


def narrowest(sizes: Array) -> Array:
    """The least widths beside which the errors of states of those sizes are judged."""
    return LOCAL.narrowest * (sizes + 1e-3 * sizes.max())


class LocalController(Controller):
    """It adds up the `loss`, absorbs an ellipsoid that inflates, and turns to longer steps where a decay is fast."""

    def __init__(self, problem: FlowProblem, goal: LocalGoal, rounding_margin: float) -> None:
        assert problem.inherited is not None
        self.problem = problem
        self.goal = goal
        self.settings = problem.scenario.settings
        self.loss = 0.0  # the error that the steps have added, relative to the scale
        self._first = first = problem.inherited
        self._rounding_margin = rounding_margin
        self._start = first  # of the next stepper
        self._end = problem.span[1]  # of its span
        self._truncated = 0.0
        self._inflation = 0.0  # the logarithm of the factor by which the ellipsoid has been inflated

        generators = first.shape.generators
        orders = FIRST.orders_with_inputs if generators and not self.settings.order else orders_for(self.settings)
        self.first_options = StepOptions(
            first.shape,
            orders,
            goal.allowed,
            first_step=problem.first_step,
            generators=generators,
            fewest_steps=problem.fewest_steps,
        )
        field = problem.scenario.field
        self._method = None if self.settings.step else stiff_method(first, field.is_affine, problem.clock is not None)
        self._is_stiff = False
        if self._method is StiffMethod.METRIC:  # it cannot take over from explicit steps
            begin = float(problem.span[0])
            self._is_stiff = self._decays(first, begin, initial_relaxations(field, first, begin))
        self.scale = Scale(problem, goal, is_shared=self._is_stiff)

    def stepper(self, flowpipe: Flowpipe, options: StepOptions) -> Stepper:
        scenario = self.problem.scenario
        time = flowpipe[-1].t1 if len(flowpipe) else self.problem.span[0]
        ivp = InitialValueProblem(self._start, scenario.field, (time, self._end), scenario.duration, self.goal.signal)
        stepper: Stepper
        if self._is_stiff and self._method:
            stepper = stiff_stepper(ivp, options, self.settings, self._method, self._rounding_margin)
        else:
            stepper = stepper_for(ivp, options, self.settings, self._rounding_margin)
        stepper.guide = self.scale
        return stepper

    def recorded(self, stepper: Stepper, step: Step) -> Step:
        self.scale.follow(step, stepper.width())
        scale = self.scale.of_states
        end = step.end
        self._truncated += float((step.flow.errors.truncated / scale).max())
        hull = step.start.error.hull
        self._inflation += min(1.0, float((step.flow.gradient.rad @ hull) @ (1 / scale) / (hull @ (1 / scale))))
        of_inputs = abs(end.centre) @ end.basis.exponents[:, end.axes : end.kept_axes].any(1)
        by_truncation = self._truncated - LOCAL.beside_inputs * float((of_inputs / scale).max())
        by_inflation = 0.0
        if self._inflation > 1 and not end.shape.generators:
            by_inflation = float((stepper.error() / scale).max()) / 10 - self.goal.inherited
        self.loss = max(by_truncation, by_inflation)
        return step

    def after_step(self, stepper: Stepper, step: Step, flowpipe: Flowpipe) -> Restart | Stop | None:
        if self.loss > self.goal.give_up:
            return Stop(Cause.OUTGROWN)
        self._end = stepper.span[1]
        if step.t1 == self._end:
            return None
        options = stepper.options
        if absorbed := self._absorbed(step.end):
            stepper.current = absorbed
        if len(flowpipe) % 4 == 0:
            options = self._for_longer_steps(options, step)
        needs_new_axes = absorbed and not step.end.absorbed
        if options is stepper.options and not needs_new_axes:
            return None
        self._start = stepper.current
        return Restart(len(flowpipe), replace(options, first_step=float(step.t1 - step.t0)))

    def bending(self, states: ReachSet) -> Array:
        """How much each axis of ξ takes part in the nonlinear terms of that set."""
        sizes = (abs(states.centre) / self.scale.of_states[:, None]).max(0)
        weights = np.where(states.basis.order > 1, states.basis.order, 1e-3)
        return (sizes * weights) @ states.basis.exponents[:, : self._first.axes]

    def _absorbed(self, states: ReachSet) -> ReachSet | None:
        """Once the width of the gradient's enclosure has inflated the ellipsoid, that becomes axes of the centre."""
        is_due = self._inflation > (LOCAL.absorb_again_at if states.absorbed else LOCAL.absorb_at)
        if not is_due or states.shape.generators or not states.axes:
            return None
        scale = self.scale.of_states
        shape = self._first.shape
        if (states.error.hull / scale).max() < LOCAL.worth_absorbing * self.goal.allowed or shape.degree <= 1:
            return None
        grade = max(1, shape.degree - max(1, shape.degree // 3))
        target = Target((), states.ball_axes, shape, len(scale), grade)
        if terms_of(target.whole_shape) > LOCAL.absorbed_terms:
            return None
        found = recast(states, target, np.diag(1 / scale), self._rounding_margin)
        if found:
            self._inflation = 0.0
        return found

    def _for_longer_steps(self, options: StepOptions, step: Step) -> StepOptions:
        """Where a fast decay and not accuracy keeps many steps short, stiff steps or higher orders are longer."""
        if self._is_stiff or self.settings.step:
            return options
        left = self._end - step.t1
        forcing = step.flow.forcing
        if self._method is StiffMethod.FRAMES and left >= LOCAL.stiff_from * (step.t1 - step.t0):
            relaxations = forcing.relaxations if forcing else np.zeros((0, 4))
            if self._decays(step.end, float(step.t1), relaxations):
                self._is_stiff = True
                return replace(options, orders=self.first_options.orders, max_step_norm=1.0)
        if options.max_step_norm > 1 or forcing or self.settings.order:
            return options
        are_many = left > LOCAL.long_steps_from * float(step.t1 - step.t0)
        if are_many and spectral_radius(step.flow.gradient.speed) > 0.85:  # near the 1 that limits their length
            fewest = max(round(LOCAL.long_step_norm * StepOptions.fewest_steps), options.fewest_steps)
            return replace(
                options, orders=LOCAL.long_step_orders, max_step_norm=LOCAL.long_step_norm, fewest_steps=fewest
            )
        return options

    def _decays(self, states: ReachSet, time: float, relaxations: Array) -> bool:
        """Whether the fastest decay would take many explicit steps from there."""
        jacobian = jacobian_at(self.problem.scenario.field, relaxations, states.centre[:, 0], time)
        return bool(-np.linalg.eigvals(jacobian).real.min() * (float(self._end) - time) > LOCAL.stiff_from)


def stiff_method(first: ReachSet, is_affine: bool, is_rescaled: bool) -> StiffMethod | None:
    """The one that could carry that set. One metric cannot serve for all the rates of a rescaled time."""
    n = len(first.centre) - (2 if is_rescaled else 0)
    if n <= FRAMES_FIRST_UP_TO:
        return StiffMethod.FRAMES
    if first.shape.generators:
        return None
    if n <= FRAMES_AT_ALL_UP_TO and (is_rescaled or not is_affine):
        return StiffMethod.FRAMES
    return None if is_rescaled else StiffMethod.METRIC
