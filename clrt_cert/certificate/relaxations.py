"""Stand-ins for the kinks and roots of a property, during one step."""

from collections.abc import Iterator

import numpy as np

from clrt_cert.flow.taylor.straddling import argument_series
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.monomials import Basis
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.relaxations import AS_WRITTEN, dials, for_maximum, for_root
from clrt_cert.numerics.smoothing import Smooth

# The least ratio of a radicand's ends at which its root is left as written, and whether a line is sharp from above.
POLICIES = ((0.0, True), (0.25, True), (0.25, False), (1.0, True), (1.0, False))


def choices(smooth: Smooth, solutions: Expansion, basis: Basis, rounding_margin: float) -> Iterator[Array]:
    """Tables that hold along those solutions. Which is best depends on the side from which a root must be bounded."""
    seen: list[Array] = []
    for ratio, from_above in POLICIES if "root" in smooth.kinds else POLICIES[:1]:
        table = _fitted(smooth, solutions, basis, rounding_margin, ratio, from_above)
        if not any(np.array_equal(table, other, equal_nan=True) for other in seen):
            seen.append(table)
            yield table


def _fitted(
    smooth: Smooth, solutions: Expansion, basis: Basis, rounding_margin: float, ratio: float, from_above: bool
) -> Array:
    """Each round settles the stand-ins whose arguments hold only settled ones."""
    table = np.zeros((len(smooth.kinds), 4))
    if smooth.arguments is None:
        return table
    over_step = argument_series(smooth.arguments, basis, solutions.error.shape[1] - 1)
    for _ in range(smooth.nesting):
        usable = np.where(np.isfinite(table), table, 0)
        ranges = over_step.ranges(over_step.along(solutions.with_constants(dials(usable, basis.size))), rounding_margin)
        for row, (kind, (low, high)) in enumerate(zip(smooth.kinds, ranges.tolist(), strict=True)):
            if not low < high:
                table[row] = np.nan
            elif kind == "max":
                table[row] = for_maximum(low, high)
            else:
                table[row] = AS_WRITTEN if low > ratio * high else for_root(low, high, from_above)
    return table
