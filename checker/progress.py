"""This tells a caller how far a check has come. The command line does not load it."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

from .rules.ode.obligations import Map


def with_progress(run: Map, items: int, watch: Callable[[float], None]) -> Map:
    """The result maps as `run` does, and after each item tells `watch` what part of that many items is done."""
    done = count(1)

    def run_and_tell(check: Callable[[Any], Any], some: list[Any]) -> Iterator[Any]:
        for result in run(check, some):
            watch(next(done) / items)
            yield result

    return run_and_tell
