"""A run breaks a temporal formula by some *facts*: a condition of the formula's negation holds throughout a window."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from clrt_cert.expressions.decimals import rounded_down, rounded_up
from clrt_cert.model.automaton import Automaton
from clrt_cert.model.compiling import compile_condition
from clrt_cert.model.model import Always, Property, Span, Temporal
from clrt_cert.model.robustness import Monitor, Times
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.ranges import margin
from clrt_cert.runtime.budget import Budget
from clrt_cert.simulation.evaluation import Evaluator
from clrt_cert.simulation.runs import JumpState, Runs
from clrt_cert.simulation.trajectories import Signals

from .heuristics import SEARCH
from .margins import Candidate, Objective


class Fact(NamedTuple):
    """The condition with that number, in the negation of a formula, holds throughout the window."""

    condition: int
    window: Span


def objective_of(automaton: Automaton, claim: Property, budget: Budget) -> Objective:
    """Return the objective that fits the property."""
    return (FormulaObjective if claim.temporal else Objective)(automaton, claim, budget)


class FormulaObjective(Objective):
    """The margin of a run is the formula's robustness on its samples."""

    def __init__(self, automaton: Automaton, claim: Property, budget: Budget) -> None:
        super().__init__(automaton, claim, budget)
        assert isinstance(claim.formula, Temporal)
        self.period = claim.formula.period
        self.monitor = Monitor(claim.formula.clause.negated(), self.begin, float(self.period))
        always = [Property(claim.name, Always(one, claim.during)) for one in self.monitor.clause.conditions]
        conditions = [compile_condition(self.model, one) for one in always]
        self._conditions = [(one.formula, Evaluator(one.tape, one.outputs)) for one in conditions]

    def sample_times(self) -> Array:
        """Each window gets enough samples. With a period, just its multiples are needed."""
        clause = self.monitor.clause
        if self.period:
            return np.linspace(self.first, self.last, int(clause.reach / self.period) + 1)
        shortest = min((end for window in clause.windows for end in window if end), default=1)
        count = np.clip(int(SEARCH.times_in_window * clause.reach / shortest), SEARCH.times, SEARCH.most_times)
        return np.linspace(self.first, self.last, count)

    def margins_of(self, runs: Runs, times: Array, signals: Signals) -> Array:
        """Return each run's robustness at the time that decides it, and a little more with the distance from that."""
        spans, margins = self._sampled(runs, times, signals)
        found = np.full(runs.modes.shape, np.nan)
        for run in range(len(found)):
            opposite = self.monitor.robustness(spans, margins[:, run])
            distances = abs(times - spans[opposite.span, 0]) / self.automaton.duration
            if np.isfinite(opposite.value):
                found[run] = -opposite.value + SEARCH.robustness_slope * abs(opposite.value) * distances
        return found

    def facts_of(self, candidate: Candidate) -> tuple[Fact, ...]:
        """Return facts by which that run breaks the formula: few, early, and each with a part of its margin."""
        choices = [one for one in candidate.taken if self.model.jumps[one.jump].optional]
        runs = self.simulate(candidate.trial, candidate.times, choices, candidate.taken)
        spans, margins = self._sampled(runs, candidate.times, candidate.trial.signals)
        is_sure = margins[:, 0] > -SEARCH.fact_margin * candidate.margin
        sure = self.monitor.sure_times(spans, is_sure)
        if not self.monitor.holds(sure):
            return ()
        sure = self._fewest(self._earliest(sure))
        return tuple(Fact(number, self._window(*span)) for number, own in enumerate(sure) for span in own)

    def _at_jumps(self, visits: list[JumpState], signals: Signals) -> tuple[Array, Array]:
        """A state that lasts no time breaks no formula."""
        return np.zeros(0), np.zeros(0)

    def _sampled(self, runs: Runs, times: Array, signals: Signals) -> tuple[Array, Array]:
        """Return spans of time, and the margins [condition, run, span] of the negation's conditions on them."""
        inputs = signals.at(times)
        margins = np.array(
            [
                margin(formula, np.moveaxis(rows(times, runs.states, inputs), 0, -1))
                for formula, rows in self._conditions
            ]
        )
        margins = np.where(runs.modes >= 0, margins, np.nan)
        if self.period or len(times) == 1:
            grid = self.sample_times()
            nearest = np.rint(np.interp(grid, times, np.arange(len(times)))).astype(int)
            return np.column_stack([grid, grid]), margins[..., nearest]
        return np.column_stack([times[:-1], times[1:]]), np.minimum(margins[..., :-1], margins[..., 1:])

    def _earliest(self, sure: list[Times]) -> list[Times]:
        """Return those times from the start on, and no later than they are needed, so that the run is short."""

        def up_to(end: float) -> list[Times]:
            return [[(max(0, first), min(last, end)) for first, last in own if max(0, first) <= end] for own in sure]

        reach = float(self.monitor.clause.reach / (self.period or 1))
        ends = np.linspace(0, reach, SEARCH.fact_ends)
        for end in (np.ceil(ends) if self.period else ends).tolist()[:-1]:
            if self.monitor.holds(up_to(end * (1 - SEARCH.fact_room))):
                return up_to(end)
        return up_to(reach * (1 + SEARCH.fact_room))

    def _fewest(self, sure: list[Times]) -> list[Times]:
        """Return those times without each span that is not needed. The latest go first."""
        for span, number in sorted(((span, number) for number, own in enumerate(sure) for span in own), reverse=True):
            fewer = [[one for one in own if (one, index) != (span, number)] for index, own in enumerate(sure)]
            if self.monitor.holds(fewer):
                sure = fewer
        return sure

    def _window(self, first: float, last: float) -> Span:
        """Return a span of the monitor's as exact times."""
        start, end = self.claim.during
        if self.period:
            return start + int(first) * self.period, min(end, start + int(last) * self.period)
        opening = start + rounded_down(Fraction(first), SEARCH.digits)
        return opening, min(end, start + rounded_up(Fraction(last), SEARCH.digits))
