"""The enclosure of the gradient of the flow over one step, and of the error that the step adds.

The gradient F(τ) = ∂x(τ)/∂x(0) says what becomes of an error at the start. It solves the variational equation
F' = J(τ)·F with F(0) = I, where J is h·∂f/∂x. We know J as a polynomial in τ with interval matrices as coefficients. So
F has a series in τ, whose first terms are computed in ball arithmetic and whose tail is bounded by a geometric series.
The *drift* is the error that the path's defect causes. It obeys the same linear equation, and is bounded like the tail.

"The enclosure of a step" in docs/certificate.md has the proofs. The checker computes the same quantities.
"""

from dataclasses import dataclass
from math import exp

import numpy as np
from flint import arb, arb_mat

from clrt_cert.numerics.balls import FLOOR, PAD, Array, magnitudes, midpoints, radii
from clrt_cert.numerics.margins import HUGE
from clrt_cert.numerics.norms import spectral_radius

from .derivatives import Derivatives, Orders
from .heuristics import HEURISTICS

# The checker's series lemma adds up 64 terms, with a floor of 1e-100 and a relative 1e-6 to spare. Ours lie above that.
SERIES_LENGTHS = (4, 8, 16, 32, 64)
SERIES_FLOOR = 1e-99
SERIES_SLACK = 2e-6
SERIES_ROUND_UP = 1.0001
CONVERGED_TRACE = 1e-6  # of the last power of the ratio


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
        self._identity_entries = self._identity.ravel().tolist()
        self._identity_balls = arb_mat(n, n, self._identity_entries)

    def enclose(self, derivatives: Derivatives, h: float, defect: Array | None = None) -> Gradient | None:
        """Enclose the gradient and the drift of a step of length h. The result is None if no finite bound is found.

        A field with inputs or kinks has a mean `defect` for each state, besides Lagrange's remainder.
        """
        n = self._n
        orders = self._orders
        entries = derivatives.jacobian
        length = arb(h, PAD * h)
        jacobian = [arb_mat(n, n, entries[i : i + n * n]) * length for i in range(0, len(entries), n * n)]

        # F = e^(−shift·τ)·F̃, where F̃' = (J + shift·I)·F̃. With no negative diagonal, that series cancels far less.
        shift = self._shift(entries, h)
        unshifted = jacobian[0]
        if shift:
            jacobian[0] = unshifted + shift
        terms = self._series_terms(jacobian)
        at_end = sum(terms[1:], self._identity_balls)
        if shift:
            at_end = at_end * arb(-shift).exp()

        # The rest needs only floats. One conversion of all the numbers is far quicker than one for each matrix.
        highest_first = terms[:0:-1]
        sizes = magnitudes(derivatives.field + [x for matrix in (*jacobian, *highest_first) for x in matrix.entries()])
        if not sum(sizes) < HUGE:
            return None
        end_entries = at_end.entries()
        numbers = np.array(sizes + self._identity_entries + midpoints(end_entries) + radii(end_entries))
        field_remainder = numbers[:n]
        matrices = numbers[2 * n :].reshape(-1, n, n)
        jacobian_sizes = matrices[: len(jacobian)]  # |J₀| … |J_M|
        last_sums = matrices[len(jacobian) : -2].cumsum(0)  # |F_L|, then |F_L| + |F_(L−1)|, and so on
        end_mid, end_rad = matrices[-2:]

        # The tail of F (n columns) and the drift (one more) are each at most their first term plus ratio·themselves.
        speed = jacobian_sizes.sum(0)
        first = np.empty((n, n + 1))
        first[:, :n] = (jacobian_sizes @ last_sums[: len(jacobian)]).sum(0) / (orders.gradient + 1)
        first[:, n] = field_remainder * (h / (orders.centre + 1))
        tail = drift = self._geometric_series(speed / (orders.gradient + 1), first)
        if shift:  # the drift obeys the equation without the shift
            speed = np.reshape(magnitudes(unshifted.entries()), (n, n)) + jacobian_sizes[1:].sum(0)
        if defect is not None:
            drift = self._geometric_series(speed / 2, first[:, n:] + defect[:, None])
        elif shift:
            drift = self._geometric_series(speed / (orders.centre + 2), first[:, n:])
        if tail is None or drift is None:
            return None

        growth = last_sums[-1] + tail[:, :n]
        return Gradient(
            mid=end_mid,
            rad=end_rad + exp(-shift) * tail[:, :n] + 4 * PAD * growth,
            shift=shift,
            speed=speed,
            growth=growth,
            drift=drift[:, -1] + FLOOR,
            remainder=first[:, n],
        )

    def _shift(self, jacobian_entries: list[arb], h: float) -> float:
        """Return a short decimal that about cancels the most negative entry on the diagonal of h·∂f/∂x."""
        if self._orders.gradient < HEURISTICS.shift_from_order:
            return 0.0
        n = self._n
        diagonal = np.array(midpoints(jacobian_entries[: n * n : n + 1])) * h
        return min(HEURISTICS.most_shift, max(0.0, round(-float(diagonal.min()), 2)))

    def _series_terms(self, jacobian: list[arb_mat]) -> list[arb_mat]:
        """Return F₀ … F_L, by F₀ = I and k·Fₖ = Σ Jᵢ·Fₖ₋₁₋ᵢ."""
        terms = [self._identity_balls]
        for k in range(1, self._orders.gradient + 1):
            products = [j * f for j, f in zip(jacobian, terms[:0:-1], strict=False)]
            products += jacobian[k - 1 : k]  # times F₀, which needs no product
            terms.append(sum(products[1:], products[0]) / k)
        return terms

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
