"""Once every property has a verdict, the final bounds are tightened. This says where, and for how long."""

from __future__ import annotations

import numpy as np

from clrt_cert.flow.zonotope.box import OUTWARD
from clrt_cert.numerics.balls import Array
from clrt_cert.reach.problem import Problem

from .cell import FollowedCell
from .heuristics import SEARCH
from .survey import Survey


class Tightness:
    """A bound is measured by how far it stands out beyond the simulated runs, relative to their spread."""

    def __init__(self, problem: Problem, survey: Survey) -> None:
        self.variables = len(problem.model.variables)
        self.tolerance = problem.settings.tolerance if problem.wants_tolerance else SEARCH.casual_tolerance
        self.has_inputs = bool(problem.model.inputs)
        self.has_many_axes = problem.zonotopes.axes > SEARCH.surveyed_runs  # so the runs miss the outermost corners
        self.simulated = OUTWARD * survey.final[: self.variables]
        self.least_widths = SEARCH.least_final_width * np.fmax(
            abs(self.simulated).max(1), SEARCH.least_magnitude * survey.amplitudes[: self.variables]
        )
        terms = len(problem.zonotopes.field(problem.model.first_mode).program.terms)
        of_inputs = SEARCH.more_with_inputs if problem.model.inputs else 1
        cheap_work = SEARCH.cheap_work / (1 + SEARCH.work_of_a_term * terms) / of_inputs
        self.work_left = SEARCH.work_for_tolerance if problem.wants_tolerance else cheap_work
        layers = [layer for network in problem.model.networks.values() for layer in network.layers]
        neurons = sum(layer.size for layer in layers if layer.is_activation) / max(1, len(problem.model.networks))
        self.work_left /= 1 + SEARCH.work_of_a_neuron * neurons
        self._is_open = np.ones(self.variables, bool)
        self._stood_out = np.zeros(self.variables, bool)  # before the last round
        self._last_hull: Array | None = None

    def error(self, cells: list[FollowedCell]) -> float:
        """Return the most that a bound stands out."""
        return float(self._excesses(cells).max(initial=0))

    def goals(self, cells: list[FollowedCell]) -> list[float]:
        """Return to what part each cell's errors should shrink.

        A variable is left out once refining for it has gained little, as its simulated range may be too narrow.
        """
        hull = np.max([self._outer(cell) for cell in cells], 0)
        excesses = self._excesses(cells)
        if self._last_hull is not None:
            gains = np.nan_to_num((self._last_hull - hull).sum(1) / self._widths())
            has_gained = gains > np.maximum(self.tolerance, SEARCH.least_tightening * excesses.max(0))
            self._is_open &= has_gained | ~self._stood_out
        self._last_hull = hull
        worst = excesses[:, self._is_open].max(1, initial=0)
        if self.has_inputs:  # random signals fall short of the worst, so the errors themselves say more
            worst = np.fmin(worst, [cell.blame.sum() / self.variables for cell in cells])
        enough = max(self.tolerance, SEARCH.outstanding * worst.max())
        self._stood_out = excesses.max(0) > enough
        return [enough / 2 / excess if excess > enough else 1.0 for excess in worst.tolist()]

    def affordable(self, works: list[int]) -> int:
        """Return how many of those amounts of work may be spent in one round, from the first on, and count them."""
        totals = SEARCH.work_of_a_round + np.cumsum([0, *works])
        count = int((totals[1:] <= self.work_left).sum())
        self.work_left -= totals[count]
        return count

    def _outer(self, cell: FollowedCell) -> Array:
        return np.asarray((OUTWARD * cell.final[:, : self.variables]).max(0, initial=-np.inf))

    def _widths(self) -> Array:
        return np.asarray(np.maximum(self.simulated.sum(1), self.least_widths))

    def _excesses(self, cells: list[FollowedCell]) -> Array:
        """Return how far the bounds stand out, as [cell, variable]."""
        beyond = np.array([self._outer(cell) for cell in cells]) - self.simulated
        excesses = np.nan_to_num(beyond / self._widths()[:, None], neginf=0).max(2)
        errors = np.array([[cell.blame.sum() / self.variables] for cell in cells])
        return np.asarray(np.fmin(excesses, errors) if self.has_many_axes else excesses)
