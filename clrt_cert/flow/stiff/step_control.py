"""Whether a stiff step is kept, and how long the next one is.

Three things limit the length, and each has a measure that aims at 1:

- the *error* that the step adds;
- the *loss*, which is how much the ball grows only because the step is long;
- the *overshoot*, which is how much the term-by-term bounds of the path exceed its true range.
"""

import numpy as np

from clrt_cert.flow.taylor.stepper import StepReview
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.centred_time import chebyshev_range
from clrt_cert.numerics.margins import TINY_RATIO

from .heuristics import HEURISTICS
from .propagation import INPUTS, TIME, TRUNCATION, PropagatedError, TrialPath

FAILED = StepReview(is_accepted=False, factor=HEURISTICS.after_failure)  # for a try that has no enclosure


def review_step(error: float, loss: float, overshoot: float, degree: int) -> StepReview:
    """Judge a step by its three measures. The error grows with the path's degree, and the loss with the square."""
    factor = min(
        HEURISTICS.most_growth,
        HEURISTICS.safety * (error + TINY_RATIO) ** (-1 / degree),
        HEURISTICS.safety / (loss + TINY_RATIO) ** 0.5,
        overshoot**-HEURISTICS.overshoot_exponent,
    )
    is_accepted = (
        error < HEURISTICS.accepted_error
        and loss < HEURISTICS.accepted_loss
        and overshoot < HEURISTICS.accepted_overshoot
    )
    return StepReview(is_accepted, max(HEURISTICS.most_shrinking, factor))


def error_in_time(trial: TrialPath, propagated: PropagatedError, forgiven: float) -> float:
    """Measure the error that a shorter step would lower. The part `forgiven` of a transient does not count."""
    added = propagated.added
    tolerated = trial.allowed + added[:, TRUNCATION] + HEURISTICS.input_share * added[:, INPUTS]
    counted = added - forgiven * propagated.transient
    ratios = np.maximum(0, counted[:, TIME]) / tolerated
    is_noise = added[:, TIME] < HEURISTICS.noise_factor * added[:, TRUNCATION]
    return float(np.where(is_noise, np.minimum(ratios, HEURISTICS.noise_ratio), ratios).max())


def error_at_kink(trial: TrialPath, propagated: PropagatedError, duration: float) -> float:
    """Measure the error of a step across a kink. Only what outlasts the next step is counted.

    A relaxation's offset appears as truncation error. It shrinks with the step, down to what the set's own width
    causes.
    """
    lasting = (propagated.added - propagated.transient)[:, TRUNCATION]
    share = HEURISTICS.offset_share_generators if trial.has_generators else HEURISTICS.offset_share
    offset_ratios = lasting / (share * trial.noticeable + HEURISTICS.offset_ball_share * trial.ball.hull)
    length_ratio = trial.length / (HEURISTICS.shortest_at_kink * duration)
    by_offset = min(float(offset_ratios.max()), length_ratio) ** HEURISTICS.offset_exponent
    return max(error_in_time(trial, propagated, forgiven=1), by_offset)


def overshoot_of(states: Array, trial: TrialPath) -> float:
    """Measure the overshoot of a path [state, power of σ, term], in the middle of the set."""
    central = states[:, :, :1]
    term_by_term = abs(central[:, 1:]).sum((1, 2))
    _, radius = chebyshev_range(central)
    ratios = term_by_term / (radius + HEURISTICS.overshoot_floor * trial.noticeable)
    return max(TINY_RATIO, float(ratios.max()) - 1) / HEURISTICS.overshoot_goal
