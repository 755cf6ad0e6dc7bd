"""Paths: polynomials in time whose coefficients are polynomials in ξ, each with an error."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from math import comb

import numpy as np
from flint import arb

from .balls import PAD, Array, to_balls
from .monomials import Terms


@dataclass(frozen=True)
class Expansion:
    """For each ξ, coefficient k of row i is within error[i, k] of the polynomial coefficients[i, k]."""

    coefficients: Array
    error: Array

    def scaled(self, step: float) -> Expansion:
        """The same in τ = s/step."""
        powers = step ** np.arange(self.error.shape[1])
        return Expansion(self.coefficients * powers[:, None], self.error * powers)

    def ranges(self, basis: Terms) -> tuple[Array, Array]:
        """Midpoint and radius of each coefficient over all ξ."""
        mid, rad = basis.range(self.coefficients)
        return mid, rad * (1 + 1e-11) + self.error

    def widened(self, error: Array) -> Expansion:
        """Its first rows moved by any constant within ±error."""
        wider = self.error.copy()
        wider[: len(error), 0] += error
        return Expansion(self.coefficients, wider)

    def with_constants(self, constants: Array) -> Expansion:
        """With more rows, which do not change with time. Each is a polynomial followed by its error."""
        if not len(constants):
            return self
        rows = np.zeros((len(constants), self.error.shape[1], constants.shape[1]))
        rows[:, 0] = constants
        return Expansion(np.concatenate([self.coefficients, rows[..., :-1]]), np.vstack([self.error, rows[..., -1]]))

    def lowered(self, basis: Terms, size: int) -> Expansion:
        """With only the first terms. The others count by their range over the cube."""
        kept, rest = self.coefficients[..., :size].copy(), self.coefficients[..., size:]
        kept[..., 0] += rest @ basis.even[size:]
        return Expansion(kept, (abs(rest) @ basis.reach[size:]) * (1 + 1e-11) + self.error)


class TaylorShift:
    """Takes the coefficients of a polynomial path at τ = 0 to enclosures of those at any τ in [0, 1]."""

    def __init__(self, order: int) -> None:
        halves = np.array([[comb(k, j) / 2 for j in range(order + 1)] for k in range(order + 1)])
        self.mid, self.rad = halves + np.eye(order + 1) / 2, np.tril(halves, -1)
        self.whole = self.mid + self.rad
        self.rad = self.rad + PAD * self.whole

    def of_intervals(self, mid: Array, rad: Array) -> list[arb]:
        return to_balls(mid.dot(self.mid), abs(mid).dot(self.rad) + rad.dot(self.whole))

    def of_expansion(self, path: Expansion) -> Expansion:
        error = abs(path.coefficients).sum(2).dot(self.rad) + path.error.dot(self.whole)
        return Expansion(self.mid.T @ path.coefficients, error)


@lru_cache(maxsize=32)
def recentring(order: int, first: Fraction = Fraction(0), last: Fraction = Fraction(1)) -> Array:
    """Takes coefficients in τ to those in σ ∈ [−1, 1], which runs from τ = first to τ = last."""
    middle, half = float(first + last) / 2, float(last - first) / 2
    powers = range(order + 1)
    return np.array([[comb(k, j) * middle ** max(0, k - j) * half**j for k in powers] for j in powers])
