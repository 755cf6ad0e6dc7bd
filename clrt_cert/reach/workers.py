"""Where tasks run: in this process, in a pool of processes, or on any other Executor such as Dask's."""

from __future__ import annotations

import multiprocessing
import pickle
import signal
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from multiprocessing.synchronize import Event
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from flint import ctx

from clrt_cert.errors import InputError
from clrt_cert.runtime.activity import Task
from clrt_cert.runtime.budget import LONG_PATIENCE, Budget
from clrt_cert.runtime.stops import Cause, Stop
from clrt_cert.runtime.threads import Shared, one_thread
from clrt_cert.runtime.watchdog import watched

from .heuristics import REACH
from .tasks import ReachTask, TaskResult, Value, pack_result, pack_task, unpack_result

POLL_SECONDS = 0.1  # between two looks at the time limit, while workers are busy
LARGEST_REUSED = 31 << 20  # bytes, just below the greatest block that glibc will keep
CONNECT_SECONDS = 10  # for reaching a Dask scheduler

_double_precision = Shared(lambda: ctx.workprec(53))


class _StopSignals(NamedTuple):
    """These events tell the processes of our own pool to stop, and why."""

    interrupted: Event
    out_of_time: Event


_signals: _StopSignals | None = None  # set in such a process


@contextmanager
def arithmetic() -> Iterator[None]:
    """Set up the same arithmetic wherever a task runs, so that the certificate's bytes do not depend on the place."""
    _reuse_memory()
    with one_thread(), np.errstate(all="ignore"), _double_precision():
        yield


def _reuse_memory() -> None:
    """Have the C library keep the memory of large arrays for later ones, since fresh pages are slow to touch.

    glibc returns each large block to the system, until it has seen a larger one freed. Other libraries take no notice.
    """
    np.empty(LARGEST_REUSED, np.uint8)


def run_packed_task(content: bytes, budget: Budget) -> bytes:
    """Run a task in a worker, and return its packed result."""
    if _signals is not None:
        budget = replace(budget, interrupted=_signals.interrupted.is_set, hurried=_signals.out_of_time.is_set)
    with arithmetic(), watched():
        task = pickle.loads(content)
        return pack_result(task, _run_in_time(task, budget))


def _run_in_time(task: ReachTask[Value], budget: Budget) -> TaskResult[Value] | None:
    result = budget.afforded(partial(task.run, budget), LONG_PATIENCE)
    return None if isinstance(result, Stop) else result


def _start_worker(signals: _StopSignals) -> None:
    global _signals
    _signals = signals
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


class Workers:
    """The workers run batches of tasks on the given executor, or else in that many processes.

    A pool of our own starts only once two tasks can run side by side. A worker that is lost costs only time, since
    its task then runs in this process.
    """

    def __init__(self, processes: int = 1, executor: Executor | None = None) -> None:
        self._processes = processes
        self._executor = executor
        self._width = processes if executor is None else max(processes, REACH.assumed_workers)
        self._signals: _StopSignals | None = None  # if the executor is our own pool
        self._sent: dict[ReachTask[Any], Future[bytes]] = {}
        self._created = time.monotonic()
        self._seconds: deque[float] = deque(maxlen=REACH.timed_tasks)  # of processor time, for the last tasks run here

    @property
    def can_work_ahead(self) -> bool:
        """This says whether tasks are worth sending before their turn."""
        if self._executor is not None:
            return True
        has_lasted = time.monotonic() - self._created > REACH.seconds_before_working_ahead
        return self._processes > 1 and has_lasted and median(self._seconds or [0.0]) >= REACH.seconds_worth_sending

    def run(
        self, due: Sequence[ReachTask[Value]], ahead: Sequence[ReachTask[Value]], budget: Budget
    ) -> list[TaskResult[Value] | None]:
        """Return the result of each task that is `due`, or None where the budget ran out first.

        Idle workers start on the tasks `ahead`. Such a result is used if an equal task is due later.
        """
        self.withdraw(keeping={*due, *ahead})
        if len(due) > 1:
            self._send(due, budget)
        queued = sum(not future.done() for future in self._sent.values())
        room = max(0, REACH.tasks_ahead_per_worker * self._width - queued)
        self._send([task for task in ahead if task not in self._sent][:room], budget)

        results = self._awaited({self._sent.pop(task): task for task in due if task in self._sent}, budget)
        for number, task in enumerate(due, 1):
            if task not in results:
                owed = sum(result.price for result in results.values() if result)
                started = time.process_time()
                results[task] = _run_in_time(task, budget.less(owed).about(piece=number))
                self._seconds.append(time.process_time() - started)
        return [results[task] for task in due]

    def withdraw(self, keeping: set[ReachTask[Any]]) -> None:
        """Give up the tasks that were sent ahead, but for those."""
        for task in self._sent.keys() - keeping:
            self._sent.pop(task).cancel()

    def close(self) -> None:
        """Stop all work, and end our own pool. An executor that was given stays open."""
        self.withdraw(keeping=set())
        if self._signals is not None and self._executor is not None:
            self._signals.interrupted.set()
            self._executor.shutdown(cancel_futures=True)

    def _send(self, tasks: Sequence[ReachTask[Any]], budget: Budget) -> None:
        if tasks and self._executor is None and self._processes > 1:
            self._signals = _StopSignals(multiprocessing.Event(), multiprocessing.Event())
            self._executor = ProcessPoolExecutor(self._processes, initializer=_start_worker, initargs=(self._signals,))
        if self._executor is None:
            return
        with suppress(BrokenExecutor):
            for task in tasks:
                if task not in self._sent:
                    self._sent[task] = self._executor.submit(run_packed_task, pack_task(task), budget.remote())

    def _awaited(
        self, tasks: dict[Future[bytes], ReachTask[Value]], budget: Budget
    ) -> dict[ReachTask[Value], TaskResult[Value] | None]:
        """Wait for those tasks while the budget lasts. One whose worker has failed gets no entry."""
        results: dict[ReachTask[Value], TaskResult[Value] | None] = {}
        waiting = set(tasks)

        def collect() -> None:
            done = wait(waiting, timeout=POLL_SECONDS).done
            waiting.difference_update(done)
            for future in done:
                with suppress(Exception, CancelledError):  # a fault of our own shows again when the task runs here
                    results[tasks[future]] = unpack_result(tasks[future], future.result())

        while waiting and not budget.spent(sum(result.price for result in results.values() if result)):
            collect()
            if budget.activity.round:
                budget.tell(Task.PIECES, 1 - len(waiting) / len(tasks), piece=len(tasks) - len(waiting))
        for future in list(waiting):
            if future.cancel() or not (self._signals or future.done()):
                waiting.remove(future)
                results[tasks[future]] = None
        if waiting and self._signals is not None:  # our own workers can be told to stop, and then send what they have
            is_interrupted = budget.spent() == Stop(Cause.INTERRUPT)
            stop_signal = self._signals.interrupted if is_interrupted else self._signals.out_of_time
            stop_signal.set()
        while waiting:
            collect()
        if self._signals is not None:  # the limit that has passed may be that of one part of the search alone
            self._signals.out_of_time.clear()
        return results


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """Connect to the Dask scheduler at that address, for as long as the context lasts."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs the 'dask' extra: in a clone, run pip install '.[dask]'") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"--scheduler {address}: cannot reach a dask scheduler there ({error})") from None
    with client:
        yield client.get_executor(pure=False)
