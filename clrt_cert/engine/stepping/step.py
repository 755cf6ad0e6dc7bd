"""One validated step, and the enclosure of all solutions during it."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ..arithmetic import program
from ..arithmetic.balls import Array, magnitudes, to_balls
from ..arithmetic.fields import Field
from ..arithmetic.monomials import Basis
from ..arithmetic.paths import Expansion
from .derivatives import Differentiator, FromSketch, Orders, from_ranges
from .gradient import Gradient, Variational
from .sets import StateSet
from .stops import Cause, Obstacle, Stop

WIDENINGS = 4  # of the guess, before a shorter step is tried
PARTIAL = ("reciprocal", "log", "sqrt", "asin", "acos")  # the functions that have a limited domain
LARGEST = 1e150  # any more, and its square would overflow


@dataclass(frozen=True)
class Enclosure:
    """All solutions stay within `error` of `path`, given that they stay within the wider `enclosure`."""

    path: Expansion
    gradient: Gradient
    enclosure: Array
    error: Array
    orders: Orders
    sketch: int


@dataclass(frozen=True)
class Step:
    t0: Fraction
    t1: Fraction
    start: StateSet
    end: StateSet
    flow: Enclosure
    weights: Array | None  # of the weighted radius rule
    stretch: float | None  # Λ, where the next radius was made from it


class Encloser:
    """The programs for one field, basis and choice of orders. `sketch` is a degree, or 0 for plain intervals."""

    def __init__(self, field: Field, basis: Basis, orders: Orders, care: float, sketch: int = 0) -> None:
        self.field, self.basis, self.orders, self.care, self.sketch = field, basis, orders, care, sketch
        self.variational = Variational(len(field.outputs), orders)
        self.differentiator: Differentiator = (
            FromSketch(field, orders, replace(basis.shape, degree=sketch), basis.ball)
            if sketch
            else from_ranges(field, orders)
        )

    def enclose(self, path: Expansion, hull: Array, guess: Array, step: float) -> Enclosure | None:
        """Find an a priori enclosure of the error, starting from a guess."""
        for _ in range(WIDENINGS):
            gradient = self.variational.enclose(self.differentiator.around(path, self.basis, guess), step)
            if gradient is None:
                return None
            error = (gradient.growth.dot(hull) + gradient.drift) * (1 + 1e-9 * self.care)
            if (error < guess).all():
                return Enclosure(path, gradient, guess, error, self.orders, self.sketch)
            guess = np.maximum(guess, 1.1 * error)
        return None

    def obstruction(self, path: Expansion, error: Array) -> Stop | None:
        """The stop, if a part of the equations may be undefined or overflow around the path."""
        mid, rad = path.ranges(self.basis)
        reach = rad.sum(1) + abs(mid[:, 1:]).sum(1)
        reach = np.where(np.isfinite(reach), reach, rad[:, 0]) + np.append(error, 0)
        tape = self.field.tape
        found = program.values(tape, range(self.field.size))(to_balls(mid[:, 0], reach))
        for index, size in enumerate(magnitudes(found)):
            if not size < LARGEST and index in tape.sources:
                obstacle = Obstacle.at(tape, index)
                return Stop(Cause.UNDEFINED if obstacle.function in PARTIAL else Cause.OVERFLOW, obstacle)
        return None
