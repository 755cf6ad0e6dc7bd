"""The explorer of runs that settle. It holds back those that are due to return, and boxes those that are close."""

from __future__ import annotations

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.reach.transitions.arrivals import Arrival
from clrt_cert.reach.transitions.boxes import cloud
from clrt_cert.reach.transitions.claims import StageClaim
from clrt_cert.reach.transitions.explorer import Explorer
from clrt_cert.reach.transitions.joining import in_one_box
from clrt_cert.reach.transitions.patches import InitialPatch, Patch
from clrt_cert.reach.transitions.policy import Policy
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .frames import constants_in, frame_for, without_constants
from .heuristics import FIXPOINT
from .return_points import ReturnPoints


class SettlingExplorer(Explorer):
    """It follows the runs from the `start` to their first return, or without one through one iteration.

    The arrivals at the return points are `held`, and their exits stay open.
    """

    def __init__(
        self,
        return_points: ReturnPoints,
        units: Array,
        policy: Policy,
        claims: list[StageClaim],
        budget: Budget,
        start: InitialPatch | None,
    ) -> None:
        super().__init__(return_points.automaton, policy, claims, budget, start)
        self.return_points = return_points
        self.units = units
        self.held: list[Arrival] = []
        self.splits = np.inf  # the number that it may yet make
        self._is_due = return_points.is_due_first if start else return_points.is_due_again

    def for_an_iteration(self) -> SettlingExplorer:
        """Return a new explorer like this one, with no arrivals yet."""
        found = SettlingExplorer(self.return_points, self.units, self.policy, self.claims, self.budget, None)
        found.splits = max(self.splits, FIXPOINT.splits_per_iteration)
        return found

    def settle_without_stages(self, arrival: Arrival) -> bool:
        held = self.return_points.waiting_runs(arrival) or (arrival if self._is_due(arrival) else None)
        if held is None:
            return super().settle_without_stages(arrival)
        self.held.append(held)
        self.leave_open(held)
        if rest := tuple(one for one in arrival.exits if one not in held.exits):
            self.waiting.append(Arrival(rest, arrival.lineage, arrival.is_boxed))
        return True

    def will_need_stages(self, arrival: Arrival) -> bool:
        return not self._is_due(arrival) and super().will_need_stages(arrival)

    def divide(self, arrival: Arrival, parts: list[Arrival]) -> None:
        super().divide(arrival, parts)
        if len(parts) > 1:
            self.splits -= 1
        if self.splits < 0:
            self.leave_open(arrival, Stop(Cause.PIECES))

    def joined(self, arrival: Arrival) -> Arrival:
        """On a section a box is of use even for one arrival: its error becomes axes, for which a pace can make up."""
        group = [arrival, *(other for other in self.waiting if self._are_peers(arrival, other))]
        section = arrival.lineage.section
        is_worth_a_box = len(group) > 1 or section == 0 or (section is not None and arrival.lineage.is_gathered)
        if is_worth_a_box and not arrival.is_boxed and self._are_close(group):
            box = in_one_box(group)
            return Arrival(box.exits, box.lineage, is_boxed=True, frame=self._frame(group, has_clock=box.time is None))
        return super().joined(arrival)

    def _frame(self, arrivals: list[Arrival], has_clock: bool) -> Array:
        """Return the directions of their box. The clock follows the states, so that its spread does not widen them."""
        points = np.hstack([cloud(arrival) for arrival in arrivals])
        offsets = points - points.mean(1, keepdims=True)
        is_constant = constants_in(self.automaton.model, arrivals[0].discrete_state.mode)
        frame = frame_for(is_constant, offsets[:-1], self.units)
        rows = np.column_stack([frame, np.zeros(len(frame))])
        if not has_clock:
            return rows
        negligible = FIXPOINT.boxed_width / 10 * np.linalg.norm(frame * self.units, axis=1)
        long_rows = rows[np.ptp(frame @ offsets[:-1], axis=1) > negligible]
        slopes = np.linalg.lstsq((long_rows @ offsets).T, offsets[-1], rcond=None)[0]
        return np.vstack([rows, np.eye(len(points))[-1] - slopes @ long_rows])

    def _are_peers(self, arrival: Arrival, other: Arrival) -> bool:
        """Tell whether they have come by one event, at one time or in the same turn of a cycle."""
        first = arrival.exits[0]
        if other is arrival or not isinstance(first.patch, Patch) or other.is_boxed or self._is_due(other):
            return False
        if (
            arrival.location != other.location
            or arrival.met != other.met
            or first.event.name != other.exits[0].event.name
        ):
            return False
        if first.event.is_timed:
            return True
        is_on_one_section = arrival.lineage.section is not None and arrival.lineage.section == other.lineage.section
        is_jump = isinstance(first.event.name, int)
        return (is_on_one_section or is_jump) and abs(arrival.earliest - other.earliest) < self.return_points.period / 2

    def _are_close(self, arrivals: list[Arrival]) -> bool:
        """Tell whether their runs lie along a short line. A single arrival gains less by a box, and must be shorter."""
        points = np.hstack([cloud(arrival) for arrival in arrivals])[:-1]
        model = self.automaton.model
        if not np.isfinite(points).all() or model.inputs:  # a box would lose the shape of what those have done
            return False
        offsets = points - points.mean(1, keepdims=True)
        is_constant = constants_in(model, arrivals[0].discrete_state.mode)
        scaled = (without_constants(is_constant, offsets, self.units) @ offsets / self.units[:, None])[~is_constant]
        _, principal_axes = np.linalg.eigh(scaled @ scaled.T)
        widths = np.sort(np.ptp(principal_axes.T @ scaled, axis=1))[::-1]
        longest = FIXPOINT.boxed_length if len(arrivals) > 1 else FIXPOINT.boxed_length / 4
        return bool((widths[:1] < longest).all() and (widths[1:] < FIXPOINT.boxed_width).all())
