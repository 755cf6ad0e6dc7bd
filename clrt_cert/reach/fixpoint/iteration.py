"""One lap: the stages that follow the runs from all the traps, until they are due to return."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from clrt_cert.numerics.balls import PAD
from clrt_cert.reach.transitions.arrivals import Arrival, Lineage
from clrt_cert.reach.transitions.automaton import EventMonitor, StageScope
from clrt_cert.reach.transitions.boxes import Box
from clrt_cert.reach.transitions.explorer import Explorer
from clrt_cert.reach.transitions.families import Family, calm_proofs
from clrt_cert.reach.transitions.images import Gap, JumpImage
from clrt_cert.reach.transitions.records import Link
from clrt_cert.reach.transitions.rescaling import Forecast, Pacer
from clrt_cert.reach.transitions.stages import Builder
from clrt_cert.runtime.stops import Cause, Stop

SPARE = 1e-9  # relative to the box, the room in the first ball for what rounding leaves over
BRIEF = 1e-3  # relative to the span, a first stage after which the runs can be divided
TOO_LOSSY = 5  # times the allowed error


class CandidateBuilder(Builder):
    """Its first set is a given box."""

    def __init__(self, explorer: Explorer, arrival: Arrival, box: Box, is_brief: bool) -> None:
        super().__init__(explorer.automaton, explorer.loops, explorer.policy, explorer.budget, arrival)
        reach = SPARE * abs(box.directions).sum(1) + 64 * PAD * abs(box.middle)
        reach[-1] += 4 * arrival.image(arrival.exits[0])[0].errors[-1]
        link = Link((), None, tuple(range(len(box.frame))), box.frame)
        self.box = (box, [Gap(arrival.exits[0], link, np.diag(reach), reach)])
        self.is_brief = is_brief

    def prepare(self) -> bool:
        return True

    def forecast_for(self, jump_image: JumpImage, modes: tuple[str, ...], until_clear: bool) -> Forecast:
        if not self.is_brief:
            return super().forecast_for(jump_image, modes, until_clear)
        pacer = Pacer(
            jump_image,
            EventMonitor(self.automaton, StageScope(self.discrete_state, modes), modes[0]),
            self.arrival.time,
        )
        return Forecast([replace(pacer.steady(BRIEF * self.automaton.duration, 1), overshoot=0.0)])


def entered(explorer: Explorer, box: Box, arrivals: list[Arrival]) -> Family | Stop:
    """The first stages from that box. They claim of their runs only what is true of all those arrivals."""
    exits = [one for arrival in arrivals for one in arrival.exits]
    calm = [proof for arrival in arrivals for proof in calm_proofs(arrival)]
    typical = next((one for one, proof in zip(exits, calm, strict=True) if not proof), exits[0])
    assert typical.event.after is not None
    after = typical.event.after._replace(jumps=min(arrival.discrete_state.jumps for arrival in arrivals))
    met = frozenset.intersection(*(one.met for one in exits))
    values = {state: own for state, own in typical.values.items() if all(one.values.get(state) == own for one in exits)}
    stand_in = replace(typical, event=replace(typical.event, after=after), met=met, links=[], values=values)
    scale = np.append(abs(box.directions[:-1]).sum(1), min(arrival.lineage.scale[-1] for arrival in arrivals))
    arrival = Arrival((stand_in,), Lineage(scale, section=arrivals[0].lineage.section), is_boxed=True)

    builder = CandidateBuilder(explorer, arrival, box, is_brief=False)
    found = builder.build(may_split=False)
    if not isinstance(found, Family) or found.stop or found.loss > TOO_LOSSY * builder.allowed:
        found = CandidateBuilder(explorer, arrival, box, is_brief=True).build(may_split=False)
    if not isinstance(found, Family):
        return found if isinstance(found, Stop) else Stop(Cause.GROWTH)
    return explorer.take(replace(found, box=None), arrival) or found.stop or found
