"""When the runs from a cell leave a question open, the blame for their errors decides how they are followed next."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import Cell, halves

from .blame import Blame
from .heuristics import SEARCH
from .moves import Effort
from .system import System


class Plan(NamedTuple):
    """The runs from this cell are to be followed with this effort."""

    cell: Cell
    effort: Effort


def better_plans(plan: Plan, blame: Array, goal: float, peers: int, most: int, system: System) -> list[Plan]:
    """Return at most so many plans for the same cell, whose errors should be the part `goal` of the present ones.

    One remedy after another is chosen for its gain over its cost, as far as that is affordable. So many `peers` are
    planned for the same round, and while they are few, more cells cost little. The axes of a round ball have no
    remedy. Nor have the inputs, but for tiles, which are tried alone. If there is no remedy, there is no plan.
    """
    blame = np.nan_to_num(blame, posinf=0)
    blame = blame / (blame.sum() or 1) + SEARCH.least_blame
    if system.can_have_tiles and not plan.effort.has_tiles and blame[Blame.INPUTS] > SEARCH.inputs_for_tiles:
        return [Plan(plan.cell, replace(plan.effort, has_tiles=True))]
    blame[Blame.INPUTS] = 0
    ball = system.ball
    costs = np.empty(len(blame))
    costs[Blame.STEPS] = SEARCH.cost_of_fineness
    costs[Blame.REDUCTION] = SEARCH.cost_of_order
    wanted = goal * blame.sum()
    cells = [plan.cell]
    effort = plan.effort
    work = 1.0
    while work == 1 or blame.sum() > wanted:
        count = peers * len(cells)
        costs[: Blame.STEPS] = 1 + max(count, SEARCH.cheap_cells / 2) / (count + SEARCH.cells_per_round)
        gains = blame / np.log(costs)
        gains[: Blame.INPUTS] *= len(cells[0]) < SEARCH.most_halvings and 2 * len(cells) <= most
        gains[:ball] = 0
        gains[Blame.STEPS] *= effort.fineness < SEARCH.most_fineness
        gains[Blame.STEPS] *= not ball or blame[Blame.STEPS] > blame[Blame.REDUCTION]  # more steps need more of those
        gains[Blame.REDUCTION] *= effort.order < SEARCH.most_order
        cause = int(gains.argmax())
        if not gains.any() or work * costs[cause] > SEARCH.affordable:
            break
        if cause == len(blame) + Blame.STEPS:
            effort = replace(effort, fineness=effort.fineness * SEARCH.finer)
        elif cause == len(blame) + Blame.REDUCTION:
            effort = replace(effort, order=2 * effort.order)
        else:
            cells = [half for cell in cells for half in halves(cell, cause)]
        blame[cause] /= SEARCH.remedy_gain
        work *= costs[cause]
    return [] if work == 1 else [Plan(cell, effort) for cell in cells]
