"""A temporal formula in negation normal form: each `not` has been moved into the inequalities.

docs/temporal.md fixes that form, since a certificate refers to its conditions by number.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial, reduce

from clrt_cert.expressions.expr import Expr
from clrt_cert.expressions.formulas import Implication, Negation, TemporalOperator
from clrt_cert.expressions.nodes import Junction, Predicate, junction

DUAL = {"and": "or", "or": "and", "always": "eventually", "eventually": "always"}
DUAL |= {"until": "release", "release": "until"}

Window = tuple[Fraction, Fraction]


@dataclass(frozen=True)
class Clause:
    """A clause is a `condition` with no temporal operator, or has one of the operators in `DUAL` above its parts."""

    operator: str = ""
    parts: tuple[Clause, ...] = ()
    window: Window = (Fraction(0), Fraction(0))
    condition: Predicate | None = None

    @cached_property
    def conditions(self) -> list[Predicate]:
        """These are its conditions, from left to right."""
        return [self.condition] if self.condition else [one for part in self.parts for one in part.conditions]

    @property
    def windows(self) -> list[Window]:
        """These are the windows of all its operators."""
        return [self.window, *(window for part in self.parts for window in part.windows)]

    @property
    def reach(self) -> Fraction:
        """Its truth at a time depends on the states up to this much later."""
        return self.window[1] + max((part.reach for part in self.parts), default=Fraction(0))

    def negated(self) -> Clause:
        """Return the clause that holds just where this one does not."""
        if self.condition:
            return Clause(condition=self.condition.negated())
        return Clause(DUAL[self.operator], tuple(part.negated() for part in self.parts), self.window)


def normal_form(formula: Expr, read_window: Callable[[Expr, Expr], Window]) -> Clause:
    """Return a formula as a clause. `read_window` gives the times that the two ends of a window stand for."""
    of_part = partial(normal_form, read_window=read_window)
    match formula:
        case TemporalOperator():
            low, high, *parts = formula.operands
            return Clause(formula.symbol, tuple(map(of_part, parts)), read_window(low, high))
        case Negation():
            return of_part(formula.operands[0]).negated()
        case Implication():
            premise, conclusion = map(of_part, formula.operands)
            return _joined("or", premise.negated(), conclusion)
        case Junction():
            return reduce(partial(_joined, formula.symbol), map(of_part, formula.operands))
    assert isinstance(formula, Predicate)
    return Clause(condition=formula)


def _joined(word: str, left: Clause, right: Clause) -> Clause:
    if left.condition and right.condition:
        return Clause(condition=junction(word, [left.condition, right.condition]))
    return Clause(word, (left, right))
