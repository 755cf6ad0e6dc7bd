"""This encloses a stiff step with a frame. The error is e = G(τ)·e(0) + z, for a polynomial G that the witness gives.

G carries the slow part of the ball without loss. The rest obeys z' = J·z + (J·G − G')·e(0) + d + B·v. The frame W
divides y = W·z into blocks that hardly act on each other, so the comparison lemma sees each decay at its own rate.
"""

import numpy as np

from ...arithmetic.interval import Array, Interval, total, up
from ...arithmetic.linear import inverse, norm, sum_lemma, times_vector
from ...format.certificate import column
from ...format.steps import Steps
from ...problem.model import Dynamics
from ..ode.flow import Flow
from .comparison import solve_comparison
from .path import (
    OF_BALL,
    OF_REST,
    StiffPath,
    growth_rates,
    mapped,
    rate_of,
    read_series,
    stiff_path,
    to_tau,
    whole_range,
)


def enclose_in_frame(model: Dynamics, steps: Steps) -> Flow:
    """The result is the flow of such steps. The comparison has two cases: a ball of radius 1, and all else."""
    n = len(model.states)
    stiff = stiff_path(model, steps)
    witnesses = [witness["stiff"] for witness in steps.witnesses]
    frame = Interval(column(witnesses, "frame", n, n))
    back = inverse(frame.mid)
    gradient = read_series([witness["gradient"] for witness in witnesses], n, steps.orders.gradient + 1, n)
    terms = to_tau(gradient).swap(1, 2)
    blocks = np.repeat(np.arange(len(steps.stiff.blocks)), steps.stiff.blocks)  # that of each coordinate

    of_parts = frame @ stiff.factors
    slopes = of_parts[:, None, None] @ stiff.spread_out(stiff.slopes.swap(1, 3))  # [segment, term, order, row, column]
    defect = mapped(of_parts, stiff.values) - mapped(frame, stiff.velocity)
    rates = comparison_matrix(slopes[..., :n] @ back[:, None, None], blocks)
    start = [
        (frame @ (Interval(np.eye(n)) - terms[:, 0]) @ steps.start.inverse).length(),
        steps.basis.range(frame @ stiff.first_gap).magnitude,
    ]
    forcing = [missed_by_gradient(steps, frame, slopes[..., :n], gradient), forcing_of(stiff, defect, slopes[..., n:])]
    comparison = solve_comparison(
        rates, by_blocks(np.stack(start, -1), blocks), by_blocks(np.stack(forcing, -1), blocks)
    )
    radius = steps.start.radius[:, None]
    at_end = up(comparison.end[:, blocks, OF_BALL] * radius + comparison.end[:, blocks, OF_REST])
    at_most_ever = up(comparison.peak[:, blocks, OF_BALL] * radius + comparison.peak[:, blocks, OF_REST])

    drift = times_vector(back, Interval.within(at_most_ever)).magnitude
    on_ball = (gradient @ steps.start.shape[:, None]).transposed  # G·A₀⁻¹δ₀ as [segment, row, column, order]
    carried = whole_range(on_ball[..., None]).length()
    last = gradient.sum(2)
    onto = steps.end.metric @ back
    of_ball = times_vector(onto, Interval.within(comparison.end[:, blocks, OF_BALL])).length()
    if steps.basis.generator_terms.size:  # 'mixing' takes the place of 'radius'
        stated = abs(column(witnesses, "lines", n))
        next_radius = np.full(len(witnesses), np.nan)
    else:
        stated = np.zeros(at_end.shape)
        parts = Interval.join([onto * Interval(at_end[:, None]), steps.end.metric * Interval(stiff.last_gap[:, None])])
        weights = column(witnesses, "weights", 2 * n + 1)
        next_radius = sum_lemma(steps.end.metric @ last @ steps.start.shape, parts, weights)
    unstated = np.maximum(0, (Interval(at_end) - Interval(stated)).high)
    return Flow(
        path=stiff.path,
        inputs=stiff.inputs,
        gradient=last,
        terms=terms,
        tail=np.zeros(last.shape),
        drift=drift,
        lines=back * Interval(stated[:, None]),
        beyond_lines=times_vector(back, Interval.within(unstated)).magnitude,
        change=total(rate_of(gradient).magnitude, 2),
        error=up(carried + drift),
        stretch=up(norm(steps.end.metric @ last @ steps.start.inverse) + of_ball),
        radius=next_radius,
    )


def range_of_matrices(p: Interval) -> Interval:
    """The result is the range of an array [segment, term, order, row, column]."""
    return whole_range(p.swap(1, 4).swap(2, 3)).transposed


def by_blocks(sizes: Array, blocks: Array) -> Array:
    """This leads from bounds [segment, coordinate, case] to bounds of each block's length."""
    each = [Interval(sizes[:, blocks == block]).transposed.length() for block in range(blocks[-1] + 1)]
    return np.stack(each, 1)


def comparison_matrix(in_frame: Interval, blocks: Array) -> Array:
    """The result has each block's logarithmic norm on its diagonal, and the couplings' Frobenius norms beside it."""
    sizes = range_of_matrices(in_frame).magnitude
    rates = by_blocks(by_blocks(sizes, blocks).swapaxes(1, 2), blocks).swapaxes(1, 2)
    symmetric = range_of_matrices(in_frame + in_frame.transposed) * Interval(np.array(0.5))
    is_beside = (blocks[:, None] == blocks) & ~np.eye(len(blocks), dtype=bool)
    discs = growth_rates(symmetric, is_beside)
    for block in range(blocks[-1] + 1):
        rates[:, block, block] = discs[:, blocks == block].max(1)
    return rates


def missed_by_gradient(steps: Steps, frame: Interval, jacobian: Interval, gradient: Interval) -> Array:
    """The result is a bound on each coordinate of W·(J·G − G')·e, for ‖A·e‖ ≤ 1. The `jacobian` is W·J."""
    segments, terms, orders, n, _ = jacobian.shape
    count = gradient.shape[2]
    missed = Interval.zeros(segments, terms, orders + count - 1, n, n)
    missed[:, 0, : count - 1] = -(frame[:, None] @ rate_of(gradient).swap(1, 2))
    for k in range(count):
        missed[:, :, k : k + orders] += jacobian @ gradient[:, None, None, :, k]
    return range_of_matrices(missed @ steps.start.inverse[:, None, None]).length()


def forcing_of(stiff: StiffPath, defect: Interval, by_inputs: Interval) -> Array:
    """The result is a bound on each coordinate of W·(d + B·v). `defect` is W·d, and `by_inputs` is W·B."""
    forcing = whole_range(defect)
    if by_inputs.shape[-1]:
        forcing = forcing + times_vector(range_of_matrices(by_inputs), stiff.reach_of_inputs)
    return forcing.magnitude
