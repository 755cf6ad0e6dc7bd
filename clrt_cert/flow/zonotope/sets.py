"""Zonotopes, one at a time and in batches."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from clrt_cert.numerics.balls import Array

from .heuristics import ZONOTOPES

TINY = 1e-100  # keeps a divisor from being 0


class Zonotope(NamedTuple):
    """This is the set matrix·(1, w) ± box, for all w in the unit cube. Its rows are the states and then the time.

    The first generators are the *leading* ones. They come from the axes ξ of the initial set, and are never reduced.
    """

    matrix: Array
    box: Array

    @property
    def width(self) -> int:
        """This is the number of columns, with the centre."""
        return int(self.matrix.shape[1])

    @property
    def radius(self) -> Array:
        """This is the half-width of each row."""
        return size(self.matrix[:, 1:]) + self.box


class Zonotopes(NamedTuple):
    """A batch has the same arrays with an axis for its sets first. Zeros pad a matrix beyond its own width."""

    matrix: Array
    box: Array
    widths: Array

    @staticmethod
    def of(sets: Sequence[Zonotope]) -> Zonotopes:
        """Return the batch of those sets."""
        widths = np.array([one.width for one in sets])
        matrix = np.zeros((len(sets), len(sets[0].box), widths.max()))
        for padded, one in zip(matrix, sets, strict=True):
            padded[:, : one.width] = one.matrix
        return Zonotopes(matrix, np.array([one.box for one in sets]), widths)

    def each(self) -> list[Zonotope]:
        """Return the sets of the batch."""
        rows = zip(self.matrix, self.box, self.widths.tolist(), strict=True)
        return [Zonotope(matrix[:, :width], box) for matrix, box, width in rows]

    def mapped(self, linear: Array) -> Zonotopes:
        """Return the images under those matrices."""
        slack = ZONOTOPES.slack * size(self.matrix)
        return Zonotopes(linear @ self.matrix, times(abs(linear), self.box + slack), self.widths)

    def with_generators(self, columns: Array) -> Zonotopes:
        """Return the sets with those further generators, each after its own last one."""
        count = columns.shape[2]
        matrix = np.concatenate([self.matrix, np.zeros(columns.shape)], 2)
        places = self.widths[:, None] + np.arange(count)
        matrix[np.arange(len(matrix))[:, None], :, places] = columns.swapaxes(1, 2)
        return Zonotopes(matrix, self.box, self.widths + count)

    def unboxed(self, rows: Array) -> Zonotopes:
        """Return the same sets, with the box of each of those rows as a generator."""
        box = self.box.copy()
        box[:, rows] = 0
        return self._replace(box=box).with_generators(diagonal(self.box)[:, :, rows])


def size(array: Array) -> Array:
    """Return the sum of the magnitudes along the last axis."""
    return np.asarray(abs(array) @ np.ones(array.shape[-1]))


def length(array: Array) -> Array:
    """Return the Euclidean norm along the last axis."""
    return np.sqrt(np.einsum("...i,...i->...", array, array))


def times(matrices: Array, vectors: Array) -> Array:
    """Return each matrix times its vector."""
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def diagonal(vectors: Array) -> Array:
    """Return a diagonal matrix for each vector."""
    return np.asarray(vectors[..., None] * np.eye(vectors.shape[-1]))


def as_stored(values: Array) -> Array:
    """Return the nearest numbers that a certificate can hold, which have single precision."""
    return values.astype(np.float32).astype(float)
