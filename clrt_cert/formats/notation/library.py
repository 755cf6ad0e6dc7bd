"""These are the functions that the notation has of its own, in terms of the core language and of choices."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import cache, partial
from typing import Any

from clrt_cert.errors import InputError
from clrt_cert.expressions.nodes import Call, Name, Scalar

from . import terms
from .arrays import Value, described, entrywise, flat, single
from .calculus import NoExactForm, bounds_over
from .store import Store
from .terms import ONE, ZERO, Term, Truth

HALF = Fraction(1, 2)
SMALL_BASE = Fraction(1, 10**15)
NEAR_ORIGIN = Fraction(1, 16)  # of a limit on a norm
ARGUMENTS = {"clip": "x, low, high", "atan2": "y, x", "if": "condition, a, b", "power": "x, p"}  # others have one
MAX_CANDIDATES = 20  # of argmax, whose choices grow with the square of their number


class Library:
    """With `abstracts`, rounding and uncertain powers get an error that is one of the `inputs`, with its bounds."""

    def __init__(self, store: Store, abstracts: bool) -> None:
        self.store = store
        self.abstracts = abstracts
        self.clocks = {"t"}  # the names whose values are known at each instant
        self.inputs: dict[str, tuple[Fraction, Fraction]] = {}
        self.has_abstraction = False
        self.ranges: dict[str, tuple[Fraction, Fraction]] = {}  # of the uncertain parameters that have been read
        self.cuts: dict[Scalar, str] = {}  # the parts of each atan2 that may be undefined, with its text
        self._squares: dict[Term, Term] = {}  # of each norm
        self._error_of = cache(self._new_error)

    def value(self, function: str, arguments: list[Value]) -> Value:
        """Return the value of one of these functions, or of one of the core language."""
        if function in ("min", "max"):
            if len(arguments) == 1:
                return single(self._extreme(function, arguments[0]))
            return entrywise(self.store, function, partial(terms.call, function), *arguments)
        expected = ARGUMENTS.get(function, "x")
        if len(arguments) != len(expected.split(",")):
            raise InputError(f"{function} has {len(arguments)} argument(s) here; write {function}({expected})")
        if function == "transpose":
            return arguments[0].T
        of_whole = {"sum": terms.total, "norm": self._norm, "argmax": self._argmax}
        if function in of_whole:
            self.store.spend(arguments[0].size)
            return single(of_whole[function](arguments[0].ravel().tolist()))
        of_entries: dict[str, Callable[..., Any]] = {
            "clip": _clip,
            "atan2": self._atan2,
            "if": self.store.branch,
            "power": self._power,
            "sign": self._sign,
            "floor": self._floor,
            "round": self._round,
        }
        return entrywise(self.store, function, of_entries.get(function, partial(terms.call, function)), *arguments)

    def compared(self, relation: str, left: Term, right: Term, is_denied: bool) -> Truth:
        """Return an inequality. One between a norm and a positive constant is put in a form that is smooth at 0.

        The margin of that form is never above the true one. It `is_denied` if its negation is what is to be shown.
        """
        if right in self._squares and left not in self._squares:
            return self.compared(relation.translate(str.maketrans("<>", "><")), right, left, is_denied)
        limit = self.store.constant(right) if left in self._squares else None
        if limit is None or limit <= 0:
            return terms.compare(relation, left, right)
        squares = self._squares[left]
        if relation.startswith("<") != is_denied:
            return terms.compare(relation, terms.divide(squares, 2 * limit), limit / 2)
        return terms.compare(
            relation, terms.call("sqrt", terms.call("max", squares, (NEAR_ORIGIN * limit) ** 2)), limit
        )

    def _extreme(self, function: str, value: Value) -> Term:
        if not flat(value).ndim:
            raise InputError(f"{function} needs two or more arguments or a vector, but has {described(value)}")
        return terms.call(function, *value.flat) if value.size > 1 else value.item()

    def _norm(self, entries: list[Term]) -> Term:
        if len(entries) == 1:
            return terms.call("abs", entries[0])
        squares = terms.total(terms.power(entry, Fraction(2)) for entry in entries)
        norm = terms.call("sqrt", squares) if not terms.is_number(squares, 0) else ZERO
        if isinstance(norm, Call):
            self._squares[norm] = squares
        return norm

    def _argmax(self, entries: list[Term]) -> Term:
        """The first of the greatest entries wins, as in numpy."""
        if len(entries) > MAX_CANDIDATES:
            raise InputError(f"argmax may have {MAX_CANDIDATES} entries, and this has {len(entries)}")
        values = [self.store.shared(entry) for entry in entries]
        winners: list[Term] = [Fraction(best) for best in range(len(values))]  # by the best of those before
        for rival in reversed(range(1, len(values))):
            stays = [terms.compare(">=", values[best], values[rival]) for best in range(rival)]
            winners = [self.store.branch(one, winners[best], winners[rival]) for best, one in enumerate(stays)]
        return winners[0]

    def _atan2(self, y: Term, x: Term) -> Term:
        """The formula for half the angle is smooth everywhere but on the cut, where x ≤ 0 and y = 0."""
        y = self.store.shared(y)
        x = self.store.shared(x)
        radius = terms.call("sqrt", terms.total(terms.power(side, Fraction(2)) for side in (x, y)))
        tangent = terms.divide(y, terms.add(radius, x))
        if terms.is_number(y, 0):  # the quotient must stay, as it is undefined on the cut
            tangent = terms.scalar(y) / terms.scalar(terms.add(radius, x))
        text = f"atan2({terms.scalar(y)}, {terms.scalar(x)})"
        self.cuts |= {terms.scalar(part): text for part in (radius, tangent)}
        return terms.multiply(Fraction(2), terms.call("atan", tangent))

    def _power(self, base: Term, exponent: Term) -> Term:
        """A positive power that is not whole is 0 for a base of 0 or less."""
        number = self.store.constant(exponent)
        if number is None:
            return self._uncertain_power(base, exponent)
        if number < 0 or number.denominator == 1:
            return terms.power(base, exponent)
        if (value := self.store.constant(base)) is not None:
            return terms.power(base, exponent) if value > 0 else ZERO
        return terms.power(terms.call("max", base, ZERO), exponent)

    def _uncertain_power(self, base: Term, exponent: Term) -> Term:
        """That has no exact form at 0. But below a small ε it is between 0 and ε to that power."""
        try:
            lowest, _ = map(self.store.constant, bounds_over(self.store, exponent, self.ranges))
        except NoExactForm:
            lowest = None
        if lowest is None or lowest <= 0 or self.store.free_names(base) <= self.ranges.keys():
            return terms.power(base, exponent)
        self.has_abstraction = True
        if not self.abstracts:
            return terms.power(base, exponent)
        error = terms.multiply(terms.power(SMALL_BASE, exponent), self._error_of("power", base, exponent))
        return terms.subtract(terms.power(terms.call("max", base, SMALL_BASE), exponent), error)

    def _sign(self, term: Term) -> Term:
        value = self.store.shared(term)
        unless_positive = self.store.branch(terms.compare("<", value, ZERO), -ONE, ZERO)
        return self.store.branch(terms.compare(">", value, ZERO), ONE, unless_positive)

    def _floor(self, term: Term) -> Term:
        if self.store.free_names(term) <= self.clocks:
            return self.store.floor(term)
        self.has_abstraction = True
        return terms.subtract(term, self._error_of("rounding", term)) if self.abstracts else self.store.floor(term)

    def _round(self, term: Term) -> Term:
        """A constant is rounded as by numpy, to the even neighbour of a half."""
        number = self.store.constant(term)
        return self._floor(terms.add(term, HALF)) if number is None else Fraction(round(number))

    def _new_error(self, word: str, *_: Term) -> Term:
        name = self.store.new_name(word)
        self.inputs[name] = ZERO, ONE
        return Name(name)


def _clip(value: Term, low: Term, high: Term) -> Term:
    return terms.call("min", terms.call("max", value, low), high)
