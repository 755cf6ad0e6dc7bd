"""Smooth relaxations of `max` and of the square root: the best one for a range, and whether a given one holds.

A Taylor series cannot pass the kink of max(a, b). With d = a − b, a relaxation writes it as

    λ·a + (1 − λ)·b + c·d² + o,

where the *weight* λ and the *factor* c are fixed, and the *offset* o is some value between two bounds. That is a smooth
expression with one more bounded input, and it is exact as long as d stays in the range for which the bounds were made.
If d has one sign, λ is 1 or 0 and the rest vanishes. A root √q that may reach 0 is likewise c·q + o.

A *table* of relaxations has a row (λ, c, low, high) for each, and a *range* is a row (low, high).
docs/certificate.md has the rule under "Kinks".
"""

import numpy as np

from .balls import FLOOR, PAD, Array
from .margins import TINY
from .smoothing import COEFFICIENTS, Sides

COLUMNS = 4  # of a table
WEIGHT, FACTOR, LOW, HIGH = range(COLUMNS)
OFFSETS = slice(LOW, None)
AS_WRITTEN = (1.0, 0.0, 0.0, 0.0)  # the row of a root that stays clear of 0, and so needs no relaxation
ROOM = 1e-7  # for the checker's rounding, relative to the terms of the offset. A new relaxation leaves twice as much
LEAST_SLOPE = 1e-6  # that room is kept even where the offset's own slope vanishes


def relaxation_constants(table: Array, size: int) -> Array:
    """Return λ, c and o of each relaxation as constant polynomials of `size` terms, each followed by its error."""
    rows = np.zeros((len(table), COEFFICIENTS, size + 1))
    for row, relaxation in zip(rows, table.tolist(), strict=True):
        low, high = relaxation[LOW], relaxation[HIGH]
        values = (relaxation[WEIGHT], relaxation[FACTOR], (low + high) / 2)
        row[:, 0] = values
        row[:, -1] = [PAD * abs(value) + error for value, error in zip(values, (0, 0, (high - low) / 2), strict=True)]
    return rows.reshape(-1, size + 1)


def offset_widths(table: Array) -> Array:
    """Return the width of each relaxation's offset, which is what it loses."""
    return table[:, HIGH] - table[:, LOW]


def blends(table: Array) -> Array:
    """Tell for each relaxation of `max` whether it blends the two operands, and is not simply one of them."""
    return offset_widths(table) > 4 * FLOOR


def sides_of(table: Array) -> Sides:
    """Return for each `max` the index of the operand that it equals, or None if its relaxation blends them."""
    pairs = zip(blends(table), table[:, WEIGHT], strict=True)
    return tuple(None if is_blend else int(weight == 0) for is_blend, weight in pairs)


def for_maximum(low: float, high: float) -> list[float]:
    """Return the row for a `max` with a − b in that range: an operand if that has one sign, else the best parabola."""
    if low > 0 or high < 0:
        return [1.0 if low > 0 else 0.0, 0.0, -FLOOR, FLOOR]
    near, far = sorted((-low + FLOOR, high + FLOOR))  # the distances from the kink to the ends of the range
    factor = 1 / (2 * far) if 2 * near >= far else near / (near + far / 2) ** 2
    weight = 1 - factor * far if high >= -low else factor * far
    return [weight, factor, *_offsets_of_maximum(weight, factor, low, high, 2 * ROOM)]


def chord(low: float, high: float) -> list[float]:
    """Return the linear relaxation of `max` that the checker takes by itself in the formula of an initial value."""
    weight = min(1.0, max(0.0, high / (high - low + TINY)))
    room = 1e-9 * (high - low)
    return [weight, 0.0, -room, max((1 - weight) * high, -weight * low) + room]


def for_root(low: float, high: float, from_above: bool) -> list[float]:
    """Return a linear relaxation of √q for q in that range.

    It has the slope of the chord; or `from_above` that of the tangent at the top, which makes the upper bound sharp.
    """
    least_root = max(low, 0.0) ** 0.5
    greatest_root = max(high, FLOOR) ** 0.5
    factor = 1 / (greatest_root + (greatest_root if from_above else least_root))
    return [0.0, factor, *_parabola_range(1.0, factor, least_root, greatest_root, 2 * ROOM)]


def are_valid(table: Array, ranges: Array) -> bool:
    """Tell whether each relaxation of `max` holds for all a − b in its range."""
    for (weight, factor, least, most), (low, high) in zip(table.tolist(), ranges.tolist(), strict=True):
        if factor == 0:
            is_valid = (weight == 1 and low > 0) or (weight == 0 and high < 0)
        else:
            needed_least, needed_most = _offsets_of_maximum(weight, factor, low, high, ROOM)
            is_valid = least <= needed_least and needed_most <= most
        if not is_valid:
            return False
    return True


def _offsets_of_maximum(weight: float, factor: float, low: float, high: float, room: float) -> tuple[float, float]:
    """Bound max(d, 0) − λ·d − c·d² for d from low to high. On each side of the kink that is a parabola in |d|."""
    sides = []
    if not high < 0:
        sides.append(_parabola_range(1 - weight, factor, max(low, 0.0), high, room))
    if not low > 0:
        sides.append(_parabola_range(weight, factor, max(-high, 0.0), -low, room))
    return min(least for least, _ in sides), max(most for _, most in sides)


def _parabola_range(slope: float, factor: float, first: float, last: float, room: float) -> tuple[float, float]:
    """Bound slope·D − factor·D² for D from first to last."""
    vertex = min(max(slope / (2 * factor), first), last)
    at_first, at_last, highest = (point * (slope - factor * point) for point in (first, last, vertex))
    margin = room * (last * (LEAST_SLOPE + abs(slope) + factor * last) + 4 * FLOOR / ROOM)
    return min(at_first, at_last) - margin, highest + margin
