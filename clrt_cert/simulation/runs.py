"""The simulator follows many runs of an automaton at once, through their flows and their jumps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cache
from typing import NamedTuple

import numpy as np

from clrt_cert.model.automaton import Automaton, DiscreteState, after_jump
from clrt_cert.model.logic import ON, closed, holds_at, rows_of
from clrt_cert.numerics.balls import Array
from clrt_cert.runtime.budget import Budget

from .evaluation import FloatMode, float_mode
from .heuristics import SIMULATION
from .integration import IntegrationResult
from .trajectories import FloatFlow, Recording, Signals, inputs_of

# Others should import this from evaluation.py, and read SIMULATION.watched_steps.


class RunEnd(StrEnum):
    """This is why a simulated run has ended."""

    NOT_YET = ""  # which it keeps if the budget runs out
    FINISH = "finish"  # it has reached the last time
    BLOCKED = "blocked"  # it can neither flow nor jump
    LIMIT = "limit"  # it has taken the model's `max_jumps`
    ZENO = "zeno"  # its jumps accumulate
    LOST = "lost"  # it has blown up or left the field's domain
    BEHIND = "behind"  # it needed too many steps


class TakenJump(NamedTuple):
    """A run has taken the jump with this index at this time."""

    jump: int
    time: float
    is_forced: bool  # whether the run could not have waited
    rivals: tuple[int, ...] = ()  # other jumps that had to happen then, had this one not come first


NEVER = TakenJump(-1, np.inf, is_forced=False)


class JumpState(NamedTuple):
    """A run is here just before or just after a jump. It may be here for no time at all."""

    point: Array  # the states, and then the time
    mode: str


@dataclass(frozen=True)
class Runs:
    """These are simulated runs. At the instant of a jump, `states` has the state after it."""

    states: Array  # [state, run, time]; not a number after a run's end
    modes: Array  # [run, time]: the index of the mode, or −1
    taken: list[list[TakenJump]]
    jump_states: list[list[JumpState]]  # two for each jump, and one for a last jump that failed
    endings: Sequence[str]  # each is a `RunEnd`
    ends: Array  # the time at which each has ended
    steps: int  # that the integrator took, each for many runs at once

    def selected(self, runs: list[int], times: Array) -> Runs:
        """Return those runs, with their records at the times that have those indices."""
        return Runs(
            states=self.states[:, runs][..., times],
            modes=self.modes[runs][:, times],
            taken=[self.taken[run] for run in runs],
            jump_states=[self.jump_states[run] for run in runs],
            endings=[self.endings[run] for run in runs],
            ends=self.ends[runs],
            steps=self.steps,
        )


class _Position(NamedTuple):
    """This is what the guards say where one run has stopped."""

    signs: Array  # of the rows, just beyond any that it has crossed
    signs_on_edge: Array  # the same, with those that it has just crossed taken for 0
    is_due: bool  # whether it has reached its next instant
    inputs: Array


class Simulator:
    """A simulator follows runs from `starts` [run, state], and records them at increasing `times`.

    A run takes an optional jump after it has been enabled for a time that the run's seed decides, or when it must.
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
        tolerance: float = SIMULATION.tolerance,
        choices: list[list[TakenJump]] | None = None,
        order: Sequence[TakenJump] = (),
    ) -> None:
        model = automaton.model
        count = len(starts)
        self.automaton = automaton
        self.signals = signals
        self.choices = choices
        self.order = order
        self.last_time = times[-1]
        self.mode_numbers = {name: number for number, name in enumerate(model.all_modes)}
        self.recording = Recording(automaton.n, count, times)
        instants = len(automaton.instants)
        self.flow = FloatFlow(self.recording, signals, tolerance, automaton.duration, instants, model.is_endless)
        self.random = cache(lambda run: np.random.default_rng(int(seeds[run])))
        self.points = np.vstack([starts.T, np.full(count, float(model.horizon[0]))])
        self.discrete_states = [DiscreteState(model.first_mode) for _ in range(count)]
        self.is_placed = False
        self.planned = np.full(count, np.nan)  # when each will take an optional jump; NaN until one is enabled
        self.taken: list[list[TakenJump]] = [[] for _ in range(count)]
        self.visits: list[list[JumpState]] = [[] for _ in range(count)]
        self.fates = [RunEnd.NOT_YET for _ in range(count)]
        self.steps = 0

    def placed(self, discrete_state: DiscreteState, time: float) -> Simulator:
        """Let the runs start in that discrete state at that time, whatever its invariant says."""
        self.discrete_states = [discrete_state for _ in self.fates]
        self.points[-1] = time
        self.is_placed = True
        return self

    def run(self, budget: Budget | None = None) -> Runs:
        """Follow the runs to their ends, or as far as the budget allows."""
        budget = budget or Budget(np.inf, 0.0)
        with np.errstate(all="ignore"):
            budget.enforced(lambda: self._run(budget))
        recording = self.recording
        return Runs(recording.states, recording.modes, self.taken, self.visits, self.fates, self.points[-1], self.steps)

    def _run(self, budget: Budget) -> None:
        if not self.is_placed:
            self._block_starts_outside()
        for _ in range(SIMULATION.most_events):
            by_mode: dict[str, list[int]] = {}
            for run, fate in enumerate(self.fates):
                if fate is RunEnd.NOT_YET:
                    by_mode.setdefault(self.discrete_states[run].mode, []).append(run)
            if not by_mode or budget.spent():
                break
            for mode, runs in by_mode.items():
                self._advance(float_mode(self.automaton, mode), np.array(runs), budget)

    def _block_starts_outside(self) -> None:
        mode = float_mode(self.automaton, self.automaton.model.first_mode)
        runs = np.arange(len(self.fates))
        signs = mode.signs(self.points, self._inputs(mode, runs), SIMULATION.near_surface)
        for run in runs[~holds_at(mode.guards.invariant, signs)]:
            self.fates[run] = RunEnd.BLOCKED

    def _inputs(self, mode: FloatMode, runs: Array) -> Array:
        return inputs_of(mode.field, self.signals, runs, self.points[-1, runs])

    def _advance(self, mode: FloatMode, runs: Array, budget: Budget) -> None:
        """Let each run flow to its next event, and have it."""
        points = self.points[:, runs]
        inputs = self._inputs(mode, runs)
        instants = np.array([self.automaton.instants[self.discrete_states[run].phase].middle for run in runs])
        planned = self.planned[runs] if self.choices is None else np.array([self._chosen(run).time for run in runs])
        is_undecided = np.isnan(planned)
        ends = np.fmin(np.minimum(instants, self.last_time), planned)
        if self.automaton.model.is_endless:
            ends = np.minimum(ends, points[-1] + self.automaton.duration / SIMULATION.endless_parts)

        def stops(at: Array, some: Array) -> Array:
            signs = mode.signs(at, inputs[:, some])
            return ~holds_at(mode.stays, signs) | (holds_at(mode.may_jump, signs) & is_undecided[some])

        signs = mode.signs(points, inputs, SIMULATION.near_surface)
        at_once = holds_at(mode.must_jump, signs) | (holds_at(mode.may_jump, signs) & is_undecided)
        is_abstract = mode.guards.mode in self.automaton.model.legend.abstract_modes
        found = self.flow.advance(
            mode.field,
            runs,
            points,
            np.where(at_once, points[-1], ends),
            mode=self.mode_numbers[mode.guards.mode],
            stops=stops if rows_of(mode.stays) or rows_of(mode.may_jump) else None,
            budget=budget,
            most_steps=SIMULATION.most_steps_in_an_abstraction if is_abstract else SIMULATION.most_steps,
        )
        self.points[:, runs] = found.points
        self.steps += found.steps
        if not (found.is_behind.any() and budget.spent()):
            self._have_events(mode, runs, found, at_once, instants)

    def _have_events(
        self, mode: FloatMode, runs: Array, found: IntegrationResult, at_once: Array, instants: Array
    ) -> None:
        inputs = self._inputs(mode, runs)
        beyond = mode.signs(found.points, inputs)
        near = mode.signs(found.points, inputs, SIMULATION.near_surface)
        on_edge = np.where(mode.signs(found.before, inputs) != beyond, ON, near)
        signs = np.where(at_once, near, beyond)
        # Only rounding can let an invariant end this shortly before an instant.
        is_short = instants - found.points[-1] < SIMULATION.no_time * self.automaton.duration
        is_rounded = is_short & ~holds_at(mode.guards.invariant, signs)
        self.points[-1, runs] = np.where(is_rounded, np.maximum(instants, found.points[-1]), found.points[-1])
        is_due = self.points[-1, runs] >= instants
        for column, run in enumerate(runs.tolist()):
            if found.is_lost[column]:
                self.fates[run] = RunEnd.LOST
            elif found.is_behind[column]:
                self.fates[run] = RunEnd.BEHIND
            else:
                position = _Position(signs[:, column], on_edge[:, column], is_due[column], inputs[:, column, None])
                self._have_event(mode, run, position)

    def _chosen(self, run: int) -> TakenJump:
        """Return the next of the optional jumps that the run has been told to take."""
        assert self.choices is not None
        made = sum(self.automaton.model.jumps[taken.jump].optional for taken in self.taken[run])
        return next(iter(self.choices[run][made:]), NEVER)

    def _have_event(self, mode: FloatMode, run: int, position: _Position) -> None:
        now = self.discrete_states[run]
        time = float(self.points[-1, run])
        transitions = mode.guards.transitions
        is_leaving = not holds_at(mode.guards.invariant, position.signs)
        triggered = [
            i
            for i, transition in transitions.items()
            if transition.jump.is_urgent and holds_at(transition.guard, position.signs)
        ]
        scheduled = now.pending or self.automaton.instants[now.phase].due
        due = [i for i in scheduled if position.is_due and i in transitions]
        guarded = [i for i, transition in transitions.items() if transition.jump.optional and transition.jump.when]
        enabled = [i for i in guarded if holds_at(closed(transitions[i].is_open), position.signs_on_edge)]
        mandatory = triggered + [i for i in due if not transitions[i].jump.optional]
        optional_due = [i for i in due if i not in mandatory]
        if self.choices is None:
            index = self._random_jump(run, mandatory, enabled, optional_due, is_leaving)
        else:
            index = self._chosen_jump(run, mandatory, optional_due, is_leaving)
        if index is not None:
            rivals = tuple(other for other in mandatory if other != index)
            self._jump(mode, run, TakenJump(index, time, is_leaving, rivals), position)
        elif is_leaving and not position.is_due:
            self.fates[run] = RunEnd.BLOCKED
        elif position.is_due and now.phase + 1 < len(self.automaton.instants):
            self.discrete_states[run] = now._replace(phase=now.phase + 1, pending=())
        elif position.is_due or time >= self.last_time:
            self.fates[run] = RunEnd.FINISH

    def _chosen_jump(self, run: int, mandatory: list[int], optional_due: list[int], is_leaving: bool) -> int | None:
        chosen = self._chosen(run)
        cannot_wait = is_leaving or chosen.jump in optional_due
        slack = SIMULATION.chosen_jump_slack * self.automaton.duration if cannot_wait else 0.0
        if chosen.time <= self.points[-1, run] + slack:
            return chosen.jump
        in_order = next(iter(self.order[len(self.taken[run]) :]), NEVER).jump
        return in_order if in_order in mandatory else next(iter(mandatory), None)

    def _random_jump(
        self, run: int, mandatory: list[int], enabled: list[int], optional_due: list[int], is_leaving: bool
    ) -> int | None:
        time = self.points[-1, run]
        if mandatory or (enabled and (is_leaving or time >= self.planned[run])):
            return self._one_of(run, mandatory or enabled)
        if optional_due and self.random(run).random() < 1 / 2:
            return self._one_of(run, optional_due)
        if enabled and np.isnan(self.planned[run]):
            exponent = self.random(run).uniform(np.log(SIMULATION.shortest_wait), np.log(SIMULATION.longest_wait))
            self.planned[run] = time + self.automaton.duration * np.exp(exponent)
        elif time >= self.planned[run]:
            self.planned[run] = np.nan
        return None

    def _one_of(self, run: int, jumps: list[int]) -> int:
        return jumps[0] if len(jumps) == 1 else int(self.random(run).choice(jumps))

    def _jump(self, mode: FloatMode, run: int, taken: TakenJump, position: _Position) -> None:
        now = self.discrete_states[run]
        transition = mode.guards.transitions[taken.jump]
        history = self.taken[run]
        many = SIMULATION.zeno_jumps + len(self.automaton.model.legend.passing_modes)
        long_ago = history[-many].time if len(history) >= many else -np.inf
        self.visits[run].append(JumpState(self.points[:, run].copy(), now.mode))
        if now.jumps == self.automaton.model.max_jumps:
            self.fates[run] = RunEnd.LIMIT
        elif not holds_at(transition.lands, position.signs_on_edge):
            self.fates[run] = RunEnd.BLOCKED
        elif taken.time - long_ago < SIMULATION.zeno_time * self.automaton.duration:
            self.fates[run] = RunEnd.ZENO
        else:
            history.append(taken)
            self.points[:, [run]] = mode.resets[taken.jump](self.points[:, [run]], position.inputs)
            self.discrete_states[run] = after_jump(self.automaton, now, taken.jump)
            self.planned[run] = np.nan
            self.visits[run].append(JumpState(self.points[:, run].copy(), transition.target))
