"""This module builds a model from Python values: strings, numbers, arrays, sympy expressions and linear systems."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence, Set
from functools import cache
from pathlib import Path
from typing import Any

from clrt_cert.errors import InputError
from clrt_cert.expressions.spelling import PRIMES
from clrt_cert.model.model import Model

from .files import with_base
from .notation.plants import is_plant, with_plant

UNNAMED = "Unnamed model"


def make_model(
    dynamics: Any = None,
    initial: Mapping[Any, Any] | None = None,
    horizon: Any = None,
    *,
    parameters: Mapping[Any, Any] | None = None,
    inputs: Mapping[Any, Any] | None = None,
    definitions: Mapping[Any, Any] | None = None,
    initial_ball: Mapping[str, Any] | None = None,
    properties: Mapping[str, Any] | Sequence[Mapping[str, Any]] = (),
    name: str = UNNAMED,
    settings: Mapping[str, Any] | None = None,
    modes: Mapping[str, Mapping[str, Any]] | None = None,
    jumps: Sequence[Mapping[str, Any]] = (),
    initial_mode: str | None = None,
    max_jumps: int | None = None,
    vectors: Mapping[str, Any] | None = None,
    functions: Mapping[str, Any] | None = None,
    tables: Mapping[str, Mapping[str, Any]] | None = None,
    steps: Any = None,
    update: Any = None,
    plant: Any = None,
    base: str | Path | None = None,
    networks: Mapping[str, Any] | None = None,
) -> Model:
    """Build a model from the parts of a model file. Names and expressions may be sympy's.

    `inputs` maps names to (low, high): each is any signal within its bounds.
    `properties` maps names to conditions, or lists tables with the keys of a [[property]].
    `modes` maps names to tables with 'dynamics' and 'invariant', and `jumps` lists tables with the keys of a [[jump]].
    An array may be numpy's or sympy's. `plant` is a StateSpace of python-control or scipy, with the state vector x.
    One may also stand in place of `dynamics` or `update`, or there as the equation of a vector.
    `networks` maps names to paths of ONNX files, or to lists of layers (weights, bias, activation).
    """
    if isinstance(properties, Mapping):
        properties = [{"name": title, "always": condition} for title, condition in properties.items()]
    if is_plant(dynamics):
        plant, dynamics = dynamics, None
    if is_plant(update):
        plant, update = update, None
    given = {
        "base": base,
        "name": None if base and name == UNNAMED else name,
        "horizon": horizon,
        "steps": steps,
        "vectors": vectors,
        "parameters": parameters,
        "inputs": inputs,
        "definitions": definitions,
        "functions": functions,
        "tables": tables,
        "dynamics": dynamics,
        "update": update,
        "modes": modes,
        "jump": jumps or None,
        "initial": initial,
        "initial_ball": initial_ball,
        "initial_mode": initial_mode,
        "max_jumps": max_jumps,
        "property": list(properties),
        "settings": settings,
    }
    data = _with_plants({key: value for key, value in given.items() if value is not None}, plant)
    names = _declared(data)
    data = {key: _plain(value, names, key != "initial_ball") for key, value in data.items()}
    return with_base(data | ({"networks": networks} if networks else {}), Path())


def _with_plants(data: dict[str, Any], plant: Any) -> dict[str, Any]:
    plants = {} if plant is None else {"x": plant}
    for key in ("dynamics", "update"):
        if isinstance(data.get(key), Mapping):
            plants |= {str(name): value for name, value in data[key].items() if is_plant(value)}
            data[key] = {name: value for name, value in data[key].items() if not is_plant(value)}
    for state, system in plants.items():
        data = with_plant(data, state, system)
    return data


def _declared(data: Mapping[str, Any]) -> set[str]:
    """Return the names that the model declares."""
    modes = data["modes"].values() if isinstance(data.get("modes"), Mapping) else ()
    tables = [data.get(key) for key in ("dynamics", "update", "parameters", "inputs", "definitions")]
    tables += [mode.get("dynamics") for mode in modes if isinstance(mode, Mapping)]
    vectors = data["vectors"].values() if isinstance(data.get("vectors"), Mapping) else ()
    tables += [dict.fromkeys(entries) for entries in vectors if isinstance(entries, list | tuple)]
    return {str(key).rstrip(PRIMES) for table in tables if isinstance(table, Mapping) for key in table}


def _plain(value: Any, names: Set[str], marks_matrices: bool = False) -> Any:
    """Put an `Expr` in place of each sympy expression, and lists in place of arrays.

    `names` are those that the model declares. A matrix may be marked as one, so that a row or column is a vector.
    """
    if isinstance(value, Mapping):
        table = {_key(key): _plain(item, names, marks_matrices) for key, item in value.items()}
        if len(table) < len(value):
            raise InputError(f"{[str(key) for key in value]!r:.200}: a name is given twice; keep one")
        return table
    if isinstance(value, list | tuple):
        return [_plain(item, names, marks_matrices) for item in value]
    if hasattr(value, "toarray") or hasattr(value, "getA"):  # a sparse matrix, or numpy's class of matrices
        value = value.toarray() if hasattr(value, "toarray") else value.getA()
    if len(getattr(value, "shape", ())) and hasattr(value, "tolist"):
        rows = [_plain(row, names) for row in (value.tolist() if _is_sympy(value) else value)]
        return {"matrix": rows} if marks_matrices and len(value.shape) == 2 else rows
    if _is_sympy(value) and value == math.inf and not names & {"inf", "oo"}:
        return "inf"
    if _is_sympy(value) and not getattr(value, "is_Rational", False):
        from .symbolic import from_sympy  # sympy is slow to load, but here the caller has done so

        return from_sympy(value, names)
    return value


def expression_text(expression: Any, names: Set[str]) -> str:
    """Return a string, a number or a sympy expression as text in the model language."""
    return str(_plain(expression, names))


def _is_sympy(value: Any) -> bool:
    kind: type = type(value)
    return _is_of_sympy(kind)


@cache
def _is_of_sympy(kind: type) -> bool:
    return any(one.__module__.startswith("sympy") for one in kind.__mro__ if one.__module__)


def _key(key: Any) -> str:
    if _is_sympy(key) and not getattr(key, "is_Symbol", False):
        raise InputError(f"{key}: a name must be a string or a sympy Symbol, not a constant or an expression")
    return str(key)
