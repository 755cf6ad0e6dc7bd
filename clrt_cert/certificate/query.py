"""The bloating query of Theorem 3, and its refutation by branch and prune in arb."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from flint import arb_mat

from clrt_cert.numerics import program
from clrt_cert.numerics.balls import PAD, Array, magnitudes, to_balls, to_matrix
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.norms import inverses_of, pair_norms, split
from clrt_cert.numerics.ranges import preorder

Box = tuple[Array, Array]  # the centre and half-widths of a box of (u, σ), where x = centre + radius·A⁻¹u


@dataclass(frozen=True)
class Query:
    """Is there an x with ‖A(x − centre)‖ ≤ radius and a t in [t0, t1] with (t1 − t0)·‖A f(t, x)‖ > radius − inner?"""

    t0: Fraction
    t1: Fraction
    centre: Array
    metric: Array
    radius: float
    inner: float


class Refuter:
    def __init__(self, field: Field, rounding_margin: float) -> None:
        self.n, self.rounding_margin = len(field.outputs), rounding_margin
        self.field = program.values(field.tape, field.outputs)
        self.jacobian = program.values(field.tape, field.jacobian + field.outputs)
        self.root: Box = (np.zeros(self.n + 1), np.ones(self.n + 1))

    def needed(self, queries: Sequence[Query], boxes: Sequence[Box]) -> Array:
        """For each box of each query, a bound of inner + h·‖A f‖ on it: ‖A f‖ ≤ ‖A f(m)‖ + ‖A J A⁻¹‖·distance."""
        n, metrics = self.n, np.array([query.metric for query in queries])
        radius, inverses = np.array([query.radius for query in queries]), np.linalg.inv(metrics)
        shapes, (mid, half) = inverses * radius[:, None, None], np.array(boxes).swapaxes(0, 1)
        doubt = self.rounding_margin * PAD * n * (abs(metrics) @ abs(inverses)).sum(2).max(1)[:, None]
        hull = np.linalg.norm(shapes, axis=2)
        reach = np.minimum(np.linalg.norm(half[:, :n], axis=1), 1 + np.linalg.norm(mid[:, :n], axis=1))
        spread = np.minimum((abs(shapes) @ half[:, :n, None])[..., 0], hull * reach[:, None]) + doubt * hull
        times = np.array([(float(query.t0), float(query.t1 - query.t0)) for query in queries])
        points = np.array([query.centre for query in queries]) + (shapes @ mid[:, :n, None])[..., 0]
        points = np.column_stack([points, times[:, 0] + times[:, 1] * (1 + mid[:, n]) / 2])
        narrow = np.column_stack([doubt * hull, times[:, 1] * half[:, n] / 2]) * (1 + PAD) + PAD * abs(points)
        wide = narrow + np.pad(spread, ((0, 0), (0, 1)))
        speeds, products, smooth = [], [], []
        for i, (query, inverse) in enumerate(zip(queries, inverses_of(metrics, hull), strict=True)):
            metric, found = to_matrix(query.metric), self.jacobian(to_balls(points[i], wide[i]))
            speeds += (metric * arb_mat(n, 1, self.field(to_balls(points[i], narrow[i])))).entries()
            products.append(metric * arb_mat(n, n, found[: n * n]) * inverse)
            smooth.append(all(x.is_finite() for x in found[n * n :]))
        pairs = np.stack(split(products), 1)
        usable = np.array(smooth) & (abs(pairs).max((1, 2, 3)) < 1e100)
        rates = np.array(magnitudes(pair_norms(np.where(usable[:, None, None, None], pairs, 0))))
        rates += (
            2 * doubt[:, 0] * np.linalg.norm(abs(pairs).sum(1) @ abs(metrics) @ hull[..., None], axis=(1, 2)) / radius
        )
        fastest = np.linalg.norm(np.reshape(magnitudes(speeds), (-1, n)), axis=1) + rates * radius * reach
        inner = np.array([query.inner for query in queries])
        return np.where(usable, (inner + times[:, 1] * fastest) * (1 + 1e-9 * self.rounding_margin), np.inf)

    def refute(self, query: Query, leaves: int) -> list[int] | None:
        """A tree of at most that many leaves, each outside the ball or within the bound; else None."""
        splits: dict[tuple[int, ...], int] = {}
        level: dict[tuple[int, ...], Box] = {(): self.root}
        while level:
            failing = ~(self.needed([query] * len(level), list(level.values())) <= query.radius)
            if len(splits) + failing.sum() >= leaves:
                return None
            parents, level = [entry for entry, fails in zip(level.items(), failing, strict=True) if fails], {}
            for path, (mid, half) in parents:
                axis = int(half.argmax())
                splits[path] = 3 * axis + 1
                step = np.eye(self.n + 1)[axis] * half / 2
                for side, child in enumerate((mid - step, mid + step)):
                    if np.square(np.maximum(0, abs(child) - half + step)[:-1]).sum() <= 1 + 1e-9:
                        level[(*path, side)] = (child, half - step)
        return preorder(splits)
