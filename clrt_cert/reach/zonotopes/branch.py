"""A branch follows the runs of one node, from where they land in a mode until each has had its next event."""

from __future__ import annotations

import struct
from dataclasses import replace
from math import inf
from operator import and_

import numpy as np

from clrt_cert.flow.zonotope.heuristics import ZONOTOPES
from clrt_cert.flow.zonotope.sets import Zonotope
from clrt_cert.model.logic import Masks
from clrt_cert.numerics.balls import Array
from clrt_cert.runtime.stops import Cause, Stop

from .approach import Passage, approach, passage
from .crossings import Member, landed, trimmed
from .heuristics import SEARCH
from .moves import Mover
from .operations import Step, StepRequest, box_around
from .scheduler import Request, Routine
from .signs import Outlets, after_flowing
from .tracks import PASS, Clock, Event, Node


class Branch:
    """`run` returns the nodes in which the runs land after their events."""

    def __init__(self, mover: Mover, node: Node) -> None:
        self.mover = mover
        self.system = mover.system
        self.node = node
        self.logic = self.system.logic(node.mode)
        self.instant = self.system.instants[node.phase]
        self.is_last = node.phase == len(self.system.instants) - 1
        self.when = Clock(float(self.instant.low), float(self.instant.high)).widened()
        self.open: dict[Event, list[Member]] = {}  # the crossings that the last step was part of
        self.closed: list[list[Member]] = []
        self.limit = inf  # on the length of the next step, near a guard
        self.is_still = False  # if so, a step may have any length

    def run(self) -> Routine[list[Node]]:
        """Enter the mode, and flow until no run is left."""
        goes_on = yield from self._enter()
        self.is_still = goes_on and self.system.is_still(self.node.mode)
        while goes_on and self.mover.needs(self.node):
            will_merge = any(event != PASS or not self.is_last for event in self.open)
            yield from self.mover.keep_small(self.node, is_crossing=will_merge)
            goes_on = not self._chooses() and (yield from self._advance())
        crossings = [*self.closed, *self.open.values()]
        results = yield [landed(self.mover, members) for members in crossings]
        return [node for nodes in results for node in nodes]

    def _chooses(self) -> bool:
        """Let a counterexample's run take its next optional jump, if the time for that has come and it is open."""
        node = self.node
        if self._until_choice() > self.system.time_room:
            return False
        jump = self.system.choices[node.chosen].jump
        if not self.system.is_open(jump, node.mode, node.masks):
            return False
        node.record("choose", struct.pack("<H", jump))
        node.chosen += 1
        node.event = jump
        self.closed.append([Member(node)])
        return True

    def _until_choice(self) -> float:
        choices = self.system.choices[self.node.chosen :]
        return choices[0].time - self.node.clock.earliest if choices else inf

    def _enter(self) -> Routine[bool]:
        node = self.node
        mover = self.mover
        seen = yield Request(mover.operations.observe, node.box is not None, (node.states, node.box))
        if not seen.is_defined:
            return mover.give_up(node, Stop(Cause.UNDEFINED))
        outlets = self.logic.at_entry(tuple(map(and_, node.masks, seen.masks)), node.is_due)
        if outlets.may_be_blocked and node.jumps:
            mover.claims.note_ending(node)
        _, weights = mover.claims.watch(node, seen, outlets.present, node.clock)
        node.record("enter", seen.hints, weights)
        if outlets.present is None:
            return False
        events = self._events(outlets, node.clock.latest >= self.when.earliest)
        node.entered |= {node.mode}
        for event, masks in events.items():
            if self._closes_loop(event):
                mover.claims.note_ending(node)
            else:
                self.closed.append([Member(mover.child(node, event, masks))])
        node.entered = frozenset()
        return not node.is_due and self._narrow(self.logic.flowing_on(outlets.present))

    def _closes_loop(self, event: Event) -> bool:
        """Tell whether the event takes runs that have just landed back to where they have been, which is followed."""
        jump = None if event == PASS or self.node.pending else self.system.model.jumps[int(event)]
        if jump is None or jump.when is None or not jump.optional or jump.reset:
            return False
        return (jump.target or self.node.mode) in self.node.entered

    def _events(self, outlets: Outlets, may_be_due: bool) -> dict[Event, Masks]:
        """Return the signs of the runs that have each event."""
        events: dict[Event, Masks] = dict(outlets.jumps.items())
        if may_be_due and outlets.present is not None:
            node = self.node
            events |= dict.fromkeys(self.system.timed_events(node.mode, node.phase, node.pending), outlets.present)
        return events

    def _narrow(self, masks: Masks | None) -> bool:
        if masks is not None:
            self.node.masks = masks
        return masks is not None

    def _advance(self) -> Routine[bool]:
        """Attempt steps until one is good, and take that. Return whether any runs are left."""
        node = self.node
        mover = self.mover
        following = inf
        for attempt in range(SEARCH.most_attempts):
            length, is_reach = self._length()
            if max(length, node.step) < SEARCH.shortest_step * self.system.duration:
                break
            request = StepRequest(node.states, length, node.prediction, mover.effort.fineness, self._box(), node.blame)
            step = yield Request(mover.operations.step, (node.mode, request.box is not None), request, is_costly=True)
            mover.attempts += 1
            mover.modes.add(node.mode)
            if request.box is not None and not step.has_faces and not node.box_use.is_useful:
                node.box_use = node.box_use.given_up()
                continue
            if not (step.strain < 1 and step.error < SEARCH.rejected_error and step.during.is_defined):
                self._shorten(step, length, attempt)
                continue
            later = tuple(map(and_, step.during.masks, map(after_flowing, node.masks, step.rate_masks)))
            outlets = self.logic.during(node.masks, later)
            found = self._first_passage(step, later, outlets)
            if found and attempt < SEARCH.most_approaches and (better := approach(found, length, node.step)):
                self.limit, following = better
                continue
            if self.logic.flowing_on(later) is not None and mover.has_diverged(node, step):
                break
            if outlets.jumps or (not is_reach and node.clock.latest + length >= self.when.earliest):
                deviation = step.steps.deviation(step.index, 1 + self.system.axes) / mover.operations.scales(step.end)
                excess = deviation.max() * mover.effort.fineness / SEARCH.crossing_deviation
                if excess > SEARCH.rejected_error:
                    self.limit = length * max(SEARCH.least_change, excess**-0.5)
                    continue
            change = mover.claims.excess_of_change(step.during, node.clock, mover.effort.fineness)
            if change > 1 and attempt < SEARCH.most_approaches:
                self.limit = length * max(SEARCH.least_change, SEARCH.safety / change)
                continue
            self._lengthen(step, length, attempt)
            self.limit = min(following, SEARCH.step_growth * self.limit) if following == inf else following
            return (yield from self._take(step, length, is_reach, later, outlets))
        return mover.give_up(node, Stop(Cause.GROWTH))

    def _box(self) -> Array | None:
        """Return the box from which the step starts, if one is worth carrying."""
        node = self.node
        if self.system.follows_one_run or node.box_use.pause or node.feedback < SEARCH.box_feedback:
            return None
        return box_around(node.states, node.box)

    def _length(self) -> tuple[float, bool]:
        """Return the length of the next step, and whether it takes all runs to the instant."""
        node = self.node
        clock = node.clock
        length = min(self.system.duration if self.is_still else node.step, self.limit)
        edge = self.mover.claims.edge_after(clock)
        if self._until_choice() > self.system.time_room:
            edge = min(edge, self._until_choice())
        to_instant = self.when.latest - clock.earliest
        if abs(edge - to_instant) < 2 * self.system.time_room and edge > to_instant:
            edge = inf
        if clock.spread < SEARCH.sharp_clock * node.step and to_instant < edge:
            if to_instant <= SEARCH.stretch * length:
                return to_instant, True
            return to_instant / np.ceil(to_instant / length / SEARCH.stretch), False
        to_first = self.when.earliest - clock.latest
        if to_first < length and (
            better := approach(Passage(to_first / length, to_instant / length), length, node.step)
        ):
            length = better.now
        elif to_first < length:
            length = min(length, to_instant * (1 + ZONOTOPES.room) + self.system.time_room)
        return min(length, edge), False

    def _shorten(self, step: Step, length: float, attempt: int) -> None:
        """A step whose relaxation has just missed is tried again with its own prediction."""
        node = self.node
        is_usable = step.strain < inf and step.during.is_defined and step.extent < SEARCH.exploded
        if is_usable:
            node.prediction = step.prediction
        if not is_usable:
            node.step = length * SEARCH.least_change
        elif step.error >= SEARCH.rejected_error and (step.strain < SEARCH.trusted_strain or attempt):
            node.step = length * max(SEARCH.least_change, SEARCH.safety * step.error**-0.5)
        elif attempt:
            node.step = length * SEARCH.retreat

    def _lengthen(self, step: Step, length: float, attempt: int) -> None:
        node = self.node
        factor = min(SEARCH.safety * max(step.error, 1e-9) ** -0.5, 1 if attempt > 1 else SEARCH.step_growth)
        longest = self.system.duration / SEARCH.fewest_steps / self.mover.effort.fineness**0.5
        node.step = min(longest, length * factor if factor < 1 else max(node.step, length * factor))

    def _first_passage(self, step: Step, later: Masks, outlets: Outlets) -> Passage | None:
        new = [jump for jump in outlets.jumps if jump not in self.open]
        passages = [passage(self.logic, step, self.node.masks, later, jump) for jump in new]
        return None if self.open or None in passages else min(filter(None, passages), default=None)

    def _take(self, step: Step, length: float, is_reach: bool, later: Masks, outlets: Outlets) -> Routine[bool]:
        node = self.node
        claims = self.mover.claims
        after = node.clock.after(length)
        times = Clock(node.clock.earliest, min(after.latest, self.when.latest))
        node.blame = step.blame
        node.feedback += step.feedback
        margins, weights = claims.watch(node, step.during, outlets.present, times)
        node.record("reach" if is_reach else "flow", step.hints, step.during.hints, weights)
        if outlets.may_be_blocked:
            claims.note_ending(node)
        self._cross(step, self._events(outlets, not is_reach and after.latest >= self.when.earliest), times)

        node.met = claims.met_after(node, margins, self.instant.low if is_reach else after.earliest)
        node.states = step.end
        node.box = step.box
        node.box_use = node.box_use.after(None if step.box is None else step.box_gain)
        node.prediction = step.prediction
        node.flow = step.steps.flow.exponential[step.index] @ node.flow
        if outlets.present is None:
            return False
        if is_reach:
            self._arrive(step, after.latest - self.when.earliest, outlets.present)
            return False
        node.clock = Clock(after.earliest, times.latest)
        masks = tuple(map(and_, later, step.end_masks))
        if after.earliest > self.when.latest or not self._narrow(self.logic.flowing_on(masks)):
            return False
        if any(len(members) % SEARCH.steps_between_cuts == 0 for members in self.open.values()):
            yield from self._cut_remainder(step)
        return True

    def _cross(self, step: Step, events: dict[Event, Masks], times: Clock) -> None:
        """The step becomes a member of the crossing of each event that may happen in it."""
        for event, members in list(self.open.items()):
            if event not in events or len(members) >= SEARCH.most_members:
                self.closed.append(self.open.pop(event))
        if not events:
            return
        whole = replace(self.node, states=step.steps.throughout(step.index), clock=times, box=step.hull)
        displacement = step.end.matrix[:, 0] - self.node.states.matrix[:, 0]
        for event, masks in events.items():
            member = Member(
                self.mover.child(whole, event, masks), displacement, int(step.steps.start.widths[step.index])
            )
            self.open.setdefault(event, []).append(member)

    def _arrive(self, step: Step, lateness: float, present: Masks) -> None:
        """Each run was at the instant no longer than that before the end of the step."""
        node = self.node
        matrix = node.states.matrix.copy()
        box = node.states.box + lateness * step.steps.speeds[step.index]
        matrix[-1] = 0
        matrix[-1, 0] = self.instant.middle
        box[-1] = self.when.spread
        node.states = Zonotope(matrix, box)
        node.clock = self.when
        node.is_due = True
        if step.hull is not None and node.box is not None:
            node.box = node.box + (box - step.end.box).clip(0)[:, None] * [-1, 1]
            node.box[-1] = self.when
        events = self._events(Outlets(present, {}, False), may_be_due=True)
        self.closed += [[Member(self.mover.child(node, event, masks))] for event, masks in events.items()]

    def _cut_remainder(self, step: Step) -> Routine[None]:
        """Cut off the part that is beyond a guard, unless the whole set will soon be."""
        node = self.node
        widths = step.row_ranges[1, :, 1] - step.row_ranges[1, :, 0]
        moved = abs(step.row_ranges[1] - step.row_ranges[0]).min(1)
        is_slow = moved * SEARCH.most_members < widths
        yield from trimmed(
            self.mover, node, np.where(is_slow[:, None], step.row_ranges[1], np.nan), SEARCH.worthwhile_cut
        )
