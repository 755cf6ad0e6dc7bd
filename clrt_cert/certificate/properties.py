"""The proof of a property along a flowpipe: a witness for each step, or the place where it stays undecided.

A property joins inequalities by "and" and "or". Its *margin* is positive exactly where it holds (`numerics/ranges.py`).
In each step, the inequalities are expanded along the path, which gives polynomials in ξ and the centred time σ. Branch
and bound then shows that the margin is positive on all of those, and its tree is the witness.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from clrt_cert.flow.step import Step
from clrt_cert.model.model import Span
from clrt_cert.numerics import program
from clrt_cert.numerics.balls import PAD, Array, midpoints, radii, to_balls
from clrt_cert.numerics.fields import Condition
from clrt_cert.numerics.margins import ROUND_UP_SERIES
from clrt_cert.numerics.monomials import Basis
from clrt_cert.numerics.paths import Expansion, recentring
from clrt_cert.numerics.ranges import LEAF, Bound, best_mean, bounder_for, margin, sufficient_rows
from clrt_cert.numerics.relaxations import AS_WRITTEN, relaxation_constants
from clrt_cert.numerics.series import ROUNDINGS_OF_RECENTRING, StepSeries
from clrt_cert.numerics.tape import Formula

from .heuristics import HEURISTICS
from .relaxations import choices

UNDEFINED_MARGIN = -1e300  # a margin at or below this stands for one that could not be computed


@dataclass(frozen=True)
class Claim:
    """A claim is a property that is to be proved: the condition holds throughout the window of time."""

    name: str
    condition: Condition
    window: Span


@dataclass(frozen=True)
class Undecided:
    """This says where a property could not be proved, so that the search can tell what might help."""

    time: float
    point: Array  # ξ
    margin: float  # the margin there, less the enclosure's error
    central: float  # the margin without that error. If it is negative, the property is probably false
    by_step: bool  # whether most of the error comes from the step's length
    since: Fraction  # the segments up to this time have their witnesses

    @property
    def is_unresolved(self) -> bool:
        """This tells whether the step is so long that the error exceeds `central`, whose sign then says nothing."""
        return self.by_step and self.central - self.margin > abs(self.central)

    @property
    def undefined(self) -> bool:
        """This tells whether the property may have no value there at all."""
        return not self.margin > UNDEFINED_MARGIN


class PropertyWitness(NamedTuple):
    """This is what the checker needs to confirm one property in one step."""

    tree: list[int]
    relaxations: Array | None  # None if the property needs none in this step
    weights: Array | None = None  # given if the tree is for a weighted mean of the inequalities


class PropertyProof(NamedTuple):
    """This is the result of trying to prove one property on some steps."""

    witnesses: list[PropertyWitness | None]  # for each step. None if it lies outside the window, or was not proved
    margin: float  # the least that was shown
    undecided: Undecided | None


class _Inequalities(NamedTuple):
    """These enclose the inequalities of a property, each as its greater side less its lesser, on a part of a step."""

    lower: Array  # [inequality, term]: polynomials in ξ and σ that lie below them
    error: Array  # by this much those were lowered
    remainder: Array  # the part of that which is due to the step's length
    quick_margin: float  # a bound of the margin, term by term
    relaxations: Array | None


class Prover:
    """A prover proves or refutes one claim, on steps that have one basis and one order."""

    def __init__(self, claim: Claim, basis: Basis, order: int, rounding_margin: float) -> None:
        self._condition = claim.condition
        self._smooth = claim.condition.smooth
        self._window = claim.window
        self._basis = basis
        self._order = order
        self._rounding_margin = rounding_margin
        self._series = StepSeries(self._smooth.tape, self._smooth.outputs, basis, order)

    def prove(self, steps: list[Step], enough: float) -> PropertyProof:
        """Find a witness for each step in the window, up to the first that fails.

        Only the least margin of all steps is reported. So no step need show more than `enough`, or than another has.
        """
        windows = [(max(step.t0, self._window[0]), min(step.t1, self._window[1])) for step in steps]
        enclosed = {
            i: self._enclose(steps[i], (first, last), enough)
            for i, (first, last) in enumerate(windows)
            if first <= last
        }
        witnesses: list[PropertyWitness | None] = [None] * len(steps)
        undecided = None
        first_failure = len(steps)
        for i in sorted(enclosed, key=lambda i: enclosed[i].quick_margin):  # the tightest go first, to lower `enough`
            if i >= first_failure:
                continue
            inequalities = enclosed[i]
            if inequalities.quick_margin >= enough > 0:
                witnesses[i] = PropertyWitness([LEAF], inequalities.relaxations)
                continue
            by_mean = self._prove_mean(steps[i], inequalities, enough)
            result = by_mean or self._prove_formula(steps[i], windows[i], inequalities, enough)
            if isinstance(result, Undecided):
                undecided = undecided or result
                # With a point as its centre, the set's halves share no segments with it and need no witnesses.
                first_failure = i if self._basis.size > 1 else 0
            else:
                witnesses[i], shown = result
                enough = min(enough, shown)
        if undecided:
            undecided = replace(undecided, since=steps[first_failure].t0)
        return PropertyProof(witnesses, enough, undecided)

    def refutes(self, step: Step, time: Fraction) -> bool:
        """Tell whether the whole enclosure of one trajectory breaks the property at that time."""
        solutions = self._solutions(step)
        powers = float((time - step.t0) / (step.t1 - step.t0)) ** np.arange(self._order + 1)
        rounding = ROUNDINGS_OF_RECENTRING * self._rounding_margin * PAD * abs(solutions.coefficients).sum((1, 2))
        states = to_balls(solutions.coefficients[..., 0] @ powers, solutions.error.sum(1) * ROUND_UP_SERIES + rounding)
        values = program.with_inputs(self._condition.tape, self._condition.outputs)(states)
        return bool(margin(self._condition.formula, np.add(midpoints(values), radii(values))) < 0)

    def needs_relaxations(self, step: Step) -> bool:
        """Tell whether the property cannot be expanded along that step as it is written."""
        return not (self._first_relaxations(self._solutions(step)) == AS_WRITTEN).all()

    def _solutions(self, step: Step) -> Expansion:
        """Return an expansion that holds all solutions of the step, with a row for each input."""
        solutions = step.flow.path.widened(step.flow.error)
        if step.flow.forcing is None:
            return solutions
        inputs = len(self._condition.tape.ranges)
        return solutions.with_constants(step.flow.forcing.constants[:inputs])

    def _first_relaxations(self, solutions: Expansion) -> Array:
        return next(choices(self._smooth, solutions, self._basis, self._rounding_margin))

    def _enclose(self, step: Step, window: Span, enough: float) -> _Inequalities:
        """Enclose the inequalities with the first relaxations that give enough of a margin, or else with the best."""
        solutions = self._solutions(step)
        first, last = ((time - step.t0) / (step.t1 - step.t0) for time in window)
        to_window = recentring(self._order, first, last)
        candidates = []
        for table in choices(self._smooth, solutions, self._basis, self._rounding_margin):
            series = self._series.along(solutions.with_constants(relaxation_constants(table, self._basis.size)))
            lower, error = self._series.in_sigma(series, to_window, self._rounding_margin)
            lower[:, 0] -= error
            mid, rad = self._basis.timed(self._order).range(lower)
            quick = float(np.nan_to_num(margin(self._condition.formula, mid - rad), nan=-np.inf, posinf=-np.inf))
            is_as_written = (table == AS_WRITTEN).all()
            candidates.append(_Inequalities(lower, error, series.error[:, -1], quick, None if is_as_written else table))
            if quick >= enough > 0 or (quick > 0 and is_as_written):  # the latter needs no newer format
                break
        return max(candidates, key=lambda candidate: candidate.quick_margin)

    def _bound(self, rows: Array, formula: Formula, enough: float) -> Bound:
        return bounder_for(self._basis.timed(self._order)).bound(
            rows,
            formula,
            goal=lambda lowest: min(enough, HEURISTICS.margin_share * lowest),
            floor=0.0,
            nodes=min(HEURISTICS.margin_nodes, HEURISTICS.margin_work // rows.size),
        )

    def _prove_mean(
        self, step: Step, inequalities: _Inequalities, enough: float
    ) -> tuple[PropertyWitness, float] | None:
        """No tree can divide many generators between the sides of an "or". But a mean of those may be positive."""
        lower = inequalities.lower
        rows = sufficient_rows(self._condition.formula)
        if not step.start.shape.generators or len(rows) < 2 or not np.isfinite(lower).all():
            return None
        weights = np.zeros(len(lower))
        weights[rows] = best_mean(lower[rows], self._basis.timed(self._order))
        mean = weights @ lower
        mean[0] -= self._rounding_margin * PAD * weights @ abs(lower).sum(1)
        bound = self._bound(mean[None], formula=0, enough=enough)
        if bound.value > max(0, inequalities.quick_margin):
            return PropertyWitness(bound.tree, inequalities.relaxations, weights), bound.value
        return None

    def _prove_formula(
        self, step: Step, window: Span, inequalities: _Inequalities, enough: float
    ) -> tuple[PropertyWitness, float] | Undecided:
        """Return a witness with the margin that it shows, or the worst place that the search has seen."""
        start = step.start
        first, last = map(float, window)
        if not np.isfinite(inequalities.lower).all():
            by_step = self._is_defined_at_ends(step)
            central = 1.0 if by_step else 0.0  # a positive one tells the search that a sharper try may succeed
            return Undecided(first, np.zeros(start.axes), -np.inf, central, by_step, since=step.t0)
        bound = self._bound(inequalities.lower, self._condition.formula, enough)
        if bound.value > 0:
            return PropertyWitness(bound.tree, inequalities.relaxations), bound.value

        without_error = bound.where.copy()  # its axes are ξ, the generators, any absorbed error, and σ
        without_error[start.kept_axes : -1] = 0
        if start.padding is not None:
            without_error[start.axes : start.kept_axes] *= 1 - start.padding
        values = inequalities.lower @ self._basis.timed(self._order).at(without_error)
        if not start.shape.generators:  # with those, the error is mostly their products, which no refinement removes
            values = values + inequalities.error
        return Undecided(
            time=float(first + (last - first) * (1 + bound.where[-1]) / 2),
            point=bound.where[: start.axes],
            margin=bound.lowest,
            central=float(margin(self._condition.formula, values)),
            by_step=bool(2 * inequalities.remainder.max() > inequalities.error.max()),
            since=step.t0,
        )

    def _is_defined_at_ends(self, step: Step) -> bool:
        """Tell whether the property is defined on the sets at both ends of a step. If not, no shorter step helps."""
        evaluate = program.values(self._condition.tape, self._condition.outputs)
        on_boxes = []
        for time, states in ((step.t0, step.start), (step.t1, step.end)):
            mid, rad = self._basis.range(states.centre)
            on_boxes += radii(evaluate(to_balls(np.append(mid, float(time)), np.append(rad + states.error.hull, 0))))

        at_start = self._solutions(step).scaled(0.0)  # a series in ξ may fail where intervals do not
        coefficients = relaxation_constants(self._first_relaxations(at_start), self._basis.size)
        on_polynomials = self._series.lower.along(at_start.with_constants(coefficients)).error[:, 0]
        return bool(np.isfinite(on_boxes).all() and np.isfinite(on_polynomials).all())
