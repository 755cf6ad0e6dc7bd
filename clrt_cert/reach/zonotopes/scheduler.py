"""The scheduler lets many branches run side by side, so that numpy can do the same operation for all at once.

A branch is a Python generator. It yields a `Request` and is sent the reply. It may also yield a list of further
generators, and is then sent their results once they have all returned.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Generator, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

Result = TypeVar("Result")
Routine = Generator[Any, Any, Result]
Operation = Callable[[Any, list[Any]], list[Any]]  # from an option and some arguments, to a reply for each


class Request(NamedTuple):
    """Requests with the same operation and option are served together. Costly ones wait until no others are left."""

    operation: Operation
    option: Hashable
    argument: Any
    is_costly: bool = False


@dataclass
class _Running:
    routine: Routine[Any]
    parent: _Running | None = None
    place: int = 0  # among its parent's children
    results: list[Any] = field(default_factory=list)  # of its own children
    unfinished: int = 0  # of those


def run_together(routines: list[Routine[Result]], between_batches: Callable[[], None]) -> list[Result]:
    """Run the routines to their ends, and return their results."""

    def root() -> Routine[None]:
        results.extend((yield routines))

    results: list[Result] = []
    waiting: dict[tuple[Operation, Hashable, bool], list[tuple[_Running, Any]]] = defaultdict(list)
    ready: list[tuple[_Running, Any]] = [(_Running(root()), None)]
    while ready:
        for running, reply in ready:  # the list grows as routines start and finish
            try:
                asked = running.routine.send(reply)
            except StopIteration as end:
                ready += _finished(running, end.value)
                continue
            if isinstance(asked, Request):
                waiting[asked.operation, asked.option, asked.is_costly].append((running, asked.argument))
            else:
                running.results = [None] * len(asked)
                running.unfinished = len(asked)
                ready += [(_Running(child, running, place), None) for place, child in enumerate(asked)] or [
                    (running, [])
                ]
        ready = []
        if waiting:
            between_batches()
            key = min(waiting, key=lambda key: (key[2], -len(waiting[key])))
            operation, option, _ = key
            askers, arguments = zip(*waiting.pop(key), strict=True)
            ready = list(zip(askers, operation(option, list(arguments)), strict=True))
    return results


def _finished(running: _Running, result: Any) -> list[tuple[_Running, Any]]:
    """Hand the result to the parent, and return that with its reply if it can go on."""
    parent = running.parent
    if parent is None:
        return []
    parent.results[running.place] = result
    parent.unfinished -= 1
    return [] if parent.unfinished else [(parent, parent.results)]
