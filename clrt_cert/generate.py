"""From a model to a certificate's bytes."""

from __future__ import annotations

import time
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from .advice import advice
from .engine.budget import Budget, Progress
from .engine.initial import frame
from .engine.pieces import Outcome, Splitter
from .engine.problem import Problem
from .engine.size import encoded
from .engine.workers import Workers, arithmetic, catching_interrupts
from .errors import NoTubeError
from .model import Model
from .settings import Settings

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Draft:
    """A certificate that has not been checked yet."""

    content: bytes
    notes: tuple[str, ...]


def generate(
    model: Model, settings: Settings, executor: Executor | None, progress: Progress | None, care: float
) -> Draft:
    with catching_interrupts() as interrupt, arithmetic():
        problem, budget = (
            Problem(model, settings),
            Budget(time.time() + settings.timeout, care, interrupt.is_set, progress),
        )
        with closing(Workers(problem, settings.jobs or 1, executor, budget)) as workers:
            outcome = Splitter(problem, workers, budget).run()
        notes = tuple(advice(outcome, model, settings))
        if outcome.tubes[0].piece is None:
            raise NoTubeError(f"{notes[0]} No step could be certified, so there is no certificate.")
        return Draft(_encoded(outcome, model, settings), notes)


def _encoded(outcome: Outcome, model: Model, settings: Settings) -> bytes:
    data: dict[str, Any] = {"format": "clrt-cert", "version": FORMAT_VERSION, "method": settings.method or "polynomial"}
    data |= {"model": model.to_dict(), "states": model.states}
    if (ball := frame(model)) is not None:
        data["frame"] = ball.tolist()
    if outcome.outside:
        data["outside"] = outcome.outside
    head = encoded(data | {"verdicts": outcome.verdicts})
    pieces = b",".join(tube.piece or b"" for tube in outcome.tubes)
    return b'%b,"pieces":[%b]}\n' % (head[:-1], pieces)
