"""Estimates of the time that a step will still take once the search is over: to write it, and to check it.

The time limit covers the check too. So the search adds up these prices, in seconds, and stops while there is still time
to pay them. The checker repeats much of a step's work, so a price is mostly a multiple of the time that the step took.
"""

import time
from dataclasses import replace

from clrt_cert.runtime.stops import Stop

from .heuristics import HEURISTICS
from .step import Step
from .stepper import Stepper

CHECK_PER_WITNESS = 1.5  # the checker's time for the witnesses of a segment, as a multiple of the time to find them
EXIT = 0.006  # seconds to check one exit from a mode
DOUBLING_GUARDS = (
    65  # the number of guard functions at which an exit takes twice as long. The time grows with its square
)
PRICE_PER_STATE = 1 / 60  # the part by which each state variable raises the price of a step in a hybrid model
MATRICES_PER_STEP = 4  # a metric of its own costs a step about as many numbers as so many matrices have


def advanced(stepper: Stepper) -> Step | Stop:
    """Take the stepper's next step, and attach its price."""
    started = time.perf_counter()
    step = stepper.advance()
    if isinstance(step, Stop):
        return step
    return replace(step, price=_price(step, time.perf_counter() - started))


def _price(step: Step, seconds_taken: float) -> float:
    stiff = step.flow.stiff
    ball = step.end.error
    factor = HEURISTICS.check_per_framed_step if stiff and stiff.framing else HEURISTICS.check_per_step

    numbers = step.end.centre.size
    if stiff:
        numbers += stiff.path.size
    if not ball.is_shared:
        numbers += MATRICES_PER_STEP * ball.metric.size

    price = factor * seconds_taken + HEURISTICS.seconds_per_number * numbers
    if ball.is_shared and not ball.is_box:
        price += HEURISTICS.seconds_per_cubed_state * len(ball.hull) ** 3
    return price
