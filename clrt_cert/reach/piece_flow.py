"""Carries one piece of a plain ODE's initial set further: from a job, through `post`, to segments with witnesses."""

from dataclasses import replace
from functools import partial

from clrt_cert.certificate.ends import end_of
from clrt_cert.certificate.flowpipe import WitnessedFlowpipe
from clrt_cert.flow.sets import ReachSet
from clrt_cert.numerics.monomials import Shape
from clrt_cert.reach.control.forecast import ErrorForecast
from clrt_cert.reach.control.problem import Flow, FlowProblem
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .initial import first_set
from .jobs import Job, Piece
from .post import post
from .problem import Problem


def build_piece(problem: Problem, job: Job, budget: Budget, steps: int | None = None) -> Piece:
    """The piece has only the job's own segments, at most so many, with witnesses for the job's properties."""
    budget = replace(budget, room=job.room, rounding_margin=job.guidance.rounding_margin)
    begin, end = problem.model.horizon

    def initial_set(shape: Shape, is_box: bool) -> ReachSet:
        region = problem.region.restricted(job.cell)
        return first_set(region, shape, problem.field, begin, budget.rounding_margin, is_box)

    meeting = None if job.guidance.is_stiff else job.guidance.meeting
    flow_problem = FlowProblem(
        scenario=problem,
        span=(job.time, meeting or end),
        first_set=None if job.start else initial_set,
        new_flowpipe=partial(problem.flowpipe, job.claims),
        goal=partial(ErrorForecast, problem, job.cell, budget),
        inherited=job.start,
        guidance=job.guidance,
        cell=job.cell,
        claims=[problem.claims[name] for name in job.claims],
        steps_before=job.steps_before,
        pieces=job.pieces,
        most_steps=steps,
    )
    return _piece(flow_problem, post(flow_problem, budget), budget)


def _piece(problem: FlowProblem, flow: Flow, budget: Budget) -> Piece:
    assert isinstance(flow.flowpipe, WitnessedFlowpipe)
    segments = flow.flowpipe.segments
    end = problem.scenario.model.horizon[1]
    reached = segments[-1].t1 if segments else problem.span[0]
    response = flow.guidance.response
    stop = flow.stop
    if not stop and response and response.end < end:
        stop = budget.spent() or Stop(Cause.TIMEOUT)  # which cut the response short
    elif not stop and reached == problem.span[1] < end:
        stop = Stop(Cause.MEETING)
    if not segments:
        return Piece(problem.cell, (), reached, stop, flow.guidance)
    last = segments[-1]
    return Piece(
        cell=problem.cell,
        segments=segments,
        reached=reached,
        stop=stop,
        guidance=flow.guidance,
        end=None if stop and stop.is_pause else end_of(last.end, budget.rounding_margin, last.reach),
        is_at_kink=flow.split.is_at_kink,
        is_loose=flow.is_loose,
        undecided=flow.flowpipe.undecided,
        importance=flow.split.importance,
        shareable=flow.split.shareable,
        wanted_goal=flow.wanted_goal,
        is_settled=flow.split.is_futile,
    )
