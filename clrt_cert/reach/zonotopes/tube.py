"""The tube of the method 'zonotope', as a search leaves it: cells that cover the initial set, each with its tracks."""

from __future__ import annotations

from fractions import Fraction
from functools import cached_property
from math import inf

import numpy as np

from clrt_cert.certificate.encoding import as_array, as_members, as_object, encode_verdict
from clrt_cert.certificate.records import Counterexample
from clrt_cert.expressions.decimals import rounded_down, write_decimal
from clrt_cert.model.region import frame
from clrt_cert.model.schedule import Instant
from clrt_cert.numerics.balls import Array
from clrt_cert.reach.findings import Falsification, Halt, OpenProperty
from clrt_cert.reach.outcome import FoundTube
from clrt_cert.reach.problem import Problem
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Stop

from .blame import Blame
from .cell import FollowedCell
from .heuristics import SEARCH
from .system import System
from .tracks import records_of

FORMAT = 3
UNTIL_ROOM = Fraction(1, 10**9)  # relative to the times, by how much `until` stays clear of the checker's rounding
UNTIL_DIGITS = 6
MARGIN_SHARE = 0.998
LARGEST_MARGIN = 1e100


class ZonotopeTube(FoundTube):
    """`error` estimates how much wider its final bounds are than the runs, relative to their width."""

    method = "zonotope"

    def __init__(self, system: System, cells: list[FollowedCell], error: float = 0.0, halt: Halt | None = None) -> None:
        self.system = system
        self.cells = cells
        self.error = error
        halts = [one for one in [halt, *(cell.halt for cell in cells)] if one]
        self.halt = min(halts, key=lambda one: one.time, default=None)
        self.reached = system.model.horizon[1] if self.halt is None else _before(self.halt.time, system)

    @staticmethod
    def empty(system: System, stop: Stop) -> ZonotopeTube:
        """Return the tube that has not begun, for that reason."""
        return ZonotopeTube(system, [], halt=Halt(stop, float(system.model.horizon[0])))

    @property
    def price(self) -> float:
        return sum(cell.price for cell in self.cells)

    @property
    def part_count(self) -> int:
        return len(self.cells)

    @cached_property
    def final_bounds(self) -> Array:
        return np.concatenate([cell.final for cell in self.cells])

    def is_loose(self, tolerance: float) -> bool:
        return self.error > SEARCH.loose_above * tolerance

    def shortened(self, part: float, stop: Stop, rounding_margin: float) -> ZonotopeTube:
        times = np.sort([time for cell in self.cells for track in cell.tracks for time in track.times])
        later = times[times > times[0] + SEARCH.first_step * self.system.duration]
        time = max(times[int(part * (len(times) - 1))], later[0] if later.size else times[-1])
        return ZonotopeTube(self.system, self.cells, self.error, Halt(stop, float(time)))

    def unproved(self, followed: set[str]) -> dict[str, OpenProperty]:
        """Return the properties that it does not prove. The margins are known only of those that were `followed`."""
        model = self.system.model
        found = {}
        for index, claim in enumerate(model.properties):
            failures = [cell for cell in self.cells if not cell.lowest[index].margin > 0]
            if failures:
                worst = min(failures, key=lambda cell: cell.lowest[index].margin)
                margin, time, blame = worst.lowest[index]
                found[claim.name] = OpenProperty(time, margin, len(failures), culprit=self._culprit(worst, blame))
            elif claim.name not in followed or (
                self.halt
                and (claim.is_eventual or self.reached is None or self.reached < Instant.of(claim.during[1]).high)
            ):
                found[claim.name] = OpenProperty(float(self.reached or model.horizon[0]))
        return found

    def encoded(self, problem: Problem, proved: set[str], falsification: Falsification, budget: Budget) -> bytes:
        return as_object(self.encoded_members(problem, proved, falsification, budget)) + b"\n"

    def encoded_members(
        self, problem: Problem, proved: set[str], falsification: Falsification, budget: Budget
    ) -> dict[str, bytes]:
        """Return the keys of its certificate."""
        model = problem.model
        verdicts = {claim.name: encode_verdict(claim.name in proved) for claim in model.properties}
        for name, found in falsification.violated.items():
            if isinstance(found, Counterexample):
                verdicts[name] = encode_verdict(found)
            else:
                from clrt_cert.reach.transitions.encoding import encode_violation  # only a model with jumps needs it

                verdicts[name] = encode_violation(found, budget)
        members = as_members(format="clrt-cert", version=FORMAT, method="zonotope")
        members |= as_members(model=model.to_dict(), states=model.states)
        if (initial_frame := frame(model)) is not None:
            members |= as_members(frame=initial_frame.tolist())
        if self.system.ball:
            members |= as_members(round=True)
        if model.is_endless:
            members |= as_members(span=write_decimal(model.horizon[1]))
        if self.halt and self.reached is not None:
            members |= as_members(until=write_decimal(self.reached))
        members["verdicts"] = as_object(verdicts)
        formulas = {
            index: one.name for index, one in enumerate(model.properties) if one.temporal and one.name in proved
        }
        if formulas:
            members |= as_members(margins={name: self._stated_margin(index) for index, name in formulas.items()})
        return members | self.encoded_cells()

    def encoded_cells(self) -> dict[str, bytes]:
        """Return the keys `programs` and `cells`."""
        until = (float(self.reached) + self.halt.time) / 2 if self.halt and self.reached is not None else inf
        modes = set().union(*(cell.modes for cell in self.cells))
        jumps = {track.source.event for cell in self.cells for track in cell.tracks if track.source}
        cells = [as_object(as_members(cell=cell.cell, tracks=records_of(cell.tracks, until))) for cell in self.cells]
        return as_members(programs=self.system.record(modes, jumps)) | {"cells": as_array(cells)}

    def with_cell(self, index: int, cell: FollowedCell) -> ZonotopeTube:
        """Return the tube with that cell in the place with that index."""
        return ZonotopeTube(self.system, [*self.cells[:index], cell, *self.cells[index + 1 :]], self.error)

    def _stated_margin(self, index: int) -> float:
        """Return a short number that is a little below the robustness of the formula with that index."""
        least = min(LARGEST_MARGIN, *(cell.lowest[index].margin for cell in self.cells))
        return float(rounded_down(Fraction(least * MARGIN_SHARE), UNTIL_DIGITS))

    def _culprit(self, cell: FollowedCell, blame: Array | None) -> str | None:
        """Return the name of the uncertain state or the input that has caused most of that error."""
        if blame is None:
            return None
        by_axis = blame[: Blame.INPUTS]
        has_inputs = any(effect > 0 for effect in cell.effects.values())
        if has_inputs and blame[Blame.INPUTS] > by_axis.sum():
            return max(cell.effects, key=cell.effects.__getitem__)
        if not by_axis.any():
            return None
        return self.system.model.states[int(abs(self.system.region.axes[:, by_axis.argmax()]).argmax())]


def _before(time: float, system: System) -> Fraction | None:
    """Return a short decimal before that time and the horizon's end, or None if there is none after its start."""
    begin, end = system.model.horizon
    earliest = min(Fraction(time), Instant.of(end).low)
    room = UNTIL_ROOM * (end - begin + abs(earliest))
    reached = rounded_down(Instant.of(begin).high, 40) + rounded_down(earliest - begin - room, UNTIL_DIGITS)
    return reached if reached > Instant.of(begin).high else None
