"""States that stop in a mode, wherever they happen to be. They forget no error, so a return needs their ranges."""

from fractions import Fraction

import numpy as np

from clrt_cert.expressions.decimals import rounded_down, rounded_up
from clrt_cert.model.model import Model, Span
from clrt_cert.numerics.balls import Array
from clrt_cert.reach.transitions.patches import Patch
from clrt_cert.reach.transitions.records import Graph

from .explorer import SettlingExplorer

ROOM, LEAST_ROOM = 0.002, 1e-5  # relative to a range's width, and to the state's unit
DIGITS = 9


def frozen_ranges(first: SettlingExplorer) -> dict[str, dict[str, Span]]:
    """For the modes in which runs are held at an instant, from all that those have entered with."""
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
    reach = sides[:, 1] + 4 * np.array([states.error.hull[:n] for states in starts])
    lows, highs = (sides[:, 0] - reach).min(0), (sides[:, 0] + reach).max(0)
    room = ROOM * (highs - lows) + LEAST_ROOM * units
    renewed = {name for jump in model.jumps if jump.every and jump.leaves(mode) for name in jump.reset}
    names = [name for name in model.resting_in(mode) if name not in renewed and not model.is_constant(name)]
    for name in (name for name in names if mode != model.first_mode or name in model.box):
        row = model.states.index(name)
        low, high = Fraction(lows[row] - room[row]), Fraction(highs[row] + room[row])
        found[name] = rounded_down(low, DIGITS), rounded_up(high, DIGITS)
    return found


def strays(graph: Graph) -> bool:
    """Whether some run may jump beyond a range."""
    return any(one.event.name == "stray" and not one.refutation for one in graph.exits)
