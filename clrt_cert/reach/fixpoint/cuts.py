"""Cuts for the corners of a candidate invariant. No run is in those, but an iteration from them widens the tube."""

from __future__ import annotations

from dataclasses import replace
from heapq import heapify, heappop, heappush

import numpy as np

from clrt_cert.model.compiling import compile_condition
from clrt_cert.numerics.balls import Array
from clrt_cert.reach.transitions.arrivals import Arrival
from clrt_cert.reach.transitions.proofs import probes
from clrt_cert.simulation.evaluation import Evaluator
from clrt_cert.simulation.runs import Simulator

from .candidates import CandidateInvariant, images_of, least_room_for
from .heuristics import FIXPOINT
from .return_points import ReturnPoints

NEARLY_BEST = 0.9  # a cut is taken without a look at the next if it gains this part of what that one last did
JUMP_SIZE = 0.01  # in the states' units, a gap which shows that only one of two neighbouring runs has jumped


def with_cuts(
    candidate: CandidateInvariant, arrivals: list[Arrival], points: ReturnPoints, units: Array, harmless: float
) -> CandidateInvariant:
    """Return the candidate around those runs with cuts, which are chosen greedily.

    Each is where the candidate adds most to a state or a margin during an iteration, until that is below `harmless`
    units.
    """
    box = candidate.box
    if (abs(box.directions[:-1]).sum(1) < harmless * units).all() or candidate.size == 1:
        return candidate
    rows = _sensitivities(box.middle, arrivals[0], points, units)
    slopes = rows @ box.directions
    lows = _sampled_lows(rows, box.middle, arrivals)
    excess = np.nan_to_num(lows + abs(slopes).sum(1))
    harmful = np.argsort(-excess)[: (excess > harmless).sum()]
    waiting = [(-excess[index], index) for index in harmful[:: 1 + len(harmful) // FIXPOINT.cut_choices].tolist()]
    heapify(waiting)
    chosen: list[int] = []
    while waiting and len(chosen) < FIXPOINT.max_cuts:
        _, index = heappop(waiting)
        gain = lows[index] - _least(slopes[index], slopes[chosen], lows[chosen])
        if not gain > harmless:
            continue
        negated_next_gain, _ = waiting[0] if waiting else (0.0, None)
        if gain < -NEARLY_BEST * negated_next_gain:
            heappush(waiting, (-gain, index))
        else:
            chosen.append(index)
    if not chosen:
        return candidate
    least_room = np.append(candidate.least_room, least_room_for(rows[chosen], units))
    all_rows = np.vstack([candidate.rows, rows[chosen]])
    return (
        replace(candidate, rows=all_rows, lows=np.zeros(len(all_rows)), least_room=least_room).around(arrivals)
        or candidate
    )


def _least(objective: Array, slopes: Array, lows: Array) -> float:
    """Return the least of objective·v over the cube, where slopes·v ≥ lows."""
    from scipy.optimize import linprog  # it is slow to load

    found = linprog(objective, -slopes if len(lows) else None, -lows if len(lows) else None, bounds=(-1, 1))
    return float(found.fun) if found.success else np.inf


def _sensitivities(middle: Array, arrival: Arrival, points: ReturnPoints, units: Array) -> Array:
    """Return rows that say how each state and each margin, at some time of an iteration, changes with the start.

    They are finite differences, in the unit of that state or margin. Each row comes with its negative.
    """
    automaton = points.automaton
    n = len(units)
    nudge = FIXPOINT.perturbation
    starts = middle[:-1] + np.vstack([np.zeros(n), nudge * np.diag(units)])
    end = points.time.middle + points.turns * points.period if points.turns else float(automaton.model.horizon[1])
    times = np.linspace(points.time.middle, end, FIXPOINT.sensitivity_times)
    simulator = Simulator(automaton, starts, times, np.zeros(n + 1, int)).placed(arrival.discrete_state, times[0])
    states = simulator.run().states
    quantities = [states / units[:, None, None]]  # each is [quantity, run, time]
    for claim in automaton.model.properties:
        condition = compile_condition(automaton.model, claim)
        evaluate = Evaluator(condition.tape, condition.outputs)
        at_start = evaluate(times[0], starts.T)
        own_units = abs(at_start[:, 1:] - at_start[:, :1]).sum(1) / nudge
        quantities.append(evaluate(times, states)[own_units > 0] / own_units[own_units > 0, None, None])
    values = np.concatenate(quantities)
    rows = ((values[:, 1:] - values[:, :1]) / (nudge * units[:, None])).swapaxes(1, 2).reshape(-1, n)
    rows = rows[abs(rows * units).sum(1) < JUMP_SIZE / nudge]
    return np.column_stack([np.vstack([rows, -rows]), np.zeros(2 * len(rows))])


def _sampled_lows(rows: Array, origin: Array, arrivals: list[Arrival]) -> Array:
    """Estimate the least of each row on those runs: by samples of ξ, and term by term for what inputs have done."""
    found = np.full(len(rows), np.inf)
    for one, image in images_of(arrivals):
        patch = one.patch
        polynomials = rows @ image.polynomials
        is_forced = patch.terms.exponents[:, patch.start.axes : len(patch.start.shape.grades)].any(1)
        _, monomials = probes(patch.terms)
        may_hold_run = patch.rows.may_hold(one.event.fact, monomials)
        samples = monomials[~is_forced][:, may_hold_run if may_hold_run.any() else slice(None)]
        values = polynomials[:, ~is_forced] @ samples
        found = np.minimum(found, values.min(1) - abs(polynomials[:, is_forced]).sum(1))
    return found - rows @ origin
