"""SBML files from other people's folders: the semantic cases of the SBML Test Suite, and entries of BioModels."""

from __future__ import annotations

import csv
import random
import re
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import clrt_cert
from clrt_cert import InputError, NoTubeError, Tube

REFUSED_TAGS = ("AlgebraicRule", "EventWithDelay", "EventPriority", "CSymbolDelay", "FastReaction", "fbc")
DYNAMIC_TAGS = ("Reaction", "RateRule")
CASE_SECONDS = 20
ENTRY_SECONDS = 60
ENTRY_HORIZON = 100  # an SBML file has none
BESIDE = 1e-9  # of the horizon: how far from an event the state before it and after it are taken


class Result(NamedTuple):
    """This is what became of one file, with the cause if that is no success."""

    name: str
    outcome: str
    seconds: float
    cause: str = ""


def in_two_processes(run: Callable[[Path], Any], paths: list[Path]) -> Iterator[Any]:
    with ProcessPoolExecutor(2) as pool:
        yield from pool.map(run, paths)


def cases_in(folder: Path) -> list[Path]:
    """List the cases of the suite's cases/semantic that have dynamics, and no feature that is refused by name."""
    cases = []
    for case in sorted(path for path in folder.iterdir() if path.name.isdigit()):
        about = (case / f"{case.name}-model.m").read_text(errors="replace")
        tags = set(re.findall(r"\w+", " ".join(re.findall(r"(?:Tags|packagesPresent):(.*)", about))))
        if tags.isdisjoint(REFUSED_TAGS) and not tags.isdisjoint(DYNAMIC_TAGS):
            cases.append(case)
    return cases


def run_case(case: Path) -> Result:
    """Certify the newest file of a case by default settings, and compare the bounds with the suite's results."""
    lines = (case / f"{case.name}-settings.txt").read_text().splitlines()
    settings = {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)}
    path = max(case.glob(f"{case.name}-sbml-l[23]v?.xml"))
    end = float(settings["start"]) + float(settings["duration"])
    started = time.perf_counter()
    try:
        tube = clrt_cert.certify(clrt_cert.load_model(path, horizon=end), timeout=CASE_SECONDS, jobs=1)
        seconds = time.perf_counter() - started
        outcome, cause = compared(tube, path, settings, case / f"{case.name}-results.csv")
    except (InputError, NoTubeError) as error:
        outcome = "refused" if isinstance(error, InputError) else "stopped"
        return Result(case.name, outcome, time.perf_counter() - started, str(error).removeprefix(str(path)))
    return Result(case.name, outcome, seconds, cause)


def compared(tube: Tube, path: Path, settings: dict[str, str], results: Path) -> tuple[str, str]:
    """Return the outcome and its cause. Bounds are *narrow* if they are no wider than the band of tolerance."""
    with results.open(newline="") as file:
        titles, *rows = ([cell.strip() for cell in row] for row in csv.reader(file) if row)
    table = np.array(rows, float)
    table = table[table[:, 0] <= tube.time[1] * (1 + 1e-15)]
    times = table[:, 0].clip(max=tube.time[1])
    expected = table[:, 1:]
    quantities = expressions_for(titles[1:], path, settings)
    allowed = float(settings["absolute"]) + float(settings["relative"]) * abs(expected)
    low, high = np.moveaxis(tube.hull(times, quantities), -1, 0)
    holds = (low - allowed <= expected) & (expected <= high + allowed)
    if not holds.all():
        row, column = np.argwhere(~holds)[0]
        found = f"[{low[row, column]}, {high[row, column]}]"
        return "wrong", f"{quantities[column]} at {times[row]} is {expected[row, column]}, not in {found}"
    if not tube.complete:
        return "stopped", tube.notes[0]
    is_wide = high - low > 2 * allowed
    if not is_wide.any():
        return "narrow", ""
    rows_with_any = is_wide.any(1)
    for shift in (-BESIDE, BESIDE):
        beside = tube.hull((times[rows_with_any] + shift * tube.time[1]).clip(*tube.time), quantities)
        is_wide[rows_with_any] &= abs(beside - expected[rows_with_any, :, None]).max(-1) > 2 * allowed[rows_with_any]
    if not is_wide.any():
        return "narrow beside events", ""
    row, column = np.argwhere(is_wide)[0]
    return "wide", f"{quantities[column]} at {times[row]} is in [{low[row, column]}, {high[row, column]}]"


def expressions_for(titles: list[str], path: Path, settings: dict[str, str]) -> list[str]:
    """The suite may ask for the amount of a species that stands for its concentration, or the reverse."""
    import libsbml

    document = libsbml.readSBMLFromFile(str(path))
    if document.isPackageEnabled("comp"):
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        document.convert(options)
    model = document.getModel()
    expressions = []
    for title in titles:
        species = model.getSpecies(title)
        size = species and model.getCompartment(species.getCompartment())
        if not species or size.getSpatialDimensionsAsDouble() == 0:
            expressions.append(title)
        elif title in re.findall(r"\w+", settings["amount"]):
            expressions.append(title if species.getHasOnlySubstanceUnits() else f"{title}*{size.getId()}")
        else:
            expressions.append(f"{title}/{size.getId()}" if species.getHasOnlySubstanceUnits() else title)
    return expressions


def entries_in(folder: Path) -> list[Path]:
    """List every fiftieth of the first thousand curated entries, each of which has a folder with its SBML file."""
    return [min((folder / f"BIOMD{number:010}").glob("*.xml")) for number in range(10, 1000, 50)]


def run_entry(path: Path) -> Result:
    """Certify an entry with three of its parameters varied by 5%. They are drawn with its number as the seed."""
    started = time.perf_counter()
    name = path.parent.name
    try:
        nominal: Any = clrt_cert.load_model(path, horizon=ENTRY_HORIZON)
        used = {one for rate in nominal.dynamics.values() for one in nominal.scope.needs([rate])}
        text = " ".join([*map(str, nominal.dynamics.values()), *(str(nominal.definitions.get(one)) for one in used)])
        words = set(re.findall(r"\w+", text))
        names = [one for one, value in nominal.constants.items() if value and one in words]
        vary = dict.fromkeys(random.Random(name).sample(names, min(3, len(names))), "5%")
        model = clrt_cert.load_model(path, horizon=ENTRY_HORIZON, vary=vary)
        tube = clrt_cert.certify(model, timeout=ENTRY_SECONDS, jobs=1)
    except (InputError, NoTubeError) as error:
        outcome = "refused" if isinstance(error, InputError) else "stopped"
        return Result(name, outcome, time.perf_counter() - started, str(error).removeprefix(str(path)))
    seconds = time.perf_counter() - started
    if not clrt_cert.validate(tube, trajectories=5).inside:
        return Result(name, "wrong", seconds, "a simulation leaves the tube")
    about = f"{len(model.variables)} variables, {len(model.jumps)} jumps, varied {', '.join(vary)}"
    if tube.complete:
        return Result(name, "complete", seconds, about)
    return Result(name, "stopped", seconds, f"{about}; {tube.notes[0]}")
