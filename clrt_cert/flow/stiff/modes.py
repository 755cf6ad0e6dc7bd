"""The decays of a step, and how to start its path so that it need not follow the fast ones."""

from typing import NamedTuple

import numpy as np

from clrt_cert.numerics.balls import Array

from .collocation import Collocator, Scheme
from .frames import clusters_of, frame_for

UNFOLLOWED = 6.0  # −h·Re λ, from which a path cannot follow a decay


class Modes(NamedTuple):
    """The frame of a step, with the rate of each coordinate's decay by τ."""

    rows: Array
    back: Array
    decays: Array

    @staticmethod
    def along(collocator: Collocator, arguments: Array, h: float, scale: Array) -> "Modes":
        """All coordinates of a cluster count as its slowest, so that any choice of them spans invariant subspaces."""
        entries = h * collocator.entries(arguments[..., :1])[..., 0] @ node_weights(collocator.scheme.nodes) ** 2
        jacobian = collocator.slopes.spread_out(entries)[:, : len(scale)]
        rows, back, _ = frame_for(jacobian, scale)
        values, own = np.linalg.eigvals(jacobian), (rows @ jacobian @ back).diagonal()
        labels = clusters_of(values)
        nearest = labels[abs(values.real - own[:, None]).argmin(1)]
        return Modes(rows, back, np.where(labels == nearest[:, None], -values.real, np.inf).min(1))

    def calming(self, scheme: Scheme, changes: Array, moves: Array, shift: Array) -> Array:
        """What to add to the start, after that shift, so that no fast decay makes the path wobble.

        `changes` are those of the states from the start to each node, and `moves` says how a shift alters the states.
        """
        fast, highest = self.decays > UNFOLLOWED, scheme.to_chebyshev[-1]
        by_shift = highest @ (moves - np.eye(len(fast))[:, None])
        wobble = self.rows[fast] @ (highest @ changes + by_shift @ shift)
        return -self.back[:, fast] @ np.linalg.solve(self.rows[fast] @ by_shift @ self.back[:, fast], wobble)


def node_weights(nodes: Array) -> Array:
    """Their squares give a mean over the step."""
    widths = np.diff(np.concatenate([[-1], (nodes[1:] + nodes[:-1]) / 2, [1]]))
    return np.sqrt(widths / 2)
