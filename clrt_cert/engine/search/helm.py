"""What to change as a set with a polynomial centre goes on: absorb its error, raise its degree, or have it split.

A cheap first plan is kept for as long as its error stays within the tolerance. From then on an outlook says what
each error will become, and a ledger how much of that is allowed.
"""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arithmetic.balls import PAD
from ..arithmetic.norms import spectral_radius
from ..arithmetic.polynomials import magnitude, rewritten
from ..stepping.budget import Budget
from ..stepping.recast import parts, recast
from ..stepping.sets import StateSet
from ..stepping.step import Step
from ..stepping.stepper import Plan, Stepper
from ..stepping.stops import Cause, Stop
from ..trail import Trail
from .jobs import Job
from .ledger import LEAD, Ledger, steps_within
from .outlook import Outlook
from .problem import Problem
from .shapes import Raise, Shaper, Sizes
from .tuning import WORK_FOR_BOUNDS

AIM, AT_THE_END, WHERE_THIN = 0.75, 0.8, 2.0  # parts of the tolerance; the search for the final bounds takes the rest
WHERE_DEAR = 2.5  # the part above which a costly tube is tried again
RELAXED = 4  # the factor by which an aim that is out of reach is given up
OF_THE_MARGIN, LOOSEST = 0.4, 0.1  # the aim for a property, and its limit
HOPELESS = 30  # an error this many times the width feeds on itself
ABSORB_AT = 2.0  # what the width of the gradient's enclosure may add to the ball, relative to the steps' own errors
NOTICED, WORTH_ABSORBING = 0.7, 3.0  # the logarithm of the growth that it has caused, and of that still to come
WORTH_SPLITTING, FEW_HALVINGS = 3.0, 3  # the gain from a halving that is asked for after so many
CHEAP = 2.5  # an effort up to which a higher degree is always better than a split
DEAREST = 25.0  # and one from which it never is, if a split gains anything
DEAR, THRIFTIEST = 6.0, 0.1  # the effort from which a plan may use all its share, and the part that the cheapest may
BUILDING = 4.0
SLOW, CRAWLING = 0.6, 0.1  # steps relative to those of the outlook
PATIENCE = 8  # steps between two looks at their length, and at a lower degree
HARMLESS = 0.15  # the part of the aim up to which an error may feed on itself
LEAST_FOR_TIME = 0.02
MAX_RETRIES, AGAINST_FEEDBACK = 3, 6
LONG = 50  # steps after which the first plan is also judged by the time that is left
FEW_STEPS = 4  # fewer are not worth a link


class Turn(NamedTuple):
    """Keep that many steps, and go on with that plan."""

    kept: int
    plan: Plan


class Promise(NamedTuple):
    """A step is being taken again, and this truncation per time should fall by that factor."""

    rate: float
    gain: float


class Helm:
    def __init__(self, problem: Problem, job: Job, budget: Budget) -> None:
        self.problem, self.job, self.budget, self.settings = problem, job, budget, problem.settings
        self.shaper, self.tolerance = Shaper(problem), problem.settings.tolerance
        self.aim = job.brief.aim  # None until the first plan has failed
        self.is_relaxed = False  # whether the aim was out of reach
        self.wanted_aim: float | None = None  # one that the job's start does not meet
        self.sizes: Sizes | None = None  # when a split was asked for
        self.ledger: Ledger | None = None
        self._retries, self._inflation, self._effort, self._error = 0, 0.0, 1.0, 0.0
        self._lengths: deque[float] = deque(maxlen=PATIENCE)
        self._last_remedy: Fraction | None = None
        self._thriftiest = THRIFTIEST
        self._again = 0  # how many remedies in a row have been tried on that step
        self._sketch_at, self._for_time = SLOW, 1.0
        self._efficacy = 0.8  # the logarithm of what a higher degree has gained, over that of the forecast gain
        self._promise: Promise | None = None
        self._richest: Plan | None = None  # the plan before the degree was lowered

    @cached_property
    def outlook(self) -> Outlook:
        return Outlook(self.problem, self.job.cell, self.budget)

    def error(self, stepper: Stepper) -> float:
        """The present error, relative to the width of the whole set."""
        if self.aim is None:
            return stepper.excess
        return float((stepper.error() / np.maximum(stepper.width(), self.outlook.width(float(stepper.time)))).max())

    def begin(self, stepper: Stepper) -> None:
        """A new stepper takes over."""
        self._inflation = 0.0 if stepper.current.is_recast else self._inflation
        self._lengths.clear()
        if self.aim is not None:
            self._effort = self.shaper.effort(stepper.plan)
            self._open(stepper)

    def after_step(self, stepper: Stepper, step: Step, trail: Trail) -> Turn | Stop | None:
        if self.ledger is None:
            done = float(step.t1 - self.problem.model.horizon[0]) / self.problem.duration
            allowed = WHERE_THIN * self.tolerance * (max(done, 0.1) ** 1.5 if len(trail) > LONG else 1)
            return self._tightened(stepper, trail) if stepper.looseness > allowed else None
        self.ledger.enter(step)
        if promise := self._promise:
            gained = (
                promise.rate
                * float(step.t1 - step.t0)
                / (self.outlook.weights(float(step.t1)) @ stepper.truncation(step, 0))
            )
            self._efficacy, self._promise = float(np.clip(np.log(gained) / np.log(promise.gain), 0.2, 1.2)), None
        if self.ledger.is_overdrawn and (turn := self._remedied(stepper, step, trail)):
            return turn
        if step.t1 == stepper.span[1]:
            return None
        if stepper.excess > HOPELESS and self._may_split and self.error(stepper) > HOPELESS:
            too_long = self.settings.step and spectral_radius(step.flow.gradient.speed) > 2
            return Stop(Cause.STEP) if too_long else stepper.edge_ahead(step) or Stop(Cause.OUTGROWN)
        return self._paced(stepper, step, trail) or self._absorbed(stepper, step, trail)

    def at_end(self, stepper: Stepper, stop: Stop | None, trail: Trail) -> Turn | None:
        """A second try, if the last one stopped or is loose and a better one is to be had."""
        if not len(trail) or (stop and (stop.final or stop.from_outside or self.ledger)):
            return None
        allowed = self._tolerated * (WHERE_DEAR if self.job.cell or self._effort > DEAREST else AT_THE_END)
        if stop or (self.error(stepper) > allowed and not self.is_relaxed):
            return self._tightened(stepper, trail) if self._retries < MAX_RETRIES else None
        return None

    def sharper(self, stepper: Stepper, trail: Trail, gain: float) -> Turn | None:
        """A try whose error is lower by that factor."""
        steps = list(trail)
        greatest = max(self.outlook.forecast(step.end, float(step.t1)) for step in steps[:: 1 + len(steps) // 50])
        self.is_relaxed = False
        return self._rewound(stepper, trail, min(self.aim or np.inf, greatest) / gain)

    def shareable(self, trail: Trail) -> int:
        """How many steps have so small an error that the halves of the set may keep them."""
        aim = min(self.aim or np.inf, AIM * self.tolerance)
        return steps_within(self.outlook, trail, aim, 0.3)

    @property
    def aim_for_parts(self) -> float | None:
        """Halves have a new chance of an aim that was out of reach. Their ledger allows for what they inherit."""
        if self.aim is None or self.problem.model.properties:
            return self.aim
        return min(self.aim, AIM * self.tolerance)

    @property
    def _tolerated(self) -> float:
        return max(self.tolerance, (self.aim or 0) / AIM) if self.problem.model.properties else self.tolerance

    @property
    def _may_split(self) -> bool:
        return self.job.brief.may_split and self.settings.max_pieces > 1

    def _open(self, stepper: Stepper) -> None:
        time = float(stepper.time)
        self.ledger = self._ledger(stepper.plan, time, stepper.current)
        self.ledger.for_time *= self._for_time
        stepper.guide = self.ledger

    def _ledger(self, plan: Plan, time: float, start: StateSet | None) -> Ledger:
        thrift = min(max((self.shaper.effort(plan) - 1) / (DEAR - 1), self._thriftiest), 1.0)
        forecast = self.outlook.forecast(start, time) if start else 0.0
        return Ledger(
            self.outlook,
            self.aim or AIM * self.tolerance,
            thrift,
            time,
            forecast,
            self.is_relaxed,
        )

    def _tightened(self, stepper: Stepper, trail: Trail) -> Turn | None:
        """The error has turned out too large."""
        if self.aim is None:
            return self._rewound(stepper, trail, AIM * self.tolerance)
        self._retries += 1
        return self.sharper(stepper, trail, min(30.0, 2 * self.error(stepper) / (AIM * self.tolerance)))

    def _rewound(self, stepper: Stepper, trail: Trail, aim: float) -> Turn | None:
        """Back to where the error was well within that aim, with a plan that suits what came after."""
        job, begin = self.job, float(self.job.time)
        if self.ledger and job.start and self.outlook.forecast(job.start, begin) > aim / 2:
            self.wanted_aim = aim
            return None
        self.aim, plan = aim, self._richest or stepper.plan
        ledger, kept = self._ledger(plan, begin, job.start), steps_within(self.outlook, trail, aim, 0.3)
        if kept == len(trail) and stepper.time == stepper.span[1]:
            return None
        for step in trail:
            if isinstance(step, Step):
                ledger.enter(step)
        account = ledger.account
        haste = account.spent / (account.allowed + LEAD * ledger.left * ledger.thrift)
        if not plan.depth and self._is_worth_absorbing(ledger) and (deeper := self.shaper.deeper(plan)):
            plan, haste = deeper, haste * min(1.0, 3 * account.truncated / (account.spent + 1e-300))
        kept = 0 if kept < FEW_STEPS and not job.start else kept
        if haste > 1 and not self.settings.degree and not self._richest:
            higher = self.shaper.higher(
                plan, Sizes.of(stepper), self._foresight(ledger.time, trail) * haste, keeping=kept > 0
            )
            plan = higher.plan if higher else plan
        self._richest = None
        return Turn(kept, plan)

    def _is_worth_absorbing(self, ledger: Ledger) -> bool:
        ahead = ledger.growth * self.outlook.bending_ahead(ledger.opened, ledger.time)
        return ledger.growth > NOTICED and ahead > WORTH_ABSORBING

    def _remedied(self, stepper: Stepper, step: Step, trail: Trail) -> Turn | Stop | None:
        """The error has outrun the ledger. The last step is taken again with a better plan, if there is one."""
        ledger, plan, sizes = self.ledger, stepper.plan, Sizes.of(stepper)
        assert ledger is not None
        weights, account, self._error = self.outlook.weights(ledger.time), ledger.account, self.error(stepper)
        in_xi, in_all = float(weights @ stepper.truncation(step, 0)), ledger.last.truncated
        local = account.truncated + account.drifted
        is_spilt = account.spilt > local + account.inflated
        if plan.depth and not is_spilt and in_xi < in_all / 2 and account.truncated > account.drifted:
            squared = (weights @ stepper.truncation(step, 2) + in_xi) / 2 - in_all
            if squared > in_all / 2:
                return self._fed_back(stepper, trail, squared / in_all)
        if plan.depth:
            is_carried_badly = is_spilt or (in_xi < in_all / 2 and account.truncated > account.drifted)
        else:
            is_carried_badly = account.inflated > 2 * local
        self._again = self._again + 1 if self._last_remedy == step.t0 else 0
        self._last_remedy, is_stuck = step.t0, self._again >= MAX_RETRIES
        if is_carried_badly and not is_stuck and (deeper := self.shaper.deeper(plan)):
            if plan.depth and self._is_better_split(
                plan, Raise(deeper, np.exp(sizes.rates().min())), sizes, plan.depth
            ):
                return self._split(stepper, trail)
            return Turn(len(trail) - 1, deeper)

        if account.drifted > account.truncated and self._for_time > LEAST_FOR_TIME and not self.settings.step:
            self._for_time /= 4
            self._open(stepper)
            return None

        rounding = 1e3 * PAD * weights @ abs(step.flow.path.coefficients[:-1]).sum((1, 2))
        is_truncated = in_all > rounding + weights @ step.flow.gradient.drift / 10
        higher = None
        if is_truncated and not is_stuck and not self.settings.degree:
            higher = self._higher(
                plan, sizes, step, self._foresight(ledger.time, trail) * max(ledger.haste * ledger.thrift**0.5, 1.5)
            )
        if higher is None and plan.work < WORK_FOR_BOUNDS:
            self.aim = max(ledger.aim, self._aim_for_properties())
            return Turn(len(trail) - 1, replace(plan, work=WORK_FOR_BOUNDS))
        if (is_truncated or is_carried_badly) and self._is_better_split(plan, higher, sizes, plan.shape.reach):
            return self._split(stepper, trail)
        if higher:
            self._promise = Promise(in_xi / float(step.t1 - step.t0), higher.gain)
            return Turn(len(trail) - 1, higher.plan)
        self._relax(stepper)
        return None

    def _aim_for_properties(self) -> float:
        """A property needs no tight tube. So where one would be dear, the aim is what its margin calls for."""
        margins = (self.outlook.margin(self.problem.claims[name]).as_error for name in self.job.claims)
        return min(LOOSEST, OF_THE_MARGIN * min((margin for margin in margins if margin > 0), default=np.inf))

    def _relax(self, stepper: Stepper) -> None:
        """First thrift is given up, and then the aim."""
        assert self.ledger is not None
        if self.ledger.thrift < 1:
            self._thriftiest = 1.0
        else:
            self.aim, self.is_relaxed = RELAXED * max(self.ledger.aim, self.ledger.forecast), True
        self._open(stepper)

    def _fed_back(self, stepper: Stepper, trail: Trail, share: float) -> Turn | Stop | None:
        """That share of what is dropped is the square of the error. Only a smaller error before now can help."""
        ledger, recent = self.ledger, [trail[i] for i in range(max(0, len(trail) - LONG), len(trail))]
        assert ledger is not None
        first = self.outlook.forecast(recent[0].start, float(recent[0].t0))
        left = (self.problem.model.horizon[1] - stepper.time) / (stepper.time - recent[0].t0)
        runs_away = share * (ledger.forecast - first) * left > ledger.forecast
        if not runs_away or ledger.forecast < HARMLESS * min(ledger.aim, self.tolerance):
            self._open(stepper)
            return None
        if not self.is_relaxed and self._retries < MAX_RETRIES:
            self._retries += 1
            if turn := self.sharper(stepper, trail, AGAINST_FEEDBACK):
                return turn
            if self.wanted_aim and self._may_split and stepper.time < stepper.span[1]:
                return Stop(Cause.INHERITED)
        self._relax(stepper)
        return None

    def _foresight(self, time: float, trail: Trail) -> float:
        """More is asked than the last steps call for: above all while the terms build up, or if worse is to come."""
        building = BUILDING if self.job.before + len(trail) < 2 * PATIENCE else 1
        return 1.3 * building * min(max(self.outlook.worsening(time), 1), BUILDING)

    def _higher(self, plan: Plan, sizes: Sizes, step: Step, gain: float) -> Raise | None:
        """It may drop terms that have ceased to matter."""
        assert self.ledger is not None
        for keeping in (False, True):
            higher = self.shaper.higher(plan, sizes, gain ** (1 / self._efficacy), keeping)
            if keeping or higher and self._dropped(step.start, higher.plan, float(step.t0)) < 0.03 * self.ledger.left:
                break
        return higher

    def _dropped(self, states: StateSet, plan: Plan, time: float) -> float:
        """What the terms that the plan has no room for would add to the forecast."""
        basis, found = parts(states, self.job.cell)
        dropped = rewritten(found[:, 0], basis, self.shaper.target(plan, ()).basis)[:, -1]
        released = 0 if plan.depth else magnitude(found[:, 1:], basis).sum(1)
        return float(self.outlook.weights(time) @ (dropped + released))

    def _is_better_split(self, plan: Plan, higher: Raise | None, sizes: Sizes, reach: float) -> bool:
        """Two halves cost twice as much."""
        settings, gain = self.settings, sizes.halving_gains().max() ** (reach / plan.shape.reach)
        if not self._may_split or settings.degree or settings.order or settings.step:
            return False
        if higher is None:
            return bool(gain > WORTH_SPLITTING or (len(self.job.cell) < FEW_HALVINGS and self._error > self._tolerated))
        if self.shaper.effort(higher.plan) < CHEAP or gain < WORTH_SPLITTING:
            return False
        if self.shaper.effort(higher.plan) > DEAREST:
            return True
        dearer = self.shaper.effort(higher.plan) / self.shaper.effort(plan)
        return bool(np.log(gain) * np.log(dearer) > self._efficacy * np.log(higher.gain) * np.log(2))

    def _split(self, stepper: Stepper, trail: Trail) -> Stop | None:
        if stepper.time == stepper.span[1]:
            return None
        self.sizes = Sizes.of(stepper)
        return Stop(Cause.WIDE)

    def _paced(self, stepper: Stepper, step: Step, trail: Trail) -> Turn | Stop | None:
        """Every few steps: whether the set's width makes them short, and whether fewer terms would do."""
        time, plan = float(step.t1), stepper.plan
        self._lengths.append(float(step.t1 - step.t0) / min(self.outlook.step(time), plan.longest))
        if len(self._lengths) < PATIENCE:
            return None
        pace = sum(self._lengths) / PATIENCE / plan.pace
        self._lengths.clear()
        if self.settings.step or self.settings.order:
            return None
        if pace < self._sketch_at and self.shaper.functions and not plan.sketch:
            self._sketch_at, sketch = pace / 1.5, self.shaper.sketch(plan)
            other, weights = stepper.enclosed_with(step, sketch), self.outlook.weights(time)
            if other and 100 * weights @ other.gradient.drift < weights @ step.flow.gradient.drift:
                return Turn(len(trail), replace(plan, sketch=sketch))
        if pace < CRAWLING and self._may_split and spectral_radius(step.flow.gradient.rad) > 0.05:
            return self._split(stepper, trail)
        return self._lowered(stepper, trail)

    def _lowered(self, stepper: Stepper, trail: Trail) -> Turn | None:
        """Once a set has collapsed, its higher terms are below all that matters."""
        time, ledger = float(stepper.time), self.ledger
        if self.settings.degree or not ledger or not self.outlook.is_calm(time):
            return None
        if self.shaper.effort(stepper.plan) < 1.3 or not (lower := self.shaper.lower(stepper.plan)):
            return None
        if self._dropped(stepper.current, lower, time) > 0.1 * ledger.left:
            return None
        self._richest = self._richest or stepper.plan
        return Turn(len(trail), lower)

    def _absorbed(self, stepper: Stepper, step: Step, trail: Trail) -> Turn | None:
        """Absorb the ball before the gradient's width has made much of it."""
        ledger, plan = self.ledger, stepper.plan
        assert ledger is not None
        if not plan.depth:
            deeper = self.shaper.deeper(plan) if self._is_worth_absorbing(ledger) and not self._richest else None
            return Turn(len(trail), deeper) if deeper else None
        self._inflation += (
            ledger.last.inflated - ABSORB_AT * (ledger.last.truncated + ledger.last.drifted) / self._effort**0.3
        )
        if self._inflation <= 0:
            return None
        if not step.end.absorbed:
            return Turn(len(trail), plan)
        target = self.shaper.target(plan, self.job.cell)
        if absorbed := recast(step.end, target, self.outlook.gauge(ledger.time), stepper.care):
            stepper.current, self._inflation = absorbed, 0.0
            ledger.enter_recast(absorbed)
        return None
