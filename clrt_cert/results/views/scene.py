"""What a picture shows of a tube, as numbers: outlines of the proved set, and simulated trajectories."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from clrt_cert.certificate.decoding import decode_signal
from clrt_cert.errors import InputError, suggestion
from clrt_cert.model.compiling import compile_field
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.fields import Field
from clrt_cert.reach.initial import initial_region
from clrt_cert.reach.simulation.steering import extreme_signals
from clrt_cert.reach.simulation.trajectories import Signals, sample, simulate
from clrt_cert.results.bounds import outlines
from clrt_cert.results.bounds.slices import Slice
from clrt_cert.results.queries import arithmetic
from clrt_cert.results.result import Result
from clrt_checker.problem.model import Span

TIME = -1  # in place of a state's index
SLICES_IN_TIME, SLICES_IN_PLANE = 160, 40
SAMPLES = 1000  # of a trajectory
AFTERWARDS = 1.4
CORNERS = 48  # of an ellipse


@dataclass(frozen=True)
class Scene:
    """A span of time, every so many segments, a number of trajectories; and the sharp set or the ellipsoids."""

    tube: Result
    trajectories: int = 12
    during: Sequence[float] | None = None
    every: int = 1
    ellipsoids: bool = False
    _bands: dict[int, list[Array]] = field(default_factory=dict, init=False, repr=False)
    _samplings: dict[tuple[int, int], outlines.Sampling] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        if self.trajectories < 0 or self.every < 1:
            raise InputError("the number of trajectories must be 0 or more, and 'every' 1 or more")
        if not self.span[0] < self.span[1]:
            raise InputError(f"'during' must overlap the tube, from t = {self.tube.time[0]} to {self.tube.time[1]}")

    @property
    def span(self) -> tuple[float, float]:
        """Of a tube for all time, by default a little more than was computed."""
        begin, end = self.tube.time
        first, last = (begin, np.inf) if self.during is None else self.during
        if self.tube.forever:
            end = last if last < np.inf else max(first, begin) + AFTERWARDS * (end - begin)
        return max(first, begin), min(last, end)

    @property
    def is_endless(self) -> bool:
        """Whether its span stands for all later times too."""
        return self.tube.forever and (self.during is None or self.during[1] == np.inf)

    def index(self, name: str | None) -> int:
        """A state's position, or TIME, which None also names."""
        states = self.tube.model.states
        if name is not None and name not in (*states, "t"):
            raise InputError(
                f"the model has no variable {name!r}{suggestion(name, states)}; it has {', '.join(states)}"
            )
        return states.index(name) if name in states else TIME

    @cached_property
    def traces(self) -> Array:
        """[state or, last, time; trajectory; sample]"""
        region, rng = initial_region(self.tube.model), np.random.default_rng(0)
        starts = region.starts(sample(region, self.trajectories, rng, repeated=bool(self.tube.model.inputs)))
        return self._simulated(
            starts, extreme_signals(self._field, starts, self.tube.time[0], self.span[1], rng), *self.span
        )

    @cached_property
    def _field(self) -> Field:
        return compile_field(self.tube.model)

    @cached_property
    def counterexamples(self) -> dict[str, Array]:
        """For each property that is violated within the span, the trajectory up to that time."""
        states, (first, last) = self.tube.model.states, self.span
        whole = self.during is None  # a counterexample may outlast a tube that stopped
        return {
            name: self._counterexample(
                name, np.array([[float(found["start"][v]) for v in states]]), float(found["time"])
            )
            for name, found in self.tube.counterexamples.items()
            if whole or first <= float(found["time"]) <= last
        }

    def _counterexample(self, name: str, start: Array, end: float) -> Array:
        return self._simulated(start, self.signal(name), self.span[0], end)

    def signal(self, name: str) -> Signals | None:
        """That of the counterexample to a property."""
        given = self.tube.counterexamples[name].get("signal", {})
        if (signal := decode_signal({key: given[key] for key in self.tube.model.inputs})) is None:
            return None
        return Signals(np.array(signal.times, float), np.array(signal.values, float).T[:, None])

    def _simulated(self, starts: Array, signals: Signals | None, first: float, last: float) -> Array:
        times = np.linspace(first, last, SAMPLES)
        states = simulate(self._field, starts, self.tube.time[0], times, signals=signals).states
        return np.concatenate([states, np.broadcast_to(times, states.shape[1:])[None]])

    def layers(self, x: int, y: int) -> dict[str, list[Array]]:
        """The outlines, by mode."""
        return {self.tube.model.first_mode: self.outlines(x, y)}

    def never_left(self, x: int, y: int) -> list[Array]:
        """Polygons around the runs that have returned, if there are any within the span."""
        return []

    def outlines(self, x: int, y: int) -> list[Array]:
        """Polygons that together hold every solution."""
        if self.ellipsoids:
            return list(self._of_ellipsoids(x, y))
        if x != TIME:
            return self.region(x, y, *self.span)
        self.prepare_bands([y])
        return self._bands[y]

    def region(self, x: int, y: int, first: float, last: float, mode: str | None = None) -> list[Array]:
        """Polygons around the sharp set in a plane, from one time to another, and perhaps in one mode."""
        slicer, span = self.tube.queries.slicer, self.tube.queries.window((first, last))
        with arithmetic():
            if (x, y) not in self._samplings:
                self._samplings[x, y] = outlines.sampling(slicer, self._segments, [x, y], SLICES_IN_PLANE)
            sampled = self._samplings[x, y]
            if first == last:
                sampled = replace(sampled, slices=slicer.over(span))
            elif (first, last) != self.span:
                sampled = replace(sampled, slices=_within(sampled.slices, span))
            return outlines.polygons(slicer, sampled, x, y) if sampled.slices else []

    def prepare_bands(self, states: Sequence[int]) -> None:
        """Those of several states cost less together."""
        rows = [row for row in dict.fromkeys(states) if row not in self._bands]
        if not rows or self.ellipsoids or TIME in rows:
            return
        with arithmetic():
            sampled = outlines.sampling(self.tube.queries.slicer, self._segments, rows, SLICES_IN_TIME)
            bounds = outlines.bands(self.tube.queries.slicer, sampled, rows)
        times = np.array([part.times for part in sampled.slices], float)
        runs = np.array([part.strand if self.every == 1 else (part.strand, part.segment) for part in sampled.slices])
        starts = np.flatnonzero(np.diff(runs.reshape(len(runs), -1), axis=0).any(1)) + 1
        for column, row in enumerate(rows):
            parts = zip(np.split(times, starts), np.split(bounds[:, :, column], starts), strict=True)
            chains = [_chain(*part) for part in parts]
            self._bands[row] = [_band(_envelope(chains))] if self.every == 1 else list(map(_band, chains))

    @cached_property
    def _segments(self) -> list[Slice]:
        queries = self.tube.queries
        return queries.slicer.over(queries.window(self.span))[:: self.every]

    @property
    def _rows(self) -> Array:
        """Those of the segments whose ellipsoids are shown."""
        s = self.tube.state_segments
        return np.flatnonzero((s.t1 > self.span[0]) & (s.t0 < self.span[1]))[:: self.every]

    def _of_ellipsoids(self, x: int, y: int) -> Array:
        """[segment, corner, coordinate]: the segments' bounds against time, or the ellipsoids' shadows."""
        s, rows = self.tube.state_segments, self._rows
        if x == TIME:
            times = np.stack([s.t0, s.t1, s.t1, s.t0], 1)[rows].clip(*self.span)
            return np.stack([times, s.bounds[rows, y][:, [0, 0, 1, 1]]], -1)
        s, angles = s.projected([x, y]), np.linspace(0, 2 * np.pi, CORNERS, endpoint=False)
        circle = np.array([np.cos(angles), np.sin(angles)]) / np.cos(np.pi / CORNERS)
        return (s.center[rows, :, None] + np.linalg.inv(s.A[rows]) @ circle * s.radius[rows, None, None]).swapaxes(1, 2)


def _within(slices: list[Slice], span: Span) -> list[Slice]:
    def clamped(time: Fraction) -> Fraction:
        return min(max(time, span.low), span.high)

    parts = (part._replace(times=Span(*map(clamped, part.times))) for part in slices)
    return [part for part in parts if part.times.low < part.times.high]


def _chain(times: Array, bounds: Array) -> Array:
    """Rows (time, low, high) from consecutive slices. Where two meet, the wider bounds serve both."""
    before, after = np.vstack([bounds[:1, 0], bounds[:, 1]]), np.vstack([bounds[:, 0], bounds[-1:, 1]])
    lows, highs = np.minimum(before[:, 0], after[:, 0]), np.maximum(before[:, 1], after[:, 1])
    return np.column_stack([np.append(times[:, 0], times[-1, 1]), lows, highs])


def _envelope(chains: list[Array]) -> Array:
    """Between two of all their times each chain is straight or absent, so the outermost values' chords hold them."""
    times = np.unique(np.concatenate([chain[:, 0] for chain in chains]))
    lows = np.min([np.interp(times, chain[:, 0], chain[:, 1], np.inf, np.inf) for chain in chains], 0)
    highs = np.max([np.interp(times, chain[:, 0], chain[:, 2], -np.inf, -np.inf) for chain in chains], 0)
    return np.column_stack([times, lows, highs])


def _band(chain: Array) -> Array:
    return np.vstack([chain[:, [0, 1]], chain[::-1, [0, 2]]])
