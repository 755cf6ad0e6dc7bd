"""The search for a start and a signal that break a property, and the certification of that one trajectory."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from itertools import islice

import numpy as np

from clrt_cert.certificate.encoding import COUNTEREXAMPLES
from clrt_cert.certificate.ends import end_of
from clrt_cert.certificate.flowpipe import WitnessedFlowpipe
from clrt_cert.certificate.properties import Prover
from clrt_cert.certificate.records import Counterexample, Line
from clrt_cert.certificate.segments import WitnessBuilder
from clrt_cert.expressions.decimals import rounded_down, rounded_up, shortened
from clrt_cert.flow.march import March
from clrt_cert.flow.stepper import InitialValueProblem, Signal, Stepper
from clrt_cert.flow.stiff.ways import StiffMethod, stiff_stepper
from clrt_cert.flow.taylor.ways import stepper_for
from clrt_cert.model.constants import Approximated
from clrt_cert.model.model import Span
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.ranges import margin
from clrt_cert.reach.control.tuning import plan_without_inputs
from clrt_cert.reach.initial import Unstartable, first_set
from clrt_cert.reach.problem import Problem
from clrt_cert.reach.simulation.trajectories import Evaluator, clamp, sample, simulate
from clrt_cert.runtime.activity import Task
from clrt_cert.runtime.budget import Budget

from .approach import Approach
from .starts import Start, exact_signal, exact_start, point_region
from .worst_signal import Worst, worst_signal

STARTS, FEW_STARTS, TIMES, ROUNDS = 200, 24, 600, 8
CLEARANCE = Fraction(1, 10**12)


def counterexample(
    problem: Problem, name: str, hints: list[tuple[Array, float]], budget: Budget, is_stiff: bool = False
) -> Counterexample | Approach:
    """A certified violation, or else how near the search came to one. Hints are doubtful points ξ with their times."""
    if problem.field.inputs:
        worst = worst_signal(problem, name, [point for point, _ in hints], budget)
    else:
        worst = _worst(problem, name, hints, budget)
    if not worst.margin < 0:
        return worst.approach
    window = problem.claims[name].window
    for digits in (4, 8, 15):  # as few as still give a violation
        start = exact_start(problem.model, problem.region.starts(worst.point[None])[0], digits)
        when = instant_in(window, shortened(worst.time, digits))
        signal = exact_signal(problem.model, worst.signal, when, digits) if worst.signal else None
        if start is None or (worst.signal and not signal):
            continue
        if found := certified(problem, name, start, when, signal, budget, is_stiff):
            return found
    return worst.approach


def _worst(problem: Problem, name: str, hints: list[tuple[Array, float]], budget: Budget) -> Worst:
    """The point and time of the least simulated margin: sample widely, then ever closer to the best so far."""
    condition, window = problem.claims[name].condition, problem.claims[name].window
    region, rng = problem.region, np.random.default_rng(0)
    differences, (first, last) = Evaluator(condition.tape, condition.outputs), map(float, window)
    count, tolerance = (FEW_STARTS, 1e-6) if problem.stiffness.is_large else (STARTS, 1e-9)
    points = clamp(region, np.array([*sample(region, count, rng), *(point for point, _ in hints)]))
    grid = np.linspace(first, last, TIMES)
    times = np.append(grid, [time for _, time in hints])
    best = Worst(points[0], first, np.inf)
    approach = Approach()
    for closeness in range(ROUNDS):
        budget.tell(Task.COUNTEREXAMPLE, closeness / ROUNDS, claim=name)
        times = np.unique(times.clip(first, last))
        runs = simulate(
            problem.field, region.starts(points), float(problem.model.horizon[0]), times, tolerance, budget=budget
        )
        margins = margin(condition.formula, np.moveaxis(differences(times, runs.states), 0, -1))
        margins = np.where(np.isfinite(margins) & np.isfinite(runs.states).all(0), margins, np.inf)
        if runs.end < last and (margins < 0).any():  # near an escape nothing can be certified: take an early violation
            margins[:, (margins < 0).any(0).argmax() + 2 :] = np.inf
        row, column = np.unravel_index(margins.argmin(), margins.shape)
        approach = approach.including(margins, runs.states)
        if margins[row, column] < best.margin:
            best = Worst(points[row], float(times[column]), float(margins[row, column]))
        if budget.spent() or (best.margin < 0 and (closeness or runs.end < last)):
            break
        nearby = rng.normal(0, 0.5 * 0.4**closeness, (count // 4 if points.size else 0, len(best.point)))
        points = clamp(region, np.vstack([best.point, best.point + nearby]))
        times = np.append(grid, best.time + np.linspace(-2, 2, 41) * (last - first) / TIMES * 0.4**closeness)
    return best._replace(approach=approach)


def instant_in(window: Span, time: Fraction) -> Fraction:
    """The nearest time in the window. It keeps clear of an end that is no decimal, as far as the window allows."""
    first, last = window
    inner_first = rounded_up(first.high + CLEARANCE * abs(first), 15) if isinstance(first, Approximated) else first
    inner_last = rounded_down(last.low - CLEARANCE * abs(last), 15) if isinstance(last, Approximated) else last
    return Fraction(min(max(time, inner_first), inner_last) if inner_first <= inner_last else last)


def certified(
    problem: Problem,
    name: str,
    start: Start,
    when: Fraction,
    signal: Signal | None,
    budget: Budget,
    is_stiff: bool = False,
) -> Counterexample | None:
    """The trajectory up to that time, if its enclosure there lies wholly in violation."""
    region, (begin, end) = point_region(problem.model, start), problem.model.horizon
    if region is None:
        return None
    span = (begin, when if when > begin else begin + (end - begin) / 10**6)
    plan = plan_without_inputs(problem, region, span, Settings(), False)
    way = problem.stiffness.ways(is_wide=False)[0] if is_stiff else None
    budget = replace(budget.quiet(), room=COUNTEREXAMPLES / len(problem.claims))
    try:
        first = first_set(region, plan.shape, problem.field, begin, budget.rounding_margin, way is StiffMethod.BOXES)
    except Unstartable:
        return None
    course = InitialValueProblem(first, problem.field, span, float(span[1] - begin), signal)
    for pace in (1.0, 0.2, 0.02):
        if way:
            stepper: Stepper = stiff_stepper(
                course, replace(plan, accuracy=plan.accuracy * pace**2), Settings(), way, budget.rounding_margin
            )
        else:
            stepper = stepper_for(course, replace(plan, pace=pace, fewest=1), Settings(), budget.rounding_margin)
        march = March(stepper, budget, span)
        flowpipe, last = (
            WitnessedFlowpipe(WitnessBuilder(problem.field, Settings(), [], None, budget.rounding_margin), budget),
            None,
        )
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
