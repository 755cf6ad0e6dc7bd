"""A frozen state is one that stops in a mode, wherever it happens to be.

Its error does not decay there, so a proof for all time needs a range that it is known to stay in.
"""

from fractions import Fraction

import numpy as np

from clrt_cert.expressions.decimals import rounded_down, rounded_up
from clrt_cert.model.model import Model, Span
from clrt_cert.numerics.balls import Array
from clrt_cert.reach.transitions.patches import Patch
from clrt_cert.reach.transitions.records import Graph

from .explorer import SettlingExplorer
from .heuristics import FIXPOINT


def frozen_ranges(first: SettlingExplorer) -> dict[str, dict[str, Span]]:
    """Guess the ranges for each mode in which runs wait at an instant, from all the sets that have entered it."""
    model = first.automaton.model
    exits = [one for arrival in first.held for one in arrival.exits]
    modes = {one.patch.monitor.mode for one in exits if one.event.is_timed and isinstance(one.patch, Patch)}
    found = {mode: _ranges(model, mode, first.graph, first.units) for mode in sorted(modes & model.modes.keys())}
    return {mode: ranges for mode, ranges in found.items() if ranges}


def _ranges(model: Model, mode: str, graph: Graph, units: Array) -> dict[str, Span]:
    starts = [stage.stage_steps[0].step.start for stage in graph.stages if mode in stage.scope.modes]
    n = len(units)
    found = {}
    sides = np.array([np.vstack(states.basis.range(states.centre[:n])) for states in starts])
    middles, radii = sides.swapaxes(0, 1)
    reach = radii + FIXPOINT.frozen_error_growth * np.array([states.error.hull[:n] for states in starts])
    lows = (middles - reach).min(0)
    highs = (middles + reach).max(0)
    room = FIXPOINT.frozen_margin * (highs - lows) + FIXPOINT.least_frozen_margin * units
    renewed = {name for jump in model.jumps if jump.every and jump.leaves(mode) for name in jump.reset}
    names = [name for name in model.resting_in(mode) if name not in renewed and not model.is_constant(name)]
    for name in (name for name in names if mode != model.first_mode or name in model.box):
        row = model.states.index(name)
        low = Fraction(lows[row] - room[row])
        high = Fraction(highs[row] + room[row])
        found[name] = rounded_down(low, FIXPOINT.frozen_digits), rounded_up(high, FIXPOINT.frozen_digits)
    return found


def strays(graph: Graph) -> bool:
    """Tell whether some run may jump beyond a range."""
    return any(one.event.name == "stray" and not one.refutation for one in graph.exits)
