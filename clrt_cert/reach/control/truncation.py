"""The remedies for a truncation that is too large: more terms, or a split where that gains more.

*Truncation* is the error from the terms that a product of polynomials drops. More terms come from a *raise*: a higher
degree, or a deeper absorption, in which the absorbed error depends on ξ to a higher degree. A remedy's *gain* is the
factor by which it lowers the truncation, and its *effort* is the cost of a step afterwards, where few terms cost 1.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from clrt_cert.flow.step import Step
from clrt_cert.flow.stepper import Stepper
from clrt_cert.numerics.cells import halves

from .error_budget import ErrorBudget
from .heuristics import DEGREES
from .problem import FlowProblem
from .shapes import Raise, Shaper, TermSizes


class ExpectedGain(NamedTuple):
    """A step is being taken again, and its truncation per time should fall from `rate` by the factor `gain`."""

    rate: float
    gain: float


class TruncationRemedies:
    """It proposes degrees, weighs them against a split, and learns how much a raise really gains.

    That is the *efficacy*: the logarithm of the gain that was measured, over that of the gain that was forecast.
    """

    def __init__(self, shaper: Shaper, problem: FlowProblem) -> None:
        self.shaper = shaper
        self.problem = problem
        self.axis: int | None = None  # the best to halve, if that was tried out on the last step
        self._expected: ExpectedGain | None = None
        self._efficacy = DEGREES.first_efficacy

    def expect(self, higher: Raise, rate: float) -> None:
        """Notes that a step with that truncation per time is taken again with that raise, for `learn` to measure."""
        self._expected = ExpectedGain(rate, higher.gain)

    def learn(self, errors: ErrorBudget, stepper: Stepper, step: Step) -> None:
        """Sees each step. The first after a raise tells what that has gained."""
        self.axis = None
        if expected := self._expected:
            gained = expected.rate * float(step.t1 - step.t0) / (errors.weights @ stepper.truncation(step, 0))
            efficacy = np.log(gained) / np.log(expected.gain)
            self._efficacy = float(np.clip(efficacy, DEGREES.least_efficacy, DEGREES.greatest_efficacy))
            self._expected = None

    def safety_factor(self, errors: ErrorBudget, steps: int) -> float:
        """How much more is asked of a degree than the steps so far call for, as worse may be to come."""
        while_young = DEGREES.young_gain if self._is_young(steps) else 1
        worsening = min(max(errors.forecast.worsening(errors.time), 1), DEGREES.young_gain)
        return DEGREES.safety * while_young * worsening

    def higher(self, errors: ErrorBudget, stepper: Stepper, step: Step, steps: int) -> Raise | None:
        """Options for taking that step again, after so many. They may drop terms that have ceased to matter."""
        sizes = TermSizes.of(stepper)
        # Overspending is measured against the part of the share that the present options may use. Costlier ones may
        # use more, up to all of it. The square root takes the geometric mean of those two cases.
        needed = max(errors.overspending * errors.share_used**0.5, DEGREES.least_needed)
        gain = (self.safety_factor(errors, steps) * needed) ** (1 / self._efficacy)
        enough = np.inf if self._is_young(steps) else max(DEGREES.cheap_effort, DEGREES.greatest_leap * errors.effort)
        higher = self.shaper.higher(stepper.options, sizes, gain, keeping=False, enough=enough)
        if higher:
            dropped = errors.weights @ self.shaper.dropped(step.start, higher.options)
            if dropped < DEGREES.negligible_drop * errors.left:
                return higher
        return self.shaper.higher(stepper.options, sizes, gain, keeping=True, enough=enough)

    def is_better_split(
        self, errors: ErrorBudget, stepper: Stepper, step: Step, other: Raise | None, is_loose: bool
    ) -> bool:
        """Whether halving the set gains more for its cost, which is double, than the `other` remedy does.

        That is a higher degree or a deeper absorption. If there is none, less gain will do in two cases: the error is
        about to diverge and the gain is above the root of the usual, or the set is loose and has had few halvings.
        """
        settings = self.problem.scenario.settings
        if settings.degree or settings.order or settings.step or not step.start.axes:
            return False
        effort = self.shaper.effort(other.options) if other else np.inf
        if effort < DEGREES.cheap_effort:
            return False
        gain = self._halving_gain(errors, stepper, step)
        if other is None:
            diverges = errors.error > errors.forecast.largest_error(errors.time) and gain > DEGREES.split_gain**0.5
            is_hardly_split = len(self.problem.cell) < DEGREES.halvings_if_loose
            return gain > DEGREES.split_gain or diverges or (is_loose and is_hardly_split)
        by_split = np.log(gain) / np.log(2) * np.log(effort / errors.effort)  # at the cost of the other
        by_other = self._efficacy * np.log(other.gain)
        return gain > DEGREES.split_gain and bool(effort > DEGREES.greatest_effort or by_split > by_other)

    def _is_young(self, steps: int) -> bool:
        """Whether the flowpipe has had so few steps that its higher terms are still building up."""
        return self.problem.steps_before + steps < DEGREES.young_steps

    def _halving_gain(self, errors: ErrorBudget, stepper: Stepper, step: Step) -> float:
        """Tries the step on the halves along the axes with the greatest forecast gain. The best becomes `axis`."""
        forecast_gains = TermSizes.of(stepper).halving_gains()
        gains = {}
        for axis in np.argsort(-forecast_gains)[: DEGREES.split_candidates].tolist():
            if forecast_gains[axis] >= forecast_gains.max() ** 0.5:
                on_halves = [errors.weights @ stepper.truncation(step, halvings=half) for half in halves((), axis)]
                gains[axis] = float(errors.last.truncated / (sum(on_halves) / 2))
        self.axis = max(gains, key=gains.__getitem__)
        return gains[self.axis]
