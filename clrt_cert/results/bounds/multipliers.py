"""Lower bounds that use the limits on other rows.

If each row gᵢ is within an interval Rᵢ, then for any weights f is within (f − Σ wᵢ·gᵢ) + Σ wᵢ·Rᵢ. Floats choose them.
"""

from dataclasses import dataclass

import numpy as np

from clrt_checker.arithmetic.interval import Array, Interval
from clrt_checker.arithmetic.monomials import Monomials

from .parts import Survey, enclosure

MOST_ROWS = 6  # that get a weight on one cell
SWEEPS = 2  # of the search for weights, through all rows


@dataclass(frozen=True)
class Weighted:
    """For each task, which is a polynomial on a cell."""

    low: Array  # NaN if none is known
    rest: Interval  # the polynomial less the weighted rows
    rows: Array  # [task, k]: the limited rows
    weights: Array  # [task, k]


def weighted(survey: Survey, cells: Array, objectives: Interval) -> Weighted:
    """Of objectives [task, term] on those cells of the survey, wherever a run may be."""
    monomials, box, binding = survey.monomials, survey.parts.cells.box[cells], survey.binding[cells]
    count = min(MOST_ROWS, int(binding.sum(1).max(initial=0)))
    rows = np.argsort(~binding, 1, kind="stable")[:, :count]
    if not count:
        return Weighted(enclosure(objectives[:, None], monomials, box).low[:, 0], objectives, rows, 0.0 * rows)
    places, is_idle = (cells[:, None], rows), ~np.take_along_axis(binding, rows, 1)
    g, limits = survey.limited.p[places], Interval.between(survey.limited.low[places], survey.limited.high[places])
    g[is_idle], limits[is_idle] = Interval.zeros(1), Interval.zeros(1)  # such a row may be lost
    weights = _best_weights(np.nan_to_num(objectives.mid), g, limits, monomials)
    rest = objectives - (Interval(weights[:, None]) @ g)[:, 0]
    whole = rest.copy()
    whole[:, 0] = whole[:, 0] + (Interval(weights) * limits).sum()
    return Weighted(enclosure(whole[:, None], monomials, box).low[:, 0], rest, rows, weights)


def _best_weights(objectives: Array, g: Interval, limits: Interval, monomials: Monomials) -> Array:
    """The bound term by term is a linear function of the weights, less a sum of sizes of affine ones: the *residues*.

    As in the simplex method, each step goes as far as is best along one direction, where some residue becomes 0.
    The other directions are then changed so that they leave it so.
    """
    tasks, count, _ = g.shape
    middles = np.where(monomials.even, 0.5, 0.0)
    middles[0] = 1
    reaches, each = 1 - middles, np.arange(tasks)
    residues = np.hstack([objectives * reaches, np.zeros((tasks, count))])
    own = (limits.rad + g.rad.sum(2))[..., None] * np.eye(count)
    changes = np.concatenate([-g.mid * reaches, own], 2)  # of the residues, along each direction
    gains = limits.mid - g.mid @ middles
    directions, weights = np.tile(np.eye(count), (tasks, 1, 1)), np.zeros((tasks, count))
    enough = 4 * abs(residues).sum(1) + 1e-6 * abs(objectives[:, 0]) + 1e-30  # a rise that shows a cell to be empty
    for index in [*range(count)] * (SWEEPS if count > 1 else 1):
        change, gain, direction = changes[:, index].copy(), gains[:, index].copy(), directions[:, index].copy()
        step, pivot = _line_search(residues, change, gain, enough)
        residues += step[:, None] * change
        weights += step[:, None] * direction
        factors = _finite(changes[each, :, pivot] / change[each, pivot, None])
        factors[:, index] = 0
        changes -= factors[..., None] * change[:, None]
        gains -= factors * gain[:, None]
        directions -= factors[..., None] * direction[:, None]
    return _finite(weights)


def _line_search(residues: Array, change: Array, gain: Array, enough: Array) -> tuple[Array, Array]:
    """The step s with the greatest s·gain − Σ|residue + s·change|, which is a weighted median; and its residue."""
    each = np.arange(len(gain))
    kinks = _finite(-residues / change)
    order = np.argsort(kinks, 1)
    passed = np.take_along_axis(abs(change), order, 1).cumsum(1)
    whole = passed[:, -1]
    share = np.clip((whole + gain) / 2, 1e-9 * whole, (1 - 1e-9) * whole)
    pivot = order[each, (passed >= share[:, None]).argmax(1)]
    excess = abs(gain) - whole
    unbounded = np.sign(gain) * (enough + 2 * abs(residues).sum(1)) / excess
    return np.where(excess > 1e-9 * whole, unbounded, kinks[each, pivot]), pivot


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0)
