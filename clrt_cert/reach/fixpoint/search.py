"""Attempts at a graph that holds the runs for all time. If none closes, a finite graph is kept."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from clrt_cert.reach.problem import Problem
from clrt_cert.reach.stored import StoredCertificate
from clrt_cert.reach.transitions.heuristics import TRANSITIONS
from clrt_cert.reach.transitions.resuming import or_afresh, stored_violations
from clrt_cert.reach.transitions.search import Exploration, explored, first_policy, is_nearer_to_a_proof, sharper
from clrt_cert.reach.workers import Workers
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause

from .attempts import AttemptPlan, AttemptResult, attempted
from .clocks import ROUNDING, end_after, names_time
from .heuristics import FIXPOINT
from .long_run import LongRunKind, long_run_behaviour
from .missing_return import FailedClosure, MissingReturn
from .ranges import sharpen
from .refuting import searches


def explored_for_ever(
    problem: Problem, workers: Workers, budget: Budget, stored: StoredCertificate | None = None
) -> Exploration:
    """Return a graph that is closed by returns, or else a finite one with the reason why there is none.

    The first attempt and the finite graph go on from the `stored` stages, as far as those lie before a return.
    """
    return _EndlessSearch(problem, workers, budget, stored).outcome()


class _EndlessSearch:
    """This search simulates first, and then plans its attempts by how the simulated runs settle."""

    def __init__(self, problem: Problem, workers: Workers, budget: Budget, stored: StoredCertificate | None) -> None:
        self.problem = problem
        self.model = problem.model
        self.workers = workers
        self.budget = budget
        self.stored = stored
        multiple = FIXPOINT.settled_gap_with_inputs if self.model.inputs else FIXPOINT.settled_gap
        gap = min(FIXPOINT.greatest_settled_gap, max(multiple * problem.settings.tolerance, FIXPOINT.least_settled_gap))
        for_simulation = budget.share(FIXPOINT.simulation_share)
        self.behaviour = long_run_behaviour(self.model, gap, for_simulation)
        has_settled = self.behaviour.kind in (LongRunKind.RESTS, LongRunKind.CYCLES)
        self.cut_short = None if has_settled else for_simulation.spent()

    def outcome(self) -> Exploration:
        first = self._first_plan()
        plans = [first] if self.behaviour.may_return else []
        failure = None
        furthest = None
        while plans and not self.budget.spent():
            plan = plans.pop(0)
            result = or_afresh(partial(self._attempt, plan, self.budget), self.stored if plan is first else None)
            failure = result.failure
            if failure is None:
                plan, found = self._settled_further(plan, result) if plan is first else (plan, result.found)
                return self._decided(plan, found)
            furthest = _further(furthest, result.found)
            self.cut_short = failure.cut_short or self.cut_short
            if plan is first and self.behaviour.kind is not LongRunKind.LINGERS:
                plans = _plans_after(first, failure)
        cut_short = self.cut_short or (self.budget.spent() if plans else None)
        finite = self._with_counterexamples(self._finite(furthest), self.budget)
        return replace(finite, no_return=MissingReturn(self.behaviour, failure, cut_short))

    def _first_plan(self) -> AttemptPlan:
        policy = first_policy(self.problem, FIXPOINT.leniency)
        if self.model.inputs:
            policy = replace(policy, fewest_steps=TRANSITIONS.step_multiple * policy.fewest_steps)
        if self.behaviour.cycle:
            policy = replace(policy, to_section=self.behaviour.cycle.forecast, parting=FIXPOINT.halvings_on_cycle)
        return AttemptPlan(self.behaviour.settling, self.behaviour.iteration, policy, FIXPOINT.first_splits)

    def _attempt(self, plan: AttemptPlan, budget: Budget, stored: StoredCertificate | None = None) -> AttemptResult:
        return attempted(self.model, self.behaviour, plan, self.workers, budget, stored)

    def _settled_further(self, plan: AttemptPlan, result: AttemptResult) -> tuple[AttemptPlan, Exploration]:
        """Try a later return, if the runs had not settled at the first.

        Perturbed runs can draw together before they have settled, as after a reset to a fixed value.
        """
        if self.model.inputs or not result.unsettled > TRANSITIONS.loose_above * self.problem.settings.tolerance:
            return plan, result.found
        longer = replace(plan, settling=FIXPOINT.later * plan.settling + plan.iteration)
        later = self._attempt(longer, self.budget.share(FIXPOINT.simulation_share))
        is_no_worse = not later.failure and later.found.undecided <= result.found.undecided
        return (longer, later.found) if is_no_worse else (plan, result.found)

    def _decided(self, plan: AttemptPlan, best: Exploration) -> Exploration:
        """Refute each undecided property, or else try it again with a later return and a smaller error."""
        budget = self.budget.less(best.tube.price)
        best = self._with_counterexamples(best, budget)
        provable = {
            claim.name for claim in self.model.properties if claim.is_eventual or not names_time(self.model, claim)
        }
        lengthening = FIXPOINT.retry_lengthening_with_inputs if self.model.inputs else FIXPOINT.retry_lengthening
        for _ in range(FIXPOINT.retries):
            if not provable & best.undecided:
                break
            if stop := budget.spent():
                best = replace(best, limit=stop)
                break
            plan = plan.lengthened(lengthening)
            plan = replace(plan, policy=sharper(plan.policy, best), splits=plan.splits + FIXPOINT.retry_splits)
            result = self._attempt(plan, budget)
            if result.failure:
                best = replace(best, limit=result.failure.cut_short)
                break
            latest = replace(result.found, falsification=best.falsification)
            is_nearer = latest.undecided <= best.undecided and is_nearer_to_a_proof(
                latest, best, provable & best.undecided
            )
            if len(latest.undecided) >= len(best.undecided) and not is_nearer:
                break
            best = latest
        sharpen(best.tube.graph, len(self.model.variables), budget)
        return best

    def _finite(self, furthest: Exploration | None) -> Exploration:
        """Return the graph to keep. The attempts at a return may have left one."""
        span = max(self.behaviour.span, self._last_near_window())
        shortest = self.behaviour.span / FIXPOINT.shortening**FIXPOINT.max_shortenings
        while furthest is None or not self.budget.spent():
            problem = Problem(self.model.cut(end_after(self.model, span)), self.problem.settings)
            budget = self.budget.share(FIXPOINT.attempt_share)
            latest = explored(problem, self.workers, budget, self.stored, FIXPOINT.leniency)
            furthest = latest if latest.is_complete else _further(furthest, latest)
            span /= FIXPOINT.shortening
            if furthest.tube.reached is not None or span < shortest:
                break
        return furthest

    def _last_near_window(self) -> float:
        """Return the duration up to the last end of a property's window that is not too far for a finite tube."""
        ends = [float(claim.during[1] - self.model.horizon[0]) for claim in self.model.properties]
        return ROUNDING * max((end for end in ends if end < FIXPOINT.far_window * self.behaviour.span), default=0.0)

    def _with_counterexamples(self, found: Exploration, budget: Budget) -> Exploration:
        stored = stored_violations(self.stored, self.model).violated
        found = replace(found, falsification=found.falsification.including(stored))
        results = searches(self.model, self.behaviour, found, budget)
        return replace(found, falsification=found.falsification.including(results))


def _plans_after(first: AttemptPlan, failure: FailedClosure) -> list[AttemptPlan]:
    """If the sets came back too large, more time may shrink them. If they could not be followed, less may do."""
    sooner = first.lengthened(FIXPOINT.sooner)
    if failure.halt is None:
        return [first.lengthened(FIXPOINT.later), sooner]
    return [sooner, replace(first, splits=np.inf)] if failure.halt.stop.cause is Cause.PIECES else [sooner]


def _further(best: Exploration | None, latest: Exploration) -> Exploration:
    if best is None:
        return latest
    if latest.tube.reached is None:
        return best
    return latest if best.tube.reached is None or latest.tube.reached > best.tube.reached else best
