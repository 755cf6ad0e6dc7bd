"""These functions validate the tables of a model: their keys, their names and their titles."""

from collections.abc import Collection, Mapping
from typing import Any

from clrt_cert.errors import InputError, suggestion
from clrt_cert.expressions.nodes import RESERVED
from clrt_cert.expressions.spelling import PRIMES, plain

MAX_NAME = 200  # characters, in a title too


def as_table(value: Any, place: str) -> Mapping[str, Any]:
    """Return the value, which must be a table."""
    if not isinstance(value, Mapping):
        raise InputError(f"{place}: expected a table of keys and values, found {value!r:.60}")
    return value


def require_keys(table: Any, needed: Collection[str], optional: Collection[str], place: str) -> None:
    """Confirm that the table has all the needed keys, and no others but the optional ones."""
    for key in as_table(table, place):
        if key not in needed and key not in optional:
            known = [*needed, *optional]
            raise InputError(f"{place}: unknown key {key!r}{suggestion(key, known) or f' (use {known})'}")
    for key in needed:
        if key not in table:
            raise InputError(f"{place}: the key {key!r} is missing; add it")


def by_name(table: Any, place: str, derivatives: bool = False) -> dict[str, Any]:
    """Return a table whose keys are names of the model. If its values are derivatives, a name may have one prime."""
    result: dict[str, Any] = {}
    for key, value in as_table(table, place).items():
        bare = key.strip().rstrip(PRIMES)
        name = plain(bare, f"{place} {key}")
        primes = len(key.strip()) - len(bare)
        if primes > (1 if derivatives else 0):
            raise InputError(f'{place} {key}: give each derivative a variable of its own, as in {name}\' = "v"')
        if not (name.isidentifier() and name.replace("_", "a").isalnum() and len(name) <= MAX_NAME):
            raise InputError(f"{place} {key!r:.60}: a name is a letter followed by letters, digits or '_'")
        if name in (*RESERVED, "and", "or") or name in result:
            raise InputError(
                f"{place} {name}: this name is {'given twice' if name in result else 'reserved'}; rename it"
            )
        result[name] = value
    return result


def as_title(value: Any, place: str) -> str:
    """Return the free text that names a model, a mode or a property."""
    if not isinstance(value, str) or len(value) > MAX_NAME:
        raise InputError(f"{place}: expected text in quotes, of at most {MAX_NAME} characters")
    return value
