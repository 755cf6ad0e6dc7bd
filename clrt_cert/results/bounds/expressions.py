"""This leads from enclosures of the states on slices to enclosures of expressions in them."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from clrt_checker.api import (
    MAX_EXPONENT,
    Array,
    Basis,
    Interval,
    Monomials,
    Shape,
    Tape,
    along,
    basis_of,
    evaluate,
    in_terms_of,
    padded,
    total,
)

from .cells import Cells
from .estimates import TINY
from .heuristics import BOUNDS
from .search import HIGH, LOW, inputs_of, is_affine
from .slices import SliceEnclosures


def outputs_on(tape: Tape, enclosures: SliceEnclosures, groups: Array, tolerance: float) -> Cells:
    """The result has polynomials whose ranges together hold those of the tape's outputs.

    A cell's owner is its row of the enclosures. The domain is divided where truncation would cost an extreme of the
    owner's group over `tolerance` times its width.
    """
    states, monomials = enclosures.polynomials()
    if is_affine(tape):  # sums and multiples act on each power of σ alone, just as they do on the orders of a series
        basis = basis_of(enclosures.shape)
        values = along(tape, basis, states.reshape(*states.shape[:2], -1, basis.size))
        return Cells.whole(monomials, values.reshape(*values.shape[:2], -1))

    shape = _shape_for_products(enclosures.shape, is_timed=enclosures.slope is not None)
    basis = basis_of(shape)
    on_cube = basis_of(replace(shape, ball=()))  # the ξ of a halved cell is no longer confined to the unit ball
    live = Cells.whole(monomials, states)
    done = []
    affordable = BOUNDS.expression_coefficients // (len(tape.nodes) * basis.size)
    room = min(BOUNDS.expression_cells_per_slice * len(live), affordable)
    spreads = abs(states.mid[..., 1:]).sum(2) + TINY
    lowest = np.full((groups.max() + 1, len(tape.outputs)), np.nan)  # that each group was seen to reach
    highest = lowest.copy()
    for remaining in reversed(range(BOUNDS.expression_halvings + 1)):
        group = groups[live.owner]
        values = _evaluated(tape, on_cube, live.p, monomials)
        reach = _reach(values, live)
        np.fmin.at(lowest, group, values.mid[..., 0] - reach)
        np.fmax.at(highest, group, values.mid[..., 0] + reach)

        error = total(values.rad)
        allowed = tolerance * (highest - lowest)[group] + BOUNDS.truncation_share * error
        allowed += BOUNDS.truncation_floor * abs(values.mid[..., 0])
        truncated = total(_evaluated(tape, on_cube, Interval(live.p.mid), monomials).rad)
        is_sharp = (truncated <= allowed) & values.is_finite.all(2)

        by_terms = on_cube.range(values)
        by_intervals = evaluate(tape, on_cube.range(in_terms_of(live.p, monomials, on_cube)))
        ends = np.stack([np.fmax(by_terms.low, by_intervals.low), np.fmin(by_terms.high, by_intervals.high)], 2)
        is_inner = (lowest[group] < ends[..., LOW]) & (ends[..., HIGH] < highest[group])
        is_rough = ~is_sharp & (is_inner | ~(error < by_intervals.rad))

        is_split: Array = ~np.all(is_sharp | is_inner, 1)
        if not remaining or not shape.grades or 2 * is_split.sum() > room:
            is_split[:] = False
        done += _finished(replace(live, monomials=basis, p=values)[~is_split], ends[~is_split], is_rough[~is_split])
        if not is_split.any():
            break
        live = live[is_split].halved(_widest_axes(tape, live[is_split], spreads))
    return Cells.join(done)


def _finished(cells: Cells, ends: Array, is_rough: Array) -> list[Cells]:
    """A rough row becomes two constants, the ends of its range. Its large error is then not taken for the tube's."""
    chosen: Array = np.any(is_rough, 1)
    found = [cells[~chosen]]
    for end in ends[is_rough].T:
        copy = cells[chosen]
        copy.p[is_rough[chosen]] = padded(Interval(end[:, None]), cells.monomials.size)
        found.append(copy)
    return found


def _evaluated(tape: Tape, basis: Basis, states: Interval, monomials: Monomials) -> Interval:
    return along(tape, basis, in_terms_of(states, monomials, basis)[:, :, None])[:, :, 0]


def _reach(values: Interval, cells: Cells) -> Array:
    """This estimates how far each output gets from its value in the middle; NaN if that is outside the ball."""
    reach = np.maximum(0, abs(values.mid[..., 1:]).max(2, initial=0) - values.rad.sum(2)) / 2
    box = cells.box[:, cells.monomials.ball]
    on_halved_axes = np.where(box.rad < 1, box.rad, 0)
    is_corner_inside = np.square(abs(box.mid) + on_halved_axes).sum(1) <= 1
    is_middle_inside = np.square(box.mid).sum(1) <= 1
    reach[~is_corner_inside] = 0
    reach[~is_middle_inside] = np.nan
    return reach


def _widest_axes(tape: Tape, cells: Cells, spreads: Array) -> Array:
    """For each cell, this picks the axis that has most left of the spreads that the states had before any halving."""
    used = inputs_of(tape)
    left = abs(cells.p.mid[:, used]) @ cells.monomials.exponents / spreads[cells.owner][:, used, None]
    return np.square(left).sum(1).argmax(1)


@lru_cache(maxsize=8)
def _shape_for_products(shape: Shape, is_timed: bool) -> Shape:
    """The result has as many terms as are affordable, and about as many as the states have in any case."""
    least = min(shape.grades, default=1)
    grades = (*shape.grades, least) if is_timed else shape.grades
    highest = min(max(2 * shape.degree, BOUNDS.expression_degree * least), MAX_EXPONENT * least)
    choices = [Shape(grades, degree, (), shape.ball) for degree in range(highest, shape.degree - 1, -1)]
    choices += [Shape(grades, degree, shape.linear, shape.ball) for degree in range(shape.degree, 0, -1)]
    return next(choice for choice in choices if choice.size <= max(BOUNDS.expression_terms, shape.size + 1))
