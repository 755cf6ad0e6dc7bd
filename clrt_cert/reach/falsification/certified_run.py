"""This module certifies a counterexample of an automaton, as a graph of stages or as tracks that hold its one run."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import partial

import numpy as np

from clrt_cert.model.automaton import Automaton
from clrt_cert.model.logic import holds_at, opened
from clrt_cert.model.model import Property
from clrt_cert.model.schedule import Instant
from clrt_cert.model.settings import Settings
from clrt_cert.reach.transitions.patches import InitialPatch
from clrt_cert.reach.transitions.policy import Policy
from clrt_cert.reach.transitions.records import StoredViolation, Violation
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Stop
from clrt_cert.simulation.evaluation import float_mode
from clrt_cert.simulation.runs import RunEnd, Runs, TakenJump

from .approach import Approach
from .formulas import objective_of
from .heuristics import SEARCH
from .margins import Objective
from .proposals import Proposal
from .run_graph import breaking_graph
from .search import Falsifier
from .trials import Trials

Found = Violation | StoredViolation


def seek_violation(
    automaton: Automaton, claim: Property, hint: float | None, budget: Budget, by_tracks: bool = False
) -> Found | Approach:
    """Return a certified violation, or else how near the search came. The hint is a time at which the proof failed.

    With `by_tracks`, zonotopes follow a run that a graph cannot.
    """

    def search() -> Found | Approach:
        objective = objective_of(automaton, claim, budget)
        falsifier = Falsifier[Found](objective, partial(_certified, objective, by_tracks))
        return falsifier.search([] if hint is None else [(None, hint)])

    found = budget.afforded(search)
    return Approach() if isinstance(found, Stop) else found


def _certified(objective: Objective, by_tracks: bool, proposal: Proposal) -> Found | None:
    model = objective.model
    budget = objective.budget
    moment = proposal.moment
    taken = proposal.candidate.taken
    choices = [one for one in taken if model.jumps[one.jump].optional]
    order = tuple(taken) if moment.is_ordered else None
    if any(model.jumps[one.jump].target in model.legend.abstract_modes for one in taken):
        return None  # from there on, the run need not be one of the model that the user wrote
    for earlier in SEARCH.earlier if any(one.is_forced for one in choices) else SEARCH.earlier[:1]:
        unforced = _unforced(objective, proposal.candidate.trial, choices, earlier, order or ())
        if model.is_staged and not model.networks:
            policy = Policy(Settings(), SEARCH.stage_error, choices=unforced, order=order, signal=proposal.signal)
            patch = InitialPatch(proposal.region, Instant.of(model.horizon[0]), 1, budget.rounding_margin)
            if graph := breaking_graph(model, objective.claim, moment, policy, patch, budget.quiet()):
                earliest = moment.first if moment.first < moment.last else None
                return Violation(proposal.start, Fraction(moment.last), proposal.signal, graph, earliest, moment.facts)
        if by_tracks:
            from clrt_cert.reach.zonotopes.violations import violation_by_tracks

            if found := violation_by_tracks(objective, proposal, unforced):
                return found
    return None


def _unforced(
    objective: Objective, trial: Trials, choices: list[TakenJump], earlier: float, order: Sequence[TakenJump]
) -> tuple[TakenJump, ...]:
    """Take each optional jump that the invariant forced a little earlier, if it is enabled by then.

    That changes the run, so the invariant may force a later jump sooner than it did.
    """
    automaton = objective.automaton
    found: list[TakenJump] = []
    for one in choices:
        waiting = [*found, one._replace(time=np.inf)]
        if found != choices[: len(found)]:
            runs = objective.simulate(trial, np.array([one.time]), waiting, order)
            if runs.endings == [RunEnd.BLOCKED]:
                one = TakenJump(one.jump, float(runs.ends[0]), is_forced=True)
        when = one.time - earlier * automaton.duration
        if one.is_forced and when > objective.begin:
            runs = objective.simulate(trial, np.array([when]), waiting, order)
            if _is_enabled(automaton, runs, one.jump):
                one = TakenJump(one.jump, when, is_forced=False)
        found.append(one)
    return tuple(found)


def _is_enabled(automaton: Automaton, run: Runs, jump: int) -> bool:
    """Tell whether a run that has been recorded at its end alone is strictly within that jump's guard there."""
    number = int(run.modes[0, 0])
    if number < 0:
        return False
    mode = float_mode(automaton, list(automaton.model.all_modes)[number])
    signs = mode.signs(np.vstack([run.states[..., 0], run.ends]), mode.middles)
    return jump in mode.guards.transitions and bool(holds_at(opened(mode.guards.transitions[jump].is_open), signs)[0])
