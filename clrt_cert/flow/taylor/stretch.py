"""The stretching factor Λ: by how much one step can lengthen a vector, from the old ball's metric to the new one's.

It is the factor in Theorem 1 of Cyranka et al. (CDC 2018), and the checker's rule `stretch` confirms it.
"""

from collections.abc import Sequence

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.ellipsoids import Ellipsoid
from clrt_cert.numerics.norms import best_norms

from .gradient import Gradient


def stretching_factors(
    starts: Sequence[Ellipsoid], gradients: Sequence[Gradient], ends: Sequence[Array], rounding_margin: float
) -> list[float]:
    """Return, for each of several steps, a Λ ≥ ‖A₁·F·A₀⁻¹‖₂ for all F in its gradient's enclosure.

    A₀ is the metric of the step's ball in `starts`, and A₁ its matrix in `ends`.
    """
    metrics = np.array(ends)
    inverses = np.array([ball.shape / ball.radius for ball in starts])
    mid = metrics @ np.array([gradient.mid for gradient in gradients]) @ inverses
    rad = abs(metrics) @ np.array([gradient.rad for gradient in gradients]) @ abs(inverses)
    onto = abs(metrics) @ np.array([gradient.growth for gradient in gradients])
    # Our inverses may err as much as the checker's.
    margins = np.array([2 * ball.margin(sizes) / ball.radius for ball, sizes in zip(starts, onto, strict=True)])
    return (best_norms(mid, rad) * (1 + 1e-9 * rounding_margin) + rounding_margin * margins).tolist()
