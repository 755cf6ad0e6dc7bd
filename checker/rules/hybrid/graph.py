"""This checks a graph of stages. By induction on its events, every run is in one stage at a time."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ... import rules
from ...arithmetic.basis import Shape
from ...arithmetic.series import during
from ...errors import Place, located, require
from ...format.certificate import MAX_COEFFICIENTS, Leg, Record, chunks_of
from ...problem.model import Dynamics
from ...problem.starts import Region
from ...report import figures
from ..inputs.signals import held_until
from ..ode.further_keys import require_keys_in_place
from ..ode.obligations import Findings, Map, combined
from ..ode.step import check_steps
from ..recast.routes import Recast
from .claims import check_always, check_meetings, check_ranges
from .constraints import TRUE
from .events import DiscreteState, Event, EventMonitor, Goal
from .landing import check_forward
from .max_jumps import check_max_jumps
from .patches import KEPT_EXPANSIONS, PatchSource, initial_patch
from .piling import check_piling
from .stages import (
    MOMENTS,
    Exit,
    Stage,
    StageStep,
    followed,
    read_exit,
    read_stage,
    read_steps,
    require_no_gap,
    stage_place,
)
from .watch import Ending, check_links, check_watch, require_exits_in_place


@dataclass(frozen=True, eq=False)
class Graph:
    """A graph has the stages of a tube or of a counterexample, and the exits from the initial set into them."""

    goal: Goal
    region: Region
    shape: Shape  # in which the initial set is written
    starts: list[Exit]
    stages: list[Stage]
    legs: list[list[Leg]]  # by stage
    stage_steps: list[StageStep]  # by the number of their segment

    def dynamics(self, stage: Stage) -> Dynamics:
        """The result is the field of that stage."""
        return self.goal.automaton.dynamics(stage.modes, stage.is_paced)

    @property
    def recasts(self) -> list[tuple[Stage, Recast]]:
        """These join the consecutive legs of each stage."""
        pairs = ((stage, pair) for stage in self.stages for pair in pairwise(self.legs[stage.index]))
        return [(stage, Recast(before.last, leg.first)) for stage, (before, leg) in pairs]

    @property
    def may_pile_up(self) -> bool:
        """Unless a stage has an internal jump or a jump leads back, a run returns before it has been in all stages.

        And each return takes time.
        """
        return self.leads_back or any(map(self.goal.internal_jumps, self.stages))

    @property
    def leads_back(self) -> bool:
        """This tells whether some jump leads to its own stage or an earlier one, other than by a return."""
        for step, _, _, exit_ in followed(self.stage_steps):
            if not exit_.returns and any(link.target.index <= step.stage.index for link in exit_.links):
                return True
        return False


class GraphFindings(NamedTuple):
    """This is what checking some steps of a graph has measured, with the ways in which their runs may end."""

    findings: Findings  # its bounds have a row for each state, and then one for time
    endings: list[Ending]


def read_graph(goal: Goal, region: Region, data: Record) -> Graph:
    """The result is the graph in the data, with every witness in a place where a rule will read it."""
    model = goal.automaton.model
    stages = []
    legs = []
    count = 0
    for index, record in enumerate(data["stages"]):
        with located(stage_place(index)):
            require(model.modes.keys() >= set(record["modes"]), "format", "it names no mode of the model")
            stage, own = read_stage(record, index, goal.instants, count)
        stages.append(stage)
        legs.append([held_until(leg, goal.signals, stage.instant.time) for leg in own] if goal.signals else own)
        count += sum(len(leg.segments) for leg in own)
    stage_steps = []
    for stage, record in zip(stages, data["stages"], strict=True):
        with located(stage_place(stage.index)):
            require_choices(goal, stage)
            segments = [segment for leg in legs[stage.index] for segment in leg.segments]
            stage_steps += read_steps(record, stage, segments, stages)
    for step in stage_steps:
        require_keys_in_place(goal.automaton.dynamics(step.stage.modes, step.stage.is_paced), step.segment)
        with located(stage_place(step.stage.index)):
            require_witnesses_in_place(goal, step)
    starts = [read_exit(record, "entry", stages) for record in data["starts"]]
    require_no_gap([start.part for start in starts], MOMENTS["entry"])
    shape = Shape((1,) * region.dimension, data.get("degree", 1), ball=region.ball)
    shape.require_limits()
    nodes = len(region.formulas.nodes) if region.formulas else 0
    require(nodes * shape.size <= MAX_COEFFICIENTS, "format", f"the start needs over {MAX_COEFFICIENTS} coefficients")
    return Graph(goal, region, shape, starts, stages, legs, stage_steps)


def require_witnesses_in_place(goal: Goal, step: StageStep) -> None:
    """No rule would read a witness for a mode that the stage lacks, or for a property that is not claimed."""
    modes = set(step.stage.modes)
    always = {claim.name for claim in goal.claims if not claim.is_eventual}
    eventual = {claim.name for claim in goal.claims if claim.is_eventual}
    require(not step.segment.trees, "format", "the proofs of properties belong to the stage")
    require(all(mode in modes for _, mode, _ in step.exits), "format", "an exit names a mode that the stage lacks")
    for moment, mode, name in step.proofs:
        require(moment in step.moments and mode in modes and name in always, "format", "a proof has no place")
    require(step.stage.met <= eventual, "format", "'met' names no property that is claimed")
    require(all(one.name in eventual for one in step.meetings), "format", "a meeting is with no claimed property")
    require(step.guard_kinks.keys() <= modes, "format", "'kinks' names a mode that the stage lacks")
    require(step.property_kinks.keys() <= always | eventual, "format", "'kinks' names no claimed property")


def require_choices(goal: Goal, stage: Stage) -> None:
    """Only a counterexample chooses, and it stays in one mode at a time."""
    if not goal.is_counterexample:
        require(stage.takes is None, "format", "only a counterexample 'takes' a jump")
        return
    jumps = goal.automaton.model.jumps
    own = {index for index, jump in enumerate(jumps) if jump.leaves(stage.modes[0])}
    optional = {index for index in own if jumps[index].is_optional}
    guarded = {index for index in optional if jumps[index].when is not None}
    require(len(stage.modes) == 1, "counterexample", "a stage has several modes")
    if goal.automaton.model.version < 3:
        require(stage.ignores <= optional, "counterexample", "a run can decline only an optional jump")
    require(stage.ignores <= own, "counterexample", "a run can decline only a jump out of its mode")
    if stage.takes is not None:
        require(stage.takes in guarded, "counterexample", "a run can take at will only an optional jump with a guard")
        require(not stage.is_punctual, "format", "a punctual stage 'takes' no jump")
    require(stage.first.shape.generators == 0, "format", "a counterexample has no generators")


def chunks_in(graph: Graph) -> list[list[StageStep]]:
    """The result has the steps in groups with one field and one form. Large chunks are quicker to check."""
    alike = defaultdict(list)
    for step in graph.stage_steps:
        alike[step.stage.modes, step.stage.is_paced, step.segment.form].append(step)
    chunks = []
    for stage_steps in alike.values():
        stage = stage_steps[0].stage
        dynamics = graph.dynamics(stage)
        guards = [graph.goal.automaton.guards(mode) for mode in stage.modes]
        tapes = [tape for one in guards for tape in (one.smooth.tape, one.resets.tape)]
        tapes += [claim.smooth.tape for claim in graph.goal.claims]
        kept = sum(len(one.nodes) + KEPT_EXPANSIONS * len(one.resets.kinds) for one in guards)
        for chunk in chunks_of([step.segment for step in stage_steps], dynamics, tapes, kept):
            chunks.append([graph.stage_steps[segment.number] for segment in chunk])
    return chunks


def check_graph(graph: Graph, chunks: list[list[StageStep]], run: Map) -> GraphFindings:
    """This applies the rules to the starts, to every step and to every recast of a graph."""
    check_starts(graph)
    for stage in graph.stages:
        if stage.pace == "given":
            with located(stage_place(stage.index)):
                check_forward(stage, len(graph.dynamics(stage).states))
    parts = list(run(partial(check_stage_steps, graph.goal), chunks))
    list(run(check_recast, [(len(graph.dynamics(stage).states), stage.axes, link) for stage, link in graph.recasts]))
    segments = [[step.segment for step in chunk] for chunk in chunks]
    endings = [ending for part in parts for ending in part.endings]
    endings += check_max_jumps(graph.goal, graph.stages, graph.stage_steps)
    return GraphFindings(combined([part.findings for part in parts], segments), endings)


def check_recast(task: tuple[int, int, Recast]) -> None:
    """This applies the rule 'recast' to one task, perhaps in another process."""
    states, axes, link = task
    rules.recast.links.check_recast(states, axes, link)


def check_starts(graph: Graph) -> None:
    """Each cell of the initial set lands in stages. Nothing is known of its runs, so none of those is calm."""
    model = graph.goal.automaton.model
    stays = list(range(len(model.states) + 1))
    event = Event("start", TRUE, stays, DiscreteState(model.initial_mode, 0, (), 0), restless=TRUE)
    for start in graph.starts:
        with located(Place("the initial set")):
            patch = initial_patch(graph.region, model.horizon.first, graph.shape, start.part.cell)
            check_links(graph.goal, patch, event, start, met=frozenset(), ignored=frozenset())


def check_stage_steps(goal: Goal, stage_steps: list[StageStep]) -> GraphFindings:
    """This applies the rules for segments, events and properties to one chunk."""
    first = stage_steps[0].stage
    dynamics = goal.automaton.dynamics(first.modes, first.is_paced)
    patches = PatchSource(goal, dynamics, stage_steps)
    slack = check_steps(dynamics, patches.steps, patches.flow)
    stages = {step.stage for step in stage_steps}
    by_stage = {stage: [EventMonitor(goal, stage, mode) for mode in stage.modes] for stage in stages}
    monitors = [by_stage[step.stage] for step in stage_steps]
    endings: list[Ending] = []
    for row, own in enumerate(monitors):
        for monitor in own:
            endings += check_watch(patches, row, monitor)
            check_piling(patches, row, monitor)
        require_exits_in_place(stage_steps[row], own)
    margins = {}
    for claim in goal.claims:
        check_claim = check_meetings if claim.is_eventual else check_always
        with located(Place(property=claim.name)):
            margins[claim.name] = check_claim(patches, monitors, claim)

    clock = patches.steps.monomials.range(during(patches.solutions[:, [patches.clock]]))
    bounds = np.concatenate([patches.steps.bounds[:, : patches.clock], np.stack([clock.low, clock.high], -1)], 1)
    for row in (row for row, step in enumerate(stage_steps) if step.ranges):
        bounds[row, : patches.clock] = check_ranges(patches, row, monitors[row])
    volumes = figures.volumes(patches.steps, len(goal.automaton.model.equations))
    return GraphFindings(Findings(slack, margins, bounds, volumes), endings)
