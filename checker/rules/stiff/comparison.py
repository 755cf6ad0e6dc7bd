"""The comparison lemma bounds all z ≥ 0 that grow no faster than z' = M·z + D, for τ from 0 to 1.

No entry of M off its diagonal is negative. So e^(Mτ) ≥ 0, and z(τ) ≤ e^(Mτ)·z(0) + ∫e^(Ms)·D ds.
"""

from fractions import Fraction
from math import factorial
from typing import NamedTuple

import numpy as np

from ...arithmetic.elementary import at_points
from ...arithmetic.interval import Array, Interval, at_most, up
from ...arithmetic.linear import identity, row_norm

SMALL = Fraction(1, 256)  # c: M is halved until ‖M‖∞ is below it
TERMS = 7  # of the exponential series
MAX_HALVINGS = 50
OF_THE_SHIFT = float(at_points("exp", np.array([-float(SMALL)])).high[0])  # at least e^(−c)
TAIL = float(2 * (2 * SMALL) ** TERMS / factorial(TERMS))  # at least each entry of the rest of that series


class ComparisonBounds(NamedTuple):
    """These are the bounds that the comparison lemma gives."""

    end: Array  # bounds z(1)
    peak: Array  # bounds z(τ) throughout


def product(a: Array, b: Array) -> Array:
    """The result bounds the product of matrices with no negative entry from above."""
    return up(a @ b, a.shape[-1])


def solve_comparison(rates: Array, start: Array, forcing: Array) -> ComparisonBounds:
    """The result bounds z for stacks of M, z(0) and D. The last two have a column for each of several cases.

    The bounds are first made for a short span. Doubling that span squares the exponential.
    """
    size = row_norm(Interval(rates))[:, None, None] / float(SMALL)
    halvings = np.maximum(np.frexp(size)[1], 0)
    is_usable = at_most(halvings, MAX_HALVINGS) & np.isfinite(size)
    short_span = np.ldexp(1.0, -halvings)

    at_any_time = shifted_exponential(Interval(rates) * Interval(short_span))
    exponential = up(at_any_time * OF_THE_SHIFT)
    free_peak = product(at_any_time, start)
    forced = up(product(at_any_time, forcing) * short_span)
    for done in range(halvings.max(where=is_usable, initial=0)):
        is_doubled = done < halvings
        free_peak = np.where(is_doubled, np.maximum(free_peak, product(exponential, free_peak)), free_peak)
        forced = np.where(is_doubled, up(forced + product(exponential, forced)), forced)
        exponential = np.where(is_doubled, product(exponential, exponential), exponential)
    forced = np.where(is_usable, forced, np.nan)
    return ComparisonBounds(up(product(exponential, start) + forced), up(free_peak + forced))


def shifted_exponential(small: Interval) -> Array:
    """The result is above e^(X + cI) for ‖X‖∞ ≤ c, by Horner's rule.

    As X + cI ≥ 0, it is also above e^(θX) for θ in [0, 1].
    """
    ones = identity(small.shape[-1])
    shifted = (small + ones * Interval(np.array(float(SMALL)))).magnitude
    series = ones.mid
    for k in reversed(range(1, TERMS)):
        series = up(ones.mid + product(shifted, series) / k)
    return up(series + TAIL)
