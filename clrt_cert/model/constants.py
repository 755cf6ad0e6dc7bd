"""Constants that are given by an expression, such as 1/14 or 2*pi*50."""

from __future__ import annotations

import math
import re
from decimal import Decimal
from fractions import Fraction
from numbers import Rational, Real
from typing import Any, cast

from clrt_cert.errors import InputError
from clrt_cert.expressions.decimals import NUMBER, is_decimal, read_decimal, rounded_down, rounded_up, write_decimal
from clrt_cert.expressions.scope import Scope
from clrt_cert.expressions.spelling import plain
from clrt_cert.expressions.syntax import Node, parse_expression
from clrt_cert.numerics.exact import Exact, exact_values
from clrt_cert.numerics.tape import Tape

MAX_LENGTH = 10_000
MAX_ATOMS = 3  # in an exact value that the checker keeps
DIGITS = 15
ENDLESS = cast(Fraction, math.inf)  # the end of a horizon or a window that has none


class Approximated(Fraction):
    """A decimal that the generator uses in place of a constant. That is from `low` to `high`, and is written `text`."""

    text: str
    low: Fraction
    high: Fraction
    exact: Exact

    def __reduce__(self) -> tuple[Any, ...]:
        return approximated, (Fraction(self), self.text, self.low, self.high, self.exact)

    def __deepcopy__(self, _: Any) -> Approximated:
        return self


def approximated(value: Fraction, text: str, low: Fraction, high: Fraction, exact: Exact) -> Approximated:
    result = Approximated(value)
    result.text = text
    result.low = low
    result.high = high
    result.exact = exact
    return result


def bounds_of(value: Fraction) -> tuple[Fraction, Fraction]:
    return (value.low, value.high) if isinstance(value, Approximated) else (value, value)


def exact_of(value: Fraction) -> Exact:
    return value.exact if isinstance(value, Approximated) else Exact(value)


def write_constant(value: Fraction) -> str:
    if isinstance(value, Approximated):
        return value.text
    if value == ENDLESS:
        return "inf"
    return write_decimal(value) if is_decimal(value) else str(value)


def surely_equal(first: Fraction, second: Fraction) -> bool:
    return write_constant(first).replace(" ", "") == write_constant(second).replace(" ", "")


def surely_at_most(first: Fraction, second: Fraction) -> bool:
    return surely_equal(first, second) or bounds_of(first)[1] <= bounds_of(second)[0]


def means_endless(value: object) -> bool:
    """As a number or as text."""
    return value.strip() == "inf" if isinstance(value, str) else isinstance(value, Real | Decimal) and value == math.inf


def is_literal(text: str) -> bool:
    return re.fullmatch(f"[+-]?{NUMBER}", text) is not None


def constant_text(value: object, place: str) -> str:
    """A number, or an expression in its plain spelling."""
    if isinstance(value, str):
        text = plain(value, place)
        if len(text) > MAX_LENGTH:
            raise InputError(f"{place}: longer than {MAX_LENGTH:,} characters")
        if is_literal(text) or re.fullmatch(r"[+-]?[0-9]+,[0-9]+", text):
            read_decimal(text, place)
        return text
    if isinstance(value, Rational) and 1 < int(value.denominator) < 10**100 and abs(int(value.numerator)) < 10**100:
        return write_constant(Fraction(int(value.numerator), int(value.denominator)))
    return write_decimal(read_decimal(value, place))


def rational_value(tree: Node, scope: Scope, place: str) -> Fraction | None:
    """The expression's value, if exact arithmetic on constants gives one."""
    tape = Tape.of(scope)
    try:
        return tape.exact(tape.lower(tree, scope, []))
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def enclosure(tree: Node, scope: Scope, states: list[Fraction]) -> tuple[Fraction, Fraction] | None:
    """Bounds on the expression at those states, wider than the checker's; None if it may be undefined."""
    from clrt_cert.numerics import balls, program  # arb is slow to load, and most models are read without it

    tape = Tape.of(scope)
    arguments = [*map(balls.constant, states), *[balls.NAN] * (1 + len(scope.inputs))]
    (ball,) = program.along_path(tape, 1, [(tape.lower(tree, scope, []), 0)])(arguments)
    if not balls.magnitudes([ball])[0] < 1e300:
        return None
    middle, radius = Fraction(float(ball)), 2 * Fraction(float(ball.rad())) + Fraction(balls.FLOOR)
    return middle - radius, middle + radius


def read_constant(value: object, place: str, scope: Scope | None = None) -> Fraction:
    """The exact value of a number or a rational expression, or else an `Approximated` one."""
    text, scope = constant_text(value, place), scope or Scope()
    if is_literal(text):
        return Fraction(text)
    tree = parse_expression(text, {*scope.states, *scope.constants, *scope.named, *scope.inputs, "t"}, place)
    if (exact := rational_value(tree, scope, place)) is not None:
        return exact
    if varying := scope.free_names(tree):
        raise InputError(f"{place}: this must be one constant, but it depends on {min(varying)}")
    found = enclosure(tree, scope, [Fraction(0)] * len(scope.states))
    if found is None:
        raise InputError(f"{place}: {text!r:.60} is undefined or too large")
    tape = Tape.of(scope)
    (form,) = exact_values(tape, [tape.lower(tree, scope, [])], {})
    if form is None or not 0 < len(form.atoms) <= MAX_ATOMS:  # to the checker, even pi - pi is no rational number
        form = Exact.atom(text.replace(" ", ""))
    return approximated(rounded_up(sum(found) / Fraction(2), DIGITS + 2), text, *found, form)


def as_time(value: Fraction, later: bool) -> Fraction:
    """The constant if it is a decimal, as the times of a certificate are; else a decimal just after or before it."""
    if is_decimal(value) and not isinstance(value, Approximated):
        return value
    low, high = bounds_of(value)
    time = rounded_up(high, DIGITS) if later else rounded_down(low, DIGITS)
    return approximated(time, write_constant(value), low, high, exact_of(value))
