"""This module chooses the model and the settings with which an earlier tube is resumed, and what is kept of that."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from clrt_cert.errors import InputError
from clrt_cert.formats.reading import rebuilt, tables_of
from clrt_cert.model.constants import expression_of
from clrt_cert.model.model import Model
from clrt_cert.model.settings import Settings
from clrt_cert.reach.stored import StoredCertificate
from clrt_cert.results.result import Result
from clrt_checker.api import Model as CheckerModel
from clrt_checker.api import statement_of

BY_NAME = ("properties", "property_kinks", "property_weights")  # the keys of a witness that hold a table of properties
MAY_CHANGE = ("horizon", "properties", "formulas")  # of the parts of a statement


def continued_model(earlier: Result, model: Model | None, horizon: Any) -> Model:
    """Return the user's copy of the model, or else the certificate's own, with a later end if one is given."""
    stored = earlier.model
    if model is not None:
        _require_same(model, stored)
    elif horizon is not None and "notation" in earlier.data["model"] and not stored.legend.source:
        raise InputError("the notation in this certificate cannot be expanded to another horizon; name it with --model")
    model = model or (rebuilt(stored, tables_of(stored)) if stored.legend.is_abstraction else stored)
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
    changed = rebuilt(model, tables_of(model), end)
    if model.legend.source:
        return changed
    jumps = tuple(replace(new, number=old.number) for new, old in zip(changed.jumps, model.jumps, strict=True))
    return replace(changed, jumps=jumps)


def _require_same(model: Model, stored: Model) -> None:
    """The two may differ in their properties, and in the horizon's end."""
    if model.horizon[0] != stored.horizon[0]:
        raise InputError("the model and the certificate differ in their start time; certify the model anew")
    end = expression_of(stored.horizon[1])
    one, other = (rebuilt(each, {**tables_of(each), "property": []}, end) for each in (model, stored))
    if differing := _differences(one, other):
        raise InputError(f"the model and the certificate differ in their {differing[0]}; certify the model anew")


def _differences(model: Model, other: Model) -> list[str]:
    """List the parts of the dynamics and the initial set in which they differ. The order of the states counts."""
    own, stated = (statement_of(CheckerModel(each.to_dict())) for each in (model, other))
    return [part for part, value in own.items() if stated[part] != value and part not in MAY_CHANGE]


def continued_settings(earlier: Result, model: Model, options: Mapping[str, Any]) -> Settings:
    """Return the model's settings with those options. A tube that is extended keeps its method."""
    method = earlier.data["method"]
    if model.is_staged and (method != "zonotope" or model.is_endless):  # for all time, the method is chosen anew
        return model.settings.updated(options)
    for given in (model.settings.method, options.get("method")):
        if given not in (None, method):
            raise InputError(f"method: the certificate was made with {method!r}, and cannot go on with {given!r}")
    return replace(model.settings, method=method).updated(options)


def kept_properties(stored: Model, model: Model) -> set[str]:
    """Return the names of the properties that both have alike. One without a window of its own follows the horizon."""
    before = [claim.to_dict(stored.horizon) for claim in stored.properties]
    return {claim.name for claim in model.properties if _plain(claim.to_dict(model.horizon)) in map(_plain, before)}


def has_other_properties(stored: Model, model: Model) -> bool:
    """Tell whether a property has been added, edited or removed."""
    return not len(kept_properties(stored, model)) == len(stored.properties) == len(model.properties)


def _plain(entry: dict[str, Any]) -> dict[str, Any]:
    return {key: value if key in ("name", "mode") else str(value).replace(" ", "") for key, value in entry.items()}


def usable_part(earlier: Result, model: Model, settings: Settings) -> StoredCertificate | None:
    """Return what a search for that model can go on from. It has nothing on a property that is no longer the same."""
    stored = earlier.model
    by_zonotopes = settings.method == "zonotope" or model.needs_zonotopes
    if earlier.has_zonotopes != by_zonotopes or stored.is_staged != model.is_staged:
        return None
    kept = kept_properties(stored, model)
    if (stored.legend.source or model.legend.source) and _differences(stored, model):  # as with later instants
        if not by_zonotopes or stored.box != model.box:
            return None
        kept = set()
    old = earlier.data["verdicts"]
    verdicts = {
        claim.name: old[claim.name] if claim.name in kept else {"verdict": "unknown"} for claim in model.properties
    }
    rest = {key: value for key, value in earlier.data.items() if key not in ("verdicts", "model")}
    if dropped := old.keys() - kept:
        rest = _without(rest, dropped)
    return StoredCertificate(rest | {"model": earlier.data["model"], "verdicts": verdicts}, stored)


def _without(part: Any, names: Collection[str]) -> Any:
    """Return a part of a certificate without the witnesses of those properties."""
    if isinstance(part, list):
        return [
            _without(item, names) for item in part if not (isinstance(item, dict) and item.get("property") in names)
        ]
    if not isinstance(part, dict):
        return part
    result: dict[str, Any] = {}
    for key, value in part.items():
        if key in BY_NAME:
            result[key] = {name: witness for name, witness in value.items() if name not in names}
        else:
            result[key] = [name for name in value if name not in names] if key == "met" else _without(value, names)
    return result
