"""From untrusted bytes to data that fits the schemas, within fixed limits."""

import gzip
import io
import json
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from .errors import Rejected, failing_as, require

MAX_BYTES, MAX_EXPANSION, MAX_BRACKETS = 256 << 20, 200, 6_000_000
SCHEMAS = next(path / "schemas" for path in Path(__file__).resolve().parents if (path / "schemas").is_dir())
PASTED = str.maketrans("−–‐‑·⋅∙×∗÷\xa0\u2009\u202f", "----*****/   ") | {0x2264: "<=", 0x2265: ">=", 0x3C0: "pi"}
TOML = r"""(?s:("{3}|'{3}).*?\1)|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*|(?<![\w-])([\w-]+['′’]?)(?=[ \t]*=)|([^\0-\x7f])"""


def read_bytes(path: str | Path) -> bytes:
    """The file's content, unpacked if it is gzip."""
    with failing_as("input", f"cannot read {path}"), open(path, "rb") as file:
        raw = file.read(MAX_BYTES + 1)
        limit = min(MAX_BYTES, MAX_EXPANSION * len(raw) + (1 << 20))
        raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(limit + 1) if raw[:2] == b"\x1f\x8b" else raw
    require(len(raw) <= limit, "input", f"{path} is over {MAX_BYTES >> 20} MiB, or unpacks over {MAX_EXPANSION}-fold")
    return raw


def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    require(len(result := dict(pairs)) == len(pairs), "format", "a key is repeated")
    return result


def parse_certificate(raw: bytes) -> Any:
    require(raw.count(b"[") + raw.count(b"{") <= MAX_BRACKETS, "input", f"over {MAX_BRACKETS} arrays and objects")
    with failing_as("input", "not JSON, cut short, or nested too deeply"):
        return json.loads(raw, object_pairs_hook=unique)


def validate_certificate(data: Any) -> None:
    """Validating every number would take longer than the proof, so `certificate.py` reads those strictly instead.

    The schema sees one segment of each form.
    """

    def sample(segments: list[Any]) -> list[Any]:
        words = ("kind", "degree", "orders", "direction", "solver")
        return [*{repr([*s, *s["tube"], *s["witness"], *map(s["witness"].get, words)]): s for s in segments}.values()]

    require(isinstance(data, dict) and data.get("format") == "clrt-cert", "input", "not a clrt-cert certificate")
    require(data.get("version") == 1, "input", "the format version is not 1; a newer one needs a newer checker")
    validate({**data, "pieces": [{**p, "segments": sample(p["segments"])} for p in data["pieces"]]}, "certificate")
    validate(data["model"], "model")


def validate(data: Any, name: str) -> None:
    from jsonschema import Draft202012Validator  # slow to load, and --help does not need it

    schema = json.loads((SCHEMAS / f"{name}.schema.json").read_bytes())
    schema["$defs"]["numbers"] = schema["$defs"]["tree"] = True
    for error in Draft202012Validator(schema).iter_errors(data):
        raise Rejected("format", f"{re.sub(r'(?<=segments).[0-9]+.', '[]', error.json_path)}: {error.message[-160:]}")


def parse_model(raw: bytes) -> Any:
    """A TOML model as people type it (docs/models.md), with its numbers kept as text."""

    def typed(value: Any) -> Any:
        if isinstance(value, dict):
            return unique([(typed(key).rstrip("'′’"), typed(item)) for key, item in value.items()])
        if isinstance(value, list):
            return [typed(item) for item in value]
        text = re.sub("[⁺⁻]?[⁰¹²³⁴-⁹]+", lambda match: "^" + unicodedata.normalize("NFKC", match[0]), str(value))
        return text.translate(PASTED).replace("**", "^").strip()

    text = re.sub("\r\n?", "\n", raw.decode(json.detect_encoding(raw)))
    text = re.sub(TOML, lambda m: f'"{m[0]}"' if m[2] else m[0].translate(PASTED) if m[3] else m[0], text)
    given = tomllib.loads(text, parse_float=lambda number: number.replace("_", ""))
    validate(data := typed({key: value for key, value in given.items() if key != "settings"}), "model")
    for entry, original in zip(data.get("property", []), given.get("property", []), strict=True):
        entry["name"] = original["name"]
    return data
