"""A property along a tube: a witness for each segment, or the place where it stays undecided."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from ...model import Span
from ..arithmetic import program
from ..arithmetic.balls import PAD, Array, midpoints, radii, to_balls
from ..arithmetic.fields import Condition
from ..arithmetic.monomials import Basis
from ..arithmetic.paths import Anywhere, Expansion, recentring
from ..arithmetic.ranges import LEAF, Bound, margin, ranger_of
from ..arithmetic.series import PointSeries, PolynomialSeries
from ..stepping.step import Step

NODES, NODES_TIMES_TERMS = 40, 200_000  # that are spent on a better margin, once it is safely positive


@dataclass(frozen=True)
class Claim:
    """A property to be proved: the condition holds throughout the window."""

    name: str
    condition: Condition
    window: Span


@dataclass(frozen=True)
class Doubt:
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


class Proof(NamedTuple):
    trees: list[list[int] | None]  # for each step
    margin: float  # the least that was shown
    doubt: Doubt | None


def _good_enough(elsewhere: float, lowest: float) -> float:
    """The reported margin is the least of all segments, and need not be the last word."""
    return min(elsewhere, 0.9 * lowest)


class Prover:
    def __init__(self, claim: Claim, basis: Basis, order: int, care: float) -> None:
        self.condition, self.window = claim.condition, claim.window
        self.basis, self.order, self.care = basis, order, care
        tape, outputs = claim.condition.tape, claim.condition.outputs
        self.anywhere = Anywhere(order)
        self.last = program.along_path(tape, order + 1, [(output, k) for k in (order, 0) for output in outputs])
        self.lower = (
            PolynomialSeries(tape, len(tape.operations), outputs, basis, order)
            if basis.size > 1
            else PointSeries(tape, outputs, order)
        )

    def enclose(self, step: Step, window: Span) -> tuple[Array, Array, Array]:
        """The inequalities' differences as polynomials in (ξ, σ), their error, and the part of it due to time."""
        path, rows = step.flow.path, len(self.condition.outputs)
        solutions = Expansion(path.coefficients, path.error.copy())
        solutions.error[:-1, 0] += step.flow.error
        lower = self.lower.along(solutions)
        last = self.last(self.anywhere(*solutions.ranges(self.basis)))
        defined = np.isfinite(radii(last[rows:]))
        values, errors = np.zeros((rows, self.order + 1, self.basis.size)), np.zeros((rows, self.order + 1))
        values[:, :-1], errors[:, :-1] = lower.coefficients, lower.error
        values[:, -1, 0], errors[:, -1] = midpoints(last[:rows]), np.where(defined, radii(last[:rows]), np.nan)
        length = step.t1 - step.t0
        change = recentring(self.order, (window[0] - step.t0) / length, (window[1] - step.t0) / length)
        total = (errors @ change.T).sum(1) * 1.001 + 64 * self.care * PAD * abs(values).sum((1, 2))
        return (change @ values).reshape(rows, -1), total, errors[:, -1]

    def prove(self, steps: list[Step], enough: float) -> Proof:
        """A tree for each step in the window, up to the first that fails. A margin of `enough` needs no sharpening."""
        formula, terms = self.condition.formula, self.basis.timed(self.order)
        trees: list[list[int] | None] = [None] * len(steps)
        windows = {i: (max(s.t0, self.window[0]), min(s.t1, self.window[1])) for i, s in enumerate(steps)}
        found = {i: self.enclose(steps[i], window) for i, window in windows.items() if window[0] <= window[1]}
        plain = {}
        for i, (p, error, _) in found.items():
            p[:, 0] -= error
            plain[i] = float(np.nan_to_num(margin(formula, np.subtract(*terms.range(p))), nan=-np.inf, posinf=-np.inf))
        # The most doubtful steps go first. Their margin tells how sharp the others need to be.
        worst, failed = None, len(steps)
        for i in sorted(found, key=plain.__getitem__):
            if i >= failed:
                continue
            if plain[i] >= enough > 0:
                trees[i] = [LEAF]
            elif isinstance(bound := self._bound(steps[i], windows[i], *found[i], enough), Bound):
                trees[i], enough = bound.tree, min(enough, bound.value)
            else:  # the halves of a ball share nothing with it, so they have no use for its witnesses
                worst, failed = worst or bound, i if self.basis.size > 1 else 0
        return Proof(trees, enough, worst and replace(worst, since=steps[failed].t0))

    def _bound(self, step: Step, window: Span, p: Array, error: Array, in_time: Array, enough: float) -> Bound | Doubt:
        formula, terms, axes = self.condition.formula, self.basis.timed(self.order), step.start.axes
        first, last = map(float, window)
        if not np.isfinite(p).all():
            by_step = self._defined_at_ends(step)
            return Doubt(first, np.zeros(axes), -np.inf, float(by_step), by_step, step.t0)
        nodes = min(NODES, NODES_TIMES_TERMS // p.size)
        bound = ranger_of(terms).bound(p, formula, partial(_good_enough, enough), 0.0, nodes)
        if bound.value > 0:
            return bound
        without_error = bound.where.copy()
        without_error[axes:-1] = 0
        central = float(margin(formula, p @ terms.at(without_error) + error))
        time, by_step = first + (last - first) * (1 + bound.where[-1]) / 2, bool(2 * in_time.max() > error.max())
        return Doubt(float(time), bound.where[:axes], bound.lowest, central, by_step, step.t0)

    def _defined_at_ends(self, step: Step) -> bool:
        """Whether the property is defined on the sets at both ends of a step. If not, shorter steps cannot help."""
        values, found = program.values(self.condition.tape, self.condition.outputs), []
        for time, states in ((step.t0, step.start), (step.t1, step.end)):
            mid, rad = self.basis.range(states.centre)
            found += radii(values(to_balls(np.append(mid, float(time)), np.append(rad + states.error.hull, 0))))
        at_start = self.lower.along(step.flow.path).error[:, 0]  # polynomials may lose what intervals do not
        return bool(np.isfinite(found).all() and np.isfinite(at_start).all())

    def refutes(self, step: Step, time: Fraction) -> bool:
        """Whether the whole enclosure at that time breaks the property."""
        p, error, _ = self.enclose(step, (time, time))
        return bool(margin(self.condition.formula, p[:, 0] + error) < 0)
