"""One run of `certify`: the search, the check, and mending what the checker rejects."""

import json
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial

from clrt_cert.certificate.encoding import encode_certificate
from clrt_cert.errors import NoTubeError
from clrt_cert.model.model import Model
from clrt_cert.model.settings import Settings
from clrt_cert.reach.mending import mended, without_violations
from clrt_cert.reach.outcome import Outcome
from clrt_cert.reach.pieces import Search
from clrt_cert.reach.problem import Problem
from clrt_cert.reach.workers import Workers, arithmetic
from clrt_cert.results.tube import Tube, checked
from clrt_cert.runtime.activity import Task
from clrt_cert.runtime.budget import LONG_PATIENCE, Budget
from clrt_cert.runtime.stops import Cause, Stop
from clrt_cert.runtime.threads import one_thread
from clrt_checker.api import MAX_WORK
from clrt_checker.errors import CannotCheck, Rejected

from .advice import advice
from .partial_check import CheckerOfParts
from .time_limit import too_late

WORTH_PROCESSES = 1 << 20  # bytes of certificate
AFFORDABLE = 1.5  # seconds of checking for the part of a tube that is kept, if there is no time to check all of it
LARGEST_PART = 0.25  # of the tube, that is kept then
SHORTENINGS = 3


class Run(ABC):
    """Making one carries out the search. `tube` then writes the certificate and has it checked."""

    def __init__(self, model: Model, settings: Settings, budget: Budget) -> None:
        self.model, self.settings, self.budget = model, settings, budget
        self.seconds = {"generate": 0.0, "check": 0.0}
        self.content = b""  # the latest certificate, checked or not
        self.unchecked = b""  # the whole of it, if there was no time to check that
        self._needed = 0.0  # seconds for the whole check, at the pace seen so far

    def tube(self) -> Tube:
        """What was found, as far as the checker confirms it in the time that is left."""
        for count in range(SHORTENINGS):
            result = self.budget.enforced(self._confirmed, LONG_PATIENCE)
            if not isinstance(result, Stop):
                return result
            self.unchecked = self.unchecked or self.content
            part = min(LARGEST_PART, AFFORDABLE / max(self._price, self._needed, LONG_PATIENCE))
            self._shorten(part, result, keeps_violations=count == 0)
        raise too_late(self.budget.spent() or Stop(Cause.TIMEOUT), "before the checker had confirmed any step")

    @abstractmethod
    def _confirmed(self) -> Tube:
        """What was found, without anything that the checker rejects."""

    @abstractmethod
    def _encoded(self) -> bytes: ...

    @property
    @abstractmethod
    def _price(self) -> float:
        """The estimated seconds for writing and checking it."""

    @abstractmethod
    def _shorten(self, part: float, stop: Stop, keeps_violations: bool) -> None:
        """Keeps only the beginning of the tube, with that part of its price."""

    @property
    @abstractmethod
    def cut_short(self) -> Stop | None:
        """Ctrl-C or the time limit, if that left work undone."""

    @abstractmethod
    def _advice(self) -> Iterator[str]: ...

    def notes(self, tube: Tube) -> list[str]:
        notes = list(self._advice())
        if tube.theorem.is_empty:
            notes.append("no run starts, so nothing is said about any. Mend the initial set or the invariant.")
        if tube.theorem.work > MAX_WORK:
            notes.append(f"this certificate is heavy: check it with --max-work {math.ceil(tube.theorem.work)}.")
        return [*notes, *self.model.notes]

    @property
    def _jobs(self) -> int:
        return (self.settings.jobs or 1) if len(self.content) > WORTH_PROCESSES else 1

    def _checked(self) -> Tube:
        with self._timing("generate"), arithmetic():
            self.content = self._encoded()
        watch = partial(self._watch, time.monotonic())
        watch(0.0)
        with self._timing("check"), one_thread():
            try:
                return checked(self.content, self.model, self._jobs, math.inf, watch)
            except CannotCheck:
                if self._jobs == 1:
                    raise
                self.settings = self.settings.updated({"jobs": 1})  # a worker may have been lost
                return checked(self.content, self.model, 1, math.inf, watch)

    def _watch(self, started: float, done: float) -> None:
        self.budget.tell(Task.CHECK, done)
        self._needed = (time.monotonic() - started) / done if done else 0.0

    @contextmanager
    def _timing(self, task: str) -> Iterator[None]:
        started = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[task] += time.perf_counter() - started


class PlainRun(Run):
    def __init__(
        self, model: Model, settings: Settings, executor: Executor | None, budget: Budget, earlier: Tube | None = None
    ) -> None:
        """From the initial set, or from an earlier tube of the model."""
        super().__init__(model, settings, budget)
        with self._timing("generate"), arithmetic():
            problem = Problem(model, settings)
            with closing(Workers(problem, settings.jobs or 1, executor, budget)) as workers:
                search = Search(problem, workers, budget)
                if earlier is None:
                    self._adopt(search.run())
                else:
                    outcome = search.go_on(earlier.data, is_extended=earlier.model.horizon[1] < model.horizon[1])
                    self._adopt(outcome)

    def _confirmed(self) -> Tube:
        try:
            return self._checked()
        except Rejected:
            with self._timing("generate"), arithmetic():
                self._adopt(mended(self.outcome, CheckerOfParts(json.loads(self.content), self._jobs), self.budget))
            return self._checked()

    def _encoded(self) -> bytes:
        return encode_certificate(self.outcome.certificate())

    @property
    def _price(self) -> float:
        return self.outcome.cover.price

    def _shorten(self, part: float, stop: Stop, keeps_violations: bool) -> None:
        with arithmetic():
            cover = self.outcome.cover.shortened(part, stop).closed(stop, self.budget.rounding_margin)
        outcome = replace(self.outcome, cover=cover, limit=stop)
        self._adopt(outcome if keeps_violations else without_violations(outcome))

    @property
    def cut_short(self) -> Stop | None:
        return self.outcome.cut_short

    def _advice(self) -> Iterator[str]:
        return advice(self.outcome)

    def _adopt(self, outcome: Outcome) -> None:
        if not outcome.pieces[0].segments:
            raise NoTubeError(f"{next(advice(outcome))} No step could be certified, so there is no certificate.")
        self.outcome = outcome
