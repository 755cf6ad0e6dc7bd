"""Exact polynomials of degree two at most are enough to recognise bounds, boxes and ellipsoids in a formula."""

from collections.abc import Mapping
from fractions import Fraction

from clrt_cert.expressions.decimals import MAX_LENGTH
from clrt_cert.expressions.expr import Expr
from clrt_cert.expressions.nodes import (
    ZERO,
    Arithmetic,
    Bracketed,
    Call,
    Name,
    Number,
    Power,
    Scalar,
    Signed,
    bracketed,
    rational,
)
from clrt_cert.model.model import Span

Polynomial = dict[tuple[str, ...], Fraction]  # the sorted names in a monomial -> its coefficient, never 0
MAX_BITS = 4000  # of a coefficient
MAX_TERMS = 20_000


def is_decimal(value: Fraction) -> bool:
    """Tell whether the value has a decimal form that could be typed in a model."""
    return 10**MAX_LENGTH % value.denominator == 0


def polynomial(expression: Scalar, known: Mapping[str, Fraction]) -> Polynomial | None:
    """Multiply the expression out, with the known values put in. Return None if it is no such polynomial."""

    def expanded(node: Expr, operands: list[Polynomial | None]) -> Polynomial | None:
        if isinstance(node, Name):
            return _of_value(known[node.symbol]) if node.symbol in known else {(node.symbol,): Fraction(1)}
        polynomials = [operand for operand in operands if operand is not None]
        return _combined(node, polynomials) if len(polynomials) == len(operands) else None

    return expression.fold(expanded)


def constant(terms: Polynomial | None) -> Fraction | None:
    """Return the value of a polynomial that has no names, and else None."""
    return None if terms is None or any(terms) else terms.get((), Fraction(0))


def linear_range(terms: Polynomial | None, box: Mapping[str, Span]) -> Span | None:
    """Return the exact range over the box, or None unless the polynomial is linear in the box's names."""
    if terms is None or any(len(names) > 1 or names[0] not in box for names in terms if names):
        return None
    low = high = terms.get((), Fraction(0))
    for names, factor in terms.items():
        if names:
            ends = [factor * end for end in box[names[0]]]
            low += min(ends)
            high += max(ends)
    return low, high


def linear_expression(offset: Fraction, slopes: Mapping[str, Fraction]) -> Scalar:
    """Build the offset plus each name times its slope."""
    total = rational(offset) if offset else None
    for name, slope in slopes.items():
        if total is None:
            total = _multiple(slope, Name(name))
        elif slope < 0:
            total -= _multiple(-slope, Name(name))
        else:
            total += _multiple(slope, Name(name))
    return total or ZERO


def between(low: Scalar, high: Scalar, share: Scalar) -> Scalar:
    """Build the value that is that share of the way from one end to the other."""
    return low + bracketed(high - bracketed(low)) * share


def _multiple(factor: Fraction, name: Name) -> Scalar:
    if abs(factor) == 1:
        return name if factor > 0 else -name
    return rational(factor) * name


def _of_value(value: Fraction) -> Polynomial:
    return {(): value} if value else {}


def _combined(node: Expr, operands: list[Polynomial]) -> Polynomial | None:
    """Apply one operation. It may reuse its first operand, so that a long sum takes linear time."""
    match node, operands:
        case Number(), _:
            return _of_value(node.value)
        case Bracketed(), [inner]:
            return inner
        case Signed(sign), [operand]:
            return _sum({}, operand, sign)
        case Arithmetic("+" | "-"), [left, right]:
            return _sum(left, right, node.symbol)
        case Arithmetic("*"), [left, right]:
            return _product(left, right)
        case Arithmetic("/"), [left, right] if divisor := constant(right):
            return _product(left, {(): 1 / divisor})
        case Power(), [base, exponent]:
            return _power(base, constant(exponent))
        case Call("abs" | "min" | "max"), _:
            values = [value for operand in operands if (value := constant(operand)) is not None]
            if len(values) == len(operands):
                return _of_value({"abs": abs(values[0]), "min": min(values), "max": max(values)}[node.symbol])
    return None


def _sum(left: Polynomial, right: Polynomial, sign: str) -> Polynomial | None:
    fits = all(_add(left, names, value if sign == "+" else -value) for names, value in right.items())
    return left if fits else None


def _product(left: Polynomial, right: Polynomial) -> Polynomial | None:
    if len(left) * len(right) > MAX_TERMS:
        return None
    product: Polynomial = {}
    terms = ((tuple(sorted(a + b)), x * y) for a, x in left.items() for b, y in right.items())
    return product if all(_add(product, names, value) for names, value in terms) else None


def _power(base: Polynomial, exponent: Fraction | None) -> Polynomial | None:
    value = constant(base)
    if value and exponent is not None and exponent.denominator == 1:
        return {(): value**exponent.numerator} if abs(exponent) * (_bits(value) - 1) <= MAX_BITS else None
    if exponent == 2:
        return _product(base, base)
    return base if exponent == 1 else None


def _add(terms: Polynomial, names: tuple[str, ...], value: Fraction) -> bool:
    """Add one term, and say whether its degree and its length are within the limits."""
    total = terms.pop(names, 0) + value
    if total:
        terms[names] = total
    return len(names) <= 2 and _bits(total) <= MAX_BITS


def _bits(value: Fraction) -> int:
    return max(abs(value.numerator), value.denominator).bit_length()
