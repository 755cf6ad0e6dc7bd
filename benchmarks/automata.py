"""Other people's hybrid automata, for Flow*, HyPro or SpaceEx, from a folder of their repositories."""

from __future__ import annotations

import difflib
import re
import time
from pathlib import Path
from typing import NamedTuple

import clrt_cert
from clrt_cert import InputError, NoTubeError

SECONDS = 60


class Result(NamedTuple):
    """This is what became of one file. `cause` says why it was refused or has stopped."""

    path: Path
    outcome: str
    seconds: float
    verdicts: tuple[str, ...] = ()
    cause: str = ""


def automata_in(folder: Path) -> list[Path]:
    """List the files below a folder that have modes or jumps."""
    found = []
    for path in sorted(path for path in folder.rglob("*") if path.suffix in (".model", ".xml") and path.is_file()):
        text = path.read_text(errors="replace")
        has_locations = any(component.count("<location") > 1 for component in text.split("<component"))
        if re.search(r"hybrid\s+reachability", text) or (
            "sspaceex" in text and ("<transition" in text or has_locations)
        ):
            found.append(path)
    return found


def configuration_for(path: Path) -> Path | None:
    """A SpaceEx file gets the configuration in its folder whose name is most like its own."""
    candidates = sorted(path.parent.glob("*.cfg")) if path.suffix == ".xml" else []
    return max(candidates, key=lambda one: difflib.SequenceMatcher(None, one.stem, path.stem).ratio(), default=None)


def run_automaton(path: Path, seconds: float = SECONDS, jobs: int = 1) -> Result:
    """Certify a file as it is, by default settings."""
    started = time.perf_counter()
    try:
        model = clrt_cert.load_model(path, configuration_for(path))
        tube = clrt_cert.certify(model, timeout=seconds - (time.perf_counter() - started), jobs=jobs)
    except (InputError, NoTubeError) as error:
        outcome = "refused" if isinstance(error, InputError) else "stopped"
        return Result(path, outcome, time.perf_counter() - started, cause=str(error).removeprefix(f"{path}: "))
    outcome = "complete" if tube.complete else "stopped"
    return Result(path, outcome, time.perf_counter() - started, tuple(tube.verdicts.values()), " ".join(tube.notes[:1]))
