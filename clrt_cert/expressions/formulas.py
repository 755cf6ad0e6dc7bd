"""A temporal formula adds `not`, `implies`, `always`, `eventually` and `until` to the conditions of the language."""

from __future__ import annotations

from collections.abc import Collection

from clrt_cert.errors import InputError

from .expr import Expr, Layout, Placed, Precedence
from .nodes import Junction, Predicate, Scalar
from .parser import Parser

WITH_WINDOW = ("always", "eventually", "until")
MAX_OPERATORS = 100  # and brackets around formulas, as the checker counts them


class Negation(Predicate):
    """The one operand does not hold."""

    @property
    def precedence(self) -> int:
        """It binds like `always`."""
        return Precedence.PREFIX

    def layout(self) -> Layout:
        """The operand is in brackets."""
        return "not (", Placed(self.operands[0]), ")"


class Implication(Predicate):
    """The second operand holds if the first does."""

    @property
    def precedence(self) -> int:
        """No operator binds less tightly."""
        return Precedence.IMPLIES

    def layout(self) -> Layout:
        """The word stands between the two."""
        left, right = self.operands
        return Placed(left, Precedence.OR), " implies ", Placed(right, Precedence.OR)


class TemporalOperator(Predicate):
    """Its symbol is one of `WITH_WINDOW`. The first two operands are the ends of its window, and formulas follow."""

    @property
    def precedence(self) -> int:
        """`until` binds more tightly than "and", and less than an operator with one operand."""
        return Precedence.UNTIL if self.symbol == "until" else Precedence.PREFIX

    def layout(self) -> Layout:
        """Each formula is in brackets."""
        low, high, *others, last = self.operands
        before: Layout = ["(", Placed(others[0]), ") "] if others else []
        return [*before, self.symbol, "[", Placed(low), ", ", Placed(high), "](", Placed(last), ")"]


def parse_formula(text: str, names: Collection[str], place: str) -> Predicate:
    """Parse a temporal formula that may use those names. Each error starts with the `place`."""
    parser = FormulaParser(text, names, place)
    node = parser.whole()
    if not isinstance(node, Predicate):
        raise InputError(f"{place}: {text!r:.80} is not an inequality; compare it with <, <=, > or >=")
    if parser.operators > MAX_OPERATORS:
        raise InputError(f"{place}: a formula may have {MAX_OPERATORS} operators and brackets; divide it into several")
    return node


class FormulaParser(Parser):
    """The operators bind as they do in rtamt. Their words are not reserved, so a model may have them as names."""

    operators = 0

    def chain(self, least: int = Precedence.ANY) -> Expr:
        """Read operands that are joined by operators of at least that precedence."""
        if least >= Precedence.COMPARISON:
            return super().chain(least)
        left = self.joined("or")
        if not self.takes("implies"):
            return left
        node = Implication("implies", self.predicates("implies", left, self.joined("or")))
        self.refuse_chain("implies")
        return node

    def in_brackets(self) -> Expr:
        """Read what is in the brackets that come next."""
        inner = super().in_brackets()
        self.operators += isinstance(inner, Predicate)
        return inner

    def is_next(self, operator: str) -> bool:
        """Tell whether that operator comes next."""
        if self.peek() != operator:
            return False
        if operator in WITH_WINDOW and self.peek(1) != "[" and operator not in self.names:
            self.fail(f"{operator} needs a window of time, as in {operator}[0, 5]")
        return self.peek(1) == "[" if operator in WITH_WINDOW else operator not in self.names

    def takes(self, operator: str) -> bool:
        """Read that operator, if it comes next."""
        is_next = self.is_next(operator)
        self.at += is_next
        self.operators += is_next
        return is_next

    def refuse_chain(self, operator: str) -> None:
        """Tools differ in how they group a chain of that operator."""
        if self.is_next(operator):
            self.fail(f"it is unclear which '{operator}' comes first; put one of them in brackets")

    def predicates(self, operator: str, *operands: Expr) -> tuple[Expr, ...]:
        """Return the operands of that operator, which must be conditions."""
        if not all(isinstance(operand, Predicate) for operand in operands):
            self.fail(f"'{operator}' {'joins' if len(operands) > 1 else 'applies to'} inequalities")
        return operands

    def joined(self, word: str) -> Expr:
        """Read parts with "or" or with "and" between them."""
        parts: list[Expr] = []
        while not parts or self.takes(word):
            parts.append(self.joined("and") if word == "or" else self.until())
        return parts[0] if len(parts) == 1 else Junction(word, self.predicates(word, *parts))

    def until(self) -> Expr:
        """Read one operand, or two with `until` between them."""
        left = self.prefixed()
        if not self.takes("until"):
            return left
        node = TemporalOperator("until", (*self.window(), *self.predicates("until", left, self.prefixed())))
        self.refuse_chain("until")
        return node

    def prefixed(self) -> Expr:
        """Read a comparison, or anything that binds more tightly, with any operators before it."""
        if self.takes("not"):
            return Negation("not", self.operand_of("not"))
        for operator in ("always", "eventually"):
            if self.takes(operator):
                return TemporalOperator(operator, (*self.window(), *self.operand_of(operator)))
        return self.chain(Precedence.COMPARISON)

    def operand_of(self, operator: str) -> tuple[Expr, ...]:
        """Read the one operand of that operator."""
        with self.nested():
            return self.predicates(operator, self.prefixed())

    def window(self) -> list[Expr]:
        """Read [a, b]."""
        ends = []
        for closing in (",", "]"):
            self.at += 1
            ends.append(self.chain(Precedence.SUM))
            if self.peek() != closing or not isinstance(ends[-1], Scalar):
                self.fail("a window is two times in square brackets, as in [0, 5]")
        self.at += 1
        return ends
