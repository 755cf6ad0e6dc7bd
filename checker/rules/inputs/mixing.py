"""The rule 'mixing' takes the place of 'radius' in a leg with generators.

At the end of a step a solution is P(1) at some w, plus multiples v of the step's lines, plus an error within a box.
The next set holds it with the new generators M·(w, v). Only its edges differ: they take up all that is left over.
"""

from typing import Any

import numpy as np

from ...arithmetic.interval import Array, Interval, at_most, total
from ...arithmetic.linear import times_vector
from ...errors import require
from ...format.certificate import numbers
from ...format.steps import Slack, Steps
from ...problem.model import Dynamics
from ..ode.flow import Flow
from .generators import GeneratorRoles, roles_in


def check_mixing(model: Dynamics, steps: Steps, flow: Flow) -> Slack:
    """The next centre without its edges, written in the old w and v, is within the edges' box of every solution."""
    roles = roles_in(model, steps.basis)
    half_widths, without_edges = split_off_edges(roles, steps.end.center)

    generators = len(roles.all)
    sources = generators + flow.lines.shape[-1]
    mixing = np.array([read_mixing(witness.get("mixing"), generators, sources) for witness in steps.witnesses])
    for row in np.flatnonzero(~stays_in_cube(mixing).all(1)).tolist():
        raise steps.segments[row].rejection("mixing", "a generator may leave [−1, 1]")
    by_source = Interval(mixing).transposed[:, None] @ without_edges[..., roles.all]
    in_old_w = without_edges.copy()
    in_old_w[..., roles.all] = by_source[:, :, :generators]
    missed_in_v = by_source[:, :, generators:].copy()
    missed_in_v[..., 0] = missed_in_v[..., 0] - flow.lines

    path_end = flow.path[:, :-1].sum(2)
    missed = steps.basis.range(path_end - in_old_w).widen(total(total(missed_in_v.magnitude)))
    error = times_vector(flow.gradient, Interval.within(steps.start.hull)).widen(flow.beyond_lines)
    return steps.confirm("mixing", "the box's half-width", (missed + error).magnitude, half_widths)


def split_off_edges(roles: GeneratorRoles, center: Interval) -> tuple[Array, Interval]:
    """The result has the half-widths of the box that the edges span, and the rest of the centre."""
    states = np.arange(len(roles.edges))
    rest = center.copy()
    rest.mid[:, states, roles.edges[:, 0]] = 0
    require(not rest.mid[..., roles.edges].any(), "mixing", "the edges of a set are not those of a box")
    return center.mid[:, states, roles.edges[:, 0]], rest


def stays_in_cube(mixing: Array) -> Array:
    """This tells whether the sizes of each row's shares add up to at most 1. One share alone needs no rounded sum."""
    is_alone = np.count_nonzero(mixing, -1) == 1
    return at_most(np.where(is_alone, abs(mixing).max(-1), total(abs(mixing))), 1)


def read_mixing(entries: Any, generators: int, sources: int) -> Array:
    """The result is M, from its entries [new, old, share]. A row that has none is that of the identity."""
    require(isinstance(entries, list), "format", "a segment with generators needs 'mixing'")
    new, old, shares = (numbers(entries, "mixing", 3) if entries else np.zeros((0, 3))).T
    are_known = set(new) <= set(range(generators)) and set(old) <= set(range(sources))
    require(are_known, "format", "'mixing' names a generator or a line that the step lacks")
    matrix = np.eye(generators, sources)
    matrix[new.astype(int)] = 0
    matrix[new.astype(int), old.astype(int)] = shares
    return matrix
