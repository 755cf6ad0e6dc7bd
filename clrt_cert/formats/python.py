"""This module builds a model from Python values: strings, numbers and sympy expressions."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence, Set
from typing import Any

from clrt_cert.errors import InputError
from clrt_cert.expressions.spelling import PRIMES
from clrt_cert.model.model import Model

from .tables import model_from_dict


def make_model(
    dynamics: Mapping[Any, Any],
    initial: Mapping[Any, Any] | None = None,
    horizon: Any = None,
    *,
    parameters: Mapping[Any, Any] | None = None,
    inputs: Mapping[Any, Any] | None = None,
    definitions: Mapping[Any, Any] | None = None,
    initial_ball: Mapping[str, Any] | None = None,
    properties: Mapping[str, Any] | Sequence[Mapping[str, Any]] = (),
    name: str = "Unnamed model",
    settings: Mapping[str, Any] | None = None,
    modes: Mapping[str, Mapping[str, Any]] | None = None,
    jumps: Sequence[Mapping[str, Any]] = (),
    initial_mode: str | None = None,
    max_jumps: int | None = None,
) -> Model:
    """Build a model from the parts of a model file. Names and expressions may be sympy's.

    `inputs` maps names to (low, high): each is any signal within its bounds.
    `properties` maps names to conditions, or lists tables with the keys of a [[property]].
    `modes` maps names to tables with 'dynamics' and 'invariant', and `jumps` lists tables with the keys of a [[jump]].
    """
    if isinstance(properties, Mapping):
        properties = [{"name": title, "always": condition} for title, condition in properties.items()]
    data = {"name": name, "horizon": horizon, "dynamics": dynamics, "initial": initial, "parameters": parameters}
    data |= {
        "inputs": inputs,
        "definitions": definitions,
        "initial_ball": initial_ball,
        "property": list(properties),
        "settings": settings,
        "modes": modes,
        "jump": jumps or None,
        "initial_mode": initial_mode,
        "max_jumps": max_jumps,
    }
    of_modes = (
        [mode.get("dynamics") for mode in modes.values() if isinstance(mode, Mapping)]
        if isinstance(modes, Mapping)
        else []
    )
    tables = [table for table in (dynamics, parameters, inputs, definitions, *of_modes) if isinstance(table, Mapping)]
    names = {str(key).rstrip(PRIMES) for table in tables for key in table}
    return model_from_dict(_plain({key: value for key, value in data.items() if value is not None}, names))


def _plain(value: Any, names: Set[str]) -> Any:
    """Put an `Expr` in place of each sympy expression. `names` are those that the model declares."""
    if isinstance(value, Mapping):
        table = {_key(key): _plain(item, names) for key, item in value.items()}
        if len(table) < len(value):
            raise InputError(f"{[str(key) for key in value]!r:.200}: a name is given twice; keep one")
        return table
    if isinstance(value, list | tuple):
        return [_plain(item, names) for item in value]
    if _is_sympy(value) and value == math.inf and not names & {"inf", "oo"}:
        return "inf"
    if _is_sympy(value) and not getattr(value, "is_Rational", False):
        from .symbolic import from_sympy  # sympy is slow to load, but here the caller has done so

        return _plain(value.tolist(), names) if getattr(value, "is_Matrix", False) else from_sympy(value, names)
    return value


def expression_text(expression: Any, names: Set[str]) -> str:
    """Return a string, a number or a sympy expression as text in the model language."""
    return str(_plain(expression, names))


def _is_sympy(value: Any) -> bool:
    return any(kind.__module__.startswith("sympy") for kind in type(value).__mro__ if kind.__module__)


def _key(key: Any) -> str:
    if _is_sympy(key) and not getattr(key, "is_Symbol", False):
        raise InputError(f"{key}: a name must be a string or a sympy Symbol, not a constant or an expression")
    return str(key)
