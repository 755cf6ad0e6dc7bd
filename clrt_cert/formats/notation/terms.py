"""A *term* is one entry of an array: an exact number, or a scalar of the core language.

A *truth* is True, False or a condition of the core language. The operations here fold constants, and drop what is
added as 0 or multiplied by 0 or 1, so that a sparse matrix gives short equations.
"""

from __future__ import annotations

import operator
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any, TypeGuard

from clrt_cert.errors import InputError
from clrt_cert.expressions.expr import Expr
from clrt_cert.expressions.nodes import (
    Arithmetic,
    Bracketed,
    Call,
    Comparison,
    Junction,
    NetworkCall,
    Number,
    Power,
    Predicate,
    Scalar,
    Signed,
    junction,
    rational,
)

Term = Fraction | Scalar
Truth = bool | Predicate

ZERO = Fraction(0)
ONE = Fraction(1)
MAX_BITS = 1100  # of a folded constant's numerator and denominator. A longer one stays an expression
LONGEST_SUM = 24  # a longer one is grouped by brackets, as putting a sum in normal form takes quadratic time
RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
TRUE = Comparison("<", (Number("0"), Number("1")))


def scalar(term: Term) -> Scalar:
    """Return the term as an expression."""
    return rational(term) if isinstance(term, Fraction) else term


def predicate(truth: Truth) -> Predicate:
    """Return the truth as a condition."""
    if isinstance(truth, bool):
        return TRUE if truth else TRUE.negated()
    return truth


def is_number(term: Term, value: int) -> bool:
    """Tell whether the term is just that number."""
    return isinstance(term, Fraction) and term == value


def _is_short(*numbers: Fraction) -> bool:
    return all(max(abs(one.numerator), one.denominator).bit_length() <= MAX_BITS for one in numbers)


def _is_product(term: Term) -> TypeGuard[Arithmetic]:
    return isinstance(term, Arithmetic) and term.symbol in ("*", "/")


def _is_negated(term: Term) -> bool:
    """Tell whether the term is written with a minus first."""
    if _is_product(term):
        term = term.operands[0]
    return term < 0 if isinstance(term, Fraction) else isinstance(term, Signed) and term.symbol == "-"


def negative(term: Term) -> Term:
    """Return −term. A product of two factors gets the sign in its first."""
    if _is_product(term) and not _is_product(term.operands[0]):
        return Arithmetic(term.symbol, (scalar(negative(term.operands[0])), term.operands[1]))
    return term.operands[0] if isinstance(term, Signed) and term.symbol == "-" else -term


def add(left: Term, right: Term) -> Term:
    """Return left + right."""
    if isinstance(left, Fraction) and isinstance(right, Fraction) and _is_short(left, right):
        return left + right
    if is_number(left, 0) or is_number(right, 0):
        return right if is_number(left, 0) else left
    return scalar(left) - scalar(negative(right)) if _is_negated(right) else scalar(left) + scalar(right)


def subtract(left: Term, right: Term) -> Term:
    """Return left − right."""
    return add(left, negative(right))


def multiply(left: Term, right: Term) -> Term:
    """Return left·right."""
    if isinstance(left, Fraction) and isinstance(right, Fraction) and _is_short(left, right):
        return left * right
    if is_number(left, 0) or is_number(right, 0):
        return ZERO
    if _is_negated(right):
        return negative(multiply(left, negative(right)))
    if _is_negated(left):
        return negative(multiply(negative(left), right))
    if is_number(left, 1) or is_number(right, 1):
        return right if is_number(left, 1) else left
    return scalar(left) * scalar(right)


def divide(left: Term, right: Term) -> Term:
    """Return left/right."""
    if is_number(right, 0):
        raise InputError(f"{scalar(left)!r:.60} is divided by zero")
    if isinstance(left, Fraction) and isinstance(right, Fraction) and _is_short(left, right):
        return left / right
    return left if is_number(left, 0) or is_number(right, 1) else scalar(left) / scalar(right)


def power(base: Term, exponent: Term) -> Term:
    """Return base^exponent."""
    if isinstance(base, Fraction) and isinstance(exponent, Fraction) and exponent.denominator == 1:
        bits = max(abs(base.numerator), base.denominator).bit_length()
        if bits * abs(exponent) <= MAX_BITS and (base or exponent >= 0):
            return base**exponent.numerator
    return base if is_number(exponent, 1) else scalar(base) ** scalar(exponent)


def call(function: str, *arguments: Term) -> Term:
    """Return the value of a function of the core language."""
    numbers = [argument for argument in arguments if isinstance(argument, Fraction)]
    if len(numbers) == len(arguments) and function in ("abs", "min", "max"):
        return abs(numbers[0]) if function == "abs" else min(numbers) if function == "min" else max(numbers)
    return Call(function, tuple(map(scalar, arguments)))


def total(terms: Iterable[Term]) -> Term:
    """Return the sum of the terms."""
    parts = [term for term in terms if not is_number(term, 0)]
    while len(parts) > LONGEST_SUM:
        parts = [reduce(add, parts[first : first + LONGEST_SUM]) for first in range(0, len(parts), LONGEST_SUM)]
    return reduce(add, parts) if parts else ZERO


def compare(relation: str, left: Term, right: Term) -> Truth:
    """Return the truth of an inequality."""
    if isinstance(left, Fraction) and isinstance(right, Fraction):
        return bool(RELATIONS[relation](left, right))
    return Comparison(relation, (scalar(left), scalar(right)))


def joined(word: str, *parts: Truth) -> Truth:
    """Return the parts joined by "and" or by "or"."""
    decisive = word == "or"
    if any(part is decisive for part in parts):
        return decisive
    open_parts = dict.fromkeys(part for part in parts if isinstance(part, Predicate))
    return junction(word, open_parts) if open_parts else not decisive


def denied(truth: Truth) -> Truth:
    """Return the negation."""
    return not truth if isinstance(truth, bool) else truth.negated()


ARITHMETIC = {"+": add, "-": subtract, "*": multiply, "/": divide}


def rebuilt(node: Expr, operands: Sequence[Any]) -> Any:
    """Return the term or the truth of a node of the core language, with those in place of its operands."""
    match node:
        case Number():
            return node.value
        case Signed(symbol="-"):
            return negative(*operands)
        case Signed() | Bracketed():
            return operands[0]
        case Arithmetic():
            return ARITHMETIC[node.symbol](*operands)
        case Power():
            return power(*operands)
        case Call():
            return call(node.symbol, *operands)
        case NetworkCall():
            return NetworkCall(node.symbol, tuple(map(scalar, operands)))
        case Comparison():
            return compare(node.symbol, *operands)
        case Junction():
            return joined(node.symbol, *operands)
    return node
