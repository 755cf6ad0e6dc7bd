"""The rules that make one piece's tube a theorem. docs/certificate.md proves each."""

from itertools import islice
from typing import Any

import numpy as np

from .certificate import CHUNK_CELLS, Sets, Slack, Steps, column, tree
from .elementary import function_range
from .errors import Rejected, require
from .flow import Flow
from .interval import Array, Interval, total, up
from .linear import best_norm, norm, sum_lemma
from .model import Model, Span
from .polynomial import POINT, Basis, padded
from .series import along
from .trees import leaves, lower_bounds


def check_initial(origin: Interval, axes: Interval, basis: Basis, first: Sets) -> None:
    """For each ξ of the domain, the initial state origin + axes·ξ lies in the first set."""
    center, linear = padded(first.center, basis.size + 1), basis.times[:, 0]
    others = center[:, np.setdiff1d(np.arange(1, basis.size), linear)]
    gap = first.metric @ Interval.join([axes - center[:, linear], origin[:, None] - center[:, :1], others])
    needed = sum_lemma(gap[:, basis.ball], gap[:, np.setdiff1d(np.arange(gap.mid.shape[1]), basis.ball)])
    require(needed <= first.radius, "initial", f"needs δ ≥ {needed:.12g}, certificate has {first.radius:.12g}")


def check_chain(times: list[Span], horizon: Span) -> None:
    """The segments run on from the start without a gap, and stay within the horizon.

    Their sets join by construction: a segment ends in the very set with which the next one starts.
    """
    for i, (t0, t1) in enumerate(times):
        if not (times[i - 1][1] if i else horizon[0]) == t0 < t1 <= horizon[1]:
            raise Rejected("chain", "its times do not follow on, forward and within the horizon", i, f"segment {i}")


def check_exists(steps: Steps, flow: Flow) -> Slack:
    """The error stays strictly inside the enclosure, on which the field is smooth: no solution ends early."""
    return steps.confirm("exists", "the error's enclosure", up(flow.error), steps.enclosure)


def check_stretch(steps: Steps, flow: Flow) -> Slack:
    """Λ ≥ ‖A₁ F A₀⁻¹‖₂ for every F in the gradient enclosure."""
    bound = best_norm(steps.end.metric @ flow.gradient @ steps.start.inverse)
    return steps.confirm("stretch", "Λ", bound, column(steps.segments, "Lambda"))


def check_radius(steps: Steps, flow: Flow) -> Slack:
    """The end set holds F·e + (the centre's local error), by δ₁ ≥ Λδ₀ + σ or by the sum lemma."""
    start, end, n = steps.start, steps.end, flow.error.shape[1]
    local = steps.basis.range(flow.path[:, :n].sum(2) - end.center).widen(flow.drift).magnitude[..., None]
    sigma = (end.metric @ Interval(np.zeros(local.shape), local))[..., 0].length()
    needed = up(column(steps.segments, "Lambda") * start.radius + sigma)
    if rows := [i for i, witness in enumerate(steps.witnesses) if "weights" in witness]:
        box = (Interval(flow.gradient.rad) @ Interval(start.hull[..., None])).widen(local).magnitude
        ball, lines = end.metric @ Interval(flow.gradient.mid) @ start.shape, end.metric * Interval(box).swap()
        needed[rows] = sum_lemma(ball[rows], lines[rows], column([steps.witnesses[i] for i in rows], "weights", n + 1))
    return steps.confirm("radius", "the next δ", needed, end.radius)


def check_tube(model: Model, steps: Steps, motion: Interval) -> Slack:
    """All states during the step lie in the ellipsoid ‖A(x − c)‖ ≤ Δ, which is bounded."""
    needed = np.full(len(steps.times), np.nan)
    if rows := [i for i, witness in enumerate(steps.witnesses) if witness["kind"] == "sweep"]:
        needed[rows] = sweep_radius(steps, steps.tube[rows], motion[rows])
    if rows := [i for i, witness in enumerate(steps.witnesses) if witness["kind"] == "speed"]:
        needed[rows] = speed_radius(model, steps, rows)
    return steps.confirm("tube", "Δ", np.where(np.isfinite(steps.tube.hull).all(1), needed, np.nan), steps.tube.radius)


def sweep_radius(steps: Steps, tube: Sets, motion: Interval) -> Array:
    """The sum lemma on the terms of the motion. Those that hold time and are nonlinear in ξ go into a box."""
    exponents, ball = steps.monomials.exponents, steps.monomials.ball_terms
    mixed = (exponents[:, :-1].sum(1) > 1) & (exponents[:, -1] > 0)
    motion[..., :1] = motion[..., :1] - tube.center
    box = Interval(up(total(motion.rad) + total(abs(motion.mid) * mixed))[:, None])
    lines = tube.metric @ Interval(motion.mid[..., np.setdiff1d(np.flatnonzero(~mixed), ball)])
    return sum_lemma(tube.metric @ Interval(motion.mid[..., ball]), Interval.join([lines, tube.metric * box]))


def speed_radius(model: Model, steps: Steps, rows: list[int]) -> Array:
    """inner + h·max‖A f‖ on the Δ-ball, if the inner ball holds the start (Theorem 3) or end set (Corollary 1)."""
    require(steps.basis.size == 1, "format", "a speed witness needs a point as centre")
    witnesses, tube, n = [steps.witnesses[i] for i in rows], steps.tube[rows], len(model.states)
    sets = steps.nodes[[i + (steps.witnesses[i]["direction"] == "backward") for i in rows]]
    needed = up((tube.metric @ (sets.center - tube.center))[..., 0].length() + norm(tube.metric @ sets.shape))
    inner, clock, fastest = column(witnesses, "inner"), steps.clock[rows], np.zeros(len(rows))
    found = ((i, c) for i, w in enumerate(witnesses) for c, _ in leaves(tree(w["tree"]), n + 1, range(n), range(n + 1)))
    while batch := list(islice(found, 1 + CHUNK_CELLS // (len(model.jacobian.nodes) + 20 * n * n))):
        owners, cells = [i for i, _ in batch], Interval.join([cell[None] for _, cell in batch], 0)
        time = clock[owners, 0] + clock[owners, 1] * Interval((1 + cells.mid[:, n]) / 2, cells.rad[:, n] / 2)
        np.maximum.at(fastest, owners, leaf_speed(model, tube[owners], cells[:, :n], time[:, None, None]))
    return np.where(needed <= inner, up(inner + clock[:, 1].high * fastest), np.nan)


def leaf_speed(model: Model, tube: Sets, cells: Interval, time: Interval) -> Array:
    """‖A f‖ ≤ ‖A f(m)‖ + ‖A J G‖·reach on a cell of u, where x = c + G·u, ‖u‖ ≤ 1 and m is the cell's middle."""
    middle, n = tube.center + tube.shape @ Interval(cells.mid[..., None]), cells.mid.shape[1]
    reach = np.minimum(Interval(cells.rad).length(), up(1 + Interval(cells.mid).length()))
    spread = np.minimum(total(tube.shape.magnitude * cells.rad[:, None]), up(tube.hull * reach[:, None]))
    at, around = (Interval.join([x, time], 1)[..., None] for x in (middle, middle.widen(spread[..., None])))
    speed = (tube.metric @ along(model.field, POINT, at)[:, :n, 0])[..., 0].length()
    rate = norm(tube.metric @ along(model.jacobian, POINT, around).reshape(-1, n, n) @ tube.shape)
    smooth = np.isfinite(along(model.field, POINT, around).magnitude).all((1, 2, 3))
    return np.where(smooth, up(speed + rate * reach), np.nan)


def check_bounds(steps: Steps, motion: Interval) -> Slack:
    """Each coordinate stays between its stated bounds throughout the step."""
    reached, stated = steps.monomials.range(motion), column(steps.segments, "bounds", motion.mid.shape[1], 2)
    return steps.confirm("bounds", "−low or high", np.stack([-reached.low, reached.high], -1), stated * [-1, 1])


def check_final_bounds(end: dict[str, Any], basis: Basis, last: Sets) -> Array:
    """Each coordinate lies between its stated bounds at the piece's end."""
    bounds = column([end], "bounds", len(last.hull), 2)[0]
    for i, (ends, trees) in enumerate(zip(bounds, end["witness"], strict=True)):
        for sign, stated, witness in zip((1, -1), ends, trees, strict=True):
            p = Interval(sign * last.center.mid[i : i + 1])
            least = (Interval(lower_bounds(p, basis, tree(witness)).min()) - Interval(last.hull[i])).low
            require(sign * stated <= least, "bounds", f"state {i} may end at {sign * least:.12g}, beyond {stated:.12g}")
    return bounds


def lyapunov_bound(segments: list[Any], first: Sets, last: Sets, times: list[Span]) -> float:
    """No rule, but a corollary of 'stretch': ‖∂x(T)/∂x(t₀)‖₂ ≤ ‖A_end⁻¹‖·ΠΛ·‖A_start‖. Its logarithm over T − t₀."""
    factors = Interval(np.array([norm(last.inverse), *column(segments, "Lambda"), norm(first.metric)]))
    return float((function_range("log", factors).sum() * Interval.of(1 / (times[-1][1] - times[0][0]))).high)
