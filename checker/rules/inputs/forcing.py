"""This gives the path and the defect of a step whose field holds signals: inputs, or the offsets of relaxations.

A signal need not be smooth, so no Taylor polynomial follows a solution. Instead P is one exact polynomial in τ and ξ,
made of the midpoints of the usual recurrence. All that this leaves out is in the defect, at each instant.
"""

from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from functools import cache
from math import comb
from typing import NamedTuple

import numpy as np

from ...arithmetic.interval import Array, Interval, total, up
from ...arithmetic.linear import identity, times_vector
from ...arithmetic.monomials import constant_polynomial
from ...arithmetic.order import in_reading_order
from ...arithmetic.series import advance, begin, with_constants
from ...arithmetic.tape import Tape
from ...errors import require
from ...format.certificate import numbers
from ...format.steps import Steps
from ...problem.model import Dynamics
from ..kinks.relaxations import check_kinks, read_relaxations
from ..kinks.smoothing import smoothed
from ..ode.flow import Flow, drift_bound, enclose_error, jacobian_along, sketched, widened
from .generators import by_growth, center_with_kicks, input_values, roles_in


class Forced(NamedTuple):
    """This is the path of a step with signals, and what its defect adds to the error."""

    path: Interval  # P, with t as a last state
    mean_defect: Array  # ∫|d| up to τ is at most τ times this, apart from Lagrange's remainder of the field
    lines: Interval  # [segment, state, line]: ∫d over the step is a multiple within ±1 of each, plus the rest


def enclose_forced(model: Dynamics, steps: Steps) -> Flow:
    """The result is the flow of a field with inputs or kinks. This also applies the rule 'kink' to the field."""
    inputs = input_values(model, steps)
    smooth = model.smooth
    derivatives = model.jacobian
    if smooth.kinds:
        smooth = smoothed(model.rough_field, steps.sides)
        derivatives = smooth.tape.jacobian(smooth.tape.outputs[:-1], steps.n)
    relaxations = read_relaxations(smooth, [witness.get("kinks", []) for witness in steps.witnesses], steps.sides)
    path, mean_defect, lines = forced_path(model, smooth.tape, steps, inputs, relaxations.coefficients)
    around = with_constants(widened(path, steps.enclosure), inputs, relaxations.coefficients)
    check_kinks(smooth, relaxations, steps, around, needed=np.ones(len(steps.segments), bool))

    nearby = sketched(steps, around)
    jacobian = jacobian_along(derivatives, steps, nearby)
    drift = drift_bound(smooth.tape, steps, nearby, jacobian, mean_defect)
    beyond_lines = (Interval(drift) - Interval(total(lines.magnitude))).magnitude
    return replace(enclose_error(steps, path, jacobian, drift), inputs=inputs, lines=lines, beyond_lines=beyond_lines)


def forced_path(model: Dynamics, field: Tape, steps: Steps, inputs: Interval, coefficients: Interval) -> Forced:
    """The defect is h·f(P) − ∂P/∂τ, less what the growth of any generators adds to P.

    The field is a sum of multiples of its *parts*. Their midpoints make `defect`, and their radii are counted apart.
    """
    n = len(model.states)
    order = steps.orders.center
    roles = roles_in(model, steps.basis) if steps.basis.generator_terms.size else None

    first = Interval.zeros(len(steps.segments), n + 1, 2, steps.basis.size)
    first[:, :n, 0] = center_with_kicks(roles, steps) if roles else steps.start.center
    first[:, n, 0] = constant_polynomial(steps.t0, steps.basis.size)
    first[:, n, 1] = constant_polynomial(steps.length, steps.basis.size)
    values = begin(field, with_constants(first, inputs, coefficients), order + 1)
    defect = Interval.zeros(len(steps.segments), n, order + 2, steps.basis.size)
    for k in range(order):
        advance(field, steps.basis, values, k)
        if k == 0:
            parts, factors = as_sum(field, values[:, :, 0, 0])
            factors = factors * steps.length[:, None, None]
        velocity = factors @ Interval(values.mid[parts, :, k].swapaxes(0, 1))
        coefficient = velocity.mid / (k + 1)
        if roles:
            coefficient[..., roles.signals] = 0
        values[:n, :, k + 1] = Interval(coefficient).swap(0, 1)
        defect[:, :, k] = velocity - Interval(coefficient) * Interval.of(Fraction(k + 1))

    path = values[: n + 1].swap(0, 1)
    if roles:
        defect[..., roles.signals] = defect[..., roles.signals] - by_growth(roles, path[:, :n])
    errors = mean_radius(values.rad[parts, :, :order]).T
    shared = read_shared(steps, len(parts))
    lines = factors * Interval(shared[:, None])
    unshared = np.maximum(0, (Interval(errors) - Interval(shared)).high)
    of_unshared = times_vector(factors, Interval.within(unshared)).magnitude
    return Forced(path, up(mean_size(defect) + total(lines.magnitude) + of_unshared), lines)


def as_sum(field: Tape, constants: Interval) -> tuple[list[int], Interval]:
    """The result has the field's parts, and their factors [segment, state, part]. `constants` has each constant node.

    The parts are the nodes at which sums, differences and constant multiples end, going down from the outputs.
    """
    n = len(field.outputs) - 1  # the last is that of time
    factors: dict[int, Interval] = defaultdict(lambda: Interval.zeros(constants.shape[1], n))
    for row, output in enumerate(field.outputs[:n]):
        factors[output] += identity(n)[row]
    order = in_reading_order(field)
    for index in reversed(order):
        op, operands, _ = field.nodes[index]
        if index not in factors or field.constant[index]:
            continue
        if op in ("+", "-"):
            factor = factors.pop(index)
            factors[operands[0]] += factor
            factors[operands[1]] += factor if op == "+" else -factor
        elif op == "*" and field.constant[operands[0]]:
            factors[operands[1]] += factors.pop(index) * constants[operands[0], :, None]
    parts = sorted((index for index in order if index in factors), key=lambda index: field.constant[index])
    return parts, Interval.join([factors[index][..., None] for index in parts])


def read_shared(steps: Steps, parts: int) -> Array:
    """Entry [segment, part] is how much of its mean error makes a line. Parts that the witness leaves out make none."""
    shared = np.zeros((len(steps.segments), parts))
    for row, witness in enumerate(steps.witnesses):
        given = witness.get("shared", [])
        require(isinstance(given, list) and len(given) <= parts, "format", "'shared' has more entries than parts")
        shared[row, : len(given)] = numbers([given], "shared", len(given))[0]
    require((shared >= 0).all(), "format", "an entry of 'shared' is negative")
    return shared


def mean_size(defect: Interval) -> Array:
    """The result bounds the mean size of a polynomial in τ.

    No monomial and no Chebyshev polynomial exceeds 1 in size.
    """
    of_midpoints = total(total((to_chebyshev(defect.shape[2]) @ Interval(defect.mid)).magnitude))
    return up(of_midpoints + mean_radius(defect.rad))


def mean_radius(radii: Array) -> Array:
    """The result bounds the mean of the radii […, order, term]. The mean of τᵏ up to any τ is at most 1/(k + 1)."""
    means = Interval.of([Fraction(1, k + 1) for k in range(radii.shape[-2])])
    return (Interval(total(radii)) * means).sum().magnitude


@cache
def to_chebyshev(orders: int) -> Interval:
    """Entry [j, k] is the coefficient of Tⱼ(2τ − 1) in τᵏ."""
    table = np.zeros((orders, orders), object)
    for k in range(orders):
        for j in range(k + 1):
            table[j, k] = Fraction(comb(2 * k, k - j) * (2 if j else 1), 4**k)
    return Interval.of(table)
