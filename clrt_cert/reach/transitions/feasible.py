"""A search for a point at which some polynomials are all at most 0.

Sample points miss such a set if it is thin, as on the surface of a guard. Finding one of its points shows at once that
no refutation exists, which a tree would take long to give up on.
"""

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.margins import TINY
from clrt_cert.numerics.monomials import Terms

from .heuristics import JUMPS


def towards_feasible(rows: Array, terms: Terms, points: Array, monomials: Array) -> Array:
    """Run Newton's method from the best of those points [point, axis], at which the monomials have those values.

    The result is one feasible point, or else the last iterates.
    """
    axes = points.shape[1]
    step_size = JUMPS.finite_difference
    rows = rows / (abs(rows[:, 1:]).sum(1, keepdims=True) + TINY)
    iterates = points[np.argsort((rows @ monomials).max(0))[: JUMPS.newton_starts]]
    offsets = np.vstack([np.zeros(axes), step_size * np.eye(axes)])
    ever_violated = np.zeros((len(iterates), len(rows)), bool)
    for _ in range(JUMPS.newton_rounds):
        values = terms.at((iterates[:, None] + offsets).reshape(-1, axes)) @ rows.T
        values = np.nan_to_num(values.reshape(len(iterates), len(offsets), len(rows)), posinf=0, neginf=0)
        for point, around, is_active in zip(iterates, values, ever_violated, strict=True):  # views, changed in place
            at_point = around[0]
            if (at_point <= 0).all():
                return point[None]
            is_active |= at_point > 0
            slopes = (around[1:] - at_point).T[is_active] / step_size
            excess = at_point[is_active].clip(0) * (1 + step_size)
            step = _least_step(slopes, excess)
            is_free = (abs(point) < 1) | (step * point < 0)  # an axis on a face of the cube may only move inward
            point += step if is_free.all() else _least_step(slopes * is_free, excess)
        iterates = terms.into_ball(iterates.clip(-1, 1))
    return iterates


def _least_step(slopes: Array, excess: Array) -> Array:
    """Return the shortest step that removes the excess to first order. Rows that hold already count for less."""
    weights = np.where(excess > 0, 1, JUMPS.satisfied_weight)
    solution, *_ = np.linalg.lstsq(slopes * weights[:, None], excess, rcond=JUMPS.singular_slopes)
    return -solution
