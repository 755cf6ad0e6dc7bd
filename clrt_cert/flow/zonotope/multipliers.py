"""A multiplier lets a known bound on one linear function sharpen the lower bound of another, on a zonotope.

If g is between a and b, then f is at least the lower bound of f − w·g, plus the lesser of w·a and w·b.
"""

from __future__ import annotations

import numpy as np

from clrt_cert.numerics.balls import Array


def best_weights(values: Array, known: Array, low: Array, high: Array) -> Array:
    """Return the multiplier w with the best such bound. It is a weighted quantile of the ratios of the generators.

    `values` and `known` are f and g, with the centre and then the generators along the last axis.
    """
    values, known = np.broadcast_arrays(values, known)
    ratios = np.nan_to_num(values[..., 1:] / known[..., 1:], posinf=0, neginf=0)
    order = ratios.argsort(-1)
    ratios = np.take_along_axis(ratios, order, -1)
    totals = np.take_along_axis(abs(known[..., 1:]), order, -1).cumsum(-1)

    def quantile(end: Array) -> tuple[Array, Array]:
        level = (totals[..., -1] + end - known[..., 0]) / 2
        place = (totals < level[..., None]).sum(-1, keepdims=True).clip(0, totals.shape[-1] - 1)
        return np.take_along_axis(ratios, place, -1)[..., 0], level

    by_low, low_level = quantile(low)
    by_high, high_level = quantile(high)
    positive = np.where(low_level > 0, np.maximum(by_low, 0), 0)
    negative = np.where(high_level < totals[..., -1], np.minimum(by_high, 0), 0)
    return np.asarray(positive + negative)


def least_product(weights: Array, low: Array, high: Array) -> Array:
    """Return the least value of w·g for g between those ends, which may be infinite."""
    return np.asarray(weights * np.where(weights > 0, low, np.where(weights < 0, high, 0)))
