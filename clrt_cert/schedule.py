"""The instants at which timed jumps are due, in order."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

from .constants import Approximated, bounds_of
from .errors import InputError
from .model import Model

MAX_INSTANTS = 100_000


@dataclass(frozen=True)
class Instant:
    """A time from `low` to `high`. They are equal if it is rational, and else `form` tells it from others."""

    low: Fraction
    high: Fraction
    form: str = ""
    due: tuple[int, ...] = ()  # the timed jumps

    @staticmethod
    def of(time: Fraction) -> "Instant":
        low, high = bounds_of(time)
        return Instant(low, high, time.text.replace(" ", "") if low < high and isinstance(time, Approximated) else "")

    @property
    def middle(self) -> float:
        return float(self.low + self.high) / 2


def schedule(model: Model, end: Fraction | None = None, others: Iterable[Fraction] = ()) -> list[Instant]:
    """With any other instants, up to an end, by default that of the horizon. The end comes last, on its own."""
    last = Instant.of(model.horizon[1] if end is None else end)
    found: dict[Instant, tuple[int, ...]] = dict.fromkeys(map(Instant.of, others), ())
    for index, jump in enumerate(model.jumps):
        is_endless = jump.every and model.horizon[1] - model.horizon[0] > MAX_INSTANTS * jump.every
        times = _periodic(model, jump.every) if jump.every else map(Instant.of, jump.at)
        for instant in () if is_endless else dict.fromkeys(times):
            found[instant] = (*found.get(instant, ()), index)
        if is_endless or len(found) > MAX_INSTANTS:
            raise InputError(f"[[jump]] {index + 1}: over {MAX_INSTANTS:,} timed jumps; shorten the horizon")
    instants = sorted((instant for instant in found if instant.low <= last.high), key=lambda instant: instant.low)
    for earlier, later in zip(instants, [*instants[1:], last], strict=False):
        if earlier != later and not earlier.high < later.low:
            raise _too_close(later)
    return [*(replace(instant, due=found[instant]) for instant in instants), last]


def _periodic(model: Model, period: Fraction) -> Iterator[Instant]:
    start, end, step = Instant.of(model.horizon[0]), Instant.of(model.horizon[1]), Instant.of(period)
    yield start
    for count in range(1, MAX_INSTANTS + 1):
        low, high = start.low + count * step.low, start.high + count * step.high
        if low >= end.high:
            return
        if high >= end.low:
            raise _too_close(end)
        yield Instant(low, high, f"{count} of {step.form or step.low}" if low < high else "")


def _too_close(instant: Instant) -> InputError:
    return InputError(
        f"[[jump]]: near t = {instant.middle:.6g}, two timed jumps, or one and the horizon, cannot be put in order; "
        "write both times alike, or as decimals"
    )
