"""The error that a step may make, and where the errors came from. All errors here are forecasts."""

from collections.abc import Iterable
from dataclasses import dataclass

from ..arithmetic.balls import Array
from ..stepping.sets import StateSet
from ..stepping.step import Step
from ..witnesses.records import Segment
from .outlook import Outlook

LEAD = 0.15  # the part of the aim that may be spent ahead of time
GROWTH, LEAST_GROWTH = (
    1.0,
    0.4,
)  # what is still to come may be this many times the error so far: below the aim, or anyway
LEAST_AIM = 1e-5
AMPLE = 4.0  # how far thrift so far may raise the rate at which the rest is spent
FOR_TIME = 0.3  # the part for the remainders of the series in time


@dataclass
class Account:
    allowed: float = 0.0
    truncated: float = 0.0  # by the products of polynomials
    drifted: float = 0.0  # by the remainders in time
    inflated: float = 0.0  # by the width of the gradient's enclosure
    spilt: float = 0.0  # by recasts

    @property
    def spent(self) -> float:
        return self.truncated + self.drifted + self.inflated + self.spilt


def steps_within(outlook: Outlook, steps: Iterable[Step | Segment], aim: float, part: float) -> int:
    """How many of the first steps leave the error within that part of what the aim allows by their time."""
    count = 0
    for step in steps:
        time = float(step.t1)
        safe = min(aim, max(LEAST_AIM, outlook.largest_error(time)))
        if outlook.forecast(step.end, time) > part * safe * (LEAD + outlook.progress(time)):
            break
        count += 1
    return count


class Ledger:
    """For one plan, from a set at some time. A cheap plan is `thrifty`: it leaves errors to those that cost more."""

    def __init__(
        self, outlook: Outlook, aim: float, thrift: float, time: float, forecast: float, relaxed: bool
    ) -> None:
        self.relaxed = relaxed
        self.outlook, self.aim, self.thrift = outlook, aim, thrift
        self.opened = self.time = time
        self._plan(forecast)
        self.account = Account()  # since it was last in credit by the whole lead
        self.for_time = FOR_TIME
        self.last = Account()  # of the last step
        self.growth = 0.0  # the logarithm of the factor by which the gradient's width has inflated the error

    def _plan(self, forecast: float) -> None:
        """What is left to spend. The error is kept low for as long as it could feed on itself."""
        self.forecast, left = forecast, max(1 - self.outlook.progress(self.time), 0.05)
        safe = self.aim if self.relaxed else min(self.aim, max(LEAST_AIM, self.outlook.largest_error(self.time)))
        by_growth = max(min(GROWTH * forecast, self.aim - forecast), LEAST_GROWTH * forecast)
        self.left = max(min(safe - forecast, AMPLE * safe * left), by_growth)
        self._rate = self.left / left

    def share(self, first: float, last: float) -> float:
        """What may be spent between those times."""
        by_time = 0.1 * (last - first) / self.outlook.duration
        return self._rate * max(self.outlook.progress(last) - self.outlook.progress(first), by_time)

    @property
    def is_overdrawn(self) -> bool:
        return self.account.spent > self.account.allowed + LEAD * self.left * self.thrift

    @property
    def haste(self) -> float:
        """How many times too fast the error grows: on the whole, or more so if it has just risen."""
        whole, now = (account.spent / (account.allowed + 1e-300) for account in (self.account, self.last))
        return max(whole, abs(whole * now) ** 0.5)

    def allowance(self, time: float, h: float) -> Array:
        """For the remainder of one step, in each state."""
        weights = self.outlook.weights(time)
        return self.for_time * self.thrift * self.share(time, time + h) / (weights * len(weights))

    def gauge(self, time: float) -> Array:
        return self.outlook.gauge(time)

    def enter(self, step: Step) -> None:
        self.time, flow = float(step.t1), step.flow
        weights, account = self.outlook.weights(self.time), self.account
        inflated = float(weights @ flow.gradient.rad @ step.start.error.hull)
        truncated = float(weights @ flow.path.error[:-1].sum(1))
        drifted = float(weights @ flow.gradient.drift)
        self.last = Account(self.thrift * self.share(float(step.t0), self.time), truncated, drifted, inflated)
        if account.spent < account.allowed - 3 * LEAD * self.left * self.thrift:
            account = self.account = Account(3 * LEAD * self.left * self.thrift)
        account.allowed += self.last.allowed
        account.truncated += truncated
        account.drifted += drifted
        account.inflated += inflated
        self._plan(self.outlook.forecast(step.end, self.time))
        self.growth += min(1.0, inflated / (self.forecast + 1e-300))

    def enter_recast(self, after: StateSet) -> None:
        self.account.spilt += self.outlook.forecast(after, self.time) - self.forecast
