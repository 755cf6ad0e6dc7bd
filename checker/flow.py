"""One step of the flow, for many segments at once. Time runs as τ = (t − t₀)/h from 0 to 1.

Fix ξ, and let P(τ) be the Taylor polynomial of the solution from the centre p(ξ). The error
e = x − P of any solution obeys e' = J(τ)·e + d(τ), where d = h·f(P) − P' is the defect of P and J is
a mean of h·∂f/∂x between P and x. Everything here holds while |e| stays within the witness's
`enclosure`; the rule 'exists' then confirms that it does.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .certificate import Steps
from .elementary import at_points
from .expression import Tape
from .interval import Array, Interval, up
from .linear import geometric_sum
from .model import Model
from .polynomial import POINT, binomials, padded
from .series import along, solution


class Flow(NamedTuple):
    path: Interval  # [segment, state, order, term]: P, with t as a last state
    gradient: Interval  # 𝓕: e(1) = F·e(0) + z for an F in here, which also holds the flow's gradient
    drift: Array  # a bound on |z|
    error: Array  # a bound on |e(τ)| throughout the step


def enclose(model: Model, steps: Steps) -> Flow:
    (order, jacobian_order, gradient_order), basis, n = steps.orders, steps.basis, len(model.states)
    step, clock = steps.clock[:, 1], padded(steps.clock[:, :1, None], basis.size)
    path = solution(model.field, basis, Interval.join([steps.start.center, clock], 1), step, order)
    near = basis.range(widened(path, steps.enclosure))[..., None]
    # The first `order` coefficients of d vanish, so |d| ≤ defect·τ^order by Lagrange's remainder.
    defect = (remainder(model.field, near, order)[:, :n] * step[:, None, None]).magnitude
    lower = along(model.jacobian, POINT, near[:, :, :jacobian_order])[..., 0]
    jacobian = Interval.join([lower, remainder(model.jacobian, near, jacobian_order)]) * step[:, None, None]
    jacobian = jacobian.swap().reshape(-1, jacobian_order + 1, n, n)
    drift = geometric_sum(up(Interval(jacobian.magnitude).sum(1).high / (order + 2)), up(defect / (order + 1)))
    # F = e^(−μτ)·F̃, where F̃' = (J + μI)·F̃. Any μ ≥ 0 is sound; a good one keeps the series from cancelling.
    shift = steps.shift[:, None, None]
    jacobian[:, 0] = jacobian[:, 0] + Interval(shift * np.eye(n))
    terms, tail = fundamental(jacobian, gradient_order)
    growth = Interval(terms.magnitude).sum(1).widen(tail)
    error = (growth @ Interval(steps.start.hull[..., None])).widen(drift).magnitude
    gradient = terms.sum(1).widen(tail) * at_points("exp", -shift) if shift.any() else terms.sum(1).widen(tail)
    return Flow(path, gradient, drift[..., 0], error[..., 0])


def widened(path: Interval, error: Array) -> Interval:
    """The path moved by any constant offset within ±error. Time, the last state, is not moved."""
    result = Interval(path.mid, path.rad.copy())
    result[:, :-1, 0, 0] = path[:, :-1, 0, 0].widen(error)
    return result


def remainder(tape: Tape, path: Interval, order: int) -> Interval:
    """The outputs' coefficient of that order at any τ in [0, 1] of a polynomial path; NaN unless smooth there."""
    half = binomials(order, 1, 1, path.mid.shape[2]) / 2  # exact
    anywhere = Interval(half + np.eye(*half.shape) / 2, np.triu(half, 1))  # C(k, j)·[0, 1]^(k − j)
    series = along(tape, POINT, anywhere @ path)
    return series[:, :, order].widen(0 * series[:, :, 0].magnitude)  # 0·x is NaN unless x is finite


def fundamental(jacobian: Interval, order: int) -> tuple[Interval, Array]:
    """For F' = (Σ Jᵢτⁱ)·F and F(0) = I: the terms F₀ … F_order, and a bound on the sum of the later ones."""
    segments, count, n, _ = jacobian.mid.shape
    terms = Interval(np.zeros((segments, order + 1, n, n)))
    terms.mid[:, 0] = np.eye(n)
    for k in range(1, order + 1):
        terms[:, k] = (jacobian[:, :k] @ terms[:, k - 1 :: -1][:, :count]).sum(1) * Interval.of(Fraction(1, k))
    # Later terms obey the same recurrence, with a divisor of at least order + 1.
    rates, last = Interval(jacobian.magnitude), Interval(up(terms.magnitude[:, ::-1].cumsum(1), order))
    speed, first = rates.sum(1).high, (rates @ last[:, :count]).sum(1).high
    return terms, geometric_sum(up(speed / (order + 1)), up(first / (order + 1)))


def during(path: Interval, first: Fraction = Fraction(0), last: Fraction = Fraction(1)) -> Interval:
    """The path for τ from `first` to `last`, as a polynomial in ξ and σ ∈ [−1, 1] (see Monomials.timed)."""
    segments, rows, orders, _ = path.mid.shape
    change = Interval.of(binomials(orders - 1, (first + last) / 2, (last - first) / 2, orders))
    return (change @ path).reshape(segments, rows, -1)
