"""Pictures of a tube, with simulated trajectories, the properties' limits and any counterexample."""

from __future__ import annotations

import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from clrt_checker.cli import printable

from ..engine.arithmetic.balls import Array
from ..engine.arithmetic.fields import compile_condition, compile_field
from ..engine.arithmetic.ranges import margin
from ..engine.search.initial import initial_region
from ..engine.search.simulation import evaluator, sample, simulate
from ..errors import InputError, suggestion
from ..model import Property
from ..result import Result

FILL, EDGE, TRACE, LIMIT, BROKEN = "#a8cbee", "#4f8cc9", "#1b3350", "#d9822b", "#c0272d"


@dataclass(frozen=True)
class Scene:
    """What to show of a tube: a span of time, every so many segments, and a number of trajectories."""

    tube: Result
    trajectories: int = 12
    during: Sequence[float] | None = None
    every: int = 1

    def __post_init__(self) -> None:
        if self.trajectories < 0 or self.every < 1:
            raise InputError("the number of trajectories must be 0 or more, and 'every' 1 or more")
        if not self.span[0] < self.span[1]:
            raise InputError(f"'during' must overlap the tube, from t = {self.tube.time[0]} to {self.tube.time[1]}")

    @property
    def span(self) -> tuple[float, float]:
        first, last = self.during or self.tube.time
        return max(first, self.tube.time[0]), min(last, self.tube.time[1])

    @cached_property
    def rows(self) -> Array:
        segments = self.tube.segments
        return np.flatnonzero((segments.t1 > self.span[0]) & (segments.t0 < self.span[1]))[:: self.every]

    @cached_property
    def traces(self) -> Array:
        """[state or, last, time; trajectory; sample]"""
        region = initial_region(self.tube.model)
        points = sample(region, self.trajectories, np.random.default_rng(0))
        return self._simulated(region.origin + points @ region.axes.T, *self.span)

    @cached_property
    def counterexamples(self) -> list[Array]:
        states, begin = self.tube.model.states, self.tube.time[0]
        return [
            self._simulated(np.array([[float(found["start"][name]) for name in states]]), begin, float(found["time"]))
            for found in self.tube.counterexamples.values()
        ]

    def _simulated(self, starts: Array, first: float, last: float) -> Array:
        times = np.linspace(first, last, 1500)
        states = simulate(compile_field(self.tube.model), starts, self.tube.time[0], times).states
        return np.concatenate([states, np.broadcast_to(times, states.shape[1:])[None]])

    def index(self, name: str | None) -> int:
        """A state's position; time, which None also names, is -1."""
        states = self.tube.model.states
        if name is not None and name not in (*states, "t"):
            raise InputError(
                f"the model has no variable {name!r}{suggestion(name, states)}; it has {', '.join(states)}"
            )
        return states.index(name) if name in states else -1

    def draw(self, ax: Axes, x: int, y: int) -> Axes:
        if x == y or y < 0:
            raise InputError("a plot needs two different variables, or time and then a variable")
        shapes, outlined = self._outlines(x, y), len(self.rows) <= 200
        edge, width = (EDGE, 0.4) if outlined else (FILL, 0.8)
        ax.add_collection(
            PolyCollection(list(shapes), facecolor=FILL, edgecolor=edge, lw=width, label="certified tube")
        )
        ax.autoscale_view()
        if self.trajectories:
            ax.plot(self.traces[x].T, self.traces[y].T, color=TRACE, lw=0.4, alpha=0.7)[0].set_label("simulations")
        for number, path in enumerate(self.counterexamples):
            ax.plot(path[x, 0], path[y, 0], color=BROKEN, lw=1, label=None if number else "counterexample")
            ax.plot(path[x, 0, -1], path[y, 0, -1], "X", color=BROKEN, markeredgecolor="white", markersize=9, zorder=5)
        self._limits(ax, x, y)
        names = [*self.tube.model.states, "time" if "t" in self.tube.model.states else "t"]
        ax.set_xlabel(names[x], parse_math=False)
        ax.set_ylabel(names[y], parse_math=False)
        return ax

    def _outlines(self, x: int, y: int) -> Array:
        """Polygons [segment, corner, coordinate]: the bounds against time, or around the ellipsoids' shadows."""
        s, rows = self.tube.state_segments, self.rows
        if x < 0:
            times = np.stack([s.t0, s.t1, s.t1, s.t0], 1)[rows].clip(*self.span)
            return np.stack([times, s.bounds[rows, y][:, [0, 0, 1, 1]]], -1)
        s, angles = s.projected([x, y]), np.linspace(0, 2 * np.pi, 48, endpoint=False)
        circle = np.array([np.cos(angles), np.sin(angles)]) / np.cos(np.pi / len(angles))
        return (s.center[rows, :, None] + np.linalg.inv(s.A[rows]) @ circle * s.radius[rows, None, None]).swapaxes(1, 2)

    def _limits(self, ax: Axes, x: int, y: int) -> None:
        """Where each property fails, if it involves only what is on the axes. The view widens to show a near limit."""
        claims = [
            claim
            for claim in self.tube.model.properties
            if self._involves(claim) - {-1} and self._involves(claim) <= {x, y}
        ]
        if not claims:
            return
        view = np.array([ax.get_xlim(), ax.get_ylim()])
        reach = view + np.diff(view) * [-0.6, 0.6]
        for claim in claims:
            window = np.array(claim.during, float).clip(*self.span)
            if x < 0 and window[0] == window[1]:  # an instant is given a little width, to be seen
                window += np.diff(view[0]) * [-0.004, 0.004]
            (left, right), (bottom, top) = window if x < 0 else reach[0], reach[1]
            grid = np.array(np.meshgrid(np.linspace(left, right, 300), np.linspace(bottom, top, 300)))
            inputs = np.zeros((len(self.tube.model.states) + 1, *grid.shape[1:]))
            inputs[[x, y]], condition = grid, compile_condition(self.tube.model, claim)
            with np.errstate(all="ignore"):
                differences = evaluator(condition.tape, condition.outputs)(inputs[-1], inputs[:-1])
            values = np.ma.masked_invalid(margin(condition.formula, np.moveaxis(differences, 0, -1)))
            if not (values.count() and values.min() < 0 < values.max()):
                continue
            ax.contourf(*grid, values, [values.min() - 1, 0], colors=LIMIT, alpha=0.15)
            border = np.concatenate(ax.contour(*grid, values, [0], colors=LIMIT, linewidths=1.2).allsegs[0])
            nearest = border[(abs(border - view.mean(1)) / np.diff(view)[:, 0]).max(1).argmin()]
            room = np.diff(view)[:, 0] * [0.05 * (x >= 0), 0.05]
            view = np.stack([np.minimum(view[:, 0], nearest - room), np.maximum(view[:, 1], nearest + room)], 1)
            ax.plot([], [], color=LIMIT, label=f"{_label(claim.name)}: {self.tube.verdicts[claim.name]}".lstrip("_"))
        ax.set(xlim=view[0], ylim=view[1])

    def _involves(self, claim: Property) -> set[int]:
        names = {node.text for node in self.tube.model.condition(claim).walk() if node.op == "name"}
        return {self.index(name) for name in names - set(self.tube.model.constants)}


def _label(text: str) -> str:
    """Text from the model stays text: no control characters and no TeX."""
    return printable(text[:80]).replace("$", r"\$")


def draw(scene: Scene, x: str | None, y: str | None, ax: Axes | None) -> Axes:
    """One view, on the given axes or on new ones."""
    across = scene.index(x)
    up = scene.index(y) if y is not None else int(across == 0 and len(scene.tube.model.states) > 1)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots()[1]
    return scene.draw(ax, across, up)


def overview(scene: Scene, phase: Sequence[str] | None = None, against_time: Sequence[str] | None = None) -> Figure:
    """A figure of the phase plane, or of variables against time: by default all of them."""
    if phase:
        views = [(scene.index(phase[0]), scene.index(phase[1]))]
    else:
        views = [(-1, scene.index(name)) for name in against_time or scene.tube.variables]
    columns = 1 + (len(views) > 3) + (len(views) > 8)
    rows = -(-len(views) // columns)
    figure = Figure((3 + 4 * columns, 5 if phase else 1.2 + 2 * rows), layout="constrained")
    legend: dict[str, Artist] = {}
    for number, (x, y) in enumerate(views, 1):
        handles, labels = scene.draw(figure.add_subplot(rows, columns, number), x, y).get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    figure.suptitle(_label(scene.tube.model.name) + ("" if scene.tube.complete else " (incomplete)"))
    figure.legend(
        legend.values(), legend.keys(), loc="outside lower center", ncols=2 * columns, frameon=False, fontsize="small"
    )
    return figure


def figure_bytes(figure: Figure, kind: str, dpi: int = 130) -> bytes:
    """The figure as 'png', 'svg' or 'pdf'."""
    blank = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}[kind]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # a name in a script that the font lacks
        figure.savefig(buffer := io.BytesIO(), format=kind, dpi=dpi, metadata=blank)
    return buffer.getvalue()
