"""One step of the flow, for many segments at once. Time runs as τ = (t − t₀)/h from 0 to 1.

Fix ξ, and let P(τ) be the Taylor polynomial of the solution from the centre p(ξ). The error
e = x − P of any solution obeys e' = J(τ)·e + d(τ), where d = h·f(P) − P' is the defect of P and J is
a mean of h·∂f/∂x between P and x. Everything here holds while |e| stays within the witness's
`enclosure`; the rule 'exists' then confirms that it does.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .certificate import Steps, column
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
    step = Interval.of([t1 - t0 for t0, t1 in steps.times])
    clock = padded(Interval.of([[[t0]] for t0, _ in steps.times]), basis.size)
    path = solution(model.field, basis, Interval.join([steps.start.center, clock], 1), step, order)
    near = basis.range(widened(path, column(steps.witnesses, "enclosure", n)))[..., None]
    # The first `order` coefficients of d vanish, so |d| ≤ defect·τ^order by Lagrange's remainder.
    defect = (remainder(model.field, near, order)[:, :n] * step[:, None, None]).magnitude
    lower = along(model.jacobian, POINT, near[:, :, :jacobian_order])[..., 0]
    jacobian = Interval.join([lower, remainder(model.jacobian, near, jacobian_order)]) * step[:, None, None]
    terms, tail, speed = fundamental(jacobian.swap().reshape(-1, jacobian_order + 1, n, n), gradient_order)
    drift = geometric_sum(up(speed / (order + 2)), up(defect / (order + 1)))
    growth = Interval(terms.magnitude).sum(1).widen(tail)
    error = (growth @ Interval(steps.start.hull[..., None])).widen(drift).magnitude
    return Flow(path, terms.sum(1).widen(tail), drift[..., 0], error[..., 0])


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


def fundamental(jacobian: Interval, order: int) -> tuple[Interval, Array, Array]:
    """For F' = (Σ Jᵢτⁱ)·F and F(0) = I: the terms F₀ … F_order, a bound on the sum of the later ones, and Σ|Jᵢ|."""
    segments, count, n, _ = jacobian.mid.shape
    terms = Interval(np.zeros((segments, order + 1, n, n)))
    terms.mid[:, 0] = np.eye(n)
    for k in range(1, order + 1):
        terms[:, k] = (jacobian[:, :k] @ terms[:, k - 1 :: -1][:, :count]).sum(1) * Interval.of(Fraction(1, k))
    # Later terms obey the same recurrence, with a divisor of at least order + 1.
    rates, last = Interval(jacobian.magnitude), Interval(up(terms.magnitude[:, ::-1].cumsum(1), order))
    speed, first = rates.sum(1).high, (rates @ last[:, :count]).sum(1).high
    return terms, geometric_sum(up(speed / (order + 1)), up(first / (order + 1))), speed


def during(path: Interval, first: Fraction = Fraction(0), last: Fraction = Fraction(1)) -> Interval:
    """The path for τ from `first` to `last`, as a polynomial in ξ and σ ∈ [−1, 1] (see Monomials.timed)."""
    segments, rows, orders, _ = path.mid.shape
    change = Interval.of(binomials(orders - 1, (first + last) / 2, (last - first) / 2, orders))
    return (change @ path).reshape(segments, rows, -1)
