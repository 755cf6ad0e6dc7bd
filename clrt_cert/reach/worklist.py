"""The one loop of every search: take a batch of symbolic states, carry them forward, and take in the results.

The loop deals with all that limits a search from outside: the time limit, Ctrl-C, the time that the check will need,
and the size of the certificate. What a symbolic state is depends on the form of the certificate, and is left to a
`Frontier`: `pieces.PieceFrontier` for a plain ODE, and `transitions.explorer.Explorer` for a graph of stages.

Each batch depends only on the results of those before it, so the certificate is the same for any number of workers.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Generic, TypeVar

from clrt_cert.runtime.budget import LONG_PATIENCE, Budget
from clrt_cert.runtime.stops import Cause, Stop

from .tasks import ReachTask, Value
from .workers import Workers

State = TypeVar("State")


@dataclass(frozen=True)
class Batch(Generic[Value]):
    """A batch holds tasks that do not depend on each other. It is empty if a state was settled without a task."""

    tasks: Sequence[ReachTask[Value]] = ()
    round: int = 0  # the number of the round of splitting that the progress bar shows, if it is one


@dataclass(frozen=True)
class Checkpoint(Generic[State]):
    """A checkpoint lets a frontier go back to a state in which all solutions were enclosed up to the time `reached`."""

    reached: Fraction | float
    state: State


class Frontier(ABC, Generic[Value, State]):
    """A frontier holds a tube under construction, with the symbolic states that have yet to be carried forward."""

    budget: Budget  # the worklist keeps this up to date: it is what is left once the tube so far is paid for

    @property
    @abstractmethod
    def price(self) -> float:
        """This is the estimated number of seconds for writing and checking the tube so far."""

    @property
    @abstractmethod
    def size(self) -> float:
        """This is the part of the checker's size limit that the tube so far takes up."""

    @abstractmethod
    def next_batch(self) -> Batch[Value] | Stop | None:
        """Return the tasks that are due; None if nothing is left to do; or why what is left cannot be done."""

    def tasks_ahead(self) -> Sequence[ReachTask[Value]]:
        """Return tasks that will probably be due later, the soonest first. A wrong guess costs only a worker's time."""
        return ()

    @abstractmethod
    def take(self, values: list[Value | None]) -> None:
        """Take in the results of the last batch. None stands for a task for which there was no time."""

    @abstractmethod
    def checkpoint(self) -> Checkpoint[State]:
        """Return the present state. Later work may certify less, as when a piece is replaced by its halves."""

    @abstractmethod
    def finish(self, limit: Stop | None, furthest: Checkpoint[State]) -> None:
        """Make the tube fit for a certificate. `limit` is what ended the search, if it had more to do."""


def work_through(
    frontier: Frontier[Value, State], workers: Workers, budget: Budget, earlier: Checkpoint[State] | None = None
) -> None:
    """Carry the frontier forward until it is finished or a limit is reached. It ends no less far than `earlier`."""
    furthest = earlier or frontier.checkpoint()
    limit = None
    while True:
        frontier.budget = budget.less(frontier.price)
        if limit := frontier.budget.spent() or limit:
            break
        batch = frontier.budget.enforced(frontier.next_batch, LONG_PATIENCE)
        if not isinstance(batch, Batch):
            limit = frontier.budget.spent() or batch
            break
        if batch.tasks and frontier.size > budget.room:
            limit = Stop(Cause.SIZE)
            break
        if batch.tasks:
            limit = _carry_forward(batch, frontier, workers)
        latest = frontier.checkpoint()
        if latest.reached >= furthest.reached:
            furthest = latest
    workers.withdraw(keeping=set())
    frontier.finish(limit, furthest)


def _carry_forward(batch: Batch[Value], frontier: Frontier[Value, State], workers: Workers) -> Stop | None:
    """Run the batch, and hand its results to the frontier. Return the time limit or Ctrl-C, if that cut it short."""
    budget = frontier.budget
    if batch.round:
        budget = budget.about(round=batch.round, pieces=len(batch.tasks))
    ahead = budget.enforced(frontier.tasks_ahead) if workers.can_work_ahead else ()
    results = workers.run(batch.tasks, () if isinstance(ahead, Stop) else ahead, budget)
    frontier.take([result.value if result else None for result in results])
    if any(result is None or (result.stop and result.stop.from_outside) for result in results):
        return budget.spent() or Stop(Cause.TIMEOUT)
    return None
