"""A parallelotope around the runs of any number of exits.

Usually the set after a jump keeps the axes ξ that it had before (`images.py`). But axes and branches pile up over many
jumps. A *box* forgets where the runs came from: it is a parallelotope with *fresh* axes, so many stages can become one,
and a later set can be shown to lie within it. This is the one operation at a jump that loses much.

The directions come from sampled runs. Each side is then a lower bound under the event's constraints (`proofs.py`).
See "The new axes" in docs/stages.md.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from clrt_cert.model.logic import rows_of
from clrt_cert.numerics.balls import FLOOR, PAD, Array
from clrt_cert.numerics.margins import ROUND_UP_SERIES
from clrt_cert.numerics.monomials import Shape, basis_of

from .arrivals import Arrival, at_runs
from .heuristics import JUMPS
from .images import Gap, Generators, JumpImage, scale_of
from .patches import Image, Patch
from .proofs import Proof, probes
from .records import Exit, Link, Surface

CLEARANCE = 1e-9  # by this much a coordinate must be proved to stay within [−1, 1], for the checker's rounding
ROUNDINGS_OF_SIDE = 1e3  # multiples of PAD that the checker may lose on the way to a side


@dataclass(frozen=True)
class Box:
    """A box holds the points middle + directions·v, for coordinates v = frame·(x − middle) in the cube.

    A state with next to no width needs no direction. It is left to the ball of the next stage.
    """

    middle: Array  # [state or time]
    directions: Array  # [state or time, axis]
    frame: Array  # [axis, state or time]
    cuts: Array | None = None  # [cut, constant and a factor for each v]. Each sum is at least 0, which cuts off corners

    def jump_image(self, arrival: Arrival, gaps: list[Gap], degree: int, generators: Generators) -> JumpImage:
        """Return the box as the start of a stage whose polynomials have that degree."""
        axes = len(self.frame)
        basis = basis_of(generators.added_to(Shape((1,) * axes, degree)), ())
        centre = np.zeros((len(self.middle), basis.size))
        centre[:, 0] = self.middle
        centre[:, [basis.unit[axis] for axis in range(axes)]] = self.directions

        in_xi = basis_of(basis.shape.first(axes), ())
        conditions = np.zeros((0, in_xi.size))
        if self.cuts is not None:
            conditions = np.zeros((len(self.cuts), in_xi.size))
            conditions[:, [0, *(in_xi.unit[axis] for axis in range(axes))]] = self.cuts

        no_old_axes = (None,) * len(basis.shape.grades)
        gaps = [replace(gap, link=replace(gap.link, axes=no_old_axes)) for gap in gaps]
        scale = scale_of(self.middle, abs(self.directions).sum(1), arrival)
        return JumpImage(basis, centre, conditions, gaps, scale, origins=(None,) * axes)

    def gap(self, one: Exit, image: Image, proofs: list[Proof], surface: Surface | None = None) -> Gap:
        """Return what the box's axes leave over of one exit's image. The proofs are in the order of `sides`."""
        axes = len(self.frame)
        projection = np.eye(len(self.middle)) - self.directions @ self.frame
        left_over = less(image, self.middle).mapped(projection, 4 * PAD * abs(self.directions) @ abs(self.frame))
        ball, box = left_over.ball_and_box()
        mid, rad = one.patch.terms.range(left_over.polynomials)
        link = Link(
            axes=(),
            fresh=tuple(range(axes)),
            frame=self.frame,
            inside=tuple(proofs[: 2 * axes]),
            conditions=tuple(proofs[2 * axes :]),
            surface=surface,
        )
        return Gap(one, link, ball, box + ((abs(mid) + rad) * ROUND_UP_SERIES + FLOOR))

    def sides(self, image: Image) -> Array:
        """Return polynomials below v, −v and each cut less 1. Where all are at least −1, the image is in the box."""
        centred = less(image, self.middle)
        of_coordinates = signed(centred.mapped(self.frame))
        if self.cuts is None:
            return of_coordinates
        factors = self.cuts[:, 1:]
        of_cuts = signed(centred.mapped(factors @ self.frame, 4 * PAD * abs(factors) @ abs(self.frame)))[: len(factors)]
        of_cuts[:, 0] += self.cuts[:, 0] - 1
        return np.vstack([of_coordinates, of_cuts])

    def holding(self, arrival: Arrival) -> list[Gap] | None:
        """Prove that those runs are in the box, and return the gap of each exit. The result is None if that fails."""
        gaps = []
        for one in arrival.exits:
            image, surface = arrival.image(one)
            proofs = []
            for side in self.sides(image):
                bound = one.patch.rows.least(side[None], one.event.fact, _goal_for_inside, nodes=JUMPS.side_nodes)
                if not bound.value > -1 + CLEARANCE:
                    return None
                proofs.append(bound.proof)
            gaps.append(self.gap(one, image, proofs, surface))
        return gaps


def _goal_for_inside(seen: float) -> float:
    """The search gives up as soon as it has seen a point outside."""
    return -1 + 2 * CLEARANCE if seen > -1 else -np.inf


def less(image: Image, middle: Array) -> Image:
    """Subtract a constant from each quantity of an image."""
    polynomials = image.polynomials.copy()
    polynomials[:, 0] -= middle
    return replace(image, polynomials=polynomials, errors=image.errors + 4 * PAD * abs(middle))


def signed(image: Image) -> Array:
    """Return polynomials that lie below each quantity of an image, and then below the negative of each."""
    polynomials = np.vstack([image.polynomials, -image.polynomials])
    polynomials[:, 0] -= np.tile(image.reach, 2)
    return polynomials


def cloud(arrival: Arrival) -> Array:
    """Return sample points [state or time, point] that show roughly where the runs are after their event."""
    stride = 1 + len(arrival.exits) // JUMPS.sampled_exits
    exits = arrival.exits[::stride] + arrival.exits[-1:]
    monomials = [at_runs(one) for one in exits]
    if not any(values.size for values in monomials):
        monomials = [probes(one.patch.terms).monomials for one in exits]
    images = [image for image, _ in map(arrival.image, exits)]
    return np.hstack([image.polynomials @ values for image, values in zip(images, monomials, strict=True)])


def boxed(arrival: Arrival, allowed: float) -> tuple[Box, list[Gap]] | None:
    """Return a box around the runs, and the gap of each exit. The result is None if they have no finite bounds.

    `allowed` is the error that does not matter, relative to the set's width.
    """
    images = [image for image, _ in map(arrival.image, arrival.exits)]
    points = cloud(arrival)
    if not (np.isfinite(points).all() and all(np.isfinite(image.reach).all() for image in images)):
        return None
    ranges = [one.patch.terms.range(image.polynomials) for one, image in zip(arrival.exits, images, strict=True)]
    lows = np.min([mid - rad for mid, rad in ranges], 0)
    highs = np.max([mid + rad for mid, rad in ranges], 0)
    origin = (lows + highs) / 2

    sampled_widths = np.ptp(points, axis=1)
    scale = scale_of(origin, sampled_widths / 2, arrival)
    if arrival.frame is None:
        is_wide = highs - lows > JUMPS.wide_share * allowed * scale
        is_wide[-1] &= arrival.time is None
        normals = _normals(arrival) if arrival.lineage.has_switched else None
        frame, inverse = axes_for(points, is_wide, np.maximum(sampled_widths, allowed * scale), normals)
    else:
        frame = arrival.frame
        inverse = np.linalg.pinv(frame * scale) * scale[:, None]

    coordinates = frame @ (points - origin[:, None])
    objectives = [signed(less(image, origin).mapped(frame)) for image in images]
    least, proofs = _bound_sides(arrival, objectives, coordinates)
    if np.isfinite(least).all():
        low = least[: len(frame)]
        high = -least[len(frame) :]
    elif (least == np.inf).all():  # the event is refuted on every exit, so any box will do
        low = coordinates.min(1)
        high = coordinates.max(1)
    else:
        return None

    rounding = ROUNDINGS_OF_SIDE * PAD * abs(frame) @ (abs(origin) + highs - lows)
    half_widths = (high - low).clip(0) / 2 * (1 + JUMPS.side_room) + rounding + FLOOR
    box = Box(origin + inverse @ (low + high) / 2, inverse * half_widths, frame / half_widths[:, None])
    sizes = np.tile(half_widths, 2)
    rescaled = [[proof.scaled(1 / size) for proof, size in zip(own, sizes, strict=True)] for own in proofs]
    return box, list(map(box.gap, arrival.exits, images, rescaled))


def _bound_sides(arrival: Arrival, objectives: list[Array], coordinates: Array) -> tuple[Array, list[list[Proof]]]:
    """Return the least bound of each side over all exits, and each exit's proofs. The coordinates are sampled."""
    widths = coordinates.max(1, initial=-np.inf) - coordinates.min(1, initial=np.inf)
    tolerances = JUMPS.side_sharpness * np.tile(widths, 2)
    least = np.full(len(tolerances), np.inf)
    proofs = []
    for one, sides in zip(arrival.exits, objectives, strict=True):
        own = []
        for side, tolerance in enumerate(tolerances):
            goal = partial(_goal_for_side, least[side], tolerance)
            bound = one.patch.rows.least(sides[side][None], one.event.fact, goal, tolerance, JUMPS.side_nodes)
            least[side] = min(least[side], bound.value)
            own.append(bound.proof)
        proofs.append(own)
    return least, proofs


def _goal_for_side(of_other_exits: float, tolerance: float, seen: float) -> float:
    return min(of_other_exits, seen - tolerance)


def _normals(arrival: Arrival) -> Array:
    """Return the gradients [row, state or time] of the guards and invariants that bound the runs, on one exit."""
    one = arrival.exits[len(arrival.exits) // 2]
    if not isinstance(one.patch, Patch):
        return np.zeros((0, len(arrival.lineage.scale)))
    guards = one.patch.monitor.guards
    rows = [row for row in sorted(rows_of(one.event.fact)) if row < len(guards.outputs) and guards.is_surface(row)]
    whole = replace(one.patch, sides=())
    return np.reshape([whole.image(guards.stays, row).slopes[-1] for row in rows], (-1, len(guards.stays)))


def axes_for(points: Array, is_wide: Array, units: Array, normals: Array | None = None) -> tuple[Array, Array]:
    """Choose a frame for the wide rows of the points [row, point], and return it with its inverse.

    Its axes are those rows themselves, unless sheared ones or the principal axes give a much smaller volume.
    Any `normals` become axes if that costs little volume, so that the box ends where guards and invariants do.
    """
    selection = np.eye(len(points))[is_wide] / units
    scaled = selection @ points
    transform = np.eye(len(selection))

    def log_volume(axes: Array) -> float:
        return float(np.log(np.ptp(axes @ scaled, axis=1) + JUMPS.thin).sum())

    if len(selection) > 1 and points.shape[1] > 1:
        _, principal_axes = np.linalg.eigh(np.cov(scaled))
        candidates = [principal_axes.T]
        if len(selection) <= JUMPS.most_sheared:
            candidates.append(_sheared_axes(scaled))
        best = min(candidates, key=log_volume)
        if log_volume(best) + np.log(JUMPS.turning_gain) < log_volume(transform):
            transform = best
        if normals is not None:
            aligned = _axes_along((normals * units)[:, is_wide], scaled)
            if log_volume(aligned) < log_volume(transform) + np.log(JUMPS.aligning_cost):
                transform = aligned
    return transform @ selection, (selection * units**2).T @ np.linalg.inv(transform)


def _axes_along(normals: Array, points: Array) -> Array:
    """Return axes with the determinant ±1, of which the first are those normals that are independent.

    The others are time and states, each less its linear regression on the axes before it.
    """
    normals = normals[np.isfinite(normals).all(1) & normals.any(1)]
    axes = np.zeros((0, len(points)))
    centred = points - points.mean(1, keepdims=True)
    for index, direction in enumerate([*normals, *np.eye(len(points))[::-1]]):
        direction = direction / np.linalg.norm(direction)
        new_part = np.linalg.norm(direction - direction @ np.linalg.pinv(axes) @ axes)
        if new_part > JUMPS.least_new_part:
            if index >= len(normals):
                direction = direction - direction @ centred @ np.linalg.pinv(axes @ centred, JUMPS.thin) @ axes
            axes = np.vstack([axes, direction / new_part])
    return axes


def _sheared_axes(points: Array) -> Array:
    """Replace each state that follows others by its residual in a linear regression on them. The determinant is 1.

    States that vary on their own keep their axes. Principal axes would turn a cube of them at random, and so wrap it.
    """
    axes = np.eye(len(points))
    covariance = np.cov(points) + (JUMPS.thin / 10) ** 2 * axes
    widths = np.ptp(points, axis=1) + JUMPS.thin
    unchanged = list(range(len(points)))
    while len(unchanged) > 1:
        precision = np.linalg.inv(covariance[np.ix_(unchanged, unchanged)])
        to_residuals = precision / np.diag(precision)[:, None]
        remaining = (np.ptp(to_residuals @ points[unchanged], axis=1) + JUMPS.thin) / widths[unchanged]
        best = remaining.argmin()
        if not remaining[best] < JUMPS.shearing_gain:
            break
        axes[unchanged[best], unchanged] = to_residuals[best]
        unchanged.pop(best)
    return axes
