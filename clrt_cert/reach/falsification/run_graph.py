"""This module builds the graph of stages that holds one run, and shows that the run breaks a property."""

import time
from dataclasses import replace

import numpy as np

from clrt_cert.errors import InputError
from clrt_cert.model.automaton import Automaton
from clrt_cert.model.logic import holds_at
from clrt_cert.model.model import Always, Model, Property
from clrt_cert.reach.transitions.claims import StageClaim, prove_always, unmet_ending
from clrt_cert.reach.transitions.explorer import Explorer
from clrt_cert.reach.transitions.final_bounds import bound_finishes
from clrt_cert.reach.transitions.patches import InitialPatch
from clrt_cert.reach.transitions.policy import Policy
from clrt_cert.reach.transitions.records import Graph
from clrt_cert.runtime.budget import Budget
from clrt_cert.simulation.evaluation import float_mode

from .heuristics import SEARCH
from .proposals import Moment


def breaking_graph(
    model: Model, claim: Property, moment: Moment, policy: Policy, start: InitialPatch, budget: Budget
) -> Graph | None:
    """Return a graph whose runs break `always` at some time of that moment, or any other property by then."""
    changes = policy.signal.times[1:] if policy.signal else ()
    try:
        automaton = Automaton(model, moment.last, changes)
    except InputError:  # the time is too near an instant that is no decimal
        return None
    if any(instant.due and instant.low in changes for instant in automaton.instants):
        return None
    if not _starts_inside(automaton, start):
        return None
    automaton.stops_once_met = policy.order is not None and isinstance(claim.formula, Always)
    opposites = _opposites(model, claim, moment)
    budget = replace(budget, deadline=min(budget.deadline, time.time() + SEARCH.graph_seconds))
    explorer = Explorer(automaton, policy, opposites, budget, start)
    explorer.explore()
    graph = explorer.graph
    if explorer.halt or not _ends_well(graph, model, claim):
        return None
    if any(unmet_ending(one.name, graph) if one.is_eventual else prove_always(one, graph) for one in opposites):
        return None
    if any(mode in model.legend.abstract_modes for stage in graph.stages for mode in stage.scope.modes):
        return None
    bound_finishes(graph, len(model.variables))
    return graph


def _opposites(model: Model, claim: Property, moment: Moment) -> list[StageClaim]:
    """Return what the graph is to prove of its runs."""
    if claim.temporal:
        conditions = claim.temporal.clause.negated().conditions
        facts = (Always(conditions[fact.condition], fact.window) for fact in moment.facts)
        return [StageClaim.of(model, Property(str(index), fact)) for index, fact in enumerate(facts)]
    opposite = StageClaim.of(model, claim, is_negated=True)
    return [opposite if claim.is_eventual else replace(opposite, window=(moment.first, moment.last))]


def _ends_well(graph: Graph, model: Model, claim: Property) -> bool:
    """Tell whether the checker allows each way in which its runs may end early."""
    monitors = [monitor for stage in graph.stages for monitor in stage.monitors]
    if model.max_jumps is not None and any(monitor.internal for monitor in monitors):
        return False
    has_choices = any(jump.optional for jump in model.jumps) or any(monitor.postponed for monitor in monitors)
    may_block = bool(claim.is_eventual) and not has_choices
    ends = [one for one in graph.exits if one.event.after is None and not (one.refutation or one.is_abandoned)]
    return all(one.is_finish or (may_block and one.event.name == "end") for one in ends)


def _starts_inside(automaton: Automaton, start: InitialPatch) -> bool:
    mode = float_mode(automaton, automaton.model.first_mode)
    point = np.append(start.region.origin, start.time.middle)[:, None]
    return bool(holds_at(mode.guards.invariant, mode.signs(point, mode.middles))[0])
