"""Runs may switch to and fro between some modes in no time. One stage then follows them in all of those at once."""

import numpy as np

from clrt_cert.certificate.relaxations import choices
from clrt_cert.model.automaton import Automaton
from clrt_cert.model.guards import Guards, only_switches
from clrt_cert.model.logic import ALWAYS, both
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.relaxations import relaxation_constants

from .events import CONDITIONS, EventMonitor, StageScope
from .heuristics import TRANSITIONS
from .images import JumpImage
from .patches import expanded
from .proofs import Rows


def at_rest(jump_image: JumpImage, guards: Guards) -> Rows:
    """Return the rows of a stage in that mode on the image of a jump, before any time passes.

    The rows that compare the time with instants are left at 0.
    """
    basis = jump_image.basis
    ranges = np.reshape(guards.tape.ranges, (-1, 2))
    count = len(jump_image.centre)
    path = Expansion(np.zeros((count + len(ranges), 2, basis.size)), np.zeros((count + len(ranges), 2)))
    path.coefficients[:count, 0] = jump_image.centre
    path.coefficients[count:, 0, 0] = ranges.mean(1)
    sizes = jump_image.scale + abs(jump_image.centre[:, 0])
    path.error[:count, 0] = TRANSITIONS.switch_error_margin * jump_image.error + TRANSITIONS.switch_distance * sizes
    path.error[count:, 0] = np.ptp(ranges, axis=1) / 2
    relaxations = next(choices(guards.smooth, path, basis, 1.0))
    own = expanded(guards.smooth, basis, path.with_constants(relaxation_constants(relaxations, basis.size)))
    others = np.zeros((CONDITIONS + len(jump_image.conditions), basis.size))
    others[CONDITIONS:, jump_image.plain_terms] = jump_image.conditions
    rows = Rows(basis, own.coefficients[:, 0], own.error[:, 0], guards.masks)
    return rows.extended(others, np.full(len(others), TRANSITIONS.switch_distance))


def _reached(edges: dict[str, set[str]], mode: str) -> set[str]:
    """Return the modes that one edge or more lead to."""
    found: set[str] = set()
    waiting = [mode]
    while waiting:
        new = edges.get(waiting.pop(), set()) - found
        found |= new
        waiting += new
    return found


class Loops:
    """This finds the cycles of switches in an automaton. A switch is a guarded jump that changes only the mode."""

    def __init__(self, automaton: Automaton) -> None:
        self.automaton = automaton
        model = automaton.model
        self._targets: dict[str, set[str]] = {mode: set() for mode in model.modes}
        self._sources: dict[str, set[str]] = {mode: set() for mode in model.modes}
        for jump in filter(only_switches, model.jumps):
            for source in [jump.source] if jump.source else model.modes:
                if jump.target and jump.target != source:
                    self._targets[source].add(jump.target)
                    self._sources[jump.target].add(source)

    def around(self, mode: str) -> list[str]:
        """List that mode, and then those that share a cycle of switches with it."""
        on_cycles = (_reached(self._targets, mode) & _reached(self._sources, mode)) - {mode}
        return [mode, *(other for other in self._targets if other in on_cycles)]

    def alike(self, mode: str) -> tuple[str, ...]:
        """Return the modes of its cycle if they have one field and only their switches can stop a run; else itself."""
        model = self.automaton.model
        modes = self.around(mode)
        others = [model.modes[name] for name in modes[1:]]
        if not 1 < len(modes) <= TRANSITIONS.max_modes_in_stage or any(
            other != model.modes[mode] or other.invariant for other in others
        ):
            return (mode,)
        guarded = [jump for jump in model.jumps if jump.when and any(map(jump.leaves, modes))]
        is_named = any(claim.mode in modes or claim.is_eventual for claim in model.properties)
        is_closed = all(only_switches(jump) and jump.target in modes for jump in guarded)
        return tuple(modes) if is_closed and not is_named and model.max_jumps is None else (mode,)

    def open_at(self, jump_image: JumpImage, scope: StageScope, is_calm: bool) -> tuple[str, ...]:
        """Return the modes of any cycle that the image's runs may go round in no time; else just their own."""
        first = scope.discrete_state.mode
        cycle = self.around(first)
        edges: dict[str, set[str]] = {}
        waiting = [first] if len(cycle) > 1 else []
        while waiting:
            mode = waiting.pop()
            monitor = EventMonitor(self.automaton, scope, mode)
            rows = at_rest(jump_image, monitor.guards)
            living = monitor.guards.living if is_calm and mode == first else ALWAYS
            inner = {i: fact for i, fact in monitor.switches.items() if monitor.transitions[i].target in cycle}
            edges[mode] = {
                monitor.transitions[i].target
                for i, fact in inner.items()
                if not rows.refutation(both(monitor.present, living, fact), TRANSITIONS.switch_nodes)
            }
            waiting += sorted(edges[mode] - edges.keys() - set(waiting))
        looped = [mode for mode in cycle if first in _reached(edges, mode) and mode in _reached(edges, first)]
        return tuple(looped[: TRANSITIONS.max_modes_in_stage]) or (first,)
