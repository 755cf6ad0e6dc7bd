"""The *window* of an arrival is the span of its stage's time over which its runs have their event.

If it is wide, the time within it becomes one more axis of the next stage. The window may span several steps, each with
an exit of its own, so a quantity is a different polynomial on each. One polynomial is fitted to them all by least
squares at Chebyshev points. Polynomials are arrays [row, power of time, old monomial] here.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from clrt_cert.numerics.balls import FLOOR, Array
from clrt_cert.numerics.paths import recentring
from clrt_cert.numerics.polynomials import rounded

from .heuristics import IMAGES
from .records import Exit


class Window:
    """Its axis runs over [−1, 1]. The time of exit i is offsets[i] + scales[i]·σ on it, for σ in [−1, 1]."""

    def __init__(self, exits: Sequence[Exit]) -> None:
        self.basis = exits[0].patch.start.basis
        spans = np.array([one.patch.times for one in exits])
        middle = (spans.max() + spans.min()) / 2
        half = (spans.max() - spans.min()) / 2 * (1 + 1e-9) + 1e-300
        self.offsets = (spans.mean(1) - middle) / half
        inside = (1 - abs(self.offsets)) * (1 - 1e-15)  # the checker wants |offset| + |scale| ≤ 1 exactly
        self.scales = np.minimum((spans[:, 1] - spans[:, 0]) / 2 / half, inside).clip(0)

    def by_power(self, polynomials: Array) -> Array:
        """Return polynomials on a patch, [row, term], as [row, power of time, old monomial]."""
        return polynomials.reshape(len(polynomials), -1, self.basis.size)

    def sampled(self, polynomials: list[Array]) -> tuple[Array, Array]:
        """Return points of the axis, and the values [point, row, old monomial] of each exit's polynomials there."""
        sigmas = np.cos(np.linspace(0, np.pi, max(2, IMAGES.window_nodes // len(self.offsets) + 1)))
        values = [np.moveaxis(sigmas[:, None] ** np.arange(own.shape[1]) @ own, 1, 0) for own in polynomials]
        return (self.offsets[:, None] + self.scales[:, None] * sigmas).ravel(), np.concatenate(values)

    def fitted(self, polynomials: list[Array], degrees: Array, digits: Array) -> Array:
        """Return one polynomial for all the exits, with each row rounded to its `digits`.

        `degrees` gives the degree in time that each old monomial has room for, or −1 if it has no place at all.
        """
        nodes, values = self.sampled(polynomials)
        found = np.zeros((values.shape[1], max(degrees.max(), 0) + 1, self.basis.size))
        for degree in set(degrees[degrees >= 0].tolist()):
            own = values[..., degrees == degree]
            if degree == 0:
                found[:, 0, degrees == degree] = (own.max(0) + own.min(0)) / 2
            else:
                solved = np.linalg.pinv(nodes[:, None] ** np.arange(degree + 1)) @ own.reshape(len(nodes), -1)
                found[:, : degree + 1, degrees == degree] = solved.reshape(degree + 1, *own.shape[1:]).swapaxes(0, 1)
        constants = found[:, 0, 0].copy()
        found = rounded(found.reshape(len(found), -1), digits + FLOOR).reshape(found.shape)
        found[:, 0, 0] = constants
        return found

    def missed(self, polynomials: Array, fitted: Array, index: int) -> Array:
        """Return what the fit misses of the polynomials of one exit, as [row, term] on that exit's patch."""
        offset = Fraction(self.offsets[index])
        scale = Fraction(self.scales[index])
        missed = polynomials.copy()
        missed[:, : fitted.shape[1]] -= recentring(fitted.shape[1] - 1, offset - scale, offset + scale) @ fitted
        return missed.reshape(len(polynomials), -1)
