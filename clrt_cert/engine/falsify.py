"""The search for a start that breaks a property, and the certification of that one trajectory."""

from __future__ import annotations

import json
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from ..decimals import shortened, write_decimal
from ..model import Model
from ..settings import Settings
from ..simulation import clamp, evaluator, sample, simulate
from .balls import Array
from .budget import Budget
from .initial import Region
from .problem import Problem
from .properties import Prover
from .ranges import margin
from .size import COUNTEREXAMPLES
from .tube import attempt, write_out
from .tuning import first_plan

STARTS, TIMES, ROUNDS = 200, 600, 8


def counterexample(
    problem: Problem, name: str, hints: list[tuple[Array, float]], budget: Budget
) -> dict[str, Any] | None:
    """The verdict 'violated' with its proof, if one is found. Hints are doubtful points ξ with their times."""
    point, time, lowest = _worst(problem, name, hints, budget)
    if not lowest < 0:
        return None
    window = problem.conditions[name][1]
    for digits in (4, 8, 15):  # as few as still give a violation
        start = _start(problem.model, problem.region.origin + problem.region.axes @ point, digits)
        when = min(max(shortened(time, digits), window[0]), window[1])
        if start and (trajectory := _certified(problem, name, start, when, budget)):
            values = dict(zip(problem.model.states, map(write_decimal, start), strict=True))
            return {"verdict": "violated", "start": values, "time": write_decimal(when), "trajectory": trajectory}
    return None


def _worst(problem: Problem, name: str, hints: list[tuple[Array, float]], budget: Budget) -> tuple[Array, float, float]:
    """The point and time of the least simulated margin: sample widely, then ever closer to the best so far."""
    (condition, window), region, rng = problem.conditions[name], problem.region, np.random.default_rng(0)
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


def _certified(problem: Problem, name: str, start: list[Fraction], when: Fraction, budget: Budget) -> Any:
    """The piece of the trajectory up to that time, if its enclosure there lies wholly in violation."""
    single, region, (begin, end) = Problem(problem.model, Settings()), Region.point(start), problem.model.horizon
    until = when if when > begin else begin + (end - begin) / 10**6
    plan = first_plan(single, region, (begin, until), single.settings, False)
    budget = replace(budget.quiet(), room=COUNTEREXAMPLES / len(problem.model.properties))
    for pace in (1.0, 0.2, 0.02):
        march, writer = attempt(single, region, until, replace(plan, pace=pace, fewest=1), [], budget, probing=False)
        if when == begin:
            del writer.waiting[1:]
            writer.last = writer.waiting[0] if writer.waiting else None
        if march.stop or writer.last is None:
            return None
        prover = Prover(problem.conditions[name][0], (when, when), march.basis, plan.orders.centre, budget.care)
        if prover.refutes(writer.last, when):
            write_out(march, writer)
            return None if march.stop else json.loads(writer.piece(()))
    return None
