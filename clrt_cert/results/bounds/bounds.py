"""Bounds of expressions at instants and over a window of time."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from clrt_checker.arithmetic.interval import Array
from clrt_checker.arithmetic.tape import Tape
from clrt_checker.problem.model import Span
from clrt_checker.rules.kinks.cases import by_cases
from clrt_checker.rules.kinks.tapes import nonnegative
from clrt_checker.rules.ode.properties import margin

from .quantities import outputs_on
from .ranges import Ranges, ranges
from .slices import Slice, Slicer

ROUNDS, MOST_SLICES, PARTS, PROBES = 10, 1500, 3, 5  # of the search in time
NEAR_ZERO = 50  # an extreme this many times smaller than the width is sought relative to its own size
ZOOMS, GRID = 2, 8


@dataclass(frozen=True)
class Extremes:
    """Each is indexed by [output, low or high]."""

    bounds: Array  # NaN where the expression may be undefined
    near: list[list[Span]]  # when the enclosure comes nearest to them


def at_instants(slicer: Slicer, tape: Tape, times: Sequence[Span], tolerance: float) -> Array:
    """[time, output, low or high]; NaN where the expression may be undefined. An instant may be known only nearly."""
    parts = [slicer.over(time) for time in times]
    groups = np.repeat(np.arange(len(times)), [len(slices) for slices in parts])
    found = _on_slices(slicer, tape, [part for slices in parts for part in slices], groups, tolerance)
    lows = np.full((len(times), len(tape.outputs), 2), np.inf)
    np.minimum.at(lows, groups, found.bound)
    return lows * [1, -1]


def over_window(slicer: Slicer, tape: Tape, window: Span, tolerance: float) -> Extremes:
    """The slices that may hold an extreme are divided again and again, until that gains no more."""
    slices = slicer.over(window)
    found = _on_slices(slicer, tape, slices, np.zeros(len(slices), int), tolerance / 2)
    bound, seen, error = found.bound, found.seen, found.error
    gaining = np.ones(bound.shape[1:], bool)
    for _ in range(ROUNDS if window.low < window.high else 0):
        if _undefined_at_an_instant(slicer, tape, [slices[i] for i in np.flatnonzero(np.isnan(bound).any((1, 2)))]):
            break
        attained = np.fmin.reduce(seen + 2 * error, 0)  # some solution gets at least this low
        width = np.maximum(0, -np.fmin.reduce(seen + error, 0).sum(1, keepdims=True))
        allowed = tolerance * np.clip(NEAR_ZERO * abs(attained), width / 1000, width)
        shortfall = np.nan_to_num((attained - bound) / (allowed + 1e-300), nan=np.inf).max(
            (1, 2), where=gaining, initial=0
        )
        worst = [i for i in np.argsort(-shortfall)[: MOST_SLICES // PARTS].tolist() if shortfall[i] > 1]
        if not worst:
            break
        parts = [part for i in worst for part in slices[i].divided(PARTS)]
        is_fine = ((attained - bound[worst] > allowed) & (allowed < tolerance * width)).any((1, 2))
        groups = (is_fine * np.arange(1, len(worst) + 1)).repeat(PARTS)
        found, before = _on_slices(slicer, tape, parts, groups, tolerance / 2), bound.min(0)
        kept = np.setdiff1d(np.arange(len(slices)), worst)
        slices = [slices[i] for i in kept] + parts
        bound = np.concatenate([bound[kept], np.fmax(found.bound, bound[worst].repeat(PARTS, 0))])
        seen, error = np.concatenate([seen[kept], found.seen]), np.concatenate([error[kept], found.error])
        gaining &= ~(bound.min(0) - before <= np.fmax(allowed / 2, (attained - before) / 5))
    nearest = np.nan_to_num(seen + error, nan=np.inf).argmin(0)
    return Extremes(bound.min(0) * [1, -1], [[slices[i].times for i in pair] for pair in nearest.tolist()])


def _undefined_at_an_instant(slicer: Slicer, tape: Tape, suspects: list[Slice]) -> bool:
    """Tried on a few of those slices. If so, shorter ones cannot help."""
    some = suspects[:: 1 + len(suspects) // PROBES]
    instants = [part._replace(times=Span(*[sum(part.times) / Fraction(2)] * 2)) for part in some]
    return bool(some) and bool(np.isnan(_on_slices(slicer, tape, instants, np.zeros(len(some), int), 0.5).bound).any())


def time_of(slicer: Slicer, tape: Tape, near: Span, window: Span, side: int, tolerance: float) -> float:
    """When the tape's one output is at its lowest (side 0) or highest (1), around that span within the window."""
    best, reach = (near.low + near.high) / 2, near.high - near.low
    for _ in range(ZOOMS):
        times = sorted({min(max(best + reach * k / GRID, window.low), window.high) for k in range(-GRID, GRID + 1)})
        values = at_instants(slicer, tape, [Span(time, time) for time in times], tolerance)[:, 0, side]
        best, reach = times[int(values.argmax() if side else values.argmin())], reach / GRID
    return float(best)


def _on_slices(slicer: Slicer, tape: Tape, slices: Sequence[Slice], groups: Array, tolerance: float) -> Ranges:
    """Across a kink a polynomial is loose, so each output is also bounded by its cases, and by its sign."""
    found = _as_written(slicer, tape, slices, groups, tolerance)
    for row, output in enumerate(tape.outputs if any(node.op == "max" for node in tape.nodes) else []):
        cases = tape.copy()
        cases.outputs = [output]
        formula = by_cases(cases, ["positive"])
        if len(formula) > 1:
            bound = _as_written(slicer, cases, slices, groups, tolerance).bound
            by_them = np.column_stack([margin(formula, bound[..., 0]), -margin(formula, -bound[..., 1])])
            found.bound[:, row] = np.fmax(found.bound[:, row], by_them)
    for row in np.flatnonzero(np.array(nonnegative(tape))[tape.outputs]).tolist():
        found.bound[:, row, 0] = np.maximum(found.bound[:, row, 0], 0)
    return found


def _as_written(slicer: Slicer, tape: Tape, slices: Sequence[Slice], groups: Array, tolerance: float) -> Ranges:
    bound, seen, error = np.empty((3, len(slices), len(tape.outputs), 2))
    for batch in slicer.enclose(slices):
        _, local_groups = np.unique(groups[batch.indices], return_inverse=True)
        found = ranges(outputs_on(tape, batch, local_groups, tolerance), local_groups, tolerance)
        bound[batch.indices], seen[batch.indices], error[batch.indices] = found.bound, found.seen, found.error
    return Ranges(bound, seen, error)
