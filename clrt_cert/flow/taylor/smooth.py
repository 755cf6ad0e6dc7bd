"""The two steppers for a smooth field without inputs: one whose centre is a point, and one with a polynomial.

The first is the algorithm of *Tight Continuous-Time Reachtubes for Lagrangian Reachability* (Cyranka, Islam, Smolka,
Gao and Grosu, CDC 2018). The second lets the centre follow the whole set, so the ball holds only the error.
docs/methods.md compares them.
"""

from functools import cached_property

import numpy as np

from clrt_cert.flow.step import StepEnclosure
from clrt_cert.numerics.balls import FLOOR, Array
from clrt_cert.numerics.margins import ROUND_UP_LOOSE

from .centre import Expander, PointExpander, polynomial_expander
from .heuristics import HEURISTICS
from .stepper import TaylorStepper

SAMPLE_TIMES = np.linspace(0, 1, HEURISTICS.width_samples, endpoint=False)  # values of τ


class PointStepper(TaylorStepper):
    """The centre is a point, and the ball carries the whole set."""

    follows_axes = False
    guess_growth = HEURISTICS.guess_growth_point

    def error(self) -> Array:
        """The ball is the set, so no part of it is known to be over-approximation."""
        return np.zeros(len(self.widest))

    def _new_expander(self, order: int) -> Expander:
        return PointExpander(self.field, order)

    def _half_widths(self) -> Array:
        return self.current.error.hull

    def _negligible_error(self, flow: StepEnclosure, width: Array) -> float:
        return 0.0

    def _rounded_centre(self, centre: Array, error: Array, harmless: Array) -> tuple[Array, Array]:
        return centre, error

    def _update_statistics(self, flow: StepEnclosure) -> None:
        """The statistics compare the ball with the centre's width, and a point has none."""


class PolynomialStepper(TaylorStepper):
    """The centre is a polynomial in ξ, and the ball carries only its error."""

    follows_axes = True
    guess_growth = HEURISTICS.guess_growth_polynomial

    def error(self) -> Array:
        """The error is the ball, and any earlier error that has been absorbed."""
        hull = self.current.error.hull
        return hull + abs(self.current.centre).dot(self._error_weights) if self.current.absorbed else hull

    def _new_expander(self, order: int) -> Expander:
        return polynomial_expander(self.field, self.basis, order)

    @cached_property
    def _is_absorbed_term(self) -> Array:
        return np.any(self.basis.exponents[:, self.current.kept_axes :], axis=1)

    @cached_property
    def _term_weights(self) -> Array:
        """This is the part of each term's coefficient that it typically adds to a half-width."""
        weights = np.where(self.basis.order > 1, HEURISTICS.nonlinear_term_share, 1.0)
        weights[0] = 0  # the constant
        return weights

    @cached_property
    def _width_weights(self) -> Array:
        weights = np.where(self._is_absorbed_term, 0, self._term_weights)
        weights[self.basis.ball_terms] /= np.sqrt(max(1, len(self.basis.ball_terms)))
        return weights

    @cached_property
    def _error_weights(self) -> Array:
        return np.where(self._is_absorbed_term, self._term_weights, 0)

    def _half_widths(self) -> Array:
        return abs(self.current.centre).dot(self._width_weights)

    def _negligible_error(self, flow: StepEnclosure, width: Array) -> Array:
        ball = np.minimum(self.current.error.hull, self.settings.tolerance * width)
        return HEURISTICS.inflation_share * flow.gradient.rad.dot(ball)

    def _rounded_centre(self, centre: Array, error: Array, harmless: Array) -> tuple[Array, Array]:
        """Keep no more digits than the error warrants, so that the certificate stays small."""
        _, exponents = np.frexp((error + harmless) / self.basis.size + FLOOR)
        unit = np.ldexp(1.0, exponents - 1)[:, None]
        rounded = np.rint(centre / unit) * unit + 0.0  # adding 0 turns −0 into 0
        mid, rad = self.basis.range(centre - rounded)
        return rounded, (error + abs(mid) + rad) * ROUND_UP_LOOSE

    def _least_width(self, flow: StepEnclosure, width: Array) -> Array:
        """Return the least width within the step where that is below the one at its start, and else `width`."""
        powers = SAMPLE_TIMES[:, None] ** np.arange(flow.orders.centre + 1)
        widths = abs(powers @ flow.path.coefficients[:-1]) @ self._width_weights  # [state, sample]
        least = widths.min(1)
        return np.where(least < widths[:, 0], np.maximum(least, HEURISTICS.deepest_dip * width), width)

    def _update_statistics(self, flow: StepEnclosure) -> None:
        error = self.error()
        width = self.width()
        self.widest = np.maximum(self.widest, width)
        width = np.maximum(width, HEURISTICS.collapsed_width * self.widest)
        self.peaks = np.maximum(self.peaks, (abs(self.current.centre) / width[:, None]).max(0))

        # Before the end, an error hardly shows if it is small beside the distance that the set moves in a step.
        motion = 0 if self.time == self.span[1] else abs(flow.path.coefficients[:-1, 1:, 0]).sum(1)
        self.excess = float((error / (width + motion)).max())
        self.looseness = float((error / np.minimum(width, self._least_width(flow, width))).max())
