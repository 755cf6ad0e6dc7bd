"""For whatever a run left open: where, why, and what to try next."""

from __future__ import annotations

from collections.abc import Iterator

from .engine.march import Stop
from .engine.pieces import Outcome
from .engine.size import TOO_LARGE
from .model import Model
from .settings import Settings


def advice(outcome: Outcome, model: Model, settings: Settings) -> Iterator[str]:
    first = min(outcome.tubes, key=lambda tube: tube.reached)
    end = f"t = {float(first.reached):.10g}"
    if first.stop:
        yield f"stopped at {end}: {first.stop.cause}. {_after_stop(first.stop, outcome, settings)}"
    for claim in (claim for claim in model.properties if outcome.verdicts[claim.name]["verdict"] == "unknown"):
        if first.reached < claim.during[1]:
            yield f"{claim.name!r} is unknown: the tube ends at {end}, before its window does."
        else:
            yield _undecided(claim.name, outcome, settings)
    if not first.stop and not model.properties and any(tube.loose for tube in outcome.tubes):
        yield "the tube is valid, but its error is above the tolerance. A smaller initial set would be tighter."


def _after_stop(stop: Stop, outcome: Outcome, settings: Settings) -> str:
    if outcome.escape is not None:
        return f"A simulated solution ends near t = {outcome.escape:.4g}: shorten the horizon or mend the model."
    if stop.kind == "budget":
        return "Try a larger --timeout." if "time" in stop.cause else "Run again to finish."
    if stop.kind == "size":
        return _one_of([*["a larger --step"] * bool(settings.step), "a shorter horizon"])
    if stop.kind == "range":
        return "Try a shorter horizon, or rescale the model."
    if stop.kind == "step":
        return "Try a smaller --step, or none." if settings.step else "Try a shorter horizon."
    tries = ["--metric weighted"] * (settings.metric == "eigen") + ["no --step"] * bool(settings.step)
    return _one_of([*tries, *_stronger(outcome, settings), "a smaller initial set", "a shorter horizon"])


def _undecided(name: str, outcome: Outcome, settings: Settings) -> str:
    doubts = [tube.doubts[name] for tube in outcome.tubes if name in tube.doubts]
    worst = min(doubts, key=lambda doubt: doubt.margin)
    where = f"{name!r} is undecided near t = {worst.time:.6g} in {len(doubts)} of {len(outcome.tubes)} piece(s)"
    if worst.margin > -1e300:
        why, last = f"the margin may be as low as {worst.margin:.3g}", "a limit that is not just touched"
    else:
        why, last = "it may be undefined there", "a form of it that is defined on the whole tube"
    limit = f"; {outcome.limit}" if outcome.limit else ""
    return f"{where}: {why}, and no violation was found{limit}. {_one_of([*_stronger(outcome, settings), last])}"


def _stronger(outcome: Outcome, settings: Settings) -> list[str]:
    more = "a larger --timeout" if "time" in (outcome.limit or "") else "a larger --max-pieces"
    return ["--method polynomial"] * (settings.method == "clrt") + [more] * (outcome.limit not in (None, TOO_LARGE))


def _one_of(tries: list[str]) -> str:
    return f"Try {', '.join(tries[:-1])}{' or ' * (len(tries) > 1)}{tries[-1]}."
