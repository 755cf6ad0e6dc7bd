"""A timed [[jump]] that lists several modes in `from` becomes one jump for each. This confirms that they act as one.

They cannot both happen at one instant, because only the jumps of a run's own mode become pending. But a pending
jump lapses when the run leaves its mode, even for another one in the list. That takes a second timed jump at the
same instant, which happens first.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from fractions import Fraction
from math import ceil, floor

from clrt_cert.errors import InputError
from clrt_cert.model.constants import bounds_of
from clrt_cert.model.model import Jump


def require_no_lapse(jumps: Sequence[Jump], start: Fraction) -> None:
    """Refuse a list of modes whose jump may lapse, in any horizon from `start`, as a later one may be asked for."""
    timed = [jump for jump in jumps if jump.when is None]
    guarded = [jump for jump in jumps if jump.when is not None]
    copies: dict[int, list[Jump]] = defaultdict(list)
    for jump in timed:
        copies[jump.number].append(jump)
    for number, own in copies.items():
        if len(own) == 1:
            continue
        listed = {jump.source for jump in own}
        guard_switches = any(_switches_among(jump, listed) for jump in guarded)
        for other in timed:
            may_switch = _switches_among(other, listed) or (guard_switches and _stays_among(other, listed))
            if other.number != number and may_switch and _may_coincide(own[0], other, start):
                raise InputError(
                    f"[[jump]] {number} from: [[jump]] {other.number} may happen first at the same instant, and the "
                    "run may then change from one listed mode to another. A timed jump stays due through such a "
                    "change only if it leaves every mode; leave out 'from', or give the two jumps different times, "
                    "or write one [[jump]] for each mode if it may be skipped then"
                )


def _stays_among(jump: Jump, modes: Collection[str | None]) -> bool:
    """Tell whether the jump may take a run from one of these modes to one of them."""
    return all(mode is None or mode in modes for mode in (jump.source, jump.target))


def _switches_among(jump: Jump, modes: Collection[str | None]) -> bool:
    return _stays_among(jump, modes) and jump.target not in (None, jump.source)


def _may_coincide(first: Jump, second: Jump, start: Fraction) -> bool:
    """Two periodic jumps are both due at the start."""
    if first.every and second.every:
        return True
    if period := first.every or second.every:
        return any(_may_be_due(time, period, start) for time in first.at + second.at)
    return not set(first.at).isdisjoint(second.at)


def _may_be_due(time: Fraction, period: Fraction, start: Fraction) -> bool:
    """Tell whether the time may be a whole number of periods after the start."""
    earliest, latest = bounds_of(time)
    shortest, longest = bounds_of(period)
    first_start, last_start = bounds_of(start)
    return ceil((earliest - last_start) / longest) <= floor((latest - first_start) / shortest)
