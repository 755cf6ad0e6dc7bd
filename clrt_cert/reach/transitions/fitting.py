"""Fits one polynomial to the runs of an arrival, in the axes that they had and perhaps in the time of their window.

A set that keeps its axes through a jump loses next to nothing, where a box around it would lose its shape.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from clrt_cert.numerics.balls import FLOOR, PAD, Array
from clrt_cert.numerics.monomials import Basis, Shape, basis_of

from .arrivals import Arrival, at_runs, is_crossing
from .conditions import conditions_for, known_signs
from .heuristics import IMAGES
from .images import Gap, Generators, JumpImage, scale_of
from .proofs import Proof
from .records import Link
from .windows import Window

Axes = tuple[int | None, ...]  # for each new axis the old one, or None for one that no run has yet used


class Fit:
    """It finds out which axes the runs need if the fit may add the `allowed` error, and then makes images."""

    def __init__(self, arrival: Arrival, allowed: float) -> None:
        self.arrival = arrival
        self.allowed = allowed
        self.exits = arrival.exits
        self.start = self.exits[0].patch.start  # it has the old monomials
        self._window = Window(self.exits)
        images = [arrival.image(one)[0] for one in self.exits]
        self._polynomials = [self._window.by_power(image.polynomials) for image in images]

        _, values = self._window.sampled(self._polynomials)
        self.mean = (values.max(0) + values.min(0)) / 2  # [row, old monomial], over the window
        swept = abs(values - self.mean).sum(2).max(0)  # how far the runs move within it
        reach = abs(self.mean[:, 1:]).sum(1)
        of_inputs = abs(self.mean) @ self._has_generator
        self._unavoidable = 2 * np.max([image.reach for image in images], 0) + IMAGES.window_beside_inputs * of_inputs
        self.scale = scale_of(self.mean[:, 0], reach, arrival)
        is_wide = (swept > np.maximum(allowed * self.scale, self._unavoidable)).any()
        self.has_window = bool(is_wide) and not any(one.patch.is_instant for one in self.exits)
        if self.has_window:
            self.scale = scale_of(self.mean[:, 0], reach + swept, arrival)

        sizes = abs(values).max(0) / self.scale[:, None]
        self.influence = (sizes @ (self.start.basis.exponents > 0)).max(0)  # of each old axis, relative to the scale
        self._kept = [axis for axis in range(self.start.axes) if not self.influence[axis] < IMAGES.idle * allowed]

    @property
    def axes(self) -> int:
        """This is the number of axes of the new ξ."""
        return len(self._kept) + self.has_window

    @property
    def _has_generator(self) -> Array:
        return self.start.basis.exponents[:, self.start.axes : self.start.kept_axes].sum(1) > 0

    @property
    def is_leaky(self) -> bool:
        """This tells whether inputs move an edge of the window by much of its width, so that conditions cut little."""
        if not self._has_generator.any() or any(is_crossing(one) for one in self.exits):
            return False
        for row, sign in known_signs(self.exits):
            edges = [sign * one.patch.rows.polynomials[[row]] for one in self.exits]
            moved = max((abs(self._window.by_power(edge)) @ self._has_generator).sum() for edge in edges)
            heights = np.hstack([edge @ at_runs(one) for edge, one in zip(edges, self.exits, strict=True)])
            if heights.size and moved > IMAGES.leaky * heights.max():
                return True
        return False

    def jump_image(self, degree: int, generators: Generators) -> JumpImage:
        """Return the image of that degree. If the generators are too few, those of least influence become error."""
        old_generators = sorted(range(self.start.axes, self.start.kept_axes), key=lambda axis: -self.influence[axis])
        carried = sorted(old_generators[: generators.count - generators.reserved])
        empty = (None for _ in range(generators.count - len(carried)))
        of_window = [len(self.start.shape.grades)] if self.has_window else []  # time is a patch's last axis
        shape = generators.added_to(Shape((1,) * self.axes, degree))
        digits = IMAGES.digits * self.allowed * self.scale
        return self.in_shape(shape, (*self._kept, *of_window, *empty, *carried), digits)

    def in_shape(self, shape: Shape, axes: Axes, digits: Array) -> JumpImage:
        """Return the image in that shape, on those axes. The coefficients of each row are rounded to its `digits`."""
        old = self.start.basis
        count = len(axes) - shape.generators
        window = count - 1 if self.has_window else None
        kept = axes[:count][:window]
        basis = basis_of(shape, tuple(new for new, axis in enumerate(kept) if axis in self.exits[0].patch.terms.ball))

        # Each new monomial is an old one, at `places`, times a power of the window's axis.
        places = _places(basis, old, axes, window)
        powers = np.zeros(basis.size, int) if window is None else basis.exponents[:, window]
        is_known = (places < old.size) & (powers < min(own.shape[1] for own in self._polynomials))
        degrees = np.full(old.size, -1)
        np.maximum.at(degrees, places[is_known], powers[is_known])

        def in_new_terms(polynomials: Array) -> Array:
            found = np.zeros((len(polynomials), basis.size))
            is_used = is_known & (powers < polynomials.shape[1])
            found[:, is_used] = polynomials[:, powers[is_used], places[is_used]]
            return found

        fitted = self._window.fitted(self._polynomials, degrees, digits)
        conditions = conditions_for(self.exits, self._window, np.where(self._is_in_xi, degrees, -1))
        rows = (
            in_new_terms(np.array([one.polynomial for one in conditions])) if conditions else np.zeros((0, basis.size))
        )
        gaps = []
        loss = 0.0
        for index, polynomials in enumerate(self._polynomials):
            missed = self._window.missed(polynomials, fitted, index)
            gaps.append(self._gap(index, axes, window, fitted, missed, tuple(one.proofs[index] for one in conditions)))
            in_xi = (abs(self._window.by_power(missed)) @ self._is_in_xi).sum(1)
            loss = max(loss, float(((in_xi - self._unavoidable) / self.scale).max()))
        origins = kept
        if window is not None:
            origins = (*kept, axes[window] if len(self.exits) == 1 else None)
        in_new_xi = ~basis.exponents[:, count:].any(1)
        return JumpImage(basis, in_new_terms(fitted), rows[:, in_new_xi], gaps, self.scale, origins, loss)

    @property
    def _is_in_xi(self) -> Array:
        """For each old monomial, whether no generator or absorbed error is part of it."""
        return self.start.basis.exponents[:, self.start.axes :].sum(1) == 0

    def _gap(
        self, index: int, axes: Axes, window: int | None, fitted: Array, missed: Array, proofs: tuple[Proof, ...]
    ) -> Gap:
        """Return the gap of one exit: its own error, what the fit has missed, and room for the checker's rounding."""
        one = self.exits[index]
        image, surface = self.arrival.image(one)
        ball, box = image.ball_and_box()
        middle, radius = one.patch.terms.range(missed)
        rounding = min(8, (1 + self.start.basis.size) / 8) * PAD * abs(fitted).sum((1, 2))
        of_fit = (abs(middle) + radius) * 1.001 + rounding + FLOOR
        shrunk = None
        if window is not None:
            shrunk = (window, float(self._window.offsets[index]), float(self._window.scales[index]))
        return Gap(one, Link(axes, shrunk, conditions=proofs, surface=surface), ball, box + of_fit)


@lru_cache(maxsize=32)
def _places(new: Basis, old: Basis, axes: Axes, window: int | None) -> Array:
    """Return where each new monomial, less the window's axis, stands among the old ones. `old.size` means nowhere."""
    places = np.zeros(new.size, int)
    for position, axis in enumerate(axes):
        for power in range(0 if position == window else new.exponents[:, position].max()):
            having = new.exponents[:, position] > power
            places[having] = old.size if axis is None else old.raised[axis, places[having]]
    return places
