"""A model as a clean TOML file."""

import json
import re
from dataclasses import asdict
from fractions import Fraction
from typing import Any

from .constants import is_literal
from .decimals import write_decimal
from .settings import Settings


def write_toml(data: dict[str, Any], settings: Settings) -> str:
    """From the data of `Model.to_dict`. It reads back as the same model."""
    defaults = asdict(Settings())
    start, end = data["horizon"]
    lines = [f"name = {_quoted(data['name'])}", f"horizon = {_value(end if start == '0' else [start, end])}"]
    for table in ("parameters", "inputs", "definitions", "dynamics", "initial", "initial_ball"):
        if table in data:
            write = _quoted if table in ("definitions", "dynamics") else _value
            lines += ["", f"[{table}]", *(f"{_key(key)} = {write(value)}" for key, value in data[table].items())]
    for claim in data.get("property", []):
        lines += ["", "[[property]]", *(f"{k} = {(_value if k == 'during' else _quoted)(v)}" for k, v in claim.items())]
    changed = {key: value for key, value in asdict(settings).items() if value != defaults[key]}
    if changed:
        lines += ["", "[settings]"]
        lines += [f"{k} = {write_decimal(v) if isinstance(v, Fraction) else json.dumps(v)}" for k, v in changed.items()]
    return "\n".join(lines) + "\n"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    return name if name.isascii() else _quoted(name)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return value if is_literal(value) and not re.search(r"^[+-]?(\.|0\d)|\.(?!\d)", value) else _quoted(value)
