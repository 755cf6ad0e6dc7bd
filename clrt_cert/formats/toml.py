"""This module reads the project's own model format, which is TOML with some leniency about how people type it."""

import re
import tomllib
from decimal import Decimal
from typing import Any

from clrt_cert.errors import InputError
from clrt_cert.expressions.spelling import PASTED, PRIMES

# Strings and comments are matched only so that they are passed over whole, closed or not.
PARTS = re.compile(
    rf"""
      (?P<key> [\w-]++ [{PRIMES}]*+ ) (?= [ \t]*+ = )
    | (?P<kept>
          "{{3}} (?: \\[\s\S] | "{{1,2}}(?!") | [^"\\] )*+ "{{0,5}}
        | '{{3}} (?: '{{1,2}}(?!') | [^'] )*+ '{{0,5}}
        | " (?: \\. | [^"\\\n] )*+ "?
        | ' [^'\n]*+ '?
      )
    | (?P<comment> \# .* )
    | [\w-]++ | [^\x00-\x7f]
    """,
    re.VERBOSE,
)


def read_toml(text: str) -> dict[str, Any]:
    """Return the model's tables. Keys such as x' and θ need no quotes, and decimals stay exact."""
    try:
        return _loaded(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explained(error, text.split("\n"))) from None
    except (RecursionError, ValueError, ArithmeticError):
        raise InputError("the file is nested too deeply or has a number that is too long") from None


def _loaded(text: str) -> dict[str, Any]:
    def standard(match: re.Match[str]) -> str:
        return f'"{match[0]}"' if match["key"] else match["kept"] or match["comment"] or match[0].translate(PASTED)

    return tomllib.loads(PARTS.sub(standard, text), parse_float=Decimal)


def _is_toml(text: str) -> bool:
    try:
        _loaded(text)
    except (RecursionError, ValueError, ArithmeticError):
        return False
    return True


def _explained(error: tomllib.TOMLDecodeError, lines: list[str]) -> str:
    cause, _, position = str(error).rpartition(" (at ")  # before Python 3.14 the line's number is only in this text
    found = re.match(r"line (\d+)", position)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()
    if _is_toml(line) and _is_toml("\n".join(lines[: number - 1])):  # each is right alone, so they clash
        cause = "this key or table is given twice; keep one"
    elif comma := re.search(r"=\s*([-+−]?\d+),(\d+)", line):
        cause = f"a decimal comma; write {comma[1]}.{comma[2]}"
    elif re.search("[“”‘„]", line):
        cause = 'curly quotes; use straight ones (")'
    elif re.search(r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))", line) and '"' not in line:
        cause = "a decimal point needs a digit on each side, as in 0.5 and 2.0"
    elif re.match(r"[^=\"]*=\s*[^\"'\[{\s]", line):
        cause += '; text and expressions go in quotes, as in x = "-2*x"'
    return f"line {number}, {line!r:.80}: {cause}"
