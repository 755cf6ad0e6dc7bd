"""This is what a picture shows of a tube, as numbers: outlines of the proved set, and simulated runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clrt_cert.errors import InputError, suggestion
from clrt_cert.results.bounds.search import HIGH, LOW, TIME, Outlines, Polygons
from clrt_cert.results.queries import checked_arithmetic
from clrt_cert.results.result import Result
from clrt_checker.api import Array

from .heuristics import VIEWS
from .simulations import counterexample_path, sample_paths

__all__ = ["TIME", "Scene"]


@dataclass(frozen=True)
class Scene:
    """A scene is a tube during a span of time. Its methods take the axes x and y as indices of states, or as TIME."""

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

    def index(self, name: str | None) -> int:
        """The result is the position of the state with that name, or TIME for "t" or None."""
        states = self.tube.model.states
        if name is not None and name not in (*states, "t"):
            raise InputError(
                f"the model has no variable {name!r}{suggestion(name, states)}; it has {', '.join(states)}"
            )
        return states.index(name) if name in states else TIME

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

    def prepare_bands(self, states: Sequence[int]) -> None:
        """This announces the states that will be drawn against time, as several may cost less together."""
        if not self.ellipsoids and TIME not in states:
            with checked_arithmetic():
                self._outlines.prepare_bands(states)

    def layers(self, x: int, y: int) -> dict[str, Polygons]:
        """The result has the outlines of each mode in which a run may be."""
        if self.ellipsoids:
            return self._ellipsoids_by_mode(x, y)
        with checked_arithmetic():
            return self._outlines.by_mode(x, y)

    def never_left(self, x: int, y: int) -> Polygons:
        """The result holds the runs that have returned, if there are any within the span."""
        with checked_arithmetic():
            return self._outlines.never_left(x, y)

    def outlines(self, x: int, y: int) -> Polygons:
        """The result holds every run, in any mode."""
        shapes = [shape for own in self.layers(x, y).values() for shape in own]
        return shapes + self.never_left(x, y) if x == TIME else shapes

    def region(self, x: int, y: int, first: float, last: float, mode: str | None = None) -> Polygons:
        """The result holds the sharp set from one time to another, perhaps only in one mode."""
        with checked_arithmetic():
            return self._outlines.region(x, y, self.tube.queries.window((first, last)), mode)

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
        by_mode = {mode: list(shapes[segments.in_mode(mode)[rows]]) for mode in self.tube.reached_modes}
        return {mode: own for mode, own in by_mode.items() if own}
