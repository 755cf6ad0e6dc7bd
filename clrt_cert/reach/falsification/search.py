"""The search for a counterexample simulates many runs, and refines those that come nearest to breaking a property.

The first round samples the initial set, the signals and the optional jumps. Each later round tries the descent's
proposals and random neighbours of the best run, and looks more closely around its worst time. Whenever a run breaks
the property, it is rounded to decimals and handed to a certifier.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.runtime.activity import Task
from clrt_cert.simulation.heuristics import SIMULATION

from .approach import Approach
from .descent import Descent
from .heuristics import SEARCH
from .margins import Candidate, Evaluation, Objective
from .proposals import Proposal, proposals
from .trials import Trials, TrialSource

Certified = TypeVar("Certified")
Hints = Sequence[tuple[Array | None, float]]  # where a proof has failed: on the run from a point ξ if known, and when


class Falsifier(Generic[Certified]):
    """A falsifier searches for one violation of the objective's property that `certify` accepts."""

    def __init__(self, objective: Objective, certify: Callable[[Proposal], Certified | None]) -> None:
        self.objective = objective
        self.certify = certify
        self.budget = objective.budget
        self.source = TrialSource(objective.automaton, objective.last)
        self.times = np.zeros(0)
        self.approach = Approach()
        self.descent: Descent | None = None
        self.has_jumps = bool(objective.model.jumps)
        self.proposed: set[Hashable] = set()
        self.postponed: list[Candidate] = []  # those of the first round with a violation, in case the worst is too hard
        self.failed_margin = 0.0  # the least at which certification has failed

    def search(self, hints: Hints) -> Certified | Approach:
        """Return a certified violation, or else how near the search came to one."""
        claim = self.objective.claim
        first, last = claim.during
        if (last if claim.is_eventual else first) > self.objective.model.horizon[1]:
            return self.approach
        with np.errstate(all="ignore"):
            return self._search(hints) or self.approach

    def _search(self, hints: Hints) -> Certified | None:
        objective = self.objective
        trials = self.source.first()
        likely_nodes = self.source.change_times(SIMULATION.fewest_pieces)  # of the descent, which saves it a simulation
        self._add_times(objective.sample_times(), likely_nodes)
        least = np.inf
        idle_rounds = 0
        for number in range(SEARCH.rounds):
            self.budget.tell(Task.COUNTEREXAMPLE, number / SEARCH.rounds, claim=objective.claim.name)
            evaluation = self._evaluated(trials)
            best = evaluation.candidates[int(evaluation.scores.argmin())]
            has_gained = least - best.margin > SEARCH.least_gain * abs(best.margin)
            least = best.margin
            idle_rounds = 0 if has_gained else idle_rounds + 1
            is_stalled = idle_rounds >= SEARCH.idle_rounds or (least == np.inf and not hints)
            is_last = number + 1 == SEARCH.rounds or (is_stalled and (number >= SEARCH.hint_round or least == np.inf))
            if least < 0 and objective.model.inputs and has_gained and not is_last:
                # A signal that has stopped improving is the worst case, and switches less than a random one.
                self.postponed = self.postponed or evaluation.candidates
            elif self._is_worth_certifying(least, is_last) and (found := self._certified(evaluation, best)):
                return found
            if is_last or self.budget.spent():
                break
            trials = self._next_trials(evaluation, best, SEARCH.shrinking**number)
            if number + 1 >= SEARCH.hint_round and not self.postponed:
                trials = self._with_hints(trials, hints)
                hints = ()
        return None

    def _add_times(self, *groups: Array) -> None:
        objective = self.objective
        self.times = np.unique(np.concatenate([self.times, *groups]).clip(objective.begin, objective.last))

    def _evaluated(self, trials: Trials) -> Evaluation:
        evaluation = self.objective.evaluate(trials, self.times)
        margins = np.append([candidate.margins for candidate in evaluation.candidates], evaluation.scores)
        jumps = self.approach.jumps.union(one.jump for own in evaluation.runs.taken for one in own)
        self.approach = replace(self.approach.including(margins, evaluation.runs.states), jumps=jumps)
        return evaluation

    def _next_trials(self, evaluation: Evaluation, best: Candidate, closeness: float) -> Trials:
        """Return the descent's proposals, then the best trial and its neighbours. Add times near its worst."""
        objective = self.objective
        reach = closeness * SEARCH.close_span * (objective.last - objective.first) / SEARCH.times
        self._add_times(best.critical_time + reach * np.linspace(-1, 1, SEARCH.close_times))
        if self.descent:
            self.descent.advance(evaluation)
        elif (best.trial.points.size or objective.model.inputs) and objective.last > objective.begin:
            self.descent = Descent(objective, self.source, evaluation)
            self._add_times(self.descent.nodes)
        else:
            return self.source.around(best.trial, closeness * SEARCH.first_spread)
        centre = self.source.refined(best.trial, self.descent.pieces)
        return self.descent.proposals() + self.source.around(centre, closeness * SEARCH.first_spread)

    def _with_hints(self, trials: Trials, hints: Hints) -> Trials:
        """Add a trial from each hint's point, and times at the hints and around the first."""
        if not hints:
            return trials
        times = np.array([time for _, time in hints])
        around = SEARCH.hint_span * self.objective.automaton.duration * np.linspace(-1, 1, SEARCH.hint_times)
        self._add_times(times, times[0] + around)
        points = np.array([point for point, _ in hints if point is not None])
        if not points.size:
            return trials
        return trials + replace(trials[np.zeros(len(points), int)], points=self.source.region.clamp(points))

    def _is_worth_certifying(self, least: float, is_last: bool) -> bool:
        """With jumps, another run of any margin may be easier to certify. Without, only a deeper violation is."""
        if self.has_jumps:
            return least < 0
        return least < self.failed_margin * (1 if is_last else SEARCH.deeper)

    def _certified(self, evaluation: Evaluation, best: Candidate) -> Certified | None:
        self.failed_margin = best.margin
        found = self._first_certified(evaluation.candidates)
        if not found and self.has_jumps and self.objective.model.inputs:
            found = self._first_certified(self.objective.evaluate(self.source.inset(best.trial), self.times).candidates)
        postponed = self.postponed
        self.postponed = []
        return found or self._first_certified(postponed)

    def _first_certified(self, candidates: list[Candidate]) -> Certified | None:
        for proposal in proposals(self.objective, candidates):
            if self.budget.spent():
                break
            moment = proposal.moment._replace(digits=0)
            key = (*proposal.start.values(), proposal.signal, moment, *proposal.candidate.taken)
            if key not in self.proposed:
                self.proposed.add(key)
                if found := self.certify(proposal):
                    return found
        return None
