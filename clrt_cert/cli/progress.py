"""The progress bar shows what is being done, and how far that has come."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from clrt_cert.runtime.activity import Activity, Task, Watcher

if TYPE_CHECKING:
    from clrt_cert.ranges.search import SafeRange

BAR = "{percentage:3.0f}%|{bar:10}| [{elapsed}] {desc}"
PAUSE = 0.1  # seconds between two drawings of one task
TASKS = {
    Task.WITNESSES: "writing the proof",
    Task.CHECK: "checking the certificate",
    Task.MENDING: "redoing a rejected part",
}


def described(activity: Activity) -> str:
    """The result is the text beside the bar for that activity."""
    parts = ["finishing (Ctrl-C again to give up)"] if activity.finishing else []
    if activity.pieces and activity.task is not Task.PIECES:
        parts.append(f"split {activity.round}, piece {activity.piece} of {activity.pieces}")
    if activity.task is Task.STEPS:
        centre = f"degree {activity.degree}" if activity.degree else "point centre"
        parts.append(f"try {activity.attempt} ({centre})" if activity.attempt > 1 else f"tube ({centre})")
        parts += [f"mode {activity.mode!r:.30}"] if activity.mode else []
        parts.append(f"t = {activity.time:<7.4g} step {activity.step:<7.2g} radius {activity.radius:<7.2g}")
    elif activity.task is Task.PIECES:
        parts.append(f"split {activity.round}: {activity.piece} of {activity.pieces} new pieces done")
    elif activity.task is Task.COUNTEREXAMPLE:
        parts.append(f"looking for a violation of {activity.claim!r:.40}")
    else:
        parts.append(TASKS[activity.task])
    return ", ".join(parts)


@contextmanager
def progress_bar() -> Iterator[Watcher | None]:
    """This yields a watcher that draws a bar on a terminal, or else None. The bar starts anew with each task."""
    if not _is_terminal():
        yield None
        return
    from tqdm import tqdm

    shown = Activity()
    due = 0.0
    with tqdm(total=1.0, leave=False, bar_format=BAR, desc="starting") as bar:

        def show(activity: Activity) -> None:
            nonlocal shown, due
            if time.monotonic() >= due or activity.task is not shown.task:
                bar.n = min(1.0, activity.done)
                bar.set_description_str(described(activity))
                shown = activity
                due = time.monotonic() + PAUSE

        yield show


@contextmanager
def range_progress() -> Iterator[Callable[[SafeRange], None] | None]:
    """This yields a function that draws on a terminal how much of a range is proved safe, or else None."""
    if not _is_terminal():
        yield None
        return
    from tqdm import tqdm

    with tqdm(total=1.0, leave=False, bar_format=BAR, desc="simulating") as bar:

        def show(result: SafeRange) -> None:
            bar.n = min(1.0, result.proved_share)
            bar.set_description_str(f"of the range is proved safe; violated at {len(result.violated)} points")

        yield show


def _is_terminal() -> bool:
    return sys.stderr.isatty() and sys.stdout.isatty()
