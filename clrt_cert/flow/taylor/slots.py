"""The generators of a set, and how those at the end of a step take up all that the step has left.

docs/certificate.md gives the jobs of the first ones. The others are slots, which hold what earlier steps left.
"""

from dataclasses import replace

import numpy as np

from clrt_cert.flow.recast import part_indices
from clrt_cert.flow.sets import ReachSet
from clrt_cert.numerics.balls import FLOOR, PAD, Array
from clrt_cert.numerics.ellipsoids import Ellipsoid
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.monomials import Basis
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.polynomials import rounded

from .mixing import Mixing, combined, shares_of

AT_ONCE = 0.2  # the part of the slots that is freed when they are full


def working_generators(inputs: int, states: int) -> int:
    return 3 * inputs + states


class Slots:
    """`terms` is [generator, j]: where its product with the jth monomial in ξ stands."""

    def __init__(self, field: Field, basis: Basis, axes: int, rounding_margin: float) -> None:
        self.field, self.basis, self.rounding_margin = field, basis, rounding_margin
        indices, m = part_indices(basis, axes)[1:], field.inputs
        self.terms = indices[:, indices[0] < basis.size]
        self.signals, self.early, self.late = (self.terms[job * m : (job + 1) * m] for job in range(3))

    def handed_on(
        self, start: ReachSet, path: Expansion, lines: Array, error: Array, gauge: Array, spare: Array
    ) -> tuple[ReachSet, Mixing]:
        """The set that holds the path's end, plus multiples of the lines, plus that error.

        Rounding may cost a part of the errors and of what is `spare`.
        """
        reached, (n, count) = path.coefficients[:-1].sum(1), (len(error), len(self.terms))
        old = np.pad(reached[:, self.terms], ((0, 0), (0, lines.shape[1]), (0, 0)))
        old[:, count:, 0] = lines
        centre = reached.copy()
        centre[:, self.terms], matrix, mixing, padding = self._mixed(old, gauge, start.padding)
        centre = rounded(centre, 0.1 * (error + spare) + FLOOR)
        missed, difference = old - matrix.T @ centre[:, self.terms], reached - centre
        difference[:, self.terms] = 0
        mid, rad = self.basis.range(difference)
        sizes = abs(path.coefficients[:-1]).sum((1, 2)) + (count + self.field.size) / 32 * abs(old).sum((1, 2))
        box = (abs(mid) + rad + abs(missed).sum((1, 2)) + error) * (1 + 1e-6) + self.rounding_margin * PAD * sizes

        unit = np.ldexp(1.0, np.frexp(box)[1] - 10)
        edges = np.arange(n) + 3 * self.field.inputs
        centre[np.arange(n), self.terms[edges, 0]], padding[edges] = np.ceil(box / unit) * unit, 1
        before, after = (abs(gauge @ generators).sum(1) for generators in (old[..., 0], centre[:, self.terms[:, 0]]))
        spilt = max(0.0, float((after - before - abs(gauge) @ error).max()))
        return start.moved(centre, Ellipsoid.of(np.eye(n), np.eye(n), FLOOR), padding), replace(mixing, spilt=spilt)

    def _mixed(self, old: Array, gauge: Array, padded: Array | None) -> tuple[Array, Array, Mixing, Array]:
        """From the generators and lines [state, source, term], new generators that are all in slots.

        Also gives the mixing, as a matrix and as a witness, and the padding.
        """
        count, working = len(self.terms), working_generators(self.field.inputs, len(old))
        live, slots = np.flatnonzero(old.any((0, 2))), count - working
        factors, keeps = np.eye(len(live)), np.ones(len(live))
        if len(live) > slots:
            vectors = np.tensordot(np.linalg.qr(gauge, "r"), old[:, live], 1).swapaxes(0, 1).reshape(len(live), -1)
            factors = combined(vectors, min(slots, len(live) - int(AT_ONCE * slots)))
            lengths = np.linalg.norm(vectors, axis=1) + 1e-150
            keeps = lengths / np.maximum(lengths, lengths @ abs(factors))
        stays = factors.any(1)
        kept, (scales, shares) = live[stays], shares_of(factors[stays])
        places, is_new = kept.copy(), (kept < working) | (kept >= count)
        places[is_new] = np.setdiff1d(np.arange(working, count), kept)[: is_new.sum()]

        new, matrix, padding = np.zeros_like(old[:, :count]), np.zeros((count, old.shape[1])), np.zeros(count)
        new[:, places] = old[:, kept] * scales[:, None]
        matrix[np.ix_(places, live)] = shares
        was_padding = np.ones(old.shape[1])
        was_padding[:count] = 0 if padded is None else padded
        padding[places] = 1 - abs(shares) @ (keeps * (1 - was_padding[live]))
        changed = places[(matrix[places] != np.eye(*matrix.shape)[places]).any(1)]
        rows, columns = np.nonzero(matrix[changed])
        return new, matrix, Mixing(changed[rows], columns, matrix[changed[rows], columns]), padding
