"""This writes sharp bounds as text, CSV or JSON."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR
from typing import Any

import numpy as np

from clrt_cert.results.queries import Request, no_run
from clrt_cert.results.result import Result
from clrt_checker.api import wording
from clrt_checker.cli import printable

from .export import columns, csv_text, finite_or_none, modes_cell


@dataclass(frozen=True)
class _Instant:
    """This is the answer for one instant."""

    time: float
    bounds: list[list[float]] | None  # [expression, low or high]; None if no run is there
    modes: list[str] | None  # in which a run may be, if that is of interest


def at_instants(tube: Result, times: Sequence[Any], request: Request, format: str) -> str:
    """The result has the bounds at those times. If there are several modes and none is asked for, it names them too."""
    names = [quantity.label for quantity in tube.queries.quantities(request)]
    bounds = tube.queries.at(times, request)
    has_modes = len(tube.model.own_modes) > 1 and request.mode is None
    modes = tube.queries.modes_at(times) if has_modes else None
    instants = []
    for index, t in enumerate(times):
        span = tube.queries.instant(t)
        pairs = None if np.isnan(bounds[index]).any() else bounds[index].tolist()
        instants.append(_Instant(float((span.low + span.high) / 2), pairs, modes[index] if modes else None))
    if format == "json":
        return json.dumps([_entry(instant, names) for instant in instants]) + "\n"
    if format == "csv":
        header = ["t", *columns(names, ("low", "high")), *(["modes"] if has_modes else [])]
        return csv_text(header, (_cells(instant, len(names)) for instant in instants))
    return _text([line for instant in instants for line in _lines(instant, names, request.mode)])


def over_window(tube: Result, during: Sequence[Any] | None, request: Request, format: str) -> str:
    """The result has the lowest and the highest value of each expression during the window, with their times."""
    first, last = map(float, tube.queries.window(during))
    quantities = tube.queries.quantities(request)
    found = {one.label: tube.queries.extremes(during, replace(request, expressions=[one])) for one in quantities}
    if format == "json":
        answer = {
            "during": [finite_or_none(first), finite_or_none(last)],
            "bounds": {name: [extreme.bound for extreme in pair] for name, pair in found.items()},
            "times": {name: [finite_or_none(extreme.time) for extreme in pair] for name, pair in found.items()},
        }
        return json.dumps(answer) + "\n"
    if format == "csv":
        row = [value for low, high in found.values() for value in (low.bound, high.bound, low.time, high.time)]
        return csv_text(["t0", "t1", *columns(found, ("low", "high", "t_low", "t_high"))], [[first, last, *row]])
    lines = [f"From t = {first:.10g} to {last:.10g},{_in_modes([request.mode] if request.mode else [])}"]
    for name, (low, high) in found.items():
        when = f"lowest {_near(low.time)}, highest {_near(high.time)}"
        lines.append(f"    {name} in {_interval(low.bound, high.bound)}, {when}")
    return _text(lines)


def _entry(instant: _Instant, names: list[str]) -> dict[str, Any]:
    bounds = dict(zip(names, instant.bounds, strict=True)) if instant.bounds else None
    entry: dict[str, Any] = {"t": finite_or_none(instant.time), "bounds": bounds}
    return entry if instant.modes is None else entry | {"modes": instant.modes}


def _cells(instant: _Instant, count: int) -> list[Any]:
    pairs: list[list[Any]] = instant.bounds or [["", ""] for _ in range(count)]
    cells = [instant.time, *(end for pair in pairs for end in pair)]
    return cells if instant.modes is None else [*cells, modes_cell(instant.modes)]


def _lines(instant: _Instant, names: list[str], mode: str | None) -> list[str]:
    if instant.bounds is None:
        return [f"At t = {instant.time:.10g}, {no_run(mode)}."]
    lines = (f"    {name} in {_interval(*pair)}" for name, pair in zip(names, instant.bounds, strict=True))
    return [f"At t = {instant.time:.10g},{_in_modes([mode] if mode else instant.modes or [])}", *lines]


def _in_modes(modes: list[str]) -> str:
    return f" in the mode {' or '.join(map(repr, modes))}," if modes else ""


def _near(time: float) -> str:
    return f"near t = {time:.5g}" if np.isfinite(time) else "in the long run"


def _interval(low: float, high: float) -> str:
    return f"[{wording.show(low, ROUND_FLOOR)}, {wording.show(high, ROUND_CEILING)}]"


def _text(lines: list[str]) -> str:
    return "".join(printable(line) + "\n" for line in lines)
