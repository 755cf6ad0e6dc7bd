"""The rule 'max_jumps' finds where the limit on jumps may cut a run off, although the graph follows it further.

A stage's `jumps` is only the least number that its runs have made. The greatest comes from the links.
"""

from math import inf

from ...errors import located
from .events import Goal
from .stages import Stage, StageStep, followed, stage_place
from .watch import Ending, require_met


def most_jumps(goal: Goal, stages: list[Stage], stage_steps: list[StageStep]) -> list[float]:
    """The result has the most jumps of a run in each stage. An internal jump or a link back may be repeated."""
    most = [inf if goal.internal_jumps(stage) else 0 for stage in stages]
    for step, _, _, exit_ in followed(stage_steps):
        for target, _ in exit_.links:
            if target.index <= step.stage.index:
                most[target.index] = inf
    for step, _, event, exit_ in followed(stage_steps):  # in the order of the stages
        after = most[step.stage.index] + (1 if isinstance(event, int) else 0)
        for target, _ in exit_.links:
            most[target.index] = max(most[target.index], after)
    return most


def check_max_jumps(goal: Goal, stages: list[Stage], stage_steps: list[StageStep]) -> list[Ending]:
    """A run may end at any jump that may be beyond the limit. An internal one may come as early as the entry."""
    limit = goal.automaton.model.max_jumps
    if limit is None:
        return []
    endings = []
    for stage in stages:
        if goal.internal_jumps(stage):
            with located(stage_place(stage.index)):
                require_met(goal, stage.met_by(stage.times.low))
            endings += [Ending("limit", mode) for mode in stage.modes]
    most = most_jumps(goal, stages, stage_steps)
    for step, mode, event, exit_ in followed(stage_steps):
        if isinstance(event, int) and most[step.stage.index] >= limit:
            with located(stage_place(step.stage.index)):
                require_met(goal, step.met_in(exit_.part))
            endings.append(Ending("limit", mode))
    return endings
