"""Counterexamples for a horizon with no end. They may be later than anything that the graph has."""

import numpy as np

from clrt_cert.errors import InputError
from clrt_cert.model.model import Model, Property
from clrt_cert.reach.falsification.approach import Approach
from clrt_cert.reach.falsification.runs import sought
from clrt_cert.reach.transitions.automaton import Automaton
from clrt_cert.reach.transitions.records import Violation
from clrt_cert.reach.transitions.search import Exploration
from clrt_cert.runtime.budget import Budget

from .clocks import ROUNDING, end_after
from .long_run import LongRunBehaviour

BEYOND, SPANS = 1.25, 1.5  # times when a simulated run broke the property, or else times the graph's span


def searches(
    model: Model, outlook: LongRunBehaviour, found: Exploration, budget: Budget
) -> dict[str, Violation | Approach]:
    """For each property that it has not decided, a violation or how near one came."""
    results = {}
    for claim in (claim for claim in model.properties if claim.name not in found.proved | found.violated.keys()):
        seen = outlook.violations.get(claim.name)
        doubt = found.doubts.get(claim.name)
        if automaton := _automaton(model, _length(claim, seen, found)):
            hint = doubt.time if doubt and seen is None else None
            results[claim.name] = sought(automaton, claim, hint, budget)
    return results


def _length(claim: Property, seen: float | None, found: Exploration) -> float:
    """Of the runs to search among. It is infinite if that would be in vain."""
    begin, end = found.model.horizon
    first, last = (float(time - begin) for time in claim.during)
    if seen is not None:
        return BEYOND * seen
    is_searched = found.is_complete and claim.during[1] <= end  # along with a finite graph
    if found.restart is None and (is_searched or claim.name not in found.doubts):
        return np.inf
    return ROUNDING * last if claim.eventually else first + SPANS * float(end - begin)


def _automaton(model: Model, length: float) -> Automaton | None:
    try:
        return Automaton(model.cut(end_after(model, length))) if 0 < length < np.inf else None
    except InputError:  # too many timed jumps
        return None
