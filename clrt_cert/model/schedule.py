"""The schedule of a model lists, in order, the instants at which its timed jumps are due."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from math import ceil

from clrt_cert.errors import InputError
from clrt_cert.numerics.exact import Exact

from .constants import ENDLESS, bounds_of, exact_of, write_constant
from .model import Model

MAX_INSTANTS = 100_000
MAX_DUE = 1_000_000  # pairs of an instant and a jump


@dataclass(frozen=True)
class Instant:
    """An instant is a time from `low` to `high`, which are equal if it is rational.

    Two instants are the same if their `exact` values are. `due` holds the indices of the timed jumps at it.
    """

    exact: Exact
    low: Fraction = field(compare=False)
    high: Fraction = field(compare=False)
    spelling: str = field(default="", compare=False)  # if it is irrational
    due: tuple[int, ...] = ()  # the timed jumps

    @staticmethod
    def of(time: Fraction) -> "Instant":
        """Return the instant of a constant, with no jump due."""
        low, high = bounds_of(time)
        return Instant(exact_of(time), low, high, write_constant(time).replace(" ", "") if low < high else "")

    @property
    def middle(self) -> float:
        """This is the time as a float."""
        return float(self.low + self.high) / 2


def schedule(model: Model, end: Fraction | None = None, others: Iterable[Fraction] = ()) -> list[Instant]:
    """List the instants of the timed jumps, and any `others`, up to `end` or to the end of the horizon.

    That end comes last, as an instant of its own.
    """
    duration = model.horizon[1] - model.horizon[0]
    counts = (
        min(ceil(duration / jump.every), MAX_INSTANTS + 1) if jump.every else len(jump.at) for jump in model.jumps
    )
    if sum(counts) > MAX_DUE:
        raise InputError(f"[[jump]]: timed jumps are due over {MAX_DUE:,} times; shorten the horizon")
    last = Instant.of(model.horizon[1] if end is None else end)
    found: dict[Instant, tuple[int, ...]] = dict.fromkeys(map(Instant.of, others), ())
    for index, jump in enumerate(model.jumps):
        is_endless = jump.every and duration > MAX_INSTANTS * jump.every
        times = _periodic(model, jump.every) if jump.every else map(Instant.of, jump.at)
        for instant in () if is_endless else dict.fromkeys(times):
            found[instant] = (*found.get(instant, ()), index)
        if is_endless or len(found) > MAX_INSTANTS:
            raise InputError(f"[[jump]] {jump.number}: over {MAX_INSTANTS:,} timed jumps; shorten the horizon")
    instants = sorted((instant for instant in found if instant.low <= last.high), key=lambda instant: instant.low)
    for earlier, later in zip(instants, [*instants[1:], last], strict=False):
        if earlier != later and not earlier.high < later.low:
            raise _too_close(later)
    return [*(replace(instant, due=found[instant]) for instant in instants), last]


def has_coincidences(model: Model) -> bool:
    """Tell whether two of the model's times are equal, but irrational and written differently.

    A certificate of format 2 cannot show that.
    """
    times = [*model.horizon, *(time for claim in model.properties for time in claim.during)]
    times += [time for jump in model.jumps for time in jump.at]
    instants = [Instant.of(time) for time in times if time != ENDLESS]
    for period in (jump.every for jump in model.jumps if jump.every):
        if Instant.of(period).spelling or instants[0].spelling:
            instants += _multiples(model, period)
    return len({(instant, instant.spelling) for instant in instants}) > len(set(instants))


def _periodic(model: Model, period: Fraction) -> Iterator[Instant]:
    """List the instants of a periodic jump. None is at the end of the horizon itself."""
    end = Instant.of(model.horizon[1])
    for instant in _multiples(model, period):
        if instant != end:
            if instant.high >= end.low:
                raise _too_close(end)
            yield instant


def _multiples(model: Model, period: Fraction) -> Iterator[Instant]:
    """List the start, and each multiple of the period after it that may be within the horizon."""
    start, end = map(Instant.of, model.horizon)
    step = Instant.of(period)
    yield start
    for count in range(1, MAX_INSTANTS + 1):
        low = start.low + count * step.low
        high = start.high + count * step.high
        if low >= end.high:
            return
        if low == high:
            yield Instant(Exact(low), low, high)
        else:
            yield Instant(start.exact + step.exact.times(count), low, high, f"{count} of {step.spelling or step.low}")


def _too_close(instant: Instant) -> InputError:
    return InputError(
        f"[[jump]]: near t = {instant.middle:.6g}, two timed jumps, or one and the horizon, cannot be put in order; "
        "write both as multiples of the same constant, or as decimals"
    )
