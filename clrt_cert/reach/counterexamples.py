"""Looking for a counterexample to a property that a tube leaves open, within the time limit."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from clrt_cert.model.model import Property
from clrt_cert.numerics.balls import Array
from clrt_cert.reach.falsification.approach import Approach
from clrt_cert.reach.falsification.certified_trajectory import counterexample
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Stop

from .problem import Problem

if TYPE_CHECKING:
    from .findings import Refutation


class Hint(NamedTuple):
    """A hint says where a proof has failed: near that time, and for a plain tube on the solution from that point ξ."""

    time: float
    point: Array | None = None


def seek_counterexample(
    problem: Problem,
    claim: Property,
    hints: Sequence[Hint],
    budget: Budget,
    is_stiff: bool = False,
    for_zonotopes: bool = False,
) -> Refutation | Approach:
    """Return a certified violation of the property, or else how near the simulations came to one.

    Only in a certificate `for_zonotopes` may tracks follow the run. A network needs that, and so does a root at 0.
    """
    model = problem.model
    if model.legend.is_abstraction:
        return Approach()  # its runs need not be those of the user's model
    by_tracks = for_zonotopes and (bool(model.networks) or model.has_roots)
    if not model.is_staged:
        starts = [(hint.point, hint.time) for hint in hints if hint.point is not None]
        found = budget.enforced(partial(counterexample, problem, claim.name, starts, budget, is_stiff))
        if isinstance(found, Stop):
            return Approach()
        if not (by_tracks and isinstance(found, Approach) and found.least < 0):
            return found
    from clrt_cert.reach.falsification.certified_run import seek_violation  # a plain model loads no code for stages

    return seek_violation(problem.automaton, claim, hints[0].time if hints else None, budget, by_tracks)
