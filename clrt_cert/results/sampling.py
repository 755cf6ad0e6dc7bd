"""Simulated runs of a model with modes and jumps, for pictures and second opinions. They prove nothing."""

import numpy as np

from clrt_cert.model.model import Model
from clrt_cert.numerics.balls import Array
from clrt_cert.reach.fixpoint.clocks import ROUNDING, end_after
from clrt_cert.reach.simulation.runs import Runs, Simulator
from clrt_cert.reach.simulation.trajectories import Signals, sample
from clrt_cert.reach.transitions.automaton import Automaton

PIECES = 40  # of a signal
RESTLESSNESS = (0, 0.05, 0.2, 0.5)  # how likely a signal is to change from one piece to the next


class RandomRuns:
    """Starts, signals and optional jumps up to an end. They are chosen once, so each simulation is of the same runs."""

    def __init__(self, model: Model, count: int, end: float, rng: np.random.Generator) -> None:
        self.automaton = automaton_up_to(model, end)
        has_choices = bool(model.inputs or model.jumps)
        self.starts = self.automaton.region.starts(sample(self.automaton.region, count, rng, repeated=has_choices))
        self.seeds = rng.integers(0, 2**31, len(self.starts))
        self.signals = _switching(model, len(self.starts), end, rng) if model.inputs else None

    def simulated(self, times: Array, tolerance: float = 1e-9) -> Runs:
        return Simulator(self.automaton, self.starts, times, self.seeds, self.signals, tolerance).run()


def automaton_up_to(model: Model, end: float) -> Automaton:
    """Of a horizon that has no end, it has the part up to a little after that time."""
    return Automaton(
        model.cut(end_after(model, ROUNDING * (end - float(model.horizon[0])))) if model.is_endless else model
    )


def _switching(model: Model, runs: int, end: float, rng: np.random.Generator) -> Signals:
    """Most values are at an end of the input's range."""
    begin, shape = float(model.horizon[0]), (len(model.inputs), runs, PIECES)
    times = np.sort(np.append(begin, rng.uniform(begin, end, PIECES - 1)))
    levels = rng.uniform(-2, 3, shape).clip(0, 1)
    changes = rng.random(shape) < rng.choice(RESTLESSNESS, runs)[:, None]
    last_change = np.maximum.accumulate(changes * np.arange(PIECES), 2)
    lows, highs = np.array(list(model.inputs.values()), float).T[..., None, None]
    return Signals(times, lows + np.take_along_axis(levels, last_change, 2) * (highs - lows))
