"""Abandoning work that is still running well after the time limit or Ctrl-C.

The search looks at its budget between steps, but one step, one proof or the check can take minutes. So such work
runs through `abandonable`, and a second thread raises an exception in it once it is overdue. That is how Python
delivers Ctrl-C too. Whatever the work was building is then thrown away, and no certificate rests on it unchecked.
"""

import ctypes
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

POLL = 0.1  # seconds between two looks at the work

Result = TypeVar("Result")
_per_thread = threading.local()  # each thread's watchdog


class Abandoned(BaseException):
    """This is raised within overdue work. Like KeyboardInterrupt, it passes every handler for ordinary errors."""


@dataclass(eq=False)
class _Task:
    is_overdue: Callable[[], bool]
    patience: float  # seconds for which it may be overdue
    since: float | None = None  # when it was first seen to be overdue


class _Watchdog:
    """A watchdog watches the nested tasks of the thread that made it."""

    def __init__(self) -> None:
        self.thread = threading.get_ident()
        self.tasks: list[_Task] = []  # from the outermost to the innermost
        self.abandoning: _Task | None = None  # the task for which an exception is on its way
        self.lock = threading.Lock()
        self.dismissed = threading.Event()

    def watch(self) -> None:
        """Run in the second thread until the watchdog is dismissed."""
        while not self.dismissed.wait(POLL):
            with self.lock:
                if self.abandoning is None and (task := self._expired()) and not self._is_importing():
                    self.abandoning = task
                    self.send(Abandoned)

    def _expired(self) -> _Task | None:
        """Return the innermost task that has used up its patience.

        The tasks around it get theirs anew, so that they have time to keep what they have found.
        """
        now = time.monotonic()
        for task in self.tasks:
            if task.since is None and task.is_overdue():
                task.since = now
        expired = [task for task in self.tasks if task.since is not None and now - task.since > task.patience]
        if not expired:
            return None
        for task in self.tasks[: self.tasks.index(expired[-1])]:
            task.since = None
        return expired[-1]

    def _is_importing(self) -> bool:
        """A library that is only half loaded may never load again."""
        frame = sys._current_frames().get(self.thread)
        while frame is not None and not frame.f_code.co_filename.startswith("<frozen importlib"):
            frame = frame.f_back
        return frame is not None

    def send(self, exception: type[BaseException] | None) -> None:
        """Raise that exception in the watched thread. None takes back one that has not arrived yet."""
        sent = ctypes.py_object(exception) if exception else None
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(self.thread), sent)

    def release(self, task: _Task) -> None:
        """Stop watching that task and those within it. After this, no exception arrives for them."""
        with self.lock:
            if task in self.tasks:
                del self.tasks[self.tasks.index(task) :]
            if self.abandoning is not None and self.abandoning not in self.tasks:
                self.send(None)
                self.abandoning = None


@contextmanager
def watched() -> Iterator[None]:
    """Give the calling thread a watchdog. Without one, `abandonable` simply does the work."""
    before = getattr(_per_thread, "watchdog", None)
    watchdog = _per_thread.watchdog = _Watchdog()
    thread = threading.Thread(target=watchdog.watch, name="clrt-cert watchdog", daemon=True)
    thread.start()
    try:
        yield
    finally:
        _per_thread.watchdog = before
        watchdog.dismissed.set()
        thread.join()


def abandonable(work: Callable[[], Result], is_overdue: Callable[[], bool], patience: float) -> Result | Abandoned:
    """Return the work's result, or `Abandoned` if it was still running after being overdue for `patience` seconds."""
    watchdog: _Watchdog = getattr(_per_thread, "watchdog", None) or _Watchdog()
    task = _Task(is_overdue, patience)
    try:
        try:
            watchdog.tasks.append(task)
            return work()
        finally:
            watchdog.release(task)
    except Abandoned as abandoned:
        watchdog.release(task)  # the exception may have arrived within the first release
        if watchdog.abandoning is not None:  # it is meant for a task around this one
            raise
        return abandoned
