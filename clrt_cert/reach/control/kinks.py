"""When a set should be split because it straddles a kink. That error falls with the square of its width there."""

from collections.abc import Callable

import numpy as np

from clrt_cert.certificate.flowpipe import Flowpipe
from clrt_cert.flow.step import Step
from clrt_cert.numerics.balls import Array
from clrt_cert.reach.jobs import Job

from .forecast import ErrorForecast

FIRST, CROWD = 2.5, 5.0  # in tolerances, what a set may lose; it grows with the square of the pieces over that many
LEAST_SHARE = 0.15  # of an axis in the width across the kink, from which halving it is worth twice the work
ON_THE_WAY = 10.0  # before the end, it may be this many times as large
HARMLESS = 0.1  # the part of that loss which the halves may inherit


class Kinks:
    """What they have cost one piece, as forecasts."""

    def __init__(self, job: Job, tolerance: float) -> None:
        self.allowed = tolerance * max(FIRST, (job.pieces / CROWD) ** 2)
        self._weights: Callable[[float], Array] | None = None
        self._losses: dict[float, tuple[float, Array]] = {}  # by the start of a step: its loss, and each axis's share

    def enter(self, outlook: ErrorForecast, step: Step) -> None:
        """A step takes the place of all from its time on."""
        time, forcing = float(step.t0), step.flow.forcing
        if self._losses and next(reversed(self._losses)) >= time:
            self._losses = {earlier: found for earlier, found in self._losses.items() if earlier < time}
        if forcing and forcing.spreads is not None and forcing.spreads.size:
            self._weights = self._weights or outlook.outer_weights(self.allowed, ON_THE_WAY)
            self._losses[time] = float(self._weights(time) @ step.flow.gradient.drift), forcing.spreads

    def calls_for_split(self) -> bool:
        return self._by_axis() is not None

    def importance(self, flowpipe: Flowpipe) -> Array | None:
        """For each axis, what halving it would gain; None unless the kinks are most of the trouble."""
        return self._by_axis(HARMLESS if flowpipe.doubts else 1.0)

    def harmless(self, flowpipe: Flowpipe) -> int:
        """How many of the first steps the halves may keep."""
        if not self.calls_for_split():
            return len(flowpipe)
        lost = np.cumsum([loss for loss, _ in self._losses.values()])
        time = list(self._losses)[int(np.searchsorted(lost, HARMLESS * self.allowed))]
        return sum(float(step.t0) < time for step in flowpipe)

    def _by_axis(self, part: float = 1.0) -> Array | None:
        lost = sum(loss for loss, _ in self._losses.values())
        if lost <= part * self.allowed:
            return None
        shares = np.sum([loss * spreads for loss, spreads in self._losses.values()], 0) / lost
        return shares if shares.max() > LEAST_SHARE else None
