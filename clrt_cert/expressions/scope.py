"""A scope says what the names in an expression stand for."""

import graphlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING

from clrt_cert.errors import InputError

from .expr import Expr
from .nodes import Scalar, names_in, networks_in

if TYPE_CHECKING:
    from clrt_cert.networks.network import Network


@dataclass(frozen=True)
class Scope:
    """A name is a state, a rational constant, a named expression or an input; or else it is t, the time.

    An entry of `named` is one expression, or the two ends of a state's initial interval. Such a state stands for the
    value between its ends that its own coordinate picks, from −1 to 1.
    """

    states: Sequence[str] = ()
    constants: Mapping[str, Fraction] = field(default_factory=dict)
    named: Mapping[str, tuple[Scalar, ...]] = field(default_factory=dict)
    inputs: Sequence[str] = ()
    networks: Mapping[str, "Network"] = field(default_factory=dict)

    @property
    def names(self) -> set[str]:
        """These are all the names that have a meaning, apart from the time."""
        return {*self.states, *self.constants, *self.named, *self.inputs}

    def needs(self, roots: Iterable[Expr]) -> list[str]:
        """List the named expressions that the roots use, each after those that it uses itself."""
        if not self.named:
            return []
        uses: dict[str, list[str]] = {}
        waiting = self._named_in(roots)
        while waiting:
            if (name := waiting.pop()) not in uses:
                uses[name] = self._named_in(self.named[name])
                waiting += uses[name]
        try:
            return list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            _, backwards = error.args
            circle = backwards[::-1]
            raise InputError(f"{circle[0]} is defined by itself: {' uses '.join(circle):.200}") from None

    def free_names(self, root: Expr) -> set[str]:
        """Return the states, the inputs, the networks and perhaps t, on which an expression depends."""
        expressions = [root, *(end for name in self.needs([root]) for end in self.named[name])]
        names = {name for expression in expressions for name in (*names_in(expression), *networks_in(expression))}
        return names - set(self.constants) - set(self.named)

    def _named_in(self, roots: Iterable[Expr]) -> list[str]:
        return [name for root in roots for name in names_in(root) if name in self.named]
