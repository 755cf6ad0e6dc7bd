"""The constants and the times of a model are exact decimal numbers, which this module reads, writes and rounds."""

import re
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from numbers import Rational, Real

from clrt_cert.errors import InputError

NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
EVERYDAY = re.compile(r"[+-]?[0-9]{1,30}(\.[0-9]{1,30})?([eE][+-]?[0-9]{1,2})?")  # such a number is within all limits
MINUS_SIGNS = str.maketrans("−–‐‑", "----")
EXACT = Context(prec=2000)
MAX_LENGTH = 350  # of a number as it is typed
MAX_WRITTEN = 400  # the checker's limit on the length of a number
MAX_PLACES = 1400  # after the point, which that length and the checker's limit on an exponent allow
MAX_BITS = 4000  # of a numerator
SHORT = 30  # digits; a number with no more before and after the point is surely within those limits
MAX_MAGNITUDE = 1e300


def read_decimal(value: object, place: str) -> Fraction:
    """Return the exact value of a number or of its text. A float stands for its shortest decimal: 0.1 is 1/10."""
    if isinstance(value, bool) or not isinstance(value, str | Real | Decimal):
        raise InputError(f"{place}: expected a number, found {value!r:.60}")
    if isinstance(value, Rational):
        exact = Fraction(int(value.numerator), int(value.denominator))
        if exact.numerator.bit_length() > MAX_BITS or not is_decimal(exact):
            raise InputError(f"{place}: this number has no short, exact decimal form; rescale the model")
        value = write_decimal(exact)
    text = str(value).strip().translate(MINUS_SIGNS)
    if EVERYDAY.fullmatch(text):
        return Fraction(Decimal(text))
    if re.fullmatch(r"[+-]?[0-9]+,[0-9]+", text):
        raise InputError(f"{place}: {text!r} has a decimal comma; write {text.replace(',', '.')}")
    if not re.fullmatch(f"[+-]?{NUMBER}", text):
        raise InputError(f"{place}: expected a decimal number such as 0.25 or 1e-3, found {text!r:.60}")
    if len(text) > MAX_LENGTH or re.search("[eE][+-]?0*[1-9][0-9]{3}", text) or abs(float(text)) > MAX_MAGNITUDE:
        raise InputError(f"{place}: {text:.30} is too large or too long; rescale the model")
    return Fraction(text)


def write_decimal(value: Fraction) -> str:
    """Spell a decimal fraction in the one way that certificates use."""
    if 10**SHORT % value.denominator == 0:  # much quicker than a long division
        number = Decimal(value.numerator * (10**SHORT // value.denominator)).scaleb(-SHORT, EXACT).normalize(EXACT)
    else:
        number = EXACT.divide(Decimal(value.numerator), value.denominator).normalize(EXACT)
    return f"{number:f}" if -7 < number.adjusted() < 16 else f"{number:e}"


def shortened(value: float, digits: int) -> Fraction:
    """Return the nearest decimal with that many significant digits."""
    return Fraction(Decimal(f"{value:.{digits - 1}e}"))


def is_decimal(value: Fraction) -> bool:
    """Tell whether the value has a decimal form that a certificate can hold."""
    if 10**SHORT % value.denominator == 0 and abs(value.numerator) < 10**SHORT:
        return True
    return 10**MAX_PLACES % value.denominator == 0 and len(write_decimal(value)) <= MAX_WRITTEN


def rounded_up(value: Fraction, digits: int) -> Fraction:
    """Return the least decimal with that many significant digits that is at least the value."""
    return Fraction(Context(digits, ROUND_CEILING).divide(value.numerator, value.denominator))


def rounded_down(value: Fraction, digits: int) -> Fraction:
    """Return the greatest decimal with that many significant digits that is at most the value."""
    return Fraction(Context(digits, ROUND_FLOOR).divide(value.numerator, value.denominator))
