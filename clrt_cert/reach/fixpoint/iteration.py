"""The start of an iteration: the first stages from a candidate invariant."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from clrt_cert.numerics.balls import PAD
from clrt_cert.reach.transitions.arrivals import Arrival, Lineage
from clrt_cert.reach.transitions.boxes import Box
from clrt_cert.reach.transitions.events import EventMonitor, StageScope
from clrt_cert.reach.transitions.explorer import Explorer
from clrt_cert.reach.transitions.families import Family, calm_proofs
from clrt_cert.reach.transitions.images import Gap, JumpImage
from clrt_cert.reach.transitions.records import Link
from clrt_cert.reach.transitions.rescaling import RescalingPlan, RescalingPlanner
from clrt_cert.reach.transitions.stage_tasks import with_exits
from clrt_cert.reach.transitions.stages import Builder
from clrt_cert.runtime.stops import Cause, Stop

from .heuristics import FIXPOINT

# The first ellipsoid has room for what rounding leaves over when runs are linked into the box.
WIDTH_ROOM = 1e-9  # relative to the box's width
SIZE_ROOM = 64 * PAD  # relative to the size of its middle
TIME_ROOM = 4  # times the uncertainty of the restart


class CandidateBuilder(Builder):
    """This builder's first set is a given box. If it `is_short`, its stage ends almost at once."""

    def __init__(self, explorer: Explorer, arrival: Arrival, box: Box, is_short: bool) -> None:
        super().__init__(explorer.automaton, explorer.loops, explorer.policy, explorer.budget, arrival)
        (entry,) = arrival.exits
        image, _ = arrival.image(entry)
        room = WIDTH_ROOM * abs(box.directions).sum(1) + SIZE_ROOM * abs(box.middle)
        room[-1] += TIME_ROOM * image.errors[-1]
        link = Link(axes=(), fresh=tuple(range(len(box.frame))), frame=box.frame)
        self.box = (box, [Gap(entry, link, np.diag(room), room)])
        self.is_short = is_short

    def prepare(self) -> bool:
        return True

    def expected_stages_for(self, jump_image: JumpImage, modes: tuple[str, ...], until_clear: bool) -> RescalingPlan:
        if not self.is_short:
            return super().expected_stages_for(jump_image, modes, until_clear)
        monitor = EventMonitor(self.automaton, StageScope(self.discrete_state, modes), modes[0])
        pace = RescalingPlanner(jump_image, monitor, self.arrival.time).steady(
            FIXPOINT.short_first_stage * self.automaton.duration, 1
        )
        return RescalingPlan([replace(pace, overshoot=0.0)])


def first_stages(explorer: Explorer, box: Box, arrivals: list[Arrival]) -> Family | Stop:
    """Add the first stages from that box to the explorer's graph. Those arrivals are later to be linked to them."""
    arrival = _representative(arrivals, box)
    builder = CandidateBuilder(explorer, arrival, box, is_short=False)
    found = builder.build(may_split=False)
    if not isinstance(found, Family) or found.stop or found.loss > FIXPOINT.first_stage_loss * builder.allowed:
        found = CandidateBuilder(explorer, arrival, box, is_short=True).build(may_split=False)
    if isinstance(found, list):
        return Stop(Cause.GROWTH)
    if isinstance(found, Family):
        found = found.stop or with_exits(found, explorer.budget)
    if isinstance(found, Stop):
        return found
    return found.stop or explorer.adopt(replace(found, box=None), arrival) or found


def _representative(arrivals: list[Arrival], box: Box) -> Arrival:
    """Return an arrival, outside the graph, that claims of its runs only what is true of all those."""
    exits = [one for arrival in arrivals for one in arrival.exits]
    calm = [proof for arrival in arrivals for proof in calm_proofs(arrival)]
    least_calm = next((one for one, proof in zip(exits, calm, strict=True) if not proof), exits[0])
    assert least_calm.event.after is not None
    after = least_calm.event.after._replace(jumps=min(arrival.discrete_state.jumps for arrival in arrivals))
    values = least_calm.values.items()
    entry = replace(
        least_calm,
        event=replace(least_calm.event, after=after),
        met=frozenset.intersection(*(one.met for one in exits)),
        links=[],
        values={state: value for state, value in values if all(one.values.get(state) == value for one in exits)},
    )
    scale = np.append(abs(box.directions[:-1]).sum(1), min(arrival.lineage.scale[-1] for arrival in arrivals))
    return Arrival((entry,), Lineage(scale, section=arrivals[0].lineage.section), is_boxed=True)
