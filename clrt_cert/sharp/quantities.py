"""From enclosures of the states to enclosures of expressions in them."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from clrt_checker.basis import MAX_EXPONENT, Basis, Shape, basis_of
from clrt_checker.interval import Array, Interval, total
from clrt_checker.series import along
from clrt_checker.tape import Tape

from .cells import Cells, in_terms_of
from .slices import Enclosures

AFFORDABLE_TERMS = 300
HALVINGS, CELLS_PER_SLICE, MOST_COEFFICIENTS = 14, 256, 5_000_000


def outputs_on(tape: Tape, enclosures: Enclosures, tolerance: float) -> Cells:
    """The tape's outputs. The owner of a cell is its row of the enclosures.

    Where truncating their polynomials would lose more than `tolerance` times their width, the domain is divided first.
    """
    states, monomials = enclosures.polynomials()
    if all(batch.constant or batch.op in ("+", "-", "scale") for batch in tape.batches):
        basis = basis_of(enclosures.shape)
        columns = states.reshape(*states.shape[:2], -1, basis.size)
        return Cells.whole(monomials, _affine(tape, basis, columns))

    basis = _richer(enclosures.shape, timed=enclosures.slope is not None)
    live, done = Cells.whole(monomials, states), []
    room = min(CELLS_PER_SLICE * len(live), MOST_COEFFICIENTS // (len(tape.nodes) * basis.size))
    width: Array | None = None
    for remaining in reversed(range(HALVINGS + 1)):
        values = _evaluated(tape, basis, live.p, live)
        truncation = total(_evaluated(tape, basis, Interval(live.p.mid), live).rad)
        width = np.fmax(_widths(values, live.owner, len(states.mid)), 0 if width is None else width)
        sharp = truncation <= tolerance * width[live.owner] + 0.2 * total(values.rad) + 1e-12 * abs(values.mid[..., 0])
        split: Array = ~np.all(sharp & np.all(values.is_finite, 2), 1)
        if not remaining or 2 * split.sum() > room:
            split[:] = False
        done.append(replace(live, monomials=basis, p=values)[~split])
        if not split.any():
            break
        live = live[split].halved(_widest_axes(tape, live[split]))
    return Cells.join(done)


def _affine(tape: Tape, basis: Basis, columns: Interval) -> Interval:
    """Sums and multiples act on each power of σ alone, just as they do on the orders of a series."""
    values = along(tape, basis, columns)
    return values.reshape(*values.shape[:2], -1)


def _evaluated(tape: Tape, basis: Basis, states: Interval, cells: Cells) -> Interval:
    return along(tape, basis, in_terms_of(states, cells.monomials, basis)[:, :, None])[:, :, 0]


def _widths(values: Interval, owner: Array, owners: int) -> Array:
    """[owner, row]: an estimate from the middles of the cells, and from the slopes of those that are sharp."""
    reach = np.maximum(0, abs(values.mid[..., 1:]).max(2) - values.rad.sum(2))
    lows, highs = np.full((2, owners, values.shape[1]), np.nan)
    np.fmin.at(lows, owner, values.mid[..., 0] - reach)
    np.fmax.at(highs, owner, values.mid[..., 0] + reach)
    return highs - lows


def _widest_axes(tape: Tape, cells: Cells) -> Array:
    """For each cell, the axis with the greatest share in the spread of the states that the tape uses."""
    used = [index for index in tape.needed() if tape.nodes[index].op == "input"]
    spread = abs(cells.p.mid[:, used]) @ cells.monomials.exponents
    return (spread / (spread.sum(2, keepdims=True) + 1e-300)).sum(1).argmax(1)


@lru_cache(maxsize=8)
def _richer(shape: Shape, timed: bool) -> Basis:
    """Room for products: as many terms as are affordable, and about as many as the states have in any case."""
    least = min(shape.grades)
    grades = (*shape.grades, least) if timed else shape.grades
    highest = min(max(2 * shape.degree, 6 * least), MAX_EXPONENT * least)
    choices = [Shape(grades, degree, (), shape.ball) for degree in range(highest, shape.degree - 1, -1)]
    choices += [Shape(grades, degree, shape.linear, shape.ball) for degree in range(shape.degree, 0, -1)]
    return basis_of(next(choice for choice in choices if choice.size <= max(AFFORDABLE_TERMS, shape.size + 1)))
