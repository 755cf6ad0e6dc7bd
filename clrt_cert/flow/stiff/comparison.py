"""The comparison lemma: bounds over one step on every z ≥ 0 with z' ≤ M·z + D.

If no entry of M off its diagonal is negative, then z(τ) ≤ e^(Mτ)·z(0) + ∫₀^τ e^(Ms)·D ds. The exponential is bounded
by scaling and squaring: a short series serves for a tiny span of time, which is then doubled until it is 1. Nothing in
that is negative, so rounding up keeps each bound. This follows "The comparison lemma" in docs/stiff.md, with a little
more room than the checker takes.
"""

from typing import NamedTuple

import numpy as np

from clrt_cert.numerics.balls import FLOOR, UNIT, Array

SHORT_NORM = 1 / 256  # c: the first span s has ‖M‖·s < c, and M·s + c·I has no negative entry
SERIES_TERMS = 7
SERIES_TAIL = 2e-18  # above 2·(2c)⁷/7!
MOST_DOUBLINGS = 46  # the checker allows 50
NORM_ROUND_UP = 1.05  # so that our first span is never longer than the checker's
NORM_UNCERTAINTY = 1.15  # within this factor above a power of 2, the checker's first span may be twice as long
RESULT_ROUND_UP = 1.005  # for the rates that the checker finds
UNDERFLOW = 1e-140  # the checker's entries never fall below about this
LARGEST_BOUND = 1e100


class ComparisonBounds(NamedTuple):
    """Both bounds on z are [coordinate, source]."""

    end: Array  # at τ = 1
    peak: Array  # for all τ in [0, 1]


def comparison_bounds(rates: Array, start: Array, forcing: Array, rounding_margin: float) -> ComparisonBounds | None:
    """Bound z for M = rates, and for z(0) = start and D = forcing, which have a column for each source of error.

    The result is None if the rates or the bounds are too large.
    """
    n = len(rates)
    spans_needed = NORM_ROUND_UP * abs(rates).sum(1).max() / SHORT_NORM
    if not spans_needed < 2**MOST_DOUBLINGS:
        return None
    _, exponent = np.frexp(spans_needed)
    doublings = max(0, int(exponent))
    span = 2.0**-doublings
    round_up = 1 + 8 * (n + 8) * UNIT * rounding_margin**0.5  # after a product of matrices

    identity = np.eye(n)
    shifted = abs(rates * span + SHORT_NORM * identity)
    within_span = identity  # becomes e^shifted by Horner's rule, which bounds e^(Mτ) for all τ in the span
    for k in reversed(range(1, SERIES_TERMS)):
        within_span = identity + shifted @ within_span / k
    within_span = (within_span + SERIES_TAIL) * round_up**2

    exponential = within_span * np.exp(-SHORT_NORM)
    free_peak = within_span @ start
    integral = span * within_span @ forcing
    if doublings and spans_needed < NORM_UNCERTAINTY * 2 ** (doublings - 1):
        free_peak = within_span @ free_peak
        integral = within_span @ integral
    for _ in range(doublings):
        free_peak = np.maximum(free_peak, exponential.dot(free_peak))
        integral = integral + exponential.dot(integral)
        exponential = exponential.dot(exponential) * round_up + UNDERFLOW

    integral = integral * RESULT_ROUND_UP + FLOOR
    peak = free_peak * RESULT_ROUND_UP + integral
    if not peak.max() < LARGEST_BOUND:
        return None
    return ComparisonBounds(end=exponential @ start * round_up + integral, peak=peak)
