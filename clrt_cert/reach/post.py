"""Carries a set through one mode. Every flowpipe of a tube comes from here, whatever the model."""

from contextlib import suppress
from dataclasses import replace

from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .control.explicit import TurnsStiff
from .control.explicit_flow import explicit_flow
from .control.local import local_flow
from .control.problem import Flow, FlowProblem, LocalGoal
from .control.response_flow import with_response
from .control.stiff import stiff_flow
from .initial import StartNotEnclosed


def post(problem: FlowProblem, budget: Budget) -> Flow:
    """Computes the flowpipe of the problem's set, over its span or until its stop condition ends it.

    The steps are taken by one loop, `control.attempt.Attempt`. This function chooses who controls their errors:
    a forecast up to the horizon if the times of all events are known, with explicit or stiff steps, and otherwise
    the present widths. It knows nothing of guards, jumps or certificates.
    """
    try:
        if isinstance(problem.goal, LocalGoal):
            return local_flow(problem, problem.goal, budget)
        is_stiff = problem.guidance.is_stiff or (problem.inherited is None and problem.scenario.stiffness.shows_at_once)
        if not is_stiff:
            with suppress(TurnsStiff):
                return explicit_flow(problem, budget)
        problem = replace(problem, guidance=replace(problem.guidance, is_stiff=True))
        problem, budget = with_response(problem, budget)
        return stiff_flow(problem, budget)
    except StartNotEnclosed:
        cause = Cause.GROWTH if problem.inherited else Cause.START
        return Flow(problem.new_flowpipe(budget), budget.spent() or Stop(cause), problem.guidance)
