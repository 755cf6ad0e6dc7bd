"""One run of `certify` for a model whose certificate is a graph of stages."""

import re
from collections.abc import Iterator
from dataclasses import replace

from clrt_cert.errors import InputError, NoTubeError
from clrt_cert.model.model import Model
from clrt_cert.model.settings import Settings
from clrt_cert.reach.transitions.search import LOOSE, Exploration, explored
from clrt_cert.reach.workers import arithmetic
from clrt_cert.results.tube import Tube
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop
from clrt_checker.errors import Rejected

from .advice import after_a_cut
from .run import Run
from .staged_advice import about_properties, end_of, why_it_stopped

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

    def _confirmed(self) -> Tube:
        """After a rejection it tries again with wider margins, and after that it gives up what is rejected."""
        while True:
            try:
                return self._checked()
            except Rejected as error:
                with self._timing("generate"), arithmetic():
                    self._adopt(self._after(error))

    def _after(self, error: Rejected) -> Exploration:
        found, place = self.found, error.places[0] if error.places else ""
        if self.budget.rounding_margin == 1 and not self.budget.spent():
            self.budget = replace(self.budget, rounding_margin=MORE_CARE)
            again = self._explored()
            return found if again.cut_short else again
        if refuted := {name for name in found.violated if place == f"counterexample to {name!r}"}:
            return found.without(refuted)
        if error.rule in ("property", "eventually") and found.proved:
            return found.without({name for name in found.proved if repr(name) in error.message} or found.proved)
        if stage := re.match(r"stage (\d+)", place):
            return found.before(int(stage[1]), Stop(Cause.REJECTED))
        if error.rule in ("format", "input"):  # one of its limits, which the search has not foreseen
            raise InputError(f"the model: {error.message}, which is beyond the checker's limits; simplify it")
        raise error

    @property
    def cut_short(self) -> Stop | None:
        return self.found.cut_short

    def _adopt(self, found: Exploration) -> None:
        self.found = found
        if found.reached is None:
            raise NoTubeError(f"{next(self._advice())} No step could be certified, so there is no certificate.")

    def _encoded(self) -> bytes:
        return self.found.certificate(self.budget)

    @property
    def _price(self) -> float:
        return sum(stage.price for stage in self.found.graph.stages)

    def _shorten(self, part: float, stop: Stop, keeps_violations: bool) -> None:
        with arithmetic():
            found = self.found.shortened(part, stop)
        self._adopt(found if keeps_violations else found.without(set(found.violated)))

    def _advice(self) -> Iterator[str]:
        found = self.found
        if not found.is_complete:
            yield f"stopped at {end_of(found)}: {why_it_stopped(found.halt, found)}"
        yield from about_properties(found)
        if found.is_complete and not found.model.properties and found.error > LOOSE * self.settings.tolerance:
            remedy = after_a_cut(found.limit) if found.limit else "A smaller initial set would be tighter."
            yield f"the tube is valid, but its error is above the tolerance. {remedy}"
