"""This reads an array or a lookup table from a CSV, .npy or .mat file, as rows of exact decimals in text.

No file is ever unpickled.
"""

from __future__ import annotations

import csv
import re
import warnings
from collections.abc import Callable, Mapping
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from clrt_cert.errors import InputError, suggestion
from clrt_cert.expressions.decimals import NUMBER
from clrt_cert.expressions.spelling import PASTED
from clrt_cert.formats.text_files import MAX_BYTES, read_text

MAX_ENTRIES = 400_000
A_NUMBER = re.compile(f"[+-]?{NUMBER}")
LIKE_A_NUMBER = re.compile(r"[+-]?([0-9.,]|(nan|inf|infinity|n/a|null|pi|(?-i:NA))$)|#\w+[!?/]", re.IGNORECASE)
IN_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}(,[0-9]{3})+")


class Row(NamedTuple):
    """These are the cells of the line with that number."""

    line: int
    cells: list[str]


def read_array(path: Path, key: Any = None) -> Any:
    """Return a file's array as a source has it: as nested lists, or as {"matrix": rows} if it could be no other."""
    suffix = _suffix(path, key)
    if suffix == ".npy":
        return _texts(_read_npy(path), path)
    return {"matrix": _texts(_read_mat(path, key), path) if suffix == ".mat" else _numbers(_rows(path), path)}


def read_table(path: Path, key: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys of a lookup table that a file gives. If the points are `given`, it has just the values.

    Otherwise it has two columns, x and the values. Or its first row has y after a corner that is no number, and each
    other row has an x and its values.
    """
    if "x" in given:
        return {"values": read_array(path, key)}
    if _suffix(path, key) == ".csv":
        first, *others = rows = _rows(path)
        if len(first.cells) > 2 and not LIKE_A_NUMBER.match(first.cells[0]) and others:
            y, *matrix = _numbers([Row(first.line, ["0", *first.cells[1:]]), *others], path)
            return {"x": [row[0] for row in matrix], "y": y[1:], "values": [row[1:] for row in matrix]}
        matrix = _numbers(rows, path)
    else:
        array = read_array(path, key)
        matrix = array["matrix"] if isinstance(array, dict) else array
    if np.ndim(matrix) != 2 or len(matrix[0]) != 2:
        raise InputError(
            f"{path.name} has the shape {np.shape(matrix)}, but a table needs two columns: x and the values. With two "
            "arguments, put y in the first row after an empty corner, or give x and y beside 'file'"
        )
    return {"x": [x for x, _ in matrix], "values": [value for _, value in matrix]}


def _suffix(path: Path, key: Any) -> str:
    if not path.is_file():
        others = [one.name for one in path.parent.iterdir()] if path.parent.is_dir() else []
        raise InputError(
            f"there is no file {path}{suggestion(path.name, others)}; a path is relative to the model's file"
        )
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path.name} is larger than {MAX_BYTES >> 20} MiB")
    suffix = {".tsv": ".csv", ".txt": ".csv"}.get(path.suffix.lower(), path.suffix.lower())
    if suffix not in (".csv", ".npy", ".mat"):
        raise InputError(f"{path.name} is no .csv, .npy or .mat file; save it as one of those")
    if key is not None and suffix != ".mat":
        raise InputError("'key' names a variable of a .mat file; leave it out")
    return suffix


def _rows(path: Path) -> list[Row]:
    """Return the rows that are not empty and no titles, without the columns that are empty in all of them."""
    lines = read_text(path).lstrip("\ufeff").split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0])
    if declared:
        lines[0] = ""
    with_numbers = "\n".join(line for line in lines if re.match(r'[\s",;]*[+\-−.0-9]', line))
    marks = [mark for mark in ";\t" if mark in with_numbers] + [mark for mark in ", " if mark in with_numbers]
    delimiter = declared[1] if declared else next(iter(marks), ",")
    try:
        reader = csv.reader(
            (line.strip() if delimiter == " " else line for line in lines), delimiter=delimiter, skipinitialspace=True
        )
        rows = [Row(reader.line_num, [cell.translate(PASTED).strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path.name} is no CSV text ({error})") from None
    rows = [row for row in rows if any(row.cells)]
    titles = 0
    while titles < len(rows) and not any(map(LIKE_A_NUMBER.match, rows[titles].cells)):
        titles += 1
    if titles == len(rows):
        raise InputError(f"{path.name} has no numbers")
    used = {column for row in rows[titles:] for column, cell in enumerate(row.cells) if cell}
    columns = range(min(used), max(used) + 1)
    if len(columns) * (len(rows) - titles) > MAX_ENTRIES:
        raise InputError(f"{path.name} has over {MAX_ENTRIES:,} cells")
    rows = [
        Row(line, [cells[column] if column < len(cells) else "" for column in columns]) for line, cells in rows[titles:]
    ]
    return _with_decimal_points(rows, delimiter, path)


def _with_decimal_points(rows: list[Row], delimiter: str, path: Path) -> list[Row]:
    """A comma in a cell is a decimal one, unless it may separate thousands."""
    cells = [(row.line, cell) for row in rows for cell in row.cells if LIKE_A_NUMBER.match(cell)]
    for line, cell in (one for one in cells if delimiter == "," and re.fullmatch("0[0-9]+", one[1])):
        raise InputError(
            f"{path.name} line {line}: the comma before {cell!r:.30} may be part of a number; save plain numbers"
        )
    with_commas = [(line, cell) for line, cell in cells if "," in cell]
    if not with_commas:
        return rows
    line, cell = with_commas[0]
    has_points = any("." in cell for _, cell in cells)
    if has_points or (delimiter != ";" and all(IN_THOUSANDS.fullmatch(cell) for _, cell in with_commas)):
        cause = "the file has points in its numbers too" if has_points else "it may separate thousands"
        raise InputError(
            f"{path.name} line {line}: the comma in {cell!r:.30} is unclear, as {cause}; save plain numbers"
        )
    return [Row(row.line, [cell.replace(",", ".") for cell in row.cells]) for row in rows]


def _numbers(rows: list[Row], path: Path) -> list[list[str]]:
    for row in rows:
        for column, cell in enumerate(row.cells, 1):
            if not A_NUMBER.fullmatch(cell):
                found = f"{cell!r:.30} is no number" if cell else "the cell is empty"
                raise InputError(
                    f"{path.name} line {row.line}, column {column}: {found}; each row needs {len(row.cells)} number(s)"
                )
    return [row.cells for row in rows]


def _read_npy(path: Path) -> Any:
    return _loaded(lambda: np.lib.format.open_memmap(path, mode="r"), path, "an array of numbers that numpy.save wrote")


def _read_mat(path: Path, key: Any) -> Any:
    from scipy.io import loadmat, whosmat

    kind = "a .mat file of version 7 or earlier; in MATLAB, save it with -v7"
    shapes = {name: shape for name, shape, _ in _loaded(lambda: whosmat(path), path, kind)}
    if key is None and len(shapes) == 1:
        (key,) = shapes
    if not isinstance(key, str) or key not in shapes:
        cause = "needs a 'key'" if key is None else f"has no variable {key!r:.40}"
        raise InputError(f"{path.name} {cause}; it has {', '.join(shapes) or 'none':.200}")
    _require_size(shapes[key], path)
    array = _loaded(lambda: loadmat(path, variable_names=[key])[key], path, kind)
    return array.toarray() if hasattr(array, "toarray") else array


def _loaded(load: Callable[[], Any], path: Path, kind: str) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return load()
    except Exception as error:  # a damaged file can make these libraries raise nearly anything
        raise InputError(f"{path.name} cannot be read ({str(error):.100}). It must be {kind}") from None


def _require_size(shape: tuple[int, ...], path: Path) -> None:
    if not 0 < prod(shape) <= MAX_ENTRIES:
        raise InputError(f"{path.name} has the shape {shape}, but an array needs from 1 to {MAX_ENTRIES:,} entries")


def _texts(array: Any, path: Path) -> Any:
    """A float stands for the shortest decimal that gives it, in its own precision."""
    _require_size(array.shape, path)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{path.name} holds values of the type {array.dtype}, and not real numbers")
    if not np.isfinite(array).all():
        raise InputError(
            f"{path.name} has an entry that is not finite, at {np.argwhere(~np.isfinite(array))[0].tolist()}"
        )
    return np.asarray(array, int if array.dtype.kind == "b" else None).astype(str).tolist()
