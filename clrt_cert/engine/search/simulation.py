"""Plain numerical trajectories. They guide searches, pictures and second opinions, and prove nothing."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arithmetic import program
from ..arithmetic.balls import Array
from ..arithmetic.cells import Cell, cell_box
from ..arithmetic.fields import Field
from ..arithmetic.tape import Tape
from .initial import Region

MAX_STEPS = 20_000


def evaluator(tape: Tape, outputs: tuple[int, ...]) -> Callable[[Array | float, Array], Array]:
    """A function of time and states [state, …] that gives outputs [output, …]."""
    run = program.values(tape, outputs, floats=True)
    return lambda time, states: np.array(np.broadcast_arrays(states[0], *run([*states, time]))[1:])


def sample(region: Region, count: int, rng: np.random.Generator, cell: Cell = ()) -> Array:
    """Points ξ of a cell: its middle, many corners or points of the sphere, and some from inside."""
    axes = region.axes.shape[1]
    centre, half = cell_box(cell, axes)
    points = rng.uniform(-1, 1, (count if axes else 1, axes))
    points[0], extreme = 0, slice(1, 1 + 2 * count // 3)
    directions = points[extreme][:, region.ball]
    points[extreme] = np.sign(points[extreme])
    points[extreme, region.ball] = directions / abs(directions).max(1, keepdims=True, initial=1e-300)
    points = clamp(region, centre + half * points)
    return points[(abs(points - centre) <= half).all(1)]


def clamp(region: Region, points: Array) -> Array:
    """The nearest points ξ that give starts in the initial set."""
    points, ball = points.clip(-1, 1), list(region.ball)
    points[:, ball] /= np.maximum(1, np.linalg.norm(points[:, ball], axis=1, keepdims=True) * (1 + 1e-7))
    return points


@dataclass(frozen=True)
class Trajectories:
    states: Array  # [state, start, time], NaN after `end`
    end: float  # the last time asked for, unless a solution escaped or left the field's domain before
    exhausted: bool = False  # or the integrator ran out of steps


def simulate(field: Field, starts: Array, begin: float, times: Array, tolerance: float = 1e-9) -> Trajectories:
    """The solutions from starts [start, state] at increasing times, integrated together."""
    from scipy.integrate import DOP853

    derivative, shape = evaluator(field.tape, field.outputs), starts.T.shape
    states = np.full((*shape, len(times)), np.nan)
    states[..., : (done := int(np.searchsorted(times, begin, "right")))] = starts.T[..., None]
    size = abs(starts).max(0)
    floor = np.repeat(1e-3 * tolerance * np.where(size > 0, size, 1e-3 * size.max() + 1e-9), len(starts))
    with np.errstate(all="ignore"):
        if not np.isfinite(derivative(begin, starts.T)).all() or done == len(times):
            return Trajectories(states, begin)
        flat = lambda t, y: derivative(t, y.reshape(shape)).ravel()  # noqa: E731
        solver = DOP853(flat, begin, starts.T.ravel(), times[-1], rtol=tolerance, atol=floor)
        for _ in range(MAX_STEPS):
            if solver.status != "running" or solver.step() is not None:
                break
            if (upto := int(np.searchsorted(times, solver.t, "right"))) > done:
                states[..., done:upto] = solver.dense_output()(times[done:upto]).reshape(*shape, -1)
                done = upto
    return Trajectories(states, float(solver.t), solver.status == "running")
