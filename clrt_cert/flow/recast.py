"""The same solutions in a new description: on another cell, in other monomials, and with their error absorbed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from clrt_cert.numerics.balls import FLOOR, PAD, Array
from clrt_cert.numerics.cells import Cell
from clrt_cert.numerics.ellipsoids import Ellipsoid, ellipsoid_around, sum_radius
from clrt_cert.numerics.monomials import Basis, Shape, basis_of
from clrt_cert.numerics.polynomials import (
    exact,
    magnitude,
    restricted,
    rewritten,
    rounded,
    times_constant,
    times_transposed,
)

from .sets import Absorbed, ReachSet

SAMPLES = 24  # of ξ, from which the frame is chosen
THINNEST = 1e-3  # of the frame's axes, relative to the longest
LEAST_WEIGHT = 1e-7
SPREAD_DIGITS = 1e-6  # what rounding may take from the spread, whose diagonal is at most 1


@dataclass(frozen=True)
class Target:
    """A new description. `shape` is over the axes of ξ, and any generators.

    If the error is absorbed, there is one more axis for each state. The lower their `grade`, the more they depend on ξ.
    """

    cell: Cell
    ball_axes: tuple[int, ...]
    shape: Shape
    absorbed: int = 0  # the number of axes
    grade: int = 0

    @property
    def basis(self) -> Basis:
        return basis_of(self.shape, ())

    @property
    def whole_shape(self) -> Shape:
        """With the absorbed axes."""
        return self.shape.with_linear_axes(self.absorbed, self.grade) if self.absorbed else self.shape

    @property
    def spread_shape(self) -> Shape:
        """The spread is about the square of the factors of u, so it needs twice their degree."""
        of_slopes = self.shape.degree - self.grade if self.absorbed else 0
        return replace(self.shape, degree=min(self.shape.degree, 2 * of_slopes))


@dataclass(frozen=True)
class Gap:
    """From a new centre to the solutions of an old set: slopes(ξ)·u, plus the old ball, plus a vector within ±box.

    It is written on the smaller of the two cells, which `halvings` cut out of the new one.
    """

    old: ReachSet
    basis: Basis
    slopes: Array  # [state, axis of u, term]
    spread: Array  # of u, in the new spread's monomials
    box: Array
    fuzz: Array  # by this much the checker's box may be smaller
    halvings: Cell

    @property
    def reach(self) -> Array:
        """Bounds all but the ball."""
        return self.box + magnitude(self.slopes, self.basis).sum(1)


def parts(states: ReachSet, cell: Cell) -> tuple[Basis, Array]:
    """The centre's part without u, and the factor of each axis of u, on that cell if it is the smaller one."""
    basis = basis_of(states.shape.first(states.kept_axes), ())
    padded = exact(states.centre)[:, part_indices(states.basis, states.kept_axes)]
    return basis, restricted(exact(padded), basis, cell[len(states.cell) :])


@lru_cache(maxsize=16)
def part_indices(whole: Basis, axes: int) -> Array:
    """Where the monomials in ξ alone stand, and then their products with each axis of u. `size` stands for none."""
    plain = np.flatnonzero(~whole.exponents[:, axes:].any(1))
    return np.array([plain, *whole.raised[axes:, plain]])


def recast(old: ReachSet, target: Target, gauge: Array, rounding_margin: float) -> ReachSet | None:
    """For a target on the same cell or on a part of it. The error e is kept small in the sense of ‖gauge·e‖."""
    basis, found = parts(old, target.cell)
    centre = rewritten(found[:, 0], basis, target.basis)[:, :-1]
    if target.cell != old.cell:
        centre = rounded(centre, 0.01 * old.error.hull)
    new, count = described([old], centre, target, gauge, rounding_margin), target.shape.generators
    if new and old.padding is not None:
        return replace(new, padding=np.append(old.padding, np.zeros(count))[:count])
    return new


def described(
    olds: Sequence[ReachSet], centre: Array, target: Target, gauge: Array, rounding_margin: float
) -> ReachSet | None:
    """The solutions of all those sets, around a given centre in ξ. None if the numbers overflow or degenerate."""
    try:
        found = _described(
            [_gap(old, centre, target, rounding_margin) for old in olds], centre, target, gauge, rounding_margin
        )
    except (np.linalg.LinAlgError, ValueError):
        return None
    sizes = [found.centre, found.error.hull, found.absorbed.spread if found.absorbed else 0]
    return found if all(np.isfinite(size).all() for size in sizes) and found.error.doubt < 1e-3 else None


def _described(gaps: list[Gap], centre: Array, target: Target, gauge: Array, rounding_margin: float) -> ReachSet:
    n, floor = len(centre), rounding_margin * PAD * abs(centre).sum(1) + FLOOR
    if target.absorbed:
        axes, absorbed = _absorbed(gaps, basis_of(target.spread_shape, ()), gauge, rounding_margin)
        doubt = 64 * rounding_margin * PAD * abs(axes) @ abs(absorbed.frame)  # only rounding is left over
        sizes = doubt @ np.max([gap.old.error.hull + gap.reach for gap in gaps], 0) + floor
        ball = ellipsoid_around(n * np.diag(sizes), lambda _: 0.0)
    else:
        axes, absorbed, ball = np.zeros((n, 0)), None, _ball(gaps, floor)
    whole = basis_of(target.whole_shape, target.ball_axes)
    indices, terms = part_indices(whole, len(target.shape.grades)), np.zeros((n, whole.size))
    terms[:, indices[0]], terms[:, indices[1:, 0]] = centre, axes
    return ReachSet(whole.shape, target.ball_axes, terms, ball, target.cell, absorbed, is_recast=True)


def _gap(old: ReachSet, centre: Array, target: Target, rounding_margin: float) -> Gap:
    basis, found = parts(old, target.cell)
    halvings, spread_basis = old.cell[len(target.cell) :], basis_of(target.spread_shape, ())
    new = rewritten(restricted(exact(centre), target.basis, halvings), target.basis, basis)
    difference = found[:, 0] - new
    difference[:, -1] = found[:, 0, -1] + new[:, -1] + rounding_margin * PAD * abs(centre).sum(1) + FLOOR
    spread = np.zeros((0, 0, spread_basis.size + 1))
    if old.absorbed and target.absorbed:
        own = basis_of(old.absorbed.shape, ())
        spread = rewritten(restricted(exact(old.absorbed.spread), own, target.cell[len(old.cell) :]), own, spread_basis)
    box, steps = magnitude(difference, basis) * (1 + 1e-9), abs(len(old.cell) - len(target.cell))
    fuzz = np.minimum(box, 2e-9 * box + (2 * rounding_margin + 8 * steps) * PAD * abs(old.centre).sum(1) + FLOOR)
    return Gap(old, basis, found[:, 1:], spread, box, fuzz, halvings)


def _ball(gaps: list[Gap], floor: Array) -> Ellipsoid:
    """Around all the gaps."""
    units = np.max([gap.old.error.hull + gap.reach for gap in gaps], 0)[:, None]
    columns = []
    for gap in gaps:
        ball, box = gap.old.error.shape, np.diag(gap.reach + floor)
        columns += [ball / np.sqrt(np.linalg.norm(ball / units)), box / np.sqrt((box / units).diagonal())]
    around = ellipsoid_around(np.hstack(columns), lambda _: 0.0)
    metric, needed = around.metric, 0.0
    for gap in gaps:
        rounding = gap.old.error.margin(abs(metric)) + 2 * float(np.linalg.norm(metric, axis=0) @ (gap.fuzz + floor))
        needed = max(
            needed, float(sum_radius(metric @ gap.old.error.shape, metric * gap.reach)) * (1 + 1e-6) + rounding
        )
    return Ellipsoid.of(metric, around.shape / around.radius, needed)


def _absorbed(gaps: list[Gap], basis: Basis, gauge: Array, rounding_margin: float) -> tuple[Array, Absorbed]:
    """The new axes' directions [state, axis], and the spread in that basis, which must hold that of each gap."""
    directions, frame, weights = _frame(gaps, basis, gauge)
    moments = [_moments(gap, frame, weights, basis, rounding_margin) for gap in gaps]
    spread = moments[0] if len(gaps) == 1 and not gaps[0].halvings else _constant_spread(moments, basis)
    sizes = np.sqrt(magnitude(spread, basis).diagonal())
    spread = spread / np.outer(sizes, sizes)[..., None]
    diagonal = np.diag_indices(len(frame))
    spread[(*diagonal, 0)] += spread[..., -1].sum(1) * (1 + 1e-6) + 2 * len(frame) * SPREAD_DIGITS
    highest = magnitude(exact(spread[..., :-1]), basis).diagonal().max() * (1 + 2 * SPREAD_DIGITS)
    lower = np.tril(np.moveaxis(rounded(spread[..., :-1] / highest, np.array(SPREAD_DIGITS / highest)), 2, 0))
    symmetric = np.moveaxis(lower + np.tril(lower, -1).swapaxes(1, 2), 0, 2)
    sizes *= np.sqrt(highest)
    return directions * sizes, Absorbed(basis.shape, symmetric, frame / sizes[:, None], weights)


def _constant_spread(moments: list[Array], basis: Basis) -> Array:
    """The moments of several cells have no polynomial in common, so all that varies is taken as an error."""
    middles = np.array([moment[..., :-1] @ basis.even for moment in moments])
    reaches = np.array([abs(moment[..., :-1]) @ basis.reach + moment[..., -1] for moment in moments])
    low, high = (middles - reaches).min(0), (middles + reaches).max(0)
    spread = np.zeros_like(moments[0])
    spread[..., 0], spread[..., -1] = (low + high + low.T + high.T) / 4, 0
    spread[..., -1] = np.maximum(high - spread[..., 0], spread[..., 0] - low)
    return spread


def _moments(gap: Gap, frame: Array, weights: Array, basis: Basis, rounding_margin: float) -> Array:
    """The sum lemma's bound on m·mᵀ for m = frame·gap, as a matrix of polynomials."""
    ball, lines = frame @ gap.old.error.shape, frame * gap.box
    constant = ball @ ball.T / weights[1] + (lines / weights[2:]) @ lines.T
    sizes, blur = (
        np.linalg.norm(ball, axis=1),
        rounding_margin * (PAD + gap.old.error.doubt) * abs(frame) @ gap.old.error.hull,
    )
    total = np.zeros((len(frame), len(frame), basis.size + 1))
    if gap.spread.size:
        slopes = rewritten(times_constant(frame, gap.slopes), gap.basis, basis)
        total = times_transposed(times_transposed(slopes, gap.spread, basis), slopes, basis) / weights[0]
    total[..., 0] += constant
    total[..., -1] += 4 * len(ball) * (np.outer(sizes + blur, blur) + np.outer(blur, sizes)) / weights[1]
    total[..., -1] += (abs(frame) * (2 * gap.box * gap.fuzz / weights[2:])) @ abs(frame).T
    return total * weights.sum()


def _frame(gaps: list[Gap], basis: Basis, gauge: Array) -> tuple[Array, Array, Array]:
    """The principal axes of the error's mean over ξ, their inverse, and the weights that keep its gauge least."""
    n, cost = gauge.shape[1], gauge.T @ gauge
    carried, ball, box = np.zeros((n, n)), np.zeros((n, n)), np.zeros(n)
    for gap in gaps:
        if gap.spread.size:
            slopes = (gap.slopes[..., :-1] @ _samples(gap.basis)).transpose(2, 0, 1)
            spread = (gap.spread[..., :-1] @ _samples(basis)).transpose(2, 0, 1)
            carried += (slopes @ spread @ slopes.swapaxes(1, 2)).mean(0)
        ball += gap.old.error.shape @ gap.old.error.shape.T
        box += np.square(gap.box)
    weights = np.sqrt(np.maximum(0, [(cost * carried).sum(), (cost * ball).sum(), *(cost.diagonal() * box)]))
    weights = weights / weights.sum() + LEAST_WEIGHT
    mean = carried / weights[0] + ball / weights[1] + np.diag(box / weights[2:])
    units = np.sqrt(mean.diagonal())[:, None]
    values, vectors = np.linalg.eigh(mean / (units * units.T))
    lengths = np.sqrt(np.maximum(values, THINNEST**2 * values[-1]))
    return units * vectors * lengths, (vectors / lengths / units).T, weights


@lru_cache(maxsize=16)
def _samples(basis: Basis) -> Array:
    """[term, point]"""
    axes = basis.exponents.shape[1]
    return basis.at(np.random.default_rng(0).uniform(-1, 1, (SAMPLES, axes))).T
