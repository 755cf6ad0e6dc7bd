"""Draw the pictures in docs/."""

from matplotlib.figure import Figure

import clrt_cert
from clrt_cert.results.views.plot import figure_bytes, overview
from clrt_cert.results.views.scene import Scene

from .measure import HERE, REFERENCE


def dubins() -> Figure:
    """The paper's figure: all segments for t from 5 to 10, and one in twenty."""
    tube, figure = (
        clrt_cert.certify("dubins", step=REFERENCE["paper"]["dubins"]["step"]),
        Figure((9, 3.8), layout="constrained"),
    )
    for ax, every in zip(figure.subplots(1, 2), (1, 20), strict=True):
        tube.plot("x", "y", ax=ax, during=(5, 10), every=every, trajectories=4 if every == 1 else 0, ellipsoids=True)
        ax.set_title("every segment" if every == 1 else "every 20th segment")
    return figure


def vanderpol() -> Figure:
    """What the README's command draws."""
    return overview(Scene(clrt_cert.certify("safety/vanderpol")), phase=["x", "y"])


RECIPES = {
    "dc_motor": ["current", "speed"],
    "vancomycin": ["blood", "tissue"],
    "parachute": ["height", "speed"],
    "fishery_harvest": ["A", "landed"],
    "river_oxygen_sag": ["O", "NO2"],
}


def recipe(name: str) -> Figure:
    """Two variables of that recipe against time."""
    tube = clrt_cert.certify(f"everyday/{name}")
    figure = Figure((9, 3.2), layout="constrained")
    for ax, variable in zip(figure.subplots(1, 2), RECIPES[name], strict=True):
        tube.plot("t", variable, ax=ax)
    return figure


if __name__ == "__main__":
    for model in RECIPES:
        (HERE.parent / f"docs/{model}.png").write_bytes(figure_bytes(recipe(model), "png", 90))
    (HERE.parent / "docs/dubins.png").write_bytes(figure_bytes(dubins(), "png", 100))
    (HERE.parent / "docs/vanderpol.png").write_bytes(figure_bytes(vanderpol(), "png"))
