"""What an error will have become at worst, relative to the set's width then. It proves nothing."""

from bisect import bisect_right
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from clrt_cert.certificate.properties import Claim
from clrt_cert.expressions.decimals import shortened
from clrt_cert.flow.recast import part_indices
from clrt_cert.flow.sets import ReachSet
from clrt_cert.flow.taylor.smooth import DEEPEST_DIP
from clrt_cert.flow.taylor.taylor import COLLAPSED
from clrt_cert.numerics import program
from clrt_cert.numerics.balls import Array, radii, to_balls
from clrt_cert.numerics.cells import Cell, cell_box
from clrt_cert.numerics.monomials import Basis, Shape, basis_of
from clrt_cert.numerics.ranges import margin
from clrt_cert.reach.problem import Problem
from clrt_cert.reach.simulation.sensitivities import SensitivityRun, reach_of_inputs, scout
from clrt_cert.reach.simulation.trajectories import Evaluator, clamp
from clrt_cert.runtime.budget import Budget

SOLUTIONS, ROWS, PROBES, SMALL = 24, 24, 12, 1e-3
OWN = 12  # of the solutions; the others are from the whole initial set, with whose width an error is compared
MOST_AMPLIFIED = 1e4  # a set that folds would otherwise ask for any accuracy
ON_THE_WAY = 2.0  # before the end, the error may be this many times as large
HIDDEN = 0.3  # the part of the width up to which an error inside the set does no harm
CUBE = 1.3  # about what bounds lose by taking the cube for an absorbed error
FEEDBACK = 0.2  # the part by which an error may feed on itself
CALM, WORTH_MERGING = 30, 0.3  # the fall in the bending that allows a merge, and the part of the steps that must remain


class Margin(NamedTuple):
    least: float
    as_error: float  # the forecast that would use it up


class ErrorForecast:
    """For one cell, over the whole horizon.

    At each time, `rows` take an error to a later one in one state, over the set's half-width there.
    """

    def __init__(self, problem: Problem, cell: Cell, budget: Budget) -> None:
        region, self.cell, axes = problem.region, cell, problem.region.axes.shape[1]
        (middle, half), points = cell_box(cell, axes), np.random.default_rng(0).uniform(-1, 1, (SOLUTIONS, axes))
        points = np.where(np.arange(SOLUTIONS)[:, None] % 3, np.sign(points), points)  # two in three are corners
        starts = region.starts(
            clamp(region, np.vstack([middle, middle + half * points[:OWN], points[OWN * (not cell) :]]))
        )
        found = scout(problem.field, starts, float(problem.model.horizon[0]), float(problem.model.horizon[1]), budget)
        self.duration = problem.duration
        self.times: list[float] = found.times.tolist()
        self._states = found.states
        self.steps = np.append(np.diff(found.times), np.inf)
        by_inputs = reach_of_inputs(problem.field, found)
        self.widths = _widths(found.states, by_inputs)
        self.rows = _rows(found.gradients, self.widths, ON_THE_WAY)
        self._gradients = found.gradients
        self._changes = found.gradients - np.eye(len(region.origin))
        self.sensitivities = abs(self.rows).max(1)
        self.inherent = _inherent(problem, found, self.sensitivities, by_inputs) if problem.field.inputs else 0.0
        own, whole = (
            (self.sensitivities * bends.max(2)).sum(1) for bends in (found.bends[..., : OWN + 1], found.bends)
        )
        self.bending = own if cell else whole  # the rate at which a linear centre would go wrong
        self._bent = self._integral(self.bending)
        self._feedback = self._integral(whole) * _pessimism(problem, found, self.sensitivities, self.widths, whole)
        self._progress = np.linspace(0, 0.5, len(self.times)) + 0.5 * self._bent / (self._bent[-1] + 1e-300)
        self._progress /= max(self._progress[-1], 0.5)

    def margin(self, claim: Claim) -> Margin:
        """As the simulated solutions have it."""
        times, (first, last) = np.array(self.times), map(float, claim.window)
        nodes = slice(self._node(first), self._node(last) + 2)
        states = self._states[nodes].swapaxes(0, 1)
        differences = Evaluator(claim.condition.tape, claim.condition.outputs)(times[nodes, None], states)
        margins = np.nan_to_num(margin(claim.condition.formula, np.moveaxis(differences, 0, -1)), posinf=0, neginf=0)
        least = margins.min(1)
        return Margin(float(least.min()), float((least / (np.ptp(margins, axis=1) / 2 + 1e-300)).min()) / ON_THE_WAY)

    def _integral(self, rates: Array) -> Array:
        return np.append(0, np.cumsum(self.steps[:-1] * (rates[:-1] + rates[1:]) / 2))

    def _node(self, time: float) -> int:
        return max(0, bisect_right(self.times, time) - 1)

    def progress(self, time: float) -> float:
        """The part of all errors that is due by then: half by the steps, and half by the bending."""
        return float(np.interp(time, self.times, self._progress))

    def weights(self, time: float) -> Array:
        """What an error of 1 in each state adds to the forecast."""
        node = self._node(time)
        return self.sensitivities[node : node + 2].max(0)

    def outer_weights(self, allowed: float, on_the_way: float) -> Callable[[float], Array]:
        """Like `weights`, for an error of that size that shows only where the cell reaches the whole set's bounds."""
        own = self._states[..., : OWN + 1]
        clearance = np.minimum(self._states.max(2) - own.max(2), own.min(2) - self._states.min(2))
        widths = self.widths + np.minimum(clearance, HIDDEN * self.widths) / allowed * bool(self.cell)
        sensitivities = abs(_rows(self._gradients, widths, on_the_way)).max(1)
        return lambda time: sensitivities[self._node(time) :][:2].max(0)

    def gauge(self, time: float) -> Array:
        """The rows at that time."""
        node = self._node(time)
        if node + 1 == len(self.times):
            return self.rows[node]
        left = (self.times[node + 1] - time) / self.steps[node]
        return self.rows[node + 1] + left * (self.rows[node + 1] @ self._changes[node])

    def width(self, time: float) -> Array:
        return self.widths[self._node(time)]

    def step(self, time: float) -> float:
        """How long a step the solutions themselves allow."""
        node = self._node(time)
        return float(self.steps[max(0, node - 3) : node + 4].min())

    def largest_error(self, time: float) -> float:
        """A relative error ε makes another of ε² times the bending. Beyond this one, that would feed on itself."""
        return FEEDBACK / (self._feedback[-1] - self._feedback[self._node(time)] + 1e-9)

    def bending_ahead(self, since: float, time: float) -> float:
        """What is still to come, relative to the bending between those times."""
        first, last = np.interp([since, time], self.times, self._bent)
        return float((self._bent[-1] - last) / (last - first + 1e-300))

    def worsening(self, time: float) -> float:
        """The greatest bending still to come, relative to the greatest so far."""
        node = self._node(time)
        return float(self.bending[node:].max() / (self.bending[: node + 2].max() + 1e-300))

    def is_calm(self, time: float) -> bool:
        """Whether the set will never again bend nearly as much as it has."""
        return CALM * self.worsening(time) < 1

    def meeting(self, time: float, fall: float = CALM) -> Fraction | None:
        """When parts that are split now may be merged again, if enough is left to do then."""
        node = self._node(time)
        from_then_on = np.maximum.accumulate(self.bending[node:][::-1])[::-1]
        calm = node + np.flatnonzero(fall * from_then_on < from_then_on[0])
        if not calm.size or calm[0] > (1 - WORTH_MERGING) * len(self.times):
            return None
        meeting = shortened(self.times[calm[0] + 1], 6)
        return meeting if time < meeting < self.times[-1] else None

    def forecast(self, states: ReachSet, time: float) -> float:
        """Of a set whose cell holds this one or lies within it."""
        rows = self.gauge(time)
        sizes = np.sqrt(np.square(rows @ states.error.shape).sum(1))
        if states.padding is not None:
            sizes += abs(rows @ states.centre[:, states.basis.generators]) @ states.padding
        if states.absorbed:
            values = _at_middle(states.shape.first(states.axes), self.cell[len(states.cell) :])
            slopes = rows @ (_padded(states.centre)[:, part_indices(states.basis, states.axes)[1:]] @ values)
            spread = states.absorbed.spread @ values[: states.absorbed.spread.shape[2]]
            sizes += np.sqrt(abs((slopes @ spread * slopes).sum(1)))
        return float(sizes.max()) * (CUBE if states.absorbed else 1)


def _pessimism(problem: Problem, found: SensitivityRun, sensitivities: Array, widths: Array, bending: Array) -> float:
    """How many times the true bending is overrated by arithmetic in which nothing cancels, as it is for an error."""
    jacobian, n = program.values(problem.field.tape, problem.field.jacobian), widths.shape[1]
    nodes, bounded = np.linspace(0, len(bending) - 1, PROBES).astype(int), 0.0
    for node in nodes.tolist():
        box = to_balls(np.append(found.states[node, :, 0], found.times[node]), np.append(SMALL * widths[node], 0))
        bounded += sensitivities[node] @ np.reshape(radii(jacobian(box)), (n, n)) @ widths[node] / (2 * SMALL)
    return float(np.clip(np.nan_to_num(bounded / (bending[nodes].sum() + 1e-9), nan=1), 1, 1e3))


def _inherent(problem: Problem, found: SensitivityRun, sensitivities: Array, by_inputs: Array) -> float:
    """The forecast of the error that is the square of the inputs' effect."""
    jacobian, n = program.values(problem.field.tape, problem.field.jacobian), by_inputs.shape[1]
    nodes, rates = np.linspace(0, len(found.times) - 1, PROBES).astype(int), []
    for node in nodes.tolist():
        box = to_balls(np.append(found.states[node, :, 0], found.times[node]), np.append(by_inputs[node], 0))
        rates.append(sensitivities[node] @ np.reshape(radii(jacobian(box)), (n, n)) @ by_inputs[node] / 4)
    return float(np.nan_to_num(np.diff(found.times[nodes]) @ np.add(rates[:-1], rates[1:]) / 2, posinf=0))


def _padded(centre: Array) -> Array:
    return np.column_stack([centre, np.zeros(len(centre))])


@lru_cache(maxsize=16)
def _at_middle(shape: Shape, halvings: Cell) -> Array:
    """The monomials' values at the middle of that part of the cube."""
    basis: Basis = basis_of(shape, ())
    return basis.at(cell_box(halvings, len(shape.grades))[0])


def _widths(states: Array, by_inputs: Array) -> Array:
    """Half-widths [time, state], with floors where the set is thin for a moment, has collapsed, or is flat."""
    widths, size = np.ptp(states, axis=2) / 2, abs(states[..., 0])
    widths += np.maximum(by_inputs, DEEPEST_DIP * by_inputs.max(0))  # their effect begins at 0
    nearby = np.pad(widths, ((2, 2), (0, 0)), "edge")
    around = np.max([nearby[shift : shift + len(widths)] for shift in range(5)], 0)
    floors = np.maximum(DEEPEST_DIP * around, COLLAPSED * np.maximum.accumulate(widths))
    return np.maximum(widths, floors) + 1e-9 * size + 1e-14 * size.max(1, keepdims=True) + 1e-40


def _rows(gradients: Array, widths: Array, on_the_way: float) -> Array:
    """[time, row, state], backward from the end. Only the rows that matter most are carried on."""
    n = widths.shape[1]
    found = np.zeros((len(widths), ROWS + n, n))
    found[:, ROWS:] = np.eye(n) / widths[:, None]
    found[:-1] /= on_the_way
    for node in reversed(range(len(gradients))):
        rows = np.nan_to_num(found[node + 1] @ gradients[node])
        sizes = abs(rows) @ widths[node]
        kept = np.argpartition(sizes, n)[n:]
        found[node, :ROWS] = rows[kept] / np.maximum(1, sizes[kept, None] / MOST_AMPLIFIED)
    return found
