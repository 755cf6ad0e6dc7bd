"""What limits a run from outside: its deadline, Ctrl-C, its size, and who watches its progress."""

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
PATIENCE = 1.0  # seconds for which a step or a proof may go on after the deadline or Ctrl-C
LONG_PATIENCE = 3.0  # the same for work that has such parts, and for the check

Result = TypeVar("Result")


@dataclass(frozen=True)
class Budget:
    deadline: float  # on the wall clock, which workers share
    room: float  # the share of the checker's size limit that may be filled
    rounding_margin: float = 1.0  # scales every margin that the generator leaves for the checker's rounding
    interrupted: Callable[[], bool] | None = None
    progress: Progress | None = None
    watcher: Watcher | None = None
    activity: Activity = Activity()  # what is known of it at this level
    owed: float = 0.0  # seconds for writing and checking what has been found
    hurried: Callable[[], bool] | None = None  # in a worker: whether all workers together owe the time that is left

    def spent(self, owed: float = 0.0) -> Stop | None:
        """So many more seconds may be `owed`."""
        if self.interrupted and self.interrupted():
            return Stop(Cause.INTERRUPT)
        is_late = time.time() + max(0, self.owed + owed - GRACE) > self.deadline
        return Stop(Cause.TIMEOUT) if is_late or (self.hurried and self.hurried()) else None

    def is_overdue(self) -> bool:
        """Whether not even the time for what is owed is left."""
        return bool(self.interrupted and self.interrupted()) or time.time() > self.deadline

    def enforced(self, work: Callable[[], Result], patience: float = PATIENCE) -> Result | Stop:
        """The work's result. But once it has been overdue for that many seconds, it is abandoned wherever it is."""
        result = abandonable(work, self.is_overdue, patience)
        return (self.spent() or Stop(Cause.TIMEOUT)) if isinstance(result, Abandoned) else result

    def afforded(self, work: Callable[[], Result], patience: float = PATIENCE, owed: float = 0.0) -> Result | Stop:
        """The same, but the work does not begin if the budget is spent."""
        stop = self.spent(owed)
        return self.enforced(work, patience) if stop is None else stop

    def less(self, owed: float) -> Budget:
        return replace(self, owed=self.owed + owed)

    def share(self, part: float) -> Budget:
        """With that part of the time that is left."""
        now = time.time()
        return replace(self, deadline=now + part * (self.deadline - now))

    def quiet(self) -> Budget:
        return replace(self, progress=None, watcher=None)

    def about(self, **details: Any) -> Budget:
        """For a part of the work that has those details of an Activity."""
        return replace(self, activity=replace(self.activity, **details))

    def tell(self, task: Task, done: float, **details: Any) -> None:
        if self.watcher:
            finishing = bool(self.interrupted and self.interrupted())
            self.watcher(replace(self.activity, task=task, done=done, finishing=finishing, **details))

    def remote(self) -> Budget:
        """What can be sent to another process."""
        return Budget(self.deadline, self.room, self.rounding_margin, owed=self.owed)
