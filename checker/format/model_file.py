"""This reads the auditor's own TOML model, as people type it (docs/models.md). It is only compared, never proved."""

import json
import re
import tomllib
import unicodedata
from decimal import Decimal
from typing import Any

from ..errors import Rejected, require
from ..problem.model import Model, texts_of, variables_of
from .files import read_bytes, validate

NAMED_TABLES = ("dynamics", "parameters", "inputs", "definitions", "initial", "center", "reset")
TITLES = [("name",), ("initial_mode",), ("property", "name"), ("property", "mode"), ("jump", "from"), ("jump", "to")]
MAX_JUMPS = 5000
PRIMES = "'′’"
PASTED = {"−": "-", "–": "-", "‐": "-", "‑": "-", "·": "*", "⋅": "*", "∙": "*", "×": "*", "∗": "*", "÷": "/"}
PASTED |= {"≤": "<=", "≥": ">=", "π": "pi", "\u00a0": " ", "\u2009": " ", "\u202f": " "}

SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴-⁹]+")
JOINS_AN_EXPONENT = re.compile(r"[0-9.eE]|\s*+[\^⁺⁻⁰¹²³⁴-⁹]")
UNDECODED = re.compile("[\udc80-\udcff]")

# The parts of a TOML file, each matched whole so that nothing inside one is taken for another.
LONG_STRING = r'"""(?:\\[\s\S]|[^\\])*?(?:"{3,5}|\Z)'
LONG_LITERAL = r"'''[\s\S]*?(?:'{3,5}|\Z)"
STRING = r'"(?:\\.|[^"\\\n])*+"?'
LITERAL = r"'[^'\n]*+'?"
COMMENT = r"#.*"
WORD = r"[\w-]++"
KEY = rf"{WORD}[{PRIMES}]*+(?=[ \t]*+=)"
PART = re.compile(
    rf"(?P<key>{KEY})|(?P<text>{LONG_STRING}|{LONG_LITERAL}|{STRING}|{LITERAL})|(?P<comment>{COMMENT})"
    rf"|{WORD}|[^\x00-\x7f]"
)


def read_model(path: str) -> Model:
    """The result is the model in that file. A fault in it counts as bad input, and not against the certificate."""
    try:
        return Model(parse_model(read_bytes(path)))
    except Rejected as error:
        other = "For another format, an ONNX file, or notation beyond the core language, use clrt-cert check"
        raise Rejected("input", f"--model {path} is no TOML model: {error.message}. {other}") from None


def parse_model(raw: bytes) -> dict[str, Any]:
    """The result is the model as a certificate would hold it: numbers as text, and all in its plain spelling."""
    try:
        text = re.sub("\r\n?", "\n", raw.decode(json.detect_encoding(raw), "surrogateescape"))
        given = tomllib.loads(PART.sub(standard_toml, text), parse_float=Decimal)
        given.pop("settings", None)
        data = as_text(given)
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise Rejected("format", str(error)) from None
    validate(plain_data := spelt_plainly(data), "model")
    require_one_pi(data)
    if "jump" in plain_data:
        plain_data["jump"] = jumps_by_mode(plain_data)
    return plain_data


def jumps_by_mode(data: dict[str, Any]) -> list[dict[str, Any]]:
    """A list in `from` stands for one jump from each of its modes, or for no `from` if a timed jump lists them all."""
    jumps = []
    for entry in data["jump"]:
        sources = entry.get("from")
        if not isinstance(sources, list):
            jumps.append(entry)
        elif "when" not in entry and sorted(sources) == sorted(data.get("modes", {})):
            jumps.append({key: value for key, value in entry.items() if key != "from"})
        else:
            jumps += [entry | {"from": source} for source in sources]
        require(len(jumps) <= MAX_JUMPS, "format", f"there are over {MAX_JUMPS} jumps, with one for each listed mode")
    return jumps


def standard_toml(part: re.Match[str]) -> str:
    """Keys such as x' and θ get the quotes that TOML wants, and a pasted sign or space becomes the plain one."""
    if part["comment"]:
        return ""  # it may be in any code page
    require(not UNDECODED.search(part[0]), "format", "outside its comments, the file must be UTF-8 or UTF-16 text")
    if part["key"]:
        return f'"{part[0]}"'
    return part["text"] or without_pasted(part[0])


def without_pasted(text: str) -> str:
    """The result has plain signs and spaces in place of those that come with pasted text."""
    return text.translate(str.maketrans(PASTED))


def as_text(value: Any, key: str = "") -> Any:
    """The result has every number as its decimal string. No date may occur, and a truth value only for `optional`."""
    if isinstance(value, dict):
        return {name: as_text(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [as_text(item, key) for item in value]
    if isinstance(value, str) or (key == "optional" and isinstance(value, bool)):
        return value
    if value == Decimal("inf") and key in ("horizon", "during"):
        return "inf"
    is_number = type(value) in (int, Decimal) and Decimal(value).is_finite()
    require(is_number, "format", f"{key}: {value} is neither a finite number nor text in quotes")
    return "0" if value == 0 else str(value)


def spelt_plainly(value: Any, place: tuple[str, ...] = ()) -> Any:
    """The result has plain names and expressions, but keeps titles. `place` lists the keys that lead to the value."""
    if isinstance(value, list):
        return [spelt_plainly(item, place) for item in value]
    if not isinstance(value, dict):
        return value if place in TITLES or isinstance(value, bool) else plain(value)
    table = {name_of(key, place): spelt_plainly(item, (*place, key)) for key, item in value.items()}
    require(len(table) == len(value), "format", f"a name is given twice in {'.'.join(place)}")
    return table


def name_of(key: str, place: tuple[str, ...]) -> str:
    """A prime may mark the first derivative in a table of dynamics. Any other prime would name something else."""
    is_a_mode = len(place) == 2 and place[0] == "modes"  # which may have any name
    if not place or is_a_mode or place[-1] not in NAMED_TABLES:
        return key
    name = key.strip().rstrip(PRIMES)
    primes = len(key.strip()) - len(name)
    allowed = 1 if place[-1] == "dynamics" else 0
    require(primes <= allowed, "format", f"{place[0]} {key}: give each derivative a variable of its own")
    return plain(name)


def plain(text: str) -> str:
    """The result is the text in the model language's own spelling."""
    text = without_pasted(re.sub("[*∗]{2}", "^", text))
    return SUPERSCRIPT.sub(with_caret, text).strip()


def with_caret(power: re.Match[str]) -> str:
    """x² becomes x^2, unless what follows would then join the exponent, as in x²3, x²e-1, x²^3 or x³⁻¹."""
    if JOINS_AN_EXPONENT.match(power.string, power.end()):
        unclear = power.string[max(0, power.start() - 10) : power.end() + 10]
        raise Rejected("format", f"it is unclear where the exponent ends in {unclear!r:.60}; write it with ^")
    return without_pasted("^" + unicodedata.normalize("NFKC", power[0]))


def require_one_pi(data: dict[str, Any]) -> None:
    """π and pi are one name. A model that takes one spelling for itself may mean the constant by the other."""
    expressions, constants = texts_of(data)
    declared = spellings_of_pi([*variables_of(data), *data.get("parameters", {}), *data.get("definitions", {})])
    used = spellings_of_pi(expressions + constants)
    require(not declared or used <= declared, "format", "the model names its own pi, but spells it in two ways")


def spellings_of_pi(texts: list[str]) -> set[str]:
    """The result has those of pi and π that occur in the texts."""
    words = re.findall(r"\w+", SUPERSCRIPT.sub(" ", " ".join(texts)))
    return {"pi", "π"}.intersection(words)
