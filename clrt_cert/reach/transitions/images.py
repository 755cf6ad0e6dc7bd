"""The runs of an arrival as one polynomial in the axes that they had, and perhaps in the time of their window."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np

from clrt_cert.numerics.balls import FLOOR, PAD, Array
from clrt_cert.numerics.monomials import Basis, Shape, basis_of
from clrt_cert.numerics.paths import recentring
from clrt_cert.numerics.polynomials import rounded

from .arrivals import Arrival, at_runs, is_crossing
from .automaton import CONDITIONS, UNTIL
from .logic import ABOVE, BELOW, narrowed
from .patches import Patch
from .proofs import Proof, sample_points
from .records import Exit, Link

NODES = 12  # in time, at which a window is sampled; one of many steps gets fewer in each
IDLE = 0.03  # the part of the allowed error up to which an axis is dropped
OF_INPUTS = 0.25  # the part of the inputs' effect up to which a window is taken for an error
LEAKY = 0.3  # the part of a window's width by which inputs may move its edge
CUTTING = 0.01  # the least part of its range that a condition must cut off
MOST_CONDITIONS, SAMPLES = 8, 600
NARROWEST = 1e-5  # relative to a state's size, the least width beside which an error is judged


@dataclass(frozen=True)
class Gap:
    """From the centre to the runs of one exit: ball·u with ‖u‖ ≤ 1, plus a vector within ±box."""

    exit: Exit
    link: Link
    ball: Array
    box: Array


@dataclass(frozen=True)
class Generators:
    """How many a stage has, how many of those have jobs that need them empty, and their degree in ξ."""

    count: int = 0
    reserved: int = 0
    depth: float = 0.0

    def added_to(self, shape: Shape) -> Shape:
        return shape.with_generators(self.count, self.depth if shape.grades else 0) if self.count else shape


@dataclass(frozen=True)
class JumpImage:
    """The centre has a row for each state and for time. The conditions are in ξ alone."""

    basis: Basis
    centre: Array
    conditions: Array
    gaps: list[Gap]
    scale: Array
    origins: tuple[int | None, ...]  # for each axis of ξ, the old one to halve; None to divide the exits instead
    loss: float = 0.0  # what the fit has added to the error, relative to the scale

    @property
    def axes(self) -> int:
        return len(self.basis.shape.grades) - self.basis.shape.generators

    @property
    def plain(self) -> Basis:
        """The monomials in ξ alone."""
        return basis_of(self.basis.shape.first(self.axes), ())

    @cached_property
    def plain_terms(self) -> Array:
        return np.flatnonzero(~self.basis.exponents[:, self.axes :].any(1))

    @cached_property
    def error(self) -> Array:
        return np.max([np.linalg.norm(gap.ball, axis=1) + gap.box for gap in self.gaps], 0)

    def samples(self, count: int) -> tuple[Array, Array]:
        """Points ξ, and whether each meets the conditions. Most of them do, or come nearest to it."""
        terms = basis_of(self.plain.shape, self.basis.ball)
        if not len(self.conditions):
            return sample_points(terms, count if self.axes else 1), np.ones(count if self.axes else 1, bool)
        points = sample_points(terms, max(SAMPLES, 4 * count))
        least = (terms.at(points) @ self.conditions.T).min(1)
        is_real = least >= min(0, np.sort(least)[-8])
        chosen = np.append(np.flatnonzero(is_real)[:count], np.flatnonzero(~is_real)[: count // 2])
        return points[chosen], is_real[chosen]


def scale_of(centre: Array, reach: Array, arrival: Arrival) -> Array:
    """The widths of the whole set, of which this may be a part."""
    sizes, lineage = abs(centre[:-1]), arrival.lineage
    widths = np.maximum(reach[:-1] * 2 ** (lineage.depth / 3), NARROWEST * (sizes + 1e-3 * sizes.max()))
    return np.append(np.maximum(widths, 0.5 * lineage.scale[:-1]), lineage.scale[-1])


@lru_cache(maxsize=32)
def _places(new: Basis, old: Basis, axes: tuple[int | None, ...], window: int | None) -> Array:
    """Where each new monomial, less the window's axis, stands among the old ones. `old.size` stands for nowhere."""
    places = np.zeros(new.size, int)
    for position, axis in enumerate(axes):
        for power in range(0 if position == window else new.exponents[:, position].max()):
            having = new.exponents[:, position] > power
            places[having] = old.size if axis is None else old.raised[axis, places[having]]
    return places


class Fit:
    """Polynomials of the exits are arrays [row, power of time, old monomial]."""

    def __init__(self, arrival: Arrival, allowed: float) -> None:
        self.arrival, self.exits, self.allowed = arrival, arrival.exits, allowed
        self.start = self.exits[0].patch.start
        self.old, spans = self.start.basis, np.array([one.patch.times for one in self.exits])
        middle, half = (spans.max() + spans.min()) / 2, (spans.max() - spans.min()) / 2 * (1 + 1e-9) + 1e-300
        self.offsets, self.scales = (spans.mean(1) - middle) / half, (spans[:, 1] - spans[:, 0]) / 2 / half
        self.scales = np.minimum(self.scales, (1 - abs(self.offsets)) * (1 - 1e-15)).clip(0)
        self.images = [self._by_power(arrival.image(one)[0].polynomials) for one in self.exits]
        _, values = self._sampled(self.images)
        self.mean = (values.max(0) + values.min(0)) / 2
        self.scale = scale_of(self.mean[:, 0], abs(self.mean[:, 1:]).sum(1), arrival)
        swept = abs(values - self.mean).sum(2).max(0)
        of_inputs = abs(self.mean) @ self.old.exponents[:, self.start.axes : self.start.kept_axes].any(1)
        self.unavoidable = 2 * np.max([arrival.image(one)[0].reach for one in self.exits], 0) + OF_INPUTS * of_inputs
        is_wide = (swept > np.maximum(allowed * self.scale, self.unavoidable)).any()
        self.has_window = bool(is_wide) and not any(one.patch.is_instant for one in self.exits)
        if self.has_window:
            self.scale = scale_of(self.mean[:, 0], abs(self.mean[:, 1:]).sum(1) + swept, arrival)
        sizes = (abs(values).max(0) / self.scale[:, None]) @ (self.old.exponents > 0)
        self.influence = sizes.max(0)
        self.kept = [axis for axis in range(self.start.axes) if not self.influence[axis] < IDLE * allowed]

    @property
    def axes(self) -> int:
        return len(self.kept) + self.has_window

    @property
    def is_leaky(self) -> bool:
        """Whether inputs move an edge of the window by much of its width. A condition on ξ must leave that room."""
        is_forced = self.old.exponents[:, self.start.axes : self.start.kept_axes].any(1)
        if not is_forced.any() or any(is_crossing(one) for one in self.exits):
            return False
        for row, sign in self._known_signs():
            edges = [sign * one.patch.rows.polynomials[[row]] for one in self.exits]
            moved = max((abs(self._by_power(edge)) @ is_forced).sum() for edge in edges)
            heights = np.hstack([edge @ at_runs(one) for edge, one in zip(edges, self.exits, strict=True)])
            if heights.size and moved > LEAKY * heights.max():
                return True
        return False

    def _by_power(self, p: Array) -> Array:
        return p.reshape(len(p), -1, self.old.size)

    def _sampled(self, polynomials: list[Array]) -> tuple[Array, Array]:
        """Points of the window's axis, and the values [point, row, old monomial] there."""
        sigmas = np.cos(np.linspace(0, np.pi, max(2, NODES // len(self.exits) + 1)))
        values = [np.moveaxis(sigmas[:, None] ** np.arange(p.shape[1]) @ p, 1, 0) for p in polynomials]
        return (self.offsets[:, None] + self.scales[:, None] * sigmas).ravel(), np.concatenate(values)

    def jump_image(self, degree: int, generators: Generators) -> JumpImage:
        own = range(self.start.axes, self.start.kept_axes)
        carried = sorted(own, key=lambda axis: -self.influence[axis])[: generators.count - generators.reserved]
        of_xi: list[int | None] = [*self.kept, *([len(self.start.shape.grades)] if self.has_window else [])]
        idle = generators.count - generators.reserved - len(carried)
        axes = (*of_xi, *[None] * (generators.reserved + idle), *sorted(carried))
        shape = generators.added_to(Shape((1,) * len(of_xi), degree))
        return self.in_shape(shape, axes, 1e-3 * self.allowed * self.scale)

    def in_shape(self, shape: Shape, axes: tuple[int | None, ...], digits: Array) -> JumpImage:
        """Each axis of the shape is that one of the exits, if any. Coefficients are rounded to `digits`, by row."""
        of_xi = axes[: len(axes) - shape.generators]
        window = len(of_xi) - 1 if self.has_window else None
        kept = of_xi[:window]
        basis = basis_of(shape, tuple(i for i, axis in enumerate(kept) if axis in self.exits[0].patch.terms.ball))
        places = _places(basis, self.old, axes, window)
        powers = np.zeros(basis.size, int) if window is None else basis.exponents[:, window]
        listed = (places < self.old.size) & (powers < min(p.shape[1] for p in self.images))
        degrees = np.full(self.old.size, -1)
        np.maximum.at(degrees, places[listed], powers[listed])

        fitted = self._fitted(self.images, degrees, digits)
        centre = np.zeros((len(fitted), basis.size))
        centre[:, listed] = fitted[:, powers[listed], places[listed]]
        degrees[self.old.exponents[:, self.start.axes :].any(1)] = -1
        rows, proofs = self._conditions(degrees)
        conditions = np.zeros((len(rows), basis.size))
        conditions[:, listed] = rows[:, powers[listed].clip(0, rows.shape[1] - 1), places[listed]]
        conditions[:, listed & (powers >= rows.shape[1])] = 0
        gaps, loss = [], 0.0
        for index, one in enumerate(self.exits):
            image, surface = self.arrival.image(one)
            missed = self._missed(self.images[index], fitted, index)
            ball_part, box = image.ball_and_box()
            reach = np.add(*np.abs(one.patch.terms.range(missed))) * 1.001 + 8 * PAD * abs(fitted).sum((1, 2)) + FLOOR
            shrunk = None if window is None else (window, float(self.offsets[index]), float(self.scales[index]))
            gaps.append(Gap(one, Link(axes, shrunk, conditions=proofs[index], surface=surface), ball_part, box + reach))
            loss = max(loss, float(((self._in_xi(missed) - self.unavoidable) / self.scale).max()))
        origins = (*kept, *([of_xi[-1] if len(self.exits) == 1 else None] if self.has_window else []))
        in_xi = ~basis.exponents[:, len(of_xi) :].any(1)
        return JumpImage(basis, centre, conditions[:, in_xi], gaps, self.scale, origins, loss)

    def _in_xi(self, missed: Array) -> Array:
        """The size of the terms that no error or input is part of."""
        return (abs(self._by_power(missed)) @ ~self.old.exponents[:, self.start.axes :].any(1)).sum(1)

    def _fitted(self, polynomials: list[Array], degrees: Array, digits: Array) -> Array:
        """[row, power of the window's axis, old monomial], up to the degree that each monomial has room for."""
        nodes, values = self._sampled(polynomials)
        found = np.zeros((values.shape[1], max(degrees.max(), 0) + 1, self.old.size))
        for degree in set(degrees[degrees >= 0].tolist()):
            own = values[..., degrees == degree]
            if degree == 0:
                found[:, 0, degrees == degree] = (own.max(0) + own.min(0)) / 2
            else:
                solved = np.linalg.pinv(nodes[:, None] ** np.arange(degree + 1)) @ own.reshape(len(nodes), -1)
                found[:, : degree + 1, degrees == degree] = solved.reshape(degree + 1, *own.shape[1:]).swapaxes(0, 1)
        constants = found[:, 0, 0].copy()
        found = rounded(found.reshape(len(found), -1), digits + FLOOR).reshape(found.shape)
        found[:, 0, 0] = constants
        return found

    def _missed(self, p: Array, fitted: Array, index: int) -> Array:
        """By the fit, on the patch of one exit."""
        offset, scale, missed = Fraction(self.offsets[index]), Fraction(self.scales[index]), p.copy()
        missed[:, : fitted.shape[1]] -= recentring(fitted.shape[1] - 1, offset - scale, offset + scale) @ fitted
        return missed.reshape(len(p), -1)

    def _conditions(self, degrees: Array) -> tuple[Array, list[tuple[Proof, ...]]]:
        """Rows whose sign the event fixes, fitted and moved up far enough; and for each exit their proofs."""
        found, proofs = [], [list[Proof]() for _ in self.exits]
        for row, sign in self._known_signs():
            own = [self._by_power(sign * one.patch.rows.polynomials[[row]]) for one in self.exits]
            size = max(float(abs(p).sum()) for p in own)
            fitted = self._fitted(own, degrees, np.array([1e-9 * size]))
            slack, each = -np.inf, []
            for index, one in enumerate(self.exits):
                rows, missed = one.patch.rows, self._missed(own[index], fitted, index)
                slack = max(slack, float(np.add(*rows.terms.range(missed[0])) + rows.errors[row]))
                each.append(Proof(sums=((0, *(sign * np.eye(len(rows.masks))[row]).tolist()),)))
            fitted[0, 0, 0] += slack + 1e-3 * abs(slack) + 64 * PAD * size
            values = self._values(fitted[0])
            if values.min() < -CUTTING * np.ptp(values) and max(map(self._proof_size, self.exits)) < 200_000:
                unit = np.ldexp(1.0, -np.frexp(np.ptp(values))[1])
                found.append((fitted[0] * unit, values * unit, [proof.scaled(unit) for proof in each]))
        kept = _independent([values for _, values, _ in found])
        for index in kept:
            for listed, proof in zip(proofs, found[index][2], strict=True):
                listed.append(proof)
        rows_kept = np.reshape(
            [found[index][0] for index in kept], (len(kept), max(degrees.max(), 0) + 1, self.old.size)
        )
        return rows_kept, list(map(tuple, proofs))

    @staticmethod
    def _proof_size(one: Exit) -> int:
        return (2 * len(one.patch.rows.masks) + 2) * one.patch.terms.size

    def _known_signs(self) -> list[tuple[int, float]]:
        """Of rows that may yet have the other sign on some patch."""
        first = self.exits[0].patch
        if not isinstance(first, Patch):
            return []
        known = np.bitwise_or.reduce(
            [narrowed(one.event.fact, one.patch.rows.masks) or one.patch.rows.masks for one in self.exits]
        )
        seen = np.bitwise_or.reduce([one.patch.rows.masks for one in self.exits])
        clocks = range(first.monitor.base + UNTIL, first.monitor.base + CONDITIONS)
        finite = np.all([np.isfinite(one.patch.rows.errors) for one in self.exits], 0)
        pairs = ((row, sign, other) for row in range(len(known)) for sign, other in ((1.0, BELOW), (-1.0, ABOVE)))
        return [
            (row, sign)
            for row, sign, other in pairs
            if (seen & ~known)[row] & other and row not in clocks and finite[row]
        ]

    def _values(self, fitted: Array) -> Array:
        monomials, nodes = _samples(self.old)
        return (monomials @ fitted.T * nodes[:, None] ** np.arange(len(fitted))).sum(1)


@lru_cache(maxsize=4)
def _samples(basis: Basis) -> tuple[Array, Array]:
    """The values of the monomials at some points, and of a window's axis."""
    angles = np.random.default_rng(1).uniform(-0.3, np.pi + 0.3, SAMPLES).clip(0, np.pi)
    return basis.at(sample_points(basis, SAMPLES)), np.cos(angles)


def _independent(values: list[Array]) -> list[int]:
    """The conditions that cut off some sample which the others leave; the most telling first."""
    kept = sorted(range(len(values)), key=lambda i: -float((values[i] < 0).mean()))
    for index in reversed(kept.copy()):
        others = np.min([np.ones(len(values[index])), *(values[i] for i in kept if i != index)], 0)
        if (others >= 0).any() and not ((values[index] < 0) & (others >= 0)).any():
            kept.remove(index)
    return kept[:MOST_CONDITIONS]
