"""This certifies a counterexample by tracks. It follows one run as it would a cell, and proves the opposite of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from math import inf
from typing import Any

import numpy as np

from clrt_cert.certificate.encoding import encode_signal
from clrt_cert.errors import InputError
from clrt_cert.expressions.decimals import shortened, write_decimal
from clrt_cert.flow.zonotope.program import Program
from clrt_cert.flow.zonotope.relaxation import Layout
from clrt_cert.model.automaton import Automaton
from clrt_cert.model.logic import holds_at
from clrt_cert.model.model import Always, Eventually, Model, Property
from clrt_cert.numerics.balls import Array
from clrt_cert.reach.falsification.margins import Objective
from clrt_cert.reach.falsification.proposals import Moment, Proposal
from clrt_cert.reach.transitions.records import StoredViolation
from clrt_cert.runtime.budget import Budget
from clrt_cert.simulation.evaluation import float_mode
from clrt_cert.simulation.runs import TakenJump

from .cell import FollowedCell, followed
from .heuristics import SEARCH
from .moves import Effort
from .operations import Operations
from .scheduler import run_together
from .survey import amplitudes_of
from .system import System
from .tracks import PASS, Event, records_of
from .tube import FORMAT

OPPOSITE = "the opposite"  # the name of the property that is proved of the run


class RunSystem(System):
    """This system has just the run of a proposal: its start, its signal, and the optional jumps that it takes."""

    follows_one_run = True

    def __init__(self, automaton: Automaton, proposal: Proposal, choices: Sequence[TakenJump]) -> None:
        self._signal = proposal.signal
        self._held: dict[str, Fraction] = {}
        self._layouts: dict[Program, Layout] = {}  # with those values
        self._taken = proposal.candidate.taken
        automaton.region = proposal.region
        super().__init__(automaton)
        self.has_start = False
        self.choices = [one for one in choices if self.model.jumps[one.jump].when]
        self._timed_choices = [one for one in choices if not self.model.jumps[one.jump].when]

    def enter_phase(self, phase: int) -> None:
        """Until that instant, the inputs have the values that the signal has just before it."""
        if self._signal:
            begun = sum(time < self.instants[phase].low for time in self._signal.times)
            held = dict(zip(self._signal.names, self._signal.values[max(0, begun - 1)], strict=True))
            if held != self._held:
                self._held = held
                self._layouts = {}
                self.watched = self._holding(self.watched)

    def field(self, mode: str) -> Layout:
        return self._holding(super().field(mode))

    def reset(self, jump: int) -> Layout:
        return self._holding(super().reset(jump))

    def timed_events(self, mode: str, phase: int, pending: tuple[int, ...]) -> list[Event]:
        """The run has one of them: the first that it took in its simulation, or else one that it cannot decline."""
        events = super().timed_events(mode, phase, pending)
        time = self.instants[phase].middle
        chosen = [one.jump for one in self._timed_choices if abs(one.time - time) <= self.time_room]
        allowed = [event for event in events if event in (PASS, *chosen) or not self.model.jumps[int(event)].optional]
        then = [one.jump for one in self._taken if abs(one.time - time) <= self.time_room]
        return [*(jump for jump in then if jump in allowed), *allowed][:1]

    def _holding(self, layout: Layout) -> Layout:
        if not (self._held and layout.program.inputs):
            return layout
        if layout.program not in self._layouts:
            values = np.array([[self._held[name], 0] for name in layout.program.inputs], float)
            self._layouts[layout.program] = replace(layout, inputs=values)
        return self._layouts[layout.program]


def violation_by_tracks(
    objective: Objective, proposal: Proposal, choices: Sequence[TakenJump]
) -> StoredViolation | None:
    """Return the verdict that the proposed run breaks the property, if its tracks show that."""
    model = objective.model
    claim = objective.claim
    budget = objective.budget
    moment = _with_a_step(model, claim, proposal.moment)
    automaton = _automaton(replace(model, properties=_opposites(claim, moment)), proposal, moment.last)
    if automaton is None or not _starts_inside(automaton, proposal):
        return None
    amplitudes = _amplitudes(objective, proposal)
    for fineness in SEARCH.finenesses_of_a_run:
        system = RunSystem(automaton, proposal, choices)
        cell = _followed(system, amplitudes, Effort(fineness), budget)
        lasts = isinstance(claim.formula, Always) or not cell.may_end_early
        if cell.modes & model.legend.abstract_modes or cell.halt and cell.halt.stop.from_outside:
            return None
        if lasts and not cell.halt and all(lowest.margin > 0 for lowest in cell.lowest):
            return StoredViolation(_verdict(system, cell, proposal, moment), FORMAT)
    return None


def _with_a_step(model: Model, claim: Property, moment: Moment) -> Moment:
    """An `always` is broken during a step, so one that is broken at the start needs a little time."""
    begin, end = model.horizon
    if not isinstance(claim.formula, Always) or moment.last > begin:
        return moment
    time = min(claim.during[1], begin + shortened(SEARCH.earliest_sample * float(end - begin), 1))
    return moment._replace(first=time, last=time)


def _opposites(claim: Property, moment: Moment) -> tuple[Property, ...]:
    """Return what is to be proved of the run."""
    if claim.temporal:
        conditions = claim.temporal.clause.negated().conditions
        facts = (Always(conditions[fact.condition], fact.window) for fact in moment.facts)
        return tuple(Property(str(index), fact) for index, fact in enumerate(facts))
    condition = claim.condition.negated()
    if claim.is_eventual:
        return (Property(OPPOSITE, Always(condition, claim.during)),)
    return (Property(OPPOSITE, Eventually(condition, (moment.first, moment.last), claim.mode)),)


def _automaton(model: Model, proposal: Proposal, end: Fraction) -> Automaton | None:
    """Return the automaton up to that end, unless its instants cannot be ordered or the signal changes at one."""
    changes = proposal.signal.times[1:] if proposal.signal else ()
    if model.is_cut:  # a periodic jump may be due where it was cut
        model = model.cut(2 * model.horizon[1] - model.horizon[0])
    try:
        automaton = Automaton(model, end, changes)
    except InputError:
        return None
    is_clear = all(time < end for time in changes) and not any(
        one.due and one.low in changes for one in automaton.instants
    )
    return automaton if is_clear else None


def _starts_inside(automaton: Automaton, proposal: Proposal) -> bool:
    """The checker evaluates the invariant at the start, which it cannot do if that calls a network."""
    model = automaton.model
    invariant = model.all_modes[model.first_mode].invariant
    if invariant is None:
        return True
    mode = float_mode(automaton, model.first_mode)
    point = np.append(proposal.region.origin, float(model.horizon[0]))[:, None]
    has_calls = model.scope.free_names(invariant) & model.networks.keys()
    return not has_calls and bool(holds_at(mode.guards.invariant, mode.signs(point, mode.middles))[0])


def _amplitudes(objective: Objective, proposal: Proposal) -> Array:
    """Return how far each state and the time move on the run."""
    candidate = proposal.candidate
    choices = [one for one in candidate.taken if objective.model.jumps[one.jump].optional]
    times = np.linspace(objective.begin, objective.last, SEARCH.surveyed_times)
    runs = objective.simulate(candidate.trial, times, choices, candidate.taken)
    return amplitudes_of(objective.automaton, proposal.region.origin[None], runs)


def _followed(system: RunSystem, amplitudes: Array, effort: Effort, budget: Budget) -> FollowedCell:
    operations = Operations(system, amplitudes)
    wanted = {claim.name: 0.0 for claim in system.model.properties}

    def between_batches() -> None:
        operations.stop = operations.stop or budget.spent()

    (cell,) = run_together([followed(operations, (), effort, wanted)], between_batches)
    return cell


def _verdict(system: RunSystem, cell: FollowedCell, proposal: Proposal, moment: Moment) -> dict[str, Any]:
    start = {name: write_decimal(value) for name, value in proposal.start.items()}
    verdict: dict[str, Any] = {"verdict": "violated", "start": start, "time": write_decimal(moment.last)}
    if moment.first < moment.last:
        verdict["earliest"] = write_decimal(moment.first)
    if proposal.signal:
        verdict["signal"] = encode_signal(proposal.signal)
    run: dict[str, Any] = {"programs": system.record(cell.modes, cell.events), "tracks": records_of(cell.tracks, inf)}
    if moment.facts:
        run["facts"] = [
            {"condition": number, "during": list(map(write_decimal, window))} for number, window in moment.facts
        ]
    return verdict | {"run": run}
