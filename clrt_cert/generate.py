"""From a model to a certificate's bytes, with advice on whatever stayed open."""

from __future__ import annotations

import json
import time
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from .engine.budget import Budget, Progress
from .engine.initial import frame
from .engine.pieces import Outcome, Splitter
from .engine.problem import Problem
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
        notes = tuple(_notes(outcome, model, settings))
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
    head = json.dumps(data | {"verdicts": outcome.verdicts}, separators=(",", ":"), allow_nan=False)
    pieces = b",".join(tube.piece or b"" for tube in outcome.tubes)
    return b'%b,"pieces":[%b]}\n' % (head[:-1].encode(), pieces)


def _notes(outcome: Outcome, model: Model, settings: Settings) -> list[str]:
    notes, first = [], min(outcome.tubes, key=lambda tube: tube.reached)
    more = "a larger --timeout" if "time" in (outcome.limit or "") else "a larger --max-pieces"
    if first.stop:
        if outcome.escape is not None:
            advice = f"A simulated solution ends near t = {outcome.escape:.4g}: shorten the horizon or mend the model."
        elif first.stop.kind == "budget":
            advice = "Try a larger --timeout." if "time" in first.stop.cause else "Run again to finish."
        elif first.stop.kind == "range":
            advice = "Try a shorter horizon, or rescale the model."
        elif first.stop.kind == "step":
            advice = "Try a smaller --step, or none." if settings.step else "Try a shorter horizon."
        else:
            tries = ["--metric weighted"] * (settings.metric == "eigen") + ["--method polynomial"] * (
                settings.method == "clrt"
            )
            tries += ["no --step"] * bool(settings.step) + [more] * bool(outcome.limit)
            advice = f"Try {', '.join([*tries, 'a smaller initial set'])} or a shorter horizon."
        notes.append(f"stopped at t = {float(first.reached):.6g}: {first.stop.cause}. {advice}")
    for claim in (claim for claim in model.properties if outcome.verdicts[claim.name]["verdict"] == "unknown"):
        doubts = [tube.doubts[claim.name] for tube in outcome.tubes if claim.name in tube.doubts]
        if not doubts:
            notes.append(
                f"{claim.name!r} is unknown: the tube ends at t = {float(first.reached):.6g}, before its window does."
            )
            continue
        worst = min(doubts, key=lambda doubt: doubt.margin)
        where = (
            f"{claim.name!r} is undecided near t = {worst.time:.6g} in {len(doubts)} of {len(outcome.tubes)} piece(s)"
        )
        why = (
            f"the margin may be as low as {worst.margin:.3g}" if worst.margin > -1e300 else "it may be undefined there"
        )
        tries = [more] * bool(outcome.limit) + ["--method polynomial"] * (settings.method == "clrt")
        advice = f"Try {''.join(t + ', ' for t in tries)}{'or ' * bool(tries)}a limit with some room; one that is just touched cannot be decided."
        notes.append(
            f"{where}: {why}, and no violation was found{'; ' + outcome.limit if outcome.limit else ''}. {advice}"
        )
    if not notes and not model.properties and any(tube.loose for tube in outcome.tubes):
        notes.append("the tube is valid, but its error is above the tolerance. A smaller initial set would be tighter.")
    return notes
