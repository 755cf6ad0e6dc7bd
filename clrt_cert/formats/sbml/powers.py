"""The core language has x^1.5 only for x > 0, but a concentration may be 0. This chooses the powers to extend to that.

Such a power becomes power(x, 1.5), which is 0 for x ≤ 0. That keeps every solution of the SBML model. A power stays as
it is, so that a tube stops where its base is 0, if a solution may end or branch there. That choice proves nothing, so
it is made in floating point, at the file's own values.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import cache
from typing import Any

from clrt_cert.expressions.expr import Expr
from clrt_cert.expressions.nodes import Call, Name, Number, Pi, Power, Signed, literal_value, names_in
from clrt_cert.formats.notation.terms import RELATIONS, Term, scalar
from clrt_cert.formats.notes import Notes

from .equations import Equations

NEAR_ZERO = (1e-100, 1e-200)  # a slope from 0 that is far steeper to the second of these is taken to be infinite
FAR_STEEPER = 10
OPERATIONS: dict[str, Callable[..., Any]] = {
    **RELATIONS,
    **{name: getattr(math, name) for name in ("exp", "log", "floor", "sinh", "cosh", "tanh")},
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan")},
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": math.pow},
    **{"abs": abs, "min": min, "max": max, "and": lambda *parts: all(parts), "or": lambda *parts: any(parts)},
    "if": lambda holds, if_true, if_false: if_true if holds else if_false,
}


class Powers:
    """`extended` rewrites the powers in one formula of a model."""

    def __init__(self, equations: Equations, notes: Notes) -> None:
        self.equations = equations
        self.notes = notes
        self._nominal = _Point(equations, {})
        self._variables_in = cache(self._variables_of)
        self._is_safe_at_zero = cache(self._neither_ends_nor_branches)

    def extended(self, term: Term) -> Term:
        """Return the term with `power` in place of each power that is to hold at 0."""
        return term if isinstance(term, Fraction) else term.rewritten(self._rewritten)

    def _rewritten(self, node: Expr) -> Expr:
        if not isinstance(node, Power):
            return node
        base, exponent = node.operands
        number = literal_value(exponent)
        variables = frozenset().union(*map(self._variables_in, names_in(base)))
        if (number is not None and number.denominator == 1) or _has_minus(base):
            return node
        if not variables:
            return node if self._nominal.value(base) else Call("power", (base, exponent))
        if not all(map(self._is_safe_at_zero, variables)):
            return node
        if self._nominal.value(exponent) % 1:
            self.notes.add("power", f"a power such as {node:.60} is taken as 0 where its base is 0 or less.")
        return Call("power", (base, exponent))

    def _variables_of(self, name: str) -> frozenset[str]:
        """Return the variables on which a name depends, and t if it depends on that."""
        if name in self.equations.definitions:
            return frozenset().union(*map(self._variables_in, names_in(scalar(self.equations.definitions[name]))))
        return frozenset([name] if name in self.equations.rates or name == "t" else [])

    def _neither_ends_nor_branches(self, variable: str) -> bool:
        """A solution ends if its variable goes on below 0. It branches if that may rest at 0, or else rise at once."""
        if variable not in self.equations.rates:
            return True
        rate = scalar(self.equations.rates[variable])
        at_zero, *near = (_Point(self.equations, {variable: value}).value(rate) for value in (0, *NEAR_ZERO))
        slope, nearer_slope = map(operator.truediv, near, NEAR_ZERO)
        rests = at_zero == 0 and self._nominal.value(Name(variable)) == 0
        return not (at_zero < 0 or (rests and 0 < FAR_STEEPER * slope < nearer_slope))


def _has_minus(base: Expr) -> bool:
    """A difference may well be negative, unless it is within a function."""
    return not isinstance(base, Call) and (base.symbol == "-" or any(map(_has_minus, base.operands)))


class _Point:
    """A point is the start of a model, but with other values for some variables. What is undefined there is NaN."""

    def __init__(self, equations: Equations, others: Mapping[str, float]) -> None:
        self.equations = equations
        self.others = others
        self._named = cache(self._value_of_name)

    def value(self, term: Expr) -> float:
        return float(term.fold(self._value_of_node))

    def _value_of_name(self, name: str) -> float:
        equations = self.equations
        if name in self.others:
            return self.others[name]
        for table in (equations.definitions, equations.parameters, equations.starts):
            if name in table:
                return self.value(scalar(table[name]))
        return 0.0 if name == "t" else math.nan

    def _value_of_node(self, node: Expr, operands: list[float]) -> float:
        try:
            match node:
                case Number():
                    return float(node.value)
                case Name():
                    return self._named(node.symbol)
                case Pi():
                    return math.pi
                case Signed():
                    return -operands[0]
            return float(OPERATIONS[node.symbol](*operands))
        except (ArithmeticError, ValueError):
            return math.nan
