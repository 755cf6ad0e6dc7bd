"""The rule 'response' serves a field that is affine in the states and inputs, with constant factors.

There a solution is the *nominal* one, for which each input keeps its middle, plus the effect of the inputs. That
effect is the same from every start. It is at most the integral of the impulse responses' sizes, which one leg encloses.
"""

from bisect import bisect_left
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from math import ceil

import numpy as np

from ...arithmetic.interval import Array, Interval, at_most, total, up
from ...arithmetic.series import during, evaluate
from ...errors import Place, located, require
from ...format.certificate import Chunk, Leg, Record, column
from ...format.steps import Steps
from ...problem.model import Dynamics, Model
from ...problem.starts import Region
from ..ode.flow import Flow
from ..ode.obligations import Map, Obligation, leg_in, obligation
from ..ode.step import flow_of
from .derivatives import sparse_derivatives
from .generators import any_values

PARTS = 64  # of each segment, for the trapezoid rule


@dataclass(frozen=True)
class Response:
    """A response bounds how far the inputs can have moved any solution from the nominal one."""

    leg: Leg
    effects: Array  # [segment, part, state]: a bound on the effect, up to the end of that part

    def until(self, time: Fraction) -> Array:
        """The result is a bound on the effect up to that time; NaN if the leg ends before."""
        index = bisect_left(self.leg.segments, time, key=lambda segment: segment.times.high)
        if index == len(self.leg.segments):
            return np.full(self.effects.shape[2], np.nan)
        first, last = self.leg.segments[index].times
        return self.effects[index, max(1, ceil(PARTS * (time - first) / (last - first))) - 1]


def impulses(model: Dynamics) -> Region:
    """The result has the starts B·diag(r)·ξ, where B is ∂f/∂u and r has the inputs' half-widths."""
    n = len(model.states)
    require(model.inputs and not model.smooth.kinds, "response", "the field needs inputs, and no kinks")
    tape, rows, columns = sparse_derivatives(model.field, model.field.outputs[:n], n)
    require(all(tape.constant[node] for node in tape.outputs), "response", "the field's derivatives are not constant")
    matrix = Interval.zeros(n, n + len(model.inputs))
    matrix[rows, columns] = evaluate(tape, Interval.zeros(1, tape.inputs))[0]
    half_widths = Interval.of([(bounds.high - bounds.low) / 2 for bounds in model.inputs.values()])
    return Region(Interval.zeros(n), matrix[:, n:] * half_widths, ())


def nominal(model: Dynamics, leg: Leg) -> Leg:
    """The result is the leg, in which each segment knows that the inputs keep their middles."""
    require(not leg.first.shape.generators, "format", "a leg of nominal solutions has no generators")
    middles = tuple((bounds.low + bounds.high) / 2 for bounds in model.inputs.values())
    return replace(leg, segments=[replace(segment, held=middles) for segment in leg.segments])


def with_reach(model: Dynamics, leg: Leg) -> Leg:
    """The result is the leg of nominal solutions, in which each segment knows its bound on the inputs' effect."""
    segments = nominal(model, leg).segments
    stated = column([segment.record["witness"] for segment in segments], "reach", len(model.states))
    return replace(leg, segments=[replace(one, reach=reach) for one, reach in zip(segments, stated, strict=True)])


def integrals(steps: Steps, flow: Flow) -> Array:
    """Entry [segment, part, state] bounds the integral over that part of the sizes of all the impulse responses.

    Response j is half the difference of the solutions from ξ = ±(unit vector j). As the centre is affine in ξ, that is
    its factor of ξⱼ, up to the error. A polynomial lies within width²/8 times its curvature of its chord.
    """
    orders = steps.orders.center + 1
    motion = during(flow.solutions[:, :-1]).reshape(len(steps.segments), steps.n, orders, steps.basis.size)
    responses = Interval(motion.mid[..., 1:])
    error = total(total(motion.rad))
    nodes = [Fraction(2 * part, PARTS) - 1 for part in range(PARTS + 1)]
    sizes = total((Interval.of([[node**k for k in range(orders)] for node in nodes]) @ responses).magnitude)
    curvature = total(total(abs(responses.mid) * np.array([[k * (k - 1)] for k in range(orders)])))
    beyond_chords = up(curvature / (2 * PARTS**2) + (steps.basis.size - 1) * error)
    means = up((sizes[..., :-1] + sizes[..., 1:]) / 2 + beyond_chords[..., None])
    return up(means * steps.length.high[:, None, None] / PARTS).swapaxes(1, 2)


def accumulated(leg: Leg, parts: Array) -> Response:
    """The result is made from the integrals of that leg's segments, in their order."""
    in_a_row = parts.reshape(-1, parts.shape[2])
    sums = up(in_a_row.cumsum(0), len(in_a_row))
    return Response(leg, sums.reshape(parts.shape))


def check_response(response: Response, leg: Leg) -> None:
    """Each segment of a nominal leg states at least the effect that the inputs can have had by its end."""
    require(response.leg.first.time <= leg.first.time, "response", "the response begins too late")
    for segment in leg.segments:
        needed = response.until(segment.times.high)
        if segment.reach is None or not at_most(needed, segment.reach).all():
            raise segment.rejection("response", "'reach' is not shown to hold the inputs' effect")


def for_any_inputs(model: Dynamics, steps: Steps, flow: Flow) -> Flow:
    """The result is the flow of nominal solutions, with the room that those for any other inputs need beside them."""
    return replace(flow, reach=np.array([one.reach for one in steps.segments]), inputs=any_values(model, steps))


def response_obligation(model: Model, record: Record) -> Obligation:
    """The result asks that one leg hold the impulse responses."""
    with located(Place("response")):
        region = impulses(model)
        leg = nominal(model, leg_in(region, record, Place(), 0))
        shapes = {(segment.form.shape.grades, segment.form.shape.degree) for segment in leg.segments}
        is_affine = shapes == {((1,) * len(model.inputs), 1)}
        require(is_affine and not leg.cell, "format", "it needs the whole cube, and the grade and degree 1")
        return obligation(model, Place("response"), region, [leg], [leg], [])


def check_effects(model: Model, responses: Obligation, main: Obligation, run: Map) -> Response:
    """Each segment of the tube allows for the integral of the impulse responses, whose leg has been checked."""
    numbers = [segment.number for chunk in responses.chunks for segment in chunk]
    parts = np.concatenate(list(run(partial(integrate_chunk, model), responses.chunks)))
    effects = accumulated(responses.legs[0], parts[np.argsort(numbers)])
    for leg in main.legs:
        check_response(effects, leg)
    return effects


def integrate_chunk(model: Model, chunk: Chunk) -> Array:
    """The result has the integrals of one chunk of that leg."""
    steps = Steps(chunk, len(model.states))
    return integrals(steps, flow_of(model, steps))
