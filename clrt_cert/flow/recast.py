"""Recasts: the same solutions at the same time, in a new description.

A recast can restrict a set to a smaller cell (a split), join several sets on a larger one (a merge), change the
monomials, and *absorb* the error. Absorbing turns the ball into new axes u of the centre. Later steps then carry each
solution's error by that solution's own gradient, and not by one interval matrix for the whole set. This stops the ball
from growing exponentially on a long horizon.

All cases take the same two stages. First the new centre is subtracted from each old set, which leaves a `Residual`.
Then either one ball is fitted around the residuals, or they become new axes. Both use the sum lemma
(`numerics/ellipsoids.py`). "Legs and recasts" in docs/certificate.md has the rule that the checker applies.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from clrt_cert.numerics.balls import FLOOR, PAD, Array
from clrt_cert.numerics.cells import Cell
from clrt_cert.numerics.ellipsoids import Ellipsoid, ellipsoid_around, sum_radius
from clrt_cert.numerics.margins import ROUND_UP, ROUND_UP_LOOSE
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

from .heuristics import HEURISTICS
from .sets import WORST_INVERSE_ERROR, Absorbed, ReachSet

ROUNDINGS_PER_HALVING = 8  # multiples of PAD that a restriction to half of a cell may cost, here and in the checker
ROUNDINGS_OF_FRAME = 64  # multiples of PAD by which the new axes times their frame may differ from the identity


@dataclass(frozen=True)
class Target:
    """A target is the description that a recast is to give a set."""

    cell: Cell
    ball_axes: tuple[int, ...]
    shape: Shape  # the monomials in ξ and any generators
    absorbed: int = 0  # the number of new axes: one for each state if the error is absorbed, and else 0
    grade: int = 0  # of those axes. The lower it is, the higher the degree in ξ that their factors may reach

    @property
    def basis(self) -> Basis:
        """The basis lists the monomials of `shape`."""
        return basis_of(self.shape, ())

    @property
    def whole_shape(self) -> Shape:
        """These are the monomials of the new centre, with the absorbed axes."""
        return self.shape.with_linear_axes(self.absorbed, self.grade) if self.absorbed else self.shape

    @property
    def spread_shape(self) -> Shape:
        """The spread is about the square of the factors of u, so it needs twice their degree."""
        degree_of_factors = self.shape.degree - self.grade if self.absorbed else 0
        return replace(self.shape, degree=min(self.shape.degree, 2 * degree_of_factors))


@dataclass(frozen=True)
class Residual:
    """The solutions of an old set differ from the new centre by factors(ξ)·u + (the old ball) + (a vector in ±box).

    Here u are the old set's absorbed axes. All is written on the smaller of the old and the new cell.
    """

    old: ReachSet
    basis: Basis  # of `factors`
    factors: Array  # [state, axis of u, term]
    spread: Array  # that of u, in the monomials of the new spread. It is empty unless both sets have absorbed axes
    box: Array  # [state]
    box_margin: Array  # by this much the checker's box may be smaller
    halvings: Cell  # those that cut the old cell out of the new one, in a merge

    @property
    def outside_ball(self) -> Array:
        """This bounds all of the residual but the old ball, for each state."""
        return self.box + magnitude(self.factors, self.basis).sum(1)


class _PrincipalAxes(NamedTuple):
    directions: Array  # [state, axis]
    frame: Array  # their inverse
    weights: Array  # of the sum lemma, for the old absorbed error, the old ball, and each edge of the box


def recast(old: ReachSet, target: Target, gauge: Array, rounding_margin: float) -> ReachSet | None:
    """Describe a set anew, on the same cell or a part of it, such that its error e has a small ‖gauge·e‖.

    The result is None if the numbers overflow or degenerate.
    """
    basis, polynomials = parts(old, target.cell)
    centre = rewritten(polynomials[:, 0], basis, target.basis)[:, :-1]
    if target.cell != old.cell:
        centre = rounded(centre, HEURISTICS.centre_rounding * old.error.hull)
    new = described([old], centre, target, gauge, rounding_margin)
    if new and old.padding is not None:
        generators = target.shape.generators
        return replace(new, padding=np.append(old.padding, np.zeros(generators))[:generators])
    return new


def described(
    olds: Sequence[ReachSet], centre: Array, target: Target, gauge: Array, rounding_margin: float
) -> ReachSet | None:
    """Return one set around a given centre [state, term] that holds the solutions of all the old sets.

    The result is None if the numbers overflow or degenerate.
    """
    try:
        residuals = [_residual(old, centre, target, rounding_margin) for old in olds]
        new = _enclosing_set(residuals, centre, target, gauge, rounding_margin)
    except (np.linalg.LinAlgError, ValueError):
        return None
    arrays = [new.centre, new.error.hull]
    if new.absorbed:
        arrays.append(new.absorbed.spread)
    is_finite = all(np.isfinite(array).all() for array in arrays)
    return new if is_finite and new.error.inverse_error < WORST_INVERSE_ERROR else None


def parts(states: ReachSet, cell: Cell) -> tuple[Basis, Array]:
    """Split the centre into p(ξ) + Σ Gⱼ(ξ)·uⱼ, restricted to `cell` if that is smaller than the set's own.

    The result is a basis and the polynomials [state, p and then each Gⱼ, term], each followed by its error.
    """
    basis = basis_of(states.shape.first(states.kept_axes), ())
    with_zero = exact(states.centre)  # a monomial that is not listed has the index of this last column
    polynomials = with_zero[:, part_indices(states.basis, states.kept_axes)]
    return basis, restricted(exact(polynomials), basis, cell[len(states.cell) :])


@lru_cache(maxsize=16)
def part_indices(whole: Basis, axes: int) -> Array:
    """Return the indices of the monomials in the first `axes` alone (row 0), and of those times each later axis.

    A product that the basis does not list has the index `whole.size`.
    """
    in_first_axes = np.flatnonzero(~whole.exponents[:, axes:].any(1))
    return np.array([in_first_axes, *whole.raised[axes:, in_first_axes]])


def _residual(old: ReachSet, centre: Array, target: Target, rounding_margin: float) -> Residual:
    basis, polynomials = parts(old, target.cell)
    old_centre = polynomials[:, 0]
    halvings = old.cell[len(target.cell) :]
    new_centre = rewritten(restricted(exact(centre), target.basis, halvings), target.basis, basis)
    difference = old_centre - new_centre
    difference[:, -1] = old_centre[:, -1] + new_centre[:, -1] + rounding_margin * PAD * abs(centre).sum(1) + FLOOR
    box = magnitude(difference, basis) * ROUND_UP

    spread_basis = basis_of(target.spread_shape, ())
    spread = np.zeros((0, 0, spread_basis.size + 1))
    if old.absorbed and target.absorbed:
        old_basis = basis_of(old.absorbed.shape, ())
        on_cell = restricted(exact(old.absorbed.spread), old_basis, target.cell[len(old.cell) :])
        spread = rewritten(on_cell, old_basis, spread_basis)

    roundings = 2 * rounding_margin + ROUNDINGS_PER_HALVING * abs(len(old.cell) - len(target.cell))
    box_margin = np.minimum(box, 2e-9 * box + roundings * PAD * abs(old.centre).sum(1) + FLOOR)
    return Residual(
        old, basis, factors=polynomials[:, 1:], spread=spread, box=box, box_margin=box_margin, halvings=halvings
    )


def _enclosing_set(
    residuals: list[Residual], centre: Array, target: Target, gauge: Array, rounding_margin: float
) -> ReachSet:
    n = len(centre)
    least_error = rounding_margin * PAD * abs(centre).sum(1) + FLOOR
    if target.absorbed:
        directions, absorbed = _absorb(residuals, basis_of(target.spread_shape, ()), gauge, rounding_margin)
        # The new axes take up the residuals, so the ball holds only what rounding leaves of them.
        left_over = ROUNDINGS_OF_FRAME * rounding_margin * PAD * abs(directions) @ abs(absorbed.frame)
        sizes = left_over @ _half_widths(residuals) + least_error
        ball = ellipsoid_around(n * np.diag(sizes))
    else:
        directions = np.zeros((n, 0))
        absorbed = None
        ball = _ball_around(residuals, least_error)

    basis = basis_of(target.whole_shape, target.ball_axes)
    indices = part_indices(basis, len(target.shape.grades))
    coefficients = np.zeros((n, basis.size))
    coefficients[:, indices[0]] = centre
    coefficients[:, indices[1:, 0]] = directions
    return ReachSet(basis.shape, target.ball_axes, coefficients, ball, target.cell, absorbed, is_recast=True)


def _half_widths(residuals: list[Residual]) -> Array:
    return np.max([residual.old.error.hull + residual.outside_ball for residual in residuals], 0)


def _ball_around(residuals: list[Residual], least_error: Array) -> Ellipsoid:
    """Take the shape from the sum of all the residuals, and then the least radius that holds each one."""
    units = _half_widths(residuals)[:, None]
    columns = []
    for residual in residuals:
        ball = residual.old.error.shape
        box = np.diag(residual.outside_ball + least_error)
        columns.append(ball / np.sqrt(np.linalg.norm(ball / units)))
        columns.append(box / np.sqrt((box / units).diagonal()))
    around_sum = ellipsoid_around(np.hstack(columns))

    metric = around_sum.metric
    radius = 0.0
    for residual in residuals:
        old_ball = residual.old.error
        box_rounding = float(np.linalg.norm(metric, axis=0) @ (residual.box_margin + least_error))
        rounding = old_ball.margin(abs(metric)) + 2 * box_rounding
        needed = float(sum_radius(metric @ old_ball.shape, metric * residual.outside_ball))
        radius = max(radius, needed * ROUND_UP_LOOSE + rounding)
    return Ellipsoid.of(metric, around_sum.shape / around_sum.radius, radius)


def _absorb(residuals: list[Residual], basis: Basis, gauge: Array, rounding_margin: float) -> tuple[Array, Absorbed]:
    """Return the directions [state, axis] of new axes that take up the residuals, and their spread in that basis."""
    axes = _principal_axes(residuals, basis, gauge)
    moments = [_second_moment(residual, axes, basis, rounding_margin) for residual in residuals]
    is_merge = len(residuals) > 1 or residuals[0].halvings
    spread = _constant_spread(moments, basis) if is_merge else moments[0]

    # Scale each axis to about [−1, 1]. Then move the spread's own error onto its diagonal, by Gershgorin's theorem.
    sizes = np.sqrt(magnitude(spread, basis).diagonal())
    spread = spread / np.outer(sizes, sizes)[..., None]
    count = len(axes.frame)
    rounding = HEURISTICS.spread_rounding
    diagonal = np.arange(count)
    spread[diagonal, diagonal, 0] += spread[..., -1].sum(1) * ROUND_UP_LOOSE + 2 * count * rounding

    # The checker asks for a diagonal of at most 1. The certificate stores the lower triangle, in short decimals.
    highest = magnitude(exact(spread[..., :-1]), basis).diagonal().max() * (1 + 2 * rounding)
    shortened = rounded(spread[..., :-1] / highest, np.array(rounding / highest))
    lower = np.tril(np.moveaxis(shortened, 2, 0))  # [term, row, column]
    symmetric = np.moveaxis(lower + np.tril(lower, -1).swapaxes(1, 2), 0, 2)
    sizes *= np.sqrt(highest)
    return axes.directions * sizes, Absorbed(basis.shape, symmetric, axes.frame / sizes[:, None], axes.weights)


def _constant_spread(moments: list[Array], basis: Basis) -> Array:
    """The moments of several cells have no polynomial in common, so all that varies with ξ is taken as an error."""
    middles = np.array([moment[..., :-1] @ basis.even for moment in moments])
    radii = np.array([abs(moment[..., :-1]) @ basis.reach + moment[..., -1] for moment in moments])
    low = (middles - radii).min(0)
    high = (middles + radii).max(0)
    middle = (low + high + low.T + high.T) / 4
    spread = np.zeros_like(moments[0])
    spread[..., 0] = middle
    spread[..., -1] = np.maximum(high - middle, middle - low)
    return spread


def _second_moment(residual: Residual, axes: _PrincipalAxes, basis: Basis, rounding_margin: float) -> Array:
    """Bound m·mᵀ for m = frame·residual by the sum lemma, as a matrix of polynomials with errors."""
    frame = axes.frame
    old_ball = residual.old.error
    absorbed_weight, ball_weight = axes.weights[:2]
    box_weights = axes.weights[2:]

    moment = np.zeros((len(frame), len(frame), basis.size + 1))
    if residual.spread.size:
        factors = rewritten(times_constant(frame, residual.factors), residual.basis, basis)
        moment = times_transposed(times_transposed(factors, residual.spread, basis), factors, basis) / absorbed_weight
    ball = frame @ old_ball.shape
    edges = frame * residual.box
    moment[..., 0] += ball @ ball.T / ball_weight + (edges / box_weights) @ edges.T

    # The checker's ball and box differ a little from ours.
    sizes = np.linalg.norm(ball, axis=1)
    rounding = rounding_margin * (PAD + old_ball.inverse_error) * abs(frame) @ old_ball.hull
    ball_error = np.outer(sizes + rounding, rounding) + np.outer(rounding, sizes)
    moment[..., -1] += 4 * len(ball) * ball_error / ball_weight
    moment[..., -1] += (abs(frame) * (2 * residual.box * residual.box_margin / box_weights)) @ abs(frame).T
    return moment * axes.weights.sum()


def _principal_axes(residuals: list[Residual], basis: Basis, gauge: Array) -> _PrincipalAxes:
    """Find the principal axes of the error's mean over ξ, with the weights that keep ‖gauge·error‖ least."""
    n = gauge.shape[1]
    of_absorbed = np.zeros((n, n))  # the second moments of the three parts of the residuals
    of_ball = np.zeros((n, n))
    of_box = np.zeros(n)
    for residual in residuals:
        if residual.spread.size:
            factors = _at_samples(residual.factors, residual.basis)
            spread = _at_samples(residual.spread, basis)
            of_absorbed += (factors @ spread @ factors.swapaxes(1, 2)).mean(0)
        of_ball += residual.old.error.shape @ residual.old.error.shape.T
        of_box += np.square(residual.box)

    cost = gauge.T @ gauge
    squared_sizes = [(cost * of_absorbed).sum(), (cost * of_ball).sum(), *(cost.diagonal() * of_box)]
    sizes = np.sqrt(np.maximum(0, squared_sizes))
    weights = sizes / sizes.sum() + HEURISTICS.least_weight
    mean = of_absorbed / weights[0] + of_ball / weights[1] + np.diag(of_box / weights[2:])

    units = np.sqrt(mean.diagonal())[:, None]
    values, vectors = np.linalg.eigh(mean / (units * units.T))
    lengths = np.sqrt(np.maximum(values, HEURISTICS.thinnest_axis**2 * values[-1]))
    return _PrincipalAxes(units * vectors * lengths, (vectors / lengths / units).T, weights)


def _at_samples(matrix: Array, basis: Basis) -> Array:
    """Evaluate a matrix of polynomials at some fixed values of ξ. The result is [sample, row, column]."""
    return (matrix[..., :-1] @ _sampled_monomials(basis)).transpose(2, 0, 1)


@lru_cache(maxsize=16)
def _sampled_monomials(basis: Basis) -> Array:
    axes = basis.exponents.shape[1]
    samples = np.random.default_rng(0).uniform(-1, 1, (HEURISTICS.frame_samples, axes))
    return basis.at(samples).T
