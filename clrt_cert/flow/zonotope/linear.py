"""This solves a linear inclusion x' ∈ A·x + b + τ·D·ξ + B·w over one step, for a batch of zonotopes.

The disturbances w may change at any time within the unit cube. The step is cut at a half, a quarter and so on, down to
a first part so short that A is small on it. That *mesh* resolves any fast decay, so a stiff step can be long.
"""

from __future__ import annotations

from functools import cache
from math import factorial
from typing import NamedTuple

import numpy as np

from clrt_cert.numerics.balls import Array

from .enclosure import Enclosure
from .heuristics import ZONOTOPES
from .sets import TINY, Zonotopes, size, times

ORDER = 13  # of the Taylor polynomial of the exponential
NOISE = 1e-8  # relative; the square of a chord that is too short for its direction to count


class Inclusion(NamedTuple):
    """These are A, b, D and B for each set, in the time of the step, which runs from 0 to 1."""

    linear: Array
    constant: Array
    drift: Array
    disturbances: Array

    def scaled(self, lengths: Array) -> Inclusion:
        """Return the inclusion for steps that are so many times as long."""
        return Inclusion(*(part * lengths.reshape(-1, *[1] * (part.ndim - 1)) for part in self))


class Mesh(NamedTuple):
    """A mesh has its points, the lengths of the parts between them, and weights for the trapezoidal rule."""

    points: Array
    lengths: Array
    trapezoid: Array  # [point, last point], for the integral from 0 to each point


class Exponentials(NamedTuple):
    """These are e^(As), its integral from 0 to s, and the integral of that, each as [set, point s, state, state]."""

    powers: Array
    first: Array
    second: Array

    def path(self, start: Array, inclusion: Inclusion) -> Array:
        """Return the matrices [set, point, state, column] of the sets if there is no disturbance."""
        path = self.powers @ start[:, None]
        path[..., 0] += times(self.first, inclusion.constant[:, None])
        path[..., 1 : 1 + inclusion.drift.shape[2]] += (2 * self.second - self.first) @ inclusion.drift[:, None]
        return np.asarray(path)


class LinearFlow(NamedTuple):
    """At the end of a step the states are within `image` + `generators`·w."""

    image: Zonotopes  # its box holds all else that the disturbances add
    generators: Array
    enclosure: Enclosure
    path: Array
    points: Array
    bulge: Array  # how far solutions may be from the enclosure's chords; part of its box
    box: Array  # of the enclosure
    exponential: Array
    effects: Array  # [set, state, disturbance]: how much each widens each state
    residual: Array  # the part of the image's box that comes from interpolating those effects


@cache
def mesh(levels: int) -> Mesh:
    """Return the mesh with the points 0, 2^−levels, …, 1/2 and 1."""
    points = np.append(0, 0.5 ** np.arange(levels, -1, -1))
    lengths = np.diff(points)
    reaches = np.tri(len(points)).T
    before = np.append(0, lengths)[:, None] * reaches
    after = np.append(lengths, 0)[:, None] * (reaches - np.eye(len(points)))
    return Mesh(points, lengths, (before + after) / 2)


def levels_for(linear: Array) -> Array:
    """Return how often each step must be halved for A to be small. The estimate does not depend on the units."""
    magnitude = abs(linear)
    square = magnitude @ magnitude
    spectral_radius = np.einsum("pij,pji->p", square, square) ** 0.25
    vector = size(square @ square)
    later = times(square, times(square, vector))
    growth = (times(square, later).max(1) / (later.max(1) + TINY)) ** 0.5  # sees a cycle of three states too
    needed = np.log2(np.maximum(spectral_radius, growth) / ZONOTOPES.base_norm + TINY)
    return np.ceil(np.nan_to_num(needed, nan=np.inf).clip(0, ZONOTOPES.most_levels + 1)).astype(int)


def exponentials(linear: Array, levels: int, order: int = ORDER) -> Exponentials:
    """Return the exponentials on the mesh, by a Taylor polynomial on its first part and then by doubling."""
    count, states, _ = linear.shape
    identity = np.eye(states)
    time = 0.5**levels
    base = linear * time
    series = identity / factorial(order)
    for degree in range(order - 1, 1, -1):
        series = base @ series + identity / factorial(degree)
    mean = base @ series + identity
    powers, first, second = np.zeros((3, count, levels + 2, states, states))
    powers[:, 0] = identity
    powers[:, 1] = base @ mean + identity
    first[:, 1] = mean * time
    second[:, 1] = series * time**2
    for point in range(1, levels + 1):
        powers[:, point + 1] = powers[:, point] @ powers[:, point]
        first[:, point + 1] = first[:, point] + powers[:, point] @ first[:, point]
        second[:, point + 1] = 2 * second[:, point] + first[:, point] @ first[:, point]
    return Exponentials(powers, first, second)


def predicted(sets: Zonotopes, inclusion: Inclusion, box: Array) -> Enclosure:
    """Return about what holds the step, from its start, its middle and its end."""
    levels = min(int(levels_for(inclusion.linear).max()), ZONOTOPES.most_levels)
    chosen = [0, -2, -1] if levels else [0, -1]
    maps = Exponentials(
        *(part[:, chosen] for part in exponentials(inclusion.linear, levels, ZONOTOPES.predicted_order))
    )
    points = mesh(levels).points[chosen]
    effects = maps.first[:, -1] @ inclusion.disturbances
    shares = np.tile(points, (effects.shape[2], 1))
    return Enclosure.through(maps.path(sets.matrix, inclusion), points, effects, shares, sets.box + box)


def solved(sets: Zonotopes, inclusion: Inclusion, levels: int) -> LinearFlow:
    """Carry the sets through the step."""
    linear = inclusion.linear
    count, states, disturbances = inclusion.disturbances.shape
    points, lengths, trapezoid = mesh(levels)
    maps = exponentials(linear, levels)
    magnitudes = abs(maps.powers)
    peaks = _peaks(linear * lengths[0], magnitudes)
    path = maps.path(sets.matrix, inclusion)

    effects = maps.powers @ inclusion.disturbances[:, None]
    bends = maps.powers[:, :-1] @ (linear @ (linear @ inclusion.disturbances))[:, None]
    interpolation = lengths**3 / 12 @ times(peaks, size(bends))
    totals = np.einsum("j,pjik->pik", trapezoid[:, -1], abs(effects))
    generators, unfitted = _gathered(effects, trapezoid[:, -1], size(sets.matrix[:, :, 1:]) + size(totals) + TINY)

    curvatures = size(maps.powers[:, :-1] @ _curvature(sets.matrix, inclusion)[:, None])
    rounding = ZONOTOPES.curvature_slack * times(abs(linear), times(abs(linear), size(sets.matrix)))
    curvatures += times(magnitudes[:, :-1], rounding[:, None])
    by_part = lengths[:, None] * times(peaks, curvatures) + size(np.diff(effects, axis=1))
    bulge = (lengths[:, None] / 8 * by_part).max(1)

    slack = ZONOTOPES.slack + ZONOTOPES.squaring_slack * 2**levels
    lost = slack * (
        times(magnitudes.max(1), size(sets.matrix)) + times(abs(maps.first[:, -1]), abs(inclusion.constant))
    )
    of_box = times(peaks, times(magnitudes[:, :-1], sets.box[:, None])).max(1)
    box = bulge + interpolation + of_box + lost
    flat_effects = effects.swapaxes(1, 2).reshape(count, states, -1)
    enclosure = Enclosure.through(path, points, flat_effects, trapezoid.repeat(disturbances, 0), box)
    residual = interpolation + unfitted
    image = Zonotopes(path[:, -1], times(magnitudes[:, -1], sets.box) + residual + lost, sets.widths)
    return LinearFlow(image, generators, enclosure, path, points, bulge, box, maps.powers[:, -1], totals, residual)


def _curvature(start: Array, inclusion: Inclusion) -> Array:
    """Return the second derivative of the path at the start of the step."""
    drifts = slice(1, 1 + inclusion.drift.shape[2])
    rate = inclusion.linear @ start
    rate[:, :, 0] += inclusion.constant
    rate[:, :, drifts] -= inclusion.drift
    curvature = inclusion.linear @ rate
    curvature[:, :, drifts] += 2 * inclusion.drift
    return np.asarray(curvature)


def _peaks(base: Array, magnitudes: Array) -> Array:
    """Return a bound on |e^(As)| for s up to the length of each part of the mesh.

    A decay on the diagonal adds nothing.
    """
    identity = np.eye(base.shape[1])
    growth = np.where(identity, base.clip(0), abs(base))
    peak = identity
    for order in range(ORDER // 2 + 2, 0, -1):
        peak = identity + growth @ peak / order
    peaks = [peak, peak]
    for level in range(1, magnitudes.shape[1] - 2):
        peaks.append(np.maximum(peaks[-1], peaks[-1] @ magnitudes[:, level]))
    return np.stack(peaks[: magnitudes.shape[1] - 1], 1)


def _gathered(effects: Array, weights: Array, scales: Array) -> tuple[Array, Array]:
    """Return at most three generators for each disturbance, from its effects [set, point, state, disturbance].

    An effect before the middle of the step is written as a mean of those at the start and at the middle. What that
    leaves over is returned as a box.
    """
    count, points, states, _ = effects.shape
    unfitted = np.zeros((count, states))
    if points <= 3:
        return (effects * weights[:, None, None]).swapaxes(1, 2).reshape(count, states, -1), unfitted
    start = effects[:, :1]
    middle = effects[:, -2:-1]
    chord = start - middle
    offsets = effects[:, :-1] - middle
    metric = scales[:, None, :, None] ** -2
    noise = NOISE * (middle * middle * metric).sum(2) + TINY
    shares = ((offsets * chord * metric).sum(2) / ((chord * chord * metric).sum(2) + noise)).clip(0, 1)
    unfitted = weights[:-1] @ size(offsets - shares[:, :, None] * chord)
    of_start = (weights[:-1] @ shares)[:, None]
    parts = [start[:, 0] * of_start, middle[:, 0] * (weights[:-1].sum() - of_start), effects[:, -1] * weights[-1]]
    return np.concatenate(parts, 2), unfitted
