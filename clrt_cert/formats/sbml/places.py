"""A user gives a value or a range to a name of an SBML model in [parameters] or [initial]. This finds its true place.

SBML's parameters may change, and its species may be constant. So its words do not match the tables of a model.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from clrt_cert.errors import InputError
from clrt_cert.expressions.spelling import PRIMES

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
    at_rest: frozenset[str] = frozenset()  # the constants whose rate the equations take for 0
    unset: Mapping[str, str] = field(default_factory=dict)  # the names that are needed and have no value, by place

    def placed(self, own: Mapping[str, Any]) -> dict[str, Any]:
        """Return a user's tables with each value in the table to which it belongs."""
        parameters, initial = (own.get(key, {}) for key in ("parameters", "initial"))
        if self == Places() or not (isinstance(parameters, Mapping) and isinstance(initial, Mapping)):
            return dict(own)
        for name in sorted(self.at_rest & _varying_in(own)):
            raise InputError(
                f"{name} is constant in the SBML file, and is a compartment's size or within rateOf; "
                "give it a range, or let it change in that file"
            )
        constants = self.below(own).constants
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

    def below(self, own: Mapping[str, Any]) -> Places:
        """Return the places once a user's tables have been added, which may give some names another meaning."""
        redefined = _varying_in(own)
        clamped = _keys(own, "parameters")
        return replace(
            self,
            amounts={name: amount for name, amount in self.amounts.items() if name not in redefined | clamped},
            changing_parameters=self.changing_parameters - _keys(own, "inputs") - _keys(own, "definitions"),
            constants=self.constants - redefined,
        )

    def require_values(self, tables: Mapping[str, Any]) -> None:
        """Confirm that the whole model has a value for each name that the SBML file leaves without one."""
        given = {name for section in GIVING for name in _keys(tables, section)}
        for name in (name for name in self.unset if name not in given):
            table = "parameters" if name in self.constants else "initial"
            raise InputError(
                f"{self.unset[name]}: this has no value; give it one there, or set {name} under [{table}] of a TOML "
                "file that has the SBML file as its base"
            )


def _keys(tables: Mapping[str, Any], section: str) -> set[str]:
    table = tables.get(section)
    return {key.strip().rstrip(PRIMES) for key in table} if isinstance(table, Mapping) else set()


def _varying_in(own: Mapping[str, Any]) -> set[str]:
    """Return the names that a user's tables may let change with time."""
    modes = own["modes"].values() if isinstance(own.get("modes"), Mapping) else ()
    equations = (_keys(part, "dynamics") for part in (own, *modes) if isinstance(part, Mapping))
    return _keys(own, "inputs").union(_keys(own, "definitions"), *equations)
