"""The stages that follow one arrival, and the links into them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from clrt_cert.numerics.balls import Array
from clrt_cert.runtime.stops import Stop

from .arrivals import Arrival
from .boxes import Box
from .flights import Flight
from .images import Gap, JumpImage
from .landing import TimeRescaling, fits, link_for
from .logic import both
from .proofs import Proof
from .records import Stage


class Flown(NamedTuple):
    stage: Stage
    pace: TimeRescaling
    weights: Array
    flight: Flight


@dataclass
class Family:
    """The stages that follow one arrival."""

    jump_image: JumpImage
    members: list[Flown]
    box: Box | None = None
    stop: Stop | None = None
    loss: float = 0.0
    calm: list[Proof | None] = field(default_factory=list)

    def link(self, gaps: list[Gap], calm: list[Proof | None]) -> None:
        for gap, proof in zip(gaps, calm, strict=True):
            for stage, pace, weights, _ in self.members:
                gap.exit.links.append(
                    replace(link_for(gap, pace, weights, proof if stage.is_calm else None), target=stage)
                )

    def takes_in(self, arrival: Arrival) -> bool:
        """Links those runs to its stages, if they are in its box already."""
        first = self.members[0].stage
        is_known = first.scope.discrete_state.jumps <= arrival.discrete_state.jumps and first.met <= arrival.met
        times = {pace.begin for _, pace, _, _ in self.members if pace.kind == "none"}
        if not (self.box and is_known and times <= {arrival.time and arrival.time.low}):
            return False
        if not set(first.scope.clocks) <= set(arrival.clocks_in([monitor.guards for monitor in first.monitors])):
            return False
        calm, gaps = calm_proofs(arrival), self.box.holding(arrival)
        if gaps is None or (first.is_calm and not all(calm)):
            return False
        instant = first.monitors[0].instant
        if not all(
            fits(gaps, self.jump_image, pace, instant, stage.stage_steps[0].step.start, w)
            for stage, pace, w, _ in self.members
        ):
            return False
        self.link([replace(gap, link=replace(gap.link, axes=self.jump_image.gaps[0].link.axes)) for gap in gaps], calm)
        return True


def calm_proofs(arrival: Arrival) -> list[Proof | None]:
    return [one.patch.rows.refutation(both(one.event.fact, one.event.restless), 8) for one in arrival.exits]
