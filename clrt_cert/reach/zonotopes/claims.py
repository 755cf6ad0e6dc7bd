"""This follows the properties along the steps of one cell: how low each margin gets, and where."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from math import inf

import numpy as np

from clrt_cert.flow.zonotope.enclosure import SWEEP
from clrt_cert.flow.zonotope.heuristics import ZONOTOPES
from clrt_cert.flow.zonotope.multipliers import best_weights, least_product
from clrt_cert.flow.zonotope.sets import as_stored
from clrt_cert.model.logic import ABOVE, BELOW, EITHER, Masks
from clrt_cert.model.schedule import Instant
from clrt_cert.numerics.balls import Array

from .blame import Blame
from .heuristics import SEARCH
from .operations import Observation, Operations
from .system import margin_of, outputs_in
from .timeline import Entry, Lowest, Timeline
from .tracks import Clock, Node

NO_WEIGHTS = b"\0"
WEIGHTS = b"\1"


class Claims:
    """These are the properties of a model. Only the `wanted` ones are followed; each has its simulated margin there."""

    def __init__(self, operations: Operations, wanted: Mapping[str, float]) -> None:
        self.operations = operations
        self.system = system = operations.system
        self.properties = system.model.properties
        self.wanted = [index for index, claim in enumerate(self.properties) if claim.name in wanted]
        self.enough = [SEARCH.enough_margin * wanted.get(claim.name, 0.0) for claim in self.properties]
        self.windows = [_window(*map(Instant.of, claim.during)) for claim in self.properties]
        self.lowest = [Lowest()] * len(self.properties)
        self.may_end_early = False
        self.timelines = {index: Timeline(one) for index in self.wanted if (one := self.properties[index].temporal)}
        for index, own in system.conditions.items():
            self.enough += [self.enough[index]] * len(own)

    @property
    def has_failed(self) -> bool:
        """This tells whether the proof of some property has failed."""
        return not all(lowest.margin > 0 for lowest in self.lowest)

    def conclusions(self) -> list[Lowest]:
        """Return the least margin of each property, once all runs have been followed."""
        lowest = enumerate(self.lowest)
        return [self.timelines[index].lowest() if index in self.timelines else one for index, one in lowest]

    def excess_of_change(self, seen: Observation, clock: Clock, fineness: float) -> float:
        """Return how far a condition of a formula changes in a step where it turns, over what its margin allows."""
        excess = 0.0
        for index in self.timelines:
            enough = self.enough[index]
            if enough > 0 and clock.earliest <= self.windows[index].latest:
                at_best = seen.ranges[:, 0] + 2 * abs(seen.values.matrix[:, SWEEP])
                for number in self.system.conditions[index]:
                    best = float(margin_of(self.system.margins[number], at_best))
                    if seen.margins[number] <= enough and best > 0:
                        excess = max(excess, (best - seen.margins[number]) * fineness / enough)
        return excess

    def edge_after(self, clock: Clock) -> float:
        """Return the length of a step that ends just before a window opens, or just after one closes."""
        nearest = inf
        for index in self.wanted:
            window = self.windows[index]
            room = self.system.time_room
            for length in (window.earliest - clock.latest - room, window.latest - clock.earliest + room):
                if length > max(room, clock.spread):
                    nearest = min(nearest, length)
        return nearest

    def watch(self, node: Node, seen: Observation, masks: Masks | None, times: Clock) -> tuple[list[float], bytes]:
        """Note the margins of the runs with those signs and times. Return them, and the hints that they need."""
        if masks is None:
            return seen.margins, NO_WEIGHTS
        margins = list(seen.margins)
        weights = np.zeros((len(seen.ranges), self.system.rows + 1))
        for index in self.wanted:
            claim = self.properties[index]
            window = self.windows[index]
            if window.latest < times.earliest or times.latest < window.earliest or claim.mode not in (None, node.mode):
                continue
            if index in self.timelines:
                self._note_conditions(index, node, seen, masks, times, weights)
                continue
            if not margins[index] > self.enough[index] and not node.met[index] > 0:
                within = Clock(max(times.earliest, window.earliest), min(times.latest, window.latest))
                margins[index] = self._weighted(index, seen, masks, times if claim.is_eventual else within, weights)
            if not claim.is_eventual:
                self._note(index, margins[index], node, (times.earliest + times.latest) / 2, seen)
        return margins, WEIGHTS + weights.astype("<f4").tobytes() if weights.any() else NO_WEIGHTS

    def met_after(self, node: Node, margins: list[float], arrival: Fraction | float) -> tuple[float, ...]:
        """Return the margins of `eventually`, for the runs that flow from that node until `arrival` or later."""
        met = list(node.met)
        for index in self.wanted:
            claim = self.properties[index]
            if claim.is_eventual and claim.mode in (None, node.mode):
                first, last = map(Instant.of, claim.during)
                instant = self.system.instants[node.phase]
                is_in_time = instant.exact == last.exact or instant.high < last.low or node.clock.latest < last.low
                if is_in_time and arrival >= first.high:
                    met[index] = max(met[index], margins[index])
        return tuple(met)

    def note_ending(self, node: Node, is_early: bool = True) -> None:
        """Note that runs of that node may end early, or else finish."""
        self.may_end_early |= is_early
        for timeline in self.timelines.values() if is_early else ():
            timeline.note_ending(node.clock.earliest)
        for index in self.wanted:
            if self.properties[index].is_eventual:
                self._note(index, node.met[index], node, node.clock.latest, None)

    def _note_conditions(
        self, index: int, node: Node, seen: Observation, masks: Masks, times: Clock, weights: Array
    ) -> None:
        """A condition must hold for a whole cell and a whole step, so their sizes share the blame with the errors."""
        entry = Entry(times, [], [])
        for number in self.system.conditions[index]:
            cases = self.system.margins[number]
            margin = seen.margins[number]
            blame = None
            if not margin > self.enough[number] and margin_of(cases, seen.ranges[:, 1]) > 0:
                margin = self._weighted(number, seen, masks, times, weights) if masks else margin
                values = seen.values.matrix[self._deciding_output(number, seen)]
                blame = self._blame(number, node, seen)
                blame[: self.system.axes] += abs(seen.values.columns.leading(values, self.system.axes)).mean(0)
                blame[Blame.STEPS] += abs(values[SWEEP])
            entry.margins.append(margin)
            entry.blames.append(blame)
        self.timelines[index].entries.append(entry)

    def _deciding_output(self, index: int, seen: Observation) -> int:
        """Return the output whose lower bound is the margin with that index."""
        return min(
            outputs_in(self.system.margins[index]), key=lambda one: abs(seen.ranges[one, 0] - seen.margins[index])
        )

    def _note(self, index: int, margin: float, node: Node, time: float, seen: Observation | None) -> None:
        if not margin >= self.lowest[index].margin:
            blame = None if seen is None or margin > 0 else self._blame(index, node, seen)
            self.lowest[index] = Lowest(margin if margin > -inf else -inf, time, blame)

    def _blame(self, index: int, node: Node, seen: Observation) -> Array:
        """Return the causes of the error in a margin."""
        output = self._deciding_output(index, seen)
        own = self.operations.traced_back(seen.errors[output, None], node.states, node.blame)
        return np.asarray(own[0] + abs(seen.forms[output, self.system.watched.states]) @ node.blame)

    def _weighted(self, index: int, seen: Observation, masks: Masks, times: Clock, weights: Array) -> float:
        """Return the margin, with multipliers for the rows whose signs are known and for the time. Keep those."""
        system = self.system
        cases = system.margins[index]
        lows = seen.ranges[:, 0].copy()
        known_low = np.array([*(-inf if mask & BELOW else 0 for mask in masks), times.earliest])
        known_high = np.array([*(inf if mask & ABOVE else 0 for mask in masks), times.latest])
        rows = [row for row, mask in enumerate(masks) if mask != EITHER and np.prod(seen.ranges[row]) < 0]
        values = seen.values.matrix[:, :-1]
        known = np.vstack([values[: system.rows], np.pad(seen.time, (0, values.shape[1] - len(seen.time)))])
        earliest, latest = seen.values.columns.range(known[-1])
        if times.spread < (latest - earliest) * (1 - ZONOTOPES.room):
            rows.append(system.rows)
        for output in outputs_in(cases) if rows else ():
            if lows[output] > self.enough[index]:
                continue
            own = weights[output]
            for row in [] if own.any() else rows:
                own[row] = as_stored(
                    best_weights(values[output] - own @ known, known[row], known_low[row], known_high[row])
                )
            low, _ = seen.values.columns.range(values[output] - own @ known)
            errors = seen.radii[output] + abs(own[:-1]) @ seen.radii[: system.rows]
            room = ZONOTOPES.room * (seen.ranges[output, 1] - seen.ranges[output, 0])
            lows[output] = max(lows[output], low - errors - room + least_product(own, known_low, known_high).sum())
        return float(margin_of(cases, lows))


def _window(first: Instant, last: Instant) -> Clock:
    return Clock(float(first.low), float(last.high)).widened()
