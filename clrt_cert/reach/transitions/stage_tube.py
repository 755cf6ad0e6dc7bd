"""The tube of a model with modes, jumps or `eventually`, as a search leaves it: a graph of stages."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Collection
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import accumulate

import numpy as np

from clrt_cert.certificate.encoding import as_members, as_object, encode_verdict
from clrt_cert.certificate.records import Counterexample
from clrt_cert.expressions.decimals import rounded_down, write_decimal
from clrt_cert.model.model import Model
from clrt_cert.model.region import frame
from clrt_cert.model.schedule import Instant, has_coincidences
from clrt_cert.numerics.balls import Array
from clrt_cert.reach.findings import Falsification, Halt, OpenProperty
from clrt_cert.reach.outcome import FoundTube
from clrt_cert.reach.problem import Problem
from clrt_cert.reach.stored import StepIndex
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Stop

from .encoding import encode_graph, encode_violation
from .exits import cut_after
from .heuristics import TRANSITIONS
from .records import Graph, Stage

UNTIL_ROOM = Fraction(1, 10**9)  # relative to the times, by how much `until` stays clear of the checker's rounding
UNTIL_DIGITS = 6


@dataclass(frozen=True)
class StageTube(FoundTube):
    """This tube is a graph of stages for that model. The checker accepts it up to its first open exit."""

    model: Model
    graph: Graph
    reached: Fraction | None
    halt: Halt | None = None
    error: float = 0.0  # of the final bounds, relative to their width
    restart: Fraction | None = None
    could_be_tighter: bool = True  # whether a lower allowed error would change any of its stages much

    @property
    def price(self) -> float:
        return sum(stage.price for stage in self.graph.stages)

    @property
    def part_count(self) -> int:
        return len(self.graph.stages)

    @property
    def final_bounds(self) -> Array:
        return np.array([one.bounds for one in self.graph.exits if one.is_finish and one.bounds is not None])

    def first_jump_towards(self, failure: OpenProperty, taken: Collection[int]) -> tuple[int, float] | None:
        untaken: list[tuple[float, int]] = []
        reached: set[Stage] = set()
        waiting = list(self.graph.starts)
        while waiting:
            one = waiting.pop()
            name = one.event.name
            if isinstance(name, int) and name not in taken and not one.event.is_timed:
                untaken.append((one.patch.earliest, name))
                continue
            for target in set(one.targets) - reached:
                reached.add(target)
                waiting += [other for other in target.exits if other.links]
        if failure.stage in reached or not untaken:
            return None
        time, jump = min(untaken)
        return jump, time

    def is_loose(self, tolerance: float) -> bool:
        return self.error > TRANSITIONS.loose_above * tolerance

    def shortened(self, part: float, stop: Stop, rounding_margin: float) -> StageTube:
        """It keeps enough stages to get past the start, whatever they cost."""
        stages = self.graph.stages
        prices = list(accumulate(stage.price for stage in stages))
        allowed = part * prices[-1]
        begin, end = map(float, self.model.horizon)
        needed = max(1, int((self.graph.reaches() > begin + TRANSITIONS.shortest_tube * (end - begin)).argmax()))
        count = min(len(stages), max(needed, 1 + bisect_right(prices, allowed)))
        last = stages[count - 1]
        unaffordable = (prices[count - 1] - allowed) / (last.price or 1.0)
        steps = max(1, int(len(last.stage_steps) * (1 - unaffordable)))
        if steps < len(last.stage_steps) and last.pace != "due":
            return self.before(StepIndex(count - 1, steps), stop)
        return self.before(StepIndex(max(count - 1, needed), 0), stop)

    def before(self, place: StepIndex, stop: Stop) -> StageTube:
        """Return the tube without that step and all later ones. This tube is of no use afterwards."""
        count = place.stage
        stage = self.graph.stages[min(count, len(self.graph.stages) - 1)]
        if place.step and stage.pace != "due":
            cut_after(stage, place.step)
            count += 1
        graph = self.graph.before(count)
        for one in graph.exits:
            if one.returns:
                one.links = []
                one.returns = False
        reached = reached_by(self.model, graph)
        state = stage.scope.discrete_state
        halt = Halt(stop, float(reached or self.model.horizon[0]), state.mode, state.jumps)
        return replace(self, graph=graph, reached=reached, halt=halt, restart=None)

    def encoded(self, problem: Problem, proved: set[str], falsification: Falsification, budget: Budget) -> bytes:
        model = self.model
        needs_format_3 = has_coincidences(model) or model.first_mode in model.frozen
        versions = [model.version, self.graph.version, 3 if needs_format_3 else 2]
        verdicts = {claim.name: encode_verdict(claim.name in proved) for claim in model.properties}
        for name, violation in falsification.violated.items():
            assert not isinstance(violation, Counterexample)
            verdicts[name] = encode_violation(violation, budget)
            versions.append(violation.version)
        members = as_members(format="clrt-cert", version=max(versions), method="polynomial")
        members |= as_members(model=model.to_dict(), states=model.states)
        members |= as_members(**self._optional_members())
        members["verdicts"] = as_object(verdicts)
        return as_object(members | encode_graph(self.graph, proved, budget)) + b"\n"

    def _optional_members(self) -> dict[str, object]:
        model = self.model
        members: dict[str, object] = {}
        if (initial_frame := frame(model)) is not None:
            members["frame"] = initial_frame.tolist()
        if self.reached is not None and self.reached != model.horizon[1]:
            members["until"] = write_decimal(self.reached)
        if model.is_cut:
            members["span"] = write_decimal(model.horizon[1])
        if self.restart is not None:
            members["restart"] = write_decimal(self.restart)
        if model.frozen:
            members["frozen"] = {
                mode: {name: list(map(write_decimal, span)) for name, span in spans.items()}
                for mode, spans in model.frozen.items()
            }
        return members


def reached_by(model: Model, graph: Graph) -> Fraction | None:
    """Return the horizon's end, or a short decimal before every open exit, or None if there is none after the start."""
    begin, end = model.horizon
    times = [one.patch.earliest for one in graph.open_exits]
    if not times:
        return end
    if not np.isfinite(times).all():
        return None
    earliest = min(Fraction(min(times)), Instant.of(end).low)
    room = UNTIL_ROOM * (end - begin + abs(earliest))
    reached = begin + rounded_down(earliest - begin - room, UNTIL_DIGITS)
    return reached if reached > Instant.of(begin).high else None
