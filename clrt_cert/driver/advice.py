"""For whatever a run left open: where, why, and what to try next."""

import math
from collections.abc import Iterator

from clrt_cert.flow import march
from clrt_cert.reach.falsification.approach import Approach
from clrt_cert.reach.jobs import Piece
from clrt_cert.reach.outcome import Outcome
from clrt_cert.runtime.stops import Cause, Obstacle, Stop

CAUSES = {
    Cause.START: "an initial value may be undefined for some values of the parameters",
    Cause.GROWTH: "the enclosure grows without bound",
    Cause.OUTGROWN: "the enclosure's error outgrows the set itself",
    Cause.RANGE: "a state exceeds 1e55",
    Cause.STEP: "the fixed step is too long for the field here",
    Cause.SIZE: "the certificate would outgrow the checker's size limit",
    Cause.PIECES: "the set needs too many pieces",
    Cause.TIMEOUT: "the time limit was reached",
    Cause.INTERRUPT: "the run was interrupted",
    Cause.REJECTED: "the checker confirms no further step, even with wide margins for rounding",
}


def advice(outcome: Outcome) -> Iterator[str]:
    model, first = outcome.problem.model, min(outcome.pieces, key=lambda piece: piece.reached)
    end = f"t = {float(first.reached):.10g}"
    if first.stop:
        stop = _true_stop(first, first.stop, outcome)
        yield f"stopped at {end}: {_cause(stop, outcome)}. {_after_stop(stop, first, outcome)}"
    for claim in model.properties:
        if claim.name in outcome.violated or claim.name in outcome.proved:
            continue
        if first.reached < claim.during[1]:
            yield f"{claim.name!r} is unknown: the tube ends at {end}, before its window does."
        else:
            yield _undecided(claim.name, outcome)
    if not first.stop and not model.properties and any(piece.loose for piece in outcome.pieces):
        yield f"the tube is valid, but its error is above the tolerance. {_tighter(outcome)}"


def _true_stop(piece: Piece, stop: Stop, outcome: Outcome) -> Stop:
    """A piece that would have been split or tried again has stopped for want of time."""
    if outcome.edge and _is_at_edge(piece, outcome):
        return Stop(Cause.UNDEFINED, outcome.edge.obstacle)
    is_doomed = stop.final or (outcome.escape is not None and not stop.from_outside)
    return stop if is_doomed else outcome.cut_short or stop


def after_a_cut(stop: Stop) -> str:
    """For what the search would have gone on to improve."""
    if stop.cause is Cause.TIMEOUT:
        return "The time limit was reached before that could be settled. Try a larger --timeout."
    return "The run was interrupted before that could be settled."


def beside_simulation(approach: Approach) -> str:
    """What the search for a counterexample has seen."""
    if not math.isfinite(approach.least):
        return "and no violation was found"
    if approach.is_touching:
        return "and a simulated solution just touches the limit"
    if approach.least < 0:
        return "and a simulated solution seems to break it, but could not be certified"
    return f"though no simulated solution comes nearer than {approach.least:.3g}"


def with_more_room(approach: Approach, bound: float) -> dict[str, bool]:
    """Moving the limit helps if solutions touch it, and the proved `bound` on the margin is not far off."""
    return {"a limit that is not just touched": approach.is_touching and -bound <= approach.scale}


def _tighter(outcome: Outcome) -> str:
    if outcome.cut_short:
        return after_a_cut(outcome.cut_short)
    if outcome.problem.model.inputs:
        return "In nonlinear equations it grows with the square of the inputs' effect."
    if outcome.problem.field.smooth:
        return "Most of it may come from crossing a kink, where a smaller --tolerance buys more pieces."
    return "A smaller initial set would be tighter."


def _cause(stop: Stop, outcome: Outcome) -> str:
    settings = outcome.problem.settings
    if stop.cause is Cause.PIECES:
        return f"the limit of {settings.max_pieces} piece(s) was reached"
    if stop.cause is Cause.SEGMENTS:
        is_curable = settings.method == "clrt" and not settings.step
        hint = "; a stiff model needs --method polynomial" if is_curable else ""
        return f"the tube has reached the limit of {march.MAX_SEGMENTS} segments{hint}"
    if stop.obstacle is None:
        return CAUSES[stop.cause]
    if stop.cause is Cause.OVERFLOW:
        return f"{stop.obstacle.source} overflows"
    return _edge_of(stop.obstacle, "may reach")


def _edge_of(obstacle: Obstacle, verb: str) -> str:
    if obstacle.function == "reciprocal":
        return f"a divisor in {obstacle.source} {verb} 0"
    edge = "−1 or 1" if obstacle.function in ("asin", "acos") else "0 or below"
    return f"the argument of {obstacle.source} {verb} {edge}"


def _after_stop(stop: Stop, piece: Piece, outcome: Outcome) -> str:
    problem, settings = outcome.problem, outcome.problem.settings
    started = piece.reached > problem.model.horizon[0]
    if outcome.escape is not None and started and not stop.from_outside:
        return f"A simulated solution ends near t = {outcome.escape:.4g}: shorten the horizon or mend the model."
    tries = {"a shorter horizon": started}
    match stop.cause:
        case Cause.TIMEOUT:
            return "Try a larger --timeout" + (", or go on with clrt-cert resume." if started else ".")
        case Cause.INTERRUPT:
            return "Finish it with clrt-cert resume." if started else "Let it run for longer."
        case Cause.STEP:
            return "Try a smaller --step, or none."
        case Cause.PIECES:
            return "Try a larger --max-pieces."
        case Cause.SIZE | Cause.SEGMENTS:
            return one_of({"a larger --step": bool(settings.step)} | tries)
        case Cause.RANGE | Cause.REJECTED:
            return one_of(tries | {"units in which the model's terms are nearer to 1": True})
        case Cause.START:
            return "Try intervals on which each initial value is defined."
    if stop.obstacle and not stop.obstacle.of_states:
        other = {"a later start": not started, "an equation that is defined at that time": True}
        return f"That depends on the time alone. {one_of(tries | other)}"
    if outcome.edge and _is_at_edge(piece, outcome):
        other = {"an initial set that keeps clear of that": not started, "an equation that is smooth there": True}
        return f"A simulated solution is there near t = {outcome.edge.time:.4g}. {one_of(tries | other)}"
    is_wide = bool(problem.region.axes.size)
    sharper = {"--metric weighted": settings.metric == "eigen", "no --step": bool(settings.step), **_stronger(outcome)}
    return one_of(sharper | {"a smaller initial set": is_wide, "narrower inputs": bool(problem.model.inputs)} | tries)


def _is_at_edge(piece: Piece, outcome: Outcome) -> bool:
    """Whether the piece stopped for want of an enclosure, shortly before a solution meets the edge."""
    begin, reached = float(outcome.problem.model.horizon[0]), float(piece.reached)
    return piece.lacks_enclosure and outcome.edge is not None and outcome.edge.time - begin <= 1.5 * (reached - begin)


def _undecided(name: str, outcome: Outcome) -> str:
    doubts = [piece.doubts[name] for piece in outcome.pieces if name in piece.doubts]
    worst = min(doubts, key=lambda doubt: doubt.margin)
    where = f"{name!r} is undecided near t = {worst.time:.6g} in {len(doubts)} of {len(outcome.pieces)} piece(s)"
    if edge := outcome.claim_edges.get(name):
        why = f"{_edge_of(edge.obstacle, 'reaches')} on a simulated solution near t = {edge.time:.4g}"
        other = "square both sides" if edge.obstacle.function == "sqrt" else "write it without that function"
        return f"{name!r} cannot be proved as it is written: {why}. If it is to hold there, {other}."
    limit = outcome.cut_short or outcome.limit
    cut = f"; {_cause(limit, outcome)}" if limit else ""
    tries = _stronger(outcome)
    if worst.undefined:
        tries["a form of it that is defined on the whole tube"] = True
        return f"{where}: it may be undefined there, and no violation was found{cut}. {one_of(tries)}"
    approach = outcome.approaches.get(name, Approach())
    tries |= with_more_room(approach, worst.margin)
    if not any(tries.values()):
        problem = outcome.problem
        tries["a smaller --tolerance"] = problem.settings.method != "clrt"
        tries["a smaller initial set"] = bool(problem.region.axes.size)
        tries["narrower inputs"] = bool(problem.model.inputs)
    why = f"the margin may be as low as {worst.margin:.3g}, {beside_simulation(approach)}"
    return f"{where}: {why}{cut}. {one_of(tries)}"


def _stronger(outcome: Outcome) -> dict[str, bool]:
    stop = outcome.cut_short or outcome.limit
    limit = stop.cause if stop else None
    is_a_set = bool(outcome.problem.region.axes.size or outcome.problem.model.inputs)
    return {
        "--method polynomial": outcome.problem.settings.method == "clrt" and is_a_set,
        "a larger --timeout": limit is Cause.TIMEOUT,
        "clrt-cert resume": limit is Cause.INTERRUPT,
        "a larger --max-pieces": limit is Cause.PIECES,
    }


def one_of(tries: dict[str, bool]) -> str:
    """Those that can help."""
    *others, last = [remedy for remedy, helps in tries.items() if helps] or ["another form of the equations"]
    return f"Try {', '.join(others)} or {last}." if others else f"Try {last}."
