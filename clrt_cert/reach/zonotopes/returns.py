"""The tube of zonotopes for all time: runs get into boxes at a restart, and from those into them again.

Each part is the tube of a model with an end: the *approach* from the initial set, and a *lap* from each box.
"""

from __future__ import annotations

from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from clrt_cert.certificate.encoding import as_array, as_members, as_object
from clrt_cert.expressions.decimals import write_decimal
from clrt_cert.model.model import Span
from clrt_cert.numerics.balls import Array
from clrt_cert.reach.findings import Falsification
from clrt_cert.reach.outcome import FoundTube
from clrt_cert.reach.problem import Problem
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Stop

from .tube import ZonotopeTube

Box = dict[str, Span]  # by the state, with decimal ends


class Lap(NamedTuple):
    """A lap follows the runs that are in that box and that mode at the restart."""

    mode: str
    box: Box
    tube: ZonotopeTube


class ReturningTube(FoundTube):
    """The approach ends at the restart, and the laps at `end`. All of them end within the boxes."""

    method = "zonotope"
    halt = None
    restart: Fraction
    reached: Fraction

    def __init__(self, approach: ZonotopeTube, laps: list[Lap], restart: Fraction, end: Fraction) -> None:
        self.approach = approach
        self.laps = laps
        self.restart = restart
        self.reached = end

    @property
    def _parts(self) -> list[ZonotopeTube]:
        return [self.approach, *(lap.tube for lap in self.laps)]

    @property
    def price(self) -> float:
        return sum(part.price for part in self._parts)

    @property
    def part_count(self) -> int:
        return sum(part.part_count for part in self._parts)

    @cached_property
    def final_bounds(self) -> Array:
        return np.concatenate([part.final_bounds for part in self._parts[1:] or self._parts])

    def is_loose(self, tolerance: float) -> bool:
        return False

    def shortened(self, part: float, stop: Stop, rounding_margin: float) -> Any:
        return self.approach.shortened(part, stop, rounding_margin)

    def encoded(self, problem: Problem, proved: set[str], falsification: Falsification, budget: Budget) -> bytes:
        returns = []
        for mode, box, tube in self.laps:
            ends = {name: list(map(write_decimal, span)) for name, span in box.items()}
            returns.append(as_object(as_members(mode=mode, box=ends) | tube.encoded_cells()))
        members = self.approach.encoded_members(problem, proved, falsification, budget)
        return (
            as_object(members | as_members(restart=write_decimal(self.restart)) | {"returns": as_array(returns)})
            + b"\n"
        )
