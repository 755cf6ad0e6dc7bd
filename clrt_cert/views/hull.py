"""Sharp bounds as text, CSV or JSON."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR
from typing import Any

from clrt_checker.cli import printable
from clrt_checker.wording import show

from ..result import Result


def at_instants(tube: Result, times: Sequence[Any], of: list[str] | None, tolerance: float, format: str) -> str:
    names, bounds = of or tube.variables, tube.hull(times, of, tolerance=tolerance)
    instants = [float(sum(tube.queries.instant(t)) / 2) for t in times]
    rows = list(zip(instants, bounds.tolist(), strict=True))
    if format == "json":
        return json.dumps([{"t": t, "bounds": dict(zip(names, pairs, strict=True))} for t, pairs in rows]) + "\n"
    if format == "csv":
        return _csv(["t", *_columns(names, ("low", "high"))], ([t, *sum(pairs, [])] for t, pairs in rows))
    lines = []
    for t, pairs in rows:
        lines += [
            f"At t = {t:.10g},",
            *(f"    {name} in {_interval(*pair)}" for name, pair in zip(names, pairs, strict=True)),
        ]
    return _text(lines)


def over_window(tube: Result, during: Sequence[Any] | None, of: list[str] | None, tolerance: float, format: str) -> str:
    first, last = map(float, tube.queries.window(during))
    found = {name: tube.queries.extremes(name, during, tolerance) for name in of or tube.variables}
    if format == "json":
        bounds = {name: [low.bound, high.bound] for name, (low, high) in found.items()}
        times = {name: [low.time, high.time] for name, (low, high) in found.items()}
        return json.dumps({"during": [first, last], "bounds": bounds, "times": times}) + "\n"
    if format == "csv":
        row = [value for low, high in found.values() for value in (low.bound, high.bound, low.time, high.time)]
        return _csv(["t0", "t1", *_columns(found, ("low", "high", "t_low", "t_high"))], [[first, last, *row]])
    lines = [f"From t = {first:.10g} to {last:.10g},"]
    for name, (low, high) in found.items():
        when = f"lowest near t = {low.time:.5g}, highest near t = {high.time:.5g}"
        lines.append(f"    {name} in {_interval(low.bound, high.bound)}, {when}")
    return _text(lines)


def _interval(low: float, high: float) -> str:
    return f"[{show(low, ROUND_FLOOR)}, {show(high, ROUND_CEILING)}]"


def _columns(names: Iterable[str], prefixes: Sequence[str]) -> list[str]:
    """A name follows a fixed prefix, so that no spreadsheet takes a header for a formula."""
    return [f"{prefix}_{name}" for name in names for prefix in prefixes]


def _csv(header: list[str], rows: Iterable[list[float]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    return text.getvalue()


def _text(lines: list[str]) -> str:
    return "".join(printable(line) + "\n" for line in lines)
