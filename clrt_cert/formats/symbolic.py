"""This module turns a sympy expression into an `Expr`.

The order of terms and the brackets are those with which sympy prints it. A certificate holds that form, and the checker
compares it token by token with the model that it is given.
"""

from __future__ import annotations

from collections.abc import Set
from functools import reduce
from typing import Any, NoReturn

import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.precedence import PRECEDENCE, precedence

from clrt_cert.errors import InputError
from clrt_cert.expressions.expr import Expr
from clrt_cert.expressions.nodes import (
    COMPARISONS,
    ONE,
    Arithmetic,
    Bracketed,
    Call,
    Comparison,
    Junction,
    Name,
    Number,
    Pi,
    Predicate,
    Scalar,
    Signed,
)
from clrt_cert.expressions.parser import no_other_time

FUNCTION_NAMES = {"Abs": "abs", "Min": "min", "Max": "max", "Equality": "Eq", "Unequality": "Ne"}


def from_sympy(expression: Any, names: Set[str]) -> Expr:
    """Convert the expression. No name of the model captures one of sympy's constants, and no symbol becomes one.

    A function or a constant that the model language lacks keeps its name, and is refused with its place in the model.
    """
    try:
        return _Converter(expression, names).converted(expression)
    except RecursionError:
        raise InputError("a sympy expression is nested too deeply; give some of its parts as definitions") from None


class _Converter:
    def __init__(self, whole: Any, names: Set[str]) -> None:
        self.whole = whole
        self.names = names

    def fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self.whole}: {cause}")

    def converted(self, part: Any) -> Expr:
        if isinstance(part, sympy.And | sympy.Or):
            word = "and" if isinstance(part, sympy.And) else "or"
            operands = sorted(map(self.predicate, part.args), key=lambda operand: _sympy_text(operand) + ")")
            return Junction(word, tuple(operands), source=f" {word} ".join(f"({operand})" for operand in operands))
        if isinstance(part, sympy.Not):
            return self.predicate(part.args[0]).negated()
        if getattr(part, "rel_op", None) in COMPARISONS:
            return Comparison(part.rel_op, (self.scalar(part.lhs), self.scalar(part.rhs)))
        return self.scalar(part)

    def predicate(self, part: Any) -> Predicate:
        node = self.converted(part)
        if not isinstance(node, Predicate):
            self.fail(f"{part} is not an inequality; compare it with <, <=, > or >=")
        return node

    def scalar(self, part: Any) -> Scalar:
        match part:
            case sympy.Add():
                return self.sum(part)
            case sympy.Mul():
                return self.product(part)
            case sympy.Pow():
                return self.power(part)
            case sympy.Atom():
                return self.atom(part)
            case sympy.UnevaluatedExpr():
                return self.scalar(part.args[0])
            case sympy.re():  # sympy takes a symbol to be complex, and so makes exp(re(x)) of Abs(exp(x))
                return _in_brackets(self.scalar(part.args[0]))
            case sympy.Min() | sympy.Max():
                return Call(_function_name(part), tuple(sorted(map(self.scalar, part.args), key=_sympy_text)))
            case sympy.Piecewise():
                return self.by_cases(part)
            case AppliedUndef():
                if part.name in self.names and len(part.args) == 1 and not part.args[0].is_Symbol:
                    self.fail(no_other_time(part.name, str(part.args[0])))
                self.fail(f"{part} is an undefined function; use a Symbol for a variable")
        operands = [operand for operand in getattr(part, "args", ()) if isinstance(operand, sympy.Expr)]
        return Call(_function_name(part), tuple(map(self.scalar, operands)))

    def by_cases(self, part: Any) -> Scalar:
        *earlier, (last, otherwise) = part.args
        if otherwise is not sympy.true:
            self.fail("the last case of a Piecewise must have the condition True")
        result = self.scalar(last)
        for value, condition in reversed(earlier):
            result = Call("if", (self.predicate(condition), self.scalar(value), result))
        return result

    def atom(self, part: Any) -> Scalar:
        if part.is_Rational:
            numerator = _number(str(part.p))
            return numerator if part.q == 1 else numerator / Number(str(part.q))
        if part.is_Float:
            return _number(repr(float(part)) if float(part) == part else str(part))
        if part is sympy.pi:
            return _in_brackets(Number("4") * Call("atan", (ONE,))) if self.names & {"pi", "π"} else Pi("pi")
        if part is sympy.E:
            return Call("exp", (ONE,))
        if part is sympy.I:
            self.fail("the imaginary unit has no place in a real model")
        name = str(part)
        if part.is_Symbol and name not in self.names and (name in ("pi", "π") or not name.isidentifier()):
            self.fail(f"unknown name {name!r} (define it in the parameters)")
        if not part.is_Symbol and name in self.names:
            self.fail(f"sympy's constant {name} has the name of a variable; rename that")
        return Name(name)

    def operand(self, part: Any, level: int) -> Scalar:
        """Convert an operand of an operator that has this precedence in sympy."""
        node = self.scalar(part)
        return _in_brackets(node) if precedence(part) <= level else node

    def sum(self, part: Any) -> Scalar:
        terms = [
            _in_brackets(self.scalar(term)) if term.is_Add else self.scalar(term) for term in part.as_ordered_terms()
        ]
        total = terms[0]
        for term in terms[1:]:
            magnitude = _without_minus(term)
            total = total + term if magnitude is None else total - magnitude
        return total

    def product(self, part: Any) -> Scalar:
        """The factors with a negative exponent go into one denominator."""
        first, *others = part.args
        if first is sympy.S.One or any(one.is_Number or (one.is_Pow and _are_whole(one.args)) for one in others):
            return self.unevaluated_product(part)
        level = precedence(part)
        coefficient, rest = part.as_coeff_Mul()
        is_negative = bool(coefficient < 0)
        magnitude = part
        if coefficient is sympy.S.NegativeOne:
            magnitude = rest
        elif is_negative:
            magnitude = sympy.Mul(-coefficient, *sympy.Mul.make_args(rest), evaluate=False)
        numerator = []
        denominator = []
        for factor in magnitude.as_ordered_factors():
            if _is_divisor(factor):
                divisor = self.operand(_inverse(factor), level)
                is_compound = factor.exp is sympy.S.NegativeOne and (factor.base.is_Mul or factor.base.is_Pow)
                denominator.append(_in_brackets(divisor) if is_compound else divisor)
            elif factor.is_Rational:
                if factor.p != 1:
                    numerator.append(self.operand(sympy.Integer(factor.p), level))
                if factor.q != 1:
                    denominator.append(self.operand(sympy.Integer(factor.q), level))
            else:
                numerator.append(self.operand(factor, level))
        first_factor, *other_factors = numerator or [ONE]
        return _quotient([-first_factor if is_negative else first_factor, *other_factors], denominator)

    def unevaluated_product(self, part: Any) -> Scalar:
        """A product that sympy was told not to simplify keeps its order. Its first factor may have a sign."""
        level = precedence(part)

        def converted(factors: list[Any], may_have_sign: bool) -> list[Scalar]:
            nodes = [self.operand(factor, level) for factor in factors]
            if may_have_sign and factors and not factors[0].is_Add and factors[0].could_extract_minus_sign():
                nodes[0] = self.scalar(factors[0])
            return nodes

        numerator = [factor for factor in part.args if not _is_divisor(factor)]
        denominator = [_inverse(factor) for factor in part.args if _is_divisor(factor)]
        return _quotient(converted(numerator, True) or [ONE], converted(denominator, len(denominator) > 1))

    def power(self, part: Any) -> Scalar:
        if part.exp is sympy.S.Half:
            return Call("sqrt", (self.scalar(part.base),))
        if -part.exp is sympy.S.Half:
            return ONE / Call("sqrt", (self.scalar(part.base),))
        base = self.operand(part.base, PRECEDENCE["Pow"])
        return ONE / base if part.exp is sympy.S.NegativeOne else base ** self.operand(part.exp, PRECEDENCE["Pow"])


def _function_name(call: Any) -> str:
    return FUNCTION_NAMES.get(type(call).__name__, type(call).__name__)


def _sympy_text(node: Expr) -> str:
    """Operands that have no order of their own are sorted by this."""
    return str(node).replace("^", "**")


def _number(text: str) -> Scalar:
    digits = Number(text.removeprefix("-"))
    return -digits if text.startswith("-") else digits


def _in_brackets(node: Scalar) -> Scalar:
    return Bracketed("(", (node,))


def _are_whole(parts: Any) -> bool:
    return all(part.is_Integer for part in parts)


def _is_divisor(factor: Any) -> bool:
    if not factor.is_Pow:
        return False
    coefficient, _ = factor.exp.as_coeff_Mul()
    return bool(coefficient < 0)


def _inverse(divisor: Any) -> Any:
    """Return the power with the opposite exponent, which is not simplified."""
    if divisor.exp is sympy.S.NegativeOne:
        return divisor.base
    coefficient, rest = divisor.exp.as_coeff_mul(rational=False)
    factors = rest if coefficient is sympy.S.NegativeOne else (-coefficient, *rest)
    return sympy.Pow(divisor.base, sympy.Mul(*factors, evaluate=False), evaluate=False)


def _quotient(numerator: list[Scalar], denominator: list[Scalar]) -> Scalar:
    product = reduce(Scalar.__mul__, numerator)
    if len(denominator) > 1:
        return product / _in_brackets(reduce(Scalar.__mul__, denominator))
    return product / denominator[0] if denominator else product


def _without_minus(term: Scalar) -> Scalar | None:
    """Return a product without the minus sign of its first factor, or None if that has none."""
    if isinstance(term, Signed):
        return term.operands[0]
    if isinstance(term, Arithmetic) and term.symbol in ("*", "/"):
        left, right = term.operands
        if (magnitude := _without_minus(left)) is not None:
            return Arithmetic(term.symbol, (magnitude, right))
    return None
