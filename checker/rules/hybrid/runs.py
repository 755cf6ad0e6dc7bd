"""This is what a valid graph of stages establishes of the runs, as data. Nothing here decides validity.

A *return* sets a run's clock back, so the clock shows the true time only until the first one.
"""

from collections.abc import Container, Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...arithmetic.interval import Array, Interval
from ...problem.model import Dynamics, Model
from ...problem.scope import Real
from ...tube_segments import TubeSegment
from .events import Goal
from .graph import Graph
from .returns import Departure
from .stages import Exit, Stage, StageStep, followed
from .watch import Ending

ROUNDED = 1e-8  # relative, more than is lost by writing a time with nine digits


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
class Runs:
    """This record says how the runs go through a checked graph of stages, and how they may end."""

    graph: Graph
    bounds: Array  # [segment, state or last the clock, low or high]
    endings: list[Ending]
    counterexamples: dict[str, Graph]  # by the name of the property

    @property
    def model(self) -> Model:
        """This is the model whose runs they are."""
        return self.graph.goal.automaton.model

    @property
    def forever(self) -> bool:
        """This tells whether the graph holds the runs for all time."""
        return self.graph.goal.restart is not None

    @property
    def has_finishes(self) -> bool:
        """This tells whether the runs' states at the end are within the bounds of exits."""
        return self.graph.goal.until is None and not self.forever

    @cached_property
    def end(self) -> Fraction:
        """This is the time up to which runs are followed; in a graph for all time, the latest that a clock shows."""
        goal = self.graph.goal
        last = goal.instants[-1].time.high if goal.until is None else goal.until
        latest = float(self.bounds[:, -1, 1].max())
        if not (self.forever and latest < last):
            return last
        return min(last, Fraction(f"{latest + ROUNDED * abs(latest):.9g}"))

    @property
    def exact_end(self) -> Real:
        """This is the time to which the final bounds belong."""
        return self.graph.goal.instants[-1].time if self.has_finishes else Real(self.end, self.end)

    @property
    def ends_with_jumps(self) -> bool:
        """This tells whether timed jumps are due at the horizon. The final bounds are of the states after them."""
        *earlier, last = self.graph.goal.instants
        return self.has_finishes and bool(earlier) and earlier[-1].time == last.time

    @cached_property
    def departures(self) -> list[Departure]:
        """These are the stages and the times of the clock from which runs may return."""
        return [ending.departure for ending in self.endings if ending.departure]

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
        """The result has the numbers of the segments in which a run may be at that time."""
        low, high = self.bounds[:, -1].T
        around = Interval.of(time)
        may_hold = ~((low > around.high) | (high < around.low))
        if self.departures:
            may_have_returned = min(one.clock.low for one in self.departures) <= time
            before_a_return = self.in_stages(self.transient) & may_hold
            after_a_return = self.in_stages(self.recurrent) & may_have_returned
            may_hold = before_a_return | after_a_return
        return np.flatnonzero(may_hold).tolist()

    def boxes_at(self, time: Fraction) -> Array:
        """The result has boxes [box, state, low or high] that together hold every run at that time."""
        if self.has_finishes and time >= self.end:
            return np.array([ending.bounds for ending in self.endings if ending.bounds is not None])
        return self.bounds[self.segments_at(time)]

    def modes_with(self, cause: str) -> list[str]:
        """The result has the modes in which a run may end for that cause, in the model's order."""
        found = {ending.mode for ending in self.endings if ending.cause == cause}
        return [mode for mode in self.model.modes if mode in found]

    @property
    def final_modes(self) -> list[str]:
        """In these modes a run may be at the end."""
        if self.has_finishes:
            return self.modes_with("finish")
        steps = [self.graph.stage_steps[number] for number in self.segments_at(self.end)]
        found = {mode for step in steps for mode in step.stage.modes}
        return [mode for mode in self.model.modes if mode in found]

    @property
    def graphs(self) -> list[Graph]:
        """These are the graph of the tube, and those of the counterexamples."""
        return [self.graph, *self.counterexamples.values()]

    def jumps_of(self, name: str) -> list[dict[str, Any]]:
        """The result has the jumps that the counterexample to that property may take, each with about its time.

        Timed jumps that are due together lead to a stage for each of their orders, and are listed once.
        """
        model = self.model
        found: dict[object, dict[str, Any]] = {}
        for step, mode, event, exit_ in followed(self.counterexamples[name].stage_steps):
            if isinstance(event, int):
                ((target, _),) = exit_.links
                time = target.first.record["center"][len(model.states)] if target.is_paced else float(target.times.low)
                occasion = (event, mode, step.stage.phase) if model.jumps[event].when is None else target.index
                found[occasion] = {"jump": event + 1, "from": mode, "to": target.modes[0], "time": time}
        return sorted(found.values(), key=lambda jump: jump["time"])

    def summary(self) -> dict[str, Any]:
        """The result has the keys that a graph of stages adds to the object that --json prints."""
        reached = {mode for stage in self.graph.stages for mode in stage.modes}
        cells = [list(map(list, start.part.cell)) for start in self.graph.starts]
        return {
            "pieces": [{"cell": cell, "end": float(self.end)} for cell in cells],
            "stages": len(self.graph.stages),
            "modes": [mode for mode in self.model.modes if mode in reached],
            "final_modes": self.final_modes,
            "may_end": self.modes_with("blocked"),
            "max_jumps": self.model.max_jumps,
            "may_reach_max_jumps": bool(self.modes_with("limit")),
            "may_pile_up": self.graph.may_pile_up,
        }
