"""The layout of a set's generators, and how those at the end of a step take up all that the step has left.

With m inputs and n states, the first 3m + n generators are *working* ones: a signal, an early and a late generator for
each input (see `generators.py`), and an *edge* for each state, which holds the box of a step's errors. The next step
needs them again. So at the end of each step their contents move to the other generators, the *slots*. When those are
full, some are merged (`order_reduction.py`). The checker's rule `mixing` confirms the result.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from clrt_cert.flow.recast import part_indices
from clrt_cert.flow.sets import ReachSet
from clrt_cert.numerics.balls import FLOOR, PAD, SUMMANDS_PER_PAD, Array
from clrt_cert.numerics.ellipsoids import Ellipsoid
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.margins import ROUND_UP_LOOSE, TINY_LENGTH
from clrt_cert.numerics.monomials import Basis
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.polynomials import rounded

from .heuristics import HEURISTICS
from .order_reduction import Mixing, reduce_order, scales_and_shares

GENERATORS_PER_INPUT = 3
EDGE_BITS = 10  # an edge is rounded up to so many binary digits


def working_generators(inputs: int, states: int) -> int:
    """Return the number of generators that each step needs for itself."""
    return GENERATORS_PER_INPUT * inputs + states


class _Packed(NamedTuple):
    """These new generators all lie in slots. Their *sources* are the old generators, and then the step's lines."""

    generators: Array  # [state, generator, monomial in ξ]
    matrix: Array  # [generator, source]: the value of each new generator, as a combination of those of the sources
    padding: Array  # the estimated part of each generator that is over-approximation
    places: Array  # the generators that are in use


class Slots:
    """This class knows where the generators stand in a basis.

    `terms[g, j]` is the index of generator g times monomial j in ξ, and monomial 0 is 1. The arrays `signals`, `early`,
    `late` and `early_and_late` are those rows of `terms`.
    """

    def __init__(self, field: Field, basis: Basis, axes: int, rounding_margin: float) -> None:
        self._field = field
        self._basis = basis
        self._rounding_margin = rounding_margin
        indices = part_indices(basis, axes)[1:]
        self.terms = indices[:, indices[0] < basis.size]
        identity = np.eye(len(field.outputs))
        self._empty_ball = Ellipsoid.of(identity, identity, FLOOR)
        m = field.inputs
        self.signals = self.terms[:m]
        self.early = self.terms[m : 2 * m]
        self.late = self.terms[2 * m : 3 * m]
        self.early_and_late = self.terms[m : 3 * m]

    def end_of_step(
        self, start: ReachSet, path: Expansion, lines: Array, *, error: Array, gauge: Array, harmless: Array
    ) -> tuple[ReachSet, Mixing]:
        """Return a set that holds the path's end, plus multiples of the lines [state, line], plus a box of ±error.

        What is lost by merging generators is kept small in the norm ‖gauge·x‖. Rounding may add a part of the error
        and of what is `harmless`.
        """
        n = len(error)
        count = len(self.terms)
        reached = path.coefficients[:-1].sum(1)
        sources = np.zeros((n, count + lines.shape[1], self.terms.shape[1]))  # [state, source, monomial]
        sources[:, :count] = reached[:, self.terms]
        sources[:, count:, 0] = lines
        packed = self._pack(sources, gauge, start.padding)
        centre = reached.copy()
        centre[:, self.terms] = packed.generators
        centre = rounded(centre, HEURISTICS.generator_rounding * (error + harmless) + FLOOR)

        # The edges take the step's error, and all that merging and rounding have changed.
        missed = sources - packed.matrix.T @ centre[:, self.terms]
        moved = reached - centre
        moved[:, self.terms] = 0
        mid, rad = self._basis.range(moved)
        long_sums = (count + self._field.size) / SUMMANDS_PER_PAD * abs(sources).sum((1, 2))
        rounding = self._rounding_margin * PAD * (abs(path.coefficients[:-1]).sum((1, 2)) + long_sums)
        box = (abs(mid) + rad + abs(missed).sum((1, 2)) + error) * ROUND_UP_LOOSE + rounding
        _, exponents = np.frexp(box)
        unit = np.ldexp(1.0, exponents - EDGE_BITS)
        edges = np.arange(n) + GENERATORS_PER_INPUT * self._field.inputs
        centre[np.arange(n), self.terms[edges, 0]] = np.ceil(box / unit) * unit
        packed.padding[edges] = 1

        width_before = abs(gauge @ sources[..., 0]).sum(1)
        width_after = abs(gauge @ centre[:, self.terms[:, 0]]).sum(1)
        loss = max(0.0, float((width_after - width_before - abs(gauge) @ error).max()))
        end = start.moved(centre, self._empty_ball, packed.padding)
        return end, replace(self._witness(packed), reduction_loss=loss)

    def _pack(self, sources: Array, gauge: Array, old_padding: Array | None) -> _Packed:
        """Put all sources that are not 0 into slots, and merge some if there are too many."""
        count = len(self.terms)
        working = working_generators(self._field.inputs, len(sources))
        slots = count - working
        live = np.flatnonzero(sources.any((0, 2)))
        factors = np.eye(len(live))
        useful = np.ones(len(live))  # for each source, its length over the length that it adds to the new generators
        if len(live) > slots:
            vectors = (np.linalg.qr(gauge, "r") @ sources[:, live].swapaxes(0, 1)).reshape(len(live), -1)
            factors = reduce_order(vectors, min(slots, len(live) - int(HEURISTICS.freed_slots * slots)))
            lengths = np.linalg.norm(vectors, axis=1) + TINY_LENGTH
            useful = lengths / np.maximum(lengths, lengths @ abs(factors))
        stays = factors.any(1)
        kept = live[stays]
        scales, shares = scales_and_shares(factors[stays])

        # A source that already has a slot keeps it. The others get the first free ones.
        needs_slot = (kept < working) | (kept >= count)
        free_slots = working + np.flatnonzero(np.bincount(kept, minlength=count)[working:count] == 0)
        places = kept.copy()
        places[needs_slot] = free_slots[: needs_slot.sum()]

        generators = np.zeros_like(sources[:, :count])
        generators[:, places] = sources[:, kept] * scales[:, None]
        matrix = np.zeros((count, sources.shape[1]))
        matrix[places[:, None], live] = shares
        source_padding = np.ones(sources.shape[1])  # a line is all error
        source_padding[:count] = 0 if old_padding is None else old_padding
        padding = np.zeros(count)
        padding[places] = 1 - abs(shares) @ (useful * (1 - source_padding[live]))
        return _Packed(generators, matrix, padding, places)

    @staticmethod
    def _witness(packed: _Packed) -> Mixing:
        """The certificate lists only those rows of the matrix that differ from the identity."""
        matrix = packed.matrix
        differs = (matrix[packed.places] != np.eye(*matrix.shape)[packed.places]).any(1)
        changed = packed.places[differs]
        rows, columns = np.nonzero(matrix[changed])
        return Mixing(new=changed[rows], old=columns, shares=matrix[changed[rows], columns])
