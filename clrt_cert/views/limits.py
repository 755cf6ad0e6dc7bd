"""The properties in a picture: each in its own colour, and only where and when it speaks."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_hex, to_rgb

from clrt_checker.cli import printable

from ..engine.arithmetic.balls import Array
from ..engine.arithmetic.fields import compile_condition
from ..engine.arithmetic.ranges import margin
from ..engine.search.simulation import Evaluator
from ..model import Model, Property
from ..syntax import COMPARISONS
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
    """Shade what each property forbids. The view widens to show a limit that is near."""
    view = np.array([ax.get_xlim(), ax.get_ylim()])
    reach = view + np.diff(view) * [-REACH, REACH]
    for claim in scene.tube.model.properties:
        first, last = max(float(claim.during[0]), scene.span[0]), min(float(claim.during[1]), scene.span[1])
        shown = _shown(scene, claim, x, y)
        if first > last or not shown.any():
            continue
        colour, verdict = colour_of(scene.tube.model, claim.name), scene.tube.verdicts[claim.name]
        if x != TIME and (first, last) != scene.span:  # at other times the tube may well cross the limit
            times = f"{first:g}" if first == last else f"{first:g} to {last:g}"
            title, tint = f"{label(claim.name)} (t = {times}): {verdict}", to_hex((np.array(to_rgb(colour)) + 1) / 2)
            part = scene.region(x, y, first, last)
            ax.add_collection(PolyCollection(part, facecolor=tint, edgecolor=tint, lw=0.3, label=title, zorder=1.2))
            continue
        window = np.array([first, last]) + np.diff(view[0]) * [-0.002, 0.002] * (first == last)  # to be seen
        area = np.array([window if x == TIME else reach[0], reach[1]])
        grid = np.array(np.meshgrid(*(np.linspace(low, high, GRID) for low, high in area)))
        values = _margins(scene, claim, shown, [x, y], grid)
        if not (values.count() and values.min() < 0 < values.max()):
            continue
        ax.contourf(*grid, values, [values.min() - 1, 0], colors=colour, alpha=0.13)
        border = np.concatenate(ax.contour(*grid, values, [0], colors=colour, linewidths=1.2).allsegs[0])
        ax.plot([], [], color=colour, label=f"{label(claim.name)}: {verdict}")
        if len(border):
            nearest = border[np.square((border - view.mean(1)) / np.diff(view)[:, 0]).sum(1).argmin()]
            room = np.diff(view)[:, 0] * [0 if x == TIME else 0.05, 0.05]
            view = np.stack([np.minimum(view[:, 0], nearest - room), np.maximum(view[:, 1], nearest + room)], 1)
    ax.set(xlim=view[0], ylim=view[1])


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
