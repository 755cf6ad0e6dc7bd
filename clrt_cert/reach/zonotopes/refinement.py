"""The frontier of the method 'zonotope'.

In each round, every cell that leaves something open is followed again more finely.

That is first the end of the horizon, then the properties, and last the width of the final bounds.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import starmap
from math import ceil, inf

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import Cell
from clrt_cert.reach.counterexamples import Hint, seek_counterexample
from clrt_cert.reach.findings import Falsification
from clrt_cert.reach.outcome import Outcome
from clrt_cert.reach.problem import Problem
from clrt_cert.reach.worklist import Batch, Checkpoint, Frontier
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .cell import FollowedCell
from .heuristics import SEARCH
from .moves import Effort
from .plans import Plan, better_plans
from .survey import Survey
from .tasks import CellsTask
from .tightness import Tightness
from .tube import ZonotopeTube


@dataclass(eq=False)
class Part:
    """A part of the initial set has been followed once, and perhaps again in smaller parts or with more effort."""

    followed: FollowedCell | None  # None for the whole set, before the first round
    children: list[Part] = field(default_factory=list)

    def leaves(self) -> Iterator[Part]:
        """List the parts that were followed last."""
        if not self.children:
            yield self
        for child in self.children:
            yield from child.leaves()

    def best(self) -> list[FollowedCell]:
        """Return the cells that cover the part best. The later ones do, unless they end sooner or prove less."""
        finer = [cell for child in self.children for cell in child.best()]
        if self.followed is None or (finer and _merit(finer) >= _merit([self.followed])):
            return finer
        return [self.followed]


class CellFrontier(Frontier[list[FollowedCell], None]):
    """This frontier begins with those cells, and with the counterexamples that are known."""

    def __init__(
        self, problem: Problem, budget: Budget, survey: Survey, cells: list[Cell], known: Falsification, refutes: bool
    ) -> None:
        self.problem = problem
        self.budget = budget
        self.survey = survey
        self.falsification = Falsification(known.violated, survey.approaches).including(known.approaches)
        self.root = Part(None)
        # For these, a counterexample has been sought with all means.
        self._searched = {*known.violated, *(name for name, one in known.approaches.items() if one.least < inf)}
        if not refutes:
            self._searched = {claim.name for claim in problem.model.properties}
        self._plans = {self.root: [Plan(cell, Effort()) for cell in cells]}  # of the round under way
        self._round = 0
        self._shortfalls: dict[int | None, list[float]] = {}  # after each round, by the property or None for the time
        self._tightness = Tightness(problem, survey)
        self._limit: Stop | None = None

    @property
    def price(self) -> float:
        return sum(cell.price for cell in self.root.best()) / min(self.problem.settings.jobs or 1, SEARCH.checking_jobs)

    @property
    def size(self) -> float:
        return sum(cell.size for cell in self.root.best())

    def checkpoint(self) -> Checkpoint[None]:
        return Checkpoint(0, None)  # no part is ever given up for a worse one

    def next_batch(self) -> Batch[list[FollowedCell]] | Stop | None:
        if self._round:
            self._note_shortfalls()
            self._plans = self._for_verdicts()
            work = sum(starmap(_work, self._plans.items()))
            if self._falsify(is_thorough=not self._plans or work > SEARCH.work_before_falsifying):
                self._plans = self._for_verdicts()
            self._plans = self._plans or self._for_tightness()
        else:
            self._falsify(is_thorough=False)
        plans = [plan for own in self._plans.values() for plan in own]
        if not plans:
            return None
        most = self.problem.settings.most_cells
        if len(plans) - len(self._plans) + len(list(self.root.leaves())) > most and self._round:
            return Stop(Cause.PIECES)
        if (
            self.size + sum(part.followed.size * (len(own) - 1) for part, own in self._plans.items() if part.followed)
            > self.budget.room
        ):
            return Stop(Cause.SIZE)
        count = 1 if len(plans) < SEARCH.cheap_cells else 2 * ceil(len(plans) / SEARCH.cells_at_once / 2)
        shares = [plans[len(plans) * task // count : len(plans) * (task + 1) // count] for task in range(count)]
        self._round += 1
        return Batch(
            [CellsTask(self.problem, share, self.survey.amplitudes, self._wanted) for share in shares], self._round - 1
        )

    def take(self, values: list[list[FollowedCell] | None]) -> None:
        results = {(cell.cell, cell.effort): cell for cells in values for cell in cells or ()}
        for part, plans in self._plans.items():
            if all(plan in results for plan in plans):
                part.children = [Part(results[plan]) for plan in plans]

    def finish(self, limit: Stop | None, furthest: Checkpoint[None]) -> None:
        self._limit = limit

    def outcome(self) -> Outcome[ZonotopeTube] | None:
        """Return all that was found, or None if there was no time for the first round."""
        cells = self.root.best()
        if not cells:
            return None
        tube = ZonotopeTube(self.problem.zonotopes, cells, self._tightness.error(cells))
        return Outcome(self.problem, tube, tube.unproved(set(self._wanted)), self.falsification, self._limit)

    @property
    def _wanted(self) -> dict[str, float]:
        """These are the properties that may be true, with their simulated margins."""
        approaches = self.falsification.approaches
        names = [claim.name for claim in self.problem.model.properties if claim.name not in self.falsification.violated]
        return {name: approaches[name].least if 0 < approaches[name].least < inf else 0.0 for name in names}

    def _last_cells(self) -> dict[Part, FollowedCell]:
        return {part: part.followed for part in self.root.leaves() if part.followed}

    def _falsify(self, is_thorough: bool) -> bool:
        """Seek counterexamples where a simulation has seen one, or else to all that is open.

        Return whether any was sought.
        """
        cells = self._last_cells().values()
        has_searched = False
        for index, claim in enumerate(self.problem.model.properties):
            failures = sorted(cell.lowest[index][:2] for cell in cells if not cell.lowest[index].margin > 0)
            is_open = bool(failures) or any(cell.halt for cell in cells)
            is_suspect = self.falsification.approaches[claim.name].least < 0 or (is_thorough and is_open)
            if is_suspect and claim.name not in self._searched and not self.budget.spent():
                self._searched.add(claim.name)
                hints = [Hint(time) for _, time in failures[:1]]
                is_stiff = (
                    not self.problem.model.is_staged
                    and self.problem.stiffness.is_allowed
                    and self.problem.stiffness.is_confirmed
                )
                found = seek_counterexample(
                    self.problem, claim, hints, self.budget.share(SEARCH.falsifying_share), is_stiff, for_zonotopes=True
                )
                self.falsification = self.falsification.including({claim.name: found})
                has_searched = True
        return has_searched

    def _note_shortfalls(self) -> None:
        """Note what part of the horizon is not reached, and how far each margin is below the simulated one."""
        cells = self._last_cells().values()
        end = float(self.problem.model.horizon[1])
        missing = [(end - cell.halt.time) / self.problem.duration for cell in cells if cell.halt]
        self._shortfalls.setdefault(None, []).append(max(missing, default=0.0))
        for index, claim in enumerate(self.problem.model.properties):
            least = min(cell.lowest[index].margin for cell in cells)
            self._shortfalls.setdefault(index, []).append(inf if missing else self._wanted.get(claim.name, 0.0) - least)

    def _has_stalled(self, question: int | None) -> bool:
        """Tell whether the last rounds have brought too little for that property, or for the time that is reached."""
        history = self._shortfalls[question]
        if len(history) <= SEARCH.patient_rounds:
            return False
        before = min(history[: -SEARCH.patient_rounds])
        since = min(history[-SEARCH.patient_rounds :])
        if question is None:
            return before - since < SEARCH.least_time_gain < since or 0 < before <= since
        return before < inf and not since < SEARCH.least_margin_gain * before

    def _for_verdicts(self) -> dict[Part, list[Plan]]:
        """Return plans for the cells that end early, or in which a property that seems true is not proved."""
        margins = {}
        for index, claim in enumerate(self.problem.model.properties):
            approach = self.falsification.approaches[claim.name]
            seems_true = claim.name in self._wanted and approach.least > 0 and not approach.is_touching
            if seems_true and not self._has_stalled(index):
                margins[index] = self._wanted[claim.name]
        needs: dict[Part, tuple[float, Array]] = {}
        for part, cell in self._last_cells().items():
            if cell.halt:
                is_hopeless = cell.halt.stop.cause is Cause.ZENO and self._round > SEARCH.rounds_with_loops
                if is_hopeless or self._has_stalled(None):
                    return {}
                needs[part] = SEARCH.goal_after_halt, cell.blame
            elif failures := [
                (cell.lowest[index], margin) for index, margin in margins.items() if not cell.lowest[index].margin > 0
            ]:
                goals = [
                    SEARCH.aim * margin / (margin - lowest.margin) if margin else SEARCH.goal_after_halt
                    for lowest, margin in failures
                ]
                blame = failures[int(np.argmin(goals))][0].blame
                needs[part] = min(goals), blame if blame is not None and np.isfinite(blame).all() else cell.blame
        plans = self._planned(needs)
        return {} if self._is_not_worth_completing(sum(map(len, plans.values()))) else plans

    def _is_not_worth_completing(self, cells: int) -> bool:
        """Once every property is violated, a tube that ends early does not get many more cells, unless it is wanted."""
        is_settled = not self._wanted and not self.problem.wants_tolerance
        return (
            is_settled and cells > SEARCH.cells_for_no_verdict and self._shortfalls[None][-1] > SEARCH.far_from_complete
        )

    def _for_tightness(self) -> dict[Part, list[Plan]]:
        """Return plans for the cells whose final bounds stand out, while that gains enough and is affordable."""
        cells = self._last_cells()
        if any(cell.halt for cell in cells.values()):
            return {}
        goals = dict(zip(cells, self._tightness.goals(list(cells.values())), strict=True))
        parts = sorted((part for part in cells if goals[part] < 1), key=goals.__getitem__)
        plans = list(self._planned({part: (goals[part], cells[part].blame) for part in parts}).items())
        return dict(plans[: self._tightness.affordable(list(starmap(_work, plans)))])

    def _planned(self, needs: dict[Part, tuple[float, Array]]) -> dict[Part, list[Plan]]:
        """Each of those parts needs its errors, which have that blame, to shrink to that part."""
        room = self.problem.settings.most_cells - len(self._last_cells())
        plans = {}
        for part, (goal, blame) in needs.items():
            assert part.followed is not None
            most = 1 + room // len(needs)
            if own := better_plans(
                Plan(part.followed.cell, part.followed.effort),
                blame,
                goal,
                len(needs),
                most,
                self.problem.zonotopes,
            ):
                plans[part] = own
        return plans


def _work(part: Part, plans: list[Plan]) -> int:
    """Return about how many steps those plans for a part will take. One with more generators counts for more."""
    assert part.followed is not None
    attempts = part.followed.attempts / Effort(part.followed.effort.fineness).cost
    return round(attempts * sum(plan.effort.cost for plan in plans))


def _merit(cells: list[FollowedCell]) -> tuple[float, int]:
    reached = min(cell.halt.time if cell.halt else inf for cell in cells)
    proved = sum(
        all(lowest.margin > 0 for lowest in of_cells) for of_cells in zip(*(cell.lowest for cell in cells), strict=True)
    )
    return reached, proved
