"""This module reads horizons and windows of time, and an end time that takes the place of a file's own."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from clrt_cert.errors import InputError
from clrt_cert.expressions.scope import Scope
from clrt_cert.model.constants import (
    ENDLESS,
    as_time,
    expression_of,
    means_endless,
    read_constant,
    surely_at_most,
    surely_equal,
    write_constant,
)
from clrt_cert.model.model import Span

from .notes import Notes
from .quantities import is_list, reversed_interval, two_ends

OTHER_WORDS_FOR_INF = ("inf", "+inf", "infinity", "infinite", "forever", "oo", "∞")
SHORTEST_HORIZON = 1e-200


def read_window(value: Any, scope: Scope, place: str) -> Span:
    """Read two times as decimals. An end that is no decimal is rounded outward."""
    first, last = two_ends(value, place)
    low = read_constant(first, place, scope)
    if means_endless(last):
        if "inf" in scope.names:
            raise InputError(f"{place}: inf means that there is no end, but the model has its own inf; rename that")
        return as_time(low, later=False), ENDLESS
    if str(last).lower() in OTHER_WORDS_FOR_INF and str(last) not in (*scope.constants, *scope.named):
        raise InputError(f"{place}: for no end, write inf")
    high = read_constant(last, place, scope)
    if not surely_at_most(low, high):
        raise reversed_interval(write_constant(low), write_constant(high), place)
    return as_time(low, later=False), as_time(high, later=True)


def read_horizon(data: Mapping[str, Any], scope: Scope, asked: Any, notes: Notes) -> Span:
    """Read the horizon of a model's tables. An end time that is `asked` for replaces their own."""
    if asked is None and "horizon" not in data:
        raise InputError("the model: the key 'horizon' is missing; add one such as horizon = 10, or give --horizon")
    own = data.get("horizon")
    start, end = two_ends(own, "horizon") if is_list(own) else (0, own)
    horizon = _positive_window(start, end if asked is None else asked, scope)
    runs_end = read_runs_end(data, scope)
    if runs_end is None or horizon[1] <= as_time(runs_end[0], later=True):
        return horizon
    earliest, latest = map(write_constant, runs_end)
    if asked is not None and earliest == latest:
        note_the_end(runs_end[0], notes)
        return _positive_window(start, expression_of(runs_end[0]), scope)
    raise InputError(
        f"horizon: this model leaves out an invariant of the file that it came from, which ends runs at t = "
        f"{earliest:.60} (runs_end); give a horizon up to that time, or certify that file with --horizon"
    )


def read_runs_end(data: Mapping[str, Any], scope: Scope) -> Span | None:
    """Read the first and the last time at which an invariant that the model leaves out would end a run."""
    if "runs_end" not in data:
        return None
    earliest, latest = (read_constant(end, "runs_end", scope) for end in two_ends(data["runs_end"], "runs_end"))
    if not surely_at_most(earliest, latest):
        raise reversed_interval(write_constant(earliest), write_constant(latest), "runs_end")
    return earliest, latest


def asked_end(asked: Any, constants: Mapping[str, Fraction]) -> Fraction:
    """Read the end time that is asked for in place of another tool's. It may be inf, or use the file's constants."""
    return _positive_window(0, asked, Scope(constants=dict(constants)))[1]


def within_runs(asked: Fraction, last: Fraction | None, notes: Notes) -> Fraction:
    """Return the end time that is asked for, unless no run lasts beyond an earlier one."""
    if last is None or asked <= as_time(last, later=True):
        return asked
    note_the_end(last, notes)
    return last


def note_the_end(last: Fraction, notes: Notes) -> None:
    """Tell the user that the horizon was shortened to the time by which all runs have ended."""
    time = write_constant(last)
    notes.add("end", f"a bound on a clock ends every run by t = {time:.60}, so the horizon goes no further.")


def note_each_stay(tool: str, setting: str, notes: Notes) -> None:
    """Tell the user that this tool's horizon starts anew at each jump, while ours does not."""
    notes.add(
        "each stay",
        f"in {tool}, {setting} limits each stay in a location, so a run with jumps may go on for longer. "
        "Here the horizon limits the whole run; --horizon sets another.",
    )


def _positive_window(start: Any, end: Any, scope: Scope) -> Span:
    horizon = read_window([start, end], scope, "horizon")
    if not float(horizon[1] - horizon[0]) > SHORTEST_HORIZON or surely_equal(*horizon):
        raise InputError("horizon: the end must be later than the start")
    return horizon
