"""This package reads a `Model` from a file, a bundled name, text or Python values.

A reader gives the tables of the model schema, with text or `Expr` in them, and `tables.model_from_dict` validates
those. To add a format, write such a reader and choose it in `_read`.
"""

import codecs
import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from clrt_cert.errors import InputError, suggestion
from clrt_cert.model.model import Model

from .notes import Notes
from .tables import model_from_dict
from .toml import PARTS, read_toml

MAX_BYTES = 16 << 20
UNDECODED = re.compile("[\udc80-\udcff]")  # what stands for a byte that is not of the file's encoding
COMMENTS = {
    ".toml": PARTS,
    ".model": re.compile("(?P<comment>#.*)"),
    ".cfg": re.compile("(?P<comment>#.*)"),
    ".xml": re.compile(r"(?P<comment><!--.*?(-->|\Z)|<note>.*?(</note>|\Z))", re.DOTALL),
}
PACKAGE = Path(__file__).resolve().parent.parent
BUNDLED = PACKAGE / "models" if (PACKAGE / "models").is_dir() else PACKAGE.parent / "models"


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
    if suffix not in (".toml", ".model", ".xml", ".cfg"):
        flowstar = re.match(r"(?:\s|#.*)*+(continuous|hybrid)\s+reachability", text)
        suffix = ".model" if flowstar else ".xml" if text.lstrip().startswith("<") else ".toml"
    if config is not None and suffix != ".xml":
        raise InputError("a configuration goes with a SpaceEx .xml file; name that file, or leave out --config")
    text = decoded(text, suffix)
    if suffix == ".toml":
        return model_from_dict(read_toml(text), horizon)
    notes = Notes()
    if suffix == ".model":
        from .flowstar.reader import read_flowstar

        tables = read_flowstar(text, horizon, notes)
    else:
        tables = _read_pair(path, text, suffix == ".xml", config, horizon, notes)
    return replace(model_from_dict({"name": path.stem[:200], **tables}), notes=notes.sentences)


def _read_pair(
    path: Path, text: str, is_xml: bool, config: str | Path | None, horizon: Any, notes: Notes
) -> dict[str, Any]:
    """Read a SpaceEx model, starting from either of its two files."""
    from .spaceex.formulas import Text
    from .spaceex.reader import read_spaceex
    from .spaceex.xml import components_of

    other = path.with_suffix(".cfg" if is_xml else ".xml") if config is None else Path(config)
    if config is None and not other.exists():
        if is_xml:
            components_of(Text(text))  # a file that is no SpaceEx model is the graver fault
        raise InputError(f"{other.name} is not beside it; name the SpaceEx .xml file and give its .cfg with --config")
    try:
        second = Text(decoded(read_text(other), ".cfg" if is_xml else ".xml"), f"{other.name} ")
    except InputError as error:
        raise InputError(f"{other.name}: {error}") from None
    xml, cfg = (Text(text), second) if is_xml else (second, Text(text))
    return read_spaceex(xml, cfg, horizon, notes)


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
        text = COMMENTS[suffix].sub(blanked, text)
    if stray := UNDECODED.search(text):
        line = text.count("\n", 0, stray.start()) + 1
        raise InputError(f"line {line}: this is not UTF-8 or UTF-16 text; save the file as UTF-8")
    return text
