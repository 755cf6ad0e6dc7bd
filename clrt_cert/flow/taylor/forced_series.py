"""The path of a step whose field has inputs or kinks, and the series of the field along that path.

The recurrence is that of `centre.py`, with one difference. The field's coefficients are wide intervals here, because
the inputs are, and only their midpoints are passed on to the path. So the path is one exact polynomial, and the radii
bound its defect. See "The path and the defect" in docs/certificate.md.
"""

from abc import ABC, abstractmethod
from functools import cached_property, lru_cache

import numpy as np

from clrt_cert.numerics import program
from clrt_cert.numerics.balls import PAD, Array, midpoints, radii, to_balls
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.monomials import Basis
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.series import PolynomialSeries
from clrt_cert.numerics.subexpressions import summands

from .centre import set_start

MIDPOINT_DISAGREEMENT = 1e-7  # how far the checker's midpoints may be from ours, relative to the radii
OPERATIONS_PER_PAD = 16  # the checker adds up all parts of a field at once, so its rounding grows with their number

_rates_program = lru_cache(maxsize=32)(program.forced_rates)


class ForcedExpander(ABC):
    """This expander is for the smooth form of a forced field.

    Its *constants* are the inputs and the coefficients of the relaxations, as polynomials [row, term] with an error.
    """

    order: int
    constants: Array  # those that `expand` uses
    signal_terms: Array  # the terms that vary with the inputs at each instant, and so are no part of the path

    @abstractmethod
    def rates(self, centre: Array, time: float, constants: Array, orders: int | None = None) -> Expansion:
        """Return the field's coefficients along the path for h = 1: all below `order`, or only the first `orders`."""

    def path(self, centre: Array, time: float, rates: Expansion) -> Expansion:
        """Integrate the rates to the series of the states, with that of time as a last row.

        The error of the result is only how far the checker's path may be from it.
        """
        n = len(centre)
        divisors = np.arange(1, self.order + 1)
        coefficients = np.zeros((n + 1, self.order + 1, centre.shape[1]))
        coefficients[:n, 0] = centre
        coefficients[:n, 1:] = rates.coefficients / divisors[:, None]
        coefficients[n, :2, 0] = (time, 1)
        coefficients[..., self.signal_terms] = 0
        error = np.zeros((n + 1, self.order + 1))
        error[:n, 1:] = MIDPOINT_DISAGREEMENT * rates.error / divisors
        return Expansion(coefficients, error + PAD * abs(coefficients).sum(-1))

    def expand(self, centre: Array, time: float) -> Expansion:
        """Return the path for h = 1, with the constants that were last set."""
        return self.path(centre, time, self.rates(centre, time, self.constants))


class ForcedPointExpander(ForcedExpander):
    """This expander is for a centre that is a point. It works in ball arithmetic."""

    def __init__(self, field: Field, order: int) -> None:
        self.order = order
        self.signal_terms = np.zeros(0, int)
        self._field = field
        self._rounding = PAD * (1 + field.size / OPERATIONS_PER_PAD)

    def rates(self, centre: Array, time: float, constants: Array, orders: int | None = None) -> Expansion:
        """Run the unrolled recurrence on balls."""
        orders = orders or self.order
        values = np.concatenate([centre[:, 0], [time], constants[:, 0]])
        errors = np.append(np.zeros(len(centre) + 1), constants[:, 1])
        evaluate = _rates_program(self._field.tape, self._field.outputs, orders, self._rounding)
        balls = evaluate(to_balls(values, errors + self._rounding * abs(values)))
        mid = np.reshape(midpoints(balls), (-1, orders))
        rad = np.reshape(radii(balls), (-1, orders))
        return Expansion(mid[..., None], rad + PAD * abs(mid))


class ForcedPolynomialExpander(ForcedExpander):
    """This expander is for a centre that is a polynomial in ξ."""

    def __init__(self, field: Field, basis: Basis, order: int, signal_terms: Array) -> None:
        self.order = order
        self.signal_terms = signal_terms
        self._field = field
        self._series = PolynomialSeries(field.tape, field.size, field.outputs, basis, order, sums=field.size)

    def rates(self, centre: Array, time: float, constants: Array, orders: int | None = None) -> Expansion:
        """Run the recurrence on polynomials, one order after another."""
        n = len(centre)
        atoms = self._series.atoms  # [power of τ, atom, term or error]
        set_start(atoms, centre, time)
        atoms[0, n + 1 : self._series.inputs] = constants
        by_order = []
        for k in range(orders or self.order):
            rate = self._series.advance(k)
            by_order.append(rate)
            next_coefficient = np.multiply(rate, 1 / (k + 1), out=atoms[k + 1, :n])
            next_coefficient[:, self.signal_terms] = 0
            next_coefficient[:, -1] = 0  # only the midpoint is passed on, with room for rounding
            next_coefficient[:, -1] = self._series.rounding * abs(next_coefficient).sum(1)
        rates = np.stack(by_order, 1)
        return Expansion(rates[..., :-1], rates[..., -1])

    def parts(self) -> tuple[Array, Array]:
        """Return the field as a sum of multiples of its *parts*, which are its nonlinear terms and its arguments.

        The result is their factors [state, part], and their errors [part, power of τ] in the last call of `rates`.
        """
        factors = self._series.layered.results.matrix[: len(self._field.outputs), self._part_atoms]
        return factors, self._series.atoms[: self.order, self._part_atoms, -1].T

    @cached_property
    def _part_atoms(self) -> list[int]:
        atom_of = self._series.layered.atom_of
        return [atom_of[index] for index in summands(self._field.tape, self._field.outputs, atom_of)]
