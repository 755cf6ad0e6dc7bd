"""Modes between which runs may switch to and fro in no time. One stage follows them in all of those at once."""

import numpy as np

from clrt_cert.certificate.relaxations import choices
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.relaxations import dials

from .automaton import CONDITIONS, Automaton, EventMonitor, StageScope
from .guards import Guards, only_switches
from .images import JumpImage
from .logic import ALWAYS, both
from .patches import expanded
from .proofs import Rows

MOST_MODES = 12
NEAR = 1e-9  # relative to the scale


def at_rest(jump_image: JumpImage, guards: Guards) -> Rows:
    """The rows of a stage in that mode, on the chart itself. Those of the clock tell nothing."""
    basis, ranges = jump_image.basis, np.reshape(guards.tape.ranges, (-1, 2))
    path = Expansion(
        np.zeros((len(jump_image.centre) + len(ranges), 2, basis.size)),
        np.zeros((len(jump_image.centre) + len(ranges), 2)),
    )
    path.coefficients[: len(jump_image.centre), 0], path.coefficients[len(jump_image.centre) :, 0, 0] = (
        jump_image.centre,
        ranges.mean(1),
    )
    path.error[:, 0] = np.append(
        1.2 * jump_image.error + NEAR * (jump_image.scale + abs(jump_image.centre[:, 0])), np.ptp(ranges, axis=1) / 2
    )
    own = expanded(
        guards.smooth, basis, path.with_constants(dials(next(choices(guards.smooth, path, basis, 1.0)), basis.size))
    )
    others = np.zeros((CONDITIONS + len(jump_image.conditions), basis.size))
    others[CONDITIONS:, jump_image.plain_terms] = jump_image.conditions
    return Rows(basis, own.coefficients[:, 0], own.error[:, 0], guards.masks).extended(
        others, np.full(len(others), NEAR)
    )


def _reached(edges: dict[str, set[str]], mode: str) -> set[str]:
    """By one edge or more."""
    found, waiting = set[str](), [mode]
    while waiting:
        new = edges.get(waiting.pop(), set()) - found
        found |= new
        waiting += new
    return found


class Loops:
    def __init__(self, automaton: Automaton) -> None:
        self.automaton, model = automaton, automaton.model
        switches = [jump for jump in model.jumps if only_switches(jump) and jump.target]
        self._edges = {
            mode: {j.target for j in switches if j.target and j.leaves(mode)} - {mode} for mode in model.modes
        }

    def around(self, mode: str) -> list[str]:
        """The modes that share a circle of switches with that one. It comes first."""
        ahead = _reached(self._edges, mode)
        others = [other for other in self._edges if other in ahead - {mode} and mode in _reached(self._edges, other)]
        return [mode, *others]

    def alike(self, mode: str) -> tuple[str, ...]:
        """Those of its circle, if they have one field and nothing but their switches can stop a run."""
        model, modes = self.automaton.model, self.around(mode)
        if len(modes) > MOST_MODES or any(
            model.modes[m] != model.modes[mode] or model.modes[m].invariant for m in modes[1:]
        ):
            return (mode,)
        guarded = [jump for jump in model.jumps if jump.when and any(map(jump.leaves, modes))]
        is_named = any(claim.mode in modes or claim.eventually for claim in model.properties)
        is_closed = all(only_switches(jump) and jump.target in modes for jump in guarded)
        return tuple(modes) if is_closed and not is_named and model.max_jumps is None else (mode,)

    def open_at(self, jump_image: JumpImage, scope: StageScope, is_calm: bool) -> tuple[str, ...]:
        """The modes of any circle that the chart's runs may go round at once; else just their own."""
        first = scope.discrete_state.mode
        circle = self.around(first)
        edges: dict[str, set[str]] = {}
        waiting = [first] if len(circle) > 1 else []
        while waiting:
            monitor = EventMonitor(self.automaton, scope, mode := waiting.pop())
            rows, living = (
                at_rest(jump_image, monitor.guards),
                monitor.guards.living if is_calm and mode == first else ALWAYS,
            )
            inner = {i: fact for i, fact in monitor.switches.items() if monitor.ways[i].target in circle}
            edges[mode] = {
                monitor.ways[i].target
                for i, fact in inner.items()
                if not rows.refutation(both(monitor.present, living, fact), 12)
            }
            waiting += sorted(edges[mode] - edges.keys() - set(waiting))
        looped = [mode for mode in circle if first in _reached(edges, mode) and mode in _reached(edges, first)]
        return tuple(looped[:MOST_MODES]) or (first,)
