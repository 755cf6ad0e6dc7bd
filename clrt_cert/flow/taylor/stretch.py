"""Λ: the stretching factor of Theorem 1, from bounds on the eigenvalues of interval matrices."""

from collections.abc import Sequence

import numpy as np
from flint import arb_mat

from clrt_cert.numerics.balls import Array, to_balls, to_matrix
from clrt_cert.numerics.ellipsoids import Ellipsoid
from clrt_cert.numerics.norms import best_norms, inverses_of

from .gradient import Gradient


def stretching_factors(
    starts: Sequence[Ellipsoid], gradients: Sequence[Gradient], ends: Sequence[Array], rounding_margin: float
) -> list[float]:
    """Λ ≥ ‖A₁ F A₀⁻¹‖₂ for all F in 𝓕, for each of several steps."""
    n, inverses = len(ends[0]), inverses_of(np.array([b.metric for b in starts]), np.array([b.hull for b in starts]))
    products = [
        to_matrix(metric) * arb_mat(n, n, to_balls(gradient.mid, gradient.rad)) * inverse
        for metric, gradient, inverse in zip(ends, gradients, inverses, strict=True)
    ]
    margins = [b.margin(abs(a) @ g.growth) / b.radius for b, g, a in zip(starts, gradients, ends, strict=True)]
    return [
        bound * (1 + 1e-9 * rounding_margin) + rounding_margin * m
        for bound, m in zip(best_norms(products), margins, strict=True)
    ]
