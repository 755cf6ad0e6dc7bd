"""This gives the user's names their spelling in Coq. No other text of a model gets into a file, but through `comment`.

A name stays as it is if it can. Any other gets a prime, which no name of a model has, so two never become one.
"""

from __future__ import annotations

import re
from collections.abc import Collection

KEYWORDS = """
    _ Axiom CoFixpoint Definition Fixpoint Hypothesis IF Parameter Prop SProp Set Theorem Type Variable
    as at by cofix else end exists exists2 fix for forall fun if in is let match mod of return
    struct then using where with
"""
USED_IN_STATEMENTS = """
    R nat nth PI sqrt exp ln sin cos tan asin acos atan sinh cosh tanh Rabs Rmin Rmax Rpower
    solves begins stops ends call times modes jumps
"""
RESERVED = frozenset((KEYWORDS + USED_IN_STATEMENTS).split())
LETTER = "A-Za-z_Α-ΡΣ-Ωα-ω"


def identifier(name: str) -> str:
    """Return the spelling of a name. A letter that Coq may not know becomes its code, between primes."""
    spelt = re.sub(f"[^{LETTER}0-9]|^[0-9]", lambda match: f"u'{ord(match[0]):x}'", name)
    return f"{spelt}'" if spelt in RESERVED else spelt


def unused(name: str, taken: Collection[str]) -> str:
    """Return a name of our own for a bound variable, which differs from those of a model."""
    return f"{name}'" if name in taken else name


def theorem_names(titles: list[str]) -> dict[str, str]:
    """Return a name of its own for each title of a property, which may be any text."""
    names: dict[str, str] = {}
    for number, title in enumerate(titles, 1):
        name = "_".join(["property", *re.findall("[A-Za-z0-9]+", title)])[:60]
        names[title] = f"{name}'{number}" if name in names.values() else name
    return names


def comment(text: str) -> str:
    """Return a text as it may stand within a comment: on one line, with no star, quote or control character."""
    return "".join(letter if letter.isalnum() or letter in " .,:;/%+-=<>_'[]" else " " for letter in text)[:200]
