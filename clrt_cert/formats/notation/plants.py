"""A plant is a `StateSpace` of python-control or scipy. It becomes a vector of variables with its equation."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from clrt_cert.errors import InputError
from clrt_cert.formats.tokens import free_name

SECTIONS = ("dynamics", "update", "parameters", "inputs", "definitions", "vectors")


def is_plant(value: Any) -> bool:
    """Tell whether the value is a linear system of one of those libraries. Neither is imported for that."""
    return hasattr(value, "dt") and (hasattr(value, "A") or hasattr(value, "num") or hasattr(value, "poles"))


def with_plant(data: Mapping[str, Any], state: str, plant: Any) -> dict[str, Any]:
    """Return the tables with state' = A @ state + B @ u, and with the output y = C @ state + D @ u.

    The plant's own names for its states, inputs and outputs are used, if it has any. A plant in discrete time is the
    update of a model with `steps`. With a horizon, it is updated once in each of its periods.
    """
    if not all(hasattr(plant, matrix) for matrix in "ABCD"):
        raise InputError("plant: this is no StateSpace; convert it with control.ss, or with its method to_ss")
    tables = {key: dict(data.get(key, {})) for key in SECTIONS}
    taken = {state, *(name for table in tables.values() for name in table)}
    definitions = tables["definitions"]

    def product(letter: str, vector: str) -> str:
        name = free_name(letter, taken)
        definitions[name] = getattr(plant, letter).tolist()
        return f"{name} @ {vector}"

    tables["vectors"].setdefault(state, _labels(plant, "state_labels") or len(plant.A))
    rate = product("A", state)
    output = product("C", state)
    if plant.B.any() or plant.D.any():
        command = _command(plant, tables, taken)
        rate += f" + {product('B', command)}"
        output += f" + {product('D', command)}" if plant.D.any() else ""
    if len(plant.C):
        name = free_name("y", taken.union(_labels(plant, "state_labels")))
        definitions[name] = output
        taken.update([name], _labels(plant, "state_labels"))
        labels = enumerate(_labels(plant, "output_labels"))
        definitions |= {label: f"{name}[{row}]" for row, label in labels if label not in taken}

    jumps = list(data.get("jump", []))
    if not plant.dt:
        if "steps" in data:
            raise InputError("plant: this is in continuous time, so give a horizon, and no steps")
        tables["dynamics"] = {state: rate} | tables["dynamics"]
    elif "steps" in data:
        tables["update"] = {state: rate} | tables["update"]
    elif plant.dt is True:
        raise InputError("plant: this is in discrete time with no period, so give steps, and no horizon")
    else:
        tables["dynamics"] = {state: 0} | tables["dynamics"]
        jumps.append({"every": plant.dt, "offset": plant.dt, "reset": {state: rate}})
    rest = {key: value for key, value in data.items() if key not in SECTIONS}
    return rest | {key: value for key, value in (tables | {"jump": jumps}).items() if value}


def _labels(plant: Any, attribute: str) -> list[str]:
    """Return the names that the plant has for some signals, unless they are the library's own, such as x[0]."""
    labels = list(getattr(plant, attribute, ()))
    return labels if all(label.isidentifier() for label in labels) else []


def _command(plant: Any, tables: dict[str, dict[str, Any]], taken: set[str]) -> str:
    """Return the expression for the plant's inputs, to which the model must give a meaning."""
    labels = _labels(plant, "input_labels")
    if labels and taken.issuperset(labels):
        return f"[{', '.join(labels)}]"
    count = plant.B.shape[1]
    if "u" not in taken and "u[0]" not in taken:
        names = f"each of {', '.join(labels)}, or u," if labels else "u"
        raise InputError(f"plant: it has {count} input(s); give {names} in inputs, definitions or dynamics")
    given = tables["inputs"].get("u", tables["parameters"].get("u"))
    if "u" not in tables["definitions"] and (count > 1 or isinstance(given, Mapping) or "u" not in taken):
        tables["vectors"].setdefault("u", count)
    return "u"
