"""Steps of a field with inputs or kinks. Its path is one exact polynomial, and all else is in the defect."""

from abc import abstractmethod
from bisect import bisect_right
from dataclasses import replace
from fractions import Fraction

import numpy as np

from clrt_cert.flow.step import Encloser, Enclosure, Errors, Forcing, Step
from clrt_cert.flow.stepper import InitialValueProblem, StepOptions
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.balls import PAD, Array
from clrt_cert.numerics.cells import Cell
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.polynomials import exact, restricted
from clrt_cert.numerics.relaxations import blends, dials, holds, sides_of
from clrt_cert.numerics.smoothing import Sides

from .derivatives import Orders
from .rates import PointRates, PolynomialRates, Rates
from .smooth import PointStepper, PolynomialStepper
from .straddling import Straddle, arguments_of, at_first_sight, fitted, predicted, straddle
from .taylor import TaylorStepper

FITS, ROOM = 8, 0.03  # tries to make the stand-ins and the path agree, and the first one's room
FOR_INPUTS, FOR_KINKS = 0.12, 0.2  # what the length of a step may add to the error that comes with each
LEAST = 0.02  # the part of a step's error that no shorter step is sought for
CLOSE = 1.08  # the enclosure across a kink, relative to the error
LATE = 0.1  # the part of a step from which it is worth stopping short of a kink


class ForcedStepper(TaylorStepper):
    _expander: Rates

    def __init__(
        self, ivp: InitialValueProblem, options: StepOptions, settings: Settings, rounding_margin: float
    ) -> None:
        self._signal = ivp.signal
        self._relaxations = at_first_sight(ivp.field, ivp.start, float(ivp.span[0]))
        self._straddle: Straddle | None = None  # of the last try
        self._tolerated: Array | float = 0.0  # what its length may add to its inherent error
        self._largest: Array | float = 0.0  # the error of any try, which stands in for a width that begins at 0
        super().__init__(ivp, options, settings, rounding_margin)

    def truncation(self, step: Step, absorbed: float = 1.0, halvings: Cell = ()) -> Array:
        assert step.flow.forcing is not None
        self._dial(step.flow.forcing.relaxations)
        centre = step.start.centre * np.where(self.basis.exponents[:, step.start.axes :].any(1), absorbed, 1)
        centre, h = restricted(exact(centre), self.basis, halvings)[:, :-1], float(step.t1 - step.t0)
        return self._truncated(centre, float(step.t0), h, step.flow.forcing, absorbed)

    def _use(self, orders: Orders) -> None:
        self._orders, self._expanded = orders, None
        self._programs: dict[Sides, tuple[Rates, Encloser]] = {}
        self._dial(self._relaxations)

    def _dial(self, relaxations: Array) -> Array:
        """Take up the programs for those stand-ins. Gives the constants."""
        self._sides = sides = sides_of(relaxations)
        if sides not in self._programs:
            encloser = Encloser(self.field, self.basis, self._orders, self.rounding_margin, self.options.sketch, sides)
            self._programs[sides] = self.new_expander(self._orders.centre), encloser
        self._expander, self._encloser = self._programs[sides]
        self._expander.constants = np.vstack([self._inputs(), dials(relaxations, self.basis.size)])
        return self._expander.constants

    @abstractmethod
    def new_expander(self, order: int) -> Rates: ...

    def _guess(self, width: Array) -> Array:
        """A stand-in must hold throughout the enclosure, so across a kink that is kept close."""
        if self._previous is None or not blends(self._relaxations).any():
            return super()._guess(width)
        gradient = self._previous.gradient
        return CLOSE * (gradient.growth.dot(self.current.error.hull) + gradient.drift) + 1e-3 * width

    def _left(self) -> Fraction:
        """A step ends where a given signal changes."""
        later = self._signal.times[bisect_right(self._signal.times, self.time) :] if self._signal else ()
        return min((self.span[1], *later[:1])) - self.time

    def _inputs(self) -> Array:
        """As polynomials with an error."""
        ends = np.reshape(self.field.tape.ranges, (-1, 2))
        if self._signal:
            ends = np.array(self._signal.values[bisect_right(self._signal.times, self.time) - 1], float)[:, None]
        rows = np.zeros((len(ends), self.basis.size + 1))
        rows[:, 0], rows[:, -1] = ends.mean(1), np.ptp(ends, axis=1) / 2 + PAD * abs(ends).max(1)
        return rows

    def _forced(self, h: float, relaxations: Array) -> tuple[Expansion, Expansion, Forcing]:
        """The path of a step, the field's series for a step of length 1, and what else goes with them."""
        centre, time, constants = self.current.centre, float(self.time), self._dial(relaxations)
        rates = self._expander.of(centre, time, constants)
        path = self._expander.path(centre, time, rates).scaled(h)
        return (
            path,
            rates,
            Forcing(constants, relaxations, mean_error(rates, h) * (1 + 1e-6 * self.rounding_margin**0.5), None),
        )

    def _try(self, h: float, guess: Array) -> Enclosure | None:
        """The stand-ins must hold on the path that they make themselves, and within its enclosure."""
        hull, relaxations, seen = self.current.error.hull, predicted(self._relaxations), None
        for fit in range(FITS):
            path, rates, forcing = self._forced(h, relaxations)
            guess = np.maximum(guess, 1.05 * hull + 1.2 * forcing.defect)
            series, ranges = self._across(path, forcing, guess)
            if holds(relaxations, ranges):
                if (flow := self._encloser.enclose(path, hull, guess, h, forcing)) is None:
                    return None
                if flow.enclosure is not guess:
                    guess = flow.enclosure
                    series, ranges = self._across(path, forcing, guess)
                if holds(relaxations, ranges):
                    return self._explained(flow, forcing, rates, series, h)
            if not np.isfinite(ranges).all():
                return None
            seen = ranges if fit < 2 or seen is None else _union(seen, ranges)
            relaxations = fitted(seen, ROOM * 1.5**fit)
        return None

    def _across(self, path: Expansion, forcing: Forcing, error: Array) -> tuple[Expansion, Array]:
        """The series and the ranges of the stand-ins' arguments, around the path."""
        smooth = self.field.on(self._sides).smooth
        if smooth is None or smooth.arguments is None:
            return path, np.zeros((0, 2))
        over_step = arguments_of(smooth.arguments, self.basis, self._expander.order)
        series = over_step.along(path.widened(error).with_constants(forcing.constants))
        return series, over_step.ranges(series, self.rounding_margin)

    def _explained(self, flow: Enclosure, forcing: Forcing, rates: Expansion, across: Expansion, h: float) -> Enclosure:
        """With the parts of its error. Those that do not depend on the step's length show at its start."""
        drift, centre, time = flow.gradient.drift, flow.path.coefficients[:-1, 0], float(self.time)
        is_blended, is_driven = blends(forcing.relaxations).any(), self.field.inputs and not self._signal
        self._straddle, self._tolerated = None, 0.0
        if not (is_blended or is_driven):
            drifted = self._drift(flow)
            return replace(flow, forcing=replace(forcing, errors=Errors(np.maximum(0, drift - drifted), drifted)))
        whole = smooth = h * rates.error[:, 0]
        inherent, spreads = np.zeros(len(whole)), None
        if is_blended:
            smooth = h * self._expander.of(centre, time, self._without_offsets(forcing), 1).error[:, 0]
            self._straddle = found = straddle(forcing.relaxations, across, self.basis, self.current.axes)
            by_kinks = np.maximum(whole - smooth, 0)
            inherent, self._tolerated, spreads = (
                found.inherent * by_kinks,
                FOR_KINKS * found.typical * by_kinks,
                found.spreads,
            )
        truncated = self._truncated_now(smooth, centre, h, forcing) if is_driven else smooth
        inherent = inherent + smooth - truncated
        self._tolerated = self._tolerated + self._tolerated_with_inputs(smooth - truncated, forcing, h)
        errors = Errors(truncated, np.maximum(0, drift - truncated - inherent - self._tolerated), inherent)
        return replace(flow, forcing=replace(forcing, errors=errors, spreads=spreads))

    def _tolerated_with_inputs(self, inherent: Array, forcing: Forcing, h: float) -> Array:
        """What the length of a step may add to that error."""
        return FOR_INPUTS * inherent

    def _without_offsets(self, forcing: Forcing) -> Array:
        constants = forcing.constants.copy()
        constants[self.field.inputs :, -1] = 0
        return constants

    def _truncated_now(self, smooth: Array, centre: Array, h: float, forcing: Forcing) -> Array:
        """The part of the error `smooth` that is not due to the inputs. A ball takes their whole effect."""
        return np.minimum(smooth, self._truncated(centre, float(self.time), h, forcing, 1.0))

    def _truncated(self, centre: Array, time: float, h: float, forcing: Forcing, absorbed: float) -> Array:
        """What the products drop in a step from that centre, if no signal varies."""
        constants = forcing.constants.copy()
        constants[:, -1] = 0
        orders = 1 if blends(forcing.relaxations).any() or self.field.inputs else None
        return mean_error(self._expander.of(centre, time, constants, orders), h)

    def _drift(self, flow: Enclosure) -> Array:
        gradient = flow.gradient
        return np.minimum(gradient.drift, gradient.remainder + gradient.speed @ gradient.remainder)

    def _judged(self, flow: Enclosure, h: float, width: Array) -> tuple[bool, float]:
        """What the length of a step adds to the effect of a signal falls only with its square."""
        accepted, factor = super()._judged(flow, h, width)
        if not np.ndim(self._tolerated):
            return accepted, factor
        errors = flow.errors
        avoidable = np.maximum(0, flow.gradient.drift - errors.truncated - errors.inherent)
        allowed = self._allowed(flow, h, width) + 0.3 * errors.truncated + self._tolerated + LEAST * flow.gradient.drift
        self._largest = np.maximum(self._largest, flow.gradient.drift)
        weights = 1 / (self._spare(flow, h, width) + 1e-300 if self.guide else width + self._largest)
        weights /= weights.max()
        ratio = float(weights @ avoidable / (weights @ allowed)) + 1e-30
        shorter = max(0.2, (0.8 / ratio) ** 0.6)
        if ratio > 2 and self._straddle and LATE < self._straddle.contact < 1:
            shorter = 0.95 * self._straddle.contact
        return accepted and ratio <= 2, min(factor, shorter)

    def _step(self, length: Fraction, flow: Enclosure, width: Array) -> Step | None:
        assert flow.forcing is not None
        self._relaxations = flow.forcing.relaxations
        return super()._step(length, flow, width)


def mean_error(rates: Expansion, h: float) -> Array:
    """Of the field's series, over a step of that length."""
    orders = np.arange(1, rates.error.shape[1] + 1)
    return rates.error @ (h**orders / orders)


def _union(first: Array, second: Array) -> Array:
    return np.column_stack([np.minimum(first[:, 0], second[:, 0]), np.maximum(first[:, 1], second[:, 1])])


class ForcedPointStepper(ForcedStepper, PointStepper):
    def new_expander(self, order: int) -> Rates:
        return PointRates(self.field.on(self._sides), order)


class ForcedPolynomialStepper(ForcedStepper, PolynomialStepper):
    def new_expander(self, order: int) -> Rates:
        return PolynomialRates(self.field.on(self._sides), self.basis, order, np.zeros(0, int))
