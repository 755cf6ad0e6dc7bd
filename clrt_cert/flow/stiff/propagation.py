"""The interface of the methods that bound the error of a stiff step.

The error e = x − P of a solution obeys e' = J·e + d + B·v, where d is the path's defect, J and B are h·∂f/∂x and
h·∂f/∂u near the path, and v is the distance of the inputs from their midpoints. An `ErrorPropagator` picks coordinates
in which it can bound that linear equation by the comparison lemma (`comparison.py`).

The lemma is linear too. So it is applied to each *source* of error on its own, which tells the step control what a
shorter step would gain. An axis of an array that is called "source" has the four indices below.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from clrt_cert.flow.step import Framing
from clrt_cert.numerics.balls import PAD, SUMMANDS_PER_PAD, UNIT, Array
from clrt_cert.numerics.centred_time import chebyshev_magnitude
from clrt_cert.numerics.ellipsoids import Ellipsoid
from clrt_cert.numerics.margins import ROUND_UP_LOOSE
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.values import SparseJacobian

from .decomposition import Decomposition

SOURCES = 4
TIME = 0  # the path's finite degree in time
TRUNCATION = 1  # its finite degree in ξ, rounding, and the offsets of relaxations
INPUTS = 2
BALL = 3  # the error at the start of the step

BOUND_ROUND_UP = 1.01  # on each bound of a defect. It is a difference of large numbers, so the checker's differs more


class TrialPath(NamedTuple):
    """This is what a propagator needs to know of the path of one try."""

    length: float  # h
    ball: Ellipsoid  # the error at the start
    start_gap: Array  # [state]: bounds the distance from the path to the set's centre at the start
    end_gap: Array  # and to the next centre at the end
    defect: Array  # [state, power of σ, term]
    rounding: Array  # [state]: the rounding error of the defect
    errors: Array  # [part of the field, TIME or TRUNCATION]: the error of each part's expansion
    decomposition: Decomposition
    input_radii: Array
    allowed: Array  # [state]: the error that this step may add
    noticeable: Array  # [state]: an error that visibly widens the set
    is_disturbed: bool = False  # whether there are inputs or offsets, whose error no short step avoids
    # These two are only for a set with generators (`generators.py`).
    missed_signals: Array | None = None  # [state, power of σ, term]: the defect's terms with a signal, not in `defect`
    skipped: Array | None = None  # [state, term]: what the path's start lacks of the centre, besides `start_gap`

    @property
    def pattern(self) -> SparseJacobian:
        """The pattern says where the entries of the Jacobian belong."""
        return self.decomposition.jacobian

    @property
    def has_generators(self) -> bool:
        """This tells whether generators will take up the error, and not a ball."""
        return self.missed_signals is not None

    def factor_bounds(self, frame: Array) -> Array:
        """Bound |W·S|, the factors [coordinate, part] of the field's parts in the frame W."""
        assert self.decomposition.factors is not None
        return abs(frame @ self.decomposition.factors) + 4 * PAD * abs(frame) @ self.decomposition.factor_sizes

    def forcings(self, frame: Array | None, input_factors: Array) -> Array:
        """Bound d + B·v as [coordinate, source], in that frame or else in the states. The source BALL is left at 0.

        `input_factors` [coordinate, input] bound |B| in the same coordinates.
        """
        defect = self.defect
        errors = self.errors.copy()
        rounding = self.rounding + 2 * PAD * (1 + len(errors) / SUMMANDS_PER_PAD) * abs(defect).sum((1, 2))
        by_inputs = input_factors @ self.input_radii
        if frame is not None:
            defect = np.tensordot(frame, defect, 1)
            rounding = abs(frame) @ rounding
            errors = (abs(frame) if self.decomposition.factors is None else self.factor_bounds(frame)) @ errors
            if self.missed_signals is not None:
                by_inputs += chebyshev_magnitude(np.tensordot(frame, self.missed_signals, 1))
        errors[:, TRUNCATION] += rounding
        errors[:, TIME] += chebyshev_magnitude(defect)
        return np.column_stack([BOUND_ROUND_UP * errors, by_inputs * ROUND_UP_LOOSE, np.zeros(len(errors))])


@dataclass(frozen=True)
class PropagatedError:
    """This is what becomes of the error in a step, provided that it stays where the Jacobian was enclosed."""

    error: Array  # [state]: bounds it throughout the step
    drift: Array  # [state]: the part of that which no gradient carries
    added: Array  # [state, source]: what each source leaves at the end
    loss: float  # the part by which the ball grows for no better reason than the step's length
    ball: Ellipsoid  # the error at the end
    stretch: float  # the stretching factor Λ
    framing: Framing | None = None
    lines: Array | None = None  # [state, line]: generators for all that the gradient does not carry to the end
    transient: Array | float = 0.0  # the part of what is `added` that will decay in the next step


class ErrorPropagator(ABC):
    """A propagator bounds the error of a stiff step from the defect of its path and the Jacobian around that."""

    def __init__(self, rounding_margin: float) -> None:
        self.rounding_margin = rounding_margin

    @abstractmethod
    def propagate(self, trial: TrialPath, jacobian: Expansion) -> PropagatedError | None:
        """Bound the error, given the entries of h·[∂f/∂x, ∂f/∂u] around the path. None means that no bound is found."""

    def negligible(self, allowed: Array) -> Array:
        """Return errors of the states that stay within what is allowed when this method bounds them."""
        return allowed

    def accept(self, trial: TrialPath, jacobian: Expansion) -> None:  # noqa: B027 - most propagators keep no state
        """Take note that this step has been accepted."""


def inverse_radii(matrix: Array, inverse: Array) -> Array:
    """Bound, for each row of the inverse, the radius that the checker's enclosure will give its entries."""
    return 4 * (len(matrix) + 2) * UNIT * (abs(matrix) @ abs(inverse)).sum(1).max() * abs(inverse).sum(1)


def similarity_radii(matrix: Array, inverse: Array, sizes: Array, radii: Array, rounding_margin: float) -> Array:
    """Bound the radius of the checker's W·J·W⁻¹ for W = matrix, where |J| ≤ sizes and W·J has those `radii`."""
    product_sizes = abs(matrix) @ sizes
    with_rounding = radii + rounding_margin * (PAD + 8 * len(matrix) * UNIT) * product_sizes
    by_inverse = (product_sizes + radii) @ inverse_radii(matrix, inverse)
    return (with_rounding @ abs(inverse) + by_inverse[:, None]) * ROUND_UP_LOOSE
