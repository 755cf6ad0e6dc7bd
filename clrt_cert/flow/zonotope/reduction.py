"""Order reduction: a zonotope gets fewer generators, and grows as little as possible.

Each generator that goes is written as a combination of two that stay, which grow by as much. What is left over is
enclosed in a parallelotope, whose edges are the columns of a *frame*. This loses far less than Girard's reduction,
which encloses the whole of each generator in a box.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from clrt_cert.numerics.balls import Array

from .heuristics import ZONOTOPES
from .sets import TINY, Zonotopes, as_stored, size

RIDGE = 1e-5  # keeps the weights of two nearly parallel partners finite, as in the checker


class Reduction(NamedTuple):
    """A reduction has the smaller sets, and for each the bytes that tell the checker how it was made."""

    sets: Zonotopes
    hints: list[bytes]
    growth: Array  # of the generators' total length, relative to that


def frames_for(columns: Array, least_scales: Array, flows: Array | None = None) -> Array:
    """Return frames in which those generators are about evenly spread.

    With `flows`, which say how the sets have been mapped of late, a direction counts for more the longer it lasts.
    """
    identity = np.eye(columns.shape[1])
    scales = (np.sqrt((columns * columns).sum(2)) + least_scales)[:, :, None]
    scaled = np.nan_to_num(columns / scales)
    frames = np.linalg.cholesky(scaled @ scaled.swapaxes(1, 2) + ZONOTOPES.ridge * identity)
    if flows is not None:
        flows = np.linalg.solve(frames, np.nan_to_num(flows / scales * scales.swapaxes(1, 2)) @ frames).clip(-1e3, 1e3)
        metric = identity
        for _ in range(ZONOTOPES.look_ahead):
            flows = flows / np.maximum(1, np.sqrt((flows * flows).mean((1, 2)) * len(identity) / 4))[:, None, None]
            metric = metric + flows.swapaxes(1, 2) @ metric @ flows
            flows = flows @ flows
        weights, rotations = np.linalg.eigh(metric)
        frames = frames @ rotations / np.sqrt(np.maximum(weights, 1))[:, None, :]
    return as_stored(scales * frames)


def reduced(sets: Zonotopes, head: int, keep: int, rows: Array, least_scales: Array, flows: Array) -> Reduction:
    """Keep the first `head` columns and so many others, and add a parallelotope in those rows. The box joins in."""
    sets = sets.unboxed(rows)
    each = np.arange(len(sets.matrix))[:, None]
    columns = sets.matrix[:, :, head:]
    frames = frames_for(columns[:, rows], least_scales[rows], flows[:, rows][:, :, rows])
    inverses = np.linalg.inv(frames)
    coordinates = (inverses @ columns[:, rows]).swapaxes(1, 2)
    vectors = coordinates.astype(np.float32)
    is_padding = head + np.arange(columns.shape[2]) >= sets.widths[:, None]
    order = _by_importance(vectors, is_padding)
    kept = np.sort(order[:, :keep], 1)
    removed = np.sort(order[:, keep:], 1)
    partners = _partners(vectors[each, removed], vectors[each, kept])
    weights = _weights(coordinates[each, removed], coordinates[each[..., None], kept[each[..., None], partners]])

    mixing = np.zeros((len(each), keep, removed.shape[1]))
    for side in (1, 0):
        mixing[each, partners[..., side], np.arange(removed.shape[1])] += weights[..., side]
    by_column = columns.swapaxes(1, 2)
    staying = by_column[each, kept].swapaxes(1, 2)
    left = by_column[each, removed].swapaxes(1, 2) - staying @ mixing
    edges = np.zeros((*sets.box.shape, len(rows)))
    edges[:, rows] = frames * size(inverses @ left[:, rows])[:, None]
    matrix = np.concatenate([sets.matrix[:, :, :head], staying * (1 + size(mixing))[:, None], edges], 2)
    unframed = size(left)
    unframed[:, rows] = 0
    box = sets.box + unframed + ZONOTOPES.slack * size(matrix)

    counts = (sets.widths - head - keep).tolist()
    parts = zip(counts, frames.astype("<f4"), (removed + head).astype("<u2"), partners.astype("<u2"), strict=True)
    hints = [
        b"".join([keep.to_bytes(2, "little"), frame.tobytes(), *(array[:count].tobytes() for array in arrays)])
        for count, frame, *arrays in parts
    ]
    before, after = (
        np.sqrt(np.einsum("pnw,pnw->pw", part, part)).sum(1)
        for part in (vectors.swapaxes(1, 2), inverses @ matrix[:, rows, head:])
    )
    return Reduction(Zonotopes(matrix, box, np.full(len(matrix), matrix.shape[2])), hints, after / (before + TINY) - 1)


def _by_importance(vectors: Array, is_padding: Array) -> Array:
    """Order the generators of each set. First come those that are long, and far in direction from any longer one."""
    each = np.arange(len(vectors))[:, None]
    lengths = np.sqrt(np.einsum("pwn,pwn->pw", vectors, vectors)) + np.float32(1e-30)
    by_length = np.argsort(-lengths, 1, kind="stable")
    lengths = lengths[each, by_length]
    units = vectors[each, by_length] / lengths[:, :, None]
    cosines = units @ np.ascontiguousarray(units.swapaxes(1, 2))
    cosines *= cosines
    cosines *= np.tri(cosines.shape[1], k=-1, dtype=np.float32).T
    importance = np.nan_to_num(lengths * np.sqrt(np.maximum(1 - cosines.max(1), 1e-7)))
    importance[is_padding[each, by_length]] = -1
    return np.asarray(by_length[each, np.argsort(-importance, 1, kind="stable")])


def _partners(removed: Array, kept: Array) -> Array:
    """Return two partners for each removed generator.

    The first is the nearest in direction, and the second the one with which the pair grows least. Neither may be much
    shorter than it, as the checker has other values for what is mere slack.
    """
    each = np.arange(len(kept))[:, None]
    kept_lengths = np.sqrt(np.einsum("pwn,pwn->pw", kept, kept)) + np.float32(1e-30)
    lengths = np.sqrt(np.einsum("pwn,pwn->pw", removed, removed)) + np.float32(1e-30)
    units = kept / kept_lengths[..., None]
    columns = np.ascontiguousarray(units.swapaxes(1, 2))
    cosines = (removed / lengths[..., None]) @ columns
    is_short = kept_lengths[:, None] < np.float32(ZONOTOPES.shortest_partner) * lengths[..., None]
    first = (abs(cosines) - is_short).argmax(2)
    nearest = np.take_along_axis(cosines, first[..., None], 2)
    between = units[each, first] @ columns
    cosines -= nearest * between
    of_second = cosines / (np.float32(1 + RIDGE) - between * between)
    of_first = nearest - of_second * between
    missed = np.sqrt(abs(1 - nearest * nearest - cosines * of_second))
    costs = abs(of_first) + abs(of_second) + np.float32(kept.shape[2] ** 0.5) * missed
    costs[is_short] = np.inf
    return np.stack([first, costs.argmin(2)], 2)


def _weights(removed: Array, partners: Array) -> Array:
    """Return the weights [set, place, partner] that fit best. The checker computes them in the same way."""
    lengths = np.sqrt((partners * partners).sum(3)) + TINY
    units = partners / lengths[..., None]
    of_first, of_second = np.moveaxis((units @ removed[..., None])[..., 0], 2, 0)
    cosine = (units[..., 0, :] * units[..., 1, :]).sum(2)
    second = (of_second - cosine * of_first) / (1 + RIDGE - cosine**2)
    return np.asarray(np.stack([of_first - cosine * second, second], 2) / lengths)
