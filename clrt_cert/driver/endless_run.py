"""One run of `certify` for a horizon that has no end."""

from collections.abc import Iterator

from clrt_cert.reach.fixpoint.long_run import LongRunKind
from clrt_cert.reach.fixpoint.search import Verdict, explored_for_ever
from clrt_cert.reach.transitions.search import Exploration
from clrt_cert.runtime.stops import Cause, Stop

from .advice import CAUSES
from .staged_advice import about_properties, end_of, why_it_stopped
from .staged_run import StagedRun

FINITE = "give the horizon an end"


class EndlessRun(StagedRun):
    def _explored(self) -> Exploration:
        self.verdict = explored_for_ever(self.model, self.settings, self.budget)
        return self.verdict.found

    @property
    def cut_short(self) -> Stop | None:
        return self.found.cut_short or (self.verdict.cut_short if self.found.restart is None else None)

    def _advice(self) -> Iterator[str]:
        found = self.found
        if found.reached is None:
            yield f"stopped at {end_of(found)}: {why_it_stopped(found.halt, found)}"
        elif found.restart is None:
            if self.verdict.found.restart is None:
                yield f"no return was found, so the tube ends at {end_of(found)}: {_what_was_seen(self.verdict)}"
            else:  # the checker has not confirmed the one that was found
                why = why_it_stopped(found.halt, found) if found.cut_short else f"{CAUSES[Cause.REJECTED]}."
                yield f"stopped at {end_of(found)}: {why}"
        yield from about_properties(found)


def _what_was_seen(verdict: Verdict) -> str:
    outlook, model = verdict.outlook, verdict.found.model
    when = f"t = {float(model.horizon[0]) + outlook.time:.4g}"
    if outlook.fate is LongRunKind.TIMED:
        others = "make that term an input, or the state of an oscillator that attracts"
        return f"{outlook.culprit} uses t. To prove it for all time, {others}; or {FINITE}."
    if outlook.fate is LongRunKind.UNEVEN:
        return f"the periodic jumps are seldom or never due together. Give them a short common period, or {FINITE}."
    if stop := verdict.cut_short:
        return f"{CAUSES[stop.cause]}." + (" Try a larger --timeout." if stop.cause is Cause.TIMEOUT else "")
    match outlook.fate:
        case LongRunKind.ZENO:
            return (
                f"the jumps of a simulated run pile up (Zeno) near {when}. Add a mode in which it rests, or {FINITE}."
            )
        case LongRunKind.ESCAPES:
            return f"a simulated run blows up or leaves the equations' domain near {when}. Mend the model, or {FINITE}."
        case LongRunKind.DRIFTS:
            return f"{outlook.culprit} drifts on in simulations up to {when}. Leave it out or reset it, or {FINITE}."
        case LongRunKind.DIVERGES:
            return f"simulated runs that start close together part, as in chaos. For a complete tube, {FINITE}."
        case LongRunKind.LINGERS:
            seen = f"simulated runs still differ in {outlook.culprit} at {when}"
            return f"{seen}, as if a quantity were conserved or hardly damped. Eliminate that, or {FINITE}."
    return f"simulated runs {_settling(verdict)}, but {_why_it_missed(verdict)}"


def _settling(verdict: Verdict) -> str:
    outlook = verdict.outlook
    if outlook.fate is LongRunKind.CYCLES:
        return f"settle on a cycle of period {outlook.period:.4g}"
    return "end" if outlook.fate is LongRunKind.ENDS else "settle"


def _why_it_missed(verdict: Verdict) -> str:
    miss, model = verdict.miss, verdict.found.model
    if miss and miss.halt:
        return why_it_stopped(miss.halt, verdict.found, shorter="a horizon with an end")
    along = f", mostly in {model.states[miss.state]}" if miss and miss.state is not None else ""
    smaller = "narrower inputs" if model.inputs else "a smaller initial set"
    return f"each set that was tried came back larger{along}. Try {smaller}, or {FINITE}."
