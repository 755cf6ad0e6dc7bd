"""A user gives a value or a range to a name of an SBML model in [parameters] or [initial]. This finds its true place.

SBML's parameters may change, and its species may be constant. So its words do not match the tables of a model.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from clrt_cert.errors import InputError

GIVING = ("parameters", "initial", "inputs", "definitions")  # the tables that can give a name a value


class Amount(NamedTuple):
    """The amount of a species is that `variable`. It starts at the parameter `start` times the initial `size`."""

    variable: str
    start: str
    size: str


@dataclass(frozen=True)
class Places:
    """A model of any other format has none of these."""

    amounts: Mapping[str, Amount] = field(default_factory=dict)
    changing_parameters: frozenset[str] = frozenset()  # SBML's parameters and compartments that are variables here
    constants: frozenset[str] = frozenset()
    unset: Mapping[str, str] = field(default_factory=dict)  # the names that are needed and have no value, by place

    def placed(self, own: Mapping[str, Any]) -> dict[str, Any]:
        """Return a user's tables with each value in the table to which it belongs."""
        parameters, initial = (own.get(key, {}) for key in ("parameters", "initial"))
        if self == Places() or not (isinstance(parameters, Mapping) and isinstance(initial, Mapping)):
            return dict(own)
        with_equations = own["dynamics"] if isinstance(own.get("dynamics"), Mapping) else {}
        constants = self.constants - {name.rstrip("'") for name in with_equations}
        tables: dict[str, dict[str, Any]] = {"parameters": {}, "initial": {}}
        for name, value in parameters.items():
            tables["initial" if name in self.changing_parameters else "parameters"][name] = value
        for name, value in initial.items():
            if name in parameters:
                raise InputError(f"[initial] {name}: this is in [parameters] too; keep one of the two")
            if amount := self.amounts.get(name):
                tables["parameters"][amount.start] = value
                tables["initial"][amount.variable] = f"{amount.start}*({amount.size})"
            else:
                tables["parameters" if name in constants else "initial"][name] = value
        return {**own, **tables}

    def require_values(self, tables: Mapping[str, Any]) -> None:
        """Confirm that the whole model has a value for each name that the SBML file leaves without one."""
        given = {name for key in GIVING if isinstance(tables.get(key), Mapping) for name in tables[key]}
        for name in (name for name in self.unset if name not in given):
            table = "parameters" if name in self.constants else "initial"
            raise InputError(
                f"{self.unset[name]}: this has no value; give it one there, or set {name} under [{table}] of a TOML "
                "file that has the SBML file as its base"
            )
