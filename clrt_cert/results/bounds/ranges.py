"""The ranges of many polynomials at once, by branch and bound."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from clrt_cert.numerics.monomials import Terms
from clrt_cert.numerics.ranges import Ranger
from clrt_checker.arithmetic.interval import Array, Interval, total
from clrt_checker.arithmetic.monomials import Monomials
from clrt_checker.arithmetic.trees import leaf_bound

from .cells import Cells, beneath

ROUNDS = 80
CELLS_PER_BOUND, FEWEST_CELLS, MOST_COEFFICIENTS = 24, 400, 2_000_000  # that are refined in one round


@dataclass(frozen=True)
class Ranges:
    """Arrays [owner, row, side]. Side 0 is about the polynomial and side 1 about its negative, so both are lows."""

    bound: Array  # proved
    seen: Array  # unproved: the least that the enclosure's lower edge was seen to be, which no search can improve on
    error: Array  # the enclosure's own radius there


def ranges(cells: Cells, groups: Array, tolerance: float, floor: Array | float = 0.0) -> Ranges:
    """Bounds for each owner of cells, where `groups` gives the group of each owner.

    Only the range of a whole group is made sharp: to `tolerance` times its width, or to the `floor` of each row.
    """
    owners, rows = len(groups), cells.p.shape[1]
    signed = Interval.join([cells.p[:, :, None], -cells.p[:, :, None]], 2).reshape(-1, cells.monomials.size)
    tasks = (2 * rows * cells.owner[:, None] + np.arange(2 * rows)).ravel()  # a task is one entry of the result
    bound, seen, error = (
        np.full(2 * rows * owners, np.inf),
        np.full(2 * rows * owners, np.inf),
        np.zeros(2 * rows * owners),
    )
    np.maximum.at(error, tasks, total(signed.rad))
    boxes = Interval(cells.box.mid.repeat(2 * rows, 0), cells.box.rad.repeat(2 * rows, 0))
    live = Cells(cells.monomials, beneath(signed)[:, None], boxes, tasks)
    room = max(FEWEST_CELLS, min(CELLS_PER_BOUND * len(bound), MOST_COEFFICIENTS // cells.monomials.size), len(tasks))
    noise = np.maximum(0.05 * error.reshape(owners, rows, 2), np.reshape(floor, (-1, 1)))

    for remaining in reversed(range(ROUNDS)):
        lows = leaf_bound(live.p[:, 0], live.monomials, live.box)
        np.fmin.at(seen, live.owner, _low_values(live))
        best = np.full((groups.max() + 1, rows, 2), np.inf)
        np.minimum.at(best, groups, seen.reshape(owners, rows, 2))
        width = np.maximum(0, -best.sum(2, keepdims=True))
        allowed = (np.maximum(tolerance * width[groups], noise) + 1e-13 * abs(best[groups])).ravel()[live.owner]
        shortfall = (best[groups].ravel()[live.owner] - lows) / allowed
        refined = (shortfall > 1) & (remaining > 0) & _improvable(live).any(1)
        if refined.sum() > room:
            refined[np.argsort(np.where(refined, -shortfall, 0))[room:]] = False
        np.minimum.at(bound, live.owner[~refined], lows[~refined])
        if not refined.any():
            break
        live = _refined(live[refined], allowed[refined])
    return Ranges(*(array.reshape(owners, rows, 2) for array in (bound, seen, error)))


@lru_cache(maxsize=8)
def guide(monomials: Monomials) -> Ranger:
    """Tables for estimates in floats."""
    return Ranger(Terms(monomials.exponents, tuple(monomials.ball)))


def _low_values(cells: Cells) -> Array:
    """Each polynomial at the point of its cell where its linear part is least; NaN if that is outside the ball."""
    tables, q, box = guide(cells.monomials), cells.p.mid[:, 0], cells.box
    slopes = q[:, tables.linear] * tables.has_linear
    points, inside = -np.sign(slopes), np.ones(len(q), bool)
    if ball := tables.ball:
        direction = slopes[:, ball] / box.rad[:, ball]
        on_sphere = -direction / (np.linalg.norm(direction, axis=1, keepdims=True) + 1e-300)
        nearest = ((on_sphere - box.mid[:, ball]) / box.rad[:, ball]).clip(-1, 1)
        corner_inside = np.square(box.mid + box.rad * points)[:, ball].sum(1) <= 1
        points[:, ball] = np.where(corner_inside[:, None], points[:, ball], nearest)
        inside = np.square(box.mid + box.rad * points)[:, ball].sum(1) <= 1 + 1e-9
    exponents = cells.monomials.exponents.T.astype(float)
    signs = 1 - 2 * ((points < 0) @ exponents % 2)
    values = (q * signs * np.exp(np.log(abs(points) + 1e-300) @ exponents)).sum(1)
    at_middle = np.where(np.square(box.mid[:, ball]).sum(1) <= 1, q[:, 0], np.nan)
    return np.fmin(np.where(inside, values, np.nan), at_middle)


def _improvable(cells: Cells) -> Array:
    """[cell, axis]: how much the axis adds to the nonlinear terms, and so to what a bound term by term loses."""
    tables = guide(cells.monomials)
    bend = abs(cells.p.mid[:, 0]) @ tables.bend
    if tables.ball:  # where the sphere cuts a cell, its linear part is not bounded exactly either
        bend += 0.1 * abs(cells.p.mid[:, 0, tables.linear]) * tables.is_ball * (cells.box.rad < 1).any(1, keepdims=True)
    return bend * cells.divisible


def _refined(cells: Cells, allowed: Array) -> Cells:
    """Each cell passes to the faces that cost next to nothing. One that has none is halved where it bends most."""
    tables, bend = guide(cells.monomials), _improvable(cells)
    slope, doubt = cells.p.mid[:, 0] @ tables.slope_mid, abs(cells.p.mid[:, 0]) @ tables.slope_rad
    fall = 2 * (doubt - abs(slope))
    free = (fall <= allowed[:, None] / (2 * tables.axes)) & (bend > 0)
    free[:, cells.monomials.ball] = False  # a face of the cube is no face of the ball
    for axis in np.flatnonzero(free.any(0)).tolist():
        cells.pass_to_faces(free[:, axis], axis, upper=slope[free[:, axis], axis] < 0)
    stuck = ~free.any(1)
    if not stuck.any():
        return cells
    return Cells.join([cells[~stuck], cells[stuck].halved(bend[stuck].argmax(1))])
