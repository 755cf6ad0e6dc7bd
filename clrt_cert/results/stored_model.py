"""This reads the model of a certificate, with the user's own names if it was written in notation."""

from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from typing import Any

from clrt_cert.errors import InputError
from clrt_cert.formats.notation.sources import stored_source
from clrt_cert.formats.reading import model_of
from clrt_cert.formats.tables import model_from_dict
from clrt_cert.model.model import Model

NOT_ITS_NOTATION = "the notation in this certificate does not expand to its model, so all names are those of the model."


def stored_model(data: dict[str, Any]) -> Model:
    """The result has its states in the certificate's order.

    No rule has read the notation. So that is believed only if it expands to the very model that was checked.
    """
    core = {key: value for key, value in data["model"].items() if key != "notation"}
    if "notation" not in data["model"]:
        return model_from_dict(_in_order(core, data["states"]))
    with suppress(InputError):
        tables, abstracts = stored_source(data["model"]["notation"])
        model = model_of(tables | {"networks": core.get("networks", {})}, abstracts=abstracts)
        if model.to_dict() == data["model"] and model.states == data["states"]:
            return model
    return replace(model_from_dict(_in_order(core, data["states"])), notes=(NOT_ITS_NOTATION,))


def _in_order(stored: dict[str, Any], states: list[str]) -> dict[str, Any]:
    """The result is the model's data with its states in that order, which the keys of JSON need not keep."""

    def ordered(table: dict[str, Any]) -> dict[str, Any]:
        return {name: table[name] for name in states if name in table} | table

    shared = stored.get("dynamics", {})
    modes = stored.get("modes")
    data = stored | {"dynamics": ordered(shared), "parameters": ordered(stored.get("parameters", {}))}
    if modes:  # a model lists the shared variables first, so one that comes after any other moves into the modes
        first = list(takewhile(shared.__contains__, states))
        later = {name: text for name, text in shared.items() if name not in first}
        data["dynamics"] = {name: shared[name] for name in first}
        data["modes"] = {
            name: mode | {"dynamics": ordered(later | mode.get("dynamics", {}))} for name, mode in modes.items()
        }
    return data
