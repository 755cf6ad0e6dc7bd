"""A *tape* holds expressions as a list of operations, and their derivatives.

Nothing is simplified but arithmetic on exact constants and multiplication by 1, so an expression
is undefined exactly where its text is: x/x keeps its pole.
"""

import operator
from collections import defaultdict
from collections.abc import Callable, Container
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import rules
from ..errors import require
from .interval import Array, Interval

MAX_NODES = 50_000
MAX_BITS = 8192  # in the numerator and the denominator of a constant
MAX_POWER = 1000


class Node(NamedTuple):
    """A node is one operation, whose operands are earlier nodes.

    `op` is "input", "coefficient", "number", one of + - *, "max", "network" or a function.
    """

    op: str
    operands: tuple[int, ...] = ()
    value: Fraction | int | None = None  # of a number; or the position of an input or a coefficient


class Batch(NamedTuple):
    """A batch has nodes with one operation that do not depend on each other.

    Entry i of each array belongs to `nodes[i]`.
    """

    op: str  # as in a node, or "scale" for a product whose first factor is constant
    constant: bool
    nodes: Array
    first: Array
    second: Array  # for a function, its only operand again
    slopes: Array  # for a function g(a), the node g'(a); else unused


class Tape:
    """A tape is a list of nodes that starts with its inputs. A method returns a node's index, and adds it if it is new.

    Any `coefficients` follow them. They are given like inputs, but are constants. With `roots`, the square root of what
    cannot be negative is the function "root", which is defined at 0.
    """

    def __init__(self, inputs: int, coefficients: int = 0, roots: bool = False) -> None:
        self.inputs = inputs
        self.roots = roots
        self.nodes: list[Node] = []
        self.index: dict[Node | str, int] = {}
        self.constant: list[bool] = []  # whether the node is independent of the inputs
        self.known_nonnegative: list[bool] = []  # filled in on demand, by rules/kinks/tapes.py
        self.slopes: dict[int, int] = {}  # for a node g(a), the node g'(a)
        self.outputs: list[int] = []
        self.networks: dict[str, rules.networks.layers.Network] = {}  # that a text on it may call
        for position in range(inputs):
            self.node(Node("input", value=position))
        for position in range(coefficients):
            self.node(Node("coefficient", value=position))

    def copy(self) -> "Tape":
        """The result has the same nodes, with no outputs yet."""
        other = Tape(0, roots=self.roots)
        other.inputs = self.inputs
        other.nodes = self.nodes.copy()
        other.index = self.index.copy()
        other.constant = self.constant.copy()
        other.known_nonnegative = self.known_nonnegative.copy()
        other.slopes = self.slopes.copy()
        return other

    @property
    def has_kinks(self) -> bool:
        """This tells whether some node is a `max` or a root, at which an expression may have no derivative."""
        return any(node.op in ("max", "root") for node in self.nodes)

    def node(self, node: Node, key: str = "") -> int:
        """The result is the index of the node, which is looked up by the `key` if there is one."""
        index = self.index.setdefault(key or node, len(self.nodes))
        if index == len(self.nodes):
            require(index < MAX_NODES, "format", f"the equations need over {MAX_NODES} operations")
            self.nodes.append(node)
            self.constant.append(node.op != "input" and all(self.constant[a] for a in node.operands))
        return index

    def number(self, value: Fraction | int) -> int:
        """The result is the node of an exact rational."""
        bits = max(value.numerator.bit_length(), value.denominator.bit_length())
        require(bits <= MAX_BITS, "format", "a constant is too long")
        key = f"{value.numerator:x}/{value.denominator:x}"  # a file could make the numbers' own hashes collide
        return self.node(Node("number", value=Fraction(value)), key)

    def exact(self, a: int) -> Fraction | int | None:
        """The result is the node's value if it is a number."""
        return self.nodes[a].value if self.nodes[a].op == "number" else None

    def binary(self, op: str, a: int, b: int, exactly: Callable[[Any, Any], Any]) -> int:
        """The result is the node of a op b; or if both are numbers, of the number that `exactly` makes of them."""
        x = self.exact(a)
        y = self.exact(b)
        return self.node(Node(op, (a, b))) if x is None or y is None else self.number(exactly(x, y))

    def add(self, a: int, b: int) -> int:
        """The result is the node of a + b."""
        return self.binary("+", a, b, operator.add)

    def subtract(self, a: int, b: int) -> int:
        """The result is the node of a − b."""
        return self.binary("-", a, b, operator.sub)

    def multiply(self, a: int, b: int) -> int:
        """The result is the node of a·b. A factor 1 is left out, and a constant factor is put first."""
        if self.exact(a) == 1:
            return b
        if self.exact(b) == 1:
            return a
        first, second = (b, a) if self.constant[b] else (a, b)
        return self.binary("*", first, second, operator.mul)

    def scale(self, factor: Fraction | int, a: int) -> int:
        """The result is the node of a rational multiple of a."""
        return self.multiply(self.number(factor), a)

    def divide(self, a: int, b: int) -> int:
        """The result is the node of a/b, which is a times the reciprocal of b."""
        return self.multiply(a, self.apply("reciprocal", b))

    def power(self, base: int, exponent: int) -> int:
        """The result is the node of a power: by products for a whole exponent, and else by exp and log."""
        n = self.exact(exponent)
        if n is None or n.denominator != 1:
            return self.apply("exp", self.multiply(exponent, self.apply("log", base)))
        require(abs(n.numerator) <= MAX_POWER, "format", f"an integer exponent is above {MAX_POWER}")
        if n == 0:  # 0·a + 1 is undefined wherever a is
            return self.add(self.scale(0, base), self.number(1))
        if n < 0:
            base = self.apply("reciprocal", base)
        return self.positive_power(base, abs(n.numerator))

    def positive_power(self, base: int, n: int) -> int:
        """The result is the node of the nth power for n ≥ 1, by repeated squaring."""
        if n == 1:
            return base
        if n % 2 == 0:
            return self.apply("square", self.positive_power(base, n // 2))
        return self.multiply(self.positive_power(base, n - 1), base)

    def apply(self, name: str, a: int) -> int:
        """The result is the node of a function of a. Its derivative is added with it."""
        if name == "tan":
            return self.divide(self.apply("sin", a), self.apply("cos", a))
        if name == "abs":
            return rules.kinks.tapes.maximum(self, a, self.scale(-1, a))
        if name == "sqrt" and self.roots and not self.constant[a] and rules.kinks.tapes.nonnegative(self)[a]:
            name = "root"
        x = self.exact(a)
        if x is not None and x != 0 and name in ("square", "reciprocal"):
            return self.number(x * x if name == "square" else 1 / Fraction(x))
        node = Node(name, (a,))
        if node not in self.index:
            y = self.node(node)
            self.slopes[y] = DERIVATIVES[name](self, a, y)
        return self.index[node]

    def jacobian(self, outputs: list[int], variables: int) -> "Tape":
        """The result is a tape for the derivatives of those nodes by that many of the first inputs, row by row."""
        tape = self.copy()
        gradients = tape.gradients(outputs, range(variables))
        zero = tape.number(0)
        tape.outputs = [gradient.get(variable, zero) for gradient in gradients for variable in range(variables)]
        return tape

    def gradients(self, outputs: list[int], variables: Container[int]) -> list[dict[int, int]]:
        """The result has each of those nodes' derivatives by those inputs, if not identically 0, by the chain rule."""
        gradients: list[dict[int, int]] = []
        for index, node in enumerate(list(self.nodes)):
            gradient = {index: self.number(1)} if index in variables else {}
            for operand, outer in zip(node.operands, self.partials(index), strict=True):
                for variable, inner in gradients[operand].items():
                    term = self.multiply(outer, inner)
                    gradient[variable] = self.add(gradient[variable], term) if variable in gradient else term
            gradients.append(gradient)
        return [gradients[output] for output in outputs]

    def partials(self, index: int) -> tuple[int, ...]:
        """The result is the derivative of one node with respect to each of its operands."""
        node = self.nodes[index]
        match node.op:
            case "input" | "coefficient" | "number":
                return ()
            case "max" if self.constant[index]:
                return self.number(0), self.number(0)
            case "+":
                return self.number(1), self.number(1)
            case "-":
                return self.number(1), self.number(-1)
            case "*":
                return node.operands[::-1]
        return (self.slopes[index],)

    @cached_property
    def numbers(self) -> tuple[list[int], Interval]:
        """These are the numbers of the finished tape: their nodes and their values."""
        nodes = [index for index, node in enumerate(self.nodes) if node.op == "number"]
        return nodes, Interval.of([self.exact(index) for index in nodes])

    def needed(self) -> list[int]:
        """The result has the nodes on which the outputs' Taylor coefficients depend.

        A square takes Leibniz's rule, not its slope.
        """
        found: set[int] = set()
        waiting = list(self.outputs)
        while waiting:
            index = waiting.pop()
            if index not in found:
                found.add(index)
                waiting += self.nodes[index].operands
                if index in self.slopes and self.nodes[index].op != "square":
                    waiting.append(self.slopes[index])
        return sorted(found)

    @cached_property
    def batches(self) -> list[Batch]:
        """These are the needed operations of the finished tape. Each batch comes after those that hold its operands."""
        depth = [0] * len(self.nodes)
        groups = defaultdict(list)
        for index in self.needed():
            node = self.nodes[index]
            require(node.op != "network", "format", "a network stands where only zonotopes could bound it")
            if node.operands:
                first = node.operands[0]
                second = node.operands[-1]
                depth[index] = 1 + max(depth[first], depth[second])
                op = "scale" if node.op == "*" and self.constant[first] else node.op
                groups[depth[index], op, self.constant[index]].append([index, first, second, self.slopes.get(index, 0)])
        return [Batch(op, constant, *np.array(rows).T) for (_, op, constant), rows in sorted(groups.items())]


def cosine_of_arcsine(tape: Tape, a: int) -> int:
    """The result is the node of √(1 − a²)."""
    return tape.apply("sqrt", tape.subtract(tape.number(1), tape.apply("square", a)))


# For each function g, this gives the node of g'(a) from those of a and y = g(a).
DERIVATIVES: dict[str, Callable[[Tape, int, int], int]] = {
    "square": lambda tape, a, y: tape.scale(2, a),
    "reciprocal": lambda tape, a, y: tape.scale(-1, tape.apply("square", y)),
    "sqrt": lambda tape, a, y: tape.divide(tape.number(Fraction(1, 2)), y),
    "root": lambda tape, a, y: tape.divide(tape.number(Fraction(1, 2)), y),
    "exp": lambda tape, a, y: y,
    "log": lambda tape, a, y: tape.apply("reciprocal", a),
    "sin": lambda tape, a, y: tape.apply("cos", a),
    "cos": lambda tape, a, y: tape.scale(-1, tape.apply("sin", a)),
    "atan": lambda tape, a, y: tape.apply("reciprocal", tape.add(tape.number(1), tape.apply("square", a))),
    "asin": lambda tape, a, y: tape.divide(tape.number(1), cosine_of_arcsine(tape, a)),
    "acos": lambda tape, a, y: tape.divide(tape.number(-1), cosine_of_arcsine(tape, a)),
    "sinh": lambda tape, a, y: tape.apply("cosh", a),
    "cosh": lambda tape, a, y: tape.apply("sinh", a),
    "tanh": lambda tape, a, y: tape.subtract(tape.number(1), tape.apply("square", y)),
}
