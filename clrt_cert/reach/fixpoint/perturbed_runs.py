"""Simulated runs, each with perturbed copies. How the gaps between them change shows whether runs settle."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clrt_cert.model.automaton import Automaton
from clrt_cert.model.model import Model
from clrt_cert.numerics.balls import Array
from clrt_cert.runtime.budget import Budget
from clrt_cert.simulation.evaluation import float_mode
from clrt_cert.simulation.runs import RunEnd, Runs, Simulator
from clrt_cert.simulation.trajectories import Signals

from .clocks import end_after
from .heuristics import FIXPOINT

COPIES = 2  # they start on opposite sides, so that one is within an invariant even if the reference is on its edge
NEGLIGIBLE = 1e-9  # a state whose unit is below this part of the largest has none of its own
DEFAULT_UNIT = 1e-3  # it then gets this part of the largest
LEAST_SHIFT = 0.3  # the part of the perturbation by which each state is moved at least
LAST_WINDOWS = 4  # that count as the end of a simulation


def units_of(states: Array) -> Array:
    """Return, for each state, the width beside which a change of it counts. The array is [state, …]."""
    values = states.reshape(len(states), -1)
    is_finite = np.isfinite(values).all(0)
    values = values[:, is_finite] if is_finite.any() else np.zeros((len(states), 1))
    units = np.maximum(np.ptp(values, axis=1), FIXPOINT.least_unit * abs(values).max(1))
    return np.where(units > NEGLIGIBLE * units.max(), units, DEFAULT_UNIT * units.max() or 1.0)


def reference_starts(automaton: Automaton) -> Array:
    """Return the starts [run, state] of the reference runs."""
    region = automaton.region
    return region.starts(region.sample(FIXPOINT.reference_runs, np.random.default_rng(0), repeated=True))


def rates_at(automaton: Automaton, modes: Array, states: Array, times: Array) -> Array:
    """Return the field with the inputs at their middles. `states` is [state, …], and `modes` has the rest's shape."""
    found = np.full(states.shape, np.nan)
    points = np.concatenate([states, np.broadcast_to(times, modes.shape)[None]])
    for index, name in enumerate(automaton.model.all_modes):
        if (modes == index).any():
            mode = float_mode(automaton, name)
            found[:, modes == index] = mode.rates(points[:, modes == index], mode.middles)[:-1]
    return found


@dataclass(frozen=True)
class PerturbedRuns:
    """The reference runs come first among the `runs`, and then each set of their copies, all with central inputs.

    Last come any runs with the inputs at their bounds, which show how far those move the states.
    """

    automaton: Automaton
    times: Array
    runs: Runs
    units: Array  # in which the copies were placed
    references: int  # the number of reference runs

    @staticmethod
    def simulated(model: Model, duration: float, units: Array, budget: Budget) -> PerturbedRuns:
        """Simulate the runs for about that duration."""
        automaton = Automaton(model.cut(end_after(model, duration)))
        references = reference_starts(automaton)
        random = np.random.default_rng(1)
        shape = (COPIES, *references.shape)
        shifts = random.choice([-1, 1], shape) * random.uniform(LEAST_SHIFT, 1, shape)
        shifts[1] = -shifts[0]
        shifts *= np.where([model.is_constant(state) for state in model.states], 0, FIXPOINT.perturbation * units)
        samples = FIXPOINT.windows * FIXPOINT.samples_per_window
        times = float(model.horizon[0]) + np.linspace(0, automaton.duration, samples, endpoint=False)
        starts = np.vstack([references, *(references + shifts)])
        seeds = np.tile(np.arange(len(references)), 1 + COPIES)
        signals = None
        if model.inputs:
            extremes = FIXPOINT.extreme_input_runs
            ranges = np.array(list(model.inputs.values()), float)
            corners = random.integers(0, 2, (len(model.inputs), extremes // 2))
            levels = np.hstack([np.full((len(ranges), len(starts)), 0.5), corners, 1 - corners])
            signals = Signals(times[:1], (ranges[:, :1] + levels * np.ptp(ranges, axis=1)[:, None])[..., None])
            starts = np.vstack([starts, references[:1].repeat(extremes, 0)])
            seeds = np.append(seeds, np.arange(extremes))
        runs = Simulator(automaton, starts, times, seeds, signals, FIXPOINT.simulation_tolerance).run(budget)
        return PerturbedRuns(automaton, times, runs, units, len(references))

    @property
    def duration(self) -> float:
        """This is how long the runs were simulated, in model time."""
        return self.automaton.duration

    @property
    def states(self) -> Array:
        """These are the states [state, run, time] of the reference runs."""
        return self.runs.states[:, : self.references]

    @cached_property
    def lasting(self) -> list[int]:
        """These are the reference runs that get to the end."""
        return [run for run in range(self.references) if self.runs.endings[run] == RunEnd.FINISH]

    @cached_property
    def rates(self) -> Array:
        """These are the rates [state, run, time] of the reference runs."""
        return rates_at(self.automaton, self.runs.modes[: self.references], self.states, self.times)

    @cached_property
    def gaps(self) -> Array:
        """These are the gaps [run, window] at equal times, relative to the first."""
        return self._by_window(self._offsets)

    @cached_property
    def gaps_across_flow(self) -> Array:
        """These are the gaps without their part along the flow, which only makes a copy early or late."""
        along = (self.rates / self.units[:, None, None])[:, None]
        along = along / (np.linalg.norm(along, axis=0) + 1e-300)
        return self._by_window(self._offsets - along * (along * self._offsets).sum(0))

    @property
    def together_for(self) -> float:
        """This is how long the reference runs take to be drawn far apart, or ∞."""
        spreads = np.nan_to_num(np.ptp(self.states, axis=1) / units_of(self.states)[:, None]).max(0)
        is_apart = spreads > max(FIXPOINT.drawn_apart, FIXPOINT.drawn_apart_factor * spreads[0])
        return float(self.times[is_apart.argmax()] - self.times[0]) if is_apart.any() else np.inf

    @property
    def most_apart(self) -> int:
        """This is the index of the state in which the gaps are greatest towards the end."""
        at_end = self._offsets[..., -LAST_WINDOWS * FIXPOINT.samples_per_window :]
        return int(np.nan_to_num(abs(at_end)).mean((1, 2, 3)).argmax())

    def time_to_shrink(self, gaps: Array, part: float) -> float:
        """Return how long it takes until those gaps stay below that part of their peak, or ∞.

        It is the longest time among the lasting runs, but for a minority that may sit on a separatrix.
        """
        own = gaps[self.lasting]
        is_wide = own > part * np.maximum(1, own.max(1, keepdims=True))
        last_wide = np.where(is_wide, np.arange(1, FIXPOINT.windows + 1), 0).max(1)
        shrunk = last_wide[last_wide < FIXPOINT.windows]
        if 2 * len(shrunk) <= len(last_wide):
            return np.inf
        return float((shrunk.max() + 0.5) * self.duration / FIXPOINT.windows)

    @cached_property
    def _offsets(self) -> Array:
        """These are the offsets [state, copy, run, time], relative to the first. A state that has stopped has none."""
        states = self.runs.states[:, : (1 + COPIES) * self.references]
        states = states.reshape(len(self.units), 1 + COPIES, self.references, -1)
        offsets = (states[:, 1:] - states[:, :1]) / (FIXPOINT.perturbation * self.units[:, None, None, None])
        model = self.automaton.model
        for run in self.lasting:
            guarded = (one.time for one in self.runs.taken[run] if model.jumps[one.jump].when is not None)
            last_jump = max(guarded, default=np.inf)
            if last_jump < self.times[len(self.times) // 2]:
                last_mode = list(model.all_modes)[self.runs.modes[run, -1]]
                for name in model.resting_in(last_mode):
                    offsets[model.states.index(name), :, run, self.times > last_jump] = 0
        return offsets

    def _by_window(self, offsets: Array) -> Array:
        sizes = np.nan_to_num(np.linalg.norm(offsets, axis=0)).max(0)
        return np.median(sizes.reshape(self.references, FIXPOINT.windows, -1), axis=2)
