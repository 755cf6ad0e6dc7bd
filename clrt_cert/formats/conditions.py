"""Other tools state conditions as constraints that are joined by "and" and "or".

Unlike a `Predicate`, such a formula may have equations, true and false, and it knows where each part was written.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from clrt_cert.errors import InputError
from clrt_cert.expressions.nodes import (
    ONE,
    ZERO,
    Comparison,
    Junction,
    Name,
    Predicate,
    Scalar,
    SomeExpr,
    junction,
    names_in,
    substitute,
)
from clrt_cert.expressions.values import MAX_LENGTH

ALWAYS = Comparison("<=", (ZERO, ONE))
NEVER = Comparison("<", (ONE, ZERO))
MAX_ALTERNATIVES = 100


@dataclass(frozen=True)
class Constraint:
    """Two expressions are related by <, <=, ==, >= or >. `place` is the file and the line."""

    left: Scalar
    relation: str
    right: Scalar
    place: str = field(compare=False)

    def __str__(self) -> str:
        text = f"{self.left} {self.relation} {self.right}"
        return repr(text if len(text) <= 80 else f"{text[:50]} … {text[-25:]}")

    @property
    def strict(self) -> bool:
        """A strict constraint fails where its sides are equal."""
        return self.relation in ("<", ">")

    @property
    def difference(self) -> Scalar:
        """The constraint bounds this expression from above by 0, or equates it with 0."""
        return self.right - self.left if self.relation in (">", ">=") else self.left - self.right

    @property
    def names(self) -> list[str]:
        """These are the names on either side."""
        return names_in(self.difference)

    @property
    def closed(self) -> Constraint:
        """This is the same constraint with <= for <, and >= for >."""
        return replace(self, relation=f"{self.relation}=") if self.strict else self

    def replaced(self, meanings: Mapping[str, Scalar]) -> Constraint:
        """Return the constraint with expressions in place of some names."""
        left, right = (replaced(side, meanings, self.place) for side in (self.left, self.right))
        return replace(self, left=left, right=right)


@dataclass(frozen=True)
class ConstraintGroup:
    """The parts are joined by "and" or by "or". With no parts, "and" is true and "or" is false."""

    kind: str
    parts: tuple[ConstraintFormula, ...] = ()


ConstraintFormula = Constraint | ConstraintGroup
TRUE = ConstraintGroup("and")
FALSE = ConstraintGroup("or")


def joined(kind: str, parts: list[ConstraintFormula]) -> ConstraintFormula:
    """Join the parts, so that no true, no false and no group of the same kind is left among them."""
    flat: list[ConstraintFormula] = []
    for part in parts:
        if isinstance(part, ConstraintGroup) and part.kind != kind and not part.parts:
            return part
        flat += part.parts if isinstance(part, ConstraintGroup) and part.kind == kind else [part]
    return flat[0] if len(flat) == 1 else ConstraintGroup(kind, tuple(flat))


def conjuncts(formula: ConstraintFormula, what: str, place: str) -> list[Constraint]:
    """List the constraints of a formula that must be a conjunction. `what` names it in an error."""
    parts = formula.parts if isinstance(formula, ConstraintGroup) and formula.kind == "and" else (formula,)
    if formula == FALSE:
        raise InputError(f"{place}: {what} is false, so there is no trajectory; correct it")
    if any(isinstance(part, ConstraintGroup) for part in parts):
        raise InputError(f"{place}: {what} is a union ('|'), which is not supported; make one model for each part")
    return [part for part in parts if isinstance(part, Constraint)]


def alternatives(formula: ConstraintFormula, place: str) -> list[list[Constraint]]:
    """Return the formula as a union of conjunctions (its disjunctive normal form)."""
    if isinstance(formula, Constraint):
        return [[formula]]
    found: list[list[Constraint]] = [[]] if formula.kind == "and" else []
    for part in formula.parts:
        options = alternatives(part, place)
        found = [old + new for old in found for new in options] if formula.kind == "and" else found + options
        if len(found) > MAX_ALTERNATIVES:
            raise InputError(f"{place}: this is a union of more than {MAX_ALTERNATIVES} sets; merge some of them")
    return found


def constraints_in(formula: ConstraintFormula) -> list[Constraint]:
    """List all the constraints in a formula."""
    if isinstance(formula, Constraint):
        return [formula]
    return [constraint for part in formula.parts for constraint in constraints_in(part)]


def substituted(formula: ConstraintFormula, meanings: Mapping[str, Scalar]) -> ConstraintFormula:
    """Return the formula with expressions in place of some names."""
    if isinstance(formula, Constraint):
        return formula.replaced(meanings)
    return ConstraintGroup(formula.kind, tuple(substituted(part, meanings) for part in formula.parts))


def condition(formula: ConstraintFormula) -> Predicate:
    """Return the formula as a predicate, without its repeated parts."""
    if isinstance(formula, Constraint):
        return _comparisons(formula)
    parts = list(dict.fromkeys(map(condition, formula.parts)))
    if not parts:
        return ALWAYS if formula.kind == "and" else NEVER
    if formula.kind == "or" or len(parts) == 1:
        return junction(formula.kind, parts)
    operands: list[Predicate] = []
    for part in parts:  # one that has an "or" anywhere stays in brackets
        has_or = any(isinstance(node, Junction) and node.symbol == "or" for node in part.nodes())
        operands += part.operands if isinstance(part, Junction) and not has_or else [part]
    return Junction("and", tuple(operands))


def negation(formula: ConstraintFormula) -> Predicate:
    """Return the predicate that holds exactly where the formula does not. The formula is not just false."""
    if isinstance(formula, Constraint):
        return _comparisons(formula).negated()
    if formula == TRUE:
        return NEVER
    return junction("or" if formula.kind == "and" else "and", map(negation, formula.parts))


def _comparisons(constraint: Constraint) -> Predicate:
    """An equation becomes two inequalities whose sides are spelt alike, so that they share one row."""
    relations = (">=", "<=") if constraint.relation == "==" else (constraint.relation,)
    return junction("and", (Comparison(relation, (constraint.left, constraint.right)) for relation in relations))


def replaced(expression: SomeExpr, meanings: Mapping[str, Scalar], place: str) -> SomeExpr:
    """Return the expression with others in place of some names, unless that would make it too long."""
    names = [node.symbol for node in expression.nodes() if isinstance(node, Name)]
    added = sum(len(str(meanings[name])) for name in names if name in meanings)
    if len(str(expression)) + added > MAX_LENGTH:
        raise InputError(f"{place}: this formula grows beyond {MAX_LENGTH:,} characters; simplify it")
    return substitute(expression, meanings)
