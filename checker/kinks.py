"""The rule 'kink': each `max` is the side that the witness names; or it, like each root, is a smooth stand-in,
for some offset within the witness's bounds.

So a solution of the true field is one of the smooth field, in which the offsets are signals like any input.
"""

from typing import Any, NamedTuple

import numpy as np

from .certificate import numbers
from .elementary import function_range
from .errors import require
from .interval import Array, Interval, at_most
from .series import during, expansion
from .smoothing import Sides, Smooth
from .steps import Steps

ONE = Interval(np.array(1.0))
AS_WRITTEN = [1, 0, 0, 0]  # the stand-in of a root that needs none


class StandIns(NamedTuple):
    """Each array is [segment, kink]. The offset lies from `low` to `high`. A kink with a side has no use for them."""

    weight: Array
    factor: Array
    low: Array
    high: Array
    sides: Sides

    @property
    def is_as_written(self) -> Array:
        return (self.weight == 1) & (self.factor == 0) & (self.low == 0) & (self.high == 0)

    @property
    def dials(self) -> Interval:
        """[segment, dial, one term]"""
        weight = Interval(self.weight)
        each = [weight, ONE - weight, Interval(self.factor), Interval.between(self.low, self.high)]
        return Interval.join([dial[..., None] for dial in each]).reshape(len(self.weight), -1, 1)


def read_stand_ins(smooth: Smooth, witnesses: list[Any], sides: Sides = ()) -> StandIns:
    """From one list for each segment."""
    count = len(smooth.kinds)
    fits = all(isinstance(witness, list) and len(witness) == count for witness in witnesses)
    require(fits, "format", f"a witness must give each of the {count} kinks")
    table = np.zeros((len(witnesses), count, 4))
    for kink in range(count):
        if not sides or sides[kink] is None:
            table[:, kink] = numbers([witness[kink] for witness in witnesses], "a stand-in", 4)
    weight, factor, low, high = np.moveaxis(table, -1, 0)
    found = StandIns(weight, factor, low, high, sides)
    require((found.factor >= 0).all() and (found.low <= found.high).all(), "format", "a stand-in is out of order")
    return found


def check_kinks(smooth: Smooth, stand_ins: StandIns, steps: Steps, path: Interval, needed: Array) -> None:
    """On the segments where it is `needed`. The path holds every solution, with a row for each input and dial."""
    if not smooth.kinds:
        return
    arguments = steps.monomials.range(during(expansion(smooth.arguments, steps.basis, path)))
    is_root = np.array(smooth.kinds) == "root"
    holds = np.where(is_root, root_holds(stand_ins, arguments), maximum_holds(stand_ins, arguments))
    for kink, side in enumerate(stand_ins.sides):
        if side is not None:
            lead = arguments[:, kink] if side == 0 else -arguments[:, kink]
            holds[:, kink] = at_most(0, lead.low)
    for row, kink in np.argwhere(~holds & needed[:, None]).tolist():
        reached = f"from {arguments.low[row, kink]:.6g} to {arguments.high[row, kink]:.6g}"
        raise steps.segments[row].rejection("kink", f"the witness of kink {kink} does not hold for arguments {reached}")


def maximum_holds(stand_ins: StandIns, difference: Interval) -> Array:
    """With D = |a − b|, the offset is (1 − λ)·D − c·D² where a ≥ b, and λ·D − c·D² where a ≤ b."""
    weight = Interval(stand_ins.weight)
    other_weight = ONE - weight
    holds = np.ones(weight.shape, bool)
    for slope, side in ((other_weight, difference), (weight, -difference)):
        is_never_reached = side.high < 0
        holds &= is_never_reached | parabola_holds(stand_ins, slope, np.maximum(0, side.low), side.high)
    return holds


def root_holds(stand_ins: StandIns, radicand: Interval) -> Array:
    """With λ = 0 and D = √q, the offset is D − c·D². The only other stand-in is the root itself."""
    root = function_range("root", radicand)
    fits = parabola_holds(stand_ins, ONE, np.maximum(0, root.low), root.high)
    return stand_ins.is_as_written | ((stand_ins.weight == 0) & fits)


def parabola_holds(stand_ins: StandIns, slope: Interval, first: Array, last: Array) -> Array:
    """Whether slope·D − c·D² is within the offset's bounds for D from `first` to `last`.

    It is concave. So it is least at an end, and lies below its tangent at any point; the best is nearest the vertex.
    """
    factor = Interval(stand_ins.factor)

    def at(point: Array) -> Interval:
        return Interval(point) * (slope - factor * Interval(point))

    least = np.minimum(at(first).low, at(last).low)
    vertex = np.clip(np.nan_to_num(slope.mid / (2 * factor.mid)), first, last)
    steepness = slope - (factor + factor) * Interval(vertex)
    tangent = at(vertex) + steepness * (Interval.between(first, last) - Interval(vertex))
    return at_most(stand_ins.low, least) & at_most(tangent.high, stand_ins.high)
