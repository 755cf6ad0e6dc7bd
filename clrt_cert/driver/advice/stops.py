"""Advice on a tube that ends before its horizon."""

from clrt_cert.driver.heuristics import DRIVER
from clrt_cert.model.model import ONLY_MODE
from clrt_cert.reach.findings import Halt
from clrt_cert.reach.fixpoint.clocks import place_with_time
from clrt_cert.reach.outcome import FoundTube, Outcome
from clrt_cert.runtime.stops import Cause, Stop

from .wording import Remedies, cause_of, less_uncertainty, more_effort, one_of


def about_stop(halt: Halt | None, outcome: Outcome[FoundTube], shorter: str = "a shorter horizon") -> str:
    """Say why the runs were followed no further, and what to try. `shorter` is what a user can do to the horizon."""
    if halt is None:
        return "a guard or a reset may be undefined. Try a form of it that is defined around the runs."
    stop = _true_stop(halt, outcome)
    mode = outcome.model.legend.mode(halt.mode)
    has_modes = outcome.model.own_modes != [ONLY_MODE]
    where = f" in the mode {mode!r}" if mode and has_modes and not stop.from_outside else ""
    count = f", after {halt.jumps} of them" if stop.cause is Cause.ZENO else ""
    remedy = _remedy(stop, halt, outcome, {shorter: outcome.tube.reached is not None})
    if (stop.from_outside or stop.cause is Cause.SIZE) and _may_repeat(halt, outcome):
        remedy += " If the runs repeat themselves, --horizon inf may settle it much sooner."
    return f"{cause_of(stop, outcome)}{where}{count}. {remedy}"


def _true_stop(halt: Halt, outcome: Outcome[FoundTube]) -> Stop:
    """A set that would have been split or tried again has stopped for want of time, unless nothing could help it."""
    edge = outcome.singularities.of_field
    if edge and _is_at_edge(halt, outcome):
        return Stop(Cause.UNDEFINED, edge.obstacle)
    stop = halt.stop
    blows_up = outcome.singularities.blow_up is not None and not stop.from_outside
    if stop.final or stop.cause is Cause.ZENO or blows_up or halt is not outcome.tube.halt:
        return stop
    return outcome.cut_short or stop


def _remedy(stop: Stop, halt: Halt, outcome: Outcome[FoundTube], shorter: Remedies) -> str:
    settings = outcome.problem.settings
    has_started = outcome.tube.reached is not None
    blow_up = outcome.singularities.blow_up
    if blow_up is not None and has_started and not stop.from_outside:
        return f"A simulated solution ends near t = {blow_up:.4g}: shorten the horizon or mend the model."
    match stop.cause:
        case Cause.TIMEOUT:
            return "Try a larger --timeout" + (", or go on with clrt-cert resume." if has_started else ".")
        case Cause.INTERRUPT:
            return "Finish it with clrt-cert resume." if has_started else "Let it run for longer."
        case Cause.STEP:
            return "Try a smaller --step, or none."
        case Cause.PIECES if not outcome.model.is_endless:
            return "Try a larger --max-pieces."
        case Cause.SIZE | Cause.SEGMENTS:
            return one_of({"a larger --step": bool(settings.step)} | shorter)
        case Cause.RANGE | Cause.REJECTED:
            return one_of(shorter | {"units in which the model's terms are nearer to 1": True})
        case Cause.START:
            return "Try intervals on which each initial value is defined."
        case Cause.RESET:
            return "Try one that is defined wherever the guard holds."
        case Cause.ZENO:
            mends = "add a mode in which the runs rest or slide, or make a guard false after its own jump"
            return f"Shorten the horizon, {mends}."
    if stop.obstacle and not stop.obstacle.of_states:
        others = {"a later start": not has_started, "an equation that is defined at that time": True}
        return f"That depends on the time alone. {one_of(shorter | others)}"
    if (edge := outcome.singularities.of_field) and _is_at_edge(halt, outcome):
        others = {"an initial set that keeps clear of that": not has_started, "an equation that is smooth there": True}
        return f"A simulated solution is there near t = {edge.time:.4g}. {one_of(shorter | others)}"
    sharper = {"--metric weighted": settings.metric == "eigen", "no --step": bool(settings.step)} | more_effort(outcome)
    if outcome.model.is_staged and stop.cause in (Cause.GROWTH, Cause.PIECES):  # a graph does not say if it lacked any
        sharper["a larger --max-pieces"] = bool(outcome.problem.region.axes.size)
    return one_of(sharper | less_uncertainty(outcome) | shorter)


def _is_at_edge(halt: Halt, outcome: Outcome[FoundTube]) -> bool:
    """Tell whether the tube stopped for want of an enclosure, shortly before a solution leaves the field's domain."""
    edge = outcome.singularities.of_field
    begin = float(outcome.model.horizon[0])
    lacks_enclosure = halt.stop.cause in (Cause.UNDEFINED, Cause.GROWTH, Cause.OUTGROWN)
    return lacks_enclosure and edge is not None and edge.time - begin <= DRIVER.near_edge * (halt.time - begin)


def _may_repeat(halt: Halt, outcome: Outcome[FoundTube]) -> bool:
    """Tell whether a proof for all time could take the place of a long run of jumps."""
    if halt.jumps < DRIVER.many_jumps or outcome.model.is_endless:
        return False
    return not place_with_time(outcome.model)
