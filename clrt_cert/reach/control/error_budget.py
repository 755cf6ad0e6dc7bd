"""The error that a step may make, and where the errors came from. All errors here are forecasts."""

from collections.abc import Iterable
from dataclasses import dataclass

from clrt_cert.certificate.records import Segment
from clrt_cert.flow.sets import ReachSet
from clrt_cert.flow.step import Step
from clrt_cert.numerics.balls import Array

from .forecast import ErrorForecast

LEAD = 0.15  # the part of what is left that may be spent ahead of time
CREDIT = 3 * LEAD  # the most that may be saved up
AMPLE = 4.0  # how far the savings of earlier plans may raise the rate of spending
LEAST_AIM = 1e-5  # fear of feedback never asks for less
NOTICED, WORTH_ABSORBING = 0.7, 3.0  # as logarithms of the inflation so far, and of that still to come
WITH_INHERENT = 0.2  # what may be spent besides, relative to an error that no plan would lower
DEAR = 6.0  # the effort from which a plan may spend all its share


@dataclass(frozen=True)
class ErrorGoal:
    """The error that a tube should end within, and how strictly it is spent on the way."""

    error: float
    thriftiest: float = 0.1  # the part of its share that the cheapest plan may spend
    for_time: float = 0.3  # the part for the remainders of the series in time
    growth: float = 0.4  # an error may always double up to the aim, and beyond that grow by this part
    is_relaxed: bool = False  # whether a smaller error was out of reach

    def safe(self, outlook: ErrorForecast, time: float) -> float:
        """The error is kept low for as long as it could feed on itself."""
        return self.error if self.is_relaxed else min(self.error, max(LEAST_AIM, outlook.largest_error(time)))


@dataclass
class Account:
    allowed: float = 0.0
    truncated: float = 0.0  # by the products of polynomials
    drifted: float = 0.0  # by the remainders in time
    inflated: float = 0.0  # by the width of the gradient's enclosure
    spilt: float = 0.0  # by recasts, and by mixing generators
    inherent: float = 0.0  # in one step, by inputs and kinks. No plan would lower it, so it does not count as spent

    @property
    def spent(self) -> float:
        return self.truncated + self.drifted + self.inflated + self.spilt


def steps_within(outlook: ErrorForecast, steps: Iterable[Step | Segment], aim: float, part: float) -> int:
    """How many of the first steps leave the error within that part of what the aim allows by their time."""
    count = 0
    for step in steps:
        time = float(step.t1)
        safe = ErrorGoal(aim).safe(outlook, time)
        if outlook.forecast(step.end, time) > part * safe * (LEAD + outlook.progress(time)):
            break
        count += 1
    return count


class ErrorBudget:
    """For one plan, from a set at some time. A cheap plan is thrifty: it leaves errors to those that cost more."""

    def __init__(
        self, outlook: ErrorForecast, aim: ErrorGoal, effort: float, time: float, start: ReachSet | None
    ) -> None:
        self.outlook, self.aim, self.effort = outlook, aim, effort
        self.thrift = min(max((effort - 1) / (DEAR - 1), aim.thriftiest), 1.0)
        self.opened = self.time = time
        self.account = Account()  # since its savings were last at their limit
        self.last = Account()  # of the last step
        self.growth = 0.0  # the logarithm of the factor by which the gradient's width has inflated the error
        self._revise(outlook.forecast(start, time) if start else 0.0)

    def _revise(self, forecast: float) -> None:
        """What is left to spend, now that the error is this large."""
        to_come, safe = max(1 - self.outlook.progress(self.time), 0.05), self.aim.safe(self.outlook, self.time)
        by_growth = max(min(forecast, self.aim.error - forecast), self.aim.growth * forecast)
        self.forecast, self.left = forecast, max(min(safe - forecast, AMPLE * safe * to_come), by_growth)
        self._rate = self.left / to_come

    def share(self, first: float, last: float) -> float:
        """What may be spent between those times."""
        by_time = 0.1 * (last - first) / self.outlook.duration
        return self._rate * max(self.outlook.progress(last) - self.outlook.progress(first), by_time)

    @property
    def overdraft(self) -> float:
        """What has been spent, over what may be."""
        return self.account.spent / (self.account.allowed + LEAD * self.left * self.thrift)

    @property
    def calls_for_absorbing(self) -> bool:
        """Whether the gradient's width has inflated the error, and will do so much more."""
        ahead = self.growth * self.outlook.bending_ahead(self.opened, self.time)
        return self.growth > NOTICED and ahead > WORTH_ABSORBING

    @property
    def haste(self) -> float:
        """How many times too fast the error grows: on the whole, or more so if it has just risen."""
        whole, now = (account.spent / (account.allowed + 1e-300) for account in (self.account, self.last))
        return max(whole, abs(whole * now) ** 0.5)

    @property
    def weights(self) -> Array:
        """What an error of 1 in each state adds now."""
        return self.outlook.weights(self.time)

    @property
    def precision(self) -> float:
        return self.aim.error

    def allowance(self, time: float, h: float) -> Array:
        """For the remainder of one step, in each state."""
        weights = self.outlook.weights(time)
        return self.aim.for_time * self.thrift * self.share(time, time + h) / (weights * len(weights))

    def gauge(self, time: float) -> Array:
        return self.outlook.gauge(time)

    def enter(self, step: Step) -> None:
        self.time, flow = float(step.t1), step.flow
        weights, account = self.weights, self.account
        inflated = float(weights @ flow.gradient.rad @ step.start.error.hull)
        truncated, drifted, inherent = (float((weights * part).sum()) for part in flow.errors)
        allowed = self.thrift * self.share(float(step.t0), self.time) + WITH_INHERENT * inherent
        spilt = step.mixing.spilt if step.mixing else 0.0
        self.last = Account(allowed, truncated, drifted, inflated, spilt, inherent)
        if account.spent < account.allowed - CREDIT * self.left * self.thrift:
            account = self.account = Account(CREDIT * self.left * self.thrift)
        account.allowed += self.last.allowed
        account.truncated += truncated
        account.drifted += drifted
        account.inflated += inflated
        account.spilt += spilt
        self._revise(self.outlook.forecast(step.end, self.time))
        self.growth += min(1.0, inflated / (self.forecast + 1e-300))

    def enter_recast(self, after: ReachSet) -> None:
        self.account.spilt += self.outlook.forecast(after, self.time) - self.forecast
