"""The one driver of `certify` and `resume`: the search, the check, and mending what the checker rejects."""

import math
import time
from concurrent.futures import Executor
from contextlib import closing
from typing import Any, cast

from clrt_cert.errors import InputError, NoTubeError
from clrt_cert.model.model import Model
from clrt_cert.model.settings import Settings
from clrt_cert.reach.analysis import analysed
from clrt_cert.reach.mending import PieceRepair, Repair
from clrt_cert.reach.outcome import FoundTube, Outcome
from clrt_cert.reach.problem import Problem
from clrt_cert.reach.workers import Workers, arithmetic
from clrt_cert.results.tube import Tube
from clrt_cert.runtime.budget import LONG_PATIENCE, Budget
from clrt_cert.runtime.stops import Cause, Stop
from clrt_checker.api import MAX_WORK
from clrt_checker.errors import Rejected

from .advice import advice
from .continuing import usable_part
from .heuristics import DRIVER
from .inspection import CertificateInspector
from .time_limit import too_late

ABOUT_ABSTRACTION = (
    "this tube is of an abstraction of the model, in which each rounding and each uncertain power has a bounded error, "
    "and each switch is a thin layer. It holds every run and some more, so it can prove a property but not refute one."
)


class Certification:
    """Making a certification carries out the search, from the initial set or from an `earlier` tube of the model.

    `tube` then writes the certificate and has it checked. Both raise NoTubeError if no step can be certified.
    """

    def __init__(
        self, model: Model, settings: Settings, executor: Executor | None, budget: Budget, earlier: Tube | None = None
    ) -> None:
        if model.is_staged and settings.method == "clrt":
            raise InputError(
                "method: modes, jumps, 'eventually' and inf need the method 'polynomial', but an option or the model's "
                "[settings] ask for 'clrt'; use --method polynomial"
            )
        if model.needs_zonotopes and not (settings.leaves_method_open or settings.method == "zonotope"):
            what = "a network" if model.networks else "a formula"
            raise InputError(
                f"method: {what} needs the method 'zonotope'; leave out --method and the options of others"
            )
        self.budget = budget
        self.inspector = CertificateInspector(model, settings.jobs, budget)
        self.unchecked = b""  # the whole certificate, if there was no time to check it
        self.started = time.perf_counter()
        self._executor = executor
        stored = usable_part(earlier, model, settings) if earlier else None
        if earlier and stored:  # its steps have no price, but will take as long to check as they did before
            budget = budget.less(earlier.seconds.get("check", 0.0))
        with arithmetic():
            self.problem = Problem(model, settings)
            with closing(self._workers()) as workers:
                self._adopt(analysed(self.problem, workers, budget, stored))

    @property
    def seconds(self) -> dict[str, float]:
        """These are the seconds that have been spent on generating, and on checking."""
        total = time.perf_counter() - self.started
        return {"generate": total - self.inspector.seconds, "check": self.inspector.seconds}

    def tube(self) -> Tube:
        """Return what was found, as far as the checker confirms it in the time that is left."""
        for count in range(DRIVER.max_checks):
            result = self.budget.enforced(self._confirmed, LONG_PATIENCE)
            if not isinstance(result, Stop):
                return result
            self.unchecked = self.unchecked or self.inspector.content
            self._shorten(result, keeps_counterexamples=count == 0)
        raise too_late(self.budget.spent() or Stop(Cause.TIMEOUT), "before the checker had confirmed any step")

    def notes(self, tube: Tube) -> list[str]:
        """Return the advice on what that tube leaves open, and then the model's own notes."""
        notes = list(advice(self.outcome))
        if tube.theorem.is_empty:
            notes.append("no run starts, so nothing is said about any. Mend the initial set or the invariant.")
        if self.problem.model.legend.is_abstraction:
            notes.append(ABOUT_ABSTRACTION)
        if tube.theorem.work > MAX_WORK:
            notes.append(f"this certificate is heavy: check it with --max-work {math.ceil(tube.theorem.work)}.")
        return [*notes, *self.problem.model.notes]

    def _workers(self) -> Workers:
        return Workers(self.problem.settings.jobs or 1, self._executor)

    def _confirmed(self) -> Tube:
        verdict = self.inspector.verdict(self.outcome)
        if isinstance(verdict, Rejected):
            self._mend()
            verdict = self.inspector.verdict(self.outcome)
        if isinstance(verdict, Rejected):
            raise verdict
        return verdict

    def _mend(self) -> None:
        """Make the outcome one that the checker accepts."""
        with arithmetic(), closing(self._workers()) as workers:
            if self.outcome.tube.method == "zonotope":
                from clrt_cert.reach.zonotopes.search import mended

                self._adopt(mended(cast("Outcome[Any]", self.outcome), self.inspector, self.budget))
            else:
                self._adopt(self._repair(workers).mended(self.outcome))

    def _repair(self, workers: Workers) -> Repair[Any, Any]:
        if not self.problem.model.is_staged:
            return PieceRepair(self.inspector, workers, self.budget)
        from clrt_cert.reach.graph_mending import GraphRepair  # a plain model loads no code for stages

        return GraphRepair(self.problem, self.inspector, workers, self.budget)

    def _shorten(self, stop: Stop, keeps_counterexamples: bool) -> None:
        """Keep only as much of the tube as can be checked at once, since the last check has been abandoned."""
        outcome = self.outcome
        needed = max(outcome.tube.price, self.inspector.projected_seconds, LONG_PATIENCE)
        part = min(DRIVER.largest_kept_part, DRIVER.affordable_check_seconds / needed)
        with arithmetic():
            outcome = outcome.cut_to(outcome.tube.shortened(part, stop, self.budget.rounding_margin), stop)
        self._adopt(outcome if keeps_counterexamples else outcome.without_verdicts(outcome.violated))

    def _adopt(self, outcome: Outcome[FoundTube]) -> None:
        if outcome.tube.reached is None:
            raise NoTubeError(f"{next(advice(outcome))} No step could be certified, so there is no certificate.")
        self.outcome = outcome
