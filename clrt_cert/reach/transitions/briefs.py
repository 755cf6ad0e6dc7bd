"""What a stage is to achieve, and the widths beside which its errors are judged on the way."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from clrt_cert.flow.step import Step
from clrt_cert.flow.stepper import Signal
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.balls import Array

from .images import NARROWEST, JumpImage
from .landing import TimeRescaling

EVENNESS = 0.05  # the part of the greatest width that any other counts as, if they share their error
FOR_TIME = 0.02  # the part of the allowed error for the remainders in time and for rounding
REMEMBERED = 0.1  # the part of a state's greatest width that counts on


@dataclass(frozen=True)
class Brief:
    """How a stage is to be flown."""

    settings: Settings
    allowed: float  # the error that it may add, relative to the scale
    give_up: float  # the error at which a better try is due
    fewest: int  # steps in the horizon
    boost: float  # how much wider the whole set is than this part
    step: float | None
    starts_gently: bool  # whether the first step must be tiny, for the sake of what happens at the entry
    blends: int  # the stages in several modes that came just before, and left the runs barely clear of a guard
    until_clear: bool  # whether it ends as soon as no run can switch between its modes
    signal: Signal | None = None


class Scales:
    """The widths beside which errors are judged, as the set moves. It guides the stepper."""

    def __init__(
        self, jump_image: JumpImage, pace: TimeRescaling, brief: Brief, duration: float, is_shared: bool
    ) -> None:
        """If one length holds the errors of all states, the error `is_shared`."""
        self._evenness = EVENNESS if is_shared else 0.0
        self.now, self.brief, self.pace, self.duration = jump_image.scale.copy(), brief, pace, duration
        self._least, self._length = REMEMBERED * self.now, float(pace.end - pace.begin)

    @property
    def of_states(self) -> Array:
        own = self.now[:-1] if self.pace.kind == "none" else np.append(self.now, self.now[-1] / self._length)
        return own + self._evenness * self.now[:-1].max()

    @property
    def precision(self) -> float:
        return self.brief.settings.tolerance

    def allowance(self, time: float, h: float) -> Array:
        found = FOR_TIME * self.brief.allowed * self.of_states * h / max(self._length, self.duration / 8)
        found[len(self.now) :] *= 1e-3  # the pace has no error but its rounding
        return found

    def gauge(self, time: float) -> Array:
        return np.diag(1 / self.of_states)

    def follow(self, step: Step, widths: Array) -> None:
        n, path = len(self.now) - 1, step.flow.path.coefficients
        rates = abs(path[:n, 1:, 0]).sum(1) / (abs(path[n, 1, 0]) + 1e-3 * float(step.t1 - step.t0))
        sizes, spread = abs(step.end.centre[:n, 0]), widths[n] if len(widths) > n else 0
        swept = np.minimum(rates * spread, widths[:n] + sizes)  # a fast transient is over before it has gone so far
        widths = np.maximum(self.brief.boost * (widths[:n] + swept), NARROWEST * (sizes + 1e-3 * sizes.max()))
        self._least[:n] = np.maximum(self._least[:n], REMEMBERED * widths)
        self.now[:n] = np.maximum(widths, self._least[:n])
        self.now[n] = np.clip((self.now[:n] / (rates + 1e-300)).min(), 1e-7 * self.duration, self.duration / 10)
