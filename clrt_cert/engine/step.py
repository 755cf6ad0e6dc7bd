"""One validated step from a centre and its ball, and the choice of its length."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from . import program
from .balls import FLOOR, PAD, Array, magnitudes, to_balls
from .centre import Expansion, PointCentre, PolynomialCentre
from .gradient import Gradient, Orders, Variational
from .metric import Ball
from .monomials import Basis
from .tape import Field


@dataclass(frozen=True)
class Enclosure:
    """All solutions stay within `error` of `path`, given that they stay within the wider `enclosure`."""

    path: Expansion
    gradient: Gradient
    enclosure: Array
    error: Array
    orders: Orders
    basis: Basis


@dataclass(frozen=True)
class Step:
    t0: Fraction
    t1: Fraction
    centre: Array
    ball: Ball
    flow: Enclosure
    next_centre: Array
    next_ball: Ball
    weights: Array | None  # of the weighted radius rule
    stretch: float | None  # Λ, where the next radius was made from it


class Stepper:
    """The programs for one field, basis and choice of orders."""

    def __init__(self, field: Field, basis: Basis, orders: Orders, care: float) -> None:
        self.field, self.basis, self.orders, self.care = field, basis, orders, care
        point = basis.size == 1
        self.centre = PointCentre(field, orders.centre) if point else PolynomialCentre(field, basis, orders.centre)
        self.variational = Variational(field, orders)

    def ranges(self, path: Expansion) -> tuple[Array, Array]:
        if self.basis.size == 1:
            return path.coefficients[..., 0], path.error
        mid, rad = self.basis.range(path.coefficients)
        return mid, rad * (1 + 1e-11) + path.error

    def enclose(
        self, path: Expansion, hull: Array, guess: Array, step: float, rigorous: bool = True
    ) -> Enclosure | None:
        """Find an a priori enclosure of the error, starting from a guess. Without rigour, just take the guess."""
        mid, rad = self.ranges(path)
        for _ in range(4):
            wide = rad.copy()
            wide[:-1, 0] += guess
            gradient = self.variational.enclose(mid, wide, step)
            if gradient is None:
                return None
            error = (gradient.growth.dot(hull) + gradient.drift) * (1 + 1e-9 * self.care)
            if not rigorous or (error < guess).all():
                return Enclosure(path, gradient, guess, error, self.orders, self.basis)
            guess = np.maximum(guess, 1.1 * error)
        return None

    def obstacle(self, path: Expansion, error: Array) -> str | None:
        """Which part of the equations may be undefined or overflow around the path, in words."""
        mid, rad = self.ranges(path)
        reach = rad.sum(1) + abs(mid[:, 1:]).sum(1)
        reach = np.where(np.isfinite(reach), reach, rad[:, 0]) + np.append(error, 0)
        tape = self.field.tape
        found = program.values(tape, range(self.field.size))(to_balls(mid[:, 0], reach))
        for index, size in enumerate(magnitudes(found)):
            if not size < 1e150 and index in tape.sources:
                kind, source = tape.operations[index].kind, tape.sources[index]
                if kind in ("sqrt", "log", "reciprocal"):
                    what = "a divisor in" if kind == "reciprocal" else "the argument of"
                    return f"{what} {source} may reach 0{'' if kind == 'reciprocal' else ' or below'}"
                return f"{source} overflows"
        return None


def next_centre(flow: Enclosure, allowed: Array, care: float) -> tuple[Array, Array]:
    """The centre at the end of the step, with no more digits than its error warrants, and that error."""
    exact, error = flow.path.coefficients[:-1].sum(1), flow.path.error[:-1].sum(1) + flow.gradient.drift
    if care > 1:
        error = error + care * PAD * abs(flow.path.coefficients[:-1]).sum((1, 2))
    if flow.basis.size == 1:
        return exact, error
    unit = np.ldexp(1.0, np.frexp((error + allowed) / flow.basis.size + FLOOR)[1] - 1)[:, None]
    centre = np.rint(exact / unit) * unit + 0.0
    mid, rad = flow.basis.range(exact - centre)
    return centre, (error + abs(mid) + rad) * (1 + 1e-6)


def spectral_radius(matrix: Array) -> float:
    """For a non-negative matrix, its norm under the best scaling of the variables."""
    return float(abs(np.linalg.eigvals(matrix)).max())


def strain(gradient: Gradient) -> float:
    """The size of the displacement gradient 𝓕 − I, which infinitesimal strain theory wants below ε_IST."""
    return spectral_radius(abs(gradient.mid - np.eye(len(gradient.mid))) + gradient.rad)
