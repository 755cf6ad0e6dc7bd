"""How near simulated solutions come to breaking a property. It guides the advice, and proves nothing."""

from dataclasses import dataclass

import numpy as np

from clrt_cert.numerics.balls import Array

TOUCHING = 1e-3  # the part of its range, below which a margin counts as none
NOISE = 1e-4  # the part of the states' size that this range is at least, as a conserved quantity has none


@dataclass(frozen=True)
class Approach:
    """The least margin that was simulated, and the range of margins beside which it is small or large."""

    least: float = np.inf
    scale: float = 0.0
    jumps: frozenset[int] = frozenset()  # that some simulated run took

    def including(self, margins: Array, states: Array) -> "Approach":
        """With those simulated margins and states too. Entries that are not finite do not count."""
        margins = margins[np.isfinite(margins)]
        size = abs(states[np.isfinite(states)]).max(initial=0)
        scale = max(self.scale, abs(margins).max(initial=0), NOISE * size)
        return Approach(min(self.least, float(margins.min(initial=np.inf))), float(scale), self.jumps)

    @property
    def is_touching(self) -> bool:
        return abs(self.least) <= TOUCHING * self.scale
