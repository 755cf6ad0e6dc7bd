"""A second opinion by simulation: how close do trajectories come to the edge of a tube?"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .engine.arithmetic.cells import Halving
from .engine.arithmetic.fields import compile_field
from .engine.search.initial import initial_region
from .engine.search.simulation import sample, simulate
from .engine.search.steering import extreme_signals
from .errors import InputError
from .result import Result

TIMES_PER_SEGMENT, NUMBERS_AT_ONCE = 5, 10_000_000


@dataclass(frozen=True)
class Validation:
    """Distances are relative: 0 at the middle of an ellipsoid or a bound, and 1 on its edge."""

    inside: bool
    trajectories: int
    states: int  # how many were compared with the tube
    closest: float  # the greatest distance within an ellipsoid, less the simulation's own error
    time: float
    segment: int  # a row of Tube.segments
    closest_to_bounds: float


def validate(tube: Result, trajectories: int = 100, seed: int = 0) -> Validation:
    """Simulate from each piece of the initial set, and compare with its segments at and between their ends.

    Any inputs follow signals that drive each run outward.
    """
    if trajectories < 1 or seed < 0:
        raise InputError("the number of trajectories must be at least 1, and the seed at least 0")
    model, segments, rng = tube.model, tube.state_segments, np.random.default_rng(seed)
    field, region, begin = compile_field(model), initial_region(model), tube.time[0]
    closest, to_bounds, runs, compared = (-np.inf, begin, 0), 0.0, 0, 0
    for index, piece in enumerate(tube.theorem.pieces):
        rows = np.flatnonzero(segments.piece == index)
        times = np.linspace(segments.t0[rows], segments.t1[rows], TIMES_PER_SEGMENT, axis=1)
        cell = tuple(Halving(*halving) for halving in piece.cell)
        points = sample(region, -(-trajectories // len(tube.theorem.pieces)), rng, cell, repeated=bool(field.inputs))
        size = 1 + NUMBERS_AT_ONCE // (times.size * len(region.origin))
        for starts in (region.starts(points[i : i + size]) for i in range(0, len(points), size)):
            signals = extreme_signals(field, starts, begin, float(times.max()), rng)
            fine, coarse = (
                simulate(field, starts, begin, times.ravel(), tol, signals).states for tol in (1e-13, 1e-11)
            )
            error = np.fmax.accumulate(4 * abs(fine - coarse), 2) + 1e-12 * abs(fine)
            states, error = (a.reshape(*a.shape[:2], *times.shape).transpose(2, 0, 3, 1) for a in (fine, error))
            states, error = (a.reshape(len(rows), a.shape[1], -1) for a in (states, error))  # [segment, state, sample]
            metric, bounds = segments.A[rows], segments.bounds[rows]
            distance = np.linalg.norm(metric @ (states - segments.center[rows, :, None]), axis=1)
            distance = (
                np.maximum(0, distance - np.linalg.norm(abs(metric) @ error, axis=1)) / segments.radius[rows, None]
            )
            off = (abs(states - bounds.mean(2, keepdims=True)) - error) / (np.diff(bounds) / 2 + 1e-300)
            row, at = np.unravel_index(np.nanargmax(distance), distance.shape)
            closest = max(closest, (float(distance[row, at]), float(times[row, at // len(starts)]), int(rows[row])))
            to_bounds = max(to_bounds, float(np.nanmax(off)))
            runs, compared = runs + len(starts), compared + int(np.isfinite(distance).sum())
    return Validation(max(closest[0], to_bounds) <= 1, runs, compared, *closest, to_bounds)
