"""Many numerical solutions of one field, each with its own steps and its own end. They prove nothing."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.norms import spectral_radius

# The Dormand-Prince pair of orders 5 and 4.
STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
MOST_STEPS, BISECTIONS, SHORTEST = 4000, 34, 1e-13
STALLED = 1e-7  # relative to the longest step, the last one of a run that could not have gone on with more steps
COLUMNS, NUDGE = 6, 1e-7  # of the extrapolation, and of a difference quotient
LOOK_EVERY, MANY_STEPS, UNSTABLE = 40, 300, 1.0  # the last is h·|∂f/∂x|
AT_ONCE = 700  # points, up to which a step costs little more than for one

Rates = Callable[[Array, Array], Array]  # of points [state or, last, time; run] and the indices of those runs
Observer = Callable[[Array, Array, Array, Array], None]  # the runs, their points before and after a step, both slopes


@dataclass(frozen=True)
class Arrived:
    """Points [state or time, run]. A run that stopped was just at `before`, and not yet in the region."""

    points: Array
    before: Array
    has_stopped: Array
    is_lost: Array  # it blew up or left the field's domain
    is_behind: Array  # it needed too many steps
    steps: int


class Stepped(NamedTuple):
    points: Array
    slopes: Array  # there
    errors: Array


Method = Callable[[Rates, Array, Array, Array, Array], Stepped]  # from the points, their slopes, the lengths, the runs


def _explicit(rates: Rates, x: Array, slope: Array, h: Array, runs: Array) -> Stepped:
    slopes = np.empty((len(ERROR), *x.shape))
    slopes[0], flat = slope, slopes.reshape(len(ERROR), -1)
    for stage, weights in enumerate(STAGES, 1):
        after = x + h * np.dot(weights, flat[:stage]).reshape(x.shape)
        slopes[stage] = rates(after, runs)
    return Stepped(after, slopes[-1], h * np.tensordot(ERROR, slopes, 1))


def _implicit(rates: Rates, x: Array, slope: Array, h: Array, runs: Array) -> Stepped:
    """Euler's linearly implicit method with ever more substeps, extrapolated. No fast decay upsets it."""
    jacobians, row = _jacobians(rates, x, slope, runs), list[Array]()
    for count in range(1, COLUMNS + 1):
        part, change = h / count, np.zeros_like(x)
        damping = np.linalg.inv(np.eye(len(x)) * (1 + 1e-13) - part[:, None, None] * jacobians)
        for done in range(count):
            change += part * np.einsum("rij,jr->ir", damping, rates(x + change, runs) if done else slope)
        before, row = row, [change]
        for back, coarser in enumerate(before, 1):
            row.append(row[-1] + (row[-1] - coarser) * (count - back) / back)
    return Stepped(x + row[-1], rates(x + row[-1], runs), row[-1] - row[-2])


def _jacobians(rates: Rates, x: Array, slope: Array, runs: Array) -> Array:
    """[run, row, column], by differences."""
    n, nudges = len(x), NUDGE * (abs(x) + 1e-4 * abs(x[:-1]).max(0) + 1e-12)
    moved = x[:, None] + np.eye(n)[..., None] * nudges
    changes = rates(moved.reshape(n, -1), np.tile(runs, n)).reshape(moved.shape) - slope[:, None]
    return np.nan_to_num(changes / nudges, posinf=0, neginf=0).transpose(2, 0, 1)


def _is_stiff(rates: Rates, x: Array, slope: Array, h: Array, left: Array, runs: Array) -> bool:
    """Whether stability, and not accuracy, will keep many explicit steps of the slowest run short."""
    one = [int((left / h).argmax())]
    if left[one] < MANY_STEPS * h[one]:
        return False
    return bool(h[one] * spectral_radius(_jacobians(rates, x[:, one], slope[:, one], runs[one])[0]) > UNSTABLE)


def integrated(
    rates: Rates,
    points: Array,
    ends: Array,
    stops: Rates | None,
    longest: float,
    tolerance: float = 1e-9,
    observer: Observer | None = None,
) -> Arrived:
    """Until each run's end time, or until it is in the region that `stops` tells."""
    x, everyone = points.copy(), np.arange(points.shape[1])
    slope, h, sizes = rates(x, everyone), np.full(len(ends), longest / 16), abs(x).max(1, keepdims=True)
    has_stopped, is_lost = np.zeros((2, len(ends)), bool)
    step: Method = _explicit
    for count in range(1, MOST_STEPS):
        runs = np.flatnonzero(~has_stopped & ~is_lost & (x[-1] < ends))
        if not runs.size:
            break
        left = ends[runs] - x[-1, runs]
        length = np.minimum(h[runs], left)
        if step is _explicit and count % LOOK_EVERY == 0:
            step = _implicit if _is_stiff(rates, x[:, runs], slope[:, runs], length, left, runs) else step
        after, slopes, errors = step(rates, x[:, runs], slope[:, runs], length, runs)
        after[-1] = np.where(length == left, ends[runs], after[-1])
        allowed = tolerance * (abs(after) + 1e-2 * sizes + 1e-6 * sizes[:-1].max() + 1e-30)
        ratio = np.nan_to_num((abs(errors) / allowed).max(0), nan=1e9)
        is_good = ratio <= 1
        is_there = is_good & stops(after, runs) if stops else np.zeros(len(runs), bool)
        h[runs] = np.where(is_there, length, np.minimum(longest, length * (0.9 * (ratio + 1e-9) ** -0.2).clip(0.1, 4)))
        has_stopped[runs[is_there]], is_lost[runs[~is_good & (length < SHORTEST * longest)]] = True, True
        moved = is_good & ~is_there
        if observer:
            observer(runs[moved], x[:, runs[moved]], after[:, moved], np.array([slope[:, runs], slopes])[..., moved])
        x[:, runs[moved]], slope[:, runs[moved]] = after[:, moved], slopes[:, moved]
        sizes = np.maximum(sizes, abs(after[:, moved]).max(1, keepdims=True, initial=0))
    is_unfinished = ~has_stopped & (x[-1] < ends)
    is_lost |= is_unfinished & (h < STALLED * longest)
    before, runs = x.copy(), np.flatnonzero(has_stopped)
    if stops and runs.size:
        low, high = _bracketed(partial(step, rates), stops, x[:, runs], slope[:, runs], h[runs], runs)
        before[:, runs] = step(rates, x[:, runs], slope[:, runs], low, runs).points
        after, slopes, _ = step(rates, x[:, runs], slope[:, runs], high, runs)
        if observer:
            observer(runs, x[:, runs], after, np.array([slope[:, runs], slopes]))
        x[:, runs] = after
    return Arrived(x, before, has_stopped, is_lost, is_unfinished & ~is_lost, count)


def _bracketed(
    step: Callable[..., Stepped], stops: Rates, x: Array, slope: Array, high: Array, runs: Array
) -> tuple[Array, Array]:
    """Lengths of a step that end just outside the region, and just in it. With few runs, many are tried at once."""
    bits = int(np.clip(np.log2(AT_ONCE / len(runs)), 1, 7))
    tries, low, width = 2**bits - 1, np.zeros(len(runs)), high
    x, slope, repeated = np.tile(x, tries), np.tile(slope, tries), np.tile(runs, tries)
    for _ in range(-(-BISECTIONS // bits)):
        width = width / 2**bits
        lengths = np.vstack([low, low + np.arange(1, tries + 1)[:, None] * width, high])
        is_there = stops(step(x, slope, lengths[1:-1].ravel(), repeated).points, repeated).reshape(tries, -1)
        first = np.where(is_there.any(0), is_there.argmax(0), tries)
        low, high = np.take_along_axis(lengths, np.array([first, first + 1]), 0)
    return low, high
