"""One piece of the initial set: attempts with better and better plans until its leg is tight."""

from collections import deque
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ...settings import Settings
from ..arithmetic.balls import Array
from ..leg import Attempt
from ..stepping.budget import Budget
from ..stepping.march import March
from ..stepping.stepper import Plan, Stepper
from ..stepping.stops import Cause, Stop
from ..stepping.ways import stepper_for
from ..witnesses.properties import Claim, Doubt
from ..witnesses.records import Cell, Leg
from .initial import Unstartable, cell_box
from .problem import Problem
from .tuning import Trial, bending, first_plan, next_plan

MAX_ATTEMPTS, MAX_SHARPENINGS = 5, 3
MAX_NEAR_MISSES = 3  # attempts that are loose only where the set is thin for a moment
HOPELESS = 30  # an error this many times the width feeds on itself


@dataclass(frozen=True)
class Piece:
    cell: Cell
    leg: Leg | None  # None if not even one step was certified
    reached: Fraction
    stop: Stop | None
    loose: bool  # whether the ball is above the tolerance
    doubts: dict[str, Doubt]
    plan: Plan
    importance: Array  # for each axis, what halving it would gain

    @property
    def lacks_enclosure(self) -> bool:
        """Whether it stopped as it would at the edge of the field's domain."""
        return self.stop is not None and self.stop.cause in (Cause.UNDEFINED, Cause.GROWTH, Cause.OUTGROWN)

    def proves(self, claim: Claim) -> bool:
        return claim.name not in self.doubts and self.reached >= claim.window[1]


def build_piece(problem: Problem, cell: Cell, claims: list[str], plan: Plan | None, budget: Budget) -> Piece:
    """The leg of one cell, with witnesses for the named properties. It starts from `plan`, if one is given."""
    tuner = Tuner(problem, cell, claims, budget)
    plan = plan or tuner.first_plan()
    try:
        attempt = tuner.tight(plan)
        loose = attempt.stepper.excess > problem.settings.tolerance
        piece = tuner.piece(attempt if loose else tuner.sharpened(attempt), loose)
        # Shorter steps that left a doubt are no guide for the halves, which would shorten them yet again.
        return replace(piece, plan=replace(piece.plan, longest=attempt.stepper.plan.longest)) if piece.doubts else piece
    except Unstartable:
        return tuner.nothing(plan)


def first_step(problem: Problem, cell: Cell, budget: Budget) -> Piece:
    """A piece of one step, without properties."""
    tuner = Tuner(problem, cell, [], budget)
    plan = tuner.first_plan()
    try:
        return tuner.piece(tuner.attempt(plan, steps=1), loose=False)
    except Unstartable:
        return tuner.nothing(plan)


class Tuner:
    """Makes and compares the attempts at one cell."""

    def __init__(self, problem: Problem, cell: Cell, claims: list[str], budget: Budget) -> None:
        self.problem, self.cell, self.claims, self.budget = problem, cell, claims, budget
        self.region, self.settings = problem.region.restricted(cell), problem.settings
        self.begin, self.end = problem.model.horizon
        self.attempts = 0

    def first_plan(self) -> Plan:
        return first_plan(self.problem, self.region, (self.begin, self.end), self.settings, bool(self.claims))

    def attempt(self, plan: Plan, probing: bool = False, steps: int | None = None) -> Attempt:
        course = self.problem.course(self.region, plan, self.budget)
        self.attempts += 1
        budget = self.budget.about(attempt=self.attempts)
        return self.problem.attempt(course, plan, self.claims, budget, probing).run(steps)

    def piece(self, attempt: Attempt, loose: bool) -> Piece:
        leg, plan = attempt.leg(), attempt.stepper.plan
        importance = self._importance(attempt) if leg else np.zeros(self.region.axes.shape[1])
        return Piece(self.cell, leg, attempt.reached, attempt.stop, loose, attempt.doubts, plan, importance)

    def nothing(self, plan: Plan) -> Piece:
        return Piece(
            self.cell, None, self.begin, Stop(Cause.START), False, {}, plan, np.zeros(self.region.axes.shape[1])
        )

    def tight(self, plan: Plan) -> Attempt:
        """The best of a few attempts, made rigorous."""
        best = self._best_probe(plan)
        if best.stepper.rigorous or self.budget.spent():
            best.march.stop = None if best.reached == self.end else best.stop or self.budget.spent()
            return best
        if best.stepper.excess > HOPELESS and self.settings.max_pieces > 1:  # only smaller pieces can help
            best.march.stop = best.stop or best.stepper.suspect
            return best
        last = self.attempt(best.stepper.plan)
        if last.reached < best.reached:
            best.march.stop = last.stop
            return best
        return last

    def _best_probe(self, plan: Plan) -> Attempt:
        history: list[Trial] = []
        best: Attempt | None = None
        while True:
            attempt = self.attempt(plan, probing=True)
            excess, stop = attempt.stepper.excess, attempt.stop
            looseness = attempt.stepper.looseness
            history.append(Trial(plan, np.inf if stop else excess))
            gained = attempt.reached - best.reached if best else np.inf
            if best is None or _rank(attempt) > _rank(best):
                best = attempt
            if stop and stop.from_outside:
                best.march.stop = stop
                return best
            near_misses = sum(trial.excess <= self.settings.tolerance for trial in history)
            tight = stop is None and (looseness <= self.settings.tolerance or near_misses == MAX_NEAR_MISSES)
            stuck = stop is not None and (stop.final or (len(history) > 1 and history[-2].excess == np.inf))
            futile = excess > HOPELESS and gained < (self.end - attempt.reached) / 10
            untunable = not attempt.stepper.follows_axes or attempt.last is None
            if tight or stuck or futile or untunable or len(history) == MAX_ATTEMPTS:
                return best
            if (better := next_plan(attempt.march, self.region, history)) is None:
                return best
            plan = better

    def sharpened(self, attempt: Attempt) -> Attempt:
        """A better attempt for a property that only the leg's own error leaves undecided. Splitting would not help."""
        attempt.witness()
        for _ in range(MAX_SHARPENINGS):
            if attempt.stop or (plan := self._sharper(attempt)) is None:
                break
            sharper = self.attempt(plan)
            sharper.witness()
            if sharper.stop:
                break
            attempt = sharper
        return attempt

    def _sharper(self, attempt: Attempt) -> Plan | None:
        doubts, plan = [doubt for doubt in attempt.doubts.values() if doubt.central > 0], attempt.stepper.plan
        if any(doubt.by_step for doubt in doubts) and not self.settings.step:
            usual = float(self.end - self.begin) / len(attempt.witness())
            return replace(plan, longest=min(plan.longest, usual) / 3)
        if doubts and attempt.stepper.excess > 1e-9:
            return next_plan(attempt.march, self.region, [], gain=100)
        return None

    def _importance(self, attempt: Attempt) -> Array:
        """What halving each axis would gain: its share in the bending of the set, and for a ball in its size."""
        stepper, weight, model = attempt.stepper, 1e-3, self.problem.model
        troubled = (attempt.stop or attempt.doubts) and self.settings.max_pieces > 1
        if troubled and self.region.axes.size and not stepper.follows_axes:
            stepper, weight = self._rough_polynomial(attempt), 0.5
        named = {
            v for c in model.properties if c.name in attempt.doubts for v in model.scope.free_names(model.condition(c))
        }
        relevance = np.array([1.0 if name in named else 0.05 for name in model.states])
        sizes, centre = np.zeros(self.region.axes.shape[1]), abs(stepper.current.centre)
        for axis, term in stepper.basis.unit.items():
            sizes[axis] = relevance @ (centre[:, term] / (centre[:, 1:].sum(1) + 1e-300))
        sizes *= cell_box(self.cell, len(sizes))[1]  # among equals, the axis that has been halved least
        bends, sizes = (np.nan_to_num(shares / shares.max(initial=1e-300)) for shares in (bending(stepper), sizes))
        return bends + weight * sizes

    def _rough_polynomial(self, attempt: Attempt) -> Stepper:
        """A point as centre knows nothing of the axes, so a polynomial is followed up to the trouble."""
        trouble = min([float(attempt.stepper.time), *(doubt.time for doubt in attempt.doubts.values())])
        until = max(Fraction(trouble), self.begin + (self.end - self.begin) / 100)
        plan = first_plan(self.problem, self.region, (self.begin, self.end), Settings(), False)
        course = replace(self.problem.course(self.region, plan, self.budget), span=(self.begin, until))
        stepper = stepper_for(course, plan, Settings(), self.budget.care, probing=True)
        deque(March(stepper, self.budget.quiet()), maxlen=0)
        return stepper


def _rank(attempt: Attempt) -> tuple[Fraction, bool, float]:
    stepper = attempt.stepper
    return attempt.reached, stepper.excess <= stepper.settings.tolerance, -stepper.looseness
