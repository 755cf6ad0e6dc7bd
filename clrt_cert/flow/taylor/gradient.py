"""The enclosure 𝓕 of the flow's gradient over one step, and of the centre's error, in arb."""

from dataclasses import dataclass
from math import exp

import numpy as np
from flint import arb, arb_mat

from clrt_cert.numerics.balls import FLOOR, PAD, Array, magnitudes, midpoints, radii
from clrt_cert.numerics.norms import spectral_radius

from .derivatives import Derivatives, Orders

SHIFT_FROM = 6  # the gradient order from which steps are long enough for a shift to matter


@dataclass(frozen=True)
class Gradient:
    mid: Array
    rad: Array
    shift: float
    speed: Array  # bounds h·|∂f/∂x| during the step
    growth: Array  # bounds |F| during the step
    drift: Array  # bounds how far the solution from the centre strays from its Taylor polynomial
    remainder: Array  # what Lagrange's remainder adds to that, before the step amplifies it
    rate: Array | None = None  # bounds |F'|, where `speed` is no guide to that

    @property
    def change(self) -> Array:
        return self.speed @ self.growth if self.rate is None else self.rate

    def strain(self) -> float:
        """The size of the displacement gradient 𝓕 − I, which infinitesimal strain theory wants below ε_IST."""
        return spectral_radius(abs(self.mid - np.eye(len(self.mid))) + self.rad)


class Variational:
    """Solves F' = J(τ)·F by its Taylor series, where J is enclosed along the step as a polynomial in τ."""

    def __init__(self, n: int, orders: Orders) -> None:
        self.orders, self.n = orders, n
        self.identity = np.eye(self.n)
        self.ones = self.identity.ravel().tolist()
        self.one = arb_mat(self.n, self.n, self.ones)

    def enclose(self, derivatives: Derivatives, step: float, defect: Array | None = None) -> Gradient | None:
        """None if no finite enclosure is found. A forced field has a mean `defect` besides Lagrange's remainder."""
        n, (order, jacobian_order, gradient_order), entries = self.n, self.orders, derivatives.jacobian
        h = arb(step, PAD * step)
        jacobian = [arb_mat(n, n, entries[i : i + n * n]) * h for i in range(0, len(entries), n * n)]
        # F = e^(−shift·τ)·F̃, where F̃' = (J + shift·I)·F̃. With no negative diagonal, its series cancels far less.
        diagonal = np.array(midpoints(entries[: n * n : n + 1])) * step if gradient_order >= SHIFT_FROM else None
        shift = 0.0 if diagonal is None else min(8.0, max(0.0, round(-float(diagonal.min()), 2)))
        unshifted, decay = jacobian[0], exp(-shift)
        jacobian[0], terms = unshifted + shift if shift else unshifted, [self.one]
        for k in range(1, gradient_order + 1):
            products = [j * f for j, f in zip(jacobian, terms[:0:-1], strict=False)] + jacobian[k - 1 : k]
            terms.append(sum(products[1:], products[0]) / k)
        total = sum(terms[1:], self.one)
        total = (total * arb(-shift).exp() if shift else total).entries()
        entries = [x for matrix in (*jacobian, *terms[:0:-1]) for x in matrix.entries()]
        found = magnitudes(derivatives.field + entries)
        if not sum(found) < 1e150:
            return None
        numbers = np.array(found + self.ones + midpoints(total) + radii(total))
        matrices = numbers[2 * n :].reshape(-1, n, n)
        rates, sums = matrices[: jacobian_order + 1], matrices[jacobian_order + 1 : -2].cumsum(0)
        first, speed = np.empty((n, n + 1)), rates.sum(0)
        first[:, :n] = (rates @ sums[: jacobian_order + 1]).sum(0) / (gradient_order + 1)
        first[:, n] = numbers[:n] * (step / (order + 1))
        tail = drift = self._geometric(speed / (gradient_order + 1), first)
        if shift:
            speed = np.reshape(magnitudes(unshifted.entries()), (n, n)) + rates[1:].sum(0)
        if defect is not None:
            drift = self._geometric(speed / 2, first[:, n:] + defect[:, None])
        elif shift:
            drift = self._geometric(speed / (order + 2), first[:, n:])
        if tail is None or drift is None:
            return None
        growth = sums[-1] + tail[:, :n]
        radius = matrices[-1] + decay * tail[:, :n] + 4 * PAD * growth
        return Gradient(matrices[-2], radius, shift, speed, growth, drift[:, -1] + FLOOR, first[:, n])

    def _geometric(self, ratio: Array, first: Array) -> Array | None:
        """Σ ratioᵏ·first with room to spare, if the series converges briskly."""
        series, power, first = self.identity + ratio, ratio, first + 1e-99
        for count in (4, 8, 16, 32, 64):  # terms so far
            power = power.dot(power)
            series += series.dot(power)
            if count >= min(64, self.n + 4) and power.trace() < 1e-6:
                bound = series.dot(first + 2e-6 * series.dot(first))
                if (first + ratio.dot(bound) < bound).all():
                    return bound * 1.0001
        return None
