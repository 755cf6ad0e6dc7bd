"""Attempts at a graph with an ever smaller error, until it is tight and every property has a verdict."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import partial

from clrt_cert.model.automaton import Automaton
from clrt_cert.model.schedule import Instant
from clrt_cert.reach.counterexamples import Hint, seek_counterexample
from clrt_cert.reach.findings import OpenProperty
from clrt_cert.reach.heuristics import REACH
from clrt_cert.reach.outcome import Outcome
from clrt_cert.reach.problem import Problem
from clrt_cert.reach.stored import StoredCertificate
from clrt_cert.reach.workers import Workers
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .claims import StageClaim, prove_always, unmet_ending
from .degrees import first_degree
from .explorer import Explorer
from .final_bounds import bound_finishes
from .heuristics import STAGES, TRANSITIONS
from .patches import InitialPatch
from .policy import Policy
from .resuming import or_afresh, restore, stored_violations
from .stage_tube import StageTube, reached_by

Exploration = Outcome[StageTube]


def explored(
    problem: Problem, workers: Workers, budget: Budget, stored: StoredCertificate | None = None, leniency: float = 1.0
) -> Exploration:
    """Return the best of several graphs. The first goes on from the `stored` one, and the others start afresh.

    A stage is kept with up to `leniency` times its allowed error, if only a split could do better.
    """
    model = problem.model
    policy = first_policy(problem, leniency)
    falsification = stored_violations(stored, model)
    claims = [StageClaim.of(model, claim) for claim in model.properties]
    best = or_afresh(partial(_attempt, problem, policy, claims, workers, budget, falsification.violated), stored)
    budget = budget.less(best.tube.price)
    for claim in model.properties:
        if claim.name in best.unproved and claim.name not in falsification.violated and best.tube.reached is not None:
            found = seek_counterexample(problem, claim, [Hint(best.unproved[claim.name].time)], budget)
            falsification = falsification.including({claim.name: found})
    best = replace(best, falsification=falsification)

    for _ in range(TRANSITIONS.max_attempts - 1):
        if not _may_gain(best):
            break
        if stop := best.cut_short or budget.spent():
            return replace(best, limit=stop)
        policy = replace(sharper(policy, best), parting=policy.parting + TRANSITIONS.extra_halvings)
        latest = _attempt(problem, policy, claims, workers, budget, falsification.violated, None)
        latest = replace(latest, falsification=falsification)
        has_gained = _is_better(latest, best, TRANSITIONS.required_gain) or is_nearer_to_a_proof(
            latest, best, best.undecided
        )
        best = replace(latest if _is_better(latest, best) else best, limit=latest.cut_short)
        if not has_gained:
            break
    return best


def first_policy(problem: Problem, leniency: float) -> Policy:
    """Return what the first attempt at a graph aims for."""
    return Policy(problem.settings, STAGES.share * problem.settings.tolerance, leniency=leniency)


def sharper(policy: Policy, outcome: Exploration) -> Policy:
    """Return what the attempt after that outcome aims for."""
    policy = replace(policy, allowed=policy.allowed / TRANSITIONS.error_reduction)
    if outcome.undecided and outcome.model.inputs:
        return replace(policy, fewest_steps=policy.fewest_steps * TRANSITIONS.step_multiple)
    return policy


def is_nearer_to_a_proof(latest: Exploration, best: Exploration, names: set[str]) -> bool:
    """Tell whether a complete tube lacks much less of the margin of one of those properties than the best did."""
    shared = names & latest.unproved.keys() & best.unproved.keys()
    gain = TRANSITIONS.required_gain
    return latest.is_complete and any(
        latest.unproved[name].margin > gain * best.unproved[name].margin for name in shared
    )


def initial_patch(automaton: Automaton, budget: Budget) -> InitialPatch:
    """Return the whole initial set, in a degree that follows its formulas if it has any."""
    region = automaton.region
    degree = first_degree(region.axes.shape[1]) + 1 if region.formulas else 1
    return InitialPatch(region, Instant.of(automaton.model.horizon[0]), degree, budget.rounding_margin)


def concluded(explorer: Explorer) -> Exploration:
    """Return what the explorer's graph shows, up to its first open exit."""
    model = explorer.automaton.model
    graph = explorer.graph
    error = explorer.budget.enforced(partial(bound_finishes, graph, len(model.variables)))
    if isinstance(error, Stop):
        error = bound_finishes(graph, len(model.variables), nodes=0)
    tube = StageTube(
        model, graph, reached_by(model, graph), explorer.halt, error, could_be_tighter=explorer.could_be_tighter
    )
    return with_proofs(explorer.problem, tube, explorer.claims, explorer.budget)


def with_proofs(problem: Problem, tube: StageTube, claims: list[StageClaim], budget: Budget) -> Exploration:
    """Return the outcome that has that tube, and as many of those properties proved as it and the time allow."""
    model = problem.model
    unproved = {claim.name: OpenProperty(float(claim.during[0])) for claim in model.properties}

    def prove() -> None:
        for claim in claims:
            if failure := _failure(claim, tube):
                unproved[claim.name] = failure
            else:
                del unproved[claim.name]

    return Outcome(problem, tube, unproved, limit=budget.enforced(prove))


def _failure(claim: StageClaim, tube: StageTube) -> OpenProperty | None:
    _, window_end = claim.window
    if tube.reached is None:
        return OpenProperty(float(window_end))
    if tube.reached < (tube.model.horizon[1] if claim.is_eventual else window_end):
        return OpenProperty(float(tube.reached))
    return unmet_ending(claim.name, tube.graph) if claim.is_eventual else prove_always(claim, tube.graph)


def _attempt(
    problem: Problem,
    policy: Policy,
    claims: list[StageClaim],
    workers: Workers,
    budget: Budget,
    violated: Collection[str],
    stored: StoredCertificate | None,
) -> Exploration:
    """Make one graph. If a stage finds the error that it inherited too large, start again with a lower goal."""
    claims = [claim for claim in claims if claim.name not in violated]
    furthest = None
    for restarts in range(REACH.max_restarts + 1):
        policy = replace(policy, may_go_back=restarts < REACH.max_restarts and not problem.model.is_endless)
        left = budget.less(furthest.price) if furthest else budget
        explorer = Explorer(problem.automaton, policy, claims, left, initial_patch(problem.automaton, budget))
        if stored is not None and not restarts:
            restore(explorer, stored)
        explorer.explore(workers)
        if furthest is None or explorer.checkpoint().reached >= furthest.checkpoint().reached:
            furthest = explorer
        if explorer.wanted_goal is None or explorer.budget.spent():
            break
        policy = replace(policy, goal=explorer.wanted_goal)
    assert furthest is not None
    if furthest.wanted_goal and furthest.halt and (stop := explorer.budget.spent()):
        furthest.halt = replace(furthest.halt, stop=stop)
    return concluded(furthest)


def _may_gain(outcome: Exploration) -> bool:
    """Tell whether a smaller error could get further, decide a property, or meet the tolerance."""
    model = outcome.model
    halt = outcome.tube.halt
    if halt is not None:
        return not halt.stop.final and halt.stop.cause is not Cause.ZENO
    is_loose = outcome.tube.is_loose(outcome.problem.settings.tolerance) and not model.inputs and not model.is_endless
    return (is_loose and outcome.tube.could_be_tighter) or bool(outcome.undecided)


def _is_better(latest: Exploration, best: Exploration, error_factor: float = 1.0) -> bool:
    """Tell whether it gets clearly further, decides more, or has an error below that part of the best one's."""
    if latest.tube.reached is None or best.tube.reached is None:
        return latest.tube.reached is not None
    if latest.is_complete != best.is_complete:
        return latest.is_complete
    if not latest.is_complete:
        time_left = best.model.horizon[1] - best.tube.reached
        return latest.tube.reached - best.tube.reached > TRANSITIONS.required_progress * time_left
    return (len(latest.undecided), latest.tube.error) < (len(best.undecided), error_factor * best.tube.error)
