"""A weighted mean of the cases of an "or" may be positive throughout a set on which no single case is."""

from functools import lru_cache
from itertools import count

import numpy as np

from ...arithmetic.interval import Interval, at_most, total
from ...errors import require
from ...format.certificate import numbers
from ...problem.model import Property


@lru_cache(maxsize=16)
def sufficient(formula: tuple[str, ...]) -> set[int]:
    """The result has the inequalities with only "or" above them, so that each alone makes the formula hold."""
    rows = count()
    stack: list[set[int]] = []
    for op in formula:
        if op == "positive":
            stack.append({next(rows)})
        elif op == "or":
            right = stack.pop()
            stack[-1] |= right
        else:
            stack[-2:] = [set()]
    return stack.pop()


def read_mean(claim: Property, given: object) -> Interval:
    """The result weights inequalities that each alone make the formula hold.

    A positive mean is then below its margin.
    """
    weights = numbers([given], "property_weights", len(claim.rough.outputs))
    is_mean = (weights >= 0).all() and at_most(total(weights), 1).all()
    are_sufficient = sufficient(tuple(claim.formula)).issuperset(np.flatnonzero(weights))
    require(is_mean and are_sufficient, "property", f"{claim.name!r} has no such mean")
    return Interval(weights)
