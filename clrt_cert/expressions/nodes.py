"""These are the kinds of node. A `Scalar` has a real value, and a `Predicate` is true or false."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import TypeVar

from .decimals import is_decimal, write_decimal
from .expr import Expr, Layout, Placed, Precedence

RESERVED = ("sqrt", "exp", "log", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh")  # no name may be one of these
KINKS = ("abs", "min", "max")  # the functions that are continuous but not smooth
FORMAT_2_FUNCTIONS = ("asin", "acos", *KINKS)  # without a bracket after them, these may be names
FUNCTIONS = RESERVED + FORMAT_2_FUNCTIONS
# These are no part of the core language. formats/notation/ writes them in terms of the others.
NOTATION_FUNCTIONS = ("clip", "atan2", "if", "sign", "floor", "round", "argmax", "sum", "norm", "transpose", "power")
COMPARISONS = ("<", "<=", ">", ">=")
OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "and": "or", "or": "and"}

SomeExpr = TypeVar("SomeExpr", bound=Expr)


class Scalar(Expr):
    """A scalar is an expression with a real value. Python's arithmetic operators build larger ones."""

    operands: tuple[Scalar, ...]

    def __add__(self, other: Scalar) -> Scalar:
        return Arithmetic("+", (self, other))

    def __sub__(self, other: Scalar) -> Scalar:
        return Arithmetic("-", (self, other))

    def __mul__(self, other: Scalar) -> Scalar:
        return Arithmetic("*", (self, other))

    def __truediv__(self, other: Scalar) -> Scalar:
        return Arithmetic("/", (self, other))

    def __pow__(self, other: Scalar) -> Scalar:
        return Power("^", (self, other))

    def __neg__(self) -> Scalar:
        return Signed("-", (self,))


class Number(Scalar):
    """A number is a decimal without a sign. Its symbol is its digits, as they were written."""

    @cached_property
    def value(self) -> Fraction:
        """The value is exact: 0.1 is 1/10."""
        return Fraction(Decimal(self.symbol))  # quicker than from the text


class Name(Scalar):
    """A name stands for a variable, a parameter, a definition, an input or the time. A `Scope` says which."""


class Pi(Scalar):
    """This is the constant π."""


class Signed(Scalar):
    """The one operand has a plus or a minus before it."""

    @property
    def precedence(self) -> int:
        """A sign binds more tightly than a product, and less than a power."""
        return Precedence.SIGN

    def layout(self) -> Layout:
        """The sign touches its operand."""
        return self.symbol, Placed(self.operands[0], Precedence.SIGN)


class Arithmetic(Scalar):
    """The two operands are added, subtracted, multiplied or divided."""

    @property
    def precedence(self) -> int:
        """A product binds more tightly than a sum."""
        return Precedence.SUM if self.symbol in ("+", "-") else Precedence.PRODUCT

    def layout(self) -> Layout:
        """Operators group from the left, and only those of a sum have spaces around them."""
        left, right = self.operands
        operator = f" {self.symbol} " if self.precedence == Precedence.SUM else self.symbol
        return Placed(left, self.precedence), operator, Placed(right, self.precedence + 1)


class Power(Scalar):
    """The first operand is raised to the second."""

    @property
    def precedence(self) -> int:
        """No operator binds more tightly."""
        return Precedence.POWER

    def layout(self) -> Layout:
        """Powers group from the right, and an exponent may have a sign."""
        base, exponent = self.operands
        return Placed(base, Precedence.ATOM), "^", Placed(exponent, Precedence.SIGN)


class Call(Scalar):
    """One of the `FUNCTIONS` is applied to the operands. Those of min and max group from the left."""

    def layout(self) -> Layout:
        """The arguments follow the function's name, in brackets."""
        return [self.symbol, "(", *_separated(self.operands, ", ", Precedence.ANY), ")"]


class NetworkCall(Scalar):
    """This is one entry of a network's result for the operands. Its symbol has the name and the index: policy[0]."""

    @staticmethod
    def of(network: str, entry: int, arguments: Iterable[Expr]) -> NetworkCall:
        """Build the call."""
        return NetworkCall(f"{network}[{entry}]", tuple(arguments))

    @property
    def network(self) -> str:
        """This is the name of the network."""
        return self.symbol.partition("[")[0]

    @property
    def entry(self) -> int:
        """This is the index in its result."""
        return int(self.symbol.partition("[")[2][:-1])

    def layout(self) -> Layout:
        """The index follows the arguments."""
        return [self.network, "(", *_separated(self.operands, ", ", Precedence.ANY), f")[{self.entry}]"]


class Bracketed(Scalar):
    """The one operand was written in brackets. They are kept because the checker compares models token by token."""

    def layout(self) -> Layout:
        """The brackets are printed whether they are needed or not."""
        return "(", Placed(self.operands[0]), ")"


class Predicate(Expr):
    """A predicate is a condition on the states: a guard, an invariant, or a part of a property."""

    def negated(self) -> Predicate:
        """Return "not" of this predicate. A certificate has no such word, so it is moved into the comparisons."""
        parts = (part.negated() if isinstance(part, Predicate) else part for part in self.operands)
        return type(self)(OPPOSITE[self.symbol], tuple(parts))

    @property
    def comparisons(self) -> list[Comparison]:
        """They are listed from left to right, which is the order of their rows in a certificate."""
        return [node for node in self.nodes() if isinstance(node, Comparison)]


class Comparison(Predicate):
    """The two operands are compared by one of the `COMPARISONS`."""

    operands: tuple[Scalar, Scalar]

    @property
    def precedence(self) -> int:
        """A comparison binds less tightly than any arithmetic."""
        return Precedence.COMPARISON

    @property
    def is_strict(self) -> bool:
        """A strict comparison is false where its sides are equal."""
        return self.symbol in ("<", ">")

    def layout(self) -> Layout:
        """The relation stands between the two sides."""
        return _separated(self.operands, f" {self.symbol} ", Precedence.SUM)


class Junction(Predicate):
    """Two or more predicates are joined by "and" or by "or"."""

    operands: tuple[Predicate, ...]

    @property
    def precedence(self) -> int:
        """The word "and" binds more tightly than "or"."""
        return Precedence.AND if self.symbol == "and" else Precedence.OR

    def layout(self) -> Layout:
        """The word stands between each part and the next."""
        return _separated(self.operands, f" {self.symbol} ", self.precedence + 1)


ZERO = Number("0")
ONE = Number("1")


def decimal(value: Fraction) -> Scalar:
    """Build the constant for a value that has a decimal form."""
    digits = Number(write_decimal(abs(value)))
    return -digits if value < 0 else digits


def ratio(value: Fraction) -> Scalar:
    """Build the constant as a quotient of whole numbers, or as one whole number."""
    digits = Number(str(abs(value.numerator)))
    numerator = -digits if value < 0 else digits
    return numerator if value.denominator == 1 else numerator / Number(str(value.denominator))


def rational(value: Fraction) -> Scalar:
    """Build the constant as a decimal if it is one, and else as a quotient."""
    return decimal(value) if is_decimal(value) else ratio(value)


def literal_value(expression: Expr) -> Fraction | None:
    """Return the value of a number with at most one sign, and None for anything else."""
    is_signed = isinstance(expression, Signed)
    digits = expression.operands[0] if is_signed else expression
    if not isinstance(digits, Number):
        return None
    return -digits.value if is_signed and expression.symbol == "-" else digits.value


def bracketed(expression: Scalar) -> Scalar:
    """Put the expression in brackets, unless it is one name or one number."""
    return expression if isinstance(expression, Name | Number) else Bracketed("(", (expression,))


def junction(word: str, parts: Iterable[Predicate]) -> Predicate:
    """Join one or more predicates by that word. A part that is joined by the same word is merged in."""
    flat: list[Predicate] = []
    for part in parts:
        flat += part.operands if isinstance(part, Junction) and part.symbol == word else [part]
    return flat[0] if len(flat) == 1 else Junction(word, tuple(flat))


def names_in(expression: Expr) -> list[str]:
    """List the names that the expression mentions, each once and from left to right."""
    return list(dict.fromkeys(node.symbol for node in expression.nodes() if isinstance(node, Name)))


def networks_in(expression: Expr) -> set[str]:
    """Return the names of the networks that the expression itself calls."""
    return {node.network for node in expression.nodes() if isinstance(node, NetworkCall)}


def calls_any(expression: Expr, functions: Iterable[str]) -> bool:
    """Tell whether the expression itself calls one of those functions."""
    return any(isinstance(node, Call) and node.symbol in functions for node in expression.nodes())


def substitute(expression: SomeExpr, meanings: Mapping[str, Scalar]) -> SomeExpr:
    """Return the expression with others in place of some of its names."""

    def meaning(node: Expr) -> Expr:
        return bracketed(meanings[node.symbol]) if isinstance(node, Name) and node.symbol in meanings else node

    result: SomeExpr = expression.rewritten(meaning) if meanings else expression
    return result


def _separated(operands: Iterable[Expr], separator: str, least: int) -> Layout:
    layout: list[str | Placed] = []
    for operand in operands:
        layout += [separator, Placed(operand, least)]
    return layout[1:]
