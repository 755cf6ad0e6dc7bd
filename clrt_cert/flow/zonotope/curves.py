"""A curve is an expression in one argument z, such as z/(20 + z) or a saturation. It is relaxed as a whole.

This module evaluates one on arrays of points or of intervals, and finds its kinks.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from clrt_cert.expressions import nodes
from clrt_cert.expressions.algebra import ARGUMENT
from clrt_cert.expressions.expr import Expr
from clrt_cert.expressions.nodes import Call, Number, Power, Scalar, calls_any
from clrt_cert.numerics.balls import Array

from .heuristics import ZONOTOPES

FAR = 1e12  # beyond the outermost kink of a piecewise linear function, relative to that
MANY_KINKS = 4  # from which on interpolation is quicker than the expression
NUMPY_NAMES = {"atan": "arctan", "asin": "arcsin", "acos": "arccos", "max": "maximum"}

Function = Callable[[Array], Array]


@dataclass(frozen=True)
class Curve:
    """A curve is given by its expression in z. It may call root(a) and power(a, c), which are those of max(a, 0)."""

    expression: Scalar

    def with_roots(self) -> Curve:
        """Return the curve with a root in place of each square root of a linear function. That is defined at 0."""

        def as_root(node: Expr) -> Expr:
            is_plain = isinstance(node, Call) and node.symbol == "sqrt" and node.operands[0].fold(_degree) == 1
            return Call("root", node.operands) if is_plain else node

        return Curve(self.expression.rewritten(as_root))

    def extended(self) -> Curve:
        """Return the curve with each root and power of max(a, 0) defined at 0, unless it has another square root."""
        curve = Curve(self.expression.rewritten(_extended))
        roots = (node for node in curve.expression.nodes() if isinstance(node, Call) and node.symbol == "sqrt")
        return self if any(root.fold(_degree) for root in roots) else curve

    @cached_property
    def has_roots(self) -> bool:
        """This tells whether it calls root or power."""
        return calls_any(self.expression, ["root", "power"])

    def record(self) -> dict[str, Any]:
        """Return the keys that a certificate has for it."""

        def as_written(node: Expr) -> Expr:
            if isinstance(node, Call) and node.symbol == "power":
                return Power("^", node.operands)
            return Call("sqrt", node.operands) if isinstance(node, Call) and node.symbol == "root" else node

        text = str(self.expression.rewritten(as_written))
        return {"curve": text, "roots": True} if self.has_roots else {"curve": text}

    @cached_property
    def at(self) -> Function:
        """This gives the values at points. The last axis runs along an interval, and a pole in that gives NaN."""
        function = self.expression.fold(_compiled)
        if not callable(function):
            return lambda z: np.full(z.shape, function)
        is_polyline = self.expression.fold(partial(_degree, linear=("+", "-", "max"))) == 1
        has_many = sum(node.symbol == "max" for node in self.expression.nodes()) >= MANY_KINKS
        return _interpolating(function, self.kinks) if is_polyline and has_many and self.kinks.size else function

    @cached_property
    def kinks(self) -> Array:
        """These are the arguments at which a root begins or a `max` changes sides. Operands are piecewise linear."""
        found = np.zeros(0)
        for node in self.expression.nodes():
            if isinstance(node, Call) and node.symbol == "max":
                left, right = node.operands
                found = np.union1d(found, _zeros(Curve(left - right).at, found))
            elif isinstance(node, Call) and node.symbol == "root":
                found = np.union1d(found, _zeros(Curve(node.operands[0]).at, np.zeros(0)))
        return found

    def range(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Return the range as the checker bounds it: by interval arithmetic, on several cells if z occurs often."""
        parts = np.linspace(0, 1, 1 + (ZONOTOPES.box_cells if self._has_repeats else 1))[:, None]
        cuts = low + (high - low) * parts
        lows, highs = self._on_cells(cuts[:-1], cuts[1:])
        return lows.min(0), highs.max(0)

    def hidden_peak(self, points: Array) -> Array | float:
        """Return how far the curve may stray between those samples, relative to their spread; or NaN if undefined.

        That happens where a divisor, or the operand of a root or a logarithm, dips towards 0 between two of them.
        """
        peak: Array | float = 0.0
        for operand in self._bent_operands:
            sampled = abs(operand.at(points))
            low, high = operand._on_cells(points[..., :-1], points[..., 1:])
            nearest = np.maximum(low, -high)
            ratios = np.minimum(sampled[..., :-1], sampled[..., 1:]) / np.where(nearest > 0, nearest, np.nan)
            peak = peak + ratios.max(-1).clip(1) - 1
        return peak

    def _on_cells(self, low: Array, high: Array) -> tuple[Array, Array]:
        def bounds(node: Scalar, operands: list[tuple[Array, Array]]) -> tuple[Array, Array]:
            return (low, high) if not operands and node == ARGUMENT else _bounds(node, operands)

        return self.expression.fold(bounds)

    @cached_property
    def _bent_operands(self) -> list[Curve]:
        """These must not be 0, and are not linear in z."""
        found = []
        for node in self.expression.nodes():
            operand = node.operands[-1] if node.operands else None
            if isinstance(operand, Scalar) and node.symbol in ("/", "sqrt", "log", "asin", "acos"):
                found.append(nodes.ONE - operand ** Number("2") if node.symbol in ("asin", "acos") else operand)
        return [Curve(operand) for operand in found if operand.fold(_degree) > 1]

    @cached_property
    def _has_repeats(self) -> bool:
        return self.expression.fold(lambda node, counts: sum(counts) + (node == ARGUMENT)) > 1


def constant_value(expression: Scalar) -> float:
    """Return the value of an expression without names."""
    return float(Curve(expression).at(np.zeros(1))[0])


def _extended(node: Expr) -> Expr:
    """Return sqrt(m) as a root, and exp(c*log(m)) with a positive rational c as a power, if m is max(a, 0)."""
    if not isinstance(node, Call) or node.symbol not in ("sqrt", "exp"):
        return node
    (operand,) = node.operands
    if node.symbol == "sqrt":
        return Call("root", node.operands) if _is_clipped(operand) else node
    exponent, logarithm = operand.operands if operand.symbol == "*" else (ARGUMENT, operand)
    is_rational = all(isinstance(part, Number) or part.symbol == "/" for part in exponent.nodes())
    if is_rational and logarithm.symbol == "log" and _is_clipped(logarithm.operands[0]):
        return Call("power", (logarithm.operands[0], exponent))
    return node


def _is_clipped(operand: Scalar) -> bool:
    is_maximum = isinstance(operand, Call) and operand.symbol == "max"
    return is_maximum and nodes.ZERO in operand.operands and operand.fold(_degree) > 0


def _degree(node: Scalar, degrees: list[int], linear: tuple[str, ...] = ("+", "-")) -> int:
    """Return 0 for a constant, 1 for a node that is linear in z, and more for any other."""
    if not degrees:
        return int(node == ARGUMENT)
    if node.symbol in linear:
        return max(degrees)
    return sum(degrees) if node.symbol == "*" or (node.symbol == "/" and not degrees[1]) else 2 * max(degrees)


def _interpolating(function: Function, corners: Array) -> Function:
    """Return a quicker form of a function that is linear between those corners, as a lookup table is."""
    values = function(corners)
    reach = np.array([-1, 1]) * (1 + abs(corners).max())
    left, right = (function(corners[[0, -1]] + reach) - values[[0, -1]]) / reach
    return lambda z: (
        np.interp(z, corners, values) + left * np.minimum(z - corners[0], 0) + right * np.maximum(z - corners[-1], 0)
    )


def _zeros(function: Function, corners: Array) -> Array:
    """Return where a function that is linear between those corners changes its sign."""
    reach = 1 + abs(corners).max(initial=0)
    points = np.union1d(corners, [-FAR * reach, -reach, reach, FAR * reach])
    values = function(points)
    changes = np.flatnonzero(np.sign(values[:-1]) != np.sign(values[1:]))
    nearer = changes + (abs(points[changes + 1]) < abs(points[changes]))
    slopes = np.diff(values)[changes] / np.diff(points)[changes]
    return np.asarray(points[nearer] - values[nearer] / slopes)


def _divided(top: Array, bottom: Array) -> Array:
    if not np.ndim(bottom):
        return np.asarray(np.divide(top, bottom))
    has_one_sign = (bottom * bottom[..., :1]).min(-1, keepdims=True) > 0
    return np.where(has_one_sign, top / bottom, np.nan)


OPERATIONS: dict[str, Callable[..., Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": _divided,
    "^": np.power,
}
AT_ZERO_TOO: dict[str, Callable[..., Array]] = {
    "root": lambda z: np.sqrt(np.maximum(z, 0)),
    "power": lambda z, exponent: np.maximum(z, 0) ** exponent,
}


def _function(name: str) -> Callable[..., Array]:
    return AT_ZERO_TOO.get(name) or getattr(np, NUMPY_NAMES.get(name, name))


def _compiled(node: Scalar, operands: list[Function | float]) -> Function | float:
    """Return a function of z for a node, or its value if it is constant."""
    if not operands:
        return (lambda z: z) if node == ARGUMENT else float(node.value) if isinstance(node, Number) else math.pi
    if isinstance(node, Call):
        operation = _function(node.symbol)
    else:
        operation = OPERATIONS[node.symbol] if len(operands) == 2 else np.negative
    if not any(map(callable, operands)):
        return float(operation(*operands))
    return lambda z: operation(*(operand(z) if callable(operand) else operand for operand in operands))


def product_bounds(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
    """Return the ends of the product of two intervals."""
    corners = [one * other for one in first for other in second]
    return reduce(np.minimum, corners), reduce(np.maximum, corners)


def reciprocal_bounds(low: Array, high: Array) -> tuple[Array, Array]:
    """Return the ends of the reciprocal of an interval, which are NaN if that holds 0."""
    unit = np.where(low * high > 0, 1.0, np.nan)
    return unit / high, unit / low


def _bounds(node: Scalar, operands: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    if not operands:
        value = np.array(float(node.value) if isinstance(node, Number) else math.pi)
        return value, value
    low, high = operands[0]
    other_low, other_high = operands[-1]
    match node.symbol:
        case "+":
            return low + other_low, high + other_high
        case "-":
            return (low - other_high, high - other_low) if len(operands) == 2 else (-high, -low)
        case "*":
            return product_bounds(*operands)
        case "/":
            return product_bounds(operands[0], reciprocal_bounds(*operands[1]))
        case "^":
            return _power_bounds(low, high, int(other_low))
        case "power":
            return _function("power")(low, other_low), _function("power")(high, other_low)
        case "max":
            return np.maximum(low, other_low), np.maximum(high, other_high)
        case "sin" | "cos":
            value = getattr(np, node.symbol)((low + high) / 2)
            reach = (high - low) / 2 * np.minimum(1, np.sqrt(1 - value**2) + (high - low) / 4)
            return np.maximum(value - reach, -1), np.minimum(value + reach, 1)
        case "cosh":
            low, high = _magnitudes(low, high)
    ends = [_function(node.symbol)(end) for end in (low, high)]
    return np.minimum(*ends), np.maximum(*ends)


def _magnitudes(low: Array, high: Array) -> tuple[Array, Array]:
    return np.maximum(0, np.maximum(low, -high)), np.maximum(high, -low)


def _power_bounds(low: Array, high: Array, exponent: int) -> tuple[Array, Array]:
    if exponent == 1:
        return low, high
    if exponent % 2:
        return product_bounds(_power_bounds(low, high, exponent - 1), (low, high))
    least, greatest = _magnitudes(*_power_bounds(low, high, exponent // 2))
    return least**2, greatest**2
