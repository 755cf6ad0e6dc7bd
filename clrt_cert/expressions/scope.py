"""What the names in an expression stand for."""

import graphlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from clrt_cert.errors import InputError

from .syntax import Node


@dataclass(frozen=True)
class Scope:
    """A name is a state, a rational constant, a named expression or an input; or else it is t, the time.

    A state that is named with two ends stands for the value between them that its own input picks, from −1 to 1.
    """

    states: Sequence[str] = ()
    constants: Mapping[str, Fraction] = field(default_factory=dict)
    named: Mapping[str, tuple[Node, ...]] = field(default_factory=dict)
    inputs: Sequence[str] = ()

    def needs(self, roots: Iterable[Node]) -> list[str]:
        """The named expressions that those use, each after those that it uses itself."""
        uses: dict[str, list[str]] = {}
        waiting = self._named_in(roots)
        while waiting:
            if (name := waiting.pop()) not in uses:
                uses[name] = self._named_in(self.named[name])
                waiting += uses[name]
        try:
            return list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            raise InputError(f"{circle[0]} is defined by itself: {' uses '.join(circle):.200}") from None

    def free_names(self, root: Node) -> set[str]:
        """The states, the inputs and perhaps t, on which an expression depends."""
        trees = [root, *(end for name in self.needs([root]) for end in self.named[name])]
        names = {node.text for tree in trees for node in tree.walk() if node.op == "name"}
        return names - set(self.constants) - set(self.named)

    def _named_in(self, roots: Iterable[Node]) -> list[str]:
        return [node.text for root in roots for node in root.walk() if node.op == "name" and node.text in self.named]
