"""Keeping the number of arrivals down: several become one box, or one is linked to a box that already holds it."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from clrt_cert.model.automaton import Automaton
from clrt_cert.numerics.balls import Array

from .arrivals import Arrival, Location
from .boxes import cloud
from .families import Family
from .heuristics import TRANSITIONS
from .zeno import visits


def in_one_box(arrivals: list[Arrival]) -> Arrival:
    """Return one boxed arrival with the runs of all those."""
    scale = np.max([arrival.lineage.scale for arrival in arrivals], 0)
    lineage = replace(arrivals[0].lineage, scale=scale, depth=0, degree=0)
    return Arrival(tuple(one for arrival in arrivals for one in arrival.exits), lineage, is_boxed=True)


def rounded_time(arrival: Arrival, automaton: Automaton) -> float:
    """Return its earliest time in units so coarse that simultaneous jumps get the same value."""
    return float(np.round(arrival.earliest / (TRANSITIONS.no_time * automaton.duration)))


class Joiner:
    """The joiner chooses by sampled runs. Only the links that result from its choices are part of the proof."""

    def __init__(self, automaton: Automaton, max_pieces: int) -> None:
        self.automaton = automaton
        self.max_pieces = max_pieces
        self._boxes: dict[Location, list[Family]] = {}
        self._sampled: WeakKeyDictionary[Arrival, Array] = WeakKeyDictionary()

    def remember(self, family: Family, arrival: Arrival) -> None:
        """Note the stages that follow an arrival. If they start from a box, later arrivals may be linked to them."""
        if family.box and not family.stop and not frozenset.intersection(*(one.pace.ignores for one in family.members)):
            self._boxes.setdefault(arrival.location, []).append(family)

    def link_to_earlier_box(self, arrival: Arrival) -> bool:
        """Link the arrival to a recent box that holds it, and tell whether there is one. Only a jump may lead back."""
        if not all(isinstance(one.event.name, int) for one in arrival.exits):
            return False
        for family in reversed(self._boxes.get(arrival.location, [])[-TRANSITIONS.crowd :]):
            assert family.box is not None
            half_widths = TRANSITIONS.box_slack * abs(family.box.directions).sum(1) + family.jump_image.error
            seems_inside = (abs(self._ranges(arrival) - family.box.middle) <= half_widths).all()
            if seems_inside and family.takes_in(Arrival(arrival.exits, arrival.lineage, is_boxed=True)):
                return True
        return False

    def joined(self, arrival: Arrival, waiting: list[Arrival]) -> Arrival:
        """Return the arrival itself, or a box around it and any of the waiting ones that should be merged with it.

        Those are coarse ones that overlap it, the nearest if there are too many, or its duplicates.
        """
        if arrival.is_boxed:
            return arrival
        others = [
            other
            for other in waiting
            if other is not arrival
            and other.location == arrival.location
            and other.met == arrival.met
            and not other.is_boxed
        ]
        is_crowded = len(others) >= (TRANSITIONS.crowd if arrival.lineage.is_coarse else self.max_pieces)
        if is_crowded or arrival.lineage.is_coarse:
            growth = {other: self._growth(arrival, other) for other in others if is_crowded or other.lineage.is_coarse}
            overlapping = sum(factor < TRANSITIONS.merge_growth for factor in growth.values())
            count = max(overlapping, TRANSITIONS.merged_from_crowd) if is_crowded else overlapping
            partners = sorted(growth, key=growth.__getitem__)[:count]
        else:
            partners = self._duplicates(arrival, others)
        if not partners and visits(arrival, self.automaton) < TRANSITIONS.visits_before_box:
            return arrival
        return in_one_box([arrival, *partners])

    def _duplicates(self, arrival: Arrival, others: list[Arrival]) -> list[Arrival]:
        """Return those that seem to hold the same runs, if a box loses nothing or they are enough to be worth one."""
        time = rounded_time(arrival, self.automaton)
        simultaneous = [other for other in others if rounded_time(other, self.automaton) == time]
        found = [other for other in simultaneous if self._growth(arrival, other) < TRANSITIONS.duplicate_growth]
        is_point = not arrival.exits[0].patch.start.axes
        return found if is_point or len(found) >= TRANSITIONS.duplicates_worth_a_box else []

    def _ranges(self, arrival: Arrival) -> Array:
        """Return the least and the greatest sampled value [low or high, state or time]."""
        if arrival not in self._sampled:
            points = cloud(arrival)
            self._sampled[arrival] = np.array([points.min(1), points.max(1)])
        return self._sampled[arrival]

    def _growth(self, arrival: Arrival, other: Arrival) -> float:
        """Return the factor by which a box around both would be wider than the larger of the two."""
        low, high = self._ranges(arrival)
        other_low, other_high = self._ranges(other)
        larger = np.maximum(high - low, other_high - other_low) + TRANSITIONS.width_floor * arrival.lineage.scale
        together = np.maximum(high, other_high) - np.minimum(low, other_low)
        return float(np.nan_to_num(together / larger, nan=np.inf).max())
