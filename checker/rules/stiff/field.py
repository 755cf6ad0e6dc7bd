"""A stiff step takes the field with sparse derivatives, either equation by equation or part by part."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

from ...arithmetic.interval import Interval
from ...arithmetic.linear import identity
from ...arithmetic.tape import Tape
from ...format.certificate import Sides
from ...problem.model import Dynamics, Smooth
from ..inputs.derivatives import Derivatives, sparse_derivatives
from ..kinks.smoothing import smoothed
from .parts import in_parts


class SparseField(NamedTuple):
    """This is a field as a constant matrix times some values, with the derivatives of those."""

    smooth: Smooth
    values: Tape  # its outputs are the equations, or their parts
    factors: Interval  # the field is this matrix times those outputs
    derivatives: Derivatives


KEPT: WeakKeyDictionary[Dynamics, dict[bool, SparseField]] = WeakKeyDictionary()


def sparse_field(model: Dynamics, sides: Sides, by_parts: bool) -> SparseField:
    """The result is the field with those sides of its kinks. One for which no side is named is kept."""
    kept = KEPT.setdefault(model, {})
    if not sides and by_parts in kept:
        return kept[by_parts]
    n = len(model.states)
    smooth = smoothed(model.rough_field, sides)
    values, factors = in_parts(smooth.tape, n) if by_parts else (smooth.tape.copy(), identity(n))
    values.outputs = values.outputs or smooth.tape.outputs[:n]
    found = SparseField(smooth, values, factors, sparse_derivatives(values, values.outputs, n))
    if not sides:
        kept[by_parts] = found
    return found
