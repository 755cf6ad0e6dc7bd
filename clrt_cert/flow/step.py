"""One validated step, and the enclosure of all solutions during it."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from clrt_cert.numerics import program
from clrt_cert.numerics.balls import Array, magnitudes, to_balls
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.monomials import Basis
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.smoothing import Sides
from clrt_cert.runtime.stops import Cause, Obstacle, Stop

from .sets import ReachSet
from .taylor.derivatives import Differentiator, FromSketch, Orders, from_ranges
from .taylor.gradient import Gradient, Variational
from .taylor.mixing import Mixing

WIDENINGS = 4  # of the guess, before a shorter step is tried
PARTIAL = ("reciprocal", "log", "sqrt", "asin", "acos")  # the functions that have a limited domain
LARGEST = 1e150  # any more, and its square would overflow


class Errors(NamedTuple):
    """What a step adds to the error of each state, by what would lower it."""

    truncated: Array  # more terms
    drifted: Array  # shorter steps
    inherent: Array | float = 0.0  # neither: it comes with the width of a set that has inputs, or straddles a kink


@dataclass(frozen=True)
class Forcing:
    """What a step has if the field has inputs or kinks."""

    constants: Array  # the inputs and the dials, as polynomials with an error
    relaxations: Array
    defect: Array  # its mean over the step, apart from Lagrange's remainder
    kicks: Array | None  # [state, early or late generator, term]
    plain: tuple[int, ...] = ()  # the inputs that are intervals, although there are signals for them
    shared: Array | None = None  # for each part of the field, the mean error that makes a line
    lines: Array | None = None  # [state, part]
    errors: Errors | None = None
    spreads: Array | None = None  # where it straddles a kink: each axis's share in the width across it


@dataclass(frozen=True)
class Framing:
    """What a stiff step has if a polynomial carries its ball."""

    frame: Array
    blocks: tuple[int, ...]
    gradient: Array  # [row, power of σ, column]
    weights: Array | None  # of the sum lemma
    lines: Array | None = None  # with generators in its place, the lengths of the lines along the frame's axes


@dataclass(frozen=True)
class Stiff:
    """The witness of a stiff step."""

    order: int  # of its defect
    path: Array  # [state, power of σ, term]
    framing: Framing | None
    errors: Errors | None = None


@dataclass(frozen=True)
class Enclosure:
    """All solutions stay within `error` of `path`, given that they stay within the wider `enclosure`."""

    path: Expansion
    gradient: Gradient
    enclosure: Array
    error: Array
    orders: Orders
    sketch: int
    forcing: Forcing | None = None
    stiff: Stiff | None = None
    reach: Array | None = None  # if the path is for nominal solutions, the part of `error` that the inputs add

    @property
    def errors(self) -> Errors:
        known = (self.stiff and self.stiff.errors) or (self.forcing and self.forcing.errors)
        return known or Errors(self.path.error[:-1].sum(1), self.gradient.drift)


@dataclass(frozen=True)
class Step:
    t0: Fraction
    t1: Fraction
    start: ReachSet
    end: ReachSet
    flow: Enclosure
    weights: Array | None  # of the weighted radius rule
    stretch: float | None  # Λ, where the next radius was made from it
    mixing: Mixing | None = None  # of the generators
    price: float = 0.0  # the seconds that writing and checking it may take


class Encloser:
    """The programs for one field, basis and choice of orders. `sketch` is a degree, or 0 for plain intervals."""

    def __init__(
        self,
        field: Field,
        basis: Basis,
        orders: Orders,
        rounding_margin: float,
        sketch: int = 0,
        sides: Sides | None = None,
    ) -> None:
        self.field, self.basis, self.orders, self.rounding_margin, self.sketch = (
            field,
            basis,
            orders,
            rounding_margin,
            sketch,
        )
        self.variational, self._sides = Variational(len(field.outputs), orders), sides

    @cached_property
    def differentiator(self) -> Differentiator:
        """It is dear for a large model, which may take no explicit step."""
        field, basis = self.field.on(self._sides), self.basis
        if not self.sketch:
            return from_ranges(field, self.orders)
        return FromSketch(field, self.orders, replace(basis.shape, degree=self.sketch), basis.ball)

    def enclose(
        self, path: Expansion, hull: Array, guess: Array, step: float, forcing: Forcing | None = None
    ) -> Enclosure | None:
        """Find an a priori enclosure of the error, starting from a guess."""
        whole, defect = (path.with_constants(forcing.constants), forcing.defect) if forcing else (path, None)
        for _ in range(WIDENINGS):
            gradient = self.variational.enclose(self.differentiator.around(whole, self.basis, guess), step, defect)
            if gradient is None:
                return None
            error = (gradient.growth.dot(hull) + gradient.drift) * (1 + 1e-9 * self.rounding_margin)
            if (error < guess).all():
                return Enclosure(path, gradient, guess, error, self.orders, self.sketch, forcing)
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
