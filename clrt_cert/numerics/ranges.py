"""Sharp lower bounds of polynomials over the domain, as trees of halvings and faces that the checker replays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from heapq import heappop, heappush
from math import comb

import numpy as np

from .balls import Array
from .monomials import Terms
from .tape import Formula

LEAF = 0
MOST_NODES, MEAN_ROUNDS = 1600, 200
MAX_DEPTH, MAX_WORK = 90, 100_000_000  # within the checker's limits


def preorder(codes: dict[tuple[int, ...], int]) -> list[int]:
    """The certificate's form of a tree, from the codes of its inner nodes by their paths."""
    tree, stack = [], [tuple[int, ...]()]
    while stack:
        tree.append(code := codes.get(path := stack.pop(), LEAF))
        stack += [] if code == LEAF else [(*path, 1), (*path, 0)] if code % 3 == 1 else [(*path, 0)]
    return tree


def margin(formula: Formula, values: Array) -> Array:
    """The formula's margin from those of its inequalities, which lie along the last axis."""
    if isinstance(formula, int):
        return values[..., formula]
    op, left, right = formula
    return (np.minimum if op == "and" else np.maximum)(margin(left, values), margin(right, values))


def sufficient_rows(formula: Formula) -> list[int]:
    """The inequalities of which each one alone makes the formula hold."""
    if isinstance(formula, int):
        return [formula]
    op, left, right = formula
    return sufficient_rows(left) + sufficient_rows(right) if op == "or" else []


def best_mean(p: Array, terms: Terms) -> Array:
    """Weights of the rows, with a sum below 1, for which their mean has about the highest bound term by term."""
    weights, best = np.full(len(p), 1 / len(p)), (-np.inf, np.zeros(len(p)))
    for number in range(1, MEAN_ROUNDS):
        slopes = p @ (terms.even - np.sign(weights @ p) * terms.reach)
        best = max(best, (float(weights @ slopes), weights), key=lambda pair: pair[0])
        weights = weights * np.exp((slopes - slopes.max()) / (np.ptp(slopes) + 1e-300) * 4 / (number + 1))
        weights /= weights.sum()
    return np.floor(best[1] * (1e6 - 1)) / 1e6


@dataclass(frozen=True)
class Bound:
    value: float  # holds on the whole domain
    tree: list[int]
    lowest: float  # the least value that was seen at a point
    where: Array


class Ranger:
    def __init__(self, terms: Terms) -> None:
        self.terms, self.axes = terms, terms.exponents.shape[1]
        self.ball, self.is_ball = list(terms.ball), np.isin(np.arange(self.axes), terms.ball)
        self.linear = np.array([terms.unit.get(axis, 0) for axis in range(self.axes)], int)
        self.is_generator = np.isin(np.arange(self.axes), terms.generator_axes)  # too many to be worth halving
        self.divisible = 2.0 * terms.exponents[:, ~self.is_generator].any(1)
        self.has_linear = self.linear > 0
        powers = terms.exponents.astype(float)
        # In the derivative along an axis, a term is even if that axis is its only odd one.
        odd = terms.exponents % 2
        even = np.where((odd.sum(1) == 1)[:, None] & (odd == 1), np.where(terms.order == 1, 1.0, 0.5)[:, None], 0.0)
        self.slope_mid, self.slope_rad = powers * even, powers * (1 - even)
        self.bend = powers * (terms.order > 1)[:, None]
        self._maps: dict[tuple[int, float, float], tuple[Array, Array]] = {}

    def substitute(self, p: Array, axis: int, offset: float, scale: float) -> Array:
        if (axis, offset, scale) not in self._maps:
            power, sources = self.terms.exponents[:, axis], [np.arange(self.terms.size)]
            for _ in range(power.max()):
                sources.append(self.terms.raised[axis, sources[-1]])
            steps = range(len(sources))
            table = np.array([[comb(e + j, j) * offset**j * scale**e for e in steps] for j in steps])
            listed = np.array(sources) < self.terms.size
            self._maps[axis, offset, scale] = np.array(sources) * listed, table[:, power] * listed
        index, factors = self._maps[axis, offset, scale]
        return np.einsum("rjt,jt->rt", p.take(index, 1), factors)

    def leaf(self, p: Array, centre: Array, half: Array) -> Array:
        plain = p @ self.terms.even - abs(p) @ self.terms.reach
        axes = [axis for axis in self.ball if self.has_linear[axis]]
        if not axes:
            return plain
        linear = p[:, self.linear[axes]]
        slope = linear / half[axes]
        return np.maximum(plain, plain + abs(linear).sum(1) - slope @ centre[axes] - np.linalg.norm(slope, axis=1))

    def descend(self, p: Array) -> Array:
        """A low point of one polynomial, by a few steps towards the corner that its gradient points at."""
        point = best = np.zeros(self.axes)
        lowest, gradients = p[0], np.append(p, 0)[self.terms.raised[:, :-1]] * (self.terms.exponents.T + 1)
        values = self.terms.at(point)
        for step in range(4):
            slope = gradients @ values
            corner = np.where(self.is_ball, -slope / (np.linalg.norm(slope[self.is_ball]) + 1e-300), -np.sign(slope))
            if (corner == point).all():
                break
            point = point + (corner - point) / max(1, step)
            values = self.terms.at(point)
            if values @ p < lowest:
                lowest, best = values @ p, point
        return best

    def bound(self, p: Array, formula: Formula, goal: Callable[[float], float], floor: float, nodes: int) -> Bound:
        """Bound the formula's margin on the rows of p, always refining the lowest leaf.

        `goal` turns the least value seen at a point into a bound that is good enough. The search goes on
        for up to `nodes`, and many times that to get well above `floor`. It gives up on a point at or below that.
        """
        starts = np.array([self.descend(row) for row in p])
        seen = margin(formula, self.terms.at(starts) @ p.T)
        lowest, where = float(seen.min()), starts[seen.argmin()]
        codes: dict[tuple[int, ...], int] = {}  # of the inner nodes, by their path
        lows = self.leaf(p, np.zeros(self.axes), np.ones(self.axes))
        heap = [(float(margin(formula, lows)), tuple[int, ...](), p, lows, np.zeros(self.axes), np.ones(self.axes))]
        while heap[0][0] < goal(lowest) and lowest > floor:
            if len(codes) > (nodes if heap[0][0] > (2 * floor + lowest) / 3 else MOST_NODES):
                break
            _, path, q, lows, centre, half = heap[0]
            depth = len(path) - np.count_nonzero(half[self.is_generator] == 0)
            if depth > MAX_DEPTH or (2 * len(codes) + 3) * p.size > MAX_WORK:
                break
            if self.is_generator.any() and margin(formula, lows + abs(q) @ self.divisible) <= floor:
                break
            if (move := self._move(q, half, lows, goal(lowest))) is None:
                break
            heappop(heap)
            axis, side, penalty = move
            codes[path] = 3 * axis + {0: 1, -1: 2, 1: 3}[side]
            for index, (offset, scale) in enumerate([(float(side), 0.0)] if side else [(-0.5, 0.5), (0.5, 0.5)]):
                at, size = centre.copy(), half.copy()
                at[axis], size[axis] = at[axis] + offset * half[axis], scale * half[axis]
                if self.ball and np.square(np.maximum(0, abs(at) - size)[self.ball]).sum() > 1 + 1e-9:
                    continue
                child = self.substitute(q, axis, offset, scale)
                child[:, 0] -= penalty
                if (middle := float(margin(formula, child[:, 0]))) < lowest and np.square(at[self.ball]).sum() <= 1:
                    lowest, where = middle, at
                lows = self.leaf(child, at, size)
                heappush(heap, (float(margin(formula, lows)), (*path, index), child, lows, at, size))
        return Bound(heap[0][0], preorder(codes), lowest, where)

    def _move(self, q: Array, half: Array, lows: Array, goal: float) -> tuple[int, int, Array] | None:
        """A face that costs next to nothing if there is one, else the halving of the axis that bends most."""
        open_axes = half > 2.0**-30
        short = (lows < goal) & (q[:, 0] + (q[:, 0] - lows) >= goal)  # the rows that may yet decide
        rows = short if short.any() else lows < goal
        mid, rad = q @ self.slope_mid, abs(q) @ self.slope_rad
        sides = np.where(mid[rows].sum(0) > 0, -1, 1)
        penalties = 2 * np.maximum(0, rad + sides * mid)
        affordable = np.where(lows >= goal, lows - goal, np.where(rows, 1e-4 * (q[:, 0] - lows), np.inf))
        bend = (abs(q[rows]) @ self.bend).sum(0) * open_axes
        faces = (
            open_axes
            & ~self.is_ball
            & (penalties <= affordable[:, None]).all(0)
            & ((bend > 0) | (rows.sum() > 1) & ~self.is_generator)
        )
        if faces.any():
            axis = int(np.where(faces, bend, -1).argmax())
            return axis, int(sides[axis]), penalties[:, axis]
        if len(q) > 1 or self.ball:
            bend = bend + 0.1 * abs(mid[rows]).sum(0) * open_axes * (self.is_ball * (bend > 0) if len(q) == 1 else 1)
        bend = bend * ~self.is_generator
        return (int(bend.argmax()), 0, np.zeros(len(q))) if bend.any() else None


ranger_of = lru_cache(maxsize=12)(Ranger)
