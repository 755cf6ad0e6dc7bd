"""The start and the signal with which a property has its least margin, as far as a local search can tell."""

from typing import NamedTuple

import numpy as np

from clrt_cert.certificate.properties import Claim
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.ranges import margin
from clrt_cert.numerics.tape import Formula
from clrt_cert.reach.problem import Problem
from clrt_cert.reach.simulation.steering import ROUGH, Steering
from clrt_cert.reach.simulation.trajectories import Evaluator, Signals, clamp, sample, simulate
from clrt_cert.runtime.activity import Task
from clrt_cert.runtime.budget import Budget

from .approach import Approach

STARTS, LEADS, ROUNDS = 60, 6, 10
MOST_ROWS, BALANCING = 8, 60  # the inequalities that are driven down together, and the rounds to weigh them
STRIDES = np.array([0.0, 1.0, 0.5, 0.2, 0.05])  # the parts of the way to the adjoint's choice that are tried
TARGETS = 200  # the most times at which the reach of the inputs is estimated
NUDGE = 1e-6  # of a difference quotient


class Worst(NamedTuple):
    point: Array  # ξ
    time: float
    margin: float
    signal: Signals | None = None  # of one run
    approach: Approach = Approach()


class Descent:
    """A few leads are improved together. Each has a start, a signal, and a node of time at which it aims."""

    def __init__(self, problem: Problem, claim: Claim, budget: Budget) -> None:
        self.region, self.formula = problem.region, claim.condition.formula
        (first, last), (begin, end) = map(float, claim.window), map(float, problem.model.horizon)
        middle = self.region.starts(np.zeros((1, self.region.axes.shape[1])))[0]
        self.steering = Steering(problem.field, middle, begin, last if last > begin else end, budget)
        times = self.steering.times
        self.nodes = np.flatnonzero((first <= times) & (times <= last) | (times == max(last, begin)))
        self._differences = Evaluator(claim.condition.tape, claim.condition.outputs)

    def worst(self, hints: list[Array], budget: Budget, name: str) -> Worst:
        points, signals, nodes = self._leads(hints)
        best = Worst(points[0], float(self.steering.times[nodes[0]]), np.inf, signals[[0]])
        states = self.steering.runs(self.region.starts(points), signals)
        approach = Approach()
        for number in range(ROUNDS):
            budget.tell(Task.COUNTEREXAMPLE, number / ROUNDS, claim=name)
            points, signals = self._candidates(points, signals, states, nodes)
            states = self.steering.runs(self.region.starts(points), signals)
            margins = self._margins(states, signals)
            approach = approach.including(margins, states)
            least = (
                margins.min(1)
                if number
                else margins[np.arange(len(points)), np.searchsorted(self.nodes, nodes).repeat(len(STRIDES))]
            )
            chosen = least.reshape(-1, len(STRIDES)).argmin(1) + len(STRIDES) * np.arange(len(nodes))
            points, signals, states, margins = points[chosen], signals[chosen], states[:, chosen], margins[chosen]
            nodes, lead = self.nodes[margins.argmin(1)], int(margins.min(1).argmin())
            gain = best.margin - margins[lead].min()
            if gain > 0:
                best = Worst(
                    points[lead], float(self.steering.times[nodes[lead]]), float(margins[lead].min()), signals[[lead]]
                )
            if budget.spent() or (number and not gain > 1e-2 * abs(best.margin)):
                break
        return best._replace(approach=approach)

    def _leads(self, hints: list[Array]) -> tuple[Array, Signals, Array]:
        """The best of many starts with constant signals. Half of them aim where the inputs promise most."""
        rng = np.random.default_rng(0)
        points = clamp(self.region, np.array([*sample(self.region, STARTS, rng), *hints]))
        points = points[np.arange(max(STARTS, len(points))) % len(points)]
        levels = rng.uniform(-0.5, 1.5, (self.steering.field.inputs, len(points))).clip(0, 1)
        signals = self.steering.held(levels)
        states = self.steering.runs(self.region.starts(points), signals)
        margins = self._margins(states, signals)
        chosen = np.argsort(margins.min(1))[[0, 1, 2, 0, len(points) // 4, len(points) // 2]]
        nodes = self.nodes[margins[chosen].argmin(1)]
        for lead in range(LEADS // 2, LEADS):
            nodes[lead] = self._most_promising(states[:, chosen[[lead]]], signals[chosen[[lead]]])
        return points[chosen], signals[chosen], nodes

    def _most_promising(self, states: Array, signal: Signals) -> int:
        """The node at which the margin of that one run could be lowest, to first order."""
        targets = self.nodes[:: -1 - len(self.nodes) // TARGETS]
        times, inputs = self.steering.times[targets], signal.at(self.steering.times[targets])[:, 0]
        lows, slopes = self._linearised(times, states[:, 0, targets], inputs)  # [row, target], [row, target, state]
        back, pushes = self.steering.adjoint(states, signal), self.steering.pushes(states, signal)[..., 0, :]
        for piece in reversed(range(int(targets.max()))):
            later = targets > piece
            lows[:, later] += (
                np.einsum("ils,rts->ilrt", pushes[..., piece], slopes[:, later]).min(1).clip(None, 0).sum(0)
            )
            slopes[:, later] = back(piece, slopes[:, later, None])[:, :, 0]
        return int(targets[np.nan_to_num(margin(self.formula, lows.T), nan=np.inf).argmin()])

    def _candidates(self, points: Array, signals: Signals, states: Array, nodes: Array) -> tuple[Array, Signals]:
        """For each lead, several on the way to the start and the signal that the adjoint chooses."""
        leads, times, pieces = np.arange(len(nodes)), self.steering.times[nodes], (nodes - 1).clip(0)
        values, slopes = self._linearised(times, states[:, leads, nodes], signals.values[:, leads, pieces])
        rows = [_must_fail(self.formula, own)[:MOST_ROWS] for own in values.T]
        table = np.array([np.resize(own, max(map(len, rows))) for own in rows]).T  # [place, lead]
        gains, at_start = self.steering.gains(states, signals, nodes, -slopes[table, leads])
        weights = _balanced(np.nan_to_num(values[table, leads]), gains)
        chosen = self.steering.best(signals, np.einsum("dr,dilrp->ilrp", weights, gains))
        self._choose_last(chosen, times, states[:, leads, nodes], pieces)

        corners, runs = self._corners(points, np.einsum("dr,drs->rs", weights, at_start)), len(nodes) * len(STRIDES)
        on_the_way = points[:, None] + STRIDES[:, None] * (corners - points)[:, None]
        mixed = signals.values[:, :, None] + STRIDES[:, None] * (chosen.values - signals.values)[:, :, None]
        candidates = Signals(signals.times, mixed.reshape(len(mixed), runs, -1))
        return clamp(self.region, on_the_way.reshape(runs, -1)), candidates

    def _corners(self, points: Array, directions: Array) -> Array:
        """The points ξ whose starts lie furthest in those directions, to first order."""
        count, axes = points.shape
        nudged = self.region.starts((points[:, None] + NUDGE * np.eye(axes)).reshape(count * axes, axes))
        moves = nudged.reshape(count, axes, directions.shape[1]) - self.region.starts(points)[:, None]
        pulls, ball = np.nan_to_num(np.einsum("ras,rs->ra", moves, directions)), list(self.region.ball)
        corners = np.where(pulls == 0, points, np.sign(pulls))
        corners[:, ball] = pulls[:, ball] / (np.linalg.norm(pulls[:, ball], axis=1, keepdims=True) + 1e-300)
        return corners

    def _choose_last(self, signals: Signals, times: Array, states: Array, pieces: Array) -> None:
        """A property may use the inputs themselves. Then the piece that ends at the node serves that first."""
        leads = np.arange(len(pieces))
        for index, ends in enumerate(self.steering.ranges):
            for end in ends:
                present = signals.values[:, leads, pieces]
                other = np.where(np.arange(len(present))[:, None] == index, end, present)
                before, after = (
                    margin(self.formula, self._differences(times, states, inputs).T) for inputs in (present, other)
                )
                signals.values[:, leads, pieces] = np.where(after < before, other, present)

    def _linearised(self, times: Array, states: Array, inputs: Array) -> tuple[Array, Array]:
        """The inequalities' differences [row, point] and their gradients [row, point, state]."""
        values, nudges = (
            self._differences(times, states, inputs),
            NUDGE * (abs(states).max(1) + 1e-3 * abs(states).max() + 1e-9),
        )
        nudges = np.nan_to_num(nudges, nan=NUDGE)
        moved = [self._differences(times, states + nudge[:, None], inputs) for nudge in np.diag(nudges)]
        return values, np.nan_to_num((np.stack(moved, -1) - values[..., None]) / nudges, posinf=0, neginf=0)

    def _margins(self, states: Array, signals: Signals) -> Array:
        """[run, node of the window]"""
        times, within = self.steering.times[self.nodes], states[..., self.nodes]
        margins = margin(self.formula, np.moveaxis(self._differences(times, within, signals.at(times)), 0, -1))
        return np.where(np.isfinite(margins) & np.isfinite(within).all(0), margins, np.inf)

    def sharpened(self, worst: Worst, window: tuple[float, float]) -> Worst:
        """With the best time near its node."""
        assert worst.signal is not None
        step, begin = self.steering.times[1] - self.steering.times[0], self.steering.times[0]
        times = np.unique((worst.time + step * np.linspace(-1, 1, 41)).clip(*window))
        start, steering = self.region.starts(worst.point[None]), self.steering
        runs = simulate(steering.field, start, begin, times, ROUGH / 1000, worst.signal, steering.budget)
        margins = margin(self.formula, self._differences(times, runs.states, worst.signal.at(times))[:, 0].T)
        margins = np.nan_to_num(margins, nan=np.inf)
        return worst._replace(time=float(times[margins.argmin()]), margin=float(margins.min()))


def _must_fail(formula: Formula, values: Array) -> list[int]:
    """The inequalities that must all fail, on the nearest way to break the formula."""
    if isinstance(formula, int):
        return [formula]
    op, *sides = formula
    chosen = sides if op == "or" else [min(sides, key=lambda side: float(margin(side, values)))]
    return [row for side in chosen for row in _must_fail(side, values)]


def _balanced(values: Array, gains: Array) -> Array:
    """Weights [row, lead] whose best signal leaves the highest of the rows lowest. A row that lags gains weight."""
    weights = np.full(values.shape, 1 / len(values))
    for number in range(1, BALANCING if len(values) > 1 else 0):
        levels = np.einsum("dr,dilrp->ilrp", weights, gains).argmax(1)
        reached = values - np.take_along_axis(gains, levels[None, :, None], 2).sum((1, 2, 4))
        weights *= np.exp((reached - reached.max(0)) / (np.ptp(reached, axis=0) + 1e-300) * 2 / number)
        weights /= weights.sum(0)
    return weights


def worst_signal(problem: Problem, name: str, hints: list[Array], budget: Budget) -> Worst:
    claim = problem.claims[name]
    descent = Descent(problem, claim, budget)
    return descent.sharpened(descent.worst(hints, budget, name), (float(claim.window[0]), float(claim.window[1])))
