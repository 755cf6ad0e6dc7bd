"""An entry of a model may be text, a number, or an `Expr` that a reader has built. Each becomes an `Expr` here."""

import re
from collections.abc import Collection
from fractions import Fraction
from numbers import Rational

from clrt_cert.errors import InputError

from .decimals import NUMBER, read_decimal
from .expr import Expr
from .formulas import parse_formula
from .nodes import Name, Predicate, Scalar, SomeExpr, decimal, names_in, rational, substitute
from .parser import confirm_parsable, parse_predicate, parse_scalar
from .spelling import plain

MAX_LENGTH = 100_000  # of the text of an expression
MAX_CONSTANT_LENGTH = 10_000
MAX_QUOTIENT = 10**100  # of the two whole numbers in a fraction that is kept as one
ONE_NUMBER = re.compile(f"[+-]?({NUMBER}|[0-9]+,[0-9]+)")  # perhaps with a decimal comma, which has its own message


def as_scalar(value: object, names: Collection[str], place: str, longest: int = MAX_LENGTH) -> Scalar:
    """Return the entry as an expression with a real value that uses only those names."""
    if isinstance(value, Scalar):
        return _confirmed(value, names, place, longest)
    if isinstance(value, str | Expr):
        return parse_scalar(plain_text(str(value), place, longest), names, place)
    if (
        isinstance(value, Rational)
        and 1 < int(value.denominator) < MAX_QUOTIENT
        and abs(int(value.numerator)) < MAX_QUOTIENT
    ):
        return rational(Fraction(int(value.numerator), int(value.denominator)))
    return decimal(read_decimal(value, place))


def as_constant(value: object, names: Collection[str], place: str) -> Scalar:
    """Return an entry that is usually one number as an expression."""
    if isinstance(value, str) and ONE_NUMBER.fullmatch(text := plain_text(value, place, MAX_CONSTANT_LENGTH)):
        read_decimal(text, place)
    return as_scalar(value, names, place, MAX_CONSTANT_LENGTH)


def as_predicate(value: object, names: Collection[str], place: str) -> Predicate:
    """Return the entry as a condition that uses only those names."""
    if isinstance(value, Predicate):
        return _confirmed(value, names, place, MAX_LENGTH)
    text = value if isinstance(value, str) else str(as_scalar(value, names, place))
    return parse_predicate(plain_text(text, place, MAX_LENGTH), names, place)


def as_formula(value: object, names: Collection[str], place: str) -> Predicate:
    """Return the entry as a temporal formula that uses only those names."""
    return parse_formula(plain_text(str(value), place, MAX_LENGTH), names, place)


def plain_text(given: str, place: str, longest: int) -> str:
    """Return the text in the language's own spelling, if it has at most so many characters."""
    text = plain(given, place)
    _require_length(text, place, longest)
    return text


def _confirmed(given: SomeExpr, names: Collection[str], place: str, longest: int) -> SomeExpr:
    """Names are respelt as the keys of a model's tables are, so π becomes pi."""
    spellings = {name: plain(name, place) for name in names_in(given) if not name.isascii()}
    expression = substitute(given, {old: Name(new) for old, new in spellings.items() if new != old})
    _require_length(str(expression), place, longest)
    confirm_parsable(expression, names, place)
    return expression


def _require_length(text: str, place: str, longest: int) -> None:
    if len(text) > longest:
        raise InputError(f"{place}: longer than {longest:,} characters")
