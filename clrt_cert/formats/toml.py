"""The product's own model format, read as people type it and written cleanly."""

import json
import re
import tomllib
from dataclasses import asdict
from decimal import Decimal
from fractions import Fraction
from typing import Any

from ..decimals import write_decimal
from ..errors import InputError
from ..model import Model
from ..settings import Settings
from ..syntax import PASTED

# Strings and comments are matched only so that they are passed over whole.
PARTS = re.compile(
    r"""(?P<kept>"{3}[\s\S]*?"{3}|'{3}[\s\S]*?'{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|\#.*)"""
    r"""|(?<![\w-])(?P<key>[\w-]+['′’]?)(?=[ \t]*=)|(?P<pasted>[^\x00-\x7f])"""
)


def read_toml(text: str) -> dict[str, Any]:
    """The model's data. Keys such as x' and θ need no quotes, and decimals stay exact."""

    def standard(match: re.Match[str]) -> str:
        return f'"{match[0]}"' if match["key"] else match["kept"] or match[0].translate(PASTED)

    try:
        return tomllib.loads(PARTS.sub(standard, text), parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explained(str(error), text.split("\n"))) from None
    except (RecursionError, ValueError, ArithmeticError):
        raise InputError("the file is nested too deeply or has a number that is too long") from None


def _explained(message: str, lines: list[str]) -> str:
    found = re.search(r" \(at line (\d+), column \d+\)", message)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line, cause = lines[number - 1].strip(), message.split(" (at ")[0]
    if comma := re.search(r"=\s*([-+−]?\d+),(\d+)", line):
        cause = f"a decimal comma; write {comma[1]}.{comma[2]}"
    elif re.search("[“”‘„]", line):
        cause = 'curly quotes; use straight ones (")'
    elif "overwrite" in cause or "twice" in cause:
        cause = "this key or table is given twice; keep one"
    elif re.search(r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))", line) and '"' not in line:
        cause = "a decimal point needs a digit on each side, as in 0.5 and 2.0"
    elif re.match(r"[^=\"]*=\s*[^\"'\[{\s]", line):
        cause += '; text and expressions go in quotes, as in x = "-2*x"'
    return f"line {number}, {line!r:.80}: {cause}"


def write_toml(model: Model) -> str:
    """A model file that `read_toml` reads back as the same model."""
    data, defaults = model.to_dict(), asdict(Settings())
    start, end = data["horizon"]
    lines = [f"name = {_quoted(data['name'])}", f"horizon = {_value(end if start == '0' else [start, end])}"]
    for table in ("parameters", "dynamics", "initial", "initial_ball"):
        if table in data:
            write = _quoted if table == "dynamics" else _value
            lines += ["", f"[{table}]", *(f"{_key(key)} = {write(value)}" for key, value in data[table].items())]
    for claim in data.get("property", []):
        lines += ["", "[[property]]", *(f"{k} = {(_value if k == 'during' else _quoted)(v)}" for k, v in claim.items())]
    changed = {key: value for key, value in asdict(model.settings).items() if value != defaults[key]}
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
    return f"[{', '.join(map(_value, value))}]" if isinstance(value, list) else value
