"""What limits a run from outside: its deadline, Ctrl-C, its size, and who watches its progress."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from .activity import Activity, Task, Watcher
from .stops import Cause, Stop

Progress = Callable[[float, float, float], None]  # the time reached, the step and the ball's greatest half-width
GRACE = 1.0  # seconds of what is owed that may pass the deadline, so that a short limit leaves time to search


@dataclass(frozen=True)
class Budget:
    deadline: float  # on the wall clock, which workers share
    room: float  # the share of the checker's size limit that may be filled
    care: float = 1.0  # scales every margin that the generator leaves for the checker's rounding
    interrupted: Callable[[], bool] | None = None
    progress: Progress | None = None
    watcher: Watcher | None = None
    activity: Activity = Activity()  # what is known of it at this level
    owed: float = 0.0  # seconds for writing and checking what has been found

    def spent(self, owed: float = 0.0) -> Stop | None:
        """So many more seconds may be `owed`."""
        if self.interrupted and self.interrupted():
            return Stop(Cause.INTERRUPT)
        return Stop(Cause.TIMEOUT) if time.time() + max(0, self.owed + owed - GRACE) > self.deadline else None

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
        return Budget(self.deadline, self.room, self.care, owed=self.owed)
