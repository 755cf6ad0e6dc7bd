"""Computes the impulse responses of a stiff affine field, so that only its nominal solutions need be followed."""

from dataclasses import replace

from clrt_cert.certificate.ends import end_of
from clrt_cert.certificate.flowpipe import WitnessedFlowpipe
from clrt_cert.certificate.records import Line
from clrt_cert.certificate.segments import WitnessBuilder
from clrt_cert.flow.march import March
from clrt_cert.flow.stepper import InitialValueProblem, StepOptions
from clrt_cert.flow.stiff.methods import StiffMethod, stiff_stepper
from clrt_cert.numerics.monomials import Shape
from clrt_cert.reach.initial import first_set
from clrt_cert.runtime.budget import Budget

from .heuristics import STIFF
from .problem import FlowProblem
from .response import Response, impulses, middles
from .scenario import Scenario
from .tuning import orders_for


def with_response(problem: FlowProblem, budget: Budget) -> tuple[FlowProblem, Budget]:
    """Gives the problem a response if it can use one, which a stage cannot. Its span then ends where that does."""
    scenario = problem.scenario
    is_first = problem.inherited is None and not problem.is_stage
    if not (problem.guidance.response or (is_first and scenario.field.inputs and scenario.stiffness.is_affine)):
        return problem, budget
    response = _response(scenario, budget, problem.guidance.response)
    if response is None:
        return problem, budget
    guidance = replace(problem.guidance, response=response)
    return replace(problem, span=(problem.span[0], response.end), guidance=guidance), budget.less(response.price)


def _response(scenario: Scenario, budget: Budget, known: Response | None) -> Response | None:
    """It goes on from one that is known. None if it has no step, or grows without bound."""
    model = scenario.model
    field = scenario.field
    if known and known.end == model.horizon[1]:
        return known
    budget = replace(budget.share(STIFF.response_time), room=budget.room / 2)
    margin = budget.rounding_margin
    options = StepOptions(Shape((1,) * field.inputs, 1), orders_for(scenario.settings), STIFF.response_accuracy)
    before = known.line.segments if known else ()
    if before:
        begin = before[-1].t1
        start = before[-1].end
        method = StiffMethod.BOXES if start.error.is_box else StiffMethod.METRIC
    else:
        begin = model.horizon[0]
        method = scenario.stiffness.methods(is_wide=False)[0]
        start = first_set(impulses(model, field), options.shape, field, begin, margin, method is StiffMethod.BOXES)
    ivp = InitialValueProblem(start, field, (begin, model.horizon[1]), scenario.duration, middles(model, field))
    flowpipe = WitnessedFlowpipe(WitnessBuilder(field, scenario.settings, [], None, margin), budget)
    march = March(
        stiff_stepper(ivp, options, scenario.settings, method, margin), budget, model.horizon, owed=flowpipe.owed
    )
    for step in march:
        flowpipe.append(step)
    if not flowpipe.segments or (march.stop and not march.stop.from_outside):
        return known
    return Response.of(Line(before + flowpipe.segments, end_of(flowpipe.segments[-1].end, margin)))
