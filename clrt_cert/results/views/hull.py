"""Sharp bounds as text, CSV or JSON."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR
from typing import Any

import numpy as np

from clrt_cert.results.result import Result
from clrt_cert.results.run_queries import no_run
from clrt_checker.cli import printable
from clrt_checker.report.wording import show
from clrt_checker.theorem import finite_or_none

from .export import modes_cell


@dataclass(frozen=True)
class Request:
    """What to bound, of which runs, and how to write it."""

    of: list[str] | None
    mode: str | None
    tolerance: float
    format: str


def at_instants(tube: Result, times: Sequence[Any], request: Request) -> str:
    """If there are several modes and none is asked for, it also tells in which of them a run may be."""
    names = request.of or tube.variables
    bounds = tube.hull(times, request.of, tolerance=request.tolerance, mode=request.mode)
    entries: list[dict[str, Any]] = [
        {"t": float(sum(tube.queries.instant(t)) / 2), "bounds": None if np.isnan(pairs).any() else pairs.tolist()}
        for t, pairs in zip(times, bounds, strict=True)
    ]
    has_modes = len(tube.model.modes) > 1 and request.mode is None
    if has_modes:
        entries = [entry | {"modes": modes} for entry, modes in zip(entries, tube.queries.modes_at(times), strict=True)]
    if request.format == "json":
        by_name = [e | {"bounds": e["bounds"] and dict(zip(names, e["bounds"], strict=True))} for e in entries]
        return json.dumps([e | {"t": finite_or_none(own["t"])} for e, own in zip(by_name, entries, strict=True)]) + "\n"
    if request.format == "csv":
        header = ["t", *_columns(names, ("low", "high")), *(["modes"] if has_modes else [])]
        return _csv(header, (_row(entry, len(names)) for entry in entries))
    return _text([line for entry in entries for line in _lines(entry, names, request.mode)])


def _row(entry: dict[str, Any], count: int) -> list[Any]:
    bounds = sum(entry["bounds"], []) if entry["bounds"] else [""] * (2 * count)
    return [entry["t"], *bounds, *([modes_cell(entry["modes"])] if "modes" in entry else [])]


def _lines(entry: dict[str, Any], names: list[str], mode: str | None) -> list[str]:
    if entry["bounds"] is None:
        return [f"At t = {entry['t']:.10g}, {no_run(mode)}."]
    lines = (f"    {name} in {_interval(*pair)}" for name, pair in zip(names, entry["bounds"], strict=True))
    return [f"At t = {entry['t']:.10g},{_in_modes([mode] if mode else entry.get('modes', []))}", *lines]


def _in_modes(modes: list[str]) -> str:
    return f" in the mode {' or '.join(map(repr, modes))}," if modes else ""


def over_window(tube: Result, during: Sequence[Any] | None, request: Request) -> str:
    first, last = map(float, tube.queries.window(during))
    found = {
        name: tube.queries.extremes(name, during, request.tolerance, request.mode)
        for name in request.of or tube.variables
    }
    if request.format == "json":
        bounds = {name: [low.bound, high.bound] for name, (low, high) in found.items()}
        times = {name: [finite_or_none(low.time), finite_or_none(high.time)] for name, (low, high) in found.items()}
        return (
            json.dumps({"during": [finite_or_none(first), finite_or_none(last)], "bounds": bounds, "times": times})
            + "\n"
        )
    if request.format == "csv":
        row = [value for low, high in found.values() for value in (low.bound, high.bound, low.time, high.time)]
        return _csv(["t0", "t1", *_columns(found, ("low", "high", "t_low", "t_high"))], [[first, last, *row]])
    lines = [f"From t = {first:.10g} to {last:.10g},{_in_modes([request.mode] if request.mode else [])}"]
    for name, (low, high) in found.items():
        when = f"lowest {_near(low.time)}, highest {_near(high.time)}"
        lines.append(f"    {name} in {_interval(low.bound, high.bound)}, {when}")
    return _text(lines)


def _near(time: float) -> str:
    return f"near t = {time:.5g}" if np.isfinite(time) else "in the long run"


def _interval(low: float, high: float) -> str:
    return f"[{show(low, ROUND_FLOOR)}, {show(high, ROUND_CEILING)}]"


def _columns(names: Iterable[str], prefixes: Sequence[str]) -> list[str]:
    """A name follows a fixed prefix, so that no spreadsheet takes a header for a formula."""
    return [f"{prefix}_{name}" for name in names for prefix in prefixes]


def _csv(header: list[str], rows: Iterable[list[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    return text.getvalue()


def _text(lines: list[str]) -> str:
    return "".join(printable(line) + "\n" for line in lines)
