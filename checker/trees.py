"""Replay of subdivision witnesses over the cube [−1, 1]ᵈ.

A tree is a list of codes in preorder: 0 is a leaf, 3a + 1 halves axis a (lower half first), and
3a + 2 and 3a + 3 pass to the lower and the upper face of axis a. A cell is an Interval whose numbers
are exact: multiples of 2⁻⁴¹ in [−1, 1].
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .errors import require
from .interval import Array, Interval, total
from .polynomial import Monomials

MOVES = (((0.5, 0.5), (-0.5, 0.5)), ((-1.0, 0.0),), ((1.0, 0.0),))  # (offset, scale) of each child, last first
MAX_DEPTH, MAX_SIZE, MAX_WORK = 100, 200_000, 100_000_000
Cut = Callable[[Any, int, float, float], Any]


def part(cell: Interval, axis: int, offset: float, scale: float) -> Interval:
    require(axis < len(cell.rad) and cell.rad[axis] >= 2.0**-40, "format", f"axis {axis} cannot be divided")
    mid, rad = cell.mid.copy(), cell.rad.copy()
    mid[axis], rad[axis] = mid[axis] + offset * rad[axis], scale * rad[axis]
    return Interval(mid, rad)


def misses(cell: Interval, ball: Sequence[int]) -> bool:
    """Whether the cell lies wholly outside the unit ball of those axes. The sum is in integers."""
    return sum(int(gap) ** 2 for gap in ((abs(cell.mid) - cell.rad) * 2**41)[list(ball)].tolist() if gap > 0) > 2**82


def leaves(
    tree: list[int], axes: int, ball: Sequence[int], faceless: Sequence[int], load: Any = None, cut: Cut | None = None
) -> Iterator[tuple[Interval, Any]]:
    """Each leaf of a complete tree that meets the ball, with what `cut` has made of `load` on the way down."""
    stack = [(Interval(np.zeros(axes), np.ones(axes)), load)]
    for code in tree:
        (cell, load), (axis, move) = stack.pop(), divmod(code - 1, 3)
        if code > 0:
            require(move == 0 or axis not in faceless, "format", f"a tree may only halve axis {axis}")
            require(len(stack) < MAX_DEPTH, "format", "a tree is too deep")
            stack += [(part(cell, axis, *child), cut and cut(load, axis, *child)) for child in MOVES[move]]
        elif not misses(cell, ball):
            yield cell, load
    require(not stack, "format", "a tree ends before its last leaf")


def lower_bounds(p: Interval, monomials: Monomials, tree: list[int]) -> Array:
    """Bounds [leaf, row]: at each point of the domain, some one leaf bounds all rows of p from below."""

    def cut(q: Interval, axis: int, offset: float, scale: float) -> Interval:
        result = monomials.substitute(q, axis, offset, scale)
        if scale == 0:  # away from a face, q falls by at most its slope towards the face times the width, 2
            slope = monomials.range(monomials.derivative(q, axis), in_ball=False)
            result[:, 0] = result[:, 0] - Interval(2 * np.maximum(0, (slope if offset > 0 else -slope).high))
        return result

    require(p.mid.size <= MAX_SIZE and p.mid.size * len(tree) <= MAX_WORK, "format", "a tree is too much work")
    below = Interval(p.mid.copy())  # one fixed polynomial below p, so that it can be differentiated
    below[:, 0] = below[:, 0] - Interval(total(p.rad))
    found = leaves(tree, len(monomials.times), monomials.ball, monomials.ball, below, cut)
    return np.array([leaf_bound(q, monomials, cell) for cell, q in found])


def leaf_bound(q: Interval, monomials: Monomials, cell: Interval) -> Array:
    """q's least value in the cell. Its linear part on the ball's axes may be bounded over the ball instead."""
    plain = monomials.range(q, in_ball=False).low
    if not (axes := [a for a in monomials.ball if monomials.times[a, 0] < monomials.size]):
        return plain
    slope, rest = q[:, monomials.ball_terms] * Interval(1 / cell.rad[axes]), Interval(q.mid.copy(), q.rad)
    rest.mid[:, monomials.ball_terms] = 0
    linear = (slope * Interval(-cell.mid[axes])).sum().widen(slope.length())
    return np.maximum(plain, (monomials.range(rest, in_ball=False) + linear).low)
