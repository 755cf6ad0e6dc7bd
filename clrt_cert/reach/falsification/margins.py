"""This module simulates trials, and measures how near each comes to breaking a property.

A margin is negative where the property's condition fails.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from clrt_cert.model.automaton import Automaton
from clrt_cert.model.compiling import compile_condition
from clrt_cert.model.guards import only_switches
from clrt_cert.model.model import Property
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.ranges import margin
from clrt_cert.runtime.budget import Budget
from clrt_cert.simulation.evaluation import Evaluator
from clrt_cert.simulation.runs import JumpState, RunEnd, Runs, Simulator, TakenJump
from clrt_cert.simulation.trajectories import Signals

from .heuristics import SEARCH
from .trials import Trials

NEVER_MET = -1e300  # the margin of `eventually` for a run that is nowhere in its window


class Candidate(NamedTuple):
    """A candidate is one simulated run with its margins. That of `eventually` is its highest, at the last time."""

    trial: Trials
    taken: list[TakenJump]
    times: Array
    margins: Array  # at those times, and infinite where the property says nothing
    critical_time: float  # at which the margin is decided
    jump_margin: float = np.inf  # the least just before or after a jump
    jump_time: float = 0.0

    @property
    def flow_margin(self) -> float:
        """This is the least margin while the run flows."""
        return float(self.margins.min())

    @property
    def margin(self) -> float:
        """This is the least margin of all."""
        return min(self.flow_margin, self.jump_margin)


@dataclass(frozen=True)
class Evaluation:
    """These are the results of some trials."""

    trials: Trials
    times: Array
    runs: Runs
    margins: Array  # of the condition, as [run, time]; not a number where the property says nothing
    candidates: list[Candidate]

    @property
    def scores(self) -> Array:
        """These are the candidates' margins."""
        return np.array([candidate.margin for candidate in self.candidates])


class Objective:
    """The objective of the search is the least margin of one property, within its window up to the horizon."""

    def __init__(self, automaton: Automaton, claim: Property, budget: Budget) -> None:
        self.automaton = automaton
        self.model = model = automaton.model
        self.claim = claim
        self.budget = budget
        condition = compile_condition(model, claim)
        self.formula = condition.formula
        self.differences = Evaluator(condition.tape, condition.outputs)
        self.window = (claim.during[0], min(claim.during[1], model.horizon[1]))
        self.begin = float(model.horizon[0])
        self.first, self.last = (max(self.begin, float(time)) for time in self.window)
        self.tolerance = SEARCH.tolerance_with_inputs if model.inputs else SEARCH.tolerance
        if automaton.n > SEARCH.large_model:
            self.tolerance = SEARCH.tolerance_if_large

    def sample_times(self) -> Array:
        """Return the times at which the margin is taken at first."""
        return np.linspace(self.first, self.last, SEARCH.times)

    def simulate(
        self, trials: Trials, times: Array, choices: list[TakenJump] | None = None, order: Sequence[TakenJump] = ()
    ) -> Runs:
        """Simulate the trials. One trial may be told its `choices` of optional jumps, and the `order` of all."""
        return self.simulate_from(self.automaton.region.starts(trials.points), trials, times, choices, order)

    def simulate_from(
        self, starts: Array, trials: Trials, times: Array, choices: list[TakenJump] | None, order: Sequence[TakenJump]
    ) -> Runs:
        """Simulate the trials from those states in place of their own starts."""
        simulator = Simulator(
            self.automaton,
            starts,
            times,
            trials.seeds,
            signals=trials.signals if self.model.inputs else None,
            tolerance=self.tolerance,
            choices=None if choices is None else [choices],
            order=order,
        )
        return simulator.run(self.budget)

    def margin_at(self, times: Array, states: Array, inputs: Array) -> Array:
        """Return the condition's margin for states [state, …]."""
        return margin(self.formula, np.moveaxis(self.differences(times, states, inputs), 0, -1))

    def margins_of(self, runs: Runs, times: Array, signals: Signals) -> Array:
        """Return the condition's margins [run, time], and NaN where the property says nothing of a run."""
        margins = self.margin_at(times, runs.states, signals.at(times))
        counts = (runs.modes >= 0) & (times >= self.first)
        if self.claim.mode:
            counts &= runs.modes == list(self.model.all_modes).index(self.claim.mode)
        return np.where(counts, margins, np.nan)

    def evaluate(self, trials: Trials, times: Array) -> Evaluation:
        """Simulate the trials, and take their margins at those times. The last of them is the window's end."""
        runs = self.simulate(trials, times)
        margins = self.margins_of(runs, times, trials.signals)
        finite = np.where(np.isfinite(margins), margins, np.inf)
        if RunEnd.LOST in runs.endings and (finite < 0).any():
            # Nothing can be certified near a blow-up, so only the earliest violation and the next time count.
            finite[:, (finite < 0).any(0).argmax() + 2 :] = np.inf
        candidates = []
        for run in range(len(trials)):
            trial = trials[[run]]
            jump_times, at_jumps = self._at_jumps(runs.jump_states[run], trial.signals)
            if self.claim.is_eventual:
                met = np.nan_to_num(np.append(margins[run], at_jumps), nan=NEVER_MET)
                own = np.full(len(times), np.inf)
                own[-1] = met.max() if self._may_refute_eventually(runs, run) else np.inf
                critical_time = float(np.append(times, jump_times)[met.argmax()])
                candidates.append(Candidate(trial, runs.taken[run], times, own, critical_time))
            else:
                pairs = zip(np.nan_to_num(at_jumps, nan=np.inf).tolist(), jump_times.tolist(), strict=True)
                least_at_a_jump = min(pairs, default=(np.inf, 0.0))
                critical_time = float(times[finite[run].argmin()])
                candidates.append(
                    Candidate(trial, runs.taken[run], times, finite[run], critical_time, *least_at_a_jump)
                )
        return Evaluation(trials, times, runs, margins, candidates)

    def _at_jumps(self, visits: list[JumpState], signals: Signals) -> tuple[Array, Array]:
        """Return the times and the margins of one run around its jumps, as far as the property speaks of those."""
        timely = (visit for visit in visits if self.first <= visit.point[-1] <= self.last)
        points = np.array([visit.point for visit in timely if self.claim.mode in (None, visit.mode)]).T
        if not points.size:
            return np.zeros(0), np.zeros(0)
        return points[-1], self.margin_at(points[-1], points[:-1], signals.at(points[-1])[:, 0])

    def _may_refute_eventually(self, runs: Runs, run: int) -> bool:
        """Tell whether a certificate can show that a run which ends as this one does breaks `eventually`."""
        if not (runs.ends[run] > self.begin or runs.jump_states[run] or runs.modes[run, 0] >= 0):
            return False  # it started outside the invariant
        if runs.endings[run] is RunEnd.ZENO:
            last = self.model.jumps[runs.taken[run][-1].jump]
            return only_switches(last) and last.target in (None, last.source) and not last.optional
        if runs.endings[run] is RunEnd.BLOCKED:
            return not any(jump.optional for jump in self.model.jumps)
        return runs.endings[run] is RunEnd.FINISH
