"""One run of `certify` for a model whose certificate is a graph of stages."""

import re
from collections.abc import Iterator
from dataclasses import replace

from clrt_checker.errors import Rejected

from .advice import CAUSES, one_of
from .engine.forever.clocks import names_time
from .engine.hybrid.claims import Doubt
from .engine.hybrid.explorer import Halt
from .engine.hybrid.search import LOOSE, Exploration, explored
from .engine.search.workers import arithmetic
from .engine.stepping.budget import Budget
from .engine.stepping.stops import Cause, Stop
from .errors import InputError, NoTubeError
from .model import Model
from .run import Run
from .settings import Settings
from .tube import Tube

MORE_CARE = 100.0  # for the margins of a second try, after the checker has rejected the first


class StagedRun(Run):
    def __init__(self, model: Model, settings: Settings, budget: Budget) -> None:
        if settings.method == "clrt":
            raise InputError(
                "method: modes, jumps, 'eventually' and inf need the method 'polynomial', but an option or the model's "
                "[settings] ask for 'clrt'; use --method polynomial"
            )
        super().__init__(model, settings, budget)
        with self._timing("generate"), arithmetic():
            self._adopt(self._explored())

    def _explored(self) -> Exploration:
        return explored(self.model, self.settings, self.budget)

    def tube(self) -> Tube:
        """After a rejection it tries again with wider margins, and after that it gives up what is rejected."""
        while True:
            try:
                return self._checked()
            except Rejected as error:
                with self._timing("generate"), arithmetic():
                    self._adopt(self._after(error))

    def _after(self, error: Rejected) -> Exploration:
        found, place = self.found, error.places[0] if error.places else ""
        if self.budget.care == 1 and not self.budget.spent():
            self.budget = replace(self.budget, care=MORE_CARE)
            again = self._explored()
            return found if again.cut_short else again
        if refuted := {name for name in found.violated if place == f"counterexample to {name!r}"}:
            return found.without(refuted)
        if error.rule in ("property", "eventually") and found.proved:
            return found.without({name for name in found.proved if repr(name) in error.message} or found.proved)
        if stage := re.match(r"stage (\d+)", place):
            return found.before(int(stage[1]))
        raise error

    @property
    def cut_short(self) -> Stop | None:
        return self.found.cut_short

    def _adopt(self, found: Exploration) -> None:
        self.found = found
        if found.reached is None:
            raise NoTubeError(f"{next(self._advice())} No step could be certified, so there is no certificate.")
        self.content = found.certificate(self.budget)

    def _advice(self) -> Iterator[str]:
        found, model = self.found, self.model
        if not found.is_complete:
            yield f"stopped at {self._end}: {why_it_stopped(found.halt, found)}"
        yield from self._about_properties()
        if found.is_complete and not model.properties and found.error > LOOSE * self.settings.tolerance:
            yield "the tube is valid, but its error is above the tolerance. A smaller initial set would be tighter."

    @property
    def _end(self) -> str:
        return f"t = {float(self.model.horizon[0] if self.found.reached is None else self.found.reached):.10g}"

    def _about_properties(self) -> Iterator[str]:
        found, model, end = self.found, self.model, self._end
        for claim in (claim for claim in model.properties if claim.name in found.undecided | found.outlasting):
            doubt = found.doubts.get(claim.name, Doubt(0.0, 0.0))
            if claim.name in found.violated:
                continue
            if found.restart is not None and not claim.eventually and names_time(model, claim):
                yield f"{claim.name!r} is unknown: it uses t, which a return sets back. Give it a window with an end."
            elif claim.name in found.outlasting:
                so_far = (
                    ", and it holds so far"
                    if found.is_complete and claim.name not in found.doubts and claim.during[0] < found.model.horizon[1]
                    else ""
                )
                yield f"{claim.name!r} is unknown: the tube ends at {end}{so_far}."
            elif not found.is_complete and (claim.eventually or (found.reached or 0) < claim.during[1]):
                why = "and 'eventually' needs the whole horizon" if claim.eventually else "too early for it"
                yield f"{claim.name!r} is unknown: the tube ends at {end}, {why}."
            elif claim.eventually:
                why = f"some runs may get to t = {doubt.time:.6g} without it, and none was found to"
                yield f"{claim.name!r} is undecided: {why}. Try a smaller --tolerance or a condition with more room."
            else:
                why = f"the margin may be as low as {doubt.margin:.3g}, and no violation was found"
                tries = "Try a smaller --tolerance or a limit that is not just touched."
                yield f"{claim.name!r} is undecided near t = {doubt.time:.6g}: {why}. {tries}"


def why_it_stopped(halt: Halt | None, found: Exploration) -> str:
    if halt is None:
        return "a guard or a reset may be undefined. Try a form of it that is defined around the runs."
    stop, where = halt.stop, f" in the mode {halt.mode!r}" if found.model.modes else ""
    match stop.cause:
        case Cause.ZENO:
            mends = "add a mode in which the runs rest or slide, or make a guard false after its own jump"
            return f"jumps may pile up (Zeno){where}, after {halt.jumps} of them. Shorten the horizon, {mends}."
        case Cause.RESET:
            return f"the reset of a jump{where} may be undefined. Try one that is defined wherever the guard holds."
        case Cause.TIMEOUT:
            return f"{CAUSES[stop.cause]}. Try a larger --timeout."
        case Cause.INTERRUPT:
            return f"{CAUSES[stop.cause]}."
        case Cause.STEP:
            return f"{CAUSES[stop.cause]}. Try a smaller --step, or none."
        case Cause.SEGMENTS:
            return f"the runs need too many steps{where}. Try a shorter horizon."
    cause = f"{stop.obstacle.source} may be undefined or too large" if stop.obstacle else CAUSES[stop.cause]
    tries = {"a larger --max-pieces": stop.cause is Cause.GROWTH, "a smaller initial set": True}
    return f"{cause}{where}. {one_of(tries | {'a shorter horizon': found.reached is not None})}"
