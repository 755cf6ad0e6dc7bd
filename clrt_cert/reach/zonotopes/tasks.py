"""A task follows some cells side by side, so that their steps are taken in batches."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace

from clrt_cert.numerics.balls import Array
from clrt_cert.reach.problem import Problem
from clrt_cert.reach.tasks import ReachTask, TaskResult
from clrt_cert.runtime.activity import Task
from clrt_cert.runtime.budget import Budget

from .cell import FollowedCell, followed
from .heuristics import SEARCH
from .operations import Operations
from .plans import Plan
from .scheduler import run_together


@dataclass(frozen=True, eq=False)
class CellsTask(ReachTask[list[FollowedCell]]):
    """This task carries out those plans. The `wanted` properties are followed, and each has its simulated margin."""

    problem: Problem
    plans: list[Plan]
    amplitudes: Array
    wanted: Mapping[str, float]

    def run(self, budget: Budget) -> TaskResult[list[FollowedCell]]:
        has_tiles = any(plan.effort.has_tiles for plan in self.plans)
        operations = Operations(self.problem.zonotopes, self.amplitudes, has_tiles)
        check_share = SEARCH.check_share_with_tiles if has_tiles else SEARCH.check_share
        begin = float(self.problem.model.horizon[0])
        started = time.process_time()

        def price() -> float:
            return check_share * (time.process_time() - started)

        def between_batches() -> None:
            operations.stop = operations.stop or budget.spent(price())
            if (latest := operations.latest_step) is not None:
                operations.latest_step = None
                if budget.progress:
                    budget.progress(*latest)
                done = min(1, max(0, latest.time - begin) / self.problem.duration)
                budget.tell(Task.STEPS, done, time=latest.time, step=latest.length, radius=latest.radius)

        cells = run_together([followed(operations, *plan, self.wanted) for plan in self.plans], between_batches)
        price_of_attempt = price() / (1 + sum(cell.attempts for cell in cells))
        cells = [replace(cell, price=price_of_attempt * cell.attempts) for cell in cells]
        return TaskResult(cells, operations.stop, price())

    def shared_objects(self) -> list[object]:
        return [self.problem]
