"""Advice on a model for which no proof for all time was found."""

from clrt_cert.reach.fixpoint.long_run import LongRunBehaviour, LongRunKind
from clrt_cert.reach.fixpoint.missing_return import FailedClosure
from clrt_cert.reach.outcome import FoundTube, Outcome
from clrt_cert.runtime.stops import Cause

from .stops import about_stop
from .wording import cause_of

FINITE = "give the horizon an end"


def about_missing_return(outcome: Outcome[FoundTube]) -> str:
    """Say what the simulations and the attempts at a return have shown, and what to try."""
    assert outcome.no_return is not None
    behaviour = outcome.no_return.behaviour
    when = f"t = {float(outcome.model.horizon[0]) + behaviour.time:.4g}"
    if behaviour.kind is LongRunKind.TIMED:
        remedy = "make that term an input, or the state of an oscillator that attracts"
        return f"{behaviour.culprit} uses t. To prove it for all time, {remedy}; or {FINITE}."
    if behaviour.kind is LongRunKind.UNEVEN:
        return f"the periodic jumps are seldom or never due together. Give them a short common period, or {FINITE}."
    if stop := outcome.no_return.cut_short:
        return f"{cause_of(stop, outcome)}." + (" Try a larger --timeout." if stop.cause is Cause.TIMEOUT else "")
    match behaviour.kind:
        case LongRunKind.ZENO:
            seen = f"the jumps of a simulated run pile up (Zeno) near {when}"
            return f"{seen}. Add a mode in which it rests, or {FINITE}."
        case LongRunKind.ESCAPES:
            return f"a simulated run blows up or leaves the equations' domain near {when}. Mend the model, or {FINITE}."
        case LongRunKind.DRIFTS:
            return f"{behaviour.culprit} drifts on in simulations up to {when}. Leave it out or reset it, or {FINITE}."
        case LongRunKind.DIVERGES:
            return f"simulated runs that start close together part, as in chaos. For a complete tube, {FINITE}."
        case LongRunKind.LINGERS:
            seen = f"simulated runs still differ in {behaviour.culprit} at {when}"
            return f"{seen}, as if a quantity were conserved or hardly damped. Eliminate that, or {FINITE}."
    if behaviour.kind is LongRunKind.CYCLES and outcome.tube.method == "zonotope":
        return f"simulated runs {_how_they_settle(behaviour)}, and zonotopes prove no cycle for all time; {FINITE}."
    if outcome.no_return.failure is None and outcome.tube.method == "zonotope":
        return f"zonotopes need runs that last, rational times and no max_jumps. Mend the model, or {FINITE}."
    return f"simulated runs {_how_they_settle(behaviour)}, but {_why_it_failed(outcome.no_return.failure, outcome)}"


def _how_they_settle(behaviour: LongRunBehaviour) -> str:
    if behaviour.kind is LongRunKind.CYCLES:
        return f"settle on a cycle of period {behaviour.period:.4g}"
    return "end" if behaviour.kind is LongRunKind.ENDS else "settle"


def _why_it_failed(failure: FailedClosure | None, outcome: Outcome[FoundTube]) -> str:
    model = outcome.model
    if failure and failure.halt:
        return about_stop(failure.halt, outcome, shorter="a horizon with an end")
    along = f", mostly in {model.states[failure.state]}" if failure and failure.state is not None else ""
    smaller = "narrower inputs" if model.inputs else "a smaller initial set"
    return f"each set that was tried came back larger{along}. Try {smaller}, or {FINITE}."
