"""The `speed` witness: bloat the ball at one end of a step until it holds the whole step (Theorem 3)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from clrt_cert.flow.step import Step
from clrt_cert.numerics import program
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.ellipsoids import factor
from clrt_cert.numerics.fields import Field

from .query import Query, Refuter

Ask = Callable[[Query], dict[str, Any]]  # puts a query to a solver; the answer has a "verdict"
WORTH_BRANCHING = 1.5  # the factor in volume that a single leaf may lose against the first guess
MAX_LEAVES, MAX_GROWTHS = 24, 30


@dataclass(frozen=True)
class Bloated:
    query: Query
    backward: bool  # Corollary 1: the ball is around the step's end, and time runs back from there
    tree: list[int]
    record: dict[str, Any] | None = None  # what an external solver said of the query


def _only_if_refuted(refuter: Refuter, ask: Ask, query: Query) -> dict[str, Any]:
    return ask(query) if refuter.refute(query, MAX_LEAVES) else {"verdict": "sat"}


def spectral(matrices: Array) -> Array:
    """‖M‖₂ of each matrix in floats; infinite where M is not finite."""
    gram = matrices @ matrices.swapaxes(-1, -2)
    finite = np.isfinite(gram).all((-1, -2))
    return np.where(finite, np.sqrt(np.linalg.eigvalsh(np.where(finite[..., None, None], gram, 0))[..., -1]), np.inf)


def times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


class Bloater:
    def __init__(self, field: Field, growth: float, rounding_margin: float, ask: Ask | None) -> None:
        self.n, self.growth, self.rounding_margin, self.ask = len(field.outputs), growth, rounding_margin, ask
        self.program = program.values(field.tape, field.outputs + field.jacobian, floats=True)
        self.refuter = Refuter(field, rounding_margin)
        self.patience = 6  # for branching that comes to nothing

    def _field(self, states: Array, time: Array) -> tuple[Array, Array]:
        found = np.array(np.broadcast_arrays(time, *self.program([*states.T, time]))[1:]).T
        return found[:, : self.n], found[:, self.n :].reshape(-1, self.n, self.n)

    def bloat(self, steps: Sequence[Step]) -> list[Bloated | None]:
        """A refuted query for each step, or None where the step is too long for the theorem."""
        backward = [step.weights is not None and step.end.error.radius < step.start.error.radius for step in steps]
        ends = [s.end if b else s.start for s, b in zip(steps, backward, strict=True)]
        centre, shape = np.array([end.centre[:, 0] for end in ends]), np.array([end.error.shape for end in ends])
        t0, h = np.array([(float(step.t0), float(step.t1 - step.t0)) for step in steps]).T
        metric, inverse, one_leaf = self._metric(centre, shape, t0, h)
        margins = [end.error.margin(abs(a)) for end, a in zip(ends, metric, strict=True)]
        inner = spectral(metric @ shape) * (1 + 1e-9) + self.rounding_margin * np.array(margins)
        guess = self._first_guess(centre, metric, inverse, inner, t0, h)
        # Skip the growths that an estimate in floats shows a single leaf to need.
        skipped = np.ceil(np.log(np.maximum(1, (one_leaf - inner) / guess)) / np.log(self.growth)).clip(1, 1000)
        hopeful = inner + guess * self.growth**skipped
        queries = [
            Query(step.t0, step.t1, centre[i], metric[i], float(hopeful[i]), float(inner[i]))
            for i, step in enumerate(steps)
        ]
        results: list[Bloated | None] = [None] * len(steps)
        waiting = [] if self.ask else np.flatnonzero(np.isfinite(hopeful)).tolist()
        for _ in range(8):
            if not waiting:
                break
            needed = self.refuter.needed([queries[i] for i in waiting], [self.refuter.root] * len(waiting))
            tried, waiting = waiting, []
            for i, radius in zip(tried, needed.tolist(), strict=True):
                query = queries[i]
                if radius <= query.radius:
                    results[i] = Bloated(query, backward[i], [0])
                elif radius < 4 * query.radius:
                    more = 1 + np.ceil(
                        np.log((radius - query.inner) / (query.radius - query.inner)) / np.log(self.growth)
                    )
                    queries[i] = self._grown(query, self.growth ** float(more))
                    waiting.append(i)
        for i in np.flatnonzero(np.isfinite(guess)).tolist():
            first, found = replace(queries[i], radius=float(inner[i] + guess[i])), results[i]
            if self.ask:
                results[i] = self._with_solver(self.ask, first, backward[i])
            elif self.patience and (not found or found.query.radius > first.radius * WORTH_BRANCHING ** (1 / self.n)):
                # One leaf loses much here, so branch on a query about halfway from the first guess.
                ratio = ((found.query.radius - first.inner) / guess[i]) ** 0.5 if found else 1.5
                query = self._grown(first, self.growth ** float(np.ceil(np.log(ratio) / np.log(self.growth))))
                if tree := self.refuter.refute(query, MAX_LEAVES):
                    results[i] = Bloated(query, backward[i], tree)
                self.patience -= not tree
        return results

    @staticmethod
    def _grown(query: Query, ratio: float) -> Query:
        return replace(query, radius=query.inner + (query.radius - query.inner) * ratio)

    def _with_solver(self, ask: Ask, query: Query, backward: bool) -> Bloated | None:
        """The paper's loop: grow by C_δ until the solver finds no counterexample and a tree confirms it."""
        for attempt in range(MAX_GROWTHS):
            query = self._grown(query, self.growth ** (1 + attempt // 4))  # long searches take longer strides
            record = ask(query)
            if record["verdict"] not in ("sat", "delta-sat") and (tree := self.refuter.refute(query, MAX_LEAVES)):
                return Bloated(query, backward, tree, record)
            if record["verdict"] == "unknown":  # asking again would only wait again: find the witness first
                ask = partial(_only_if_refuted, self.refuter, self.ask or ask)
        return None

    def _metric(self, centre: Array, shape: Array, t0: Array, h: Array) -> tuple[Array, ...]:
        """The Δ-ball's metric, its inverse, and an estimate of the Δ that a single leaf needs.

        The δ-ball is lengthened along h·f by the amount that minimises the volume. If it is so thin that
        h‖A J A⁻¹‖ nears 1, it is also widened along the images of its axes under h·J.
        """
        n, (velocity, jacobian) = self.n, self._field(centre, t0 + h / 2)
        wander = np.maximum(*(abs(self._field(centre, t)[0] - velocity) for t in (t0, t0 + h))) * h[:, None]
        velocity, jacobian, wander = (np.nan_to_num(x, posinf=0, neginf=0) for x in (velocity, jacobian, wander))
        velocity, jacobian = velocity * h[:, None], jacobian * h[:, None, None]
        base = shape @ shape.swapaxes(1, 2)
        pace = np.square(times(factor(base * (1 + 1e-10 * np.eye(n)))[0], velocity)).sum(1)
        base = base + np.maximum(0, (n - 1) ** 2 - 1 / pace)[:, None, None] * velocity[:, None] * velocity[..., None]
        base = base + n * n * np.square(wander)[..., None] * np.eye(n)
        spread = self._spread(centre, 1.5 * np.sqrt(base.diagonal(0, 1, 2)) + abs(velocity), t0, h)
        forms = [base]
        for weight in (n * n / 2, 2 * n * n, 8 * n * n):
            form = base
            for _ in range(3):
                blur = np.square(times(spread, np.sqrt(form.diagonal(0, 1, 2))))[..., None] * np.eye(n)
                form = base + weight * (jacobian @ form @ jacobian.swapaxes(1, 2) + blur)
            forms.append(np.where(form.max((1, 2), keepdims=True) < 1e200, form, base))
        metric, inverse = factor(np.array(forms) * (1 + 1e-10 * np.eye(n)))
        rate = spectral(metric @ jacobian @ inverse) + np.linalg.norm(abs(metric) @ spread @ abs(inverse), axis=(2, 3))
        moved = np.linalg.norm(abs(times(metric, velocity)) + times(abs(metric), wander), axis=2)
        radius = np.where(rate < 0.95, (spectral(metric @ shape) + moved) / (1 - rate), np.inf)
        size = np.exp(np.log(inverse.diagonal(0, 2, 3)).mean(2))
        best = (radius * size).argmin(0), np.arange(len(centre))
        scale = size[best][:, None, None]
        return metric[best] * scale, inverse[best] / scale, radius[best] * size[best]

    def _spread(self, centre: Array, reach: Array, t0: Array, h: Array) -> Array:
        """About how much h·J varies over the step and within `reach` of the centre."""
        middle, units = self._field(centre, t0 + h / 2)[1], np.eye(self.n)
        moved = [(centre + reach * unit, t0 + h / 2) for unit in units] + [(centre, t0)]
        spread = sum(abs(self._field(*point)[1] - middle) for point in moved) * h[:, None, None]
        return np.nan_to_num(spread, nan=0, posinf=0)

    def _first_guess(self, centre: Array, metric: Array, inverse: Array, inner: Array, t0: Array, h: Array) -> Array:
        """A local maximum of h‖A f‖ on the ball of that much more than `inner`, by projected gradient ascent."""
        best = 1e-9 * inner
        for time in (t0, t0 + h):
            point = centre
            for _ in range(4):
                velocity, jacobian = self._field(point, time)
                image = times(metric, velocity)
                best = np.fmax(best, h * np.linalg.norm(image, axis=1))
                ascent = times((metric @ jacobian @ inverse).swapaxes(1, 2), image + 1e-9 * inner[:, None])
                ascent = np.nan_to_num(ascent / np.linalg.norm(ascent, axis=1, keepdims=True))
                point = centre + times(inverse, ascent) * (inner + best)[:, None]
        return best
