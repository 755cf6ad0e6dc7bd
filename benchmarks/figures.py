"""Draw the pictures in docs/."""

from matplotlib.figure import Figure

import clrt_cert
from clrt_cert.views.plot import figure_bytes, overview
from clrt_cert.views.scene import Scene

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
    model = clrt_cert.make_model(
        {"x": "y", "y": "(1 - x^2)*y - x"},
        {"x": [1.25, 1.55], "y": [2.35, 2.45]},
        7,
        properties={"speed limit": "y < 2.8"},
        name="Van der Pol oscillator",
    )
    return overview(Scene(clrt_cert.certify(model, step=0.02)), phase=["x", "y"])


if __name__ == "__main__":
    for draw in (dubins, vanderpol):
        (HERE.parent / "docs" / f"{draw.__name__}.png").write_bytes(figure_bytes(draw(), "png", 100))
