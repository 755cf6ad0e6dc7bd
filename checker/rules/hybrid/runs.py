"""This is what a valid certificate establishes of a model's runs, as data. Nothing here decides validity."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ...arithmetic.interval import Array, Interval
from ...problem.model import Model
from ...problem.scope import Real
from ...tube_segments import TubeSegment
from .events import Goal
from .graph import Graph
from .returns import Departure
from .stages import followed
from .watch import Ending

ROUNDED = 1e-8  # relative, more than is lost by writing a time with nine digits


@dataclass(frozen=True)
class Runs(ABC):
    """This record says in which segments the runs are, and how they may end."""

    goal: Goal
    bounds: Array  # [segment, state or last the clock, low or high]
    endings: list[Ending]
    counterexamples: dict[str, Graph]  # by the name of the property

    shapes: ClassVar[str]  # the word for the sets of the segments

    @abstractmethod
    def tube_segments(self) -> list[TubeSegment]:
        """The result has each segment, by its number."""

    @abstractmethod
    def modes_of(self, segment: int) -> tuple[str, ...]:
        """The result has the modes of the runs in the segment with that number."""

    @property
    def may_pile_up(self) -> bool:
        """This is false if it is known that no run's jumps pile up."""
        return False

    @property
    def model(self) -> Model:
        """This is the model whose runs they are."""
        return self.goal.automaton.model

    @property
    def forever(self) -> bool:
        """This tells whether the graph holds the runs for all time."""
        return self.goal.restart is not None

    @property
    def has_finishes(self) -> bool:
        """This tells whether the runs' states at the end are within the bounds of exits."""
        return self.goal.until is None and not self.forever

    @cached_property
    def end(self) -> Fraction:
        """This is the time up to which runs are followed; in a graph for all time, the latest that a clock shows."""
        goal = self.goal
        last = goal.instants[-1].time.high if goal.until is None else goal.until
        latest = float(self.bounds[:, -1, 1].max(initial=-np.inf))
        if not (self.forever and latest < last):
            return last
        return min(last, Fraction(f"{latest + ROUNDED * abs(latest):.9g}"))

    @property
    def exact_end(self) -> Real:
        """This is the time to which the final bounds belong."""
        return self.goal.instants[-1].time if self.has_finishes else Real(self.end, self.end)

    @property
    def ends_with_jumps(self) -> bool:
        """This tells whether timed jumps are due at the horizon. The final bounds are of the states after them."""
        *earlier, last = self.goal.instants
        return self.has_finishes and bool(earlier) and earlier[-1].time == last.time

    @cached_property
    def departures(self) -> list[Departure]:
        """These are the stages and the times of the clock from which runs may return."""
        return [ending.departure for ending in self.endings if ending.departure]

    def segments_at(self, time: Fraction) -> list[int]:
        """The result has the numbers of the segments in which a run may be at that time."""
        low, high = self.bounds[:, -1].T
        around = Interval.of(time)
        return np.flatnonzero(~((low > around.high) | (high < around.low))).tolist()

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
        found = {mode for segment in self.segments_at(self.end) for mode in self.modes_of(segment)}
        return [mode for mode in self.model.modes if mode in found]

    @property
    def graphs(self) -> list[Graph]:
        """These are the graphs of stages: any of the tube, and those of the counterexamples."""
        return list(self.counterexamples.values())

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
        """The result has the keys that modes and jumps add to the object that --json prints."""
        reached = {mode for segment in range(len(self.bounds)) for mode in self.modes_of(segment)}
        return {
            "stages": 0,
            "modes": [mode for mode in self.model.modes if mode in reached],
            "final_modes": self.final_modes,
            "may_end": self.modes_with("blocked"),
            "max_jumps": self.model.max_jumps,
            "may_reach_max_jumps": bool(self.modes_with("limit")),
            "may_pile_up": self.may_pile_up,
        }
