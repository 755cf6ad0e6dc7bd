"""The set of states at one instant."""

from dataclasses import dataclass

from ..arithmetic.balls import Array
from ..arithmetic.ellipsoids import Ellipsoid
from ..arithmetic.monomials import Basis, Shape, basis_of


@dataclass(frozen=True)
class StateSet:
    """centre(ξ) + e, with e in `error`. ξ is in the cube, and on `ball_axes` also in the unit ball."""

    shape: Shape
    ball_axes: tuple[int, ...]
    centre: Array  # [state, term]
    error: Ellipsoid

    @property
    def basis(self) -> Basis:
        return basis_of(self.shape, self.ball_axes)
