"""Models in notation, of any size: with a lookup table, with a dense matrix, and with many steps."""

from typing import Any

import numpy as np

import clrt_cert


def engine(points: int, arguments: int) -> clrt_cert.Model:
    """An engine's speed, with a torque map that has so many points on each axis. The set meets few of its cells."""
    speeds = np.linspace(0, 1000, points).round(3)
    throttles = np.linspace(0, 1, points).round(4)
    full = 260 * np.sin(speeds / 400 + 0.3)
    table = {"x": speeds, "values": (0.78 * full).round(2)}
    if arguments == 2:
        table = {"x": speeds, "y": throttles, "values": np.outer(full, np.sqrt(throttles + 0.01)).round(2)}
    torque = "torque(w, throttle)" if arguments == 2 else "torque(w)"
    return clrt_cert.make_model(
        {"w": f"({torque} - 0.002*w^2 - load)/4", "throttle": "0.6 - throttle"},
        {"w": [290, 300], "throttle": [0.55, 0.56]},
        10,
        parameters={"load": [9, 11]},
        tables={"torque": table},
        properties={"no overspeed": "w < 330"},
    )


def dense(states: int) -> clrt_cert.Model:
    """A stable linear plant, each of whose coefficients has 17 digits."""
    matrix = np.random.default_rng(0).normal(size=(states, states)) / (2 * states**0.5) - np.eye(states)
    parts: dict[str, Any] = {"vectors": {"x": states}, "definitions": {"A": matrix}}
    return clrt_cert.make_model({"x": "A @ x"}, {"x": {"low": 0.9, "high": 1.1}}, 1, **parts)


def stepping(steps: int) -> clrt_cert.Model:
    """A nonlinear map of four states, with an input."""
    matrix = [[0.98, 0.05, 0, 0], [-0.05, 0.97, 0.02, 0], [0, 0, 0.95, 0.1], [0.01, 0, -0.1, 0.95]]
    return clrt_cert.make_model(
        update={"x": "A @ x + [0, 1, 0, 0.5]*w - [0, 0.01*sin(x[0]), 0, 0]"},
        initial={"x": {"low": 0.9, "high": 1.1}},
        steps=steps,
        vectors={"x": 4},
        inputs={"w": [-0.01, 0.01]},
        definitions={"A": matrix},
        properties=[{"name": "settles", "always": "abs(x[0]) < 0.3", "during": [steps * 4 // 5, steps]}],
    )
