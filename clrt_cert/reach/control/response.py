"""Bounds what the inputs of an affine field can add to its nominal solutions, whose inputs stay at their middles.

That is the integral of the absolute values of the impulse responses. Those are the solutions of the homogeneous
equation from the inputs' factors, so they are a flowpipe themselves. docs/stiff.md has the rule.
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass, replace
from fractions import Fraction
from math import ceil

import numpy as np

from clrt_cert.certificate.records import Line, Segment
from clrt_cert.flow.step import Step
from clrt_cert.flow.stepper import Signal
from clrt_cert.model.model import Model
from clrt_cert.model.region import Region
from clrt_cert.numerics import program
from clrt_cert.numerics.balls import FLOOR, PAD, Array, midpoints, radii
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.values import jacobian_of

PARTS = 64  # of each segment, as in the checker
DIGITS = 16  # binary ones, of a stated effect


def middles(model: Model, field: Field) -> Signal:
    """Gives the signal of the nominal solutions."""
    values = tuple(Fraction(low / 2 + high / 2) for low, high in field.tape.ranges)
    return Signal(tuple(model.inputs), (model.horizon[0],), (values,))


def impulses(model: Model, field: Field) -> Region:
    """The starts of the responses: for each input, in the order of their names, its factors times its half-width."""
    slopes = jacobian_of(field)
    n = len(field.outputs)
    found = program.with_inputs(slopes.entries.tape, slopes.entries.outputs)([None] * slopes.entries.tape.inputs)
    factors, uncertainty = (slopes.to_dense(np.array(part(found)))[:, n:] for part in (midpoints, radii))
    ends = np.array(field.tape.ranges)
    half_widths = np.ptp(ends, axis=1) / 2
    order = np.argsort(list(model.inputs))
    rounding = (uncertainty + 4 * PAD * abs(factors)) @ abs(ends).max(1) + FLOOR
    return Region(np.zeros(n), (factors * half_widths)[:, order], (), rounding)


def integrals(segment: Segment) -> Array:
    """[part, state]: the integral over each part of a segment, by the trapezoid rule and a bound on its error."""
    assert segment.stiff is not None
    motion = segment.stiff.path
    order = segment.orders.centre
    error = segment.enclosure + 4 * PAD * abs(motion).sum(2) @ 3.0 ** np.arange(order + 1)
    powers = np.arange(order + 1)
    sizes = abs(np.linspace(-1, 1, PARTS + 1)[:, None] ** powers @ motion[..., 1:]).sum(2)
    curvature = abs(motion[..., 1:]).sum(2) @ (powers * (powers - 1))
    beyond = curvature / (2 * PARTS**2) + (motion.shape[2] - 1) * error
    return ((sizes[:, 1:] + sizes[:, :-1]).T / 2 + beyond) * float(segment.t1 - segment.t0) / PARTS


@dataclass(frozen=True, eq=False)
class Response:
    """The flowpipe of the impulse responses, and the inputs' greatest effect on each state up to each time."""

    line: Line
    effects: Array  # [segment, part, state], up to the end of that part

    @staticmethod
    def of(line: Line) -> Response:
        """Integrates the responses of that flowpipe."""
        stacked = np.array(list(map(integrals, line.segments)))
        return Response(line, stacked.reshape(-1, stacked.shape[2]).cumsum(0).reshape(stacked.shape))

    @property
    def end(self) -> Fraction:
        """The time up to which the effect is known."""
        return self.line.segments[-1].t1

    @property
    def price(self) -> float:
        """The seconds that writing and checking it may take."""
        return sum(segment.price for segment in self.line.segments)

    def until(self, time: Fraction) -> Array:
        """Bounds the effect up to that time, with few digits."""
        index = bisect_left(self.line.segments, time, key=lambda segment: segment.t1)
        segment = self.line.segments[index]
        part = max(1, ceil(PARTS * (time - segment.t0) / (segment.t1 - segment.t0))) - 1
        fraction, exponent = np.frexp(self.effects[index, part] * (1 + 1e-6))
        return np.ldexp(np.ceil(fraction * 2**DIGITS), exponent - DIGITS)

    def added_to(self, step: Step, field: Field) -> Step:
        """Gives that step of the nominal solutions, with an error that holds all others."""
        flow = step.flow
        reach = self.until(step.t1)
        assert flow.forcing is not None
        constants = flow.forcing.constants.copy()
        constants[:, -1] += np.ptp(field.tape.ranges, axis=1) / 2
        forcing = replace(flow.forcing, constants=constants)
        return replace(step, flow=replace(flow, error=flow.error + reach, reach=reach, forcing=forcing))
