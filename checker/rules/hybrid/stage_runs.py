"""This is what a valid graph of stages establishes of the runs, as data. Nothing here decides validity.

A *return* sets a run's clock back, so the clock shows the true time only until the first one.
"""

from collections.abc import Container, Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...arithmetic.interval import Array
from ...problem.model import Dynamics
from ...tube_segments import TubeSegment
from .events import Goal
from .graph import Graph
from .runs import Runs
from .stages import Exit, Stage, StageStep, followed


class Constraints(NamedTuple):
    """The constraints of a segment cut its set down to the states in which a run may be.

    They are the signs of the constraint functions of its stage: the invariant, the guards, the clock and the stage's
    conditions. `run_constraints` in enclosures.py gives them for each mode.
    """

    goal: Goal
    stage: Stage

    @property
    def field(self) -> Dynamics:
        """This is the field that the stage's runs follow."""
        return self.goal.automaton.dynamics(self.stage.modes, self.stage.is_paced)


@dataclass(frozen=True)
class StageRuns(Runs):
    """This record says how the runs go through a checked graph of stages."""

    graph: Graph

    shapes = "ellipsoids"

    @property
    def may_pile_up(self) -> bool:
        return self.graph.may_pile_up

    @cached_property
    def exits_by_stage(self) -> list[list[Exit]]:
        """These are the exits with links, by the index of the stage that they leave."""
        exits: list[list[Exit]] = [[] for _ in self.graph.stages]
        for step, _, _, exit_ in followed(self.graph.stage_steps):
            exits[step.stage.index].append(exit_)
        return exits

    def reached_from(self, exits: Iterable[Exit], by_returns: bool, known: Container[int] = ()) -> set[int]:
        """The result has the stages that runs may get to from those exits, without entering a `known` one."""
        found = set()
        waiting = list(exits)
        while waiting:
            for target, _ in waiting.pop().links:
                if target.index not in found and target.index not in known:
                    found.add(target.index)
                    waiting += [one for one in self.exits_by_stage[target.index] if by_returns or not one.returns]
        return found

    @cached_property
    def transient(self) -> set[int]:
        """In these stages a run may be before its first return, while its clock shows the time."""
        return self.reached_from(self.graph.starts, by_returns=False)

    @cached_property
    def recurrent(self) -> set[int]:
        """In these stages a run may be after a return. Together they are the set that is never left."""
        returns = [one for exits in self.exits_by_stage for one in exits if one.returns]
        return self.reached_from(returns, by_returns=True)

    def in_stages(self, stages: set[int]) -> Array:
        """The result tells for each segment whether it is in one of those stages."""
        return np.array([step.stage.index in stages for step in self.graph.stage_steps])

    def tube_segments(self) -> list[TubeSegment]:
        """The result has each segment, which counts for the first cell of the initial set that leads to its stage."""
        pieces: dict[int, int] = {}
        for piece, start in enumerate(self.graph.starts):
            pieces |= dict.fromkeys(self.reached_from([start], by_returns=True, known=pieces), piece)
        found = []
        for step in self.graph.stage_steps:
            stage = step.stage
            constraints = Constraints(self.graph.goal, stage)
            piece = pieces.get(stage.index, 0)
            found.append(TubeSegment(step.segment, (piece,), stage.modes, self.window_of(step), constraints))
        return found

    def window_of(self, step: StageStep) -> tuple[float, float]:
        """The result is the span of true time in which a run may be in that segment. With a pace, the clock tells."""
        stage = step.stage
        times = self.bounds[step.segment.number, -1] if stage.is_paced else step.segment.times
        earliest = float(self.model.horizon.low)
        latest = float(min(stage.instant.time.high, self.end))
        first, last = (float(min(max(time, earliest), latest)) for time in times)
        return first, np.inf if stage.index in self.recurrent else last

    def segments_at(self, time: Fraction) -> list[int]:
        if not self.departures:
            return super().segments_at(time)
        before_a_return = np.zeros(len(self.bounds), bool)
        before_a_return[super().segments_at(time)] = True
        may_have_returned = min(one.clock.low for one in self.departures) <= time
        after_a_return = self.in_stages(self.recurrent) & may_have_returned
        return np.flatnonzero(before_a_return & self.in_stages(self.transient) | after_a_return).tolist()

    def modes_of(self, segment: int) -> tuple[str, ...]:
        return self.graph.stage_steps[segment].stage.modes

    @property
    def graphs(self) -> list[Graph]:
        return [self.graph, *self.counterexamples.values()]

    def summary(self) -> dict[str, Any]:
        pieces = [{"cell": list(map(list, start.part.cell)), "end": float(self.end)} for start in self.graph.starts]
        return {"pieces": pieces, **super().summary(), "stages": len(self.graph.stages)}
