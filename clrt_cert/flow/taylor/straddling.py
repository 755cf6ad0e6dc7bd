"""Where a set lies with regard to the kinks of its field, and which relaxations it needs.

The *argument* of a kink max(a, b) is a − b. A set *straddles* the kink while that takes both signs on it. The `max`
must then be replaced by a relaxation, whose offset adds an error in proportion to the argument's range. This module
fits the relaxations to those ranges, and measures how much of that error a shorter step would avoid.
`numerics/relaxations.py` describes the table in which relaxations are passed around.
"""

from typing import NamedTuple

import numpy as np

from clrt_cert.flow.sets import ReachSet
from clrt_cert.numerics import program
from clrt_cert.numerics.balls import Array, midpoints, radii, to_balls
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.margins import TINY
from clrt_cert.numerics.monomials import Basis
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.relaxations import COLUMNS, FACTOR, OFFSETS, WEIGHT, blends, for_maximum, offset_widths

from .heuristics import HEURISTICS

SAMPLE_TIMES = np.linspace(0, 1, HEURISTICS.crossing_samples)  # values of τ
OFFSET_PER_RADIUS = 1 / 8  # the width of the best parabola's offset, for an argument within ±1


class Straddle(NamedTuple):
    """This says how a step crosses kinks. The first two fields are parts of the error that its relaxations make."""

    inherent: float  # the part that a step of no length would make too
    typical: float  # what such a step makes halfway through the crossing
    contact: float  # the τ before which the set is clear of all kinks
    spreads: Array  # the share of each axis of ξ in the set's width across the kinks


def initial_relaxations(field: Field, states: ReachSet, time: float) -> Array:
    """Return relaxations for a first step, from interval arithmetic on a box around the set."""
    if not (field.smooth and field.smooth.kinds):
        return np.zeros((0, COLUMNS))
    mid, rad = states.basis.range(states.centre)
    box = to_balls(np.append(mid, time), np.append(rad + states.error.hull, 0))
    operands = program.values(field.tape, field.smooth.operands)(box)
    arguments = [a - b for a, b in zip(operands[::2], operands[1::2], strict=True)]
    mid, rad = np.nan_to_num([midpoints(arguments), radii(arguments)], nan=1, posinf=1, neginf=1)
    return fit_relaxations(np.column_stack([mid - rad, mid + rad]), room=0.0)


def predict_relaxations(last: Array) -> Array:
    """Return relaxations for a first look at the next step. A parabola becomes a line, as it is poor far away."""
    lines = last.copy()
    lines[:, WEIGHT] = last[:, WEIGHT].clip(0, 1)
    lines[:, FACTOR] = 0
    lines[:, OFFSETS] = last[:, OFFSETS].sum(1, keepdims=True)
    return np.where(blends(last)[:, None], lines, last)


def fit_relaxations(ranges: Array, room: float) -> Array:
    """Return the best relaxations for those ranges (low, high) of the arguments.

    A range that holds its kink is first widened by the part `room` of its shorter side.
    """
    holds_kink = ranges.prod(1) <= 0
    shorter_side = np.minimum(ranges[:, 1], -ranges[:, 0]) + HEURISTICS.one_sided_room * np.ptp(ranges, axis=1)
    extras = room * np.where(holds_kink, shorter_side, 0)
    pairs = zip(ranges.tolist(), extras.tolist(), strict=True)
    return np.array([for_maximum(low - extra, high + extra) for (low, high), extra in pairs])


def measure_straddle(relaxations: Array, arguments: Expansion, basis: Basis, axes: int) -> Straddle:
    """Measure a step that straddles at least one kink, from the series of the kinks' arguments."""
    straddled = blends(relaxations)
    powers = SAMPLE_TIMES[:, None] ** np.arange(arguments.error.shape[1])
    values = powers @ arguments.coefficients[straddled]  # [kink, sample, term]
    mid, rad = basis.range(values)
    rad += arguments.error[straddled] @ powers.T
    lows = mid - rad
    highs = mid + rad

    halfway = len(SAMPLE_TIMES) // 2
    radius = rad[:, halfway]
    total_offset = offset_widths(relaxations)[straddled].sum()
    for_instant = _best_offset_widths(lows[:, halfway], highs[:, halfway])
    for_step = _best_offset_widths(lows.min(1), highs.max(1))
    slowness = np.minimum(1, HEURISTICS.long_crossing * 2 * radius / (np.ptp(mid, axis=1) + TINY))

    is_clear = (mid * np.sign(mid[:, :1]) > rad).all(0)  # at each sample, whether all is still on its first side
    last_clear = max(0, int(is_clear.argmin()) - 1)
    spreads = abs(values[:, halfway]) @ (basis.exponents[:, :axes] > 0) / (radius[:, None] + TINY)
    return Straddle(
        inherent=float(np.clip(1 - (for_step - for_instant).sum() / total_offset, 0, 1)),
        typical=float(radius @ slowness * OFFSET_PER_RADIUS / total_offset),
        contact=1.0 if is_clear.all() else float(SAMPLE_TIMES[last_clear]),
        spreads=spreads.mean(0),
    )


def _best_offset_widths(lows: Array, highs: Array) -> Array:
    return offset_widths(fit_relaxations(np.column_stack([lows, highs]), room=0.0))
