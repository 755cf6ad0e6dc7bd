"""Models with networks: a folder of ARCH-COMP's instances, and neural ODEs with random weights."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import clrt_cert
from clrt_cert import Model

from .measure import Run, measure, width_ratio

# The states, the widths of the tanh layers, the damping, and the size of the weights.
NEURAL_ODES = [(10, [32], 0.1, 0.7), (12, [32], 1, 1), (16, [64], 1, 1.2), (16, [64, 64], 0.5, 1), (16, [32], 0, 0.5)]


def instances(folder: Path) -> Iterator[tuple[str, Run, dict[str, Any]]]:
    """Run each NAME.toml that the folder's expected.json lists, with its `verdicts` and the `seconds` allowed."""
    for name, known in json.loads((folder / "expected.json").read_text()).items():
        yield name, measure(str(folder / f"{name}.toml"), method=None, jobs=2, timeout=known["seconds"]), known


def row_of(name: str, run: Run, known: dict[str, Any]) -> list[Any]:
    summary = run.summary
    if summary["complete"] and known.get("sampled") and width_ratio(summary, known["sampled"], 0.01, 1e-3) == np.inf:
        raise RuntimeError(f"the tube of {name} leaves out a simulated state")
    verdicts = ", ".join(sorted(set(summary["properties"].values()))) or "complete" * summary["complete"]
    if summary["properties"] != known.get("verdicts", {}) or not verdicts:
        verdicts = f"**{verdicts or 'incomplete'}, not as expected**"
    shape = max(("-".join(map(str, network["shape"])) for network in summary["networks"].values()), key=len)
    figures = [f"{run.seconds:.1f}", f"{run.megabytes:.1f}", f"{run.memory:.0f}"]
    return [name, shape, verdicts, len(summary["pieces"]), *figures]


def neural_ode(states: int, widths: list[int], damping: float, gain: float) -> Model:
    """x' = −damping·x + f(x) from a ball of radius 0.01. A weight's deviation is `gain` over the root of its fan-in."""
    rng = np.random.default_rng(0)
    sizes = [states, *widths, states]
    layers = [
        (rng.normal(size=(rows, columns)) * gain / columns**0.5, rng.normal(size=rows) * 0.2, activation)
        for columns, rows, activation in zip(sizes, sizes[1:], ["tanh"] * len(widths) + [None], strict=False)
    ]
    centre = {f"x[{index}]": round(float(rng.normal()) / 2, 2) for index in range(states)}
    ball = {"center": centre, "radius": 0.01}
    dynamics = {"x": f"-{damping}*x + f(x)"}
    return clrt_cert.make_model(dynamics, None, 10, vectors={"x": states}, networks={"f": layers}, initial_ball=ball)
