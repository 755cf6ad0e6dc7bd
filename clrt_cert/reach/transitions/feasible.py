"""Points at which some polynomials are all at most 0. Probes miss such a set if it is thin, as on a surface."""

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.monomials import Terms

STARTS, ROUNDS, NUDGE = 3, 7, 1e-6


def towards_feasible(rows: Array, terms: Terms, points: Array, values: Array) -> Array:
    """Newton's method from the best of those points, at which the monomials have those values. It may fail."""
    rows = rows / (abs(rows[:, 1:]).sum(1, keepdims=True) + 1e-300)
    found, ball = points[np.argsort((rows @ values).max(0))[:STARTS]], list(terms.ball)
    nudges = np.vstack([np.zeros(points.shape[1]), NUDGE * np.eye(points.shape[1])])
    was_broken = np.zeros((len(found), len(rows)), bool)
    for _ in range(ROUNDS):
        around = terms.at((found[:, None] + nudges).reshape(-1, points.shape[1])) @ rows.T
        around = np.nan_to_num(around.reshape(len(found), len(nudges), len(rows)), posinf=0, neginf=0)
        for point, own, broken in zip(found, around, was_broken, strict=True):
            if (own[0] <= 0).all():
                return point[None]
            broken |= own[0] > 0
            slopes, excess = (own[1:] - own[0]).T[broken] / NUDGE, own[0, broken].clip(0) * (1 + NUDGE)
            step = _least_step(slopes, excess)
            is_free = (abs(point) < 1) | (step * point < 0)
            point += step if is_free.all() else _least_step(slopes * is_free, excess)
        found = found.clip(-1, 1)
        found[:, ball] /= np.maximum(1, np.linalg.norm(found[:, ball], axis=1, keepdims=True))
    return found


def _least_step(slopes: Array, excess: Array) -> Array:
    """Rows that hold already have less say, so that the two sides of a surface do not cancel."""
    weights = np.where(excess > 0, 1, 1e-3)
    return -np.linalg.lstsq(slopes * weights[:, None], excess, rcond=1e-9)[0]
