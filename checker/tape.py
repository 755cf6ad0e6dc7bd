"""Expressions as a list of operations, and their derivatives.

Nothing is simplified but arithmetic on exact constants and multiplication by 1, so an expression
is undefined exactly where its text is: x/x keeps its pole.
"""

from collections import defaultdict
from collections.abc import Container
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .errors import require
from .interval import Array, Interval

MAX_NODES = 50_000
MAX_BITS = 8192  # in the numerator and the denominator of a constant
MAX_POWER = 1000


class Node(NamedTuple):
    """`op` is "input", "dial", "number", one of + - *, "max" or a function. The operands are earlier nodes."""

    op: str
    operands: tuple[int, ...] = ()
    value: Fraction | int | None = None  # of a number; or the position of an input or a dial


class Batch(NamedTuple):
    """Nodes with one operation that do not depend on each other. Entry i of each array belongs to `nodes[i]`."""

    op: str  # as in a node, or "scale" for a product whose first factor is constant
    constant: bool
    nodes: Array
    first: Array
    second: Array  # for a function, its only operand again
    slopes: Array  # for a function g(a), the node g'(a); else unused


class Tape:
    """Each method returns the index of a node, which it adds if it is new. The first nodes are the inputs.

    Any `dials` follow them. They are given like inputs, but are constants. With `roots`, the square root of what
    cannot be negative is the function "root", which is defined at 0.
    """

    def __init__(self, inputs: int, dials: int = 0, roots: bool = False) -> None:
        self.inputs = inputs
        self.roots = roots
        self.nodes: list[Node] = []
        self.index: dict[Node | str, int] = {}
        self.constant: list[bool] = []  # whether the node is independent of the inputs
        self.nonnegative: list[bool] = []  # whether its form alone shows that it is at least 0
        self.slopes: dict[int, int] = {}  # for a node g(a), the node g'(a)
        self.outputs: list[int] = []
        for position in range(inputs):
            self.node(Node("input", value=position))
        for position in range(dials):
            self.node(Node("dial", value=position))

    def copy(self) -> "Tape":
        """The same nodes, with no outputs yet."""
        other = Tape(0, roots=self.roots)
        other.inputs = self.inputs
        other.nodes = self.nodes.copy()
        other.index = self.index.copy()
        other.constant = self.constant.copy()
        other.nonnegative = self.nonnegative.copy()
        other.slopes = self.slopes.copy()
        return other

    def node(self, node: Node, key: str = "") -> int:
        index = self.index.setdefault(key or node, len(self.nodes))
        if index == len(self.nodes):
            require(index < MAX_NODES, "format", f"the equations need over {MAX_NODES} operations")
            self.nodes.append(node)
            self.constant.append(node.op != "input" and all(self.constant[a] for a in node.operands))
            self.nonnegative.append(self.is_nonnegative(node))
        return index

    def is_nonnegative(self, node: Node) -> bool:
        signs = [self.nonnegative[a] for a in node.operands]
        match node:
            case Node("number", _, value) if value is not None:
                return value >= 0
            case Node("max", (a, b)):
                return any(signs) or self.is_negation(b, a)
            case Node("*", (a, b)):
                return all(signs) or a == b
            case Node("+" | "reciprocal"):
                return all(signs)
        return node.op in ("square", "sqrt", "root", "exp", "cosh")

    def is_negation(self, b: int, a: int) -> bool:
        """Whether b is (−1)·a."""
        op, operands, _ = self.nodes[b]
        return op == "*" and self.exact(operands[0]) == -1 and operands[1] == a

    def number(self, value: Fraction | int) -> int:
        bits = max(value.numerator.bit_length(), value.denominator.bit_length())
        require(bits <= MAX_BITS, "format", "a constant is too long")
        key = f"{value.numerator:x}/{value.denominator:x}"  # a file could make the numbers' own hashes collide
        return self.node(Node("number", value=Fraction(value)), key)

    def exact(self, a: int) -> Fraction | int | None:
        """The node's value if it is a number."""
        return self.nodes[a].value if self.nodes[a].op == "number" else None

    def add(self, a: int, b: int) -> int:
        x, y = self.exact(a), self.exact(b)
        if x is not None and y is not None:
            return self.number(x + y)
        return self.node(Node("+", (a, b)))

    def subtract(self, a: int, b: int) -> int:
        x, y = self.exact(a), self.exact(b)
        if x is not None and y is not None:
            return self.number(x - y)
        return self.node(Node("-", (a, b)))

    def multiply(self, a: int, b: int) -> int:
        """A constant factor is put first."""
        x, y = self.exact(a), self.exact(b)
        if x is not None and y is not None:
            return self.number(x * y)
        if x == 1:
            return b
        if y == 1:
            return a
        return self.node(Node("*", (b, a) if self.constant[b] else (a, b)))

    def scale(self, factor: Fraction | int, a: int) -> int:
        return self.multiply(self.number(factor), a)

    def divide(self, a: int, b: int) -> int:
        return self.multiply(a, self.apply("reciprocal", b))

    def maximum(self, a: int, b: int) -> int:
        x, y = self.exact(a), self.exact(b)
        if x is not None and y is not None:
            return self.number(max(x, y))
        return self.node(Node("max", (a, b)))

    def minimum(self, a: int, b: int) -> int:
        return self.scale(-1, self.maximum(self.scale(-1, a), self.scale(-1, b)))

    def power(self, base: int, exponent: int) -> int:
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
        if n == 1:
            return base
        if n % 2 == 0:
            return self.apply("square", self.positive_power(base, n // 2))
        return self.multiply(self.positive_power(base, n - 1), base)

    def apply(self, name: str, a: int) -> int:
        """A function of a. Its derivative is added with it."""
        if name == "tan":
            return self.divide(self.apply("sin", a), self.apply("cos", a))
        if name == "abs":
            return self.maximum(a, self.scale(-1, a))
        if name == "sqrt" and self.roots and self.nonnegative[a] and not self.constant[a]:
            name = "root"
        x = self.exact(a)
        if x is not None and x != 0 and name in ("square", "reciprocal"):
            return self.number(x * x if name == "square" else 1 / Fraction(x))
        node = Node(name, (a,))
        if node not in self.index:
            y = self.node(node)
            self.slopes[y] = self.slope(name, a, y)
        return self.index[node]

    def slope(self, name: str, a: int, y: int) -> int:
        """g'(a), where y = g(a)."""
        match name:
            case "square":
                return self.scale(2, a)
            case "reciprocal":
                return self.scale(-1, self.apply("square", y))
            case "sqrt" | "root":
                return self.divide(self.number(Fraction(1, 2)), y)
            case "exp":
                return y
            case "log":
                return self.apply("reciprocal", a)
            case "sin":
                return self.apply("cos", a)
            case "cos":
                return self.scale(-1, self.apply("sin", a))
            case "atan":
                return self.apply("reciprocal", self.add(self.number(1), self.apply("square", a)))
            case "asin" | "acos":
                root = self.apply("sqrt", self.subtract(self.number(1), self.apply("square", a)))
                return self.divide(self.number(1 if name == "asin" else -1), root)
            case "sinh":
                return self.apply("cosh", a)
            case "cosh":
                return self.apply("sinh", a)
            case "tanh":
                return self.subtract(self.number(1), self.apply("square", y))
        raise ValueError(f"{name} is no function")

    def jacobian(self, outputs: list[int], variables: int) -> list[int]:
        """The derivatives of those nodes with respect to the first inputs, row by row."""
        gradients = self.gradients(outputs, range(variables))
        zero = self.number(0)
        return [gradient.get(variable, zero) for gradient in gradients for variable in range(variables)]

    def gradients(self, outputs: list[int], variables: Container[int]) -> list[dict[int, int]]:
        """For each of those nodes, its derivatives by those inputs that are not identically 0: the chain rule."""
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
        """The derivative of one node with respect to each of its operands."""
        node = self.nodes[index]
        match node.op:
            case "input" | "dial" | "number":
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
        """The numbers of the finished tape: their nodes and their values."""
        nodes = [index for index, node in enumerate(self.nodes) if node.op == "number"]
        return nodes, Interval.of([self.exact(index) for index in nodes])

    def needed(self) -> list[int]:
        """The nodes on which the outputs' Taylor coefficients depend. A square takes Leibniz's rule, not its slope."""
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
        """The needed operations of the finished tape. Each batch comes after those that hold its operands."""
        depth = [0] * len(self.nodes)
        groups = defaultdict(list)
        for index in self.needed():
            node = self.nodes[index]
            if node.operands:
                first, second = node.operands[0], node.operands[-1]
                depth[index] = 1 + max(depth[first], depth[second])
                op = "scale" if node.op == "*" and self.constant[first] else node.op
                groups[depth[index], op, self.constant[index]].append([index, first, second, self.slopes.get(index, 0)])
        return [Batch(op, constant, *np.array(rows).T) for (_, op, constant), rows in sorted(groups.items())]
