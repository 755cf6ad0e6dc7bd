"""The entries of a model's tables: their keys, names and texts."""

from collections.abc import Collection, Mapping
from typing import Any

from clrt_cert.errors import InputError, suggestion
from clrt_cert.expressions.spelling import PRIMES, plain
from clrt_cert.expressions.syntax import RESERVED
from clrt_cert.model.constants import constant_text


def as_table(value: Any, place: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{place}: expected a table of keys and values, found {value!r:.60}")
    return value


def require_keys(table: Any, needed: Collection[str], optional: Collection[str], place: str) -> None:
    for key in as_table(table, place):
        if key not in needed and key not in optional:
            known = [*needed, *optional]
            raise InputError(f"{place}: unknown key {key!r}{suggestion(key, known) or f' (use {known})'}")
    for key in needed:
        if key not in table:
            raise InputError(f"{place}: the key {key!r} is missing; add it")


def by_name(table: Any, place: str, derivatives: bool = False) -> dict[str, Any]:
    """A table whose keys are names of the model. If its values are their derivatives, a name may have one prime."""
    result: dict[str, Any] = {}
    for key, value in as_table(table, place).items():
        bare = key.strip().rstrip(PRIMES)
        name, primes = plain(bare, f"{place} {key}"), len(key.strip()) - len(bare)
        if primes > (1 if derivatives else 0):
            raise InputError(f'{place} {key}: give each derivative a variable of its own, as in {name}\' = "v"')
        if not (name.isidentifier() and name.replace("_", "a").isalnum() and len(name) <= 200):
            raise InputError(f"{place} {key!r:.60}: a name is a letter followed by letters, digits or '_'")
        if name in (*RESERVED, "and", "or") or name in result:
            raise InputError(
                f"{place} {name}: this name is {'given twice' if name in result else 'reserved'}; rename it"
            )
        result[name] = value
    return result


def as_text(value: Any, place: str) -> str:
    text = plain(value, place) if isinstance(value, str) else constant_text(value, place)
    if len(text) > 100_000:
        raise InputError(f"{place}: longer than 100,000 characters")
    return text


def as_title(value: Any, place: str) -> str:
    if not isinstance(value, str) or len(value) > 200:
        raise InputError(f"{place}: expected text in quotes, of at most 200 characters")
    return value
