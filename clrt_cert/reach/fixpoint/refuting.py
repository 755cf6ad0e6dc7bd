"""This module seeks counterexamples for a horizon with no end. They may be later than anything in the graph."""

import numpy as np

from clrt_cert.errors import InputError
from clrt_cert.model.automaton import Automaton
from clrt_cert.model.model import Model, Property
from clrt_cert.reach.falsification.approach import Approach
from clrt_cert.reach.falsification.certified_run import Found, seek_violation
from clrt_cert.reach.outcome import FoundTube, Outcome
from clrt_cert.runtime.budget import Budget

from .clocks import ROUNDING, end_after
from .heuristics import FIXPOINT
from .long_run import LongRunBehaviour


def searches(
    model: Model, long_run: LongRunBehaviour, found: Outcome[FoundTube], budget: Budget
) -> dict[str, Found | Approach]:
    """For each property that the tube has not decided, return a violation or how near one came."""
    results = {}
    for claim in (claim for claim in model.properties if claim.name not in found.proved | found.violated.keys()):
        seen = long_run.violations.get(claim.name)
        undecided = found.unproved.get(claim.name)
        if automaton := _automaton(model, _length(claim, seen, found)):
            hint = undecided.time if undecided and seen is None else None
            results[claim.name] = seek_violation(automaton, claim, hint, budget, bool(automaton.model.networks))
    return results


def _length(claim: Property, seen: float | None, found: Outcome[FoundTube]) -> float:
    """Return the duration of the runs to search among. It is infinite if a search would be in vain."""
    begin, end = found.model.horizon
    first, last = (float(time - begin) for time in claim.during)
    if seen is not None:
        return FIXPOINT.beyond_violation * seen
    is_searched = (
        found.tube.method != "zonotope" and found.is_complete and claim.during[1] <= end
    )  # along with a finite graph
    if found.tube.restart is None and (is_searched or claim.name not in found.unproved):
        return np.inf
    return ROUNDING * last if claim.is_eventual else first + FIXPOINT.searched_spans * float(end - begin)


def _automaton(model: Model, length: float) -> Automaton | None:
    try:
        return Automaton(model.cut(end_after(model, length))) if 0 < length < np.inf else None
    except InputError:  # too many timed jumps
        return None
