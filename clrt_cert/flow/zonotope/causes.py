"""The error of a term is divided among its causes, so that a search knows what to refine."""

from __future__ import annotations

import numpy as np

from clrt_cert.numerics.balls import Array

from .enclosure import SWEEP, Enclosure
from .sets import TINY, length, size


def causes_of(kind: str, values: Enclosure, axes: int) -> Array:
    """Return what part of each term's error is due to each axis of ξ, to the other generators, and to the step."""
    matrix = values.matrix
    leading = values.columns.leading(matrix, axes)
    at_start = leading[..., 0, :]
    at_end = leading[..., -1, :]
    by_axis = abs(at_start + at_end) / 2
    if ball := values.columns.ball:
        by_axis[..., :ball] *= (length(by_axis[..., :ball]) / (size(by_axis[..., :ball]) + TINY))[..., None]
    totals = values.columns.width(matrix)
    offsets = abs(matrix[..., values.columns.offsets]).max(3)
    others = np.maximum(totals - size(by_axis) - offsets, 0)
    moving = abs(matrix[..., SWEEP])
    crossed = totals if kind == "curve" else others + size(at_end - at_start) / 2  # the drift takes up the rest
    of_step = (moving * (crossed + moving / 2)[..., ::-1] + offsets * totals[..., ::-1]).sum(2)
    static = (totals[..., None, ::-1] @ np.concatenate([by_axis, others[..., None]], 3))[..., 0, :]
    causes = np.concatenate([static, 2 * of_step[..., None] + TINY], 2)
    return np.asarray(causes / size(causes)[..., None])
