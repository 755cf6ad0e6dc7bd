"""The rule 'max_jumps': where the limit on jumps may cut a run off although the graph follows it further.

A stage's `jumps` is only the least number that its runs have made. The greatest comes from the links.
"""

from math import inf

from .errors import Place, located
from .events import Aim
from .jumps import Ending, require_met
from .stages import Passage, Stage, followed


def most_jumps(aim: Aim, stages: list[Stage], passages: list[Passage]) -> list[float]:
    """That a run in each stage may have made. An internal jump, or a link that leads back, may be repeated."""
    most = [inf if aim.internal_jumps(stage) else 0 for stage in stages]
    for passage, _, _, way_out in followed(passages):
        for target, _ in way_out.links:
            if target.index <= passage.stage.index:
                most[target.index] = inf
    for passage, _, event, way_out in followed(passages):  # in the order of the stages
        after = most[passage.stage.index] + (1 if isinstance(event, int) else 0)
        for target, _ in way_out.links:
            most[target.index] = max(most[target.index], after)
    return most


def check_max_jumps(aim: Aim, stages: list[Stage], passages: list[Passage]) -> list[Ending]:
    """A run may end at any jump that may be beyond the limit. An internal one may come as early as the entry."""
    limit = aim.automaton.model.max_jumps
    if limit is None:
        return []
    endings = []
    for stage in stages:
        if aim.internal_jumps(stage):
            with located(Place.of_stage(stage.index)):
                require_met(aim, stage.met_by(stage.times.low))
            endings += [Ending("limit", mode) for mode in stage.modes]
    most = most_jumps(aim, stages, passages)
    for passage, mode, event, way_out in followed(passages):
        if isinstance(event, int) and most[passage.stage.index] >= limit:
            with located(Place.of_stage(passage.stage.index)):
                require_met(aim, passage.met_in(way_out.part))
            endings.append(Ending("limit", mode))
    return endings
