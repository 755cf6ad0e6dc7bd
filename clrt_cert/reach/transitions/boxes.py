"""A parallelotope around the runs of any exits. Its axes are all fresh, so that many stages become one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from clrt_cert.numerics.balls import FLOOR, PAD, Array
from clrt_cert.numerics.monomials import Shape, basis_of

from .arrivals import Arrival, at_runs
from .images import Gap, Generators, JumpImage, scale_of
from .patches import Image
from .proofs import Proof, probes
from .records import Exit, Link, Surface

SHARPNESS, ROOM = 0.004, 1e-4  # what the search for a side may add, and what is added anyway, relative to the width
WORTH_TURNING = 2.0  # the factor in volume that other axes must gain
WORTH_SHEARING, MOST_SHEARED = 0.8, 40  # the part of a state's width that may be left of it; and states
THIN = 0.01  # relative to a state's width, what counts as none
NODES = 12


@dataclass(frozen=True)
class Box:
    """middle + directions·v, where v = frame·(x − middle) is in the cube. No row is wide beyond the directions.

    Any `cuts` take off its corners: each is a constant and a factor for each v, whose sum is at least 0.
    """

    middle: Array
    directions: Array
    frame: Array
    cuts: Array | None = None

    def jump_image(self, arrival: Arrival, gaps: list[Gap], degree: int, generators: Generators) -> JumpImage:
        count = len(self.frame)
        basis = basis_of(generators.added_to(Shape((1,) * count, degree)), ())
        centre = np.zeros((len(self.middle), basis.size))
        centre[:, 0], centre[:, [basis.unit[axis] for axis in range(count)]] = self.middle, self.directions
        gaps = [replace(gap, link=replace(gap.link, axes=(None,) * len(basis.shape.grades))) for gap in gaps]
        scale = scale_of(self.middle, abs(self.directions).sum(1), arrival)
        plain = basis_of(basis.shape.first(count), ())
        conditions = np.zeros((0 if self.cuts is None else len(self.cuts), plain.size))
        if self.cuts is not None:
            conditions[:, [0, *(plain.unit[axis] for axis in range(count))]] = self.cuts
        return JumpImage(basis, centre, conditions, gaps, scale, (None,) * count)

    def gap(self, one: Exit, image: Image, proofs: list[Proof], surface: Surface | None = None) -> Gap:
        """What the fresh axes leave over. The proofs are those of its sides, and then of its cuts."""
        doubt = 4 * PAD * abs(self.directions) @ abs(self.frame)
        left = less(image, self.middle).mapped(np.eye(len(self.middle)) - self.directions @ self.frame, doubt)
        ball, box = left.ball_and_box()
        reach = np.add(*np.abs(one.patch.terms.range(left.polynomials))) * 1.001 + FLOOR
        inside, conditions = tuple(proofs[: 2 * len(self.frame)]), tuple(proofs[2 * len(self.frame) :])
        link = Link((), None, tuple(range(len(self.frame))), self.frame, inside, conditions, surface=surface)
        return Gap(one, link, ball, box + reach)

    def sides(self, image: Image) -> Array:
        """Lower bounds that are all at least −1 if the image is within it."""
        centred = less(image, self.middle)
        of_frame = signed(centred.mapped(self.frame))
        if self.cuts is None:
            return of_frame
        factors = self.cuts[:, 1:]
        of_cuts = signed(centred.mapped(factors @ self.frame, 4 * PAD * abs(factors) @ abs(self.frame)))[: len(factors)]
        of_cuts[:, 0] += self.cuts[:, 0] - 1
        return np.vstack([of_frame, of_cuts])

    def holding(self, arrival: Arrival) -> list[Gap] | None:
        """The gaps of those runs, if they are in it."""
        gaps = []
        for one in arrival.exits:
            (image, surface), proofs = arrival.image(one), []
            for objective in self.sides(image):
                found = one.patch.rows.least(objective[None], one.event.fact, _within, nodes=NODES)
                if not found.value > -1 + 1e-9:
                    return None
                proofs.append(found.proof)
            gaps.append(self.gap(one, image, proofs, surface))
        return gaps


def _within(seen: float) -> float:
    return -1 + 2e-9 if seen > -1 else -np.inf


def less(image: Image, middle: Array) -> Image:
    p = image.polynomials.copy()
    p[:, 0] -= middle
    return replace(image, polynomials=p, errors=image.errors + 4 * PAD * abs(middle))


def signed(image: Image) -> Array:
    """Lower bounds of the quantities, and then of their negatives."""
    p = np.vstack([image.polynomials, -image.polynomials])
    p[:, 0] -= np.tile(image.reach, 2)
    return p


def cloud(arrival: Arrival) -> Array:
    """[state or time, point]: where its runs are, roughly."""
    exits = arrival.exits[:: 1 + len(arrival.exits) // 60] + arrival.exits[-1:]
    values = list(map(at_runs, exits))
    if not any(own.size for own in values):
        values = [probes(one.patch.terms)[1] for one in exits]
    return np.hstack([arrival.image(one)[0].polynomials @ own for one, own in zip(exits, values, strict=True)])


def boxed(arrival: Arrival, allowed: float) -> tuple[Box, list[Gap]] | None:
    """None if the runs have no finite bounds."""
    images, points = [arrival.image(one)[0] for one in arrival.exits], cloud(arrival)
    sides = np.array(
        [np.vstack(one.patch.terms.range(image.polynomials)) for one, image in zip(arrival.exits, images, strict=True)]
    )
    errors = np.max([image.reach for image in images], 0)
    if not (np.isfinite(points).all() and np.isfinite(errors).all()):
        return None
    lows, highs = (sides[:, 0] - sides[:, 1]).min(0), (sides[:, 0] + sides[:, 1]).max(0)
    origin, scale = (lows + highs) / 2, scale_of((lows + highs) / 2, np.ptp(points, axis=1) / 2, arrival)
    is_wide = highs - lows > 0.1 * allowed * scale
    is_wide[-1] &= arrival.time is None
    frame, inverse = axes_for(points, is_wide, np.maximum(np.ptp(points, axis=1), allowed * scale))
    if arrival.frame is not None:
        frame, inverse = arrival.frame, np.linalg.pinv(arrival.frame * scale) * scale[:, None]

    objectives = [signed(less(image, origin).mapped(frame)) for image in images]
    seen = (np.vstack([frame, -frame]) @ (points - origin[:, None])).min(1, initial=np.inf)
    widths = np.tile(-np.add(*np.split(seen, 2)), 2)
    least, proofs = np.full(2 * len(frame), np.inf), []
    for one, rows in zip(arrival.exits, objectives, strict=True):
        own = []
        for side, objective in enumerate(rows):
            close = SHARPNESS * widths[side]
            goal = partial(_good_enough, least[side], close)
            found = one.patch.rows.least(objective[None], one.event.fact, goal, close, NODES)
            least[side] = min(least[side], found.value)
            own.append(found.proof)
        proofs.append(own)
    low, high = least[: len(frame)], -least[len(frame) :]
    if not np.isfinite(least).all():
        low, high = (frame @ (points - origin[:, None])).min(1), (frame @ (points - origin[:, None])).max(1)
        if not (least == np.inf).all():
            return None
    half = (high - low).clip(0) / 2 * (1 + ROOM) + 1e3 * PAD * abs(frame) @ (abs(origin) + highs - lows) + FLOOR
    box = Box(origin + inverse @ (low + high) / 2, inverse * half, frame / half[:, None])
    scaled = [[proof.scaled(1 / size) for proof, size in zip(own, np.tile(half, 2), strict=True)] for own in proofs]
    return box, list(map(box.gap, arrival.exits, images, scaled))


def _good_enough(elsewhere: float, close: float, seen: float) -> float:
    return min(elsewhere, seen - close)


def axes_for(points: Array, is_wide: Array, units: Array) -> tuple[Array, Array]:
    """A frame on the wide rows, and its inverse: those rows themselves, sheared ones, or the cloud's principal axes."""
    plain = np.eye(len(points))[is_wide] / units
    scaled, turn = plain @ points, np.eye(len(plain))

    def volume(rows: Array) -> float:
        return float(np.log(np.ptp(rows @ scaled, axis=1) + THIN).sum())

    if len(plain) > 1 and points.shape[1] > 1:
        principal = np.linalg.eigh(np.cov(scaled))[1].T
        best = min([principal, _sheared(scaled)], key=volume) if len(plain) <= MOST_SHEARED else principal
        turn = best if volume(best) + np.log(WORTH_TURNING) < volume(turn) else turn
    return turn @ plain, (plain * units**2).T @ np.linalg.inv(turn)


def _sheared(points: Array) -> Array:
    """Each state that follows others loses what is linear in them. The determinant is 1.

    States that vary on their own keep their axes. Principal ones would turn a cube of them at random, and so wrap it.
    """
    rows, free = np.eye(len(points)), list(range(len(points)))
    covariance, widths = np.cov(points) + (THIN / 10) ** 2 * rows, np.ptp(points, axis=1) + THIN
    while len(free) > 1:
        precision = np.linalg.inv(covariance[np.ix_(free, free)])
        residuals = precision / np.diag(precision)[:, None]
        left = (np.ptp(residuals @ points[free], axis=1) + THIN) / widths[free]
        if not left.min() < WORTH_SHEARING:
            break
        rows[free[left.argmin()], free] = residuals[left.argmin()]
        free.pop(left.argmin())
    return rows
