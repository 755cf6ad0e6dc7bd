"""A second opinion by simulation: how close do trajectories come to the edge of a tube?"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from clrt_cert.errors import InputError
from clrt_cert.model.compiling import compile_field
from clrt_cert.model.region import initial_region
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import Halving
from clrt_cert.reach.simulation.steering import extreme_signals
from clrt_cert.reach.simulation.trajectories import sample, simulate

from .result import Result
from .sampling import RandomRuns
from .segments import Floats, Segments

TIMES_PER_SEGMENT, NUMBERS_AT_ONCE = 5, 10_000_000
FEWEST_TIMES, MOST_TIMES = 200, 2000  # at which runs with jumps are compared
SPANS = 3  # times the one that was computed, for which runs are followed in a tube for all time
INTERPOLATION = 1e-6  # relative, the error between two steps of such a run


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

    Any inputs follow signals that drive each run outward. With modes and jumps, the signals and the optional jumps
    are random, and each state is compared with the segments that have its time and its mode.
    """
    if trajectories < 1 or seed < 0:
        raise InputError("the number of trajectories must be at least 1, and the seed at least 0")
    if tube.is_staged:
        return _of_runs(tube, trajectories, seed)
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


def _of_runs(tube: Result, trajectories: int, seed: int) -> Validation:
    """Segments overlap, so a state counts for the one that holds it best."""
    segments, rng = tube.state_segments, np.random.default_rng(seed)
    count = int(np.clip(TIMES_PER_SEGMENT * len(segments.t0), FEWEST_TIMES, MOST_TIMES))
    begin, end = tube.time
    end = begin + (end - begin) * (SPANS if tube.forever else 1)
    times = np.sort([begin, end, *rng.uniform(begin, end, count)])
    at_once = 1 + NUMBERS_AT_ONCE // (len(times) * len(tube.model.states))
    closest, to_bounds, total, compared = (-np.inf, tube.time[0], 0), 0.0, 0, 0
    for first in range(0, trajectories, at_once):
        chosen = RandomRuns(tube.model, min(at_once, trajectories - first), end, rng)
        fine, coarse = (chosen.simulated(times, tolerance) for tolerance in (1e-12, 1e-10))
        sizes = np.nan_to_num(abs(fine.states)).max((1, 2), keepdims=True)
        error = np.nan_to_num(4 * abs(fine.states - coarse.states)) + INTERPOLATION * sizes
        modes = np.where(fine.modes == coarse.modes, fine.modes, -1)  # at a jump, the two may differ
        found = _best_segments(segments, list(tube.model.all_modes), times, modes, fine.states, error)
        distance, off, rows = (part[modes >= 0] for part in found)
        if distance.size:
            worst, time_of = distance.argmax(), np.broadcast_to(times, modes.shape)[modes >= 0]
            closest = max(closest, (float(distance[worst]), float(time_of[worst]), int(rows[worst])))
            to_bounds = max(to_bounds, float(off.max()))
        total, compared = total + len(modes), compared + distance.size
    return Validation(max(closest[0], to_bounds) <= 1, total, compared, max(0.0, closest[0]), *closest[1:], to_bounds)


def _best_segments(
    segments: Segments, names: list[str], times: Floats, modes: Array, states: Floats, error: Floats
) -> tuple[Array, Array, Array]:
    """[run, time]: the distances within the best segment's ellipsoid and bounds, or else ∞; and its row."""
    distances, offs = np.full((2, *modes.shape), np.inf)
    rows = np.zeros(modes.shape, int)
    for row, own in enumerate(segments.modes):
        now = np.flatnonzero((segments.t0[row] <= times) & (times <= segments.t1[row]))
        runs, columns = np.nonzero(np.isin(modes[:, now], [names.index(mode) for mode in own]))
        places = runs, now[columns]
        x, doubt, metric = states[:, runs, now[columns]].T, error[:, runs, now[columns]].T, segments.A[row]
        length = np.linalg.norm((x - segments.center[row]) @ metric.T, axis=1)
        distance = np.maximum(0, length - np.linalg.norm(doubt @ abs(metric).T, axis=1)) / segments.radius[row]
        low, high = segments.bounds[row].T
        off = ((abs(x - (low + high) / 2) - doubt) / ((high - low) / 2 + 1e-300)).max(1, initial=0)
        is_better = np.maximum(distance, off) < np.maximum(distances[places], offs[places])
        better = runs[is_better], now[columns[is_better]]
        distances[better], offs[better], rows[better] = distance[is_better], off[is_better], row
    return distances, offs, rows
