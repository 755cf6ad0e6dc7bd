"""These are earlier names for parts of nodes.py and parser.py. Use those modules instead."""

from collections.abc import Collection
from typing import Any, TypeAlias

from .nodes import COMPARISONS
from .parser import parse_predicate, parse_scalar

__all__ = ["COMPARISONS", "Node", "parse_condition", "parse_expression"]

Node: TypeAlias = Any


def parse_expression(given: Any, names: Collection[str], place: str) -> Node:
    """Parse a scalar."""
    return parse_scalar(str(given), names, place)


def parse_condition(given: Any, names: Collection[str], place: str) -> Node:
    """Parse a predicate."""
    return parse_predicate(str(given), names, place)
