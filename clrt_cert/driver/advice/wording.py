"""The phrases that several kinds of advice share. A `Remedies` table says of each remedy whether it can help."""

from clrt_cert.flow import march
from clrt_cert.model.model import Model
from clrt_cert.reach.outcome import FoundTube, Outcome
from clrt_cert.runtime.stops import Cause, Obstacle, Stop

Remedies = dict[str, bool]

CAUSES = {
    Cause.START: "an initial value may be undefined for some values of the parameters",
    Cause.UNDEFINED: "the field may be undefined",
    Cause.OVERFLOW: "the field overflows",
    Cause.GROWTH: "the enclosure grows without bound",
    Cause.OUTGROWN: "the enclosure's error outgrows the set itself",
    Cause.RANGE: "a state exceeds 1e55",
    Cause.STEP: "the fixed step is too long for the field here",
    Cause.SIZE: "the certificate would outgrow the checker's size limit",
    Cause.PIECES: "the set needs too many pieces",
    Cause.TIMEOUT: "the time limit was reached",
    Cause.INTERRUPT: "the run was interrupted",
    Cause.REJECTED: "the checker confirms no further step, even with wide margins for rounding",
    Cause.ZENO: "jumps may pile up (Zeno)",
    Cause.RESET: "the reset of a jump may be undefined",
}


def end_of(outcome: Outcome[FoundTube]) -> str:
    """Say at what time the tube ends."""
    reached = outcome.tube.reached
    return f"t = {float(outcome.model.horizon[0] if reached is None else reached):.10g}"


def within_horizon(time: float, outcome: Outcome[FoundTube]) -> float:
    """Return the nearest time that a run can have. The enclosure of a stage's time may reach beyond those."""
    begin, end = map(float, outcome.model.horizon)
    return min(max(time, begin), end)


def cause_of(stop: Stop, outcome: Outcome[FoundTube]) -> str:
    """Say what that stop means, as a clause."""
    settings = outcome.problem.settings
    if stop.cause is Cause.PIECES and not outcome.model.is_endless:  # an attempt at a return has a limit of its own
        return f"the limit of {settings.max_pieces} piece(s) was reached"
    if stop.cause is Cause.SEGMENTS:
        may_be_stiff = settings.method == "clrt" and not settings.step
        hint = "; a stiff model needs --method polynomial" if may_be_stiff else ""
        return f"the tube has reached the limit of {march.MAX_SEGMENTS} segments{hint}"
    if stop.obstacle is None:
        return CAUSES.get(stop.cause, CAUSES[Cause.GROWTH])
    if stop.cause is Cause.OVERFLOW:
        return f"{stop.obstacle.source} overflows"
    return at_edge(stop.obstacle, "may reach", outcome.model)


def at_edge(obstacle: Obstacle, verb: str, model: Model) -> str:
    """Say that the argument of that function reaches the edge of its domain, with that verb."""
    for part, call in model.legend.cuts.items():
        if part.startswith(obstacle.source):
            return f"{call} {verb} its cut, where the first argument is 0 and the second is 0 or below"
    if obstacle.function == "reciprocal":
        return f"a divisor in {obstacle.source} {verb} 0"
    edge = "−1 or 1" if obstacle.function in ("asin", "acos") else "0 or below"
    return f"the argument of {obstacle.source} {verb} {edge}"


def after_a_cut(stop: Stop) -> str:
    """Say that the search would have gone on to improve something, but for the time limit or Ctrl-C."""
    if stop.cause is Cause.TIMEOUT:
        return "The time limit was reached before that could be settled. Try a larger --timeout."
    return "The run was interrupted before that could be settled."


def more_effort(outcome: Outcome[FoundTube]) -> Remedies:
    """Return the options that would let the search do more than it did."""
    stop = outcome.cut_short or outcome.limit
    cause = stop.cause if stop else None
    return {
        "--method polynomial": outcome.problem.settings.method == "clrt" and any(less_uncertainty(outcome).values()),
        "a larger --timeout": cause is Cause.TIMEOUT,
        "clrt-cert resume": cause is Cause.INTERRUPT,
        "a larger --max-pieces": cause is Cause.PIECES,
    }


def less_uncertainty(outcome: Outcome[FoundTube]) -> Remedies:
    """Return the changes to the model that would make its set narrower."""
    return {
        "a smaller initial set": bool(outcome.problem.region.axes.size),
        "narrower inputs": bool(outcome.model.legend.own(outcome.model.inputs)),
    }


def one_of(remedies: Remedies) -> str:
    """Suggest those that can help, in one sentence."""
    *others, last = [remedy for remedy, helps in remedies.items() if helps] or ["another form of the equations"]
    return f"Try {', '.join(others)} or {last}." if others else f"Try {last}."
