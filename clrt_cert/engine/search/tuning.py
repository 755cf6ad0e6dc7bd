"""The choice of degree, time order and accuracy: a first plan, and a better one from what an attempt has shown."""

from __future__ import annotations

from dataclasses import replace
from math import ceil, log
from typing import NamedTuple

import numpy as np
from flint import arb

from ...errors import InputError
from ...model import Span
from ...settings import Settings
from ..arithmetic import program
from ..arithmetic.balls import Array, radii, to_balls
from ..arithmetic.fields import Field
from ..arithmetic.monomials import Shape
from ..arithmetic.norms import spectral_radius
from ..arithmetic.tape import Operation
from ..stepping.gradient import Orders
from ..stepping.march import March
from ..stepping.stepper import Plan, Stepper
from ..stepping.taylor import LADDER
from .initial import Region
from .problem import Problem

GRADE = 4  # of the axis that bends most; milder axes get higher grades, and so lower degrees
MAX_TERMS, MAX_PAIRS, MAX_EXPONENT = 6000, 500_000, 24  # the checker's limits
MAX_CELLS, MAX_TREE_SIZE = 12_000_000, 200_000
AFFORDABLE_TERMS = 3000
FINEST = 1e-13  # the accuracy at which rounding takes over
WORK_FOR_BOUNDS, WORK_FOR_PROPERTIES = 500_000, 200_000  # products of terms in the field; beyond it, split instead

Axes = frozenset[int]
Meeting = tuple[Axes, Axes]


class Trial(NamedTuple):
    """An earlier attempt. Its excess is infinite if it stopped."""

    plan: Plan
    excess: float


def _dependence(operations: list[Operation], inputs: list[Axes]) -> tuple[list[Axes], set[Meeting]]:
    """The axes on which each operation depends, and the pairs of such sets that meet in a nonlinear one."""
    found = inputs + [frozenset()] * (len(operations) - len(inputs))
    for i, operation in enumerate(operations):
        found[i] = found[i].union(*(found[a] for a in operation.args))
    pairs = {(found[a[0]], found[a[-1]]) for kind, a, _ in operations if a and kind not in ("add", "sub")}
    return found, {(left, right) for left, right in pairs if left and right}


def linear_axes(field: Field, region: Region) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Axes of ξ in which the solution is jointly affine; and those of them that no nonlinear term involves at all."""
    n = len(field.outputs)
    reaches = [frozenset(np.flatnonzero(row).tolist()) for row in region.axes]  # the axes on which each state depends
    meetings: set[Meeting] = set()
    if formulas := region.formulas:
        found, meetings = _dependence(formulas.tape.operations, reaches)
        reaches = [found[output] for output in formulas.outputs]
    while True:
        found, in_field = _dependence(field.tape.operations[: field.size], reaches)
        wider = [found[i] | found[field.outputs[i]] for i in range(n)]
        if wider == reaches:
            break
        reaches = wider
    meetings |= in_field
    linear: set[int] = set()
    for axis in range(region.axes.shape[1]):
        if not any(a & (linear | {axis}) and b & (linear | {axis}) for a, b in meetings):
            linear.add(axis)
    return tuple(sorted(linear)), tuple(sorted(linear.difference(*(a | b for a, b in meetings))))


def orders_for(settings: Settings) -> Orders:
    if order := settings.order:
        return Orders(order, min(order, 2 if order <= 6 else 3), min(order, 4 if order <= 6 else 6))
    if settings.step:
        return LADDER[0 if settings.method == "clrt" else 1].orders
    return Orders(5, 2, 4) if settings.method == "clrt" else Orders(10, 3, 6)


def nonlinearity(field: Field, region: Region, span: Span) -> float:
    """How much the Jacobian varies over the initial set, times the horizon: a hint at how far the set bends."""
    n, time = len(field.outputs), arb((float(span[0]) + float(span[1])) / 2, float(span[1] - span[0]) / 2)
    jacobian, spread = program.values(field.tape, field.jacobian), []
    middle, half_widths = region.box()
    for reach in (half_widths, np.zeros(n)):  # less what time alone makes it vary
        spread.append(np.reshape(radii(jacobian([*to_balls(middle, reach), time])), (n, n)))
    variation = abs(spread[0] - spread[1])
    return spectral_radius(variation) * float(span[1] - span[0]) if np.isfinite(variation).all() else np.inf


def first_plan(problem: Problem, region: Region, span: Span, settings: Settings, for_properties: bool) -> Plan:
    field = problem.field
    axes, orders = region.axes.shape[1], orders_for(settings)
    if settings.method == "clrt" or axes == 0:
        return Plan(Shape((1,) * axes, 0), orders, 1e-5 if axes else 1e-3)
    linear, additive = linear_axes(field, region)

    def shape(degree: int) -> Shape:
        return Shape(tuple(degree if axis in additive else 1 for axis in range(axes)), degree, linear)

    accuracy, most = 5e-4 * settings.tolerance, most_terms(problem, orders.centre)
    if settings.degree:
        terms, pairs = shape(settings.degree).cost()
        if terms > most or pairs > MAX_PAIRS:
            raise InputError(f"degree {settings.degree} needs {terms} terms here, which is too many; lower it")
        return Plan(shape(settings.degree), orders, accuracy / 10)
    # Few terms cost next to nothing, so the first degree is generous where it can be. Otherwise it is a probe.
    bend = nonlinearity(field, region, span)
    degree = 1 if len(additive) == axes or shape(2).cost()[0] > min(most, 60 if bend < 1e-3 else 600) else 2
    highest, terms = (10, min(most, 70)) if bend > 2 else (6, min(most, 40))
    while degree < highest and shape(degree).cost()[0] < shape(degree + 1).cost()[0] <= terms + len(additive):
        degree += 1
    work = WORK_FOR_PROPERTIES if for_properties else WORK_FOR_BOUNDS
    return Plan(shape(degree), orders, accuracy, terms=min(most, AFFORDABLE_TERMS), work=work)


def most_terms(problem: Problem, order: int) -> int:
    """The largest basis that stays within the checker's limits on one segment and on one tree."""
    field, n, conditions = problem.field, len(problem.field.outputs), [c.condition for c in problem.claims.values()]
    order = max(order, LADDER[-1].orders.centre) + 1
    nodes = max([field.size, *(len(c.tape.operations) + len(c.outputs) for c in conditions)]) + len(
        problem.model.parameters
    )
    cells = (MAX_CELLS // order - len(field.tape.operations) - 8 * n * n) // (nodes + 3 * n + 10)
    return min(MAX_TERMS, cells, *(MAX_TREE_SIZE // (order * len(c.outputs)) for c in conditions))


def bending(stepper: Stepper) -> Array:
    """For each axis, how much of the centre's nonlinear part it takes part in."""
    return (stepper.peaks * (stepper.basis.order > 1)) @ stepper.basis.exponents


def next_plan(march: March, region: Region, history: list[Trial], gain: float | None = None) -> Plan | None:
    """A plan that should bring the ball within the tolerance, or come as close as is affordable."""
    stepper = march.stepper
    plan, settings, basis = stepper.plan, stepper.settings, stepper.basis
    error = stepper.excess if stepper.excess > settings.tolerance else stepper.looseness
    gain = gain or (2 * error / settings.tolerance if march.stop is None else 1e3)
    gain = min(max(gain, 4.0), 1e9)
    tighter = replace(plan, accuracy=max(FINEST, plan.accuracy / gain))
    if len(history) > 1 and march.stop is None and stepper.excess > history[-2].excess / 3:
        tighter = replace(tighter, pace=plan.pace / 2)
    top = int(basis.order.max())
    if settings.degree or (top > 1 and not bending(stepper).any()) or len(plan.shape.linear) == len(plan.shape.grades):
        return tighter if len(history) < 3 and settings.step is None else None
    highest = basis.grade > basis.grade.max() - 2 * min(plan.shape.grades)  # two degrees, as one may vanish by symmetry
    if plan.accuracy < 100 * FINEST and stepper.peaks[highest].max() < FINEST:
        return None  # the error is amplified rounding, so only smaller pieces can help
    shape = _higher_shape(march, region, gain, history)
    return None if shape is None else replace(tighter, shape=shape)


def _decay(march: March, history: list[Trial]) -> float:
    """By what factor one more degree lowers the error: from the sizes of the terms, or the last two attempts."""
    stepper = march.stepper
    shape = stepper.plan.shape
    sizes = np.bincount(stepper.basis.grade // min(shape.grades), stepper.peaks)
    decay = (sizes[-1] / sizes[1]) ** (1 / max(1, len(sizes) - 2))
    if len(history) > 1 and march.stop is None and (more := shape.reach - history[-2].plan.shape.reach) > 0.5:
        measured = (stepper.excess / history[-2].excess) ** (1 / more)
        # A few more terms that gained little were the wrong terms, which says nothing of the next degree.
        telling = history[-2].excess < 1 and stepper.basis.size > 2 * history[-2].plan.shape.cost()[0]
        decay = measured if telling else min(decay, measured) or decay
    return float(np.clip(np.nan_to_num(decay, nan=0.6), 1e-4, 0.6))


def _higher_shape(march: March, region: Region, gain: float, history: list[Trial]) -> Shape | None:
    """Terms fall off about geometrically with their degree, and faster along the axes that bend less."""
    stepper = march.stepper
    old, tape = stepper.plan.shape, stepper.field.tape
    if stepper.basis.order.max() == 1:
        grades, degree, additive = [GRADE] * len(old.grades), 2 * GRADE, linear_axes(stepper.field, region)[1]
    else:
        decay, share = _decay(march, history), np.nan_to_num(bending(stepper) / bending(stepper).max(), nan=1.0)
        degree = ceil(GRADE * min(MAX_EXPONENT, old.reach + np.clip(log(gain) / -log(decay), 1, 6)))
        grades = [round(GRADE * (1 + 0.5 * log(max(s, 1e-30)) / log(decay))) for s in share.tolist()]
        grades = [min(new, degree // (old.degree // had)) for new, had in zip(grades, old.grades, strict=True)]
        additive = tuple(np.flatnonzero(share == 0).tolist())
    operations = tape.operations[: stepper.field.size]
    products = sum(tape.varies[args[0]] for kind, args, _ in operations if args and kind not in ("add", "sub"))
    for lower in range(degree, int(GRADE * old.reach), -1):
        capped = tuple(lower if axis in additive else min(grade, lower) for axis, grade in enumerate(grades))
        terms, pairs = (shape := Shape(capped, lower, old.linear)).cost()
        if terms <= stepper.plan.terms and pairs * max(2, products) <= stepper.plan.work:
            return shape if terms > stepper.basis.size else None
    return None
