"""An SMT solver gives a second opinion on a certificate's *bloating queries*.

Each of those asks whether a solution can leave the ellipsoid of its step.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from itertools import islice

from clrt_cert.errors import InputError
from clrt_cert.model.compiling import compile_field
from clrt_cert.results.result import Result
from clrt_cert.smt.query import queries_of, require_plain
from clrt_cert.smt.solvers import Solver


@dataclass(frozen=True)
class Audit:
    """An audit holds a solver's answers to the queries that were put to it."""

    solver: str
    version: str
    precision: float | None
    verdicts: dict[int, str]  # by row of Tube.segments; only 'unsat' confirms a query
    segments: int  # in the certificate, asked or not

    @property
    def counts(self) -> dict[str, int]:
        """This tells how many queries got each answer."""
        return dict.fromkeys(("unsat", "sat", "delta-sat", "unknown"), 0) | Counter(self.verdicts.values())

    @property
    def confirmed(self) -> bool:
        """This tells whether every query that was asked came back unsatisfiable."""
        return set(self.verdicts.values()) == {"unsat"}


def audit(tube: Result, solver: str = "z3", timeout: float = 10.0, every: int = 1) -> Audit:
    """This puts every `every`-th bloating query to 'z3' or 'dreal', and allows `timeout` seconds for each."""
    if every < 1:
        raise InputError("'every' must be at least 1")
    require_plain(tube.model, tube.has_zonotopes)
    queries = list(islice(queries_of(tube.rows), 0, None, every))
    ask = Solver(compile_field(tube.model), solver, timeout)
    try:
        verdicts = {row: ask(query)["verdict"] for row, query in queries}
    finally:
        ask.close()
    return Audit(solver, ask.record["version"], ask.record["precision"], verdicts, tube.summary["segments"])
