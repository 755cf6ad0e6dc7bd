"""This finds the ranges of many polynomials at once, by branch and bound."""

from dataclasses import dataclass

import numpy as np

from clrt_checker.api import Array, Interval, leaf_bound, total

from .cells import UNIT_BALL, Cells, beneath
from .estimates import linear_terms, monomials_at, tables_of, unit_rows
from .heuristics import BOUNDS


@dataclass(frozen=True)
class Ranges:
    """Each array is [owner, row, side]. Side 0 is about the polynomial and side 1 about its negative: both are lows."""

    bound: Array  # proved
    seen: Array  # unproved: the least that the enclosure's lower edge was seen to be, which no search can improve on
    error: Array  # the enclosure's own radius there


def ranges(cells: Cells, groups: Array, tolerance: float, floor: Array | float = 0.0) -> Ranges:
    """The result has bounds for each owner of cells, where `groups` gives the group of each owner.

    Only the range of a whole group is made sharp: to `tolerance` times its width, or to the `floor` of each row.
    """
    size = cells.monomials.size
    shape = (len(groups), cells.p.shape[1], 2)
    per_owner = shape[1] * shape[2]
    signed = Interval.join([cells.p[:, :, None], -cells.p[:, :, None]], 2).reshape(-1, size)
    tasks = (per_owner * cells.owner[:, None] + np.arange(per_owner)).ravel()  # a task is one entry of the result
    boxes = cells.box[np.arange(len(cells)).repeat(per_owner)]
    live = Cells(cells.monomials, beneath(signed)[:, None], boxes, tasks)

    bound = np.full(len(groups) * per_owner, np.inf)
    seen = bound.copy()
    error = np.zeros(bound.shape)
    np.maximum.at(error, tasks, total(signed.rad))
    noise = np.maximum(BOUNDS.error_share * error.reshape(shape), np.reshape(floor, (-1, 1)))
    affordable = min(BOUNDS.range_cells_per_bound * len(bound), BOUNDS.batch_coefficients // size)
    room = max(BOUNDS.range_fewest_cells, affordable, len(tasks))

    for remaining in reversed(range(BOUNDS.range_rounds)):
        lows = leaf_bound(live.p[:, 0], live.monomials, live.box)
        np.fmin.at(seen, live.owner, _low_values(live))
        best_of_group = np.full((groups.max() + 1, *shape[1:]), np.inf)
        np.minimum.at(best_of_group, groups, seen.reshape(shape))
        best = best_of_group[groups]
        width = np.maximum(0, -best.sum(2, keepdims=True))
        allowed = (np.maximum(tolerance * width, noise) + BOUNDS.rounding_share * abs(best)).ravel()[live.owner]
        shortfall = (best.ravel()[live.owner] - lows) / allowed
        is_refined = (shortfall > 1) & (remaining > 0) & _bends(live).any(1)
        if is_refined.sum() > room:
            is_refined[np.argsort(np.where(is_refined, -shortfall, 0))[room:]] = False
        np.minimum.at(bound, live.owner[~is_refined], lows[~is_refined])
        if not is_refined.any():
            break
        live = _refined(live[is_refined], allowed[is_refined])
    return Ranges(bound.reshape(shape), seen.reshape(shape), error.reshape(shape))


def _low_values(cells: Cells) -> Array:
    """The result is each polynomial where its linear part is least, or in the middle; NaN if both miss the ball."""
    p = cells.p.mid[:, 0]
    box = cells.box
    ball = cells.monomials.ball
    slopes = linear_terms(p, cells.monomials)
    points = -np.sign(slopes)

    def squared_lengths(at: Array | float) -> Array:
        return np.square(box.mid + box.rad * at)[:, ball].sum(1)

    if ball:
        on_sphere = -unit_rows(slopes[:, ball] / box.rad[:, ball])
        nearest = ((on_sphere - box.mid[:, ball]) / box.rad[:, ball]).clip(-1, 1)
        is_corner_inside = squared_lengths(points) <= 1
        points[:, ball] = np.where(is_corner_inside[:, None], points[:, ball], nearest)
    values = (p * monomials_at(cells.monomials, points)).sum(1)
    at_point = np.where(squared_lengths(points) <= UNIT_BALL, values, np.nan)
    at_middle = np.where(squared_lengths(0.0) <= 1, p[:, 0], np.nan)
    return np.fmin(at_point, at_middle)


def _bends(cells: Cells) -> Array:
    """Entry [cell, axis] is how much the axis adds to the nonlinear terms, and so to what a plain bound loses."""
    tables = tables_of(cells.monomials)
    bends = abs(cells.p.mid[:, 0]) @ tables.bend
    if tables.ball:
        is_halved = (cells.box.rad < 1).any(1, keepdims=True)
        bends += np.where(tables.is_ball & is_halved, BOUNDS.sphere_loss * abs(cells.p.mid[:, 0, tables.linear]), 0)
    return np.where(cells.divisible, bends, 0)


def _refined(cells: Cells, allowed: Array) -> Cells:
    """Each cell passes to the faces that cost next to nothing. One that has none is halved where it bends most."""
    tables = tables_of(cells.monomials)
    bends = _bends(cells)
    slope = cells.p.mid[:, 0] @ tables.slope_mid
    slope_radius = abs(cells.p.mid[:, 0]) @ tables.slope_rad
    fall = 2 * (slope_radius - abs(slope))
    is_free = (fall <= allowed[:, None] / (2 * tables.axes)) & (bends > 0)
    is_free[:, cells.monomials.ball] = False  # a face of the cube is no face of the ball
    for axis in np.flatnonzero(is_free.any(0)).tolist():
        cells.pass_to_faces(is_free[:, axis], axis, upper=slope[is_free[:, axis], axis] < 0)
    is_stuck = ~is_free.any(1)
    if not is_stuck.any():
        return cells
    return Cells.join([cells[~is_stuck], cells[is_stuck].halved(bends[is_stuck].argmax(1))])
