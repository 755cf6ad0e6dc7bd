"""Simulated runs with their jumps. They guide searches, pictures and second opinions, and prove nothing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from clrt_cert.model.automaton import Automaton, DiscreteState, after_jump
from clrt_cert.model.guards import Transition
from clrt_cert.model.logic import ON, Fact, both, closed, either, holds_at, signs_at
from clrt_cert.numerics import program
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.smoothing import Outputs, extracted
from clrt_cert.runtime.budget import Budget

from .integration import integrated
from .trajectories import Signals

STEPS = 100  # at least, in the whole horizon
STINTS = 12  # for a horizon with no end, the parts of its span in each of which a run may take many steps
MOST_AT_ONCE, MOST_EVENTS = 60, 20_000  # jumps with next to no time between them, and all events of a run
NO_TIME, NEAR = 1e-9, 1e-9  # relative to the horizon; and to the states, for being on a surface


class Floats:
    """Outputs [output, run] for points [state or, last, time; run]."""

    def __init__(self, of: Outputs) -> None:
        self._run, self._count = (
            program.with_inputs(of.tape, of.outputs, floats=True) if of.outputs else None,
            len(of.outputs),
        )

    def __call__(self, points: Array, inputs: Array) -> Array:
        found = np.empty((self._count, points.shape[1]))
        for row, value in enumerate(self._run([*points, *inputs]) if self._run else []):
            found[row] = value
        return found


class FloatMode:
    """A mode's rates, rows and resets."""

    def __init__(self, automaton: Automaton, mode: str) -> None:
        self.guards, field = automaton.guards(mode), automaton.field((mode,), False)
        own = extracted(field.tape, field.outputs)
        self.rates, self.rows = Floats(Outputs(own.tape, (*own.outputs, own.tape.number(1)))), Floats(self.guards.rough)
        self.resets = {i: Floats(extracted(self.guards.tape, way.reset)) for i, way in self.guards.ways.items()}
        self.middles = np.reshape(field.tape.ranges, (-1, 2)).mean(1)
        self.stays: Fact = both(self.guards.invariant, self.guards.living)

    def signs(self, points: Array, inputs: Array, near: float = 0.0) -> Array:
        """A row is taken for 0 if moving the states by that part of their size could make it so."""
        values = self.rows(points, inputs)
        if not near:
            return signs_at(values)
        nudges = near * (abs(points) + 1e-3 * abs(points[:-1]).max(0) + 1e-9)
        moved = (points + nudges * unit[:, None] for unit in np.eye(len(points)))
        return signs_at(values, sum(abs(self.rows(other, inputs) - values) for other in moved))


float_mode = lru_cache(maxsize=2048)(FloatMode)


class Taken(NamedTuple):
    jump: int
    time: float
    is_forced: bool  # whether the run could not have waited
    rivals: tuple[int, ...] = ()  # other jumps that had to happen then, had this one not come first


class Visit(NamedTuple):
    """A run just before or just after a jump. It may be there for no time at all."""

    point: Array  # the states, and then the time
    mode: str


@dataclass(frozen=True)
class Runs:
    states: Array  # [state, run, time]; NaN after a run's end
    modes: Array  # [run, time]: the index of the mode, or −1
    taken: list[list[Taken]]
    visits: list[list[Visit]]
    fates: list[str]  # "finish", "blocked", "limit", "zeno", "lost", "behind", or "" if the budget ran out
    ends: Array  # their times
    steps: int  # that it took, each for many runs at once


class Simulator:
    """At the instant of a jump it records the state after it.

    A run takes an optional jump after it has been open for a time that its seed decides, or when it must.
    Given `choices`, it takes just those optional jumps instead. Of several jumps that must happen at one time it then
    takes the first, unless `order` lists all its jumps.
    """

    def __init__(
        self,
        automaton: Automaton,
        starts: Array,
        times: Array,
        seeds: Array,
        signals: Signals | None = None,
        tolerance: float = 1e-9,
        choices: list[list[Taken]] | None = None,
        order: Sequence[Taken] = (),
    ) -> None:
        self.order = order
        self.stint = automaton.duration / STINTS if automaton.model.is_endless else np.inf
        self.is_placed = False
        self.automaton, self.times, self.signals, self.tolerance = automaton, times, signals, tolerance
        model, count = automaton.model, len(starts)
        self.names, self.choices = list(model.all_modes), choices
        self.points = np.vstack([starts.T, np.full(count, float(model.horizon[0]))])
        self.situations = [DiscreteState(model.first_mode)] * count
        self.random = [np.random.default_rng(seed) for seed in seeds.tolist()]
        self.planned = np.full(count, np.nan)  # when each will take an optional jump; NaN until one has opened
        self.states, self.modes = np.full((automaton.n, count, len(times)), np.nan), np.full((count, len(times)), -1)
        self.taken: list[list[Taken]] = [[] for _ in range(count)]
        self.visits: list[list[Visit]] = [[] for _ in range(count)]
        self.fates = [""] * count
        self.steps = 0

    def placed(self, discrete_state: DiscreteState, time: float) -> Simulator:
        """The runs start there, whatever its invariant says."""
        self.situations, self.points[-1], self.is_placed = [discrete_state] * len(self.fates), time, True
        return self

    def run(self, budget: Budget | None = None) -> Runs:
        budget = budget or Budget(np.inf, 0.0)
        with np.errstate(all="ignore"):
            budget.enforced(lambda: self._run(budget))
        return Runs(self.states, self.modes, self.taken, self.visits, self.fates, self.points[-1], self.steps)

    def _run(self, budget: Budget) -> None:
        if not self.is_placed:
            self._leave_out_starts()
        for _ in range(MOST_EVENTS):
            going = [run for run, fate in enumerate(self.fates) if not fate]
            if not going or budget.spent():
                break
            by_mode: dict[str, list[int]] = {}
            for run in going:
                by_mode.setdefault(self.situations[run].mode, []).append(run)
            for mode, runs in by_mode.items():
                self._advance(float_mode(self.automaton, mode), np.array(runs))

    def _leave_out_starts(self) -> None:
        mode, runs = float_mode(self.automaton, self.automaton.model.first_mode), np.arange(len(self.fates))
        for run in runs[~holds_at(mode.guards.invariant, mode.signs(self.points, self._inputs(mode, runs), NEAR))]:
            self.fates[run] = "blocked"

    def _inputs(self, mode: FloatMode, runs: Array) -> Array:
        if self.signals is None:
            return mode.middles[:, None].repeat(len(runs), 1)
        pieces = np.searchsorted(self.signals.times, self.points[-1, runs], "right") - 1
        return self.signals.values[:, runs, pieces.clip(0)]

    def _advance(self, mode: FloatMode, runs: Array) -> None:
        """Each run flows to its next event, and has it."""
        points, inputs = self.points[:, runs], self._inputs(mode, runs)
        instants = np.array([self.automaton.instants[self.situations[run].phase].middle for run in runs])
        planned = self.planned[runs] if self.choices is None else np.array([self._chosen(run).time for run in runs])
        ends = np.fmin(np.minimum(instants, np.minimum(self.times[-1], points[-1] + self.stint)), planned)
        if self.signals is not None:
            changes = np.append(self.signals.times, np.inf)
            ends = np.minimum(ends, changes[np.searchsorted(changes, points[-1], "right")])
        ways = mode.guards.ways.values()
        optional = either(*(way.is_open for way in ways if way.jump.optional and way.jump.when))
        urgent = either(*(way.guard for way in ways if way.jump.is_urgent))

        def stops(at: Array, some: Array) -> Array:
            signs = mode.signs(at, inputs[:, some])
            return ~holds_at(mode.stays, signs) | (holds_at(optional, signs) & np.isnan(planned[some]))

        signs = mode.signs(points, inputs, NEAR)
        at_once = holds_at(urgent, signs) | (holds_at(optional, signs) & np.isnan(planned))
        self._record(mode, runs, points, points, np.zeros((2, *points.shape)))
        found = integrated(
            lambda at, some: mode.rates(at, inputs[:, some]),
            points,
            np.where(at_once, points[-1], ends),
            stops,
            self.automaton.duration / STEPS,
            self.tolerance,
            lambda some, *step: self._record(mode, runs[some], *step),
        )
        self.points[:, runs] = found.points
        self.steps += found.steps
        inputs = self._inputs(mode, runs)
        beyond, near = mode.signs(found.points, inputs), mode.signs(found.points, inputs, NEAR)
        crossed = np.where(mode.signs(found.before, inputs) != beyond, ON, near)
        for column, run in enumerate(runs.tolist()):
            if found.is_lost[column]:
                self.fates[run] = "lost"
            elif found.is_behind[column]:
                self.fates[run] = "behind"
            else:
                own = (near if at_once[column] else beyond)[:, column]
                left = instants[column] - self.points[-1, run]
                if 0 < left < NO_TIME * self.automaton.duration and not holds_at(mode.guards.invariant, own):
                    self.points[-1, run] = instants[column]  # only rounding has let the invariant end before it
                is_due = self.points[-1, run] >= instants[column]
                self._have_event(mode, run, own, crossed[:, column], is_due, inputs[:, [column]])

    def _chosen(self, run: int) -> Taken:
        assert self.choices is not None
        made = sum(self.automaton.model.jumps[taken.jump].optional for taken in self.taken[run])
        return (self.choices[run][made:] or [Taken(-1, np.inf, False)])[0]

    def _have_event(self, mode: FloatMode, run: int, beyond: Array, on: Array, is_due: bool, inputs: Array) -> None:
        """`on` takes the rows that it has just crossed for 0."""
        discrete_state, time, ways = self.situations[run], self.points[-1, run], mode.guards.ways
        is_leaving = not holds_at(mode.guards.invariant, beyond)
        triggered = [i for i, way in ways.items() if way.jump.is_urgent and holds_at(way.guard, beyond)]
        due = [
            i
            for i in discrete_state.pending or self.automaton.instants[discrete_state.phase].due
            if is_due and i in ways
        ]
        guarded = [i for i, way in ways.items() if way.jump.optional and way.jump.when]
        offered = [i for i in guarded if holds_at(closed(ways[i].is_open), on)]
        must = triggered + [i for i in due if not ways[i].jump.optional]
        if (index := self._pick(run, must, offered, [i for i in due if i not in must], is_leaving)) is not None:
            rivals = tuple(other for other in must if other != index)
            self._jump(mode, run, Taken(index, float(time), is_leaving, rivals), ways[index], on, inputs)
        elif is_leaving and not is_due:
            self.fates[run] = "blocked"
        elif is_due and discrete_state.phase + 1 < len(self.automaton.instants):
            self.situations[run] = discrete_state._replace(phase=discrete_state.phase + 1, pending=())
        elif is_due or time >= self.times[-1]:
            self.fates[run] = "finish"

    def _pick(self, run: int, must: list[int], offered: list[int], timed: list[int], is_leaving: bool) -> int | None:
        random, time = self.random[run], self.points[-1, run]
        if self.choices is not None:
            chosen = self._chosen(run)
            is_near = chosen.time <= time + NO_TIME**0.5 * self.automaton.duration * (
                is_leaving or chosen.jump in timed
            )
            preferred = [taken.jump for taken in self.order[len(self.taken[run]) :][:1] if taken.jump in must]
            return chosen.jump if is_near else next(iter(preferred + must), None)
        if must or (offered and (is_leaving or time >= self.planned[run])):
            return int(random.choice(must or offered))
        if timed and random.random() < 0.5:
            return int(random.choice(timed))
        if offered and np.isnan(self.planned[run]):
            self.planned[run] = time + self.automaton.duration * 10 ** random.uniform(-3.5, 0.3)
        elif time >= self.planned[run]:
            self.planned[run] = np.nan
        return None

    def _jump(self, mode: FloatMode, run: int, taken: Taken, way: Transition, signs: Array, inputs: Array) -> None:
        discrete_state, history = self.situations[run], self.taken[run]
        self.visits[run].append(Visit(self.points[:, run].copy(), discrete_state.mode))
        if discrete_state.jumps == self.automaton.model.max_jumps:
            self.fates[run] = "limit"
        elif not holds_at(way.lands, signs):
            self.fates[run] = "blocked"
        elif (
            len(history) >= MOST_AT_ONCE
            and taken.time - history[-MOST_AT_ONCE].time < 1e3 * NO_TIME * self.automaton.duration
        ):
            self.fates[run] = "zeno"
        else:
            history.append(taken)
            self.points[:, [run]] = mode.resets[taken.jump](self.points[:, [run]], inputs)
            self.situations[run], self.planned[run] = after_jump(self.automaton, discrete_state, taken.jump), np.nan
            self.visits[run].append(Visit(self.points[:, run].copy(), way.target))

    def _record(self, mode: FloatMode, runs: Array, before: Array, after: Array, slopes: Array) -> None:
        """At the times within one step of each run, by Hermite's cubic."""
        firsts, counts = np.searchsorted(self.times, before[-1]), np.searchsorted(self.times, after[-1], "right")
        counts = (counts - firsts).clip(0)
        column = np.arange(len(runs)).repeat(counts)
        place = firsts[column] + np.arange(counts.sum()) - (counts.cumsum() - counts)[column]
        h, change = (after[-1] - before[-1])[column], (after - before)[:-1, column]
        tau = (self.times[place] - before[-1, column]) / (h + 1e-300)
        bend = (1 - tau) * (h * slopes[0][:-1, column] - change) - tau * (h * slopes[1][:-1, column] - change)
        self.states[:, runs[column], place] = before[:-1, column] + tau * (change + (1 - tau) * bend)
        self.modes[runs[column], place] = self.names.index(mode.guards.mode)
