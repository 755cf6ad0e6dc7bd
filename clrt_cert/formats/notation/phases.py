"""An equation may change at known times, by a comparison or a floor of what is linear in t. This finds those times.

One choice may make another linear, as in if(t − 24·floor(t/24) < 8, a, b). So they are made in rounds.
"""

from __future__ import annotations

from fractions import Fraction
from functools import partial
from itertools import pairwise
from math import ceil, floor

from clrt_cert.errors import InputError
from clrt_cert.model.model import MAX_MODES

from . import terms
from .calculus import line_in_time
from .store import Choice, Floor, Store
from .terms import Term

MAX_CHANGES = 10 * MAX_MODES  # of one floor; some may have no effect


def between(first: Fraction, last: Fraction) -> Fraction:
    """Return a time strictly between two others, of which the last may stand for no end."""
    return min((first + last) / 2, first + 1)


def settled_at(store: Store, rate: Term, time: Fraction) -> Term:
    """Return the rate with each such choice made as it is at that time."""
    while (simpler := _after_one_round(store, rate, time)) != rate:
        rate = simpler
    return rate


def changes_in(store: Store, rates: list[Term], start: Fraction, end: Fraction) -> list[Fraction]:
    """List the times strictly between those two at which such a choice changes a rate."""
    rates = list(dict.fromkeys(filter(store.is_rough, rates)))
    times = _candidates(store, rates, start, end)
    middles = [between(*ends) for ends in pairwise([start, *times, end])]
    forms = [[settled_at(store, rate, middle) for rate in rates] for middle in middles]
    changes = [time for time, (before, after) in zip(times, pairwise(forms), strict=True) if before != after]
    if len(changes) >= MAX_MODES:
        raise _too_often(MAX_MODES)
    return changes


def _candidates(store: Store, rates: list[Term], start: Fraction, end: Fraction) -> list[Fraction]:
    lines = [(choice, line) for choice in store.choices_in(rates) if (line := _line_of(store, choice))]
    times = set()
    for choice, (at_zero, slope) in lines:
        low, high = sorted(at_zero + slope * time for time in (start, end))
        if isinstance(choice, Floor) and high - low > MAX_CHANGES:
            raise _too_often(MAX_CHANGES)
        levels = range(floor(low), ceil(high)) if isinstance(choice, Floor) else [0]
        times |= {(level - at_zero) / slope for level in levels if low < level < high}
    for first, last in pairwise([start, *sorted(times), end]) if lines else ():
        inner = [_after_one_round(store, rate, between(first, last)) for rate in rates]
        times.update(_candidates(store, inner, first, last))
    return sorted(times)


def _after_one_round(store: Store, rate: Term, time: Fraction) -> Term:
    return store.at_time("t", time, partial(_is_linear, store))(rate)


def _is_linear(store: Store, choice: Choice) -> bool:
    return _line_of(store, choice) is not None


def _line_of(store: Store, choice: Choice) -> tuple[Fraction, Fraction] | None:
    function = choice.argument if isinstance(choice, Floor) else terms.subtract(*choice.condition.operands)
    return line_in_time(store, function)


def _too_often(limit: int) -> InputError:
    return InputError(f"the equations change at over {limit:,} times; shorten the horizon")
