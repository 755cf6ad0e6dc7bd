"""The interface behind which the ways of carrying a stiff step's error stand."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from clrt_cert.flow.step import Framing
from clrt_cert.numerics.balls import PAD, UNIT, Array
from clrt_cert.numerics.ellipsoids import Ellipsoid
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.sigma import size_of
from clrt_cert.numerics.values import Slopes

from .parts import Parts

ROOM = 1.01  # on each bound of a defect
TIME, TRUNCATION, INPUTS, BALL = range(4)  # the cases of a comparison


class Trial(NamedTuple):
    """A path for one step. All rates are by τ."""

    length: float
    ball: Ellipsoid  # at its start
    first_gap: Array  # bounds the distance from the path to the centre at the start
    last_gap: Array  # and at the end
    defect: Array  # [state, power of σ, term]
    rounding: Array  # its error, for each state
    errors: Array  # [part, TIME or TRUNCATION]: and that for each part
    parts: Parts
    inputs: Array  # their half-widths
    scale: Array  # of the errors that matter
    noticeable: Array  # an error that adds to the set's width
    is_disturbed: bool = False  # by inputs or a stand-in, whose error no short step avoids
    unkicked: Array | None = None  # with generators, the defect's terms that have a signal; `defect` lacks them
    left_behind: Array | None = None  # and the terms of the start that the path leaves to decay, beside `first_gap`

    @property
    def slopes(self) -> Slopes:
        return self.parts.slopes

    def sizes_in(self, frame: Array) -> Array:
        """Bounds on the parts' factors."""
        assert self.parts.factors is not None
        return abs(frame @ self.parts.factors) + 4 * PAD * abs(frame) @ self.parts.sizes

    def forcings(self, frame: Array | None, by_inputs: Array) -> Array:
        """[coordinate, case] in that frame, but for the ball. `by_inputs` bounds the inputs' factors there."""
        coefficients, errors, factors = self.defect, self.errors.copy(), self.parts.factors
        rounding = self.rounding + 2 * PAD * (1 + len(errors) / 32) * abs(coefficients).sum((1, 2))
        if frame is not None:
            coefficients, rounding = np.tensordot(frame, coefficients, 1), abs(frame) @ rounding
            errors = (abs(frame) if factors is None else self.sizes_in(frame)) @ errors
        errors[:, TRUNCATION] += rounding
        errors[:, 0] += size_of(coefficients)
        of_inputs = by_inputs @ self.inputs
        if frame is not None and self.unkicked is not None:
            of_inputs += size_of(np.tensordot(frame, self.unkicked, 1))
        return np.column_stack([ROOM * errors, of_inputs * (1 + 1e-6), np.zeros(len(errors))])


@dataclass(frozen=True)
class Carried:
    """What becomes of the error in a step, while it stays within the enclosure for which the slopes were made."""

    error: Array  # bounds it throughout
    drift: Array  # the part of that which the gradient does not carry
    added: Array  # [state, case]: what each case leaves at the end
    loss: float  # the part by which the ball grows for no better reason than the step's length
    ball: Ellipsoid
    stretch: float
    framing: Framing | None = None
    lines: Array | None = None  # [state, line]: they span all that the gradient does not carry to the end
    passing: Array | float = 0.0  # the part of what is `added` that will decay in the next step


class Carrier(ABC):
    def __init__(self, rounding_margin: float) -> None:
        self.rounding_margin = rounding_margin

    @abstractmethod
    def carry(self, trial: Trial, slopes: Expansion) -> Carried | None:
        """`slopes` are the entries of h·[∂f/∂x, ∂f/∂u] around the path. None if there is no finite bound."""

    def negligible(self, allowed: Array) -> Array:
        """Errors of the states that are still within what is allowed once they have been carried."""
        return allowed

    def accept(self, trial: Trial, slopes: Expansion) -> None:  # noqa: B027 - most keep nothing
        """That step has been taken."""


def doubt_of(frame: Array, back: Array) -> Array:
    """For each row of the inverse, the radius that the checker will give its entries."""
    return 4 * (len(frame) + 2) * UNIT * (abs(frame) @ abs(back)).sum(1).max() * abs(back).sum(1)


def in_frame(frame: Array, back: Array, sizes: Array, errors: Array, rounding_margin: float) -> Array:
    """The radius of frame·J·back, for a J of those sizes. `errors` is the radius of frame·J."""
    sizes = abs(frame) @ sizes
    blurred = errors + rounding_margin * (PAD + 8 * len(frame) * UNIT) * sizes
    return (blurred @ abs(back) + ((sizes + errors) @ doubt_of(frame, back))[:, None]) * (1 + 1e-6)
