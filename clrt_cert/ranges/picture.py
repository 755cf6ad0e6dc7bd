"""This draws a safe range: the boxes that are proved, and the points at which a property is violated."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from clrt_cert.results.views.limits import label

from .search import SafeRange

PROVED: dict[str, Any] = {"facecolor": "#b4e2c4", "edgecolor": "#3f9d68", "linewidth": 0.6}
VIOLATED: dict[str, Any] = {
    "marker": "X",
    "color": "#c0272d",
    "markeredgecolor": "white",
    "markersize": 10,
    "linestyle": "",
}
UNDECIDED = "#eceef1"
STRIP = [0.0, 1.0]  # the extent of the second axis, if there is only one parameter


def picture(result: SafeRange) -> Figure:
    """The result has one parameter along a strip, or two in a plane."""
    names = list(result.ranges)
    figure = Figure((7, 5.5 if len(names) > 1 else 2.2), layout="constrained")
    ax = figure.add_subplot(facecolor=UNDECIDED)
    for box in result.proved:
        (left, right), (bottom, top), *_ = *box.values(), STRIP
        ax.add_patch(Rectangle((left, bottom), right - left, top - bottom, **PROVED))
    for point in result.violated:
        across, up, *_ = *point.values(), sum(STRIP) / 2
        ax.add_line(Line2D([across], [up], clip_on=False, zorder=5, **VIOLATED))
    across_range, up_range, *_ = *result.ranges.values(), STRIP
    ax.set(xlim=across_range, ylim=up_range, title=label(result.name), xlabel=label(names[0]))
    if len(names) > 1:
        ax.set_ylabel(label(names[1]))
    else:
        ax.set_yticks([])
    handles = [
        Patch(label="every property is proved", **PROVED),
        Line2D([], [], label="a property is violated", **VIOLATED),
        Patch(label="nothing is claimed", facecolor=UNDECIDED, edgecolor="#999999"),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False, fontsize="small")
    return figure
