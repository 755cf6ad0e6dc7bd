"""The *conditions* of a stage: polynomials in its axes that are at least 0 for every run that enters.

An event tells the sign of some constraint functions, such as those of its guard. Where the next stage's set would also
hold states of the other sign, that function is fitted as a polynomial in the new axes, and raised until it is valid.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from clrt_cert.model.logic import ABOVE, BELOW, narrowed
from clrt_cert.numerics.balls import PAD, Array
from clrt_cert.numerics.monomials import Basis

from .events import CONDITIONS, UNTIL
from .heuristics import IMAGES, JUMPS
from .patches import Patch
from .proofs import Proof, sample_points
from .records import Exit
from .windows import Window


class KnownSign(NamedTuple):
    """The constraint function with the index `row`, times `sign`, is at least 0 for every run that has the event."""

    row: int
    sign: float


class FittedCondition(NamedTuple):
    """This is one condition, with its values at sample points and its proof for each exit."""

    polynomial: Array  # [power of the window's axis, old monomial]
    values: Array
    proofs: list[Proof]


def known_signs(exits: Sequence[Exit]) -> list[KnownSign]:
    """Return those that tell something: the function has the other sign somewhere on the patches."""
    first = exits[0].patch
    if not isinstance(first, Patch):
        return []
    on_patches = np.bitwise_or.reduce([one.patch.rows.masks for one in exits])
    on_runs = np.bitwise_or.reduce(
        [narrowed(one.event.fact, one.patch.rows.masks) or one.patch.rows.masks for one in exits]
    )
    excluded = on_patches & ~on_runs
    of_windows = range(first.monitor.base + UNTIL, first.monitor.base + CONDITIONS)
    is_finite = np.all([np.isfinite(one.patch.rows.errors) for one in exits], 0)
    return [
        KnownSign(row, sign)
        for row in range(len(excluded))
        for sign, other in ((1.0, BELOW), (-1.0, ABOVE))
        if excluded[row] & other and row not in of_windows and is_finite[row]
    ]


def conditions_for(exits: Sequence[Exit], window: Window, degrees: Array) -> list[FittedCondition]:
    """Return those that cut off some samples which the others leave, the most telling first."""
    if max((2 * len(one.patch.rows.masks) + 2) * one.patch.terms.size for one in exits) >= JUMPS.most_coefficients:
        return []  # their proofs would be beyond the checker's limit
    found = [one for known in known_signs(exits) if (one := _condition(exits, window, degrees, known))]
    found.sort(key=lambda one: -float((one.values < 0).mean()))
    for candidate in reversed(found.copy()):
        others = [one for one in found if one is not candidate]
        is_left = np.min([np.ones(len(candidate.values)), *(one.values for one in others)], 0) >= 0
        if is_left.any() and not ((candidate.values < 0) & is_left).any():
            found = others
    return found[: IMAGES.most_conditions]


def _condition(exits: Sequence[Exit], window: Window, degrees: Array, known: KnownSign) -> FittedCondition | None:
    """None if it would cut off next to nothing."""
    row, sign = known
    on_exits = [window.by_power(sign * one.patch.rows.polynomials[[row]]) for one in exits]
    size = max(float(abs(own).sum()) for own in on_exits)
    fitted = window.fitted(on_exits, degrees, np.array([1e-9 * size]))
    slack = -np.inf  # by which the function may lie above the fit
    for index, one in enumerate(exits):
        rows = one.patch.rows
        middle, radius = rows.terms.range(window.missed(on_exits[index], fitted, index)[0])
        slack = max(slack, float(middle + radius + rows.errors[row]))
    polynomial = fitted[0]
    polynomial[0, 0] += slack + 1e-3 * abs(slack) + 64 * PAD * size

    monomials, times = _samples(window.basis)
    values = (monomials @ polynomial.T * times[:, None] ** np.arange(len(polynomial))).sum(1)
    if not values.min() < -IMAGES.least_cut * np.ptp(values):
        return None
    _, exponent = np.frexp(np.ptp(values))
    unit = np.ldexp(1.0, -exponent)  # a power of 2 scales it without rounding
    weights = (sign * np.eye(len(one.patch.rows.masks))[row] for one in exits)
    return FittedCondition(
        polynomial * unit, values * unit, [Proof(sums=((0, *own.tolist()),)).scaled(unit) for own in weights]
    )


@lru_cache(maxsize=4)
def _samples(basis: Basis) -> tuple[Array, Array]:
    """Return the values of the monomials at some points, and those of a window's axis, many of them at its ends."""
    angles = np.random.default_rng(1).uniform(-0.3, np.pi + 0.3, IMAGES.samples).clip(0, np.pi)
    return basis.at(sample_points(basis, IMAGES.samples)), np.cos(angles)
