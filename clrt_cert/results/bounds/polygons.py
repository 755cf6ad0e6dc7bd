"""A set in a plane is drawn as an intersection of half-planes, whose offsets are proved bounds on linear forms.

All lengths here are in pixels. The corners are found in floats, whose rounding is far below one.
"""

import numpy as np

from clrt_checker.api import Array

from .estimates import TINY, unit_rows
from .heuristics import BOUNDS

BOX = np.array([[1.0, 0.0], [-1.0, 0.0], [0.0, 1.0], [0.0, -1.0]])  # the first directions of every polygon
SIDES = len(BOX)
QUARTER_TURN = np.array([[0.0, 1.0], [-1.0, 0.0]])
THICKNESS = 1e-3  # pixels by which each edge moves outward, so that a flat set is not lost to rounding
LEAST_RELATIVE_SIZE = 1e-9  # a picture spans at least this share of its values, and at least LEAST_SIZE
LEAST_SIZE = 1e-50
LEAST_VARIANCE = 0.01  # in square pixels; with RELATIVE_VARIANCE, it gives a flat set a frame
RELATIVE_VARIANCE = 1e-12


def pixel_size(widths: Array, sizes: Array) -> Array:
    """The result is what counts as a pixel for each coordinate, from the width and the size of its values."""
    return BOUNDS.pixel * np.maximum(widths, LEAST_RELATIVE_SIZE * sizes + LEAST_SIZE)


def normals(columns: Array) -> Array:
    """The result has the unit normals [cell, k, 2] of the columns of each matrix, that of the longest first."""
    turned = columns.swapaxes(1, 2) @ QUARTER_TURN
    lengths = np.linalg.norm(turned, axis=2, keepdims=True)
    return np.take_along_axis(turned / (lengths + TINY), np.argsort(-lengths, axis=1), 1)


def visible_sizes(terms: Array, linear: Array) -> Array:
    """The result tells how much each of the terms [cell, 2, term] shows in a set with those linear terms."""
    across = normals(linear)[:, :1]
    return abs(across @ terms)[:, 0] + BOUNDS.lengthwise_bend * abs(terms).max(1)


def edge_directions(linear: Array, is_round: bool) -> Array:
    """The result has unit vectors [cell, k, 2] for sets with the linear terms [cell, 2, axis], starting with BOX."""
    cells, _, axes = linear.shape
    across = normals(linear)[:, : BOUNDS.exact_edges]
    directions = [np.broadcast_to(BOX, (cells, *BOX.shape)), across, -across]
    if is_round or axes > BOUNDS.exact_edges:  # all round, evenly in the frame in which the set is a disc
        is_fine = (is_round or axes > BOUNDS.quadratic_axes) and cells < BOUNDS.few_cells
        angles = np.linspace(0, 2 * np.pi, BOUNDS.fine_edges if is_fine else BOUNDS.coarse_edges, endpoint=False)
        covariance = linear @ linear.swapaxes(1, 2)
        floor = LEAST_VARIANCE + RELATIVE_VARIANCE * covariance.trace(axis1=1, axis2=2)
        covariance += floor[:, None, None] * np.eye(2)
        circle = np.column_stack([np.cos(angles), np.sin(angles)])
        directions.append(circle @ np.linalg.inv(np.linalg.cholesky(covariance)))
    return unit_rows(np.concatenate(directions, 1))


def intersections(directions: Array, lows: Array) -> Array:
    """The result has the corners of each set direction·point ≥ low that is not empty. Some corners are repeated.

    The first directions are those of BOX. The others cut it by Sutherland and Hodgman's clipping.
    """
    lows = lows - THICKNESS
    left, right, bottom, top = (lows[:, :SIDES] * BOX.sum(1)).T
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]]).transpose(2, 0, 1)
    is_kept = (left <= right) & (bottom <= top)
    for k in range(SIDES, lows.shape[1]):
        depths = (corners @ directions[:, k, :, None])[..., 0] - lows[:, k, None]
        corners, counts = _clipped(corners, depths)
        is_kept &= counts > 0
    return corners[is_kept]


def _clipped(corners: Array, depths: Array) -> tuple[Array, Array]:
    """The result is each polygon where the depth is not negative, with its number of corners. The last is repeated."""
    count = len(corners)
    following = np.roll(corners, -1, 1)
    next_depths = np.roll(depths, -1, 1)
    is_inside = depths >= 0
    crosses = is_inside != (next_depths >= 0)
    share = depths / np.where(crosses, depths - next_depths, 1)
    crossings = corners + share[..., None] * (following - corners)

    candidates = np.stack([corners, crossings], 2).reshape(count, -1, 2)
    is_distinct = (corners != following).any(2)
    is_valid = np.stack([is_inside & is_distinct, crosses], 2).reshape(count, -1)
    counts = is_valid.sum(1)
    slots = np.minimum(np.arange(max(3, counts.max())), np.maximum(0, counts - 1)[:, None])
    rows = np.arange(count)[:, None]
    valid_first = np.argsort(~is_valid, axis=1, kind="stable")
    return candidates[rows, valid_first[rows, slots]], counts
