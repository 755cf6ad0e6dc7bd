"""Where pieces are computed: in this process, in a pool of processes, or on any other Executor."""

from __future__ import annotations

import multiprocessing
import pickle
import signal
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from flint import ctx

from ...errors import InputError
from ..stepping.activity import Task
from ..stepping.budget import Budget
from ..threads import one_thread
from .attempts import build_piece
from .jobs import Job, Piece
from .problem import Problem

_cancelled: Any = None  # in a process of our own pool, the event that tells it to stop


@contextmanager
def arithmetic() -> Iterator[None]:
    """The same arithmetic wherever a piece runs, so that its bytes do not depend on the place."""
    with one_thread(), np.errstate(all="ignore"), ctx.workprec(53):
        yield


@lru_cache(maxsize=1)
def _problem(pickled: bytes) -> Problem:
    return Problem(*pickle.loads(pickled))


def run_job(pickled: bytes, job: Job, budget: Budget) -> Piece:
    """What a worker does. Arb balls cannot travel, so each process compiles the model for itself."""
    with arithmetic():
        budget = replace(budget, interrupted=_cancelled and _cancelled.is_set)
        return build_piece(_problem(pickled), job, budget)


def _price(piece: Piece | None) -> float:
    return sum(segment.price for segment in piece.segments) if piece else 0.0


def _start_worker(event: Any) -> None:
    global _cancelled
    _cancelled = event
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


class Workers:
    """Runs batches of jobs. Its own pool starts only when there is a second piece."""

    def __init__(self, problem: Problem, processes: int, executor: Executor | None, budget: Budget) -> None:
        self.problem, self.processes, self.executor, self.budget = problem, processes, executor, budget
        self._event: Any = None
        self._rounds = 0

    def run(self, batch: list[Job]) -> list[Piece | None]:
        """A piece for each job, or None where the budget ran out first."""
        self._rounds += 1
        budget = self.budget.about(round=self._rounds, pieces=len(batch))
        budgets = [budget.about(piece=number) for number in range(1, len(batch) + 1)]
        if len(batch) == 1 and self.executor is None:
            return [self._here(batch[0], budgets[0])]
        if self.executor is None and self.processes > 1:
            self._event = multiprocessing.Event()
            self.executor = ProcessPoolExecutor(self.processes, initializer=_start_worker, initargs=(self._event,))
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
        if waiting and self._event is not None:  # our own workers can be told to stop, and then keep what they have
            self._event.set()
            wait([future for future in waiting if not future.cancel()])
        return list(map(self._result, futures, batch, (one.less(owed) for one in budgets)))

    def _in_turn(self, batch: list[Job], budgets: list[Budget]) -> list[Piece | None]:
        pieces: list[Piece | None] = []
        for job, budget in zip(batch, budgets, strict=True):
            pieces.append(self._here(job, budget.less(sum(map(_price, pieces)))))
        return pieces

    def _here(self, job: Job, budget: Budget) -> Piece | None:
        if budget.spent():
            return None
        return build_piece(self.problem, job, budget)

    def _result(self, future: Future[Piece], job: Job, budget: Budget) -> Piece | None:
        if not future.done() or future.cancelled() and budget.spent():
            future.cancel()
            return None
        try:
            return future.result()
        except (Exception, CancelledError):  # a lost worker costs only time; a real fault shows again here
            return self._here(job, budget)

    def close(self) -> None:
        if self._event is not None and self.executor is not None:
            self._event.set()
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
