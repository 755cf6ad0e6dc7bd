"""A *source* is a model as its user wrote it, but self-contained: it has no base and names no file.

All its numbers are text, so that it can be stored as JSON and expanded again.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from clrt_cert.errors import InputError
from clrt_cert.expressions.expr import Expr
from clrt_cert.expressions.nodes import NOTATION_FUNCTIONS
from clrt_cert.expressions.values import as_scalar
from clrt_cert.formats.entries import require_keys
from clrt_cert.formats.networks.section import read_networks
from clrt_cert.formats.quantities import is_list
from clrt_cert.model.constants import means_endless
from clrt_cert.model.legend import WORD

OWN_SECTIONS = ("vectors", "functions", "tables", "steps", "update")
TITLES = ("name", "initial_mode", "mode", "from", "to")  # the keys of the model, a jump or a property with free text
WINDOW = re.compile(r"(always|eventually|until)\s*\[")
NO_TEXTS = ("settings", "networks")
CALLED = re.compile(r"(?<!\w)(\w++)\s*\(")
CALL_INDEX = re.compile(r"\)\s*\[\s*[0-9]+\s*\]")
NOTATION = re.compile(rf"[@\[]|\b({'|'.join(NOTATION_FUNCTIONS)})\s*\(")


class StoredSource(NamedTuple):
    """A legend and a certificate hold a source, and whether it was expanded into an abstraction."""

    tables: dict[str, Any]
    abstracts: bool

    @property
    def text(self) -> str:
        """This is one text, so that the order of its keys is kept. It has no networks, as the model holds those."""
        tables = {key: value for key, value in self.tables.items() if key != "networks"}
        return json.dumps(self._replace(tables=tables)._asdict(), separators=(",", ":"))


def stored_source(text: str) -> StoredSource:
    """Read that text."""
    try:
        stored = json.loads(text)
        return StoredSource(dict(stored["tables"]), stored["abstracts"] is True)
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError("the notation that is stored with the model cannot be read") from None


def is_notation(data: Mapping[str, Any]) -> bool:
    """Tell whether a model's tables have anything beyond the core language."""
    if any(key in data for key in OWN_SECTIONS) or any(map(_has_own_keys, _entries(data, "jump"))):
        return True
    modes = data["modes"].values() if isinstance(data.get("modes"), Mapping) else ()
    of_scalars = [
        data.get("definitions"),
        data.get("dynamics"),
        *(jump.get("reset") for jump in _entries(data, "jump")),
    ]
    of_scalars += [mode.get("dynamics") for mode in modes if isinstance(mode, Mapping)]
    if any(is_list(value) or isinstance(value, Mapping) for table in of_scalars for value in _values(table)):
        return True
    if any(
        isinstance(value, Mapping) for key in ("parameters", "inputs", "initial") for value in _values(data.get(key))
    ):
        return True
    if isinstance(data.get("definitions"), Mapping) and _names_in(data.get("parameters")) & set(data["definitions"]):
        return True
    parts = [data, *_entries(data, "jump"), *_entries(data, "property")]
    rest = [
        value for part in parts for key, value in part.items() if key not in (*TITLES, "jump", "property", *NO_TEXTS)
    ]
    networks = data["networks"] if isinstance(data.get("networks"), Mapping) else {}
    return any(NOTATION.search(_without_calls(WINDOW.sub("", text), networks)) for text in _texts(rest))


def _names_in(table: Any) -> set[str]:
    """Return the names that its values use. A function is none, and nor is pi."""
    return {word for text in _texts(_values(table)) for word in WORD.findall(CALLED.sub("(", text))} - {"pi", "π"}


def _without_calls(text: str, networks: Mapping[str, Any]) -> str:
    """In the core language each call of a network has one index after it. Take those out, or mark one that lacks it."""
    calls = sum(word in networks for word in CALLED.findall(text)) if networks else 0
    rest, indices = CALL_INDEX.subn(")", text) if calls else (text, 0)
    return rest if indices == calls else "["


def _entries(data: Mapping[str, Any], key: str) -> list[Mapping[str, Any]]:
    return [entry for entry in data[key] if isinstance(entry, Mapping)] if is_list(data.get(key)) else []


def _values(table: Any) -> list[Any]:
    return list(table.values()) if isinstance(table, Mapping) else []


def _has_own_keys(jump: Mapping[str, Any]) -> bool:
    return any(key in jump for key in ("offset", "delay", "on")) or (
        "when" in jump and ("at" in jump or "every" in jump)
    )


def _texts(part: Any) -> Iterator[str]:
    if isinstance(part, str | Expr):
        yield str(part)
    elif isinstance(part, Mapping | list | tuple):
        for item in part.values() if isinstance(part, Mapping) else part:
            yield from _texts(item)


def as_source(part: Any, place: str = "") -> Any:
    """Return tables with text in place of each number and expression, and lists in place of arrays."""
    if place == "[networks]":
        return part
    if isinstance(part, Mapping):
        return {key: as_source(value, f"{place} {key}" if place else f"[{key}]") for key, value in part.items()}
    if is_list(part):
        return [as_source(item, place) for item in (part.getA() if hasattr(part, "getA") else part)]
    if isinstance(part, bool | str):
        return part
    if means_endless(part):
        return "inf"
    return str(part if isinstance(part, Expr) else as_scalar(part, (), place))


def with_files(data: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return a model's tables with the content of each file that they name, by a path from that folder."""
    result = dict(data)
    if isinstance(data.get("definitions"), Mapping):
        entries = data["definitions"].items()
        result["definitions"] = {name: _array(value, folder, f"[definitions] {name}") for name, value in entries}
    if "networks" in data:
        result["networks"] = read_networks(data["networks"], folder)
    if isinstance(data.get("tables"), Mapping):
        result["tables"] = {name: _table(value, folder, f"[tables.{name}]") for name, value in data["tables"].items()}
    return result


def _array(given: Any, folder: Path, place: str) -> Any:
    if not isinstance(given, Mapping) or "matrix" in given:
        return given
    from .data_files import read_array  # a model that names no file is read without numpy

    require_keys(given, ("file",), ("key",), place)
    try:
        return read_array(_path(given, folder), given.get("key"))
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _table(given: Any, folder: Path, place: str) -> Any:
    if not isinstance(given, Mapping):
        return given
    require_keys(given, (), ("x", "y", "values", "file", "key"), place)
    own = {key: _array(value, folder, f"{place} {key}") for key, value in given.items() if key not in ("file", "key")}
    if "file" not in given:
        return own
    from .data_files import read_table

    try:
        found = read_table(_path(given, folder), given.get("key"), own)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    for key in found.keys() & own.keys():
        raise InputError(f"{place} {key}: the file gives this too; keep one of the two")
    return own | found


def _path(given: Mapping[str, Any], folder: Path) -> Path:
    if not isinstance(given["file"], str) or "\0" in given["file"]:
        raise InputError("'file' must be a path in quotes")
    return folder / given["file"].replace("\\", "/")
