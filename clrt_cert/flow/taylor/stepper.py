"""The step control of explicit Taylor steps: their lengths and orders, and why they stop.

One step expands the solution from the centre in time, and then looks for an enclosure of all solutions around that
path (`enclosure.py`). The path's end is the next centre. The old ball, carried by the gradient of the flow, and the
step's own errors make the next ball (`metric.py`).

The length is chosen as in a numerical ODE solver: a step whose error is too large is repeated, and the ratio of the
error to what is allowed gives the next length. If the user fixes the length, the orders rise to suit it instead.
"""

from abc import abstractmethod
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from clrt_cert.flow.sets import WORST_INVERSE_ERROR, ReachSet
from clrt_cert.flow.step import Step, StepEnclosure
from clrt_cert.flow.stepper import InitialValueProblem, StepOptions, Stepper, decimal_length
from clrt_cert.model.settings import Settings
from clrt_cert.numerics import program
from clrt_cert.numerics.balls import FLOOR, PAD, Array, finite_or_zero
from clrt_cert.numerics.cells import Cell
from clrt_cert.numerics.margins import TINY, TINY_RATIO
from clrt_cert.numerics.norms import spectral_radius
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.polynomials import exact, restricted
from clrt_cert.numerics.relaxations import sides_of
from clrt_cert.runtime.stops import Cause, Stop

from .centre import Expander
from .derivatives import Orders
from .enclosure import Encloser
from .heuristics import HEURISTICS
from .metric import eigen_step, weighted_step

LARGEST_STATE = 1e55  # a stop beyond this is put down to the size of the states, and not to the enclosure
LARGEST_SUM = 1e60  # of the sizes in a set, so that the checker's products of several do not overflow


class OrderChoice(NamedTuple):
    """These orders serve a fixed step up to that value of h·|∂f/∂x|."""

    orders: Orders
    speed: float


FIXED_STEP_ORDERS = (
    OrderChoice(Orders(centre=3, jacobian=1, gradient=2), speed=0.04),
    OrderChoice(Orders(centre=4, jacobian=2, gradient=3), speed=0.15),
    OrderChoice(Orders(centre=6, jacobian=2, gradient=4), speed=0.5),
    OrderChoice(Orders(centre=12, jacobian=4, gradient=10), speed=np.inf),
)


class StepReview(NamedTuple):
    """A review says whether a trial step is kept, and how long the next try is."""

    is_accepted: bool
    factor: float  # on the length


class TaylorStepper(Stepper):
    """This class has what all explicit steppers share. Its abstract methods depend on the kind of centre.

    Throughout, `h` is the length of a step, and `width` is `self.width()` at its start.
    """

    guess_growth: float  # by this factor an adaptive step's error may exceed what the step before suggests
    _expanded: tuple[ReachSet, Expansion] | None  # the last set that was expanded, with the result

    def __init__(
        self, ivp: InitialValueProblem, options: StepOptions, settings: Settings, rounding_margin: float
    ) -> None:
        super().__init__(ivp, options, settings, rounding_margin)
        self.longest = min(options.longest_step, self.duration / options.fewest_steps * options.max_step_norm)
        self.widest = self.width()
        self._proposal = min(options.first_step or self.longest / HEURISTICS.first_step_divisor, self.longest)
        self._steps_taken = 0
        self._previous: StepEnclosure | None = None
        self._use_orders(options.orders)

    @abstractmethod
    def _new_expander(self, order: int) -> Expander:
        """Return what expands the solution from this kind of centre."""

    @abstractmethod
    def _half_widths(self) -> Array:
        """Estimate the half-widths of the current set."""

    @abstractmethod
    def _negligible_error(self, flow: StepEnclosure, width: Array) -> Array | float:
        """Return an error that is small beside what the step adds to the ball in any case."""

    @abstractmethod
    def _rounded_centre(self, centre: Array, error: Array, harmless: Array) -> tuple[Array, Array]:
        """Return the new centre as it will be written, and its error, which may grow by what is `harmless`."""

    @abstractmethod
    def _update_statistics(self, flow: StepEnclosure) -> None:
        """Bring `excess`, `looseness`, `peaks` and `widest` up to date after a step."""

    def advance(self) -> Step | Stop:
        """Find a length and an enclosure, and make the next set from them."""
        width = self.width()
        found = self._fixed_step(self.settings.step, width) if self.settings.step else self._adaptive_step(width)
        if isinstance(found, Stop):
            return found
        length, flow = found
        step = self._finish_step(length, flow, width)
        self._steps_taken += 1
        if step is None:
            return Stop(Cause.RANGE if abs(self.current.centre).max() > LARGEST_STATE else Cause.GROWTH)
        self.time = step.t1
        self.current = step.end
        self._previous = flow
        self._update_statistics(flow)
        return step

    def retarget(self, end: Fraction, step: float) -> None:
        """Also begin the count of steps anew, by which a blow-up is recognised."""
        self.span = (self.time, end)
        self._proposal = min(step, self.longest)
        self._steps_taken = 0

    def width(self) -> Array:
        """Add what rounding cannot resolve to the half-widths of this kind of centre."""
        size = abs(self.current.centre[:, 0])
        common = HEURISTICS.common_resolution * max(size.tolist()) + HEURISTICS.least_width
        return self._half_widths() + (HEURISTICS.own_resolution * size + common)

    def truncation(self, step: Step, absorbed: float = 1.0, halvings: Cell = ()) -> Array:
        """Expand the path again if the other set differs from the step's own."""
        path = step.flow.path
        if step.start.absorbed or halvings:
            centre = self._varied_centre(step.start, absorbed, halvings)
            path = self._expander.expand(centre, float(step.t0)).scaled(float(step.t1 - step.t0))
        return path.error[:-1].sum(1)

    def enclosed_with(self, step: Step, sketch: int) -> StepEnclosure | None:
        """Keep the step's path, and enclose only the derivatives again."""
        flow = step.flow
        sides = sides_of(flow.forcing.relaxations) if flow.forcing else None
        encloser = Encloser(self.field, self.basis, flow.orders, self.rounding_margin, sketch, sides)
        h = float(step.t1 - step.t0)
        return encloser.enclose(flow.path, step.start.error.hull, flow.enclosure, h, flow.forcing)

    def domain_edge_ahead(self, step: Step) -> Stop | None:
        """Extend the series from the current set over a few steps of that length."""
        return self._edge_of_domain(self._expansion(), float(step.t1 - step.t0), error=0)

    def _varied_centre(self, start: ReachSet, absorbed: float, halvings: Cell) -> Array:
        """Scale the terms with an axis beyond those of ξ by `absorbed`, and restrict the result to a part."""
        has_later_axis = self.basis.exponents[:, start.axes :].any(1)
        centre = start.centre * np.where(has_later_axis, absorbed, 1)
        return restricted(exact(centre), self.basis, halvings)[:, :-1]

    # Finding a step

    def _use_orders(self, orders: Orders) -> None:
        self._expander = self._new_expander(orders.centre)
        self._expanded = None
        self._encloser = Encloser(self.field, self.basis, orders, self.rounding_margin, self.options.sketch)

    def _expansion(self) -> Expansion:
        """Return the path from the current set for h = 1. Each try only rescales it."""
        if self._expanded is None or self._expanded[0] is not self.current:
            self._expanded = (self.current, self._expander.expand(self.current.centre, float(self.time)))
        return self._expanded[1]

    def _try_step(self, h: float, guess: Array) -> StepEnclosure | None:
        return self._encloser.enclose(self._expansion().scaled(h), self.current.error.hull, guess, h)

    def _fixed_step(self, step: Fraction, width: Array) -> tuple[Fraction, StepEnclosure] | Stop:
        length = min(step, self._time_left())
        h = float(length)
        while True:
            flow = self._try_step(h, self._guess_enclosure(width))
            higher = self._higher_orders(flow, h, width)
            if higher is None:
                return self._diagnose(h) if flow is None else (length, flow)
            self._use_orders(higher)

    def _higher_orders(self, flow: StepEnclosure | None, h: float, width: Array) -> Orders | None:
        """Return the next orders of `LADDER`, if those in use do not suit the fixed step."""
        if self.settings.order or (flow and self._steps_taken % HEURISTICS.order_review_period):
            return None
        for choice, higher in pairwise(FIXED_STEP_ORDERS):
            if choice.orders == self._encloser.orders:
                if flow is None or spectral_radius(flow.gradient.speed) > choice.speed:
                    return higher.orders
                allowed = HEURISTICS.fixed_step_error * self._allowed_error(flow, h, width)
                return None if (self._error_in_time(flow) <= allowed).all() else higher.orders
        return None

    def _adaptive_step(self, width: Array) -> tuple[Fraction, StepEnclosure] | Stop:
        time_left = self._time_left()
        shortest = HEURISTICS.shortest_step * self.duration
        while True:
            length = decimal_length(self._proposal, time_left)
            h = float(length)
            if h < HEURISTICS.near_shortest * shortest:
                shortest = HEURISTICS.shortest_step * self._time_scale()
            flow = self._try_step(h, self._guess_enclosure(width))
            if flow is None:
                self._proposal = h / 2
            else:
                is_accepted, factor = self._review(flow, h, width)
                if is_accepted and self._is_blowing_up(flow, h):
                    return self._diagnose(HEURISTICS.steps_ahead * h)
                if is_accepted or h < HEURISTICS.near_shortest * shortest:
                    self._proposal = min(self.longest, max(h * factor, HEURISTICS.above_shortest * shortest))
                    return length, flow
                self._proposal = h * min(factor, HEURISTICS.after_rejection)
            if self._proposal < shortest or (flow is None and self._is_undefined_on_set()):
                return self._diagnose(h)

    def _time_scale(self) -> float:
        """Return the duration, or less if a decay is so fast that its transient needs extremely short steps."""
        jacobian = self._jacobian(self.current.centre[:, 0], float(self.time))
        fastest_decay = -np.linalg.eigvals(jacobian).real.min()
        scale = HEURISTICS.decay_times / max(fastest_decay, TINY)
        return float(np.clip(scale, HEURISTICS.least_time_scale * self.duration, self.duration))

    def _jacobian(self, point: Array, time: float) -> Array:
        """Evaluate ∂f/∂x in floats, with 0 for each entry that is not finite."""
        entries = self._jacobian_program([*point, np.float64(time)])
        return finite_or_zero(np.array(entries).reshape(len(point), -1))

    @cached_property
    def _jacobian_program(self) -> program.Program:
        return program.values(self.field.tape, self.field.jacobian, floats=True)

    def _guess_enclosure(self, width: Array) -> Array:
        """Guess an a priori bound on the error during the next step, from what the last step did to the ball."""
        slack = HEURISTICS.guess_width_share * width
        hull = self.current.error.hull
        if self._previous is None:
            return HEURISTICS.first_guess * hull + slack
        gradient = self._previous.gradient
        growth = HEURISTICS.guess_growth_fixed if self.settings.step else self.guess_growth
        return growth * gradient.growth.dot(hull) + HEURISTICS.guess_drift * gradient.drift + slack

    # Judging a step

    def _error_in_time(self, flow: StepEnclosure) -> Array:
        """Return the error that a higher order in time would lower."""
        return flow.gradient.drift

    def _harmless_error(self, flow: StepEnclosure, h: float, width: Array) -> Array:
        """Return this step's share of the error that the whole flowpipe may have."""
        if self.guide:
            return self.guide.allowance(float(self.time), h)
        return self.options.accuracy * h / self.duration * width + self._negligible_error(flow, width)

    def _allowed_error(self, flow: StepEnclosure, h: float, width: Array) -> Array:
        """Return the error in time that a step may make. There is no use in far less than truncation makes anyway."""
        share = HEURISTICS.truncation_share_guided if self.guide else HEURISTICS.truncation_share
        return self._harmless_error(flow, h, width) + share * flow.errors.truncated + 10 * FLOOR

    def _review(self, flow: StepEnclosure, h: float, width: Array) -> StepReview:
        """Judge a step by its error, and by how far its gradient is from the identity."""
        order = flow.orders.centre
        motion = abs(flow.path.coefficients[:-1, 1:, 0]).sum(1)
        allowed = self._allowed_error(flow, h, width) + motion * HEURISTICS.least_radius_share**order
        error_ratio = float((self._error_in_time(flow) / allowed).max()) + TINY_RATIO
        power = order * HEURISTICS.sketch_steepness if flow.sketch else order
        factor = HEURISTICS.safety * error_ratio ** (-1 / power)
        factor = min(HEURISTICS.most_growth, max(HEURISTICS.most_shrinking, factor))

        if self.settings.method == "clrt":  # the paper halves a step until its strain is below ε_IST
            strain_ratio = flow.gradient.strain() / self.settings.eps_ist + TINY_RATIO
            for_strain = 0.5 if strain_ratio >= 1 else HEURISTICS.strain_safety / strain_ratio
            return StepReview(error_ratio < HEURISTICS.accepted_error and strain_ratio < 1, min(factor, for_strain))

        norm_ratio = spectral_radius(flow.gradient.speed) / self.options.max_step_norm + TINY_RATIO
        accepted_error = HEURISTICS.accepted_error_guided if self.guide else HEURISTICS.accepted_error
        is_accepted = error_ratio < accepted_error and norm_ratio < HEURISTICS.accepted_norm
        return StepReview(is_accepted, min(factor, 1 / norm_ratio))

    def _finish_step(self, length: Fraction, flow: StepEnclosure, width: Array) -> Step | None:
        """Make the set at the end of an accepted step. The result is None if its numbers overflow or degenerate."""
        start = self.current
        end_time = self.time + length
        states = flow.path.coefficients[:-1]  # [state, power of τ, term]
        local_error = flow.path.error[:-1].sum(1) + flow.gradient.drift
        if self.rounding_margin > 1:
            local_error = local_error + self.rounding_margin * PAD * abs(states).sum((1, 2))
        harmless = self._harmless_error(flow, float(length), width)
        centre, local_error = self._rounded_centre(states.sum(1), local_error, harmless)
        if not sum(flow.error.tolist() + local_error.tolist() + abs(centre).sum(1).tolist()) < LARGEST_SUM:
            return None

        weights = stretch = None
        margin = self.rounding_margin
        try:
            if self.settings.metric == "eigen":
                ball, stretch = eigen_step(start.error, flow.gradient, local_error, self.settings.c_m, margin)
            else:
                gauge = self.guide.gauge(float(end_time)) if self.guide else None
                ball, weights = weighted_step(start.error, flow.gradient, local_error, gauge, margin)
        except (np.linalg.LinAlgError, ValueError):
            return None
        if not (sum(ball.hull.tolist()) < LARGEST_SUM and ball.inverse_error < WORST_INVERSE_ERROR):
            return None
        return Step(self.time, end_time, start, start.moved(centre, ball), flow, weights=weights, stretch=stretch)

    # Why there is no step

    def _is_blowing_up(self, flow: StepEnclosure, h: float) -> bool:
        """Tell whether the steps have collapsed because of the enclosure's own width. That would only get worse."""
        mean_step = float(self.time - self.span[0]) / max(1, self._steps_taken)
        if self._steps_taken < HEURISTICS.settling_steps or h > HEURISTICS.collapsed_step * mean_step:
            return False
        if float(self.span[1] - self.time) < 2 * h:  # the step is short because the span ends
            return False
        speed = spectral_radius(flow.gradient.speed)
        if spectral_radius(flow.gradient.rad) > HEURISTICS.least_vague_gradient + HEURISTICS.vague_gradient * speed:
            return True
        return bool(self.current.error.hull.max() > HEURISTICS.outgrown * abs(self.current.centre).max())

    def _is_undefined_on_set(self) -> bool:
        """No step is short enough if the field may be undefined on the current set itself."""
        return self._encloser.obstruction(self._expansion().scaled(0.0), self.current.error.hull) is not None

    def _edge_of_domain(self, expansion: Expansion, h: float, error: Array | float) -> Stop | None:
        """Return a stop if the field may be undefined a few steps on, or a little to the side."""
        ahead = expansion.scaled(HEURISTICS.steps_ahead * h)
        stop = self._encloser.obstruction(ahead, error + HEURISTICS.widths_aside * self.width())
        return stop if stop and stop.cause is Cause.UNDEFINED else None

    def _diagnose(self, h: float) -> Stop:
        """Find out why no step of about that length can be taken."""
        expansion = self._expansion()
        hull = self.current.error.hull
        aside = HEURISTICS.balls_aside * hull
        if stop := self._edge_of_domain(expansion, h, aside):
            return stop
        if stop := self._encloser.obstruction(expansion.scaled(HEURISTICS.steps_ahead * h), aside):
            return stop
        if self.settings.step:
            shorter = self._try_step(h / HEURISTICS.shorter_fixed_step, HEURISTICS.widening * hull)
            size = max(abs(self.current.centre).max(), HEURISTICS.collapsed_width * self.widest.max())
            if shorter and (self._previous is None or hull.max() < size):
                return Stop(Cause.STEP)
        return Stop(Cause.GROWTH)
