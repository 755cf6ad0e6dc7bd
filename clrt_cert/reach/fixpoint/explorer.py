"""The explorer of runs that settle. It holds those that are due to return, and joins those that have drawn together."""

from __future__ import annotations

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.reach.transitions.arrivals import Arrival
from clrt_cert.reach.transitions.boxes import cloud
from clrt_cert.reach.transitions.claims import Claim
from clrt_cert.reach.transitions.explorer import Explorer
from clrt_cert.reach.transitions.patches import InitialPatch, Patch
from clrt_cert.reach.transitions.stages import Policy
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .frames import constants_in, frame_for, without_constants
from .return_points import ReturnPoints

LEAST_SPLITS = 12
SHORT, THIN = 0.5, 0.04  # in the states' units: the greatest and the next width of runs that lose little in a box


class SettlingExplorer(Explorer):
    """From the initial set, or without one for a lap. The exits of the `held` arrivals stay open."""

    def __init__(
        self,
        gates: ReturnPoints,
        units: Array,
        policy: Policy,
        claims: list[Claim],
        budget: Budget,
        start: InitialPatch | None,
    ) -> None:
        super().__init__(gates.automaton, policy, claims, budget, start)
        self.gates = gates
        self.units = units
        self.held = list[Arrival]()
        self.splits = np.inf  # that it may yet make
        self._holds = gates.holds_first if start else gates.holds_again

    def for_a_lap(self) -> SettlingExplorer:
        found = SettlingExplorer(self.gates, self.units, self.policy, self.claims, self.budget, None)
        found.splits = max(self.splits, LEAST_SPLITS)
        return found

    def follow(self, arrival: Arrival) -> Stop | None:
        if late := self.gates.stragglers(arrival):
            self.held.append(late)
            if early := tuple(one for one in arrival.exits if one not in late.exits):
                self.waiting.append(Arrival(early, arrival.lineage, arrival.is_boxed))
            return None
        if not self._holds(arrival):
            waiting = len(self.waiting)
            stages = len(self.graph.stages)
            stop = super().follow(arrival)
            self.splits -= len(self.waiting) > waiting + 1 and len(self.graph.stages) == stages
            return stop or (Stop(Cause.PIECES) if self.splits < 0 else None)
        self.held.append(arrival)
        return None

    def merged(self, arrival: Arrival) -> Arrival:
        """On a section a box is of use even for one arrival: its error becomes axes, for which a pace can make up."""
        peers = [other for other in self.waiting if self._are_peers(arrival, other)]
        section = arrival.lineage.section
        is_worth_one = section == 0 or (section is not None and arrival.lineage.is_gathered)
        if (peers or is_worth_one) and not arrival.is_boxed and self._are_close([arrival, *peers]):
            found = self.together([arrival, *peers])
            return Arrival(found.exits, found.lineage, True, self._frame([arrival, *peers], found.time is None))
        return super().merged(arrival)

    def _frame(self, arrivals: list[Arrival], has_clock: bool) -> Array:
        """The clock follows the states, so that its spread does not widen them."""
        points = np.hstack([cloud(arrival) for arrival in arrivals])
        offsets = points - points.mean(1, keepdims=True)
        frame = frame_for(constants_in(self.automaton.model, arrivals[0].discrete_state.mode), offsets[:-1], self.units)
        rows = np.column_stack([frame, np.zeros(len(frame))])
        if not has_clock:
            return rows
        is_long = np.ptp(frame @ offsets[:-1], axis=1) > THIN / 10 * np.linalg.norm(frame * self.units, axis=1)
        slopes = np.linalg.lstsq((rows[is_long] @ offsets).T, offsets[-1], rcond=None)[0]
        return np.vstack([rows, np.eye(len(points))[-1] - slopes @ rows[is_long]])

    def _are_peers(self, arrival: Arrival, other: Arrival) -> bool:
        """Whether they have come by one event, at one time or in the same turn."""
        first = arrival.exits[0]
        second = other.exits[0]
        if not isinstance(first.patch, Patch) or other.is_boxed or self._holds(other):
            return False
        if (arrival.discrete_state[:3], arrival.met, first.event.name) != (
            other.discrete_state[:3],
            other.met,
            second.event.name,
        ):
            return False
        if first.event.is_timed:
            return True
        is_on_cycle = arrival.lineage.section is not None and arrival.lineage.section == other.lineage.section
        is_on_cycle |= isinstance(first.event.name, int)
        return is_on_cycle and abs(arrival.earliest - other.earliest) < self.gates.period / 2

    def _are_close(self, arrivals: list[Arrival]) -> bool:
        points = np.hstack([cloud(arrival) for arrival in arrivals])[:-1]
        model = self.automaton.model
        if not np.isfinite(points).all() or model.inputs:  # a box would cost the shape of what those have done
            return False
        offsets = points - points.mean(1, keepdims=True)
        is_constant = constants_in(model, arrivals[0].discrete_state.mode)
        scaled = (without_constants(is_constant, offsets, self.units) @ offsets / self.units[:, None])[~is_constant]
        widths = np.sort(np.ptp(np.linalg.eigh(scaled @ scaled.T)[1].T @ scaled, axis=1))[::-1]
        return bool((widths[:1] < (SHORT if len(arrivals) > 1 else SHORT / 4)).all() and (widths[1:] < THIN).all())
