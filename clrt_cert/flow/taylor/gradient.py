"""The enclosure of the gradient of the flow over one step, and of the error that the step adds.

The gradient F(τ) = ∂x(τ)/∂x(0) says what becomes of an error at the start. It solves the variational equation
F' = J(τ)·F with F(0) = I, where J is h·∂f/∂x. We know J as a polynomial in τ with interval matrices as coefficients. So
F has a series in τ, whose first terms are interval matrices and whose tail is bounded by a geometric series.
The *drift* is the error that the path's defect causes. It obeys the same linear equation, and is bounded like the tail.

"The enclosure of a step" in docs/certificate.md has the proofs. The checker computes the same quantities.
"""

from dataclasses import dataclass
from math import exp

import numpy as np

from clrt_cert.numerics.balls import FLOOR, PAD, SUMMANDS_PER_PAD, Array
from clrt_cert.numerics.margins import HUGE, ROUND_UP
from clrt_cert.numerics.norms import spectral_radius

from .derivatives import Derivatives, Orders
from .heuristics import HEURISTICS

# The checker's series lemma adds up 64 terms, with a floor of 1e-100 and a relative 1e-6 to spare. Ours lie above that.
SERIES_LENGTHS = (4, 8, 16, 32, 64)
SERIES_FLOOR = 1e-99
SERIES_SLACK = 2e-6
SERIES_ROUND_UP = 1.0001
CONVERGED_TRACE = 1e-6  # of the last power of the ratio
MID, RAD, ABS = range(3)  # the parts of an interval matrix: its midpoint, its radius, and the midpoint's sizes


@dataclass(frozen=True)
class Gradient:
    """The gradient of the flow over the whole step lies within mid ± rad. All matrices are [state, state]."""

    mid: Array
    rad: Array
    shift: float  # μ, which was added to the Jacobian's diagonal for the series
    speed: Array  # bounds h·|∂f/∂x| during the step
    growth: Array  # Φ, which bounds |F| during the step
    drift: Array  # Z [state], which bounds how far the solution from the centre strays from the path
    remainder: Array  # [state]: what Lagrange's remainder adds to the drift, before the step amplifies it
    rate: Array | None = None  # bounds |F'| in a stiff step, where `speed` would overrate it by far

    @property
    def change(self) -> Array:
        """This bounds |F'|, the derivative of the gradient by τ, during the step."""
        return self.speed @ self.growth if self.rate is None else self.rate

    def strain(self) -> float:
        """Return the size of the displacement gradient F − I, which the CLRT algorithm keeps below ε_IST."""
        return spectral_radius(abs(self.mid - np.eye(len(self.mid))) + self.rad)


class VariationalSolver:
    """This solver encloses the solution of F' = J(τ)·F for n states, by its series to fixed orders."""

    def __init__(self, n: int, orders: Orders) -> None:
        self._n = n
        self._orders = orders
        self._identity = np.eye(n)
        self._rounding = PAD * (1 + n / SUMMANDS_PER_PAD)  # relative to J, for the products here and in the checker

    def enclose(self, derivatives: Derivatives, h: float, defect: Array | None = None) -> Gradient | None:
        """Enclose the gradient and the drift of a step of length h. The result is None if no finite bound is found.

        A field with inputs or kinks has a mean `defect` for each state, besides Lagrange's remainder.
        """
        n = self._n
        orders = self._orders
        mid = derivatives.mid * h
        rad = derivatives.rad * (ROUND_UP * h) + self._rounding * abs(mid)
        speed = (abs(mid) + rad).sum(0)
        if not speed.sum() + sum(derivatives.field.tolist()) < HUGE:
            return None

        # F = e^(−shift·τ)·F̃, where F̃' = (J + shift·I)·F̃. With no negative diagonal, that series cancels far less.
        shift = self._shift(mid[0])
        if shift:
            mid[0] += shift * self._identity
            rad[0] += self._rounding * shift * self._identity
        jacobian_sizes = abs(mid) + rad  # |J₀| … |J_M|
        sums = self._series_terms(mid, rad, jacobian_sizes).cumsum(0)  # F_L, then F_L + F_(L−1), and so on
        last_sums = sums[:, RAD] + sums[:, ABS]
        if not last_sums[-1].sum() < HUGE:
            return None

        # The tail of F (n columns) and the drift (one more) are each at most their first term plus ratio·themselves.
        first = np.empty((n, n + 1))
        first[:, :n] = (jacobian_sizes @ last_sums[: len(mid)]).sum(0) / (orders.gradient + 1)
        first[:, n] = derivatives.field[:n] * (h / (orders.centre + 1))
        tail = drift = self._geometric_series(jacobian_sizes.sum(0) / (orders.gradient + 1), first)
        if defect is not None:  # the drift obeys the equation without the shift
            drift = self._geometric_series(speed / 2, first[:, n:] + defect[:, None])
        elif shift:
            drift = self._geometric_series(speed / (orders.centre + 2), first[:, n:])
        if tail is None or drift is None:
            return None

        growth = last_sums[-1] + tail[:, :n]
        return Gradient(
            mid=exp(-shift) * sums[-1, MID],
            rad=exp(-shift) * (sums[-1, RAD] + tail[:, :n]) + 4 * PAD * growth,
            shift=shift,
            speed=speed,
            growth=growth,
            drift=drift[:, -1] + FLOOR,
            remainder=first[:, n],
        )

    def _shift(self, jacobian: Array) -> float:
        """Return a short decimal that about cancels the most negative entry on the diagonal of h·∂f/∂x."""
        if self._orders.gradient < HEURISTICS.shift_from_order:
            return 0.0
        return min(HEURISTICS.most_shift, max(0.0, round(-min(jacobian.diagonal().tolist()), 2)))

    def _series_terms(self, mid: Array, rad: Array, sizes: Array) -> Array:
        """Return F_L … F₀ as [term, MID or RAD or ABS, row, column], by F₀ = I and k·Fₖ = Σ Jᵢ·Fₖ₋₁₋ᵢ.

        A product J·F has the midpoint mid J·mid F and the radius |J|·rad F + rad J·|mid F|. So one matrix takes the
        earlier terms to both.
        """
        n = self._n
        last = self._orders.gradient
        factors = np.zeros((2, n, len(mid), 3, n))  # [MID or RAD, row, i, part of F, column]
        factors[MID, :, :, MID] = mid.swapaxes(0, 1)
        factors[RAD, :, :, RAD] = sizes.swapaxes(0, 1)
        factors[RAD, :, :, ABS] = rad.swapaxes(0, 1)
        matrix = factors.reshape(2 * n, -1)
        terms = np.zeros((last + len(mid), 3 * n, n))  # those after F₀ stay 0
        terms[last, :n] = terms[last, 2 * n :] = self._identity
        for k in range(1, last + 1):
            term = terms[last - k]
            earlier = terms[last - k + 1 : last - k + 1 + len(mid)]
            np.divide(matrix.dot(earlier.reshape(-1, n)), k, out=term[: 2 * n])
            np.abs(term[:n], out=term[2 * n :])
        return terms[: last + 1].reshape(-1, 3, n, n)

    def _geometric_series(self, ratio: Array, first: Array) -> Array | None:
        """Bound Σ ratioᵏ·first for matrices without negative entries, if that series converges briskly."""
        first = first + SERIES_FLOOR
        series = self._identity + ratio
        power = ratio
        fewest_terms = min(SERIES_LENGTHS[-1], self._n + 4)  # an error may need n terms to get to every state
        for terms in SERIES_LENGTHS:
            power = power.dot(power)
            series += series.dot(power)
            if terms >= fewest_terms and power.trace() < CONVERGED_TRACE:
                bound = series.dot(first + SERIES_SLACK * series.dot(first))
                if (first + ratio.dot(bound) < bound).all():  # the condition of the series lemma
                    return bound * SERIES_ROUND_UP
        return None
