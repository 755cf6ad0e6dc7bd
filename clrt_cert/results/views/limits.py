"""This draws the properties in a picture: each in its own colour, and only where and when it applies."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from clrt_cert.model.model import Property
from clrt_cert.results.bounds.search import TIME
from clrt_checker.api import Array
from clrt_checker.cli import printable

from .colours import colour_of_property, mixed
from .heuristics import VIEWS
from .scene import Scene
from .simulations import margins_at

OUTWARD = np.array([-1, 1])  # moves the two ends of a range apart


def label(text: str) -> str:
    """Text from the model stays text: no control characters, no TeX, and no '_' that would hide it from a legend."""
    return printable(text[: VIEWS.label_length]).replace("$", r"\$").lstrip("_")


def draw_limits(scene: Scene, ax: Axes, x: int, y: int) -> None:
    """This shades what each property forbids, and marks the edge of a goal. The view widens to show a near limit."""
    view = np.array([ax.get_xlim(), ax.get_ylim()])  # [x or y, low or high]
    reach = view + np.diff(view) * VIEWS.limit_reach * OUTWARD
    begin, end = scene.span
    for claim in scene.tube.model.properties:
        opening, closing = map(float, claim.during)
        first = max(opening, begin)
        last = min(closing, end)
        if first > last or not _shown_inequalities(scene, claim, x, y).any():
            continue
        if x != TIME and not claim.is_eventual and (claim.mode or (first, last) != scene.span):
            _tint(scene, ax, claim, (x, y), (first, last))  # elsewhere the tube may well cross the limit
            continue
        area = reach.copy()
        if x == TIME:
            area[0] = first, last
            if first == last:
                area[0] += np.diff(view[0]) * VIEWS.instant_width * OUTWARD
        border = _draw_limit(scene, ax, claim, (x, y), area)
        if len(border):
            widths = np.diff(view)[:, 0]
            nearest = border[np.square((border - view.mean(1)) / widths).sum(1).argmin()]
            room = widths * [0 if x == TIME else VIEWS.limit_room, VIEWS.limit_room]
            view = np.stack([np.minimum(view[:, 0], nearest - room), np.maximum(view[:, 1], nearest + room)], 1)
    ax.set(xlim=view[0], ylim=view[1])


def _draw_limit(scene: Scene, ax: Axes, claim: Property, axes: tuple[int, int], area: Array) -> Array:
    """This draws one property within the area [x or y, low or high], and returns the points of its border."""
    model = scene.tube.model
    grid = np.array(np.meshgrid(*(np.linspace(low, high, VIEWS.limit_grid) for low, high in area)))
    points = np.zeros((len(model.states) + 1, *grid.shape[1:]))
    points[list(axes)] = grid
    margins = np.ma.masked_invalid(margins_at(model, claim, _shown_inequalities(scene, claim, *axes), points))
    if claim.mode:
        opening, closing = map(float, claim.during)
        times = grid[0, 0].clip(max(opening, scene.span[0]), min(closing, scene.span[1]))
        margins[:, ~_may_be_in(scene, claim.mode, times)] = np.ma.masked
    no_points = np.zeros((0, 2))
    if not (margins.count() and margins.min() < 0 < margins.max()):
        return no_points

    colour = colour_of_property(model, claim.name)
    name = label(claim.name) + (f" (in {label(claim.mode)})" if claim.mode else "")
    if claim.is_eventual:  # a goal forbids nothing
        name += " (eventually)"
    else:
        ax.contourf(*grid, margins, [margins.min() - 1, 0], colors=colour, alpha=0.13)
    style = "dashed" if claim.is_eventual else "solid"
    (lines,) = ax.contour(*grid, margins, [0], colors=colour, linewidths=1.2, linestyles=style).allsegs
    ax.plot([], [], color=colour, linestyle=style, label=f"{name}: {scene.tube.verdicts[claim.name]}")
    return np.concatenate([no_points, *lines])


def _tint(scene: Scene, ax: Axes, claim: Property, axes: tuple[int, int], span: tuple[float, float]) -> None:
    """This colours the part of the tube to which a property applies."""
    first, last = span
    where = [f"in {label(claim.mode)}"] if claim.mode else []
    if span != scene.span and scene.is_endless and claim.during[1] == np.inf:
        where.append(f"from t = {first:g} on")
    elif span != scene.span:
        where.append(f"t = {first:g}" if first == last else f"t = {first:g} to {last:g}")
    title = f"{label(claim.name)} ({', '.join(where)}): {scene.tube.verdicts[claim.name]}"
    tint = mixed(colour_of_property(scene.tube.model, claim.name), "white", 0.5)
    part = PolyCollection(scene.region(*axes, first, last, claim.mode), facecolor=tint, edgecolor=tint, label=title)
    if len(scene.tube.model.modes) > 1:  # the colours of the modes must stay in sight, so it is a halo
        part.set(linewidth=4, zorder=0.8, joinstyle="round")
    else:
        part.set(linewidth=0.3, zorder=1.2)
    ax.add_collection(part)


def _may_be_in(scene: Scene, mode: str, times: Array) -> Array:
    """The result tells for each of those times whether a run may be in the mode."""
    bounds = scene.tube.hull(times, scene.tube.variables[0], tolerance=VIEWS.presence_tolerance, mode=mode)
    return np.isfinite(bounds[:, 0])


def _shown_inequalities(scene: Scene, claim: Property, x: int, y: int) -> Array:
    """The result tells for each inequality whether it is about what is on the axes, and nothing else."""
    model = scene.tube.model
    is_shown = []
    for comparison in claim.condition.comparisons:
        names = model.scope.free_names(comparison)
        indices = set() if names & model.inputs.keys() else set(map(scene.index, names))
        is_shown.append(bool(indices - {TIME}) and indices <= {x, y})
    return np.array(is_shown)
