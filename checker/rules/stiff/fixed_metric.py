"""This encloses a stiff step without a frame. That stores no matrix of its own, so it suits a large system.

The error is measured as the set at the end of the step measures it. For an ellipsoid that is one length, which
grows at most at the logarithmic norm of the Jacobian. For a box it is the size of each coordinate.
"""

from typing import NamedTuple

import numpy as np

from ...arithmetic.interval import Array, Interval, up
from ...arithmetic.linear import inverse, norm, times_vector
from ...format.certificate import Record, column
from ...format.steps import Steps, read_metric
from ...problem.model import Dynamics
from ..ode.flow import Flow
from .comparison import solve_comparison
from .path import OF_BALL, OF_REST, StiffPath, growth_rates, mapped, stiff_path, whole_range


class CarriedError(NamedTuple):
    """These are the error during a step, and the Λ and the next δ that it needs."""

    error: Array  # ε
    stretch: Array
    radius: Array


def enclose_in_fixed_metric(model: Dynamics, steps: Steps) -> Flow:
    """The result is the flow of such steps. Its gradient is not enclosed, so all of the error counts as drift."""
    n = len(model.states)
    stiff = stiff_path(model, steps)
    slopes = stiff.spread_out(whole_range(stiff.slopes))
    carried = (in_boxes if steps.stiff.is_boxed else in_ellipsoids)(steps, stiff, slopes[..., :n], slopes[..., n:])
    nothing = np.broadcast_to(0.0, (len(steps.segments), n, n))
    return Flow(
        path=stiff.path,
        inputs=stiff.inputs,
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


def in_ellipsoids(steps: Steps, stiff: StiffPath, jacobian: Interval, by_inputs: Interval) -> CarriedError:
    """With A the metric at the end, ‖A·e‖' ≤ μ·‖A·e‖ + ‖A·(d + B·v)‖. The first case is a ball of radius 1 alone."""
    n = jacobian.shape[-1]
    metric = Interval(np.array([read_metric(segment.after, n) for segment in steps.segments]))
    back = inverse(metric.mid)
    in_metric = metric @ jacobian @ back
    symmetric = (in_metric + in_metric.transposed) * Interval(np.array(0.5))
    rate = growth_rates(symmetric, ~np.eye(n, dtype=bool)).max(1)

    change = np.array([change_of_metric(segment.record, segment.after, n) for segment in steps.segments])
    first_gap = steps.basis.range(metric @ stiff.first_gap).length()
    last_gap = times_vector(metric, Interval.within(stiff.last_gap)).length()
    forcing = whole_range(mapped(metric, stiff.values - stiff.velocity))
    if by_inputs.shape[-1]:
        forcing = forcing + times_vector(metric @ by_inputs, stiff.reach_of_inputs)

    start = np.stack([change, up(change * steps.first_radius + first_gap)], -1)
    forcings = np.stack([np.zeros(len(rate)), forcing.length()], -1)
    comparison = solve_comparison(rate[:, None, None], start[:, None], forcings[:, None])
    error = up(back.length() * comparison.peak[..., OF_REST])
    return CarriedError(error, comparison.end[:, 0, OF_BALL], up(comparison.end[:, 0, OF_REST] + last_gap))


def change_of_metric(first: Record, last: Record, n: int) -> float:
    """The result is a bound on ‖A₁·A₀⁻¹‖."""
    old = read_metric(first, n)
    new = read_metric(last, n)
    return 1.0 if np.array_equal(old, new) else float(norm(Interval(new) @ inverse(old)))


def in_boxes(steps: Steps, stiff: StiffPath, jacobian: Interval, by_inputs: Interval) -> CarriedError:
    """In a box, |eᵢ|' ≤ Jᵢᵢ·|eᵢ| + Σ|Jᵢⱼ|·|eⱼ| + |d + B·v|ᵢ. The first case is a box of radius 1 alone."""
    n = jacobian.shape[-1]
    old = abs(column([segment.record for segment in steps.segments], "A", n))
    new = abs(column([segment.after for segment in steps.segments], "A", n))
    rates = np.where(np.eye(n, dtype=bool), jacobian.high, jacobian.magnitude)
    forcing = whole_range(stiff.values - stiff.velocity)
    if by_inputs.shape[-1]:
        forcing = forcing + times_vector(by_inputs, stiff.reach_of_inputs)

    unit_box = up(1 / old)
    first_gap = steps.basis.range(stiff.first_gap).magnitude
    start = np.stack([unit_box, up(unit_box * steps.first_radius[:, None] + first_gap)], -1)
    comparison = solve_comparison(rates, start, np.stack([np.zeros(old.shape), forcing.magnitude], -1))
    stretch = up(new * comparison.end[..., OF_BALL]).max(1)
    radius = up(new * up(comparison.end[..., OF_REST] + stiff.last_gap)).max(1)
    return CarriedError(comparison.peak[..., OF_REST], stretch, radius)
