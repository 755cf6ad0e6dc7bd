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
from .claims import check_always, check_meetings
from .errors import located, require
from .events import Aim, Event, Situation, Watch
from .facts import TRUE
from .inputs import held_until
from .jumps import Ending, check_links, check_watch
from .landing import check_forward
from .model import Dynamics
from .obligations import require_keys_in_place
from .patches import Survey, initial_patch
from .segments import Findings, Map, check_steps, combined
from .series import during
from .stages import MOMENTS, Exit, Passage, Stage, read_exit, read_passages, read_stage, require_no_gap
from .starts import Region


@dataclass(frozen=True)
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
        """Unless a stage has an internal jump or a link leads back, a run has no more events than there are stages."""
        switches = [jump for jump in self.aim.automaton.model.jumps if jump.only_switches]
        for stage in self.stages:
            inner = (
                jump
                for jump in switches
                for mode in stage.modes
                if jump.leaves(mode) and (jump.target or mode) in stage.modes
            )
            if next(inner, None):
                return True
        return self.leads_back

    @property
    def leads_back(self) -> bool:
        exits = ((p.stage, one) for p in self.passages for exits in p.exits.values() for one in exits)
        return any(link.target.index <= stage.index for stage, one in exits for link in one.links)


class Checked(NamedTuple):
    findings: Findings  # its bounds have a row for each state, and then one for time
    endings: list[Ending]


def read_graph(aim: Aim, region: Region, data: Record) -> Graph:
    model = aim.automaton.model
    stages = []
    legs = []
    count = 0
    for index, record in enumerate(data["stages"]):
        with located(f"stage {index}"):
            require(model.modes.keys() >= set(record["modes"]), "format", "it names no mode of the model")
            stage, own = read_stage(record, index, aim.instants, count)
        stages.append(stage)
        legs.append([held_until(leg, aim.signals, stage.instant.time) for leg in own] if aim.signals else own)
        count += sum(len(leg.segments) for leg in own)
    passages = []
    for stage, record in zip(stages, data["stages"], strict=True):
        with located(f"stage {stage.index}"):
            require_choices(aim, stage)
            segments = [segment for leg in legs[stage.index] for segment in leg.segments]
            passages += read_passages(record, stage, segments, stages)
    for passage in passages:
        require_keys_in_place(aim.automaton.dynamics(passage.stage.modes, passage.stage.is_paced), passage.segment)
        require(not passage.segment.trees, "format", "the proofs of properties belong to the stage")
    starts = [read_exit(record, "entry", stages) for record in data["starts"]]
    require_no_gap([start.part for start in starts], MOMENTS["entry"])
    shape = Shape((1,) * region.dimension, data.get("degree", 1), ball=region.ball)
    shape.require_limits()
    nodes = len(region.formulas.nodes) if region.formulas else 0
    require(nodes * shape.size <= MAX_COEFFICIENTS, "format", f"the start needs over {MAX_COEFFICIENTS} coefficients")
    return Graph(aim, region, shape, starts, stages, legs, passages)


def require_choices(aim: Aim, stage: Stage) -> None:
    """Only a counterexample chooses, and only among optional jumps. It stays in one mode at a time."""
    if not aim.is_counterexample:
        require(stage.takes is None, "format", "only a counterexample 'takes' a jump")
        return
    jumps = aim.automaton.model.jumps
    optional = {index for index, jump in enumerate(jumps) if jump.is_optional and jump.leaves(stage.modes[0])}
    guarded = {index for index in optional if jumps[index].when is not None}
    is_free = stage.ignores <= optional and (stage.takes is None or stage.takes in guarded)
    require(is_free and len(stage.modes) == 1, "counterexample", "a run cannot make these choices")
    require(stage.first.shape.generators == 0, "format", "a counterexample has no generators")


def chunks_in(graph: Graph) -> list[list[Passage]]:
    """Passages with one field and one form. Large chunks are quicker to check."""
    alike = defaultdict(list)
    for passage in graph.passages:
        alike[passage.stage.modes, passage.stage.is_paced, passage.segment.form].append(passage)
    chunks = []
    for passages in alike.values():
        stage = passages[0].stage
        tapes = [graph.aim.automaton.guards(mode).smooth.tape for mode in stage.modes]
        tapes += [claim.smooth.tape for claim in graph.aim.claims]
        for chunk in chunks_of([passage.segment for passage in passages], graph.dynamics(stage), tapes):
            chunks.append([graph.passages[segment.number] for segment in chunk])
    return chunks


def check_graph(graph: Graph, chunks: list[list[Passage]], run: Map) -> Checked:
    check_starts(graph)
    for stage in graph.stages:
        check_chain(stage, graph.legs[stage.index])
        if stage.pace == "given":
            with located(f"stage {stage.index}"):
                check_forward(stage, len(graph.dynamics(stage).states))
    parts = list(run(partial(check_passages, graph.aim), chunks))
    list(run(check_recast, [(len(graph.dynamics(stage).states), stage.axes, link) for stage, link in graph.recasts]))
    segments = [[passage.segment for passage in chunk] for chunk in chunks]
    return Checked(combined([part.findings for part in parts], segments), [e for part in parts for e in part.endings])


def check_recast(task: tuple[int, int, recast.Link]) -> None:
    recast.check_recast(*task)


def check_starts(graph: Graph) -> None:
    """Each cell of the initial set lands in stages. Nothing is known of its runs, so none of those is calm."""
    model = graph.aim.automaton.model
    stays = list(range(len(model.states) + 1))
    event = Event("start", TRUE, stays, Situation(model.initial_mode, 0, (), 0), restless=TRUE)
    for start in graph.starts:
        with located("the initial set"):
            require(start.links and not start.part.sides, "cover", "a cell has no stage")
            patch = initial_patch(graph.region, model.horizon.first, graph.shape, start.part.cell)
            check_links(graph.aim, patch, event, start, met=frozenset(), ignored=frozenset())


def check_chain(stage: Stage, legs: list[Leg]) -> None:
    reached = stage.times.low
    for segment in (segment for leg in legs for segment in leg.segments):
        if not reached == segment.times.low < segment.times.high:
            raise segment.rejection("chain", "its times do not follow on and forward")
        reached = segment.times.high


def check_passages(aim: Aim, passages: list[Passage]) -> Checked:
    first = passages[0].stage
    dynamics = aim.automaton.dynamics(first.modes, first.is_paced)
    survey = Survey(aim, dynamics, passages)
    slack = check_steps(dynamics, survey.steps, survey.flow)
    stages = {passage.stage for passage in passages}
    by_stage = {stage: [Watch(aim, stage, mode) for mode in stage.modes] for stage in stages}
    watches = [by_stage[passage.stage] for passage in passages]
    endings = [found for row, own in enumerate(watches) for watch in own for found in check_watch(survey, row, watch)]
    margins = {
        claim.name: (check_meetings if claim.is_eventual else check_always)(survey, watches, claim)
        for claim in aim.claims
    }

    clock = survey.steps.monomials.range(during(survey.solutions[:, [survey.clock]]))
    bounds = np.concatenate([survey.steps.bounds[:, : survey.clock], np.stack([clock.low, clock.high], -1)], 1)
    volumes = figures.volumes(survey.steps.tube, len(aim.automaton.model.equations))
    return Checked(Findings(slack, margins, bounds, volumes), endings)
