"""What to change as a set with a polynomial centre goes on, and how far to go back for it.

A cheap first plan is kept for as long as its error stays within the tolerance. From then on the tube has an aim:
an outlook says what each error will become, and a ledger how much of that is allowed.
"""

from __future__ import annotations

from copy import copy, deepcopy
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from clrt_cert.certificate.flowpipe import Flowpipe
from clrt_cert.flow.step import Step
from clrt_cert.flow.stepper import StepOptions, Stepper
from clrt_cert.numerics.norms import spectral_radius
from clrt_cert.reach.jobs import Job
from clrt_cert.reach.problem import Problem
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .diagnosis import Diagnosis, diagnosed
from .error_budget import ErrorBudget, ErrorGoal, steps_within
from .forecast import ON_THE_WAY, ErrorForecast
from .kinks import Kinks
from .remedies import DEAREST, Promise, Remedies
from .shapes import Raise, Shaper, Sizes
from .tuning import WORK_FOR_BOUNDS
from .upkeep import Upkeep

AIM, AT_THE_END = 0.75, 0.8  # parts of the tolerance; the search for the final bounds takes the rest
WHERE_DEAR = 2.5  # the part of it above which even a costly tube is tried again
WELL_WITHIN = 0.3  # the part of the aim up to which steps are kept when going back
RELAXED = 4  # the factor by which an aim that is out of reach is given up
OF_THE_MARGIN, LOOSEST = 0.4, 0.1  # the aim for a property, and its limit
HARMLESS, AGAINST_FEEDBACK = 0.15, 6  # the part of the aim up to which an error may feed on itself; its cut beyond that
HOPELESS = 30  # an error this many times the width ends the leg
STALLED, RUINED = 0.003, 1000  # a step relative to those that the solutions allow, and an error to the width
FOR_INPUTS = 0.5  # the part of the aim for the length of the steps
GROWTH_WITH_INPUTS = 0.1
BESIDE_KINKS, BESIDE_INPUTS = 1.0, 0.08  # the aim for all other errors, relative to what those cost
FINEST_WITH_INPUTS = 3e-4
BESIDE_INHERENT = 0.3
LEAST_FOR_TIME = 0.006
MAX_RETRIES = 3  # of a tube, and of one step
LONG = 50  # steps that show a trend
FEW_STEPS = 4  # fewer are not worth a link


class Restart(NamedTuple):
    """Keep that many steps, and go on with that plan."""

    kept: int
    plan: StepOptions


class ErrorController:
    def __init__(self, problem: Problem, job: Job, budget: Budget) -> None:
        self.problem, self.job, self.budget, self.tolerance = problem, job, budget, problem.settings.tolerance
        self.shaper = Shaper(problem)
        self.remedies, self.upkeep = Remedies(self.shaper, job), Upkeep(self.shaper)
        self.may_split = job.brief.may_split and problem.settings.max_pieces > 1
        self.aim = ErrorGoal(job.brief.aim) if job.brief.aim else None  # None until the first plan has failed
        if (
            problem.field.smooth and problem.settings.method != "clrt"
        ):  # some of its error is inherent, as only a ledger knows
            beside_inputs = min(LOOSEST, BESIDE_INPUTS * self.outlook.inherent)
            self.aim = self._aim_at(job.brief.aim or max(AIM * self.tolerance, beside_inputs))
        self.kinks = Kinks(job, self.tolerance)
        self.ledger: ErrorBudget | None = None
        self.wanted_aim: float | None = None  # one that the job's start does not meet
        self._retries = 0
        self._inherent = 0.0  # the forecast of the errors that come with inputs and kinks
        self._remedied: tuple[Fraction, ...] = ()  # the times of the last steps that were taken again

    def twin(self) -> ErrorController:
        """For a try that may be given up."""
        twin = copy(self)
        twin.remedies, twin.upkeep, twin.kinks = copy(self.remedies), copy(self.upkeep), deepcopy(self.kinks)
        return twin

    @cached_property
    def outlook(self) -> ErrorForecast:
        return ErrorForecast(self.problem, self.job.cell, self.budget)

    @property
    def is_relaxed(self) -> bool:
        return self.aim is not None and self.aim.is_relaxed

    @property
    def aim_for_parts(self) -> float | None:
        """Halves have a new chance of an aim that was out of reach. Their ledger allows for what they inherit."""
        if self.aim is None:
            return None
        if self.kinks.calls_for_split():
            return max(self.aim.error, BESIDE_KINKS * self.kinks.allowed)
        is_free = self.problem.model.properties or self.problem.field.inputs
        return min(self.aim.error, LOOSEST if is_free else AIM * self.tolerance)

    def error(self, stepper: Stepper) -> float:
        """The present error, relative to the width of the whole set."""
        if self.aim is None:
            return stepper.excess
        return float((stepper.error() / np.maximum(stepper.width(), self.outlook.width(float(stepper.time)))).max())

    def shareable(self, flowpipe: Flowpipe) -> int:
        """How many steps have so small an error that the halves of the set may keep them."""
        aim = min(self.aim.error if self.aim else np.inf, AIM * self.tolerance)
        return steps_within(self.outlook, flowpipe, aim, WELL_WITHIN)

    def begin(self, stepper: Stepper) -> None:
        """A new stepper takes over."""
        self.upkeep.begin(stepper)
        if self.aim:
            self._open(stepper, self.aim)

    def after_step(self, stepper: Stepper, step: Step, flowpipe: Flowpipe) -> Restart | Stop | None:
        if (ledger := self.ledger) is None:
            done = float(step.t1 - self.problem.model.horizon[0]) / self.problem.duration
            allowed = ON_THE_WAY * self.tolerance * (max(done, 0.1) ** 1.5 if len(flowpipe) > LONG else 1)
            return self._rewound(stepper, flowpipe, AIM * self.tolerance) if stepper.looseness > allowed else None
        ledger.enter(step)
        self.remedies.learn(ledger, stepper, step)
        if step.flow.forcing and (stop := self._after_forced(ledger, stepper, step)):
            return stop
        turn = self._remedy(ledger, stepper, step, flowpipe) if ledger.overdraft > 1 else None
        if step.t1 == stepper.span[1]:
            return turn if isinstance(turn, Restart) else None
        if turn:
            return turn
        if stepper.excess > HOPELESS and self.may_split and self.error(stepper) > HOPELESS:
            too_long = self.problem.settings.step and spectral_radius(step.flow.gradient.speed) > 2
            return Stop(Cause.STEP) if too_long else stepper.edge_ahead(step) or Stop(Cause.OUTGROWN)
        if self._is_stalled(stepper, step):
            return stepper.edge_ahead(step) or Stop(Cause.GROWTH)
        change = self.upkeep.after_step(self.ledger or ledger, stepper, step, self.may_split)
        return Restart(len(flowpipe), change) if isinstance(change, StepOptions) else change

    def at_end(self, stepper: Stepper, stop: Stop | None, flowpipe: Flowpipe) -> Restart | None:
        """Another try, if the last one stopped or is loose and a better one is to be had."""
        if (
            not len(flowpipe)
            or self._retries >= MAX_RETRIES
            or (stop and (stop.final or stop.from_outside or self.aim))
        ):
            return None
        is_dear = self.job.cell or (self.ledger and self.ledger.effort > DEAREST)
        is_loose = self.error(stepper) > self._tolerated * (WHERE_DEAR if is_dear else AT_THE_END)
        if self.aim is None and (stop or is_loose) and (turn := self._rewound(stepper, flowpipe, AIM * self.tolerance)):
            return turn
        if not is_loose or self.is_relaxed:
            return None
        self._retries += 1
        return self.sharper(stepper, flowpipe, min(30.0, 2 * self.error(stepper) / (AIM * self.tolerance)))

    def sharper(self, stepper: Stepper, flowpipe: Flowpipe, gain: float) -> Restart | None:
        """A try whose error is lower by that factor."""
        some = list(flowpipe)[:: 1 + len(flowpipe) // LONG]
        greatest = max(self.outlook.forecast(step.end, float(step.t1)) for step in some)
        error = min(self.aim.error if self.aim else np.inf, greatest) / gain
        if stepper.options.generators:  # the steps and the generators both grow in number as the aim falls
            error = max(error, min(FINEST_WITH_INPUTS, AIM * self.tolerance))
            if self.aim and error > self.aim.error / 2:
                return None
        return self._rewound(stepper, flowpipe, error)

    @property
    def _tolerated(self) -> float:
        return max(self.tolerance, self.aim.error / AIM) if self.aim and self.job.claims else self.tolerance

    def _aim_at(self, error: float) -> ErrorGoal:
        """With inputs the length of the steps makes most of the error, and a cheap plan gains nothing by thrift."""
        return (
            ErrorGoal(error, thriftiest=1.0, for_time=FOR_INPUTS, growth=GROWTH_WITH_INPUTS)
            if self.problem.field.inputs
            else ErrorGoal(error)
        )

    def _after_forced(self, ledger: ErrorBudget, stepper: Stepper, step: Step) -> Stop | None:
        """No second try lowers an inherent error, so one that matters puts the aim out of reach."""
        self._inherent += ledger.last.inherent
        if self._inherent > WELL_WITHIN * ledger.aim.error and not self.is_relaxed:
            self._open(stepper, replace(ledger.aim, is_relaxed=True, thriftiest=1.0))
        self.kinks.enter(self.outlook, step)
        is_open = self.may_split and step.flow.forcing and step.flow.forcing.spreads is not None
        return Stop(Cause.WIDE) if is_open and self.kinks.calls_for_split() else None

    def _is_stalled(self, stepper: Stepper, step: Step) -> bool:
        """A set that cannot be split goes on with any error, but not once that makes it crawl."""
        is_short = not self.problem.settings.step and step.t1 - step.t0 < STALLED * self.outlook.step(float(step.t0))
        return is_short and self.error(stepper) > RUINED

    def _open(self, stepper: Stepper, aim: ErrorGoal) -> None:
        self.aim, effort = aim, self.shaper.effort(stepper.options)
        stepper.guide = self.ledger = ErrorBudget(self.outlook, aim, effort, float(stepper.time), stepper.current)

    def _rewound(self, stepper: Stepper, flowpipe: Flowpipe, error: float) -> Restart | None:
        """Back to where the error was well within that one, with a plan that suits what came after."""
        job, begin = self.job, float(self.job.time)
        if self.aim and job.start and self.outlook.forecast(job.start, begin) > error / 2:
            self.wanted_aim = error
            return None
        self.aim, kept = self._aim_at(error), steps_within(self.outlook, flowpipe, error, WELL_WITHIN)
        if kept == len(flowpipe) and stepper.time == stepper.span[1]:
            return None
        kept = 0 if kept < FEW_STEPS and not job.start else kept
        if richest := self.upkeep.richest:
            self.upkeep.richest = None
            return Restart(kept, richest)
        plan = stepper.options
        ledger = ErrorBudget(self.outlook, self.aim, self.shaper.effort(plan), begin, job.start)
        for step in flowpipe:
            if isinstance(step, Step):
                ledger.enter(step)
        overdraft = ledger.overdraft
        if plan.generators:
            return Restart(kept, plan)
        if not plan.depth and ledger.calls_for_absorbing and (deeper := self.shaper.deeper(plan)):
            plan, overdraft = deeper, overdraft * min(1.0, 3 * ledger.account.truncated / ledger.account.spent)
        if overdraft > 1 and not self.problem.settings.degree:
            gain = overdraft * self.remedies.foresight(ledger, len(flowpipe))
            plan = (self.shaper.higher(plan, Sizes.of(stepper), gain, keeping=kept > 0) or Raise(plan, 1)).plan
        return Restart(kept, plan)

    def _remedy(self, ledger: ErrorBudget, stepper: Stepper, step: Step, flowpipe: Flowpipe) -> Restart | Stop | None:
        """The error has outrun the ledger. The last step is taken again with a better plan, if there is one."""
        found = diagnosed(ledger, stepper, step)
        if found.feedback:
            return self._against_feedback(ledger, stepper, flowpipe, found.feedback)
        is_stuck = self._remedied.count(step.t0) == MAX_RETRIES
        self._remedied = (step.t0, *self._remedied[: MAX_RETRIES - 1])
        change = self._deeper(ledger, stepper, step) if found.is_carried_badly and not is_stuck else None
        if found.is_crowded:
            change = None if is_stuck else self.shaper.roomier(stepper.options)
        if change is None and found.is_drifting and ledger.aim.for_time > LEAST_FOR_TIME:
            self._open(stepper, replace(ledger.aim, for_time=ledger.aim.for_time / 4))
            return None
        if change is None and (found.is_truncated or found.is_carried_badly) and not found.is_crowded:
            change = self._higher(ledger, stepper, step, found, None if is_stuck else len(flowpipe))
        if change is None:
            self._relax(ledger, stepper)
        return Restart(len(flowpipe) - 1, change) if isinstance(change, StepOptions) else change

    def _deeper(self, ledger: ErrorBudget, stepper: Stepper, step: Step) -> StepOptions | Stop | None:
        deeper = self.shaper.deeper(stepper.options)
        if deeper and stepper.options.depth and self._may_split_for(ledger):
            gain = float(np.exp(min(Sizes.of(stepper).rates().min(), 10)))
            if self.remedies.is_better_split(ledger, stepper, step, Raise(deeper, gain), is_loose=False):
                return Stop(Cause.WIDE)
        return deeper

    def _higher(
        self, ledger: ErrorBudget, stepper: Stepper, step: Step, found: Diagnosis, steps: int | None
    ) -> StepOptions | Stop | None:
        """After so many steps; with None, no degree is tried any more."""
        plan, higher = stepper.options, None
        if steps and found.is_truncated and not self.problem.settings.degree:
            higher = self.remedies.higher(ledger, stepper, step, steps)
        if higher is None and plan.work < WORK_FOR_BOUNDS:
            if not self.job.brief.is_strict:
                self.aim = replace(ledger.aim, error=max(ledger.aim.error, self._aim_for_properties()))
            return replace(plan, work=WORK_FOR_BOUNDS)
        is_loose = self.error(stepper) > self._tolerated + 2 * self._inherent
        if self._may_split_for(ledger) and self.remedies.is_better_split(ledger, stepper, step, higher, is_loose):
            return Stop(Cause.WIDE)
        if higher:
            self.remedies.promise = Promise(found.in_xi / float(step.t1 - step.t0), higher.gain)
        return higher.plan if higher else None

    def _may_split_for(self, ledger: ErrorBudget) -> bool:
        """Not for a truncation that is small beside an inherent error."""
        return self.may_split and ledger.account.truncated >= BESIDE_INHERENT * self._inherent

    def _aim_for_properties(self) -> float:
        """A property needs no tight tube. So where one would be dear, the aim is what its margin calls for."""
        margins = (self.outlook.margin(self.problem.claims[name]).as_error for name in self.job.claims)
        return min(LOOSEST, OF_THE_MARGIN * min((margin for margin in margins if margin > 0), default=np.inf))

    def _relax(self, ledger: ErrorBudget, stepper: Stepper) -> None:
        """First thrift is given up, and then the aim."""
        aim = replace(ledger.aim, thriftiest=1.0)
        if ledger.thrift == 1:
            aim = replace(aim, error=RELAXED * max(aim.error, ledger.forecast), is_relaxed=True)
        self._open(stepper, aim)

    def _against_feedback(
        self, ledger: ErrorBudget, stepper: Stepper, flowpipe: Flowpipe, share: float
    ) -> Restart | Stop | None:
        """That share of what is dropped is the square of the error. Only a smaller error before now can help."""
        earlier = flowpipe[max(0, len(flowpipe) - LONG)]
        growth = ledger.forecast - self.outlook.forecast(earlier.start, float(earlier.t0))
        to_come = float((self.problem.model.horizon[1] - stepper.time) / (stepper.time - earlier.t0))
        runs_away = share * growth * to_come > ledger.forecast
        if not runs_away or ledger.forecast < HARMLESS * min(ledger.aim.error, self.tolerance):
            self._open(stepper, ledger.aim)
            return None
        if not self.is_relaxed and self._retries < MAX_RETRIES:
            self._retries += 1
            if turn := self.sharper(stepper, flowpipe, AGAINST_FEEDBACK):
                return turn
            if self.wanted_aim and self.may_split:
                return Stop(Cause.INHERITED)
        self._relax(ledger, stepper)
        return None
