"""What an analysis is doing at the moment, for a progress display. Only `cli/progress.py` turns that into words."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto


class Task(Enum):
    """A task is a phase of the analysis."""

    STEPS = auto()  # steps are being taken
    WITNESSES = auto()  # they are being turned into segments of the certificate
    PIECES = auto()  # other processes are working on parts of the initial set
    COUNTEREXAMPLE = auto()  # one is being looked for
    CHECK = auto()  # the checker is running
    MENDING = auto()  # a segment that it has rejected is being made again


@dataclass(frozen=True)
class Activity:
    """An activity is one report of progress. A field that does not apply to its task keeps its default."""

    task: Task = Task.STEPS
    done: float = 0.0  # the part of this task that is finished, from 0 to 1
    claim: str = ""  # the property whose violation is looked for
    finishing: bool = False  # whether Ctrl-C has been pressed, so that only the results so far are being saved
    round: int = 0  # of splitting the initial set
    piece: int = 0  # the number of the piece within this round
    pieces: int = 0  # how many this round has
    attempt: int = 1
    mode: str = ""  # of a hybrid model
    degree: int = 0  # of the set's polynomial
    time: float = 0.0  # the model's time that has been reached
    step: float = 0.0  # the length of the last step, in the model's time
    radius: float = 0.0  # the greatest half-width of the error


Watcher = Callable[[Activity], None]
