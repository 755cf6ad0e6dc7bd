"""Questions about the runs of a graph of stages."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from clrt_cert.errors import InputError
from clrt_checker.arithmetic.interval import Array
from clrt_checker.problem.model import Span
from clrt_checker.theorem import Theorem

from .bounds.parts import inputs_of
from .bounds.run_bounds import Answers, answers
from .bounds.stages import Question, StageSlicer
from .queries import Extreme, Queries, arithmetic, checked_tolerance

ZOOM = Fraction(1, 100)  # the part of a window, on each side, in which the time of an extreme is sought again


class RunQueries(Queries):
    theorem: Theorem

    @cached_property
    def stages(self) -> StageSlicer:
        return StageSlicer(self.theorem)

    def at(self, times: Sequence[Any], expressions: Sequence[Any] | None, tolerance: float, mode: str | None) -> Array:
        """NaN at a time at which no run is there."""
        instants = [self.instant(t) for t in times]
        bounds = self._answers(instants, expressions, tolerance, mode).bounds
        for time, found in zip(instants, bounds, strict=True):
            if _is_empty(found):
                found[:] = np.nan
            else:
                self._require_defined(found, expressions, f"at t = {float(time.low):.10g}")
        return bounds

    def over(
        self, during: Sequence[Any] | None, expressions: Sequence[Any] | None, tolerance: float, mode: str | None
    ) -> Array:
        return self._throughout(self.window(during), expressions, tolerance, mode).bounds[0]

    def extremes(
        self, expression: Any, during: Sequence[Any] | None, tolerance: float, mode: str | None
    ) -> tuple[Extreme, Extreme]:
        window = self.window(during)
        found = self._throughout(window, [expression], tolerance, mode)
        if self.stages.returns.clocks_during(window):
            return self._extremes_of_laps(expression, window, found, tolerance, mode)
        reach = ZOOM * (window.high - window.low)
        times = [min(max(Fraction(time), window.low), window.high) for time in found.times[0, 0].tolist()]
        nearby = [Span(max(window.low, time - reach), min(window.high, time + reach)) for time in times]
        closer = self._answers(nearby, [expression], tolerance, mode).times[:, 0].diagonal()
        low, high = found.bounds[0, 0].tolist()
        earlier, later = closer.clip(float(window.low), float(window.high)).tolist()
        return Extreme(low, earlier), Extreme(high, later)

    def _extremes_of_laps(
        self, expression: Any, window: Span, found: Answers, tolerance: float, mode: str | None
    ) -> tuple[Extreme, Extreme]:
        """If only runs that have returned come so far, the time is not known, and the window's end stands for it."""
        first = self._answers([window], [expression], tolerance, mode, have_returned=False)
        (low, high), (own_low, own_high) = found.bounds[0, 0].tolist(), first.bounds[0, 0].tolist()
        earlier, later = first.times[0, 0].clip(float(window.low), float(window.high)).tolist()
        near, at_last = 2 * tolerance * (high - low), float(window.high)
        return Extreme(low, earlier if own_low <= low + near else at_last), Extreme(
            high, later if own_high >= high - near else at_last
        )

    def modes_at(self, times: Sequence[Any]) -> list[list[str]]:
        reached = {mode for stage in self.theorem.runs.graph.stages for mode in stage.modes}
        modes = [mode for mode in self.theorem.model.modes if mode in reached]
        questions = [Question(self.instant(t), mode) for t in times for mode in modes]
        with arithmetic():
            bounds = answers(self.stages, self.tape(self.model.variables[:1]), questions, np.inf).bounds
        by_time = bounds.reshape(len(times), len(modes), 1, 2)
        return [[mode for mode, found in zip(modes, row, strict=True) if not _is_empty(found)] for row in by_time]

    def _throughout(
        self, window: Span, expressions: Sequence[Any] | None, tolerance: float, mode: str | None
    ) -> Answers:
        found = self._answers([window], expressions, tolerance, mode)
        if _is_empty(found.bounds[0]):
            raise InputError(f"{no_run(mode)} from t = {float(window.low):.10g} to {float(window.high):.10g}")
        self._require_defined(found.bounds[0], expressions, "in that window")
        return found

    def _answers(
        self,
        windows: list[Span],
        expressions: Sequence[Any] | None,
        tolerance: float,
        mode: str | None,
        have_returned: bool | None = None,
    ) -> Answers:
        self.require_mode(mode)
        questions, tape = [Question(window, mode, have_returned) for window in windows], self.tape(expressions)
        if self.stages.clock in inputs_of(tape) and any(map(self.stages.returns.clocks_during, windows)):
            late = f"from t = {float(self.stages.returns.earliest or 0):.6g} on, the proof sets the runs' clocks back"
            raise InputError(f"the expression uses t, but {late}; ask about earlier times, or leave t out")
        with arithmetic():
            return answers(self.stages, tape, questions, checked_tolerance(tolerance))


def no_run(mode: str | None) -> str:
    return "no run is left" if mode is None else f"no run is in the mode {mode!r}"


def _is_empty(bounds: Array) -> bool:
    return bool((bounds[:, 0] > bounds[:, 1]).any())
