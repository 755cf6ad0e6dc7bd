"""A tape holds equations as a flat list of operations with shared subexpressions, and differentiates them.

The operations are those of docs/certificate.md, so that the generator's enclosures have the same
shape as the checker's, and only rounding tells them apart.
"""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Container, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial, reduce
from typing import TYPE_CHECKING, Any, NamedTuple

from clrt_cert.errors import InputError
from clrt_cert.expressions import nodes
from clrt_cert.expressions.expr import Expr
from clrt_cert.expressions.scope import Scope

if TYPE_CHECKING:
    from clrt_cert.networks.network import Network

MAX_OPERATIONS = 45_000
MAX_BITS = 8000  # of a constant's numerator and denominator
MAX_MAGNITUDE = 10**300
MAX_POWER = 1000
MAX_QUOTED = 200  # characters of an expression in a message
PLAIN_SLOPES = {"log": "reciprocal", "sin": "cos", "sinh": "cosh", "cosh": "sinh"}  # each function's derivative

Formula = int | tuple[str, Any, Any]  # the index of an output that must be positive, or ("and" | "or", left, right)


class Operation(NamedTuple):
    """An operation is one entry of a tape. Its `args` are the indices of earlier entries."""

    kind: str  # "input", "number", "add", "sub", "mul", "max", "network", or a function of one argument
    args: tuple[int, ...] = ()
    value: Any = None  # of a number, exactly; an input's position; or the `NetworkEntry` of a call


class NetworkEntry(NamedTuple):
    """This is an entry of a network's result, or its derivative `by` one argument. It has a value only in floats."""

    network: Network
    entry: int
    by: int | None = None


class Sources(Mapping[int, str]):
    """This maps each function on a tape to the text of the expression that it came from. It prints on demand."""

    def __init__(self) -> None:
        self.expressions: dict[int, Expr | None] = {}

    def __getitem__(self, index: int) -> str:
        return format(self.expressions[index] or "", f".{MAX_QUOTED}")

    def __contains__(self, index: object) -> bool:
        return index in self.expressions

    def __iter__(self) -> Iterator[int]:
        return iter(self.expressions)

    def __len__(self) -> int:
        return len(self.expressions)


class Tape:
    """A tape's inputs are the states, the time, and then `extras`: the model's inputs, and any coefficients of
    relaxations.

    The methods that emit an operation take and return indices. They fold rational constants, and reuse an operation
    that is already there. With `roots`, the square root of what cannot be negative is the operation "root", which is
    defined at 0.
    """

    def __init__(self, states: int, extras: int = 0, roots: bool = False) -> None:
        self.states = states
        self.inputs = states + 1 + extras
        self.roots = roots
        self.ranges: list[tuple[float, float]] = []  # of the model's inputs, where those are known
        self.operations: list[Operation] = []
        self.varies: list[bool] = []
        self.nonnegative: list[bool] = []  # by its form alone
        self.slopes: dict[int, int] = {}  # g(a) -> g'(a)
        self.sources = Sources()
        self._index: dict[Operation, int] = {}
        self._numbers: dict[tuple[int, int], int] = {}
        self._source: Expr | None = None  # the node that is being lowered
        self._named: dict[str, int] = {}
        for position in range(self.inputs):
            self._emit(Operation("input", (), position))

    @staticmethod
    def of(scope: Scope, roots: bool = False) -> Tape:
        """Return an empty tape for the states and the inputs of that scope."""
        return Tape(len(scope.states), len(scope.inputs), roots)

    @property
    def size(self) -> int:
        """The tape has this many operations so far."""
        return len(self.operations)

    def _emit(self, operation: Operation) -> int:
        index = self._index.setdefault(operation, len(self.operations))
        if index == len(self.operations):
            if index >= MAX_OPERATIONS:
                raise InputError(f"with their derivatives, the equations need over {MAX_OPERATIONS} operations")
            self.operations.append(operation)
            self.varies.append(operation.kind in ("input", "network") or any(self.varies[a] for a in operation.args))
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
        """Tell whether the operation b is −1 times a."""
        kind, args, _ = self.operations[b]
        return kind == "mul" and self.exact(args[0]) == -1 and args[1] == a

    def number(self, value: Fraction | int) -> int:
        """Emit a rational constant."""
        top, bottom = ratio = value.as_integer_ratio()
        if ratio not in self._numbers:
            if max(abs(top), bottom).bit_length() > MAX_BITS or abs(top) > bottom * MAX_MAGNITUDE:
                raise InputError(
                    f"a constant in {self._source or ''!r:.60} is too large or too long; rescale the model"
                )
            self._numbers[ratio] = self._emit(Operation("number", (), Fraction(value)))
        return self._numbers[ratio]

    def exact(self, index: int) -> Fraction | None:
        """Return the value of that operation if it is a rational constant."""
        operation = self.operations[index]
        return operation.value if operation.kind == "number" else None

    def find(self, kind: str, args: tuple[int, ...]) -> int:
        """Return the index of that operation, or −1 if the tape does not have it."""
        return self._index.get(Operation(kind, args), -1)

    def mirrored(self, index: int) -> int:
        """For the operation a − b, return the index of b − a. Return −1 if it is no difference, or there is none."""
        kind, args, _ = self.operations[index]
        return self.find(kind, args[::-1]) if kind == "sub" else -1

    def kind_of(self, index: int) -> str:
        """Return the kind of that operation, such as "mul" or "sqrt"."""
        return self.operations[index].kind

    def operands_of(self, index: int) -> tuple[int, ...]:
        """Return the indices of that operation's operands."""
        return self.operations[index].args

    def varying_calls(self, functions: Container[str]) -> list[int]:
        """List the operations that apply one of those functions to something that is not constant."""
        return [i for i, operation in enumerate(self.operations) if operation.kind in functions and self.varies[i]]

    def uses_states(self, index: int) -> bool:
        """Tell whether that operation depends on any state."""
        found = [i < self.states for i in range(index + 1)]
        for i, operation in enumerate(self.operations[: index + 1]):
            found[i] = found[i] or any(found[a] for a in operation.args)
        return found[index]

    def add(self, a: int, b: int, kind: str = "add") -> int:
        """Emit a + b, or a − b for the kind "sub"."""
        x = self.exact(a)
        y = self.exact(b)
        if x is None or y is None:
            return self._emit(Operation(kind, (a, b)))
        return self.number(x + y if kind == "add" else x - y)

    def mul(self, a: int, b: int) -> int:
        """Emit a·b. A constant factor comes first."""
        x = self.exact(a)
        y = self.exact(b)
        if x is not None and y is not None:
            return self.number(x * y)
        if x == 1 or y == 1:
            return a if y == 1 else b
        return self._emit(Operation("mul", (a, b) if self.varies[b] else (b, a)))

    def scale(self, factor: Fraction | int, a: int) -> int:
        """Emit a rational multiple of a."""
        return self.mul(self.number(factor), a)

    def maximum(self, a: int, b: int) -> int:
        """Emit the greater of a and b."""
        x = self.exact(a)
        y = self.exact(b)
        return self._emit(Operation("max", (a, b))) if x is None or y is None else self.number(max(x, y))

    def minimum(self, a: int, b: int) -> int:
        """Emit the lesser of a and b, as −max(−a, −b)."""
        return self.scale(-1, self.maximum(self.scale(-1, a), self.scale(-1, b)))

    def power(self, base: int, exponent: int) -> int:
        """Emit a power: by repeated squaring for a whole exponent, and else as exp(exponent·log(base))."""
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
        """Emit a function of one argument, and its derivative."""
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
            self.sources.expressions[result] = self._source
            self.slopes[result] = self._slope(name, a, result)
        return result

    def network_entry(self, entry: NetworkEntry, arguments: Sequence[int]) -> int:
        """Emit a call of a network."""
        return self._emit(Operation("network", tuple(arguments), entry))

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
        return self.call(PLAIN_SLOPES[name], a)

    def lower(self, root: nodes.Scalar, scope: Scope) -> int:
        """Emit an expression, and return the index of its value."""
        index: int = self._lower_with_definitions(root, scope, [])
        return index

    def lower_predicate(self, root: nodes.Predicate, scope: Scope) -> tuple[Formula, list[int]]:
        """Emit a condition. Return its formula, and for each of its comparisons the greater side minus the lesser."""
        differences: list[int] = []
        return self._lower_with_definitions(root, scope, differences), differences

    def _lower_with_definitions(self, root: Expr, scope: Scope, differences: list[int]) -> Any:
        inputs = {"t": self.states} | {name: i for i, name in enumerate(scope.states)}
        inputs |= {name: i for i, name in enumerate(scope.inputs, self.states + 1)}
        lowered = partial(self._lowered, scope, ChainMap(self._named, inputs), differences)
        for name in scope.needs([root]):
            if name not in self._named:
                ends = [end.fold(lowered) for end in scope.named[name]]
                self._named[name] = ends[0] if len(ends) == 1 else self._between(ends, scope.states.index(name))
        result = root.fold(lowered)
        self._source = None
        return result

    def _between(self, ends: list[int], position: int) -> int:
        """Emit the value between the ends that the input at that position picks, from −1 to 1."""
        low, high = ends
        total = self.add(low, high)
        width = self.add(high, low, "sub")
        return self.scale(Fraction(1, 2), self.add(total, self.mul(position, width)))

    def _lowered(
        self,
        scope: Scope,
        names: Mapping[str, int],
        differences: list[int],
        node: Expr,
        operands: list[Any],
    ) -> Formula:
        """Emit one node whose operands are on the tape already."""
        self._source = node
        match node:
            case nodes.Name(name):
                return self.number(scope.constants[name]) if name in scope.constants else names[name]
            case nodes.Arithmetic("+" | "-"):
                return self.add(operands[0], operands[1], "add" if node.symbol == "+" else "sub")
            case nodes.Arithmetic("*"):
                return self.mul(*operands)
            case nodes.Number():
                return self.number(node.value)
            case nodes.Arithmetic("/"):
                return self.mul(operands[0], self.call("reciprocal", operands[1]))
            case nodes.Signed("-"):
                return self.scale(-1, *operands)
            case nodes.Bracketed() | nodes.Signed("+"):
                return int(operands[0])
            case nodes.Power():
                return self.power(*operands)
            case nodes.Pi():
                return self.scale(4, self.call("atan", self.number(1)))
            case nodes.Call("abs"):
                return self.maximum(operands[0], self.scale(-1, operands[0]))
            case nodes.Call("max" | "min"):
                return int(reduce(self.maximum if node.symbol == "max" else self.minimum, operands))
            case nodes.Call(function):
                return self.call(function, *operands)
            case nodes.NetworkCall():
                return self.network_entry(NetworkEntry(scope.networks[node.network], node.entry), operands)
            case nodes.Comparison(relation):
                greater, lesser = operands if relation in (">", ">=") else reversed(operands)
                differences.append(self.add(greater, lesser, "sub"))
                return len(differences) - 1
            case nodes.Junction(word):
                formula: Formula = reduce(lambda left, right: (word, left, right), operands)
                return formula
        raise TypeError(f"a tape has no operation for {type(node).__name__}")

    def partials(self, index: int) -> tuple[int, ...]:
        """Emit the derivative of one operation by each of its operands."""
        kind, args, value = self.operations[index]
        one = self.number(1)
        if kind == "network" and value.by is None:
            return tuple(self.network_entry(value._replace(by=by), args) for by in range(len(args)))
        if kind == "network":  # a second derivative only steers a simulation
            return (self.number(0),) * len(args)
        if kind == "max":  # no proof uses this derivative
            is_first = self.call("step", self.add(args[0], args[1], "sub"))
            return is_first, self.add(one, is_first, "sub")
        if kind in ("add", "sub"):
            return one, self.number(1 if kind == "add" else -1)
        return args[::-1] if kind == "mul" or not args else (self.slopes[index],)

    def jacobian(self, outputs: list[int], count: int | None = None) -> list[int]:
        """Emit the outputs' derivatives by the states, or by the first `count` inputs, row by row."""
        states = range(self.states if count is None else count)
        gradients = self.gradients(outputs, states)
        zero = self.number(0) if any(len(gradient) < len(states) for gradient in gradients) else -1
        return [gradient.get(state, zero) for gradient in gradients for state in states]

    def gradients(self, outputs: Sequence[int], by: Container[int]) -> list[dict[int, int]]:
        """Emit each output's derivatives by those inputs, in forward mode, except those that are identically 0."""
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
