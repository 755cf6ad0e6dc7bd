"""A search that finds no counterexample reports how near it came. That guides the advice, and proves nothing."""

from dataclasses import dataclass

import numpy as np

from clrt_cert.numerics.balls import Array

from .heuristics import SEARCH


@dataclass(frozen=True)
class Approach:
    """This is the least margin that was simulated, and the range of margins beside which it is small or large."""

    least: float = np.inf
    scale: float = 0.0
    jumps: frozenset[int] = frozenset()  # that some simulated run took

    def including(self, margins: Array, states: Array) -> "Approach":
        """Return the approach with those margins and states too. Entries that are not finite do not count."""
        margins = margins[np.isfinite(margins)]
        size = abs(states[np.isfinite(states)]).max(initial=0)
        scale = max(self.scale, abs(margins).max(initial=0), SEARCH.noise * size)
        return Approach(min(self.least, float(margins.min(initial=np.inf))), float(scale), self.jumps)

    @property
    def is_touching(self) -> bool:
        """This is true if the simulated runs just touch the edge of the property."""
        return abs(self.least) <= SEARCH.touching * self.scale
