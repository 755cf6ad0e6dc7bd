"""Cuts for the corners of a trap. No run is in those, but a lap from them would widen the tube."""

from __future__ import annotations

from dataclasses import replace
from heapq import heapify, heappop, heappush

import numpy as np

from clrt_cert.model.compiling import compile_condition
from clrt_cert.numerics.balls import Array
from clrt_cert.reach.simulation.runs import Simulator
from clrt_cert.reach.simulation.trajectories import Evaluator
from clrt_cert.reach.transitions.arrivals import Arrival
from clrt_cert.reach.transitions.proofs import probes

from .candidates import CandidateInvariant, images_of
from .frames import THINNEST
from .return_points import ReturnPoints

MOST_CUTS, CANDIDATES, TIMES = 32, 300, 150
NUDGE = 1e-4  # relative to the states' units


def with_cuts(
    trap: CandidateInvariant, arrivals: list[Arrival], gates: ReturnPoints, units: Array, harmless: float
) -> CandidateInvariant:
    """Each in turn is where the trap adds most to a state or a margin during a lap, until that is `harmless`."""
    box = trap.box
    if (abs(box.directions[:-1]).sum(1) < harmless * units).all() or trap.size == 1:
        return trap
    rows = _sensitivities(box.middle, arrivals[0], gates, units)
    slopes = rows @ box.directions
    lows = _roughly_reached(rows, box.middle, arrivals)
    excess = np.nan_to_num(lows + abs(slopes).sum(1))
    worst = np.argsort(-excess)[: (excess > harmless).sum()]
    waiting = [(-excess[index], index) for index in worst[:: 1 + len(worst) // CANDIDATES].tolist()]
    heapify(waiting)
    chosen: list[int] = []
    while waiting and len(chosen) < MOST_CUTS:
        index = heappop(waiting)[1]
        left = lows[index] - _least(slopes[index], slopes[chosen], lows[chosen])
        if left > harmless and waiting and left < -0.9 * waiting[0][0]:
            heappush(waiting, (-left, index))
        elif left > harmless:
            chosen.append(index)
    floors = np.append(trap.floors, THINNEST * np.linalg.norm(rows[chosen, :-1] * units, axis=1))
    wider = replace(trap, rows=np.vstack([trap.rows, rows[chosen]]), lows=np.zeros(len(floors)), floors=floors)
    return (wider.around(arrivals) if chosen else None) or trap


def _least(objective: Array, slopes: Array, lows: Array) -> float:
    """Over the cube, where slopes·v ≥ lows."""
    from scipy.optimize import linprog  # slow to load

    found = linprog(objective, -slopes if len(lows) else None, -lows if len(lows) else None, bounds=(-1, 1))
    return float(found.fun) if found.success else np.inf


def _sensitivities(middle: Array, arrival: Arrival, gates: ReturnPoints, units: Array) -> Array:
    """Rows: how each state and each margin, in its unit and at some time of a lap, changes with the start."""
    automaton = gates.automaton
    n = len(units)
    starts = middle[:-1] + np.vstack([np.zeros(n), NUDGE * np.diag(units)])
    end = gates.time.middle + gates.turns * gates.period if gates.turns else float(automaton.model.horizon[1])
    times = np.linspace(gates.time.middle, end, TIMES)
    simulator = Simulator(automaton, starts, times, np.zeros(n + 1, int)).placed(arrival.discrete_state, times[0])
    states = simulator.run().states
    values = [states / units[:, None, None]]
    for claim in automaton.model.properties:
        condition = compile_condition(automaton.model, claim)
        evaluate = Evaluator(condition.tape, condition.outputs)
        at_start = evaluate(times[0], starts.T)
        sizes = abs(at_start[:, 1:] - at_start[:, :1]).sum(1) / NUDGE
        values.append(evaluate(times, states)[sizes > 0] / sizes[sizes > 0, None, None])
    every = np.concatenate(values)
    rows = ((every[:, 1:] - every[:, :1]) / (NUDGE * units[:, None])).swapaxes(1, 2).reshape(-1, n)
    rows = rows[abs(rows * units).sum(1) < 0.01 / NUDGE]  # else one of two runs has jumped
    return np.column_stack([np.vstack([rows, -rows]), np.zeros(2 * len(rows))])


def _roughly_reached(rows: Array, origin: Array, arrivals: list[Arrival]) -> Array:
    """The least of each row on those runs: by probes in ξ, and term by term for what inputs have done."""
    found = np.full(len(rows), np.inf)
    for one, image in images_of(arrivals):
        patch = one.patch
        p = rows @ image.polynomials
        is_forced = patch.terms.exponents[:, patch.start.axes : len(patch.start.shape.grades)].any(1)
        values = probes(patch.terms)[1]
        is_real = patch.rows.may_hold(one.event.fact, values)
        plain = p[:, ~is_forced] @ values[~is_forced][:, is_real if is_real.any() else slice(None)]
        found = np.minimum(found, plain.min(1) - abs(p[:, is_forced]).sum(1))
    return found - rows @ origin
