"""Bounds of expressions over the runs of a graph of stages, by branch and bound under its facts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clrt_checker.arithmetic.interval import Array, Interval
from clrt_checker.arithmetic.tape import Tape
from clrt_checker.rules.kinks.tapes import nonnegative

from .bounds import NEAR_ZERO
from .multipliers import weighted
from .parts import Parts, Survey, surveyed
from .probes import probed
from .ranges import guide
from .stages import Question, StageSlicer

ROUNDS = 70
QUESTIONS_AT_ONCE = 100
CELLS_PER_QUESTION, FEWEST_CELLS, MOST_COEFFICIENTS = 40, 600, 1_500_000  # of one batch, that are halved in a round
FAIRNESS = 0.25  # the power of its width by which an axis gains, so that no other is halved for ever
PRECISION = 0.003  # relative to the tolerance, what leaving out small terms may cost


@dataclass(frozen=True)
class Answers:
    """Each is [question, output, low or high]."""

    bounds: Array  # (+∞, −∞) if no run is there, and NaN where the expression may be undefined
    times: Array  # unproved: when a run comes nearest to them


def answers(slicer: StageSlicer, tape: Tape, questions: Sequence[Question], tolerance: float) -> Answers:
    """With an infinite tolerance, the search only tells whether a run may be there."""
    bounds, times = np.empty((2, len(questions), len(tape.outputs), 2))
    for first in range(0, len(questions), QUESTIONS_AT_ONCE):
        some = slice(first, first + QUESTIONS_AT_ONCE)
        search = _Search(questions[some], len(tape.outputs), tolerance)
        search.run(slicer, tape)
        bounds[some], times[some] = (found.reshape(bounds[some].shape) for found in (search.bound, search.times))
    is_nonnegative = np.array(nonnegative(tape))[tape.outputs]
    bounds[bounds == -np.inf] = np.nan
    bounds[:, is_nonnegative, 0] = np.maximum(bounds[:, is_nonnegative, 0], 0)
    return Answers(bounds * [1, -1], times)


@dataclass(frozen=True)
class _Batch:
    """A *goal* is an output or its negative, so that all bounds are lower ones."""

    parts: Parts
    lows: Array  # [cell, goal]; −∞ if none is known
    axes: Array  # [cell, goal]: the one to halve, or −1 if none would help


class _Search:
    """Its arrays are [question, goal]."""

    def __init__(self, questions: Sequence[Question], outputs: int, tolerance: float) -> None:
        self.questions, self.tolerance = questions, tolerance
        self.is_window = np.array([[question.window.low < question.window.high] for question in questions])
        self.bound = np.full((len(questions), 2 * outputs), np.inf)  # of the cells that are done with
        self.seen = self.bound.copy()  # the least that the enclosure's lower edge was seen to be
        self.error = np.zeros(self.bound.shape)  # the enclosure's own, there
        self.times = np.array([[float(question.window.low)] * 2 * outputs for question in questions])

    def run(self, slicer: StageSlicer, tape: Tape) -> None:
        roots = slicer.parts(self.questions, tape, PRECISION * min(self.tolerance, 0.01))
        live = [self._examined(parts, np.full((len(parts), self.bound.shape[1]), -np.inf)) for parts in roots]
        for remaining in reversed(range(ROUNDS)):
            halves = [found for batch in live if (found := self._halved(batch, may_go_on=remaining > 0))]
            live = [self._examined(parts, lows) for parts, lows in halves]

    def _allowed(self) -> Array:
        """What the search may leave. An extreme over a window that is near 0 is sought relative to its own size."""
        seen = np.where(np.isfinite(self.seen), self.seen, 0)
        width = np.maximum(0, -(seen[:, ::2] + seen[:, 1::2])).repeat(2, 1)
        scale = np.where(self.is_window, np.clip(NEAR_ZERO * abs(seen), width / NEAR_ZERO, width), width)
        return np.maximum(self.tolerance * (scale + 1e-300), self.error / 2) + 1e-13 * abs(seen)

    def _shortfall(self, groups: Array, lows: Array) -> Array:
        """[cell, goal]; above 1 if the bound is not yet good enough."""
        gap = self.seen[groups] - lows
        shortfall = np.where(gap == np.inf, np.inf, gap / self._allowed()[groups])
        return np.where(self.seen[groups] == -np.inf, 0, shortfall)

    def _examined(self, parts: Parts, inherited: Array) -> _Batch:
        """Without the cells that hold no run. `inherited` has bounds for the owners of the cells."""
        survey = surveyed(parts)
        groups, wanted = survey.parts.groups, survey.wanted
        plain = np.stack([wanted.low, -wanted.high], 2).reshape(len(groups), self.bound.shape[1])
        lows, axes = np.fmax(inherited[survey.parts.cells.owner], plain), np.full(plain.shape, -1)
        cells, goals = np.nonzero(self._shortfall(groups, lows) > 1)
        if cells.size:
            signs, outputs = 1 - 2 * (goals % 2), goals // 2
            objectives = Interval(wanted.p.mid[cells, outputs] * signs[:, None], wanted.p.rad[cells, outputs])
            found = weighted(survey, cells, objectives)
            lows[cells, goals] = np.fmax(lows[cells, goals], found.low)
            axes[cells, goals] = _axes_to_halve(survey, cells, objectives, found.rest)

            probes = probed(survey, cells, found)
            value = probes.values[np.arange(len(cells)), outputs]
            error = value.rad + probes.error
            edge = np.where(value.is_finite, signs * value.mid + probes.shift - error, -np.inf)
            order = np.argsort(-edge)  # so that the lowest is written last
            better = order[(probes.is_possible & (edge < self.seen[groups[cells], goals]))[order]]
            places = groups[cells[better]], goals[better]
            self.seen[places], self.times[places] = edge[better], probes.times[better]
            self.error[places] = np.nan_to_num(error[better])
        is_possible = ~(lows[:, ::2] > -lows[:, 1::2]).any(1)
        return _Batch(survey.parts[is_possible], lows[is_possible], axes[is_possible])

    def _halved(self, batch: _Batch, may_go_on: bool) -> tuple[Parts, Array] | None:
        """The halves of the cells that need it most, and the bounds of their owners. The others are done with."""
        parts, each = batch.parts, np.arange(len(batch.parts))
        shortfall = np.where(batch.axes >= 0, self._shortfall(parts.groups, batch.lows), 0)
        goals = shortfall.argmax(1)
        need = shortfall[each, goals]
        chosen = (need > 1) & may_go_on
        affordable = MOST_COEFFICIENTS // (parts.cells.monomials.size * self.bound.shape[1])
        room = max(len(self.questions), min(max(FEWEST_CELLS, CELLS_PER_QUESTION * len(self.questions)), affordable))
        chosen[np.argsort(-need)[room:]] = False
        np.minimum.at(self.bound, parts.groups[~chosen], batch.lows[~chosen])
        if not chosen.any():
            return None
        return parts[chosen].halved(batch.axes[each, goals][chosen]), batch.lows[chosen]


def _axes_to_halve(survey: Survey, cells: Array, objectives: Interval, rest: Interval) -> Array:
    """For each task, the axis that promises most, or −1. All is relative to the objective's spread over the cell."""
    spread = abs(objectives.mid[:, 1:]).sum(1, keepdims=True) + 1e-300
    promise = np.nan_to_num(abs(rest.mid) @ guide(survey.monomials).bend / spread) + doubts(survey)[cells]
    own = survey.parts.cells
    if survey.monomials is not own.monomials:  # what was truncated, or is undefined, shrinks with any of the states
        truncated = np.nan_to_num(objectives.rad.sum(1, keepdims=True) / spread, nan=1).clip(0, 1)
        promise += truncated * _shares(own.p.mid, own.monomials.exponents).mean(1)[cells]
    if ball := own.monomials.ball:  # where the sphere cuts a cell, its linear part is not bounded exactly either
        promise[:, ball] += 0.1 * np.nan_to_num(_shares(rest.mid, survey.monomials.exponents))[:, ball]
    promise *= own.divisible[cells] * own.box.rad[cells] ** FAIRNESS
    return np.where(promise.max(1) > 1e-11, promise.argmax(1), -1)


def doubts(survey: Survey) -> Array:
    """[cell, axis]: the part that is in doubt, as a limit bends or the facts are undecided along that axis."""
    p, exponents = survey.limited.p, survey.monomials.exponents
    spreads = abs(p.mid[..., 1:]).sum(2, keepdims=True) + p.rad.sum(2, keepdims=True) + 1e-300
    bends = abs(p.mid) @ guide(survey.monomials).bend / spreads
    slopes = abs(p.mid) @ exponents / spreads
    own = survey.parts.cells
    lost = _shares(own.p.mid, own.monomials.exponents).mean(1, keepdims=True)
    kept = (survey.limited.high - survey.limited.low)[..., None] / 2
    cut_off = np.maximum(0, 1 - kept / (abs(p.mid) @ guide(survey.monomials).terms.reach + 1e-300)[..., None])
    bends *= np.minimum(1, cut_off / (bends.sum(2, keepdims=True) + 1e-300))  # no more than that can be in doubt
    found = bends * survey.binding[..., None] + slopes / 2 * survey.undecided[..., None]
    is_open = survey.from_below | survey.from_above | survey.undecided
    if survey.monomials is not own.monomials:
        found += lost * (p.rad.sum(2, keepdims=True) / spreads) * is_open[..., None]
    return np.where(np.isfinite(found), found, lost * is_open[..., None]).sum(1)


def _shares(p: Array, exponents: Array) -> Array:
    """[…, axis]: how much of each polynomial's change comes with each axis."""
    along = abs(p) @ exponents
    return along / (along.sum(-1, keepdims=True) + 1e-300)
