"""This writes a tube for other programs: its ellipsoids as JSON or CSV, and its bloating queries as SMT-LIB 2."""

import csv
import io
import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

from clrt_cert.errors import InputError
from clrt_cert.results.result import Result
from clrt_checker.cli import printable


def export(tube: Result, format: str, segment: int | None) -> str:
    """The result is the text for all rows of `Tube.segments`, or for the one with that index."""
    count = tube.summary["segments"]
    if segment is not None and not 0 <= segment < count:
        raise InputError(f"there is no segment {segment}; they are numbered from 0 to {count - 1}")
    if format not in ("json", "csv", "smt2"):
        raise InputError(f"unknown format {format!r}; use json, csv or smt2")
    if format == "smt2":
        return _queries(tube, segment)
    rows = range(count) if segment is None else [segment]
    return _as_json(tube, rows) if format == "json" else _as_csv(tube, rows)


def finite_or_none(value: float) -> float | None:
    """JSON has no infinity, so null stands for it."""
    return float(value) if math.isfinite(value) else None


def csv_text(header: list[str], rows: Iterable[list[Any]]) -> str:
    """The result is the table as CSV, with a line feed after each row."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    return text.getvalue()


def columns(names: Iterable[str], prefixes: Sequence[str]) -> list[str]:
    """The result has a title for each name and prefix. The prefix keeps a spreadsheet from taking it for a formula."""
    return [f"{prefix}_{name}" for name in names for prefix in prefixes]


def _as_json(tube: Result, rows: Sequence[int]) -> str:
    segments = tube.segments
    entries = []
    for row in rows:
        entry = {key: getattr(segments, key)[row].tolist() for key in ("t0", "t1", "center", "A", "radius")}
        entry["t1"] = finite_or_none(entry["t1"])
        if tube.is_staged:
            entry["modes"] = segments.modes[row]
        entries.append(json.dumps(entry))
    return "[\n" + ",\n".join(entries) + "\n]\n"


def _as_csv(tube: Result, rows: Sequence[int]) -> str:
    segments = tube.segments
    names = tube.variables
    metric = [f"A_{x}_{y}" for x in names for y in names]
    header = ["t0", "t1", *columns(names, ["center"]), *metric, "radius", *columns(names, ["low", "high"]), "piece"]
    arrays = [segments.t0, segments.t1, segments.center, segments.A, segments.radius, segments.bounds, segments.piece]
    table = [[number for array in arrays for number in array[row].ravel().tolist()] for row in rows]
    if tube.is_staged:
        header.append("modes")
        for cells, row in zip(table, rows, strict=True):
            cells.append(modes_cell(segments.modes[row]))
    return csv_text(header, table)


def modes_cell(modes: Sequence[str]) -> str:
    """The result names the modes in one cell of CSV. An apostrophe keeps a spreadsheet from taking it for a formula."""
    text = "|".join(map(printable, modes))
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _queries(tube: Result, segment: int | None) -> str:
    from clrt_cert.model.compiling import compile_field
    from clrt_cert.smt.query import queries_of, require_plain, smt2, terms_of

    require_plain(tube.model, tube.has_zonotopes)
    field = compile_field(tube.model)
    blocks = [f"; segment {row}\n{smt2(terms_of(field, query))}\n" for row, query in queries_of(tube.rows, segment)]
    title = f"; Bloating queries of {ascii(tube.model.name)}. Each is expected to be unsat.\n"
    return title + "(reset)\n".join(blocks)
