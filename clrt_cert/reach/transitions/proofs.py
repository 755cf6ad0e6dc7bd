"""Lower bounds of polynomials under constraints, with the proofs by which the checker confirms them.

The constraints are a *fact*: a formula of "and" and "or" over the signs of some polynomials, the *rows*. A guard is an
example. A *mask* is the set of signs that one row may have (`model/logic.py`). We want a lower bound of an *objective*
that holds wherever the fact does. Two means are combined:

- A *tree* divides the domain, as in `numerics/ranges.py`. A leaf on which the signs contradict the fact does not count.
- A *sum* is the objective plus multiples of rows that the fact makes at most 0, like a Lagrangian. It lies below the
  objective wherever the fact holds, and may have a far better bound term by term.

To *refute* a fact is to prove that the objective 0 is above 0. See "Proofs" in docs/stages.md.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from clrt_cert.model.logic import (
    ABOVE,
    BELOW,
    EITHER,
    Fact,
    Masks,
    denied,
    holds_at,
    is_possible,
    masks_of,
    narrowed,
    rows_of,
)
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.heuristics import HEURISTICS as NUMERICS
from clrt_cert.numerics.margins import TINY
from clrt_cert.numerics.monomials import Terms
from clrt_cert.numerics.ranges import (
    LEAF,
    MAX_DEPTH,
    MAX_WORK,
    Move,
    Substitution,
    TreePath,
    bounder_for,
    margin,
    preorder,
)
from clrt_cert.numerics.tape import Formula

from .feasible import towards_feasible
from .heuristics import JUMPS
from .multipliers import best_factors

CORNER_STRIDE = 4  # one sample point in so many is a corner


class Proof(NamedTuple):
    """This is the witness of a bound under constraints. The default is the plain bound term by term."""

    tree: tuple[int, ...] = (LEAF,)
    sums: tuple[tuple[float, ...], ...] = ()  # each is the index of a row of the objective, and a weight for each row

    def scaled(self, factor: float) -> Proof:
        """Return the proof for that positive multiple of the objective."""
        sums = tuple((index, *(factor * weight for weight in weights)) for index, *weights in self.sums)
        return Proof(self.tree, sums)


class ConstrainedBound(NamedTuple):
    """This is the result of a search. The true minimum lies between `value` and about `seen`."""

    value: float  # a lower bound wherever the fact holds; +∞ if it holds nowhere
    proof: Proof
    seen: float  # the least value at a point at which the fact may hold


class ProbePoints(NamedTuple):
    """These are fixed sample points of a domain."""

    points: Array  # [point, axis]
    monomials: Array  # [term, point]: their values there


@lru_cache(maxsize=16)
def probes(terms: Terms) -> ProbePoints:
    """Return the points at which polynomials in those monomials are tried before any search."""
    points = sample_points(terms, JUMPS.probes)
    return ProbePoints(points, terms.at(points).T)


def sample_points(terms: Terms, count: int) -> Array:
    """Return points [point, axis] of the domain: its middle, some corners, and others that crowd towards the faces."""
    points = np.cos(np.random.default_rng(0).uniform(0, np.pi, (count, terms.exponents.shape[1])))
    points[1::CORNER_STRIDE] = np.sign(points[1::CORNER_STRIDE])
    points[0] = 0
    return terms.into_ball(points)


@dataclass(frozen=True, eq=False)
class Rows:
    """These are the polynomials whose signs a fact speaks of."""

    terms: Terms
    polynomials: Array  # [row, term]
    errors: Array
    known: Array  # the mask that each has by its form alone

    @cached_property
    def ranges(self) -> tuple[Array, Array]:
        """These are a lower and an upper bound of each row."""
        mid, rad = self.terms.range(self.polynomials)
        return mid - rad - self.errors, mid + rad + self.errors

    @cached_property
    def masks(self) -> Masks:
        """These are the signs that each row may have somewhere on the domain."""
        return tuple((masks_of(*self.ranges) & self.known).tolist())

    def extended(self, polynomials: Array, errors: Array) -> Rows:
        """Append rows of whose signs nothing is known."""
        known = np.append(self.known, np.full(len(errors), EITHER))
        return Rows(self.terms, np.vstack([self.polynomials, polynomials]), np.append(self.errors, errors), known)

    def may_hold(self, fact: Fact, monomials: Array) -> Array:
        """Tell whether the fact may hold at each of some points, given the values [term, point] of the monomials."""
        values = self.polynomials @ monomials
        errors = self.errors[:, None]
        possible = np.array(narrowed(fact, self.masks) or self.masks, int)[:, None]
        return holds_at(fact, masks_of(values - errors, values + errors) & possible)

    def refutation(self, fact: Fact, nodes: int = JUMPS.refutation_nodes) -> Proof | None:
        """Return a proof that the fact holds nowhere, or None if no tree with so many inner nodes is found."""
        if narrowed(fact, self.masks) is None:
            return Proof()
        if self.may_hold(fact, probes(self.terms).monomials).any():
            return None
        bound = _ConstrainedSearch(self, fact, objective=None, formula=0).run(lambda _: TINY, flat=0.0, nodes=nodes)
        return bound.proof if bound.value > 0 else None

    def least(
        self,
        objective: Array,
        fact: Fact,
        goal: Callable[[float], float],
        flat: float = 0.0,
        nodes: int = JUMPS.bound_nodes,
        formula: Formula = 0,
    ) -> ConstrainedBound:
        """Bound the formula's margin on the objective [row, term] from below, wherever the fact holds.

        The objective has no error, so it must be a lower bound already. `goal` turns the least value seen at a point
        into a bound that is good enough. Nonlinear terms that add up to less than `flat` are not worth a halving.
        """
        if narrowed(fact, self.masks) is None:
            return ConstrainedBound(np.inf, Proof(), np.inf)
        return _ConstrainedSearch(self, fact, objective, formula).run(goal, flat, nodes)


class _Sum(NamedTuple):
    """This is one row of the objective, plus multiples of the constraints."""

    row: int
    factors: Array  # none is negative


@dataclass(order=True)
class _ConstrainedLeaf:
    """This is a cell of the search. Leaves are ordered by their bounds, and then by their paths."""

    bound: float
    path: TreePath
    substitutions: tuple[Substitution, ...] = field(compare=False)  # those that lead to it
    lower: Array = field(compare=False)  # the objective, the constraints and the sums so far, less what faces cost
    exact: Array = field(compare=False)  # the objective and the constraints, without that cost
    centre: Array = field(compare=False)
    half_widths: Array = field(compare=False)
    masks: Masks | None = field(default=None, compare=False)  # None if the fact is refuted on it
    active: Array | None = field(default=None, compare=False)  # the polynomial that gives its bound


class _ConstrainedSearch:
    """This is branch and bound that always works on the lowest leaf. Without an objective it seeks a refutation.

    Its *constraints* lie below the rows that the fact mentions, and then below their negatives. Where the fact makes a
    row at most 0, or at least 0, the one or the other constraint is at most 0, and so may be added to the objective.
    """

    def __init__(self, rows: Rows, fact: Fact, objective: Array | None, formula: Formula) -> None:
        self._rows = rows
        self._fact = fact
        self._formula = formula
        self._terms = rows.terms
        self._bounder = bounder_for(rows.terms)
        self._is_refuting = objective is None
        if objective is None:
            objective = np.zeros((1, self._terms.size))
        self._objectives = len(objective)

        self._mentioned = np.array(sorted(rows_of(fact)), int)
        constraints = np.vstack([rows.polynomials[self._mentioned], -rows.polynomials[self._mentioned]])
        constraints[:, 0] -= np.tile(rows.errors[self._mentioned], 2)
        self._root = np.vstack([objective, constraints])
        self._sums: list[_Sum] = []  # all leaves share them
        self._failures = 0  # leaves that have wanted a new sum since the last was found

        monomials = probes(self._terms).monomials
        at_probes = margin(formula, (objective @ monomials).T)
        self._seen = float(np.min(at_probes, initial=np.inf, where=rows.may_hold(fact, monomials)))

    def run(self, goal: Callable[[float], float], flat: float, nodes: int) -> ConstrainedBound:
        """Improve the lowest leaf by a sum, or else divide it, until its bound reaches the goal or nothing helps."""
        axes = self._bounder.axes
        root = _ConstrainedLeaf(
            0, (), (), lower=self._root, exact=self._root, centre=np.zeros(axes), half_widths=np.ones(axes)
        )
        self._evaluate(root)
        if self._is_refuting and root.masks is not None and self._finds_feasible_point(root):
            self._seen = 0.0
        heap = [root]
        codes: dict[TreePath, int] = {}
        while heap[0].bound < goal(self._seen) and self._may_go_on(len(codes)):
            leaf = heappop(heap)
            if self._add_sums(leaf, goal(self._seen)):
                heappush(heap, leaf)
                continue
            move = self._best_move(leaf, flat) if len(codes) < nodes and len(leaf.path) < MAX_DEPTH else None
            if move is None:
                heappush(heap, leaf)
                break
            codes[leaf.path] = move.code
            for index, substitution in enumerate(move.children):
                heappush(heap, self._child(leaf, index, substitution))
        proof = Proof(tuple(preorder(codes)), tuple(map(self._as_written, self._sums)))
        return ConstrainedBound(heap[0].bound, proof, self._seen)

    def _may_go_on(self, inner_nodes: int) -> bool:
        if self._is_refuting and self._seen < np.inf:  # the fact may hold at some point
            return False
        coefficients = (len(self._root) + len(self._sums) + 1) * self._terms.size
        nodes_after = 2 * inner_nodes + 3
        return coefficients <= JUMPS.most_coefficients and coefficients * nodes_after <= MAX_WORK

    def _finds_feasible_point(self, root: _ConstrainedLeaf) -> bool:
        """Look for a point at which the fact may hold, so that no time is spent on a refutation in vain."""
        binding = self._constraints(root)[self._binding(root)]
        if not binding.size or not self._bounder.axes or not np.isfinite(binding).all():
            return False
        points = towards_feasible(binding, self._terms, *probes(self._terms))
        return bool(self._rows.may_hold(self._fact, self._terms.at(points).T).any())

    def _as_written(self, one: _Sum) -> tuple[float, ...]:
        """A certificate has one signed weight for each row, by which that is subtracted."""
        of_rows, of_negatives = one.factors.reshape(2, -1)
        weights = np.zeros(len(self._rows.masks))
        weights[self._mentioned] = of_negatives - of_rows
        return one.row, *weights.tolist()

    # Leaves

    def _child(self, leaf: _ConstrainedLeaf, index: int, substitution: Substitution) -> _ConstrainedLeaf:
        centre, half_widths = substitution.applied_to(leaf.centre, leaf.half_widths)
        child = _ConstrainedLeaf(
            bound=0,
            path=(*leaf.path, index),
            substitutions=(*leaf.substitutions, substitution),
            lower=self._lower_on_child(leaf.lower, substitution),
            exact=self._bounder.substitute(leaf.exact, *substitution),
            centre=centre,
            half_widths=half_widths,
        )
        self._evaluate(child)
        return child

    def _lower_on_child(self, p: Array, substitution: Substitution) -> Array:
        """A face stands for the whole cell, so the polynomials are lowered by how far they may fall away from it."""
        child = self._bounder.substitute(p, *substitution)
        if not substitution.scale:
            child[:, 0] -= self._face_penalties(p, substitution.offset)[:, substitution.axis]
        return child

    def _face_penalties(self, p: Array, sides: Array | float) -> Array:
        return 2 * np.maximum(0, abs(p) @ self._bounder.slope_rad + sides * (p @ self._bounder.slope_mid))

    def _evaluate(self, leaf: _ConstrainedLeaf) -> None:
        """Set the leaf's masks, its bound and its active polynomial, and take note of the value at its centre."""
        lows = self._bounder.leaf(leaf.lower, leaf.centre, leaf.half_widths)
        leaf.masks = self._masks_from(lows)
        if leaf.masks is None:
            leaf.bound = np.inf
            return
        best = np.arange(self._objectives)  # for each row of the objective, the index of it or of its best valid sum
        may_be_positive = ~self._is_nonpositive(leaf.masks)
        for index, (row, factors) in zip(range(len(self._root), len(lows)), self._sums, strict=False):
            if lows[index] > lows[best[row]] and not factors[may_be_positive].any():
                best[row] = index
        bound = float(margin(self._formula, lows[best]))
        bound = bound if math.isfinite(bound) else -np.inf
        leaf.active = leaf.lower[best[np.fmin(abs(lows[best] - bound), np.inf).argmin()]]
        leaf.bound = np.inf if self._is_refuting and bound > 0 else bound

        at_centre = leaf.exact[:, 0]
        if np.square(leaf.centre[self._bounder.ball]).sum() <= 1 and self._masks_from(at_centre) is not None:
            self._seen = min(self._seen, float(margin(self._formula, at_centre[: self._objectives])))

    def _masks_from(self, lows: Array) -> Masks | None:
        """Return the signs that the fact leaves, given lower bounds of a leaf's polynomials, or None if it fails."""
        of_rows, of_negatives = lows[self._objectives : len(self._root)].reshape(2, -1)
        masks = np.array(self._rows.masks, int)
        masks[self._mentioned] &= masks_of(of_rows, -of_negatives)
        return narrowed(self._fact, tuple(masks.tolist()))

    def _is_nonpositive(self, masks: Masks) -> Array:
        """Tell for each constraint whether those signs make it at most 0."""
        mentioned = np.array(masks, int)[self._mentioned]
        return np.append(mentioned & ABOVE == 0, mentioned & BELOW == 0)

    def _constraints(self, leaf: _ConstrainedLeaf) -> Array:
        return leaf.exact[self._objectives :]

    def _binding(self, leaf: _ConstrainedLeaf) -> Array:
        """Return the indices of the constraints that must be at most 0, and are not so throughout the leaf."""
        assert leaf.masks is not None
        mid, rad = self._terms.range(self._constraints(leaf))
        return np.flatnonzero(self._is_nonpositive(leaf.masks) & (mid + rad > 0))

    def _positivity(self, p: Array) -> Array:
        """Measure how positive each polynomial is: 1 if its range just lies above 0, and −1 if just below."""
        mid, rad = self._terms.range(p)
        return np.nan_to_num(mid / (rad + TINY), nan=-np.inf)

    def _most_violated(self, leaf: _ConstrainedLeaf, binding: Array) -> int:
        return binding[np.argmax(self._positivity(self._constraints(leaf)[binding]))]

    # Sums

    def _add_sums(self, leaf: _ConstrainedLeaf, goal: float) -> bool:
        """Give the leaf the sums that others have found, or else a new one. Tell whether it got any."""
        known = len(leaf.lower) - len(self._root)
        if known == len(self._sums) < JUMPS.most_sums:
            self._failures += 1
            should_try = self._failures < JUMPS.sum_patience or self._failures % JUMPS.sum_patience == 0
            if should_try and (new := self._new_sum(leaf, goal)):
                self._sums.append(new)
                self._failures = 0
        if known == len(self._sums):
            return False
        leaf.lower = np.vstack([leaf.lower, self._sums_on(leaf, self._sums[known:])])
        self._evaluate(leaf)
        return True

    def _sums_on(self, leaf: _ConstrainedLeaf, sums: list[_Sum]) -> Array:
        """Form the sums on the whole domain and take them down to the leaf, as the checker does."""
        constraints = self._root[self._objectives :]
        p = np.array([self._root[row] + factors[factors > 0] @ constraints[factors > 0] for row, factors in sums])
        for substitution in leaf.substitutions:
            p = self._lower_on_child(p, substitution)
        return p

    def _new_sum(self, leaf: _ConstrainedLeaf, goal: float) -> _Sum | None:
        """Find a sum that raises the leaf's bound by enough, for any row of the objective that is below the goal."""
        binding = self._binding(leaf)
        if len(binding) < (2 if self._is_refuting else 1):
            return None
        objective = leaf.exact[: self._objectives]
        lows = self._bounder.leaf(objective, leaf.centre, leaf.half_widths)
        for row in np.flatnonzero(lows < goal).tolist():
            factors = self._multipliers(leaf, row, binding)
            if factors is None:
                continue
            candidate = _Sum(row, factors)
            (bound,) = self._bounder.leaf(self._sums_on(leaf, [candidate]), leaf.centre, leaf.half_widths)
            wanted = goal
            if not self._is_refuting:
                mid, rad = self._terms.range(objective)
                attainable = min(goal, float(margin(self._formula, mid + rad)))
                wanted = leaf.bound + JUMPS.sum_gain * (attainable - leaf.bound)
            if bound > max(wanted, leaf.bound) and not self._is_known(candidate):
                return candidate
        return None

    def _is_known(self, candidate: _Sum) -> bool:
        return any(one.row == candidate.row and np.allclose(one.factors, candidate.factors) for one in self._sums)

    def _multipliers(self, leaf: _ConstrainedLeaf, row: int, binding: Array) -> Array | None:
        """Return the best factors of the binding constraints for one row of the objective, if any are of use."""
        constraints = self._constraints(leaf)
        factors = np.zeros(len(constraints))
        target = leaf.exact[row]
        others = binding
        if self._is_refuting:  # the objective 0 sets no scale, so one constraint gets the factor 1 and takes its place
            first = self._most_violated(leaf, binding)
            factors[first] = 1
            target = constraints[first]
            others = binding[binding % len(self._mentioned) != first % len(self._mentioned)]
        if not others.size or not np.isfinite(target).all():
            return None
        factors[others] = best_factors(target, constraints[others], self._terms)
        # A row that must be 0 binds with both signs. A certificate has one weight for it, which is their difference.
        factors -= np.tile(factors.reshape(2, -1).min(0), 2)
        return factors if factors[others].any() else None

    # Moves

    def _best_move(self, leaf: _ConstrainedLeaf, flat: float) -> Move | None:
        """Pass to a face if that costs next to nothing, and else halve the axis that promises most."""
        assert leaf.masks is not None and leaf.active is not None
        bounder = self._bounder
        binding = self._binding(leaf)
        active = leaf.active
        if self._is_refuting and binding.size:
            active = leaf.lower[self._objectives + self._most_violated(leaf, binding)]
        is_open = (leaf.half_widths > NUMERICS.least_half_width) & ~bounder.is_generator
        bend = abs(active) @ bounder.bend * is_open
        # If the masks imply the fact, no case of it is left to be told apart, and only the binding rows matter.
        is_settled = not is_possible(denied(self._fact), leaf.masks)
        has_one_objective = self._objectives == 1

        # A face suits one polynomial only, so it is taken only if no other one matters.
        if (is_settled and has_one_objective and not binding.size) or (self._is_refuting and len(binding) == 1):
            sides = np.where(active @ bounder.slope_mid > 0, -1, 1)
            is_cheap = (self._face_penalties(active, sides) <= JUMPS.face_cost * flat) & ~bounder.is_ball & (bend > 0)
            if is_cheap.any():
                axis = int(np.where(is_cheap, bend, -1).argmax())
                return Move(axis, int(sides[axis]))
        if is_settled and has_one_objective and not self._is_refuting and not bend.sum() > flat:
            return None

        constraints = self._constraints(leaf)
        deciding = constraints[binding] if is_settled else constraints[abs(self._positivity(constraints)) < 1]
        if not has_one_objective:
            deciding = np.vstack([deciding, leaf.exact[: self._objectives]])
        dependence = abs(deciding) @ (self._terms.exponents > 0) * is_open  # [polynomial, axis]
        shares = (dependence / (dependence.sum(1, keepdims=True) + TINY)).sum(0) / max(1, len(deciding))
        bend_weight = 1 if is_settled else JUMPS.unsettled_bend
        promise = np.nan_to_num(bend / (bend.sum() + TINY) * bend_weight + shares)
        return Move(int(promise.argmax())) if promise.any() else None
