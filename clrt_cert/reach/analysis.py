"""The entrance to the search: from a problem, and perhaps an earlier certificate of it, to an outcome."""

from functools import partial

from clrt_cert.runtime.budget import Budget

from .findings import Falsification
from .outcome import FoundTube, Outcome
from .piece_tube import PieceTube
from .pieces import PieceFrontier
from .problem import Problem
from .resuming import rewound, stored_counterexamples, stored_cover
from .stored import StoredCertificate
from .strategy import Methods, by_default
from .workers import Workers
from .worklist import work_through


def analysed(
    problem: Problem, workers: Workers, budget: Budget, stored: StoredCertificate | None = None
) -> Outcome[FoundTube]:
    """Search by the method that the settings name, or else by both. The code for any other is not loaded."""
    settings = problem.settings
    if settings.method == "zonotope" or problem.model.needs_zonotopes:
        if problem.model.is_endless:
            from clrt_cert.reach.zonotopes.forever import searched_for_ever

            return searched_for_ever(problem, workers, budget)
        return _by_zonotopes(problem, workers, budget, _stored_violations(problem, stored), stored)
    if stored is not None or not settings.leaves_method_open or problem.model.is_endless:
        return _by_polynomials(problem, workers, budget, stored)
    methods = Methods(partial(_by_polynomials, problem, workers), partial(_by_zonotopes, problem, workers))
    return by_default(problem, budget, methods)


def _by_zonotopes(
    problem: Problem, workers: Workers, budget: Budget, known: Falsification, stored: StoredCertificate | None = None
) -> Outcome[FoundTube]:
    from clrt_cert.reach.zonotopes.search import searched

    return searched(problem, workers, budget, known, stored)


def _by_polynomials(
    problem: Problem, workers: Workers, budget: Budget, stored: StoredCertificate | None = None
) -> Outcome[FoundTube]:
    """Search for a tube in the simplest form that fits the model. The method 'clrt' is the case of degree 0."""
    if problem.model.is_endless:
        from clrt_cert.reach.fixpoint.search import explored_for_ever

        return explored_for_ever(problem, workers, budget, stored)
    if problem.model.is_staged:
        from clrt_cert.reach.transitions.search import explored

        return explored(problem, workers, budget, stored)
    if stored is not None:
        return _resumed_pieces(problem, workers, budget, stored)
    frontier = PieceFrontier(problem, budget)
    work_through(frontier, workers, budget)
    return frontier.outcome()


def _stored_violations(problem: Problem, stored: StoredCertificate | None) -> Falsification:
    if stored is not None and problem.model.is_staged:
        from clrt_cert.reach.transitions.resuming import stored_violations

        return stored_violations(stored, problem.model)
    return stored_counterexamples(stored.data) if stored else Falsification()


def _resumed_pieces(
    problem: Problem, workers: Workers, budget: Budget, stored: StoredCertificate
) -> Outcome[PieceTube]:
    falsification = stored_counterexamples(stored.data)
    claims = [name for name in problem.claims if name not in falsification.violated]
    frontier = PieceFrontier(problem, budget, stored_cover(problem, stored.data, claims))
    frontier.falsification = falsification
    frontier.claims = claims
    frontier.falsify()  # no segment need be taken again for the sake of a property that is false
    earlier = frontier.checkpoint()
    frontier.cover = rewound(problem, frontier.cover, frontier.claims, stored.ends_before(problem.model), budget)
    work_through(frontier, workers, budget, earlier)
    return frontier.outcome()
