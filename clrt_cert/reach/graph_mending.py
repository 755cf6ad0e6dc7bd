"""Mending a graph of stages: the search resumes the rejected certificate from before its fault."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from clrt_cert.reach.falsification.approach import Approach
from clrt_cert.reach.transitions.records import Violation
from clrt_cert.reach.transitions.stage_tube import StageTube
from clrt_cert.runtime.activity import Task
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Stop

from .analysis import analysed
from .counterexamples import Hint, seek_counterexample
from .mending import CounterexampleFault, Inspector, Rejection, Repair, TubeFault
from .outcome import Outcome
from .problem import Problem
from .stored import StepIndex, StoredCertificate
from .workers import Workers

if TYPE_CHECKING:
    from .findings import Refutation


class GraphRepair(Repair[StageTube, StepIndex]):
    """This repairs a graph for `problem`. Stages depend on each other by their links, so each check is of the whole."""

    def __init__(self, problem: Problem, inspector: Inspector, workers: Workers, budget: Budget) -> None:
        super().__init__(inspector, workers, budget)
        self._problem = problem

    def fault_in(self, outcome: Outcome[StageTube]) -> TubeFault[StepIndex] | CounterexampleFault | None:
        rejection = self.inspector.rejection(outcome)
        if rejection is None:
            return None
        self.budget.tell(Task.MENDING, 0.0)
        if rejection.counterexample is not None:
            return CounterexampleFault(rejection.counterexample)
        place = _step_named_by(rejection, outcome.tube)
        steps_before = sum(len(stage.stage_steps) for stage in outcome.tube.graph.stages[: place.stage]) + place.step
        return TubeFault(place, None, steps_before, rejection.claim)

    def redone_from(self, outcome: Outcome[StageTube], part: StepIndex, rounding_margin: float) -> Outcome[StageTube]:
        stored = StoredCertificate(self.inspector.parsed(outcome), self._problem.model, rejected=part)
        again = analysed(self._problem, self.workers, replace(self.budget, rounding_margin=rounding_margin), stored)
        assert isinstance(again.tube, StageTube)
        return outcome if again.tube.reached is None else again  # type: ignore[return-value]

    def cut_before(self, outcome: Outcome[StageTube], part: StepIndex, stop: Stop) -> StageTube:
        return outcome.tube.before(part, stop)

    def new_counterexample(self, outcome: Outcome[StageTube], name: str, budget: Budget) -> Refutation | None:
        old = outcome.falsification.violated[name]
        claim = next(claim for claim in outcome.model.properties if claim.name == name)
        problem = outcome.problem
        if isinstance(old, Violation) and old.time > problem.model.horizon[1]:  # it is later than an endless graph
            problem = Problem(problem.model.cut(old.time), problem.settings)
        found = seek_counterexample(problem, claim, [Hint(float(old.time))], budget)
        return None if isinstance(found, Approach) else found


def _step_named_by(rejection: Rejection, tube: StageTube) -> StepIndex:
    """Return the rejected step, or else the first of the rejected stage, or else the first of all."""
    if rejection.stage is None:
        return StepIndex(0, 0)
    if rejection.leg is None:
        return StepIndex(rejection.stage, 0)
    steps = tube.graph.stages[rejection.stage].stage_steps
    leg_starts = [index for index, one in enumerate(steps) if index == 0 or one.step.start.is_recast]
    return StepIndex(rejection.stage, leg_starts[rejection.leg] + (rejection.segment or 0))
