"""For whatever a run left open: where, why, and what to try next."""

from collections.abc import Iterator

from .engine.search.pieces import Outcome
from .engine.stepping import march
from .engine.stepping.stops import Cause, Stop

CAUSES = {
    Cause.START: "an initial value may be undefined for some values of the parameters",
    Cause.GROWTH: "the enclosure grows without bound",
    Cause.OUTGROWN: "the enclosure's error outgrows the set itself",
    Cause.RANGE: "a state exceeds 1e55",
    Cause.STEP: "the fixed step is too long for the field here",
    Cause.SIZE: "the certificate would outgrow the checker's size limit",
    Cause.TIMEOUT: "the time limit was reached",
    Cause.INTERRUPT: "the run was interrupted",
    Cause.REJECTED: "the checker confirms no further step, even with wide margins for rounding",
}


def advice(outcome: Outcome) -> Iterator[str]:
    model, first = outcome.problem.model, min(outcome.pieces, key=lambda piece: piece.reached)
    end = f"t = {float(first.reached):.10g}"
    if first.stop:
        yield f"stopped at {end}: {_cause(first.stop, outcome)}. {_after_stop(first.stop, outcome)}"
    for claim in model.properties:
        if claim.name in outcome.violated or claim.name in outcome.proved:
            continue
        if first.reached < claim.during[1]:
            yield f"{claim.name!r} is unknown: the tube ends at {end}, before its window does."
        else:
            yield _undecided(claim.name, outcome)
    if not first.stop and not model.properties and any(piece.loose for piece in outcome.pieces):
        yield "the tube is valid, but its error is above the tolerance. A smaller initial set would be tighter."


def _cause(stop: Stop, outcome: Outcome) -> str:
    settings = outcome.problem.settings
    if stop.cause is Cause.PIECES:
        return f"the limit of {settings.max_pieces} piece(s) was reached"
    if stop.cause is Cause.SEGMENTS:
        hint = "" if settings.step else "; the model may be stiff"
        return f"the tube has reached the limit of {march.MAX_SEGMENTS} segments{hint}"
    if stop.obstacle is None:
        return CAUSES[stop.cause]
    if stop.cause is Cause.OVERFLOW:
        return f"{stop.obstacle.source} overflows"
    if stop.obstacle.function == "reciprocal":
        return f"a divisor in {stop.obstacle.source} may reach 0"
    if stop.obstacle.function in ("asin", "acos"):
        return f"the argument of {stop.obstacle.source} may reach −1 or 1"
    return f"the argument of {stop.obstacle.source} may reach 0 or below"


def _after_stop(stop: Stop, outcome: Outcome) -> str:
    settings = outcome.problem.settings
    if outcome.escape is not None:
        return f"A simulated solution ends near t = {outcome.escape:.4g}: shorten the horizon or mend the model."
    match stop.cause:
        case Cause.TIMEOUT:
            return "Try a larger --timeout."
        case Cause.INTERRUPT:
            return "Run again to finish."
        case Cause.SIZE | Cause.SEGMENTS:
            return "Try a larger --step or a shorter horizon." if settings.step else "Try a shorter horizon."
        case Cause.RANGE:
            return "Try a shorter horizon, or rescale the model."
        case Cause.STEP:
            return "Try a smaller --step, or none."
        case Cause.PIECES:
            return "Try a larger --max-pieces."
        case Cause.REJECTED:
            return "Rescale the model so that its terms are nearer to 1, and please report this."
    tries = {"--metric weighted": settings.metric == "eigen", "no --step": bool(settings.step), **_stronger(outcome)}
    return _one_of(tries | {"a smaller initial set": True, "a shorter horizon": True})


def _undecided(name: str, outcome: Outcome) -> str:
    doubts = [piece.doubts[name] for piece in outcome.pieces if name in piece.doubts]
    worst = min(doubts, key=lambda doubt: doubt.margin)
    where = f"{name!r} is undecided near t = {worst.time:.6g} in {len(doubts)} of {len(outcome.pieces)} piece(s)"
    if worst.margin > -1e300:
        why, last = f"the margin may be as low as {worst.margin:.3g}", "a limit that is not just touched"
    else:
        why, last = "it may be undefined there", "a form of it that is defined on the whole tube"
    limit = f"; {_cause(outcome.limit, outcome)}" if outcome.limit else ""
    return f"{where}: {why}, and no violation was found{limit}. {_one_of(_stronger(outcome) | {last: True})}"


def _stronger(outcome: Outcome) -> dict[str, bool]:
    limit = outcome.limit.cause if outcome.limit else None
    return {
        "--method polynomial": outcome.problem.settings.method == "clrt",
        "a larger --timeout": limit is Cause.TIMEOUT,
        "a larger --max-pieces": limit is Cause.PIECES,
    }


def _one_of(tries: dict[str, bool]) -> str:
    """Those that can help."""
    *others, last = (remedy for remedy, helps in tries.items() if helps)
    return f"Try {', '.join(others)} or {last}." if others else f"Try {last}."
