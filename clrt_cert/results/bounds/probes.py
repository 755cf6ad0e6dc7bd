"""Points at which a run may be and an expression is low. They tell a search when to stop, and prove nothing."""

from dataclasses import dataclass

import numpy as np

from clrt_checker.arithmetic.interval import Array, Interval
from clrt_checker.arithmetic.monomials import Monomials

from .multipliers import Weighted
from .parts import Survey

CORRECTIONS = 4
NEAR = 1e-4  # how far a point may miss a limit, relative to the row's spread over the cell


@dataclass(frozen=True)
class Probes:
    """For each task."""

    is_possible: Array
    values: Interval  # [task, wanted row]
    times: Array
    shift: Array  # what the task's value would gain if the point met its limits exactly
    error: Array  # what the errors of the limited rows cost it


def probed(survey: Survey, cells: Array, found: Weighted) -> Probes:
    """From the rest's lowest corner, by Newton's method onto the limits that have a weight or are broken."""
    setting, own = survey.parts.setting, survey.parts.cells[cells]
    places = cells[:, None], found.rows
    binding = survey.binding[places]
    floors = np.where(binding & survey.from_below[places], survey.limited.low[places], -np.inf)
    ceilings = np.where(binding & survey.from_above[places], survey.limited.high[places], np.inf)
    aims = np.where(found.weights > 0, floors, np.where(found.weights < 0, ceilings, np.inf))
    jacobian = np.where(binding[..., None], linear_terms(survey.limited.p.mid[places], survey.monomials), 0)
    slopes = np.nan_to_num(linear_terms(found.rest.mid, survey.monomials))
    scale = abs(slopes).sum(1) + (abs(found.weights) * abs(jacobian).sum(2)).sum(1) + 1e-300
    costs = abs(slopes) / scale[:, None]
    points = _in_ball(np.where(costs > 1e-9, -np.sign(slopes), 0), slopes, own.box, own.monomials.ball)
    freedom = 1 / (costs + 1e-6)

    for remaining in reversed(range(1 + CORRECTIONS * bool(found.rows.size))):
        rows = _at(own.p, own.monomials, points)
        limited = setting.limited_rows(setting.limited.at(rows), rows)
        values = np.take_along_axis(limited.mid, found.rows, 1)
        misses = np.nan_to_num(np.where(np.isfinite(aims), aims, values.clip(floors, ceilings)) - values)
        if remaining:
            moved = points + _correction(jacobian * (np.isfinite(aims) | (misses != 0))[..., None], freedom, misses)
            freedom = np.where(abs(moved) > 1, 1e-6, freedom)
            points = _in_ball(moved.clip(-1, 1), None, own.box, own.monomials.ball)

    room = limited.rad + NEAR * np.nan_to_num(abs(survey.limited.p.mid[cells, :, 1:]).sum(2))
    lows, highs = limited.mid - room, limited.mid + room
    first, last = survey.parts.windows[cells].T
    is_possible = setting.deduce(lows, highs)[1] & (first <= highs[:, 0]) & (lows[:, 0] <= last)
    slack = np.nan_to_num(np.take_along_axis(limited.rad, found.rows, 1))
    near = np.nan_to_num(np.take_along_axis(room, found.rows, 1))
    shift = (found.weights * np.where(abs(misses) <= near, misses, 0)).sum(1)
    return Probes(is_possible, setting.wanted.at(rows), limited.mid[:, 0], shift, (abs(found.weights) * slack).sum(1))


def linear_terms(p: Array, monomials: Monomials) -> Array:
    """[…, axis]"""
    listed = monomials.linear_terms < monomials.size
    return np.where(listed, p[..., monomials.linear_terms * listed], 0)


def _at(p: Interval, monomials: Monomials, points: Array) -> Interval:
    exponents = monomials.exponents.T.astype(float)
    values = (1 - 2 * ((points < 0) @ exponents % 2)) * np.exp(np.log(abs(points) + 1e-300) @ exponents)
    return Interval((p.mid @ values[..., None])[..., 0], p.rad.sum(2))


def _correction(jacobian: Array, freedom: Array, misses: Array) -> Array:
    """The least move that makes up for the misses, where an axis with more freedom counts for less."""
    sizes = abs(jacobian).sum(2)
    sizes[sizes == 0] = 1
    unit = jacobian / sizes[..., None]
    eased = unit * freedom[:, None]
    normal = eased @ unit.swapaxes(1, 2)
    normal += (1e-13 * normal.trace(axis1=1, axis2=2) + 1e-30)[:, None, None] * np.eye(misses.shape[1])
    return np.nan_to_num((eased * np.linalg.solve(normal, (misses / sizes)[..., None])).sum(1))


def _in_ball(points: Array, slopes: Array | None, box: Interval, ball: list[int]) -> Array:
    """A point outside the ball moves onto the sphere: to where the slopes are least, if they are given."""
    if not ball:
        return points
    middle, half = box.mid[:, ball], box.rad[:, ball]
    own = middle + half * points[:, ball]
    if slopes is not None:
        downhill = -slopes[:, ball] / half
        downhill /= np.linalg.norm(downhill, axis=1, keepdims=True) + 1e-300
        is_outside = np.linalg.norm(own, axis=1, keepdims=True) > 1
        own = np.where(is_outside, downhill.clip(middle - half, middle + half), own)
    points[:, ball] = (own / np.maximum(1, np.linalg.norm(own, axis=1, keepdims=True)) - middle) / half
    return points
