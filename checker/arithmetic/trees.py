"""This replays subdivision witnesses over the cube [−1, 1]ᵈ.

A tree is a list of codes in preorder: 0 is a leaf, 3a + 1 halves axis a (lower half first), and
3a + 2 and 3a + 3 pass to the lower and the upper face of axis a. A cell is an Interval whose numbers
are exact: multiples of 2⁻⁴¹ in [−1, 1].
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ..errors import require
from .interval import Array, Interval, total
from .monomials import Monomials

GRID = 2**41
MAX_OPEN_BRANCHES = 100
MAX_COEFFICIENTS = 200_000
MAX_CODES_TIMES_COEFFICIENTS = 100_000_000
LEAF = 0

Tree = list[int]
Load = TypeVar("Load")


class Move(NamedTuple):
    """A move picks a part of an axis: its coordinate is offset + scale·ξ, for a new ξ in [−1, 1]."""

    offset: float
    scale: float


Cut = Callable[[Load, int, Move], Load]  # restricts what a cell carries to a part of one axis
HALVES = (Move(-0.5, 0.5), Move(0.5, 0.5))
LOWER_FACE = Move(-1.0, 0.0)
UPPER_FACE = Move(1.0, 0.0)
CHILDREN = (HALVES, (LOWER_FACE,), (UPPER_FACE,))  # of the codes 3a + 1, 3a + 2 and 3a + 3


def cube(axes: int) -> Interval:
    """The result is the cell [−1, 1]ᵈ, with that many axes."""
    return Interval.within(np.ones(axes))


def part(cell: Interval, axis: int, move: Move) -> Interval:
    """The result is what the move leaves of a cell along one axis."""
    require(axis < len(cell.rad) and cell.rad[axis] >= 2 / GRID, "format", f"axis {axis} cannot be divided")
    result = cell.copy()
    result.mid[axis] += move.offset * cell.rad[axis]
    result.rad[axis] *= move.scale
    return result


def misses(cell: Interval, ball: Sequence[int]) -> bool:
    """This tells whether the cell lies wholly outside the unit ball of those axes. The sum is in integers."""
    gaps = np.maximum(0, abs(cell.mid) - cell.rad) * GRID
    return sum(int(gaps[axis]) ** 2 for axis in ball) > GRID**2


def leaves(
    tree: Tree, axes: int, ball: Sequence[int], faceless: Collection[int], load: Load, cut: Cut[Load]
) -> Iterator[tuple[Interval, Load]]:
    """This yields each leaf of a complete tree that meets the ball, with what `cut` has made of `load` on the way."""
    waiting = [(cube(axes), load)]
    for code in tree:
        require(waiting, "format", "a tree goes on after its last leaf")
        cell, load = waiting.pop()
        if code == LEAF:
            if not misses(cell, ball):
                yield cell, load
            continue
        axis, kind = divmod(code - 1, 3)
        require(CHILDREN[kind] == HALVES or axis not in faceless, "format", f"a tree may only halve axis {axis}")
        require(len(waiting) < MAX_OPEN_BRANCHES, "format", "a tree is too deep")
        for move in reversed(CHILDREN[kind]):
            waiting.append((part(cell, axis, move), cut(load, axis, move)))
    require(not waiting, "format", "a tree ends before its last leaf")


def lower_bounds(p: Interval, monomials: Monomials, tree: Tree) -> Array:
    """The result has bounds [leaf, row]: at each point of the domain, some one leaf bounds all rows of p from below."""
    small = p.mid.size <= MAX_COEFFICIENTS and p.mid.size * len(tree) <= MAX_CODES_TIMES_COEFFICIENTS
    require(small, "format", "a tree is too much work")

    def cut(q: Interval, axis: int, move: Move) -> Interval:
        restricted = monomials.substitute(q, axis, move.offset, move.scale)
        if move in HALVES:
            return restricted
        return lowered(restricted, fall_from_face(q, monomials, axis, move))

    beneath = lowered(Interval(p.mid), total(p.rad))  # one fixed polynomial below p, so that it has a derivative
    found = leaves(tree, monomials.axes, monomials.ball, monomials.ball, beneath, cut)
    return np.array([leaf_bound(q, monomials, cell) for cell, q in found])


def lowered(p: Interval, amount: Array) -> Interval:
    """The result is each row of p less its amount."""
    result = p.copy()
    result[:, 0] = p[:, 0] - Interval(amount)
    return result


def fall_from_face(q: Interval, monomials: Monomials, axis: int, face: Move) -> Array:
    """Away from a face, q falls by at most its slope towards the face times the width, which is 2."""
    slope = monomials.range(monomials.derivative(q, axis), in_ball=False)
    towards_face = slope if face == UPPER_FACE else -slope
    return 2 * np.maximum(0, towards_face.high)


def leaf_bound(q: Interval, monomials: Monomials, cell: Interval) -> Array:
    """The result bounds each row from below in its cell. Its linear part on the ball may be bounded over the ball."""
    over_cell = monomials.range(q, in_ball=False).low
    axes = [axis for axis in monomials.ball if monomials.linear_terms[axis] < monomials.size]
    if not axes:
        return over_cell
    # The ball's own coordinate is y = mid + rad·ξ, so the linear part is slope·y − slope·mid, with ‖y‖ ≤ 1.
    slope = q[:, monomials.ball_terms] * Interval(1 / cell.rad[..., axes])
    linear_part = (slope * Interval(-cell.mid[..., axes])).sum().widen(slope.length())
    rest = q.copy()
    rest.mid[:, monomials.ball_terms] = 0
    over_ball = (monomials.range(rest, in_ball=False) + linear_part).low
    return np.maximum(over_cell, over_ball)
