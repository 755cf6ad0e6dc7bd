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


def oral_drug() -> Figure:
    """What the commands of the page on SBML draw."""
    claims: list[dict[str, object]] = [
        {"name": "never toxic", "always": "drug < 15"},
        {"name": "keeps working", "always": "effect > 0.5", "during": [2, 24]},
    ]
    ranges = {"Vmax": [54, 66], "plasma": [35, 45]}
    base = HERE.parent / "models/sbml/oral_drug.xml"
    model = clrt_cert.make_model(base=base, horizon=24, parameters=ranges, properties=claims)
    return overview(Scene(clrt_cert.certify(model)), None, ["drug", "effect"])


if __name__ == "__main__":
    for model in RECIPES:
        (HERE.parent / f"docs/{model}.png").write_bytes(figure_bytes(recipe(model), "png", 90))
    (HERE.parent / "docs/oral_drug.png").write_bytes(figure_bytes(oral_drug(), "png", 90))
    (HERE.parent / "docs/dubins.png").write_bytes(figure_bytes(dubins(), "png", 100))
    (HERE.parent / "docs/vanderpol.png").write_bytes(figure_bytes(vanderpol(), "png"))
