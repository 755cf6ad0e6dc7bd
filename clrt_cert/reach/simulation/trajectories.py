"""Plain numerical trajectories. They guide searches, pictures and second opinions, and prove nothing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from clrt_cert.numerics import program
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import Cell, cell_box
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.norms import spectral_radius
from clrt_cert.numerics.smoothing import extracted
from clrt_cert.numerics.tape import Tape
from clrt_cert.numerics.values import slopes_of
from clrt_cert.reach.initial import Region
from clrt_cert.runtime.budget import Budget

from .exponentials import AffineFlow

MAX_STEPS = 20_000
FEW_STATES = 20
LOOK_EVERY, MANY_STEPS, UNSTABLE = 50, 500, 2.0  # the last is h·|∂f/∂x|


class Evaluator:
    """A function of time, states [state, …] and perhaps inputs, that gives outputs [output, …]."""

    def __init__(self, tape: Tape, outputs: Sequence[int]) -> None:
        self._run, self._middles = (
            program.with_inputs(tape, outputs, floats=True),
            np.reshape(tape.ranges, (-1, 2)).mean(1),
        )

    def __call__(self, time: Array | float, states: Array, inputs: Array | None = None) -> Array:
        """By default each input is in the middle of its range."""
        found = self._run([*states, time, *(self._middles if inputs is None else inputs)])
        return np.array(np.broadcast_arrays(states[0], *found)[1:])


@dataclass(frozen=True)
class Signals:
    """One for each of several runs. From times[i] on, the inputs keep the values [input, run, i]."""

    times: Array
    values: Array

    def at(self, times: Array) -> Array:
        """[input, run, time]. At a change it is still the old value."""
        return self.values[..., (np.searchsorted(self.times, times) - 1).clip(0)]

    def __getitem__(self, runs: Array | list[int] | slice) -> Signals:
        return Signals(self.times, self.values[:, runs])

    def pieces(self, end: float) -> list[tuple[float, Array]]:
        """The end of each span before that time in which no input changes, and the values in it."""
        changes = np.flatnonzero(np.diff(self.values).any((0, 1)) & (self.times[1:] < end)) + 1
        return list(
            zip([*self.times[changes].tolist(), end], np.moveaxis(self.values[..., [0, *changes]], -1, 0), strict=True)
        )


def sample(region: Region, count: int, rng: np.random.Generator, cell: Cell = (), repeated: bool = False) -> Array:
    """Points ξ of a cell: its middle, many corners or points of the sphere, and some from inside.

    A set that is one point gives it once, unless it is to be `repeated`.
    """
    axes = region.axes.shape[1]
    centre, half = cell_box(cell, axes)
    points = rng.uniform(-1, 1, (count if axes or repeated else 1, axes))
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
    steps: int = 0


def simulate(
    field: Field,
    starts: Array,
    begin: float,
    times: Array,
    tolerance: float = 1e-9,
    signals: Signals | None = None,
    budget: Budget | None = None,
) -> Trajectories:
    """The solutions from starts [start, state] at increasing times, integrated together, each with its own signal.

    Where a fast decay keeps many explicit steps short, an implicit method takes over. An affine field needs none.
    """
    from scipy.integrate import DOP853, Radau

    if (signals or starts.shape[1] > FEW_STATES) and (matrix := _fast_matrix(field, times[-1] - begin)) is not None:
        return _by_exponentials(field, AffineFlow(matrix, tolerance), starts, begin, times, signals, budget)
    derivative, shape = Evaluator(field.tape, field.outputs), starts.T.shape
    states = np.full((*shape, len(times)), np.nan)
    states[..., : (done := int(np.searchsorted(times, begin, "right")))] = starts.T[..., None]
    size = abs(starts).max(0)
    floor = np.repeat(1e-3 * tolerance * np.where(size > 0, size, 1e-3 * size.max() or 1e-6), len(starts))

    def flat(inputs: Array | None, time: float, y: Array) -> Array:
        return derivative(time, y.reshape(shape), inputs).ravel()

    def jacobian(inputs: Array | None, time: float, y: Array) -> Any:
        return jacobian_of_all(field, time, y.reshape(shape), inputs)

    def solver_for(inputs: Array | None, time: float, y: Array, end: float, step: float | None) -> Any:
        settings = {"rtol": tolerance, "atol": floor, "first_step": step and min(step, end - time)}
        if is_stiff:
            return Radau(partial(flat, inputs), time, y, end, jac=partial(jacobian, inputs), **settings)
        return DOP853(partial(flat, inputs), time, y, end, **settings)

    time, y, steps, step, is_stiff, is_exhausted = begin, starts.T.ravel(), 0, None, False, False
    with np.errstate(all="ignore"):
        for end, inputs in signals.pieces(times[-1]) if signals else [(times[-1], None)]:
            if not np.isfinite(flat(inputs, time, y)).all() or done == len(times):
                break
            solver = solver_for(inputs, time, y, end, step)
            while not is_exhausted and solver.status == "running" and solver.step() is None:
                if (upto := int(np.searchsorted(times, solver.t, "right"))) > done:
                    states[..., done:upto] = solver.dense_output()(times[done:upto]).reshape(*shape, -1)
                    done = upto
                steps += 1
                is_exhausted = steps == MAX_STEPS or bool(budget and budget.spent())
                is_slow = solver.t < end and times[-1] - solver.t > MANY_STEPS * solver.h_abs
                if steps % LOOK_EVERY == 0 and is_slow and not is_stiff:
                    first_run = jacobian(inputs, solver.t, solver.y)[:: len(starts), :: len(starts)]
                    if is_stiff := bool(solver.h_abs * spectral_radius(first_run.toarray()) > UNSTABLE):
                        solver = solver_for(inputs, solver.t, solver.y, end, None)
            time, y, step = float(solver.t), solver.y, solver.h_abs
            if solver.status != "finished":
                break
    return Trajectories(states, time, is_exhausted, steps)


@lru_cache(maxsize=4)
def _fast_matrix(field: Field, duration: float) -> Array | None:
    """That of a field which is A·x + c(inputs), if an integrator would need many steps."""
    n, own = len(field.outputs), extracted(field.tape, field.outputs)
    if (field.smooth and field.smooth.kinds) or not slopes_of(field).are_constant:
        return None
    if any(own.tape.gradients(own.outputs, {n})):
        return None
    matrix = jacobians_of(field, np.zeros(1), np.zeros((n, 1)))[0]
    return matrix if spectral_radius(matrix) * duration > MANY_STEPS else None


def _by_exponentials(
    field: Field,
    flow: AffineFlow,
    starts: Array,
    begin: float,
    times: Array,
    signals: Signals | None,
    budget: Budget | None,
) -> Trajectories:
    rates, time, x = Evaluator(field.tape, field.outputs), begin, starts.T
    states = np.full((*x.shape, len(times)), np.nan)
    states[..., : (done := int(np.searchsorted(times, begin, "right")))] = x[..., None]
    with np.errstate(all="ignore"):
        for end, inputs in signals.pieces(times[-1]) if signals else [(times[-1], None)]:
            upto = int(np.searchsorted(times, end, "right"))
            stops = np.append(times[done:upto], end)
            found = flow.through(x, rates(time, np.zeros(x.shape), inputs), np.diff(stops, prepend=time))
            for index, (stop, x) in enumerate(zip(stops, found, strict=True), done):
                if (is_late := bool(budget and budget.spent())) or not np.isfinite(x).all():
                    return Trajectories(states, time, is_late)
                states[..., index : min(index + 1, upto)], time = x[..., None], float(stop)
            done = upto
    return Trajectories(states, time)


@lru_cache(maxsize=4)
def _slopes(field: Field) -> Evaluator:
    entries = slopes_of(field).entries
    return Evaluator(entries.tape, entries.outputs)


def jacobians_of(field: Field, times: Array, states: Array, inputs: Array | None = None) -> Array:
    """[…, row, column] for states [state, …], and 0 where there is none."""
    entries = np.nan_to_num(_slopes(field)(times, states, inputs), posinf=0, neginf=0)
    return slopes_of(field).spread_out(entries)[..., : len(states)]


def jacobian_of_all(field: Field, time: float, states: Array, inputs: Array | None) -> Any:
    """A sparse matrix, for states [state, start] that are laid out in one row."""
    from scipy.sparse import csc_matrix

    slopes, runs = slopes_of(field), states.shape[1]
    kept = slopes.columns < len(states)
    entries = np.nan_to_num(_slopes(field)(time, states, inputs)[kept], posinf=0, neginf=0)
    rows, columns = ((part[kept, None] * runs + np.arange(runs)).ravel() for part in (slopes.rows, slopes.columns))
    return csc_matrix((entries.ravel(), (rows, columns)), (states.size, states.size))
