"""This module chooses the model and the settings with which an earlier tube is resumed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from clrt_cert.errors import InputError
from clrt_cert.formats.tables import model_from_dict
from clrt_cert.model.constants import expression_of
from clrt_cert.model.model import Model
from clrt_cert.model.settings import Settings
from clrt_cert.results.result import Result
from clrt_checker.api import Model as CheckerModel
from clrt_checker.api import statement_of


def continued_model(earlier: Result, model: Model | None, horizon: Any) -> Model:
    """Return the user's copy of the model, or else the certificate's own, with a later end if one is given."""
    stored = earlier.model
    if model is not None:
        _require_same(model, earlier)
    model = model or stored
    if horizon is not None:
        model = until(model, horizon)
    if model.horizon[1] < stored.horizon[1]:
        ends = f"t = {float(model.horizon[1]):g} is before the certificate's, t = {float(stored.horizon[1]):g}"
        raise InputError(f"horizon: {ends}; a tube can only be extended")
    return model


def until(model: Model, end: Any) -> Model:
    """Return the model with another end time, as far as `runs_end` allows.

    A property without a window of its own is then about the new horizon.
    """
    changed = model_from_dict(model.to_dict(), end)
    jumps = tuple(replace(new, number=old.number) for new, old in zip(changed.jumps, model.jumps, strict=True))
    notes = tuple(dict.fromkeys(model.notes + changed.notes))
    return replace(changed, jumps=jumps, settings=model.settings, notes=notes)


def _require_same(model: Model, earlier: Result) -> None:
    """The two may differ in the horizon's end. The order of the states counts, as it is that of every vector."""
    if model.horizon[0] != earlier.model.horizon[0]:
        raise InputError("the model and the certificate differ in their start time; certify the model anew")
    try:
        shortened = until(model, expression_of(earlier.model.horizon[1]))
    except InputError:  # a window ends after the old horizon
        raise InputError("the model and the certificate differ in their properties; certify the model anew") from None
    stated = statement_of(earlier.theorem.model)
    differing = [part for part, value in statement_of(CheckerModel(shortened.to_dict())).items() if stated[part] != value]
    if differing or model.states != earlier.model.states:
        part = differing[0] if differing else "order of the variables"
        raise InputError(f"the model and the certificate differ in their {part}; certify the model anew")


def continued_settings(earlier: Result, model: Model, options: Mapping[str, Any]) -> Settings:
    """Return the model's settings with those options. A tube that is extended keeps its method."""
    method = earlier.data["method"]
    if model.is_staged and (method != "zonotope" or model.is_endless):  # only a graph of stages can go on for all time
        return model.settings.updated(options)
    for given in (model.settings.method, options.get("method")):
        if given not in (None, method):
            raise InputError(f"method: the certificate was made with {method!r}, and cannot go on with {given!r}")
    return replace(model.settings, method=method).updated(options)
