"""The error that each step may make, and where the errors so far came from. All errors here are forecasts."""

from collections.abc import Iterable
from dataclasses import dataclass

from clrt_cert.certificate.records import Segment
from clrt_cert.flow.sets import ReachSet
from clrt_cert.flow.step import Step
from clrt_cert.numerics.balls import Array

from .forecast import ErrorForecast
from .heuristics import ABSORPTION, GOALS, SPENDING


@dataclass(frozen=True)
class ErrorGoal:
    """The error within which a flowpipe should end, and how strictly it is spent on the way (see `Spending`)."""

    error: float
    least_share: float = SPENDING.least_share
    for_time: float = SPENDING.for_time
    growth: float = SPENDING.growth
    is_relaxed: bool = False  # whether a smaller error was out of reach

    def at(self, forecast: ErrorForecast, time: float) -> float:
        """The goal at that time. It is lower for as long as the error could feed on itself."""
        if self.is_relaxed:
            return self.error
        return min(self.error, max(GOALS.finest, forecast.largest_error(time)))


@dataclass
class Account:
    """What some steps were allowed to add to the error, and what they added by each cause."""

    allowed: float = 0.0
    truncated: float = 0.0  # by the products of polynomials
    drifted: float = 0.0  # by the remainders in time
    inflated: float = 0.0  # by the width of the gradient's enclosure, which is the wrapping effect
    recast: float = 0.0  # by recasts, and by the order reduction of generators
    inherent: float = 0.0  # in one step, by inputs and kinks. No options would lower it, so it does not count as spent

    @property
    def spent(self) -> float:
        """All that they added, but for the inherent error."""
        return self.truncated + self.drifted + self.inflated + self.recast


def steps_within(forecast: ErrorForecast, steps: Iterable[Step | Segment], goal: float, part: float) -> int:
    """Counts the first steps that leave the error within that part of what the goal allows by their time."""
    count = 0
    for step in steps:
        time = float(step.t1)
        allowed = part * ErrorGoal(goal).at(forecast, time) * (SPENDING.advance + forecast.progress(time))
        if forecast.error_of(step.end, time) > allowed:
            break
        count += 1
    return count


class ErrorBudget:
    """It divides what is left of a goal among the steps to come, and guides a stepper by that.

    It lasts as long as one choice of step options, whose `effort` tells how much of its share it may spend.
    """

    def __init__(
        self, forecast: ErrorForecast, goal: ErrorGoal, effort: float, time: float, start: ReachSet | None
    ) -> None:
        self.forecast = forecast
        self.goal = goal
        self.effort = effort
        self.share_used = min(max((effort - 1) / (SPENDING.full_share_effort - 1), goal.least_share), 1.0)
        self.time = time
        self.account = Account()  # since the savings were last at their limit
        self.last = Account()  # of the last step
        self._opened = time
        self._inflation = 0.0  # the logarithm of the factor by which the gradient's width has inflated the error
        self._revise(forecast.error_of(start, time) if start else 0.0)

    def _revise(self, error: float) -> None:
        """Finds what is left to spend, now that the error is this large."""
        to_come = max(1 - self.forecast.progress(self.time), 0.05)
        goal = self.goal.at(self.forecast, self.time)
        by_goal = min(goal - error, SPENDING.greatest_rate * goal * to_come)
        by_growth = max(min(error, self.goal.error - error), self.goal.growth * error)
        self.error = error
        self.left = max(by_goal, by_growth)
        self._rate = self.left / to_come

    def share(self, first: float, last: float) -> float:
        """The error that falls to the steps between those times."""
        by_time = 0.1 * (last - first) / self.forecast.duration
        return self._rate * max(self.forecast.progress(last) - self.forecast.progress(first), by_time)

    @property
    def fraction_used(self) -> float:
        """What has been spent, over what may be. Above 1, the options must change."""
        return self.account.spent / (self.account.allowed + SPENDING.advance * self.left * self.share_used)

    @property
    def calls_for_absorbing(self) -> bool:
        """Whether the gradient's width has inflated the error, and will do so much more."""
        ahead = self._inflation * self.forecast.bending_ahead(self._opened, self.time)
        return self._inflation > ABSORPTION.noticed_inflation and ahead > ABSORPTION.coming_inflation

    @property
    def overspending(self) -> float:
        """How many times too fast the error grows: on the whole, or more so if it has just risen."""
        whole = self.account.spent / (self.account.allowed + 1e-300)
        now = self.last.spent / (self.last.allowed + 1e-300)
        return max(whole, abs(whole * now) ** 0.5)

    @property
    def weights(self) -> Array:
        """What an error of 1 in each state adds now."""
        return self.forecast.weights(self.time)

    @property
    def precision(self) -> float:
        """The goal, as a stepper's guide has it."""
        return self.goal.error

    def allowance(self, time: float, h: float) -> Array:
        """For each state, the remainder in time that a step of that length may have."""
        weights = self.forecast.weights(time)
        return self.goal.for_time * self.share_used * self.share(time, time + h) / (weights * len(weights))

    def gauge(self, time: float) -> Array:
        """The forecast's rows, as a stepper's guide has them."""
        return self.forecast.gauge(time)

    def enter(self, step: Step) -> None:
        """Adds the errors of the next step."""
        self.time = float(step.t1)
        weights = self.weights
        truncated, drifted, inherent = (float((weights * part).sum()) for part in step.flow.errors)
        self.last = last = Account(
            allowed=self.share_used * self.share(float(step.t0), self.time) + SPENDING.with_inherent * inherent,
            truncated=truncated,
            drifted=drifted,
            inflated=float(weights @ step.flow.gradient.rad @ step.start.error.hull),
            recast=step.mixing.reduction_loss if step.mixing else 0.0,
            inherent=inherent,
        )
        most_saved = SPENDING.most_saved * self.left * self.share_used
        if self.account.spent < self.account.allowed - most_saved:
            self.account = Account(allowed=most_saved)
        self.account.allowed += last.allowed
        self.account.truncated += last.truncated
        self.account.drifted += last.drifted
        self.account.inflated += last.inflated
        self.account.recast += last.recast
        self._revise(self.forecast.error_of(step.end, self.time))
        self._inflation += min(1.0, last.inflated / (self.error + 1e-300))

    def enter_recast(self, after: ReachSet) -> None:
        """Adds the error of a recast of the present set."""
        self.account.recast += self.forecast.error_of(after, self.time) - self.error
