"""Settings of the whole process that an analysis needs, and their return to what they were.

Several analyses may overlap in different threads. So the first to begin makes the change, and the last to end takes it
back.
"""

import gc
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache
from typing import Any

THREADS_VARIABLE = "OPENBLAS_NUM_THREADS"
ALLOCATIONS = 100_000  # between two collections of garbage. A certificate is many small lists and no cycles


class Shared:
    """This wraps a context manager, so that its setting holds for as long as any thread is inside it."""

    def __init__(self, setting: Callable[[], AbstractContextManager[object]]) -> None:
        self._setting = setting
        self._users = 0
        self._undo = ExitStack()
        self._renew_lock()
        if hasattr(os, "register_at_fork"):  # another thread may hold the lock when this one starts a process
            os.register_at_fork(after_in_child=self._renew_lock)

    def _renew_lock(self) -> None:
        self._lock = threading.Lock()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._setting())
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._undo.close()


@Shared
@contextmanager
def seldom_collecting() -> Iterator[None]:
    """Collect garbage less often. Otherwise Python would scan the lists of a certificate again and again."""
    before = gc.get_threshold()
    gc.set_threshold(ALLOCATIONS)
    try:
        yield
    finally:
        gc.set_threshold(*before)


@Shared
@contextmanager
def one_thread() -> Iterator[None]:
    """Keep the matrix libraries on one thread. More would fight for the cores, and could round in another order.

    This holds for this process and those that it starts, and for scipy's own library if that is loaded within.
    """
    before = os.environ.get(THREADS_VARIABLE)
    counts = {library.filepath: library.get_num_threads() for library in _libraries()}
    os.environ[THREADS_VARIABLE] = "1"
    for library in _libraries():
        library.set_num_threads(1)  # threadpoolctl's own `limit` can be undone only by the thread that set it
    try:
        yield
    finally:
        os.environ.pop(THREADS_VARIABLE, None)
        if before is not None:
            os.environ[THREADS_VARIABLE] = before
        usual = max(counts.values(), default=1)  # for a library that was loaded in the meantime
        for library in _libraries():
            library.set_num_threads(counts.get(library.filepath, usual))


def _libraries() -> list[Any]:
    return _loaded(has_scipy="scipy.linalg" in sys.modules)


@cache
def _loaded(has_scipy: bool) -> list[Any]:
    """Find the loaded BLAS libraries. That is slow, so it is repeated only once scipy has brought its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers
