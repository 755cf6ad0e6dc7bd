"""The rule 'kink': each `max` is the side that the witness names.

Or else it equals a smooth *relaxation*, as does each root, for some offset within the witness's bounds.

So a solution of the true field is one of the smooth field, in which the offsets are signals like any input.
"""

from typing import Any, NamedTuple

import numpy as np

from ...arithmetic.elementary import function_range
from ...arithmetic.interval import Array, Interval, at_most
from ...arithmetic.series import during, expansion, with_constants
from ...errors import require
from ...format.certificate import Sides, numbers
from ...format.steps import Steps
from ...problem.model import Smooth

ONE = Interval(np.array(1.0))
AS_WRITTEN = [1, 0, 0, 0]  # the relaxation of a root that needs none


class Relaxations(NamedTuple):
    """These are the relaxations [segment, kink], whose offsets lie from `low` to `high`.

    A kink with a side has none.
    """

    weight: Array
    factor: Array
    low: Array
    high: Array
    sides: Sides

    @property
    def is_as_written(self) -> Array:
        """This tells where a root is its own relaxation."""
        return (self.weight == 1) & (self.factor == 0) & (self.low == 0) & (self.high == 0)

    @property
    def coefficients(self) -> Interval:
        """These are the further inputs of a smooth tape, as [segment, coefficient, one term]."""
        weight = Interval(self.weight)
        each = [weight, ONE - weight, Interval(self.factor), Interval.between(self.low, self.high)]
        return Interval.join([coefficient[..., None] for coefficient in each]).reshape(len(self.weight), -1, 1)


def read_sides(kinks: Any) -> Sides:
    """The result has, for each kink in a witness, the operand that it names, or None if it gives a relaxation."""
    require(isinstance(kinks, list), "format", "'kinks' must be a list")
    return tuple(kink if type(kink) is int and kink in (0, 1) else None for kink in kinks)


def read_relaxations(smooth: Smooth, witnesses: list[Any], sides: Sides = ()) -> Relaxations:
    """The result is read from one list for each segment."""
    count = len(smooth.kinds)
    fits = all(isinstance(witness, list) and len(witness) == count for witness in witnesses)
    require(fits, "format", f"a witness must give each of the {count} kinks")
    table = np.zeros((len(witnesses), count, 4))
    for kink in range(count):
        if not sides or sides[kink] is None:
            table[:, kink] = numbers([witness[kink] for witness in witnesses], "a relaxation", 4)
    weight, factor, low, high = np.moveaxis(table, -1, 0)
    found = Relaxations(weight, factor, low, high, sides)
    require((found.factor >= 0).all() and (found.low <= found.high).all(), "format", "a relaxation is out of order")
    return found


def expand_relaxed(smooth: Smooth, witnesses: list[Any], steps: Steps, solutions: Interval, needed: Array) -> Interval:
    """The result has the outputs along the solutions, on the segments where they are `needed`.

    A witness may be None.
    """
    as_written = [AS_WRITTEN] * len(smooth.kinds)
    relaxations = read_relaxations(smooth, [as_written if witness is None else witness for witness in witnesses])
    path = with_constants(solutions, relaxations.coefficients)
    check_kinks(smooth, relaxations, steps, path, needed)
    return expansion(smooth.tape, steps.basis, path)


def check_kinks(smooth: Smooth, relaxations: Relaxations, steps: Steps, path: Interval, needed: Array) -> None:
    """Each side or relaxation holds on the segments where it is `needed`.

    The path holds every solution, and has a row for each input and coefficient.
    """
    if not smooth.kinds:
        return
    arguments = steps.monomials.range(during(expansion(smooth.arguments, steps.basis, path)))
    is_root = np.array(smooth.kinds) == "root"
    holds = np.where(is_root, root_holds(relaxations, arguments), maximum_holds(relaxations, arguments))
    for kink, side in enumerate(relaxations.sides):
        if side is not None:
            lead = arguments[:, kink] if side == 0 else -arguments[:, kink]
            holds[:, kink] = at_most(0, lead.low)
    for row, kink in np.argwhere(~holds & needed[:, None]).tolist():
        reached = f"from {arguments.low[row, kink]:.6g} to {arguments.high[row, kink]:.6g}"
        raise steps.segments[row].rejection("kink", f"the witness of kink {kink} does not hold for arguments {reached}")


def maximum_holds(relaxations: Relaxations, difference: Interval) -> Array:
    """With D = |a − b|, the offset is (1 − λ)·D − c·D² where a ≥ b, and λ·D − c·D² where a ≤ b."""
    weight = Interval(relaxations.weight)
    other_weight = ONE - weight
    holds = np.ones(weight.shape, bool)
    for slope, side in ((other_weight, difference), (weight, -difference)):
        is_never_reached = side.high < 0
        holds &= is_never_reached | parabola_holds(relaxations, slope, np.maximum(0, side.low), side.high)
    return holds


def root_holds(relaxations: Relaxations, radicand: Interval) -> Array:
    """With λ = 0 and D = √q, the offset is D − c·D². The only other relaxation is the root itself."""
    root = function_range("root", radicand)
    fits = parabola_holds(relaxations, ONE, np.maximum(0, root.low), root.high)
    return relaxations.is_as_written | ((relaxations.weight == 0) & fits)


def parabola_holds(relaxations: Relaxations, slope: Interval, first: Array, last: Array) -> Array:
    """This tells whether slope·D − c·D² is within the offset's bounds for D from `first` to `last`.

    It is concave. So it is least at an end, and lies below its tangent at any point; the best is nearest the vertex.
    """
    factor = Interval(relaxations.factor)

    def at(point: Array) -> Interval:
        return Interval(point) * (slope - factor * Interval(point))

    least = np.minimum(at(first).low, at(last).low)
    vertex = np.clip(np.nan_to_num(slope.mid / (2 * factor.mid)), first, last)
    steepness = slope - (factor + factor) * Interval(vertex)
    tangent = at(vertex) + steepness * (Interval.between(first, last) - Interval(vertex))
    return at_most(relaxations.low, least) & at_most(tangent.high, relaxations.high)
