"""This module reads a model from a file of any format, with the file that it names as its base."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from clrt_cert.errors import InputError, suggestion
from clrt_cert.model.model import Model

from .notation.bases import merged
from .notation.sources import with_files
from .notes import Notes
from .options import with_options
from .reading import model_of, tables_of
from .sbml.places import Places
from .tables import model_from_dict
from .text_files import Text, read_text
from .toml import PARTS, read_toml

MAX_BASES = 20  # one upon another
UNDECODED = re.compile("[\udc80-\udcff]")  # what stands for a byte that is not of the file's encoding
HASH_COMMENTS = re.compile("(?P<comment>#.*)")
XML_COMMENTS = re.compile(r"(?P<comment><!--.*?(-->|\Z)|<note>.*?(</note>|\Z))", re.DOTALL)
SBML_ROOT = re.compile(r"(?:\s|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>]*>)*+<(\w+:)?sbml\b", re.DOTALL)
PACKAGE = Path(__file__).resolve().parent.parent
BUNDLED = PACKAGE / "models" if (PACKAGE / "models").is_dir() else PACKAGE.parent / "models"


@dataclass(frozen=True)
class ModelFile:
    """This is a model file with its text, and the configuration and horizon that the caller gives, if any."""

    path: Path
    text: str
    config: str | Path | None
    horizon: Any
    users: tuple[Path, ...] = ()  # the files that build on it


class Contents(NamedTuple):
    """These are the tables of a model with its base put in, the notes on how that was read, and its `places`."""

    tables: dict[str, Any]
    notes: tuple[str, ...] = ()
    places: Places = Places()

    def model(self, horizon: Any) -> Model:
        """Return the model, with that end time if it is given."""
        self.places.require_values(self.tables)
        model = model_of(self.tables, horizon)
        return replace(model, notes=(*self.notes, *model.notes))


@dataclass(frozen=True)
class Format:
    """This says how the files with one suffix are read: as a whole model, or as contents to which others may add."""

    read: Callable[[ModelFile], Model | Contents]
    comments: re.Pattern[str]  # its group `comment` matches each comment
    first_words: str | None = None  # a pattern for the start of such a file, by which it is known without the suffix


def bundled_models() -> dict[str, Path]:
    """Return the example models by name, such as 'brusselator' and 'box/lorenz'."""
    paths = sorted(BUNDLED.glob("*.toml")) + sorted(BUNDLED.glob("*/*.toml"))
    return {path.relative_to(BUNDLED).with_suffix("").as_posix(): path for path in paths}


def load_model(
    source: str | Path,
    config: str | Path | None = None,
    *,
    horizon: Any = None,
    vary: Mapping[str, Any] | None = None,
    always: Sequence[str] | str = (),
) -> Model:
    """Read a TOML, SBML, Flow* (.model) or SpaceEx (.xml, with its .cfg or `config`) file, or a bundled model by name.

    `horizon` is an end time, or inf, in place of the file's own, which may then be missing. `vary` gives parameters or
    initial values a range, as "5%" or (low, high). `always` has conditions that become further properties.
    """
    path = _located(source)
    try:
        found = _read(path, config, horizon)
        if isinstance(found, Model):
            return with_options(found, Places(), vary or {}, always)
        return with_options(found.model(horizon), found.places, vary or {}, always)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def parse_model(text: str) -> Model:
    """Read a model from TOML text."""
    return with_base(read_toml(text), Path())


def with_base(data: Mapping[str, Any], folder: Path) -> Model:
    """Return the model with those tables, whose paths are relative to that folder."""
    return _whole(data, folder, None, (folder,)).model(None)


def _whole(data: Mapping[str, Any], folder: Path, horizon: Any, files: tuple[Path, ...]) -> Contents:
    """Return the tables with their base and their files put in. They are in the last of the `files`."""
    own = with_files(data, folder)
    if "base" not in own:
        return Contents(own)
    name = own.pop("base")
    if not isinstance(name, str | Path) or "\0" in str(name):
        raise InputError("base: expected the path of a model file, in quotes")
    path = folder / str(name).replace("\\", "/")
    if not path.is_file():
        path = bundled_models().get(str(name), path)
    if not path.is_file():
        raise InputError(f"base: there is no file {path}; a path is relative to the model's file")
    if path.resolve() in files or len(files) > MAX_BASES:
        circle = " uses ".join(one.name for one in (*files, path))
        raise InputError(f"base: these files go in a circle, or are over {MAX_BASES}: {circle:.300}")
    if horizon is None and not isinstance(own.get("horizon"), list | str):
        horizon = own.get("horizon")  # another tool's file may have none, and may need it to be read
    try:
        found = _read(path, None, horizon, files)
    except InputError as error:
        raise InputError(f"base {name}: {error}") from None
    base = Contents(tables_of(found), found.notes) if isinstance(found, Model) else found
    return Contents(merged(base.tables, base.places.placed(own)), base.notes, base.places.below(own))


def _suffix_of(path: Path, text: str) -> str:
    """The suffix tells the format. For a pipe or an unknown suffix, the first words do, as they do for SBML."""
    if SBML_ROOT.match(text):
        return ".sbml"
    if path.suffix.lower() in FORMATS:
        return path.suffix.lower()
    return next((name for name, one in FORMATS.items() if one.first_words and re.match(one.first_words, text)), ".toml")


def _read(path: Path, config: str | Path | None, horizon: Any, users: tuple[Path, ...] = ()) -> Model | Contents:
    if path.name.lower().endswith((".json", ".json.gz")):
        raise InputError("this looks like a certificate, not a model; clrt-check checks one")
    text = read_text(path)
    suffix = _suffix_of(path, text)
    if config is not None and suffix != ".xml":
        raise InputError("a configuration goes with a SpaceEx .xml file; name that file, or leave out --config")
    return FORMATS[suffix].read(ModelFile(path, decoded(text, suffix), config, horizon, users))


def _from_toml(file: ModelFile) -> Contents:
    return _whole(read_toml(file.text), file.path.parent, file.horizon, (*file.users, file.path.resolve()))


def _from_sbml(file: ModelFile) -> Contents:
    if find_spec("libsbml") is None:
        raise InputError("reading SBML needs the package libsbml; install it with 'pip install python-libsbml'")
    from .sbml.reader import read_sbml

    notes = Notes()
    tables, places = read_sbml(file.text, file.path, notes)
    if file.horizon is None and not file.users:
        raise InputError("an SBML file has no horizon; give --horizon, or see 'clrt-cert new --from'")
    return Contents(tables, notes.sentences, places)


def _from_flowstar(file: ModelFile) -> Model:
    from .flowstar.reader import read_flowstar

    notes = Notes()
    return _imported(file, read_flowstar(file.text, file.horizon, notes), notes)


def _from_spaceex(file: ModelFile, is_xml: bool) -> Model:
    """Read a SpaceEx model, starting from either of its two files."""
    from .spaceex.network import components_of
    from .spaceex.reader import read_spaceex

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
    ".sbml": Format(_from_sbml, XML_COMMENTS),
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
