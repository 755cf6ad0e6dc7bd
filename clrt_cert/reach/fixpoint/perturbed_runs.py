"""Simulated runs, each with twins that start next to it. How the gaps between them fare shows whether runs settle."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clrt_cert.model.model import Model
from clrt_cert.numerics.balls import Array
from clrt_cert.reach.simulation.runs import Runs, Simulator, float_mode
from clrt_cert.reach.simulation.trajectories import Signals, sample
from clrt_cert.reach.transitions.automaton import Automaton
from clrt_cert.runtime.budget import Budget

from .clocks import end_after

LEADERS, TWINS, SCOUTS = 5, 2, 4
WINDOWS, IN_A_WINDOW = 80, 25  # times at which the runs are recorded
APART, TOLERANCE = 1e-4, 1e-9  # relative: the first gap, and the error of a step
DRAWN_APART, STRETCHED = 0.15, 5  # the leaders' spread: relative to the units, and to what it was at first
SIZEABLE = 0.05  # the part of a state's size that its unit is at least


def units_of(states: Array) -> Array:
    """For each state, the width beside which a change of it counts. The array is [state, …]."""
    flat = states.reshape(len(states), -1)
    flat = flat[:, np.isfinite(flat).all(0)] if np.isfinite(flat).all(0).any() else np.zeros((len(states), 1))
    units = np.maximum(np.ptp(flat, axis=1), SIZEABLE * abs(flat).max(1))
    return np.where(units > 1e-9 * units.max(), units, 1e-3 * units.max() or 1.0)


def first_starts(automaton: Automaton) -> Array:
    """[run, state]"""
    region = automaton.region
    return region.starts(sample(region, LEADERS, np.random.default_rng(0), repeated=True))


def rates_at(automaton: Automaton, modes: Array, states: Array, times: Array) -> Array:
    """With the inputs at their middles. `states` is [state, …], and the others have the shape of the rest."""
    found = np.full(states.shape, np.nan)
    points = np.concatenate([states, np.broadcast_to(times, modes.shape)[None]])
    for index, name in enumerate(automaton.model.all_modes):
        if (modes == index).any():
            mode = float_mode(automaton, name)
            found[:, modes == index] = mode.rates(points[:, modes == index], mode.middles)[:-1]
    return found


@dataclass(frozen=True)
class PerturbedRuns:
    """The leaders come first among the runs, and then each set of their twins. Their inputs are at the middles.

    Last come any scouts, with the inputs at their bounds, which show how far those move the states.
    """

    automaton: Automaton
    times: Array
    runs: Runs
    units: Array  # in which the twins were placed
    leaders: int

    @staticmethod
    def simulated(model: Model, duration: float, units: Array, budget: Budget) -> PerturbedRuns:
        automaton = Automaton(model.cut(end_after(model, duration)))
        starts = first_starts(automaton)
        random = np.random.default_rng(1)
        shifts = random.choice([-1, 1], (TWINS, *starts.shape)) * random.uniform(0.3, 1, (TWINS, *starts.shape))
        shifts[1] = -shifts[0]  # so that one may be within an invariant, if its leader is on the edge
        shifts *= APART * units * [not model.is_constant(state) for state in model.states]
        times = float(model.horizon[0]) + np.linspace(0, automaton.duration, WINDOWS * IN_A_WINDOW, endpoint=False)
        every = np.vstack([starts, *(starts + shifts)])
        seeds = np.tile(np.arange(len(starts)), 1 + TWINS)
        signals = None
        if model.inputs:
            ranges = np.array(list(model.inputs.values()), float)
            levels = random.integers(0, 2, (len(model.inputs), SCOUTS // 2))
            levels = np.hstack([np.full((len(ranges), len(every)), 0.5), levels, 1 - levels])
            signals = Signals(times[:1], (ranges[:, :1] + levels * np.ptp(ranges, axis=1)[:, None])[..., None])
            every = np.vstack([every, starts[[0] * SCOUTS]])
            seeds = np.append(seeds, np.arange(SCOUTS))
        runs = Simulator(automaton, every, times, seeds, signals, TOLERANCE).run(budget)
        return PerturbedRuns(automaton, times, runs, units, len(starts))

    @cached_property
    def lasting(self) -> list[int]:
        """The leaders that get to the end."""
        return [run for run in range(self.leaders) if self.runs.fates[run] == "finish"]

    @cached_property
    def flow(self) -> Array:
        """[state, leader, time]: the rates."""
        return rates_at(
            self.automaton, self.runs.modes[: self.leaders], self.runs.states[:, : self.leaders], self.times
        )

    @cached_property
    def _gaps(self) -> Array:
        """[state, twin, leader, time], relative to the first. A state that has stopped for good does not count."""
        states = self.runs.states[:, : (1 + TWINS) * self.leaders].reshape(len(self.units), 1 + TWINS, self.leaders, -1)
        gaps = (states[:, 1:] - states[:, :1]) / (APART * self.units[:, None, None, None])
        model = self.automaton.model
        for run in self.lasting:
            mode = list(model.all_modes)[self.runs.modes[run, -1]]
            since = max((one.time for one in self.runs.taken[run] if model.jumps[one.jump].when), default=np.inf)
            for name in model.resting_in(mode) if since < self.times[len(self.times) // 2] else []:
                gaps[model.states.index(name), :, run, self.times > since] = 0
        return gaps

    @cached_property
    def apart(self) -> Array:
        """[leader, window]: the gap at equal times."""
        return self._by_window(self._gaps)

    @cached_property
    def across(self) -> Array:
        """The same without its part along the flow, which only makes a twin early or late."""
        along = (self.flow / self.units[:, None, None])[:, None]
        along = along / (np.linalg.norm(along, axis=0) + 1e-300)
        return self._by_window(self._gaps - along * (along * self._gaps).sum(0))

    @property
    def together_for(self) -> float:
        """How long the leaders take to be drawn far apart, or ∞. A tube needs ever more pieces from then on."""
        states = self.runs.states[:, : self.leaders]
        spreads = np.nan_to_num(np.ptp(states, axis=1) / units_of(states)[:, None]).max(0)
        is_apart = spreads > max(DRAWN_APART, STRETCHED * spreads[0])
        return float(self.times[is_apart.argmax()] - self.times[0]) if is_apart.any() else np.inf

    @property
    def most_apart(self) -> int:
        """The state in which the gaps are greatest towards the end."""
        return int(np.nan_to_num(abs(self._gaps[..., -4 * IN_A_WINDOW :])).mean((1, 2, 3)).argmax())

    def _by_window(self, gaps: Array) -> Array:
        """The median leaves out the instants at which one has jumped and the other not yet."""
        sizes = np.nan_to_num(np.linalg.norm(gaps, axis=0)).max(0)
        return np.median(sizes.reshape(self.leaders, WINDOWS, -1), axis=2)

    def forgotten(self, gaps: Array, part: float) -> Array:
        """For each lasting leader, how long it takes until those gaps stay below that part of their peak, or ∞."""
        own = gaps[self.lasting]
        is_wide = own > part * np.maximum(1, own.max(1, keepdims=True))
        windows = (is_wide * np.arange(1, WINDOWS + 1)).max(1)
        return np.where(windows < WINDOWS, (windows + 0.5) * self.automaton.duration / WINDOWS, np.inf)
