"""A tube for other programs: its ellipsoids as JSON or CSV, and its bloating queries as SMT-LIB 2."""

import csv
import io
import json

from ..errors import InputError
from ..result import Result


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
        return "[\n" + ",\n".join(json.dumps({k: v[i].tolist() for k, v in parts.items()}) for i in rows) + "\n]\n"
    # Names follow a fixed prefix, so that no spreadsheet takes a header for a formula.
    header = ["t0", "t1", *(f"center_{x}" for x in names), *(f"A_{x}_{y}" for x in names for y in names), "radius"]
    header += [*(f"{end}_{x}" for x in names for end in ("low", "high")), "piece"]
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(header)
    for i in rows:
        writer.writerow(
            x for part in (s.t0, s.t1, s.center, s.A, s.radius, s.bounds, s.piece) for x in part[i].ravel().tolist()
        )
    return text.getvalue()


def _queries(tube: Result, segment: int | None) -> str:
    from ..engine.arithmetic.fields import compile_field
    from ..smt.query import queries_of, smt2, terms_of

    field = compile_field(tube.model)
    blocks = [f"; segment {row}\n{smt2(terms_of(field, query))}\n" for row, query in queries_of(tube.rows, segment)]
    title = f"; Bloating queries of {ascii(tube.model.name)}. Each is expected to be unsat.\n"
    return title + "(reset)\n".join(blocks)
