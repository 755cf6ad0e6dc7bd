"""Taylor coefficients in time of every node of a tape, as arrays [node, segment, order, term]."""

from fractions import Fraction

import numpy as np

from .elementary import function_range
from .expression import Tape
from .interval import Interval
from .polynomial import POINT, Basis, padded


def along(tape: Tape, basis: Basis, path: Interval) -> Interval:
    """The Taylor coefficients of the tape's outputs along a path [segment, input, order, term]."""
    values = begin(tape, path, path.mid.shape[2])
    for k in range(path.mid.shape[2]):
        advance(tape, basis, values, k)
    return values[tape.outputs].swap(0, 1)


def solution(field: Tape, basis: Basis, start: Interval, step: Interval, order: int) -> Interval:
    """The Taylor coefficients in τ of the solution of dx/dτ = step·field(x) from `start`."""
    values, n = begin(field, start[:, :, None], order + 1), len(field.outputs)
    for k in range(order):
        advance(field, basis, values, k)
        values[:n, :, k + 1] = values[field.outputs, :, k] * (step * Interval.of(Fraction(1, k + 1)))[:, None]
    return values[:n].swap(0, 1)


def begin(tape: Tape, path: Interval, orders: int) -> Interval:
    """Zeros, but for the numbers and for what is known of the inputs."""
    segments, inputs, given, terms = path.mid.shape
    values = Interval(np.zeros((len(tape.nodes), segments, orders, terms)))
    values[:inputs, :, :given] = path.swap(0, 1)
    numbers = [i for i, node in enumerate(tape.nodes) if node[0] == "number"]
    values[numbers, :, 0, 0] = Interval.of([tape.value(i) for i in numbers])[:, None]
    return values


def advance(tape: Tape, basis: Basis, values: Interval, k: int) -> None:
    """Fill in order k of every node y, given order k of the inputs and all lower orders."""
    for op, constant, (y, a, b, slope) in tape.batches:
        if constant and k > 0:
            continue
        if op in ("+", "-"):
            values[y, :, k] = values[a, :, k] + (values[b, :, k] if op == "+" else -values[b, :, k])
        elif op == "scale":
            values[y, :, k] = values[a, :, 0, :1] * values[b, :, k]
        elif k == 0 and op != "*" and (basis.size == 1 or constant):
            values[y, :, 0, 0] = function_range(op, values[a, :, 0, 0])
        elif op in ("*", "square"):  # Leibniz's rule
            values[y, :, k] = basis.dot(values[a, :, : k + 1], values[b, :, k::-1])
        elif k == 0:
            arguments = values[a, :, 0].reshape(-1, basis.size)
            values[y, :, 0] = compose(op, basis, arguments).reshape(len(y), -1, basis.size)
        else:  # y = g(a) has y' = g'(a)·a', so yₖ = Σ (j/k)·aⱼ·g'(a)ₖ₋ⱼ
            rate = values[a, :, 1 : k + 1] * Interval.of([[Fraction(j, k)] for j in range(1, k + 1)])
            values[y, :, k] = basis.dot(rate, values[slope, :, k - 1 :: -1])


def compose(name: str, basis: Basis, p: Interval) -> Interval:
    """g(p) by Taylor's theorem around p's constant term, with Lagrange's remainder over p's range."""
    count, top, center = len(p.mid), int(basis.exponents.sum(1).max()) + 1, Interval(p.mid[:, :1])
    tape, line = Tape(["x"], {}), Interval(np.zeros((2 * count, 1, top + 1, 1)))
    tape.outputs = [tape.apply(name, 0)]
    line[:, 0, 0, 0], line.mid[:, 0, 1] = Interval.join([center[:, 0], basis.range(p)]), 1
    derivatives = along(tape, POINT, line)[:, 0]  # g⁽ᵐ⁾/m! at the constant terms, then over the ranges
    last = derivatives[count:, top]
    if name in ("reciprocal", "log", "sqrt"):  # far sharper: around c, the terms fall off at least like ((p − c)/c)ᵐ
        ratio = center * function_range("reciprocal", line[count:, 0, 0])
        last = derivatives[:count, top] * Interval(np.zeros((count, 1)), ratio.magnitude)
    offset, result = p - padded(center, basis.size), padded(last, basis.size)
    for m in reversed(range(top)):
        result = basis.dot(result[:, None], offset[:, None]) + padded(derivatives[:count, m], basis.size)
    return result
