"""This module makes a model of tables that may use notation, and gives a model's tables back as they were written."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from clrt_cert.model.model import Model
from clrt_cert.model.settings import Settings
from clrt_cert.runtime.threads import seldom_collecting

from .entries import as_table
from .notation.sources import as_source, is_notation, stored_source
from .quantities import is_list
from .tables import model_from_dict


def model_of(data: Mapping[str, Any], end: Any = None, abstracts: bool = False) -> Model:
    """Return the model of self-contained tables, with another `end` time if that is given."""
    if not is_notation(data):
        return model_from_dict(data, end)
    from .notation.expansion import expanded  # a model in the core language loads none of that code

    tables = {key: value for key, value in data.items() if key != "settings"}
    if end is not None:
        own = tables.get("horizon")
        has_start = is_list(own) and own is not None and len(own) == 2
        tables |= {"steps": end} if "update" in tables else {"horizon": [own[0], end] if own and has_start else end}
    settings = Settings().updated(as_table(data.get("settings", {}), "[settings]"), "[settings]")
    with seldom_collecting():
        return replace(expanded(as_source(tables), abstracts), settings=settings)


def tables_of(model: Model) -> dict[str, Any]:
    """Return tables for which `model_of` gives that model: its source if it has one, and else its own."""
    tables = stored_source(model.legend.source).tables if model.legend.source else model.to_dict()
    return tables | ({"networks": model.networks} if model.networks else {})


def rebuilt(model: Model, tables: Mapping[str, Any], end: Any = None, abstracts: bool = False) -> Model:
    """Return the model of those tables, which are a variant of this one's. It keeps the settings and the notes."""
    changed = model_of(tables, end, abstracts)
    return replace(changed, settings=model.settings, notes=tuple(dict.fromkeys(model.notes + changed.notes)))
