"""This package reads a `Model` from a file, a bundled name, text or Python values.

A reader gives the tables of the model schema, with text or `Expr` in them, and `tables.model_from_dict` validates
those. To add a format, write such a reader and give it an entry in `FORMATS`.
"""

import codecs
import json
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from clrt_cert.errors import InputError, suggestion
from clrt_cert.model.model import Model

from .notes import Notes
from .tables import model_from_dict
from .toml import PARTS, read_toml

MAX_BYTES = 16 << 20
UNDECODED = re.compile("[\udc80-\udcff]")  # what stands for a byte that is not of the file's encoding
HASH_COMMENTS = re.compile("(?P<comment>#.*)")
XML_COMMENTS = re.compile(r"(?P<comment><!--.*?(-->|\Z)|<note>.*?(</note>|\Z))", re.DOTALL)
PACKAGE = Path(__file__).resolve().parent.parent
BUNDLED = PACKAGE / "models" if (PACKAGE / "models").is_dir() else PACKAGE.parent / "models"


@dataclass(frozen=True)
class ModelFile:
    """This is a model file with its text, and the configuration and horizon that the caller gives, if any."""

    path: Path
    text: str
    config: str | Path | None
    horizon: Any


@dataclass(frozen=True)
class Format:
    """This says how the files with one suffix are read."""

    read: Callable[[ModelFile], Model]
    comments: re.Pattern[str]  # its group `comment` matches each comment
    first_words: str | None = None  # a pattern for the start of such a file, by which it is known without the suffix


def bundled_models() -> dict[str, Path]:
    """Return the example models by name, such as 'brusselator' and 'box/lorenz'."""
    paths = sorted(BUNDLED.glob("*.toml")) + sorted(BUNDLED.glob("*/*.toml"))
    return {path.relative_to(BUNDLED).with_suffix("").as_posix(): path for path in paths}


def load_model(source: str | Path, config: str | Path | None = None, *, horizon: Any = None) -> Model:
    """Read a TOML, Flow* (.model) or SpaceEx (.xml, with its .cfg or `config`) file, or a bundled model by name.

    `horizon` is an end time, or inf, in place of the file's own, which may then be missing.
    """
    path = _located(source)
    try:
        return _read(path, config, horizon)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def parse_model(text: str) -> Model:
    """Read a model from TOML text."""
    return model_from_dict(read_toml(text))


def _read(path: Path, config: str | Path | None, horizon: Any) -> Model:
    """The suffix tells the format. For a pipe or an unknown suffix, the first words do."""
    if path.name.lower().endswith((".json", ".json.gz")):
        raise InputError("this looks like a certificate, not a model; clrt-check checks one")
    text = read_text(path)
    suffix = path.suffix.lower()
    if suffix not in FORMATS:
        known = (name for name, one in FORMATS.items() if one.first_words and re.match(one.first_words, text))
        suffix = next(known, ".toml")
    if config is not None and suffix != ".xml":
        raise InputError("a configuration goes with a SpaceEx .xml file; name that file, or leave out --config")
    return FORMATS[suffix].read(ModelFile(path, decoded(text, suffix), config, horizon))


def _from_toml(file: ModelFile) -> Model:
    return model_from_dict(read_toml(file.text), file.horizon)


def _from_flowstar(file: ModelFile) -> Model:
    from .flowstar.reader import read_flowstar

    notes = Notes()
    return _imported(file, read_flowstar(file.text, file.horizon, notes), notes)


def _from_spaceex(file: ModelFile, is_xml: bool) -> Model:
    """Read a SpaceEx model, starting from either of its two files."""
    from .spaceex.formulas import Text
    from .spaceex.reader import read_spaceex
    from .spaceex.xml import components_of

    other_suffix = ".cfg" if is_xml else ".xml"
    other = file.path.with_suffix(other_suffix) if file.config is None else Path(file.config)
    first = Text(file.text)
    if file.config is None and not other.exists():
        if is_xml:
            components_of(first)  # a file that is no SpaceEx model is the graver fault
        raise InputError(f"{other.name} is not beside it; name the SpaceEx .xml file and give its .cfg with --config")
    try:
        second = Text(decoded(read_text(other), other_suffix), f"{other.name} ")
    except InputError as error:
        raise InputError(f"{other.name}: {error}") from None
    xml, cfg = (first, second) if is_xml else (second, first)
    notes = Notes()
    return _imported(file, read_spaceex(xml, cfg, file.horizon, notes), notes)


def _imported(file: ModelFile, tables: dict[str, Any], notes: Notes) -> Model:
    return replace(model_from_dict({"name": file.path.stem[:200], **tables}), notes=notes.sentences)


FORMATS = {
    ".toml": Format(_from_toml, PARTS),
    ".model": Format(_from_flowstar, HASH_COMMENTS, r"(?:\s|#.*)*+(continuous|hybrid)\s+reachability"),
    ".xml": Format(partial(_from_spaceex, is_xml=True), XML_COMMENTS, r"\s*<"),
    ".cfg": Format(partial(_from_spaceex, is_xml=False), HASH_COMMENTS),
}


def _located(source: str | Path) -> Path:
    if Path(source).is_file() or Path(source).is_fifo():
        return Path(source)
    names = bundled_models()
    matches = [name for name in names if str(source) in (name, name.split("/")[-1])]
    if matches:
        return names[matches[0]]
    if Path(source).is_dir():
        raise InputError(f"{source}: this is a folder; name a model file in it")
    hint = suggestion(str(source), names) or "; 'clrt-cert models' lists the bundled ones"
    raise InputError(f"{source}: no such file or bundled model{hint}")


def read_text(path: Path) -> str:
    """Read a file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and with any line endings."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"larger than {MAX_BYTES >> 20} MiB, which is too large for a model")
    declared = re.match(rb"""<\?xml[^>]*encoding=["']([\w-]+)""", raw)
    try:
        encoding = codecs.lookup(declared[1].decode()).name if declared else json.detect_encoding(raw)
        text = raw.decode(encoding, "surrogateescape")
    except UnicodeDecodeError:
        raise InputError("this is not UTF-8 or UTF-16 text; save the file as UTF-8") from None
    except (LookupError, UnicodeError):
        raise InputError("line 1: the declared encoding is unknown; save the file as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def decoded(text: str, suffix: str) -> str:
    """Blank the undecodable bytes in comments, which may be in any code page, and refuse them elsewhere."""

    def blanked(part: re.Match[str]) -> str:
        return UNDECODED.sub("?", part[0]) if part["comment"] else part[0]

    if UNDECODED.search(text):
        text = FORMATS[suffix].comments.sub(blanked, text)
    if stray := UNDECODED.search(text):
        line = text.count("\n", 0, stray.start()) + 1
        raise InputError(f"line {line}: this is not UTF-8 or UTF-16 text; save the file as UTF-8")
    return text
