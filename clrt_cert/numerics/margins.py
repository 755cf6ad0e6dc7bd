"""Factors that round a computed bound outward, and terms that keep a divisor away from 0.

The generator works in ordinary floating point, and the checker repeats each computation in interval arithmetic. A bound
that the generator writes is therefore multiplied by a factor a little above 1, so that it still exceeds the checker's.
None of these numbers matters for soundness: if one is too small, the checker rejects the certificate.
"""

ROUND_UP_TIGHT = 1 + 1e-12  # after a few operations
ROUND_UP_TERMS = 1 + 1e-11  # after a sum over the terms of a polynomial
ROUND_UP = 1 + 1e-9  # after a longer computation
ROUND_UP_LOOSE = 1 + 1e-6  # where the checker computes the bound in another way
ROUND_UP_SERIES = 1.001  # on the error of a Taylor series, which is a sum of many such bounds

TINY = 1e-300  # added to a divisor that may be 0
TINY_LENGTH = 1e-150  # the same for a divisor that is also squared
TINY_RATIO = 1e-30  # added to a ratio that is raised to a negative power
HUGE = 1e150  # the square of a larger number may overflow
