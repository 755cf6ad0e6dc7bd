"""Numerical solutions of x' = A·x + c by the matrix exponential, whose cost no fast motion raises."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from clrt_cert.numerics.balls import Array

KEPT_NUMBERS = 20_000_000


class AffineFlow:
    def __init__(self, matrix: Array, tolerance: float) -> None:
        """Spans that agree to a hundredth of the tolerance count as the same."""
        self.matrix, self._digits = matrix, min(16, round(2 - np.log10(tolerance)))
        self._over = lru_cache(maxsize=1 + KEPT_NUMBERS // (2 * matrix.size))(self._exponential)

    def through(self, states: Array, constants: Array, spans: Array) -> Iterator[Array]:
        """The states [state, run] after each of those spans in turn. Each run has its own c."""
        for span in spans:
            free, forced = self._over(float(f"{span:.{self._digits}e}"))
            yield (states := free @ states + forced @ constants)

    def _exponential(self, span: float) -> tuple[Array, Array]:
        """e^(A·span), and its integral."""
        from scipy.linalg import expm, matrix_balance

        n = len(self.matrix)
        balanced, (units, _) = matrix_balance(self.matrix, permute=False, separate=True)
        whole = np.zeros((2 * n, 2 * n))
        whole[:n, :n], whole[:n, n:] = balanced * span, np.eye(n)
        found = expm(whole)[:n] * units[:, None] / np.tile(units, 2)
        return found[:, :n], found[:, n:] * span
