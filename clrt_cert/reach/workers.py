"""Where pieces are computed: in this process, in a pool of processes, or on any other Executor."""

from __future__ import annotations

import multiprocessing
import pickle
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from flint import ctx

from clrt_cert.errors import InputError
from clrt_cert.runtime.activity import Task
from clrt_cert.runtime.budget import LONG_PATIENCE, Budget
from clrt_cert.runtime.stops import Cause, Stop
from clrt_cert.runtime.threads import Shared, one_thread
from clrt_cert.runtime.watchdog import watched

from .attempts import build_piece
from .jobs import Job, Piece
from .problem import Problem

_compiled = threading.local()  # each thread's latest problem. Its programs have buffers, which no two may share
_double_precision = Shared(lambda: ctx.workprec(53))


class _Flags(NamedTuple):
    """The events by which the processes of our own pool are told to stop, and why."""

    interrupted: Any
    hurried: Any


_flags: _Flags | None = None  # in such a process


@contextmanager
def arithmetic() -> Iterator[None]:
    """The same arithmetic wherever a piece runs, so that its bytes do not depend on the place."""
    with one_thread(), np.errstate(all="ignore"), _double_precision():
        yield


def _problem(pickled: bytes) -> Problem:
    if getattr(_compiled, "pickled", None) != pickled:
        _compiled.problem = Problem(*pickle.loads(pickled))
        _compiled.pickled = pickled
    return _compiled.problem


def run_job(pickled: bytes, job: Job, budget: Budget) -> Piece | None:
    """What a worker does. Arb balls cannot travel, so each worker compiles the model for itself."""
    if _flags is not None:
        budget = replace(budget, interrupted=_flags.interrupted.is_set, hurried=_flags.hurried.is_set)
    with arithmetic(), watched():
        return _in_time(lambda: build_piece(_problem(pickled), job, budget), budget)


def _in_time(build: Callable[[], Piece], budget: Budget) -> Piece | None:
    piece = budget.afforded(build, LONG_PATIENCE)
    return None if isinstance(piece, Stop) else piece


def _price(piece: Piece | None) -> float:
    return sum(segment.price for segment in piece.segments) if piece else 0.0


def _start_worker(flags: _Flags) -> None:
    global _flags
    _flags = flags
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


class Workers:
    """Runs batches of jobs. Its own pool starts only when there is a second piece."""

    def __init__(self, problem: Problem, processes: int, executor: Executor | None, budget: Budget) -> None:
        self.problem, self.processes, self.executor, self.budget = problem, processes, executor, budget
        self.cut_short: Stop | None = None  # Ctrl-C or the time limit, once that has left a job unfinished
        self._flags: _Flags | None = None
        self._rounds = 0

    def run(self, batch: list[Job]) -> list[Piece | None]:
        """A piece for each job, or None where the budget ran out first."""
        pieces = self._run(batch)
        if any(piece is None or (piece.stop and piece.stop.from_outside) for piece in pieces):
            self.cut_short = self.budget.spent() or Stop(Cause.TIMEOUT)
        return pieces

    def _run(self, batch: list[Job]) -> list[Piece | None]:
        self._rounds += 1
        budget = self.budget.about(round=self._rounds, pieces=len(batch))
        budgets = [budget.about(piece=number) for number in range(1, len(batch) + 1)]
        if len(batch) == 1 and self.executor is None:
            return [self._here(batch[0], budgets[0])]
        if self.executor is None and self.processes > 1:
            self._flags = _Flags(multiprocessing.Event(), multiprocessing.Event())
            self.executor = ProcessPoolExecutor(self.processes, initializer=_start_worker, initargs=(self._flags,))
        if self.executor is None:
            return self._in_turn(batch, budgets)
        pickled, remote = pickle.dumps((self.problem.model, self.problem.settings)), self.budget.remote()
        try:
            futures = [self.executor.submit(run_job, pickled, job, remote) for job in batch]
        except BrokenExecutor:
            return self._in_turn(batch, budgets)
        owed, waiting = 0.0, set(futures)
        while waiting and not budget.spent(owed):
            done, waiting = wait(waiting, timeout=0.1)
            owed += sum(_price(one.result()) for one in done if not one.cancelled() and not one.exception())
            budget.tell(Task.PIECES, 1 - len(waiting) / len(batch), piece=len(batch) - len(waiting))
        if self._flags is not None:  # our own workers can be told to stop, and then keep what they have
            waiting = {future for future in waiting if not future.cancel()}
            while waiting:
                is_interrupted = budget.spent() == Stop(Cause.INTERRUPT)
                (self._flags.interrupted if is_interrupted else self._flags.hurried).set()
                _, waiting = wait(waiting, timeout=0.1)
        return list(map(self._result, futures, batch, (one.less(owed) for one in budgets)))

    def _in_turn(self, batch: list[Job], budgets: list[Budget]) -> list[Piece | None]:
        pieces: list[Piece | None] = []
        for job, budget in zip(batch, budgets, strict=True):
            pieces.append(self._here(job, budget.less(sum(map(_price, pieces)))))
        return pieces

    def _here(self, job: Job, budget: Budget) -> Piece | None:
        return _in_time(lambda: build_piece(self.problem, job, budget), budget)

    def _result(self, future: Future[Piece | None], job: Job, budget: Budget) -> Piece | None:
        if not future.done() or future.cancelled() and budget.spent():
            future.cancel()
            return None
        try:
            return future.result()
        except (Exception, CancelledError):  # a lost worker costs only time; a real fault shows again here
            return self._here(job, budget)

    def close(self) -> None:
        if self._flags is not None and self.executor is not None:
            self._flags.interrupted.set()
            self.executor.shutdown(cancel_futures=True)


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs the 'dask' extra: in a clone, run pip install '.[dask]'") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"--scheduler {address}: cannot reach a dask scheduler there ({error})") from None
    with client:
        yield client.get_executor(pure=False)
