"""Why an error outruns its ledger."""

from dataclasses import dataclass

from clrt_cert.flow.step import Step
from clrt_cert.flow.stepper import Stepper
from clrt_cert.numerics.balls import PAD

from .error_budget import ErrorBudget


@dataclass(frozen=True)
class Diagnosis:
    in_xi: float  # what the step would have truncated without any absorbed error
    feedback: float  # the share of the truncation that is the square of the error, where that is most of it; else 0
    is_carried_badly: bool  # the old error grows: it is not absorbed, or not deeply enough
    is_drifting: bool  # the remainders in time are the larger part
    is_truncated: bool  # the products drop more than rounding does
    is_crowded: bool = False  # the generators are too few


def diagnosed(ledger: ErrorBudget, stepper: Stepper, step: Step) -> Diagnosis:
    """The truncation is about quadratic in the size of the absorbed error, so three sizes tell its parts apart."""
    weights, account, flow = ledger.weights, ledger.account, step.flow
    in_xi, in_all = float(weights @ stepper.truncation(step, 0)), ledger.last.truncated
    local, is_drifting = account.truncated + account.drifted, account.drifted > account.truncated
    is_carried_badly, feedback = account.inflated > 2 * local, 0.0
    rounding = 1e3 * PAD * weights @ abs(flow.path.coefficients[:-1]).sum((1, 2))
    is_truncated = bool(in_all > rounding + ledger.last.drifted / 10)
    if stepper.options.generators:
        is_carried_badly = is_truncated and in_xi < in_all / 2
    elif stepper.options.depth:
        is_spilt, by_error = account.spilt > local + account.inflated, in_xi < in_all / 2 and not is_drifting
        is_carried_badly = is_spilt or by_error
        if by_error and not is_spilt:
            squared = (float(weights @ stepper.truncation(step, 2)) + in_xi) / 2 - in_all
            feedback = squared / in_all if squared > in_all / 2 else 0.0
    is_crowded = bool(stepper.options.generators) and account.spilt > local
    return Diagnosis(in_xi, feedback, is_carried_badly, is_drifting, is_truncated, is_crowded)
