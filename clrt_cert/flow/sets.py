"""The set of states at one instant: a Taylor model with an ellipsoid as its remainder.

The vector ξ, in the cube [−1, 1]ᵈ, says where in the initial set a solution has started. A set claims that the solution
from ξ is now within an ellipsoid around the point p(ξ). The polynomial p is called the *centre*, and the ellipsoid the
*ball* or the *error*. The centre follows the set as it bends, so the ball need hold only what was truncated or rounded.

The centre may have further variables after ξ, which are all called *axes* and which it has only to the first power:

- *Generators* make the set a zonotope. They carry the effect of time-varying inputs (`taylor/generators.py`).
- *Absorbed* axes u stand for an earlier error, so that it is carried as sharply as the set itself (`recast.py`).
"""

from __future__ import annotations

from dataclasses import dataclass

from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import Cell
from clrt_cert.numerics.ellipsoids import Ellipsoid
from clrt_cert.numerics.monomials import Basis, Shape, basis_of

WORST_INVERSE_ERROR = 1e-3  # a ball whose metric is worse conditioned than this would not pass the checker


@dataclass(frozen=True)
class Absorbed:
    """This describes an error that has become the last axes u of the centre.

    Each solution has one fixed u, which lies in an ellipsoid that depends on its start: u·uᵀ ⪯ Q(ξ). The matrix of
    polynomials Q is called the *spread*. See "Legs and recasts" in docs/certificate.md.
    """

    shape: Shape  # the monomials of the spread, in ξ alone
    spread: Array  # [axis of u, axis of u, term]
    frame: Array  # W [axis of u, state]: u was W times the error
    weights: Array  # those of the sum lemma that gave the spread


@dataclass(frozen=True)
class ReachSet:
    """A reach set holds the states centre(ξ, w, u) + e, for generators w, absorbed axes u and e in `error`."""

    shape: Shape  # the monomials of the centre
    ball_axes: tuple[int, ...]  # on these axes ξ is also within the unit ball, because the initial set is round
    centre: Array  # [state, term]
    error: Ellipsoid
    cell: Cell = ()  # the part of the initial set that is covered. ξ is rescaled so that it fills the cube
    absorbed: Absorbed | None = None
    is_recast: bool = False  # whether a recast made this set. A new leg of the certificate then begins with it
    padding: Array | None = None  # for each generator, an estimate of the part that is only over-approximation

    @property
    def basis(self) -> Basis:
        """The basis lists the monomials to which the columns of `centre` belong."""
        return basis_of(self.shape, self.ball_axes)

    @property
    def axes(self) -> int:
        """This is the number of axes of ξ."""
        return self.kept_axes - self.shape.generators

    @property
    def kept_axes(self) -> int:
        """This is the number of axes that a recast keeps: those of ξ, and the generators."""
        absorbed_axes = len(self.absorbed.spread) if self.absorbed else 0
        return len(self.shape.grades) - absorbed_axes

    def moved(self, centre: Array, error: Ellipsoid, padding: Array | None = None) -> ReachSet:
        """Return the set of the same solutions at a later time, in the same monomials."""
        return ReachSet(self.shape, self.ball_axes, centre, error, self.cell, self.absorbed, padding=padding)
