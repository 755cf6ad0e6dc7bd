"""This draws the properties in a picture: each in its own colour, and only where and when it applies."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from clrt_cert.expressions.expr import Expr
from clrt_cert.expressions.nodes import Name, Predicate
from clrt_cert.expressions.scope import Scope
from clrt_cert.formats.notation.questions import Quantity
from clrt_cert.model.model import Always, Property
from clrt_cert.results.bounds.search import TIME
from clrt_checker.api import Array
from clrt_checker.cli import printable

from .colours import colour_of_property, mixed
from .heuristics import VIEWS
from .scene import Axis, Scene
from .simulations import margins_at

OUTWARD = np.array([-1, 1])  # moves the two ends of a range apart


class _OnAxes(NamedTuple):
    """This is a condition in a scope whose states in those `rows` are the axes of a picture."""

    scope: Scope
    condition: Predicate
    rows: list[int]
    is_shown: Array  # for each inequality, whether it is about what is on the axes, and nothing else


def label(text: str) -> str:
    """Text from the model stays text: no control characters, no TeX, and no '_' that would hide it from a legend."""
    return printable(text[: VIEWS.label_length]).replace("$", r"\$").lstrip("_")


def draw_limits(scene: Scene, ax: Axes, x: Axis, y: Axis) -> None:
    """This shades what each property forbids, and marks the edge of a goal. The view widens to show a near limit."""
    view = np.array([ax.get_xlim(), ax.get_ylim()])  # [x or y, low or high]
    reach = view + np.diff(view) * VIEWS.limit_reach * OUTWARD
    begin, end = scene.span
    for claim, condition in _conditions(scene):
        opening, closing = map(float, claim.during)
        first = max(opening, begin)
        last = min(closing, end)
        if first > last or not _on_axes(scene, condition, (x, y)).is_shown.any():
            continue
        if x != TIME and isinstance(claim.formula, Always) and (claim.mode or (first, last) != scene.span):
            _tint(scene, ax, claim, (x, y), (first, last))  # elsewhere the tube may well cross the limit
            continue
        area = reach.copy()
        if x == TIME:
            area[0] = first, last
            if first == last:
                area[0] += np.diff(view[0]) * VIEWS.instant_width * OUTWARD
        border = _draw_limit(scene, ax, claim, _on_axes(scene, condition, (x, y)), area)
        if len(border):
            widths = np.diff(view)[:, 0]
            nearest = border[np.square((border - view.mean(1)) / widths).sum(1).argmin()]
            room = widths * [0 if x == TIME else VIEWS.limit_room, VIEWS.limit_room]
            view = np.stack([np.minimum(view[:, 0], nearest - room), np.maximum(view[:, 1], nearest + room)], 1)
    ax.set(xlim=view[0], ylim=view[1])


def _conditions(scene: Scene) -> Iterator[tuple[Property, Predicate]]:
    """This yields each property, in the user's own mode, with its condition; or a formula with each of its own."""
    model = scene.tube.model
    for claim in model.own_properties:
        if isinstance(claim.formula, Always) and claim.mode:
            claim = replace(claim, formula=replace(claim.formula, mode=model.legend.mode(claim.mode)))
        for condition in claim.temporal.clause.conditions if claim.temporal else [claim.condition]:
            yield claim, condition


def _draw_limit(scene: Scene, ax: Axes, claim: Property, shown: _OnAxes, area: Array) -> Array:
    """This draws one condition within the area [x or y, low or high], and returns the points of its border."""
    model = scene.tube.model
    grid = np.array(np.meshgrid(*(np.linspace(low, high, VIEWS.limit_grid) for low, high in area)))
    points = np.zeros((len(shown.scope.states) + 1, *grid.shape[1:]))
    points[shown.rows] = grid
    margins = np.ma.masked_invalid(margins_at(shown.scope, shown.condition, shown.is_shown, points))
    if claim.mode:
        opening, closing = map(float, claim.during)
        times = grid[0, 0].clip(max(opening, scene.span[0]), min(closing, scene.span[1]))
        margins[:, ~_may_be_in(scene, claim.mode, times)] = np.ma.masked
    no_points = np.zeros((0, 2))
    if not (margins.count() and margins.min() < 0 < margins.max()):
        return no_points

    colour = colour_of_property(model, claim.name)
    name = label(claim.name) + (f" (in {label(claim.mode)})" if claim.mode else "")
    forbids = isinstance(claim.formula, Always)
    if forbids:
        ax.contourf(*grid, margins, [margins.min() - 1, 0], colors=colour, alpha=0.13)
    else:
        name += " (eventually)" if claim.is_eventual else " (formula)"
    style = "solid" if forbids else "dashed"
    (lines,) = ax.contour(*grid, margins, [0], colors=colour, linewidths=1.2, linestyles=style).allsegs
    ax.plot([], [], color=colour, linestyle=style, label=f"{name}: {scene.tube.verdicts[claim.name]}")
    return np.concatenate([no_points, *lines])


def _tint(scene: Scene, ax: Axes, claim: Property, axes: tuple[Axis, Axis], span: tuple[float, float]) -> None:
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
    if len(scene.tube.model.own_modes) > 1:  # the colours of the modes must stay in sight, so it is a halo
        part.set(linewidth=4, zorder=0.8, joinstyle="round")
    else:
        part.set(linewidth=0.3, zorder=1.2)
    ax.add_collection(part)


def _may_be_in(scene: Scene, mode: str, times: Array) -> Array:
    """The result tells for each of those times whether a run may be in the mode."""
    bounds = scene.tube.hull(times, scene.tube.variables[0], tolerance=VIEWS.presence_tolerance, mode=mode)
    return np.isfinite(bounds[:, 0])


def _on_axes(scene: Scene, condition: Predicate, axes: tuple[Axis, Axis]) -> _OnAxes:
    """An axis that is an expression counts as one more state, which replaces that expression in the condition."""
    model = scene.tube.model
    added: dict[Expr, Expr] = {
        axis.cases[0].value: Name(f"({axis.label})")
        for axis in axes
        if isinstance(axis, Quantity) and len(axis.cases) == 1
    }
    states = [*model.states, *(f"({axis.label})" for axis in axes if isinstance(axis, Quantity))]
    scope = replace(model.scope, states=states)
    condition = condition.rewritten(lambda node: added.get(node, node)) if added else condition
    rows = [states.index(f"({axis.label})") if isinstance(axis, Quantity) else axis for axis in axes]
    drawn = {states[row] for row in rows if row != TIME}
    allowed = drawn | ({"t"} - set(states) if TIME in rows else set())
    names = [scope.free_names(comparison) for comparison in condition.comparisons]
    return _OnAxes(scope, condition, rows, np.array([bool(own & drawn) and own <= allowed for own in names]))
