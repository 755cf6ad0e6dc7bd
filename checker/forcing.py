"""The path and the defect of a step whose field holds signals: inputs, or the offsets of stand-ins.

A signal need not be smooth, so no Taylor polynomial follows a solution. Instead P is one exact polynomial in τ and ξ,
made of the midpoints of the usual recurrence. All that this leaves out is in the defect, at each instant.
"""

from fractions import Fraction
from functools import cache
from math import comb
from typing import NamedTuple

import numpy as np

from .inputs import by_growth, jobs_in, kicked
from .interval import Array, Interval, total
from .model import Model
from .monomials import constant_polynomial
from .series import advance, begin, with_constants
from .steps import Steps
from .tape import Tape


class Forced(NamedTuple):
    path: Interval  # P, with t as a last state
    mean_defect: Array  # ∫|d| up to τ is at most τ times this, apart from Lagrange's remainder of the field


def forced_path(model: Model, field: Tape, steps: Steps, inputs: Interval, dials: Interval) -> Forced:
    """The defect is h·f(P) − ∂P/∂τ, less what the growth of any generators adds to P."""
    n = len(model.states)
    order = steps.orders.center
    jobs = jobs_in(model, steps.basis) if steps.basis.generator_terms.size else None
    length = steps.length[:, None, None]

    first = Interval.zeros(len(steps.segments), n + 1, 2, steps.basis.size)
    first[:, :n, 0] = kicked(jobs, steps) if jobs else steps.start.center
    first[:, n, 0] = constant_polynomial(steps.t0, steps.basis.size)
    first[:, n, 1] = constant_polynomial(steps.length, steps.basis.size)
    values = begin(field, with_constants(first, inputs, dials), order + 1)
    defect = Interval.zeros(len(steps.segments), n, order + 2, steps.basis.size)
    for k in range(order):
        advance(field, steps.basis, values, k)
        velocity = values[field.outputs[:n], :, k].swap(0, 1) * length
        coefficient = velocity.mid / (k + 1)
        if jobs:
            coefficient[..., jobs.signals] = 0
        values[:n, :, k + 1] = Interval(coefficient).swap(0, 1)
        defect[:, :, k] = velocity - Interval(coefficient) * Interval.of(Fraction(k + 1))

    path = values[: n + 1].swap(0, 1)
    if jobs:
        defect[..., jobs.signals] = defect[..., jobs.signals] - by_growth(jobs, path[:, :n])
    return Forced(path, mean_size(defect))


def mean_size(defect: Interval) -> Array:
    """Of a polynomial in τ. No monomial in ξ exceeds 1 in size, and no Chebyshev polynomial does either."""
    orders = defect.shape[2]
    of_midpoints = total(total((to_chebyshev(orders) @ Interval(defect.mid)).magnitude))
    of_radii = Interval(total(defect.rad)) * Interval.of([Fraction(1, k + 1) for k in range(orders)])
    return of_radii.sum().widen(of_midpoints).magnitude


@cache
def to_chebyshev(orders: int) -> Interval:
    """Entry [j, k] is the coefficient of Tⱼ(2τ − 1) in τᵏ."""
    table = np.zeros((orders, orders), object)
    for k in range(orders):
        for j in range(k + 1):
            table[j, k] = Fraction(comb(2 * k, k - j) * (2 if j else 1), 4**k)
    return Interval.of(table)
