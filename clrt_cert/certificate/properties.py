"""A property along a tube: a witness for each segment, or the place where it stays undecided."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from clrt_cert.flow.step import Step
from clrt_cert.model.model import Span
from clrt_cert.numerics import program
from clrt_cert.numerics.balls import PAD, Array, midpoints, radii, to_balls
from clrt_cert.numerics.fields import Condition
from clrt_cert.numerics.monomials import Basis
from clrt_cert.numerics.paths import Expansion, recentring
from clrt_cert.numerics.ranges import LEAF, Bound, best_mean, margin, ranger_of, sufficient_rows
from clrt_cert.numerics.relaxations import AS_WRITTEN, dials
from clrt_cert.numerics.series import StepSeries

from .relaxations import choices

NODES, NODES_TIMES_TERMS = 40, 200_000  # that are spent on a better margin, once it is safely positive


@dataclass(frozen=True)
class Claim:
    """A property to be proved: the condition holds throughout the window."""

    name: str
    condition: Condition
    window: Span


@dataclass(frozen=True)
class Undecided:
    """Where a property could not be proved, and the margin there with and without the enclosure's error."""

    time: float
    point: Array  # ξ
    margin: float
    central: float
    by_step: bool  # whether most of the error comes from the step's length
    since: Fraction  # the segments up to this time have their witnesses

    @property
    def undefined(self) -> bool:
        return not self.margin > -1e300


class Witness(NamedTuple):
    tree: list[int]
    relaxations: Array | None  # None if the property needs none in this step
    weights: Array | None = None  # if the tree is for a mean of the inequalities


class Proof(NamedTuple):
    trees: list[Witness | None]  # for each step
    margin: float  # the least that was shown
    doubt: Undecided | None


class Margins(NamedTuple):
    """The inequalities' differences during a part of a step."""

    lower: Array  # polynomials in (ξ, σ) below them
    error: Array  # by which those were lowered
    in_time: Array  # the part of that which is due to the step's length
    plain: float  # the margin, term by term
    relaxations: Array | None


def _good_enough(elsewhere: float, lowest: float) -> float:
    """The reported margin is the least of all segments, and need not be the last word."""
    return min(elsewhere, 0.9 * lowest)


class Prover:
    def __init__(self, claim: Claim, basis: Basis, order: int, rounding_margin: float) -> None:
        self.condition, self.window, self.smooth = claim.condition, claim.window, claim.condition.smooth
        self.basis, self.order, self.rounding_margin = basis, order, rounding_margin
        self.over_step = StepSeries(self.smooth.tape, self.smooth.outputs, basis, order)

    def enclose(self, step: Step, window: Span, enough: float) -> Margins:
        """With the first stand-ins that give enough of a margin, or else with the best."""
        solutions, length = self._solutions(step), step.t1 - step.t0
        change = recentring(self.order, (window[0] - step.t0) / length, (window[1] - step.t0) / length)
        found = []
        for table in choices(self.smooth, solutions, self.basis, self.rounding_margin):
            series = self.over_step.along(solutions.with_constants(dials(table, self.basis.size)))
            p, error = self.over_step.in_sigma(series, change, self.rounding_margin)
            p[:, 0] -= error
            lows = np.subtract(*self.basis.timed(self.order).range(p))
            plain = float(np.nan_to_num(margin(self.condition.formula, lows), nan=-np.inf, posinf=-np.inf))
            found.append(Margins(p, error, series.error[:, -1], plain, None if (table == AS_WRITTEN).all() else table))
            if plain >= enough > 0 or (plain > 0 and found[-1].relaxations is None):  # that needs no new format
                break
        return max(found, key=lambda margins: margins.plain)

    def prove(self, steps: list[Step], enough: float) -> Proof:
        """A tree for each step in the window, up to the first that fails. A margin of `enough` needs no sharpening."""
        trees: list[Witness | None] = [None] * len(steps)
        windows = {i: (max(s.t0, self.window[0]), min(s.t1, self.window[1])) for i, s in enumerate(steps)}
        found = {i: self.enclose(steps[i], window, enough) for i, window in windows.items() if window[0] <= window[1]}
        # The most doubtful steps go first. Their margin tells how sharp the others need to be.
        worst, failed = None, len(steps)
        for i in sorted(found, key=lambda i: found[i].plain):
            if i >= failed:
                continue
            if found[i].plain >= enough > 0:
                trees[i] = Witness([LEAF], found[i].relaxations)
            elif by_mean := self._by_mean(steps[i], found[i], enough):
                trees[i], enough = by_mean[0], min(enough, by_mean[1])
            elif isinstance(bound := self._bound(steps[i], windows[i], found[i], enough), Bound):
                trees[i], enough = Witness(bound.tree, found[i].relaxations), min(enough, bound.value)
            else:  # the halves of a ball share nothing with it, so they have no use for its witnesses
                worst, failed = worst or bound, i if self.basis.size > 1 else 0
        return Proof(trees, enough, worst and replace(worst, since=steps[failed].t0))

    def _by_mean(self, step: Step, margins: Margins, enough: float) -> tuple[Witness, float] | None:
        """No tree can divide generators between the sides of an "or", but a mean of those may be positive on all."""
        rows, terms = sufficient_rows(self.condition.formula), self.basis.timed(self.order)
        if not step.start.shape.generators or len(rows) < 2 or not np.isfinite(margins.lower).all():
            return None
        weights = np.zeros(len(margins.lower))
        weights[rows] = best_mean(margins.lower[rows], terms)
        mean = weights @ margins.lower
        mean[0] -= self.rounding_margin * PAD * weights @ abs(margins.lower).sum(1)
        bound = ranger_of(terms).bound(mean[None], 0, partial(_good_enough, enough), 0.0, self._nodes(mean))
        return (
            (Witness(bound.tree, margins.relaxations, weights), bound.value)
            if bound.value > max(0, margins.plain)
            else None
        )

    @staticmethod
    def _nodes(p: Array) -> int:
        return min(NODES, NODES_TIMES_TERMS // p.size)

    def _solutions(self, step: Step) -> Expansion:
        """With a row for each input."""
        solutions, forcing = step.flow.path.widened(step.flow.error), step.flow.forcing
        return solutions.with_constants(forcing.constants[: len(self.condition.tape.ranges)]) if forcing else solutions

    def _bound(self, step: Step, window: Span, margins: Margins, enough: float) -> Bound | Undecided:
        formula, terms, start = self.condition.formula, self.basis.timed(self.order), step.start
        (first, last), p, error = map(float, window), margins.lower, margins.error
        if not np.isfinite(p).all():
            by_step = self._defined_at_ends(step)
            return Undecided(first, np.zeros(start.axes), -np.inf, float(by_step), by_step, step.t0)
        bound = ranger_of(terms).bound(p, formula, partial(_good_enough, enough), 0.0, self._nodes(p))
        if bound.value > 0:
            return bound
        without_error = bound.where.copy()
        without_error[start.kept_axes : -1] = 0
        without_error[start.axes : start.kept_axes] *= 1 - (0 if start.padding is None else start.padding)
        curable = 0 if start.shape.generators else error  # there it is the products of generators, which stay
        central = float(margin(formula, p @ terms.at(without_error) + curable))
        time = first + (last - first) * (1 + bound.where[-1]) / 2
        by_step = bool(2 * margins.in_time.max() > error.max())
        return Undecided(float(time), bound.where[: start.axes], bound.lowest, central, by_step, step.t0)

    def _defined_at_ends(self, step: Step) -> bool:
        """Whether the property is defined on the sets at both ends of a step. If not, shorter steps cannot help."""
        values, found = program.values(self.condition.tape, self.condition.outputs), []
        for time, states in ((step.t0, step.start), (step.t1, step.end)):
            mid, rad = self.basis.range(states.centre)
            found += radii(values(to_balls(np.append(mid, float(time)), np.append(rad + states.error.hull, 0))))
        path = self._solutions(step).scaled(0.0)  # polynomials may lose what intervals do not
        table = next(choices(self.smooth, path, self.basis, self.rounding_margin))
        at_start = self.over_step.lower.along(path.with_constants(dials(table, self.basis.size))).error[:, 0]
        return bool(np.isfinite(found).all() and np.isfinite(at_start).all())

    def needs_relaxations(self, step: Step) -> bool:
        """Whether the property cannot be expanded along that step as it is written."""
        return not (
            next(choices(self.smooth, self._solutions(step), self.basis, self.rounding_margin)) == AS_WRITTEN
        ).all()

    def refutes(self, step: Step, time: Fraction) -> bool:
        """Whether the whole enclosure of one trajectory at that time breaks the property."""
        solutions = self._solutions(step)
        powers = float((time - step.t0) / (step.t1 - step.t0)) ** np.arange(self.order + 1)
        mid, sizes = solutions.coefficients[..., 0] @ powers, abs(solutions.coefficients).sum((1, 2))
        states = to_balls(mid, solutions.error.sum(1) * 1.001 + 64 * self.rounding_margin * PAD * sizes)
        found = program.with_inputs(self.condition.tape, self.condition.outputs)(states)
        return bool(margin(self.condition.formula, np.add(midpoints(found), radii(found))) < 0)
