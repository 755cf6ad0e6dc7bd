"""The decaying modes of a step, and how to start its path so that it need not follow the fast ones.

A polynomial cannot follow a decay that is over within a small part of the step. If its start has a component in such a
mode, the collocation polynomial oscillates, and its defect is large throughout. It is better to start the path where
the decay will have ended. The gap to the true start becomes error, which the comparison lemma then lets decay.
"""

from typing import NamedTuple

import numpy as np

from clrt_cert.numerics.balls import Array

from .collocation import CollocationScheme, Collocator
from .frames import clusters_of, frame_for
from .heuristics import HEURISTICS


class Decays(NamedTuple):
    """These are the coordinates of a step's frame, with the rate at which each decays."""

    matrix: Array  # [coordinate, state]
    inverse: Array  # [state, coordinate]
    rates: Array  # −h·Re λ for each coordinate

    @staticmethod
    def along(collocator: Collocator, arguments: Array, h: float, scale: Array) -> "Decays":
        """Find them from the mean Jacobian at the field's arguments [argument, node, term].

        All coordinates of a cluster of eigenvalues get the rate of its slowest. So the coordinates on either side of
        any threshold span an invariant subspace.
        """
        at_nodes = collocator.jacobian_entries(arguments[..., :1])[..., 0]
        mean_entries = h * at_nodes @ root_weights(collocator.scheme.nodes) ** 2
        jacobian = collocator.pattern.to_dense(mean_entries)[:, : len(scale)]
        frame = frame_for(jacobian, scale)
        eigenvalues = np.linalg.eigvals(jacobian)
        labels = clusters_of(eigenvalues)
        diagonal = (frame.matrix @ jacobian @ frame.inverse).diagonal()
        own_labels = labels[abs(eigenvalues.real - diagonal[:, None]).argmin(1)]
        rates = np.where(labels == own_labels[:, None], -eigenvalues.real, np.inf).min(1)
        return Decays(frame.matrix, frame.inverse, rates)

    def settling_shift(self, scheme: CollocationScheme, changes: Array, sensitivities: Array, shift: Array) -> Array:
        """Return what to add to the start [state, term], after `shift`, so that no fast mode makes the path oscillate.

        It makes the highest Chebyshev coefficient of each fast coordinate vanish. `changes` [state, node, term] lead
        from the start to the nodes, and `sensitivities` [state, node, state] say how the start moves the nodes.
        """
        is_fast = self.rates > HEURISTICS.unfollowed_decay
        to_fast = self.matrix[is_fast]
        from_fast = self.inverse[:, is_fast]
        to_highest = scheme.to_chebyshev[-1]
        by_shift = to_highest @ (sensitivities - np.eye(len(is_fast))[:, None])
        oscillation = to_fast @ (to_highest @ changes + by_shift @ shift)
        return -from_fast @ np.linalg.solve(to_fast @ by_shift @ from_fast, oscillation)


def root_weights(nodes: Array) -> Array:
    """Return the square roots of weights that give a mean over the step, from values at those nodes in [−1, 1]."""
    borders = np.concatenate([[-1], (nodes[1:] + nodes[:-1]) / 2, [1]])
    return np.sqrt(np.diff(borders) / 2)
