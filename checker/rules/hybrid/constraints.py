"""A *constraint* is a formula in the signs of some *constraint functions*, which are quantities along a run.

A set holds states that no run reaches, such as those beyond a guard. A constraint leaves them out, so that a bound need
hold only where it does. Each function is known by its *row*. docs/stages.md calls a constraint a *fact*.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...arithmetic.interval import Array, Interval
from ...arithmetic.monomials import Monomials
from ...arithmetic.trees import LEAF, MAX_COEFFICIENTS, Tree, lower_bounds
from ...errors import require
from ...format.certificate import Record, numbers, read_tree
from ...problem.expression import Formula
from ..ode.properties import margin

NEGATIVE = 1  # a set of signs is a sum of these three bits
ZERO = 2
POSITIVE = 4
AT_MOST_0 = NEGATIVE | ZERO
AT_LEAST_0 = ZERO | POSITIVE
NOT_0 = NEGATIVE | POSITIVE
ANY = NEGATIVE | ZERO | POSITIVE
ONE_ROW: Formula = ["positive"]
PASSES = 8  # of a deduction

Signs = tuple[int, ...]  # those that each row may have


class Sign(NamedTuple):
    """This constraint says that the function in that row has one of those signs."""

    row: int
    signs: int


class Junction(NamedTuple):
    """This constraint says that all of its parts hold, or that one does."""

    op: str  # "and" or "or"
    parts: tuple["Sign | Junction", ...]


Constraint = Sign | Junction
TRUE = Junction("and", ())


def joined(op: str, *parts: Constraint) -> Constraint:
    """The result joins the parts by "and" or "or". It stays flat, however long a chain of one operation is."""
    flat: list[Constraint] = []
    for part in parts:
        flat += part.parts if isinstance(part, Junction) and part.op == op else [part]
    return Junction(op, tuple(flat))


def all_of(*parts: Constraint) -> Constraint:
    """The result holds where all the parts do."""
    return joined("and", *parts)


def any_of(*parts: Constraint) -> Constraint:
    """The result holds where one of the parts does."""
    return joined("or", *parts)


def with_each(constraint: Constraint, change: Callable[[Sign], Constraint]) -> Constraint:
    """The result has a changed constraint in place of each sign."""
    if isinstance(constraint, Sign):
        return change(constraint)
    return joined(constraint.op, *(with_each(part, change) for part in constraint.parts))


def negation(constraint: Constraint) -> Constraint:
    """The result holds exactly where the constraint does not."""
    if isinstance(constraint, Sign):
        return Sign(constraint.row, ANY ^ constraint.signs)
    return joined("or" if constraint.op == "and" else "and", *map(negation, constraint.parts))


def closure(constraint: Constraint) -> Constraint:
    """The result has each strict inequality made weak."""
    return with_each(constraint, lambda sign: Sign(sign.row, sign.signs | ZERO))


def interior(constraint: Constraint) -> Constraint:
    """The result has each weak inequality made strict."""
    return with_each(constraint, lambda sign: Sign(sign.row, sign.signs & NOT_0))


def signs_in(constraint: Constraint) -> Iterator[Sign]:
    """This yields each sign in the constraint."""
    if isinstance(constraint, Sign):
        yield constraint
    else:
        for part in constraint.parts:
            yield from signs_in(part)


def rows_in(constraint: Constraint) -> Iterator[int]:
    """This yields the row of each sign in the constraint."""
    return (sign.row for sign in signs_in(constraint))


def may_hold(constraint: Constraint, signs: list[int]) -> bool:
    """If this is false, the constraint fails wherever the functions have such signs."""
    if isinstance(constraint, Sign):
        return bool(constraint.signs & signs[constraint.row])
    each = (may_hold(part, signs) for part in constraint.parts)
    return all(each) if constraint.op == "and" else any(each)


@lru_cache(maxsize=4096)
def deduced(constraint: Constraint, known: Signs) -> Signs | None:
    """The result lacks each sign with which the constraint must fail. It is None if that cannot hold at all."""
    signs = list(known)
    if not may_hold(constraint, signs):
        return None
    for _ in range(PASSES):
        before = signs.copy()
        for row in sorted(set(rows_in(constraint))):
            kept = 0
            for sign in (NEGATIVE, ZERO, POSITIVE):
                signs[row] = before[row] & sign
                kept |= signs[row] if may_hold(constraint, signs) else 0
            if not kept:
                return None
            signs[row] = kept
        if signs == before:
            break
    return tuple(signs)


def signs_of(lows: Array, highs: Array) -> Array:
    """The result has the signs that values within those bounds may have. A bound that is NaN tells nothing."""
    return np.where(lows > 0, POSITIVE, np.where(highs < 0, NEGATIVE, ANY))


class Proof(NamedTuple):
    """A proof has a tree, and *sums*. Each sum names a row of the objective, and gives each function a weight."""

    tree: Tree
    sums: list[Any]


ONE_LEAF = Proof([LEAF], [])


def read_proof(data: Record | None) -> Proof:
    """The result is the proof in the record. Without a record, it is one leaf."""
    return Proof(read_tree(data.get("tree", [LEAF])), data.get("sums", [])) if data else ONE_LEAF


def read_proofs(records: list[Record], count: int) -> list[Proof]:
    """The result has that many proofs. Any that are left out at the end have one leaf."""
    require(len(records) <= count, "format", "there are more proofs than things to prove")
    return [read_proof(records[index]) if index < len(records) else ONE_LEAF for index in range(count)]


@dataclass(frozen=True)
class ConstraintFunctions:
    """These are enclosures [row, term] of the constraint functions on one domain, with their signs on all of it."""

    monomials: Monomials
    polynomials: Interval
    signs: Signs

    def extended(self, more: Interval, signs: Array | int = ANY) -> "ConstraintFunctions":
        """The result has more functions, of which those signs are known beforehand."""
        ranges = self.monomials.range(more)
        found = signs_of(ranges.low, ranges.high) & signs
        return ConstraintFunctions(
            self.monomials, Interval.join([self.polynomials, more], 0), (*self.signs, *found.tolist())
        )

    def refute(self, constraint: Constraint, proof: Proof) -> bool:
        """This tells whether the constraint holds nowhere. That is so if it makes 0 positive."""
        if deduced(constraint, self.signs) is None:
            return True
        return self.least(Interval.zeros(1, self.monomials.size), constraint, proof) > 0

    def least(self, objective: Interval, constraint: Constraint, proof: Proof, formula: Formula = ONE_ROW) -> float:
        """The result is a lower bound of the formula's margin on the objective's rows, wherever the constraint holds.

        It is +∞ if that holds nowhere, and NaN if none is found. Where the constraint gives each weighted row the
        sign of its weight, the objective is at least itself less the weighted rows.
        """
        count = objective.shape[0]
        if proof == ONE_LEAF:
            lowest = margin(formula, self.monomials.range(objective).low)
            return np.inf if deduced(constraint, self.signs) is None else float(lowest)
        used = sorted(set(rows_in(constraint)))
        owners, weights = read_sums(proof, count, len(self.signs))
        coefficients = (count + len(owners) + 2 * len(used)) * self.monomials.size
        require(coefficients <= MAX_COEFFICIENTS, "format", "a proof is too much work")
        rows = self.polynomials[used]
        sums = Interval.zeros(len(owners), self.monomials.size)
        for index, (owner, factors) in enumerate(zip(owners, weights, strict=True)):
            weighted = np.flatnonzero(factors)  # any other row may be lost
            sums[index] = objective[owner] - (Interval(factors[None, weighted]) @ self.polynomials[weighted])[0]
        allowed = np.select([weights > 0, weights < 0], [AT_LEAST_0, AT_MOST_0], ANY)
        found = [np.inf]
        for leaf in lower_bounds(Interval.join([objective, sums, rows, -rows], 0), self.monomials, proof.tree):
            lows, of_sums, of_rows, of_negated = np.split(leaf, np.cumsum([count, len(owners), len(used)]))
            known = np.array(self.signs, int)
            known[used] &= signs_of(of_rows, -of_negated)
            if (signs := deduced(constraint, tuple(known.tolist()))) is not None:
                is_valid = ((allowed | np.array(signs, int)) == allowed).all(1)
                np.fmax.at(lows, owners[is_valid], of_sums[is_valid])
                found.append(float(margin(formula, lows)))
        return float(np.min(found))


def read_sums(proof: Proof, objectives: int, rows: int) -> tuple[Array, Array]:
    """The result has, for each sum of a proof, its row of the objective and its weights."""
    table = numbers(proof.sums, "sums", 1 + rows) if proof.sums else np.zeros((0, 1 + rows))
    require(np.isin(table[:, 0], np.arange(objectives)).all(), "format", "a sum names no row of its objective")
    require(table[:, 1:].any(1).all(), "format", "a sum has no weight")
    return table[:, 0].astype(int), table[:, 1:]
