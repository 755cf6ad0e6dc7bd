"""Multiples of some polynomials that raise the term-by-term lower bound of another as far as can be."""

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.monomials import Terms

LARGEST_TERMS = 40  # that a linear program looks at one by one
LARGEST_FACTOR = 1e4  # relative to the sizes of the polynomials


def best_factors(objective: Array, rows: Array, terms: Terms) -> Array:
    """w ≥ 0 for objective + w·rows."""
    if len(rows) == 1:
        return np.array([_along(objective, rows[0], terms)])
    from scipy.optimize import milp

    size, sizes = abs(objective[1:]).sum() + 1e-3 * abs(objective[0]) + 1e-300, abs(rows).sum(1) + 1e-300
    a, b = objective / size, rows / sizes[:, None]
    order = np.argsort(-(abs(a) + abs(b).sum(0)) * terms.reach)
    large, small = order[:LARGEST_TERMS], order[LARGEST_TERMS:]
    gains, one = b @ terms.even - abs(b[:, small]) @ terms.reach[small], np.eye(len(large))
    sides = np.block([[b[:, large].T, -one], [-b[:, large].T, -one]])
    found = milp(  # with no integers, it is linprog at a fraction of the overhead
        np.concatenate([-gains, terms.reach[large]]),
        constraints=(sides, -np.inf, np.concatenate([-a[large], a[large]])),
        bounds=(0, np.append(np.full(len(rows), LARGEST_FACTOR), np.full(len(large), np.inf))),
        options={"presolve": False},
    )
    return np.zeros(len(rows)) if found.x is None else found.x[: len(rows)].clip(0) * size / sizes


def _along(a: Array, b: Array, terms: Terms) -> float:
    """The bound is concave in w, and bends where a coefficient passes 0."""
    bends = (a * b < 0) & (terms.reach > 0)
    slope = b @ terms.even - (np.where(bends, -1, 1) * abs(b)) @ terms.reach
    if not slope > 0 or not bends.any():
        return 0.0
    points = -a[bends] / b[bends]
    order = np.argsort(points)
    falls = np.cumsum((2 * abs(b) * terms.reach)[bends][order])
    return float(points[order[min(np.searchsorted(falls, slope), len(order) - 1)]])
