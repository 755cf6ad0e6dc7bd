"""Cells: the parts of the cube of ξ that halving makes."""

from typing import NamedTuple

import numpy as np

from .balls import Array


class Halving(NamedTuple):
    axis: int
    side: int  # 0 keeps the lower half, 1 the upper


Cell = tuple[Halving, ...]


def cell_box(cell: Cell, axes: int) -> tuple[Array, Array]:
    """Its middle and its half-widths."""
    centre, half = np.zeros(axes), np.ones(axes)
    for axis, side in cell:
        half[axis] /= 2
        centre[axis] += half[axis] if side else -half[axis]
    return centre, half


def halves(cell: Cell, axis: int) -> tuple[Cell, Cell]:
    return (*cell, Halving(axis, 0)), (*cell, Halving(axis, 1))
