"""The first choice of degree, time order and accuracy, from the equations alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from flint import arb

from clrt_cert.errors import InputError
from clrt_cert.flow.stepper import StepOptions
from clrt_cert.flow.taylor.derivatives import Orders
from clrt_cert.flow.taylor.slots import working_generators
from clrt_cert.flow.taylor.taylor import LADDER
from clrt_cert.model.model import Span
from clrt_cert.model.settings import Settings
from clrt_cert.numerics import program
from clrt_cert.numerics.balls import radii, to_balls
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.monomials import Shape
from clrt_cert.numerics.norms import spectral_radius
from clrt_cert.numerics.tape import Operation
from clrt_cert.reach.initial import Region
from clrt_cert.reach.problem import Problem

MAX_TERMS, MAX_PAIRS = 6000, 500_000  # the checker's limits
MAX_CELLS, MAX_TREE_SIZE = 12_000_000, 200_000
AFFORDABLE_TERMS = 3000
MAX_GENERATORS, SLOTS_PER_STATE, MANY_STATES = 600, 6, 8
ACROSS_KINKS = Orders(7, 2, 5)  # for a set that loses far more there than higher orders would gain
WITH_INPUTS = Orders(6, 1, 2)  # the steps are short, and the gradient's enclosure carries no error
WORK_FOR_BOUNDS, WORK_FOR_PROPERTIES = 500_000, 200_000  # products of terms in the field; beyond it, split instead

Axes = frozenset[int]
Meeting = tuple[Axes, Axes]


def _dependence(operations: list[Operation], inputs: list[Axes]) -> tuple[list[Axes], set[Meeting]]:
    """The axes on which each operation depends, and the pairs of such sets that meet in a nonlinear one."""
    found = inputs + [frozenset()] * (len(operations) - len(inputs))
    for i, operation in enumerate(operations):
        found[i] = found[i].union(*(found[a] for a in operation.args))
    pairs = {(found[a[0]], found[a[-1]]) for kind, a, _ in operations if a and kind not in ("add", "sub")}
    pairs |= {(found[i], found[i]) for i, operation in enumerate(operations) if operation.kind == "max"}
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


def first_options(
    problem: Problem, region: Region, span: Span, settings: Settings, for_properties: bool
) -> StepOptions:
    """For every signal of the inputs."""
    plan = plan_without_inputs(problem, region, span, settings, for_properties)
    if not problem.field.inputs or settings.method == "clrt":
        return plan
    field, n = problem.field, len(problem.field.outputs)
    shape, most = plan.shape if plan.shape.grades else Shape((), 1), most_terms(problem, plan.orders.centre)
    working = working_generators(field.inputs, n)
    plan = replace(
        plan, shape=shape, orders=plan.orders if settings.order else WITH_INPUTS, accuracy=settings.tolerance
    )
    plan = replace(plan, terms=min(most, AFFORDABLE_TERMS), work=WORK_FOR_BOUNDS)
    room = min(MAX_GENERATORS, most - shape.cost()[0])
    if room < working + 2:
        raise InputError(f"{field.inputs} inputs are too many for a model of this size; try --method clrt")
    return replace(plan, generators=min(room, generators_for(field.inputs, n)))


def generators_for(inputs: int, n: int) -> int:
    return working_generators(inputs, n) + SLOTS_PER_STATE * min(n, MANY_STATES) + 2 * n + 4 * inputs


def plan_without_inputs(
    problem: Problem, region: Region, span: Span, settings: Settings, for_properties: bool
) -> StepOptions:
    field = problem.field
    axes, orders = region.axes.shape[1], orders_for(settings)
    if settings.method == "clrt" or axes == 0:
        return StepOptions(Shape((1,) * axes, 0), orders, 1e-5 if axes else 1e-3)
    linear, additive = linear_axes(field, region)

    def shape(degree: int) -> Shape:
        return Shape(tuple(degree if axis in additive else 1 for axis in range(axes)), degree, linear)

    accuracy, most = 1e-3 * settings.tolerance, most_terms(problem, orders.centre)
    if settings.degree:
        terms, pairs = shape(settings.degree).cost()
        if terms > most or pairs > MAX_PAIRS:
            raise InputError(f"degree {settings.degree} needs {terms} terms here, which is too many; lower it")
        return StepOptions(shape(settings.degree), orders, accuracy / 10, terms=most, work=WORK_FOR_BOUNDS)
    # Few terms cost next to nothing, so the first degree is generous where it can be. Otherwise it is a probe.
    bend = nonlinearity(field, region, span)
    degree = 1 if len(additive) == axes or shape(2).cost()[0] > min(most, 60 if bend < 1e-3 else 600) else 2
    highest, terms = (10, min(most, 70)) if bend > 2 else (6, min(most, 40))
    while degree < highest and shape(degree).cost()[0] < shape(degree + 1).cost()[0] <= terms + len(additive):
        degree += 1
    work = WORK_FOR_PROPERTIES if for_properties else WORK_FOR_BOUNDS
    return StepOptions(shape(degree), orders, accuracy, terms=min(most, AFFORDABLE_TERMS), work=work)


def most_terms(problem: Problem, order: int) -> int:
    """The largest basis that stays within the checker's limits on one segment and on one tree."""
    field, n, conditions = problem.field, len(problem.field.outputs), [c.condition for c in problem.claims.values()]
    order = max(order, LADDER[-1].orders.centre) + 1
    of_conditions = (len(c.smooth.tape.operations) + len(c.outputs) for c in conditions)
    field = field.on()
    nodes = max([field.size, *of_conditions]) + len(problem.model.parameters)
    cells = (MAX_CELLS // order - len(field.tape.operations) - 8 * n * n) // (nodes + 3 * n + 10)
    return min(MAX_TERMS, cells, *(MAX_TREE_SIZE // (order * len(c.outputs)) for c in conditions))
