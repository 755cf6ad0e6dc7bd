"""A legend says what the names, modes and properties of an expanded model are in the notation that its user wrote.

A model in the core language has an empty legend, which changes nothing.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

WORD = re.compile(r"(?<![\w.])[^\W\d]\w*")


@dataclass(frozen=True)
class Legend:
    """Each table goes from the core language to the user's. What it lacks is the same in both."""

    source: str = ""  # the user's model as JSON, with all its files put in
    names: Mapping[str, str] = field(default_factory=dict)  # z_0 is z[0]; an added definition is the text it came from
    added: frozenset[str] = frozenset()  # the variables, inputs and definitions that the user did not write
    modes: Mapping[str, str] = field(default_factory=dict)  # one in the middle of a jump is part of none, and has ""
    passing_modes: frozenset[str] = frozenset()  # in which no time passes
    abstract_modes: frozenset[str] = frozenset()  # from which on a run need not be one of the user's model
    is_abstraction: bool = False  # whether that is so from the start
    has_abstraction: bool = False  # whether there is such an abstraction of the model, beside this expansion
    has_switches: bool = False  # if so, the user's runs may go on where the jumps of this model pile up
    # By the index of a jump: the number of the user's [[jump]] that it completes, or 0 if it completes none.
    jumps: Mapping[int, int] = field(default_factory=dict)
    properties: Mapping[str, str] = field(default_factory=dict)
    conditions: Mapping[str, str] = field(default_factory=dict)  # of the user's properties, as they were written
    cuts: Mapping[str, str] = field(default_factory=dict)  # by the text of a part that may be undefined, its atan2
    is_discrete: bool = False  # whether the time counts steps

    def name(self, name: str) -> str:
        """Return the user's spelling of a name."""
        return self.names.get(name, name)

    def text(self, text: object) -> str:
        """Return an expression or a message with the user's spelling of each name."""
        return WORD.sub(lambda word: self.name(word[0]), str(text)) if self.names else str(text)

    def own(self, names: Iterable[str]) -> list[str]:
        """Return those of the names that the user wrote, still in the core's spelling."""
        return [name for name in names if name not in self.added]

    def mode(self, mode: str) -> str:
        """Return the user's mode of which that one is a part."""
        return self.modes.get(mode, mode)

    def own_modes(self, modes: Iterable[str]) -> list[str]:
        """Return the user's modes of which those are parts, each once."""
        return [mode for mode in dict.fromkeys(map(self.mode, modes)) if mode]

    def parts(self, mode: str) -> list[str]:
        """Return the modes that make up one of the user's."""
        return [part for part, own in self.modes.items() if own == mode] or [mode]

    def property(self, name: str) -> str:
        """Return the name of the user's property of which that one is a part."""
        return self.properties.get(name, name)
