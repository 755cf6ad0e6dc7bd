"""`Expr` is the base of every node of an expression. This module walks, compares, rewrites and prints the graph.

A long sum is a deep graph, so nothing here recurses.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

Value = TypeVar("Value")


class Precedence(IntEnum):
    """A higher precedence binds more tightly."""

    ANY = 0
    IMPLIES = 1
    OR = 2
    AND = 3
    UNTIL = 4
    PREFIX = 5  # not, always and eventually
    COMPARISON = 6
    SUM = 7
    PRODUCT = 8
    SIGN = 9
    POWER = 10
    ATOM = 11


class Placed(NamedTuple):
    """An operand in the layout of a node. It is printed in brackets unless it has at least the precedence `least`."""

    operand: Expr
    least: int = Precedence.ANY


Layout = Sequence[str | Placed]


@dataclass(frozen=True, eq=False, repr=False)
class Expr:
    """An immutable node with its operands. Nodes may be shared, and two are equal if their structure is.

    `symbol` is the node's operator, function, name or digits. `source` is the text from which a whole expression
    was parsed. It is printed in place of the layout, so that a certificate quotes a model file as it was typed.
    """

    symbol: str
    operands: tuple[Expr, ...] = ()
    source: str | None = None

    @property
    def precedence(self) -> int:
        """The node binds its operands this tightly."""
        return Precedence.ATOM

    def layout(self) -> Layout:
        """The node is printed as these words and operands."""
        return (self.symbol,)

    def nodes(self) -> list[Expr]:
        """List every occurrence of a node, operands first and from left to right, as the checker's parser does."""
        found = []
        waiting: list[Expr] = [self]
        while waiting:
            node = waiting.pop()
            found.append(node)
            waiting += node.operands
        found.reverse()
        return found

    def fold(self, value_of: Callable[[Any, list[Value]], Value]) -> Value:
        """Compute a value for each of the `nodes` from the values of its operands, and return the last."""
        values: list[Value] = []
        for node in self.nodes():
            first = len(values) - len(node.operands)
            values[first:] = [value_of(node, values[first:])]
        return values[0]

    def rewritten(self, rule: Callable[[Expr], Expr]) -> Any:
        """Return a copy with the rule applied to each node, operands first. What stays the same is shared."""

        def rebuilt(node: Expr, operands: list[Expr]) -> Expr:
            is_same = all(new is old for new, old in zip(operands, node.operands, strict=True))
            return rule(node if is_same else type(node)(node.symbol, tuple(operands)))

        return self.fold(rebuilt)

    def with_source(self, text: str) -> Self:
        """Return the same expression, which prints as that text."""
        return type(self)(self.symbol, self.operands, text)

    @cached_property
    def _structure(self) -> tuple[tuple[type, str, int], ...]:
        return tuple((type(node), node.symbol, len(node.operands)) for node in self.nodes())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Expr):
            return NotImplemented
        return self is other or (self.symbol == other.symbol and self._structure == other._structure)

    def __hash__(self) -> int:
        return hash(self._structure)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle gets a flat list, since it would recurse into the operands."""
        return _from_postfix, ([(type(node), node.symbol, len(node.operands), node.source) for node in self.nodes()],)

    @cached_property
    def _text(self) -> str:
        return "".join(_words(self))

    def __str__(self) -> str:
        return self._text

    def __format__(self, specification: str) -> str:
        return format(str(self), specification)

    def __repr__(self) -> str:
        """Messages quote an expression as they quote its text."""
        return repr(str(self))


def _words(root: Expr) -> Iterator[str]:
    """This is the one printer. Its text is in the model language, and parses to the same operations."""
    waiting: list[str | Placed] = [Placed(root)]
    while waiting:
        item = waiting.pop()
        if isinstance(item, str):
            yield item
        elif item.operand.precedence < item.least:
            waiting += [")", Placed(item.operand), "("]
        elif item.operand.source is not None:
            yield item.operand.source
        else:
            waiting += reversed(item.operand.layout())


def _from_postfix(entries: list[tuple[type[Expr], str, int, str | None]]) -> Expr:
    built: list[Expr] = []
    for kind, symbol, count, source in entries:
        first = len(built) - count
        built[first:] = [kind(symbol, tuple(built[first:]), source)]
    return built[0]
