"""This answers the questions about a tube whose segments have constraints, by branch and bound on their parts."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from clrt_checker.api import Array, Span, Tape, Theorem

from .branch_and_bound import Answers, answers
from .heuristics import BOUNDS
from .part_outlines import PartOutlines
from .part_source import PartSource, Question
from .search import HIGH, LOW, SIGNS, Extreme, inputs_of, is_empty


class PartSearch:
    """This is the `Search` for a graph of stages."""

    def __init__(self, theorem: Theorem) -> None:
        self.source = PartSource(theorem)

    def at_instants(self, tape: Tape, instants: Sequence[Span], mode: str | None, tolerance: float) -> Array:
        """The result is [instant, output, low or high]."""
        return self._answers(tape, [Question(instant, mode) for instant in instants], tolerance).bounds

    def over_window(self, tape: Tape, window: Span, mode: str | None, tolerance: float) -> Array:
        """The result is [output, low or high]."""
        return self._answers(tape, [Question(window, mode)], tolerance).bounds[0]

    def extremes(self, tape: Tape, window: Span, mode: str | None, tolerance: float) -> tuple[Extreme, Extreme]:
        """The result has the lowest and the highest value of the tape's one output."""
        question = Question(window, mode)
        found = self._answers(tape, [question], tolerance)
        bounds = found.bounds[0, 0]
        if not np.isfinite(bounds).all():
            times = np.full(2, np.nan)
        elif self.source.shifts.clocks_during(window):
            times = self._times_before_returns(tape, question, bounds, tolerance)
        else:
            times = self._closer_times(tape, question, found.times[0, 0], tolerance)
        times = times.clip(float(window.low), float(window.high))
        return Extreme(float(bounds[LOW]), float(times[LOW])), Extreme(float(bounds[HIGH]), float(times[HIGH]))

    def modes_at(self, instants: Sequence[Span]) -> list[list[str]]:
        """The result has, for each instant, the modes in which a run may be."""
        modes = self.source.modes
        model = self.source.theorem.model
        questions = [Question(instant, mode) for instant in instants for mode in modes]
        bounds = answers(self.source, model.scope.compile(model.states[:1]), questions, np.inf).bounds
        by_instant = bounds.reshape(len(instants), len(modes), 1, 2)
        return [[mode for mode, found in zip(modes, row, strict=True) if not is_empty(found)] for row in by_instant]

    def outlines(self, span: Span, every: int) -> PartOutlines:
        """The result draws every so many segments during that span."""
        return PartOutlines(self.source, span, every)

    def _closer_times(self, tape: Tape, question: Question, times: Array, tolerance: float) -> Array:
        """This seeks the time of each extreme again, in a short window around the first guess."""
        window = question.window
        reach = Fraction(BOUNDS.zoom_percent, 100) * (window.high - window.low)
        nearby = []
        for guess in times.tolist():
            time = min(max(Fraction(guess), window.low), window.high)
            nearby.append(Question(Span(max(window.low, time - reach), min(window.high, time + reach)), question.mode))
        return self._answers(tape, nearby, tolerance).times[:, 0].diagonal()

    def _times_before_returns(self, tape: Tape, question: Question, bounds: Array, tolerance: float) -> Array:
        """If only runs that have returned come so far, the time is not known, and the window's end stands for it."""
        early = self._answers(tape, [question._replace(have_returned=False)], tolerance)
        near = 2 * tolerance * (bounds[HIGH] - bounds[LOW])
        is_reached_early = early.bounds[0, 0] * SIGNS <= bounds * SIGNS + near
        return np.where(is_reached_early, early.times[0, 0], float(question.window.high))

    def _answers(self, tape: Tape, questions: list[Question], tolerance: float) -> Answers:
        if self.source.clock in inputs_of(tape):
            self.source.shifts.require_true_time(one.window for one in questions)
        return answers(self.source, tape, questions, tolerance)
