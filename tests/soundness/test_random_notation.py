"""On random models, the notation is simulated directly. Each run must be in the tube of its expansion."""

import os

import numpy as np
import pytest
import random_notation

import clrt_cert
from clrt_cert.formats.reading import rebuilt, tables_of

pytestmark = pytest.mark.soundness
SEEDS = range(60 if os.environ.get("CLRT_PROFILE") == "long" else 5)
KINDS = ["discrete", "sampled", "switching"]


def compared(kind, seed, radius, abstracts=False):
    """The result is the greatest width of the tube at the times of comparison, or inf if it is not complete."""
    case = getattr(random_notation, kind)(seed)
    random = np.random.default_rng(seed)
    centre = random.uniform(-0.5, 0.5, random_notation.SIZE).round(3)
    box = {"low": (centre - radius).round(4), "high": (centre + radius).round(4)}
    initial = case.tables.get("initial", {}) | {"x": box}
    model = clrt_cert.make_model(**case.tables | {"initial": initial, "properties": {"bounded": "abs(x) < 99"}})
    if abstracts:
        model = rebuilt(model, tables_of(model), abstracts=True)
    tube = clrt_cert.certify(model, jobs=1, max_pieces=1, method="zonotope", timeout=60)
    is_covered = np.array(case.times) <= tube.time[1]
    bounds = tube.hull(np.array(case.times)[is_covered], "x", tolerance=1e-4)
    for _ in range(3 if radius else 1):
        states = case.simulate(centre + radius * random.uniform(-1, 1, len(centre)).round(), random)[is_covered]
        is_inside = (bounds[..., 0] - case.accuracy <= states) & (states <= bounds[..., 1] + case.accuracy)
        assert is_inside.all(), (case.tables, states, bounds)
    return np.diff(bounds).max() if tube.complete else np.inf


@pytest.mark.parametrize("kind", KINDS)
def test_from_a_point_the_tube_is_that_one_run(kind, tally):
    """So the expansion neither loses runs nor adds any. An input, or a run that meets two switches, may widen it."""
    widths = np.array([compared(kind, seed, 0) for seed in SEEDS])
    tally[f"{kind} models in notation, from a point"] += len(widths)
    assert (widths < 0.05).mean() >= 0.8, widths


@pytest.mark.parametrize("abstracts", [False, True], ids=["exact", "abstraction"])
@pytest.mark.parametrize("kind", KINDS)
def test_from_a_box_the_tube_holds_each_run(kind, abstracts, tally):
    widths = np.array([compared(kind, seed + 100, 0.03, abstracts) for seed in SEEDS])
    tally[f"{kind} models in notation, from a box"] += len(widths)
    assert np.isfinite(widths).mean() >= 0.8, widths
