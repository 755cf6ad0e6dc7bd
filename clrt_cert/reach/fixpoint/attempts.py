"""One attempt at a graph for all time: the runs up to their first return, and then the iterations."""

from __future__ import annotations

from dataclasses import dataclass, replace

from clrt_cert.model.model import Model, Property
from clrt_cert.model.schedule import Instant
from clrt_cert.reach.findings import Halt, OpenProperty
from clrt_cert.reach.stored import StoredCertificate
from clrt_cert.reach.transitions.claims import StageClaim
from clrt_cert.reach.transitions.policy import Policy
from clrt_cert.reach.transitions.records import Graph
from clrt_cert.reach.transitions.resuming import restore
from clrt_cert.reach.transitions.search import Exploration, concluded, initial_patch, with_proofs
from clrt_cert.reach.transitions.stage_tube import StageTube
from clrt_cert.reach.workers import Workers
from clrt_cert.runtime.budget import LONG_PATIENCE, Budget
from clrt_cert.runtime.stops import Stop

from .clocks import names_time
from .closing import InvariantSearch
from .explorer import SettlingExplorer
from .frozen import frozen_ranges, strays
from .heuristics import FIXPOINT
from .long_run import LongRunBehaviour
from .missing_return import FailedClosure
from .return_points import ReturnPoints, return_points_for


@dataclass(frozen=True)
class AttemptPlan:
    """A plan says how long an attempt waits for the runs to settle, and how long each iteration is, in model time."""

    settling: float
    iteration: float
    policy: Policy
    splits: float  # the number after which it is given up

    def lengthened(self, factor: float) -> AttemptPlan:
        """Return the plan with both its times multiplied by that factor."""
        return replace(self, settling=factor * self.settling, iteration=factor * self.iteration)


@dataclass(frozen=True)
class AttemptResult:
    """If the attempt has failed, the graph that it found is that of the runs up to their first return."""

    found: Exploration
    failure: FailedClosure | None
    unsettled: float = 0.0  # in the states' units, how much a later return would narrow the set that is never left


def attempted(
    model: Model,
    behaviour: LongRunBehaviour,
    plan: AttemptPlan,
    workers: Workers,
    budget: Budget,
    stored: StoredCertificate | None = None,
) -> AttemptResult:
    """Follow the runs to their first return, going on from any `stored` stages, and try to close the graph."""
    points = return_points_for(model, behaviour, plan.settling, plan.iteration)
    share = budget.share(FIXPOINT.attempt_share)
    claims = [_claim_for(points, claim) for claim in model.properties]
    first = SettlingExplorer(
        points, behaviour.units, plan.policy, claims, share, initial_patch(points.automaton, share)
    )
    first.splits = plan.splits
    if stored is not None:
        restore(first, stored, before=points.first_return)
        for stage in first.graph.stages:  # a return may open a window sooner, so the stored proofs do not suffice
            stage.proved_before = frozenset()
            stage.proofs.clear()
    first.explore(workers)
    if first.halt:
        return AttemptResult(concluded(first), FailedClosure(first.halt))

    search = InvariantSearch(first, workers)
    closed = share.enforced(search.closed, LONG_PATIENCE)
    if isinstance(closed, Graph) and not strays(closed):
        return AttemptResult(_for_all_time(first, closed, budget), None, search.unsettled)
    if isinstance(closed, Stop):
        failure = FailedClosure(Halt(closed, points.time.middle, model.first_mode))
    else:
        failure = FailedClosure() if isinstance(closed, Graph) else closed
    if not failure.halt and not model.frozen and (frozen := frozen_ranges(first)):
        with_ranges = attempted(replace(model, frozen=frozen), behaviour, plan, workers, share)
        if not with_ranges.failure:
            return with_ranges
    first.graph = first.graph.before(len(first.graph.stages))  # this drops any links into an iteration
    for one in first.graph.exits:
        one.returns = False
    return AttemptResult(concluded(first), failure)


def _claim_for(points: ReturnPoints, claim: Property) -> StageClaim:
    """What is always to hold from some later time on must do so from the restart, to which the clock goes back."""
    found = StageClaim.of(points.automaton.model, claim)
    opening = Instant.of(claim.during[0])
    if claim.is_eventual or opening.high <= points.time.low:
        return found
    _, last = found.window
    return replace(found, window=(min(opening.low, points.time.low), last))


def _for_all_time(first: SettlingExplorer, graph: Graph, budget: Budget) -> Exploration:
    """Return what the closed graph proves. It cannot prove a property that names t after the restart."""
    points = first.return_points
    model = points.automaton.model
    lasting = [claim for claim in model.properties if not claim.is_eventual and claim.during[1] > points.time.low]
    timed = {claim.name: OpenProperty(points.time.middle) for claim in lasting if names_time(model, claim)}
    tube = StageTube(model, graph, reached=model.horizon[1], restart=points.restart)
    found = with_proofs(first.problem, tube, [claim for claim in first.claims if claim.name not in timed], budget)
    return replace(found, unproved={**found.unproved, **timed})
