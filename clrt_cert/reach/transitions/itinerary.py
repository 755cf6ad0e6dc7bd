"""The modes and resets that runs will meet if no jump with a guard intervenes, and their simulation through those."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from clrt_cert.model.automaton import Automaton, DiscreteState, after_jump
from clrt_cert.model.logic import both, holds_at, signs_at
from clrt_cert.numerics import program
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import Cell
from clrt_cert.numerics.smoothing import extracted
from clrt_cert.numerics.subexpressions import TapeOutputs
from clrt_cert.reach.control.dependence import Map
from clrt_cert.reach.control.forecast import ErrorForecast
from clrt_cert.runtime.budget import Budget
from clrt_cert.simulation.sensitivities import SensitivityRun, sensitivity_run

from .guidance import Origin

MOST_STRETCHES = 400  # that are simulated ahead
MOST_FORECASTS = 16  # each may take 80 MB
NUDGE = 1e-6  # of the set's width, for the gradient of a reset by differences


@dataclass(frozen=True)
class Stretch:
    """A flow in one mode up to the instant with the index `phase`. The `resets` come before it."""

    mode: str
    phase: int
    begin: float
    end: float
    resets: tuple[TapeOutputs, ...]


class Itinerary:
    """The stretches from an origin to the horizon, for runs that take each timed jump that they must and no other."""

    def __init__(self, automaton: Automaton, origin: Origin) -> None:
        self.automaton = automaton
        self.stretches: list[Stretch] = []
        self.forecasts: dict[Cell, ErrorForecast] = {}  # for the latest cells of the origin
        now = origin.discrete_state
        time = origin.time
        resets: list[TapeOutputs] = []
        while now.phase < len(automaton.instants) and len(self.stretches) < MOST_STRETCHES:
            instant = automaton.instants[now.phase]
            if time < instant.middle:
                self.stretches.append(Stretch(now.mode, now.phase, time, instant.middle, tuple(resets)))
                time = instant.middle
                resets = []
            guards = automaton.guards(now.mode)
            due = [index for index in now.pending or instant.due if index in guards.transitions]
            mandatory = [index for index in due if not guards.transitions[index].jump.optional]
            if mandatory:
                resets.append(extracted(guards.tape, guards.transitions[mandatory[0]].reset[: automaton.n]))
                now = after_jump(automaton, now, mandatory[0])
            else:
                now = DiscreteState(now.mode, now.phase + 1)

    def remember(self, cell: Cell, forecast: ErrorForecast) -> None:
        """Keeps that forecast, perhaps in place of the oldest."""
        if len(self.forecasts) >= MOST_FORECASTS:
            del self.forecasts[next(iter(self.forecasts))]
        self.forecasts[cell] = forecast

    def index_of(self, now: DiscreteState) -> int | None:
        """That of the stretch in which runs in that state flow, if it has one."""
        return self._indices.get((now.mode, now.phase))

    @cached_property
    def _indices(self) -> dict[tuple[str, int], int]:
        return {(stretch.mode, stretch.phase): index for index, stretch in enumerate(self.stretches)}

    @cached_property
    def maps(self) -> list[Map]:
        """Its fields and resets."""
        modes = sorted({stretch.mode for stretch in self.stretches})
        return [*(Map.of(self.automaton.field((mode,), False)) for mode in modes), *timed_resets(self.automaton)]

    def simulated(self, starts: Array, budget: Budget) -> SensitivityRun:
        """From starts [solution, state]. It ends with the stretch in which the middle solution meets a guard."""
        automaton = self.automaton
        runs: list[SensitivityRun] = []
        gradients = []
        states = starts.T
        for stretch in self.stretches:
            if runs:
                states, gradient = self._after_resets(stretch, runs[-1].states[-1])
                if not np.isfinite(states).all():
                    break
                gradients.append(gradient)
            field = automaton.field((stretch.mode,), False)
            runs.append(run := sensitivity_run(field, states.T, stretch.begin, stretch.end, automaton.duration, budget))
            if run.times[-1] < stretch.end or self._meets_guard(stretch, run):
                break
        return SensitivityRun.joined(runs, gradients)

    def _after_resets(self, stretch: Stretch, states: Array) -> tuple[Array, Array]:
        """The states [state, solution], and the gradient of the resets at the first of them."""
        middle = states[:, :1]
        nudges = NUDGE * (np.ptp(states, axis=1) + 1e-3 * abs(middle[:, 0])) + 1e-30
        points = np.hstack([states, middle + np.diag(nudges), middle - np.diag(nudges)])
        for reset in stretch.resets:
            points = self._values(reset, points, np.full(points.shape[1], stretch.begin))
        after, above, below = np.split(points, [states.shape[1], states.shape[1] + len(nudges)], axis=1)
        return after, np.nan_to_num((above - below) / (2 * nudges), posinf=0, neginf=0)

    def _meets_guard(self, stretch: Stretch, run: SensitivityRun) -> bool:
        guards = self.automaton.guards(stretch.mode)
        if not guards.outputs:
            return False
        rows = self._values(guards.rough, run.states[:, :, 0].T, run.times)
        return not np.all(holds_at(both(guards.invariant, guards.living), signs_at(rows)))

    def _values(self, of: TapeOutputs, states: Array, times: Array) -> Array:
        """[output, point], with each input at its middle."""
        field = self.automaton.field((self.stretches[0].mode,), False)
        middles = np.reshape(field.tape.ranges, (-1, 2)).mean(1)
        found = program.with_inputs(of.tape, of.outputs, floats=True)([*states, times, *middles])
        return np.array(np.broadcast_arrays(times, *found)[1:])


@lru_cache(maxsize=8)
def timed_resets(automaton: Automaton) -> list[Map]:
    """The resets of all the model's timed jumps."""
    found = []
    for jump_index, jump in enumerate(automaton.model.jumps):
        modes = [mode for mode in automaton.model.all_modes if jump.when is None and jump.leaves(mode)]
        for guards in map(automaton.guards, modes[:1]):
            reset = extracted(guards.tape, guards.transitions[jump_index].reset[: automaton.n])
            found.append(Map(reset.tape.operations, reset.outputs))
    return found


@lru_cache(maxsize=8)
def has_simple_resets(automaton: Automaton) -> bool:
    """Whether the resets of all timed jumps are affine and use no input, so that errors can be forecast through them.

    A reset is expanded in the monomials of the stage before it, which only that stage's flow would choose. And an input
    in a reset widens the set by an error that no earlier step could lower.
    """
    model = automaton.model
    values = [value for jump in model.jumps if jump.when is None for value in jump.reset.values()]
    uses_inputs = any(name in model.inputs for value in values for name in model.scope.free_names(value))
    return not uses_inputs and all(reset.is_affine for reset in timed_resets(automaton))
