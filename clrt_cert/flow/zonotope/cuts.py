"""A cut uses what is known of one linear function on a set. A merge encloses several sets in one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from clrt_cert.numerics.balls import Array

from .heuristics import ZONOTOPES
from .reduction import frames_for
from .sets import TINY, Zonotope, Zonotopes, diagonal, size


def cut(sets: Zonotopes, slopes: Array, low: Array, high: Array, directions: Array) -> Zonotopes:
    """Enclose the states x with low ≤ slopes·x ≤ high, by writing x as x − direction·(slopes·x) + direction·value."""
    projections = np.eye(slopes.shape[1]) - directions[:, :, None] * slopes[:, None, :]
    image = sets.mapped(projections)
    image.matrix[:, :, 0] += directions * ((low + high) / 2)[:, None]
    rounding = abs(directions) * (abs(slopes) * size(sets.matrix)).sum(1, keepdims=True)
    image = image._replace(box=image.box + ZONOTOPES.slack * rounding)
    return image.with_generators((directions * ((high - low) / 2)[:, None])[:, :, None])


def best_directions(sets: Zonotopes, slopes: Array, rows: Array) -> Array:
    """Return the directions along which a cut leaves each of those rows the least width: weighted medians."""
    columns = np.concatenate([sets.matrix[:, :, 1:], diagonal(sets.box)], 2)
    values = slopes[:, None, :] @ columns
    ratios = np.nan_to_num(columns[:, rows] / values, posinf=0, neginf=0)
    order = ratios.argsort(2)
    totals = np.take_along_axis(np.broadcast_to(abs(values), ratios.shape), order, 2).cumsum(2)
    median = np.take_along_axis(order, (totals < totals[:, :, -1:] / 2).sum(2, keepdims=True), 2)
    directions = np.zeros(slopes.shape)
    directions[:, rows] = np.take_along_axis(ratios, median, 2)[..., 0]
    return directions


def merged(members: Sequence[Zonotope], common: int, rows: Array, least_scales: Array) -> tuple[Zonotope, Array]:
    """Return a set that holds all members, and the frame of its last generators.

    The first `common` columns are the mean of the first and the last member's. All else goes into a parallelotope.
    """
    sets = Zonotopes.of(members)
    mean = (sets.matrix[0, :, :common] + sets.matrix[-1, :, :common]) / 2
    sets.matrix[:, :, :common] -= mean
    rest = np.concatenate([sets.matrix, diagonal(sets.box)], 2)
    columns = np.concatenate(list(rest[:, rows]), 1)
    extents = size(columns) + least_scales[rows]
    lengths = np.sqrt(size((columns / extents[:, None]).T) + TINY)  # so that many short generators count as one long
    frame = frames_for((columns / lengths)[None] * lengths.max(), least_scales[rows])[0]
    coordinates = np.linalg.inv(frame) @ rest[:, rows]
    radii = size(coordinates[:, :, 1:])
    low = (coordinates[:, :, 0] - radii).min(0)
    high = (coordinates[:, :, 0] + radii).max(0)
    edges = np.zeros((len(mean), len(rows)))
    edges[rows] = frame * (high - low) / 2
    mean[rows, 0] += frame @ (low + high) / 2
    matrix = np.concatenate([mean, edges], 1)
    unframed = size(rest).max(0)
    unframed[rows] = 0
    return Zonotope(matrix, unframed + ZONOTOPES.slack * size(matrix)), frame
