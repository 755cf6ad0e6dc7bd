"""A property along a tube: a witness for each segment, or the place where it stays undecided."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from ...model import Span
from ..arithmetic import program
from ..arithmetic.balls import PAD, Array, midpoints, radii, to_balls
from ..arithmetic.fields import Condition
from ..arithmetic.paths import Anywhere, Expansion, recentring
from ..arithmetic.ranges import LEAF, margin, ranger_of
from ..stepping.step import Step
from ..stepping.stepper import Stepper

NODES = 40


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

    @property
    def undefined(self) -> bool:
        return not self.margin > -1e300


def _good_enough(elsewhere: float, lowest: float) -> float:
    """The reported margin is the least of all segments, and need not be the last word."""
    return min(elsewhere, 0.9 * lowest)


class Prover:
    def __init__(self, claim: Claim, stepper: Stepper, order: int, care: float) -> None:
        self.condition, self.window = claim.condition, claim.window
        self.basis, self.order, self.care = stepper.current.basis, order, care
        tape, outputs = claim.condition.tape, claim.condition.outputs
        self.anywhere = Anywhere(order)
        self.last = program.along_path(tape, order + 1, [(output, k) for k in (order, 0) for output in outputs])
        self.lower = stepper.series(claim.condition, order)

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

    def prove(self, steps: list[Step]) -> tuple[list[list[int] | None], Doubt | None]:
        """A tree for each step in the window, or the worst place found."""
        formula, terms = self.condition.formula, self.basis.timed(self.order)
        trees: list[list[int] | None] = [None] * len(steps)
        windows = {i: (max(s.t0, self.window[0]), min(s.t1, self.window[1])) for i, s in enumerate(steps)}
        found = {i: self.enclose(steps[i], window) for i, window in windows.items() if window[0] <= window[1]}
        plain = {}
        for i, (p, error, _) in found.items():
            p[:, 0] -= error
            plain[i] = float(np.nan_to_num(margin(formula, np.subtract(*terms.range(p))), nan=-np.inf, posinf=-np.inf))
        # The most doubtful steps go first. Their margin tells how sharp the others need to be.
        enough = np.inf
        for i in sorted(found, key=plain.__getitem__):
            p, error, in_time = found[i]
            if plain[i] >= enough > 0:
                trees[i] = [LEAF]
                continue
            if not np.isfinite(p).all():
                middle, by_step = np.zeros(terms.exponents.shape[1] - 1), self._defined_at_ends(steps[i])
                return trees, Doubt(float(windows[i][0]), middle, -np.inf, float(by_step), by_step)
            bound = ranger_of(terms).bound(p, formula, partial(_good_enough, enough), 0.0, NODES)
            if bound.value > 0:
                trees[i], enough = bound.tree, min(enough, bound.value)
            else:
                first, last = map(float, windows[i])
                central = float(margin(formula, p @ terms.at(bound.where) + error))
                time = first + (last - first) * (1 + bound.where[-1]) / 2
                return trees, Doubt(
                    float(time), bound.where[:-1], bound.lowest, central, bool(2 * in_time.max() > error.max())
                )
        return trees, None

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
