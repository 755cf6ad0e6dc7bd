"""Equations and inequalities, parsed into a list of operations that can be differentiated.

Nothing is simplified but arithmetic on exact constants and multiplication by 1, so an expression
is undefined exactly where the text is: x/x keeps its pole.
"""

import operator
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .errors import require

NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
DECIMAL = rf"(?!.{{401}}|.*[eE][+-]?0*[1-9][0-9]{{3}})[+-]?{NUMBER}"  # at most 400 characters, exponent below 1000
FUNCTIONS = ("sqrt", "exp", "log", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh")
BINDING = {"or": 1, "and": 2, "<": 3, "<=": 3, ">": 3, ">=": 3, "+": 4, "-": 4, "*": 5, "/": 5, "^": 7}
EXACT = {"+": operator.add, "-": operator.sub, "*": operator.mul}
MAX_NODES, MAX_BITS, MAX_POWER = 50_000, 8192, 1000

# ("positive", i) says that output i is positive; ("and" | "or", left, right) joins two formulas.
Formula = tuple[Any, ...]


@lru_cache(maxsize=1 << 14)
def decimal(text: str) -> Fraction:
    """The exact value of a decimal number."""
    require(re.fullmatch(DECIMAL, text), "format", f"{text[:40]!r} is no decimal within the limits")
    return Fraction(text)


def tokens(text: str) -> list[str | Fraction]:
    return [decimal(number) if number else word for number, word in re.findall(rf"({NUMBER})|(\w+|[<>]=|\S)", text)]


class Tape:
    """Nodes (operation, a, b) whose operands are earlier nodes. The first nodes are the inputs."""

    def __init__(self, inputs: Sequence[str], constants: Mapping[str, Fraction]) -> None:
        self.nodes: list[tuple[str, Any, Any]] = []
        self.known: dict[tuple[str, Any, Any], int] = {}
        self.constant: list[bool] = []  # whether the node is independent of the inputs
        self.slope: dict[int, int] = {}  # for a node g(a), the node g'(a)
        self.outputs: list[int] = []
        self.names = {name: self.node("input", i) for i, name in enumerate(inputs)}
        self.names |= {name: self.number(value) for name, value in constants.items()}

    def node(self, op: str, a: Any, b: Any = None) -> int:
        if (index := self.known.setdefault((op, a, b), len(self.nodes))) == len(self.nodes):
            require(index < MAX_NODES, "format", f"the equations need over {MAX_NODES} operations")
            self.nodes.append((op, a, b))
            fixed = op != "input" and (op == "number" or self.constant[a] and (b is None or self.constant[b]))
            self.constant.append(fixed)
        return index

    @cached_property
    def batches(self) -> list[tuple[str, bool, Any]]:
        """The finished tape as batches of like operations, operands first: (op, constant, [nodes, a, b, slopes])."""
        depth, found = [0] * len(self.nodes), defaultdict(list)
        for i, (op, a, b) in enumerate(self.nodes):
            if op not in ("input", "number"):
                b, op = a if b is None else b, "scale" if op == "*" and self.constant[a] else op
                depth[i] = 1 + max(depth[a], depth[b])
                found[depth[i], op, self.constant[i]].append((i, a, b, self.slope.get(i, i)))
        return [(op, constant, np.array(rows).T) for (_, op, constant), rows in sorted(found.items())]

    def number(self, value: Fraction | int) -> int:
        require(max(abs(value.numerator), value.denominator) >> MAX_BITS == 0, "format", "a constant is too long")
        return self.node("number", Fraction(value))

    def value(self, node: int) -> Any:
        """The node's exact value if it is a number, else None."""
        return self.nodes[node][1] if self.nodes[node][0] == "number" else None

    def binary(self, op: str, a: int, b: int) -> int:
        x, y = self.value(a), self.value(b)
        if op == "/":
            return self.binary("*", a, self.apply("reciprocal", b))
        if op == "^" and y is not None and y.denominator == 1:
            require(abs(y) <= MAX_POWER, "format", f"an integer exponent is above {MAX_POWER}")
            return self.power(a, int(y)) if y >= 0 else self.power(self.apply("reciprocal", a), -int(y))
        if op == "^":
            return self.apply("exp", self.binary("*", b, self.apply("log", a)))
        if x is not None and y is not None:
            return self.number(EXACT[op](x, y))
        if op == "*" and 1 in (x, y):
            return b if x == 1 else a
        return self.node(op, b, a) if op == "*" and self.constant[b] else self.node(op, a, b)  # constant factor first

    def power(self, a: int, n: int) -> int:
        if n == 0:  # 0·a + 1 is undefined wherever a is
            return self.binary("+", self.binary("*", self.number(0), a), self.number(1))
        if n % 2 == 0:
            return self.apply("square", self.power(a, n // 2))
        return a if n == 1 else self.binary("*", self.power(a, n - 1), a)

    def apply(self, name: str, a: int) -> int:
        """The node name(a), together with its derivative with respect to a."""
        if name == "tan":
            return self.binary("/", self.apply("sin", a), self.apply("cos", a))
        if name in ("square", "reciprocal") and (x := self.value(a)):
            return self.number(x * x if name == "square" else 1 / x)
        if (name, a, None) not in self.known:
            y, f, g, k = self.node(name, a), self.apply, self.binary, self.number
            self.slope[y] = {
                "square": lambda: g("*", k(2), a),
                "reciprocal": lambda: g("*", k(-1), f("square", y)),
                "sqrt": lambda: g("/", k(Fraction(1, 2)), y),
                "exp": lambda: y,
                "log": lambda: f("reciprocal", a),
                "sin": lambda: f("cos", a),
                "cos": lambda: g("*", k(-1), f("sin", a)),
                "atan": lambda: f("reciprocal", g("+", k(1), f("square", a))),
                "sinh": lambda: f("cosh", a),
                "cosh": lambda: f("sinh", a),
                "tanh": lambda: g("-", k(1), f("square", y)),
            }[name]()
        return self.known[name, a, None]

    def parse(self, text: str, kind: type) -> Any:
        """The node of an expression (kind int), or the formula of a condition (kind tuple)."""
        rest = ["", *reversed(tokens(text))]
        result = self.climb(rest, 0)
        require(rest == [""] and isinstance(result, kind), "format", f"cannot read {text[:60]!r}")
        return result

    def climb(self, rest: list[Any], floor: int) -> Any:
        """Precedence climbing: consume operands joined by operators that bind tighter than `floor`."""
        left = self.operand(rest)
        while BINDING.get(rest[-1], 0) > floor:
            op = rest.pop()
            right = self.climb(rest, BINDING[op] - (op == "^"))
            kind = tuple if op in ("and", "or") else int
            require(isinstance(left, kind) and isinstance(right, kind), "format", f"{op!r} has the wrong operands")
            if op[0] in "<>":
                self.outputs.append(self.binary("-", left, right) if op[0] == ">" else self.binary("-", right, left))
                left = ("positive", len(self.outputs) - 1)
            else:
                left = (op, left, right) if kind is tuple else self.binary(op, left, right)
        return left

    def operand(self, rest: list[Any]) -> Any:
        token = rest.pop()
        if isinstance(token, Fraction):
            return self.number(token)
        if token == "(":
            inner = self.climb(rest, 0)
            require(rest.pop() == ")", "format", "a bracket is not closed")
            return inner
        if token in ("+", "-") or (token in FUNCTIONS and rest[-1] == "("):
            inner = self.operand(rest) if token in FUNCTIONS else self.climb(rest, 6)
            require(isinstance(inner, int), "format", f"{token!r} has the wrong operand")
            sign = self.number(-1 if token == "-" else 1)
            return self.apply(token, inner) if token in FUNCTIONS else self.binary("*", sign, inner)
        if token == "pi" and token not in self.names:
            return self.binary("*", self.number(4), self.apply("atan", self.number(1)))
        require(token in self.names, "format", f"unexpected {token[:40]!r} in an expression")
        return self.names[token]

    def differentiate(self, variables: int) -> None:
        """Replace the outputs by their derivatives with respect to the first inputs, row by row: the chain rule."""
        zero, one, minus, columns = self.number(0), self.number(1), self.number(-1), range(variables)
        partials: list[dict[int, int]] = []  # for each node, those that are not identically 0
        for index, (op, a, b) in enumerate(list(self.nodes)):
            if op in ("input", "number"):
                partials.append({a: one} if op == "input" and a in columns else {})
                continue
            factors = {"+": [(a, one), (b, one)], "-": [(a, one), (b, minus)], "*": [(a, b), (b, a)]}
            row: dict[int, int] = {}
            for operand, factor in factors.get(op) or [(a, self.slope[index])]:
                for variable, partial in partials[operand].items():
                    term = self.binary("*", factor, partial)
                    row[variable] = self.binary("+", row[variable], term) if variable in row else term
            partials.append(row)
        self.outputs = [partials[output].get(variable, zero) for output in self.outputs for variable in columns]
