"""This encloses one step of the flow, for many segments at once. Time runs as τ = (t − t₀)/h from 0 to 1.

Fix ξ, and let P(τ) be the Taylor polynomial of the solution from the centre p(ξ). The error
e = x − P of any solution obeys e' = J(τ)·e + d(τ), where d = h·f(P) − P' is the defect of P and J is
a mean of h·∂f/∂x between P and x. Everything here holds while |e| stays within the witness's
`enclosure`; the rule 'exists' then confirms that it does.

If the model has inputs or kinks, rules/inputs/forcing.py gives P and the first orders of d, and f is the smooth field.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ...arithmetic import elementary, linear, monomials, series
from ...arithmetic.interval import Array, Interval, total, up
from ...arithmetic.tape import Tape
from ...format.steps import Steps
from ...problem.model import Dynamics


@dataclass(frozen=True, kw_only=True)
class Flow:
    """A flow is what is known of all solutions during the steps of a chunk. Each array has a row for each segment."""

    path: Interval  # P as [segment, state, order, term], with t as a last state
    inputs: Interval  # [segment, input, term]
    gradient: Interval  # 𝓕: e(1) = F·e(0) + z for an F in here, which also holds the flow's gradient
    terms: Interval  # [F₀] … [F_L], and with S as `tail`: F(τ) is in e^(−μτ)·(Σ [Fₖ]·τᵏ ± S·τᴸ⁺¹)
    tail: Array
    drift: Array  # Z, a bound on |z|
    lines: Interval  # z(1) is a multiple within ±1 of each, plus a vector within ±beyond_lines
    beyond_lines: Array
    change: Array  # a bound on |F'(τ)|
    error: Array  # ε, a bound on |e(τ)| throughout the step
    reach: Array | None = None  # if all that is about nominal solutions, how far any other is from those
    stretch: Array | None = None  # the Λ that is needed, if this kind of step bounds it in its own way
    radius: Array | None = None  # the same for the next δ

    @property
    def solutions(self) -> Interval:
        """This is P ± ε, which holds every solution at every τ; with t as a last state."""
        return widened(self.path, self.error if self.reach is None else up(self.error + self.reach))


def enclose(model: Dynamics, steps: Steps) -> Flow:
    """The result is the flow of a field with no inputs and no kinks, around the Taylor polynomials of its solutions."""
    start = Interval.join([steps.start.center, monomials.constant_polynomial(steps.t0[:, None], steps.basis.size)], 1)
    path = series.solution(model.field, steps.basis, start, steps.length, steps.orders.center)
    nearby = sketched(steps, widened(path, steps.enclosure))  # every P + v with |v| ≤ ρ, for every ξ
    jacobian = jacobian_along(model.jacobian, steps, nearby)
    return enclose_error(steps, path, jacobian, drift_bound(model.field, steps, nearby, jacobian))


def enclose_error(steps: Steps, path: Interval, jacobian: Interval, drift: Array) -> Flow:
    """The result is the flow around a path, from the Jacobian near it and the drift. This changes `jacobian`."""
    speed = Interval(total(jacobian.magnitude, 1))
    # F = e^(−μτ)·F̃, where F̃' = (J + μI)·F̃. Any μ ≥ 0 is sound; a good one keeps the series from cancelling.
    shift = steps.shift[:, None, None]
    jacobian[:, 0] = jacobian[:, 0] + Interval(shift * np.eye(steps.n))
    terms = gradient_terms(jacobian, steps.orders.gradient)
    tail = gradient_tail(jacobian, terms)
    gradient = terms.sum(1).widen(tail)
    if shift.any():
        gradient = gradient * elementary.at_points("exp", -shift)

    growth = Interval(terms.magnitude).sum(1).widen(tail)  # Φ, which bounds |F(τ)|
    return Flow(
        path=path,
        inputs=Interval.zeros(len(steps.segments), 0, steps.basis.size),
        gradient=gradient,
        terms=terms,
        tail=tail,
        drift=drift,
        lines=Interval.zeros(*drift.shape, 0),
        beyond_lines=drift,
        change=(speed @ growth).magnitude,
        error=linear.times_vector(growth, Interval(steps.start.hull)).widen(drift).magnitude,
    )


def widened(path: Interval, error: Array) -> Interval:
    """The result is the path moved by any constant offset within ±error. Time, the last state, is not moved."""
    result = Interval(path.mid, path.rad.copy())
    result.rad[:, :-1, 0, 0] = path[:, :-1, 0, 0].widen(error).rad
    return result


def sketched(steps: Steps, path: Interval) -> Interval:
    """The result is the path in its first monomials, those of the *sketch*.

    The range of the others joins the constant.
    """
    kept = slice(1, steps.sketch.size)
    others = path.copy()
    others[..., kept] = Interval.zeros(1)
    return Interval.join([steps.basis.range(others)[..., None], path[..., kept]])


def jacobian_along(derivatives: Tape, steps: Steps, nearby: Interval) -> Interval:
    """The result is [J₀] … [J_M] as [segment, order, row, column], with J(τ) in Σ [Jᵢ]·τⁱ. The last is a remainder."""
    n = steps.enclosure.shape[1]
    order = steps.orders.jacobian
    lower = steps.sketch.range(series.along(derivatives, steps.sketch, nearby[:, :, :order]))
    last = series.remainder(derivatives, steps.sketch, nearby, order)
    entries = Interval.join([lower, last[..., None]]) * steps.length[:, None, None]
    return entries.transposed.reshape(-1, order + 1, n, n)


def drift_bound(field: Tape, steps: Steps, nearby: Interval, jacobian: Interval, mean: Array | None = None) -> Array:
    """The result is Z, a bound on the error that the defect causes.

    The first K coefficients of the defect vanish, so |d| ≤ d̄·τᴷ, and Z ≤ d̄/(K + 1) + (Σ|Jᵢ|)·Z/(K + 2).

    Under forcing they do not, but have that `mean`. Then |z| ≤ Z·τ, with Z ≤ mean + d̄/(K + 1) + (Σ|Jᵢ|)·Z/2.
    """
    order = steps.orders.center
    of_states = series.remainder(field, steps.sketch, nearby, order)[:, :-1, None]
    defect = (of_states * steps.length[:, None, None]).magnitude
    speed = total(jacobian.magnitude, 1)
    if mean is None:
        return linear.series_lemma(up(speed / (order + 2)), up(defect / (order + 1)))[..., 0]
    return linear.series_lemma(up(speed / 2), up(mean[..., None] + defect / (order + 1)))[..., 0]


def gradient_terms(jacobian: Interval, order: int) -> Interval:
    """The result is [F₀] … [F_L] for F' = (Σ Jᵢτⁱ)·F: the first is I, and k·Fₖ = Σ Jᵢ·Fₖ₋₁₋ᵢ."""
    segments, count, n, _ = jacobian.shape
    terms = Interval.zeros(segments, order + 1, n, n)
    terms[:, 0] = linear.identity(n)
    for k in range(1, order + 1):
        i = np.arange(min(k, count))
        products = jacobian[:, i] @ terms[:, k - 1 - i]
        terms[:, k] = products.sum(1) * Interval.of(Fraction(1, k))
    return terms


def gradient_tail(jacobian: Interval, terms: Interval) -> Array:
    """The result is S, a bound on the sum of |Fₖ| beyond L.

    It obeys (L + 1)·S ≤ Σᵢ |Jᵢ|·(|F_(L−i)| + … + |F_L|) + (Σ|Jᵢ|)·S.
    """
    count = jacobian.shape[1]
    divisor = terms.shape[1]
    rates = jacobian.magnitude
    from_the_last = terms.magnitude[:, ::-1]
    last_sums = up(from_the_last.cumsum(1), divisor)[:, :count]
    first = (Interval(rates) @ Interval(last_sums)).sum(1).high
    return linear.series_lemma(up(total(rates, 1) / divisor), up(first / divisor))
