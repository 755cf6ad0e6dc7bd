"""Stiff steps, built without the generator. Their claims are weak, and `needed` says what the checker asks for."""

import copy
import re

import numpy as np
import pytest

from clrt_checker.errors import Rejected
from clrt_checker.verify import verify

WAYS = ["frame", "metric", "box"]
WIDE = 1e30
TINY = 1e-14


def series(rows):
    return {"terms": np.reshape(rows, (len(rows), -1)).astype(float).tolist(), "units": [1] * len(rows)}


def a_set(center, delta, diagonal=None):
    """A row of `center` may also have the terms."""
    table = np.reshape(center, (len(center), -1)).astype(float)
    record = {"center": table[:, 0].tolist(), "A": list(diagonal or [1] * len(table)), "delta": delta}
    return record | (series(table[:, 1:]) if table.shape[1] > 1 else {})


def segment(way, times, start, path, *, enclosure=1e20, order=None, jacobian=3, degree=0, **framing):
    """`path` is [state, power of σ] or [state, power of σ, term]. A frame is the identity, and carries nothing by G."""
    n, top = len(path), max(1, len(path[0]) - 1)
    stiff, gradient = {"order": order or top + 4, "path": series(path)}, framing.pop("gradient", np.zeros((n, 2, n)))
    if way == "frame":
        stiff |= {"frame": np.eye(n).tolist(), "blocks": [1] * n, "gradient": series(gradient)}
        stiff |= framing if "lines" in framing else {"weights": [1e-9, *[1] * n, *[1e-9] * n]} | framing
    witness = {"kind": "box", "degree": degree, "orders": [top, jacobian, len(gradient[0]) - 1], "stiff": stiff}
    claims = {"Lambda": WIDE, "tube": {"center": [0] * n, "A": [1] * n}, "Delta": WIDE, "bounds": [[-WIDE, WIDE]] * n}
    return {"t0": times[0], "t1": times[1], **start, **claims, "witness": witness | {"enclosure": [enclosure] * n}}


def leg(way, segments, end, axes=0):
    n = len(end["center"])
    end = end | {"bounds": [[-WIDE * WIDE, WIDE * WIDE]] * n, "witness": [[[0], [0]]] * n}
    record = {"cell": [], "grades": [1] * axes, "linear": [], "segments": segments, "end": end}
    return record | ({"boxes": True} if way == "box" else {})


def certificate(model, piece):
    data = {"format": "clrt-cert", "version": 2, "method": "polynomial", "model": model, "verdicts": {}}
    return data | {"states": list(model["dynamics"]), "pieces": [piece]}


def one_step(way, equations, *, delta=TINY, start=None, end=None, path=None, length="1", inputs=None, **keys):
    """The states x, y and z start at 0, in a ball or box of that radius around `start`. The path stays at 0."""
    equations = [equations] if isinstance(equations, str) else equations
    names, zeros = "xyz"[: len(equations)], [0] * len(equations)
    model = {"horizon": length, "dynamics": dict(zip(names, equations, strict=True))}
    model |= {"initial": dict.fromkeys(names, "0")} | ({"inputs": inputs} if inputs else {})
    step = segment(way, ("0", length), a_set(start or zeros, delta), path or [[0]] * len(names), **keys)
    return certificate(model, leg(way, [step], a_set(end or zeros, WIDE)))


def first(data):
    return data["pieces"][0]["segments"][0]


def last(data):
    return data["pieces"][0]["end"]


def witness_of(data):
    return first(data)["witness"]


def shortfall(data):
    """The rule that fails, and what it asks for."""
    with pytest.raises(Rejected) as caught:
        verify(data)
    found = re.search(r"needs .* ≥ (\S+), certificate has", str(caught.value))
    assert found, str(caught.value)
    return caught.value.rule, float(found[1])


def needed(data, rule):
    """The least next δ, Λ, Δ or upper bound of x that passes. The certificate is valid as it stands."""
    assert verify(data).complete
    forged = copy.deepcopy(data)
    if rule == "radius":
        last(forged)["delta"] = 1e-300
    elif rule == "bounds":
        first(forged)["bounds"] = [[-WIDE, -WIDE / 2], *first(data)["bounds"][1:]]
    else:
        first(forged)[{"stretch": "Lambda", "tube": "Delta"}[rule]] = 1e-300
    failed, value = shortfall(forged)
    assert failed == rule
    return value
