"""Putting bloating queries to dReal or z3, with a time limit for each.

A solver cannot be interrupted safely, and may crash. So it runs in a process of its own (`worker.py`), which is killed
and started again when an answer is overdue.
"""

from __future__ import annotations

import json
import queue
import subprocess
import sys
import threading
import weakref
from contextlib import suppress
from typing import IO, Any

from clrt_cert.certificate.query import Query
from clrt_cert.errors import InputError
from clrt_cert.numerics.fields import Field

from .query import terms_of

START_SECONDS = 60  # for the process to load the solver
DREAL_HINT = "dReal needs the shared libraries of IBEX 2.7.4 (the dreal-deps fork), CLP and NLopt; see docs/solvers.md"


class Solver:
    """A solver answers the queries of one field, within so many `seconds` each. `close` ends its process.

    Calling it with a query gives its name, version and precision, and a "verdict". That is 'unsat', 'sat', 'delta-sat'
    or, after a timeout or a crash, 'unknown'.
    """

    def __init__(self, field: Field, name: str, seconds: float) -> None:
        if name not in ("dreal", "z3") or not seconds > 0:
            raise InputError("the solver must be 'dreal' or 'z3', and its time limit above 0")
        if name == "z3" and not field.is_rational:
            raise InputError("z3 decides polynomial and rational fields only; use dreal or the built-in solver")
        self.field = field
        self.name = name
        self.seconds = seconds
        self._start()

    def _start(self) -> None:
        command = [sys.executable, "-P", "-m", f"{__package__}.worker", self.name]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )
        self.close = weakref.finalize(self, _stop, self._process)
        self._answers: queue.Queue[Any] = queue.Queue()
        threading.Thread(target=_listen, args=(self._process.stdout, self._answers), daemon=True).start()
        self.record = self._answer(START_SECONDS) or {"missing": "it did not start", "installed": True}
        if "missing" in self.record:
            self.close()
            if self.record["installed"] and self.name == "dreal":
                hint = DREAL_HINT
            else:
                hint = f"it is an extra; in a clone, run pip install '.[{self.name}]'"
            raise InputError(f"the solver {self.name} cannot be loaded ({self.record['missing']}): {hint}")

    def _answer(self, seconds: float) -> Any:
        """Wait for the next line from the process. None means that it is late or has ended."""
        try:
            return self._answers.get(timeout=min(seconds, threading.TIMEOUT_MAX))
        except queue.Empty:
            return None

    def __call__(self, query: Query) -> dict[str, Any]:
        assert self._process.stdin is not None
        with suppress(OSError):
            self._process.stdin.write(json.dumps(terms_of(self.field, query)).encode() + b"\n")
            self._process.stdin.flush()
        verdict = self._answer(self.seconds)
        if verdict is None:
            self.close()
            self._start()
        return {**self.record, "verdict": verdict or "unknown"}


def _listen(stream: IO[bytes], answers: queue.Queue[Any]) -> None:
    with stream:
        for line in stream:
            with suppress(ValueError):  # a solver's own chatter
                answers.put(json.loads(line))
    answers.put(None)


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()
    with suppress(OSError):
        assert process.stdin is not None
        process.stdin.close()
