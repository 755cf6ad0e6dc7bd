"""A *curve* is an expression in one argument z. This bounds its range, and its distance from a line."""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ...arithmetic import elementary
from ...arithmetic.interval import UNIT, Array, Interval, below
from ...arithmetic.order import in_reading_order
from ...arithmetic.series import taylor_coefficients
from ...arithmetic.tape import Tape
from ...cost.work import CALL, ENTRY, VALUE, Meter
from ..kinks.ranges import maximum_range
from .roots import extended, power_range
from .sets import between, hull

RANGE_CELLS = 16  # into which the argument is cut for a range
FIRST_CELLS = 16  # and for the distance from a line. A cell on which that is not confirmed
MORE_CELLS = 4  # is cut into so many,
MAX_DEPTH = 24  # at most so often
MAX_CELLS = 4096  # that fail, for one line
VALUES_AT_ONCE = 2_000_000

GRID = 32  # points in each unit, or for log and atan in each power of two, around which a function is expanded
ORDER = 8  # of those Taylor polynomials
EXPANSION_CALLS = 60  # operations on intervals for one of them
TABULATED = ("exp", "log", "sin", "cos", "atan", "sinh", "cosh", "tanh")


class Lines(NamedTuple):
    """Each claims that from `low` to `high` a curve is within less than `error` of slope·(z − point) + offset."""

    low: Array
    high: Array
    point: Array
    slope: Array
    offset: Array
    error: Array


def sharp_product(a: Interval, b: Interval) -> Interval:
    """The result holds the products. That of `Interval` may be half as wide again, as it keeps the midpoint.

    The exact range has the midpoint moved away from 0, and the radius lessened, by the least of the radius's terms.
    """
    terms = np.stack(np.broadcast_arrays(abs(a.mid) * b.rad, a.rad * abs(b.mid), a.rad * b.rad))
    least = terms.min(0)
    spread = terms.sum(0)
    centre = a.mid * b.mid
    rounding = 8 * UNIT * (abs(centre) + spread)
    return Interval.rounded(centre + np.sign(a.mid) * np.sign(b.mid) * least, spread - least + rounding)


@lru_cache(maxsize=1 << 16)
def expansion(meter: Meter, name: str, point: float, reach: float) -> tuple[Array, Array]:
    """The result has the middles and the radii of Taylor coefficients in (z − point)/reach, for z within that reach.

    The last one is taken over all those z, and so is Lagrange's remainder.
    """
    meter.charge(EXPANSION_CALLS * CALL)
    places = Interval(np.array([point, point]), np.array([0, reach]))
    both = taylor_coefficients(name, places, np.full(2, reach), ORDER)
    at_point = both[0]
    around = both[1]
    return np.append(at_point.mid[:-1], around.mid[-1]), np.append(at_point.rad[:-1], around.rad[-1])


def at_points(meter: Meter, name: str, z: Array) -> Interval:
    """The result encloses a function's values, from a table of Taylor polynomials. That is far quicker than mpmath."""
    if name not in TABULATED or not z.size:
        meter.charge(0 if name in elementary.CORRECTLY_ROUNDED else VALUE * z.size)
        return elementary.at_points(name, z)
    z = np.where(abs(z) < 1 / UNIT / GRID, z, np.nan)
    exponents = np.frexp(z)[1]
    scales = {"log": exponents, "atan": np.maximum(exponents - 1, 0)}  # these flatten as z grows
    reach = np.ldexp(np.full(z.shape, 1 / GRID), scales.get(name, 0))
    nearest = np.rint(np.nan_to_num(z) / reach) * reach
    points, first, places = np.unique(nearest.ravel(), return_index=True, return_inverse=True)
    reaches = 2 * reach.ravel()[first]  # so that it serves the logarithm on both sides of a power of two
    meter.charge(VALUE * len(points) + 2 * ORDER * (CALL + ENTRY * z.size))
    table = np.array([expansion(meter, name, *pair) for pair in zip(points.tolist(), reaches.tolist(), strict=True)])
    coefficients = Interval(table[places, 0].T, table[places, 1].T)
    distance = (Interval(z.ravel()) - Interval(points[places])) * Interval(1 / reaches[places])
    value = coefficients[ORDER]
    for order in reversed(range(ORDER)):
        value = value * distance + coefficients[order]
    return value.only_where(distance.magnitude <= 1).reshape(*z.shape)


class Curve:
    """A curve has a tape with one input and one output. Where it may be undefined, its enclosures are lost.

    If it `has_roots`, its square roots and powers are extended to 0, as in roots.py.
    """

    def __init__(self, tape: Tape, meter: Meter, has_roots: bool = False) -> None:
        self.tape = extended(tape, every_root=True) if has_roots else tape
        self.has_roots = has_roots
        self.meter = meter
        self.order = in_reading_order(tape)
        self.numbers = {
            index: Interval.of([value]) for index in tape.needed() if (value := tape.exact(index)) is not None
        }

    def values(self, z: Interval, nodes: list[int]) -> dict[int, Interval]:
        """The result encloses those nodes of the tape, by interval arithmetic. Operands must come first."""
        self.meter.charge(2 * len(nodes) * (CALL + ENTRY * z.mid.size))
        values = {0: z} | self.numbers
        for index in (index for index in nodes if index not in values):
            op, operands, _ = self.tape.nodes[index]
            first, second = values[operands[0]], values[operands[-1]]
            if op in ("+", "-"):
                values[index] = first + second if op == "+" else first - second
            elif op == "*":
                values[index] = sharp_product(first, second)
            elif op == "max":
                values[index] = maximum_range(first, second)
            elif op == "root":
                values[index] = elementary.function_range("root", maximum_range(first, Interval.zeros(1)))
            elif op == "power":
                values[index] = power_range(first, second, partial(at_points, self.meter))
            else:
                values[index] = elementary.function_range(op, first, partial(at_points, self.meter))
        return values

    def at(self, z: Interval) -> Interval:
        """The result encloses the curve on each interval."""
        return self.values(z, self.order)[self.tape.outputs[0]] + Interval.zeros(*z.shape)

    def range(self, z: Interval) -> Interval:
        """The result does the same more sharply, by cells."""
        values = self.at(cells_of(z.low, z.high, RANGE_CELLS))
        return Interval.between(values.low.min(-1), values.high.max(-1)).only_where(z.is_finite)

    def slope(self, z: Interval) -> Interval:
        """The result holds the slope of each chord within each interval, by the chain rule.

        Where either operand of `max` may be the greater, its slope is between theirs.
        """
        values = self.values(z, self.tape.needed())
        slopes = {0: Interval(np.ones(1))}
        for index in (index for index in self.order if index):
            op, operands, _ = self.tape.nodes[index]
            if self.tape.constant[index]:
                slopes[index] = Interval.zeros(1)
                continue
            a, b = operands[0], operands[-1]
            if op in ("+", "-"):
                slopes[index] = slopes[a] + slopes[b] if op == "+" else slopes[a] - slopes[b]
            elif op == "*":
                slopes[index] = slopes[a] * values[b] + values[a] * slopes[b]
            elif op == "max":
                of_first = chosen(below(values[a].high, values[b].low), slopes[b], slopes[a])
                of_second = chosen(below(values[b].high, values[a].low), slopes[a], slopes[b])
                slopes[index] = hull(of_first, of_second)
            elif op == "power":
                lower_power = power_range(values[a], values[b] - Interval(np.ones(1)), partial(at_points, self.meter))
                slopes[index] = values[b] * lower_power * slopes[a]
            else:
                outer = values[a] + values[a] if op == "square" else values[self.tape.slopes[index]]
                slopes[index] = outer * slopes[a]
        return slopes[self.tape.outputs[0]].only_where(values[self.tape.outputs[0]].is_finite)

    def first_failure(self, lines: Lines) -> int | None:
        """The result is the index of a claim that is not confirmed, if there is one."""
        at_once = 1 + VALUES_AT_ONCE // (FIRST_CELLS * len(self.tape.nodes))
        waiting = [
            (np.arange(len(lines.low)), lines.low, lines.high, 0)
        ]  # claims, the ends of a part of each, and a depth
        counts = np.zeros(len(lines.low), int)
        while waiting:
            owners, low, high, depth = waiting.pop()
            if len(owners) > at_once:
                waiting.append((owners[at_once:], low[at_once:], high[at_once:], depth))
                owners, low, high = owners[:at_once], low[:at_once], high[:at_once]
            cells = cells_of(low, high, MORE_CELLS if depth else FIRST_CELLS)
            at_middles, on_cells = self.holds(Lines(*(numbers[owners] for numbers in lines)), cells)
            rows, columns = np.nonzero(~on_cells)
            counts += np.bincount(owners[rows], minlength=len(counts))
            if not at_middles.all():
                return int(owners[at_middles.all(1).argmin()])
            if rows.size and (depth == MAX_DEPTH or counts.max() > MAX_CELLS):
                return int(owners[rows[0]] if depth == MAX_DEPTH else counts.argmax())
            if rows.size:
                waiting.append((owners[rows], cells.low[rows, columns], cells.high[rows, columns], depth + 1))
        return None

    def holds(self, lines: Lines, cells: Interval) -> tuple[Array, Array]:
        """The result tells whether each claim holds in the middle of each of its cells, and on the whole of that.

        The second is by the mean value theorem; or directly, as a root has no slope at 0.
        """
        point, slope, offset, error = (Interval(numbers[:, None]) for numbers in lines[2:])
        middles = Interval(cells.mid)
        at_middles = self.at(middles) - slope * (middles - point) - offset
        on_cells = at_middles + (self.slope(cells) - slope) * Interval.within(cells.rad)
        holds = below(on_cells.magnitude, error.mid)
        if self.has_roots:
            holds |= below((self.at(cells) - slope * (cells - point) - offset).magnitude, error.mid)
        return below(at_middles.magnitude, error.mid), holds


def cells_of(low: Array, high: Array, count: int) -> Interval:
    """The result has so many intervals along a new last axis, which together cover all from `low` to `high`."""
    cuts = low[..., None] + (high - low)[..., None] * (np.arange(count + 1) / count)
    cuts[..., 0] = low
    cuts[..., -1] = high
    return between(cuts[..., :-1], cuts[..., 1:])


def chosen(condition: Array, if_true: Interval, if_false: Interval) -> Interval:
    """The result has the first intervals where the condition holds, and else the second."""
    return Interval(np.where(condition, if_true.mid, if_false.mid), np.where(condition, if_true.rad, if_false.rad))
