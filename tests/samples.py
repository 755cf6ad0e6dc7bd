"""The stored certificates, and what tests do with them."""

import gzip
import json
from pathlib import Path

import pytest

from clrt_checker.errors import Rejected
from clrt_checker.verify import verify

ROOT = Path(__file__).resolve().parent.parent
CERTIFICATES = {path.name.split(".")[0]: path for path in sorted((ROOT / "certs").glob("*.cert.json*"))}
STAGED = {path.name.split(".")[0]: path for path in sorted((ROOT / "certs/hybrid").glob("*.cert.json*"))}
FOR_EVER = {path.name.split(".")[0]: path for path in sorted((ROOT / "certs/forever").glob("*.cert.json*"))}
ZONOTOPES = {path.name.split(".")[0]: path for path in sorted((ROOT / "certs/zonotope").glob("*.cert.json*"))}
NEURAL = {path.name.split(".")[0]: path for path in sorted((ROOT / "certs/neural").glob("*.cert.json*"))}
STIFF = ["fast_current", "noisy_sensor", "short_rod", "shaken_mass"]


def some_slow(names, slow):
    """As parameters of a test. Only the long profile runs the slow ones."""
    assert set(slow) <= set(names)
    return [pytest.param(name, marks=pytest.mark.slow if name in slow else ()) for name in names]


def stored(name):
    raw = (CERTIFICATES | STAGED | FOR_EVER | ZONOTOPES | NEURAL)[name].read_bytes()
    return json.loads(gzip.decompress(raw) if raw[:2] == b"\x1f\x8b" else raw)


def segments(data, piece=0):
    return data["pieces"][piece]["segments"]


def legs(data):
    return data["pieces"] + data.get("legs", [])


def rejection(data, rule, expected=None):
    with pytest.raises(Rejected) as caught:
        verify(data, expected)
    assert caught.value.rule == rule, str(caught.value)
    return caught.value


def by_hand(equation, initial, end, *, enclosure, orders=(6, 2, 4), **claims):
    """One segment for x' = equation, whose claims are so weak that they hold unless they are replaced."""
    low, high = map(float, initial)
    witness = {"kind": "sweep", "degree": 0, "orders": list(orders), "enclosure": [enclosure]}
    segment = {"t0": "0", "t1": end, "center": [(low + high) / 2], "A": [[1]], "delta": (high - low) / 2 + 1e-12}
    segment |= {"Lambda": 1e3, "tube": {"center": [0], "A": [[1]]}, "Delta": 1e9, "bounds": [[-1e9, 1e9]]}
    last = {"center": [0], "A": [[1]], "delta": 1e9, "bounds": [[-1e10, 1e10]], "witness": [[[0], [0]]]}
    piece = {"cell": [], "grades": [1] * (low < high), "linear": [], "end": last}
    model = {"horizon": end, "dynamics": {"x": equation}, "initial": {"x": list(initial)}}
    data = {"format": "clrt-cert", "version": 1, "method": "clrt", "model": model, "states": ["x"], "verdicts": {}}
    return data | {"pieces": [piece | {"segments": [segment | {"witness": witness} | claims]}]}
