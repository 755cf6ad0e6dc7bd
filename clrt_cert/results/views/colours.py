"""The colours of a tube's modes."""

from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex, to_rgb

from clrt_cert.results.result import Result


class Shades(NamedTuple):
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


def shades_of(tube: Result, mode: str) -> Shades:
    modes = tube.summary.get("modes", [mode])
    if len(modes) <= len(OF_MODES):
        return OF_MODES[modes.index(mode)]
    edge = to_hex(colormaps["viridis"](modes.index(mode) / len(modes)))
    return Shades(mixed(edge, "white", 0.6), edge)


def mixed(colour: str, other: str, share: float) -> str:
    """With that share of the other."""
    return to_hex(tuple((1 - share) * np.array(to_rgb(colour)) + share * np.array(to_rgb(other))))
