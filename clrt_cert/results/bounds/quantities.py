"""From enclosures of the states to enclosures of expressions in them."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from clrt_checker.arithmetic.basis import MAX_EXPONENT, Basis, Shape, basis_of
from clrt_checker.arithmetic.interval import Array, Interval, total
from clrt_checker.arithmetic.monomials import constant_polynomial, in_terms_of
from clrt_checker.arithmetic.series import along, evaluate
from clrt_checker.arithmetic.tape import Tape

from .cells import Cells
from .slices import Enclosures

AFFORDABLE_TERMS = 300
HALVINGS, CELLS_PER_SLICE, MOST_COEFFICIENTS = 14, 256, 5_000_000


def outputs_on(tape: Tape, enclosures: Enclosures, groups: Array, tolerance: float) -> Cells:
    """Polynomials whose ranges together hold those of the tape's outputs. A cell's owner is its row of the enclosures.

    The domain is divided where truncation would cost an extreme of the owner's group over `tolerance` times its width.
    """
    states, monomials = enclosures.polynomials()
    if all(batch.constant or batch.op in ("+", "-", "scale") for batch in tape.batches):
        basis = basis_of(enclosures.shape)
        columns = states.reshape(*states.shape[:2], -1, basis.size)
        return Cells.whole(monomials, _affine(tape, basis, columns))

    shape = _richer(enclosures.shape, timed=enclosures.slope is not None)
    basis = basis_of(shape)
    on_cube = basis_of(replace(shape, ball=()))  # the ξ of a halved cell is no longer confined to the unit ball
    live, done = Cells.whole(monomials, states), []
    room = min(CELLS_PER_SLICE * len(live), MOST_COEFFICIENTS // (len(tape.nodes) * basis.size))
    spreads = abs(states.mid[..., 1:]).sum(2) + 1e-300
    lowest, highest = np.full((2, groups.max() + 1, len(tape.outputs)), np.nan)  # that each group was seen to reach
    for remaining in reversed(range(HALVINGS + 1)):
        values, group = _evaluated(tape, on_cube, live.p, live), groups[live.owner]
        reach = _reach(values, live)
        np.fmin.at(lowest, group, values.mid[..., 0] - reach)
        np.fmax.at(highest, group, values.mid[..., 0] + reach)
        allowed = tolerance * (highest - lowest)[group] + 0.2 * total(values.rad) + 1e-12 * abs(values.mid[..., 0])
        sharp = (total(_evaluated(tape, on_cube, Interval(live.p.mid), live).rad) <= allowed) & values.is_finite.all(2)
        whole, plain = on_cube.range(values), evaluate(tape, on_cube.range(in_terms_of(live.p, monomials, on_cube)))
        ends = np.stack([np.fmax(whole.low, plain.low), np.fmin(whole.high, plain.high)], 2)
        inner = (lowest[group] < ends[..., 0]) & (ends[..., 1] < highest[group])
        rough = ~sharp & (inner | ~(total(values.rad) < plain.rad))
        split: Array = ~np.all(sharp | inner, 1)
        if not remaining or not shape.grades or 2 * split.sum() > room:
            split[:] = False
        done += _settled(replace(live, monomials=basis, p=values)[~split], ends[~split], rough[~split])
        if not split.any():
            break
        live = live[split].halved(_widest_axes(tape, live[split], spreads))
    return Cells.join(done)


def _settled(cells: Cells, ends: Array, rough: Array) -> list[Cells]:
    """A rough row becomes two constants, the ends of its range. Its large error is then not taken for the tube's."""
    chosen: Array = np.any(rough, 1)
    found = [cells[~chosen]]
    for end in ends[rough].T:
        copy = cells[chosen]
        copy.p[rough[chosen]] = constant_polynomial(Interval(end), cells.monomials.size)
        found.append(copy)
    return found


def _affine(tape: Tape, basis: Basis, columns: Interval) -> Interval:
    """Sums and multiples act on each power of σ alone, just as they do on the orders of a series."""
    values = along(tape, basis, columns)
    return values.reshape(*values.shape[:2], -1)


def _evaluated(tape: Tape, basis: Basis, states: Interval, cells: Cells) -> Interval:
    return along(tape, basis, in_terms_of(states, cells.monomials, basis)[:, :, None])[:, :, 0]


def _reach(values: Interval, cells: Cells) -> Array:
    """An estimate of how far each output really gets from its value in the middle; NaN if that is outside the ball."""
    reach = np.maximum(0, abs(values.mid[..., 1:]).max(2, initial=0) - values.rad.sum(2)) / 2
    box = cells.box[:, cells.monomials.ball]
    on_halved_axes = np.where(box.rad < 1, box.rad, 0)
    corner_inside = np.square(abs(box.mid) + on_halved_axes).sum(1) <= 1
    middle_inside = np.square(box.mid).sum(1) <= 1
    reach[~corner_inside] = 0
    reach[~middle_inside] = np.nan
    return reach


def _widest_axes(tape: Tape, cells: Cells, spreads: Array) -> Array:
    """For each cell, the axis that has most left of the spreads that the tape's states had before any halving."""
    used = [index for index in tape.needed() if tape.nodes[index].op == "input"]
    left = abs(cells.p.mid[:, used]) @ cells.monomials.exponents / spreads[cells.owner][:, used, None]
    return np.square(left).sum(1).argmax(1)


@lru_cache(maxsize=8)
def _richer(shape: Shape, timed: bool) -> Shape:
    """Room for products: as many terms as are affordable, and about as many as the states have in any case."""
    least = min(shape.grades, default=1)
    grades = (*shape.grades, least) if timed else shape.grades
    highest = min(max(2 * shape.degree, 6 * least), MAX_EXPONENT * least)
    choices = [Shape(grades, degree, (), shape.ball) for degree in range(highest, shape.degree - 1, -1)]
    choices += [Shape(grades, degree, shape.linear, shape.ball) for degree in range(shape.degree, 0, -1)]
    return next(choice for choice in choices if choice.size <= max(AFFORDABLE_TERMS, shape.size + 1))
