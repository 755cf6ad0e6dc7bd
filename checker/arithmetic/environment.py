"""This is a test that this process computes as the proofs assume.

A library that it has loaded may have changed that.
"""

import numpy as np

from ..errors import CannotCheck

GAP = 2.0**-52  # from 1 to the next binary64 number
LEAST_NORMAL = 2.0**-1022
COPIES = 33  # enough to pass through numpy's vector instructions and through its plain loop


def confirm_arithmetic() -> None:
    """This raises `CannotCheck` unless the process rounds and underflows as IEEE 754 does by default."""
    if not rounds_to_nearest():
        raise CannotCheck("the arithmetic of this process does not round to nearest, so no bound would be proved")
    if not underflows_gradually():
        raise CannotCheck("the arithmetic of this process flushes tiny numbers to 0, so no bound would be proved")


def rounds_to_nearest() -> bool:
    """Any other mode moves 1 + GAP/4 and 1 + 3·GAP/4 the same way."""
    for part, nearest in ((0.25, 1.0), (0.75, 1.0 + GAP)):
        pairs = np.tile([1.0, part * GAP], (COPIES, 1))
        by_python = 1.0 + part * GAP
        by_numpy = pairs[:, 0] + pairs[:, 1]
        by_blas = pairs @ np.ones((2, 2))
        if not all(np.all(found == nearest) for found in (by_python, by_numpy, by_blas)):
            return False
    return True


def underflows_gradually() -> bool:
    """A subnormal number is neither written nor read as 0."""
    subnormal = np.full(COPIES, LEAST_NORMAL) / 4
    return bool(np.all(subnormal * 4 == LEAST_NORMAL))
