"""Other monomials for a set, from the sizes of its terms: what they would gain, and what they would cost."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import exp, inf, log
from typing import NamedTuple

import numpy as np

from clrt_cert.flow.recast import Target, part_indices, parts
from clrt_cert.flow.sets import ReachSet
from clrt_cert.flow.stepper import StepOptions, Stepper
from clrt_cert.flow.taylor.taylor import LADDER
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import Cell
from clrt_cert.numerics.monomials import Basis, Shape, basis_of
from clrt_cert.numerics.polynomials import magnitude, rewritten
from clrt_cert.reach.problem import Problem

from .tuning import MAX_CELLS, MAX_GENERATORS, MAX_PAIRS, linear_axes

FINE, COARSE, FINE_UP_TO = 4, 2, 7  # the grade of the axis that bends most, up to that degree and above it
PRODUCTS, SLOWEST, UNKNOWN_RATE = 0.2, 0.25, 3.0  # the bound on what a product drops falls more slowly than the terms
MOST_DEGREES, LEAST_GAIN = 5, 0.5  # for one raise; the latter as a logarithm
MAX_EXPONENT = 24  # the checker's limit
DEPTH = 0.4  # the usual degree of an absorbed error, relative to the centre's
MORE_GENERATORS = 1.7
SKETCH_TERMS = 50
DEEPEST = 0.8
FINEST = 1e-13  # the size of a term at which rounding takes over
PAIRS_PER_OVERHEAD = 12_000  # the products of terms that cost as much as the rest of a step


@dataclass(frozen=True)
class Sizes:
    """The greatest relative size that each term in ξ has had."""

    basis: Basis
    peaks: Array

    @staticmethod
    def of(stepper: Stepper) -> Sizes:
        axes = stepper.current.axes
        return Sizes(
            basis_of(stepper.current.shape.first(axes), ()), stepper.peaks[part_indices(stepper.basis, axes)[0]]
        )

    @property
    def bending(self) -> Array:
        """For each axis, how much of the centre's nonlinear part it takes part in."""
        return (self.peaks * (self.basis.order > 1)) @ self.basis.exponents

    def rates(self) -> Array:
        """For each axis, the logarithm of the factor by which one more power of it shrinks a term.

        They are fitted to the terms that were not rounded to 0, above all to the large ones of each degree.
        """
        order = self.basis.order
        seen = (order > 0) & (self.peaks > FINEST)
        largest = np.zeros(order.max() + 1)
        np.maximum.at(largest, order, self.peaks)
        weights = ((self.peaks / (largest[order] + 1e-300)) ** 0.25 * np.where(order > 1, 1, 0.1))[seen]
        rows = np.column_stack([self.basis.exponents, np.ones(len(order))])[seen]
        fitted = np.linalg.lstsq(rows * weights[:, None], -np.log(self.peaks[seen]) * weights, rcond=None)[0][:-1]
        bends = (self.peaks * (order > 1)) @ self.basis.exponents > FINEST
        return np.where(bends, np.maximum(fitted - PRODUCTS, SLOWEST), np.inf)

    def halving_gains(self) -> Array:
        """For each axis, by what factor the truncation would fall on its halves."""
        rates, shape = self.rates(), self.basis.shape
        if not np.isfinite(rates).any():
            return np.ones(len(rates))
        now = _smallness(shape, rates)
        return np.exp([_smallness(shape, rates + log(2) * halved) - now for halved in np.eye(len(rates))])


class Raise(NamedTuple):
    plan: StepOptions
    gain: float  # the factor by which the truncation is forecast to fall


def options_of(states: ReachSet, sketch: int, plan: StepOptions) -> StepOptions:
    """That plan, but with the monomials of the set."""
    shape = states.shape.first(states.axes)
    has_more = states.absorbed or states.shape.generators
    depth = (shape.degree - states.shape.grades[-1]) / min(shape.grades, default=1) if has_more else 0.0
    return replace(plan, shape=shape, depth=depth, sketch=sketch, generators=states.shape.generators)


class Shaper:
    """For the plans of one problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem, tape = problem, problem.field.tape
        operations = [op for op in tape.operations[: problem.field.size] if op.args and op.kind not in ("add", "sub")]
        kinds = [op.kind for op in operations if tape.varies[op.args[0]]]
        self.products, self.functions = max(2, len(kinds)), sum(kind not in ("mul", "square", "max") for kind in kinds)

    def target(self, plan: StepOptions, cell: Cell) -> Target:
        ball = self.problem.region.restricted(cell).ball
        if plan.generators or not plan.depth:
            return Target(cell, ball, plan.kept_shape)
        grade = max(1, plan.shape.degree - round(plan.depth * min(plan.shape.grades)))
        return Target(cell, ball, replace(plan.shape, linear=()), len(self.problem.field.outputs), grade)

    def effort(self, plan: StepOptions) -> float:
        """The cost of a step, where that with few terms is 1."""
        by_horner = self.functions * plan.shape.reach / 8  # a function takes a product for each degree
        pairs = self.target(plan, ()).whole_shape.cost()[1]
        return 1 + pairs * (self.products + by_horner) / PAIRS_PER_OVERHEAD + by_horner / 6

    def is_affordable(self, plan: StepOptions) -> bool:
        terms, pairs = self.target(plan, ()).whole_shape.cost()
        n, order = len(self.problem.field.outputs), LADDER[-1].orders.centre + 1
        if plan.generators and 8 * plan.generators * (plan.orders.centre + 1) * terms > MAX_CELLS:
            return False  # the checker's limit on the tables of the generators
        if plan.depth and max(n * n * (1 + plan.shape.reach), 8 * n * order) * terms > MAX_CELLS / 2:
            return False  # the checker's limits on a recast, and on the tables of the absorbed axes
        return terms <= plan.terms and pairs <= MAX_PAIRS and pairs * self.products <= plan.work

    def deeper(self, plan: StepOptions) -> StepOptions | None:
        """One that absorbs the error, or that lets it depend more on ξ."""
        if not plan.shape.grades:
            return None
        most = min(plan.shape.reach - 1 / min(plan.shape.grades), max(1.0, DEEPEST * plan.shape.reach))
        wanted = min(most, max(plan.depth + 1, round(DEPTH * plan.shape.reach)))
        choices = (replace(plan, depth=depth) for depth in np.arange(wanted, max(plan.depth, 0.9) + 0.05, -1).tolist())
        return next(filter(self.is_affordable, choices), None)

    def roomier(self, plan: StepOptions) -> StepOptions | None:
        """One with more generators."""
        more = replace(plan, generators=min(MAX_GENERATORS, int(MORE_GENERATORS * plan.generators)))
        return more if more.generators > plan.generators and self.is_affordable(more) else None

    def higher(self, plan: StepOptions, sizes: Sizes, gain: float, keeping: bool, enough: float = inf) -> Raise | None:
        """One whose truncation should be lower by that factor, or by as much as is affordable.

        It has the terms that are forecast to be above a threshold, and if it is `keeping`, all the old ones.
        One that gains anything stays within the effort `enough`.
        """
        old, additive = plan.shape, linear_axes(self.problem.field, self.problem.region)[1]
        if not old.grades:
            return None
        if sizes.basis.order.max() > 1:
            rates = sizes.rates()
        else:
            rates = np.where(np.isin(np.arange(len(old.grades)), additive), np.inf, UNKNOWN_RATE)
        if not np.isfinite(rates).any():
            return None
        least, dropped = float(rates.min()), _smallness(old, rates)
        unit, found = FINE if old.reach < FINE_UP_TO else COARSE, None
        for degree in range(
            unit * max(1, int(old.reach) - 2), int(unit * min(old.reach + MOST_DEGREES, MAX_EXPONENT)) + 1
        ):
            grades = np.minimum(np.rint(unit * rates / least), degree)
            if keeping:
                if degree < unit * old.reach:
                    continue
                grades = np.minimum(grades, np.maximum(1, degree * np.array(old.grades) // old.degree))
            shape = Shape(tuple(grades.astype(int).tolist()), degree, old.linear)
            if (gained := _smallness(shape, rates) - dropped) < LEAST_GAIN:
                continue
            depth = plan.depth if plan.generators else plan.depth and max(plan.depth, DEPTH * shape.reach)
            better = replace(plan, shape=shape, depth=depth, sketch=0)
            if shape.reach > MAX_EXPONENT or not self.is_affordable(better) or (found and self.effort(better) > enough):
                break
            found = Raise(replace(better, sketch=plan.sketch and self.sketch(better)), exp(min(gained, 30)))
            if found.gain >= gain:
                break
        return found

    def dropped(self, states: ReachSet, plan: StepOptions) -> Array:
        """What the terms that the plan has no room for would add to the error of each state."""
        basis, found = parts(states, states.cell)
        released = 0 if plan.depth else magnitude(found[:, 1:], basis).sum(1)
        return rewritten(found[:, 0], basis, self.target(plan, ()).basis)[:, -1] + released

    def lower(self, plan: StepOptions) -> StepOptions | None:
        """One of about half the degree, which absorbs nothing."""
        shape = plan.shape
        if not shape.grades or (degree := max(min(shape.grades), shape.degree // 2)) == shape.degree:
            return None
        lowered = Shape(tuple(min(grade, degree) for grade in shape.grades), degree, shape.linear)
        return replace(plan, shape=lowered, depth=0.0, sketch=0)

    def sketch(self, plan: StepOptions) -> int:
        """The degree of a sketch that costs little beside the centre, or 0 if there is none."""
        shape = self.target(plan, ()).whole_shape
        degrees = (min(shape.degree, reach * min(shape.grades)) for reach in (4, 3, 2, 1))
        per_term = (len(self.problem.field.tape.operations) + 8 * len(self.problem.field.jacobian)) * 25
        most = min(SKETCH_TERMS, MAX_CELLS // 4 // per_term)
        return next((degree for degree in degrees if replace(shape, degree=degree).cost()[0] <= most), 0)


def _smallness(shape: Shape, rates: Array) -> float:
    """Minus the logarithm of the forecast size of all the terms that the shape lacks."""
    axes = [
        (g, exp(-rate), a in shape.linear) for a, (g, rate) in enumerate(zip(shape.grades, rates.tolist(), strict=True))
    ]
    top = 2 * shape.degree + 2 * max(shape.grades)
    masses = np.zeros(top + 1)
    masses[0] = 1
    for grade, factor, _ in (axis for axis in axes if not axis[2]):
        for total in range(grade, top + 1):
            masses[total] += factor * masses[total - grade]
    plain = masses.copy()
    for grade, factor, _ in (axis for axis in axes if axis[2]):
        masses[grade:] += factor * plain[:-grade]
    return -log(masses[shape.degree + 1 :].sum() + 1e-300)
