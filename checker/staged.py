"""What a valid graph of stages establishes, as data. Nothing here decides validity."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from .graph import Graph
from .interval import Array, Interval
from .jumps import Ending
from .returns import Departure
from .scope import Real
from .stages import Exit, followed
from .theorem import Theorem, finite_or_none

MODULES = ["facts", "guards", "automaton", "stages", "events", "patches", "landing", "jumps", "claims", "graph"]
ROUNDED = 1e-8  # relative, more than is lost by writing a time with nine digits


@dataclass(frozen=True)
class StagedTheorem(Theorem):
    """It has no pieces. The bounds in its findings have a last row for time."""

    graph: Graph
    endings: list[Ending]
    runs: dict[str, Graph]  # the counterexamples

    @property
    def forever(self) -> bool:
        return self.graph.aim.restart is not None

    @property
    def complete(self) -> bool:
        return self.forever or super().complete

    @cached_property
    def end(self) -> Fraction:
        """In a graph for all time, the latest that a clock may show."""
        aim = self.graph.aim
        last = aim.instants[-1].time.high if aim.until is None else aim.until
        latest = float(self.findings.bounds[:, -1, 1].max())
        if not (self.forever and latest < last):
            return last
        return min(last, Fraction(f"{latest + ROUNDED * abs(latest):.9g}"))

    @property
    def exact_end(self) -> Real:
        return self.graph.aim.instants[-1].time if self.has_finishes else super().exact_end

    @cached_property
    def departures(self) -> list[Departure]:
        return [ending.departure for ending in self.endings if ending.departure]

    @cached_property
    def transient(self) -> set[int]:
        """The stages in which a run may be before its first return, while its clock shows the time."""
        return self.reached_from(self.graph.starts, by_returns=False)

    @cached_property
    def recurrent(self) -> set[int]:
        """Those in which it may be afterwards. Together they are the set that is never left."""
        returns = [way_out for *_, way_out in followed(self.graph.passages) if way_out.returns]
        return self.reached_from(returns, by_returns=True)

    def reached_from(self, exits: Iterable[Exit], by_returns: bool) -> set[int]:
        following: list[list[Exit]] = [[] for _ in self.graph.stages]
        for passage, _, _, way_out in followed(self.graph.passages):
            if by_returns or not way_out.returns:
                following[passage.stage.index].append(way_out)
        found = set()
        waiting = list(exits)
        while waiting:
            for target, _ in waiting.pop().links:
                if target.index not in found:
                    found.add(target.index)
                    waiting += following[target.index]
        return found

    def in_stages(self, stages: set[int]) -> Array:
        """For each segment, whether it is in one of those."""
        return np.array([passage.stage.index in stages for passage in self.graph.passages])

    @property
    def segments(self) -> int:
        return len(self.graph.passages)

    @property
    def mean_volume(self) -> float | None:
        return finite_or_none(self.findings.volumes.mean())

    @property
    def margins(self) -> dict[str, float]:
        """A property about which no run has anything to say has none."""
        return {name: margin for name, margin in super().margins.items() if margin < np.inf and not self.is_empty}

    @property
    def modules(self) -> list[str]:
        graphs = [self.graph, *self.runs.values()]
        fields = [field for graph in graphs for field in graph.aim.automaton.fields.values()]
        needed = {
            "smoothing": True,
            "kinks": True,
            "inputs": any(field.inputs for field in fields),
            "forcing": any(field.is_forced for field in fields),
            "mixing": any(leg.first.shape.generators for leg in self.legs),
            "recast": len(self.legs) > len(self.graph.stages),
        }
        older = [module for module, is_needed in needed.items() if is_needed] + self.stiff_modules
        later = {
            "counting": self.model.max_jumps is not None,
            "piling": any(graph.may_pile_up and any(one.is_eventual for one in graph.aim.claims) for graph in graphs),
            "clocks": any(stage.clocks is not None for graph in graphs for stage in graph.stages),
            "returns": self.forever or bool(self.graph.aim.automaton.frozen),
            "violations": bool(self.runs),
        }
        return older + MODULES + [module for module, is_needed in later.items() if is_needed]

    @property
    def lyapunov_bound(self) -> None:
        return None

    def modes_with(self, cause: str) -> list[str]:
        found = {ending.mode for ending in self.endings if ending.cause == cause}
        return [mode for mode in self.model.modes if mode in found]

    def segments_at(self, time: Fraction) -> list[int]:
        """The numbers of those in which a run may be at that time."""
        low, high = self.findings.bounds[:, -1].T
        around = Interval.of(time)
        may_hold = ~((low > around.high) | (high < around.low))
        if self.departures:
            may_have_returned = min(one.clock.low for one in self.departures) <= time
            before_a_return = self.in_stages(self.transient) & may_hold
            after_a_return = self.in_stages(self.recurrent) & may_have_returned
            may_hold = before_a_return | after_a_return
        return np.flatnonzero(may_hold).tolist()

    @property
    def has_finishes(self) -> bool:
        """Whether the runs' states at the end are within the bounds of exits."""
        return self.graph.aim.until is None and not self.forever

    @property
    def ends_with_jumps(self) -> bool:
        """Whether timed jumps are due at the horizon. The final bounds are of the states after them."""
        *earlier, last = self.graph.aim.instants
        return self.has_finishes and bool(earlier) and earlier[-1].time == last.time

    @property
    def final_modes(self) -> list[str]:
        if self.has_finishes:
            return self.modes_with("finish")
        found = {mode for number in self.segments_at(self.end) for mode in self.graph.passages[number].stage.modes}
        return [mode for mode in self.model.modes if mode in found]

    def bounds_at(self, time: Fraction) -> dict[str, list[float]]:
        """[low, high] for each variable, over all modes. Empty if no run lasts until then."""
        if self.has_finishes and time >= self.end:
            bounds = np.array([ending.bounds for ending in self.endings if ending.bounds is not None])
        else:
            bounds = self.findings.bounds[self.segments_at(time)]
        if not bounds.size:
            return {}
        lows = bounds[..., 0].min(0).tolist()
        highs = bounds[..., 1].max(0).tolist()
        return {name: [lows[row], highs[row]] for row, name in enumerate(self.model.equations)}

    def counterexample(self, name: str) -> dict[str, Any]:
        return super().counterexample(name) | {"jumps": jumps_of(self.runs[name])}

    def summary(self) -> dict[str, Any]:
        reached = {mode for stage in self.graph.stages for mode in stage.modes}
        return super().summary() | {
            "pieces": [
                {"cell": list(map(list, start.part.cell)), "end": float(self.end)} for start in self.graph.starts
            ],
            "stages": len(self.graph.stages),
            "modes": [mode for mode in self.model.modes if mode in reached],
            "final_modes": self.final_modes,
            "may_end": self.modes_with("blocked"),
            "max_jumps": self.model.max_jumps,
            "may_reach_max_jumps": bool(self.modes_with("limit")),
            "may_pile_up": self.graph.may_pile_up,
        }


def jumps_of(run: Graph) -> list[dict[str, Any]]:
    """Those that a counterexample's run may take, each with about its time.

    Timed jumps that are due together lead to a stage for each of their orders, and are listed once.
    """
    model = run.aim.automaton.model
    found: dict[object, dict[str, Any]] = {}
    for passage, mode, event, way_out in followed(run.passages):
        if isinstance(event, int):
            ((target, _),) = way_out.links
            time = target.first.record["center"][len(model.states)] if target.is_paced else float(target.times.low)
            occasion = (event, mode, passage.stage.phase) if model.jumps[event].when is None else target.index
            found[occasion] = {"jump": event + 1, "from": mode, "to": target.modes[0], "time": time}
    return sorted(found.values(), key=lambda jump: jump["time"])
