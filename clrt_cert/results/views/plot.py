"""This draws a tube, with simulated runs, the properties' limits and any counterexample."""

import io
import math
import warnings
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from clrt_cert.errors import InputError
from clrt_cert.results.bounds.estimates import TINY
from clrt_cert.results.bounds.search import TIME, Polygons
from clrt_checker.api import Array
from clrt_checker.cli import printable

from .colours import BLUE, colour_of_property, mixed, shades_of
from .heuristics import VIEWS
from .limits import draw_limits, label
from .scene import Axis, Scene

SIMULATIONS = "#1b3350"
INITIAL_SET = "#45b067"
FINAL_SET = "#2a5599"
NEVER_LEFT = "#5b4bc4"
HATCHES = ("/////", "\\" * 5, "-----", "|||||")


@dataclass(frozen=True, kw_only=True)
class _Style:
    """A style says how some polygons are filled. Those on a higher layer cover those on a lower one."""

    fill: str
    edge: str
    width: float  # of the edge, in points
    layer: float = 1.0
    title: str | None = None  # in the legend


def draw_view(scene: Scene, ax: Axes, x: Axis, y: Axis) -> Axes:
    """This draws y against x, which may be the time, on those axes."""
    if x == y or y == TIME:
        raise InputError("a plot needs two different variables, or time and then a variable")
    _draw_tube(scene, ax, x, y)
    ax.autoscale_view()
    if x == TIME:
        first, last = scene.span
        ax.set_xlim(first, max([last, *(path[TIME].max() for path in scene.counterexamples.values())]))
    if scene.trajectories:
        lines = ax.plot(
            scene.along(scene.traces, x).T, scene.along(scene.traces, y).T, color=SIMULATIONS, lw=0.3, alpha=0.5
        )
        lines[0].set_label("simulations")
    _draw_counterexamples(scene, ax, x, y)
    draw_limits(scene, ax, x, y)
    ax.set_xlabel(printable(scene.title(x)), parse_math=False)
    ax.set_ylabel(printable(scene.title(y)), parse_math=False)
    return ax


def _draw_counterexamples(scene: Scene, ax: Axes, x: Axis, y: Axis) -> None:
    """Each is a dashed line that ends in a cross."""
    for number, (name, paths) in enumerate(scene.counterexamples.items()):
        colour = colour_of_property(scene.tube.model, name)
        across, up = (scene.along(paths, axis)[0] for axis in (x, y))
        ax.plot(across, up, "--", color=colour, lw=1, label=None if number else "counterexample")
        end = np.flatnonzero(np.isfinite(paths[:, 0]).all(0))[-1:]  # a run may end early
        ax.plot(across[end], up[end], "X", color=colour, markeredgecolor="white", markersize=9, zorder=5, clip_on=False)


def _draw_tube(scene: Scene, ax: Axes, x: Axis, y: Axis) -> None:
    """Each mode has its own colour."""
    layers = scene.layers(x, y)
    for mode, shapes in layers.items():
        fill, edge = shades_of(scene.tube, mode)
        title = f"mode {label(mode)}" if len(scene.tube.model.own_modes) > 1 else "certified tube"
        if scene.ellipsoids and len(shapes) <= VIEWS.outlined_ellipsoids:
            _fill(ax, shapes, _Style(fill=fill, edge=edge, width=0.4, title=title))
        elif scene.ellipsoids:
            _fill(ax, shapes, _Style(fill=fill, edge=fill, width=0.8, title=title))
        elif x == TIME and not scene.tube.is_staged:  # the bands do not overlap
            _fill(ax, shapes, _Style(fill=fill, edge=edge, width=0.6, title=title))
        else:  # the polygons overlap, so the outline of their union is what a darker layer shows from under them
            _fill(ax, shapes, _Style(fill=fill, edge=fill, width=0.25, title=title))
            _fill(ax, shapes, _Style(fill=edge, edge=edge, width=1.0, layer=0.9))
    if not scene.ellipsoids:
        _show_through(scene, ax, layers)
        if x != TIME:
            _draw_ends(scene, ax, x, y)
        _draw_never_left(scene, ax, x, y)


def _show_through(scene: Scene, ax: Axes, layers: dict[str, Polygons]) -> None:
    """Each mode but the last is hatched in its own fill, which shows only where a later one covers it."""
    for (mode, shapes), hatch in zip(list(layers.items())[:-1], cycle(HATCHES), strict=False):
        fill = shades_of(scene.tube, mode).fill
        whole = Path.make_compound_path(*(Path(np.vstack([shape, shape[:1]]), closed=True) for shape in shapes))
        patch = PathPatch(whole, fill=False, hatch=hatch, edgecolor=fill, lw=0, zorder=1.1)
        patch.set_rasterized(len(shapes) > VIEWS.vector_polygons)
        ax.add_artist(patch)


def _draw_ends(scene: Scene, ax: Axes, x: Axis, y: Axis) -> None:
    """This draws the first and the last set. The smaller lies on top."""
    first, last = scene.span
    begin, end = scene.tube.time
    _draw_set(
        ax, scene.region(x, y, first, first), INITIAL_SET, "initial set" if first == begin else f"set at t = {first:g}"
    )
    if not scene.never_left(x, y):  # which takes the place of a final set
        _draw_set(ax, scene.region(x, y, last, last), FINAL_SET, "final set" if last == end else f"set at t = {last:g}")


def _draw_set(ax: Axes, shapes: Polygons, colour: str, title: str) -> None:
    if not shapes:  # no run lasts until then
        return
    share = _share(ax, shapes)
    fill = colour if share.min() < VIEWS.large_share else mixed(colour, BLUE.fill, 2 / 3)
    _fill(ax, shapes, _Style(fill=fill, edge=colour, width=0.8, layer=1.9 - share.mean() / 2, title=title))
    _ring(ax, shapes, colour)


def _draw_never_left(scene: Scene, ax: Axes, x: Axis, y: Axis) -> None:
    """Against time, this set lies under the tube, and in a plane on top of it."""
    if shapes := scene.never_left(x, y):
        layer = 0.8 if x == TIME else 1.5
        pale = mixed(NEVER_LEFT, "white", 0.55)
        _fill(ax, shapes, _Style(fill=pale, edge="none", width=0, layer=layer, title="set that is never left"))
        _fill(ax, shapes, _Style(fill=NEVER_LEFT, edge=NEVER_LEFT, width=1.6, layer=layer - 0.1))
        _ring(ax, shapes, NEVER_LEFT)


def _fill(ax: Axes, shapes: Polygons, style: _Style) -> None:
    collection = PolyCollection(shapes, facecolor=style.fill, edgecolor=style.edge, lw=style.width, label=style.title)
    collection.set(zorder=style.layer, joinstyle="round", rasterized=len(shapes) > VIEWS.vector_polygons)
    ax.add_collection(collection)


def _share(ax: Axes, shapes: Polygons) -> Array:
    """The result is the share of the view's width, and of its height, that the shapes span."""
    return np.ptp(np.concatenate(shapes), axis=0) / (np.array(ax.dataLim.size) + TINY)


def _ring(ax: Axes, shapes: Polygons, colour: str) -> None:
    if _share(ax, shapes).max() < VIEWS.least_visible:
        across, up = np.concatenate(shapes).mean(0)
        ax.scatter(across, up, s=50, facecolors="none", edgecolors=colour, linewidths=1.2, zorder=3)


def draw(scene: Scene, x: str | None, y: str | None, ax: Axes | None) -> Axes:
    """This draws one view, on the given axes or on new ones. By default y is the first state that is not x."""
    across = scene.axis(x)
    first_other = 1 if across == 0 and len(scene.tube.model.legend.own(scene.tube.model.states)) > 1 else 0
    up = first_other if y is None else scene.axis(y)
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots()
    return draw_view(scene, ax, across, up)


def overview(scene: Scene, phase: Sequence[str] | None = None, against_time: Sequence[str] | None = None) -> Figure:
    """The result is a figure of the phase plane, or of expressions against time: by default all variables."""
    if phase:
        views = [(scene.axis(phase[0]), scene.axis(phase[1]))]
    else:
        views = [(TIME, axis) for text in against_time or scene.tube.variables for axis in scene.axes_of(text)]
    scene.prepare_bands([y for x, y in views if x == TIME])
    columns = 1 + bisect_left(VIEWS.views_per_columns, len(views))
    rows = math.ceil(len(views) / columns)
    width = 3 + 4 * columns  # in inches
    height = 5 if phase else 1.2 + 2 * rows
    figure = Figure((width, height), layout="constrained")
    legend: dict[str, Artist] = {}
    for number, (x, y) in enumerate(views, 1):
        handles, labels = draw_view(scene, figure.add_subplot(rows, columns, number), x, y).get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    figure.suptitle(label(scene.tube.model.name) + ("" if scene.tube.complete else " (incomplete)"))
    figure.legend(
        legend.values(),
        legend.keys(),
        loc="outside lower center",
        ncols=1 + 2 * columns,
        frameon=False,
        fontsize="small",
    )
    return figure


def figure_bytes(figure: Figure, kind: str, dpi: int = VIEWS.dpi) -> bytes:
    """The result is the figure as a 'png', 'svg' or 'pdf' file, which has no date in it."""
    blank = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}[kind]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # a name in a script that the font lacks
        buffer = io.BytesIO()
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=blank)
    return buffer.getvalue()
