"""A fact is a formula about the signs of rows, which are the functions that guards and invariants compare with 0.

Its literals say that one row has one of some signs. This module builds facts, and draws conclusions from them.
docs/stages.md fixes both terms.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from clrt_cert.numerics.balls import Array

# A mask is a set of signs, with one bit for each.
BELOW = 1
ON = 2
ABOVE = 4
UP_TO = BELOW | ON
FROM = ON | ABOVE
OFF = BELOW | ABOVE
EITHER = BELOW | ON | ABOVE

Fact = tuple[Any, ...]  # (row, mask), or ("and" | "or", *parts)
Masks = tuple[int, ...]
ALWAYS: Fact = ("and",)


def both(*parts: Fact) -> Fact:
    """Return the fact that all the parts hold."""
    return ("and", *(item for part in parts for item in (part[1:] if part[0] == "and" else [part])))


def either(*parts: Fact) -> Fact:
    """Return the fact that at least one of the parts holds."""
    return ("or", *(item for part in parts for item in (part[1:] if part[0] == "or" else [part])))


JOIN = {"and": both, "or": either}


def rebuilt(fact: Fact, literal: Callable[[int, int], Fact]) -> Fact:
    """Return the fact with `literal(row, mask)` in place of each literal."""
    return JOIN[fact[0]](*(rebuilt(part, literal) for part in fact[1:])) if fact[0] in JOIN else literal(*fact)


@lru_cache(maxsize=4096)
def denied(fact: Fact) -> Fact:
    """Return the negation of the fact."""
    if fact[0] in JOIN:
        return (either if fact[0] == "and" else both)(*map(denied, fact[1:]))
    return fact[0], EITHER - fact[1]


def closed(fact: Fact) -> Fact:
    """Return the fact with each strict inequality made weak."""
    return rebuilt(fact, lambda row, mask: (row, mask | ON))


def opened(fact: Fact) -> Fact:
    """Return the fact with each weak inequality made strict."""
    return rebuilt(fact, lambda row, mask: (row, mask & OFF))


def literals_of(fact: Fact) -> list[Fact]:
    """List the fact's pairs of a row and a mask, with any repeats."""
    return [literal for part in fact[1:] for literal in literals_of(part)] if fact[0] in JOIN else [fact]


@lru_cache(maxsize=4096)
def rows_of(fact: Fact) -> frozenset[int]:
    """Return the rows that the fact mentions."""
    return frozenset().union(*map(rows_of, fact[1:])) if fact[0] in JOIN else frozenset(fact[:1])


def is_possible(fact: Fact, masks: Sequence[int]) -> bool:
    """Tell whether the fact may hold, if each row has one of the signs in its mask."""
    if fact[0] not in JOIN:
        return bool(fact[1] & masks[fact[0]])
    return (all if fact[0] == "and" else any)(is_possible(part, masks) for part in fact[1:])


@lru_cache(maxsize=8192)
def narrowed(fact: Fact, masks: Masks) -> Masks | None:
    """Remove from the masks each sign that would make the fact impossible. Return None if it is so anyway."""
    if not is_possible(fact, masks):
        return None
    for row in rows_of(fact):
        for sign in (BELOW, ON, ABOVE):
            if masks[row] & sign and not is_possible(fact, (*masks[:row], sign, *masks[row + 1 :])):
                return narrowed(fact, (*masks[:row], masks[row] - sign, *masks[row + 1 :]))
    return masks


def masks_of(lows: Array, highs: Array) -> Array:
    """Return the signs that values between those bounds may have."""
    return np.where(lows > 0, ABOVE, EITHER) & np.where(highs < 0, BELOW, EITHER)


def holds_at(fact: Fact, masks: Array) -> Array:
    """Tell where the fact is possible, for masks [row, …]."""
    if fact[0] not in JOIN:
        return masks[fact[0]] & fact[1] != 0
    if len(fact) == 1:
        return np.full(masks.shape[1:], fact[0] == "and")
    return reduce(np.logical_and if fact[0] == "and" else np.logical_or, [holds_at(part, masks) for part in fact[1:]])


def signs_at(values: Array, tolerance: Array | float = 0.0) -> Array:
    """Return the sign of each value. One within the tolerance is taken for 0."""
    return np.where(values > tolerance, ABOVE, np.where(values < -tolerance, BELOW, ON))
