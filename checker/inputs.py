"""Inputs: their values during a step, a counterexample's signal, and the *generators* w that carry their effect.

A set with generators holds each solution for some w in the cube, which changes as time goes on. With m inputs and
n states, the first generators have these jobs in each step:

- m *signals*. Input i is its middle plus its half-width times signal sᵢ, which is anywhere in [−1, 1] at each instant.
- m *early* and m *late* ones. They start at 0, and grow at the rates 2(1 − τ)·sᵢ and 2τ·sᵢ, so they stay in [−1, 1].
- n *edges*. In the set at the end of the step, they span a box around all that the others leave over.
"""

from bisect import bisect_left, bisect_right
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .basis import Basis
from .certificate import Leg, Record, Segment
from .errors import require
from .expression import decimal
from .interval import Array, Interval
from .model import Dynamics, Window
from .monomials import constant_polynomial
from .scope import Real
from .steps import Steps, read_polynomials

Signal = list[tuple[Fraction, Fraction]]  # from each time on until the next, an input has that value


class Jobs(NamedTuple):
    """Each is [generator, j]: the index of that generator times the jth monomial in ξ that may go with one."""

    signals: Array
    early: Array
    late: Array
    edges: Array
    all: Array


def jobs_in(model: Dynamics, basis: Basis) -> Jobs:
    """The generators have one grade, so the same monomials go with each. The first of them is 1."""
    m = len(model.inputs)
    n = len(model.states)
    products = basis.raised[basis.first_generator :]
    require(len(products) >= 3 * m + n, "format", "a leg needs three generators for each input and one for each state")
    every = products[:, products[0] < basis.size]
    signals, early, late, edges, _ = np.split(every, [m, 2 * m, 3 * m, 3 * m + n])
    return Jobs(signals, early, late, edges, every)


def input_values(model: Dynamics, steps: Steps) -> Interval:
    """[segment, input, term]: held values, or polynomials in the signals, or else plain intervals."""
    if steps.segments[0].held is not None:
        return constant_polynomial(Interval.of([segment.held for segment in steps.segments]), steps.basis.size)
    return any_values(model, steps)


def any_values(model: Dynamics, steps: Steps) -> Interval:
    middles = Interval.of([(bounds.low + bounds.high) / 2 for bounds in model.inputs.values()])
    half_widths = Interval.of([(bounds.high - bounds.low) / 2 for bounds in model.inputs.values()])
    values = Interval.zeros(len(steps.segments), len(model.inputs), steps.basis.size)
    values[..., 0] = middles.widen(half_widths.magnitude)
    if steps.basis.generator_terms.size:
        for i, signal in enumerate(jobs_in(model, steps.basis).signals[:, 0]):
            rows = np.array([i not in witness.get("plain", []) for witness in steps.witnesses])
            values[rows, i, 0] = middles[i]
            values[rows, i, signal] = half_widths[i]
    return values


def kicked(jobs: Jobs, steps: Steps) -> Interval:
    """The centre at the start, with the witness's factors for the early and late generators. Any factors are sound."""
    center = steps.start.center.copy()
    fresh = np.concatenate([jobs.early, jobs.late])
    is_free = not center.mid[..., fresh].any() and not center.mid[..., jobs.signals].any()
    require(is_free, "mixing", "a set uses a signal, or an early or a late generator")
    segments, n, _ = center.shape
    kicks = [witness.get("kicks") for witness in steps.witnesses]
    require(all(isinstance(kick, dict) for kick in kicks), "format", "a segment with generators needs 'kicks'")
    center[..., fresh] = read_polynomials(kicks, n * len(fresh), fresh.shape[1]).reshape(segments, n, *fresh.shape)
    return center


def by_growth(jobs: Jobs, path: Interval) -> Interval:
    """What the growth of the early and late generators adds to the path's velocity, as the signals' factors.

    That is 2(1 − τ)·early + 2τ·late, which has one order more than the path.
    """
    early = path[..., jobs.early]
    late = path[..., jobs.late]
    nothing = Interval.zeros(*early[:, :, :1].shape)
    half = Interval.join([early, nothing], 2) + Interval.join([nothing, late - early], 2)
    return half + half


def under_signal(model: Dynamics, leg: Leg, signals: Record) -> Leg:
    """A counterexample's trajectory, in which each segment knows the values that the inputs hold."""
    require(sorted(signals) == sorted(model.inputs), "counterexample", "the signal must give each input, and no more")
    read = [read_signal(signals[name], bounds, leg.last.time) for name, bounds in model.inputs.items()]
    segments = [replace(segment, held=tuple(held(signal, segment) for signal in read)) for segment in leg.segments]
    return replace(leg, segments=segments)


def held_until(leg: Leg, signals: list[Signal], instant: Real) -> Leg:
    """A leg of a stage, with the values that the inputs have before its instant. Each change is an instant."""
    values = []
    for signal in signals:
        begun = bisect_left(signal, instant.low, key=lambda pair: pair[0])
        values.append(signal[max(0, begun - 1)][1])
    return replace(leg, segments=[replace(segment, held=tuple(values)) for segment in leg.segments])


def read_signal(pairs: list[list[str]], bounds: Window, end: Fraction | float) -> Signal:
    """It changes only before the trajectory's end, so it has its last value there too."""
    signal = [(decimal(time), decimal(value)) for time, value in pairs]
    times = [time for time, _ in signal] + [end]
    require(all(a < b for a, b in pairwise(times)), "counterexample", "the signal's times are not in order")
    inside = all(bounds.first.high <= value <= bounds.last.low for _, value in signal)
    require(inside, "counterexample", "the signal leaves the input's bounds")
    return signal


def held(signal: Signal, segment: Segment) -> Fraction:
    begun = bisect_right(signal, segment.times.low, key=lambda pair: pair[0])
    changes = begun < len(signal) and signal[begun][0] < segment.times.high
    if begun == 0 or changes:
        raise segment.rejection("counterexample", "the signal does not keep one value")
    return signal[begun - 1][1]
