"""Decides when a set should be split because it straddles a kink of `abs`, `min` or `max`.

There the kink is relaxed, with an error that no degree lowers but that falls with the square of the set's width.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from clrt_cert.certificate.flowpipe import Flowpipe
from clrt_cert.flow.step import Step
from clrt_cert.numerics.balls import Array

from .forecast import ErrorForecast
from .heuristics import SPLITS


class KinkLoss(NamedTuple):
    """The forecast error that one step made at kinks, and each axis's share in the width across them."""

    error: float
    shares: Array


class KinkLosses:
    """It adds up what kinks have cost one flowpipe, of a region that is divided into so many `pieces`."""

    def __init__(self, pieces: int, tolerance: float) -> None:
        self.allowed = tolerance * max(SPLITS.kink_loss, (pieces / SPLITS.kink_crowd) ** 2)
        self._weights: Callable[[float], Array] | None = None
        self._losses: dict[float, KinkLoss] = {}  # by the start of the step

    def enter(self, forecast: ErrorForecast, step: Step) -> None:
        """Adds a step, which takes the place of all from its time on."""
        time = float(step.t0)
        if self._losses and next(reversed(self._losses)) >= time:
            self._losses = {earlier: loss for earlier, loss in self._losses.items() if earlier < time}
        forcing = step.flow.forcing
        if forcing and forcing.kink_shares is not None and forcing.kink_shares.size:
            self._weights = self._weights or forecast.outer_weights(self.allowed, SPLITS.kink_before_the_end)
            self._losses[time] = KinkLoss(float(self._weights(time) @ step.flow.gradient.drift), forcing.kink_shares)

    def calls_for_split(self) -> bool:
        """Whether too much has been lost, and halving some axis would lower that."""
        return self._by_axis(1.0) is not None

    def importance(self, flowpipe: Flowpipe) -> Array | None:
        """For each axis, what halving it would gain; None unless the kinks are most of the trouble."""
        return self._by_axis(SPLITS.kink_inherited if flowpipe.undecided else 1.0)

    def harmless(self, flowpipe: Flowpipe) -> int:
        """Counts the first steps that lost so little that the halves may keep them."""
        if not self.calls_for_split():
            return len(flowpipe)
        lost = np.cumsum([loss.error for loss in self._losses.values()])
        time = list(self._losses)[int(np.searchsorted(lost, SPLITS.kink_inherited * self.allowed))]
        return sum(float(step.t0) < time for step in flowpipe)

    def _by_axis(self, part: float) -> Array | None:
        """Each axis's share in the loss, if that is above such a part of what is allowed."""
        lost = sum(loss.error for loss in self._losses.values())
        if lost <= part * self.allowed:
            return None
        shares = np.sum([loss.error * loss.shares for loss in self._losses.values()], 0) / lost
        return shares if shares.max() > SPLITS.kink_share else None
