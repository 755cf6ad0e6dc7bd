"""One run of `certify`: the search, the check, and mending what the checker rejects."""

import json
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from functools import partial

from clrt_checker.errors import CannotCheck, Rejected
from clrt_checker.work import MAX_WORK

from .advice import advice
from .engine.search.mending import mended
from .engine.search.outcome import Outcome
from .engine.search.pieces import Search
from .engine.search.problem import Problem
from .engine.search.workers import Workers, arithmetic
from .engine.stepping.activity import Task
from .engine.stepping.budget import Budget
from .engine.stepping.stops import Stop
from .engine.threads import one_thread
from .engine.witnesses.encoding import encode_certificate
from .errors import NoTubeError
from .judge import CheckerJudge
from .model import Model
from .settings import Settings
from .tube import Tube, checked

WORTH_PROCESSES = 1 << 20  # bytes of certificate


class Run(ABC):
    """After it is made, `content` is a certificate that has not been checked yet."""

    content: bytes

    def __init__(self, model: Model, settings: Settings, budget: Budget) -> None:
        self.model, self.settings, self.budget = model, settings, budget
        self.seconds = {"generate": 0.0, "check": 0.0}

    @abstractmethod
    def tube(self) -> Tube:
        """What was found, as far as the checker confirms it."""

    @property
    @abstractmethod
    def cut_short(self) -> Stop | None:
        """Ctrl-C or the time limit, if that left work undone."""

    @abstractmethod
    def _advice(self) -> Iterator[str]: ...

    def notes(self, tube: Tube) -> list[str]:
        notes = list(self._advice())
        if tube.theorem.work > MAX_WORK:
            notes.append(f"this certificate is heavy: check it with --max-work {math.ceil(tube.theorem.work)}.")
        return notes

    @property
    def _jobs(self) -> int:
        return (self.settings.jobs or 1) if len(self.content) > WORTH_PROCESSES else 1

    def _checked(self) -> Tube:
        watch = partial(self.budget.tell, Task.CHECK)
        watch(0.0)
        with self._timing("check"), one_thread():
            try:
                return checked(self.content, self.model, self._jobs, math.inf, watch)
            except CannotCheck:
                if self._jobs == 1:
                    raise
                self.settings = self.settings.updated({"jobs": 1})  # a worker may have been lost
                return checked(self.content, self.model, 1, math.inf, watch)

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

    def tube(self) -> Tube:
        try:
            return self._checked()
        except Rejected:
            with self._timing("generate"), arithmetic():
                self._adopt(mended(self.outcome, CheckerJudge(json.loads(self.content), self._jobs), self.budget))
            return self._checked()

    @property
    def cut_short(self) -> Stop | None:
        return self.outcome.cut_short

    def _advice(self) -> Iterator[str]:
        return advice(self.outcome)

    def _adopt(self, outcome: Outcome) -> None:
        if not outcome.pieces[0].segments:
            raise NoTubeError(f"{next(advice(outcome))} No step could be certified, so there is no certificate.")
        self.outcome, self.content = outcome, encode_certificate(outcome.certificate())
