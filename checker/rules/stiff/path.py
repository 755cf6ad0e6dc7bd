"""All stiff steps share this: the path that the witness gives, its defect, and the Jacobian around it.

These are polynomials in ξ and σ = 2τ − 1, as arrays […, order, term]. No series has to converge, so the step may be
far longer than the fastest decay. The error e = x − P obeys e' = J·e + d + B·v, where the inputs are their middles
plus v, and J and B are means of h·∂f/∂x and h·∂f/∂u. All of it holds while |e| stays within the `enclosure`.
"""

from fractions import Fraction
from functools import cache
from math import comb
from typing import NamedTuple

import numpy as np

from ...arithmetic.basis import POINT, Basis
from ...arithmetic.interval import Array, Interval, total
from ...arithmetic.monomials import binomials, padded
from ...arithmetic.series import along, evaluate, with_constants
from ...arithmetic.tape import Tape
from ...format.certificate import Record
from ...format.steps import Steps, read_terms
from ...problem.model import Dynamics
from ..inputs.generators import GeneratorRoles, input_values, roles_in
from ..kinks.relaxations import check_kinks, read_relaxations
from ..ode.flow import sketched, widened
from .field import sparse_field
from .records import centers_of

OF_BALL = 0  # the first case of a comparison: a ball of radius 1 alone
OF_REST = 1  # the second: all else that a step has to bound


class StiffPath(NamedTuple):
    """This is the path P of some stiff steps, with the field and its derivatives along it."""

    path: Interval  # P in powers of τ, with t as a last state
    inputs: Interval  # [segment, input, term]
    first_gap: Interval  # P(0) less the centre of the set at the start, as [segment, state, term]
    last_gap: Array  # bounds the distance from P(1) to the centre at the end
    factors: Interval  # S: the field is S·a, where a are its parts if there is a frame, and else its equations
    values: Interval  # h·a(P), as [segment, row, order, term]
    velocity: Interval  # P', so that the defect d is S·values − velocity
    slopes: Interval  # the derivatives of h·a that are not identically 0, as [segment, entry, order, term]
    rows: Array  # of those entries
    columns: Array

    def spread_out(self, entries: Interval) -> Interval:
        """This leads from […, entry] to the whole matrix, which S takes to [J B]."""
        n, rows = self.factors.shape
        matrix = Interval.zeros(*entries.shape[:-1], rows, n + self.inputs.shape[1])
        matrix[..., self.rows, self.columns] = entries
        return matrix

    @property
    def reach_of_inputs(self) -> Interval:
        """This holds v, as [segment, input]."""
        return Interval.within(total(self.inputs.rad))


def stiff_path(model: Dynamics, steps: Steps) -> StiffPath:
    """The result is the path that the witnesses give. This also applies the rule 'kink' to the field."""
    n = len(model.states)
    path = read_path(steps, n)
    roles = roles_in(model, steps.basis) if steps.basis.generator_terms.size else None
    if roles:
        path[..., roles.signals] = Interval.zeros()
    in_tau = to_tau(path)
    inputs = input_values(model, steps)
    smooth, tape, factors, derivatives = sparse_field(model, steps.sides, by_parts=bool(steps.stiff.blocks))
    relaxations = read_relaxations(smooth, [witness.get("kinks", []) for witness in steps.witnesses], steps.sides)
    around = with_constants(widened(in_tau, steps.enclosure), inputs, relaxations.coefficients)
    check_kinks(smooth, relaxations, steps, around, needed=np.ones(len(steps.segments), bool))

    length = steps.length[:, None, None, None]
    at_middles = with_constants(path, Interval(inputs.mid), relaxations.coefficients)
    values = expansion_in_sigma(tape, steps.basis, at_middles, steps.stiff.order) * length
    velocity = padded(rate_of(path[:, :n]).transposed, steps.stiff.order + 1).transposed.copy()
    at_start = in_tau[:, :n, 0].copy()
    if roles:
        velocity[..., roles.signals] = by_growth(roles, path[:, :n], steps.stiff.order)
        at_start[..., np.concatenate([roles.early, roles.late])] = Interval.zeros()

    nearby = sketched(steps, with_constants(widened(path, steps.enclosure), inputs, relaxations.coefficients))
    slopes = expansion_in_sigma(derivatives.tape, steps.sketch, nearby, steps.orders.jacobian) * length
    is_defined = evaluate(smooth.tape, whole_range(nearby)).is_finite.all(1)
    values = values.only_where(np.reshape(is_defined, (-1, 1, 1, 1)))

    first, last = centers_of(steps)
    last_gap = steps.basis.range(path[:, :n].sum(2) - last).magnitude
    return StiffPath(
        path=in_tau,
        inputs=inputs,
        first_gap=at_start - first,
        last_gap=last_gap,
        factors=factors,
        values=values,
        velocity=velocity,
        slopes=slopes,
        rows=derivatives.rows,
        columns=derivatives.columns,
    )


def by_growth(roles: GeneratorRoles, path: Interval, order: int) -> Interval:
    """The result is what the growth of the early and late generators adds to P', as the signals' factors.

    That is (1 − σ)·early + (1 + σ)·late.
    """
    early = path[..., roles.early]
    late = path[..., roles.late]
    segments, n, orders, *per_signal = early.shape
    growth = Interval.zeros(segments, n, order + 1, *per_signal)
    growth[:, :, :orders] = early + late
    growth[:, :, 1 : orders + 1] += late - early
    return growth


def read_series(records: list[Record], rows: int, orders: int, columns: int) -> Interval:
    """The result is [record, row, order, column]. A row lists its coefficients order by order."""
    table = np.zeros((len(records), rows, orders * columns))
    for coefficients, record in zip(table, records, strict=True):
        terms = read_terms(record, rows, orders * columns)
        coefficients[:, : terms.shape[1]] = terms
    return Interval(table).reshape(len(records), rows, orders, columns)


def read_path(steps: Steps, n: int) -> Interval:
    """The result is the path in powers of σ, with t as a last state."""
    orders = steps.orders.center + 1
    states = read_series([witness["stiff"]["path"] for witness in steps.witnesses], n, orders, steps.basis.size)
    half = steps.length * Interval(np.array(0.5))
    time = Interval.zeros(len(steps.segments), 1, orders, steps.basis.size)
    time[:, 0, 0, 0] = steps.t0 + half
    time[:, 0, 1, 0] = half
    return Interval.join([states, time], 1)


def to_tau(p: Interval) -> Interval:
    """The result is a polynomial in σ = 2τ − 1, written in powers of τ."""
    degree = p.shape[-2] - 1
    return Interval(binomials(degree, degree, -1, 2)) @ p  # whole numbers below 2⁵³


def rate_of(p: Interval) -> Interval:
    """The result is the derivative by τ, which is twice that by σ."""
    return p[..., 1:, :] * Interval(2.0 * np.arange(1, p.shape[-2]))[:, None]


def expansion_in_sigma(tape: Tape, basis: Basis, path: Interval, order: int) -> Interval:
    """The result has the outputs along the path, by Taylor's theorem at σ = 0.

    The last coefficient is the remainder.
    """
    degree = path.shape[2] - 1
    lower = along(tape, basis, padded(path.transposed, max(order, degree + 1)).transposed[:, :, :order])

    at_zero = np.eye(order + 1, degree + 1)
    around_any_sigma = Interval(at_zero, binomials(order, degree, 1, 1) - at_zero)
    series = along(tape, POINT, around_any_sigma @ basis.range(path)[..., None])
    last = series[:, :, order].only_where(series[:, :, 0].is_finite)
    return Interval.join([lower, padded(last[:, :, None], basis.size)], 2)


def whole_range(p: Interval) -> Interval:
    """The result is the range over all σ and ξ. No Chebyshev polynomial exceeds 1 in size, and no monomial does."""
    series = to_chebyshev(p.shape[-2]) @ p
    constant = series[..., 0, 0].copy()
    series[..., 0, 0] = Interval.zeros()
    return constant.widen(total(total(series.magnitude)))


@cache
def to_chebyshev(orders: int) -> Interval:
    """Entry [j, k] is the coefficient of Tⱼ(σ) in σᵏ."""
    table = np.zeros((orders, orders), object)
    for k in range(orders):
        for j in range(k % 2, k + 1, 2):
            table[j, k] = Fraction(comb(k, (k - j) // 2) * (2 if j else 1), 2**k)
    return Interval.of(table)


def mapped(matrix: Interval, p: Interval) -> Interval:
    """The result is a matrix […, row, state] times polynomials […, state, order, term]."""
    *outer, orders, terms = p.shape
    return (matrix @ p.reshape(*outer, orders * terms)).reshape(*matrix.shape[:-1], orders, terms)


def growth_rates(symmetric: Interval, is_beside: Array) -> Array:
    """The result is the upper end of each Gershgorin disc, from the entries off the diagonal that `is_beside` marks."""
    on_diagonal = np.arange(symmetric.shape[-1])
    radii = total(np.where(is_beside, symmetric.magnitude, 0))
    return symmetric[..., on_diagonal, on_diagonal].widen(radii).high
