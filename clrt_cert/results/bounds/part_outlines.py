"""This draws a tube under constraints: as convex polygons that the invariants and guards cut, mode by mode."""

from collections.abc import Sequence

import numpy as np

from clrt_cert.model.constants import ENDLESS
from clrt_checker.api import Array, Interval, Span, Tape

from .branch_and_bound import answers
from .cells import BoundedRows
from .estimates import linear_terms, tables_of
from .heuristics import BOUNDS
from .multipliers import weighted_bounds
from .part_source import PartSource, Question
from .parts import BoundedParts, bounded
from .polygons import SIDES, edge_directions, intersections, normals, pixel_size, visible_sizes
from .search import SIGNS, TIME, Polygons

PRUNED_PIXELS = 0.1  # what leaving out small terms may add
JUST_BELOW = 1 - 1e-9  # so that cells which are equally bad are all halved


class PartOutlines:
    """These are the `Outlines` of a graph of stages. Runs may be far apart, so time is drawn like a state."""

    def __init__(self, source: PartSource, span: Span, every: int) -> None:
        self._source = source
        self._span = span
        self._every = every
        self._boxes: dict[tuple[int, int], dict[str, Array]] = {}  # for each view so far, the bounds of each mode

    def prepare_bands(self, states: Sequence[int]) -> None:
        """There are no bands to prepare."""

    def by_mode(self, x: int, y: int) -> dict[str, Polygons]:
        """The result holds every run. Against time, it leaves those that have returned to `never_left`."""
        return self._polygons(x, y, Question(self._span), self._every)

    def region(self, x: int, y: int, window: Span, mode: str | None) -> Polygons:
        """The result holds the runs during a part of the span, in that mode or in any."""
        found = [shape for shapes in self._polygons(x, y, Question(window, mode)).values() for shape in shapes]
        return found + self._band_after_returns(y, window, mode) if x == TIME else found

    def never_left(self, x: int, y: int) -> Polygons:
        """The result holds the runs that have returned, if there are any within the span."""
        if x == TIME:
            return self._band_after_returns(y, self._span, None)
        if not self._source.shifts.clocks_during(self._span):
            return []
        by_mode = self._polygons(x, y, Question(self._span, have_returned=True))
        return [shape for shapes in by_mode.values() for shape in shapes]

    def _band_after_returns(self, y: int, window: Span, mode: str | None) -> Polygons:
        """The result is one rectangle, as the time of a run that has returned is known only roughly."""
        shifts = self._source.shifts
        if not shifts.clocks_during(window):
            return []
        in_the_long_run = Question(Span(ENDLESS, ENDLESS), mode)
        low, high = answers(self._source, self._tape([y]), [in_the_long_run], BOUNDS.pixel).bounds[0, 0]
        first = float(max(window.low, shifts.earliest or 0))
        last = float(window.high)
        return [np.array([[first, low], [last, low], [last, high], [first, high]])] if low <= high else []

    def _tape(self, rows: list[int]) -> Tape:
        tape = self._source.theorem.model.scope.compile([])
        tape.outputs = [self._source.clock if row == TIME else row for row in rows]
        return tape

    def _boxes_of_modes(self, x: int, y: int) -> dict[str, Array]:
        """The result has proved bounds [x or y, low or high] for each mode in which a run may be during the span."""
        if (x, y) not in self._boxes:
            modes = self._source.modes
            questions = [Question(self._span, mode, False if x == TIME else None) for mode in modes]
            bounds = answers(self._source, self._tape([x, y]), questions, BOUNDS.pixel).bounds
            self._boxes[x, y] = {mode: box for mode, box in zip(modes, bounds, strict=True) if np.isfinite(box).all()}
        return self._boxes[x, y]

    def _polygons(self, x: int, y: int, question: Question, every: int = 1) -> dict[str, Polygons]:
        """Against time, the result holds only the runs whose clocks show it."""
        boxes = self._boxes_of_modes(x, y)
        if not boxes:
            return {}
        if x == TIME:
            question = question._replace(have_returned=False)
        ends = np.hstack(list(boxes.values()))
        pixel = pixel_size(np.ptp(ends, axis=1), abs(ends).max(1))
        first_parts = self._source.parts([question], self._tape([x, y]), PRUNED_PIXELS * BOUNDS.pixel, every)
        batches = [bounded(parts) for parts in first_parts if parts.kind.mode in boxes]
        found: dict[str, Polygons] = {mode: [] for mode in boxes}
        for batch in _flattened(batches, pixel):
            mode = batch.parts.kind.mode
            box = (boxes[mode] * SIGNS / pixel[:, None]).ravel()
            cells = np.arange(len(batch.parts))
            for first in range(0, len(cells), BOUNDS.parts_per_batch):
                directions, lows = _halfplanes(batch[cells[first : first + BOUNDS.parts_per_batch]], pixel)
                lows[:, :SIDES] = np.fmax(lows[:, :SIDES], box)
                found[mode] += list(intersections(directions, lows) * pixel)
        return {mode: shapes for mode, shapes in found.items() if shapes}


def _flattened(batches: list[BoundedParts], pixel: Array) -> list[BoundedParts]:
    """The cells that look worst are halved first, until all are flat to about a pixel or there is no more room."""
    largest = max((batch.parts.cells.monomials.size for batch in batches), default=1)
    spare = min(BOUNDS.part_polygons, BOUNDS.part_coefficients // largest)
    for _ in range(BOUNDS.polygon_halvings):
        excesses = [_excess(batch, pixel) for batch in batches]
        badness = np.sort(np.concatenate([[0], *(excess.sum(1) for excess in excesses)]))[::-1]
        if badness[0] <= 1 or spare <= 0:
            break
        last_affordable = badness[min(spare, len(badness) - 1)]
        limit = max(1, badness[0] / BOUNDS.worst_factor, last_affordable * JUST_BELOW)
        spare -= int((badness > limit).sum())
        batches = [_with_halves(batch, excess, limit) for batch, excess in zip(batches, excesses, strict=True)]
    return batches


def _with_halves(batch: BoundedParts, excess: Array, limit: float) -> BoundedParts:
    """The result has its halves in place of each cell whose excess is above the limit."""
    is_split = excess.sum(1) > limit
    if not is_split.any():
        return batch
    return batch[~is_split].joined(bounded(batch.parts[is_split].halved(excess[is_split].argmax(1))))


def _excess(batch: BoundedParts, pixel: Array) -> Array:
    """Entry [cell, axis] is about how many pixels a polygon would add on account of that axis."""
    terms = batch.wanted.p.mid / pixel[:, None]
    visible = visible_sizes(terms, linear_terms(terms, batch.monomials))
    size = abs(terms[..., 1:]).sum(2).max(1, keepdims=True)
    excess = visible @ tables_of(batch.monomials).bend / 2 + size * batch.uncertainty()
    return np.where(batch.parts.cells.divisible, excess, 0)


def _halfplanes(batch: BoundedParts, pixel: Array) -> tuple[Array, Array]:
    """The result has directions [cell, k, 2] and bounds with direction·point ≥ bound, in pixels."""
    p = batch.wanted.p * Interval(1 / pixel[:, None])
    linear = linear_terms(p.mid, batch.monomials)
    along_cut = normals(_on_main_limit(batch, linear))[:, : BOUNDS.exact_edges]
    directions = np.concatenate([edge_directions(linear, bool(batch.monomials.ball)), along_cut, -along_cut], 1)
    forms = Interval(directions) @ p
    lows = BoundedRows.of(forms, batch.monomials, batch.parts.cells.box).low
    if (cut := np.flatnonzero(batch.binding.any(1))).size:
        count = directions.shape[1]
        found = weighted_bounds(batch, cut.repeat(count), forms[cut].reshape(len(cut) * count, -1))
        lows[cut] = np.fmax(lows[cut], found.low.reshape(len(cut), count))
    return directions, lows


def _on_main_limit(batch: BoundedParts, linear: Array) -> Array:
    """The result has the linear terms where the first row that binds is constant. Its steepest axis is solved for."""
    each = np.arange(len(linear))
    row = np.nan_to_num(linear_terms(batch.limited.p.mid[each, batch.binding.argmax(1)], batch.monomials))
    steepest = abs(row).argmax(1)
    ratios = np.nan_to_num(row / row[each, steepest, None])
    return linear - linear[each, :, steepest][..., None] * ratios[:, None]
