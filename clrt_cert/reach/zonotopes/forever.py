"""The search for a tube of zonotopes that holds the runs for all time. If none closes, a finite tube is kept.

Simulations say when the runs have settled. They are followed until then, and a box is put around where they are. It
grows until the runs from it come back within it.
"""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from math import ceil
from typing import Any

import numpy as np

from clrt_cert.expressions.decimals import is_decimal, rounded_down, rounded_up, shortened
from clrt_cert.expressions.nodes import Comparison, Name, decimal, junction
from clrt_cert.flow.zonotope.box import OUTWARD
from clrt_cert.model.constants import Approximated
from clrt_cert.model.model import Always, Eventually, Model, Property
from clrt_cert.numerics.balls import Array
from clrt_cert.reach.findings import Falsification, OpenProperty
from clrt_cert.reach.fixpoint.clocks import ROUNDING, common_period, end_after, last_timed, names_time
from clrt_cert.reach.fixpoint.heuristics import FIXPOINT
from clrt_cert.reach.fixpoint.long_run import LongRunBehaviour, LongRunKind, long_run_behaviour
from clrt_cert.reach.fixpoint.missing_return import FailedClosure, MissingReturn
from clrt_cert.reach.fixpoint.refuting import searches
from clrt_cert.reach.outcome import FoundTube, Outcome
from clrt_cert.reach.problem import Problem
from clrt_cert.reach.workers import Workers
from clrt_cert.runtime.budget import Budget

from .heuristics import SEARCH
from .returns import Box, Lap, ReturningTube
from .search import searched
from .tube import ZonotopeTube

BACK = "(back in the box)"  # the name of a property that makes the search refine the cells of a lap
Part = Outcome[ZonotopeTube]
Hulls = dict[str, Array]  # by the mode, as [state, low or high]


def searched_for_ever(problem: Problem, workers: Workers, budget: Budget) -> Outcome[FoundTube]:
    """Return a tube that is closed by returns, or else a finite one with the reason why there is none."""
    return _EndlessSearch(problem, workers, budget).outcome()


class _EndlessSearch:
    """Each attempt has a later restart and a longer lap than the one before."""

    def __init__(self, problem: Problem, workers: Workers, budget: Budget) -> None:
        self.model = problem.model
        self.settings = problem.settings
        self.workers = workers
        self.budget = budget
        gap = SEARCH.settled_gap_with_inputs if self.model.inputs else SEARCH.settled_gap
        self.behaviour = long_run_behaviour(self.model, gap, budget.share(FIXPOINT.simulation_share))
        self.failure: FailedClosure | None = None

    def outcome(self) -> Outcome[FoundTube]:
        best: Outcome[FoundTube] | None = None
        for attempt in range(SEARCH.attempts_at_a_return if _may_return(self.model, self.behaviour) else 0):
            left = self.budget.less(best.tube.price if best else 0)
            latest = None if left.spent() else self._attempt(SEARCH.later_return**attempt, left)
            if latest and (best is None or len(latest.undecided) < len(best.undecided)):
                best = self._with_counterexamples(latest, best)
            elif best or (self.failure and self.failure.halt):
                break
            if best and not best.undecided:
                break
        return best or self._finite()

    def _attempt(self, lengthening: float, budget: Budget) -> Outcome[FoundTube] | None:
        begin = self.model.horizon[0]
        behaviour = self.behaviour
        edges = [float(time - begin) for claim in self.model.properties for time in claim.during]
        near = max((edge for edge in edges if edge < FIXPOINT.far_window * behaviour.span), default=0.0)
        earliest = max(lengthening * behaviour.settling, ROUNDING * near, ROUNDING * last_timed(self.model))
        restart = begin + _whole_periods(self.model, earliest or behaviour.span)
        end = restart + _whole_periods(
            self.model, lengthening * SEARCH.lap_length * behaviour.iteration or behaviour.span
        )
        approach = self._followed(_approach(self.model, restart), budget.share(FIXPOINT.attempt_share))
        parts = [approach]
        hulls: Hulls = {}
        for _ in range(SEARCH.rounds_of_boxes):
            if halts := [part.tube.halt for part in parts if part.tube.halt]:
                self.failure = FailedClosure(halt=halts[0])
                return None
            hulls = _grown(hulls, parts, behaviour.units)
            boxes = {mode: _box(self.model, hull) for mode, hull in hulls.items()}
            left = budget.less(approach.tube.price)
            laps = [self._followed(_lap(self.model, mode, boxes, (restart, end)), left) for mode in boxes]
            parts = [approach, *laps]
            self.failure = _failure(self.model, laps, boxes)
            if boxes and self.failure is None:
                found = [Lap(mode, box, lap.tube) for (mode, box), lap in zip(boxes.items(), laps, strict=True)]
                return self._closed(ReturningTube(approach.tube, found, restart, end), parts)
        return None

    def _followed(self, model: Model, budget: Budget) -> Part:
        """A run of a part need not be one of the model, so no counterexample is sought."""
        return searched(Problem(model, self.settings), self.workers, budget, Falsification(), refutes=False)

    def _closed(self, tube: ReturningTube, parts: list[Part]) -> Outcome[FoundTube]:
        """A property is proved if each part proves it that has it. The approach has all that can be proved."""
        stated = {claim.name for claim in parts[0].model.properties}
        unproved = {
            name: OpenProperty(float(tube.restart))
            for claim in self.model.properties
            if (name := claim.name) not in stated
        }
        falsification = Falsification()
        for part in reversed(parts):
            unproved |= {name: failure for name, failure in part.unproved.items() if name != BACK}
            falsification = falsification.including(
                {
                    name: one
                    for name, one in part.falsification.approaches.items()
                    if name in part.unproved and name != BACK
                }
            )
        limit = next((part.limit for part in parts if part.limit and part.unproved), None)
        return Outcome(Problem(self.model.cut(tube.reached), self.settings), tube, unproved, falsification, limit)

    def _finite(self) -> Outcome[FoundTube]:
        behaviour = self.behaviour
        ends = [float(claim.during[1] - self.model.horizon[0]) for claim in self.model.properties]
        near = max((end for end in ends if end < FIXPOINT.far_window * behaviour.span), default=0.0)
        model = self.model.cut(end_after(self.model, max(behaviour.span, ROUNDING * near)))
        found = searched(Problem(model, self.settings), self.workers, self.budget, Falsification(), refutes=False)
        cut_short = self.failure.cut_short if self.failure else None
        missing = MissingReturn(behaviour, self.failure, cut_short)
        return replace(self._with_counterexamples(found, None), no_return=missing)

    def _with_counterexamples(
        self, found: Outcome[FoundTube], earlier: Outcome[FoundTube] | None
    ) -> Outcome[FoundTube]:
        if earlier:
            return replace(found, falsification=found.falsification.including(earlier.violated))
        results = searches(self.model, self.behaviour, found, self.budget.less(found.tube.price))
        return replace(found, falsification=found.falsification.including(results))


def _may_return(model: Model, behaviour: LongRunBehaviour) -> bool:
    """A box at a fixed time cannot hold a cycle. The restart is a decimal, at which all periodic jumps are due."""
    times = [model.horizon[0], common_period(model) or Fraction(1)]
    is_decimal_start = is_decimal(times[0]) and not any(isinstance(time, Approximated) for time in times)
    return behaviour.kind in (LongRunKind.RESTS, LongRunKind.LINGERS) and is_decimal_start and model.max_jumps is None


def _whole_periods(model: Model, duration: float) -> Fraction:
    """Return a decimal duration of at least that length, after which all periodic jumps are due again."""
    period = common_period(model) or shortened(duration / 10, digits=1)
    count = ceil(duration / period)
    while not is_decimal(count * period):
        count += 1
    return count * period


def _approach(model: Model, restart: Fraction) -> Model:
    """An `eventually` must be met by the restart. An `always` that goes on after that must hold from there on."""
    properties = []
    for claim in model.properties:
        first, last = claim.during
        is_provable = first < restart if claim.is_eventual else last < restart or not names_time(model, claim)
        if is_provable and isinstance(claim.formula, Always | Eventually):
            window = min(first, restart), min(last, restart)
            properties.append(replace(claim, formula=replace(claim.formula, window=window)))
    return replace(model, horizon=(model.horizon[0], restart), properties=tuple(properties))


def _lap(model: Model, mode: str, boxes: dict[str, Box], horizon: tuple[Fraction, Fraction]) -> Model:
    """Return the model that starts from the box of that mode, with a property that it ends in a box."""
    lasting = [claim for claim in model.properties if claim.during[1] >= horizon[0] and not names_time(model, claim)]
    properties = [
        Property(claim.name, Always(claim.condition, horizon, claim.mode)) for claim in lasting if not claim.is_eventual
    ]
    box = boxes[mode]
    sides = [
        Comparison(relation, (Name(name), decimal(end)))
        for name, ends in box.items()
        for relation, end in zip((">=", "<="), ends, strict=True)
        if not model.is_constant(name)
    ]
    if sides:
        properties.append(Property(BACK, Always(junction("and", sides), (horizon[1], horizon[1]), mode)))
    return replace(
        model,
        horizon=horizon,
        initial={name: box[name] for name in model.variables},
        parameters={name: box.get(name, value) for name, value in model.parameters.items()},
        ball=None,
        initial_mode=mode if model.modes else None,
        jumps=tuple(replace(jump, at=()) for jump in model.jumps),
        properties=tuple(properties),
    )


def _finishes(parts: list[Part]) -> list[tuple[str, Array]]:
    """List the mode and the bounds [state, low or high] of each set of runs at the end of those parts."""
    cells = [cell for part in parts for cell in part.tube.cells]
    return [(mode, bounds[:-1]) for cell in cells for mode, bounds in zip(cell.final_modes, cell.final, strict=True)]


def _grown(hulls: Hulls, parts: list[Part], units: Array) -> Hulls:
    """Return hulls that hold those, and with some room the ends of the parts."""
    found: dict[str, list[Array]] = {}
    for mode, bounds in _finishes(parts):
        found.setdefault(mode, []).append(OUTWARD * bounds)
    grown = dict(hulls)
    for mode, each in found.items():
        outer = np.max(each, 0)
        room = SEARCH.room_of_a_box * outer.sum(1) + SEARCH.least_box * (units + abs(outer).max(1))
        grown[mode] = OUTWARD * np.maximum(outer + room[:, None], OUTWARD * hulls[mode] if mode in hulls else -np.inf)
    return grown


def _box(model: Model, hull: Array) -> Box:
    """A state that nothing changes has its initial range."""
    box = {}
    for name, (low, high) in zip(model.states, hull.tolist(), strict=True):
        if model.is_constant(name) and name in model.box:
            low, high = model.box[name]
        box[name] = rounded_down(Fraction(low), SEARCH.box_digits), rounded_up(Fraction(high), SEARCH.box_digits)
    return box


def _failure(model: Model, laps: list[Part], boxes: dict[str, Box]) -> FailedClosure | None:
    """Return why the laps do not all end within the boxes, if they do not."""
    if any(lap.tube.halt for lap in laps):
        return FailedClosure(halt=next(lap.tube.halt for lap in laps if lap.tube.halt))
    is_known = np.array([model.is_constant(name) and name in model.box for name in model.states])
    for mode, bounds in _finishes(laps):
        if mode not in boxes:
            return FailedClosure()
        box: Any = np.array(list(boxes[mode].values()), float)
        excess = np.where(is_known, -1, (OUTWARD * (bounds - box)).max(1) / (np.diff(box)[:, 0] + is_known))
        if not excess.max() < 0:
            return FailedClosure(state=int(excess.argmax()))
    return None
