"""Formulas about the signs of rows, and what follows from them. docs/stages.md calls them facts."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from clrt_cert.numerics.balls import Array

BELOW, ON, ABOVE = 1, 2, 4  # a mask of signs is a sum of these
UP_TO, FROM, OFF, EITHER = BELOW | ON, ON | ABOVE, BELOW | ABOVE, 7

Fact = tuple[Any, ...]  # (row, mask), or ("and" | "or", *parts)
Masks = tuple[int, ...]
ALWAYS: Fact = ("and",)


def both(*parts: Fact) -> Fact:
    return ("and", *(item for part in parts for item in (part[1:] if part[0] == "and" else [part])))


def either(*parts: Fact) -> Fact:
    return ("or", *(item for part in parts for item in (part[1:] if part[0] == "or" else [part])))


JOIN = {"and": both, "or": either}


def rebuilt(fact: Fact, literal: Callable[[int, int], Fact]) -> Fact:
    return JOIN[fact[0]](*(rebuilt(part, literal) for part in fact[1:])) if fact[0] in JOIN else literal(*fact)


def denied(fact: Fact) -> Fact:
    if fact[0] in JOIN:
        return (either if fact[0] == "and" else both)(*map(denied, fact[1:]))
    return fact[0], EITHER - fact[1]


def closed(fact: Fact) -> Fact:
    return rebuilt(fact, lambda row, mask: (row, mask | ON))


def opened(fact: Fact) -> Fact:
    return rebuilt(fact, lambda row, mask: (row, mask & OFF))


def literals_of(fact: Fact) -> list[Fact]:
    """Its pairs of a row and a mask, with any repeats."""
    return [literal for part in fact[1:] for literal in literals_of(part)] if fact[0] in JOIN else [fact]


@lru_cache(maxsize=4096)
def rows_of(fact: Fact) -> frozenset[int]:
    return frozenset().union(*map(rows_of, fact[1:])) if fact[0] in JOIN else frozenset(fact[:1])


def is_possible(fact: Fact, masks: Sequence[int]) -> bool:
    if fact[0] not in JOIN:
        return bool(fact[1] & masks[fact[0]])
    return (all if fact[0] == "and" else any)(is_possible(part, masks) for part in fact[1:])


@lru_cache(maxsize=8192)
def narrowed(fact: Fact, masks: Masks) -> Masks | None:
    """Without each sign that would make the fact impossible. None if it is impossible anyway."""
    if not is_possible(fact, masks):
        return None
    for row in rows_of(fact):
        for sign in (BELOW, ON, ABOVE):
            if masks[row] & sign and not is_possible(fact, (*masks[:row], sign, *masks[row + 1 :])):
                return narrowed(fact, (*masks[:row], masks[row] - sign, *masks[row + 1 :]))
    return masks


def masks_of(lows: Array, highs: Array) -> Array:
    return EITHER - UP_TO * (lows > 0) - FROM * (highs < 0)


def holds_at(fact: Fact, masks: Array) -> Array:
    """For masks [row, …]: where it is possible."""
    if fact[0] not in JOIN:
        return masks[fact[0]] & fact[1] != 0
    found = np.full(masks.shape[1:], fact[0] == "and")
    for part in fact[1:]:
        found = found & holds_at(part, masks) if fact[0] == "and" else found | holds_at(part, masks)
    return found


def signs_at(values: Array, tolerance: Array | float = 0.0) -> Array:
    """A value within the tolerance is taken for 0."""
    return np.where(values > tolerance, ABOVE, np.where(values < -tolerance, BELOW, ON))
