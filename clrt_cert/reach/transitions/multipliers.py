"""Lagrange multipliers: the multiples of some polynomials that raise the lower bound of another as far as possible.

The bound of a polynomial term by term is Σ midpointᵢ·cᵢ − Σ radiusᵢ·|cᵢ|, over its coefficients cᵢ and the ranges of
its monomials. That is concave and piecewise linear in the multipliers, so its maximum is a linear program. Any
nonnegative multipliers are sound, so they need not be the best.

In the code, `terms.even` has those midpoints and `terms.reach` those radii.
"""

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.margins import TINY
from clrt_cert.numerics.monomials import Terms

from .heuristics import JUMPS


def best_factors(objective: Array, rows: Array, terms: Terms) -> Array:
    """Return the w ≥ 0 for which objective + w·rows has about the highest lower bound.

    `rows` [constraint, term] are polynomials that are at most 0 wherever the bound is to hold.
    """
    if len(rows) == 1:
        return np.array([_best_single_factor(objective, rows[0], terms)])
    from scipy.optimize import milp

    objective_size = abs(objective[1:]).sum() + JUMPS.constant_weight * abs(objective[0]) + TINY
    row_sizes = abs(rows).sum(1) + TINY
    objective = objective / objective_size
    rows = rows / row_sizes[:, None]

    # Each large term gets a variable that bounds its size. In the small ones, nothing is taken to cancel.
    by_size = np.argsort(-(abs(objective) + abs(rows).sum(0)) * terms.reach)
    large = by_size[: JUMPS.program_terms]
    small = by_size[JUMPS.program_terms :]
    gains = rows @ terms.even - abs(rows[:, small]) @ terms.reach[small]
    identity = np.eye(len(large))
    inequalities = np.block([[rows[:, large].T, -identity], [-rows[:, large].T, -identity]])
    solution = milp(  # with no integers this is linprog, at a fraction of the overhead
        np.concatenate([-gains, terms.reach[large]]),
        constraints=(inequalities, -np.inf, np.concatenate([-objective[large], objective[large]])),
        bounds=(0, np.append(np.full(len(rows), JUMPS.largest_multiplier), np.full(len(large), np.inf))),
        options={"presolve": False},
    )
    if solution.x is None:
        return np.zeros(len(rows))
    return solution.x[: len(rows)].clip(0) * objective_size / row_sizes


def _best_single_factor(objective: Array, row: Array, terms: Terms) -> float:
    """Return the best w for one row, by a scan of the breakpoints at which a coefficient of the sum passes 0.

    The bound's slope by w falls at each of them, and the best is the one at which it turns negative. If it never does,
    the row is positive everywhere and the bound grows without end; the last breakpoint is then returned. The result is
    0 if the bound does not rise at first, or if there is no breakpoint. `largest_multiplier` does not limit it.
    """
    changes_sign = (objective * row < 0) & (terms.reach > 0)
    first_slope = row @ terms.even - (np.where(changes_sign, -1, 1) * abs(row)) @ terms.reach
    if not first_slope > 0 or not changes_sign.any():
        return 0.0
    breakpoints = -objective[changes_sign] / row[changes_sign]
    order = np.argsort(breakpoints)
    total_falls = np.cumsum((2 * abs(row) * terms.reach)[changes_sign][order])
    best = min(np.searchsorted(total_falls, first_slope), len(order) - 1)
    return float(breakpoints[order[best]])
