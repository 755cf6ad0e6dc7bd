"""These are the colours of a tube's modes and of its properties."""

from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex, to_rgb

from clrt_cert.model.model import Model
from clrt_cert.results.result import Result


class Shades(NamedTuple):
    """A mode is drawn in a pale colour with a darker edge."""

    fill: str
    edge: str


BLUE = Shades("#b5d3f0", "#4f8cc9")
OF_MODES = (  # paler and cooler than those of the properties
    BLUE,
    Shades("#b4e2c4", "#3f9d68"),
    Shades("#dcc6ee", "#9467bd"),
    Shades("#f3e3a1", "#b99a1e"),
    Shades("#f6c9d8", "#cf6f93"),
    Shades("#aee5e6", "#2aa1a5"),
    Shades("#d9c7b8", "#94704f"),
    Shades("#d2d5da", "#757c87"),
)
OF_PROPERTIES = ("#d9822b", "#c0272d", "#7b4ea3", "#a08a00", "#d6589f", "#7a4f2a", "#00918a", "#555555")
BEYOND_BLUE = 0.35  # where the colour map for many properties leaves the tube's own colour behind


def shades_of(tube: Result, mode: str) -> Shades:
    """The result is the colours of that mode."""
    modes = tube.reached_modes
    if len(modes) <= len(OF_MODES):
        return OF_MODES[modes.index(mode)]
    edge = to_hex(colormaps["viridis"](modes.index(mode) / len(modes)))
    return Shades(mixed(edge, "white", 0.6), edge)


def colour_of_property(model: Model, name: str) -> str:
    """The result is the colour of that property's limit, and of its counterexample."""
    names = [claim.name for claim in model.own_properties]
    if len(names) <= len(OF_PROPERTIES):
        return OF_PROPERTIES[names.index(name)]
    return to_hex(colormaps["turbo"](BEYOND_BLUE + (1 - BEYOND_BLUE) * names.index(name) / len(names)))


def mixed(colour: str, other: str, share: float) -> str:
    """The result is the colour with that share of the other."""
    return to_hex(tuple((1 - share) * np.array(to_rgb(colour)) + share * np.array(to_rgb(other))))
