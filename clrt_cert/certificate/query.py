"""The bloating query of Theorem 3 in Cyranka et al. (CDC 2018), and its refutation by branch and prune.

The query asks for a point of an ellipsoid at which the field is fast. The ellipsoid and the step are written as the
unit ball of u and the interval [−1, 1] of σ. On a box of (u, σ) with the midpoint m, the mean value theorem gives ‖A·f‖
≤ ‖A·f(m)‖ + ‖A·J·A⁻¹‖·(the distance from m). A box on which that is too large is halved. The checker replays the
resulting tree; see "Speed" in docs/certificate.md.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import arb_mat

from clrt_cert.numerics import program
from clrt_cert.numerics.balls import PAD, Array, magnitudes, to_balls, to_matrix
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.margins import ROUND_UP
from clrt_cert.numerics.norms import inverses_of, midpoints_and_radii, pair_norms
from clrt_cert.numerics.ranges import Move, TreePath, preorder

LARGEST_JACOBIAN = 1e100  # the norm of a larger one may overflow


@dataclass(frozen=True)
class Query:
    """Is there an x with ‖A(x − centre)‖ ≤ radius and a t in [t0, t1] with (t1 − t0)·‖A f(t, x)‖ > radius − inner?"""

    t0: Fraction
    t1: Fraction
    centre: Array
    metric: Array  # A
    radius: float  # Δ
    inner: float


class QueryBox(NamedTuple):
    """This is a box of (u, σ), which stands for x = centre + radius·A⁻¹·u at the time t0 + (t1 − t0)·(1 + σ)/2."""

    mid: Array
    half_widths: Array


class Refuter:
    """A refuter shows, in ball arithmetic, that queries about one field have no solution."""

    def __init__(self, field: Field, rounding_margin: float) -> None:
        self._n = len(field.outputs)
        self._rounding_margin = rounding_margin
        self._field = program.values(field.tape, field.outputs)
        self._jacobian_and_field = program.values(field.tape, field.jacobian + field.outputs)
        self.root = QueryBox(np.zeros(self._n + 1), np.ones(self._n + 1))

    def refute(self, query: Query, leaves: int) -> list[int] | None:
        """Return a tree with at most so many leaves, each of which misses the ball or is slow enough; or else None."""
        codes: dict[TreePath, int] = {}
        level: dict[TreePath, QueryBox] = {(): self.root}
        while level:
            is_refuted = self.needed_radii([query] * len(level), list(level.values())) <= query.radius
            failed = [entry for entry, refuted in zip(level.items(), is_refuted, strict=True) if not refuted]
            if len(codes) + len(failed) >= leaves:
                return None
            level = {}
            for path, (mid, half_widths) in failed:
                axis = int(half_widths.argmax())
                codes[path] = Move(axis).code
                offset = np.eye(self._n + 1)[axis] * half_widths / 2
                for side, child_mid in enumerate((mid - offset, mid + offset)):
                    nearest_point = np.maximum(0, abs(child_mid) - half_widths + offset)[:-1]
                    if np.square(nearest_point).sum() <= ROUND_UP:
                        level[(*path, side)] = QueryBox(child_mid, half_widths - offset)
        return preorder(codes)

    def needed_radii(self, queries: Sequence[Query], boxes: Sequence[QueryBox]) -> Array:
        """Bound inner + h·‖A·f‖ for each query on its box. The query is refuted there if that is at most its radius."""
        n = self._n
        metrics = np.array([query.metric for query in queries])
        radius = np.array([query.radius for query in queries])
        t0 = np.array([float(query.t0) for query in queries])
        h = np.array([float(query.t1 - query.t0) for query in queries])
        mid, half = np.array(boxes).swapaxes(0, 1)  # [query, axis of u or σ]

        inverses = np.linalg.inv(metrics)
        inverse_error = self._rounding_margin * PAD * n * (abs(metrics) @ abs(inverses)).sum(2).max(1)
        shapes = inverses * radius[:, None, None]
        hull = np.linalg.norm(shapes, axis=2)
        position_error = inverse_error[:, None] * hull
        distance = np.minimum(np.linalg.norm(half[:, :n], axis=1), 1 + np.linalg.norm(mid[:, :n], axis=1))  # in u
        extent = np.minimum((abs(shapes) @ half[:, :n, None])[..., 0], hull * distance[:, None]) + position_error

        # The field is taken at the box's midpoint for all its times, and the Jacobian on the whole box.
        states = np.array([query.centre for query in queries]) + (shapes @ mid[:, :n, None])[..., 0]
        points = np.column_stack([states, t0 + h * (1 + mid[:, n]) / 2])
        point_radii = np.column_stack([position_error, h * half[:, n] / 2]) * (1 + PAD) + PAD * abs(points)
        box_radii = point_radii + np.pad(extent, ((0, 0), (0, 1)))
        velocities = []
        jacobians = []
        is_defined = []
        for i, inverse in enumerate(inverses_of(metrics, hull)):
            metric = to_matrix(metrics[i])
            velocities += (metric * arb_mat(n, 1, self._field(to_balls(points[i], point_radii[i])))).entries()
            on_box = self._jacobian_and_field(to_balls(points[i], box_radii[i]))
            jacobians.append(metric * arb_mat(n, n, on_box[: n * n]) * inverse)
            is_defined.append(all(value.is_finite() for value in on_box[n * n :]))

        pairs = np.stack(midpoints_and_radii(jacobians), 1)
        is_usable = np.array(is_defined) & (abs(pairs).max((1, 2, 3)) < LARGEST_JACOBIAN)
        norms = np.array(magnitudes(pair_norms(np.where(is_usable[:, None, None, None], pairs, 0))))
        sizes = np.linalg.norm(abs(pairs).sum(1) @ abs(metrics) @ hull[..., None], axis=(1, 2))
        norms += 2 * inverse_error * sizes / radius
        fastest = np.linalg.norm(np.reshape(magnitudes(velocities), (-1, n)), axis=1) + norms * radius * distance
        inner = np.array([query.inner for query in queries])
        return np.where(is_usable, (inner + h * fastest) * (1 + 1e-9 * self._rounding_margin), np.inf)
