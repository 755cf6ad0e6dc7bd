"""Chooses other monomials for a set from the sizes of its terms: what they would gain, and what they would cost.

The terms of a Taylor model fall about geometrically with the power of each axis. Those rates are fitted, and each axis
gets a grade in proportion to its own, so that a shape holds just the terms above some size.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import exp, inf, log
from typing import NamedTuple

import numpy as np

from clrt_cert.flow.recast import Target, part_indices, parts
from clrt_cert.flow.sets import ReachSet
from clrt_cert.flow.stepper import StepOptions, Stepper
from clrt_cert.flow.taylor.stepper import FIXED_STEP_ORDERS
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cells import Cell
from clrt_cert.numerics.monomials import Basis, Shape, basis_of
from clrt_cert.numerics.polynomials import magnitude, rewritten

from .dependence import count_nonlinear, linear_axes
from .heuristics import ABSORPTION, DEGREES, TRENDS
from .scenario import Scenario
from .tuning import MAX_CELLS, MAX_EXPONENT, MAX_GENERATORS, MAX_PAIRS

ROUNDED = 1e-13  # the relative size of a term at which rounding takes over


@dataclass(frozen=True)
class TermSizes:
    """The greatest size, relative to the set's width, that each term in ξ has had."""

    basis: Basis
    peaks: Array

    @staticmethod
    def of(stepper: Stepper) -> TermSizes:
        """Those that a stepper has seen."""
        axes = stepper.current.axes
        in_xi = part_indices(stepper.basis, axes)[0]
        return TermSizes(basis_of(stepper.current.shape.first(axes), ()), stepper.peaks[in_xi])

    @property
    def bending(self) -> Array:
        """For each axis, how much of the centre's nonlinear part it takes part in."""
        return (self.peaks * (self.basis.order > 1)) @ self.basis.exponents

    def rates(self) -> Array:
        """For each axis, the logarithm of the factor by which one more power of it shrinks a term.

        They are fitted to the terms that were not rounded to 0, above all to the large ones of each degree.
        """
        order = self.basis.order
        is_seen = (order > 0) & (self.peaks > ROUNDED)
        largest = np.zeros(order.max() + 1)
        np.maximum.at(largest, order, self.peaks)
        weights = ((self.peaks / (largest[order] + 1e-300)) ** 0.25 * np.where(order > 1, 1, 0.1))[is_seen]
        rows = np.column_stack([self.basis.exponents, np.ones(len(order))])[is_seen]
        fitted, *_ = np.linalg.lstsq(rows * weights[:, None], -np.log(self.peaks[is_seen]) * weights, rcond=None)
        rates = np.maximum(fitted[:-1] - DEGREES.product_lag, DEGREES.slowest_rate)
        return np.where(self.bending > ROUNDED, rates, np.inf)

    def halving_gains(self) -> Array:
        """For each axis, the factor by which the truncation would fall on its halves."""
        rates = self.rates()
        if not np.isfinite(rates).any():
            return np.ones(len(rates))
        shape = self.basis.shape
        now = _smallness(shape, rates)
        return np.exp([_smallness(shape, rates + log(2) * halved) - now for halved in np.eye(len(rates))])


class Raise(NamedTuple):
    """Options with more terms, and the factor by which their truncation is forecast to be lower."""

    options: StepOptions
    gain: float


def options_of(states: ReachSet, sketch: int, options: StepOptions) -> StepOptions:
    """Gives those options, but with the monomials of the set."""
    shape = states.shape.first(states.axes)
    has_more_axes = states.absorbed or states.shape.generators
    depth = (shape.degree - states.shape.grades[-1]) / min(shape.grades, default=1) if has_more_axes else 0.0
    return replace(options, shape=shape, depth=depth, sketch=sketch, generators=states.shape.generators)


class Shaper:
    """It varies the step options of a scenario, within what is affordable and what the checker accepts.

    Its sets span the part `within` of the scenario's region, and their own cells divide that.
    """

    def __init__(self, scenario: Scenario, within: Cell = ()) -> None:
        self.scenario = scenario
        self._within = within
        nonlinear, self.functions = count_nonlinear(scenario.field)
        self._products = max(2, nonlinear)

    def target(self, options: StepOptions, cell: Cell) -> Target:
        """The description of a set that those options call for, on that cell."""
        ball = self.scenario.region.restricted(self._within + cell).ball
        if options.generators or not options.depth:
            return Target(cell, ball, options.kept_shape)
        grade = max(1, options.shape.degree - round(options.depth * min(options.shape.grades)))
        return Target(cell, ball, replace(options.shape, linear=()), len(self.scenario.field.outputs), grade)

    def effort(self, options: StepOptions) -> float:
        """The cost of a step, where that with few terms is 1."""
        by_horner = self.functions * options.shape.reach / 8  # a function takes a product for each degree
        _, pairs = self.target(options, ()).whole_shape.cost()
        return 1 + pairs * (self._products + by_horner) / DEGREES.pairs_per_overhead + by_horner / 6

    def is_affordable(self, options: StepOptions) -> bool:
        """Whether they are within their own limits on terms and work, and within the checker's."""
        terms, pairs = self.target(options, ()).whole_shape.cost()
        n = len(self.scenario.field.outputs)
        order = FIXED_STEP_ORDERS[-1].orders.centre + 1
        if options.generators and 8 * options.generators * (options.orders.centre + 1) * terms > MAX_CELLS:
            return False  # the checker's limit on the tables of the generators
        if options.depth and max(n * n * (1 + options.shape.reach), 8 * n * order) * terms > MAX_CELLS / 2:
            return False  # the checker's limits on a recast, and on the tables of the absorbed axes
        return terms <= options.most_terms and pairs <= MAX_PAIRS and pairs * self._products <= options.most_products

    def deeper(self, options: StepOptions) -> StepOptions | None:
        """Options that absorb the error, or that let it depend on ξ to a higher degree."""
        shape = options.shape
        if not shape.grades:
            return None
        most = min(shape.reach - 1 / min(shape.grades), max(1.0, ABSORPTION.greatest_depth * shape.reach))
        wanted = min(most, max(options.depth + 1, round(ABSORPTION.usual_depth * shape.reach)))
        depths = np.arange(wanted, max(options.depth, 0.9) + 0.05, -1).tolist()
        return next(filter(self.is_affordable, (replace(options, depth=depth) for depth in depths)), None)

    def with_more_generators(self, options: StepOptions) -> StepOptions | None:
        """None if no more are affordable."""
        more = replace(options, generators=min(MAX_GENERATORS, int(ABSORPTION.more_generators * options.generators)))
        return more if more.generators > options.generators and self.is_affordable(more) else None

    def higher(
        self, options: StepOptions, sizes: TermSizes, gain: float, keeping: bool, enough: float = inf
    ) -> Raise | None:
        """Options whose truncation should be lower by that factor, or by as much as is affordable.

        They have the terms that are forecast to be above a threshold, and if they are `keeping`, all the old ones.
        Once some options gain anything, none with an effort above `enough` are considered.
        """
        old = options.shape
        rates = self._rates(sizes) if old.grades else None
        if rates is None or not np.isfinite(rates).any():
            return None
        now = _smallness(old, rates)
        unit = DEGREES.fine_grade if old.reach < DEGREES.fine_up_to else DEGREES.coarse_grade
        lowest = unit * max(1, int(old.reach) - 2)
        highest = int(unit * min(old.reach + DEGREES.most_per_raise, MAX_EXPONENT))
        found = None
        for degree in range(lowest, highest + 1):
            grades = np.minimum(np.rint(unit * rates / float(rates.min())), degree)
            if keeping:
                if degree < unit * old.reach:
                    continue
                grades = np.minimum(grades, np.maximum(1, degree * np.array(old.grades) // old.degree))
            shape = Shape(tuple(grades.astype(int).tolist()), degree, old.linear)
            gained = _smallness(shape, rates) - now
            if gained < DEGREES.least_gain:
                continue
            better = replace(options, shape=shape, sketch=0)
            if options.depth and not options.generators:
                better = replace(better, depth=max(options.depth, ABSORPTION.usual_depth * shape.reach))
            if shape.reach > MAX_EXPONENT or not self.is_affordable(better) or (found and self.effort(better) > enough):
                break
            found = Raise(replace(better, sketch=options.sketch and self.sketch(better)), exp(min(gained, 30)))
            if found.gain >= gain:
                break
        return found

    def _rates(self, sizes: TermSizes) -> Array:
        """Those of the sizes; or if there are only linear terms to go by, a guess from the equations."""
        if sizes.basis.order.max() > 1:
            return sizes.rates()
        additive = linear_axes(self.scenario.field, self.scenario.region, self.scenario.later_maps).additive
        return np.where(np.isin(np.arange(len(sizes.basis.shape.grades)), additive), np.inf, DEGREES.unknown_rate)

    def dropped(self, states: ReachSet, options: StepOptions) -> Array:
        """What the terms that the options have no room for would add to the error of each state."""
        basis, found = parts(states, states.cell)
        released = 0 if options.depth else magnitude(found[:, 1:], basis).sum(1)
        return rewritten(found[:, 0], basis, self.target(options, ()).basis)[:, -1] + released

    def lower(self, options: StepOptions) -> StepOptions | None:
        """Options of about half the degree, which absorb nothing."""
        shape = options.shape
        if not shape.grades or (degree := max(min(shape.grades), shape.degree // 2)) == shape.degree:
            return None
        lowered = Shape(tuple(min(grade, degree) for grade in shape.grades), degree, shape.linear)
        return replace(options, shape=lowered, depth=0.0, sketch=0)

    def sketch(self, options: StepOptions) -> int:
        """The degree of a sketch that costs little beside the centre, or 0 if there is none."""
        shape = self.target(options, ()).whole_shape
        field = self.scenario.field
        numbers_per_term = (len(field.tape.operations) + 8 * len(field.jacobian)) * 25  # in the checker's series
        most = min(TRENDS.sketch_terms, MAX_CELLS // 4 // numbers_per_term)
        for reach in (4, 3, 2, 1):
            degree = min(shape.degree, reach * min(shape.grades))
            terms, _ = replace(shape, degree=degree).cost()
            if terms <= most:
                return degree
        return 0


def _smallness(shape: Shape, rates: Array) -> float:
    """Minus the logarithm of the forecast size of all the terms that the shape lacks."""
    factors = [exp(-rate) for rate in rates.tolist()]
    top = 2 * shape.degree + 2 * max(shape.grades)
    sizes = np.zeros(top + 1)  # of all terms with each graded degree
    sizes[0] = 1
    for axis, grade in enumerate(shape.grades):
        if axis not in shape.linear:
            for total in range(grade, top + 1):
                sizes[total] += factors[axis] * sizes[total - grade]
    without_linear = sizes.copy()
    for axis in sorted(shape.linear):
        grade = shape.grades[axis]
        sizes[grade:] += factors[axis] * without_linear[:-grade]
    return -log(sizes[shape.degree + 1 :].sum() + 1e-300)
