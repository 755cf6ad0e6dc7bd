"""A model may name another as its `base`. It adds to that one, and a key that both have is its own."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from clrt_cert.expressions.spelling import PASTED, PRIMES

MEANINGS = ("parameters", "inputs", "definitions", "dynamics", "update")  # a name is in just one of these
BY_KEY = (*MEANINGS, "initial", "vectors", "functions", "tables", "networks", "settings")


def merged(base: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """Return the tables of both. Jumps are added, and so are properties, unless the base has one of that name."""
    result = dict(base)
    vectors = _table(base, "vectors") | _table(own, "vectors")
    redefined = {section: _names(_table(own, section), vectors) for section in BY_KEY}
    elsewhere = {
        section: set().union(*(redefined[other] for other in MEANINGS if other != section)) for section in MEANINGS
    }
    elsewhere["initial"] = elsewhere["dynamics"] - redefined["update"]
    elsewhere["initial"] |= _names(_table(_table(own, "initial_ball"), "center"), vectors)
    for section, names in elsewhere.items():
        if section in result:
            result[section] = {key: value for key, value in _table(base, section).items() if _name(key) not in names}
    for key, value in own.items():
        old = result.get(key)
        if key in BY_KEY and isinstance(old, Mapping) and isinstance(value, Mapping):
            value = _updated(old, value, vectors)
        elif key == "modes" and isinstance(old, Mapping) and isinstance(value, Mapping):
            value = {**old, **{name: _mode(old.get(name), mode, vectors) for name, mode in value.items()}}
        elif key in ("jump", "property") and isinstance(old, list) and isinstance(value, list):
            value = old + value if key == "jump" else _properties(old, value)
        result[key] = value
    return result


def _table(tables: Mapping[str, Any], key: str) -> dict[str, Any]:
    return dict(tables[key]) if isinstance(tables.get(key), Mapping) else {}


def _name(key: str) -> str:
    """Return a key in one spelling: without primes, spaces or a function's arguments."""
    return re.sub(r"\(.*|\s", "", key.translate(PASTED)).rstrip(PRIMES).replace("-", "_")


def _names(table: Mapping[str, Any], vectors: Mapping[str, Any]) -> set[str]:
    """Return the keys of a table, with each spelling of each entry that they set."""
    names = set(map(_name, table))
    for vector, given in vectors.items():
        is_length = str(given).isdecimal() and len(str(given)) < 5
        entries = given if isinstance(given, list) else [f"{vector}_{i}" for i in range(int(given) if is_length else 0)]
        for index, entry in enumerate(entries):
            spellings = {str(entry), f"{vector}[{index}]"}
            if vector in names or not names.isdisjoint(spellings):
                names |= spellings
    return names


def _updated(old: Mapping[str, Any], new: Mapping[str, Any], vectors: Mapping[str, Any]) -> dict[str, Any]:
    """A key that both have keeps its place, as the order of the equations is that of all output."""
    keys = {_name(key): key for key in new}
    replaced = _names(new, vectors)
    kept = [keys.get(_name(key), key) for key in old if _name(key) in keys or _name(key) not in replaced]
    return {key: new[key] if key in new else old[key] for key in [*kept, *new]}


def _mode(old: Any, new: Any, vectors: Mapping[str, Any]) -> Any:
    if not (isinstance(old, Mapping) and isinstance(new, Mapping)) or not isinstance(new.get("dynamics", {}), Mapping):
        return new
    return {**old, **new, "dynamics": _updated(_table(old, "dynamics"), _table(new, "dynamics"), vectors)}


def _properties(old: list[Any], new: list[Any]) -> list[Any]:
    names = [entry.get("name") for entry in new if isinstance(entry, Mapping)]
    return [entry for entry in old if not (isinstance(entry, Mapping) and entry.get("name") in names)] + new
