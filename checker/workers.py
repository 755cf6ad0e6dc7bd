"""This shares a check among processes, in such a way that its caller can give it up at any time."""

import multiprocessing
import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager
from typing import Any

from .rules.ode.obligations import Map

POLL = 0.1  # seconds

is_busy = threading.Event()  # in a worker. One that ended while it sent a result would block the pool


@contextmanager
def map_in_processes(jobs: int, prepare: Callable[[], None]) -> Iterator[Map]:
    """The block gets a `map` that uses that many processes. Each of those first calls `prepare`."""
    is_over = multiprocessing.RawValue("b", False)
    pool = futures.ProcessPoolExecutor(jobs, initializer=start, initargs=(prepare, is_over))

    def run(check: Callable[[Any], Any], items: list[Any]) -> Iterator[Any]:
        for future in [pool.submit(while_busy, check, item) for item in items]:
            while not future.done():  # another thread cannot interrupt one long wait
                futures.wait([future], POLL)
            yield future.result()

    try:
        yield run
    finally:
        is_over.value = True
        pool.shutdown(cancel_futures=True)


def start(prepare: Callable[[], None], is_over: Any) -> None:
    """This begins a worker, which ends at once if it is busy when its result is no longer wanted."""

    def watch() -> None:
        while not (is_over.value and is_busy.is_set()):
            time.sleep(POLL)
        os._exit(1)

    prepare()
    threading.Thread(target=watch, daemon=True).start()


def while_busy(check: Callable[[Any], Any], item: Any) -> Any:
    """This checks one item in a worker."""
    is_busy.set()
    try:
        return check(item)
    finally:
        is_busy.clear()
