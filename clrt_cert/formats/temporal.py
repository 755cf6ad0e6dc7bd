"""This module reads a property that is given by a `formula` of signal temporal logic."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from clrt_cert.errors import InputError
from clrt_cert.expressions.expr import Expr
from clrt_cert.expressions.values import as_formula
from clrt_cert.model.constants import ENDLESS, Approximated, bounds_of, read_constant, write_constant
from clrt_cert.model.model import Model, Span, Temporal
from clrt_cert.model.temporal import normal_form


def read_formula(entry: Mapping[str, Any], horizon: Span, model: Model, place: str) -> Temporal:
    """Read a [[property]] with the key `formula`. All the times that it speaks of must be within the horizon."""

    def time_of(value: object) -> Fraction:
        time = read_constant(value, place, model.scope)
        if isinstance(time, Approximated):
            raise InputError(f"{place}: the time {value!r:.60} is not rational; write it as a decimal")
        return time

    def window_of(first: Expr, last: Expr) -> Span:
        window = time_of(first), time_of(last)
        if not 0 <= window[0] <= window[1]:
            raise InputError(f"{place}: the window [{first:.30}, {last:.30}] must have 0 <= from <= to")
        if period and any(end % period for end in window):
            raise InputError(f"{place}: the window [{first:.30}, {last:.30}] is no whole number of steps; round it")
        return window

    for key in entry.keys() & {"during", "mode"}:
        raise InputError(f"{place} {key}: a formula takes none. It speaks of all modes, and has windows of its own")
    start, end = horizon
    if end == ENDLESS or isinstance(start, Approximated):
        raise InputError(f"{place}: a formula needs a horizon with an end, and a start time that is a decimal")
    period = time_of(entry.get("period", 0))
    if "period" in entry and not period > 0:
        raise InputError(f"{place} period: this must be above 0")
    text = as_formula(entry["formula"], model.names, place)
    clause = normal_form(text, window_of)
    last = start + clause.reach
    if last > bounds_of(end)[0]:
        raise InputError(
            f"{place}: its windows add up to t = {write_constant(last):.60}, which is outside the horizon; "
            "shorten them or extend the horizon"
        )
    return Temporal(text, clause, (start, last), period)
