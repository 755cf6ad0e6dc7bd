"""An *event* is a jump with `on`: it happens each time that its trigger becomes true. The rules are those of SBML.

This has what is known of one event apart from the others. `latches.py` makes modes and guards of them.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

from clrt_cert.expressions.nodes import Comparison, Predicate
from clrt_cert.model.model import Model

from . import terms
from .calculus import NoExactForm, bounds_over, line_in_time
from .store import Store
from .terms import ZERO, Term, Truth


class EventKeys(NamedTuple):
    """These keys of an event are no part of the core language.

    If the event has to wait for another, the `samples` are put in added variables, which the `later_reset` then uses.
    """

    at_start: bool
    is_persistent: bool
    samples: Mapping[str, Term]
    later_reset: Mapping[str, Term]


class Moment(NamedTuple):
    """A trigger becomes true at that time, or else just after it."""

    time: Fraction
    is_after: bool


class Event(NamedTuple):
    """`number` is that of its [[jump]]. One with a `moment` happens just once, and then."""

    number: int
    trigger: Predicate
    reset: Mapping[str, Term]
    keys: EventKeys
    moment: Moment | None = None


def with_each(truth: Truth, rule: Callable[[Comparison], Truth]) -> Truth:
    """Return a condition with the rule applied to each of its comparisons."""
    if isinstance(truth, bool):
        return truth
    if isinstance(truth, Comparison):
        return rule(truth)
    parts: Any = truth.operands
    return terms.joined(truth.symbol, *(with_each(part, rule) for part in parts))


def given(store: Store, truth: Truth, values: Mapping[str, Term]) -> Truth:
    """Return a condition without the comparisons that those values and the constants decide."""
    rewrite = store.rewriter(values)

    def decided(comparison: Comparison) -> Truth:
        difference = store.constant(rewrite(terms.subtract(*comparison.operands)))
        return comparison if difference is None else terms.compare(comparison.symbol, difference, ZERO)

    return with_each(truth, decided)


def moments_of(event: Event, model: Model, store: Store) -> list[Moment] | None:
    """List when a trigger becomes true, if each of its comparisons is linear in t with rational coefficients."""
    trigger = given(store, event.trigger, {})
    comparisons = [] if isinstance(trigger, bool) else trigger.comparisons
    lines = [line_in_time(store, terms.subtract(*one.operands)) for one in comparisons]
    start, end = model.horizon
    if None in lines or (lines and "t" in model.variables):
        return None
    times = sorted({start, *(max(start, -at_zero / slope) for at_zero, slope in filter(None, lines))})
    moments = []
    held = not event.keys.at_start
    for time, following in pairwise([*times, times[-1] + 1]):
        for moment, sample in ((Moment(time, False), time), (Moment(time, True), (time + following) / 2)):
            holds = given(store, trigger, {"t": sample}) is True
            if holds and not held and moment != Moment(end, is_after=True):
                moments.append(moment)
            held = holds
    return moments


def is_false_at_start(event: Event, model: Model, store: Store) -> bool:
    """Tell whether exact arithmetic shows that the trigger holds nowhere in the initial set."""
    ranges = dict(model.box) | ({} if "t" in model.variables else {"t": (model.horizon[0], model.horizon[0])})
    formulas: dict[str, Term] = {name: one.ends[0] for name, one in model.formulas.items() if len(one.ends) == 1}
    points: dict[str, Term] = {name: low for name, (low, high) in ranges.items() if low == high}

    def may_hold(comparison: Comparison) -> bool:
        difference = store.rewriter(points)(store.rewriter(formulas)(terms.subtract(*comparison.operands)))
        try:
            ends = [store.constant(end) for end in bounds_over(store, difference, ranges)]
        except NoExactForm:
            return True
        return any(end is None or terms.compare(comparison.symbol, end, ZERO) for end in ends)

    return with_each(event.trigger, may_hold) is False
