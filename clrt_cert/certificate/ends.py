"""The sharp bounds of the last set of a flowpipe, with the trees that prove them."""

from functools import partial
from operator import add

import numpy as np

from clrt_cert.flow.sets import ReachSet
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.margins import ROUND_UP
from clrt_cert.numerics.ranges import LEAF, bounder_for

from .heuristics import HEURISTICS
from .records import End

ROUNDING_OF_TREE = 1e-12  # what the checker's substitutions may lose, relative to the sum of the coefficients


def end_of(states: ReachSet, rounding_margin: float, reach: Array | None = None) -> End:
    """Bound each state on the set. The solutions may lie outside it by up to `reach`, which inputs add."""
    basis = states.basis
    errors = states.error.hull if reach is None else states.error.hull + reach
    bounds = []
    trees = []
    for polynomial, error in zip(states.centre, errors, strict=True):
        mid, rad = map(float, basis.range(polynomial))
        room = error * ROUND_UP + rounding_margin * ROUNDING_OF_TREE * abs(polynomial).sum()
        if abs(polynomial[basis.order > 1]).sum() <= HEURISTICS.nearly_linear * rad:
            bounds.append([mid - rad - room, mid + rad + room])
            trees.append(([LEAF], [LEAF]))
            continue
        goal = partial(add, -HEURISTICS.end_sharpness * rad)
        low, negated_high = (
            bounder_for(basis).bound(row[None], formula=0, goal=goal, floor=-np.inf, nodes=HEURISTICS.end_nodes)
            for row in (polynomial, -polynomial)
        )
        bounds.append([low.value - room, room - negated_high.value])
        trees.append((low.tree, negated_high.tree))
    return End(np.array(bounds), tuple(trees))
