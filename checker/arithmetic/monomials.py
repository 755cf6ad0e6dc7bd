"""These are polynomials in ξ with interval coefficients, which lie along the last axis of an Interval.

Such a polynomial encloses a function u if, at every ξ of the domain, u(ξ) = Σ cₘ ξᵐ for some cₘ in
the intervals. The domain is the cube [−1, 1]ᵈ, with the `ball` axes also confined to the unit ball.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from math import comb

import numpy as np

from .interval import Array, Interval, summation_error, total


class Monomials:
    """This is a list of monomials that starts with 1 and holds every divisor of its members.

    `raised[axis, i]` is the index of monomial i times that axis. The index `size` stands for any monomial that is
    not listed, and is raised to itself.
    """

    def __init__(self, exponents: Array, raised: Array, ball: Sequence[int]) -> None:
        self.exponents = exponents
        self.raised = raised
        self.size, self.axes = exponents.shape
        self.middles = np.where((exponents % 2).any(1), 0.0, 0.5)  # the midpoint of each monomial's range
        self.middles[0] = 1
        self.linear_terms = raised[:, 0]  # the index of each axis on its own
        self.ball = list(ball)
        self.ball_terms = [term for term in self.linear_terms[self.ball] if term < self.size]

    def range(self, p: Interval, in_ball: bool = True) -> Interval:
        """The result is the range over the domain, or the whole cube.

        Even monomials lie in [0, 1], others in [−1, 1].
        """
        if self.size == 1:
            return p[..., 0]
        round_terms = self.ball_terms if in_ball else []
        reaches = 1 - self.middles
        reaches[round_terms] = 0  # these are bounded together, by Cauchy-Schwarz
        rounding = summation_error(int(np.count_nonzero(self.middles))) * self.middles
        spread = abs(p.mid) @ (reaches + rounding) + p.rad.sum(-1)
        others = Interval.rounded(p.mid @ self.middles, spread, self.size + 4)
        return others.widen(Interval(p.mid[..., round_terms]).length()) if round_terms else others

    def terms(self, p: Interval, indices: Array) -> Interval:
        """The result has those coefficients of p. That of a monomial which is not listed is 0."""
        return padded(p, self.size + 1)[..., indices]

    def derivative(self, p: Interval, axis: int) -> Interval:
        """The result is the derivative of p along that axis."""
        return self.terms(p, self.raised[axis, :-1]) * Interval(self.exponents[:, axis] + 1.0)

    def substitute(self, p: Interval, axis: int, offset: float, scale: float) -> Interval:
        """This puts offset + scale·ξ for one ξ. Both are 0, ±½ or ±1, so the binomial factors are exact."""
        sources, factors = substitution(self, axis, offset, scale)
        return padded(p, self.size + 1).combined(sources, factors)


@lru_cache(maxsize=16)
def substitution(space: Monomials, axis: int, offset: float, scale: float) -> tuple[Array, Array]:
    """A monomial's new coefficient collects those of the monomials that are higher in that axis by 0, 1, 2, …."""
    powers = space.exponents[:, axis]
    top = int(powers.max())
    higher = [np.arange(space.size)]
    for _ in range(top):
        higher.append(space.raised[axis, higher[-1]])
    higher_powers = powers + np.arange(top + 1)[:, None]
    return np.array(higher), binomials(top, 2 * top, offset, scale)[powers, higher_powers]


@lru_cache(maxsize=2)
def with_time(space: Monomials, order: int) -> Monomials:
    """The result has those monomials times 1, then times σ, and so on up to σ^order. Time σ is a new last axis."""
    size = (order + 1) * space.size
    powers, spatial = np.divmod(np.arange(size), space.size)
    exponents = np.column_stack([space.exponents[spatial], powers])
    raised = np.full((space.axes + 1, size + 1), size)
    in_space = space.raised[:, spatial]
    raised[:-1, :-1] = np.where(in_space < space.size, powers * space.size + in_space, size)
    raised[-1, :-1] = np.where(powers < order, (powers + 1) * space.size + spatial, size)
    return Monomials(exponents, raised, space.ball)


def in_terms_of(p: Interval, source: Monomials, target: Monomials) -> Interval:
    """The result has the same polynomials over other monomials.

    A term that these lack goes into the constant's radius.
    """
    places = places_in(source, target)
    kept = places < target.size
    result = Interval.zeros(*p.shape[:-1], target.size)
    result[..., places[kept]] = p[..., kept]
    result[..., 0] = result[..., 0].widen(total(p[..., ~kept].magnitude))
    return result


@lru_cache(maxsize=16)
def places_in(source: Monomials, target: Monomials) -> Array:
    """The result says where each monomial of the source stands in the target.

    One of the two may have more axes, at the end.
    """
    axes = max(source.axes, target.axes)
    wanted, listed = (np.pad(space.exponents, ((0, 0), (0, axes - space.axes))) for space in (source, target))
    index = {tuple(row): i for i, row in enumerate(listed.tolist())}
    return np.array([index.get(tuple(row), target.size) for row in wanted.tolist()])


def padded(p: Interval, size: int) -> Interval:
    """The result is the same polynomial with zero coefficients appended."""
    *outer, terms = p.shape
    return Interval.join([p, Interval.zeros(*outer, size - terms)])


def constant_polynomial(value: Interval, size: int) -> Interval:
    """The result is the value as a polynomial with that many terms."""
    return padded(value[..., None], size)


@lru_cache(maxsize=256)
def binomials(last_row: int, last_column: int, offset: Fraction | float, scale: Fraction | float) -> Array:
    """Entry [j, k] is the coefficient of σʲ in (offset + scale·σ)ᵏ, rounded to nearest."""
    table = np.zeros((last_row + 1, last_column + 1))
    (a, b), (c, d) = offset.as_integer_ratio(), scale.as_integer_ratio()  # offset = a/b, and scale = c/d
    for j in range(last_row + 1):
        for k in range(j, last_column + 1):
            table[j, k] = comb(k, j) * a ** (k - j) * c**j / (b ** (k - j) * d**j)  # one division of integers
    return table
