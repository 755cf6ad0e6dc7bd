"""Explicit steps of a *forced* field, which is one with inputs or kinks.

Such a field has no Taylor series in time: an input may jump at any instant, and `max` has no derivative at its kink.
So each `max` is replaced by one of its operands, or by a smooth relaxation plus a bounded offset, and the path is
computed for the midpoints of all inputs and offsets. All that this leaves out counts towards the path's defect.

A relaxation holds only on a range of its argument. That range depends on the path, which depends on the relaxation. So
each try repeats the two until they agree. See "Inputs and kinks" in docs/certificate.md.
"""

from abc import abstractmethod
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from clrt_cert.flow.step import Errors, Forcing, Step, StepEnclosure
from clrt_cert.flow.stepper import InitialValueProblem, StepOptions
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import Cell
from clrt_cert.numerics.margins import TINY, TINY_RATIO
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.relaxations import are_valid, blends, relaxation_constants, sides_of
from clrt_cert.numerics.series import step_series
from clrt_cert.numerics.smoothing import Sides

from .derivatives import Orders
from .enclosure import Encloser
from .forced_series import ForcedExpander, ForcedPointExpander, ForcedPolynomialExpander
from .heuristics import HEURISTICS
from .smooth import PointStepper, PolynomialStepper
from .stepper import StepReview, TaylorStepper
from .straddling import (
    Straddle,
    fit_relaxations,
    initial_relaxations,
    measure_straddle,
    predict_relaxations,
)


class ForcedPath(NamedTuple):
    """This is the path of one try, with what was computed along with it."""

    path: Expansion
    rates: Expansion  # the series of the field along the path, for h = 1
    forcing: Forcing


class ForcedStepper(TaylorStepper):
    """This class adds inputs and kinks to a Taylor stepper with either kind of centre."""

    _expander: ForcedExpander

    def __init__(
        self, ivp: InitialValueProblem, options: StepOptions, settings: Settings, rounding_margin: float
    ) -> None:
        self._relaxations = initial_relaxations(ivp.field, ivp.start, float(ivp.span[0]))  # those of the last step
        self._straddle: Straddle | None = None  # that of the last try
        self._tolerated: Array | None = None  # what the last try's length may add to its inherent error, if it has one
        self._largest_drift: Array | float = 0.0  # of any try. It serves as the scale of a width that begins at 0
        super().__init__(ivp, options, settings, rounding_margin)

    @abstractmethod
    def _new_expander(self, order: int) -> ForcedExpander:
        """Return the expander for the smooth field on the present sides of the kinks."""

    def truncation(self, step: Step, absorbed: float = 1.0, halvings: Cell = ()) -> Array:
        """Expand the field again with the step's own relaxations, and leave out the effect of inputs and offsets."""
        forcing = step.flow.forcing
        assert forcing is not None
        self._use_relaxations(forcing.relaxations)
        centre = self._varied_centre(step.start, absorbed, halvings)
        return self._truncation_from(centre, float(step.t0), float(step.t1 - step.t0), forcing, absorbed)

    # Finding a step

    def _use_orders(self, orders: Orders) -> None:
        self._orders = orders
        self._expanded = None
        self._compiled: dict[Sides, tuple[ForcedExpander, Encloser]] = {}
        self._use_relaxations(self._relaxations)

    def _use_relaxations(self, relaxations: Array) -> Array:
        """Switch to the smooth field with those relaxations, and return its constants: inputs, then coefficients."""
        self._sides = sides = sides_of(relaxations)
        if sides not in self._compiled:
            encloser = Encloser(self.field, self.basis, self._orders, self.rounding_margin, self.options.sketch, sides)
            self._compiled[sides] = (self._new_expander(self._orders.centre), encloser)
        self._expander, self._encloser = self._compiled[sides]
        self._expander.constants = np.vstack([self.inputs(), relaxation_constants(relaxations, self.basis.size)])
        return self._expander.constants

    def inputs(self) -> Array:
        """Return the inputs as polynomials [input, term], each followed by its error."""
        return self._input_intervals()

    def _guess_enclosure(self, width: Array) -> Array:
        """A relaxation must hold throughout the enclosure, so across a kink that is kept close."""
        if self._previous is None or not blends(self._relaxations).any():
            return super()._guess_enclosure(width)
        gradient = self._previous.gradient
        expected = gradient.growth.dot(self.current.error.hull) + gradient.drift
        return HEURISTICS.guess_across_kink * expected + HEURISTICS.guess_width_share * width

    def _forced_path(self, h: float, relaxations: Array) -> ForcedPath:
        centre = self.current.centre
        time = float(self.time)
        constants = self._use_relaxations(relaxations)
        rates = self._expander.rates(centre, time, constants)
        path = self._expander.path(centre, time, rates).scaled(h)
        defect = integrated_error(rates.error, h) * self._defect_round_up
        return ForcedPath(path, rates, Forcing(constants, relaxations, defect, kicks=None))

    @property
    def _defect_round_up(self) -> float:
        return 1 + 1e-6 * self.rounding_margin**0.5

    def _try_step(self, h: float, guess: Array) -> StepEnclosure | None:
        """The relaxations must hold on the path that they make themselves, and within its enclosure."""
        hull = self.current.error.hull
        relaxations = predict_relaxations(self._relaxations)
        for fit in range(HEURISTICS.relaxation_fits):
            path, rates, forcing = self._forced_path(h, relaxations)
            guess = np.maximum(guess, HEURISTICS.first_guess * hull + HEURISTICS.guess_defect * forcing.defect)
            arguments, ranges = self._kink_arguments(path, forcing, guess)
            if are_valid(relaxations, ranges):
                flow = self._encloser.enclose(path, hull, guess, h, forcing)
                if flow is None:
                    return None
                if flow.enclosure is not guess:  # it had to be widened
                    guess = flow.enclosure
                    arguments, ranges = self._kink_arguments(path, forcing, guess)
                if are_valid(relaxations, ranges):
                    return replace(flow, forcing=self._with_error_causes(flow, rates, arguments, h))
            if not np.isfinite(ranges).all():
                return None
            relaxations = fit_relaxations(ranges, HEURISTICS.relaxation_room * HEURISTICS.relaxation_room_growth**fit)
        return None

    def _kink_arguments(self, path: Expansion, forcing: Forcing, error: Array) -> tuple[Expansion, Array]:
        """Return the series of a − b for each max(a, b) within ±error of the path, and its range over the step."""
        smooth = self.field.on(self._sides).smooth
        if smooth is None or smooth.arguments is None:
            return path, np.zeros((0, 2))
        over_step = step_series(smooth.arguments, self.basis, self._expander.order)
        series = over_step.along(path.widened(error).with_constants(forcing.constants))
        return series, over_step.ranges(series, self.rounding_margin)

    def _finish_step(self, length: Fraction, flow: StepEnclosure, width: Array) -> Step | None:
        assert flow.forcing is not None
        self._relaxations = flow.forcing.relaxations
        return super()._finish_step(length, flow, width)

    # Judging a step

    def _with_error_causes(self, flow: StepEnclosure, rates: Expansion, arguments: Expansion, h: float) -> Forcing:
        """Split the step's error by its causes, and note in `_tolerated` how much of it a shorter step need not avoid.

        The error of the field at τ = 0 does not depend on the step's length. Evaluating it again without the offsets of
        the relaxations, and then without the inputs too, tells those causes apart.
        """
        forcing = flow.forcing
        assert forcing is not None
        drift = flow.gradient.drift
        is_across_kink = blends(forcing.relaxations).any()
        has_free_inputs = self.field.inputs and not self.signal
        self._straddle = None
        self._tolerated = None
        if not (is_across_kink or has_free_inputs):
            drifted = self._error_in_time(flow)
            return replace(forcing, errors=Errors(truncated=np.maximum(0, drift - drifted), drifted=drifted))

        centre = flow.path.coefficients[:-1, 0]
        at_start = without_kinks = h * rates.error[:, 0]
        inherent = np.zeros(len(at_start))
        tolerated: Array | float = 0.0
        spreads = None
        if is_across_kink:
            constants = forcing.constants.copy()
            constants[self.field.inputs :, -1] = 0
            without_kinks = h * self._expander.rates(centre, float(self.time), constants, orders=1).error[:, 0]
            by_kinks = np.maximum(at_start - without_kinks, 0)
            self._straddle = straddle = measure_straddle(forcing.relaxations, arguments, self.basis, self.current.axes)
            inherent = straddle.inherent * by_kinks
            tolerated = HEURISTICS.kink_error_share * straddle.typical * by_kinks
            spreads = straddle.spreads

        truncated = self._truncated_part(without_kinks, centre, h, forcing) if has_free_inputs else without_kinks
        inherent = inherent + without_kinks - truncated
        self._tolerated = tolerated + self._tolerated_with_inputs(without_kinks - truncated, forcing, h)
        drifted = np.maximum(0, drift - truncated - inherent - self._tolerated)
        return replace(forcing, errors=Errors(truncated, drifted, inherent), kink_shares=spreads)

    def _tolerated_with_inputs(self, by_inputs: Array, forcing: Forcing, h: float) -> Array:
        """Return what the length of a step may add to the error that the inputs cause anyway."""
        return HEURISTICS.input_error_share * by_inputs

    def _truncated_part(self, error: Array, centre: Array, h: float, forcing: Forcing) -> Array:
        """Return the part of that error which is due to truncation, and not to the inputs."""
        return np.minimum(error, self._truncation_from(centre, float(self.time), h, forcing, absorbed=1.0))

    def _truncation_from(self, centre: Array, time: float, h: float, forcing: Forcing, absorbed: float) -> Array:
        """Return what the products drop in a step from that centre, if all inputs and offsets keep their midpoints."""
        constants = forcing.constants.copy()
        constants[:, -1] = 0
        orders = 1 if blends(forcing.relaxations).any() or self.field.inputs else None
        return integrated_error(self._expander.rates(centre, time, constants, orders).error, h)

    def _error_in_time(self, flow: StepEnclosure) -> Array:
        """Of a forced step's drift, a higher order lowers only what stems from Lagrange's remainder."""
        gradient = flow.gradient
        return np.minimum(gradient.drift, gradient.remainder + gradient.speed @ gradient.remainder)

    def _review(self, flow: StepEnclosure, h: float, width: Array) -> StepReview:
        """Also judge what the length of the step adds to the effect of inputs and kinks. No order lowers that."""
        review = super()._review(flow, h, width)
        if self._tolerated is None:
            return review
        errors = flow.errors
        drift = flow.gradient.drift
        avoidable = np.maximum(0, drift - errors.truncated - errors.inherent)
        allowed = self._allowed_error(flow, h, width) + HEURISTICS.truncation_share * errors.truncated
        allowed = allowed + self._tolerated + HEURISTICS.drift_share * drift

        self._largest_drift = np.maximum(self._largest_drift, drift)
        scale = self._harmless_error(flow, h, width) + TINY if self.guide else width + self._largest_drift
        weights = 1 / scale
        weights /= weights.max()
        error_ratio = float(weights @ avoidable / (weights @ allowed)) + TINY_RATIO

        factor = (HEURISTICS.forced_error_goal / error_ratio) ** HEURISTICS.forced_error_exponent
        factor = max(HEURISTICS.most_shrinking, factor)
        limit = HEURISTICS.accepted_forced_error
        if error_ratio > limit and self._straddle and HEURISTICS.late_contact < self._straddle.contact < 1:
            factor = HEURISTICS.before_contact * self._straddle.contact
        return StepReview(review.is_accepted and error_ratio <= limit, min(review.factor, factor))


class ForcedPointStepper(ForcedStepper, PointStepper):
    """The centre is a point, and the ball carries the whole set with the effect of the inputs."""

    def _new_expander(self, order: int) -> ForcedExpander:
        return ForcedPointExpander(self.field.on(self._sides), order)


class ForcedPolynomialStepper(ForcedStepper, PolynomialStepper):
    """The centre is a polynomial in ξ, and the ball carries its error with the effect of the inputs."""

    def _new_expander(self, order: int) -> ForcedExpander:
        return ForcedPolynomialExpander(self.field.on(self._sides), self.basis, order, signal_terms=np.zeros(0, int))


def integrated_error(errors: Array, h: float) -> Array:
    """Integrate the error bounds [row, power of time] of a series from 0 to h."""
    powers = np.arange(1, errors.shape[1] + 1)
    return errors @ (h**powers / powers)
