"""Finds the cause of an error that outruns its budget."""

from dataclasses import dataclass

from clrt_cert.flow.step import Step
from clrt_cert.flow.stepper import Stepper
from clrt_cert.numerics.balls import PAD
from clrt_cert.numerics.norms import spectral_radius

from .error_budget import ErrorBudget
from .heuristics import FIRST


@dataclass(frozen=True)
class Diagnosis:
    """What is to blame. Each cause has a remedy of its own."""

    in_xi: float  # what the step would have truncated without any absorbed error
    feedback: float  # the share of the truncation that is the square of the error, where that is most of it; else 0
    is_carried_badly: bool  # the old error grows: it is not absorbed, or not to a high enough degree
    is_too_long: bool  # a long step has amplified the rounding, or widened the gradient's enclosure
    is_drifting: bool  # the remainders in time are the larger part
    is_truncated: bool  # the products drop more than rounding does
    lacks_generators: bool  # their order reduction is the larger part


def diagnosed(errors: ErrorBudget, stepper: Stepper, step: Step) -> Diagnosis:
    """Examines the last step.

    Its truncation is about quadratic in the size of the absorbed error, so three such sizes tell its parts apart.
    """
    weights = errors.weights
    account = errors.account
    in_xi = float(weights @ stepper.truncation(step, 0))
    in_all = errors.last.truncated
    of_steps = account.truncated + account.drifted
    rounding = 1e3 * PAD * weights @ abs(step.flow.path.coefficients[:-1]).sum((1, 2))
    is_truncated = bool(in_all > rounding + errors.last.drifted / 10)
    is_drifting = account.drifted > account.truncated

    feedback = 0.0
    if stepper.options.generators:
        is_carried_badly = is_truncated and in_xi < in_all / 2
    elif stepper.options.depth:
        is_by_recasts = account.recast > of_steps + account.inflated
        is_by_error = in_xi < in_all / 2 and not is_drifting
        is_carried_badly = is_by_recasts or is_by_error
        if is_by_error and not is_by_recasts:
            squared = (float(weights @ stepper.truncation(step, 2)) + in_xi) / 2 - in_all
            feedback = squared / in_all if squared > in_all / 2 else 0.0
    else:
        is_carried_badly = account.inflated > 2 * of_steps
    is_long = stepper.options.max_step_norm > 1 and spectral_radius(step.flow.gradient.speed) > 1
    return Diagnosis(
        in_xi=in_xi,
        feedback=feedback,
        is_carried_badly=is_carried_badly,
        is_too_long=is_long and (is_carried_badly or in_all < FIRST.long_step_rounding * rounding),
        is_drifting=is_drifting,
        is_truncated=is_truncated,
        lacks_generators=bool(stepper.options.generators) and account.recast > of_steps,
    )
