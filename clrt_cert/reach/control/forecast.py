"""Forecasts of what an error will grow to, from a simulation with sensitivities. They prove nothing.

An error e in the states at time t becomes about Φ(t', t)·e at a later time t', where Φ is the gradient of the flow.
Its *forecast* is the greatest entry of that, relative to the set's half-width at t', over all t' and all states.
The rows of Φ over those widths are found backward from the end, as in adjoint error control.

The *bending* is the rate at which a set that is linear in its start would go wrong. It tells where high degrees are
needed, and how fast an error feeds on itself.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable
from copy import copy
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from clrt_cert.certificate.properties import Claim
from clrt_cert.expressions.decimals import shortened
from clrt_cert.flow.recast import part_indices
from clrt_cert.flow.sets import ReachSet
from clrt_cert.flow.taylor.heuristics import HEURISTICS as TAYLOR
from clrt_cert.model.region import Region
from clrt_cert.numerics import program
from clrt_cert.numerics.balls import Array, radii, to_balls
from clrt_cert.numerics.cells import Cell, cell_box
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.monomials import Shape, basis_of
from clrt_cert.numerics.ranges import margin
from clrt_cert.runtime.budget import Budget
from clrt_cert.simulation.evaluation import Evaluator
from clrt_cert.simulation.sensitivities import SensitivityRun, sensitivity_run

from .heuristics import FORECASTS, GOALS
from .scenario import Scenario

SMALL_BOX = 1e-3  # relative to the set, a box over which the Jacobian is about linear

Simulation = Callable[[Array], SensitivityRun]  # from starts [solution, state]


class Margin(NamedTuple):
    """How far the simulated solutions are from breaking a property."""

    least: float  # in the units of its inequalities
    as_error: float  # the forecast error that would use it up


class ErrorForecast:
    """The forecasts for the solutions from one cell of a scenario's region, up to the horizon.

    The solutions follow the scenario's field, unless a `simulation` takes them through timed jumps.
    """

    def __init__(self, scenario: Scenario, cell: Cell, budget: Budget, simulation: Simulation | None = None) -> None:
        starts = _starts(scenario.region, cell)
        if simulation:
            run = simulation(starts)
        else:
            begin, end = map(float, scenario.model.horizon)
            run = sensitivity_run(scenario.field, starts, begin, end, end - begin, budget)
        self.duration = scenario.duration
        self.times: list[float] = run.times.tolist()
        self._run = run
        self._is_part = bool(cell)
        self._cell = cell
        self._region_axes = scenario.region.axes.shape[1]
        self._nodes = range(len(self.times))  # those that a time may mean
        self._steps = np.append(np.diff(run.times), np.inf)
        self._changes = run.gradients - np.eye(starts.shape[1])

        by_inputs = run.reach_of_inputs()
        self._widths = _widths(run.states, by_inputs)
        self._rows = _rows(run.gradients, self._widths, GOALS.before_the_end)
        self._weights = abs(self._rows).max(1)
        self.inherent = _inherent(run, self._weights, by_inputs) if scenario.field.inputs else 0.0

        own_bending = (self._weights * run.bends[..., : FORECASTS.own_solutions + 1].max(2)).sum(1)
        whole_bending = (self._weights * run.bends.max(2)).sum(1)
        self._bending = own_bending if cell else whole_bending
        self._bent = self._integral(self._bending)
        self._feedback = self._integral(whole_bending) * _pessimism(run, self._weights, self._widths, whole_bending)
        self._progress = np.linspace(0, 0.5, len(self.times)) + 0.5 * self._bent / (self._bent[-1] + 1e-300)
        self._progress /= max(self._progress[-1], 0.5)

    def for_stage(self, jumps: int) -> ErrorForecast:
        """The same forecasts for the sets of a stage, after so many of the simulation's jumps and before the next."""
        firsts = [0, *(np.flatnonzero(self._steps == 0) + 1).tolist()]
        index = min(jumps, len(firsts) - 1)
        view = copy(self)
        view._nodes = range(firsts[index], [*firsts, len(self.times)][index + 1])
        view._cell = ()
        return view

    def error_of(self, states: ReachSet, time: float) -> float:
        """The forecast of the error of a set, whose cell holds this one or lies within it."""
        rows = self.gauge(time)
        sizes = np.sqrt(np.square(rows @ states.error.shape).sum(1))
        if states.padding is not None:
            sizes += abs(rows @ states.centre[:, states.basis.generators]) @ states.padding
        if states.axes > self._region_axes:
            sizes += abs(rows @ states.centre[:, self._carried_terms(states)]).sum(1) / FORECASTS.cube_loss
        if not states.absorbed:
            return float(sizes.max())
        values = _at_middle(states.shape.first(states.axes), self._cell[len(states.cell) :])
        padded = np.column_stack([states.centre, np.zeros(len(states.centre))])
        slopes = rows @ (padded[:, part_indices(states.basis, states.axes)[1:]] @ values)
        spread = states.absorbed.spread @ values[: states.absorbed.spread.shape[2]]
        sizes += np.sqrt(abs((slopes @ spread * slopes).sum(1)))
        return float(sizes.max()) * FORECASTS.cube_loss

    def carried_error(self, states: ReachSet) -> Array | float:
        """For each state, the part of its half-width that is error, though it is written as axes of ξ.

        An absorbed error crosses a jump as further axes, after those of the region.
        """
        if states.axes <= self._region_axes:
            return 0.0
        return abs(states.centre[:, self._carried_terms(states)]).sum(1)

    def _carried_terms(self, states: ReachSet) -> list[int]:
        return [states.basis.unit[axis] for axis in range(self._region_axes, states.axes)]

    def gauge(self, time: float) -> Array:
        """[row, state]: each row takes an error at that time to a later one in one state, over the half-width there."""
        node = self._node(time)
        if node == self._nodes[-1]:
            return self._rows[node]
        left = (self.times[node + 1] - time) / self._steps[node]
        return self._rows[node + 1] + left * (self._rows[node + 1] @ self._changes[node])

    def weights(self, time: float) -> Array:
        """What an error of 1 in each state adds to the forecast."""
        node = self._node(time)
        return self._weights[node : min(node + 2, self._nodes.stop)].max(0)

    def outer_weights(self, allowed: float, before_the_end: float) -> Callable[[float], Array]:
        """Like `weights`, for an error of that size that shows only where the cell reaches the whole set's bounds."""
        states = self._run.states
        own = states[..., : FORECASTS.own_solutions + 1]
        clearance = np.minimum(states.max(2) - own.max(2), own.min(2) - states.min(2))
        widths = self._widths
        if self._is_part:
            widths = widths + np.minimum(clearance, FORECASTS.hidden * widths) / allowed
        weights = abs(_rows(self._run.gradients, widths, before_the_end)).max(1)
        return lambda time: weights[self._node(time) :][:2].max(0)

    def width(self, time: float) -> Array:
        """The half-widths of the whole set."""
        return self._widths[self._node(time)]

    def step(self, time: float) -> float:
        """How long a step the solutions themselves allow."""
        node = self._node(time)
        nearby = self._steps[max(0, node - 3) : node + 4]
        return float(nearby[nearby > 0].min(initial=np.inf))

    def progress(self, time: float) -> float:
        """The part of all errors that is due by then: half by the number of steps, and half by the bending."""
        return float(np.interp(time, self.times, self._progress))

    def largest_error(self, time: float) -> float:
        """The error beyond which it would feed on itself. An error ε makes another of ε² times the bending."""
        return FORECASTS.feedback / (self._feedback[-1] - self._feedback[self._node(time)] + 1e-9)

    def bending_ahead(self, since: float, time: float) -> float:
        """The bending that is still to come, relative to that between those times."""
        first, last = np.interp([since, time], self.times, self._bent)
        return float((self._bent[-1] - last) / (last - first + 1e-300))

    def worsening(self, time: float) -> float:
        """The greatest bending still to come, relative to the greatest so far."""
        node = self._node(time)
        return float(self._bending[node:].max() / (self._bending[: node + 2].max() + 1e-300))

    def is_calm(self, time: float) -> bool:
        """Whether the set will never again bend nearly as much as it has."""
        return FORECASTS.calm * self.worsening(time) < 1

    def meeting(self, time: float, fall: float = FORECASTS.calm) -> Fraction | None:
        """When parts that are split now may be merged again: once the bending has fallen by that factor for good."""
        node = self._node(time)
        from_then_on = np.maximum.accumulate(self._bending[node:][::-1])[::-1]
        calm = node + np.flatnonzero(fall * from_then_on < from_then_on[0])
        if not calm.size or calm[0] > (1 - FORECASTS.worth_merging) * len(self.times):
            return None
        meeting = shortened(self.times[calm[0] + 1], 6)
        return meeting if time < meeting < self.times[-1] else None

    def margin(self, claim: Claim, is_eventual: bool = False) -> Margin:
        """The margin of a condition throughout its window; or if it `is_eventual`, at the best time in that."""
        first, last = (max(0, bisect_right(self.times, float(time)) - 1) for time in claim.window)
        nodes = slice(first, last + 2)
        states = self._run.states[nodes].swapaxes(0, 1)
        differences = Evaluator(claim.condition.tape, claim.condition.outputs)(self._run.times[nodes, None], states)
        margins = margin(claim.condition.formula, np.moveaxis(differences, 0, -1))
        margins = np.nan_to_num(margins, posinf=0, neginf=0)  # [time, solution]
        least = margins.min(1)
        relative = least / (np.ptp(margins, axis=1) / 2 + 1e-300)
        over_time = np.max if is_eventual else np.min
        return Margin(float(over_time(least)), float(over_time(relative)) / GOALS.before_the_end)

    def _integral(self, rates: Array) -> Array:
        return np.append(0, np.cumsum(self._steps[:-1] * (rates[:-1] + rates[1:]) / 2))

    def _node(self, time: float) -> int:
        """The index of the last simulated time up to that one."""
        return min(max(self._nodes[0], bisect_right(self.times, time) - 1), self._nodes[-1])


def _starts(region: Region, cell: Cell) -> Array:
    """[solution, state]: the middle of the cell, some points of the cell, and some of the whole region."""
    axes = region.axes.shape[1]
    middle, half = cell_box(cell, axes)
    points = np.random.default_rng(0).uniform(-1, 1, (FORECASTS.solutions, axes))
    is_corner = np.arange(FORECASTS.solutions)[:, None] % 3 > 0
    points = np.where(is_corner, np.sign(points), points)
    own = middle + half * points[: FORECASTS.own_solutions]
    others = points if cell else points[FORECASTS.own_solutions :]
    return region.starts(region.clamp(np.vstack([middle, own, others])))


def _probes(run: SensitivityRun) -> list[int]:
    return np.linspace(0, len(run.times) - 1, FORECASTS.probes).astype(int).tolist()


def _jacobian_radii(run: SensitivityRun, node: int, reach: Array) -> Array:
    """The radii of the interval Jacobian on a box around the middle solution."""
    field = run.fields[node]
    box = to_balls(np.append(run.states[node, :, 0], run.times[node]), np.append(reach, 0))
    return np.reshape(radii(_interval_jacobian(field)(box)), (len(reach), len(reach)))


@lru_cache(maxsize=8)
def _interval_jacobian(field: Field) -> program.Program:
    return program.values(field.tape, field.jacobian)


def _pessimism(run: SensitivityRun, weights: Array, widths: Array, bending: Array) -> float:
    """How many times the true bending is overrated by arithmetic in which nothing cancels, as it is for an error."""
    nodes = _probes(run)
    bounded = 0.0
    for node in nodes:
        spread = _jacobian_radii(run, node, SMALL_BOX * widths[node])
        bounded += weights[node] @ spread @ widths[node] / (2 * SMALL_BOX)
    return float(np.clip(np.nan_to_num(bounded / (bending[nodes].sum() + 1e-9), nan=1), 1, 1e3))


def _inherent(run: SensitivityRun, weights: Array, by_inputs: Array) -> float:
    """The forecast of the error that is the square of the inputs' effect, which generators cannot carry."""
    nodes = _probes(run)
    rates = [weights[node] @ _jacobian_radii(run, node, by_inputs[node]) @ by_inputs[node] / 4 for node in nodes]
    return float(np.nan_to_num(np.diff(run.times[nodes]) @ np.add(rates[:-1], rates[1:]) / 2, posinf=0))


@lru_cache(maxsize=16)
def _at_middle(shape: Shape, halvings: Cell) -> Array:
    """The monomials' values at the middle of that part of the cube."""
    middle, _ = cell_box(halvings, len(shape.grades))
    return basis_of(shape, ()).at(middle)


def _widths(states: Array, by_inputs: Array) -> Array:
    """Half-widths [time, state], with floors where the set is thin for a moment, has collapsed, or is flat."""
    widths = np.ptp(states, axis=2) / 2
    widths += np.maximum(by_inputs, TAYLOR.deepest_dip * by_inputs.max(0))  # their effect begins at 0
    padded = np.pad(widths, ((2, 2), (0, 0)), "edge")
    nearby = np.max([padded[shift : shift + len(widths)] for shift in range(5)], 0)
    floors = np.maximum(TAYLOR.deepest_dip * nearby, TAYLOR.collapsed_width * np.maximum.accumulate(widths))
    size = abs(states[..., 0])
    return np.maximum(widths, floors) + 1e-9 * size + 1e-14 * size.max(1, keepdims=True) + 1e-40


def _rows(gradients: Array, widths: Array, before_the_end: float) -> Array:
    """[time, row, state], backward from the end. Each time adds a row for each state, and the least rows make way."""
    n = widths.shape[1]
    carried = FORECASTS.rows
    found = np.zeros((len(widths), carried + n, n))
    found[:, carried:] = np.eye(n) / widths[:, None]
    found[:-1] /= before_the_end
    for node in reversed(range(len(gradients))):
        rows = np.nan_to_num(found[node + 1] @ gradients[node])
        sizes = abs(rows) @ widths[node]
        kept = np.argpartition(sizes, n)[n:]
        found[node, :carried] = rows[kept] / np.maximum(1, sizes[kept, None] / FORECASTS.most_amplified)
    return found
