"""This adds what --vary and --always ask for to a model of any format, as a file with it as its base would."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from clrt_cert.errors import InputError, suggestion
from clrt_cert.expressions.decimals import NUMBER, read_decimal
from clrt_cert.expressions.nodes import bracketed, rational
from clrt_cert.model.constants import enclosure, write_constant
from clrt_cert.model.model import Model, SymbolicSpan

from .entries import MAX_NAME
from .notation.bases import merged
from .quantities import is_list, middle_of
from .reading import rebuilt, tables_of
from .sbml.places import Places

PERCENTAGE = re.compile(rf"\s*(?:±|\+-|\+/-)?\s*({NUMBER})\s*%\s*")


def with_options(model: Model, places: Places, vary: Mapping[str, Any], always: Sequence[str] | str) -> Model:
    """Return the model with those ranges, and with a property for each condition, which is also its name."""
    if not vary and not always:
        return model
    own: dict[str, Any] = {"parameters": {}, "initial": {}, "inputs": {}}
    for name, given in vary.items():
        table, key, ends = _range(model, places, name, given)
        own[table][key] = ends
    conditions = dict.fromkeys([always] if isinstance(always, str) else always)
    own["property"] = [{"name": " ".join(text.split())[:MAX_NAME], "always": text} for text in conditions]
    additions = {key: table for key, table in places.placed(own).items() if table}
    return rebuilt(model, merged(tables_of(model), additions))


def _range(model: Model, places: Places, name: str, given: Any) -> tuple[str, str, list[Any]]:
    """Return the table and the key that get a range, and its ends."""
    place = f"--vary {name}"
    in_core = {model.legend.name(one): one for one in model.legend.own([*model.parameters, *model.initial])}
    if name not in {*in_core, *places.amounts, *model.inputs}:
        raise InputError(f"{place}: {_why_not(model, name, list(in_core))}")
    table = "inputs" if name in model.inputs else "parameters" if in_core.get(name) in model.parameters else "initial"
    if isinstance(given, str) and (percentage := PERCENTAGE.fullmatch(given)):
        key = places.amounts[name].variable if name in places.amounts else name
        return table, key, _around(model, in_core.get(key, key), read_decimal(percentage[1], place) / 100, place)
    ends = given.split(":") if isinstance(given, str) else given
    if not is_list(ends) or len(ends) != 2:
        raise InputError(f"{place}: expected a range such as {name}=5% or {name}=0.9:1.1, found {given!r:.60}")
    return table, name, list(ends)


def _why_not(model: Model, name: str, names: list[str]) -> str:
    if name in model.definitions:
        return f"this is defined as {model.legend.text(model.definitions[name]):.60}; vary a name in that"
    if name in model.variables:
        return "this variable is in the initial ball; change that in the file"
    return f"the model has no such parameter or variable{suggestion(name, names)}"


def _around(model: Model, name: str, share: Fraction, place: str) -> list[str]:
    """Return the ends of the range that is that share of a value on each side of it."""
    value = (model.parameters | model.initial | model.inputs)[name]
    low, high = (value.ends[0], value.ends[-1]) if isinstance(value, SymbolicSpan) else value
    if low != high:
        raise InputError(f"{place}: this has a range already; give the new one as LOW:HIGH")
    factors = [1 - share, 1 + share]
    if isinstance(low, Fraction):
        if not low:
            raise InputError(f"{place}: its value is 0, so a percentage is no range; give one as LOW:HIGH")
        return [write_constant(end) for end in sorted(factor * low for factor in factors)]
    is_negative = sum(enclosure(low, model.start_scope, middle_of(model)) or ()) < 0
    return [str(rational(factor) * bracketed(low)) for factor in sorted(factors, reverse=is_negative)]
