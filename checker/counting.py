"""Where a run may end for the number of its jumps, although the graph follows it further: at the limit, or by Zeno.

A stage's `jumps` is only the least number that its runs have made. The greatest comes from the links.
"""

from fractions import Fraction
from math import inf

from .errors import located
from .events import Aim, Watch
from .facts import ONE_LEAF
from .jumps import Ending, require_met
from .model import Span
from .patches import Survey
from .stages import Part, Passage, Stage, followed


def check_piling(survey: Survey, row: int, watch: Watch) -> None:
    """No run's internal jumps pile up in that segment before it has met each `eventually` property."""
    passage = survey.passages[row]
    stage = passage.stage
    first, last = passage.segment.times
    if not any(map(watch.is_internal, watch.ways)):
        return
    for claim in survey.aim.claims:
        if claim.is_eventual and claim.name not in stage.met_by(first):
            until = min(last, stage.meetings.get(claim.name, last))
            part = Part(Span(Fraction(0), (until - first) / (last - first)))
            rows = survey.rows(row, watch.now.mode, part, claim.window)
            if not rows.refute(watch.piling(), ONE_LEAF):
                message = f"a run may jump for ever, in no time, before it meets {claim.name!r:.40}"
                raise passage.segment.rejection("eventually", message)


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
            with located(f"stage {stage.index}"):
                require_met(aim, stage.met_by(stage.times.low))
            endings += [Ending("limit", mode) for mode in stage.modes]
    most = most_jumps(aim, stages, passages)
    for passage, mode, event, way_out in followed(passages):
        if isinstance(event, int) and most[passage.stage.index] >= limit:
            with located(f"stage {passage.stage.index}"):
                require_met(aim, passage.met_in(way_out.part))
            endings.append(Ending("limit", mode))
    return endings
