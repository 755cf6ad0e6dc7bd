"""One try at a graph for all time: the runs up to their first return, and then the laps."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from clrt_cert.model.model import Model, Property
from clrt_cert.model.schedule import Instant
from clrt_cert.model.settings import Settings
from clrt_cert.reach.transitions.claims import Claim, Undecided
from clrt_cert.reach.transitions.explorer import Halt
from clrt_cert.reach.transitions.records import Graph
from clrt_cert.reach.transitions.search import Exploration, concluded, doubts_about, initial_patch
from clrt_cert.reach.transitions.stages import Policy
from clrt_cert.runtime.budget import LONG_PATIENCE, Budget
from clrt_cert.runtime.stops import Stop

from .clocks import names_time
from .closing import Closer, Miss
from .explorer import SettlingExplorer
from .frozen import frozen_ranges, strays
from .long_run import LongRunBehaviour
from .return_points import ReturnPoints, gates_for

FOR_A_TRY = 0.7  # the part of the time that is left


@dataclass(frozen=True)
class Try:
    settling: float
    lap: float
    policy: Policy
    splits: float  # after which it is given up

    def stretched(self, factor: float) -> Try:
        return replace(self, settling=factor * self.settling, lap=factor * self.lap)


@dataclass(frozen=True)
class Tried:
    """If it missed, the graph is that of the runs up to their first return."""

    found: Exploration
    miss: Miss | None
    unsettled: float = 0.0  # how much a later return would narrow the set that is never left, in the states' units


def tried(model: Model, outlook: LongRunBehaviour, attempt: Try, budget: Budget) -> Tried:
    gates = gates_for(model, outlook, attempt.settling, attempt.lap)
    automaton = gates.automaton
    whole_budget = budget
    budget = budget.share(FOR_A_TRY)
    claims = [_claim(gates, claim) for claim in model.properties]
    first = SettlingExplorer(gates, outlook.units, attempt.policy, claims, budget, initial_patch(automaton, budget))
    first.splits = attempt.splits
    first.explore()
    closer = None if first.halt else Closer(first)
    graph = budget.enforced(closer.closed, LONG_PATIENCE) if closer else Miss(first.halt)
    if isinstance(graph, Stop):
        first.graph = first.graph.before(len(first.graph.stages))  # without the links into a lap
        graph = Miss(Halt(graph, gates.time.middle, model.first_mode, 0))
    if isinstance(graph, Graph) and strays(graph):
        graph = Miss()
    if isinstance(graph, Miss):
        if not graph.halt and not model.frozen and (frozen := frozen_ranges(first)):
            again = tried(replace(model, frozen=frozen), outlook, attempt, budget)
            if not again.miss:
                return again
        for one in first.graph.exits:
            one.returns = False
        return Tried(concluded(first), graph)
    found = _closed(gates, attempt.policy.settings, graph, claims, whole_budget)
    return Tried(found, None, closer.unsettled if closer else 0.0)


def _claim(gates: ReturnPoints, claim: Property) -> Claim:
    """What is always to hold later on must do so from the restart."""
    found = Claim.of(gates.automaton.model, claim)
    if claim.eventually or Instant.of(claim.during[0]).high <= gates.time.low:
        return found
    return replace(found, window=(min(Instant.of(claim.during[0]).low, gates.time.low), found.window[1]))


def _closed(gates: ReturnPoints, settings: Settings, graph: Graph, claims: list[Claim], budget: Budget) -> Exploration:
    model = gates.automaton.model
    late = [claim for claim in model.properties if not claim.eventually and claim.during[1] > gates.time.low]
    timed = {claim.name: Undecided(gates.time.middle, -np.inf) for claim in late if names_time(model, claim)}
    provable = [claim for claim in claims if claim.name not in timed]
    doubts, limit = doubts_about(provable, graph, model.horizon[1], True, budget)
    return Exploration(
        model, settings, graph, model.horizon[1], None, 0.0, timed | doubts, restart=gates.restart, limit=limit
    )
