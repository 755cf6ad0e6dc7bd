"""A calendar says which timed jumps are due at each instant, once their offsets and delays have been applied.

A jump with a delay becomes two: a *sample* computes the reset into added variables, and a *delivery* copies them later.
Samples that are under way at once take turns in several sets of such variables.
"""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from fractions import Fraction
from functools import reduce
from itertools import count, pairwise
from math import ceil, gcd, lcm
from typing import NamedTuple

from clrt_cert.errors import InputError
from clrt_cert.expressions.nodes import Name, rational
from clrt_cert.model.constants import Approximated, bounds_of, expression_of, read_constant
from clrt_cert.model.model import MAX_STATES, Jump, Model
from clrt_cert.model.schedule import MAX_INSTANTS, Instant

from . import terms
from .phases import between, changes_in
from .sections import Extras
from .store import Rewriter, Store, subject_of
from .terms import ONE, ZERO, Term

HALF = Fraction(1, 2)
MAX_PHASES = 300  # of a calendar with no end


class Role(Enum):
    """This is what a task does for its jump."""

    WHOLE = auto()
    SAMPLE = auto()
    DELIVERY = auto()


class Task(NamedTuple):
    """A task is what is left to do of one jump. Its `guard` is a term that is 1 if the jump happens, and else 0."""

    number: int
    source: str | None
    target: str | None
    guard: Term
    reset: tuple[tuple[str, Term], ...]
    is_optional: bool = False
    role: Role = Role.WHOLE

    @staticmethod
    def of(jump: Jump, guard: Term = ONE) -> Task:
        """Return the whole of that jump."""
        return Task(jump.number, jump.source, jump.target, guard, tuple(jump.reset.items()), jump.optional)

    @property
    def parts(self) -> list[Term]:
        """These are the guard and the new values."""
        return [self.guard, *(value for _, value in self.reset)]

    def leaves(self, mode: str) -> bool:
        """Tell whether a run in that mode has this task."""
        return self.source in (None, mode)

    def rewritten(self, rewrite: Rewriter) -> Task:
        """Return the task with each of its terms rewritten."""
        guard = rewrite(self.guard)
        reset = () if terms.is_number(guard, 0) else tuple((name, rewrite(value)) for name, value in self.reset)
        return self._replace(guard=guard, reset=reset)


class Series(NamedTuple):
    """A task is due at the times `at`; or else at the `offset` from the start, and then once in each `period`."""

    task: Task
    at: tuple[Fraction, ...] = ()
    period: Fraction | None = None
    offset: Fraction = ZERO


class Departure(NamedTuple):
    """At the times `at`, or `every` so often, those tasks are due, and the calendar goes on to that phase."""

    due: tuple[Task, ...]
    phase: int
    at: tuple[Fraction, ...] = ()
    every: Fraction | None = None


@dataclass(frozen=True)
class Phase:
    """A phase is a stretch of time with its own departures. In it, the equations are as they are at the `time`."""

    departures: list[Departure]
    time: Fraction | None = None


class Calendar:
    """`phases` begin with that of the start. `variables` are those that the delays add."""

    def __init__(self, model: Model, extras: Mapping[int, Extras], store: Store, counter: str | None) -> None:
        self.model = model
        self.store = store
        self.counter = counter
        self.variables: list[str] = []
        self._registers: dict[tuple[int, int, str], Name] = {}
        jumps = [jump for jump in model.jumps if jump.when is None]
        series = [one for jump in jumps for one in self._series(jump, extras.get(jump.number, Extras()))]
        series = list(dict.fromkeys(series))  # a jump from several modes has one delivery
        is_cyclic = model.is_endless and any(one.period for one in series)
        self.phases = self._cycle(series) if is_cyclic else self._listed(series)

    def _series(self, jump: Jump, extras: Extras) -> list[Series]:
        place = f"[[jump]] {jump.number}"
        offset, delay = (
            self._duration(value, f"{place} {key}")
            for key, value in (("offset", extras.offset), ("delay", extras.delay))
        )
        guard = self.store.branch(extras.guard, ONE, ZERO)
        whole = Series(Task.of(jump, guard), tuple(sorted(set(jump.at))), jump.every, offset)
        if not delay:
            return [whole]
        if jump.target is not None or not jump.reset:
            raise InputError(f"{place} delay: only a reset can be delayed; give the change of mode a jump of its own")
        return list(self._delayed(whole, delay))

    def _duration(self, value: object, place: str) -> Fraction:
        duration = read_constant(value, place, self.model.scope)
        if duration < 0:
            raise InputError(f"{place}: this must be 0 or more")
        return duration

    def _delayed(self, whole: Series, delay: Fraction) -> Iterator[Series]:
        """A sample that may not happen leaves a flag for its delivery."""
        task = whole.task
        if whole.period:
            turns = ceil(delay / whole.period)
            if not _are_rational(delay, whole.period):  # the delay may be a whole number of periods, or just above
                turns = int(bounds_of(delay)[1] / bounds_of(whole.period)[0]) + 1
        else:
            turns = max(sum(time <= later < time + delay for later in whole.at) for time in whole.at)
            turns += not _are_rational(delay, *whole.at)
        if turns * len(task.reset) > MAX_STATES:
            raise InputError(
                f"[[jump]] {task.number} delay: {turns} samples are under way at once, and each needs variables of its "
                f"own, of which a model may have {MAX_STATES}; shorten the delay or sample less often"
            )
        for turn in range(turns):
            held = {name: self._register(task.number, turn, name) for name, _ in task.reset}
            sample = task._replace(
                reset=tuple((held[name].symbol, value) for name, value in task.reset), role=Role.SAMPLE
            )
            delivery = Task(task.number, None, None, ONE, tuple(held.items()), role=Role.DELIVERY)
            if task.source is not None or task.is_optional or not terms.is_number(task.guard, 1):
                flag = self._register(task.number, turn, "")
                sample = sample._replace(reset=(*sample.reset, (flag.symbol, ONE)))
                is_set = self.store.branch(terms.compare(">", flag, HALF), ONE, ZERO)
                delivery = delivery._replace(guard=is_set, reset=(*delivery.reset, (flag.symbol, ZERO)))
            for one, lateness in ((sample, ZERO), (delivery, delay)):
                if whole.period:
                    offset = self._sum((1, whole.offset), (turn, whole.period), (1, lateness))
                    yield Series(one, period=self._sum((turns, whole.period)), offset=offset)
                else:
                    yield Series(one, tuple(self._sum((1, time), (1, lateness)) for time in whole.at[turn::turns]))

    def _register(self, number: int, turn: int, name: str) -> Name:
        if (number, turn, name) not in self._registers:
            self.variables.append(self.store.new_name(f"delayed_{name}_" if name else "sampled"))
            self._registers[number, turn, name] = Name(self.variables[-1])
        return self._registers[number, turn, name]

    def _sum(self, *multiples: tuple[int, Fraction]) -> Fraction:
        """Return a sum of multiples of times, which stays exact if one is irrational."""
        if _are_rational(*(time for _, time in multiples)):
            return sum((factor * time for factor, time in multiples), ZERO)
        parts = (terms.multiply(Fraction(factor), expression_of(time)) for factor, time in multiples if time)
        return read_constant(terms.scalar(terms.total(parts)), "[[jump]]", self.model.scope)

    def _times(self, series: Series) -> Iterable[Fraction]:
        """List the times of a series. One that is periodic has none at the end of the horizon, but for a delivery."""
        if series.period is None:
            return series.at
        start, end = self.model.horizon
        if (end - start - series.offset) / series.period > MAX_INSTANTS:
            raise InputError(f"[[jump]] {series.task.number}: over {MAX_INSTANTS:,} timed jumps; shorten the horizon")
        last = Instant.of(end)
        times = []
        for number in count():
            time = self._sum((1, start), (1, series.offset), (number, series.period))
            is_end = Instant.of(time) == last if isinstance(time, Approximated) or last.spelling else time == end
            if is_end and series.task.role is Role.DELIVERY:
                times.append(end)
            if is_end or time > end:
                break
            times.append(time)
        return times

    def _listed(self, series: list[Series]) -> list[Phase]:
        """Gather the instants at which the same is to be done. A phase begins where an equation switches by time."""
        start, end = self.model.horizon
        changes = self._changes()
        due: dict[Instant, list[Task]] = {Instant.of(time): [] for time in changes}
        times = {Instant.of(time): time for time in changes}
        for one in series:
            decide = self._by_time(one.task)
            for time in self._times(one):
                instant = Instant.of(time)
                times.setdefault(instant, time)
                due.setdefault(instant, []).append(decide(time))
        kinds: dict[tuple[int, tuple[Task, ...], int], list[Fraction]] = defaultdict(list)
        for instant in sorted(due, key=times.__getitem__):
            tasks = tuple(task for task in due[instant] if not terms.is_number(task.guard, 0))
            after = bisect_right(changes, times[instant])
            before = after - (after > 0 and changes[after - 1] == times[instant])
            if tasks or before < after:
                kinds[before, tasks, after].append(times[instant])
        phases = [Phase([], between(first, last)) for first, last in pairwise([start, *changes, end])]
        periods = {tuple(self._times(one)): one.period for one in series if one.period and not one.offset}
        for (before, tasks, after), at in kinds.items():
            period = periods.get(tuple(at))
            departure = Departure(tasks, after, every=period) if period else Departure(tasks, after, tuple(at))
            phases[before].departures.append(departure)
        return phases

    def _changes(self) -> list[Fraction]:
        """List the times within the horizon at which a choice of an equation changes by the time alone."""
        model = self.model
        rates: list[Term] = [model.equation(name, mode) for mode in model.all_modes for name in model.variables]
        return [] if "t" in model.variables else changes_in(self.store, rates, *model.horizon)

    def _by_time(self, task: Task) -> Callable[[Fraction], Task]:
        """Return a function that makes those choices of a task which depend on nothing but its time."""
        store = self.store
        clock = self.counter or ("t" if "t" not in self.model.variables else "")
        choices = store.choices_in(task.parts)
        if not any(store.free_names(subject_of(choice)) == {clock} for choice in choices):
            return lambda _: task

        def decided(time: Fraction) -> Task:
            if isinstance(time, Approximated):
                return task
            return task.rewritten(store.at_time(clock, time - HALF if self.counter else time))

        return decided

    def _cycle(self, series: list[Series]) -> list[Phase]:
        """With no end, one periodic jump ticks at each instant, and the phase counts the ticks until they repeat."""
        start, _ = self.model.horizon
        periods = [one.period for one in series if one.period]
        if len(set(periods)) == 1 and all(one.period and not one.offset for one in series):
            return [Phase([Departure(tuple(one.task for one in series), 0, every=periods[0])])]
        times = [start, *periods, *(time for one in series for time in (one.offset, *one.at))]
        if not _are_rational(*times):
            raise InputError("[[jump]]: with the horizon inf, these timed jumps need rational times; use decimals")
        firsts = [one.offset - one.period for one in series if one.period]
        firsts += [time - start for one in series for time in one.at]
        tick = reduce(_common_divisor, [*periods, *firsts])
        repeats_from = max(0, int(max(firsts) / tick) + 1)
        length = repeats_from + lcm(*(int(period / tick) for period in periods))
        if length > MAX_PHASES:
            raise InputError(
                f"[[jump]]: with the horizon inf, the periods, offsets and delays must be small multiples of one time. "
                f"They repeat only after {length:,} times {rational(tick):.30}; round them, or give the horizon an end"
            )

        def is_due(one: Series, time: Fraction) -> bool:
            return (
                time >= one.offset and (time - one.offset) % one.period == 0 if one.period else start + time in one.at
            )

        phases = []
        for number in range(length):
            due = tuple(one.task for one in series if is_due(one, number * tick))
            phases.append(Phase([Departure(due, number + 1 if number + 1 < length else repeats_from, every=tick)]))
        return phases


def _are_rational(*times: Fraction) -> bool:
    return not any(isinstance(time, Approximated) for time in times)


def _common_divisor(first: Fraction, second: Fraction) -> Fraction:
    denominator = lcm(first.denominator, second.denominator)
    return Fraction(gcd(int(first * denominator), int(second * denominator)), denominator)
