"""The *image* of an arrival: the states and times of its runs just after their event, as one Taylor model.

It becomes the first set of the next stage (`landing.py`). `fitting.py` makes one that keeps the runs' old axes, and
`boxes.py` one that is a parallelotope.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.monomials import Basis, Shape, basis_of
from clrt_cert.reach.control.local import narrowest

from .arrivals import Arrival
from .heuristics import IMAGES
from .proofs import sample_points
from .records import Exit, Link


@dataclass(frozen=True)
class Gap:
    """A gap leads from an image's centre to the runs of one exit: ball·u with ‖u‖ ≤ 1, plus a vector within ±box."""

    exit: Exit
    link: Link
    ball: Array
    box: Array


@dataclass(frozen=True)
class Generators:
    """A stage has `count` generators, of which the first `reserved` must begin empty. `depth` is their degree in ξ."""

    count: int = 0
    reserved: int = 0
    depth: float = 0.0

    def added_to(self, shape: Shape) -> Shape:
        """Return the shape with them."""
        return shape.with_generators(self.count, self.depth if shape.grades else 0) if self.count else shape


@dataclass(frozen=True)
class JumpImage:
    """Each run of an arrival is within its exit's gap of the centre, at some ξ that meets the conditions."""

    basis: Basis
    centre: Array  # [state or, last, time; term]
    conditions: Array  # [condition, term in ξ alone]: polynomials that are at least 0 for every run
    gaps: list[Gap]
    scale: Array  # for each state and for time, the width beside which an error is judged
    origins: tuple[int | None, ...]  # for each axis of ξ, the old one to halve; None to divide the exits instead
    loss: float = 0.0  # what the fit has added to the error, relative to the scale

    @property
    def axes(self) -> int:
        """This is the number of axes of ξ."""
        return len(self.basis.shape.grades) - self.basis.shape.generators

    @property
    def plain(self) -> Basis:
        """These are the monomials in ξ alone."""
        return basis_of(self.basis.shape.first(self.axes), ())

    @cached_property
    def plain_terms(self) -> Array:
        """These are their places among all the terms."""
        return np.flatnonzero(~self.basis.exponents[:, self.axes :].any(1))

    @cached_property
    def error(self) -> Array:
        """This bounds the gaps, for each state and for time."""
        return np.max([np.linalg.norm(gap.ball, axis=1) + gap.box for gap in self.gaps], 0)

    def samples(self, count: int) -> tuple[Array, Array]:
        """Return points ξ, and whether each meets the conditions. Most of them do, or come nearest to it."""
        terms = basis_of(self.plain.shape, self.basis.ball)
        if not len(self.conditions):
            count = count if self.axes else 1
            return sample_points(terms, count), np.ones(count, bool)
        points = sample_points(terms, max(IMAGES.samples, 4 * count))
        least = (terms.at(points) @ self.conditions.T).min(1)
        is_run = least >= min(0, np.sort(least)[-IMAGES.least_runs])
        chosen = np.append(np.flatnonzero(is_run)[:count], np.flatnonzero(~is_run)[: count // 2])
        return points[chosen], is_run[chosen]


def scale_of(centre: Array, reach: Array, arrival: Arrival) -> Array:
    """Return the scale of runs within `reach` of that centre: the widths of the whole set, of which they are a part."""
    lineage = arrival.lineage
    widths = np.maximum(reach[:-1] * lineage.whole_width, narrowest(abs(centre[:-1])))
    return np.append(np.maximum(widths, IMAGES.remembered_scale * lineage.scale[:-1]), lineage.scale[-1])
