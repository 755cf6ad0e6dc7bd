"""This reads a temporal formula, and moves each `not` into its inequalities.

What has no temporal operator in it becomes one *condition*, which is a text like that of an `always` property.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

from ...errors import Rejected, require
from ...problem.expression import COMPARISONS, END, TOKEN
from ...problem.model import Span
from ...problem.scope import Scope

MAX_OPERATORS = 100  # and brackets around formulas
MAX_WORDS = 50  # in one end of a window, so that its brackets cannot add much to the depth of recursion
OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "and": "or", "or": "and"}
OPPOSITE |= {"always": "eventually", "eventually": "always", "until": "release", "release": "until"}
NOW = Span(Fraction(0), Fraction(0))


class Formula(NamedTuple):
    """A formula is a "condition" with its `words`, or has one of the operators in `OPPOSITE` above its `parts`."""

    op: str
    parts: tuple["Formula", ...] = ()
    window: Span = NOW
    words: tuple[str, ...] = ()

    @property
    def conditions(self) -> list[str]:
        """These are the texts of its conditions, from left to right."""
        return [text for part in self.parts for text in part.conditions] or [" ".join(self.words)]

    @property
    def windows(self) -> list[Span]:
        """These are the windows of all its operators."""
        return [self.window, *(window for part in self.parts for window in part.windows)]

    @property
    def reach(self) -> Fraction:
        """Its truth at a time depends on the states up to this much later."""
        return self.window.high + max((part.reach for part in self.parts), default=Fraction(0))


def negated(formula: Formula) -> Formula:
    """The result holds just where the formula does not. A condition has brackets around each operand of a junction."""
    if formula.op == "condition":
        words = [OPPOSITE[word] if word in (*COMPARISONS, "and", "or") else word for word in formula.words]
        return Formula("condition", words=tuple(words))
    return Formula(OPPOSITE[formula.op], tuple(map(negated, formula.parts)), formula.window)


def junction(word: str, left: Formula, right: Formula) -> Formula:
    """The result joins the two by "and" or "or". Two conditions make one."""
    if left.op == right.op == "condition":
        return Formula("condition", words=("(", *left.words, ")", word, "(", *right.words, ")"))
    return Formula(word, (left, right))


class FormulaParser:
    """From the loosest to the tightest, the operators are implies, or, and, until, and those with one operand."""

    def __init__(self, text: str, scope: Scope) -> None:
        self.scope = scope
        self.rest = [END, END, *reversed([match[0] for match in TOKEN.finditer(text)])]  # the next word is the last
        self.operators = 0

    def whole(self) -> Formula:
        """This reads all of the text."""
        formula = self.implication()
        require(self.rest[-1] == END, "format", f"unexpected {self.rest[-1]!r:.40} in a formula")
        return formula

    def is_next(self, operator: str) -> bool:
        """This tells whether that operator comes next. Its word may also be a name of the model's."""
        if operator in ("always", "eventually", "until"):
            return self.rest[-1] == operator and self.rest[-2] == "["
        return self.rest[-1] == operator and operator not in self.scope.inputs and operator not in self.scope.named

    def takes(self, operator: str) -> bool:
        """This reads that operator, if it comes next."""
        if not self.is_next(operator):
            return False
        self.operators += 1
        require(self.operators <= MAX_OPERATORS, "format", f"a formula has over {MAX_OPERATORS} operators")
        self.rest.pop()
        return True

    def implication(self) -> Formula:
        """This reads a formula with at most one `implies` outside brackets."""
        left = self.disjunction()
        return junction("or", negated(left), self.disjunction()) if self.takes("implies") else left

    def disjunction(self) -> Formula:
        """This reads a formula with no `implies` outside brackets."""
        return self.joined("or", lambda: self.joined("and", self.until))

    def joined(self, word: str, read_part: Callable[[], Formula]) -> Formula:
        """This reads parts with that word between them. They group from the left."""
        formula = read_part()
        while self.takes(word):
            formula = junction(word, formula, read_part())
        return formula

    def until(self) -> Formula:
        """This reads one operand, or two with `until` between them."""
        left = self.operand()
        if not self.takes("until"):
            return left
        window = self.window()
        return Formula("until", (left, self.operand()), window)

    def operand(self) -> Formula:
        """This reads an operator with its one operand, a formula in brackets, or an inequality."""
        if self.takes("not"):
            return negated(self.operand())
        for operator in ("always", "eventually"):
            if self.takes(operator):
                window = self.window()
                return Formula(operator, (self.operand(),), window)
        if self.starts_formula_in_brackets() and self.takes("("):
            inner = self.implication()
            require(self.rest.pop() == ")", "format", "a bracket is not closed")
            return inner
        return Formula("condition", words=self.words_before("and", "or", "implies", "until", ")"))

    def starts_formula_in_brackets(self) -> bool:
        """Brackets hold a formula if they hold a comparison, and else a number."""
        depth = 0
        for word in reversed(self.rest):
            depth += (word == "(") - (word == ")")
            if depth <= 0 or word in COMPARISONS:
                break
        return depth > 0

    def window(self) -> Span:
        """This reads [a, b], whose ends are rational constants."""
        ends = []
        self.rest.pop()
        for closing in (",", "]"):
            words = self.words_before(closing)
            end = self.scope.rational(" ".join(words)) if len(words) <= MAX_WORDS else None
            if end is None or self.rest.pop() != closing:
                raise Rejected("format", "the window of an operator is two rational constants, as in [0, 1]")
            ends.append(end)
        low, high = ends
        require(0 <= low <= high, "format", "the window of an operator is negative or reversed")
        return Span(low, high)

    def words_before(self, *stops: str) -> tuple[str, ...]:
        """This reads on to the first of those words that is outside brackets."""
        words = []
        depth = 0
        while self.rest[-1] != END and (depth > 0 or not any(map(self.is_next, stops))):
            words.append(self.rest.pop())
            depth += (words[-1] == "(") - (words[-1] == ")")
        return tuple(words)
