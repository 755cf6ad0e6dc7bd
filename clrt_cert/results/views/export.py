"""A tube for other programs: its ellipsoids as JSON or CSV, and its bloating queries as SMT-LIB 2."""

import csv
import io
import json
from collections.abc import Sequence

from clrt_cert.errors import InputError
from clrt_cert.results.result import Result
from clrt_checker.cli import printable
from clrt_checker.theorem import finite_or_none


def export(tube: Result, format: str, segment: int | None) -> str:
    count = tube.summary["segments"]
    if segment is not None and not 0 <= segment < count:
        raise InputError(f"there is no segment {segment}; they are numbered from 0 to {count - 1}")
    if format not in ("json", "csv", "smt2"):
        raise InputError(f"unknown format {format!r}; use json, csv or smt2")
    if format == "smt2":
        return _queries(tube, segment)
    s, names, rows = tube.segments, tube.variables, range(count) if segment is None else [segment]
    if format == "json":
        parts = {"t0": s.t0, "t1": s.t1, "center": s.center, "A": s.A, "radius": s.radius}
        entries = [{key: values[i].tolist() for key, values in parts.items()} for i in rows]
        entries = [entry | {"t1": finite_or_none(entry["t1"])} for entry in entries]
        if tube.is_staged:
            entries = [entry | {"modes": s.modes[i]} for entry, i in zip(entries, rows, strict=True)]
        return "[\n" + ",\n".join(map(json.dumps, entries)) + "\n]\n"
    # Names follow a fixed prefix, so that no spreadsheet takes a header for a formula.
    header = ["t0", "t1", *(f"center_{x}" for x in names), *(f"A_{x}_{y}" for x in names for y in names), "radius"]
    header += [*(f"{end}_{x}" for x in names for end in ("low", "high")), "piece"]
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow([*header, "modes"] if tube.is_staged else header)
    columns = s.t0, s.t1, s.center, s.A, s.radius, s.bounds, s.piece
    for i in rows:
        numbers = [x for part in columns for x in part[i].ravel().tolist()]
        writer.writerow([*numbers, modes_cell(s.modes[i])] if tube.is_staged else numbers)
    return text.getvalue()


def modes_cell(modes: Sequence[str]) -> str:
    """For CSV. An apostrophe keeps a spreadsheet from taking it for a formula."""
    text = "|".join(map(printable, modes))
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _queries(tube: Result, segment: int | None) -> str:
    from clrt_cert.model.compiling import compile_field
    from clrt_cert.smt.query import queries_of, require_plain, smt2, terms_of

    require_plain(tube.model)
    field = compile_field(tube.model)
    blocks = [f"; segment {row}\n{smt2(terms_of(field, query))}\n" for row, query in queries_of(tube.rows, segment)]
    title = f"; Bloating queries of {ascii(tube.model.name)}. Each is expected to be unsat.\n"
    return title + "(reset)\n".join(blocks)
