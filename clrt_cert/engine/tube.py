"""One piece's tube: attempts with better and better plans until one is tight, then its segments."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ..settings import Settings
from .balls import Array
from .budget import Budget
from .initial import Path, Region, cell_box
from .march import March, Plan, Stop
from .problem import Problem
from .properties import Doubt
from .segments import Writer
from .size import TOO_LARGE
from .tuning import bending, first_plan, next_plan

MAX_ATTEMPTS, MAX_SHARPENINGS = 5, 3
HOPELESS = 30  # an error this many times the width feeds on itself


@dataclass(frozen=True)
class Tube:
    path: Path
    piece: bytes | None  # as JSON; None if not even one step was certified
    reached: Fraction
    stop: Stop | None
    loose: bool  # whether the ball is above the tolerance
    doubts: dict[str, Doubt]
    plan: Plan
    importance: Array  # for each axis, what halving it would gain


def build_tube(problem: Problem, path: Path, claims: list[str], plan: Plan | None, budget: Budget) -> Tube:
    """The tube of one cell, with witnesses for the named properties. It starts from `plan`, if one is given."""
    region, (begin, end) = problem.region.cell(path), problem.model.horizon
    march, writer = tuned(
        problem,
        region,
        end,
        plan or first_plan(problem, region, (begin, end), problem.settings, bool(claims)),
        claims,
        budget,
    )
    loose = march.excess > problem.settings.tolerance
    write_out(march, writer)
    for _ in range(MAX_SHARPENINGS):
        if march.stop or loose or (plan := _sharper(march, writer)) is None:
            break
        sharper, rewritten = attempt(problem, region, end, plan, claims, budget, probing=False)
        write_out(sharper, rewritten)
        if sharper.stop:
            break
        march, writer = sharper, rewritten
    importance = _importance(problem, path, march, writer, budget)
    return Tube(
        path,
        writer.piece(path) if writer.last else None,
        writer.last.t1 if writer.last else begin,
        march.stop,
        loose,
        writer.doubts,
        march.plan,
        importance,
    )


def _sharper(march: March, writer: Writer) -> Plan | None:
    """A plan for a property that only the tube's own error leaves undecided, where splitting would not help."""
    doubts = [doubt for doubt in writer.doubts.values() if doubt.central > 0]
    if any(doubt.by_step for doubt in doubts) and not march.settings.step:
        return replace(march.plan, longest=min(march.plan.longest, march.length / len(writer.segments)) / 3)
    if doubts and march.basis.size > 1 and march.excess > 1e-9:
        return next_plan(march, [], gain=100)
    return None


def tuned(
    problem: Problem, region: Region, end: Fraction, plan: Plan, claims: list[str], budget: Budget
) -> tuple[March, Writer]:
    """The best of a few attempts."""
    history: list[tuple[Plan, float]] = []
    best: tuple[March, Writer] | None = None
    while True:
        march, writer = found = attempt(problem, region, end, plan, claims, budget, plan.shape.degree > 0)
        history.append((plan, march.excess if march.stop is None else np.inf))
        gained = _reached(writer) - _reached(best[1]) if best else np.inf
        if best is None or (_reached(writer), -march.excess) > (_reached(best[1]), -best[0].excess):
            best = found
        if march.stop and march.stop.kind == "budget":
            best[0].stop = march.stop if _reached(best[1]) < end else None
            return best
        tight = march.stop is None and march.excess <= problem.settings.tolerance
        stuck = march.stop is not None and (
            march.stop.kind in ("step", "range", "size") or len(history) > 1 and history[-2][1] == np.inf
        )
        futile = march.excess > HOPELESS and gained < (end - _reached(writer)) / 10
        if tight or stuck or futile or plan.shape.degree == 0 or writer.last is None or len(history) == MAX_ATTEMPTS:
            break
        if (better := next_plan(march, history)) is None:
            break
        plan = better
    if best[0].rigorous:
        return best
    if best[0].excess > HOPELESS and problem.settings.max_pieces > 1:  # only smaller pieces can help
        best[0].stop = best[0].stop or best[0].suspect
        return best
    last = attempt(problem, region, end, best[0].plan, claims, budget, probing=False)
    if _reached(last[1]) < _reached(best[1]):
        best[0].stop = last[0].stop
        return best
    return last


def attempt(
    problem: Problem, region: Region, end: Fraction, plan: Plan, claims: list[str], budget: Budget, probing: bool
) -> tuple[March, Writer]:
    march = March(problem.field, region, (problem.model.horizon[0], end), plan, problem.settings, budget, probing)
    writer = Writer(problem, claims, budget)
    for step in march:
        writer.add(step)
        if writer.room < 0:
            write_out(march, writer)
            break
    return march, writer


def write_out(march: March, writer: Writer) -> None:
    """Turn the waiting steps into segments. If not all of them fit, the tube stops at the last that does."""
    writer.flush()
    if writer.room < 0:
        march.stop = Stop("size", TOO_LARGE)


def _reached(writer: Writer) -> Fraction | float:
    return writer.last.t1 if writer.last else -np.inf


def _importance(problem: Problem, path: Path, march: March, writer: Writer, budget: Budget) -> Array:
    """For each axis, what halving it would gain: its share in the bending of the set, and for a ball in its size."""
    region, weight = march.region, 1e-3
    if march.basis.size == 1 and region.axes.size and (march.stop or writer.doubts) and problem.settings.max_pieces > 1:
        # A point as centre knows nothing of the axes, so a rough polynomial is followed up to the trouble.
        trouble = min([float(march.time), *(doubt.time for doubt in writer.doubts.values())])
        until = max(Fraction(trouble), march.span[0] + (march.span[1] - march.span[0]) / 100)
        plan = first_plan(problem, region, march.span, Settings(), False)
        march, weight = (
            March(problem.field, region, (march.span[0], until), plan, Settings(), budget.quiet(), True),
            0.5,
        )
        deque(march, maxlen=0)
    sizes, model = np.zeros(region.axes.shape[1]), problem.model
    named = {node.text for c in model.properties if c.name in writer.doubts for node in model.condition(c).walk()}
    relevance = np.array([1.0 if name in named else 0.05 for name in model.states])
    for axis, term in march.basis.unit.items():
        sizes[axis] = relevance @ (abs(march.centre[:, term]) / (abs(march.centre[:, 1:]).sum(1) + 1e-300))
    sizes *= cell_box(path, len(sizes))[1]  # among equals, the axis that has been halved least
    bends, sizes = (np.nan_to_num(shares / shares.max(initial=1e-300)) for shares in (bending(march), sizes))
    return bends + weight * sizes
