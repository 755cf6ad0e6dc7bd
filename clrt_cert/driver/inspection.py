"""Asking the checker about our own certificate: about the whole of it, or about one part while that is mended."""

import json
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

from clrt_cert.certificate.encoding import encode_lines, encode_verdict, legs_of
from clrt_cert.certificate.records import Counterexample, Line, Segment
from clrt_cert.errors import InputError
from clrt_cert.model.model import Model
from clrt_cert.reach.mending import Rejection
from clrt_cert.reach.outcome import FoundTube, Outcome
from clrt_cert.reach.workers import arithmetic
from clrt_cert.results.tube import Tube, checked
from clrt_cert.runtime.activity import Task
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.threads import one_thread
from clrt_checker.api import PartChecker
from clrt_checker.errors import CannotCheck, Rejected

from .heuristics import DRIVER


def jobs_for(content: bytes, jobs: int | None) -> int:
    """Return how many of those processes should check that certificate."""
    return (jobs or 1) if len(content) > DRIVER.bytes_worth_processes else 1


class CertificateInspector:
    """This inspector writes the certificates of one model's outcomes, and has them checked in up to `jobs` processes.

    It remembers its last answer, so that no certificate is checked twice.
    """

    def __init__(self, model: Model, jobs: int | None, budget: Budget) -> None:
        self.model = model
        self.jobs = jobs
        self.budget = budget
        self.content = b""  # the latest certificate, checked or not
        self.seconds = 0.0  # spent in the checker
        self.projected_seconds = 0.0  # for the whole of the latest check, at the pace seen so far
        self._last: tuple[Outcome[FoundTube], Tube | Rejected] | None = None

    def verdict(self, outcome: Outcome[FoundTube]) -> Tube | Rejected:
        """Return the proved tube of that outcome, or the reason why its certificate is rejected."""
        if self._last is None or self._last[0] is not outcome:
            self._last = None
            with arithmetic():
                self.content = outcome.certificate(self.budget)
            try:
                self._last = outcome, self._checked()
            except Rejected as error:
                self._last = outcome, error
        _, verdict = self._last
        return verdict

    def rejection(self, outcome: Outcome[FoundTube]) -> Rejection | None:
        """Return where the whole certificate of that outcome is rejected, if it is."""
        error = self.verdict(outcome)
        if isinstance(error, Tube):
            return None
        claim = error.property
        if claim is None and error.rule in ("property", "eventually"):
            claim = min(outcome.proved, default=None)
        is_located = any(place is not None for place in (error.stage, error.piece, error.counterexample, claim))
        if not is_located and error.rule in ("format", "input"):  # one of its limits, which the search has not foreseen
            raise InputError(f"the model: {error.message}, which is beyond the checker's limits; simplify it")
        return Rejection(error.stage, error.leg, error.segment, claim, error.counterexample, error.piece)

    def parsed(self, outcome: Outcome[FoundTube]) -> dict[str, Any]:
        """Return the parsed certificate of that outcome."""
        self.verdict(outcome)
        return json.loads(self.content)

    def rejected_segment(self, lines: list[Line], claims: list[str]) -> tuple[Segment, str | None] | None:
        """Return a segment of those plain lines that is rejected, with the property if only its witness is."""
        data = json.loads(encode_lines(lines))
        try:
            with self._checking():
                self._part_checker.check_legs(data, claims)
        except Rejected as error:
            index = (error.piece or 0) if error.leg is None else len(data["pieces"]) + error.leg
            segments = legs_of(lines)[index].segments
            if error.segment is not None:
                return segments[error.segment], error.property
            is_about_first_set = error.rule in ("initial", "recast")  # or else it is about the final bounds
            return segments[0 if is_about_first_set else -1], None
        return None

    def accepts(self, name: str, counterexample: Counterexample) -> bool:
        """Tell whether that plain counterexample to the property is accepted."""
        try:
            with self._checking():
                self._part_checker.check_counterexample(name, json.loads(encode_verdict(counterexample)))
        except Rejected:
            return False
        return True

    @cached_property
    def _part_checker(self) -> PartChecker:
        return PartChecker(json.loads(self.content), jobs_for(self.content, self.jobs))

    def _checked(self) -> Tube:
        watch = partial(self._watch, time.monotonic())
        watch(0.0)
        jobs = jobs_for(self.content, self.jobs)
        with self._checking():
            try:
                return checked(self.content, self.model, jobs, math.inf, watch)
            except CannotCheck:
                if jobs == 1:
                    raise
                self.jobs = 1  # a worker may have been lost
                return checked(self.content, self.model, 1, math.inf, watch)

    def _watch(self, started: float, done: float) -> None:
        self.budget.tell(Task.CHECK, done)
        self.projected_seconds = (time.monotonic() - started) / done if done else 0.0

    @contextmanager
    def _checking(self) -> Iterator[None]:
        started = time.perf_counter()
        try:
            with one_thread():
                yield
        finally:
            self.seconds += time.perf_counter() - started
