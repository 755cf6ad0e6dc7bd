"""The descent improves a few trials, its leads, by the gradient of their margins.

The adjoint tells which corner of the initial set and which signal would lower a margin most, to first order. Several
points on the way there are then simulated, as in the method of Frank and Wolfe.
"""

from __future__ import annotations

import numpy as np

from clrt_cert.model.model import Always
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.ranges import margin
from clrt_cert.numerics.tape import Formula
from clrt_cert.simulation.evaluation import float_mode
from clrt_cert.simulation.methods import differentiated
from clrt_cert.simulation.steering import Adjoint, piece_count
from clrt_cert.simulation.trajectories import Signals

from .heuristics import SEARCH
from .margins import Evaluation, Objective
from .trials import Trials, TrialSource

STRIDES = np.array(SEARCH.strides)
TINY = 1e-300


class Descent:
    """Each lead aims at one of the `nodes`, which are the ends of its signal's pieces: there it lowers its margin."""

    def __init__(self, objective: Objective, source: TrialSource, sampled: Evaluation) -> None:
        """Choose the leads among the sampled trials. With inputs, half of them aim where those promise most."""
        self.objective = objective
        self.region = source.region
        self.ranges = source.ranges
        automaton = objective.automaton
        ranking = sampled.scores.argsort(kind="stable")
        field = float_mode(automaton, automaton.model.first_mode).field
        coarse = sampled.times.searchsorted(sampled.trials.signals.times)
        self.pieces = piece_count(field, sampled.times[coarse], sampled.runs.states[:, ranking[0], coarse])
        self.nodes = np.append(source.change_times(self.pieces), objective.last)
        ranks = [*range(SEARCH.best_leads), 0, *(int(part * len(ranking)) for part in SEARCH.leading_ranks)]
        chosen = ranking.take(ranks, mode="clip")
        self.leads = source.refined(sampled.trials[chosen], self.pieces)
        if np.isin(self.nodes, sampled.times).all():
            self.runs = sampled.runs.selected(chosen.tolist(), sampled.times.searchsorted(self.nodes))
        else:
            self.runs = objective.simulate(self.leads, self.nodes)
        self.targets = self._critical_nodes(objective.margins_of(self.runs, self.nodes, self.leads.signals))
        self.keeps_targets = bool(len(self.ranges)) and isinstance(objective.claim.formula, Always)
        if self.keeps_targets:
            for lead in range(SEARCH.best_leads, len(ranks)):
                self.targets[lead] = self._most_promising(lead)

    def proposals(self) -> Trials:
        """For each lead, return several trials on the way to the start and the signal that the adjoint chooses."""
        leads = np.arange(len(self.leads))
        signals = self.leads.signals
        points = np.vstack([self.runs.states[:, leads, self.targets], self.nodes[self.targets]])
        last_pieces = (self.targets - 1).clip(0)
        values, slopes = self._linearised(points, signals.values[:, leads, last_pieces])
        rows = [_must_fail(self.objective.formula, own)[: SEARCH.most_rows] for own in values.T]
        table = np.array([np.resize(own, max(map(len, rows))) for own in rows]).T  # [direction, lead]
        adjoint = Adjoint.of_runs(self.objective.automaton, self.nodes, self.runs, signals)
        gains, at_start = adjoint.gains(self.targets, -slopes[table, :, leads].T)
        weights = _balanced(np.nan_to_num(values[table, leads]), gains)
        chosen = adjoint.best(np.einsum("dr,dilrp->ilrp", weights, gains))
        self._serve_the_condition(chosen, points, last_pieces)
        corners = self._corners(np.einsum("dr,srd->rs", weights, at_start))

        owners = leads.repeat(len(STRIDES))
        strides = np.tile(STRIDES, len(leads))[:, None]
        now = self.leads[owners]
        starts = self.region.clamp(now.points + strides * (corners[owners] - now.points))
        mixed = now.signals.values + strides * (chosen.values[:, owners] - now.signals.values)
        return Trials(starts, now.seeds, Signals(signals.times, mixed))

    def advance(self, evaluation: Evaluation) -> None:
        """Move each lead to the best of its proposals, which come first in the evaluation."""
        count = len(self.leads) * len(STRIDES)
        at_nodes = evaluation.times.searchsorted(self.nodes)
        margins = evaluation.margins[:count, at_nodes]
        scores = evaluation.scores[:count]
        if self.keeps_targets:  # a lead that aims at a promising time need not be the best there yet
            scores = np.nan_to_num(margins[np.arange(count), self.targets.repeat(len(STRIDES))], nan=np.inf)
        chosen = scores.reshape(-1, len(STRIDES)).argmin(1) + np.arange(0, count, len(STRIDES))
        self.leads = evaluation.trials[chosen]
        self.runs = evaluation.runs.selected(chosen.tolist(), at_nodes)
        self.targets = self._critical_nodes(margins[chosen])
        self.keeps_targets = False

    def _critical_nodes(self, margins: Array) -> Array:
        """Return the node of each run's least margin, or for `eventually` that of its highest."""
        badness = margins if self.objective.claim.is_eventual else -margins
        return np.where(np.isfinite(badness), badness, -np.inf).argmax(1)

    def _most_promising(self, lead: int) -> int:
        """Return the node at which the inputs could make that lead's margin lowest, to first order."""
        run = self.runs.selected([lead], np.arange(len(self.nodes)))
        signal = self.leads.signals[[lead]]
        (counts,) = np.isfinite(self.objective.margins_of(run, self.nodes, signal))
        if not counts.any():
            return 0
        targets = np.flatnonzero(counts)[:: -1 - int(counts.sum()) // SEARCH.targets]
        points = np.vstack([run.states[:, 0, targets], self.nodes[targets]])
        lows, slopes = self._linearised(points, signal.at(points[-1])[:, 0])
        costates = slopes.transpose(1, 2, 0).copy()  # [state, target, row], with the latest target first
        adjoint = Adjoint.of_runs(self.objective.automaton, self.nodes, run, signal)
        for piece in reversed(range(int(targets[0]))):
            later = int((targets > piece).sum())
            own = costates[:, :later].reshape(len(costates), 1, -1)
            gains = (adjoint.pushes[..., 0, piece] @ own[:, 0]).min(1).clip(None, 0).sum(0)
            lows[:, :later] += gains.reshape(later, -1).T
            costates[:, :later] = adjoint.back(piece, own).reshape(len(costates), later, -1)
        return int(targets[np.nan_to_num(margin(self.objective.formula, lows.T), nan=np.inf).argmin()])

    def _linearised(self, points: Array, inputs: Array) -> tuple[Array, Array]:
        """Return the differences of the inequalities [row, point], and their gradients [row, state, point]."""
        differences = self.objective.differences.at
        gradients = differentiated(lambda at, some: differences(at, inputs[:, some]), points, np.arange(len(points.T)))
        return differences(points, inputs), gradients[:, :-1]

    def _corners(self, directions: Array) -> Array:
        """Return the points ξ whose starts lie furthest in those directions [lead, state], to first order."""
        points = self.leads.points
        count, axes = points.shape
        nudged = self.region.starts((points[:, None] + SEARCH.nudge * np.eye(axes)).reshape(count * axes, axes))
        moves = nudged.reshape(count, axes, directions.shape[1]) - self.region.starts(points)[:, None]
        pulls = np.nan_to_num(np.einsum("ras,rs->ra", moves, directions))
        corners = np.where(pulls == 0, points, np.sign(pulls))
        ball = list(self.region.ball)
        corners[:, ball] = pulls[:, ball] / (np.linalg.norm(pulls[:, ball], axis=1, keepdims=True) + TINY)
        return corners

    def _serve_the_condition(self, signals: Signals, points: Array, pieces: Array) -> None:
        """A condition may use the inputs themselves. Then the piece that ends at the target serves that first."""
        leads = np.arange(len(pieces))
        for index, bounds in enumerate(self.ranges):
            for bound in bounds:
                present = signals.values[:, leads, pieces]
                other = present.copy()
                other[index] = bound
                before, after = (self.objective.margin_at(points[-1], points[:-1], one) for one in (present, other))
                signals.values[:, leads, pieces] = np.where(after < before, other, present)


def _must_fail(formula: Formula, values: Array) -> list[int]:
    """List the inequalities that must all fail, on the nearest way to break the formula."""
    if isinstance(formula, int):
        return [formula]
    word, *sides = formula
    chosen = sides if word == "or" else [min(sides, key=lambda side: float(margin(side, values)))]
    return [row for side in chosen for row in _must_fail(side, values)]


def _balanced(values: Array, gains: Array) -> Array:
    """Find weights [row, lead] whose best signal leaves the highest of the rows lowest.

    This is the method of multiplicative weights: a row that lags gains weight.
    """
    weights = np.full(values.shape, 1 / len(values))
    for number in range(1, SEARCH.balancing_rounds if len(values) > 1 else 0):
        levels = np.einsum("dr,dilrp->ilrp", weights, gains).argmax(1)
        reached = values - np.take_along_axis(gains, levels[None, :, None], 2).sum((1, 2, 4))
        weights *= np.exp((reached - reached.max(0)) / (np.ptp(reached, axis=0) + TINY) * 2 / number)
        weights /= weights.sum(0)
    return weights
