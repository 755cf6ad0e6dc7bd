"""This module draws random runs of a model with modes and jumps, for pictures and second opinions."""

import numpy as np

from clrt_cert.model.automaton import Automaton
from clrt_cert.model.model import Model
from clrt_cert.numerics.balls import Array
from clrt_cert.reach.fixpoint.clocks import ROUNDING, end_after
from clrt_cert.simulation.heuristics import SIMULATION
from clrt_cert.simulation.runs import Runs, Simulator
from clrt_cert.simulation.trajectories import Signals

PIECES = 40  # of a signal
SWITCHING = (0, 0.05, 0.2, 0.5)  # the chances that a signal changes from one piece to the next
OVERSHOOT = 2  # levels are drawn from this far beyond an input's range and clipped, so most are at its ends


class RandomRuns:
    """These are starts, signals and optional jumps up to an end. They are drawn once, and can be simulated often."""

    def __init__(self, model: Model, count: int, end: float, rng: np.random.Generator) -> None:
        self.automaton = automaton_up_to(model, end)
        has_choices = bool(model.inputs or model.jumps)
        region = self.automaton.region
        self.starts = region.starts(region.sample(count, rng, repeated=has_choices))
        self.seeds = rng.integers(0, 2**31, len(self.starts))
        self.signals = _switching(model, len(self.starts), end, rng) if model.inputs else None

    def simulated(self, times: Array, tolerance: float = SIMULATION.tolerance) -> Runs:
        """Simulate the runs, and record them at those times."""
        return Simulator(self.automaton, self.starts, times, self.seeds, self.signals, tolerance).run()


def automaton_up_to(model: Model, end: float) -> Automaton:
    """Return the model's automaton. Of a horizon that has no end, it has the part up to a little after that time."""
    if model.is_endless:
        model = model.cut(end_after(model, ROUNDING * (end - float(model.horizon[0]))))
    return Automaton(model)


def _switching(model: Model, runs: int, end: float, rng: np.random.Generator) -> Signals:
    begin = float(model.horizon[0])
    shape = (len(model.inputs), runs, PIECES)
    times = np.sort(np.append(begin, rng.uniform(begin, end, PIECES - 1)))
    levels = rng.uniform(-OVERSHOOT, 1 + OVERSHOOT, shape).clip(0, 1)
    changes = rng.random(shape) < rng.choice(SWITCHING, runs)[:, None]
    last_change = np.maximum.accumulate(changes * np.arange(PIECES), 2)
    lows, highs = np.array(list(model.inputs.values()), float).T[..., None, None]
    return Signals(times, lows + np.take_along_axis(levels, last_change, 2) * (highs - lows))
