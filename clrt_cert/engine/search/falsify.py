"""The search for a start that breaks a property, and the certification of that one trajectory."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ...decimals import shortened
from ...model import Model
from ...settings import Settings
from ..arithmetic.balls import Array
from ..arithmetic.ranges import margin
from ..leg import Attempt
from ..stepping.budget import Budget
from ..witnesses.encoding import COUNTEREXAMPLES
from ..witnesses.properties import Prover
from ..witnesses.records import Counterexample
from .initial import Region
from .problem import Problem
from .simulation import clamp, evaluator, sample, simulate
from .tuning import first_plan

STARTS, TIMES, ROUNDS = 200, 600, 8


def counterexample(
    problem: Problem, name: str, hints: list[tuple[Array, float]], budget: Budget
) -> Counterexample | None:
    """Hints are doubtful points ξ with their times."""
    point, time, lowest = _worst(problem, name, hints, budget)
    if not lowest < 0:
        return None
    window = problem.claims[name].window
    for digits in (4, 8, 15):  # as few as still give a violation
        start = _start(problem.model, problem.region.origin + problem.region.axes @ point, digits)
        when = min(max(shortened(time, digits), window[0]), window[1])
        if start and (found := certified(problem, name, start, when, budget)):
            return found
    return None


def _worst(problem: Problem, name: str, hints: list[tuple[Array, float]], budget: Budget) -> tuple[Array, float, float]:
    """The point and time of the least simulated margin: sample widely, then ever closer to the best so far."""
    condition, window = problem.claims[name].condition, problem.claims[name].window
    region, rng = problem.region, np.random.default_rng(0)
    differences, (first, last) = evaluator(condition.tape, condition.outputs), map(float, window)
    points = clamp(region, np.array([*sample(region, STARTS, rng), *(point for point, _ in hints)]))
    grid = np.linspace(first, last, TIMES)
    times, best = np.append(grid, [time for _, time in hints]), (points[0], first, np.inf)
    for closeness in range(ROUNDS):
        times = np.unique(times.clip(first, last))
        runs = simulate(problem.field, region.origin + points @ region.axes.T, float(problem.model.horizon[0]), times)
        margins = margin(condition.formula, np.moveaxis(differences(times, runs.states), 0, -1))
        margins = np.where(np.isfinite(margins) & np.isfinite(runs.states).all(0), margins, np.inf)
        if runs.end < last and (margins < 0).any():  # near an escape nothing can be certified: take an early violation
            margins[:, (margins < 0).any(0).argmax() + 2 :] = np.inf
        row, column = np.unravel_index(margins.argmin(), margins.shape)
        if margins[row, column] < best[2]:
            best = (points[row], float(times[column]), float(margins[row, column]))
        if budget.spent() or (best[2] < 0 and (closeness or runs.end < last)):
            break
        nearby = rng.normal(0, 0.5 * 0.4**closeness, (STARTS // 4 if points.size else 0, len(best[0])))
        points = clamp(region, np.vstack([best[0], best[0] + nearby]))
        times = np.append(grid, best[1] + np.linspace(-2, 2, 41) * (last - first) / TIMES * 0.4**closeness)
    return best


def _start(model: Model, values: Array, digits: int) -> list[Fraction] | None:
    """Short decimals near the values, if they lie in the initial set exactly."""
    start = {name: shortened(value, digits) for name, value in zip(model.states, values.tolist(), strict=True)}
    start |= {name: min(max(start[name], low), high) for name, (low, high) in model.box.items()}
    if ball := model.ball:
        start |= {} if ball.radius else ball.center
        offset = np.array([start[name] - centre for name, centre in ball.center.items()], object)
        if offset @ np.array(ball.metric or np.eye(len(offset), dtype=int), object) @ offset > ball.radius**2:
            return None
    return list(start.values())


def certified(
    problem: Problem, name: str, start: Sequence[Fraction], when: Fraction, budget: Budget
) -> Counterexample | None:
    """The trajectory up to that time, if its enclosure there lies wholly in violation."""
    region, (begin, end) = Region.point(list(start)), problem.model.horizon
    span = (begin, when if when > begin else begin + (end - begin) / 10**6)
    plan = first_plan(problem, region, span, Settings(), False)
    budget = replace(budget.quiet(), room=COUNTEREXAMPLES / len(problem.claims))
    course = replace(problem.course(region, plan, budget), span=span)
    for pace in (1.0, 0.2, 0.02):
        attempt = Attempt(course, replace(plan, pace=pace, fewest=1), Settings(), budget)
        attempt.run(steps=1 if when == begin else None)  # the time must lie in the last segment
        if attempt.stop or attempt.last is None:
            return None
        if Prover(problem.claims[name], attempt.stepper, plan.orders.centre, budget.care).refutes(attempt.last, when):
            leg = attempt.leg()
            return Counterexample(tuple(start), when, leg) if leg and not attempt.stop else None
    return None
