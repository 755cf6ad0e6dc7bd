"""The properties in a picture: each in its own colour, and only where and when it speaks."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_hex

from clrt_cert.expressions.syntax import COMPARISONS
from clrt_cert.model.compiling import compile_condition
from clrt_cert.model.model import Model, Property
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.ranges import margin
from clrt_cert.reach.simulation.trajectories import Evaluator
from clrt_checker.cli import printable

from .colours import mixed
from .scene import TIME, Scene

COLOURS = ("#d9822b", "#c0272d", "#7b4ea3", "#a08a00", "#d6589f", "#7a4f2a", "#00918a", "#555555")
GRID = 240
REACH = 0.6  # how far beyond the tube a limit is looked for, in widths of the view


def label(text: str) -> str:
    """Text from the model stays text: no control characters, no TeX, and no '_' that would hide it from a legend."""
    return printable(text[:80]).replace("$", r"\$").lstrip("_")


def colour_of(model: Model, name: str) -> str:
    names = [claim.name for claim in model.properties]
    if len(names) <= len(COLOURS):
        return COLOURS[names.index(name)]
    return to_hex(colormaps["turbo"](0.35 + 0.65 * names.index(name) / len(names)))  # beyond the tube's blue


def draw_limits(scene: Scene, ax: Axes, x: int, y: int) -> None:
    """Shade what each property forbids, and mark the edge of a goal. The view widens to show a limit that is near."""
    view = np.array([ax.get_xlim(), ax.get_ylim()])
    reach = view + np.diff(view) * [-REACH, REACH]
    for claim in scene.tube.model.properties:
        first, last = max(float(claim.during[0]), scene.span[0]), min(float(claim.during[1]), scene.span[1])
        shown = _shown(scene, claim, x, y)
        if first > last or not shown.any():
            continue
        colour, verdict = colour_of(scene.tube.model, claim.name), scene.tube.verdicts[claim.name]
        name = label(claim.name) + (f" (in {label(claim.mode)})" if claim.mode else "")
        if claim.eventually:
            name += " (eventually)"
        if x != TIME and not claim.eventually and (claim.mode or (first, last) != scene.span):
            _tint(scene, ax, claim, x, y, (first, last))  # elsewhere the tube may well cross the limit
            continue
        window = np.array([first, last]) + np.diff(view[0]) * [-0.002, 0.002] * (first == last)  # to be seen
        area = np.array([window if x == TIME else reach[0], reach[1]])
        grid = np.array(np.meshgrid(*(np.linspace(low, high, GRID) for low, high in area)))
        values = _margins(scene, claim, shown, [x, y], grid)
        if claim.mode:
            values[:, ~_may_be_in(scene, claim.mode, grid[0, 0].clip(first, last))] = np.ma.masked
        if not (values.count() and values.min() < 0 < values.max()):
            continue
        style = "dashed" if claim.eventually else "solid"  # a goal forbids nothing
        if not claim.eventually:
            ax.contourf(*grid, values, [values.min() - 1, 0], colors=colour, alpha=0.13)
        lines = ax.contour(*grid, values, [0], colors=colour, linewidths=1.2, linestyles=style).allsegs[0]
        border = np.concatenate([np.zeros((0, 2)), *lines])
        ax.plot([], [], color=colour, linestyle=style, label=f"{name}: {verdict}")
        if len(border):
            nearest = border[np.square((border - view.mean(1)) / np.diff(view)[:, 0]).sum(1).argmin()]
            room = np.diff(view)[:, 0] * [0 if x == TIME else 0.05, 0.05]
            view = np.stack([np.minimum(view[:, 0], nearest - room), np.maximum(view[:, 1], nearest + room)], 1)
    ax.set(xlim=view[0], ylim=view[1])


def _tint(scene: Scene, ax: Axes, claim: Property, x: int, y: int, span: tuple[float, float]) -> None:
    """The part of the tube that a property speaks of."""
    first, last = span
    where = [f"in {label(claim.mode)}"] if claim.mode else []
    if span != scene.span and scene.is_endless and claim.during[1] == np.inf:
        where.append(f"from t = {first:g} on")
    elif span != scene.span:
        where.append(f"t = {first:g}" if first == last else f"t = {first:g} to {last:g}")
    title = f"{label(claim.name)} ({', '.join(where)}): {scene.tube.verdicts[claim.name]}"
    tint = mixed(colour_of(scene.tube.model, claim.name), "white", 0.5)
    part = scene.region(x, y, first, last, claim.mode)
    if len(scene.tube.model.modes) > 1:  # the colours of the modes must stay in sight, so it is a halo
        ax.add_collection(
            PolyCollection(part, facecolor=tint, edgecolor=tint, lw=4, label=title, zorder=0.8, joinstyle="round")
        )
    else:
        ax.add_collection(PolyCollection(part, facecolor=tint, edgecolor=tint, lw=0.3, label=title, zorder=1.2))


def _may_be_in(scene: Scene, mode: str, times: Array) -> Array:
    """For each of those times, whether a run may be in the mode."""
    return np.isfinite(scene.tube.hull(times, scene.tube.variables[0], tolerance=0.5, mode=mode)[:, 0])


def _shown(scene: Scene, claim: Property, x: int, y: int) -> Array:
    """For each inequality, whether it is about what is on the axes and nothing else."""
    model = scene.tube.model
    inequalities = [node for node in model.condition(claim).walk() if node.op in COMPARISONS]
    names = map(model.scope.free_names, inequalities)
    involved = [set() if used & model.inputs.keys() else set(map(scene.index, used)) for used in names]
    return np.array([bool(indices - {TIME}) and indices <= {x, y} for indices in involved])


def _margins(scene: Scene, claim: Property, shown: Array, axes: list[int], grid: Array) -> np.ma.MaskedArray:
    """Negative where the property fails whatever the other states are."""
    condition = compile_condition(scene.tube.model, claim, as_written=True)
    inputs = np.zeros((len(scene.tube.model.states) + 1, *grid.shape[1:]))
    inputs[axes] = grid
    with np.errstate(all="ignore"):
        differences = Evaluator(condition.tape, condition.outputs)(inputs[TIME], inputs[:TIME])
    differences[~shown] = np.inf
    return np.ma.masked_invalid(margin(condition.formula, np.moveaxis(differences, 0, -1)))
