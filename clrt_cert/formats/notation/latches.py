"""This writes events as modes and urgent jumps. A mode says of each trigger whether it was last true: its *latch*.

A trigger that changes as a run flows is then on its edge, where it must not change back at once. So from then on each
of its comparisons is watched as a strict one, until an event resets a variable in it.

Events that are due together happen in any order. If the first changes what another depends on, the other is marked as
*waiting* in the same jump, and its samples are stored. An event that is due at known times, and that is independent of
all others, is just a timed jump.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import product
from typing import NamedTuple

from clrt_cert.errors import InputError
from clrt_cert.expressions.expr import Expr
from clrt_cert.expressions.nodes import ZERO as NO_CHANGE
from clrt_cert.expressions.nodes import Comparison, Junction, Name, Scalar
from clrt_cert.model.model import MAX_JUMPS, MAX_MODES, ONLY_MODE, Jump, Mode, Model

from . import terms
from .events import Event, EventKeys, given, is_false_at_start, moments_of, with_each
from .store import Store, subject_of
from .terms import ZERO, Term, Truth

MOST_TOGETHER = 8  # events that one other may leave waiting


class Latch(NamedTuple):
    """A trigger last held, or did not. Of the comparisons that are watched for a change, those stay `closed`."""

    holds: bool
    closed: frozenset[Comparison] = frozenset()


class State(NamedTuple):
    """A state is one mode of the result. `values` are those of the flags, in their order."""

    latches: tuple[Latch, ...]
    waiting: frozenset[int]
    values: tuple[Fraction, ...]

    def with_latch(self, index: int, latch: Latch) -> State:
        """Return the state with another latch for one event."""
        return self._replace(latches=(*self.latches[:index], latch, *self.latches[index + 1 :]))


class Latches:
    """`model` has no events.

    A *flag* is a variable that only takes known constants, and on which a choice depends. Each mode knows its value, as
    a guard could not tell an equality from a rounding error.
    """

    def __init__(self, draft: Model, keys: Mapping[int, EventKeys], store: Store) -> None:
        if draft.modes:
            raise InputError(f"[[jump]] {min(keys)} on: a model with [modes] has no events; use 'when' and a mode")
        self.draft = draft
        self.store = store
        others = [replace(jump, source=None, target=None) for jump in draft.jumps if jump.number not in keys]
        guarded = [(jump.number, jump.when, jump.reset) for jump in draft.jumps if jump.when]
        events = [Event(number, when, reset, keys[number]) for number, when, reset in guarded if number in keys]
        self._moving = {name for name in draft.variables if store.constant(draft.equation(name)) != 0}
        self._moving |= {"t"} - {*draft.variables}
        self._flags = self._flags_of(events, others)
        timed, self.events = self._divided(events)
        self._watched = cache(self._watched_for)
        self._registers: dict[str, Scalar] = {}
        self._names: dict[State, str] = {}
        states = [self._first_state()]
        self._names[states[0]] = ONLY_MODE
        jumps = [*others, *timed]
        for state in states:  # which grows
            for guard, reset, after, number in self._moves_from(state):
                if after not in self._names:
                    self._names[after] = f"{ONLY_MODE}: events #{len(states)}"
                    states.append(after)
                new_values = {name: terms.scalar(value) for name, value in reset.items()}
                ends = self._names[state], self._names[after]
                jumps.append(Jump(*ends, terms.predicate(guard), reset=new_values, number=number))
            if len(states) > MAX_MODES or len(jumps) > MAX_JUMPS:
                raise _too_many(f"need over {MAX_MODES:,} modes or {MAX_JUMPS:,} jumps")
        self.model = replace(
            draft,
            dynamics=draft.dynamics | self._registers,
            initial=draft.initial | dict.fromkeys(self._registers, (ZERO, ZERO)),
            modes={name: self._mode(state) for state, name in self._names.items()},
            jumps=tuple(jumps),
            initial_mode=ONLY_MODE,
        )

    def _reads(self, parts: Iterable[Term | Truth | Expr]) -> frozenset[str]:
        return frozenset().union(*map(self.store.free_names, parts))

    def _flags_of(self, events: list[Event], others: list[Jump]) -> dict[str, Fraction]:
        """Return each flag with its initial value."""
        rates = list(self.draft.dynamics.values())
        choices = self.store.choices_in([*rates, *(value for event in events for value in event.reset.values())])
        deciding = self._reads([*(event.trigger for event in events), *map(subject_of, choices)])
        unknown = {name for jump in others for name in jump.reset} | self._moving
        unknown |= {name for one in events for name, new in one.reset.items() if self.store.constant(new) is None}
        points = {name: low for name, (low, high) in self.draft.box.items() if low == high}
        return {name: value for name, value in points.items() if name in deciding - unknown}

    def _divided(self, events: list[Event]) -> tuple[list[Jump], list[Event]]:
        """Return the timed jumps, and the events that need latches. Each moment of one of those is a separate event."""
        moments = {event.number: moments_of(event, self.draft, self.store) for event in events}
        times = {number: {one.time for one in own} for number, own in moments.items() if own is not None}
        timed: list[Jump] = []
        latched: list[Event] = []
        for event in events:
            if (own := moments[event.number]) is None:
                self._refuse_equations(event, events)
                latched.append(event)
                continue
            due = times[event.number]
            rivals = [other for other in events if other is not event and due & times.get(other.number, due)]
            conflicts = (self._conflict(event, other, other.number in times) for other in rivals)
            if any(conflicts) or not self._flags.keys().isdisjoint(event.reset):
                for moment in own:
                    trigger = Comparison(">" if moment.is_after else ">=", (Name("t"), terms.scalar(moment.time)))
                    latched.append(event._replace(trigger=trigger, moment=moment))
            elif own:
                reset = {name: terms.scalar(value) for name, value in event.reset.items()}
                timed.append(Jump(at=tuple(sorted(due)), reset=reset, number=event.number))
        return timed, latched

    def _conflict(self, event: Event, other: Event, is_other_timed: bool) -> bool:
        """Tell whether it is wrong to take an event at its time with no regard to another, and in either order."""
        if not is_other_timed:
            return self._touches(event, other) or self._disturbs(event, other) or self._disturbs(other, event)
        uses = self._reads(event.reset.values()) | event.reset.keys()
        return not (uses.isdisjoint(other.reset) and self._reads(other.reset.values()).isdisjoint(event.reset))

    def _touches(self, event: Event, other: Event) -> bool:
        return not self._reads([other.trigger]).isdisjoint(event.reset)

    def _disturbs(self, event: Event, other: Event) -> bool:
        """Tell whether the other, if it is due too, would be lost or have other samples after this event."""
        spoils_samples = not self._reads(other.keys.samples.values()).isdisjoint(event.reset)
        return spoils_samples or (other.keys.is_persistent and self._touches(event, other))

    def _refuse_equations(self, event: Event, events: list[Event]) -> None:
        """Such a trigger changes twice at one time. That is followed only for the time, if it is the first change."""
        changing = (self._moving - {"t"}).union(*(other.reset for other in events))
        has_other_changes = any(node.symbol == "or" for node in event.trigger.nodes()) or not self._is_ready(event)
        comparisons = event.trigger.comparisons
        for one in comparisons:
            mirrored = Comparison(one.symbol.translate(str.maketrans("<>", "><")), one.operands)
            if mirrored in comparisons and self._moves(one) and (has_other_changes or self._reads([one]) & changing):
                left, right = one.operands
                raise InputError(
                    f"[[jump]] {event.number} on: this asks whether {left:.40} equals {right:.40}, which holds only "
                    "for an instant; use an inequality"
                )

    def _moves(self, comparison: Comparison) -> bool:
        return not self._moving.isdisjoint(self.store.free_names(comparison))

    def _is_ready(self, event: Event) -> bool:
        """Tell whether the trigger counts as false at the start."""
        return bool(event.moment) or event.keys.at_start or is_false_at_start(event, self.draft, self.store)

    def _first_state(self) -> State:
        latches = (self._after_reset(event, Latch(holds=not self._is_ready(event)), None) for event in self.events)
        return State(tuple(latches), frozenset(), tuple(self._flags.values()))

    def _known(self, state: State) -> dict[str, Term]:
        return dict(zip(self._flags, state.values, strict=True))

    def _mode(self, state: State) -> Mode:
        rewrite = self.store.rewriter(self._known(state))
        return Mode({name: terms.scalar(rewrite(rate)) for name, rate in self.draft.dynamics.items()})

    def _after_reset(self, event: Event, latch: Latch, reset: Mapping[str, Term] | None) -> Latch:
        """Return the latch after a reset, or at the start if that is None. A trigger that is plainly false is ready."""
        if event.moment:
            return latch
        if latch.holds and reset and given(self.store, event.trigger, reset) is False:
            return self._after_reset(event, Latch(holds=False), None)
        watched = event.trigger.negated() if latch.holds else event.trigger
        closed = {one for one in watched.comparisons if not one.is_strict and self._moves(one)}
        touched = {one for one in closed if reset is None or not self._reads([one]).isdisjoint(reset)}
        return latch._replace(closed=latch.closed | touched)

    def _watched_for(self, state: State, index: int) -> Truth:
        """Return the condition under which an event's latch changes."""
        event = self.events[index]
        latch = state.latches[index]
        if event.moment:
            ready = (other.moment for other, its in zip(self.events, state.latches, strict=True) if not its.holds)
            return not latch.holds and event.moment == min(filter(None, ready)) and event.trigger

        def as_watched(one: Comparison) -> Truth:
            return one if one in latch.closed or not self._moves(one) else Comparison(one.symbol[0], one.operands)

        watched = event.trigger.negated() if latch.holds else event.trigger
        return given(self.store, with_each(watched, as_watched), self._known(state))

    def _becomes_true(self, state: State, index: int) -> Truth:
        return not (state.latches[index].holds or index in state.waiting) and self._watched(state, index)

    def _becomes_false(self, state: State, index: int) -> Truth:
        return state.latches[index].holds and self._watched(state, index)

    def _moves_from(self, state: State) -> Iterator[tuple[Truth, dict[str, Term], State, int]]:
        """List the guard, the reset, the target and the number of each jump from a state."""
        for index, event in enumerate(self.events):
            if (guard := self._becomes_false(state, index)) is not False:
                waiting = state.waiting if event.keys.is_persistent else state.waiting - {index}
                yield guard, {}, state.with_latch(index, Latch(holds=False))._replace(waiting=waiting), 0
            for guard, together in self._cases(state, index):
                yield guard, *self._happened(state, index, together), event.number

    def _cases(self, state: State, index: int) -> Iterator[tuple[Truth, list[int]]]:
        """List the guards under which an event happens next, each with the events that it leaves waiting.

        A trigger that has become false is noted first, if this event might make it true again.
        """
        event = self.events[index]
        others = [other for other in range(len(self.events)) if other != index]
        is_due = index in state.waiting or self._becomes_true(state, index)
        if is_due is False:
            return
        noted = [other for other in others if self._touches(event, self.events[other])]
        if index in state.waiting and (self._touches(event, event) or not event.keys.is_persistent):
            noted.append(index)
        needed = [is_due, *(terms.denied(self._becomes_false(state, other)) for other in noted)]
        rivals = {one: self._becomes_true(state, one) for one in others if self._disturbs(event, self.events[one])}
        rivals = {other: guard for other, guard in rivals.items() if guard is not False}
        certain = [other for other, guard in rivals.items() if guard in (True, is_due)]
        doubtful = [other for other in rivals if other not in certain]
        if len(doubtful) > MOST_TOGETHER:
            raise _too_many(f"have one that may change over {MOST_TOGETHER} others")
        for are_due in product((False, True), repeat=len(doubtful)):
            together = [other for other, is_too in zip(doubtful, are_due, strict=True) if is_too]
            parts = (rivals[other] if other in together else terms.denied(rivals[other]) for other in doubtful)
            if (guard := _all_of([*needed, *parts])) is not False:
                yield guard, [*certain, *together]

    def _happened(self, state: State, index: int, together: list[int]) -> tuple[dict[str, Term], State]:
        """Return the reset of an event that leaves those others waiting, and the state after it."""
        event = self.events[index]
        known = self._known(state)
        uses_samples = index in state.waiting and self._needs_registers(event)
        rewrite = self.store.rewriter(known)
        own = event.keys.later_reset if uses_samples else event.reset
        reset = {name: rewrite(value) for name, value in own.items()}
        for other in (self.events[one] for one in together if self._needs_registers(self.events[one])):
            reset |= {name: rewrite(value) for name, value in other.keys.samples.items()}
            self._registers |= dict.fromkeys(other.keys.samples, NO_CHANGE)
        triggered = together if index in state.waiting else [index, *together]
        latches = (Latch(holds=True) if one in triggered else latch for one, latch in enumerate(state.latches))
        after = []
        waiting = (state.waiting | {*together}) - {index}
        for one, latch in enumerate(latches):
            after.append(self._after_reset(self.events[one], latch, reset))
            if not (after[-1].holds or self.events[one].keys.is_persistent):
                waiting -= {one}
        values = (self.store.constant(event.reset.get(name, value)) or ZERO for name, value in known.items())
        return reset, State(tuple(after), waiting, tuple(values))

    def _needs_registers(self, event: Event) -> bool:
        sampled = self._reads(event.keys.samples.values())
        return any(other.number != event.number and not sampled.isdisjoint(other.reset) for other in self.events)


def _all_of(parts: list[Truth]) -> Truth:
    """Return the conjunction, which is False if it has a condition and its negation."""
    whole = terms.joined("and", *parts)
    if not (isinstance(whole, Junction) and whole.symbol == "and"):
        return whole
    distinct = dict.fromkeys(whole.operands)
    stated = {*distinct, *parts}
    is_contradictory = any(terms.denied(part) in stated for part in stated if not isinstance(part, bool))
    return not is_contradictory and terms.joined("and", *distinct)


def _too_many(what: str) -> InputError:
    return InputError(
        f"[[jump]]: the events {what}, as each combination of their triggers is followed; remove some of them"
    )
