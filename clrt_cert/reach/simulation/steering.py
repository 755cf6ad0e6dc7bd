"""Signals that drive solutions as far as they can go, by the adjoint. They prove nothing."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.fields import Field
from clrt_cert.runtime.budget import Budget

from .trajectories import Evaluator, Signals, jacobian_of_all, jacobians_of, simulate

FEWEST_PIECES, MOST_PIECES, PIECES_PER_RADIAN = 100, 1000, 5
LEVELS = np.linspace(0, 1, 9)  # of an input's range, among which the best is chosen; it may enter nonlinearly
STIFF, DENSE = 2000, 30  # radians in the horizon, and states
ROUGH = 1e-6  # the tolerance of a simulation that only guides


class Steering:
    """For signals that may change at each of `times` but the last."""

    def __init__(self, field: Field, start: Array, begin: float, end: float, budget: Budget | None = None) -> None:
        """The solution from that start tells how often they should be able to change."""
        self.field, self.ranges, self.budget = field, np.array(field.tape.ranges), budget
        self._rates, some = Evaluator(field.tape, field.outputs), np.linspace(begin, end, 9)
        states = simulate(field, start[None], begin, some, ROUGH, budget=budget).states[:, 0]
        values = np.linalg.eigvals(jacobians_of(field, some, states))
        speeds = abs(values).max(1)
        if speeds.mean() * (end - begin) > STIFF:  # a signal gains nothing by following a fast decay
            speeds = abs(values.imag).max(1)
        hundreds = np.ceil(PIECES_PER_RADIAN * speeds.mean() * (end - begin) / FEWEST_PIECES)
        self.times = np.linspace(begin, end, int(np.clip(FEWEST_PIECES * hundreds, FEWEST_PIECES, MOST_PIECES)) + 1)

    def held(self, levels: Array) -> Signals:
        """Constant ones, at those parts [input, run] of the ranges."""
        values = self.ranges[:, :1] + levels * np.diff(self.ranges)
        return Signals(self.times[:-1], values[..., None].repeat(len(self.times) - 1, -1))

    def runs(self, starts: Array, signals: Signals) -> Array:
        """[state, run, time]"""
        return simulate(self.field, starts, self.times[0], self.times, ROUGH, signals, self.budget).states

    def adjoint(self, states: Array, signals: Signals) -> Callable[[int, Array], Array]:
        """It takes costates […, run, state] back through a piece of those runs.

        That is by the implicit midpoint rule, which no fast decay upsets.
        """
        (times, middles), half = self._midway(states), (self.times[1] - self.times[0]) / 2
        if len(states) <= DENSE:
            halves, one = half * jacobians_of(self.field, times, middles, signals.values), np.eye(len(states))
            gradients = np.linalg.solve(one - halves + 1e-12 * one, one + halves)
            return lambda piece, costates: np.einsum("...rs,rst->...rt", costates, gradients[:, piece])

        def back(piece: int, costates: Array) -> Array:
            from scipy.sparse import identity
            from scipy.sparse.linalg import splu

            jacobian = jacobian_of_all(self.field, times[piece], middles[..., piece], signals.values[..., piece])
            solver = splu(identity(jacobian.shape[0], format="csc") * (1 + 1e-12) - half * jacobian)
            solved = solver.solve(costates.T.reshape(jacobian.shape[0], -1), "T")
            return 2 * solved.reshape(costates.T.shape).T - costates

        return back

    def pushes(self, states: Array, signals: Signals) -> Array:
        """[input, level, state, run, piece]: how a piece would move each state, with that input at that level."""
        times, middles = self._midway(states)
        present, found = self._rates(times, middles, signals.values), []
        for index, (low, high) in enumerate(self.ranges):
            others = [
                np.where(np.arange(len(self.ranges))[:, None, None] == index, value, signals.values)
                for value in low + LEVELS * (high - low)
            ]
            found.append([self._rates(times, middles, inputs) - present for inputs in others])
        return np.nan_to_num(found, posinf=0, neginf=0) * (self.times[1] - self.times[0])

    def gains(self, states: Array, signals: Signals, nodes: Array, directions: Array) -> tuple[Array, Array]:
        """To first order, how far each run moves at its node, in each of its directions [direction, run, state].

        That is for a change of one piece, as [direction, input, level, run, piece]; and the gradient by the start.
        """
        back, costates = self.adjoint(states, signals), np.zeros((len(self.times), *directions.shape))
        costates[nodes, :, np.arange(len(nodes))] = directions.swapaxes(0, 1)
        during = np.zeros_like(costates[1:])
        for piece in reversed(range(int(nodes.max()))):
            earlier = np.nan_to_num(back(piece, costates[piece + 1]))
            during[piece] = (earlier + costates[piece + 1]) / 2
            costates[piece] += earlier
        return np.einsum("ilsrp,pdrs->dilrp", self.pushes(states, signals), during), costates[0]

    def best(self, signals: Signals, gains: Array) -> Signals:
        """Those with the greatest gains [input, level, run, piece]."""
        values = self.ranges[:, :1, None] + LEVELS[gains.argmax(1)] * np.diff(self.ranges)[..., None]
        return replace(signals, values=np.where(gains.max(1) > 0, values, signals.values))

    def _midway(self, states: Array) -> tuple[Array, Array]:
        return (self.times[:-1] + self.times[1:]) / 2, (states[..., :-1] + states[..., 1:]) / 2


def extreme_signals(field: Field, starts: Array, begin: float, end: float, rng: np.random.Generator) -> Signals | None:
    """For each start the worst signal for one variable, or for a random direction, at the end or at a random time."""
    if not field.inputs or not len(starts) or not begin < end:
        return None
    with np.errstate(all="ignore"):
        steering, (runs, n) = Steering(field, starts[0], begin, end), starts.shape
        signals, last = steering.held(rng.uniform(0, 1, (field.inputs, runs))), len(steering.times) - 1
        nodes = np.where(np.arange(runs) < 2 * n, last, rng.integers(1, last + 1, runs))
        states = steering.runs(starts, signals)
        spreads = np.nan_to_num(np.ptp(states, axis=1)[:, nodes].T) + 1e-12
        along_axes = np.kron(np.eye(n), [[1], [-1]])
        directions = np.vstack([along_axes, rng.normal(size=(runs, n))])[:runs] / spreads
        signals = steering.best(signals, steering.gains(states, signals, nodes, directions[None])[0][0])
        states = steering.runs(starts, signals)
        return steering.best(signals, steering.gains(states, signals, nodes, directions[None])[0][0])
