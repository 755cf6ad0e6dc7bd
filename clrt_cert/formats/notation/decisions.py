"""This makes the choices of resets, and tests the guards of timed jumps, in added modes in which no time passes.

Each such mode makes one comparison, by two urgent jumps with opposite guards. At most one timed jump of the result is
due at an instant. It leads to modes that take the user's jumps of that instant in turn, in each possible order.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from clrt_cert.errors import InputError
from clrt_cert.expressions.nodes import ZERO as NO_CHANGE
from clrt_cert.expressions.nodes import Name, Predicate
from clrt_cert.model.model import MAX_MODES, Jump, Mode, Model

from . import terms
from .phases import settled_at
from .store import Floor, Store, subject_of
from .terms import ZERO, Term
from .timing import Calendar, Role, Task

MOST_BITS = 20  # a rounded value moves by at most 2 to this power in one jump

Reset = Mapping[str, Term]


class Search(NamedTuple):
    """A variable n is moved to floor(x). It doubles its stride until n ≤ x < n + 2^bit, and then halves that range."""

    bit: int = 0
    is_bracketed: bool = False


class Place(NamedTuple):
    """A place is one mode of the result. Runs flow in it if nothing is due and no task is under way."""

    mode: str
    phase: int = 0
    due: tuple[Task, ...] = ()
    task: Task | None = None
    roundings: int = 0  # that the task has made
    search: Search = Search()
    is_before_instant: bool = False  # a task of a jump with a guard may be under way when an instant comes

    @property
    def is_passing(self) -> bool:
        """No time passes here."""
        return bool(self.due or self.task)


class Move(NamedTuple):
    """A jump with that reset leads to that place. `number` is that of the user's jump which it completes, or 0."""

    reset: Reset
    place: Place
    number: int = 0


class Decisions:
    """`model` has no choice left but in its equations. `places` are its modes, by their names."""

    def __init__(self, draft: Model, calendar: Calendar, store: Store) -> None:
        self.draft = draft
        self.calendar = calendar
        self.store = store
        self.variables = list(calendar.variables)
        self._registers: dict[tuple[str, object], Name] = {}
        self._names: dict[Place, str] = {}
        self._counts: Counter[tuple[str, str]] = Counter()
        self._waiting: list[Place] = []
        first = self._name(Place(draft.first_mode))
        for mode in draft.all_modes:
            self._name(Place(mode))
        jumps: list[Jump] = []
        while self._waiting:
            jumps += self._jumps_from(self._waiting.pop(0))
        self.places = {name: place for place, name in self._names.items()}
        added = dict.fromkeys(self.variables, NO_CHANGE)
        self.model = replace(
            draft,
            dynamics={name: draft.equation(name, draft.first_mode) for name in draft.variables} | added,
            modes={name: self._mode(place) for name, place in self.places.items()},
            jumps=tuple(jumps),
            initial_mode=first,
            initial=draft.initial | dict.fromkeys(added, (ZERO, ZERO)),
        )

    def _name(self, place: Place) -> str:
        if place not in self._names:
            if len(self._names) == MAX_MODES:
                raise InputError(
                    f"[[jump]]: the choices of the resets need over {MAX_MODES:,} modes, one for each combination; "
                    "use fewer, or use min, max or clip where they will do"
                )
            self._names[place] = place.mode if place == Place(place.mode) else self._new_name(place)
            self._waiting.append(place)
        return self._names[place]

    def _new_name(self, place: Place) -> str:
        kind = f"jump {place.task.number}" if place.task else "jumps due" if place.due else "phase"
        while True:
            self._counts[place.mode, kind] += 1
            if (name := f"{place.mode:.150}: {kind} #{self._counts[place.mode, kind]}") not in self.draft.modes:
                return name

    def _mode(self, place: Place) -> Mode:
        draft = self.draft
        invariant = None if place.task else draft.all_modes[place.mode].invariant
        if place.is_passing:
            return Mode(dict.fromkeys(draft.variables, NO_CHANGE), invariant)
        rates = {name: draft.equation(name, place.mode) for name in draft.variables}
        time = self.calendar.phases[place.phase].time
        if time is not None and "t" not in draft.variables:
            rates = {name: terms.scalar(settled_at(self.store, rate, time)) for name, rate in rates.items()}
        return Mode(rates, invariant)

    def _jumps_from(self, place: Place) -> Iterator[Jump]:
        if place.task:
            for guard, move in self._choices(place, place.task):
                yield self._jump(place, move, when=guard)
        else:
            for jump in self.draft.jumps:
                if jump.when is not None and jump.leaves(place.mode):
                    before = place._replace(is_before_instant=not place.due)
                    yield self._jump(place, self._begun(before, Task.of(jump)), when=jump.when, optional=jump.optional)
            for task in self._ready(place):
                yield self._jump(place, self._begun(_without(place, task), task), when=terms.TRUE)
                if task.is_optional:
                    yield self._jump(place, Move({}, _without(place, task)), when=terms.TRUE)
        if not place.is_passing or place.is_before_instant:
            yield from self._departures(place)

    def _departures(self, place: Place) -> Iterator[Jump]:
        for departure in self.calendar.phases[place.phase].departures:
            due = tuple(task for task in departure.due if task.leaves(place.mode))
            after = place._replace(phase=departure.phase, due=due, is_before_instant=False)
            move = Move({}, after)
            if not place.task and len(ready := self._ready(after)) == 1 and not ready[0].is_optional:
                move = self._begun(_without(after, ready[0]), ready[0])
            if due or departure.phase != place.phase:
                yield self._jump(place, move, at=departure.at, every=departure.every)

    def _jump(self, place: Place, move: Move, **trigger: Any) -> Jump:
        reset = {name: terms.scalar(value) for name, value in move.reset.items()}
        return Jump(self._names[place], self._name(move.place), reset=reset, number=move.number, **trigger)

    def _begun(self, place: Place, task: Task) -> Move:
        """A guard cannot use an input. So an input that a choice needs is held in a variable for the whole task."""
        subjects = map(subject_of, self.store.choices_in(task.parts))
        needed = frozenset().union(*map(self.store.free_names, subjects))
        held = {name: self._register("held", name) for name in self.draft.inputs if name in needed}
        move = self._advanced(place._replace(task=task.rewritten(self.store.rewriter(held))))
        return move._replace(reset={register.symbol: Name(name) for name, register in held.items()} | dict(move.reset))

    def _advanced(self, place: Place) -> Move:
        """Do as much of the task as needs no choice."""
        task = place.task
        assert task is not None
        done = Place(place.mode, place.phase, place.due)
        if terms.is_number(task.guard, 0):
            return Move({}, done)
        if terms.is_number(task.guard, 1) and task.target is not None:
            due = tuple(other for other in place.due if other.leaves(task.target))
            return self._advanced(place._replace(mode=task.target, due=due, task=task._replace(target=None)))
        if any(map(self.store.is_rough, task.parts)):
            return Move({}, place._replace(task=task._replace(source=None, is_optional=False)))
        move = Move(dict(task.reset), done, 0 if task.role is Role.SAMPLE else task.number)
        following = self._ready(done)
        if task.role is Role.DELIVERY and len(following) == 1 and following[0].role is Role.SAMPLE:
            return self._with_sample(move, following[0])
        return move

    def _with_sample(self, delivery: Move, sample: Task) -> Move:
        """A sample changes none of the user's variables, so one jump can make it right after a delivery."""
        if sample.is_optional or any(map(self.store.is_rough, sample.parts)) or self._has_guards(delivery.place.mode):
            return delivery
        after = dict(sample.rewritten(self.store.rewriter(delivery.reset)).reset)
        return Move({**delivery.reset, **after}, _without(delivery.place, sample), delivery.number)

    def _choices(self, place: Place, task: Task) -> Iterator[tuple[Predicate, Move]]:
        choice = self.store.first_choice(task.parts)
        assert choice is not None
        if isinstance(choice, Floor):
            yield from self._searches(place, task, choice)
            return
        for holds, guard in ((True, choice.condition), (False, choice.condition.negated())):
            yield guard, self._advanced(place._replace(task=task.rewritten(self.store.given(choice.condition, holds))))

    def _searches(self, place: Place, task: Task, choice: Floor) -> Iterator[tuple[Predicate, Move]]:
        """The variable keeps its value from the last time, so a value that has moved little is found in a few jumps."""
        level = self._register("level", (task.number, place.roundings))
        bit, is_bracketed = place.search
        stride = Fraction(2**bit)
        above = terms.subtract(choice.argument, level)
        is_beyond = terms.predicate(terms.compare(">=", above, stride))
        up = {level.symbol: terms.add(level, stride)}
        narrower = Move({}, place._replace(search=Search(bit - 1, is_bracketed=True)))
        if is_bracketed:
            if bit == 0:
                yield is_beyond, self._rounded(place, task, choice, level, up)
                yield is_beyond.negated(), self._rounded(place, task, choice, level, {})
            else:
                yield is_beyond, narrower._replace(reset=up)
                yield is_beyond.negated(), narrower
            return
        wider = place._replace(search=Search(min(bit + 1, MOST_BITS)))
        is_below = terms.predicate(terms.compare("<", above, ZERO))
        is_within = terms.predicate(terms.joined("and", is_below.negated(), is_beyond.negated()))
        yield is_beyond, Move(up, wider)
        yield is_below, Move({level.symbol: terms.subtract(level, Fraction(2**wider.search.bit))}, wider)
        yield is_within, narrower if bit else self._rounded(place, task, choice, level, {})

    def _rounded(self, place: Place, task: Task, choice: Floor, level: Name, last: Reset) -> Move:
        """Return the move that ends a search with that last reset of its variable."""
        rest = task.rewritten(self.store.rewriter({}, lambda one: level if one == choice else None))
        move = self._advanced(place._replace(task=rest, roundings=place.roundings + 1, search=Search()))
        after = self.store.rewriter(last)
        return move._replace(reset={**last, **{name: after(value) for name, value in move.reset.items()}})

    def _ready(self, place: Place) -> tuple[Task, ...]:
        """Return the tasks that may come next. Deliveries come first, in the order of their jumps.

        The order of samples makes no difference, unless a jump with a guard may come between them.
        """
        deliveries = tuple(task for task in place.due if task.role is Role.DELIVERY)
        if deliveries or (all(task.role is Role.SAMPLE for task in place.due) and not self._has_guards(place.mode)):
            return (deliveries or place.due)[:1]
        return place.due

    def _has_guards(self, mode: str) -> bool:
        return any(jump.when is not None and jump.leaves(mode) for jump in self.draft.jumps)

    def _register(self, word: str, key: object) -> Name:
        if (word, key) not in self._registers:
            self.variables.append(self.store.new_name(word))
            self._registers[word, key] = Name(self.variables[-1])
        return self._registers[word, key]


def _without(place: Place, task: Task) -> Place:
    index = place.due.index(task)
    return place._replace(due=place.due[:index] + place.due[index + 1 :])
