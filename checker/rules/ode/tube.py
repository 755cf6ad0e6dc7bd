"""The rule 'tube': all states during a step lie in the ellipsoid ‖A(x − c)‖ ≤ Δ. It has three kinds of witness."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ... import rules
from ...arithmetic import linear, series, trees
from ...arithmetic.interval import Array, Interval, at_most, total, up
from ...arithmetic.monomials import Monomials
from ...errors import require
from ...format.certificate import COEFFICIENTS_AT_ONCE, Speed
from ...format.steps import Sets, Slack, Steps
from ...problem.model import Dynamics


def check_tube(model: Dynamics, steps: Steps, motion: Interval) -> Slack:
    """The ellipsoid is bounded, and at least as large as the segment's witness asks."""
    if steps.segments[0].form.has_box_witness:
        return rules.stiff.boxes.check_box_tube(steps, motion)
    sweeps = [row for row, segment in enumerate(steps.segments) if segment.speed is None]
    speeds = {row: segment.speed for row, segment in enumerate(steps.segments) if segment.speed is not None}
    needed = np.full(len(steps.segments), np.nan)
    if sweeps:
        needed[sweeps] = sweep_radius(steps.monomials, steps.tube[sweeps], motion[sweeps])
    if speeds:
        needed[list(speeds)] = speed_radius(model, steps, speeds)
    bounded = np.isfinite(steps.tube.hull).all(1)
    return steps.confirm("tube", "Δ", np.where(bounded, needed, np.nan), steps.tube.radius)


def sweep_radius(monomials: Monomials, tube: Sets, motion: Interval) -> Array:
    """This applies the sum lemma to the motion's terms. Those that hold time and are nonlinear in ξ go into a box."""
    offset = Interval.join([motion[..., :1] - tube.center, motion[..., 1:]])
    order_in_space = monomials.exponents[:, :-1].sum(1)
    order_in_time = monomials.exponents[:, -1]
    mixed = (order_in_space > 1) & (order_in_time > 0)
    single = np.setdiff1d(np.flatnonzero(~mixed), monomials.ball_terms)

    box = up(total(offset.rad) + total(abs(offset.mid) * mixed))
    edges = tube.metric * Interval(box[:, None])
    ball = tube.metric @ Interval(offset.mid[..., monomials.ball_terms])
    lines = tube.metric @ Interval(offset.mid[..., single])
    return linear.sum_lemma(ball, Interval.join([lines, edges]))


def speed_radius(model: Dynamics, steps: Steps, witnesses: dict[int, Speed]) -> Array:
    """The result is inner + h·max‖A f‖ on the ellipsoid, if the first or last set is within `inner` of its centre."""
    require(steps.basis.size == 1, "format", "a speed witness needs a point as centre")
    require(not model.is_forced, "format", "a speed witness needs a field without inputs and kinks")
    rows = list(witnesses)
    tube = steps.tube[rows]
    backward = [witness.backward for witness in witnesses.values()]
    distance = np.where(backward, farthest(tube, steps.end[rows]), farthest(tube, steps.start[rows]))
    inner = np.array([witness.inner for witness in witnesses.values()])

    fastest = np.zeros(len(steps.segments))
    for owners, cells in batches_of_leaves(model, witnesses):
        tau = Interval((1 + cells.mid[:, -1]) / 2, cells.rad[:, -1] / 2)  # exact
        time = steps.t0[owners] + steps.length[owners] * tau
        np.maximum.at(fastest, owners, leaf_speed(model, steps.tube[owners], cells[:, :-1], time))
    return np.where(at_most(distance, inner), up(inner + steps.length[rows].high * fastest[rows]), np.nan)


def farthest(tube: Sets, sets: Sets) -> Array:
    """The result is a bound on the distance from the tube's centre to any state of the set, in the tube's metric."""
    offset = linear.times_vector(tube.metric, (sets.center - tube.center)[..., 0]).length()
    return up(offset + linear.norm(tube.metric @ sets.shape))


def batches_of_leaves(model: Dynamics, witnesses: dict[int, Speed]) -> Iterator[tuple[list[int], Interval]]:
    """This yields the leaves in (u, σ), each with the row of its segment, as many at once as memory allows."""
    n = len(model.states)
    found = (
        (row, cell)
        for row, witness in witnesses.items()
        for cell, _ in trees.leaves(
            witness.tree, n + 1, ball=range(n), faceless=range(n + 1), load=None, cut=lambda *_: None
        )
    )
    at_once = 1 + COEFFICIENTS_AT_ONCE // (len(model.jacobian.nodes) + 20 * n * n)
    while batch := list(islice(found, at_once)):
        yield [row for row, _ in batch], Interval.join([cell[None] for _, cell in batch], 0)


def leaf_speed(model: Dynamics, tube: Sets, cells: Interval, time: Interval) -> Array:
    """The result bounds ‖A f‖ on a cell of u, where x = c + G·u and ‖u‖ ≤ 1.

    With m as the cell's middle, that is at most ‖A f(m)‖ + ‖A J G‖·reach.
    """
    n = len(model.states)
    middle = tube.center[..., 0] + linear.times_vector(tube.shape, Interval(cells.mid))
    reach_in_cell = Interval(cells.rad).length()
    reach_in_ball = up(1 + Interval(cells.mid).length())
    reach = np.minimum(reach_in_cell, reach_in_ball)
    spread = np.minimum(total(tube.shape.magnitude * cells.rad[:, None]), up(tube.hull * reach[:, None]))
    at_middle = Interval.join([middle, time[:, None]])
    around = Interval.join([middle.widen(spread), time[:, None]])

    velocity = series.evaluate(model.field, at_middle)[:, :n]
    jacobian = series.evaluate(model.jacobian, around).reshape(-1, n, n)
    speed = linear.times_vector(tube.metric, velocity).length()
    rate = linear.norm(tube.metric @ jacobian @ tube.shape)
    smooth = series.evaluate(model.field, around).is_finite.all(1)
    return np.where(smooth, up(speed + rate * reach), np.nan)
