"""The choice of degree, time order and accuracy: a first plan, and a better one from what an attempt has shown."""

from __future__ import annotations

from dataclasses import replace
from math import ceil, log

import numpy as np

from ..errors import InputError
from ..settings import Settings
from .balls import Array
from .gradient import Orders
from .initial import Region
from .march import March, Plan
from .monomials import Shape
from .tape import Field

GRADE = 4  # of the axis that bends most; milder axes get higher grades, and so lower degrees
MAX_TERMS, MAX_PAIRS, MAX_EXPONENT = 6000, 500_000, 24  # the checker's limits
AFFORDABLE_TERMS, AFFORDABLE_WORK = 2500, 400_000  # work: products of terms in one evaluation of the field


def linear_axes(field: Field, region: Region) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Axes of ξ in which the solution is jointly affine; and those of them that no nonlinear term involves at all."""
    operations, n = field.tape.operations[: field.size], len(field.outputs)
    reaches = [frozenset(np.flatnonzero(row).tolist()) for row in region.axes] + [frozenset()] * (field.size - n)
    while True:
        for i, (_, args, _) in enumerate(operations):
            reaches[i] = reaches[i].union(*(reaches[a] for a in args))
        wider = [reaches[i] | reaches[output] for i, output in enumerate(field.outputs)]
        if wider == reaches[:n]:
            break
        reaches[:n] = wider
    meetings = {(reaches[a[0]], reaches[a[-1]]) for kind, a, _ in operations if a and kind not in ("add", "sub")}
    meetings = {(a, b) for a, b in meetings if a and b}
    linear: set[int] = set()
    for axis in range(region.axes.shape[1]):
        if not any(a & (linear | {axis}) and b & (linear | {axis}) for a, b in meetings):
            linear.add(axis)
    return tuple(sorted(linear)), tuple(sorted(linear.difference(*(a | b for a, b in meetings))))


def orders_for(settings: Settings) -> Orders:
    order = settings.order or (6 if settings.step else 5 if settings.method == "clrt" else 10)
    if settings.method == "clrt" and not settings.order:
        return Orders(4, 2, 3) if settings.step else Orders(5, 2, 4)
    return Orders(order, min(order, 2 if order <= 6 else 3), min(order, 4 if order <= 6 else 6))


def first_plan(field: Field, region: Region, settings: Settings) -> Plan:
    axes, orders = region.axes.shape[1], orders_for(settings)
    if settings.method == "clrt" or axes == 0:
        return Plan(Shape((1,) * axes, 0), orders, 1e-5 if axes else 1e-3)
    linear, additive = linear_axes(field, region)

    def shape(degree: int) -> Shape:
        return Shape(tuple(degree if axis in additive else 1 for axis in range(axes)), degree, linear)

    accuracy = 5e-4 * settings.tolerance
    if settings.degree:
        terms, pairs = shape(settings.degree).cost()
        if terms > MAX_TERMS or pairs > MAX_PAIRS:
            raise InputError(f"degree {settings.degree} needs {terms} terms here, which is too many; lower it")
        return Plan(shape(settings.degree), orders, accuracy / 10)
    degree = 1 if len(additive) == axes or shape(2).cost()[0] > 300 else 2
    while degree < 6 and shape(degree).cost()[0] < shape(degree + 1).cost()[0] <= 40 + len(additive):
        degree += 1
    return Plan(shape(degree), orders, accuracy)


def bending(march: March) -> Array:
    """For each axis, how much of the centre's nonlinear part it takes part in."""
    return (march.peaks * (march.basis.order > 1)) @ march.basis.exponents


def next_plan(march: March, history: list[tuple[Plan, float]], gain: float | None = None) -> Plan | None:
    """A plan that should bring the ball within the tolerance, or come as close as is affordable."""
    plan, settings, basis = march.plan, march.settings, march.basis
    gain = gain or (2.5 * march.excess / settings.tolerance if march.stop is None else 1e3)
    gain = min(max(gain, 4.0), 1e9)
    tighter = replace(plan, accuracy=max(1e-13, plan.accuracy / gain))
    if len(history) > 1 and march.stop is None and march.excess > history[-2][1] / 3:
        tighter = replace(tighter, pace=plan.pace / 2)
    top = int(basis.order.max())
    if settings.degree or (top > 1 and not bending(march).any()) or len(plan.shape.linear) == len(plan.shape.grades):
        return tighter if len(history) < 3 and settings.step is None else None
    shape = _higher_shape(march, gain, history)
    return None if shape is None else replace(tighter, shape=shape)


def _higher_shape(march: March, gain: float, history: list[tuple[Plan, float]]) -> Shape | None:
    basis, old = march.basis, march.plan.shape
    reach = old.degree / min(old.grades)
    if basis.order.max() == 1:
        grades, degree = [GRADE] * len(old.grades), 2 * GRADE
        additive = [axis for axis in old.linear if axis in linear_axes(march.field, march.region)[1]]
    else:
        # Terms fall off about geometrically with their degree, and faster along the milder axes.
        sizes = np.bincount(basis.grade // min(old.grades), march.peaks)
        last = max(2, int(reach))
        decay = float(np.clip((sizes[min(last, len(sizes) - 1)] / sizes[1]) ** (1 / (last - 1)), 1e-4, 0.6))
        if len(history) > 1 and history[-2][1] > 3 * march.excess and march.stop is None:
            before = history[-2][0].shape
            if (more := reach - before.degree / min(before.grades)) >= 1:
                decay = float(np.clip((march.excess / history[-2][1]) ** (1 / more), 1e-4, 0.6))
        share = bending(march) / bending(march).max()
        grades = [round(GRADE * (1 + 0.5 * log(max(s, 1e-30)) / log(decay))) for s in share.tolist()]
        degree = ceil(GRADE * min(MAX_EXPONENT, int(reach) + max(1, min(6, ceil(log(gain) / -log(decay))))))
        # No axis loses a power that it had.
        grades = [min(new, degree // (old.degree // grade)) for new, grade in zip(grades, old.grades, strict=True)]
        additive = np.flatnonzero(share == 0).tolist()
    products = sum(
        kind not in ("add", "sub") and bool(args) and march.field.tape.varies[args[0]]
        for kind, args, _ in march.field.tape.operations[: march.field.size]
    )
    while degree > GRADE * reach:
        capped = tuple(degree if axis in additive else min(grade, degree) for axis, grade in enumerate(grades))
        shape = Shape(capped, degree, old.linear)
        terms, pairs = shape.cost()
        if terms <= AFFORDABLE_TERMS and pairs * max(1, products) <= AFFORDABLE_WORK:
            return shape if terms > basis.size or degree >= GRADE * (reach + 1) else None
        degree -= 1
    return None
