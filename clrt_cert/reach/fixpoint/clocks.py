"""This module finds what a model has to do with time: whether it names t, and when its timed jumps are due."""

from fractions import Fraction
from math import floor, gcd, lcm

from clrt_cert.expressions.decimals import rounded_up, shortened
from clrt_cert.expressions.nodes import names_in
from clrt_cert.model.constants import bounds_of, write_constant
from clrt_cert.model.model import Model, Property

from .heuristics import FIXPOINT

ROUNDING = 1.06  # a duration that is longer by this factor is not cut short by `end_after`


def place_with_time(model: Model) -> str | None:
    """Name the first part of the model, apart from its properties, that uses the time t."""
    if "t" in model.variables:
        return None
    return next((place for place, expression in model.automaton_expressions() if "t" in names_in(expression)), None)


def names_time(model: Model, claim: Property) -> bool:
    """Tell whether the property's condition depends on the time t."""
    return "t" not in model.variables and "t" in model.scope.free_names(claim.condition)


def periods_of(model: Model) -> list[Fraction]:
    """List the distinct periods of the model's periodic jumps."""
    return list({write_constant(j.every).replace(" ", ""): j.every for j in model.jumps if j.every}.values())


def common_period(model: Model) -> Fraction | None:
    """Return the time after which all periodic jumps are due together again, if there is one that is not too long."""
    periods = periods_of(model)
    if len(periods) <= 1:
        return next(iter(periods), None)
    if any(low < high for low, high in map(bounds_of, periods)):
        return None
    common = Fraction(lcm(*(p.numerator for p in periods)), gcd(*(p.denominator for p in periods)))
    return common if common <= FIXPOINT.max_common_period * min(periods) else None


def last_timed(model: Model) -> float:
    """Return the time from the start to the last jump with `at`."""
    return max((float(time - model.horizon[0]) for jump in model.jumps for time in jump.at), default=0.0)


def end_after(model: Model, duration: float) -> Fraction:
    """Return a decimal time about that long after the start, at which no timed jump is due."""
    begin = model.horizon[0]
    periods = periods_of(model)
    end = shortened(duration, digits=2)
    quickest = float(min(periods, default=duration / 100))
    nudge = shortened(quickest / FIXPOINT.nudges_per_period, digits=1)

    def is_near_due(since: Fraction) -> bool:
        phases = [since / period - floor(since / period) for period in periods]
        gaps = [abs(begin + since - time) / nudge for jump in model.jumps for time in jump.at]
        distances = [*phases, *(1 - phase for phase in phases), *gaps]
        return any(distance <= FIXPOINT.near_due for distance in distances)

    while is_near_due(end):
        end += nudge
    return rounded_up(begin + end, digits=40)
