"""Equations as a flat list of operations with shared subexpressions, and their Jacobian.

The operations are those of docs/certificate.md, so that the generator's enclosures have the same
shape as the checker's, and only rounding tells them apart.
"""

from __future__ import annotations

from collections.abc import Container, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from clrt_cert.errors import InputError
from clrt_cert.expressions.scope import Scope
from clrt_cert.expressions.syntax import COMPARISONS, Node

MAX_OPERATIONS, MAX_BITS, MAX_POWER = 45_000, 8000, 1000
Formula = int | tuple[str, Any, Any]  # the index of an output that must be positive, or ("and" | "or", left, right)


class Operation(NamedTuple):
    kind: str  # "input", "number", "add", "sub", "mul", "max", or a function of one argument
    args: tuple[int, ...] = ()
    value: Any = None  # of a number, exactly; or an input's position


class Tape:
    """The inputs are the states, time, and then so many `extras`: the model's inputs, and perhaps dials.

    With `roots`, the square root of what cannot be negative is the operation "root", which is defined at 0.
    """

    def __init__(self, states: int, extras: int = 0, roots: bool = False) -> None:
        self.states, self.inputs, self.roots = states, states + 1 + extras, roots
        self.ranges: list[tuple[float, float]] = []  # of the model's inputs, where those are known
        self.operations: list[Operation] = []
        self.varies: list[bool] = []
        self.nonnegative: list[bool] = []  # by its form alone
        self.slopes: dict[int, int] = {}  # g(a) -> g'(a)
        self.sources: dict[int, str] = {}  # the text that an operation with a limited domain came from
        self._index: dict[Operation, int] = {}
        self._numbers: dict[tuple[int, int], int] = {}
        self._source = ""
        self._named: dict[str, int] = {}
        for position in range(self.inputs):
            self._emit(Operation("input", (), position))

    @staticmethod
    def of(scope: Scope, roots: bool = False) -> Tape:
        return Tape(len(scope.states), len(scope.inputs), roots)

    def _emit(self, operation: Operation) -> int:
        index = self._index.setdefault(operation, len(self.operations))
        if index == len(self.operations):
            if index >= MAX_OPERATIONS:
                raise InputError(f"with their derivatives, the equations need over {MAX_OPERATIONS} operations")
            self.operations.append(operation)
            self.varies.append(operation.kind == "input" or any(self.varies[a] for a in operation.args))
            self.nonnegative.append(self._is_nonnegative(operation))
        return index

    def _is_nonnegative(self, operation: Operation) -> bool:
        kind, args, value = operation
        signs = [self.nonnegative[a] for a in args]
        if kind == "max":
            return any(signs) or self.is_negation(args[1], args[0])
        if kind in ("add", "mul", "reciprocal"):
            return all(signs) or (kind == "mul" and args[0] == args[1])
        return value >= 0 if kind == "number" else kind in ("square", "sqrt", "root", "exp", "cosh")

    def is_negation(self, b: int, a: int) -> bool:
        kind, args, _ = self.operations[b]
        return kind == "mul" and self.exact(args[0]) == -1 and args[1] == a

    def number(self, value: Fraction | int) -> int:
        top, bottom = ratio = value.as_integer_ratio()
        if ratio not in self._numbers:
            if max(abs(top), bottom).bit_length() > MAX_BITS or abs(top) > bottom * 10**300:
                raise InputError(f"a constant in {self._source!r:.60} is too large or too long; rescale the model")
            self._numbers[ratio] = self._emit(Operation("number", (), Fraction(value)))
        return self._numbers[ratio]

    def exact(self, index: int) -> Fraction | None:
        operation = self.operations[index]
        return operation.value if operation.kind == "number" else None

    def find(self, kind: str, args: tuple[int, ...]) -> int:
        """The index of that operation, or −1."""
        return self._index.get(Operation(kind, args), -1)

    def uses_states(self, index: int) -> bool:
        found = [i < self.states for i in range(index + 1)]
        for i, operation in enumerate(self.operations[: index + 1]):
            found[i] = found[i] or any(found[a] for a in operation.args)
        return found[index]

    def add(self, a: int, b: int, kind: str = "add") -> int:
        x, y = self.exact(a), self.exact(b)
        if x is None or y is None:
            return self._emit(Operation(kind, (a, b)))
        return self.number(x + y if kind == "add" else x - y)

    def mul(self, a: int, b: int) -> int:
        x, y = self.exact(a), self.exact(b)
        if x is not None and y is not None:
            return self.number(x * y)
        if x == 1 or y == 1:
            return a if y == 1 else b
        return self._emit(Operation("mul", (a, b) if self.varies[b] else (b, a)))

    def scale(self, factor: Fraction | int, a: int) -> int:
        return self.mul(self.number(factor), a)

    def maximum(self, a: int, b: int) -> int:
        x, y = self.exact(a), self.exact(b)
        return self._emit(Operation("max", (a, b))) if x is None or y is None else self.number(max(x, y))

    def power(self, base: int, exponent: int) -> int:
        n = self.exact(exponent)
        if n is None or n.denominator != 1:
            return self.call("exp", self.mul(exponent, self.call("log", base)))
        if abs(n) > MAX_POWER:
            raise InputError(f"the exponent in {self._source!r:.60} is above the limit of {MAX_POWER}")
        if n == 0:
            return self.add(self.scale(0, base), self.number(1))
        result = base = base if n > 0 else self.call("reciprocal", base)
        for bit in bin(abs(int(n)))[3:]:
            result = self.call("square", result)
            result = self.mul(result, base) if bit == "1" else result
        return result

    def call(self, name: str, a: int) -> int:
        if name == "tan":
            return self.mul(self.call("sin", a), self.call("reciprocal", self.call("cos", a)))
        if (x := self.exact(a)) is not None and name in ("square", "reciprocal"):
            if x == 0 and name == "reciprocal" and self._source:
                raise InputError(f"{self._source!r:.60} divides by zero")
            if x != 0:
                return self.number(x**2 if name == "square" else 1 / x)
        if name == "sqrt" and self.roots and self.nonnegative[a] and self.varies[a]:
            name = "root"
        known = Operation(name, (a,)) in self._index
        result = self._emit(Operation(name, (a,)))
        if not known:
            self.sources[result] = self._source
            self.slopes[result] = self._slope(name, a, result)
        return result

    def _slope(self, name: str, a: int, y: int) -> int:
        match name:
            case "square":
                return self.scale(2, a)
            case "reciprocal":
                return self.scale(-1, self.call("square", y))
            case "step":
                return self.number(0)
            case "sqrt" | "root":
                return self.scale(Fraction(1, 2), self.call("reciprocal", y))
            case "cos":
                return self.scale(-1, self.call("sin", a))
            case "atan":
                return self.call("reciprocal", self.add(self.number(1), self.call("square", a)))
            case "asin" | "acos":
                root = self.call("sqrt", self.add(self.number(1), self.call("square", a), "sub"))
                return self.scale(1 if name == "asin" else -1, self.call("reciprocal", root))
            case "tanh":
                return self.add(self.number(1), self.call("square", y), "sub")
            case "exp":
                return y
        return self.call({"log": "reciprocal", "sin": "cos", "sinh": "cosh", "cosh": "sinh"}[name], a)

    def lower(self, root: Node, scope: Scope, differences: list[int]) -> Any:
        """Emit a syntax tree. Each inequality appends its greater side minus its lesser to `differences`."""
        for name in scope.needs([root]):
            if name not in self._named:
                ends = [self._lower(end, scope, []) for end in scope.named[name]]
                self._named[name] = ends[0] if len(ends) == 1 else self._between(ends, scope.states.index(name))
        lowered, self._source = self._lower(root, scope, differences), ""
        return lowered

    def _between(self, ends: list[int], position: int) -> int:
        low, high = ends
        return self.scale(Fraction(1, 2), self.add(self.add(low, high), self.mul(position, self.add(high, low, "sub"))))

    def _lower(self, root: Node, scope: Scope, differences: list[int]) -> Any:
        names = {"t": self.states} | {name: i for i, name in enumerate(scope.states)} | self._named
        names |= {name: i for i, name in enumerate(scope.inputs, self.states + 1)}
        constants = scope.constants
        done: dict[Node, Any] = {}
        for node in root.walk():
            args, self._source = [done[arg] for arg in node.args], node.text
            match node.op:
                case "number":
                    result: Any = self.number(node.value)
                case "name":
                    result = self.number(constants[node.text]) if node.text in constants else names[node.text]
                case "pi":
                    result = self.scale(4, self.call("atan", self.number(1)))
                case "neg":
                    result = self.scale(-1, *args)
                case "+" | "-":
                    result = self.add(args[0], args[1], "add" if node.op == "+" else "sub")
                case "*" | "/":
                    result = self.mul(args[0], args[1] if node.op == "*" else self.call("reciprocal", args[1]))
                case "^":
                    result = self.power(*args)
                case "abs":
                    result = self.maximum(args[0], self.scale(-1, args[0]))
                case "max":
                    result = self.maximum(*args)
                case "min":
                    result = self.scale(-1, self.maximum(self.scale(-1, args[0]), self.scale(-1, args[1])))
                case "and" | "or":
                    result = (node.op, *args)
                case op if op in COMPARISONS:
                    greater, lesser = args if op[0] == ">" else args[::-1]
                    differences.append(self.add(greater, lesser, "sub"))
                    result = len(differences) - 1
                case function:
                    result = self.call(function, *args)
            done[node] = result
        return done[root]

    def partials(self, index: int) -> tuple[int, ...]:
        """Of one operation, by each of its operands."""
        (kind, args, _), one = self.operations[index], self.number(1)
        if kind == "max":  # no proof uses this derivative
            is_first = self.call("step", self.add(args[0], args[1], "sub"))
            return is_first, self.add(one, is_first, "sub")
        if kind in ("add", "sub"):
            return one, self.number(1 if kind == "add" else -1)
        return args[::-1] if kind == "mul" or not args else (self.slopes[index],)

    def jacobian(self, outputs: list[int], count: int | None = None) -> list[int]:
        """The outputs' derivatives by the states, or by the first so many inputs: row by row, in forward mode."""
        states = range(self.states if count is None else count)
        gradients = self.gradients(outputs, states)
        zero = self.number(0) if any(len(gradient) < len(states) for gradient in gradients) else -1
        return [gradient.get(state, zero) for gradient in gradients for state in states]

    def gradients(self, outputs: Sequence[int], by: Container[int]) -> list[dict[int, int]]:
        """For each output, its derivatives by those inputs that are not identically 0."""
        one = self.number(1)
        gradients: list[dict[int, int]] = [{i: one} if i in by else {} for i in range(self.inputs)]
        for index in range(self.inputs, len(self.operations)):
            gradient: dict[int, int] = {}
            for arg, factor in zip(self.operations[index].args, self.partials(index), strict=True):
                for state, inner in gradients[arg].items():
                    term = self.mul(factor, inner)
                    gradient[state] = self.add(gradient[state], term) if state in gradient else term
            gradients.append(gradient)
        return [gradients[output] for output in outputs]
