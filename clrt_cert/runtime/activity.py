"""What a run is doing, for whoever watches it. Only `progress.py` turns that into words."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto


class Task(Enum):
    STEPS = auto()
    WITNESSES = auto()
    PIECES = auto()  # in other processes
    COUNTEREXAMPLE = auto()
    CHECK = auto()
    MENDING = auto()


@dataclass(frozen=True)
class Activity:
    task: Task = Task.STEPS
    done: float = 0.0  # the part of this task
    claim: str = ""  # the property whose violation is looked for
    finishing: bool = False  # after Ctrl-C
    round: int = 0  # of splitting
    piece: int = 0  # of those in this round
    pieces: int = 0
    attempt: int = 1
    mode: str = ""
    degree: int = 0
    time: float = 0.0
    step: float = 0.0
    radius: float = 0.0


Watcher = Callable[[Activity], None]
