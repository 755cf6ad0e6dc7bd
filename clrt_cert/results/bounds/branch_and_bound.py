"""This bounds expressions over the runs, by halving the parts that may hold an extreme."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clrt_checker.api import Array, Interval, Tape

from .estimates import TINY, axis_shares, tables_of
from .heuristics import BOUNDS
from .multipliers import weighted_bounds
from .part_source import PartSource, Question
from .parts import BoundedParts, Parts, bounded
from .probes import Probes, probed
from .search import HIGH, LOW, SIGNS, raise_to_zero, scale_of_extreme

NO_AXIS = -1


@dataclass(frozen=True)
class Answers:
    """Each array is [question, output, low or high]."""

    bounds: Array  # (+∞, −∞) if no run is there, and NaN where the expression may be undefined
    times: Array  # unproved: when a run comes nearest to them


def answers(source: PartSource, tape: Tape, questions: Sequence[Question], tolerance: float) -> Answers:
    """The result bounds the tape's outputs. With an infinite tolerance, it only tells whether a run may be there."""
    shape = (len(questions), len(tape.outputs), 2)
    bounds = np.empty(shape)
    times = np.empty(shape)
    for first in range(0, len(questions), BOUNDS.questions_per_batch):
        some = slice(first, first + BOUNDS.questions_per_batch)
        search = _BranchAndBound(questions[some], len(tape.outputs), tolerance)
        search.run(source, tape)
        bounds[some] = search.bound.reshape(-1, *shape[1:])
        times[some] = search.times.reshape(-1, *shape[1:])
    bounds[bounds == -np.inf] = np.nan
    raise_to_zero(tape, bounds)
    return Answers(bounds * SIGNS, times)


@dataclass(frozen=True)
class _OpenParts:
    """These parts may hold a run, and may still be halved."""

    parts: Parts
    lows: Array  # [cell, objective]; −∞ if none is known
    axes: Array  # [cell, objective]: the one to halve, or NO_AXIS if none would help


class _BranchAndBound:
    """An *objective* is an output or its negative, so all bounds are lower. Arrays are [question, objective]."""

    def __init__(self, questions: Sequence[Question], outputs: int, tolerance: float) -> None:
        self.questions = questions
        self.tolerance = tolerance
        self.objectives = 2 * outputs
        self.is_window = np.array([[question.window.low < question.window.high] for question in questions])
        self.bound = np.full((len(questions), self.objectives), np.inf)  # of the cells that are done with
        self.seen = self.bound.copy()  # the least that the enclosure's lower edge was seen to be
        self.error = np.zeros(self.bound.shape)  # the enclosure's own, there
        self.times = np.array([[float(question.window.low)] for question in questions]).repeat(self.objectives, 1)

    def run(self, source: PartSource, tape: Tape) -> None:
        """This fills in `bound` and `times`."""
        precision = BOUNDS.pruning_share * min(self.tolerance, BOUNDS.pruning_tolerance)
        first_parts = source.parts(self.questions, tape, precision)
        live = [self._examined(parts, np.full((len(parts), self.objectives), -np.inf)) for parts in first_parts]
        for remaining in reversed(range(BOUNDS.part_rounds)):
            halves = [found for batch in live if (found := self._halved(batch, may_go_on=remaining > 0))]
            live = [self._examined(parts, lows) for parts, lows in halves]

    def _allowed(self) -> Array:
        """The result is what the search may leave."""
        seen = np.where(np.isfinite(self.seen), self.seen, 0)
        width = np.maximum(0, -(seen[:, LOW::2] + seen[:, HIGH::2])).repeat(2, 1)
        scale = np.where(self.is_window, scale_of_extreme(seen, width, BOUNDS.near_zero_ratio), width)
        return np.maximum(self.tolerance * (scale + TINY), self.error / 2) + BOUNDS.rounding_share * abs(seen)

    def _shortfall(self, groups: Array, lows: Array) -> Array:
        """Entry [cell, objective] is above 1 if the bound is not yet good enough."""
        gap = self.seen[groups] - lows
        shortfall = np.where(gap == np.inf, np.inf, gap / self._allowed()[groups])
        return np.where(self.seen[groups] == -np.inf, 0, shortfall)

    def _examined(self, parts: Parts, inherited: Array) -> _OpenParts:
        """The result lacks the cells that hold no run. `inherited` has bounds for the owners of the cells."""
        found = bounded(parts)
        groups = found.parts.groups
        wanted = found.wanted
        by_terms = np.stack([wanted.low, -wanted.high], 2).reshape(len(groups), self.objectives)
        lows = np.fmax(inherited[found.parts.cells.owner], by_terms)
        axes = np.full(lows.shape, NO_AXIS)
        cells, objectives = np.nonzero(self._shortfall(groups, lows) > 1)
        if cells.size:
            outputs, sides = np.divmod(objectives, 2)
            polynomials = Interval(wanted.p.mid[cells, outputs] * SIGNS[sides, None], wanted.p.rad[cells, outputs])
            weighted = weighted_bounds(found, cells, polynomials)
            lows[cells, objectives] = np.fmax(lows[cells, objectives], weighted.low)
            axes[cells, objectives] = _axes_to_halve(found, cells, polynomials, weighted.rest)
            self._record(probed(found, cells, weighted), groups[cells], objectives)
        is_possible = ~(lows[:, LOW::2] > -lows[:, HIGH::2]).any(1)
        return _OpenParts(found.parts[is_possible], lows[is_possible], axes[is_possible])

    def _record(self, probes: Probes, groups: Array, objectives: Array) -> None:
        """This keeps the lowest probe so far for each question and objective."""
        outputs, sides = np.divmod(objectives, 2)
        value = probes.values[np.arange(len(groups)), outputs]
        error = value.rad + probes.error
        edge = np.where(value.is_finite, SIGNS[sides] * value.mid + probes.shift - error, -np.inf)
        is_better = probes.is_possible & (edge < self.seen[groups, objectives])
        order = np.argsort(-edge)  # so that the lowest is written last
        better = order[is_better[order]]
        places = (groups[better], objectives[better])
        self.seen[places] = edge[better]
        self.times[places] = probes.times[better]
        self.error[places] = np.nan_to_num(error[better])

    def _halved(self, batch: _OpenParts, may_go_on: bool) -> tuple[Parts, Array] | None:
        """The result has the halves of the neediest cells, and the bounds of their owners. The others are done with."""
        parts = batch.parts
        each = np.arange(len(parts))
        shortfall = np.where(batch.axes != NO_AXIS, self._shortfall(parts.groups, batch.lows), 0)
        worst = shortfall.argmax(1)
        need = shortfall[each, worst]
        is_chosen = (need > 1) & may_go_on
        wanted = max(BOUNDS.fewest_parts, BOUNDS.parts_per_question * len(self.questions))
        affordable = BOUNDS.part_coefficients // (parts.cells.monomials.size * self.objectives)
        room = max(len(self.questions), min(wanted, affordable))
        is_chosen[np.argsort(-need)[room:]] = False
        np.minimum.at(self.bound, parts.groups[~is_chosen], batch.lows[~is_chosen])
        if not is_chosen.any():
            return None
        return parts[is_chosen].halved(batch.axes[each, worst][is_chosen]), batch.lows[is_chosen]


def _axes_to_halve(parts: BoundedParts, cells: Array, objectives: Interval, rest: Interval) -> Array:
    """For each task, this picks the axis that promises most. All is relative to the objective's spread there."""
    own = parts.parts.cells
    spread = abs(objectives.mid[:, 1:]).sum(1, keepdims=True) + TINY
    promise = np.nan_to_num(abs(rest.mid) @ tables_of(parts.monomials).bend / spread) + parts.uncertainty()[cells]
    if parts.is_truncated:  # what was truncated, or is undefined, shrinks with any of the states
        truncated = np.nan_to_num(objectives.rad.sum(1, keepdims=True) / spread, nan=1).clip(0, 1)
        promise += truncated * axis_shares(own.p.mid, own.monomials).mean(1)[cells]
    if ball := own.monomials.ball:
        promise[:, ball] += BOUNDS.sphere_loss * np.nan_to_num(axis_shares(rest.mid, parts.monomials))[:, ball]
    promise *= np.where(own.divisible[cells], own.box.rad[cells] ** BOUNDS.width_exponent, 0)
    return np.where(promise.max(1) > BOUNDS.least_promise, promise.argmax(1), NO_AXIS)
