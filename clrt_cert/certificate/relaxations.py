"""The relaxations of the kinks and roots of a property, for one step (see `numerics/relaxations.py`).

A `max` has one best relaxation. A root has several: it can stay as written while its argument is clear of 0, or become
a line that is sharp from above or from below. Which serves a proof best is found by trying them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.monomials import Basis
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.relaxations import AS_WRITTEN, COLUMNS, for_maximum, for_root, relaxation_constants
from clrt_cert.numerics.series import step_series
from clrt_cert.numerics.smoothing import Smooth

from .heuristics import HEURISTICS


class _RootPolicy(NamedTuple):
    least_ratio: float  # a root stays as written if its argument's low end exceeds this part of its high end
    from_above: bool  # else, whether its line is sharp from above


ROOT_POLICIES = (
    _RootPolicy(0.0, from_above=True),
    *(_RootPolicy(ratio, from_above) for ratio in HEURISTICS.root_ratios for from_above in (True, False)),
)


def choices(smooth: Smooth, solutions: Expansion, basis: Basis, rounding_margin: float) -> Iterator[Array]:
    """Yield different tables of relaxations that hold along those solutions. The first changes the fewest roots."""
    seen: list[Array] = []
    for policy in ROOT_POLICIES if "root" in smooth.kinds else ROOT_POLICIES[:1]:
        table = _fit(smooth, solutions, basis, rounding_margin, policy)
        if not any(np.array_equal(table, other, equal_nan=True) for other in seen):
            seen.append(table)
            yield table


def _fit(smooth: Smooth, solutions: Expansion, basis: Basis, rounding_margin: float, policy: _RootPolicy) -> Array:
    """The argument of a kink may hold other kinks, so each round settles one more level. A row that fails is NaN."""
    table = np.zeros((len(smooth.kinds), COLUMNS))
    if smooth.arguments is None:
        return table
    arguments = step_series(smooth.arguments, basis, solutions.error.shape[1] - 1)
    for _ in range(smooth.nesting):
        coefficients = relaxation_constants(np.where(np.isfinite(table), table, 0), basis.size)
        ranges = arguments.ranges(arguments.along(solutions.with_constants(coefficients)), rounding_margin)
        for row, (kind, (low, high)) in enumerate(zip(smooth.kinds, ranges.tolist(), strict=True)):
            if not low < high:
                table[row] = np.nan
            elif kind == "max":
                table[row] = for_maximum(low, high)
            elif low > policy.least_ratio * high:
                table[row] = AS_WRITTEN
            else:
                table[row] = for_root(low, high, policy.from_above)
    return table
