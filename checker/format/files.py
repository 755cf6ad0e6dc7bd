"""This leads from untrusted bytes to data that fits the schemas, within fixed limits."""

import gzip
import io
import json
import zlib
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

from .. import rules
from ..errors import CannotCheck, Rejected, require
from ..problem.expression import FORMAT_2_FUNCTIONS, tokens
from ..problem.model import texts_of
from ..problem.scope import is_literal

MAX_BYTES = 256 << 20
MAX_EXPANSION = 200  # of gzip, beyond a first MiB
MAX_BRACKETS = 6_000_000
GZIP_MARK = b"\x1f\x8b"
BY_PROPERTY = ("properties", "property_kinks", "property_weights")  # the keys of a witness that hold a table
FORMAT_2_KEYS = ["legs", "sketch", "signal", "generators", "plain", "kicks", "shared", "mixing", "kinks"]
FORMAT_2_KEYS += ["property_kinks", "property_weights", "stages", "stiff", "metrics", "boxes", "response", "reach"]
FORMAT_2_TABLES = {"definitions", "inputs", "modes", "jump", "initial_mode", "max_jumps"}
READ_STRICTLY = ("numbers", "tree")  # by certificate.py; jsonschema would take longer over them than the proof does


def read_bytes(path: str | Path) -> bytes:
    """The result is the file's content, unpacked if it is gzip."""
    try:
        with open(path, "rb") as file:
            raw = file.read(MAX_BYTES + 1)
        limit = min(MAX_BYTES, MAX_EXPANSION * len(raw) + (1 << 20))
        if raw.startswith(GZIP_MARK):
            raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(limit + 1)
    except (OSError, ValueError, EOFError, zlib.error) as error:
        raise Rejected("input", f"cannot read {path} ({error})") from None
    require(len(raw) <= limit, "input", f"{path} is over {MAX_BYTES >> 20} MiB, or unpacks over {MAX_EXPANSION}-fold")
    return raw


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """The result is a JSON object, which may not repeat a key: two readers might keep different values."""
    table = dict(pairs)
    require(len(table) == len(pairs), "format", "a key is repeated")
    return table


def parse_certificate(raw: bytes) -> Any:
    """The result is the parsed JSON, which has not been held against the schema yet."""
    require(raw.count(b"[") + raw.count(b"{") <= MAX_BRACKETS, "input", f"over {MAX_BRACKETS} arrays and objects")
    try:
        return json.loads(raw, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        raise Rejected("input", f"not JSON, cut short, or nested too deeply ({error})") from None


def validate_certificate(data: Any) -> None:
    """This confirms that the data is a certificate of a known format, and fits both schemas."""
    require(isinstance(data, dict) and data.get("format") == "clrt-cert", "input", "not a clrt-cert certificate")
    is_known = data.get("version") in (1, 2, 3)
    require(is_known, "input", "the format version is not 1, 2 or 3; a newer one needs a newer checker")
    validate(data, "certificate")
    validate(data["model"], "model")


def check_version(data: dict[str, Any]) -> None:
    """A certificate has no key that came with a later format than its own."""
    model = data["model"]
    expressions, constants = texts_of(model)
    calls = {token for text in expressions for token, after in pairwise(tokens(text)) if after == "("}
    has_old_words = FORMAT_2_TABLES.isdisjoint(model) and calls.isdisjoint(FORMAT_2_FUNCTIONS)
    plain = has_old_words and all(map(is_literal, constants))
    require(plain or data["version"] > 1, "format", "the model needs format 2, but the version is 1")
    require("notation" not in model or data["version"] > 2, "format", "'notation' needs format 3")
    trajectories = [verdict["trajectory"] for verdict in data["verdicts"].values() if "trajectory" in verdict]
    legs = data.get("pieces", []) + trajectories
    tables = [data, *data["verdicts"].values(), *legs, *(one["witness"] for leg in legs for one in leg["segments"])]
    sets = [*(leg["end"] for leg in legs), *(one for leg in legs for one in leg["segments"])]
    is_whole = all(is_matrix(table["A"]) for one in sets for table in (one, one.get("tube", one)))
    require(is_whole or data["version"] > 1, "format", "'A' must be a whole matrix in format 1")
    for key in FORMAT_2_KEYS:
        is_used = any(key in table for table in tables)
        require(not is_used or data["version"] > 1, "format", f"{key!r} needs format 2, but the version is 1")
    # The schema allows the keys of format 3 only within a graph, or beside a counterexample's `run`.
    if "stages" in data or any("run" in verdict for verdict in data["verdicts"].values()):
        rules.hybrid.stages.check_format_3(data)


def is_matrix(value: Any) -> bool:
    """This tells whether the value is a list of lists."""
    return isinstance(value, list) and all(isinstance(row, list) for row in value)


def validate(data: Any, schema: str) -> None:
    """This confirms that the data fits the schema 'certificate' or 'model'."""
    try:
        error = next(validator(schema).iter_errors(data), None)
    except RecursionError:
        raise Rejected("format", "a value is nested too deeply") from None
    if error is not None:
        raise Rejected("format", f"{schema}{error.json_path[1:300]}: {error.message[-160:]}")


@cache
def validator(name: str) -> Any:
    """The result is jsonschema with two changes: 1.0 is no integer, and of segments with one form it sees only one."""
    from jsonschema import Draft202012Validator, validators  # slow to load, and --help does not need it

    schema = json.loads(schema_file(name).read_bytes())
    schema["$defs"] |= dict.fromkeys(READ_STRICTLY, True)

    def items(checker: Any, item: Any, values: Any, parent: Any) -> Any:
        if item == {"$ref": "#/$defs/segment"} and isinstance(values, list):
            first_of_form = {form_of(segment): index for index, segment in reversed(list(enumerate(values)))}
            for index in sorted(first_of_form.values()):
                yield from checker.descend(values[index], item, path=index)
        else:
            yield from Draft202012Validator.VALIDATORS["items"](checker, item, values, parent)

    types = Draft202012Validator.TYPE_CHECKER.redefine("integer", lambda _, value: type(value) is int)
    return validators.extend(Draft202012Validator, {"items": items}, type_checker=types)(schema)  # type: ignore[no-untyped-call]


def form_of(segment: Any) -> str:
    """The result is all that the schema says of a segment, apart from the times, numbers and trees."""
    try:
        witness = segment["witness"]
        words = [witness.get(key) for key in ("kind", "degree", "sketch", "orders", "direction", "solver", "plain")]
        keys = [list(table.keys()) for table in (segment, segment["tube"], witness)]
        types = [type(witness.get(key)) for key in BY_PROPERTY]
        stiff = witness.get("stiff", {})
        inner = [witness.get("kicks", {}), stiff, stiff.get("path", {}), stiff.get("gradient", {})]
        inner_keys = [list(table.keys()) for table in inner]
        return repr([words, keys, types, inner_keys, stiff.get("order"), stiff.get("blocks")])
    except (AttributeError, KeyError, TypeError):
        return "no form at all"  # the schema refuses each such segment


def schema_file(name: str) -> Path:
    """The folder `schemas` is in the installed package, or beside a copy of the checker."""
    here = Path(__file__).resolve().parent.parent
    for folder in (here / "schemas", here.parent / "schemas"):
        if folder.is_dir():
            return folder / f"{name}.schema.json"
    raise CannotCheck(f"the folder 'schemas' is missing beside {here}")
