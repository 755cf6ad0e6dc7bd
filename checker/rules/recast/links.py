"""The rule 'recast': the first set of a leg holds the solutions of the last set of the leg before it.

One of the two cells holds the other, and both sets are compared on the smaller. So a set may be split, merged, or
written in other monomials.

A leg may also have *absorbed* axes u after those of ξ. Each solution has one u for the whole leg, within the cube
and with u·uᵀ ⪯ Q(ξ). The matrix Q is the leg's *spread*. A recast makes the new u from the old set's error.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...arithmetic.basis import Basis, Shape, basis_of
from ...arithmetic.elementary import function_range
from ...arithmetic.interval import Array, Interval, at_most, total, up
from ...arithmetic.linear import identity, sum_lemma
from ...arithmetic.monomials import constant_polynomial, in_terms_of
from ...arithmetic.trees import HALVES
from ...errors import located, require
from ...format.certificate import MAX_COEFFICIENTS, Cell, Record, Terminal, column
from ...format.steps import Sets, read_polynomials, read_terminal
from .routes import Recast


@dataclass(frozen=True)
class Description:
    """A description holds the states center(ξ) + slopes(ξ)·u + e, where e is in the ball and u·uᵀ ⪯ spread(ξ)."""

    basis: Basis
    center: Interval  # [state, term]
    slopes: Interval  # [state, axis of u, term]
    ball: Sets
    spread_basis: Basis
    spread: Interval  # [axis of u, axis of u, term]

    def within(self, halvings: Cell) -> "Description":
        """The result is the same on a part of the cell, with ξ rescaled to the whole cube."""
        part = self
        for axis, side in halvings:
            center = self.basis.substitute(part.center, axis, *HALVES[side])
            slopes = self.basis.substitute(part.slopes, axis, *HALVES[side])
            spread = self.spread_basis.substitute(part.spread, axis, *HALVES[side])
            part = replace(part, center=center, slopes=slopes, spread=spread)
        return part


def spread_shape(terminal: Terminal, axes: int) -> Shape:
    """The result has the monomials of a spread: the first ones of the centre that hold only ξ."""
    degree = terminal.absorbed["degree"] if terminal.absorbed else 0
    return replace(terminal.shape.first(axes), degree=degree)


def require_limits(link: Recast, n: int, axes: int) -> None:
    """The two sets of a recast can be compared in memory."""
    rows = max(n, *(len(side.shape.grades) - axes - side.shape.generators for side in link))
    terms = max(side.shape.first(axes + side.shape.generators).size * (1 + side.shape.top) for side in link)
    absorbs = any(side.absorbed for side in link)
    coefficients = rows * terms * (rows if absorbs else 1)
    require(coefficients <= MAX_COEFFICIENTS, "format", f"a recast needs over {MAX_COEFFICIENTS} coefficients")


def read_description(terminal: Terminal, n: int, axes: int) -> Description:
    """Absorbed axes are `linear`, so each monomial is one in ξ alone, or such a one times one axis of u.

    Generators count as axes of ξ here: a solution keeps its w, which is 0 on any generator that the old set lacks.

    Those in ξ alone come in the order of `Shape.first`. A product with u that is not listed has the coefficient 0.
    """
    axes += terminal.shape.generators
    whole = basis_of(terminal.shape)
    states = read_terminal(terminal, n)
    without_u = np.flatnonzero(~whole.exponents[:, axes:].any(1))
    slopes = whole.terms(states.center, whole.raised[axes:, without_u])
    spread_basis = basis_of(spread_shape(terminal, axes))
    spread = Interval.zeros(0, 0, spread_basis.size)
    if terminal.absorbed:
        spread = read_symmetric(terminal.absorbed, whole.axes - axes, spread_basis.size)
    basis = basis_of(terminal.shape.first(axes))
    return Description(basis, states.center[:, without_u], slopes, states, spread_basis, spread)


def read_symmetric(record: Record, size: int, terms: int) -> Interval:
    """The result is a symmetric matrix of polynomials, from its lower triangle row by row."""
    rows, columns = np.tril_indices(size)
    triangle = read_polynomials([record], len(rows), terms)[0]
    matrix = Interval.zeros(size, size, terms)
    matrix[rows, columns] = triangle
    matrix[columns, rows] = triangle
    return matrix


def further_halvings(cell: Cell, other: Cell) -> Cell:
    """The result has the halvings that make the other cell from this one, and none if the other is the larger."""
    return other[len(cell) :]


def check_recast(n: int, axes: int, link: Recast) -> None:
    """The gap from the new centre to a solution is slopes(ξ)·u + e of the old set, plus a vector within ±box.

    The new u is frame·gap. It accounts for directions·frame·gap, and the new ball must hold the rest.
    """
    place = link.new.leg._replace(words=f"from {link.old.leg.words} to {link.new.leg.words}")
    with located(place):
        old = read_description(link.old, n, axes).within(further_halvings(link.old.cell, link.new.cell))
        whole = read_description(link.new, n, axes)
        require(not whole.slopes.mid[..., 1:].any(), "recast", "in a first set, no term holds both ξ and u")
        directions = whole.slopes[..., 0]  # constant, and so the same on any part of the cell
        new = whole.within(further_halvings(link.new.cell, link.old.cell))
        box = old.basis.range(old.center - in_terms_of(new.center, new.basis, old.basis)).magnitude

        left_over = identity(n)
        if link.new.absorbed:
            frame = Interval(column([link.new.absorbed], "frame", directions.shape[1], n)[0])
            (weights,) = column([link.new.absorbed], "weights", n + 2)
            check_spread(new, moments(frame, weights, old, box, new.spread_basis))
            left_over = left_over - directions @ frame
        check_rest(new.ball.metric @ left_over, old, box, new.ball.radius)


def check_rest(onto: Interval, old: Description, box: Array, radius: Array) -> None:
    """This confirms ‖onto·gap‖ ≤ radius, by the sum lemma on the old ball and on a box around the rest of the gap."""
    reach = up(box + total(old.basis.range(old.slopes).magnitude))
    needed = sum_lemma(onto @ old.ball.shape, onto * Interval(reach))
    require(at_most(needed, radius), "recast", f"needs δ ≥ {needed:.12g}, certificate has {radius:.12g}")


def check_spread(new: Description, needed: Interval) -> None:
    """At every ξ the spread is at least `needed`, by Gershgorin's discs. A diagonal up to 1 keeps u in the cube."""
    on_diagonal = np.eye(new.spread.shape[0], dtype=bool)
    room = new.spread_basis.range(new.spread - needed)
    off_diagonal = total(np.where(on_diagonal, 0, room.magnitude))
    require(at_most(off_diagonal, room[on_diagonal].low).all(), "recast", "the spread does not hold the error")
    diagonal = new.spread_basis.range(new.spread[on_diagonal])
    require(at_most(diagonal.high, 1).all(), "recast", "the spread lets an absorbed axis leave [−1, 1]")


def moments(frame: Interval, weights: Array, old: Description, box: Array, basis: Basis) -> Interval:
    """The result is a matrix of polynomials in that basis which is at least m·mᵀ, for m = frame·gap.

    The gap has these parts gₖ: that of u, that of the ball, and each edge of the box. For positive weights α,
    Cauchy-Schwarz gives gap·gapᵀ ⪯ Σₖ (Σα/αₖ)·gₖ·gₖᵀ.
    """
    require((weights > 0).all(), "format", "a weight is not positive")
    factors = Interval(weights).sum() * function_range("reciprocal", Interval(weights))
    ball = frame @ old.ball.shape
    edges = frame * Interval(box)
    constant = (ball @ ball.transposed) * factors[1] + (edges * factors[2:]) @ edges.transposed
    bound = constant_polynomial(constant, basis.size)
    if old.spread.mid.size == 0:
        return bound

    by_axis = frame @ old.slopes.swap(0, 1)  # each column of G is a matrix [state, term]
    slopes = in_terms_of(by_axis.swap(0, 1), old.basis, basis)  # W·G
    spread = in_terms_of(old.spread, old.spread_basis, basis)  # Q, which is its own transpose
    slopes_times_spread = times_transposed(basis, slopes, spread)
    carried = times_transposed(basis, slopes_times_spread, slopes)  # W·G·Q·(W·G)ᵀ
    return bound + carried * factors[0]


def times_transposed(basis: Basis, left: Interval, right: Interval) -> Interval:
    """The result is left·rightᵀ for matrices of polynomials, a row at a time."""
    rows = []
    for row in range(left.shape[0]):
        repeated = left[np.full(right.shape[0], row)]  # once for each row of `right`
        rows.append(basis.dot(repeated, right)[None])
    return Interval.join(rows, 0)
