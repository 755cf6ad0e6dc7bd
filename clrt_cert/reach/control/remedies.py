"""Against truncation: a higher degree, or a split where that gains more for its cost."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from clrt_cert.flow.step import Step
from clrt_cert.flow.stepper import Stepper
from clrt_cert.numerics.cells import halves
from clrt_cert.reach.jobs import Job

from .error_budget import ErrorBudget
from .shapes import Raise, Shaper, Sizes

BUILDING, YOUNG = 4.0, 16  # how much more is asked of a degree while the terms build up, and for how many steps
ABRUPT = 2.2  # afterwards, the most by which one raise multiplies the effort
CHEAP, DEAREST = 2.5, 25.0  # the efforts up to which a higher degree is always better than a split, and at most
WORTH_SPLITTING = 3.0  # the least gain from a halving
CANDIDATES = 3  # the axes on which it is tried out
FEW_HALVINGS = 3  # so many are made for a loose set even if they gain less
NEGLIGIBLE = 0.03  # the part of what is left to spend that may go to terms which a new shape drops


class Promise(NamedTuple):
    """A step is being taken again, and this truncation per time should fall by that factor."""

    rate: float
    gain: float


class Remedies:
    def __init__(self, shaper: Shaper, job: Job) -> None:
        self.shaper, self.job, self.settings = shaper, job, shaper.problem.settings
        self.efficacy = 0.8  # the logarithm of what the last raise gained, over that of what it should have
        self.promise: Promise | None = None
        self.axis: int | None = None  # the best to halve, if that was tried out on the last step

    def learn(self, ledger: ErrorBudget, stepper: Stepper, step: Step) -> None:
        """After each step. The first after a raise tells what that has gained."""
        self.axis = None
        if promise := self.promise:
            gained = promise.rate * float(step.t1 - step.t0) / (ledger.weights @ stepper.truncation(step, 0))
            self.efficacy, self.promise = float(np.clip(np.log(gained) / np.log(promise.gain), 0.2, 1.2)), None

    def foresight(self, ledger: ErrorBudget, steps: int) -> float:
        """More is asked than the last steps call for: above all while the terms build up, or if worse is to come."""
        building = BUILDING if self.job.before + steps < YOUNG else 1
        return 1.3 * building * min(max(ledger.outlook.worsening(ledger.time), 1), BUILDING)

    def higher(self, ledger: ErrorBudget, stepper: Stepper, step: Step, steps: int) -> Raise | None:
        """For taking that step again. It may drop terms that have ceased to matter."""
        plan, sizes = stepper.options, Sizes.of(stepper)
        gain = (self.foresight(ledger, steps) * max(ledger.haste * ledger.thrift**0.5, 1.5)) ** (1 / self.efficacy)
        enough = np.inf if self.job.before + steps < YOUNG else max(CHEAP, ABRUPT * ledger.effort)
        higher = self.shaper.higher(plan, sizes, gain, keeping=False, enough=enough)
        if higher and ledger.weights @ self.shaper.dropped(step.start, higher.plan) < NEGLIGIBLE * ledger.left:
            return higher
        return self.shaper.higher(plan, sizes, gain, keeping=True, enough=enough)

    def is_better_split(
        self, ledger: ErrorBudget, stepper: Stepper, step: Step, other: Raise | None, is_loose: bool
    ) -> bool:
        """Two halves cost twice as much. A set that is loose, or about to run away, is split even for little gain."""
        if self.settings.degree or self.settings.order or self.settings.step or not step.start.axes:
            return False
        effort = self.shaper.effort(other.plan) if other else np.inf
        if effort < CHEAP:
            return False
        gain = self._halving_gain(ledger, stepper, step)
        if other is None:
            is_unsafe = ledger.forecast > ledger.outlook.largest_error(ledger.time) and gain > WORTH_SPLITTING**0.5
            return gain > WORTH_SPLITTING or is_unsafe or (is_loose and len(self.job.cell) < FEW_HALVINGS)
        by_split, by_other = np.log(gain) / np.log(2), self.efficacy * np.log(other.gain)
        return gain > WORTH_SPLITTING and bool(effort > DEAREST or by_split * np.log(effort / ledger.effort) > by_other)

    def _halving_gain(self, ledger: ErrorBudget, stepper: Stepper, step: Step) -> float:
        """It is tried out on the most promising axes, and the best becomes `axis`."""
        promise, gains = Sizes.of(stepper).halving_gains(), {}
        for axis in np.argsort(-promise)[:CANDIDATES].tolist():
            if promise[axis] >= promise.max() ** 0.5:
                left = sum(ledger.weights @ stepper.truncation(step, halvings=half) for half in halves((), axis)) / 2
                gains[axis] = float(ledger.last.truncated / left)
        self.axis = max(gains, key=gains.__getitem__)
        return gains[self.axis]
