"""The rule 'events' needs to know what may happen to the runs in a mode. This finds that from signs.

The *rows* are the functions that guards and invariants compare with 0. A *pattern* gives each row one sign. All
patterns that the known signs allow are tried, so two guards that cover every case between them are seen to do so.
"""

from collections.abc import Iterable
from functools import cache, reduce
from itertools import product
from math import prod
from operator import or_
from typing import NamedTuple

import numpy as np

from ...arithmetic.interval import Array, Interval, below
from ...cost.work import VALUE, Meter
from ...errors import require
from ..hybrid.constraints import (
    ANY,
    NEGATIVE,
    POSITIVE,
    ZERO,
    Constraint,
    Signs,
    all_of,
    closure,
    may_hold,
    negation,
    rows_in,
)

MAX_PATTERNS = 3**7
SINGLE_SIGNS = (NEGATIVE, ZERO, POSITIVE)

Pattern = tuple[
    int, ...
]  # one sign for each row that the mode uses. Any other row has ANY, so patterns can be compared


class Outlets(NamedTuple):
    """These are the signs of the runs in the mode, or None if there is none; and of those that take each jump."""

    present: Signs | None
    jumps: dict[int, Signs]
    may_be_blocked: bool


class ModeLogic:
    """This holds a mode's invariant, and the guards of its jumps by their indices.

    A run is *calm* if no urgent one holds.
    """

    def __init__(self, invariant: Constraint, guards: dict[int, Constraint], urgent: set[int], meter: Meter) -> None:
        self.invariant = closure(invariant)
        self.guards = guards
        self.urgent = urgent
        self.meter = meter
        self.calm = all_of(*(negation(guards[index]) for index in urgent))
        self.occurrences = list(rows_in(all_of(invariant, *guards.values())))
        self.rows = set(self.occurrences)
        self.at_entry = cache(self.outlets_at_entry)
        self.during = cache(self.outlets_during)
        self.flowing_on = cache(self.signs_flowing_on)

    def outlets_at_entry(self, signs: Signs, is_due: bool) -> Outlets:
        """The result is for runs that have just landed.

        If they are at an instant, no step follows. Then an urgent guard counts on its edge too, which they may be
        about to cross.
        """
        patterns = self.patterns(signs)
        inside = where(self.invariant, patterns)
        jumps = {}
        for index, guard in self.guards.items():
            jumps[index] = where(closure(guard) if is_due and index in self.urgent else guard, inside)
        return outlets(signs, inside, jumps, inside != patterns)

    def signs_flowing_on(self, signs: Signs) -> Signs | None:
        """The result is for those runs that need not jump at once."""
        return signs_among(signs, where(all_of(self.invariant, self.calm), self.patterns(signs)))

    def outlets_during(self, start: Signs, later: Signs) -> Outlets:
        """The result is for calm runs in a step, from the signs at its start and those of all solutions after that."""
        signs = tuple(map(or_, start, later))
        present = where(self.invariant, self.limits(where(self.calm, self.patterns(signs)), signs))
        ahead = self.patterns(later)
        jumps = {}
        for index, guard in self.guards.items():
            opened = where(guard, ahead)
            jumps[index] = present & (self.limits(opened, signs) if index in self.urgent else opened)
        leaving = present & self.limits(where(all_of(self.calm, negation(self.invariant)), ahead), signs)
        return outlets(signs, present, jumps, bool(where(all_of(*map(negation, self.guards.values())), leaving)))

    def patterns(self, signs: Signs) -> set[Pattern]:
        """The result has each pattern within those signs."""
        choices = [
            [one for one in SINGLE_SIGNS if one & own] if row in self.rows else [ANY] for row, own in enumerate(signs)
        ]
        count = prod(map(len, choices))
        require(count <= MAX_PATTERNS, "format", "too many guards may change their signs at once")
        self.meter.charge(VALUE / 10 * count * (len(signs) + len(self.occurrences)))
        return set(product(*choices))

    def limits(self, patterns: set[Pattern], signs: Signs) -> set[Pattern]:
        """The result has the patterns within those signs that a limit of states with those patterns may have."""
        widened = {tuple(own & (one | ZERO) for one, own in zip(pattern, signs, strict=True)) for pattern in patterns}
        return set().union(*map(self.patterns, widened))


def where(constraint: Constraint, patterns: Iterable[Pattern]) -> set[Pattern]:
    """The result has the patterns for which the constraint holds."""
    return {pattern for pattern in patterns if may_hold(constraint, list(pattern))}


def signs_among(known: Signs, patterns: set[Pattern]) -> Signs | None:
    """The result has those of the known signs that each row has in any of the patterns; or None, if there is none."""
    return tuple(own & reduce(or_, signs) for own, *signs in zip(known, *patterns, strict=True)) if patterns else None


def outlets(known: Signs, present: set[Pattern], jumps: dict[int, set[Pattern]], may_be_blocked: bool) -> Outlets:
    """The result has the signs of those patterns, without the jumps that have none."""
    each = {index: signs_among(known, patterns) for index, patterns in jumps.items()}
    taken = {index: signs for index, signs in each.items() if signs is not None}
    return Outlets(signs_among(known, present), taken, may_be_blocked)


def signs_within(ranges: Interval) -> Array:
    """The result has the signs that values in those intervals may have."""
    return np.where(below(0, ranges.low), POSITIVE, np.where(below(ranges.high, 0), NEGATIVE, ANY))


def after_flowing(signs: int, rate: int) -> int:
    """The result has the signs of a row after some time, from those that it has now and those of its rate meanwhile."""
    if rate == ZERO:
        return signs
    return rate if rate in (NEGATIVE, POSITIVE) and not signs & ~(rate | ZERO) else ANY
