"""These lower bounds use the limits on other rows, by Lagrange multipliers.

If each row gᵢ is within an interval Rᵢ, then for any weights f is within (f − Σ wᵢ·gᵢ) + Σ wᵢ·Rᵢ. Floats choose them.
"""

from dataclasses import dataclass

import numpy as np

from clrt_checker.api import Array, Interval, Monomials

from .cells import BoundedRows
from .heuristics import BOUNDS
from .parts import BoundedParts

DEGENERATE = 1e-9  # relative; a slope of the bound below this counts as 0
EMPTYING_SPREADS = 4  # a bound that has risen by this many spreads of the objective shows that the cell is empty
EMPTYING_SHARE = 1e-6  # for a constant objective, this share of its value does so, or else LEAST_RISE
LEAST_RISE = 1e-30


@dataclass(frozen=True)
class WeightedBounds:
    """Each array has a row for each *task*, which is a polynomial on a cell."""

    low: Array  # NaN if none is known
    rest: Interval  # the polynomial less the weighted rows
    rows: Array  # [task, k]: the limited rows
    weights: Array  # [task, k]


def weighted_bounds(parts: BoundedParts, cells: Array, objectives: Interval) -> WeightedBounds:
    """The result bounds the objectives [task, term] on those cells of the parts, wherever a run may be."""
    box = parts.parts.cells.box[cells]
    binding = parts.binding[cells]
    count = min(BOUNDS.weighted_constraints, int(binding.sum(1).max(initial=0)))
    rows = np.argsort(~binding, 1, kind="stable")[:, :count]
    if not count:
        low = BoundedRows.of(objectives[:, None], parts.monomials, box).low[:, 0]
        return WeightedBounds(low, objectives, rows, np.zeros(rows.shape))

    places = (cells[:, None], rows)
    functions = parts.limited.p[places]
    limits = Interval.between(parts.limited.low[places], parts.limited.high[places])
    is_idle = ~np.take_along_axis(binding, rows, 1)  # such a row may have no finite enclosure
    functions[is_idle] = Interval.zeros(1)
    limits[is_idle] = Interval.zeros(1)
    weights = _best_weights(np.nan_to_num(objectives.mid), functions, limits, parts.monomials)
    rest = objectives - (Interval(weights[:, None]) @ functions)[:, 0]
    whole = rest.copy()
    whole[:, 0] = whole[:, 0] + (Interval(weights) * limits).sum()
    return WeightedBounds(BoundedRows.of(whole[:, None], parts.monomials, box).low[:, 0], rest, rows, weights)


def _best_weights(objectives: Array, functions: Interval, limits: Interval, monomials: Monomials) -> Array:
    """The bound term by term is a linear function of the weights, less a sum of sizes of affine ones: the *residues*.

    As in the simplex method, each step goes as far as is best along one direction, where some residue becomes 0.
    The other directions are then changed so that they leave it so.
    """
    tasks, count, _ = functions.shape
    each = np.arange(tasks)
    middles = monomials.middles
    reaches = 1 - middles
    residues = np.hstack([objectives * reaches, np.zeros((tasks, count))])
    of_radii = (limits.rad + functions.rad.sum(2))[..., None] * np.eye(count)
    changes = np.concatenate([-functions.mid * reaches, of_radii], 2)  # of the residues, along each direction
    gains = limits.mid - functions.mid @ middles
    directions = np.tile(np.eye(count), (tasks, 1, 1))
    weights = np.zeros((tasks, count))
    emptying_rise = EMPTYING_SPREADS * abs(residues).sum(1) + EMPTYING_SHARE * abs(objectives[:, 0]) + LEAST_RISE
    sweeps = BOUNDS.weight_sweeps if count > 1 else 1
    for index in np.tile(np.arange(count), sweeps):
        change = changes[:, index].copy()
        gain = gains[:, index].copy()
        direction = directions[:, index].copy()
        step, pivot = _line_search(residues, change, gain, emptying_rise)
        residues += step[:, None] * change
        weights += step[:, None] * direction
        factors = _finite_or_zero(changes[each, :, pivot] / change[each, pivot, None])
        factors[:, index] = 0
        changes -= factors[..., None] * change[:, None]
        gains -= factors * gain[:, None]
        directions -= factors[..., None] * direction[:, None]
    return _finite_or_zero(weights)


def _line_search(residues: Array, change: Array, gain: Array, emptying_rise: Array) -> tuple[Array, Array]:
    """The result is the step s with the greatest s·gain − Σ|residue + s·change|, and the residue that is then 0.

    That is a weighted median. If there is no greatest, the step is long enough to show that the cell is empty.
    """
    each = np.arange(len(gain))
    zeros = _finite_or_zero(-residues / change)
    order = np.argsort(zeros, 1)
    passed = np.take_along_axis(abs(change), order, 1).cumsum(1)
    whole = passed[:, -1]
    share = np.clip((whole + gain) / 2, DEGENERATE * whole, (1 - DEGENERATE) * whole)
    pivot = order[each, (passed >= share[:, None]).argmax(1)]
    excess = abs(gain) - whole
    unbounded = np.sign(gain) * (emptying_rise + 2 * abs(residues).sum(1)) / excess
    return np.where(excess > DEGENERATE * whole, unbounded, zeros[each, pivot]), pivot


def _finite_or_zero(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0)
