"""A crossing is the run of steps in which one event may happen.

This turns it into one set on the guard, and lands that.

Where the flow crosses the guard, each step is projected onto it along the flow, which keeps the dependence on the
initial set. The steps are then merged.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from clrt_cert.flow.zonotope.sets import TINY, size
from clrt_cert.model.logic import ABOVE, BELOW, EITHER, ON
from clrt_cert.numerics.balls import Array

from .heuristics import SEARCH
from .moves import Mover
from .scheduler import Request, Routine
from .tracks import PASS, Node


class Member(NamedTuple):
    """A member has the runs with one event in one step; or at one moment, if it has no `displacement`."""

    node: Node
    displacement: Array | None = None  # of the centre, in that step
    width: int = 0  # of the set at the start of that step


def landed(mover: Mover, members: list[Member]) -> Routine[list[Node]]:
    """Return the node after the event, if the runs go on."""
    system = mover.system
    nodes = [member.node for member in members]
    if not mover.needs(nodes[0]):
        return []
    if nodes[0].event == PASS and nodes[0].phase == len(system.instants) - 1:
        yield [_finish(mover, member) for member in members]
        return []
    if members[0].displacement is None:
        (node,) = nodes
    else:
        node = yield from _gathered(mover, members)
    return [node] if (yield from _take(mover, node)) else []


def _take(mover: Mover, node: Node) -> Routine[bool]:
    """Let the runs have their event, once the set has been cut by what is known of their signs."""
    if any(mask != EITHER for mask in node.masks):
        seen = yield Request(mover.operations.observe, node.box is not None, (node.states, node.box))
        yield from trimmed(mover, node, seen.ranges[: mover.system.rows], SEARCH.worthwhile_guard)
    return (yield from mover.take(node))


def trimmed(mover: Mover, node: Node, ranges: Array, part: float) -> Routine[None]:
    """Cut the set by each row of whose range [row, low or high] the runs have less than that part."""
    for row, (mask, (low, high)) in enumerate(zip(node.masks, ranges.tolist(), strict=True)):
        if mask != EITHER and low < 0 < high and high - low > mover.operations.least_ranges[row]:
            kept = ((high if mask & ABOVE else 0) - (low if mask & BELOW else 0)) / (high - low)
            if kept < part:
                before = node.states.matrix
                yield from mover.cut(node, row)
                if node.states.matrix is before:
                    continue
                removed = (before - node.states.matrix[:, : before.shape[1]])[:, 1:]
                _blame_on_spread(mover, node, (1 - kept) * abs(node.states.matrix[:, -1]), removed)


def _finish(mover: Mover, member: Member) -> Routine[None]:
    node = member.node
    if member.displacement is not None:
        yield from mover.clip(node, mover.system.size - 1, *node.clock)
    yield from _take(mover, node)


def _gathered(mover: Mover, members: list[Member]) -> Routine[Node]:
    system = mover.system
    nodes = [member.node for member in members]
    displacement = np.sum([member.displacement for member in members if member.displacement is not None], 0)
    middle = nodes[len(nodes) // 2]
    spread = middle.states.matrix[-1:, 1:]
    if middle.is_due:
        yield [mover.clip(node, system.size - 1, *node.clock, displacement / displacement[-1]) for node in nodes]
    elif edges := [row for row in range(system.rows) if all(node.masks[row] == ON for node in nodes)]:
        seen = yield Request(mover.operations.observe, False, (middle.states, None))
        slopes = seen.forms[edges, system.watched.states]
        spread = slopes @ middle.states.matrix[:, 1:]
        moved = slopes @ displacement
        steepest = int((abs(moved) / (size(spread) + TINY)).argmax())
        if abs(moved[steepest]) > SEARCH.transversal * 2 * size(spread[steepest]):
            yield [mover.cut(node, edges[steepest], displacement / moved[steepest]) for node in nodes]
    if len(nodes) == 1:
        return nodes[0]
    common = members[0].width if nodes[0].reductions == nodes[-1].reductions else 1 + system.axes
    node = mover.merge(nodes, common)
    _blame_on_spread(mover, node, size(node.states.matrix[:, common:]), spread)
    return node


def _blame_on_spread(mover: Mover, node: Node, errors: Array, spread: Array) -> None:
    """Errors that come from the set's extent are blamed on the generators that make up that, as [row, generator]."""
    axes = mover.system.axes
    shares = (abs(spread) / (size(spread)[:, None] + TINY)).sum(0)
    shares = np.append(shares[:axes], [shares[axes:].sum(), 0]) / (shares.sum() + TINY)
    node.blame = node.blame + mover.operations.traced_back(np.outer(errors, shares), node.states, node.blame)
