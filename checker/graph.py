"""A graph of stages, from the initial set on. By induction on its events, every run is in one stage at a time."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from . import figures, recast
from .basis import Shape
from .certificate import MAX_COEFFICIENTS, Leg, Record, chunks_of
from .claims import check_always, check_meetings, check_ranges
from .counting import check_max_jumps
from .errors import Place, located, require
from .events import Aim, Event, Situation, Watch
from .facts import TRUE
from .inputs import held_until
from .jumps import Ending, check_links, check_watch, require_exits_in_place
from .landing import check_forward
from .model import Dynamics
from .obligations import require_keys_in_place
from .patches import KEPT_EXPANSIONS, Survey, initial_patch
from .piling import check_piling
from .segments import Findings, Map, check_steps, combined
from .series import during
from .stages import MOMENTS, Exit, Passage, Stage, followed, read_exit, read_passages, read_stage, require_no_gap
from .starts import Region


@dataclass(frozen=True, eq=False)
class Graph:
    aim: Aim
    region: Region
    shape: Shape  # in which the initial set is written
    starts: list[Exit]
    stages: list[Stage]
    legs: list[list[Leg]]  # by stage
    passages: list[Passage]  # by the number of their segment

    def dynamics(self, stage: Stage) -> Dynamics:
        return self.aim.automaton.dynamics(stage.modes, stage.is_paced)

    @property
    def recasts(self) -> list[tuple[Stage, recast.Link]]:
        pairs = ((stage, pair) for stage in self.stages for pair in pairwise(self.legs[stage.index]))
        return [(stage, recast.Link(before.last, leg.first)) for stage, (before, leg) in pairs]

    @property
    def may_pile_up(self) -> bool:
        """Unless a stage has an internal jump or a jump leads back, a run returns before it has been in all stages.

        And each return takes time.
        """
        return self.leads_back or any(map(self.aim.internal_jumps, self.stages))

    @property
    def leads_back(self) -> bool:
        for passage, _, _, way_out in followed(self.passages):
            if not way_out.returns and any(link.target.index <= passage.stage.index for link in way_out.links):
                return True
        return False


class Checked(NamedTuple):
    findings: Findings  # its bounds have a row for each state, and then one for time
    endings: list[Ending]


def read_graph(aim: Aim, region: Region, data: Record) -> Graph:
    model = aim.automaton.model
    stages = []
    legs = []
    count = 0
    for index, record in enumerate(data["stages"]):
        with located(Place.of_stage(index)):
            require(model.modes.keys() >= set(record["modes"]), "format", "it names no mode of the model")
            stage, own = read_stage(record, index, aim.instants, count)
        stages.append(stage)
        legs.append([held_until(leg, aim.signals, stage.instant.time) for leg in own] if aim.signals else own)
        count += sum(len(leg.segments) for leg in own)
    passages = []
    for stage, record in zip(stages, data["stages"], strict=True):
        with located(Place.of_stage(stage.index)):
            require_choices(aim, stage)
            segments = [segment for leg in legs[stage.index] for segment in leg.segments]
            passages += read_passages(record, stage, segments, stages)
    for passage in passages:
        require_keys_in_place(aim.automaton.dynamics(passage.stage.modes, passage.stage.is_paced), passage.segment)
        with located(Place.of_stage(passage.stage.index)):
            require_witnesses_in_place(aim, passage)
    starts = [read_exit(record, "entry", stages) for record in data["starts"]]
    require_no_gap([start.part for start in starts], MOMENTS["entry"])
    shape = Shape((1,) * region.dimension, data.get("degree", 1), ball=region.ball)
    shape.require_limits()
    nodes = len(region.formulas.nodes) if region.formulas else 0
    require(nodes * shape.size <= MAX_COEFFICIENTS, "format", f"the start needs over {MAX_COEFFICIENTS} coefficients")
    return Graph(aim, region, shape, starts, stages, legs, passages)


def require_witnesses_in_place(aim: Aim, passage: Passage) -> None:
    """No rule would read one for a mode that the stage lacks, or for a property that is not claimed."""
    modes = set(passage.stage.modes)
    always = {claim.name for claim in aim.claims if not claim.is_eventual}
    eventual = {claim.name for claim in aim.claims if claim.is_eventual}
    require(not passage.segment.trees, "format", "the proofs of properties belong to the stage")
    require(all(mode in modes for _, mode, _ in passage.exits), "format", "an exit names a mode that the stage lacks")
    for moment, mode, name in passage.proofs:
        require(moment in passage.moments and mode in modes and name in always, "format", "a proof has no place")
    require(passage.stage.met <= eventual, "format", "'met' names no property that is claimed")
    require(all(one.name in eventual for one in passage.meetings), "format", "a meeting is with no claimed property")
    require(passage.guard_kinks.keys() <= modes, "format", "'kinks' names a mode that the stage lacks")
    require(passage.property_kinks.keys() <= always | eventual, "format", "'kinks' names no claimed property")


def require_choices(aim: Aim, stage: Stage) -> None:
    """Only a counterexample chooses, and it stays in one mode at a time."""
    if not aim.is_counterexample:
        require(stage.takes is None, "format", "only a counterexample 'takes' a jump")
        return
    jumps = aim.automaton.model.jumps
    own = {index for index, jump in enumerate(jumps) if jump.leaves(stage.modes[0])}
    optional = {index for index in own if jumps[index].is_optional}
    guarded = {index for index in optional if jumps[index].when is not None}
    require(len(stage.modes) == 1, "counterexample", "a stage has several modes")
    if aim.automaton.model.version < 3:
        require(stage.ignores <= optional, "counterexample", "a run can decline only an optional jump")
    require(stage.ignores <= own, "counterexample", "a run can decline only a jump out of its mode")
    if stage.takes is not None:
        require(stage.takes in guarded, "counterexample", "a run can take at will only an optional jump with a guard")
        require(not stage.is_punctual, "format", "a punctual stage 'takes' no jump")
    require(stage.first.shape.generators == 0, "format", "a counterexample has no generators")


def chunks_in(graph: Graph) -> list[list[Passage]]:
    """Passages with one field and one form. Large chunks are quicker to check."""
    alike = defaultdict(list)
    for passage in graph.passages:
        alike[passage.stage.modes, passage.stage.is_paced, passage.segment.form].append(passage)
    chunks = []
    for passages in alike.values():
        stage = passages[0].stage
        dynamics = graph.dynamics(stage)
        guards = [graph.aim.automaton.guards(mode) for mode in stage.modes]
        tapes = [tape for one in guards for tape in (one.smooth.tape, one.resets.tape)]
        tapes += [claim.smooth.tape for claim in graph.aim.claims]
        kept = sum(len(one.nodes) + KEPT_EXPANSIONS * len(one.resets.kinds) for one in guards)
        for chunk in chunks_of([passage.segment for passage in passages], dynamics, tapes, kept):
            chunks.append([graph.passages[segment.number] for segment in chunk])
    return chunks


def check_graph(graph: Graph, chunks: list[list[Passage]], run: Map) -> Checked:
    check_starts(graph)
    for stage in graph.stages:
        if stage.pace == "given":
            with located(Place.of_stage(stage.index)):
                check_forward(stage, len(graph.dynamics(stage).states))
    parts = list(run(partial(check_passages, graph.aim), chunks))
    list(run(check_recast, [(len(graph.dynamics(stage).states), stage.axes, link) for stage, link in graph.recasts]))
    segments = [[passage.segment for passage in chunk] for chunk in chunks]
    endings = [ending for part in parts for ending in part.endings]
    endings += check_max_jumps(graph.aim, graph.stages, graph.passages)
    return Checked(combined([part.findings for part in parts], segments), endings)


def check_recast(task: tuple[int, int, recast.Link]) -> None:
    recast.check_recast(*task)


def check_starts(graph: Graph) -> None:
    """Each cell of the initial set lands in stages. Nothing is known of its runs, so none of those is calm."""
    model = graph.aim.automaton.model
    stays = list(range(len(model.states) + 1))
    event = Event("start", TRUE, stays, Situation(model.initial_mode, 0, (), 0), restless=TRUE)
    for start in graph.starts:
        with located(Place("the initial set")):
            patch = initial_patch(graph.region, model.horizon.first, graph.shape, start.part.cell)
            check_links(graph.aim, patch, event, start, met=frozenset(), ignored=frozenset())


def check_passages(aim: Aim, passages: list[Passage]) -> Checked:
    first = passages[0].stage
    dynamics = aim.automaton.dynamics(first.modes, first.is_paced)
    survey = Survey(aim, dynamics, passages)
    slack = check_steps(dynamics, survey.steps, survey.flow)
    stages = {passage.stage for passage in passages}
    by_stage = {stage: [Watch(aim, stage, mode) for mode in stage.modes] for stage in stages}
    watches = [by_stage[passage.stage] for passage in passages]
    endings: list[Ending] = []
    for row, own in enumerate(watches):
        for watch in own:
            endings += check_watch(survey, row, watch)
            check_piling(survey, row, watch)
        require_exits_in_place(passages[row], own)
    margins = {}
    for claim in aim.claims:
        check_claim = check_meetings if claim.is_eventual else check_always
        with located(Place(property=claim.name)):
            margins[claim.name] = check_claim(survey, watches, claim)

    clock = survey.steps.monomials.range(during(survey.solutions[:, [survey.clock]]))
    bounds = np.concatenate([survey.steps.bounds[:, : survey.clock], np.stack([clock.low, clock.high], -1)], 1)
    for row in (row for row, passage in enumerate(passages) if passage.ranges):
        bounds[row, : survey.clock] = check_ranges(survey, row, watches[row])
    volumes = figures.volumes(survey.steps, len(aim.automaton.model.equations))
    return Checked(Findings(slack, margins, bounds, volumes), endings)
