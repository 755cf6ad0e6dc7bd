"""When the runs from a cell leave a question open, the blame for their errors decides how they are followed next."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import Cell, halves

from .heuristics import SEARCH
from .moves import Effort
from .tracks import Blame


class Plan(NamedTuple):
    """The runs from this cell are to be followed with this effort."""

    cell: Cell
    effort: Effort


def better_plans(plan: Plan, blame: Array, goal: float, affordable: float, most: int) -> list[Plan]:
    """Return plans for the same cell whose errors should be the part `goal` of the present ones.

    They are at most so many, or none.

    One remedy after another is chosen for its gain over its cost, until the work has grown by the factor `affordable`.
    The width that is no axis's has no remedy of its own, but shrinks with the other errors.
    """
    blame = np.nan_to_num(blame, posinf=0) + SEARCH.least_blame
    blame[Blame.GENERATORS] = 0
    costs = np.full(len(blame), 2.0)
    costs[Blame.STEPS] = SEARCH.cost_of_fineness
    costs[Blame.REDUCTION] = SEARCH.cost_of_order
    wanted = goal * blame.sum()
    cells = [plan.cell]
    effort = plan.effort
    work = 1.0
    while work == 1 or (blame.sum() > wanted and 2 * work <= affordable):
        gains = blame / np.log(costs)
        gains[: Blame.GENERATORS] *= len(cells[0]) < SEARCH.most_halvings and 2 * len(cells) <= most
        gains[Blame.STEPS] *= effort.fineness < SEARCH.most_fineness
        gains[Blame.REDUCTION] *= effort.order < SEARCH.most_order
        if not gains.any():
            break
        cause = int(gains.argmax())
        if cause == len(blame) + Blame.STEPS:
            effort = replace(effort, fineness=effort.fineness * SEARCH.finer)
        elif cause == len(blame) + Blame.REDUCTION:
            effort = replace(effort, order=2 * effort.order)
        else:
            cells = [half for cell in cells for half in halves(cell, cause)]
        blame[cause] /= SEARCH.remedy_gain
        work *= costs[cause]
    return [] if work == 1 else [Plan(cell, effort) for cell in cells]
