"""This is what a picture shows of a tube, as numbers: outlines of the proved set, and simulated runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clrt_cert.errors import InputError
from clrt_cert.expressions.nodes import Name
from clrt_cert.formats.notation.questions import Case, Quantity
from clrt_cert.results.bounds.search import HIGH, LOW, TIME, Outlines, Polygons
from clrt_cert.results.quantities import quantities_of
from clrt_cert.results.queries import checked_arithmetic
from clrt_cert.results.result import Result
from clrt_checker.api import Array

from . import expression_outlines
from .heuristics import VIEWS
from .simulations import counterexample_path, sample_paths, values_along

__all__ = ["TIME", "Axis", "Scene"]

Axis = int | Quantity


@dataclass(frozen=True)
class Scene:
    """A scene is a tube during a span of time. An axis is the index of a state, TIME, or a quantity."""

    tube: Result
    trajectories: int = VIEWS.trajectories  # how many runs are simulated
    during: Sequence[float] | None = None  # (from, to), by default the whole tube
    every: int = 1  # only every so many segments are drawn
    ellipsoids: bool = False  # whether the segments' ellipsoids are drawn, in place of the sharp set

    def __post_init__(self) -> None:
        if self.trajectories < 0 or self.every < 1:
            raise InputError("the number of trajectories must be 0 or more, and 'every' 1 or more")
        first, last = self.span
        if not first < last:
            raise InputError(f"'during' must overlap the tube, from t = {self.tube.time[0]} to {self.tube.time[1]}")

    @property
    def span(self) -> tuple[float, float]:
        """These times are drawn. Of a tube for all time, that is by default a little more than was computed."""
        begin, end = self.tube.time
        first, last = (begin, np.inf) if self.during is None else self.during
        if self.tube.forever:
            end = last if last < np.inf else max(first, begin) + VIEWS.endless_span * (end - begin)
        return max(first, begin), min(last, end)

    @property
    def is_endless(self) -> bool:
        """This tells whether the span stands for all later times too."""
        return self.tube.forever and (self.during is None or self.during[1] == np.inf)

    def axes_of(self, text: str | None) -> list[Axis]:
        """The result has the axis of an expression, or one for each entry of an array. None is the time."""
        states = self.tube.model.states
        if text is None or (text == "t" and text not in states):
            return [TIME]
        axes: list[Axis] = []
        for quantity in quantities_of(self.tube.model, [text]):
            (case, *others) = quantity.cases
            is_state = not others and isinstance(case.value, Name) and case.value.symbol in states
            is_own = is_state and self.title(states.index(case.value.symbol)) == quantity.label.replace(" ", "")
            axes.append(states.index(case.value.symbol) if is_own else quantity)
        return axes

    def axis(self, text: str | None) -> Axis:
        """The result is the same for what must be a scalar."""
        first, *others = self.axes_of(text)
        if others:
            raise InputError(
                f"{text} has {1 + len(others)} entries, and an axis needs one, such as {self.title(first)}"
            )
        return first

    def title(self, axis: Axis) -> str:
        """The result is the label of an axis."""
        model = self.tube.model
        if isinstance(axis, Quantity):
            return axis.label
        return model.legend.name(model.states[axis]) if axis != TIME else "time" if "t" in model.states else "t"

    def along(self, paths: Array, axis: Axis) -> Array:
        """The result has the values [run, sample] of an axis on some paths."""
        return values_along(self.tube.model, axis, paths) if isinstance(axis, Quantity) else paths[axis]

    @cached_property
    def traces(self) -> Array:
        """These are the simulated runs, as [state or, last, time; run; sample]."""
        return sample_paths(self.tube, self.trajectories, *self.span)

    @cached_property
    def counterexamples(self) -> dict[str, Array]:
        """These are the runs that break a property within the span, by its name."""
        first, last = self.span
        is_whole = self.during is None  # a counterexample may outlast a tube that stopped
        return {
            name: counterexample_path(self.tube, name, first)
            for name, found in self.tube.counterexamples.items()
            if is_whole or first <= float(found["time"]) <= last
        }

    def prepare_bands(self, axes: Sequence[Axis]) -> None:
        """This announces what will be drawn against time, as several states may cost less together."""
        states = [axis for axis in axes if isinstance(axis, int)]
        if states and not self.ellipsoids and TIME not in states:
            with checked_arithmetic():
                self._outlines.prepare_bands(states)

    def layers(self, x: Axis, y: Axis) -> dict[str, Polygons]:
        """The result has the outlines of each of the user's modes in which a run may be."""
        modes = self.tube.reached_modes
        if isinstance(x, Quantity) or isinstance(y, Quantity):
            if self.ellipsoids:
                raise InputError("ellipsoids can be drawn only for variables; leave that option out")
            found = {mode: self.region(x, y, *self.span, mode if len(modes) > 1 else None) for mode in modes}
        else:
            with checked_arithmetic():
                parts = self._ellipsoids_by_mode(x, y) if self.ellipsoids else self._outlines.by_mode(x, y)
            legend = self.tube.model.legend
            found = {mode: [shape for part in legend.parts(mode) for shape in parts.get(part, [])] for mode in modes}
        return {mode: shapes for mode, shapes in found.items() if shapes}

    def never_left(self, x: Axis, y: Axis) -> Polygons:
        """The result holds the runs that have returned, if there are any within the span and the axes are states."""
        if isinstance(x, Quantity) or isinstance(y, Quantity):
            return []
        with checked_arithmetic():
            return self._outlines.never_left(x, y)

    def outlines(self, x: Axis, y: Axis) -> Polygons:
        """The result holds every run, in any mode."""
        shapes = [shape for own in self.layers(x, y).values() for shape in own]
        return shapes + self.never_left(x, y) if x == TIME else shapes

    def region(self, x: Axis, y: Axis, first: float, last: float, mode: str | None = None) -> Polygons:
        """The result holds the sharp set from one time to another, perhaps only in one of the user's modes."""
        queries = self.tube.queries
        window = queries.window((first, last))
        if isinstance(x, Quantity) or isinstance(y, Quantity):
            if x == TIME:
                return expression_outlines.bands(queries, self._quantity(y), window, mode)
            return expression_outlines.polygons(queries, self._quantity(x), self._quantity(y), window, mode)
        parts = [None] if mode is None else self.tube.model.legend.parts(mode)
        with checked_arithmetic():
            return [shape for part in parts for shape in self._outlines.region(x, y, window, part)]

    def _quantity(self, axis: Axis) -> Quantity:
        return axis if isinstance(axis, Quantity) else Quantity("", (Case(Name(self.tube.model.states[axis])),))

    @cached_property
    def _outlines(self) -> Outlines:
        queries = self.tube.queries
        return queries.search.outlines(queries.window(self.span), self.every)

    def _ellipsoids_by_mode(self, x: int, y: int) -> dict[str, Polygons]:
        """The result has the segments' bounds against time, or else the ellipsoids' shadows."""
        segments = self.tube.state_segments
        first, last = self.span
        rows = np.flatnonzero((segments.t1 > first) & (segments.t0 < last))[:: self.every]
        if x == TIME:
            times = np.stack([segments.t0, segments.t1, segments.t1, segments.t0], 1)[rows].clip(first, last)
            shapes = np.stack([times, segments.bounds[rows, y][:, [LOW, LOW, HIGH, HIGH]]], -1)
        else:
            shadows = segments.projected([x, y])
            angles = np.linspace(0, 2 * np.pi, VIEWS.ellipse_corners, endpoint=False)
            around_circle = np.array([np.cos(angles), np.sin(angles)]) / np.cos(np.pi / VIEWS.ellipse_corners)
            offsets = np.linalg.inv(shadows.A[rows]) @ around_circle * shadows.radius[rows, None, None]
            shapes = (shadows.center[rows, :, None] + offsets).swapaxes(1, 2)
        return {mode: list(shapes[segments.in_mode(mode)[rows]]) for mode in self.tube.model.all_modes}
