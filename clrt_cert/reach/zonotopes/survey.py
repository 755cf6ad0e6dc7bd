"""One batch of simulated runs tells how far each state moves, and how much room each property has.

It proves nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from clrt_cert.model.automaton import Automaton
from clrt_cert.networks.network import Network
from clrt_cert.numerics.balls import Array
from clrt_cert.reach.falsification.approach import Approach
from clrt_cert.reach.falsification.formulas import objective_of
from clrt_cert.reach.falsification.trials import TrialSource
from clrt_cert.runtime.budget import Budget
from clrt_cert.simulation.runs import Runs, Simulator

from .heuristics import SEARCH


@dataclass(frozen=True)
class Survey:
    """The arrays go by the states and then the time."""

    amplitudes: Array  # the range of each over all runs and times
    final: Array  # [state, low or high] at the horizon, or NaN if no run gets there
    approaches: dict[str, Approach]  # how near the runs come to breaking each property


def surveyed(automaton: Automaton, budget: Budget) -> Survey:
    """Simulate runs from the middle and the corners of the initial set, under random signals."""
    model = automaton.model
    begin, end = map(float, model.horizon)
    trials = TrialSource(automaton, end).first()
    trials = trials[np.linspace(0, len(trials) - 1, min(len(trials), SEARCH.surveyed_runs)).astype(int)]
    edges = [float(time) for claim in model.properties for time in claim.during]
    objectives = [objective_of(automaton, claim, budget) for claim in model.properties]
    edges += [time for one in objectives if one.claim.temporal for time in one.sample_times()]
    early = begin + (end - begin) * np.geomspace(SEARCH.earliest_sample, 1, SEARCH.surveyed_times // 4)
    times = np.unique(np.concatenate([np.linspace(begin, end, SEARCH.surveyed_times), early, edges]).clip(begin, end))
    starts = automaton.region.starts(trials.points)
    signals = trials.signals if model.inputs else None
    runs = Simulator(automaton, starts, times, trials.seeds, signals, SEARCH.survey_tolerance).run(budget)

    approaches = {}
    for claim, objective in zip(model.properties, objectives, strict=True):
        margins = objective.margins_of(runs, times, trials.signals)[:, times <= float(claim.during[1])]
        scores = np.fmax.reduce(margins, 1) if claim.is_eventual else margins
        approaches[claim.name] = Approach().including(scores, runs.states)
    final = np.column_stack([np.fmin.reduce(runs.states[..., -1], 1), np.fmax.reduce(runs.states[..., -1], 1)])
    amplitudes = amplitudes_of(automaton, starts, runs)
    if model.networks:
        shaken = Automaton(replace(model, networks={name: _shaken(one) for name, one in model.networks.items()}))
        runs = Simulator(shaken, starts, times, trials.seeds, signals, SEARCH.survey_tolerance).run(budget)
        largest = amplitudes[: len(model.variables)].max()
        amplitudes = np.maximum(amplitudes, np.minimum(amplitudes_of(shaken, starts, runs), largest))
    return Survey(amplitudes, final, approaches)


def _shaken(network: Network) -> Network:
    """Return the network with slightly other weights in its last dense layer.

    An entry may be small only because the neurons cancel. Their errors do not, so it is no measure for those.
    """
    layers = list(network.layers)
    for place in [place for place, layer in enumerate(layers) if layer.kind == "dense"][-1:]:
        numbers = layers[place].numbers
        factors = 1 + SEARCH.shaking * np.random.default_rng(0).choice([-1, 1], numbers.size)
        layers[place] = layers[place]._replace(numbers=numbers * factors)
    return Network(network.arguments, tuple(layers))


def amplitudes_of(automaton: Automaton, starts: Array, runs: Runs) -> Array:
    """Return how far each state moves in the runs from those starts, and last the length of the horizon."""
    visits = [visit.point[:-1] for own in runs.jump_states for visit in own]
    states = np.column_stack([runs.states.reshape(automaton.n, -1), starts.T, *visits])
    lows = np.fmin.reduce(states, 1)
    highs = np.fmax.reduce(states, 1)
    amplitudes = np.nan_to_num(np.maximum(highs - lows, SEARCH.least_amplitude * abs(highs)), posinf=0)
    amplitudes[amplitudes == 0] = SEARCH.least_amplitude * (amplitudes.max() or 1)
    amplitudes = amplitudes.clip(SEARCH.negligible * amplitudes[: len(automaton.model.variables)].max())
    return np.append(amplitudes, automaton.duration)
