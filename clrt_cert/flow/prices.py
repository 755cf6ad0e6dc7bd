"""What a step will still cost when the search is over, so that the time limit can hold for the check too.

The checker repeats much of the step's work, and reads its numbers. The factors lie above what the models of the
benchmarks show, so a run that is cut short ends early rather than late.
"""

import time
from dataclasses import replace

from clrt_cert.runtime.stops import Stop

from .step import Step
from .stepper import Stepper

OF_A_STEP, OF_A_FRAME, OF_WITNESSES = 0.8, 0.25, 1.5  # the checker's time, beside the generator's
MANY_ROWS = 65  # of a mode's guards, at which an exit takes twice as long. That grows with their square
EXIT, IN_A_STAGE = 0.015, 1 / 60  # seconds for each; and the part by which each state raises a step's price there
NUMBER, CUBE = 3e-6, 3e-9  # seconds: for each number, and for n³ where the checker has products that we have not


def advanced(stepper: Stepper) -> Step | Stop:
    """Its next step, with a price."""
    started = time.perf_counter()
    step = stepper.advance()
    if isinstance(step, Stop):
        return step
    stiff, ball = step.flow.stiff, step.end.error
    numbers = step.end.centre.size + (stiff.path.size if stiff else 0) + 4 * ball.metric.size * (not ball.is_shared)
    factor = OF_A_FRAME if stiff and stiff.framing else OF_A_STEP
    products = CUBE * len(ball.hull) ** 3 * (ball.is_shared and not ball.is_box)
    return replace(step, price=factor * (time.perf_counter() - started) + NUMBER * numbers + products)
