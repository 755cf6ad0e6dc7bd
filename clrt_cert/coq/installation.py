"""This finds Coq, compiles the library into a cache, and runs Coq on a file."""

from __future__ import annotations

import graphlib
import hashlib
import os
import re
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

from clrt_checker.errors import CannotCheck

LIBRARY = "ClrtCert"
PACKAGES = "coq libcoq-coquelicot libcoq-interval libcoq-flocq"
MODULE_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]+|[A-Za-z]")


class CoqError(Exception):
    """Coq has not accepted a file. The message is its own, and `line` is where it stopped."""

    def __init__(self, output: str) -> None:
        place = re.search(r"line (\d+), characters [\d-]+:\s*Error:\s*(.*)", output, re.S)
        self.line = int(place[1]) if place else None
        super().__init__(" ".join((place[2] if place else output).split())[:400] or "it ended with no message")


@dataclass(frozen=True)
class Coq:
    """This is an installation of Coq, with the compiled library in that folder."""

    coqc: str
    library: Path

    def command(self, path: Path) -> list[str]:
        """Return the command line that checks a file. coqc takes only one whose name is that of a module."""
        options = ["-q", "-Q", str(self.library), LIBRARY]
        if path.suffix == ".v" and MODULE_NAME.fullmatch(path.stem):
            return [self.coqc, *options, "-noglob", str(path)]
        return [str(Path(self.coqc).with_name("coqtop")), *options, "-batch", "-l", str(path)]

    def run(self, text: str, seconds: float | None) -> str:
        """Check a file with that text, and return what it prints. It may raise `subprocess.TimeoutExpired`."""
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "Theorems.v")
            path.write_text(text, "utf-8")
            return _output_of(self.command(path), seconds)


def installed() -> Coq:
    """Return Coq with the library, which is compiled first if the cache lacks it."""
    coqc = shutil.which("coqc")
    if coqc is None:
        raise CannotCheck(f"Coq is not installed, or coqc is not on the PATH. On Debian: apt install {PACKAGES}")
    sources = library_sources()
    try:
        identity = repr((sources, _output_of([coqc, "--version"]), _installed_libraries(coqc)))
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "clrt-cert"
        library = cache / f"coq-{hashlib.sha256(identity.encode()).hexdigest()[:16]}"
        if not library.is_dir():
            _compile(coqc, sources, library)
    except CoqError as error:
        raise CannotCheck(f"Coq cannot compile the library ({error}). It needs these packages: {PACKAGES}") from None
    except OSError as error:
        raise CannotCheck(f"the library for Coq cannot be compiled ({error}); set XDG_CACHE_HOME") from None
    return Coq(coqc, library)


def library_sources() -> dict[str, str]:
    """Return the text of each module of the library, each after those that it needs."""
    folder = resources.files("clrt_checker") / "coq"
    texts = {file.name[:-2]: file.read_text("utf-8") for file in folder.iterdir() if file.name.endswith(".v")}
    needs = {
        name: sorted(texts.keys() & " ".join(re.findall(rf"From {LIBRARY} Require (.*)\.", texts[name])).split())
        for name in sorted(texts)
    }
    return {name: texts[name] for name in graphlib.TopologicalSorter(needs).static_order()}


def _installed_libraries(coqc: str) -> list[float]:
    """A compiled module is of no use after an update of those that it needs, so their dates are part of its name."""
    folder = Path(_output_of([coqc, "-where"]).strip(), "user-contrib")
    paths = [folder / name for name in ("Coquelicot", "Flocq", "Interval")]
    return [path.stat().st_mtime for path in paths if path.exists()]


def _compile(coqc: str, sources: dict[str, str], library: Path) -> None:
    """The folder gets its name only once it is whole, so several processes may do this at once."""
    library.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=library.parent) as scratch:
        draft = Coq(coqc, Path(scratch, "library"))
        draft.library.mkdir()
        for name, text in sources.items():
            path = draft.library / f"{name}.v"
            path.write_text(text, "utf-8")
            _output_of(draft.command(path))
        try:
            draft.library.rename(library)
        except OSError:
            if not library.is_dir():
                raise


def _output_of(command: list[str], seconds: float | None = None) -> str:
    with tempfile.TemporaryDirectory() as folder:  # some tactics keep a cache in the current one
        done = subprocess.run(
            command,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=seconds,
            cwd=folder,
            stdin=subprocess.DEVNULL,
        )
    if done.returncode:
        raise CoqError(done.stderr)
    return done.stdout
