"""A validation is a second opinion by simulation: it measures how close trajectories come to the edge of a tube."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np

from clrt_cert.errors import InputError
from clrt_cert.model.compiling import compile_field
from clrt_cert.model.region import initial_region
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import Halving
from clrt_cert.simulation.steering import extreme_signals
from clrt_cert.simulation.trajectories import simulate

from .result import Result
from .sampling import RandomRuns
from .segments import Segments

TIMES_PER_SEGMENT = 5
NUMBERS_AT_ONCE = 10_000_000  # in the states of one batch of runs
FEWEST_TIMES = 200  # at which runs with jumps are compared
MOST_TIMES = 2000
SPANS = 3  # in a tube for all time, runs are followed for this multiple of the span that was computed
# The error of a simulation is estimated from a second one with a coarser tolerance.
TOLERANCES = (1e-13, 1e-11)
TOLERANCES_WITH_JUMPS = (1e-12, 1e-10)
ERROR_MARGIN = 4  # on the difference between the two
ROUNDING = 1e-12  # relative, the error that the difference may miss
INTERPOLATION = 1e-6  # the same for a run with jumps, whose steps are of lower order
TINY = 1e-300


@dataclass(frozen=True)
class Validation:
    """This is the result of `validate`. Distances are 0 at the middle of an ellipsoid or a bound, and 1 on its edge."""

    inside: bool
    trajectories: int
    states: int  # how many were compared with the tube
    closest: float  # the greatest distance within an ellipsoid, less the simulation's own error
    time: float
    segment: int  # a row of Tube.segments
    closest_to_bounds: float


class _Comparisons(NamedTuple):
    """Some runs have been compared with the tube. Each array has an entry for each of their states."""

    runs: int
    distances: Array  # within the segment's ellipsoid
    to_bounds: Array
    times: Array
    segments: Array


def validate(tube: Result, trajectories: int = 100, seed: int = 0) -> Validation:
    """Simulate from each piece of the initial set, and compare with its segments at and between their ends.

    Any inputs follow signals that drive each run outward. With modes, jumps or zonotopes, the signals and the optional
    jumps are random, and each state is compared with the segments that have its time and its mode.
    """
    if trajectories < 1 or seed < 0:
        raise InputError("the number of trajectories must be at least 1, and the seed at least 0")
    rng = np.random.default_rng(seed)
    closest = (-np.inf, tube.time[0], 0)
    to_bounds = 0.0
    runs = 0
    compared = 0
    for batch in (_of_pieces if tube.theorem.pieces else _of_runs)(tube, trajectories, rng):
        runs += batch.runs
        is_known = ~np.isnan(batch.distances)
        if is_known.any():
            worst = np.nanargmax(batch.distances)
            closest = max(closest, (batch.distances[worst], batch.times[worst], batch.segments[worst]))
            to_bounds = max(to_bounds, float(np.nanmax(batch.to_bounds)))
            compared += int(is_known.sum())
    distance, time, segment = closest
    return Validation(
        inside=bool(max(distance, to_bounds) <= 1),
        trajectories=runs,
        states=compared,
        closest=max(0.0, float(distance)),
        time=float(time),
        segment=int(segment),
        closest_to_bounds=to_bounds,
    )


def _of_pieces(tube: Result, trajectories: int, rng: np.random.Generator) -> Iterator[_Comparisons]:
    """Compare solutions from each piece of a plain tube with that piece's own segments."""
    segments = tube.state_segments
    field = compile_field(tube.model)
    region = initial_region(tube.model)
    begin = tube.time[0]
    pieces = tube.theorem.pieces
    for index, piece in enumerate(pieces):
        rows = np.flatnonzero(segments.piece == index)
        times = np.linspace(segments.t0[rows], segments.t1[rows], TIMES_PER_SEGMENT, axis=1).ravel()
        cell = tuple(Halving(*halving) for halving in piece.cell)
        points = region.sample(ceil(trajectories / len(pieces)), rng, cell, repeated=bool(field.inputs))
        at_once = 1 + NUMBERS_AT_ONCE // (times.size * len(region.origin))
        for first in range(0, len(points), at_once):
            starts = region.starts(points[first : first + at_once])
            signals = extreme_signals(field, starts, begin, float(times.max()), rng)
            fine, coarse = (simulate(field, starts, begin, times, one, signals).states for one in TOLERANCES)
            errors = np.fmax.accumulate(ERROR_MARGIN * abs(fine - coarse), 2) + ROUNDING * abs(fine)
            found = np.empty((2, len(starts), len(times)))
            for place, row in enumerate(rows.tolist()):
                own = slice(place * TIMES_PER_SEGMENT, (place + 1) * TIMES_PER_SEGMENT)
                found[..., own] = _distances(segments, row, fine[..., own], errors[..., own])
            distances, to_bounds = found.reshape(2, -1)
            of_times = np.tile(rows.repeat(TIMES_PER_SEGMENT), len(starts))
            yield _Comparisons(len(starts), distances, to_bounds, np.tile(times, len(starts)), of_times)


def _of_runs(tube: Result, trajectories: int, rng: np.random.Generator) -> Iterator[_Comparisons]:
    """Compare random runs with the stages. Segments overlap, so a state counts for the one that holds it best."""
    segments = tube.state_segments
    count = int(np.clip(TIMES_PER_SEGMENT * len(segments.t0), FEWEST_TIMES, MOST_TIMES))
    begin, end = tube.time
    if tube.forever:
        end = begin + SPANS * (end - begin)
    times = np.sort([begin, end, *rng.uniform(begin, end, count)])
    names = list(tube.model.all_modes)
    at_once = 1 + NUMBERS_AT_ONCE // (len(times) * len(tube.model.states))
    for first in range(0, trajectories, at_once):
        chosen = RandomRuns(tube.model, min(at_once, trajectories - first), end, rng)
        fine, coarse = (chosen.simulated(times, tolerance) for tolerance in TOLERANCES_WITH_JUMPS)
        sizes = np.nan_to_num(abs(fine.states)).max((1, 2), keepdims=True)
        errors = np.nan_to_num(ERROR_MARGIN * abs(fine.states - coarse.states)) + INTERPOLATION * sizes
        modes = np.where(fine.modes == coarse.modes, fine.modes, -1)  # at a jump, the two may differ
        best = np.full((2, *modes.shape), np.inf)
        rows = np.zeros(modes.shape, int)
        for row, own_modes in enumerate(segments.modes):
            now = np.flatnonzero((segments.t0[row] <= times) & (times <= segments.t1[row]))
            runs, columns = np.nonzero(np.isin(modes[:, now], [names.index(mode) for mode in own_modes]))
            places = now[columns]
            found = _distances(segments, row, fine.states[:, runs, places], errors[:, runs, places])
            is_better = found.max(0) < best[:, runs, places].max(0)
            best[:, runs[is_better], places[is_better]] = found[:, is_better]
            rows[runs[is_better], places[is_better]] = row
        is_there = modes >= 0
        distances, to_bounds = best[:, is_there]
        yield _Comparisons(
            len(modes), distances, to_bounds, np.broadcast_to(times, modes.shape)[is_there], rows[is_there]
        )


def _distances(segments: Segments, row: int, states: Array, errors: Array) -> Array:
    """Return the distances of states [state, …] within one segment's ellipsoid, and within its bounds.

    Each is the least that the simulation's errors allow.
    """
    metric = segments.A[row]
    points = np.moveaxis(states, 0, -1)
    errors = np.moveaxis(errors, 0, -1)
    lengths = np.linalg.norm((points - segments.center[row]) @ metric.T, axis=-1)
    in_ellipsoid = np.maximum(0, lengths - np.linalg.norm(errors @ abs(metric).T, axis=-1)) / segments.radius[row]
    low, high = segments.bounds[row].T
    in_bounds = (abs(points - (low + high) / 2) - errors) / ((high - low) / 2 + TINY)
    return np.array([in_ellipsoid, in_bounds.max(-1, initial=0)])
