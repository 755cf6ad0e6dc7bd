"""What a model has to do with time: whether it names t, when its periodic jumps meet, and where a graph may end."""

from fractions import Fraction
from math import floor, gcd, lcm

from clrt_cert.expressions.decimals import rounded_up, shortened
from clrt_cert.expressions.syntax import parse_condition, parse_expression
from clrt_cert.model.constants import bounds_of, write_constant
from clrt_cert.model.model import Model, Property

MOST_APART = 200  # periods of the quickest jump, between two instants at which all are due
ROUNDING = 1.06  # a duration that is longer by this factor is not cut short by `end_after`
NEAR_DUE = Fraction(1, 1000)  # of a period


def place_with_time(model: Model) -> str | None:
    """The first part of the model, but for its properties, that names t."""
    expressions = {f"[definitions] {name}": text for name, text in model.definitions.items()}
    expressions |= {f"[dynamics] {name}": text for name, text in model.dynamics.items()}
    conditions = {}
    for title, mode in model.modes.items():
        expressions |= {f"[modes.{title}] dynamics.{name}": text for name, text in mode.dynamics.items()}
        conditions[f"[modes.{title}] invariant"] = mode.invariant
    for jump in model.jumps:
        expressions |= {f"[[jump]] {jump.number} reset.{name}": text for name, text in jump.reset.items()}
        conditions[f"[[jump]] {jump.number} when"] = jump.when
    trees = {place: parse_expression(text, model.names, place) for place, text in expressions.items()}
    trees |= {place: parse_condition(text, model.names, place) for place, text in conditions.items() if text}
    timed = (place for place, tree in trees.items() if any(n.op == "name" and n.text == "t" for n in tree.walk()))
    return None if "t" in model.variables else next(timed, None)


def names_time(model: Model, claim: Property) -> bool:
    return "t" not in model.variables and "t" in model.scope.free_names(model.condition(claim))


def periods_of(model: Model) -> list[Fraction]:
    return list({write_constant(j.every).replace(" ", ""): j.every for j in model.jumps if j.every}.values())


def common_period(model: Model) -> Fraction | None:
    """After which all periodic jumps are due together again. None if there are none, or that takes too long."""
    periods = periods_of(model)
    if len(periods) <= 1:
        return next(iter(periods), None)
    if any(low < high for low, high in map(bounds_of, periods)):
        return None
    common = Fraction(lcm(*(p.numerator for p in periods)), gcd(*(p.denominator for p in periods)))
    return common if common <= MOST_APART * min(periods) else None


def last_timed(model: Model) -> float:
    """From the start to the last jump with `at`."""
    return max((float(time - model.horizon[0]) for jump in model.jumps for time in jump.at), default=0.0)


def end_after(model: Model, duration: float) -> Fraction:
    """A decimal about that long after the start, at which no timed jump is due."""
    begin = model.horizon[0]
    periods = periods_of(model)
    end = shortened(duration, 2)
    nudge = shortened(float(min(periods, default=duration / 100)) / 7, 1)

    def is_near_due(since: Fraction) -> bool:
        phases = [since / period - floor(since / period) for period in periods]
        gaps = [abs(begin + since - time) / nudge for jump in model.jumps for time in jump.at]
        return any(not NEAR_DUE < phase < 1 - NEAR_DUE for phase in phases) or any(gap < NEAR_DUE for gap in gaps)

    while is_near_due(end):
        end += nudge
    return rounded_up(begin + end, 40)
