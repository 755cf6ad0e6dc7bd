"""This computes Taylor coefficients in time, by the recurrences of automatic differentiation.

A path is an array [segment, input, order, term], with polynomials in ξ as coefficients.

While a tape is evaluated, `values` holds the same for all its nodes, as [node, segment, order, term].
"""

from fractions import Fraction
from functools import cache

import numpy as np

from .. import rules
from .basis import POINT, Basis
from .elementary import function_range
from .interval import Array, Interval
from .monomials import binomials, constant_polynomial, padded
from .tape import Batch, Tape

SINGULAR_AT_ZERO = ("reciprocal", "log", "sqrt")


def along(tape: Tape, basis: Basis, path: Interval) -> Interval:
    """The result has the Taylor coefficients of the tape's outputs along a path."""
    orders = path.shape[2]
    values = begin(tape, path, orders)
    for k in range(orders):
        advance(tape, basis, values, k)
    return values[tape.outputs].swap(0, 1)


def evaluate(tape: Tape, inputs: Interval) -> Interval:
    """The result encloses the outputs [row, output] for plain intervals [row, input]."""
    return along(tape, POINT, inputs[:, :, None, None])[:, :, 0, 0]


def solution(field: Tape, basis: Basis, start: Interval, step: Interval, order: int) -> Interval:
    """The result has the Taylor coefficients in τ of the solution of dx/dτ = step·field(x) from `start`."""
    n = len(field.outputs)
    values = begin(field, start[:, :, None], order + 1)
    for k in range(order):
        advance(field, basis, values, k)
        factor = step * Interval.of(Fraction(1, k + 1))
        values[:n, :, k + 1] = values[field.outputs, :, k] * factor[:, None]
    return values[:n].swap(0, 1)


def expansion(tape: Tape, basis: Basis, path: Interval) -> Interval:
    """The result encloses the outputs along a path for all τ in [0, 1], by Taylor's theorem to the path's own order."""
    order = path.shape[2] - 1
    lower = along(tape, basis, path[:, :, :order])
    last = remainder(tape, POINT, basis.range(path)[..., None], order)
    return Interval.join([lower, padded(last[:, :, None, None], basis.size)], 2)


def with_constants(path: Interval, *constants: Interval) -> Interval:
    """The result is the path with more rows, which do not change with τ. Each part is [segment, row, term]."""
    _, _, orders, terms = path.shape
    rows = [padded(padded(part, terms)[..., None], orders).transposed for part in constants]
    return Interval.join([path, *rows], 1)


def remainder(tape: Tape, basis: Basis, path: Interval, order: int) -> Interval:
    """The result is Lagrange's remainder: the range of the outputs' coefficient of that order, at any τ in [0, 1].

    The result is lost unless the outputs are smooth on all of the path.
    """
    series = basis.range(along(tape, basis, around_any_time(order, path.shape[2] - 1) @ path))
    values = series[:, :, 0]
    return series[:, :, order].only_where(values.is_finite)


@cache
def around_any_time(order: int, degree: int) -> Interval:
    """Coefficient j of a polynomial around τ is Σₖ C(k, j)·τᵏ⁻ʲ·pₖ. These are its factors for all τ in [0, 1]."""
    highest = binomials(order, degree, 1, 1)
    lowest = binomials(order, degree, 0, 1)
    return Interval((highest + lowest) / 2, (highest - lowest) / 2)  # small integers, so this is exact


def begin(tape: Tape, path: Interval, orders: int) -> Interval:
    """The result has all values as zeros, but for the numbers and for what is known of the inputs."""
    segments, inputs, known_orders, terms = path.shape
    values = Interval.zeros(len(tape.nodes), segments, orders, terms)
    values[:inputs, :, :known_orders] = path.swap(0, 1)
    nodes, numbers = tape.numbers
    values[nodes, :, 0, 0] = numbers[:, None]
    return values


def advance(tape: Tape, basis: Basis, values: Interval, k: int) -> None:
    """This fills in order k of every node, given order k of the inputs and all lower orders."""
    for batch in tape.batches:
        if not batch.constant:
            values[batch.nodes, :, k] = coefficient(batch, basis, values, k)
        elif k == 0:  # a constant has no other order and no other term
            values[batch.nodes, :, 0, :1] = coefficient(batch, POINT, values[..., :1], 0)


def coefficient(batch: Batch, basis: Basis, values: Interval, k: int) -> Interval:
    """The result is order k of the batch's nodes y, from their operands a and b."""
    a = batch.first
    b = batch.second
    if batch.op == "+":
        return values[a, :, k] + values[b, :, k]
    if batch.op == "-":
        return values[a, :, k] - values[b, :, k]
    if batch.op == "scale":
        return values[a, :, 0, :1] * values[b, :, k]
    if batch.op == "max":  # it has no derivative
        greater = rules.kinks.ranges.polynomial_maximum(basis, values[a, :, k], values[b, :, k])
        return greater.only_where(np.array(k == 0))
    if batch.op != "*" and k == 0 and basis.size == 1:
        return function_range(batch.op, values[a, :, 0])
    if batch.op in ("*", "square"):  # Leibniz's rule: yₖ = Σ aⱼ·bₖ₋ⱼ
        return basis.dot(values[a, :, : k + 1], values[b, :, k::-1])
    if k == 0:
        arguments = values[a, :, 0]
        name = "sqrt" if batch.op == "root" else batch.op
        return compose(name, basis, arguments.reshape(-1, basis.size)).reshape(*arguments.shape)
    # y = g(a) has y' = g'(a)·a', so yₖ = Σ (j/k)·aⱼ·g'(a)ₖ₋ⱼ for j from 1 to k.
    rate = values[a, :, 1 : k + 1] * shares(k)[:, None]
    return basis.dot(rate, values[batch.slopes, :, k - 1 :: -1])


@cache
def shares(k: int) -> Interval:
    """The result encloses j/k for j from 1 to k."""
    return Interval.of([Fraction(j, k) for j in range(1, k + 1)])


def compose(name: str, basis: Basis, p: Interval) -> Interval:
    """The result is g(p) for rows of polynomials, by Taylor's theorem around the constant term c and Horner's rule.

    The series is in (p − c)/unit. Any unit is sound; one near |c| keeps the coefficients of 1/x from underflowing.
    """
    order = basis.highest_order + 1
    center = Interval(p.mid[:, 0])
    unit = power_of_two_near(center.mid) if name in SINGULAR_AT_ZERO else np.ones(center.shape)
    at_center = taylor_coefficients(name, center, unit, order)
    if name in SINGULAR_AT_ZERO:  # far sharper than Lagrange's: the terms fall off at least like ((p − c)/c)ᵐ
        ratio = center * function_range("reciprocal", basis.range(p))
        last = at_center[:, order] * Interval.within(ratio.magnitude)
    else:
        over_range = taylor_coefficients(name, basis.range(p), unit, order)
        last = over_range[:, order]
    offset = (p - constant_polynomial(center, basis.size)) * Interval(1 / unit[:, None])  # 1/unit is exact
    result = constant_polynomial(last, basis.size)
    for m in reversed(range(order)):
        product = basis.dot(result[:, None], offset[:, None])
        result = product + constant_polynomial(at_center[:, m], basis.size)
    if basis.generator_terms.size:  # a `plain` input is a constant that may be far too wide for a series
        is_constant = ~p.mid[:, 1:].any(1)
        result[is_constant] = constant_polynomial(function_range(name, basis.range(p[is_constant])), basis.size)
    return result


def power_of_two_near(x: Array) -> Array:
    """The result is the greatest power of two that is at most |x|, or ½ for 0."""
    _, exponent = np.frexp(x)
    return np.ldexp(0.5, exponent)


def taylor_coefficients(name: str, x: Interval, unit: Array, order: int) -> Interval:
    """The result has g⁽ᵐ⁾(x)·unitᵐ/m! as [row, m], up to that order: the coefficients of g along x + unit·τ."""
    line = Interval.zeros(len(unit), 1, order + 1, 1)
    line[:, 0, 0, 0] = x
    line[:, 0, 1, 0] = Interval(unit)
    return along(tape_of_function(name), POINT, line)[:, 0, :, 0]


@cache
def tape_of_function(name: str) -> Tape:
    """The result is a tape that applies the function to its one input."""
    tape = Tape(1)
    tape.outputs = [tape.apply(name, 0)]
    return tape


def during(path: Interval, first: Fraction = Fraction(0), last: Fraction = Fraction(1)) -> Interval:
    """The result is the path for τ from `first` to `last`, in ξ and σ ∈ [−1, 1], ordered as by `with_time`."""
    segments, rows, orders, _ = path.shape
    change = Interval.of(binomials(orders - 1, orders - 1, (first + last) / 2, (last - first) / 2))
    return (change @ path).reshape(segments, rows, -1)
