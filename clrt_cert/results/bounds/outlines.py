"""Outer bounds for pictures: bands against time, and polygons in a plane.

The bounds are proved. Joining them into outlines is done in floats, whose rounding is far below a pixel.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from clrt_checker.arithmetic.basis import Shape, basis_of
from clrt_checker.arithmetic.interval import Array, Interval
from clrt_checker.arithmetic.monomials import in_terms_of
from clrt_checker.arithmetic.trees import leaf_bound

from .cells import Cells
from .ranges import guide, ranges
from .slices import Enclosures, Slice, Slicer

PIXEL = 1.5e-3  # what an outline may add, relative to the size of the picture
MOST_PARTS = 40  # of one segment
POLYGONS, MOST_COEFFICIENTS, HALVINGS = 20_000, 3_000_000, 40
MOST_AXES = 9  # with more, quadratic terms are too many to keep
EDGES = 4  # the terms along whose directions a polygon gets exact edges


@dataclass(frozen=True)
class Sampling:
    """Slices that are short enough to look straight, and what counts as a pixel for each state."""

    slices: list[Slice]
    pixel: Array
    bends: dict[int, float]  # for each segment, the size of its nonlinear terms in pixels


def sampling(slicer: Slicer, segments: list[Slice], rows: Sequence[int], fewest: int) -> Sampling:
    """For a picture of those states during those slices, each strand with about `fewest` slices or more."""
    lows, highs, errors, bends = np.empty((4, len(segments), slicer.rows))
    for batch in slicer.enclose(segments):
        p, monomials = batch.polynomials()
        bends[batch.indices] = abs(p.mid) @ (monomials.exponents.sum(1) > 1)
        reach = np.linalg.norm(p.mid[..., 1:], axis=2)
        lows[batch.indices], highs[batch.indices] = p.mid[..., 0] - reach, p.mid[..., 0] + reach
        errors[batch.indices] = p.rad.sum(2)
    pixel = PIXEL * np.maximum(highs.max(0) - lows.min(0), 1e-9 * abs(highs).max(0) + 1e-50)
    for_bend = np.sqrt(3 * errors[:, rows] / pixel[list(rows)]).max(1).clip(1, MOST_PARTS)
    durations = np.array([float(part.times.high - part.times.low) for part in segments])
    longest = max(np.bincount([part.strand + 1 for part in segments], durations))
    for_time = fewest * durations / (longest + 1e-300)
    counts = np.ceil(np.maximum(for_bend, for_time)).astype(int).tolist()
    in_pixels = (bends / pixel)[:, rows].max(1).tolist()
    slices = [part for whole, n in zip(segments, counts, strict=True) for part in whole.divided(n)]
    return Sampling(slices, pixel, {s.segment: bend for s, bend in zip(segments, in_pixels, strict=True)})


def bands(slicer: Slicer, sampled: Sampling, rows: Sequence[int]) -> Array:
    """[slice, its start or end, row, low or high]. The straight line between a slice's two bounds is a bound too."""
    found = np.empty((len(sampled.slices), 2, len(rows), 2))
    for whole in slicer.enclose(sampled.slices):
        batch = _coarsened(whole, rows, sampled.pixel)
        slope = batch.slope or Interval.zeros(*batch.middle.shape)
        ends = Interval.join([batch.middle - slope, batch.middle + slope], 0)
        cells = Cells.whole(basis_of(batch.shape), ends)
        bound = ranges(cells, cells.owner, 0.0, sampled.pixel[list(rows)] / 2).bound * [1, -1]
        found[batch.indices] = bound.reshape(2, -1, len(rows), 2).swapaxes(0, 1)
    return found


def polygons(slicer: Slicer, sampled: Sampling, x: int, y: int) -> list[Array]:
    """Convex polygons that together hold the two states during the slices."""
    found, pixel = [], sampled.pixel[[x, y]]
    demands = np.array([1 + sampled.bends.get(part.segment, 0) for part in sampled.slices])
    for whole in slicer.enclose(sampled.slices):
        batch = _coarsened(whole, (x, y), sampled.pixel)
        p, monomials = batch.polynomials()
        room = 2 * len(batch.indices) + int(POLYGONS * demands[batch.indices].sum() / demands.sum())
        cells, sharp = _flattened(Cells.whole(monomials, p), pixel, min(room, MOST_COEFFICIENTS // monomials.size))
        directions, lows = _halfplanes(cells, pixel)
        if not sharp.all():  # where there was no room to divide further, the slice's own sharp box helps
            rough = np.unique(cells.owner[~sharp])
            boxes = np.full((len(batch.indices), 4), -np.inf)
            bound = ranges(Cells.whole(monomials, p[rough]), np.arange(len(rough)), 0.0, pixel / 2).bound
            boxes[rough] = (bound / pixel[:, None]).reshape(-1, 4)
            lows[:, :4] = np.maximum(lows[:, :4], boxes[cells.owner])
        found += list(intersections(directions, lows - 1e-3) * pixel)  # a flat set must not be lost to rounding
    return found


def _coarsened(batch: Enclosures, rows: Sequence[int], pixel: Array) -> Enclosures:
    """Only those rows, and without the highest degrees as far as they add up to less than a third of a pixel."""
    rows, basis = list(rows), basis_of(batch.shape)
    middle, slope = batch.middle[:, rows], batch.slope and batch.slope[:, rows]
    sizes = (abs(middle.mid) + (abs(slope.mid) if slope else 0)) / pixel[rows, None]
    from_here_on = sizes[..., ::-1].cumsum(2).max((0, 1))[::-1]
    last = np.flatnonzero(from_here_on > 1 / 3).max(initial=0)
    degree = max(int(batch.shape.grade(basis.exponents[last])), *batch.shape.grades)
    shape = replace(batch.shape, degree=min(degree, batch.shape.degree))
    lower = basis_of(shape)
    return Enclosures(
        batch.indices, shape, in_terms_of(middle, basis, lower), slope and in_terms_of(slope, basis, lower)
    )


def _flattened(cells: Cells, pixel: Array, room: int) -> tuple[Cells, Array]:
    """At most about `room` cells with quadratic polynomials, and whether each is linear to within a pixel.

    The cells that look worst are halved first. A bend along the set counts for less than one across it.
    """
    tables = guide(cells.monomials)
    is_nonlinear = tables.terms.order > 1
    degree = min(2, int(tables.terms.order.max())) if tables.axes <= MOST_AXES else 1
    low = basis_of(Shape((1,) * tables.axes, degree, ball=tuple(tables.ball)))
    done, sharp = list[Cells](), list[Array]()
    for remaining in reversed(range(HALVINGS + 1)):
        terms = cells.p.mid / pixel[:, None]
        sizes = abs(terms).max(1)
        across = normals(terms[..., tables.linear] * tables.has_linear)[:, :1]
        visible = abs(across @ terms)[:, 0] + sizes / 8
        badness, bent = visible @ is_nonlinear, sizes @ is_nonlinear > 1
        spare = room - len(cells) - sum(map(len, done)) if remaining else 0
        finished = ~bent | (spare <= 0)
        done.append(
            Cells(low, in_terms_of(cells.p[finished], cells.monomials, low), cells.box[finished], cells.owner[finished])
        )
        sharp.append(~bent[finished])
        if finished.all():
            break
        split = bent & (badness >= badness[bent].max() / 4)
        split[np.argsort(-badness * split)[spare:]] = False
        cells = Cells.join([cells[bent & ~split], cells[split].halved((visible[split] @ tables.bend).argmax(1))])
    return Cells.join(done), np.concatenate(sharp)


def normals(columns: Array) -> Array:
    """[cell, k, 2]: the unit normals of the columns of each matrix, that of the longest first."""
    turned = columns.swapaxes(1, 2) @ np.array([[0.0, 1.0], [-1.0, 0.0]])
    lengths = np.linalg.norm(turned, axis=2, keepdims=True)
    return np.take_along_axis(turned / (lengths + 1e-300), np.argsort(-lengths, axis=1), 1)


def _halfplanes(cells: Cells, pixel: Array) -> tuple[Array, Array]:
    """Directions [cell, k, 2] and bounds with direction·point ≥ bound, in pixels."""
    p = cells.p * Interval(1 / pixel[:, None])
    units = edge_directions(p.mid[..., cells.monomials.linear_terms], bool(cells.monomials.ball))
    q, count = Interval(units) @ p, units.shape[1]
    boxes = Interval(cells.box.mid.repeat(count, 0), cells.box.rad.repeat(count, 0))
    return units, leaf_bound(q.reshape(-1, q.shape[2]), cells.monomials, boxes).reshape(-1, count)


def edge_directions(linear: Array, is_round: bool) -> Array:
    """Unit vectors [cell, k, 2] for sets with those linear terms [cell, 2, axis]. The first four give a box."""
    cells, _, axes = linear.shape
    across = normals(linear)[:, :EDGES]
    box = np.broadcast_to(np.array([[1.0, 0], [-1, 0], [0, 1], [0, -1]]), (cells, 4, 2))
    directions = [box, across, -across]
    if is_round or axes > EDGES:  # all round, evenly in the frame in which the set is a disc
        count = 48 if (is_round or axes > MOST_AXES) and cells < 1000 else 20
        angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
        spread = linear @ linear.swapaxes(1, 2)
        spread += (0.01 + 1e-12 * spread.trace(axis1=1, axis2=2))[:, None, None] * np.eye(2)
        directions.append(np.column_stack([np.cos(angles), np.sin(angles)]) @ np.linalg.inv(np.linalg.cholesky(spread)))
    units = np.concatenate(directions, 1)
    return units / (np.linalg.norm(units, axis=2, keepdims=True) + 1e-300)


def intersections(directions: Array, lows: Array) -> Array:
    """The corners of each intersection of half-planes that is not empty. Some are repeated."""
    left, right, bottom, top = (lows[:, :4] * [1, -1, 1, -1]).T
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]]).transpose(2, 0, 1)
    kept = (left <= right) & (bottom <= top)
    rows = np.arange(len(lows))[:, None]
    for k in range(4, lows.shape[1]):  # Sutherland and Hodgman's clipping
        depth = (corners @ directions[:, k, :, None])[..., 0] - lows[:, k, None]
        following, next_depth = np.roll(corners, -1, 1), np.roll(depth, -1, 1)
        crosses = (depth >= 0) != (next_depth >= 0)
        share = depth / np.where(crosses, depth - next_depth, 1)
        candidates = np.stack([corners, corners + share[..., None] * (following - corners)], 2).reshape(
            len(lows), -1, 2
        )
        distinct = (corners != following).any(2)
        valid = np.stack([(depth >= 0) & distinct, crosses], 2).reshape(len(lows), -1)
        counts = valid.sum(1)
        kept &= counts > 0
        slots = np.minimum(np.arange(max(3, counts.max())), np.maximum(0, counts - 1)[:, None])
        corners = candidates[rows, np.argsort(~valid, axis=1, kind="stable")[rows, slots]]
    return corners[kept]
