"""These are the simulated runs that pictures show, and the only calls of the simulators in the views.

A *path* is an array [state or, last, time; run; sample]. Simulations prove nothing.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from clrt_cert.certificate.decoding import decode_signal
from clrt_cert.expressions.nodes import Predicate
from clrt_cert.expressions.scope import Scope
from clrt_cert.formats.notation.questions import Quantity
from clrt_cert.model.compiling import compile_field, new_tape
from clrt_cert.model.model import Model
from clrt_cert.model.region import initial_region
from clrt_cert.numerics.ranges import margin
from clrt_cert.numerics.tape import Tape
from clrt_cert.results.bounds.search import TIME
from clrt_cert.results.result import Result
from clrt_cert.results.sampling import RandomRuns, automaton_up_to
from clrt_cert.simulation.evaluation import Evaluator
from clrt_cert.simulation.runs import Runs, Simulator, TakenJump
from clrt_cert.simulation.steering import extreme_signals
from clrt_cert.simulation.trajectories import Signals, simulate
from clrt_checker.api import Array

from .heuristics import VIEWS


def sample_paths(tube: Result, count: int, first: float, last: float) -> Array:
    """The result has that many runs from the initial set, during a span of time. They are the same at each call."""
    model = tube.model
    rng = np.random.default_rng(0)
    if tube.is_staged:
        return _with_jumps(model, RandomRuns(model, count, last, rng).simulated, first, last)
    region = initial_region(model)
    starts = region.starts(region.sample(count, rng, repeated=bool(model.inputs)))
    signals = extreme_signals(compile_field(model), starts, tube.time[0], last, rng)
    return _without_jumps(tube, starts, signals, np.linspace(first, last, VIEWS.samples))


def counterexample_path(tube: Result, name: str, first: float) -> Array:
    """The result has the counterexample to that property, from the time `first` until it breaks the property."""
    model = tube.model
    broken = (part for part in tube.theorem.starts if model.legend.property(part) == name)
    found = tube.theorem.counterexample(next(broken))
    start = np.array([[float(found["start"][state]) for state in model.states]])
    end = float(found["time"])
    signals = _signals(model, found.get("signal", {}))
    if not tube.is_staged:
        return _without_jumps(tube, start, signals, np.linspace(first, end, VIEWS.samples))

    automaton = automaton_up_to(model, end)
    jumps = [TakenJump(one["jump"] - 1, one["time"], False) for one in found["jumps"]]
    choices = [taken for taken in jumps if model.jumps[taken.jump].optional]

    def simulated(times: Array) -> Runs:
        return Simulator(automaton, start, times, np.zeros(1, int), signals, choices=[choices], order=jumps).run()

    path = _with_jumps(model, simulated, first, end)
    # A certificate stops at the violation, though further jumps may follow at the same time.
    (visits,) = simulated(np.array([end])).jump_states
    own_visits = 2 * len(jumps)  # one before each jump, and one after it
    if len(visits) <= own_visits:
        return path
    point = visits[own_visits].point
    return np.concatenate([path[..., path[TIME, 0] < point[TIME]], point[:, None, None]], 2)


def values_along(model: Model, quantity: Quantity, paths: Array) -> Array:
    """The result has a quantity's values [run, sample]. They are NaN if it uses an input, as a path has none."""
    found = np.full(paths.shape[1:], np.nan)
    for case in quantity.cases:
        outputs = (case.value, *case.margins)
        if all(model.scope.free_names(output).isdisjoint(model.inputs) for output in outputs):
            tape = new_tape(model)
            evaluator = Evaluator(tape, [tape.lower(output, model.scope) for output in outputs])
            with np.errstate(all="ignore"):
                value, *margins = evaluator(paths[TIME], paths[:TIME])
            found = np.where(np.isnan(found) & (np.min(margins, 0, initial=0) >= 0), value, found)
    return found


def margins_at(scope: Scope, condition: Predicate, is_shown: Array, points: Array) -> Array:
    """The result has the condition's margin in floats at points [state of the scope or, last, time; …].

    An inequality that is not shown counts as true, so a negative margin means that the condition surely fails.
    """
    tape = Tape.of(scope)
    tape.ranges = [(0.0, 0.0) for _ in scope.inputs]
    formula, outputs = tape.lower_predicate(condition, scope)
    with np.errstate(all="ignore"):
        differences = Evaluator(tape, outputs)(points[TIME], points[:TIME])
    differences[~is_shown] = np.inf
    return margin(formula, np.moveaxis(differences, 0, -1))


def _signals(model: Model, given: dict[str, Any]) -> Signals | None:
    signal = decode_signal({name: given[name] for name in model.inputs})
    if signal is None:
        return None
    return Signals(np.array(signal.times, float), np.array(signal.values, float).T[:, None])


def _without_jumps(tube: Result, starts: Array, signals: Signals | None, times: Array) -> Array:
    states = simulate(compile_field(tube.model), starts, tube.time[0], times, signals=signals).states
    return _with_times(states, times)


def _with_jumps(model: Model, simulated: Callable[[Array], Runs], first: float, last: float) -> Array:
    """The states are NaN at a reset, so that no line is drawn across it."""
    times = np.linspace(first, last, VIEWS.samples)
    runs = simulated(times)
    near = VIEWS.around_jump * (last - first)
    at_jumps = np.unique([taken.time for own in runs.taken for taken in own if first < taken.time < last])
    if 0 < len(at_jumps) <= VIEWS.sampled_jumps:
        times = np.unique(np.concatenate([times, at_jumps - near, at_jumps, at_jumps + near]).clip(first, last))
        runs = simulated(times)
    paths = _with_times(runs.states, times)
    for run, own in enumerate(runs.taken):
        resets = np.array([taken.time for taken in own if model.jumps[taken.jump].reset])
        samples = np.searchsorted(times, resets - near / 2)
        paths[:TIME, run, samples[samples < len(times) - 1]] = np.nan
    return paths


def _with_times(states: Array, times: Array) -> Array:
    return np.concatenate([states, np.broadcast_to(times, states.shape[1:])[None]])
