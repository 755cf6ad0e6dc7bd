"""The entrance to the search with zonotopes, and the repair of what the checker rejects."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from clrt_cert.numerics.cells import Halving
from clrt_cert.reach.findings import Falsification
from clrt_cert.reach.mending import Inspector
from clrt_cert.reach.outcome import Outcome
from clrt_cert.reach.problem import Problem
from clrt_cert.reach.stored import StoredCertificate
from clrt_cert.reach.workers import Workers
from clrt_cert.reach.worklist import work_through
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .heuristics import SEARCH
from .plans import Plan
from .refinement import CellFrontier
from .survey import surveyed
from .tasks import CellsTask
from .tube import ZonotopeTube


def searched(
    problem: Problem,
    workers: Workers,
    budget: Budget,
    known: Falsification,
    stored: StoredCertificate | None = None,
    refutes: bool = True,
) -> Outcome[ZonotopeTube]:
    """Return what zonotopes show, beside the `known` counterexamples. A stored certificate gives the first cells.

    Unless it `refutes`, the search seeks no counterexample.
    """
    survey = budget.enforced(partial(surveyed, problem.automaton, budget.share(SEARCH.surveying_share)))
    if not isinstance(survey, Stop):
        records = stored.data["cells"] if stored else [{"cell": []}]
        cells = [tuple(Halving(*halving) for halving in record["cell"]) for record in records]
        frontier = CellFrontier(problem, budget, survey, cells, known, refutes)
        work_through(frontier, workers, budget)
        if outcome := frontier.outcome():
            return outcome
    stop = budget.spent() or Stop(Cause.TIMEOUT)
    tube = ZonotopeTube.empty(problem.zonotopes, stop)
    return Outcome(problem, tube, tube.unproved(set()), known, stop)


def mended(outcome: Outcome[ZonotopeTube], inspector: Inspector, budget: Budget) -> Outcome[ZonotopeTube]:
    """Return as much of the outcome as the checker accepts.

    A cell that it rejects is followed again with other steps. If that does not help, the tube is cut short.
    """
    problem = outcome.problem
    attempts = 0
    while outcome.tube.reached is not None and (fault := inspector.rejection(outcome)):
        attempts += 1
        tube = outcome.tube
        if name := fault.counterexample or fault.claim:
            outcome = outcome.without_verdicts([name])
        elif (
            isinstance(tube, ZonotopeTube)
            and fault.piece is not None
            and attempts <= SEARCH.most_repairs
            and not budget.spent()
        ):
            cell = tube.cells[fault.piece]
            plan = Plan(cell.cell, replace(cell.effort, fineness=SEARCH.repair_fineness * cell.effort.fineness))
            amplitudes = surveyed(problem.automaton, budget).amplitudes
            (again,) = (
                CellsTask(
                    Problem(tube.system.model, problem.settings), [plan], amplitudes, dict.fromkeys(outcome.proved, 0.0)
                )
                .run(budget)
                .value
            )
            tube = tube.with_cell(fault.piece, again)
            outcome = replace(outcome, tube=tube, unproved={**tube.unproved(outcome.proved), **outcome.unproved})
        else:
            stop = Stop(Cause.REJECTED)
            shorter = tube.shortened(SEARCH.kept_after_rejection ** max(1, attempts - SEARCH.most_repairs), stop, 1.0)
            outcome = outcome.cut_to(
                shorter if shorter.reached != tube.reached else ZonotopeTube.empty(shorter.system, stop), stop
            )
    return outcome
