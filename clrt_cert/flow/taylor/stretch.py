"""The stretching factor Λ: by how much one step can lengthen a vector, from the old ball's metric to the new one's.

It is the factor in Theorem 1 of Cyranka et al. (CDC 2018), and the checker's rule `stretch` confirms it.
"""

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
    """Return, for each of several steps, a Λ ≥ ‖A₁·F·A₀⁻¹‖₂ for all F in its gradient's enclosure.

    A₀ is the metric of the step's ball in `starts`, and A₁ its matrix in `ends`.
    """
    n = len(ends[0])
    inverses = inverses_of(np.array([ball.metric for ball in starts]), np.array([ball.hull for ball in starts]))
    products = []
    margins = []
    for ball, inverse, gradient, end_metric in zip(starts, inverses, gradients, ends, strict=True):
        enclosure = arb_mat(n, n, to_balls(gradient.mid, gradient.rad))
        products.append(to_matrix(end_metric) * enclosure * inverse)
        margins.append(ball.margin(abs(end_metric) @ gradient.growth) / ball.radius)
    return [
        norm * (1 + 1e-9 * rounding_margin) + rounding_margin * margin
        for norm, margin in zip(best_norms(products), margins, strict=True)
    ]
