"""How sharp `Tube.hull` is over time, and how long it takes."""

import time
from dataclasses import dataclass

import numpy as np

import clrt_cert
from clrt_cert import Tube
from clrt_cert.model.compiling import compile_field
from clrt_cert.model.region import initial_region
from clrt_cert.numerics.balls import Array
from clrt_cert.simulation.trajectories import simulate

INSTANTS, STARTS, ROUNDS = 201, 1500, 4
THINNEST = 1e-5  # of a variable's greatest width; a set that starts as a point has no width to divide by


@dataclass(frozen=True)
class HullRun:
    ratio: float
    first: float  # seconds for the first call on a certificate, at one instant
    warm: float  # the median of later calls
    window: float  # for all variables over the whole horizon


def simulated_hull(tube: Tube, times: Array) -> Array:
    """[time, variable, low or high], from samples of the initial set and then of the surroundings of the outermost."""
    region, field, rng = initial_region(tube.model), compile_field(tube.model), np.random.default_rng(0)
    points = region.sample(STARTS, rng)
    for closeness in 0.4 ** np.arange(1, ROUNDS + 1):
        states = simulate(field, region.starts(points), tube.time[0], times, 1e-11).states[: len(tube.variables)]
        outermost = points[np.unique([states.argmin(1), states.argmax(1)])]
        around = outermost[rng.integers(len(outermost), size=STARTS)]
        moves = rng.normal(0, closeness, around.shape) * (rng.random(around.shape) < 0.5)
        corners = _steepest_corners(points, states)
        points = np.vstack([outermost, region.clamp(np.vstack([around + moves, corners, -corners]))])
    return np.stack([states.min(1).T, states.max(1).T], 2)


def _steepest_corners(points: Array, states: Array) -> Array:
    """Where a linear fit of each variable at each time is greatest. With many axes, chance would miss those."""
    table = np.column_stack([points, np.ones(len(points))])
    slopes = np.linalg.lstsq(table, states.swapaxes(0, 1).reshape(len(points), -1))[0][:-1]
    return np.unique(np.sign(slopes.T), axis=0)


def worst_ratio(tube: Tube) -> float:
    """The greatest width of the hull over the simulated one, of any variable at any instant. Infinite if it misses."""
    times = np.linspace(*tube.time, INSTANTS)
    found, true = tube.hull(times), simulated_hull(tube, times)
    if ((found - true) * [-1, 1] < -1e-9 * abs(true).max((0, 2))[:, None]).any():
        return np.inf
    widths = np.diff(true)[..., 0]
    return float((np.diff(found)[..., 0] / np.maximum(widths, THINNEST * widths.max(0) + 1e-9)).max())


def hull_run(source: str) -> HullRun:
    tube = clrt_cert.certify(source)

    def seconds(t: float | None) -> float:
        started = time.perf_counter()
        tube.hull(t)
        return time.perf_counter() - started

    first, *later = map(seconds, np.random.default_rng(0).uniform(*tube.time, 22))
    return HullRun(worst_ratio(tube), first, float(np.median(later)), seconds(None))
