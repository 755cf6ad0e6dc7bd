"""A grid of parameter values is simulated, to propose boxes that may be safe and points that may not."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from clrt_cert.model.automaton import Automaton
from clrt_cert.model.model import Model
from clrt_cert.numerics.balls import Array
from clrt_cert.reach.falsification.formulas import objective_of
from clrt_cert.reach.falsification.trials import TrialSource
from clrt_cert.runtime.budget import Budget
from clrt_cert.simulation.runs import Simulator

from .heuristics import RANGES

Node = tuple[int, ...]  # an index along each axis


class Block(NamedTuple):
    """A block is the cells of the grid between two nodes."""

    first: Node
    last: Node

    @property
    def cells(self) -> tuple[slice, ...]:
        """This picks its cells from an array of all."""
        return tuple(map(slice, self.first, self.last))

    @property
    def size(self) -> int:
        """This is their number."""
        return int(np.prod(np.subtract(self.last, self.first)))

    def halves(self) -> list[Block]:
        """Return its two halves along its longer side, or none if it is one cell."""
        axis = int(np.subtract(self.last, self.first).argmax())
        middle = (self.first[axis] + self.last[axis]) // 2
        lower, upper = ((*node[:axis], middle, *node[axis + 1 :]) for node in (self.last, self.first))
        return [Block(self.first, lower), Block(upper, self.last)] if self.size > 1 else []


class Grid:
    """`margins` has for each node the least relative margin of the simulated runs, which is negative if one fails."""

    def __init__(self, model: Model, names: list[str], budget: Budget) -> None:
        self.spans = [model.box[name] for name in names]
        self.cells = RANGES.cells[len(names) - 1]
        shape = (self.cells + 1,) * len(names)
        nodes = np.indices(shape).reshape(len(names), -1).T
        with np.errstate(all="ignore"):
            self.margins = _least_margins(model, names, 2 * nodes / self.cells - 1, budget).reshape(shape)

    def values(self, node: Node) -> list[Fraction]:
        """Return the value of each parameter at a node."""
        return [low + (high - low) * index / self.cells for index, (low, high) in zip(node, self.spans, strict=True)]

    def blocks(self) -> list[Block]:
        """Return few blocks that cover the cells whose corners all seem safe."""
        corners = sliding_window_view(self.margins, (2,) * self.margins.ndim)
        least = corners.min(tuple(range(self.margins.ndim, corners.ndim)))
        is_covered = np.zeros(least.shape, bool)
        found = []
        for clear in RANGES.clear_margins if least.min() <= 0 else (0,):
            while (is_open := (least > clear) & ~is_covered).any():
                found.append(_largest_block(is_open))
                is_covered[found[-1].cells] = True
        return found

    def suspects(self) -> list[Node]:
        """Return some nodes that seem unsafe: the worst, and others next to safe ones and far from each other."""
        is_unsafe = self.margins < 0
        around = sliding_window_view(np.pad(~is_unsafe, 1), (3,) * is_unsafe.ndim)
        edge = np.argwhere(is_unsafe & around.any(tuple(range(is_unsafe.ndim, around.ndim))))
        chosen = np.argwhere(is_unsafe & (self.margins == self.margins.min()))[:1]
        while len(edge) and len(chosen) < RANGES.points:
            distances = abs(edge[:, None] - chosen).sum(2).min(1)
            if not distances.any():
                break
            chosen = np.vstack([chosen, edge[distances.argmax()]])
        return list(map(tuple, chosen.tolist()))


def _least_margins(model: Model, names: list[str], points: Array, budget: Budget) -> Array:
    """Return the least relative margin at each of those points of the unit cube, over some values of all else."""
    automaton = Automaton(model)
    begin, end = map(float, model.horizon)
    others = TrialSource(automaton, end).first()
    count = int(np.clip((RANGES.runs_with_jumps if model.jumps else RANGES.runs) // len(points), 1, len(others)))
    trials = others[np.tile(np.linspace(0, len(others) - 1, count).astype(int), len(points))]
    axes = [int(abs(automaton.region.axes[model.states.index(name)]).argmax()) for name in names]
    starts = trials.points.copy()
    starts[:, axes] = points.repeat(count, 0)
    trials = replace(trials, points=starts)

    edges = [float(time) for claim in model.properties for time in claim.during]
    times = np.unique(np.append(np.linspace(begin, end, RANGES.times), edges).clip(begin, end))
    signals = trials.signals if model.inputs else None
    simulator = Simulator(automaton, automaton.region.starts(starts), times, trials.seeds, signals, RANGES.tolerance)
    runs = simulator.run(budget)
    least = np.full(len(points), np.inf)
    for claim in model.properties:
        margins = objective_of(automaton, claim, budget).margins_of(runs, times, trials.signals)
        over_time = (np.fmax if claim.is_eventual else np.fmin).reduce(margins[:, times <= float(claim.during[1])], 1)
        own = np.fmin.reduce(over_time.reshape(len(points), count), 1)
        least = np.fmin(least, own / np.fmax.reduce(own, initial=np.finfo(float).tiny))
    return least


def _largest_block(is_open: Array) -> Block:
    """Return the block with the most cells, all of which are open."""
    rows = is_open.reshape(len(is_open), -1)
    best = Block((0, 0), (0, 0))
    for first in range(len(rows)):
        for last, in_all in enumerate(np.logical_and.accumulate(rows[first:]), first + 1):
            for left, right in np.flatnonzero(np.diff(np.pad(in_all, 1))).reshape(-1, 2).tolist():
                best = max(best, Block((first, left), (last, right)), key=lambda block: block.size)
    return Block(best.first[: is_open.ndim], best.last[: is_open.ndim])
