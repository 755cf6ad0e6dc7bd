"""Where a step's set lies with regard to the kinks of its field, and the stand-ins that it needs."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from clrt_cert.flow.sets import ReachSet
from clrt_cert.numerics import program
from clrt_cert.numerics.balls import Array, midpoints, radii, to_balls
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.monomials import Basis
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.relaxations import blends, for_maximum
from clrt_cert.numerics.series import OverStep
from clrt_cert.numerics.smoothing import Outputs

TAUS = np.linspace(0, 1, 33)
LONG_CROSSING = 0.3  # a step that moves the set by this part of its width across the kink is short beside the crossing


class Straddle(NamedTuple):
    """Parts of the error that the stand-ins make in a step, and when the step meets a kink."""

    inherent: float  # that which a step of no length would make too
    typical: float  # that which such a step makes in the middle of the crossing
    contact: float  # the τ before which the set is clear of all kinks
    spreads: Array  # each axis's share in the set's width across the kinks


@lru_cache(maxsize=16)
def arguments_of(arguments: Outputs, basis: Basis, order: int) -> OverStep:
    return OverStep(arguments.tape, arguments.outputs, basis, order)


def at_first_sight(field: Field, states: ReachSet, time: float) -> Array:
    """Stand-ins for a box around the set."""
    if not (field.smooth and field.smooth.kinds):
        return np.zeros((0, 4))
    mid, rad = states.basis.range(states.centre)
    box = to_balls(np.append(mid, time), np.append(rad + states.error.hull, 0))
    operands = program.values(field.tape, field.smooth.operands)(box)
    differences = [a - b for a, b in zip(operands[::2], operands[1::2], strict=True)]
    mid, rad = np.nan_to_num([midpoints(differences), radii(differences)], nan=1, posinf=1, neginf=1)
    return fitted(np.column_stack([mid - rad, mid + rad]), 0.0)


def predicted(table: Array) -> Array:
    """Stand-ins that serve for a first look at the next step. A parabola is of no use beyond its own range."""
    guess = table.copy()
    guess[:, 0], guess[:, 1], guess[:, 2:] = table[:, 0].clip(0, 1), 0, table[:, 2:].sum(1, keepdims=True)
    return np.where(blends(table)[:, None], guess, table)


def fitted(ranges: Array, room: float) -> Array:
    """For those ranges of the arguments. One that holds the kink is first widened by that part."""
    extra = room * np.where(
        ranges.prod(1) <= 0, np.minimum(ranges[:, 1], -ranges[:, 0]) + 0.1 * np.ptp(ranges, axis=1), 0
    )
    return np.array(
        [
            for_maximum(low - more, high + more)
            for (low, high), more in zip(ranges.tolist(), extra.tolist(), strict=True)
        ]
    )


def straddle(table: Array, series: Expansion, basis: Basis, axes: int) -> Straddle:
    """Of a step whose stand-ins have those arguments. At least one of them blends."""
    rows, powers = blends(table), TAUS[:, None] ** np.arange(series.error.shape[1])
    values = powers @ series.coefficients[rows]
    mid, rad = basis.range(values)
    rad += series.error[rows] @ powers.T
    middle, whole = len(TAUS) // 2, (table[rows, 3] - table[rows, 2]).sum()
    lows, highs, reach = mid - rad, mid + rad, rad[:, middle]
    at_middle, throughout = _offsets(lows[:, middle], highs[:, middle]), _offsets(lows.min(1), highs.max(1))
    duration = np.minimum(1, LONG_CROSSING * 2 * reach / (np.ptp(mid, axis=1) + 1e-300))
    clear = (mid * np.sign(mid[:, :1]) > rad).all(0)
    spreads = abs(values[:, middle]) @ (basis.exponents[:, :axes] > 0) / (reach[:, None] + 1e-300)
    return Straddle(
        inherent=float(np.clip(1 - (throughout - at_middle).sum() / whole, 0, 1)),
        typical=float(reach @ duration / 8 / whole),
        contact=1.0 if clear.all() else float(TAUS[max(0, int(clear.argmin()) - 1)]),
        spreads=spreads.mean(0),
    )


def _offsets(lows: Array, highs: Array) -> Array:
    """The widths of the offsets that the best stand-ins for those ranges have."""
    return np.diff(fitted(np.column_stack([lows, highs]), 0.0)[:, 2:])[:, 0]
