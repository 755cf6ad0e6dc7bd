"""A *family* is the stages that follow one arrival. There are several if its runs head for different guards."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from clrt_cert.model.logic import both
from clrt_cert.numerics.balls import Array
from clrt_cert.runtime.stops import Stop

from .arrivals import Arrival
from .boxes import Box
from .guidance import TimedGuidance
from .images import Gap, JumpImage
from .landing import TimeRescaling, fits, link_for
from .proofs import Proof
from .records import Stage


class FamilyMember(NamedTuple):
    """One stage of a family, with what its links and its successors need to know of it."""

    stage: Stage
    pace: TimeRescaling
    weights: Array  # of the sum lemma, in the links into it
    scale: Array  # for each state and for time, the width beside which an error is judged at its end
    guidance: TimedGuidance | None = None  # if its errors were forecast

    def guidance_for(self, following: Arrival) -> TimedGuidance | None:
        """It holds for the runs that last to the stage's end, and for no others."""
        return self.guidance if all(one.moment == "last" for one in following.exits) else None


@dataclass
class Family:
    """Its members all begin with one image. `stop` says why the last ends early, and `loss` is their greatest error."""

    jump_image: JumpImage
    members: list[FamilyMember]
    box: Box | None = None  # if the image is one
    stop: Stop | None = None
    loss: float = 0.0
    wanted_goal: float | None = None  # if the error that it inherited is too large, the goal for all earlier stages
    calm: list[Proof | None] = field(default_factory=list)  # for each exit; see `calm_proofs`

    @property
    def reached(self) -> float:
        """About the time at which its first member ends."""
        stage = self.members[0].stage
        last = stage.stage_steps[-1]
        return float(last.step.t1 if stage.pace == "none" else last.step.end.centre[last.n, 0])

    def link(self, gaps: list[Gap], calm: list[Proof | None]) -> None:
        """Leads the exit of each gap to all the members."""
        for gap, proof in zip(gaps, calm, strict=True):
            for member in self.members:
                link = link_for(gap, member.pace, member.weights, proof if member.stage.is_calm else None)
                gap.exit.links.append(replace(link, target=member.stage))

    def takes_in(self, arrival: Arrival) -> bool:
        """Links those runs to its stages, if they are in its box already and all that the stages claim is true."""
        first = self.members[0].stage
        is_known = first.scope.discrete_state.jumps <= arrival.discrete_state.jumps and first.met <= arrival.met
        times = {member.pace.begin for member in self.members if member.pace.kind == "none"}
        if not (self.box and is_known and times <= {arrival.time and arrival.time.low}):
            return False
        if not set(first.scope.clocks) <= set(arrival.clocks_in([monitor.guards for monitor in first.monitors])):
            return False
        calm = calm_proofs(arrival)
        gaps = self.box.holding(arrival)
        if gaps is None or (first.is_calm and not all(calm)):
            return False
        for member in self.members:
            start = member.stage.stage_steps[0].step.start
            if not fits(gaps, self.jump_image, member.pace, first.monitors[0].instant, start, member.weights):
                return False
        axes = self.jump_image.gaps[0].link.axes
        self.link([replace(gap, link=replace(gap.link, axes=axes)) for gap in gaps], calm)
        return True


def calm_proofs(arrival: Arrival) -> list[Proof | None]:
    """For each exit, the proof that none of its runs lands strictly within an urgent guard, if there is one."""
    return [one.patch.rows.refutation(both(one.event.fact, one.event.restless), nodes=8) for one in arrival.exits]
