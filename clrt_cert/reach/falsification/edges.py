"""This module finds whether real solutions reach the edge of a function's domain, where no finer enclosure can help."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from clrt_cert.flow.step import LIMITED_DOMAIN
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.tape import Tape
from clrt_cert.reach.problem import Problem
from clrt_cert.runtime.stops import Obstacle
from clrt_cert.simulation.evaluation import Evaluator
from clrt_cert.simulation.trajectories import simulate

from .heuristics import SEARCH


@dataclass(frozen=True)
class Edge:
    """A solution reaches the edge of that obstacle's domain at this time."""

    time: float
    obstacle: Obstacle


def first_edge(problem: Problem, tape: Tape, window: tuple[Fraction, Fraction]) -> Edge | None:
    """Find when a simulated solution first takes a function on the tape to the edge of its domain."""
    by_source: dict[str, int] = {}  # the first operation of a text is the function, and the later ones its slope
    for index in tape.varying_calls(LIMITED_DOMAIN):
        by_source.setdefault(tape.sources[index], index)
    partial = list(by_source.values())
    if not partial:
        return None
    with np.errstate(all="ignore"):
        clearance = DomainClearance(problem, tape, partial, window)
        times = {index: clearance.touches(row) for row, index in enumerate(partial)}
    reached = [Edge(time, Obstacle.at(tape, index)) for index, time in times.items() if time is not None]
    return min(reached, key=lambda edge: edge.time, default=None)


class DomainClearance:
    """This measures how far the arguments of some operations stay from the edges of their domains."""

    def __init__(self, problem: Problem, tape: Tape, indices: list[int], window: tuple[Fraction, Fraction]) -> None:
        self.problem = problem
        self.functions = [tape.kind_of(index) for index in indices]
        self.arguments = Evaluator(tape, tuple(tape.operands_of(index)[0] for index in indices))
        self.rng = np.random.default_rng(0)
        self.points = problem.region.sample(SEARCH.edge_starts, self.rng)
        self.grid = np.linspace(float(window[0]), float(window[1]), SEARCH.edge_times if window[0] < window[1] else 1)
        self.sampled = self._simulated(self.points, self.grid)

    def touches(self, row: int) -> float | None:
        """Return the first time at which the argument is seen at its edge, or beyond."""
        clearance = self._clearance(row, self.sampled)
        before = _shifted(clearance, -1)
        after = _shifted(clearance, 1)
        across = np.fmax.reduce(clearance, 0) - np.fmin.reduce(clearance, 0)
        spread = across + np.fmax.reduce(abs(after - before), 0)  # local, so that mere decay is no approach
        beyond = (clearance < 0) | (clearance[:, :1] == 0)  # a later 0 may be an underflow
        dips = (clearance < before) & (clearance < after) & (clearance <= before + after - 2 * clearance)
        times = self.grid[beyond.any(0)].tolist() or self._closest(row, clearance, spread)
        return min(times + self.grid[dips.any(0)].tolist()) if times else None

    def _closest(self, row: int, clearance: Array, spread: Array) -> list[float]:
        """Return the time of the closest approach, if looking ever closer shows that it touches."""
        points = self.points
        times = self.grid
        history: list[float] = []
        for closeness in 2.0 ** -np.arange(SEARCH.edge_rounds):
            relative = np.nan_to_num(clearance / np.interp(times, self.grid, spread), nan=np.inf)
            start, instant = np.unravel_index(relative.argmin(), relative.shape)
            history.append(relative[start, instant])
            if history[-1] <= SEARCH.edge_touching:
                return [float(times[instant])]
            earlier = history[-1 - SEARCH.edge_patience] if len(history) > SEARCH.edge_patience else np.inf
            if history[-1] > min(SEARCH.edge_clear, earlier / 2):
                break
            nearby = self.rng.normal(0, closeness / 2, (SEARCH.edge_starts // 2 if points.size else 0, points.shape[1]))
            points = self.problem.region.clamp(points[start] + np.vstack([np.zeros(points.shape[1]), nearby]))
            around = (
                SEARCH.close_span
                * np.linspace(-1, 1, SEARCH.close_times)
                * closeness
                * np.ptp(self.grid)
                / SEARCH.edge_times
            )
            times = np.unique((times[instant] + around).clip(self.grid[0], self.grid[-1]))
            clearance = self._clearance(row, self._simulated(points, times))
        return []

    def _simulated(self, points: Array, times: Array) -> Array:
        """Return the arguments as [operation, start, time]."""
        problem = self.problem
        runs = simulate(problem.field, problem.region.starts(points), float(problem.model.horizon[0]), times)
        return self.arguments(times, runs.states)

    def _clearance(self, row: int, arguments: Array) -> Array:
        known = np.where(np.isfinite(arguments[row]), arguments[row], np.nan)
        if self.functions[row] in ("asin", "acos"):
            return 1 - abs(known)
        return known * np.copysign(1, self.sampled[row, 0, 0]) if self.functions[row] == "reciprocal" else known


def _shifted(values: Array, by: int) -> Array:
    return values[:, (np.arange(values.shape[1]) + by).clip(0, values.shape[1] - 1)]
