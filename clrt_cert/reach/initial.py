"""This module encloses a part of the initial set as the first set of a leg, which is a run of consecutive steps."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

import numpy as np

from clrt_cert.flow.sets import ReachSet
from clrt_cert.model.constants import bounds_of
from clrt_cert.model.region import Region
from clrt_cert.numerics import program
from clrt_cert.numerics.balls import PAD, Array, magnitudes, to_balls
from clrt_cert.numerics.ellipsoids import Ellipsoid, ellipsoid_around, sum_radius
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.monomials import Shape, basis_of

MAX_ERROR = 1e150  # its square is still a float
ROUNDING = 1e-9  # relative, a bound on the rounding error of a radius
THINNEST = 1e-6  # relative to a state's width, the ellipsoid's least extent along it; it keeps the metric invertible
ROUNDING_ROOM = 1e3  # beside wide axes, the ellipsoid leaves this much more room for rounding, which costs them little
TRAVEL_MARGIN = 4  # on a first estimate of how far the states move, for the box in which their speed is bounded


class StartNotEnclosed(Exception):
    """The set with which a leg is to begin cannot be enclosed. That of a smaller cell may be."""


def first_set(
    region: Region, shape: Shape, field: Field, begin: Fraction, rounding_margin: float, is_box: bool = False
) -> ReachSet:
    """Enclose the region. The polynomial takes the axes that its basis has room for, and the remainder the rest.

    The remainder is an ellipsoid, or a box if `is_box`.
    """
    basis = basis_of(shape, region.ball)
    has_all_axes = len(basis.unit) >= region.axes.shape[1]
    whole = basis if has_all_axes else basis_of(replace(shape, degree=max(shape.grades)), region.ball)
    states, error = region.polynomial(whole)
    error = error + _travel_before_start(field, begin, states[:, 0], abs(states[:, 1:]).sum(1) + error)
    if not error.sum() < MAX_ERROR:
        raise StartNotEnclosed
    rest = np.zeros_like(region.axes)
    for axis in whole.unit.keys() - basis.unit.keys():
        rest[:, axis] = states[:, whole.unit[axis]]
    in_ball = np.isin(np.arange(rest.shape[1]), region.ball)
    rounding = rounding_margin * region.rounding
    if is_box:
        reach = np.linalg.norm(rest[:, in_ball], axis=1) + abs(rest[:, ~in_ball]).sum(1) + rounding + error
        remainder = Ellipsoid.box(reach * (1 + ROUNDING * rounding_margin))
    else:
        remainder = _ellipsoid(rest, in_ball, rounding, error, rounding_margin)
    return ReachSet(shape, region.ball, states[:, : basis.size].copy(), remainder, region.cell)


def _ellipsoid(axes: Array, in_ball: Array, rounding: Array, error: Array, rounding_margin: float) -> Ellipsoid:
    """Enclose those axes and errors. Equal weights suit a box, and a state of no width gets a thin extent."""
    round_axes = axes[:, in_ball]
    box_axes = axes[:, ~in_ball]
    count = max(1, int(axes.any(0).sum()))
    weighted = [round_axes * np.sqrt(count / max(1, in_ball.sum())), box_axes * np.sqrt(count)]
    thin = np.diag(rounding * (ROUNDING_ROOM if axes.any() else 1) + THINNEST * abs(axes).sum(1) + error)
    ball = ellipsoid_around(np.hstack([*weighted, thin]), lambda _: 0.0)
    radius = float(sum_radius(ball.metric @ round_axes, ball.metric @ box_axes))
    radius *= 1 + len(axes) * ball.inverse_error * rounding_margin + ROUNDING * rounding_margin
    radius += float(np.linalg.norm(abs(ball.metric) @ (rounding + error)))
    return Ellipsoid.of(ball.metric, ball.shape / ball.radius, radius)


def _travel_before_start(field: Field, begin: Fraction, middle: Array, reach: Array) -> Array | float:
    """If the start time is no decimal, a leg begins just before it. This bounds how far states move in between."""
    duration = 2 * float(bounds_of(begin)[1] - begin)
    if not duration:
        return 0.0
    speeds = program.values(field.tape, field.outputs)
    point = np.append(middle, float(begin))

    def travel(extra: float) -> Array:
        box = to_balls(point, np.append(reach + extra, duration) + PAD * abs(point))
        return duration * np.array(magnitudes(speeds(box)))

    return travel(TRAVEL_MARGIN * travel(0).max())
