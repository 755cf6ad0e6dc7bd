"""The time limit and Ctrl-C, as requests to finish with what there is."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from clrt_cert.errors import NoTubeError
from clrt_cert.model.model import Model
from clrt_cert.model.settings import Settings
from clrt_cert.runtime.activity import Watcher
from clrt_cert.runtime.budget import Budget, Progress
from clrt_cert.runtime.stops import Cause, Stop
from clrt_cert.runtime.threads import seldom_collecting
from clrt_cert.runtime.watchdog import watched

SHORTEST = 0.001  # seconds that are left of a limit which the reading of the model has used up


@contextmanager
def limited(timeout: float, progress: Progress | None, watcher: Watcher | None) -> Iterator[Budget]:
    """Give a budget of so many seconds from now, within which Ctrl-C and the time limit are enforced."""
    from clrt_cert.certificate.encoding import TUBES

    with seldom_collecting(), catching_interrupts() as interrupt, watched():
        yield Budget(time.time() + timeout, TUBES, interrupted=interrupt.is_set, progress=progress, watcher=watcher)


def read_in_time(read: Callable[[], Model], options: Mapping[str, Any]) -> tuple[Model, dict[str, Any]]:
    """Return the model, and the options with the whole seconds that reading it took off their time limit."""
    given = {"timeout": options.get("timeout")}
    started = time.monotonic()
    with watched():
        model = Budget(time.time() + Settings().updated(given).timeout, 0.0).enforced(read)
    if isinstance(model, Stop):
        raise too_late(model, "while the model was read")
    left = model.settings.updated(given).timeout - int(time.monotonic() - started)
    return model, {**options, "timeout": max(left, SHORTEST)}


def too_late(stop: Stop, when: str) -> NoTubeError:
    """Return the error for a command that the time limit or Ctrl-C has ended before it had anything to keep."""
    if stop.cause is Cause.INTERRUPT:
        return NoTubeError(f"the run was interrupted {when}.")
    return NoTubeError(f"the time limit was reached {when}. Try a larger --timeout.")


@contextmanager
def catching_interrupts() -> Iterator[threading.Event]:
    """The first Ctrl-C sets the event, so that the run can keep what it has. A second one acts as usual."""
    event = threading.Event()
    before = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or before is None:
        yield event
        return

    def note(*_: object) -> None:
        event.set()
        signal.signal(signal.SIGINT, before)

    signal.signal(signal.SIGINT, note)
    try:
        yield event
    finally:
        signal.signal(signal.SIGINT, before)
