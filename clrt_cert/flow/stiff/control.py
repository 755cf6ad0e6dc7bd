"""Whether a stiff step is kept, and how long the next one is. Each measure here aims at 1."""

from typing import NamedTuple

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.sigma import swing

from .carrier import INPUTS, TIME, TRUNCATION, Carried, Trial

BESIDE_INPUTS = 0.01  # the part of their effect that the error in time may reach
OF_NOTICEABLE, OF_THE_BALL = 0.05, 0.02  # what a stand-in may add in one step
DRIVEN = 0.5  # the first of those, where generators take the error and leave no ball
SHORTEST = 5e-5  # the part of the horizon below which no step is cut for the sake of a stand-in
ALIKE, NOISE = (
    1.2,
    0.1,
)  # up to that many times the truncation, an error in time counts for so little: it may stem from it
OVERSHOOT = 0.5  # the part by which the bounds of a segment may exceed the range of its path


class Judgement(NamedTuple):
    is_good: bool
    factor: float  # for the length


FAILED = Judgement(False, 0.4)


def judged(error: float, loss: float, overshoot: float, degree: int) -> Judgement:
    factor = min(2.5, 0.9 * (error + 1e-30) ** (-1 / degree), 0.9 / (loss + 1e-30) ** 0.5, overshoot**-0.3)
    return Judgement(error < 3 and loss < 2 and overshoot < 2.5, max(0.2, factor))


def error_in_time(trial: Trial, carried: Carried, forgiven: float) -> float:
    """The part `forgiven` of an error does not count if it is about to decay."""
    added = carried.added
    tolerated = trial.scale + added[:, TRUNCATION] + BESIDE_INPUTS * added[:, INPUTS]
    ratios = np.maximum(0, (added - forgiven * carried.passing)[:, TIME]) / tolerated
    is_noise = added[:, TIME] < ALIKE * added[:, TRUNCATION]
    return float(np.where(is_noise, np.minimum(ratios, NOISE), ratios).max())


def error_at_kink(trial: Trial, carried: Carried, duration: float) -> float:
    """A stand-in's offset shrinks with the step, down to that of the set's own width. Only what lasts is counted."""
    lasting = (carried.added - carried.passing)[:, TRUNCATION]
    of_offset = lasting / (
        (OF_NOTICEABLE if trial.unkicked is None else DRIVEN) * trial.noticeable + OF_THE_BALL * trial.ball.hull
    )
    of_length = trial.length / (SHORTEST * duration)
    return max(error_in_time(trial, carried, forgiven=1), min(float(of_offset.max()), of_length) ** 4)


def overshoot_of(path: Array, trial: Trial) -> float:
    central = path[:, :, :1]
    motion = abs(central[:, 1:]).sum((1, 2)) / (swing(central)[1] + 100 * trial.noticeable)
    return max(1e-30, float(motion.max()) - 1) / OVERSHOOT
