"""Pictures of a tube, with simulated trajectories, the properties' limits and any counterexample."""

import io
import warnings
from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from clrt_cert.errors import InputError
from clrt_cert.numerics.balls import Array

from .colours import BLUE, mixed, shades_of
from .limits import colour_of, draw_limits, label
from .scene import TIME, Scene

TRACE, FIRST, LAST = "#1b3350", "#45b067", "#2a5599"
NEVER_LEFT = "#5b4bc4"
HATCHES = ("/////", "\\" * 5, "-----", "|||||")
TOO_SMALL = 0.012  # to be seen, as a part of the view; such a set gets a ring
LARGE = 0.5  # a set that takes up this part of the view is paler, so that the trajectories show on it
MOST_OUTLINED = 200  # ellipsoids; more would be a solid mass of edges
MOST_VECTORS = 500  # polygons; more are drawn as one image, even in a vector format


def draw_view(scene: Scene, ax: Axes, x: int, y: int) -> Axes:
    if x == y or y == TIME:
        raise InputError("a plot needs two different variables, or time and then a variable")
    _draw_tube(scene, ax, x, y)
    ax.autoscale_view()
    if x == TIME:
        ax.set_xlim(scene.span[0], max([scene.span[1], *(path[x].max() for path in scene.counterexamples.values())]))
    if scene.trajectories:
        ax.plot(scene.traces[x].T, scene.traces[y].T, color=TRACE, lw=0.3, alpha=0.5)[0].set_label("simulations")
    for number, (name, path) in enumerate(scene.counterexamples.items()):
        colour = colour_of(scene.tube.model, name)
        ax.plot(path[x, 0], path[y, 0], "--", color=colour, lw=1, label=None if number else "counterexample")
        ends = path[:, 0, np.isfinite(path[:, 0]).all(0)][:, -1:]  # a run may end early
        ax.plot(
            ends[x],
            ends[y],
            "X",
            color=colour,
            markeredgecolor="white",
            markersize=9,
            zorder=5,
            clip_on=False,
        )
    draw_limits(scene, ax, x, y)
    names = [*scene.tube.model.states, "time" if "t" in scene.tube.model.states else "t"]
    ax.set_xlabel(names[x], parse_math=False)
    ax.set_ylabel(names[y], parse_math=False)
    return ax


def _draw_tube(scene: Scene, ax: Axes, x: int, y: int) -> None:
    """Each mode has its own colour."""
    layers = scene.layers(x, y)
    for mode, shapes in layers.items():
        fill, edge = shades_of(scene.tube, mode)
        title = f"mode {label(mode)}" if len(scene.tube.model.modes) > 1 else "certified tube"
        if scene.ellipsoids:
            edge, width = (edge, 0.4) if len(shapes) <= MOST_OUTLINED else (fill, 0.8)
            _fill(ax, shapes, fill, edge, width, title, 1)
        elif x == TIME and not scene.tube.is_staged:
            _fill(ax, shapes, fill, edge, 0.6, title, 1)
        else:  # the polygons overlap, so the outline of their union is what a darker layer shows from under them
            _fill(ax, shapes, fill, fill, 0.25, title, 1)
            _fill(ax, shapes, edge, edge, 1.0, None, 0.9)
    if not scene.ellipsoids:
        _show_through(scene, ax, layers)
        if x != TIME:
            _draw_ends(scene, ax, x, y)
        _draw_never_left(scene, ax, x, y)


def _show_through(scene: Scene, ax: Axes, layers: dict[str, list[Array]]) -> None:
    """Each mode but the last is hatched in its own fill, which shows only where a later one covers it."""
    for (mode, shapes), hatch in zip(list(layers.items())[:-1], cycle(HATCHES), strict=False):
        fill = shades_of(scene.tube, mode).fill
        whole = Path.make_compound_path(*(Path(np.vstack([shape, shape[:1]]), closed=True) for shape in shapes))
        patch = PathPatch(whole, fill=False, hatch=hatch, edgecolor=fill, lw=0, zorder=1.1)
        patch.set_rasterized(len(shapes) > MOST_VECTORS)
        ax.add_artist(patch)


def _draw_ends(scene: Scene, ax: Axes, x: int, y: int) -> None:
    """The first and the last set. The smaller lies on top."""
    for time, end, name, colour in zip(scene.span, scene.tube.time, ("initial", "final"), (FIRST, LAST), strict=True):
        shapes = scene.region(x, y, time, time)
        if not shapes or (name == "final" and scene.never_left(x, y)):  # no run lasts until then, or all do
            continue
        share = _share(ax, shapes)
        _fill(
            ax,
            shapes,
            colour if share.min() < LARGE else mixed(colour, BLUE.fill, 2 / 3),
            colour,
            0.8,
            f"{name} set" if time == end else f"set at t = {time:g}",
            1.9 - share.mean() / 2,
        )
        _ring(ax, shapes, colour)


def _draw_never_left(scene: Scene, ax: Axes, x: int, y: int) -> None:
    if shapes := scene.never_left(x, y):
        _fill(
            ax, shapes, mixed(NEVER_LEFT, "white", 0.55), "none", 0, "set that is never left", 0.8 if x == TIME else 1.5
        )
        _fill(ax, shapes, NEVER_LEFT, NEVER_LEFT, 1.6, None, 0.7 if x == TIME else 1.4)
        _ring(ax, shapes, NEVER_LEFT)


def _share(ax: Axes, shapes: list[Array]) -> Array:
    """Of the view's width and height."""
    return np.ptp(np.concatenate(shapes), axis=0) / (np.array(ax.dataLim.size) + 1e-300)


def _ring(ax: Axes, shapes: list[Array], colour: str) -> None:
    if _share(ax, shapes).max() < TOO_SMALL:
        across, up = np.concatenate(shapes).mean(0)
        ax.scatter(across, up, s=50, facecolors="none", edgecolors=colour, linewidths=1.2, zorder=3)


def _fill(ax: Axes, shapes: list[Array], face: str, edge: str, width: float, title: str | None, layer: float) -> None:
    collection = PolyCollection(shapes, facecolor=face, edgecolor=edge, lw=width, label=title, zorder=layer)
    collection.set(joinstyle="round", rasterized=len(shapes) > MOST_VECTORS)
    ax.add_collection(collection)


def draw(scene: Scene, x: str | None, y: str | None, ax: Axes | None) -> Axes:
    """One view, on the given axes or on new ones."""
    across = scene.index(x)
    up = scene.index(y) if y is not None else int(across == 0 and len(scene.tube.model.states) > 1)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots()[1]
    return draw_view(scene, ax, across, up)


def overview(scene: Scene, phase: Sequence[str] | None = None, against_time: Sequence[str] | None = None) -> Figure:
    """A figure of the phase plane, or of variables against time: by default all of them."""
    if phase:
        views = [(scene.index(phase[0]), scene.index(phase[1]))]
    else:
        views = [(TIME, scene.index(name)) for name in against_time or scene.tube.variables]
    scene.prepare_bands([y for x, y in views if x == TIME])
    columns = 1 + (len(views) > 3) + (len(views) > 8)
    rows = -(-len(views) // columns)
    figure = Figure((3 + 4 * columns, 5 if phase else 1.2 + 2 * rows), layout="constrained")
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


def figure_bytes(figure: Figure, kind: str, dpi: int = 130) -> bytes:
    """The figure as 'png', 'svg' or 'pdf'."""
    blank = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}[kind]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # a name in a script that the font lacks
        figure.savefig(buffer := io.BytesIO(), format=kind, dpi=dpi, metadata=blank)
    return buffer.getvalue()
