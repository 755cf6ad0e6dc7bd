"""This encloses the solutions of x' = A·x + b + τ·D·ξ + B·w over one step, for a batch of zonotopes.

The step's own time s runs from 0 to 1, and τ = 2s − 1. The disturbances w are any measurable signals in the unit cube.
The *mesh* has the points 0, 2^−levels, …, 1/2 and 1, so it resolves any fast decay and a stiff step can be long.
"""

from fractions import Fraction
from functools import cache
from math import factorial
from typing import NamedTuple

import numpy as np

from ...arithmetic.interval import Array, Interval, total, up
from ...arithmetic.linear import identity, series_lemma
from .enclosures import Enclosure
from .sets import Zonotopes, size, stacked, times

ORDER = 14  # of the Taylor polynomials of exponentials
MAX_LEVELS = 30
NOISE = 1e-8  # relative; the square of a chord that is too short for its direction to count
INVERSE_FACTORIALS = Interval.of([Fraction(1, factorial(order)) for order in range(ORDER + 2)])


class Inclusion(NamedTuple):
    """These hold A, b, D and B for each set."""

    linear: Interval
    constant: Interval
    drift: Interval
    disturbances: Interval


class Mesh(NamedTuple):
    """A mesh has its points, the lengths of the parts between them, and weights for the trapezoidal rule.

    All are exact.
    """

    points: Array
    lengths: Array
    trapezoid: Array  # [point, last point], for the integral from 0 to each point


class LinearFlow(NamedTuple):
    """At the end of the step, a solution is in `image` plus `generators`. Before, it is in the `enclosure`.

    It is also within `generators` and `box` of the chords through the `path`, with one w at all points.
    """

    image: Zonotopes
    generators: Zonotopes
    enclosure: Enclosure
    path: Array  # [set, point, row, column]
    box: Array


@cache
def mesh(levels: int) -> Mesh:
    """The result is the mesh with so many levels."""
    points = np.append(0, 0.5 ** np.arange(levels, -1, -1))
    lengths = np.diff(points)
    reaches = np.tri(len(points)).T
    before = np.append(0, lengths)[:, None] * reaches
    after = np.append(lengths, 0)[:, None] * (reaches - np.eye(len(points)))
    return Mesh(points, lengths, (before + after) / 2)


def product(left: Array, right: Array) -> Array:
    """The result bounds the product of non-negative matrices."""
    return up(left @ right, left.shape[-1] + 1)


def taylor_sum(matrix: Array) -> tuple[Array, Array]:
    """For a non-negative matrix M, the result bounds the sum of Mᵏ/k! for k below ORDER, and the next term."""
    term = np.eye(matrix.shape[-1])
    partial = np.zeros(matrix.shape)
    for order in range(1, ORDER + 1):
        partial = partial + term
        term = up(term @ matrix / order, matrix.shape[-1] + 2)
    return up(partial, ORDER), term


def exponentials(linear: Interval, levels: int) -> tuple[Interval, Array]:
    """The result has [e^(As) | ∫e^(As) | ∫∫e^(As)] at each point, and a bound on |e^(As)| up to each part's length.

    On the first part these are Taylor polynomials, with |A| in the tail. They are then doubled. The bound is the
    exponential of a matrix with the magnitudes of A, but 0 for each negative entry on the diagonal.
    """
    one = identity(linear.shape[-1])
    length = Interval(np.array(0.5**levels))
    base = linear * length
    magnitudes = base.magnitude
    partial, next_terms = taylor_sum(np.stack([magnitudes, np.where(one.mid, np.maximum(base.high, 0), magnitudes)]))
    tail = product(next_terms[0], series_lemma(next_terms[0], partial[0]))
    series = one * INVERSE_FACTORIALS[ORDER + 1]
    for order in range(ORDER, 1, -1):
        series = base @ series + one * INVERSE_FACTORIALS[order]
    series = series.widen(up(tail / (ORDER + 1) / (ORDER + 2)))
    mean = base @ series + one

    power = base @ mean + one
    first = mean * length
    second = series * length * length
    nothing = Interval.zeros(*linear.shape)
    maps = [Interval.join([nothing + one, nothing, nothing]), Interval.join([power, first, second])]
    peak = up(partial[1] + tail)
    peaks = [peak]
    for _ in range(levels):
        peaks.append(peak)
        peak = np.maximum(peak, product(peak, power.magnitude))
        second = second + second + first @ first
        first = first + power @ first
        power = power @ power
        maps.append(Interval.join([power, first, second]))
    return stacked(maps, 1), np.stack(peaks, 1)


def solved(sets: Zonotopes, inclusion: Inclusion, levels: int) -> LinearFlow:
    """The result encloses the step from those sets."""
    count, rows, disturbances = inclusion.disturbances.shape
    points, lengths, trapezoid = mesh(levels)
    maps, peaks = exponentials(inclusion.linear, levels)
    powers = maps[..., :rows]
    magnitudes = powers.magnitude

    start = with_forcing(sets.matrix, inclusion)
    path = Zonotopes(start.matrix[:, None], start.box[:, None]).mapped(maps)
    square = inclusion.linear @ inclusion.linear
    curvature = start.mapped(Interval.join([square, inclusion.linear, identity(rows) + Interval.zeros(*square.shape)]))
    curvatures = Zonotopes(curvature.matrix[:, None], curvature.box[:, None]).mapped(powers[:, :-1]).magnitude

    effects = powers @ inclusion.disturbances[:, None]
    bends = powers[:, :-1] @ (inclusion.linear @ (inclusion.linear @ inclusion.disturbances))[:, None]
    interpolation = total(up(times(peaks, total(bends.magnitude)) * lengths[:, None] ** 3 / 12), 1)
    changes = total((effects[:, 1:] - effects[:, :-1]).magnitude)
    bulge = up((lengths[:, None] * times(peaks, curvatures) + changes) * lengths[:, None] / 8).max(1)

    of_box = times(magnitudes, sets.box[:, None])
    box = up(
        bulge + interpolation + times(peaks, of_box[:, :-1]).max(1) + path.box.max(1) + total(effects.rad).max(1), 6
    )
    flat_effects = effects.mid.swapaxes(1, 2).reshape(count, rows, -1)
    enclosure = Enclosure.through(path.matrix, points, flat_effects, trapezoid.repeat(disturbances, 0), box)
    image = Zonotopes(path.matrix[:, -1], up(path.box[:, -1] + of_box[:, -1] + interpolation))
    generators = gathered(effects, trapezoid[:, -1], size(sets.matrix[..., 1:]))
    return LinearFlow(image, generators, enclosure, path.matrix, box)


def with_forcing(start: Array, inclusion: Inclusion) -> Zonotopes:
    """The result has three blocks of rows over the columns of the start: x, b − D·ξ, and 2·D·ξ.

    Without disturbances x(s) is [e^(As) | ∫e^(As) | ∫∫e^(As)] times these, and x''(0) is [A² | A | I] times them.
    """
    count, rows, drifts = inclusion.drift.shape
    forcing = Interval.zeros(count, 2 * rows, 1 + drifts)
    forcing[:, :rows, 0] = inclusion.constant
    forcing[:, :rows, 1:] = -inclusion.drift
    forcing[:, rows:, 1:] = inclusion.drift + inclusion.drift
    matrix = np.zeros((count, 3 * rows, start.shape[2]))
    matrix[:, :rows] = start
    matrix[:, rows:, : 1 + drifts] = forcing.mid
    return Zonotopes(matrix, np.concatenate([np.zeros((count, rows)), total(forcing.rad)], 1))


def gathered(effects: Interval, weights: Array, radii: Array) -> Zonotopes:
    """The result holds Σ weight·effect·[−1, 1] over the effects [set, point, row, disturbance], in up to three columns.

    An effect before the middle of the step is a mean of those at the start and at the middle, plus a box. Any shares
    from 0 to 1 would do; these fit best, with each row measured against its radius and its effects.
    """
    count, points, rows, _ = effects.shape
    if points <= 3:
        return Zonotopes.of((effects * Interval(weights[:, None, None])).swap(1, 2).reshape(count, rows, -1))
    start = effects[:, :1]
    middle = effects[:, -2:-1]
    chord = start - middle
    offsets = effects[:, :-1] - middle
    metric = (radii + weights @ size(effects.mid) + 1e-100)[:, None, :, None] ** -2
    noise = NOISE * (middle.mid**2 * metric).sum(2) + 1e-100
    shares = (offsets.mid * chord.mid * metric).sum(2) / ((chord.mid**2 * metric).sum(2) + noise)
    shares = np.nan_to_num(shares).clip(0, 1)
    left = total((offsets - Interval(shares[:, :, None]) * chord).magnitude)
    of_start, of_middle = (Interval(up(weights[:-1] @ part, points + 2)[:, None]) for part in (shares, 1 - shares))
    columns = [start[:, 0] * of_start, middle[:, 0] * of_middle, effects[:, -1] * Interval(weights[-1:])]
    return Zonotopes.of(Interval.join(columns)).widened(up(weights[:-1] @ left, points + 1))
