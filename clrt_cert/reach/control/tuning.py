"""The first choice of degree, orders in time and accuracy, from the equations alone; and the checker's limits on it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from flint import arb

from clrt_cert.errors import InputError
from clrt_cert.flow.stepper import StepOptions
from clrt_cert.flow.taylor.derivatives import Orders
from clrt_cert.flow.taylor.slots import working_generators
from clrt_cert.flow.taylor.stepper import FIXED_STEP_ORDERS
from clrt_cert.model.model import Span
from clrt_cert.model.region import Region
from clrt_cert.model.settings import Settings
from clrt_cert.numerics import program
from clrt_cert.numerics.balls import Array, radii, to_balls
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.monomials import Shape
from clrt_cert.numerics.norms import spectral_radius

from .dependence import linear_axes
from .heuristics import FIRST
from .scenario import Scenario

# The checker's limits, as docs/certificate.md gives them.
MAX_TERMS = 6000
MAX_PAIRS = 500_000
MAX_EXPONENT = 24
MAX_GENERATORS = 600
MAX_CELLS = 12_000_000
MAX_TREE_SIZE = 200_000


def orders_for(settings: Settings) -> Orders:
    """The orders in time of the centre, the gradient and its remainder."""
    if order := settings.order:
        return Orders(order, min(order, 2 if order <= 6 else 3), min(order, 4 if order <= 6 else 6))
    if settings.step:
        return FIXED_STEP_ORDERS[0 if settings.method == "clrt" else 1].orders
    return FIRST.orders_of_ball if settings.method == "clrt" else FIRST.orders


def first_options(
    scenario: Scenario, region: Region, span: Span, settings: Settings, for_properties: bool
) -> StepOptions:
    """The options with which the solutions from that region begin, under every signal of the inputs."""
    options = options_without_inputs(scenario, region, span, settings, for_properties)
    field = scenario.field
    if not field.inputs or settings.method == "clrt":
        return options
    n = len(field.outputs)
    shape = options.shape if options.shape.grades else Shape((), 1)
    most = most_terms(scenario, options.orders.centre)
    room = min(MAX_GENERATORS, most - terms_of(shape))
    if room < working_generators(field.inputs, n) + 2:
        raise InputError(f"{field.inputs} inputs are too many for a model of this size; try --method clrt")
    return replace(
        options,
        shape=shape,
        orders=options.orders if settings.order else FIRST.orders_with_inputs,
        accuracy=settings.tolerance,
        most_terms=min(most, FIRST.affordable_terms),
        most_products=FIRST.work_for_bounds,
        generators=min(room, generators_for(field.inputs, n)),
    )


def generators_for(inputs: int, n: int) -> int:
    """How many generators a set of n states begins with."""
    of_states = FIRST.generators_per_state * min(n, FIRST.many_states) + 2 * n
    return working_generators(inputs, n) + of_states + 4 * inputs


def options_without_inputs(
    scenario: Scenario, region: Region, span: Span, settings: Settings, for_properties: bool
) -> StepOptions:
    """The same for a field that has no inputs, or follows one signal."""
    axes = region.axes.shape[1]
    orders = orders_for(settings)
    if settings.method == "clrt" or axes == 0:
        return StepOptions(Shape((1,) * axes, 0), orders, 1e-5 if axes else 1e-3)
    affine, additive = linear_axes(scenario.field, region, scenario.later_maps)

    def shape(degree: int) -> Shape:
        return Shape(tuple(degree if axis in additive else 1 for axis in range(axes)), degree, affine)

    accuracy = FIRST.accuracy * settings.tolerance
    most = most_terms(scenario, orders.centre)
    if settings.degree:
        terms, pairs = shape(settings.degree).cost()
        if terms > most or pairs > MAX_PAIRS:
            raise InputError(f"degree {settings.degree} needs {terms} terms here, which is too many; lower it")
        return StepOptions(
            shape(settings.degree), orders, accuracy / 10, most_terms=most, most_products=FIRST.work_for_bounds
        )

    # Few terms cost next to nothing, so the first degree is generous where it can be. Otherwise it is a probe.
    bend = nonlinearity(scenario.field, region, span)
    for_quadratic = FIRST.quadratic_terms_if_straight if bend < FIRST.straight else FIRST.quadratic_terms
    degree = 1 if len(additive) == axes or terms_of(shape(2)) > min(most, for_quadratic) else 2
    highest = FIRST.degree_if_bent if bend > FIRST.bent else FIRST.degree
    free_terms = min(most, FIRST.terms_if_bent if bend > FIRST.bent else FIRST.terms) + len(additive)
    while degree < highest and terms_of(shape(degree)) < terms_of(shape(degree + 1)) <= free_terms:
        degree += 1
    work = FIRST.work_for_properties if for_properties else FIRST.work_for_bounds
    return StepOptions(
        shape(degree),
        orders,
        accuracy,
        max_step_norm=FIRST.step_norm if orders == FIRST.orders and not scenario.field.smooth else 1.0,
        most_terms=min(most, FIRST.affordable_terms),
        most_products=work,
    )


def terms_of(shape: Shape) -> int:
    """Counts its monomials."""
    terms, _ = shape.cost()
    return terms


def nonlinearity(field: Field, region: Region, span: Span) -> float:
    """How much the Jacobian varies over the region, times the span: a hint at how far the set will bend."""
    n = len(field.outputs)
    length = float(span[1] - span[0])
    time = arb((float(span[0]) + float(span[1])) / 2, length / 2)
    jacobian = program.values(field.tape, field.jacobian)
    middle, half_widths = region.box()

    def spread(reach: Array) -> Array:
        return np.reshape(radii(jacobian([*to_balls(middle, reach), time])), (n, n))

    variation = abs(spread(half_widths) - spread(np.zeros(n)))  # less what time alone makes it vary
    return spectral_radius(variation) * length if np.isfinite(variation).all() else np.inf


def most_terms(scenario: Scenario, order: int) -> int:
    """The largest basis that stays within the checker's limits on one segment and on one tree."""
    field = scenario.field.on()
    n = len(field.outputs)
    conditions = [claim.condition for claim in scenario.claims.values()]
    order = max(order, FIXED_STEP_ORDERS[-1].orders.centre) + 1
    of_conditions = (len(one.smooth.tape.operations) + len(one.outputs) for one in conditions)
    nodes = max([field.size, *of_conditions]) + len(scenario.model.parameters)
    by_segment = (MAX_CELLS // order - len(field.tape.operations) - 8 * n * n) // (nodes + 3 * n + 10)
    by_trees = (MAX_TREE_SIZE // (order * (len(one.outputs) + scenario.constraint_rows)) for one in conditions)
    return min(MAX_TERMS, by_segment, *by_trees)
