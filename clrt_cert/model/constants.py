"""A constant may be given by an expression, such as 1/14 or 2*pi*50. This module evaluates and compares those."""

from __future__ import annotations

import math
from decimal import Decimal
from fractions import Fraction
from numbers import Real
from typing import Any, cast

from clrt_cert.errors import InputError
from clrt_cert.expressions.decimals import MAX_MAGNITUDE, is_decimal, rounded_down, rounded_up
from clrt_cert.expressions.nodes import Name, Scalar, literal_value, rational
from clrt_cert.expressions.scope import Scope
from clrt_cert.expressions.values import as_constant
from clrt_cert.numerics.exact import Exact, exact_values
from clrt_cert.numerics.tape import Tape

MAX_ATOMS = 3  # in an exact value that the checker keeps
DIGITS = 15  # of a decimal that replaces an irrational time
ENDLESS = cast(Fraction, math.inf)  # the end of a horizon or a window that has none


class Approximated(Fraction):
    """The generator computes with this decimal in place of a constant `expression`, which is from `low` to `high`."""

    expression: Scalar
    low: Fraction
    high: Fraction
    exact: Exact

    def __reduce__(self) -> tuple[Any, ...]:
        return approximated, (Fraction(self), self.expression, (self.low, self.high), self.exact)

    def __deepcopy__(self, _: Any) -> Approximated:
        return self


def approximated(value: Fraction, expression: Scalar, bounds: tuple[Fraction, Fraction], exact: Exact) -> Approximated:
    """Return the decimal `value`, marked as standing for that expression."""
    result = Approximated(value)
    result.expression = expression
    result.low, result.high = bounds
    result.exact = exact
    return result


def bounds_of(value: Fraction) -> tuple[Fraction, Fraction]:
    """Return a lower and an upper bound on the constant that the value stands for."""
    return (value.low, value.high) if isinstance(value, Approximated) else (value, value)


def exact_of(value: Fraction) -> Exact:
    """Return the constant that the value stands for, in a form that can be tested for equality."""
    return value.exact if isinstance(value, Approximated) else Exact(value)


def expression_of(value: Fraction) -> Scalar:
    """Return the expression that a constant stands for: its own, or a decimal, or a quotient, or the word inf."""
    if isinstance(value, Approximated):
        return value.expression
    return Name("inf") if value == ENDLESS else rational(value)


def write_constant(value: Fraction) -> str:
    """Spell a constant as a certificate does."""
    return str(expression_of(value))


def surely_equal(first: Fraction, second: Fraction) -> bool:
    """Tell whether two constants are written alike, which is how the checker knows that they are equal."""
    return write_constant(first).replace(" ", "") == write_constant(second).replace(" ", "")


def surely_at_most(first: Fraction, second: Fraction) -> bool:
    """Tell whether the first constant is known to be at most the second."""
    return surely_equal(first, second) or bounds_of(first)[1] <= bounds_of(second)[0]


def means_endless(value: object) -> bool:
    """Tell whether the value is infinity, as a number or as the word inf."""
    if isinstance(value, str | Name):
        return str(value).strip() == "inf"
    return isinstance(value, Real | Decimal) and value == math.inf


def rational_value(expression: Scalar, scope: Scope, place: str) -> Fraction | None:
    """Return the expression's value, if exact arithmetic on constants gives one."""
    if (value := literal_value(expression)) is not None:
        return value
    tape = Tape.of(scope)
    try:
        return tape.exact(tape.lower(expression, scope))
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def enclosure(expression: Scalar, scope: Scope, states: list[Fraction]) -> tuple[Fraction, Fraction] | None:
    """Return bounds on the expression at those states, wider than the checker's; or None if it may be undefined."""
    from clrt_cert.numerics import balls, program  # arb is slow to load, and most models are read without it

    tape = Tape.of(scope)
    time_and_inputs = [balls.NAN for _ in range(1 + len(scope.inputs))]
    evaluate = program.with_inputs(tape, [tape.lower(expression, scope)])
    (ball,) = evaluate([*map(balls.constant, states), *time_and_inputs])
    if not balls.magnitudes([ball])[0] < MAX_MAGNITUDE:
        return None
    middle = Fraction(float(ball))
    radius = 2 * Fraction(float(ball.rad())) + Fraction(balls.FLOOR)
    return middle - radius, middle + radius


def read_constant(value: object, place: str, scope: Scope | None = None) -> Fraction:
    """Return the exact value of a number or a rational expression, or else an `Approximated` one."""
    scope = scope or Scope()
    expression = as_constant(value, {*scope.names, "t"}, place)
    if (exact := rational_value(expression, scope, place)) is not None:
        return exact
    if varying := scope.free_names(expression):
        raise InputError(f"{place}: this must be one constant, but it depends on {min(varying)}")
    bounds = enclosure(expression, scope, [Fraction(0) for _ in scope.states])
    if bounds is None:
        raise InputError(f"{place}: {expression!r:.60} is undefined or too large")
    tape = Tape.of(scope)
    (form,) = exact_values(tape, [tape.lower(expression, scope)], {})
    if form is None or not 0 < len(form.atoms) <= MAX_ATOMS:  # to the checker, even pi - pi is no rational number
        form = Exact.atom(str(expression).replace(" ", ""))
    return approximated(rounded_up(sum(bounds) / Fraction(2), DIGITS + 2), expression, bounds, form)


def as_time(value: Fraction, later: bool) -> Fraction:
    """Return the constant if it is a decimal, as the times of a certificate are; else a decimal just after or before
    it.
    """
    if is_decimal(value) and not isinstance(value, Approximated):
        return value
    low, high = bounds_of(value)
    time = rounded_up(high, DIGITS) if later else rounded_down(low, DIGITS)
    return approximated(time, expression_of(value), (low, high), exact_of(value))
