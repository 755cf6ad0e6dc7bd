"""The sharp bounds of a leg's last set, with their witnesses."""

from functools import partial
from operator import add

import numpy as np

from clrt_cert.flow.sets import ReachSet
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.ranges import LEAF, ranger_of

from .records import End

NEARLY_LINEAR = 0.001  # with no more than this share of nonlinear terms, a tree would gain nothing
SHARPNESS = 0.002  # how far a bound may lie from the centre's range, relative to its half-width
NODES = 300


def end_of(states: ReachSet, rounding_margin: float, reach: Array | None = None) -> End:
    """Solutions may be further from the set, by `reach`."""
    terms, bounds, trees = states.basis, [], []
    for row, error in zip(states.centre, states.error.hull + (0 if reach is None else reach), strict=True):
        spread, pad = float(terms.range(row)[1]), error * (1 + 1e-9) + rounding_margin * 1e-12 * abs(row).sum()
        if abs(row[terms.order > 1]).sum() <= NEARLY_LINEAR * spread:
            mid = float(row @ terms.even)
            bounds.append([mid - spread - pad, mid + spread + pad])
            trees.append(([LEAF], [LEAF]))
        else:
            goal = partial(add, -SHARPNESS * spread)
            low, high = (ranger_of(terms).bound(sign * row[None], 0, goal, -np.inf, NODES) for sign in (1, -1))
            bounds.append([low.value - pad, pad - high.value])
            trees.append((low.tree, high.tree))
    return End(np.array(bounds), tuple(trees))
