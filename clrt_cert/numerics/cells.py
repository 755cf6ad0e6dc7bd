"""Cells: the parts of the initial set that repeated halving makes.

The initial set is the image of the cube [−1, 1]ᵈ of ξ. A cell is given by the halvings that cut it out of that cube,
in order. So one cell holds another exactly if its halvings begin those of the other.
"""

from typing import NamedTuple

import numpy as np

from .balls import Array


class Halving(NamedTuple):
    """A halving keeps one half of a cell along one axis."""

    axis: int
    side: int  # 0 keeps the lower half, and 1 the upper


Cell = tuple[Halving, ...]


def cell_box(cell: Cell, axes: int) -> tuple[Array, Array]:
    """Return the midpoint and the half-widths of a cell, within a cube that has so many axes."""
    centre = np.zeros(axes)
    half_widths = np.ones(axes)
    for axis, side in cell:
        half_widths[axis] /= 2
        centre[axis] += half_widths[axis] if side else -half_widths[axis]
    return centre, half_widths


def halves(cell: Cell, axis: int) -> tuple[Cell, Cell]:
    """Return the lower and the upper half of a cell along that axis."""
    return (*cell, Halving(axis, 0)), (*cell, Halving(axis, 1))
