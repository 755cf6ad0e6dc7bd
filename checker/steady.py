"""A stiff step without a frame. It stores no matrix of its own, so it suits a large system.

The error is measured as the set at the end of the step measures it. For an ellipsoid that is one length, which
grows at most at the logarithmic norm of the Jacobian. For a box it is the size of each coordinate.
"""

from typing import NamedTuple

import numpy as np

from .certificate import Record, column
from .comparison import settle
from .given import OF_BALL, OF_REST, Given, StiffFlow, given_step, growth_rates, mapped, whole_range
from .interval import Array, Interval, up
from .linear import inverse, norm, times_vector
from .model import Dynamics
from .steps import Steps, read_metric


class Carried(NamedTuple):
    error: Array  # ε
    stretch: Array
    radius: Array


def enclose_steadily(model: Dynamics, steps: Steps) -> StiffFlow:
    """The flow's gradient is not enclosed. All of the error counts as drift."""
    n = len(model.states)
    given = given_step(model, steps)
    slopes = given.spread_out(whole_range(given.slopes))
    carried = (in_boxes if steps.stiff.is_boxed else in_ellipsoids)(steps, given, slopes[..., :n], slopes[..., n:])
    nothing = np.broadcast_to(0.0, (len(steps.segments), n, n))
    return StiffFlow(
        path=given.path,
        inputs=given.inputs,
        gradient=Interval(nothing, nothing),
        terms=Interval(nothing, nothing)[:, None],
        tail=nothing,
        drift=carried.error,
        lines=Interval.zeros(*carried.error.shape, 0),
        beyond_lines=carried.error,
        change=nothing,
        error=carried.error,
        stretch=carried.stretch,
        radius=carried.radius,
    )


def in_ellipsoids(steps: Steps, given: Given, jacobian: Interval, by_inputs: Interval) -> Carried:
    """With A the metric at the end, ‖A·e‖' ≤ μ·‖A·e‖ + ‖A·(d + B·v)‖. The first case is a ball of radius 1 alone."""
    n = jacobian.shape[-1]
    metric = Interval(np.array([read_metric(segment.after, n) for segment in steps.segments]))
    back = inverse(metric.mid)
    in_metric = metric @ jacobian @ back
    symmetric = (in_metric + in_metric.transposed) * Interval(np.array(0.5))
    rate = growth_rates(symmetric, ~np.eye(n, dtype=bool)).max(1)

    change = np.array([change_of_metric(segment.record, segment.after, n) for segment in steps.segments])
    first_gap = steps.basis.range(metric @ given.first_gap).length()
    last_gap = times_vector(metric, Interval.within(given.last_gap)).length()
    forcing = whole_range(mapped(metric, given.values - given.velocity))
    if by_inputs.shape[-1]:
        forcing = forcing + times_vector(metric @ by_inputs, given.reach_of_inputs)

    start = np.stack([change, up(change * steps.radii[0] + first_gap)], -1)
    forcings = np.stack([np.zeros(len(rate)), forcing.length()], -1)
    settled = settle(rate[:, None, None], start[:, None], forcings[:, None])
    error = up(back.length() * settled.peak[..., OF_REST])
    return Carried(error, settled.end[:, 0, OF_BALL], up(settled.end[:, 0, OF_REST] + last_gap))


def change_of_metric(first: Record, last: Record, n: int) -> float:
    """A bound on ‖A₁·A₀⁻¹‖."""
    old = read_metric(first, n)
    new = read_metric(last, n)
    return 1.0 if np.array_equal(old, new) else float(norm(Interval(new) @ inverse(old)))


def in_boxes(steps: Steps, given: Given, jacobian: Interval, by_inputs: Interval) -> Carried:
    """|eᵢ|' ≤ Jᵢᵢ·|eᵢ| + Σ|Jᵢⱼ|·|eⱼ| + |d + B·v|ᵢ. The first case is a box of radius 1 alone."""
    n = jacobian.shape[-1]
    old = abs(column([segment.record for segment in steps.segments], "A", n))
    new = abs(column([segment.after for segment in steps.segments], "A", n))
    rates = np.where(np.eye(n, dtype=bool), jacobian.high, jacobian.magnitude)
    forcing = whole_range(given.values - given.velocity)
    if by_inputs.shape[-1]:
        forcing = forcing + times_vector(by_inputs, given.reach_of_inputs)

    unit_box = up(1 / old)
    first_gap = steps.basis.range(given.first_gap).magnitude
    start = np.stack([unit_box, up(unit_box * steps.radii[0][:, None] + first_gap)], -1)
    settled = settle(rates, start, np.stack([np.zeros(old.shape), forcing.magnitude], -1))
    stretch = up(new * settled.end[..., OF_BALL]).max(1)
    radius = up(new * up(settled.end[..., OF_REST] + given.last_gap)).max(1)
    return Carried(settled.peak[..., OF_REST], stretch, radius)
