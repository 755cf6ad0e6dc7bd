"""Sharp lower bounds of polynomials on the cube, by branch and bound.

The bound of a polynomial term by term is exact for a linear one, and loose otherwise. It gets sharper if the cube is
halved along an axis, or replaced by one of its faces where the polynomial is monotone. The search records those moves
as a *tree*, which goes into the certificate, so that the checker only replays them. A tree is a list of codes in
preorder; see "Lower bounds from a tree" in docs/certificate.md.

Several polynomials, the *rows*, can be bounded at once under a formula of "and" and "or". Its *margin* takes the
minimum for "and" and the maximum for "or", so it is positive exactly where the formula of the inequalities row > 0
holds.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from heapq import heappop, heappush
from math import comb
from typing import NamedTuple

import numpy as np

from .balls import Array
from .cells import Cell
from .heuristics import HEURISTICS
from .margins import ROUND_UP, TINY
from .monomials import Terms
from .tape import Formula

LEAF = 0
HALVE = 1  # the code of an inner node is 3·axis plus one of these three
LOWER_FACE = 2
UPPER_FACE = 3
MAX_DEPTH = 90  # this and the next are within the checker's limits
MAX_WORK = 100_000_000  # nodes times coefficients
WEIGHT_DENOMINATOR = 1e6  # the weights of a mean are decimals with six places

TreePath = tuple[int, ...]  # for each level, the index of the child


def preorder(codes: dict[TreePath, int]) -> list[int]:
    """Return the certificate's form of a tree, from the codes of its inner nodes."""
    tree = []
    stack: list[TreePath] = [()]
    while stack:
        path = stack.pop()
        code = codes.get(path, LEAF)
        tree.append(code)
        if code % 3 == HALVE:
            stack.append((*path, 1))
        if code != LEAF:
            stack.append((*path, 0))
    return tree


def margin(formula: Formula, values: Array) -> Array:
    """Return the formula's margin from the values […, row] of its rows."""
    if isinstance(formula, int):
        return values[..., formula]
    connective, left, right = formula
    join = np.minimum if connective == "and" else np.maximum
    return join(margin(left, values), margin(right, values))


def sufficient_rows(formula: Formula) -> list[int]:
    """Return the rows of which each one alone makes the formula hold."""
    if isinstance(formula, int):
        return [formula]
    connective, left, right = formula
    return sufficient_rows(left) + sufficient_rows(right) if connective == "or" else []


def best_mean(p: Array, terms: Terms) -> Array:
    """Return weights of the rows, with a sum below 1, for which their mean has about the highest bound term by term.

    That bound is concave in the weights, and is climbed by exponentiated gradient steps.
    """
    weights = np.full(len(p), 1 / len(p))
    best_weights = np.zeros(len(p))
    best_bound = -np.inf
    for number in range(1, HEURISTICS.mean_rounds):
        gradient = p @ (terms.even - np.sign(weights @ p) * terms.reach)
        bound = float(weights @ gradient)
        if bound > best_bound:
            best_bound = bound
            best_weights = weights
        relative = (gradient - gradient.max()) / (np.ptp(gradient) + TINY)
        weights = weights * np.exp(relative * HEURISTICS.mean_rate / (number + 1))
        weights /= weights.sum()
    return np.floor(best_weights * (WEIGHT_DENOMINATOR - 1)) / WEIGHT_DENOMINATOR


@dataclass(frozen=True)
class Bound:
    """This is the result of a search. The true minimum lies between `value` and `lowest`."""

    value: float  # a lower bound on the whole domain
    tree: list[int]  # its witness
    lowest: float  # the least value that was seen at a point
    where: Array  # that point


class _Leaf(NamedTuple):
    """This is a cell of the search. Leaves are ordered by their first two fields."""

    bound: float  # of the margin on it
    path: TreePath
    rows: Array  # [row, term], rescaled so that the cell is the cube
    lows: Array  # the bound of each row
    centre: Array
    half_widths: Array  # 0 for an axis that has been passed to a face


class Substitution(NamedTuple):
    """This puts offset + scale·ξ in the place of one axis ξ. The scale 0 passes to a face."""

    axis: int
    offset: float
    scale: float

    def applied_to(self, centre: Array, half_widths: Array) -> tuple[Array, Array]:
        """Return the centre and the half-widths of the part that it cuts out of a cell."""
        centre = centre.copy()
        half_widths = half_widths.copy()
        centre[self.axis] += self.offset * half_widths[self.axis]
        half_widths[self.axis] *= self.scale
        return centre, half_widths


class Move(NamedTuple):
    """A move turns a leaf of a tree into an inner node."""

    axis: int
    side: int = 0  # −1 or 1 to pass to that face, or 0 to halve the axis

    @property
    def code(self) -> int:
        """This is the node's code in a certificate."""
        return 3 * self.axis + {0: HALVE, -1: LOWER_FACE, 1: UPPER_FACE}[self.side]

    @property
    def children(self) -> list[Substitution]:
        """These give the node's children, in order."""
        if self.side:
            return [Substitution(self.axis, float(self.side), 0.0)]
        return [Substitution(self.axis, -0.5, 0.5), Substitution(self.axis, 0.5, 0.5)]


class RangeBounder:
    """A ranger bounds polynomials in one list of monomials. Get one from `ranger_of`, which reuses its tables."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.axes = terms.exponents.shape[1]
        self.ball = list(terms.ball)
        self.is_ball = np.isin(np.arange(self.axes), terms.ball)
        self.is_generator = np.isin(np.arange(self.axes), terms.generator_axes)  # too many to be worth halving
        self.linear = np.array([terms.unit.get(axis, 0) for axis in range(self.axes)], int)  # each axis's own term
        self.has_linear = self.linear > 0
        self._linear_ball_axes = [axis for axis in self.ball if self.has_linear[axis]]
        # This is the most that dividing the other axes can gain on each term.
        self._divisible = 2.0 * terms.exponents[:, ~self.is_generator].any(1)

        # These tables are [term, axis]. The derivative of a term is even if that axis is its only odd one.
        powers = terms.exponents.astype(float)
        is_odd = terms.exponents % 2 == 1
        has_even_derivative = (is_odd.sum(1) == 1)[:, None] & is_odd
        midpoints = np.where(has_even_derivative, np.where(terms.order == 1, 1.0, 0.5)[:, None], 0.0)
        self.slope_mid = powers * midpoints  # the midpoint of the range of each term's derivative
        self.slope_rad = powers * (1 - midpoints)  # and its radius
        self.bend = powers * (terms.order > 1)[:, None]  # a measure of the curvature that each term gives each axis
        self._substitutions: dict[tuple[int, float, float], tuple[Array, Array]] = {}

    def substitute(self, p: Array, axis: int, offset: float, scale: float) -> Array:
        """Put offset + scale·ξ in the place of one axis ξ of the polynomials [row, term]."""
        key = (axis, offset, scale)
        if key not in self._substitutions:
            self._substitutions[key] = self._substitution(axis, offset, scale)
        sources, factors = self._substitutions[key]
        return np.einsum("rjt,jt->rt", p.take(sources, 1), factors)

    def restrict(self, p: Array, cell: Cell) -> Array:
        """Restrict polynomials [row, term] to a cell, which is rescaled to fill the cube again."""
        for axis, side in cell:
            p = self.substitute(p, axis, offset=side - 0.5, scale=0.5)
        return p

    def _substitution(self, axis: int, offset: float, scale: float) -> tuple[Array, Array]:
        """By the binomial theorem, term t gets factors[j, t] times the term sources[j, t], which is t times ξʲ."""
        exponents = self.terms.exponents[:, axis]
        raised = [np.arange(self.terms.size)]
        for _ in range(exponents.max()):
            raised.append(self.terms.raised[axis, raised[-1]])
        sources = np.array(raised)
        powers = range(len(sources))
        binomials = np.array([[comb(e + j, j) * offset**j * scale**e for e in powers] for j in powers])
        is_listed = sources < self.terms.size
        return sources * is_listed, binomials[:, exponents] * is_listed

    def leaf(self, p: Array, centre: Array, half_widths: Array) -> Array:
        """Bound each row from below on one cell, term by term. Linear terms may be bounded over the ball instead."""
        on_cube = p @ self.terms.even - abs(p) @ self.terms.reach
        axes = self._linear_ball_axes
        if not axes:
            return on_cube
        linear = p[:, self.terms.ball_terms]
        slopes = linear / half_widths[axes]
        on_ball = on_cube + abs(linear).sum(1) - slopes @ centre[axes] - np.linalg.norm(slopes, axis=1)
        return np.maximum(on_cube, on_ball)

    def descend(self, p: Array) -> Array:
        """Find a low point of one polynomial, by a few steps towards the corner that its gradient points away from."""
        derivatives = np.append(p, 0)[self.terms.raised[:, :-1]] * (self.terms.exponents.T + 1)  # [axis, term]
        point = best = np.zeros(self.axes)
        lowest = p[0]
        monomials = self.terms.at(point)
        for step in range(HEURISTICS.descent_steps):
            gradient = derivatives @ monomials
            on_sphere = -gradient / (np.linalg.norm(gradient[self.is_ball]) + TINY)
            corner = np.where(self.is_ball, on_sphere, -np.sign(gradient))
            if (corner == point).all():
                break
            point = point + (corner - point) / max(1, step)
            monomials = self.terms.at(point)
            value = monomials @ p
            if value < lowest:
                lowest = value
                best = point
        return best

    def bound(self, p: Array, formula: Formula, goal: Callable[[float], float], floor: float, nodes: int) -> Bound:
        """Bound the formula's margin on the rows p from below, by always dividing the leaf with the lowest bound.

        `goal` turns the least value seen at a point into a bound that is good enough. The search spends up to `nodes`
        on that, and many more to get well above `floor`. It gives up when it sees a point at or below `floor`.
        """
        low_points = np.array([self.descend(row) for row in p])
        seen = margin(formula, self.terms.at(low_points) @ p.T)
        lowest = float(seen.min())
        where = low_points[seen.argmin()]

        codes: dict[TreePath, int] = {}
        heap = [self._new_leaf(formula, (), p, np.zeros(self.axes), np.ones(self.axes))]
        while heap[0].bound < goal(lowest) and lowest > floor:
            leaf = heap[0]
            is_well_above = leaf.bound > (2 * floor + lowest) / 3
            if len(codes) > (nodes if is_well_above else HEURISTICS.most_nodes):
                break
            if not self._is_divisible(leaf, len(codes), formula, floor):
                break
            best = self._best_move(leaf, goal(lowest))
            if best is None:
                break
            move, penalties = best
            heappop(heap)
            codes[leaf.path] = move.code
            for index, child in enumerate(move.children):
                centre, half_widths = child.applied_to(leaf.centre, leaf.half_widths)
                if self._misses_ball(centre, half_widths):
                    continue
                rows = self.substitute(leaf.rows, *child)
                rows[:, 0] -= penalties
                at_centre = float(margin(formula, rows[:, 0]))
                if at_centre < lowest and np.square(centre[self.ball]).sum() <= 1:
                    lowest = at_centre
                    where = centre
                heappush(heap, self._new_leaf(formula, (*leaf.path, index), rows, centre, half_widths))
        return Bound(heap[0].bound, preorder(codes), lowest, where)

    def _misses_ball(self, centre: Array, half_widths: Array) -> bool:
        """Tell whether a cell lies outside the unit ball, so that the checker skips it."""
        return bool(self.ball and np.square(np.maximum(0, abs(centre) - half_widths)[self.ball]).sum() > ROUND_UP)

    def _new_leaf(self, formula: Formula, path: TreePath, rows: Array, centre: Array, half_widths: Array) -> _Leaf:
        lows = self.leaf(rows, centre, half_widths)
        return _Leaf(float(margin(formula, lows)), path, rows, lows, centre, half_widths)

    def _is_divisible(self, leaf: _Leaf, inner_nodes: int, formula: Formula, floor: float) -> bool:
        """Tell whether the checker would accept a deeper tree, and whether that could get above the floor at all."""
        depth = len(leaf.path) - np.count_nonzero(leaf.half_widths[self.is_generator] == 0)
        nodes_after = 2 * inner_nodes + 3
        if depth > MAX_DEPTH or nodes_after * leaf.rows.size > MAX_WORK:
            return False
        return not (self.is_generator.any() and margin(formula, leaf.lows + abs(leaf.rows) @ self._divisible) <= floor)

    def _best_move(self, leaf: _Leaf, goal: float) -> tuple[Move, Array] | None:
        """Pass to a face if that costs next to nothing, and else halve the axis with the most curvature.

        The array says how far each row may lie below its value on that face.
        """
        rows = leaf.rows
        lows = leaf.lows
        is_open = leaf.half_widths > HEURISTICS.least_half_width
        radii = rows[:, 0] - lows
        is_undecided = (lows < goal) & (rows[:, 0] + radii >= goal)
        matters = is_undecided if is_undecided.any() else lows < goal
        bend = (abs(rows[matters]) @ self.bend).sum(0) * is_open

        slope_mid = rows @ self.slope_mid  # [row, axis]
        slope_rad = abs(rows) @ self.slope_rad
        sides = np.where(slope_mid[matters].sum(0) > 0, -1, 1)
        penalties = 2 * np.maximum(0, slope_rad + sides * slope_mid)
        affordable = np.where(lows >= goal, lows - goal, np.where(matters, HEURISTICS.face_cost * radii, np.inf))
        is_cheap = (penalties <= affordable[:, None]).all(0)
        gains = (bend > 0) | ((matters.sum() > 1) & ~self.is_generator)
        faces = is_open & ~self.is_ball & is_cheap & gains
        if faces.any():
            axis = int(np.where(faces, bend, -1).argmax())
            return Move(axis, int(sides[axis])), penalties[:, axis]

        # Halving a linear axis can separate rows that are lowest in different places, or cut off what misses the ball.
        if len(rows) > 1 or self.ball:
            slopes = HEURISTICS.slope_weight * abs(slope_mid[matters]).sum(0)
            counts = is_open if len(rows) > 1 else is_open & self.is_ball & (bend > 0)
            bend = bend + slopes * counts
        bend = bend * ~self.is_generator
        return (Move(int(bend.argmax())), np.zeros(len(rows))) if bend.any() else None


bounder_for = lru_cache(maxsize=20)(RangeBounder)
