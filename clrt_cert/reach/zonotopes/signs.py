"""This finds which events may happen in a mode, from the signs that its rows may have.

A *pattern* gives each row one sign, and *masks* give each a set of signs. All patterns within the masks are tried. So
two guards that cover every case between them are seen to do so, and a guard that is met for the first time is seen to
be met on its boundary. The checker reasons in the same way; see "The rule `events`" in docs/zonotopes.md.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache, reduce
from itertools import product
from math import prod
from operator import or_
from typing import NamedTuple

from clrt_cert.model.logic import ABOVE, BELOW, EITHER, ON, Fact, Masks, both, closed, denied, is_possible, rows_of

MAX_PATTERNS = 3**7  # that the checker tries

SIGNS_IN = [[sign for sign in (BELOW, ON, ABOVE) if mask & sign] for mask in range(EITHER + 1)]


class TooManySigns(Exception):
    """So many rows may be 0 at once that their patterns cannot be listed."""


class Outlets(NamedTuple):
    """These are the masks of the runs that are in the mode, and of those that take each jump.

    None if there are none.
    """

    present: Masks | None
    jumps: dict[int, Masks]
    may_be_blocked: bool


class ModeLogic:
    """This holds a mode's invariant and the guards of its jumps. Its methods remember their answers."""

    def __init__(self, invariant: Fact, guards: dict[int, Fact], urgent: set[int]) -> None:
        self.invariant = closed(invariant)
        self.guards = guards
        self.urgent = urgent
        self.calm = both(*(denied(guards[index]) for index in sorted(urgent)))  # no urgent guard holds
        self.rows = rows_of(both(invariant, *guards.values()))
        self.at_entry = cache(self._at_entry)
        self.during = cache(self._during)
        self.flowing_on = cache(self._flowing_on)

    def _at_entry(self, masks: Masks, is_due: bool) -> Outlets:
        """Return the outlets of runs that have just landed. If no step follows, an urgent guard counts on its edge."""
        patterns = self._patterns(masks)
        inside = _where(self.invariant, patterns)
        jumps = {
            index: _where(closed(guard) if is_due and index in self.urgent else guard, inside)
            for index, guard in self.guards.items()
        }
        return _outlets(masks, inside, jumps, inside != patterns)

    def _flowing_on(self, masks: Masks) -> Masks | None:
        """Return the masks of the runs that need not jump at once."""
        return _masks_among(masks, _where(both(self.invariant, self.calm), self._patterns(masks)))

    def _during(self, start: Masks, later: Masks) -> Outlets:
        """Return the outlets of a step, from the signs at its start and those after that."""
        masks = tuple(map(or_, start, later))
        present = _where(self.invariant, self._limits(_where(self.calm, self._patterns(masks)), masks))
        ahead = self._patterns(later)
        jumps = {}
        for index, guard in self.guards.items():
            opened = _where(guard, ahead)
            jumps[index] = present & (self._limits(opened, masks) if index in self.urgent else opened)
        leaving = present & self._limits(_where(both(self.calm, denied(self.invariant)), ahead), masks)
        return _outlets(masks, present, jumps, bool(_where(both(*map(denied, self.guards.values())), leaving)))

    def _patterns(self, masks: Masks) -> set[Masks]:
        """A row that the mode does not use has EITHER in each, so that patterns can be compared."""
        choices = [SIGNS_IN[mask] if row in self.rows else [EITHER] for row, mask in enumerate(masks)]
        if prod(map(len, choices)) > MAX_PATTERNS:
            raise TooManySigns
        return set(product(*choices))

    def _limits(self, patterns: set[Masks], masks: Masks) -> set[Masks]:
        """Return the patterns within the masks that a limit of states with those patterns may have."""
        widened = {tuple(mask & (sign | ON) for sign, mask in zip(pattern, masks, strict=True)) for pattern in patterns}
        return set().union(*map(self._patterns, widened))


def _where(fact: Fact, patterns: Iterable[Masks]) -> set[Masks]:
    return {pattern for pattern in patterns if is_possible(fact, pattern)}


def _masks_among(known: Masks, patterns: set[Masks]) -> Masks | None:
    """Return the least masks within the known ones that hold those patterns, or None if there is none."""
    return tuple(own & reduce(or_, signs) for own, *signs in zip(known, *patterns, strict=True)) if patterns else None


def _outlets(known: Masks, present: set[Masks], jumps: dict[int, set[Masks]], may_be_blocked: bool) -> Outlets:
    each = {index: _masks_among(known, patterns) for index, patterns in jumps.items()}
    taken = {index: masks for index, masks in each.items() if masks is not None}
    return Outlets(_masks_among(known, present), taken, may_be_blocked)


@cache
def after_flowing(mask: int, rate: int) -> int:
    """Return the signs that a row may have after a while, from its signs now and those of its rate meanwhile."""
    if rate == ON:
        return mask
    return rate if rate in (BELOW, ABOVE) and not mask & ~(rate | ON) else EITHER
