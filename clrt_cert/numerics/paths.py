"""Expansions in time: polynomials in a step's time τ, whose coefficients are polynomials in ξ with an error bound."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cache, lru_cache
from math import comb

import numpy as np

from .balls import PAD, Array
from .margins import ROUND_UP_TERMS
from .monomials import Terms


@dataclass(frozen=True)
class Expansion:
    """For each ξ, the coefficient of τᵏ in row i is within error[i, k] of the polynomial coefficients[i, k] at ξ.

    The rows of a *path* are the states, then time, and then any constants such as inputs.
    """

    coefficients: Array  # [row, power of time, term]
    error: Array  # [row, power of time]

    def scaled(self, step: float) -> Expansion:
        """Return the expansion for a step of that length, from this one for the length 1."""
        powers = step ** np.arange(self.error.shape[1])
        return Expansion(self.coefficients * powers[:, None], self.error * powers)

    def ranges(self, basis: Terms) -> tuple[Array, Array]:
        """Return the midpoint and the radius [row, power of time] of each coefficient over all ξ."""
        mid, rad = basis.range(self.coefficients)
        return mid, rad * ROUND_UP_TERMS + self.error

    def widened(self, error: Array) -> Expansion:
        """Return an expansion that also holds this one with its first rows moved by any constants within ±error."""
        wider = self.error.copy()
        wider[: len(error), 0] += error
        return Expansion(self.coefficients, wider)

    def with_constants(self, constants: Array) -> Expansion:
        """Append rows that do not change with time, given as polynomials [row, term or error]."""
        if not len(constants):
            return self
        rows = np.zeros((len(constants), self.error.shape[1], constants.shape[1]))
        rows[:, 0] = constants
        return Expansion(np.concatenate([self.coefficients, rows[..., :-1]]), np.vstack([self.error, rows[..., -1]]))

    def with_orders(self, orders: int) -> Expansion:
        """Return this expansion with zeros appended, so that it has at least so many powers of time."""
        rows, known, terms = self.coefficients.shape
        longer = Expansion(np.zeros((rows, max(orders, known), terms)), np.zeros((rows, max(orders, known))))
        longer.coefficients[:, :known] = self.coefficients
        longer.error[:, :known] = self.error
        return longer

    def lowered(self, basis: Terms, size: int) -> Expansion:
        """Keep only the first `size` terms in ξ. The range of the others goes into the constant and the error."""
        kept = self.coefficients[..., :size].copy()
        dropped = self.coefficients[..., size:]
        kept[..., 0] += dropped @ basis.even[size:]
        return Expansion(kept, (abs(dropped) @ basis.reach[size:]) * ROUND_UP_TERMS + self.error)


class TaylorShift:
    """This encloses a polynomial's Taylor coefficients at every τ in [0, 1], as Lagrange's remainder needs them.

    If Pₖ are its coefficients at 0, then coefficient j at τ is Σₖ C(k, j)·τᵏ⁻ʲ·Pₖ. Each power of τ is taken as ½ ± ½.
    """

    def __init__(self, order: int) -> None:
        half_binomials = _binomials(order) / 2
        radii = np.tril(half_binomials, -1)
        self._mid = half_binomials + np.eye(order + 1) / 2  # [k, j]
        self._size = self._mid + radii
        self._rad = radii + PAD * self._size

    def of_intervals(self, mid: Array, rad: Array) -> tuple[Array, Array]:
        """Shift coefficients [row, power] that are intervals."""
        return mid.dot(self._mid), abs(mid).dot(self._rad) + rad.dot(self._size)

    def of_expansion(self, path: Expansion) -> Expansion:
        """Shift coefficients that are polynomials in ξ."""
        error = abs(path.coefficients).sum(2).dot(self._rad) + path.error.dot(self._size)
        return Expansion(self._mid.T @ path.coefficients, error)


@lru_cache(maxsize=32)
def recentring(order: int, first: Fraction | float = 0.0, last: Fraction | float = 1.0) -> Array:
    """Return the matrix from coefficients in τ to those in σ, which runs over [−1, 1] as τ does from first to last."""
    middle = float(first + last) / 2
    half = float(last - first) / 2
    powers = np.arange(order + 1)
    return _binomials(order).T * middle ** np.maximum(0, powers - powers[:, None]) * half ** powers[:, None]


@cache
def _binomials(order: int) -> Array:
    """Entry [k, j] is C(k, j)."""
    return np.array([[comb(k, j) for j in range(order + 1)] for k in range(order + 1)], float)
