"""This gives the inputs' values during a step, and the *generators* w that carry their effect, as in a zonotope.

A set with generators holds each solution for some w in the cube, which changes as time goes on. With m inputs and
n states, the first generators have these roles in each step:

- m *signals*. Input i is its middle plus its half-width times signal sᵢ, which is anywhere in [−1, 1] at each instant.
- m *early* and m *late* ones. They start at 0, and grow at the rates 2(1 − τ)·sᵢ and 2τ·sᵢ, so they stay in [−1, 1].
- n *edges*. In the set at the end of the step, they span a box around all that the others leave over.
"""

from typing import NamedTuple

import numpy as np

from ...arithmetic.basis import Basis
from ...arithmetic.interval import Array, Interval
from ...arithmetic.monomials import constant_polynomial
from ...errors import require
from ...format.steps import Steps, read_polynomials
from ...problem.model import Dynamics


class GeneratorRoles(NamedTuple):
    """Each role is [generator, j]: the index of that generator times the jth monomial in ξ that may go with one."""

    signals: Array
    early: Array
    late: Array
    edges: Array
    all: Array


def require_one_grade(grades: list[int], least_degree: int) -> None:
    """The generators of a leg have one grade, which the degree of each of its segments allows."""
    require(
        len(set(grades)) == 1 and max(grades) <= least_degree, "format", "generators need one grade, within the degree"
    )


def roles_in(model: Dynamics, basis: Basis) -> GeneratorRoles:
    """The result sorts a basis' generators by role.

    They have one grade, so the same monomials go with each, from 1 on.
    """
    m = len(model.inputs)
    n = len(model.states)
    products = basis.raised[basis.first_generator :]
    require(len(products) >= 3 * m + n, "format", "a leg needs three generators for each input and one for each state")
    every = products[:, products[0] < basis.size]
    signals, early, late, edges, _ = np.split(every, [m, 2 * m, 3 * m, 3 * m + n])
    return GeneratorRoles(signals, early, late, edges, every)


def input_values(model: Dynamics, steps: Steps) -> Interval:
    """The result is [segment, input, term]: held values, or polynomials in the signals, or else plain intervals."""
    if steps.segments[0].held is not None:
        return constant_polynomial(Interval.of([segment.held for segment in steps.segments]), steps.basis.size)
    return any_values(model, steps)


def any_values(model: Dynamics, steps: Steps) -> Interval:
    """The result holds all values that the inputs may have, as [segment, input, term]."""
    middles = Interval.of([(bounds.low + bounds.high) / 2 for bounds in model.inputs.values()])
    half_widths = Interval.of([(bounds.high - bounds.low) / 2 for bounds in model.inputs.values()])
    values = Interval.zeros(len(steps.segments), len(model.inputs), steps.basis.size)
    values[..., 0] = middles.widen(half_widths.magnitude)
    if steps.basis.generator_terms.size:
        for i, signal in enumerate(roles_in(model, steps.basis).signals[:, 0]):
            rows = np.array([i not in witness.get("plain", []) for witness in steps.witnesses])
            values[rows, i, 0] = middles[i]
            values[rows, i, signal] = half_widths[i]
    return values


def center_with_kicks(roles: GeneratorRoles, steps: Steps) -> Interval:
    """The result is the first centre, with the witness's factors for the early and late generators. Any are sound."""
    center = steps.start.center.copy()
    fresh = np.concatenate([roles.early, roles.late])
    is_free = not center.mid[..., fresh].any() and not center.mid[..., roles.signals].any()
    require(is_free, "mixing", "a set uses a signal, or an early or a late generator")
    segments, n, _ = center.shape
    kicks = [witness.get("kicks") for witness in steps.witnesses]
    require(all(isinstance(kick, dict) for kick in kicks), "format", "a segment with generators needs 'kicks'")
    center[..., fresh] = read_polynomials(kicks, n * len(fresh), fresh.shape[1]).reshape(segments, n, *fresh.shape)
    return center


def by_growth(roles: GeneratorRoles, path: Interval) -> Interval:
    """The result is what the growth of the early and late generators adds to the velocity, as the signals' factors.

    That is 2(1 − τ)·early + 2τ·late, which has one order more than the path.
    """
    early = path[..., roles.early]
    late = path[..., roles.late]
    nothing = Interval.zeros(*early[:, :, :1].shape)
    half = Interval.join([early, nothing], 2) + Interval.join([nothing, late - early], 2)
    return half + half
