"""Lower bounds that hold wherever a fact does, with the trees and sums by which the checker confirms them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.monomials import Terms
from clrt_cert.numerics.ranges import LEAF, MAX_DEPTH, MAX_WORK, margin, preorder, ranger_of
from clrt_cert.numerics.tape import Formula

from .feasible import towards_feasible
from .logic import ABOVE, BELOW, EITHER, Fact, Masks, denied, holds_at, is_possible, masks_of, narrowed, rows_of
from .multipliers import best_factors

POINTS, MOST_SUMS, MOST_COEFFICIENTS = 96, 40, 200_000
PATIENCE = 5  # after so many failures in a row, only one leaf in so many tries for a new sum
WORTH_A_SUM = 0.15  # the part of a leaf's shortfall that it must make up


class Proof(NamedTuple):
    tree: tuple[int, ...] = (LEAF,)
    sums: tuple[tuple[float, ...], ...] = ()  # each names a row of the objective, and then weighs all the other rows

    def scaled(self, factor: float) -> Proof:
        """For that positive multiple of the objective."""
        return Proof(self.tree, tuple((row[0], *(factor * weight for weight in row[1:])) for row in self.sums))


class Least(NamedTuple):
    value: float  # +∞ if the fact holds nowhere
    proof: Proof
    seen: float  # the least at a point at which the fact may hold


@lru_cache(maxsize=16)
def probes(terms: Terms) -> tuple[Array, Array]:
    """Points of the domain, half of them corners, and the monomials' values [term, point] there."""
    points = sample_points(terms, POINTS)
    return points, terms.at(points).T


def sample_points(terms: Terms, count: int) -> Array:
    """The middle, and then points that crowd towards the faces."""
    points = np.cos(np.random.default_rng(0).uniform(0, np.pi, (count, terms.exponents.shape[1])))
    points[1::4], points[0], ball = np.sign(points[1::4]), 0, list(terms.ball)
    points[:, ball] /= np.maximum(1, np.linalg.norm(points[:, ball], axis=1, keepdims=True))
    return points


@dataclass(frozen=True, eq=False)
class Rows:
    """Polynomials [row, term] with their errors, and what is known of their signs beforehand."""

    terms: Terms
    polynomials: Array
    errors: Array
    known: Array

    @cached_property
    def ranges(self) -> tuple[Array, Array]:
        mid, rad = self.terms.range(self.polynomials)
        return mid - rad - self.errors, mid + rad + self.errors

    @cached_property
    def masks(self) -> Masks:
        return tuple((masks_of(*self.ranges) & self.known).tolist())

    def extended(self, polynomials: Array, errors: Array) -> Rows:
        known = np.append(self.known, np.full(len(errors), EITHER))
        return Rows(self.terms, np.vstack([self.polynomials, polynomials]), np.append(self.errors, errors), known)

    def may_hold(self, fact: Fact, values: Array) -> Array:
        """At the points at which the monomials have those values."""
        found, errors = self.polynomials @ values, self.errors[:, None]
        left = np.array(narrowed(fact, self.masks) or self.masks, int)[:, None]
        return holds_at(fact, masks_of(found - errors, found + errors) & left)

    def refutation(self, fact: Fact, nodes: int = 30) -> Proof | None:
        if narrowed(fact, self.masks) is None:
            return Proof()
        if self.may_hold(fact, probes(self.terms)[1]).any():
            return None
        found = _Search(self, None, 0, fact).run(lambda _: 1e-300, 0.0, nodes)
        return found.proof if found.value > 0 else None

    def least(
        self,
        objective: Array,
        fact: Fact,
        goal: Callable[[float], float],
        flat: float = 0.0,
        nodes: int = 60,
        formula: Formula = 0,
    ) -> Least:
        """Of the formula's margin on the objective's rows, which are lower bounds already.

        `goal` turns the least value seen into a bound that is good enough. A bend up to `flat` is not worth a halving.
        """
        if narrowed(fact, self.masks) is None:
            return Least(np.inf, Proof(), np.inf)
        return _Search(self, objective, formula, fact).run(goal, flat, nodes)


@dataclass(order=True)
class _Leaf:
    value: float
    path: tuple[int, ...]
    moves: tuple[tuple[int, float, float], ...] = field(compare=False)
    lowered: Array = field(compare=False)  # the objective, the rows, their negatives, and the sums that it knows
    exact: Array = field(compare=False)  # the same without sums, and without what passing to faces costs
    centre: Array = field(compare=False)
    half: Array = field(compare=False)
    masks: Masks | None = field(default=None, compare=False)
    active: Array | None = field(default=None, compare=False)  # the polynomial that gives its value


class _Search:
    """Always refines the lowest leaf. Without an objective it looks for a refutation."""

    def __init__(self, rows: Rows, objective: Array | None, formula: Formula, fact: Fact) -> None:
        self.rows, self.formula, self.fact, self.terms = rows, formula, fact, rows.terms
        self.is_refuting, self.ranger = objective is None, ranger_of(rows.terms)
        self.used = np.array(sorted(rows_of(fact)), int)
        objective = np.zeros((1, self.terms.size)) if objective is None else objective
        self.count = len(objective)
        signed = np.vstack([rows.polynomials[self.used], -rows.polynomials[self.used]])
        signed[:, 0] -= np.tile(rows.errors[self.used], 2)
        self.root = np.vstack([objective, signed])
        self.sums: list[tuple[int, Array]] = []  # a row of the objective, and factors for the signed rows
        self._tries = 0  # for a new sum, since the last was found
        values = probes(self.terms)[1]
        self.seen = float(
            np.min(margin(formula, (objective @ values).T), initial=np.inf, where=rows.may_hold(fact, values))
        )

    def run(self, goal: Callable[[float], float], flat: float, nodes: int) -> Least:
        axes, codes = self.ranger.axes, dict[tuple[int, ...], int]()
        heap = [self._valued(_Leaf(0, (), (), self.root, self.root, np.zeros(axes), np.ones(axes)))]
        if self.is_refuting and heap[0].masks is not None and self._can_hold(heap[0], heap[0].masks):
            self.seen = 0.0
        while heap[0].value < goal(self.seen) and self._has_room(2 * len(codes) + 3):
            leaf = heappop(heap)
            known = len(leaf.lowered)
            self._improve(leaf, goal(self.seen))
            is_better = len(leaf.lowered) > known
            move = None if is_better or len(codes) >= nodes or len(leaf.path) >= MAX_DEPTH else self._move(leaf, flat)
            if move is None:
                heappush(heap, leaf)
                if is_better:
                    continue
                break
            axis, side = move
            codes[leaf.path] = 3 * axis + {0: 1, -1: 2, 1: 3}[side]
            for index, step in enumerate([(float(side), 0.0)] if side else [(-0.5, 0.5), (0.5, 0.5)]):
                heappush(heap, self._valued(self._child(leaf, index, (axis, *step))))
        return Least(heap[0].value, Proof(tuple(preorder(codes)), tuple(map(self._written, self.sums))), self.seen)

    def _can_hold(self, root: _Leaf, masks: Masks) -> bool:
        """Whether a point is found at which the fact may hold, so that no refutation need be sought."""
        binding = root.exact[self.count + self._binding(root, masks)]
        if not binding.size or not self.ranger.axes or not np.isfinite(binding).all():
            return False
        points = towards_feasible(binding, self.terms, *probes(self.terms))
        return bool(self.rows.may_hold(self.fact, self.terms.at(points).T).any())

    def _has_room(self, codes: int) -> bool:
        size = (len(self.root) + len(self.sums) + 1) * self.terms.size
        return size <= MOST_COEFFICIENTS and size * codes <= MAX_WORK and not (self.is_refuting and self.seen < np.inf)

    def _written(self, entry: tuple[int, Array]) -> tuple[float, ...]:
        weights, (of_rows, of_negatives) = np.zeros(len(self.rows.masks)), np.split(entry[1], 2)
        weights[self.used] = of_negatives - of_rows
        return entry[0], *weights.tolist()

    def _moved(self, p: Array, move: tuple[int, float, float], is_charged: bool = True) -> Array:
        axis, offset, scale = move
        child = self.ranger.substitute(p, axis, offset, scale)
        if is_charged and not scale:
            child[:, 0] -= self._penalties(p, offset)[:, axis]
        return child

    def _penalties(self, p: Array, sides: Array | float) -> Array:
        return 2 * np.maximum(0, abs(p) @ self.ranger.slope_rad + sides * (p @ self.ranger.slope_mid))

    def _child(self, leaf: _Leaf, index: int, move: tuple[int, float, float]) -> _Leaf:
        (axis, offset, scale), centre, half = move, leaf.centre.copy(), leaf.half.copy()
        centre[axis], half[axis] = centre[axis] + offset * half[axis], scale * half[axis]
        lowered, exact = self._moved(leaf.lowered, move), self._moved(leaf.exact, move, is_charged=False)
        return _Leaf(0, (*leaf.path, index), (*leaf.moves, move), lowered, exact, centre, half)

    def _masks(self, lows: Array) -> Masks | None:
        masks, (of_rows, of_negatives) = np.array(self.rows.masks, int), np.split(lows[self.count : len(self.root)], 2)
        masks[self.used] &= masks_of(of_rows, -of_negatives)
        return narrowed(self.fact, tuple(masks.tolist()))

    def _allowed(self, masks: Masks) -> Array:
        """The signed rows that are at most 0."""
        own = np.array(masks, int)[self.used]
        return np.append(own & ABOVE == 0, own & BELOW == 0)

    def _valued(self, leaf: _Leaf) -> _Leaf:
        lows = self.ranger.leaf(leaf.lowered, leaf.centre, leaf.half)
        leaf.masks = self._masks(lows)
        if leaf.masks is None:
            leaf.value = np.inf
            return leaf
        best, forbidden = np.arange(self.count), ~self._allowed(leaf.masks)
        for row, (owner, factors) in zip(range(len(self.root), len(lows)), self.sums, strict=False):
            if lows[row] > lows[best[owner]] and not factors[forbidden].any():
                best[owner] = row
        value = float(np.nan_to_num(margin(self.formula, lows[best]), nan=-np.inf, posinf=-np.inf))
        leaf.active = leaf.lowered[best[np.argmin(abs(np.nan_to_num(lows[best] - value, nan=np.inf)))]]
        leaf.value = np.inf if self.is_refuting and value > 0 else value
        if np.square(leaf.centre[self.ranger.ball]).sum() <= 1 and self._masks(leaf.exact[:, 0]) is not None:
            self.seen = min(self.seen, float(margin(self.formula, leaf.exact[: self.count, 0])))
        return leaf

    def _improve(self, leaf: _Leaf, goal: float) -> None:
        """With the sums that other leaves have found, or else with a new one."""
        assert leaf.masks is not None
        if len(leaf.lowered) == len(self.root) + len(self.sums) and len(self.sums) < MOST_SUMS:
            known, self._tries = len(self.sums), self._tries + 1
            if self._tries < PATIENCE or self._tries % PATIENCE == 0:
                self._propose(leaf, leaf.masks, goal)
            self._tries *= len(self.sums) == known
        if new := self.sums[len(leaf.lowered) - len(self.root) :]:
            leaf.lowered = np.vstack([leaf.lowered, self._replayed(leaf, new)])
            self._valued(leaf)

    def _replayed(self, leaf: _Leaf, sums: list[tuple[int, Array]]) -> Array:
        signed = self.root[self.count :]
        p = np.array([self.root[owner] + factors[factors > 0] @ signed[factors > 0] for owner, factors in sums])
        for move in leaf.moves:
            p = self._moved(p, move)
        return p

    def _binding(self, leaf: _Leaf, masks: Masks) -> Array:
        """The signed rows that must be at most 0, and are not so throughout the leaf."""
        mid, rad = self.terms.range(leaf.exact[self.count :])
        return np.flatnonzero(self._allowed(masks) & (mid + rad > 0))

    def _propose(self, leaf: _Leaf, masks: Masks, goal: float) -> None:
        binding, signed = self._binding(leaf, masks), leaf.exact[self.count :]
        if len(binding) < 1 + self.is_refuting:
            return
        lows = self.ranger.leaf(leaf.exact[: self.count], leaf.centre, leaf.half)
        for owner in np.flatnonzero(lows < goal).tolist():
            factors, others, objective = np.zeros(len(signed)), binding, leaf.exact[owner]
            if self.is_refuting:
                first = binding[np.argmax(self._nearness(signed[binding]))]
                factors[first], others, objective = (
                    1,
                    binding[binding % len(self.used) != first % len(self.used)],
                    signed[first],
                )
            if not others.size or not np.isfinite(objective).all():
                continue
            factors[others] = best_factors(objective, signed[others], self.terms)
            if not factors[others].any() or (factors.reshape(2, -1) > 0).all(0).any():
                continue
            found = self.ranger.leaf(self._replayed(leaf, [(owner, factors)]), leaf.centre, leaf.half)[0]
            wanted = (
                goal if self.is_refuting else leaf.value + WORTH_A_SUM * (min(goal, self._ceiling(leaf)) - leaf.value)
            )
            if found > max(wanted, leaf.value) and not any(
                o == owner and np.allclose(f, factors) for o, f in self.sums
            ):
                self.sums.append((owner, factors))
                return

    def _ceiling(self, leaf: _Leaf) -> float:
        """The most that the leaf's value could become."""
        return float(margin(self.formula, np.add(*self.terms.range(leaf.exact[: self.count]))))

    def _nearness(self, p: Array) -> Array:
        """How near each is to being positive throughout: 1 if it just is, and −1 if it just reaches 0."""
        mid, rad = self.terms.range(p)
        return np.nan_to_num(mid / (rad + 1e-300), nan=-np.inf)

    def _move(self, leaf: _Leaf, flat: float) -> tuple[int, int] | None:
        """A face that costs next to nothing, or else the halving that promises most."""
        assert leaf.masks is not None and leaf.active is not None
        ranger, signed, active = self.ranger, leaf.exact[self.count :], leaf.active
        binding = self._binding(leaf, leaf.masks)
        if self.is_refuting and binding.size:
            active = leaf.lowered[self.count + binding[np.argmax(self._nearness(signed[binding]))]]
        open_axes = (leaf.half > 2.0**-30) & ~ranger.is_generator
        bend, sides = abs(active) @ ranger.bend * open_axes, np.where(active @ ranger.slope_mid > 0, -1, 1)
        is_settled = not is_possible(denied(self.fact), leaf.masks)  # the rows that bind are then all that matters
        free = (self._penalties(active, sides) <= 1e-4 * flat) & ~ranger.is_ball & (bend > 0)
        if free.any() and (
            is_settled and self.count == 1 and not binding.size or self.is_refuting and len(binding) == 1
        ):
            axis = int(np.where(free, bend, -1).argmax())
            return axis, int(sides[axis])
        if is_settled and self.count == 1 and not self.is_refuting and not bend.sum() > flat:
            return None
        undecided = signed[binding] if is_settled else signed[abs(self._nearness(signed)) < 1]
        deciding = np.vstack([undecided, leaf.exact[: self.count] if self.count > 1 else undecided[:0]])
        shares = abs(deciding) @ (self.terms.exponents > 0) * open_axes
        shares = (shares / (shares.sum(1, keepdims=True) + 1e-300)).sum(0) / max(1, len(deciding))
        promise = np.nan_to_num(bend / (bend.sum() + 1e-300) * (1 if is_settled else 0.3) + shares)
        return (int(promise.argmax()), 0) if promise.any() else None
