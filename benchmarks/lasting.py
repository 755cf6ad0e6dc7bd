"""How far the set that is never left reaches beyond simulated runs."""

from typing import Any

import numpy as np

from clrt_cert import Model
from clrt_cert.results.sampling import RandomRuns

RUNS, TIMES, SPANS = 200, 6000, 4


def excess(model: Model, summary: dict[str, Any]) -> float:
    """The most by which a final bound is beyond the runs after the span, relative to that variable's whole range."""
    begin, end = summary["time"]
    times = np.linspace(begin, begin + SPANS * (end - begin), TIMES)
    states = (
        RandomRuns(model, RUNS, times[-1], np.random.default_rng(0)).simulated(times).states[: len(model.variables)]
    )
    late, (low, high) = states[..., times >= end], np.array(list(summary["final_bounds"].values())).T
    beyond = np.array([np.nanmin(late, (1, 2)) - low, high - np.nanmax(late, (1, 2))])
    ranges = np.nanmax(states, (1, 2)) - np.nanmin(states, (1, 2))
    if not summary["forever"] or (beyond < -1e-6 * ranges).any():
        raise RuntimeError(f"{model.name}: the tube is not for all time, or a simulated run leaves its final bounds")
    return float((beyond / ranges).max())
