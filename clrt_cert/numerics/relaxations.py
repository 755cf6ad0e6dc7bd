"""The dials of stand-ins: the best for a range of their arguments, and whether given ones hold on it.

A table of stand-ins has a row for each: its weight λ, its factor c, and the low and high bounds of its offset.
A range is a row (low, high).
"""

import numpy as np

from .balls import FLOOR, PAD, Array
from .smoothing import Sides

AS_WRITTEN = (1.0, 0.0, 0.0, 0.0)  # a root that needs no stand-in
ROOM = 1e-7  # for rounding, relative to the offset's own terms


def dials(table: Array, size: int) -> Array:
    """As constant polynomials of that many terms, each followed by its error."""
    rows = np.zeros((len(table), 3, size + 1))
    rows[:, :2, 0], rows[:, 2, 0] = table[:, :2], table[:, 2:].mean(1)
    rows[:, 2, -1] = (table[:, 3] - table[:, 2]) / 2
    rows[..., -1] += PAD * abs(rows[..., 0])
    return rows.reshape(-1, size + 1)


def blends(table: Array) -> Array:
    """Which stand-ins of `max` are neither of its operands."""
    return table[:, 3] - table[:, 2] > 4 * FLOOR


def sides_of(table: Array) -> Sides:
    return tuple(None if blend else int(weight == 0) for blend, weight in zip(blends(table), table[:, 0], strict=True))


def for_maximum(low: float, high: float) -> list[float]:
    """One operand if the range of their difference has one sign, and else the best parabola."""
    if low > 0 or high < 0:
        return [float(low > 0), 0.0, -FLOOR, FLOOR]
    near, far = sorted((-low + FLOOR, high + FLOOR))
    factor = 1 / (2 * far) if 2 * near >= far else near / (near + far / 2) ** 2
    weight = 1 - factor * far if high >= -low else factor * far
    return [weight, factor, *_offsets_of_maximum(weight, factor, low, high, 2 * ROOM)]


def chord(low: float, high: float) -> list[float]:
    """The stand-in of `max` that the checker takes by itself, where no time is involved."""
    weight, room = min(1.0, max(0.0, high / (high - low + 1e-300))), 1e-9 * (high - low)
    return [weight, 0.0, -room, max((1 - weight) * high, -weight * low) + room]


def for_root(low: float, high: float, from_above: bool) -> list[float]:
    """A line: the tangent at the top of the range, which is sharp from above there, or else the chord."""
    first, last = max(low, 0.0) ** 0.5, max(high, FLOOR) ** 0.5
    factor = 1 / (last + (last if from_above else first))
    return [0.0, factor, *_parabola(1.0, factor, first, last, 2 * ROOM)]


def holds(table: Array, ranges: Array) -> bool:
    """Of stand-ins of `max`."""
    for (weight, factor, least, most), (low, high) in zip(table.tolist(), ranges.tolist(), strict=True):
        if factor == 0:
            if not (low > 0 if weight == 1 else high < 0 and weight == 0):
                return False
            continue
        needed = _offsets_of_maximum(weight, factor, low, high, ROOM)
        if not (least <= needed[0] and needed[1] <= most):
            return False
    return True


def _offsets_of_maximum(weight: float, factor: float, low: float, high: float, room: float) -> tuple[float, float]:
    sides = [(1 - weight, max(low, 0.0), high), (weight, max(-high, 0.0), -low)]
    found = [_parabola(slope, factor, first, last, room) for slope, first, last in sides if not last < 0]
    return min(least for least, _ in found), max(most for _, most in found)


def _parabola(slope: float, factor: float, first: float, last: float, room: float) -> tuple[float, float]:
    """The range of slope·D − factor·D² from first to last."""
    vertex = min(max(slope / (2 * factor), first), last)
    at_first, at_last, highest = (point * (slope - factor * point) for point in (first, last, vertex))
    margin = room * (last * (1e-6 + abs(slope) + factor * last) + 4 * FLOOR / ROOM)
    return min(at_first, at_last) - margin, highest + margin
