"""What limits an analysis from outside: its deadline, Ctrl-C and the size of its certificate.

A `Budget` is passed down to all that takes time, and also carries the callbacks that report progress. The time limit
covers writing and checking the certificate too. So each result adds its estimated price to what the budget *owes*, and
the search stops when the time that is left only just pays for that.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from .activity import Activity, Task, Watcher
from .stops import Cause, Stop
from .watchdog import Abandoned, abandonable

Progress = Callable[[float, float, float], None]  # the time reached, the step and the ball's greatest half-width
GRACE = 1.0  # seconds of what is owed that may pass the deadline, so that a short limit leaves time to search
PATIENCE = 1.0  # seconds for which one step or one proof may go on after the deadline or Ctrl-C
LONG_PATIENCE = 3.0  # the same for work that consists of several of those, and for the check

Result = TypeVar("Result")


@dataclass(frozen=True)
class Budget:
    """A budget says how much time and room a part of the analysis may use, and whom it tells of its progress."""

    deadline: float  # in seconds on the wall clock, which worker processes share
    room: float  # the share of the checker's size limit that may be filled
    rounding_margin: float = 1.0  # scales every margin that the generator leaves for the checker's rounding
    interrupted: Callable[[], bool] | None = None  # whether Ctrl-C has been pressed
    progress: Progress | None = None
    watcher: Watcher | None = None
    activity: Activity = Activity()  # the details of a report that the callers know
    owed: float = 0.0  # seconds for writing and checking what has been found so far
    hurried: Callable[[], bool] | None = None  # in a worker: whether all workers together owe the time that is left

    def spent(self, owed: float = 0.0) -> Stop | None:
        """Return a stop if the search must end now, given that so many more seconds are owed."""
        if self._is_interrupted():
            return Stop(Cause.INTERRUPT)
        is_late = time.time() + max(0, self.owed + owed - GRACE) > self.deadline
        return Stop(Cause.TIMEOUT) if is_late or (self.hurried and self.hurried()) else None

    def is_overdue(self) -> bool:
        """Tell whether the deadline itself has passed, or Ctrl-C has been pressed."""
        return self._is_interrupted() or time.time() > self.deadline

    def enforced(self, work: Callable[[], Result], patience: float = PATIENCE) -> Result | Stop:
        """Do the work, but abandon it wherever it is once it has been overdue for `patience` seconds."""
        result = abandonable(work, self.is_overdue, patience)
        if isinstance(result, Abandoned):
            return self.spent() or Stop(Cause.TIMEOUT)
        return result

    def afforded(self, work: Callable[[], Result], patience: float = PATIENCE, owed: float = 0.0) -> Result | Stop:
        """Do the same as `enforced`, but do not begin the work if the budget is spent."""
        return self.spent(owed) or self.enforced(work, patience)

    def less(self, owed: float) -> Budget:
        """Return this budget with so many more seconds owed."""
        return replace(self, owed=self.owed + owed)

    def share(self, part: float) -> Budget:
        """Return a budget with that part of the time that is left once all that is owed has been paid."""
        left = max(0, self.deadline - time.time() - max(0, self.owed - GRACE))
        return replace(self, deadline=self.deadline - (1 - part) * left)

    def quiet(self) -> Budget:
        """Return this budget without reports of progress."""
        return replace(self, progress=None, watcher=None)

    def about(self, **details: Any) -> Budget:
        """Return a budget whose reports have those fields of an `Activity`."""
        return replace(self, activity=replace(self.activity, **details))

    def tell(self, task: Task, done: float, **details: Any) -> None:
        """Report that this part of a task is done, with further fields of an `Activity`."""
        if self.watcher:
            self.watcher(replace(self.activity, task=task, done=done, finishing=self._is_interrupted(), **details))

    def remote(self) -> Budget:
        """Return this budget without its callbacks, so that it can be sent to another process."""
        return Budget(self.deadline, self.room, self.rounding_margin, owed=self.owed)

    def _is_interrupted(self) -> bool:
        return bool(self.interrupted and self.interrupted())
