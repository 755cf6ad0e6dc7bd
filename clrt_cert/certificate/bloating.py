"""The witness `speed`: the ball at one end of a step, bloated until it holds the whole step.

This is Theorem 3 of Cyranka et al. (CDC 2018). Let the set lie within the radius `inner` of a centre. If no point
within the larger radius Δ is fast enough to cover Δ − inner in the step's time, then no solution leaves that larger
ball. A local search guesses Δ, and the guess grows by the factor C_δ until the query for a fast point (`query.py`) is
refuted. A ball that shrinks is bloated backward in time from the step's end (Corollary 1).

Only `--method clrt` uses this. The steps come in batches, so arrays have the step as their first axis.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from clrt_cert.flow.step import Step
from clrt_cert.numerics import program
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.ellipsoids import regularised_factor
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.margins import ROUND_UP
from clrt_cert.numerics.ranges import LEAF

from .heuristics import HEURISTICS
from .query import Query, Refuter

SolverCall = Callable[[Query], dict[str, Any]]  # puts a query to an external solver. The answer has a "verdict"
LARGEST_FORM = 1e200  # a matrix with a larger entry may overflow when it is factorised


@dataclass(frozen=True)
class Bloated:
    """This is a refuted query, whose ball therefore holds a whole step."""

    query: Query
    backward: bool  # whether the ball is around the step's end, so that time runs back from there
    tree: list[int]  # the refutation
    record: dict[str, Any] | None = None  # what an external solver said of the query


class _BallBatch(NamedTuple):
    """These are the balls to be bloated, with their steps."""

    centre: Array  # [step, state]
    shape: Array  # [step, state, axis]
    t0: Array
    h: Array


class _Metrics(NamedTuple):
    """These are the metrics of the bloated balls."""

    matrix: Array
    inverse: Array
    single_leaf_radius: Array  # an estimate of the Δ that can be proved without subdivision


class Bloater:
    """A bloater finds the witnesses `speed` for one field. `growth` is C_δ."""

    def __init__(self, field: Field, growth: float, rounding_margin: float, ask: SolverCall | None) -> None:
        self._n = len(field.outputs)
        self._growth = growth
        self._rounding_margin = rounding_margin
        self._ask = ask
        self._program = program.values(field.tape, field.outputs + field.jacobian, floats=True)
        self._refuter = Refuter(field, rounding_margin)
        self._branchings_left = HEURISTICS.failed_branchings

    def bloat(self, steps: Sequence[Step]) -> list[Bloated | None]:
        """Return a refuted query for each step, or None where the step is too long for the theorem."""
        backward = [step.weights is not None and step.end.error.radius < step.start.error.radius for step in steps]
        sets = [step.end if is_backward else step.start for step, is_backward in zip(steps, backward, strict=True)]
        batch = _BallBatch(
            centre=np.array([states.centre[:, 0] for states in sets]),
            shape=np.array([states.error.shape for states in sets]),
            t0=np.array([float(step.t0) for step in steps]),
            h=np.array([float(step.t1 - step.t0) for step in steps]),
        )
        metrics = self._metrics(batch)
        margins = [states.error.margin(abs(metric)) for states, metric in zip(sets, metrics.matrix, strict=True)]
        inner = _spectral_norms(metrics.matrix @ batch.shape) * ROUND_UP + self._rounding_margin * np.array(margins)
        motion = self._greatest_motion(batch, metrics, inner)

        def queries_with(radii: Array) -> list[Query]:
            return [
                Query(step.t0, step.t1, batch.centre[i], metrics.matrix[i], float(radii[i]), float(inner[i]))
                for i, step in enumerate(steps)
            ]

        results: list[Bloated | None] = [None] * len(steps)
        if not self._ask:  # skip the growths that one leaf is estimated to need anyway
            growths = self._growths_for(np.maximum(1, (metrics.single_leaf_radius - inner) / motion))
            radii = inner + motion * self._growth ** growths.clip(1, HEURISTICS.most_skipped_growths)
            for i, query in self._with_single_leaves(queries_with(radii)).items():
                results[i] = Bloated(query, backward[i], [LEAF])

        guesses = queries_with(inner + motion)
        for i in np.flatnonzero(np.isfinite(motion)).tolist():
            if self._ask:
                results[i] = self._with_solver(self._ask, guesses[i], backward[i])
            else:
                results[i] = self._with_tree(guesses[i], motion[i], backward[i], results[i])
        return results

    def _growths_for(self, ratio: Array | float) -> Array:
        """Return how many factors C_δ it takes to reach that ratio."""
        return np.ceil(np.log(ratio) / np.log(self._growth))

    def _grown(self, query: Query, growths: float) -> Query:
        return replace(query, radius=query.inner + (query.radius - query.inner) * self._growth**growths)

    def _with_single_leaves(self, queries: list[Query]) -> dict[int, Query]:
        """Grow the queries until each is refuted without subdivision. Return those that are, by their positions."""
        refuted = {}
        waiting = {i: query for i, query in enumerate(queries) if np.isfinite(query.radius)}
        for _ in range(HEURISTICS.single_leaf_rounds):
            if not waiting:
                break
            tried = waiting
            waiting = {}
            needed = self._refuter.needed_radii(list(tried.values()), [self._refuter.root] * len(tried))
            for (i, query), radius in zip(tried.items(), needed.tolist(), strict=True):
                if radius <= query.radius:
                    refuted[i] = query
                elif radius < HEURISTICS.hopeless_growth * query.radius:
                    shortfall = (radius - query.inner) / (query.radius - query.inner)
                    waiting[i] = self._grown(query, float(1 + self._growths_for(shortfall)))
        return refuted

    def _with_tree(self, guess: Query, motion: float, backward: bool, single_leaf: Bloated | None) -> Bloated | None:
        """Where one leaf fails or loses much, try to refute a query about halfway from the guess by subdivision."""
        acceptable = guess.radius * HEURISTICS.branching_gain ** (1 / self._n)
        if not self._branchings_left or (single_leaf and single_leaf.query.radius <= acceptable):
            return single_leaf
        ratio = ((single_leaf.query.radius - guess.inner) / motion) ** 0.5 if single_leaf else HEURISTICS.blind_growth
        query = self._grown(guess, float(self._growths_for(ratio)))
        if tree := self._refuter.refute(query, HEURISTICS.most_leaves):
            return Bloated(query, backward, tree)
        self._branchings_left -= 1
        return single_leaf

    def _with_solver(self, solver: SolverCall, query: Query, backward: bool) -> Bloated | None:
        """This is the paper's loop: grow by C_δ until the solver finds no fast point, and a tree confirms that."""
        ask = solver
        for attempt in range(HEURISTICS.most_growths):
            query = self._grown(query, 1 + attempt // HEURISTICS.growths_per_stride)
            record = ask(query)
            is_satisfiable = record["verdict"] in ("sat", "delta-sat")
            if not is_satisfiable and (tree := self._refuter.refute(query, HEURISTICS.most_leaves)):
                return Bloated(query, backward, tree, record)
            if record["verdict"] == "unknown":  # asking again would only wait again, so find the tree first
                ask = partial(self._ask_if_refuted, solver)
        return None

    def _ask_if_refuted(self, solver: SolverCall, query: Query) -> dict[str, Any]:
        return solver(query) if self._refuter.refute(query, HEURISTICS.most_leaves) else {"verdict": "sat"}

    # Estimates in plain floats

    def _evaluate(self, states: Array, time: Array) -> tuple[Array, Array]:
        """Return the field [step, state] and its Jacobian [step, row, column]."""
        _, *outputs = np.broadcast_arrays(time, *self._program([*states.T, time]))  # a constant is not yet an array
        values = np.array(outputs).T
        return values[:, : self._n], values[:, self._n :].reshape(-1, self._n, self._n)

    def _metrics(self, batch: _BallBatch) -> _Metrics:
        """Choose the metric of each bloated ball, for the least volume.

        The ball is first lengthened along the motion h·f. If it is so thin that h·‖A·J·A⁻¹‖ nears 1, no radius would
        do, so candidates are also tried that are widened along the images of its axes under h·J.
        """
        n = self._n
        centre, shape, t0, h = batch
        velocity, jacobian = self._evaluate(centre, t0 + h / 2)
        at_start, _ = self._evaluate(centre, t0)
        at_end, _ = self._evaluate(centre, t0 + h)
        change_of_motion = _finite(np.maximum(abs(at_start - velocity), abs(at_end - velocity)) * h[:, None])
        motion = _finite(velocity) * h[:, None]
        jacobian = _finite(jacobian) * h[:, None, None]

        form = shape @ shape.swapaxes(1, 2)
        own_metric, _ = regularised_factor(form)
        squared_motion = np.square(_apply(own_metric, motion)).sum(1)
        lengthening = np.maximum(0, (n - 1) ** 2 - 1 / squared_motion)  # this minimises the volume
        form = form + lengthening[:, None, None] * motion[:, None] * motion[..., None]
        form = form + n * n * np.square(change_of_motion)[..., None] * np.eye(n)

        variation = self._jacobian_variation(batch, HEURISTICS.variation_reach * _half_widths(form) + abs(motion))
        widened = [_widened(form, jacobian, variation, weight * n * n) for weight in HEURISTICS.widening_weights]
        metric, inverse = regularised_factor(np.array([form, *widened]))  # [candidate, step, row, column]

        # A radius Δ suffices if Δ ≥ inner + moved + feedback·Δ.
        by_variation = np.linalg.norm(abs(metric) @ variation @ abs(inverse), axis=(2, 3))
        feedback = _spectral_norms(metric @ jacobian @ inverse) + by_variation
        moved = np.linalg.norm(abs(_apply(metric, motion)) + _apply(abs(metric), change_of_motion), axis=2)
        inner = _spectral_norms(metric @ shape)
        radius = np.where(feedback < HEURISTICS.greatest_feedback, (inner + moved) / (1 - feedback), np.inf)

        mean_axis = np.exp(np.log(inverse.diagonal(0, 2, 3)).mean(2))
        best = ((radius * mean_axis).argmin(0), np.arange(len(centre)))
        scale = mean_axis[best][:, None, None]
        return _Metrics(metric[best] * scale, inverse[best] / scale, radius[best] * mean_axis[best])

    def _jacobian_variation(self, batch: _BallBatch, distances: Array) -> Array:
        """Estimate how much each entry of h·J varies over the step, and within those distances of the centre."""
        halfway = batch.t0 + batch.h / 2
        _, central = self._evaluate(batch.centre, halfway)
        samples = [self._evaluate(batch.centre + distances * unit, halfway) for unit in np.eye(self._n)]
        samples.append(self._evaluate(batch.centre, batch.t0))
        variation = sum(abs(jacobian - central) for _, jacobian in samples) * batch.h[:, None, None]
        return _finite(variation)

    def _greatest_motion(self, batch: _BallBatch, metrics: _Metrics, inner: Array) -> Array:
        """Find a local maximum of h·‖A·f‖ on the ball that is so much wider than `inner`, by gradient ascent."""
        least = HEURISTICS.least_motion * inner
        greatest = least
        for time in (batch.t0, batch.t0 + batch.h):
            point = batch.centre
            for _ in range(HEURISTICS.ascent_steps):
                velocity, jacobian = self._evaluate(point, time)
                image = _apply(metrics.matrix, velocity)
                greatest = np.fmax(greatest, batch.h * np.linalg.norm(image, axis=1))
                gradient = _apply((metrics.matrix @ jacobian @ metrics.inverse).swapaxes(1, 2), image + least[:, None])
                direction = np.nan_to_num(gradient / np.linalg.norm(gradient, axis=1, keepdims=True))
                point = batch.centre + _apply(metrics.inverse, direction) * (inner + greatest)[:, None]
        return greatest


def _widened(form: Array, jacobian: Array, variation: Array, weight: float) -> Array:
    """Add to an ellipsoid's form that multiple of its image under the Jacobian, repeatedly."""
    widened = form
    for _ in range(HEURISTICS.widening_rounds):
        by_variation = np.square(_apply(variation, _half_widths(widened)))[..., None] * np.eye(form.shape[-1])
        widened = form + weight * (jacobian @ widened @ jacobian.swapaxes(1, 2) + by_variation)
    return np.where(widened.max((1, 2), keepdims=True) < LARGEST_FORM, widened, form)


def _half_widths(forms: Array) -> Array:
    return np.sqrt(forms.diagonal(0, 1, 2))


def _finite(values: Array) -> Array:
    return np.nan_to_num(values, posinf=0, neginf=0)


def _spectral_norms(matrices: Array) -> Array:
    """Return ‖M‖₂ of each matrix in floats, or infinity where M is not finite."""
    gram = matrices @ matrices.swapaxes(-1, -2)
    is_finite = np.isfinite(gram).all((-1, -2))
    eigenvalues = np.linalg.eigvalsh(np.where(is_finite[..., None, None], gram, 0))
    return np.where(is_finite, np.sqrt(eigenvalues[..., -1]), np.inf)


def _apply(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]
