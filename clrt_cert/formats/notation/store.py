"""The store has the definitions of an expansion: the user's, those that name a shared part, and the choices.

A *choice* is a value that jumps: one of two terms by a comparison, or a whole number by rounding down. It stands in an
expression as a name. An expression is *rough* if a choice is among the names that it uses, however indirectly.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import cache
from math import floor
from typing import Any, NamedTuple

from clrt_cert.errors import InputError
from clrt_cert.expressions.expr import Expr
from clrt_cert.expressions.nodes import Comparison, Name, Scalar, names_in

from . import terms
from .terms import Term, Truth

LARGEST_UNNAMED = 9  # nodes in a part that is written out wherever it is used
MAX_WORK = 400_000  # operations on terms, so that a runaway expansion ends within seconds


class Branch(NamedTuple):
    """The value is the first if the condition holds, and else the second."""

    condition: Comparison
    if_true: Term
    if_false: Term


class Floor(NamedTuple):
    """The value is the greatest whole number that is at most the argument."""

    argument: Scalar


Choice = Branch | Floor
Decider = Callable[[Choice], Term | None]  # gives the value of a choice, if that is known
Rewriter = Callable[[Any], Any]  # of a term or a truth


class Store:
    """`values` has each definition, and for a choice a stand-in that uses the same names."""

    def __init__(self, taken: Iterable[str]) -> None:
        self.taken = set(taken)
        self.added: set[str] = set()
        self.values: dict[str, Scalar] = {}
        self.choices: dict[str, Choice] = {}
        self.constants: dict[str, Fraction] = {}  # the parameters and the definitions that have a rational value
        self._rough: set[str] = set()
        self._free: dict[str, frozenset[str]] = {}
        self._names: dict[Scalar | Choice, Name] = {}
        self._counts: Counter[str] = Counter()
        self._work = 0

    def spend(self, operations: int) -> None:
        """Count that much work."""
        self._work += operations
        if self._work > MAX_WORK:
            raise InputError(f"the expansion needs over {MAX_WORK:,} operations; simplify the model")

    def forget_work(self) -> None:
        """Begin to count the work anew."""
        self._work = 0

    def new_name(self, word: str) -> str:
        """Return a name that the model does not have. It starts with '_' and that word."""
        while True:
            self._counts[word] += 1
            if (name := f"_{word}{self._counts[word]}") not in self.taken:
                self.taken.add(name)
                self.added.add(name)
                return name

    def define(self, name: str, term: Term) -> Name:
        """Give a name that value, whose own names have theirs already."""
        self.values[name] = value = terms.scalar(term)
        self._free[name] = self.free_names(value)
        if self.is_rough(value):
            self._rough.add(name)
        elif not self._free[name] and (number := self.constant(term)) is not None:
            self.constants[name] = number
        return Name(name)

    def shared(self, term: Term) -> Term:
        """Return the term, or a name for it if it is too long to be repeated."""
        if isinstance(term, Fraction) or not _is_larger(term, LARGEST_UNNAMED):
            return term
        if term not in self._names:
            self._names[term] = self.define(self.new_name("part"), term)
        return self._names[term]

    def branch(self, condition: Truth, if_true: Term, if_false: Term) -> Term:
        """Return the term for if(condition, if_true, if_false). Each choice in it has one comparison."""
        if isinstance(condition, bool) or if_true == if_false:
            return if_true if condition else if_false
        if isinstance(condition, Comparison):
            left, right = (self.constant(side) for side in condition.operands)
            if left is not None and right is not None:
                return self.branch(terms.compare(condition.symbol, left, right), if_true, if_false)
            choice = Branch(condition, self.shared(if_true), self.shared(if_false))
            return self._chosen(choice, [*condition.operands, choice.if_true, choice.if_false])
        result = if_true if condition.symbol == "and" else if_false
        part: Any
        for part in reversed(condition.operands):
            result = self.branch(part, *((result, if_false) if condition.symbol == "and" else (if_true, result)))
        return result

    def floor(self, argument: Term) -> Term:
        """Return the term for floor(argument)."""
        if (number := self.constant(argument)) is not None:
            return Fraction(floor(number))
        choice = Floor(terms.scalar(self.shared(argument)))
        return self._chosen(choice, [choice.argument])

    def _chosen(self, choice: Choice, parts: list[Term]) -> Name:
        if choice not in self._names:
            name = self.new_name("choice")
            self._names[choice] = self.define(name, terms.total(parts))
            self.choices[name] = choice
            self._rough.add(name)
            self.constants.pop(name, None)
        return self._names[choice]

    def constant(self, term: Term) -> Fraction | None:
        """Return the term's value, if exact arithmetic on constants gives one."""
        if isinstance(term, Fraction):
            return term
        if not all(name in self.constants for name in names_in(term)):
            return None
        value = term.fold(
            lambda node, operands: (
                self.constants[node.symbol] if isinstance(node, Name) else terms.rebuilt(node, operands)
            )
        )
        return value if isinstance(value, Fraction) else None

    def is_rough(self, term: Term | Truth | Expr) -> bool:
        """Tell whether it depends on a choice."""
        return isinstance(term, Expr) and not self._rough.isdisjoint(names_in(term))

    def free_names(self, term: Term | Truth | Expr) -> frozenset[str]:
        """Return the names on which it depends, other than definitions and constants."""
        names = (name for name in names_in(term) if name not in self.constants) if isinstance(term, Expr) else ()
        return frozenset().union(*(self._free.get(name, [name]) for name in names))

    def names_for(self, roots: Iterable[Term | Truth]) -> list[str]:
        """List the definitions that the roots need, in the order in which they were made."""
        needed: set[str] = set()
        waiting = [root for root in roots if isinstance(root, Expr)]
        while waiting:
            new = set(names_in(waiting.pop())).intersection(self.values) - needed
            needed |= new
            waiting += [self.values[name] for name in new]
        return [name for name in self.values if name in needed]

    def choices_in(self, roots: Iterable[Term | Truth]) -> list[Choice]:
        """List the choices that the roots may need, each after those within it."""
        return [self.choices[name] for name in self.names_for(roots) if name in self.choices]

    def first_choice(self, roots: Iterable[Term | Truth | Expr]) -> Choice | None:
        """Return a choice that the value of a root surely needs, and that needs no other choice to be made."""
        root = next(filter(self.is_rough, roots), None)
        if not isinstance(root, Expr):
            return None
        name = next(name for name in names_in(root) if name in self._rough)
        if (choice := self.choices.get(name)) is None:
            return self.first_choice([self.values[name]])
        return self.first_choice([subject_of(choice)]) or choice

    def rewriter(self, meanings: Mapping[str, Term], decide: Decider | None = None) -> Rewriter:
        """Return a function that puts those meanings for names into a term or a truth, and makes those choices."""

        def rewritten(term: Any) -> Any:
            if not isinstance(term, Expr) or not any(map(may_change, names_in(term))):
                return term
            self.spend(len(term.nodes()) // LARGEST_UNNAMED + 1)
            return term.fold(
                lambda node, operands: of_name(node.symbol) if isinstance(node, Name) else terms.rebuilt(node, operands)
            )

        def may_change(name: str) -> bool:
            return (decide is not None and name in self._rough) or not meanings.keys().isdisjoint(
                self._free.get(name, [name])
            )

        @cache
        def of_name(name: str) -> Term:
            if name in meanings or not may_change(name):
                return meanings.get(name, Name(name))
            choice = self.choices.get(name)
            if choice is None:
                return self.shared(rewritten(self.values[name]))
            if decide and (value := decide(choice)) is not None:
                return rewritten(value)
            if isinstance(choice, Floor):
                return self.floor(rewritten(choice.argument))
            return self.branch(*map(rewritten, choice))

        return rewritten

    def given(self, condition: Comparison, holds: bool) -> Rewriter:
        """Return a rewriter that makes each choice by that condition or by its negation."""
        truths = {condition: holds, condition.negated(): not holds}

        def decide(choice: Choice) -> Term | None:
            if isinstance(choice, Floor) or choice.condition not in truths:
                return None
            return choice.if_true if truths[choice.condition] else choice.if_false

        return self.rewriter({}, decide)

    def at_time(self, clock: str, time: Fraction, accepts: Callable[[Choice], bool] = lambda _: True) -> Rewriter:
        """Return a rewriter that makes the choices which that clock value settles, as far as it `accepts` them."""
        now = self.rewriter({clock: time})

        def decide(choice: Choice) -> Term | None:
            if self.free_names(subject_of(choice)) != {clock} or not accepts(choice):
                return None
            if isinstance(choice, Floor):
                return self.constant(self.floor(now(choice.argument)))
            holds = self.constant(self.branch(now(choice.condition), terms.ONE, terms.ZERO))
            return None if holds is None else choice.if_true if holds else choice.if_false

        return self.rewriter({}, decide)

    def without_choices(self, truth: Truth) -> Truth:
        """Return the same condition by cases. Its margin is at most that of the case which holds."""
        choice = self.first_choice([truth])
        if choice is None or isinstance(truth, bool):
            return truth
        if not isinstance(truth, Comparison):
            parts: Any = truth.operands
            return terms.joined(truth.symbol, *map(self.without_choices, parts))
        if isinstance(choice, Floor):
            raise InputError("floor and round may stand only in a reset or an update; sample the value into a variable")
        sides = (map(self.given(choice.condition, holds), truth.operands) for holds in (True, False))
        if_true, if_false = (
            self.without_choices(Comparison(truth.symbol, tuple(map(terms.scalar, two)))) for two in sides
        )
        cases = terms.joined("or", choice.condition.negated(), if_true), terms.joined("or", choice.condition, if_false)
        return terms.joined("and", *cases)

    def inlined(self, term: Term, is_kept: Callable[[str], bool] = lambda _: False) -> Term:
        """Return the term with the value of each definition in its place, but for those that are kept."""

        def value_of(node: Expr, operands: list[Term]) -> Any:
            self.spend(1)
            if isinstance(node, Name) and node.symbol in self.values and not is_kept(node.symbol):
                return self.inlined(self.values[node.symbol], is_kept)
            return terms.rebuilt(node, operands)

        return term if isinstance(term, Fraction) else term.fold(value_of)


def subject_of(choice: Choice) -> Expr:
    """Return what must be known to make a choice: its condition, or the argument that is rounded."""
    return choice.argument if isinstance(choice, Floor) else choice.condition


def _is_larger(root: Expr, count: int) -> bool:
    waiting = [root]
    while waiting and count >= 0:
        count -= 1
        waiting += waiting.pop().operands
    return count < 0
