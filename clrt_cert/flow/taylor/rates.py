"""The series of a forced field along the path that its own midpoints make: in arb for a point, else in floats."""

from abc import ABC, abstractmethod
from functools import cached_property, lru_cache

import numpy as np

from clrt_cert.numerics import program
from clrt_cert.numerics.balls import PAD, Array, midpoints, radii, to_balls
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.monomials import Basis
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.series import PolynomialSeries
from clrt_cert.numerics.smoothing import used_by

APART = 1e-7  # how far the checker's midpoints may be from ours, relative to the radii

_program = lru_cache(maxsize=32)(program.forced_rates)


class Rates(ABC):
    """For the smooth form of a field. `constants` are its inputs and dials, as polynomials with an error."""

    order: int
    constants: Array
    signals: Array  # the terms that vary with the inputs at each instant, and so are no part of the path

    @abstractmethod
    def of(self, centre: Array, time: float, constants: Array, orders: int | None = None) -> Expansion:
        """The field's coefficients below `order`, or only so many, for a step of length 1."""

    def path(self, centre: Array, time: float, rates: Expansion) -> Expansion:
        """The states and, as a last row, time. Its error is only how far the checker's path may be from it."""
        n, divisors = len(centre), np.arange(1, self.order + 1)
        coefficients, error = np.zeros((n + 1, self.order + 1, centre.shape[1])), np.zeros((n + 1, self.order + 1))
        coefficients[:n, 0], coefficients[n, :2, 0] = centre, (time, 1)
        coefficients[:n, 1:], error[:n, 1:] = rates.coefficients / divisors[:, None], APART * rates.error / divisors
        coefficients[..., self.signals] = 0
        return Expansion(coefficients, error + PAD * abs(coefficients).sum(-1))

    def expand(self, centre: Array, time: float) -> Expansion:
        """With the constants that were last set."""
        return self.path(centre, time, self.of(centre, time, self.constants))


class PointRates(Rates):
    def __init__(self, field: Field, order: int) -> None:
        self.order, self.signals, self.field = order, np.zeros(0, int), field
        self._rounding = PAD * (1 + field.size / 16)  # the checker adds up all parts of the field at once

    def of(self, centre: Array, time: float, constants: Array, orders: int | None = None) -> Expansion:
        values, orders = np.concatenate([centre[:, 0], [time], constants[:, 0]]), orders or self.order
        errors = np.append(np.zeros(len(centre) + 1), constants[:, 1])
        arguments = to_balls(values, errors + self._rounding * abs(values))
        found = _program(self.field.tape, self.field.outputs, orders, self._rounding)(arguments)
        mid = np.reshape(midpoints(found), (-1, orders))
        return Expansion(mid[..., None], np.reshape(radii(found), (-1, orders)) + PAD * abs(mid))


class PolynomialRates(Rates):
    def __init__(self, field: Field, basis: Basis, order: int, signals: Array) -> None:
        self.order, self.signals = order, signals
        self.field, self.series = (
            field,
            PolynomialSeries(field.tape, field.size, field.outputs, basis, order, field.size),
        )

    @cached_property
    def _parts(self) -> list[int]:
        """The atoms of which the field is a sum of multiples, in the certificate's order."""
        tape, reached = self.field.tape, set(self.field.outputs)
        order = used_by(tape, self.field.outputs)
        for index in reversed(order):
            if index in reached and tape.varies[index] and index not in self.series.atom_of:
                reached.update(tape.operations[index].args)
        return [self.series.atom_of[index] for index in order if index in reached and index in self.series.atom_of]

    def parts(self) -> tuple[Array, Array]:
        """After `of`: the factors [state, part] of the field's parts, and their errors [part, order]."""
        factors = self.series.results.matrix[: len(self.field.outputs), self._parts]
        return factors, self.series.atoms[: self.order, self._parts, -1].T

    def of(self, centre: Array, time: float, constants: Array, orders: int | None = None) -> Expansion:
        n, rows, found = len(centre), self.series.atoms, []
        rows[0, :n, :-1], rows[0, :n, -1] = centre, 0
        rows[0, n, 0], rows[0, n, -1], rows[1, n, 0] = time, 0, 1
        rows[0, n + 1 : self.series.inputs] = constants
        for k in range(orders or self.order):
            found.append(self.series.advance(k))
            following = np.multiply(found[-1], 1 / (k + 1), out=rows[k + 1, :n])
            following[:, self.signals], following[:, -1] = 0, 0
            following[:, -1] = self.series.rounding * abs(following).sum(1)
        rates = np.stack(found, 1)
        return Expansion(rates[..., :-1], rates[..., -1])
