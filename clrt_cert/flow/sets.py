"""The set of states at one instant."""

from __future__ import annotations

from dataclasses import dataclass

from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import Cell
from clrt_cert.numerics.ellipsoids import Ellipsoid
from clrt_cert.numerics.monomials import Basis, Shape, basis_of


@dataclass(frozen=True)
class Absorbed:
    """An error that has become the last axes u of the centre. Each solution has one u, with u·uᵀ ⪯ spread(ξ)."""

    shape: Shape  # of the spread, over the axes of ξ
    spread: Array  # [axis of u, axis of u, term]
    frame: Array  # W: u was W times the error
    weights: Array  # of the sum lemma that gave the spread


@dataclass(frozen=True)
class ReachSet:
    """centre(ξ, u) + e, with e in `error`. ξ runs over the cube as the start runs over `cell`.

    On `ball_axes`, ξ is also in the unit ball. There is no u unless an error has been absorbed, or the shape has
    generators. Those change their values as time goes on, but a recast keeps them as it does ξ.
    """

    shape: Shape
    ball_axes: tuple[int, ...]
    centre: Array  # [state, term]
    error: Ellipsoid
    cell: Cell = ()
    absorbed: Absorbed | None = None
    is_recast: bool = False  # whether a recast made it, so that a new leg begins with it
    padding: Array | None = None  # an estimate of the part of each generator that no solution needs

    @property
    def basis(self) -> Basis:
        return basis_of(self.shape, self.ball_axes)

    @property
    def axes(self) -> int:
        """Of ξ."""
        return self.kept_axes - self.shape.generators

    @property
    def kept_axes(self) -> int:
        """Of ξ and the generators."""
        return len(self.shape.grades) - (len(self.absorbed.spread) if self.absorbed else 0)

    def moved(self, centre: Array, error: Ellipsoid, padding: Array | None = None) -> ReachSet:
        """The same solutions at a later time."""
        return ReachSet(self.shape, self.ball_axes, centre, error, self.cell, self.absorbed, padding=padding)
