"""This module writes a model as a TOML file."""

import json
import re
import textwrap
from collections.abc import Sequence
from dataclasses import asdict
from fractions import Fraction
from typing import Any

from clrt_cert.expressions.decimals import NUMBER, write_decimal

from .settings import Settings

COMMENT_WIDTH = 118
TIMES = ("during", "period")  # among the keys of a property
NO_TOML_NUMBER = re.compile(r"^[+-]?(\.|0\d)|\.(?!\d)")  # TOML has no leading zero, and a digit on each side of a point


def write_toml(data: dict[str, Any], settings: Settings, notes: Sequence[str] = ()) -> str:
    """Return the file for the data of `Model.to_dict`. It reads back as the same model."""
    defaults = asdict(Settings())
    start, end = data["horizon"]
    lines = [line for note in notes for line in _comment(f"Note: {note}")]
    lines += [f"name = {_quoted(data['name'])}", f"horizon = {_value(end if start == '0' else [start, end])}"]
    if "runs_end" in data:
        lines.append(
            f"runs_end = {_value(data['runs_end'])}  # by an invariant that is left out; it limits the horizon"
        )
    if "initial_mode" in data:
        lines.append(f"initial_mode = {_quoted(data['initial_mode'])}")
    if "max_jumps" in data:
        lines.append(f"max_jumps = {data['max_jumps']}")
    lines += _tables(data, ("parameters", "inputs", "definitions", "dynamics"))
    for name, mode in data.get("modes", {}).items():
        lines += ["", f"[modes.{_key(name)}]"]
        lines += [f"dynamics.{_key(state)} = {_quoted(text)}" for state, text in mode.get("dynamics", {}).items()]
        lines += [f"invariant = {_quoted(mode['invariant'])}"] if "invariant" in mode else []
    for jump in data.get("jump", []):
        lines += ["", "[[jump]]", *(f"{key} = {_of_jump(key, value)}" for key, value in jump.items())]
    lines += _tables(data, ("initial", "initial_ball"))
    for claim in data.get("property", []):
        lines += ["", "[[property]]"]
        lines += [f"{key} = {_value(value) if key in TIMES else _quoted(value)}" for key, value in claim.items()]
    for name, network in data.get("networks", {}).items():
        lines += ["", f"[networks.{_key(name)}]", f"arguments = {network['arguments']}", "layers = ["]
        lines += [*(f"    {_of_layer(layer)}," for layer in network["layers"]), "]"]
    changed = {
        key: value
        for key, value in asdict(settings).items()
        if (type(value), value) != (type(defaults[key]), defaults[key])
    }
    if changed:
        lines += ["", "[settings]"]
        for key, value in changed.items():
            lines.append(f"{key} = {write_decimal(value) if isinstance(value, Fraction) else json.dumps(value)}")
    return "\n".join(lines) + "\n"


def entry_line(key: str, value: Any) -> str:
    """Return the line that gives a key a number, an expression or an interval."""
    return f"{_key(key)} = {_value(value)}"


def _comment(text: str) -> list[str]:
    """A name from another tool's file may hold characters that would end a comment."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    return [f"# {line}" for line in textwrap.wrap(printable, COMMENT_WIDTH, break_on_hyphens=False)]


def _tables(data: dict[str, Any], names: tuple[str, ...]) -> list[str]:
    lines = []
    for table in (name for name in names if data.get(name)):
        write = _quoted if table in ("definitions", "dynamics") else _value
        lines += ["", f"[{table}]", *(f"{_key(key)} = {write(value)}" for key, value in data[table].items())]
    return lines


def _of_jump(key: str, value: Any) -> str:
    if key == "optional":
        return "true"
    if key == "reset":
        return "{ " + ", ".join(f"{_key(name)} = {_quoted(text)}" for name, text in value.items()) + " }"
    return _quoted(value) if key in ("from", "to", "when") else _value(value)


def _of_layer(layer: dict[str, Any]) -> str:
    entries = (f"{key} = {_value(value) if key == 'of' else _quoted(value)}" for key, value in layer.items())
    return "{ " + ", ".join(entries) + " }"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    return name if re.fullmatch("[A-Za-z0-9_-]+", name) else _quoted(name)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if value == "inf":
        return value
    is_number = re.fullmatch(f"[+-]?{NUMBER}", value) and not NO_TOML_NUMBER.search(value)
    return value if is_number else _quoted(value)
