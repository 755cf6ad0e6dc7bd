"""Exact polynomials of degree two at most: enough to recognise bounds, boxes and ellipsoids in a formula."""

import re
from collections.abc import Mapping
from fractions import Fraction

from clrt_cert.expressions.decimals import MAX_LENGTH
from clrt_cert.expressions.syntax import TOKEN, parse_expression
from clrt_cert.model.constants import write_constant
from clrt_cert.model.model import Span

Polynomial = dict[tuple[str, ...], Fraction]  # the sorted names in a monomial -> its coefficient, never 0
MAX_BITS, MAX_TERMS = 4000, 20_000


def is_variable(word: re.Match[str]) -> bool:
    """In the text that a `Reader` writes, a function touches its bracket: min(min, 0) has one variable."""
    return word["name"] is not None and not word.string.startswith("(", word.end())


def names_in(text: str) -> list[str]:
    """The names in an expression that a `Reader` wrote, without the functions."""
    return list(dict.fromkeys(word[0] for word in TOKEN.finditer(text) if is_variable(word)))


def is_decimal(value: Fraction) -> bool:
    return 10**MAX_LENGTH % value.denominator == 0


def polynomial(text: str, known: Mapping[str, Fraction], place: str) -> Polynomial | None:
    """The expression multiplied out, with the known values put in. None if it is no such polynomial."""
    stack: list[Polynomial] = []
    for node in parse_expression(text, set(names_in(text)), place).walk():
        if node.op == "name" and node.text not in known:
            stack.append({(node.text,): Fraction(1)})
        elif node.op in ("name", "number"):
            value = known[node.text] if node.op == "name" else node.value
            stack.append({(): value} if value else {})
        else:
            right = stack.pop()
            result = _combined(node.op, stack.pop() if len(node.args) == 2 else {}, right)
            if result is None:
                return None
            stack.append(result)
    return stack[0]


def constant(terms: Polynomial | None) -> Fraction | None:
    return None if terms is None or any(terms) else terms.get((), Fraction(0))


def linear_range(terms: Polynomial | None, box: Mapping[str, Span]) -> Span | None:
    """The exact range over the box. None unless the polynomial is linear in the box's names."""
    if terms is None or any(len(names) > 1 or names[0] not in box for names in terms if names):
        return None
    low = high = terms.get((), Fraction(0))
    for names, factor in terms.items():
        if names:
            ends = [factor * end for end in box[names[0]]]
            low, high = low + min(ends), high + max(ends)
    return low, high


def _combined(op: str, left: Polynomial, right: Polynomial) -> Polynomial | None:
    """The result of one operation. It may reuse `left`, so that a long sum takes linear time."""
    if op in ("+", "-", "neg"):
        return left if all(_add(left, names, c if op == "+" else -c) for names, c in right.items()) else None
    if op == "*":
        product: Polynomial = {}
        pairs = ((tuple(sorted(a + b)), x * y) for a, x in left.items() for b, y in right.items())
        return product if len(left) * len(right) <= MAX_TERMS and all(_add(product, *pair) for pair in pairs) else None
    base, number = constant(left), constant(right)
    if op in ("abs", "min", "max") and base is not None and number is not None:
        value = abs(number) if op == "abs" else min(base, number) if op == "min" else max(base, number)
        return {(): value} if value else {}
    if op == "/" and number:
        return _combined("*", left, {(): 1 / number})
    if op == "^" and base and number is not None and number.denominator == 1:
        return {(): base**number.numerator} if abs(number) * (_bits(base) - 1) <= MAX_BITS else None
    if op == "^" and number in (1, 2):
        return left if number == 1 else _combined("*", left, left)
    return None


def _add(terms: Polynomial, names: tuple[str, ...], value: Fraction) -> bool:
    """Add one term, and say whether its degree and its length are within the limits."""
    total = terms.pop(names, 0) + value
    if total:
        terms[names] = total
    return len(names) <= 2 and _bits(total) <= MAX_BITS


def _bits(value: Fraction) -> int:
    return max(abs(value.numerator), value.denominator).bit_length()


def linear_text(offset: Fraction, slopes: Mapping[str, Fraction]) -> str:
    """The offset plus each name times its slope, in the model language."""
    text = write_constant(offset) if offset else ""
    for name, slope in slopes.items():
        term = name if abs(slope) == 1 else f"{write_constant(abs(slope))}*{name}"
        if text:
            text += f" {'-' if slope < 0 else '+'} {term}"
        else:
            text = f"-{term}" if slope < 0 else term
    return text or "0"
