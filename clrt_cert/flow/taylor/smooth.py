"""The two kinds of centre: a point, and a polynomial."""

from functools import cached_property

import numpy as np

from clrt_cert.flow.step import Enclosure
from clrt_cert.numerics.balls import FLOOR, Array

from .centre import Expander, PointExpander, polynomial_expander
from .taylor import COLLAPSED, TaylorStepper

TAUS = np.linspace(0, 1, 6, endpoint=False)
DEEPEST_DIP = 0.1  # a flat set has no width at some instants, and no error is small beside that


class PointStepper(TaylorStepper):
    """The centre is a point, and the ball carries the whole set."""

    follows_axes = False
    error_growth = 1.02

    def new_expander(self, order: int) -> Expander:
        return PointExpander(self.field, order)

    def error(self) -> Array:
        return np.zeros(len(self.widest))

    def half_widths(self) -> Array:
        return self.current.error.hull

    def unavoidable(self, flow: Enclosure, width: Array) -> float:
        return 0.0

    def tidied(self, centre: Array, error: Array, spare: Array) -> tuple[Array, Array]:
        return centre, error

    def assess(self, flow: Enclosure) -> None:
        """The ball is the set, so it has no excess."""


class PolynomialStepper(TaylorStepper):
    """The centre is a polynomial in ξ, and the ball carries only its error."""

    follows_axes = True
    error_growth = 1.3

    def new_expander(self, order: int) -> Expander:
        return polynomial_expander(self.field, self.basis, order)

    @cached_property
    def _width_weights(self) -> Array:
        """What each term typically adds to the half-width."""
        weights = np.where(self.basis.order > 1, 0.5, 1.0) * (self.basis.order > 0)
        weights[self.basis.exponents[:, self.current.kept_axes :].any(1)] = 0
        weights[self.basis.ball_terms] /= np.sqrt(max(1, len(self.basis.ball_terms)))
        return weights

    @cached_property
    def _error_weights(self) -> Array:
        """The same for the terms of an absorbed error."""
        return np.where(self.basis.order > 1, 0.5, 1.0) * self.basis.exponents[:, self.current.kept_axes :].any(1)

    def error(self) -> Array:
        hull = self.current.error.hull
        return hull + abs(self.current.centre).dot(self._error_weights) if self.current.absorbed else hull

    def half_widths(self) -> Array:
        return abs(self.current.centre).dot(self._width_weights)

    def unavoidable(self, flow: Enclosure, width: Array) -> Array:
        return 0.01 * flow.gradient.rad.dot(np.minimum(self.current.error.hull, self.settings.tolerance * width))

    def tidied(self, centre: Array, error: Array, spare: Array) -> tuple[Array, Array]:
        """With no more digits than the error warrants."""
        unit = np.ldexp(1.0, np.frexp((error + spare) / self.basis.size + FLOOR)[1] - 1)[:, None]
        rounded = np.rint(centre / unit) * unit + 0.0
        mid, rad = self.basis.range(centre - rounded)
        return rounded, (error + abs(mid) + rad) * (1 + 1e-6)

    def _dip(self, flow: Enclosure, width: Array) -> Array:
        """The least width within the step, where that is below those at both its ends."""
        powers = TAUS[:, None] ** np.arange(flow.orders.centre + 1)
        widths = abs(powers @ flow.path.coefficients[:-1]) @ self._width_weights
        least = widths.min(1)
        return np.where(least < widths[:, 0], np.maximum(least, DEEPEST_DIP * width), width)

    def assess(self, flow: Enclosure) -> None:
        sizes, width = abs(self.current.centre), self.width()
        error = self.error()
        self.widest = np.maximum(self.widest, width)
        width = np.maximum(width, COLLAPSED * self.widest)
        passed = 0 if self.time == self.span[1] else abs(flow.path.coefficients[:-1, 1:, 0]).sum(1)
        self.peaks = np.maximum(self.peaks, (sizes / width[:, None]).max(0))
        self.excess = float((error / (width + passed)).max())
        self.looseness = float((error / np.minimum(width, self._dip(flow, width))).max())
