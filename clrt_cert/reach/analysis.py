"""The entrance to the search: from a problem, and perhaps an earlier certificate of it, to an outcome."""

from clrt_cert.runtime.budget import Budget

from .outcome import FoundTube, Outcome
from .piece_tube import PieceTube
from .pieces import PieceFrontier
from .problem import Problem
from .resuming import rewound, stored_counterexamples, stored_cover
from .stored import StoredCertificate
from .workers import Workers
from .worklist import work_through


def analysed(
    problem: Problem, workers: Workers, budget: Budget, stored: StoredCertificate | None = None
) -> Outcome[FoundTube]:
    """Search for a tube in the simplest form that fits the model. The code for the other forms is not loaded."""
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
