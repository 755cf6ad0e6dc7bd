"""The proved set of a graph of stages, as parts that hold every run during some windows of time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from clrt_checker.arithmetic.basis import basis_of
from clrt_checker.arithmetic.interval import Array, Interval, total
from clrt_checker.arithmetic.monomials import Monomials, padded, with_time
from clrt_checker.arithmetic.tape import Tape
from clrt_checker.problem.model import Span
from clrt_checker.rules.hybrid.constraints import ANY, Constraint, rows_in
from clrt_checker.rules.hybrid.events import CONDITIONS, EventMonitor
from clrt_checker.rules.hybrid.graph import chunks_in
from clrt_checker.rules.hybrid.patches import conditions_in
from clrt_checker.rules.hybrid.stages import MOMENTS, Stage, StageStep
from clrt_checker.theorem import Theorem

from .cells import Cells
from .parts import Outputs, Parts, Setting, inputs_of
from .returns import Returns
from .slices import Enclosed, EnclosedChunks, change_of_time, gradient_at, grown, in_tau, powers_of

SEGMENTS_AT_ONCE, COEFFICIENTS_AT_ONCE = 64, 2_000_000
FORCED_SLICES = 2  # of a step with inputs or kinks, as halving σ does not take back what those add during it
NEGLIGIBLE = 0.2  # relative to a row's error, the terms that may join it


class Question(NamedTuple):
    """About the runs during a window, in one mode or in any. It may be only about those that have returned, or not."""

    window: Span
    mode: str | None = None
    have_returned: bool | None = None


class Visit(NamedTuple):
    """A span of τ in a segment, for the question with the index `group`."""

    passage: StageStep
    taus: Span
    group: int
    window: Span


class Kind(NamedTuple):
    """What visits must have in common to be searched together."""

    chunk: int
    mode: str
    facts: Constraint
    conditions: int
    is_instant: bool  # in τ


class StageSlicer:
    def __init__(self, theorem: Theorem) -> None:
        self.theorem, self.graph = theorem, theorem.runs.graph
        self.clock = len(theorem.model.states)
        self.returns = Returns(theorem)
        self._is_transient, self._is_recurrent = map(
            theorem.runs.in_stages, (theorem.runs.transient, theorem.runs.recurrent)
        )
        self._enclosed = EnclosedChunks(theorem.model)
        self._chunks = [
            chunk[first : first + SEGMENTS_AT_ONCE]
            for chunk in chunks_in(self.graph)
            for first in range(0, len(chunk), SEGMENTS_AT_ONCE)
        ]
        self._chunk_of = {p.segment.number: index for index, chunk in enumerate(self._chunks) for p in chunk}
        self._watches: dict[tuple[Stage, str], EventMonitor] = {}

    def parts(self, questions: Sequence[Question], tape: Tape, precision: float, every: int = 1) -> Iterator[Parts]:
        """For the tape's outputs. Terms that add up to `precision` times a row's spread over ξ may join its error."""
        by_kind = defaultdict(list)
        for group, question in enumerate(questions):
            for clocks, is_chosen in self._clocks(question):
                for number in self._segments_during(clocks, is_chosen)[::every]:
                    for kind, visit in self._visits(
                        self.graph.stage_steps[number], question._replace(window=clocks), group
                    ):
                        by_kind[kind].append(visit)
        for kind, visits in by_kind.items():
            setting, form = self._setting(kind, tape), visits[0].passage.segment.form
            orders = 1 if kind.is_instant else form.orders.center + 1
            at_once = 1 + COEFFICIENTS_AT_ONCE // (len(setting.wanted.used) * orders * form.shape.size)
            for first in range(0, len(visits), at_once):
                yield self._parts(kind, setting, visits[first : first + at_once], precision)

    def _clocks(self, question: Question) -> Iterator[tuple[Span, Array]]:
        """Windows of the clock, each with the segments in which a run may then be."""
        window, end = question.window, self.theorem.end
        if window.low <= end and not question.have_returned:
            yield Span(window.low, min(window.high, end)), self._is_transient
        if question.have_returned is not False:
            yield from ((clocks, self._is_recurrent) for clocks in self.returns.clocks_during(window))

    def _segments_during(self, window: Span, is_chosen: Array) -> list[int]:
        first, last = _outward([window])[0]
        low, high = self.theorem.findings.bounds[:, -1].T
        return np.flatnonzero(is_chosen & ~((last < low) | (high < first))).tolist()

    def _visits(self, passage: StageStep, question: Question, group: int) -> Iterator[tuple[Kind, Visit]]:
        """No run in a stage is past its instant. Without a pace the window is a span of τ."""
        stage, segment = passage.stage, passage.segment
        window = Span(question.window.low, min(question.window.high, stage.instant.time.high))
        times = segment.times
        if not stage.is_paced:
            times = Span(max(times.low, window.low), min(times.high, window.high))
        if window.low > window.high or times.low > times.high:
            return
        low, high = in_tau(times, segment.times)
        count = FORCED_SLICES if low < high and self.graph.dynamics(stage).is_forced else 1
        nodes = [low + (high - low) * Fraction(k, count) for k in range(count + 1)]
        spans = [("during", Span(*ends)) for ends in pairwise(nodes)]
        if times.low == stage.times.low and not stage.is_calm:
            spans.append(("entry", MOMENTS["entry"]))
        conditions = len(stage.conditions["center"]) if stage.conditions else 0
        for mode in (mode for mode in stage.modes if question.mode in (None, mode)):
            for moment, taus in spans:
                facts = self._watch(stage, mode).constraint_at(moment)
                kind = Kind(self._chunk_of[segment.number], mode, facts, conditions, taus.low == taus.high)
                yield kind, Visit(passage, taus, group, window)

    def _watch(self, stage: Stage, mode: str) -> EventMonitor:
        if (stage, mode) not in self._watches:
            self._watches[stage, mode] = EventMonitor(self.graph.goal, stage, mode)
        return self._watches[stage, mode]

    def _setting(self, kind: Kind, tape: Tape) -> Setting:
        """The facts' rows for the clock may have any sign, as the window takes their place."""
        guards = self.graph.goal.automaton.guards(kind.mode)
        count = len(guards.nodes)
        of_guards = sorted(row for row in set(rows_in(kind.facts)) if row < count)
        limited = guards.with_outputs([self.clock, *(guards.nodes[row] for row in of_guards)])
        used = sorted({*inputs_of(limited), *inputs_of(tape)})
        numbers = [*of_guards, *(count + CONDITIONS + index for index in range(kind.conditions))]
        known = np.append(guards.signs, np.full(CONDITIONS + kind.conditions, ANY))
        return Setting(kind.mode, kind.facts, numbers, known, Outputs(limited, used), Outputs(tape, used))

    def _parts(self, kind: Kind, setting: Setting, visits: list[Visit], precision: float) -> Parts:
        chunk = self._chunks[kind.chunk]
        segments, stage = [passage.segment for passage in chunk], chunk[0].stage
        steps = self._enclosed.of(self.graph.dynamics(stage), segments, stage.axes)
        row_of = {segment.number: row for row, segment in enumerate(segments)}
        rows = np.array([row_of[visit.passage.segment.number] for visit in visits])
        states = [row for row in setting.wanted.used if row <= self.clock]
        inputs = [row - self.clock - 1 for row in setting.wanted.used if row > self.clock]
        series = _solutions(steps, rows, states, [visit.taus for visit in visits], kind.is_instant)

        shape = segments[0].form.shape
        monomials = with_time(basis_of(shape), series.shape[2] - 1)
        constants = Interval.zeros(len(visits), len(inputs) + kind.conditions, shape.size)
        constants[:, : len(inputs), 0] = steps.inputs[inputs]
        for own in {visit.passage.stage for visit in visits if kind.conditions}:
            chosen = np.array([visit.passage.stage is own for visit in visits])
            constants[chosen, len(inputs) :] = conditions_in(own, basis_of(shape))
        p = Interval.join([series.reshape(len(visits), len(states), -1), padded(constants, monomials.size)], 1)
        groups, windows = np.array([visit.group for visit in visits]), _outward([visit.window for visit in visits])
        return Parts(setting, shape, _pruned(p, monomials, precision), groups, windows)


def _outward(spans: list[Span]) -> Array:
    ends = Interval.of([list(span) for span in spans])
    return np.column_stack([ends[:, 0].low, ends[:, 1].high])


def _solutions(steps: Enclosed, rows: Array, states: list[int], taus: list[Span], is_instant: bool) -> Interval:
    """[visit, state, power of σ, term]: on its span of τ, each solution from the segment's first set is in here."""
    path = steps.flow.path[rows[:, None], states]
    order = path.shape[2] - 1
    at_middle = powers_of(Interval.of([(first + last) / 2 for first, last in taus]), order + 1)
    if is_instant:
        change, anywhere = at_middle[:, None, :-1], at_middle
    else:
        change = change_of_time(at_middle, powers_of(Interval.of([(last - first) / 2 for first, last in taus]), order))
        ends = powers_of(Interval.of([list(span) for span in taus]), order + 1)
        anywhere = Interval.between(ends[:, 0].low, ends[:, 1].high)
    series = change[:, None] @ path
    if steps.jobs:
        last = Interval.of([span.high for span in taus])
        series = grown(series.reshape(len(rows), -1, path.shape[3]), steps.jobs, last).reshape(*series.shape)

    error = (Interval(steps.flow.drift[rows]) * anywhere[:, steps.onset, None]).magnitude
    if steps.start is not None:
        carried = (gradient_at(steps, rows, anywhere) @ steps.start.shape[rows]).length()
        error = Interval(carried).widen(error).magnitude
    with_time_itself = np.pad(error, ((0, 0), (0, 1)))  # which has no error
    series[:, :, 0, 0] = series[:, :, 0, 0].widen(with_time_itself[:, states])
    return series


def _pruned(p: Interval, monomials: Monomials, precision: float) -> Cells:
    """Terms that are negligible in every row join its error. Linear ones stay, and the divisors of all that do."""
    sizes = abs(p.mid)
    in_space = monomials.exponents[:, :-1].any(1)
    allowed = NEGLIGIBLE * total(p.rad) + precision * (sizes @ in_space) + 1e-300
    shares = (sizes / allowed[..., None]).max((0, 1))
    order = np.argsort(shares)
    kept = np.zeros(monomials.size + 1, bool)
    kept[order] = ~(shares[order].cumsum() <= 1)
    kept[[0, *monomials.linear_terms]] = True
    kept[-1] = False
    while (divisors := kept[monomials.raised].any(0) & ~kept).any():
        kept |= divisors
    is_kept = kept[:-1]
    result = p[..., is_kept]
    result[..., 0] = result[..., 0].widen(total(p[..., ~is_kept].magnitude))
    return Cells.whole(_among(monomials, tuple(np.flatnonzero(is_kept).tolist())), result)


@lru_cache(maxsize=32)
def _among(monomials: Monomials, terms: tuple[int, ...]) -> Monomials:
    """Those of them, which include all their divisors."""
    kept = list(terms)
    place = np.full(monomials.size + 1, len(kept))
    place[kept] = np.arange(len(kept))
    return Monomials(monomials.exponents[kept], place[monomials.raised[:, [*kept, monomials.size]]], monomials.ball)
