"""A *probe* is a point at which a run may be and an expression is low. It tells a search when to stop.

Probes prove nothing.
"""

from dataclasses import dataclass

import numpy as np

from clrt_checker.api import Array, Interval

from .cells import Cells
from .estimates import TINY, linear_terms, monomials_at, unit_rows
from .heuristics import BOUNDS
from .multipliers import WeightedBounds
from .parts import CLOCK, BoundedParts

FLAT = 1e-9  # relative; along an axis with less slope than this, a probe starts in the middle
LEAST_COST = 1e-6  # of moving along an axis; also the freedom of one that has reached a face
DAMPING = 1e-13  # relative, and with LEAST_DAMPING: this keeps Newton's equations regular
LEAST_DAMPING = 1e-30


@dataclass(frozen=True)
class Probes:
    """Each array has a row for each task of some `WeightedBounds`."""

    is_possible: Array  # whether a run may be at the point
    values: Interval  # [task, wanted row]
    times: Array
    shift: Array  # what the task's value would gain if the point met its limits exactly
    error: Array  # what the errors of the limited rows cost it


def probed(parts: BoundedParts, cells: Array, found: WeightedBounds) -> Probes:
    """Each probe starts at the lowest corner, and goes by Newton's method onto the limits that bind or are broken."""
    kind = parts.parts.kind
    own = parts.parts.cells[cells]
    places = (cells[:, None], found.rows)
    binding = parts.binding[places]
    floors = np.where(binding & parts.from_below[places], parts.limited.low[places], -np.inf)
    ceilings = np.where(binding & parts.from_above[places], parts.limited.high[places], np.inf)
    targets = np.select([found.weights > 0, found.weights < 0], [floors, ceilings], np.inf)
    has_target = np.isfinite(targets)
    jacobian = np.where(binding[..., None], linear_terms(parts.limited.p.mid[places], parts.monomials), 0)
    slopes = np.nan_to_num(linear_terms(found.rest.mid, parts.monomials))
    scale = abs(slopes).sum(1) + (abs(found.weights) * abs(jacobian).sum(2)).sum(1) + TINY
    costs = abs(slopes) / scale[:, None]
    freedom = 1 / (costs + LEAST_COST)
    points = _in_ball(np.where(costs > FLAT, -np.sign(slopes), 0), own, slopes)

    corrections = BOUNDS.probe_corrections if found.rows.size else 0
    for remaining in reversed(range(corrections + 1)):
        middles = (own.p.mid @ monomials_at(own.monomials, points)[..., None])[..., 0]
        rows = Interval(middles, own.p.rad.sum(2))
        limited = kind.limited_at(rows)
        values = np.take_along_axis(limited.mid, found.rows, 1)
        misses = np.nan_to_num(np.where(has_target, targets, values.clip(floors, ceilings)) - values)
        if remaining:
            is_active = has_target | (misses != 0)
            moved = points + _correction(jacobian * is_active[..., None], freedom, misses)
            freedom = np.where(abs(moved) > 1, LEAST_COST, freedom)
            points = _in_ball(moved.clip(-1, 1), own)

    room = limited.rad + BOUNDS.probe_miss * np.nan_to_num(abs(parts.limited.p.mid[cells, :, 1:]).sum(2))
    lows = limited.mid - room
    highs = limited.mid + room
    first, last = parts.parts.windows[cells].T
    is_in_window = (first <= highs[:, CLOCK]) & (lows[:, CLOCK] <= last)
    signs = kind.constraint.deduce(lows[:, CLOCK + 1 :], highs[:, CLOCK + 1 :])
    errors = np.nan_to_num(np.take_along_axis(limited.rad, found.rows, 1))
    is_near = abs(misses) <= np.nan_to_num(np.take_along_axis(room, found.rows, 1))
    return Probes(
        is_possible=signs.is_possible & is_in_window,
        values=kind.wanted.at(rows),
        times=limited.mid[:, CLOCK],
        shift=(found.weights * np.where(is_near, misses, 0)).sum(1),
        error=(abs(found.weights) * errors).sum(1),
    )


def _correction(jacobian: Array, freedom: Array, misses: Array) -> Array:
    """The result is the least move that makes up for the misses, where an axis with more freedom counts for less."""
    sizes = abs(jacobian).sum(2)
    sizes[sizes == 0] = 1
    unit = jacobian / sizes[..., None]
    eased = unit * freedom[:, None]
    normal = eased @ unit.swapaxes(1, 2)
    damping = DAMPING * normal.trace(axis1=1, axis2=2) + LEAST_DAMPING
    normal += damping[:, None, None] * np.eye(misses.shape[1])
    return np.nan_to_num((eased * np.linalg.solve(normal, (misses / sizes)[..., None])).sum(1))


def _in_ball(points: Array, cells: Cells, slopes: Array | None = None) -> Array:
    """A point outside the ball moves onto the sphere: to where the slopes are least, if they are given."""
    ball = cells.monomials.ball
    if not ball:
        return points
    middle = cells.box.mid[:, ball]
    half = cells.box.rad[:, ball]
    original = middle + half * points[:, ball]
    if slopes is not None:
        downhill = unit_rows(-slopes[:, ball] / half)
        is_outside = np.linalg.norm(original, axis=1, keepdims=True) > 1
        original = np.where(is_outside, downhill.clip(middle - half, middle + half), original)
    points[:, ball] = (original / np.maximum(1, np.linalg.norm(original, axis=1, keepdims=True)) - middle) / half
    return points
