"""This module certifies a counterexample of a plain ODE, as the enclosure of its one trajectory."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from itertools import islice

from clrt_cert.certificate.encoding import COUNTEREXAMPLES
from clrt_cert.certificate.ends import end_of
from clrt_cert.certificate.flowpipe import WitnessedFlowpipe
from clrt_cert.certificate.properties import Prover
from clrt_cert.certificate.records import Counterexample, Line
from clrt_cert.certificate.segments import WitnessBuilder
from clrt_cert.flow.march import March
from clrt_cert.flow.stepper import InitialValueProblem, Signal, Stepper
from clrt_cert.flow.stiff.methods import StiffMethod, stiff_stepper
from clrt_cert.flow.taylor.factory import stepper_for
from clrt_cert.model.automaton import Automaton
from clrt_cert.model.settings import Settings
from clrt_cert.reach.control.tuning import options_without_inputs
from clrt_cert.reach.initial import StartNotEnclosed, first_set
from clrt_cert.reach.problem import Problem
from clrt_cert.runtime.budget import Budget

from .approach import Approach
from .heuristics import SEARCH
from .margins import Objective
from .proposals import Proposal
from .search import Falsifier, Hints
from .starts import Start, point_region

FIRST_STEP = Fraction(1, 10**6)  # of the horizon, for a violation at the start time, which needs a segment too


def counterexample(
    problem: Problem, name: str, hints: Hints, budget: Budget, is_stiff: bool = False
) -> Counterexample | Approach:
    """Return a certified violation of the named property, or else how near the search came to one."""

    def certify(proposal: Proposal) -> Counterexample | None:
        return certified(problem, name, proposal.start, proposal.moment.last, proposal.signal, budget, is_stiff)

    claim = next(claim for claim in problem.model.properties if claim.name == name)
    return Falsifier[Counterexample](Objective(Automaton(problem.model), claim, budget), certify).search(hints)


def certified(
    problem: Problem,
    name: str,
    start: Start,
    when: Fraction,
    signal: Signal | None,
    budget: Budget,
    is_stiff: bool = False,
) -> Counterexample | None:
    """Enclose the trajectory up to that time, and return it if its enclosure there lies wholly in violation."""
    begin, end = problem.model.horizon
    region = point_region(problem.model, start)
    if region is None:
        return None
    span = (begin, when if when > begin else begin + FIRST_STEP * (end - begin))
    options = options_without_inputs(problem, region, span, Settings(), False)
    method = problem.stiffness.methods(is_wide=False)[0] if is_stiff else None
    budget = replace(budget.quiet(), room=COUNTEREXAMPLES / len(problem.claims))
    try:
        first = first_set(
            region, options.shape, problem.field, begin, budget.rounding_margin, method is StiffMethod.BOXES
        )
    except StartNotEnclosed:
        return None
    ivp = InitialValueProblem(first, problem.field, span, float(span[1] - begin), signal)
    for fineness in SEARCH.accuracies:
        if method:
            stepper: Stepper = stiff_stepper(
                ivp,
                replace(options, accuracy=options.accuracy * fineness**2),
                Settings(),
                method,
                budget.rounding_margin,
            )
        else:
            stepper = stepper_for(
                ivp, replace(options, max_step_norm=fineness, fewest_steps=1), Settings(), budget.rounding_margin
            )
        march = March(stepper, budget, span)
        witnesses = WitnessBuilder(problem.field, Settings(), [], None, budget.rounding_margin)
        flowpipe = WitnessedFlowpipe(witnesses, budget)
        last = None
        for last in islice(march, 1 if when == begin else None):  # the time must lie in the last segment
            flowpipe.append(last)
        if march.stop or last is None:
            return None
        prover = Prover(problem.claims[name], first.basis, last.flow.orders.centre, budget.rounding_margin)
        if prover.refutes(last, when):
            line = Line(flowpipe.segments, end_of(last.end, budget.rounding_margin))
            needs_roots = prover.needs_relaxations(last)
            return None if flowpipe.stop else Counterexample(start, when, line, signal, needs_roots)
    return None
