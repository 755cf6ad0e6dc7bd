"""Polynomials with interval coefficients, stored along the last axis of an Interval.

Such a polynomial encloses a function u if, at every ξ of the domain, u(ξ) = Σ cₘ ξᵐ for some cₘ in
the intervals. The domain is the cube [−1, 1]ᵈ, with the `ball` axes also confined to the unit ball.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from math import comb
from typing import Any

import numpy as np

from .errors import require
from .interval import UNIT, Array, Interval, total, up

MAX_TERMS, MAX_PAIRS = 6000, 500_000


class Monomials:
    """A list of monomials that starts with 1 and holds every divisor of its members."""

    def __init__(self, exponents: Array, times: Array, ball: Sequence[int]) -> None:
        self.exponents, self.size, self.ball = exponents, len(exponents), list(ball)
        self.times = times  # times[axis, i] is the index of ξ_axis · monomial i, or `size` if it is not listed
        self.even = (exponents % 2 == 0).all(1)
        self.ball_terms = [i for i in times[self.ball, 0] if i < self.size]

    @lru_cache(maxsize=2)  # noqa: B019
    def timed(self, order: int) -> "Monomials":
        """These monomials times 1, σ, …, σ^order, in that sequence. Time σ is a new last axis."""
        count, size = order + 1, (order + 1) * self.size
        power, index = np.divmod(np.arange(size), self.size)
        spatial = np.where(self.times[:, index] < self.size, self.times[:, index] + power * self.size, size)
        times = np.vstack([spatial, np.minimum(np.arange(size) + self.size, size)])
        exponents = np.column_stack([np.tile(self.exponents, (count, 1)), power])
        return Monomials(exponents, np.pad(times, ((0, 0), (0, 1)), constant_values=size), self.ball)

    def range(self, p: Interval, in_ball: bool = True) -> Interval:
        """The range over the domain, or over the whole cube: even monomials lie in [0, 1], others in [−1, 1]."""
        if self.size == 1:
            return p[..., 0]
        round_terms = self.ball_terms if in_ball else []
        reach = np.where(self.even, 0.5, 1.0)
        reach[[0, *round_terms]] = 0
        middle = Interval(p.mid[..., self.even]) * Interval(1 - reach[self.even])
        return middle.sum().widen(total(abs(p.mid) * reach) + total(p.rad) + Interval(p.mid[..., round_terms]).length())

    def derivative(self, p: Interval, axis: int) -> Interval:
        return padded(p, self.size + 1)[..., self.times[axis, :-1]] * Interval(self.exponents[:, axis] + 1.0)

    def substitute(self, p: Interval, axis: int, offset: float, scale: float) -> Interval:
        """Put offset + scale·ξ for one ξ. Both are 0, ±½ or ±1, so the factors below are exact."""
        power = self.exponents[:, axis]
        table = binomials(int(power.max()), offset, scale, 2 * int(power.max()) + 1)
        sources = [np.arange(self.size)]
        for _ in range(power.max()):
            sources.append(self.times[axis, sources[-1]])
        factors = table[power, power + np.arange(len(sources))[:, None]]
        return (padded(p, self.size + 1)[..., np.array(sources)] * Interval(factors)).sum(-2)


class Basis(Monomials):
    """All ξᵐ of grade Σ gradesᵢ·mᵢ ≤ degree with at most one factor from the `linear` axes.

    They are ordered by grade, and within a grade the higher first exponent, then second, … comes first.
    """

    def __init__(self, grades: Sequence[int], linear: Sequence[int], ball: Sequence[int], degree: int) -> None:
        found: list[tuple[int, int, tuple[int, ...]]] = [(0, 0, ())]  # grade, linear factors, exponents
        for axis, step in enumerate(grades):
            powers = [(step * k, k * (axis in linear), k) for k in range(min(24, degree // step), -1, -1)]
            found = [
                (g + i, c + j, (*m, k)) for g, c, m in found for i, j, k in powers if g + i <= degree and c + j < 2
            ]
            require(len(found) <= MAX_TERMS and degree < 25 * step, "format", "the centre's degree is beyond the limit")
        found.sort(key=lambda entry: entry[0])
        size, index = len(found), {entry[2]: i for i, entry in enumerate(found)}
        times = [[index.get((*m[:a], m[a] + 1, *m[a + 1 :]), size) for m in index] + [size] for a in range(len(grades))]
        super().__init__(np.array(list(index), int), np.array(times, int).reshape(len(grades), size + 1), ball)
        labels = np.array([entry[:2] for entry in found])
        partners = np.searchsorted(labels[:, 0], degree - labels[:, 0], "right")  # beyond these, the grade is too high
        require(partners.sum() <= MAX_PAIRS, "format", f"a product of centres has over {MAX_PAIRS} terms")
        targets = {0: np.arange(size)}  # targets[i][j] is the index of monomial i times monomial j, or `size`
        for i, axis in np.argwhere(size > self.times.T).tolist():
            targets[int(self.times[axis, i])] = self.times[axis, targets[i][: partners[self.times[axis, i]]]]
        self.targets = np.concatenate([targets[i] for i in range(size)])
        ends = [0, *np.flatnonzero(np.diff(partners)) + 1, size]  # runs of monomials with the same partners
        self.blocks = [(slice(start, stop), partners[start]) for start, stop in pairwise(ends)]
        classes = np.unique(labels, axis=0)  # the products of two classes are all kept or all dropped
        self.by_class = (labels[:, None] == classes).all(2).astype(float)
        self.dropped = (classes[:, None] + classes > np.array([degree, 1])).any(2).astype(float)
        self.crowd = int(np.bincount(self.targets)[:size].max())  # the most products that add up in one coefficient

    def dot(self, a: Interval, b: Interval) -> Interval:
        """Σₖ aₖbₖ for arrays […, k, term]. What is truncated or rounded goes into the constant's radius."""
        if self.size == 1:
            return (a * b).sum(-2)
        (*outer, k, size), slab, sums = a.mid.shape, 1 + 100_000 // len(self.targets), []
        left, right = a.mid.reshape(-1, k, size).swapaxes(1, 2), np.ascontiguousarray(b.mid).reshape(-1, k, size)
        for x, y in ((left[i : i + slab], right[i : i + slab]) for i in range(0, len(left), slab)):
            pairs = [(x[:, rows] @ y[:, :, :columns]).reshape(len(x), -1) for rows, columns in self.blocks]
            sums += [np.bincount(self.targets, row)[:size] for row in np.concatenate(pairs, 1)]
        a_classes, b_classes = up(abs(a.mid) @ self.by_class, size), up(abs(b.mid) @ self.by_class, size)
        a_size, b_size, a_error, b_error = total(a_classes), total(b_classes), total(a.rad), total(b.rad)
        truncated = total(up(a_classes @ self.dropped, size) * b_classes)
        rounded = 2 * (k + self.crowd) * UNIT * (a_size * b_size)
        result = Interval(np.array(sums).reshape(*outer, size))
        result.rad[..., 0] = total(up(truncated + rounded + a_size * b_error + a_error * (b_size + b_error), 6))
        return result


def padded(p: Interval, size: int) -> Interval:
    """The same polynomial with zero coefficients appended."""
    return Interval.join([p, Interval(np.zeros((*p.mid.shape[:-1], size - p.mid.shape[-1])))])


@lru_cache(maxsize=256)
def binomials(order: int, offset: Any, scale: Any, columns: int) -> Array:
    """Entry [j, k] is the coefficient of σʲ in (offset + scale·σ)ᵏ, rounded to nearest."""
    offset, scale = Fraction(offset), Fraction(scale)
    rows = [[comb(k, j) * offset ** max(k - j, 0) * scale**j for k in range(columns)] for j in range(order + 1)]
    return np.array(rows, float)


POINT = Basis([], [], [], 0)  # no ξ at all: plain intervals
