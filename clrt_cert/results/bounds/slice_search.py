"""This bounds expressions where no constraints cut the segments, by dividing time into ever shorter slices."""

from collections.abc import Sequence

import numpy as np

from clrt_checker.api import Array, Span, Tape, Theorem, margin
from clrt_checker.further_api import by_cases

from .estimates import TINY
from .expressions import outputs_on
from .heuristics import BOUNDS
from .ranges import Ranges, ranges
from .search import HIGH, LOW, SIGNS, Extreme, raise_to_zero, scale_of_extreme
from .slice_outlines import SliceOutlines
from .slices import Slice, Slicer

TIME_TOLERANCE = 0.1  # the share of an extreme's tolerance with which its time is sought


class SliceSearch:
    """This is the `Search` for a tube without constraints. It has one mode, so it ignores the argument `mode`."""

    def __init__(self, theorem: Theorem) -> None:
        self.slicer = Slicer(theorem)

    def at_instants(self, tape: Tape, instants: Sequence[Span], mode: str | None, tolerance: float) -> Array:
        """The result is [instant, output, low or high]."""
        by_instant = [self.slicer.over(instant) for instant in instants]
        groups = np.repeat(np.arange(len(instants)), [len(slices) for slices in by_instant])
        found = self._on_slices(tape, [part for slices in by_instant for part in slices], groups, tolerance)
        lows = np.full((len(instants), len(tape.outputs), 2), np.inf)
        np.minimum.at(lows, groups, found.bound)
        return lows * SIGNS

    def over_window(self, tape: Tape, window: Span, mode: str | None, tolerance: float) -> Array:
        """The result is [output, low or high]."""
        _, found = self._refined(tape, window, tolerance)
        return found.bound.min(0) * SIGNS

    def extremes(self, tape: Tape, window: Span, mode: str | None, tolerance: float) -> tuple[Extreme, Extreme]:
        """The result has the lowest and the highest value of the tape's one output."""
        slices, found = self._refined(tape, window, tolerance)
        (bounds,) = found.bound.min(0) * SIGNS
        (nearest,) = np.nan_to_num(found.seen + found.error, nan=np.inf).argmin(0)

        def extreme(side: int) -> Extreme:
            if not np.isfinite(bounds).all():
                return Extreme(float(bounds[side]), np.nan)
            near = slices[nearest[side]].times
            return Extreme(float(bounds[side]), self._time_of(tape, side, near, window, TIME_TOLERANCE * tolerance))

        return extreme(LOW), extreme(HIGH)

    def modes_at(self, instants: Sequence[Span]) -> list[list[str]]:
        """Every solution lasts, and is in the model's one mode."""
        return [[self.slicer.theorem.model.initial_mode] for _ in instants]

    def outlines(self, span: Span, every: int) -> SliceOutlines:
        """The result draws every so many segments during that span."""
        return SliceOutlines(self.slicer, span, every)

    def _refined(self, tape: Tape, window: Span, tolerance: float) -> tuple[list[Slice], Ranges]:
        """The slices that may hold an extreme are divided again and again, until that gains no more."""
        slices = self.slicer.over(window)
        found = self._on_slices(tape, slices, np.zeros(len(slices), int), tolerance / 2)
        is_gaining = np.ones(found.bound.shape[1:], bool)
        for _ in range(BOUNDS.time_rounds if window.low < window.high else 0):
            suspects = [slices[index] for index in np.flatnonzero(np.isnan(found.bound).any((1, 2)))]
            if self._is_undefined_at_an_instant(tape, suspects):
                break
            attained = np.fmin.reduce(found.seen + 2 * found.error, 0)  # some solution gets at least this low
            width = np.maximum(0, -np.fmin.reduce(found.seen + found.error, 0).sum(1, keepdims=True))
            allowed = tolerance * scale_of_extreme(attained, width, BOUNDS.finest_width_ratio)
            gaps = attained - found.bound
            shortfall = np.nan_to_num(gaps / (allowed + TINY), nan=np.inf).max((1, 2), where=is_gaining, initial=0)
            candidates = np.argsort(-shortfall)[: BOUNDS.time_slices // BOUNDS.time_parts].tolist()
            worst = [index for index in candidates if shortfall[index] > 1]
            if not worst:
                break

            # A slice that may hold an extreme near 0 is a group of its own, so that its own width sets the tolerance.
            is_near_zero = ((gaps[worst] > allowed) & (allowed < tolerance * width)).any((1, 2))
            groups = np.where(is_near_zero, np.arange(1, len(worst) + 1), 0).repeat(BOUNDS.time_parts)
            parts = [part for index in worst for part in slices[index].divided(BOUNDS.time_parts)]
            finer = self._on_slices(tape, parts, groups, tolerance / 2)
            inherited = found.bound[worst].repeat(BOUNDS.time_parts, 0)
            kept = np.setdiff1d(np.arange(len(slices)), worst)
            before = found.bound.min(0)
            slices = [slices[index] for index in kept] + parts
            found = Ranges(
                bound=np.concatenate([found.bound[kept], np.fmax(finer.bound, inherited)]),
                seen=np.concatenate([found.seen[kept], finer.seen]),
                error=np.concatenate([found.error[kept], finer.error]),
            )
            least_gain = np.fmax(allowed / 2, BOUNDS.least_gain * (attained - before))
            is_gaining &= ~(found.bound.min(0) - before <= least_gain)
        return slices, found

    def _is_undefined_at_an_instant(self, tape: Tape, suspects: list[Slice]) -> bool:
        """This tries the middles of a few of those slices. If it is so, shorter slices cannot help."""
        instants = []
        for part in suspects[:: 1 + len(suspects) // BOUNDS.undefined_probes]:
            middle = (part.times.low + part.times.high) / 2
            instants.append(part._replace(times=Span(middle, middle)))
        if not instants:
            return False
        found = self._on_slices(tape, instants, np.zeros(len(instants), int), BOUNDS.undefined_tolerance)
        return bool(np.isnan(found.bound).any())

    def _time_of(self, tape: Tape, side: int, near: Span, window: Span, tolerance: float) -> float:
        """The result is when the tape's one output is at its lowest or highest, around that span within the window."""
        best = (near.low + near.high) / 2
        spacing = near.high - near.low
        for _ in range(BOUNDS.time_zooms):
            spacing /= BOUNDS.time_grid
            grid = (best + k * spacing for k in range(-BOUNDS.time_grid, BOUNDS.time_grid + 1))
            times = sorted({min(max(time, window.low), window.high) for time in grid})
            values = self.at_instants(tape, [Span(time, time) for time in times], None, tolerance)[:, 0, side]
            best = times[int((values * SIGNS[side]).argmin())]
        return float(best)

    def _on_slices(self, tape: Tape, slices: Sequence[Slice], groups: Array, tolerance: float) -> Ranges:
        """Across a kink a polynomial is loose, so each output is also bounded by its cases, and by its sign."""
        found = self._as_written(tape, slices, groups, tolerance)
        for row, output in enumerate(tape.outputs if tape.has_kinks else []):
            cases = tape.copy()
            cases.outputs = [output]
            formula = by_cases(cases, ["positive"])
            if len(formula) > 1:
                bound = self._as_written(cases, slices, groups, tolerance).bound
                of_cases = np.column_stack([margin(formula, bound[..., LOW]), -margin(formula, -bound[..., HIGH])])
                found.bound[:, row] = np.fmax(found.bound[:, row], of_cases)
        raise_to_zero(tape, found.bound)
        return found

    def _as_written(self, tape: Tape, slices: Sequence[Slice], groups: Array, tolerance: float) -> Ranges:
        shape = (len(slices), len(tape.outputs), 2)
        whole = Ranges(np.empty(shape), np.empty(shape), np.empty(shape))
        for batch in self.slicer.enclose(slices):
            _, local_groups = np.unique(groups[batch.indices], return_inverse=True)
            found = ranges(outputs_on(tape, batch, local_groups, tolerance), local_groups, tolerance)
            whole.bound[batch.indices] = found.bound
            whole.seen[batch.indices] = found.seen
            whole.error[batch.indices] = found.error
        return whole
