"""Splitting the initial set until every tube is complete and every property has a verdict.

The work goes in rounds, and each round depends only on the results of the one before. So the pieces
are the same for any number of workers.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..simulation import sample, simulate
from .balls import Array
from .budget import Budget
from .falsify import counterexample
from .initial import Path, cell_box
from .problem import Problem
from .size import TOO_LARGE, share
from .tube import Tube, build_tube
from .workers import Task, Workers

MAX_DEPTH, MAX_LOOSE_DEPTH, MAX_DOOMED_PIECES, MAX_STALLS = 36, 3, 4, 2


@dataclass(frozen=True)
class Outcome:
    tubes: list[Tube]
    outside: list[Path]
    verdicts: dict[str, dict[str, Any]]
    limit: str | None  # what ended the splitting while there was still work
    escape: float | None  # when a simulated solution ceases to exist, if one was seen to


class Splitter:
    def __init__(self, problem: Problem, workers: Workers, budget: Budget) -> None:
        self.problem, self.workers, self.budget = problem, workers, budget
        self.claims = [claim.name for claim in problem.model.properties]  # those not yet known to be violated
        self.violated: dict[str, dict[str, Any]] = {}
        self.outside: list[Path] = []
        self.final: set[Path] = set()  # cells whose halves turned out no better
        self.stalls: dict[Path, int] = {}  # how many halvings in a row have hardly moved the edge of the domain
        self.full = False  # whether two halves did not fit in the certificate

    def run(self) -> Outcome:
        tubes, limit = [build_tube(self.problem, (), self.claims, None, self.budget)], None
        while tubes[0].piece and not (limit := self.budget.spent()):
            self._falsify(tubes)
            wanted = sorted(
                filter(self._wants_split, tubes), key=lambda tube: (tube.reached, len(tube.path), tube.path)
            )
            room = self.problem.settings.max_pieces - len(tubes)
            if not wanted or room <= 0 or self.full:
                reached = TOO_LARGE if self.full else f"the limit of {len(tubes)} piece(s) was reached"
                limit = self.budget.spent() or (reached if wanted else None)
                break
            halves = self._split(wanted[:room], self.budget.room - _share(tubes))
            tubes = [half for tube in tubes for half in halves.get(tube.path, [tube])]
        verdicts = {
            claim.name: self.violated.get(claim.name)
            or {"verdict": "proved" if all(self._decides(tube, claim.name) for tube in tubes) else "unknown"}
            for claim in self.problem.model.properties
        }
        return Outcome(tubes, self.outside, verdicts, limit, vars(self).get("_escape"))

    def _decides(self, tube: Tube, name: str) -> bool:
        return name not in tube.doubts and tube.reached >= self.problem.conditions[name][1][1]

    def _falsify(self, tubes: list[Tube]) -> None:
        for name in [name for name in self.claims if not all(self._decides(tube, name) for tube in tubes)]:
            hints: list[tuple[Array, float]] = []
            for tube in (tube for tube in tubes if name in tube.doubts):
                centre, half = cell_box(tube.path, len(tube.importance))
                hints.append((centre + half * tube.doubts[name].point, tube.doubts[name].time))
            if len(tubes) > 1 and not any(tube.doubts[name].central < 0 for tube in tubes if name in tube.doubts):
                continue  # the whole set has been searched, and no piece suggests a new place to look
            if verdict := counterexample(self.problem, name, hints, self.budget):
                self.violated[name] = verdict
                self.claims = [other for other in self.claims if other != name]

    @cached_property
    def _escape(self) -> float | None:
        region, (begin, end) = self.problem.region, map(float, self.problem.model.horizon)
        starts = region.origin + sample(region, 60, np.random.default_rng(0)) @ region.axes.T
        runs = simulate(self.problem.field, starts, begin, np.array([end]), 1e-7)
        return runs.end if runs.end < end and not runs.exhausted else None

    def _wants_split(self, tube: Tube) -> bool:
        settings, begin = self.problem.settings, float(self.problem.model.horizon[0])
        if tube.stop and (tube.stop.kind in ("step", "range", "size") or self.stalls.get(tube.path, 0) >= MAX_STALLS):
            return False
        if tube.stop and self._escape is not None:  # no tube can be complete, so only come close
            close = float(tube.reached) - begin > 0.8 * (self._escape - begin)
            return not close and 2 ** len(tube.path) < MAX_DOOMED_PIECES and self._divisible(tube)
        automatic = not (self.problem.model.properties or settings.degree or settings.order or settings.step)
        loose = tube.loose and automatic and len(tube.path) < MAX_LOOSE_DEPTH
        return self._divisible(tube) and bool(tube.stop or loose or any(name in tube.doubts for name in self.claims))

    def _divisible(self, tube: Tube) -> bool:
        return tube.importance.size > 0 and tube.path not in self.final and len(tube.path) < MAX_DEPTH

    def _split(self, parents: list[Tube], room: float) -> dict[Path, list[Tube]]:
        """The halves of each parent. A parent stays unless both halves were finished, are an improvement and fit."""
        cells = {p.path: [(*p.path, (int(p.importance.argmax()), side)) for side in (0, 1)] for p in parents}
        tasks = [  # the plan of a tube that stopped is the costliest one that failed, and no guide for its halves
            Task(path, self.claims, None if parent.stop else replace(parent.plan, pace=1.0))
            for parent in parents
            for path in cells[parent.path]
            if not self.problem.region.misses(path)
        ]
        done, result = dict(zip((task.path for task in tasks), self.workers.run(tasks), strict=True)), {}
        for parent in parents:
            found = [done[path] for path in cells[parent.path] if path in done]
            halves = [h for h in found if h and h.piece and (h.stop is None or parent.stop and h.stop.kind != "budget")]
            growth = _share(halves) - _share([parent])
            if growth > room or any(half and half.stop and half.stop.kind == "size" for half in found):
                self.full = True
            elif halves and len(halves) == len(found):
                room -= growth
                result[parent.path], left = halves, self.problem.model.horizon[1] - parent.reached
                for half in (half for half in halves if half.stop and half.stop.kind == "domain"):
                    stalled = half.reached - parent.reached < left / 100
                    self.stalls[half.path] = stalled * (self.stalls.get(parent.path, 0) + 1)
                self.outside += [path for path in cells[parent.path] if path not in done]
            else:
                self.final.add(parent.path)
        return result


def _share(tubes: list[Tube]) -> float:
    return sum(share(tube.piece or b"") for tube in tubes)
