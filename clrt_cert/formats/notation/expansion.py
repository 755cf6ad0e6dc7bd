"""This is the entrance: from a self-contained source to a model in the core language, with its legend."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from clrt_cert.errors import InputError
from clrt_cert.expressions.nodes import Name, Scalar
from clrt_cert.formats.tables import KINDS, model_from_dict
from clrt_cert.model.constants import ENDLESS
from clrt_cert.model.legend import Legend
from clrt_cert.model.model import MAX_PROPERTIES, ONLY_MODE, Always, Jump, Mode, Model, Property

from .calculus import NoExactForm
from .decisions import Decisions
from .evaluation import at
from .latches import Latches
from .sections import Draft, Extras
from .sources import StoredSource
from .store import Floor, Store
from .switches import Regions
from .timing import Calendar

LONGEST_SPELLING = 120  # characters, of the text that stands for an added definition in a message


def expanded(source: Mapping[str, Any], abstracts: bool = False) -> Model:
    """Return the model that a source describes. With `abstracts`, return one that has all its runs, and more.

    In that one, rounding and switches are replaced by inputs. It may be far easier to follow, but refutes nothing.
    """
    draft = Draft(source, abstracts)
    store = draft.store
    legend = Legend(
        source=StoredSource(dict(source), abstracts).text,
        names=draft.spellings,
        is_abstraction=bool(draft.library.inputs),
        has_abstraction=draft.library.has_abstraction and not abstracts,
        is_discrete=draft.is_discrete,
    )
    try:
        model = model_from_dict(_with_needed_definitions(draft))
        if draft.is_discrete:
            _require_whole_steps(model)
        model = replace(model, legend=legend)
        has_choices = store.choices or any(map(store.is_rough, store.values.values()))
        if has_choices or draft.events or set(draft.extras.values()) - {Extras()}:
            model = _without_choices(model, draft, abstracts)
    except InputError as error:
        raise InputError(_in_own_words(str(error), draft)) from None
    return replace(model, legend=_completed(model, draft))


def _with_needed_definitions(draft: Draft) -> dict[str, Any]:
    store = draft.store
    tables = {key: value for key, value in draft.tables.items() if key != "definitions"}
    own = [Name(name) for name in store.values if name not in store.added]
    return tables | {
        "definitions": {name: store.values[name] for name in store.names_for([*own, *_expressions(tables)])}
    }


def _expressions(part: Any) -> list[Any]:
    """List all that is in nested tables and lists."""
    if isinstance(part, Mapping | list):
        return [one for item in (part.values() if isinstance(part, Mapping) else part) for one in _expressions(item)]
    return [part]


def _require_whole_steps(model: Model) -> None:
    times = [("steps", model.horizon[1])]
    times += [(f"[[property]] {claim.name!r} during", end) for claim in model.properties for end in claim.during]
    for place, time in times:
        if time != ENDLESS and time.denominator != 1:
            raise InputError(f"{place}: this counts steps, so it must be a whole number")


def _in_own_words(message: str, draft: Draft) -> str:
    if draft.is_discrete:
        for core, own in (("[[jump]] 1 reset.", "[update] "), ("[dynamics]", "[update]"), ("horizon", "steps")):
            message = message.replace(core, own)
    return Legend(names=draft.spellings).text(message)


def _without_choices(first: Model, draft: Draft, abstracts: bool) -> Model:
    """Return the draft's model with added modes and variables in place of its events, choices, offsets and delays."""
    store = draft.store
    with at("[[jump]]"):
        plain = Latches(first, draft.events, store).model if draft.events else first
        decisions = Decisions(plain, Calendar(plain, draft.extras, store, draft.counter), store)
    _require_no_rounding(decisions.model, store)
    with at("[dynamics]"):
        try:
            regions = Regions(decisions.model, store, abstracts)
        except NoExactForm:
            regions = Regions(decisions.model, store, abstracts=True)
    model = regions.model
    places = {name: decisions.places[region.mode] for name, region in regions.regions.items()}
    has_switches = any(region.sides for region in regions.regions.values())
    abstract = frozenset(name for name, region in regions.regions.items() if region.is_abstraction)
    numbers = Counter(jump.number for jump in model.jumps)
    if first.max_jumps is not None and numbers[0]:
        raise InputError("max_jumps: this notation adds jumps of its own, which would count too; leave out max_jumps")
    watched = {name: ONLY_MODE if draft.events else place.mode for name, place in places.items() if not place.task}
    properties = {claim.name: _in_each_mode(claim, watched, first) for claim in first.properties}
    legend = replace(
        first.legend,
        modes={name: watched.get(name, "") for name in places},
        passing_modes=frozenset(
            name for name, place in places.items() if place.is_passing or regions.regions[name].is_passing
        ),
        abstract_modes=abstract,
        is_abstraction=first.legend.is_abstraction or (regions.abstracts and bool(abstract)),
        has_abstraction=first.legend.has_abstraction or has_switches,
        has_switches=has_switches,
        jumps={index: jump.number for index, jump in enumerate(model.jumps)},
        properties={part.name: name for name, parts in properties.items() for part in parts},
    )
    model = replace(model, properties=tuple(part for parts in properties.values() for part in parts), legend=Legend())
    tables = _tidied(model, store, keeps_modes=bool(first.modes)).to_dict()
    model = model_from_dict(tables | {"networks": first.networks})
    return replace(model, settings=first.settings, notes=first.notes, legend=legend)


def _require_no_rounding(model: Model, store: Store) -> None:
    """What is rounded by the time alone has become phases by now."""
    for rate, name in {model.equation(name, mode): name for mode in model.modes for name in model.variables}.items():
        if any(isinstance(choice, Floor) for choice in store.choices_in([rate])):
            raise InputError(
                f"[dynamics] {name}: floor and round may stand only in a reset or an update, or around what is linear "
                "in t; sample the value"
            )


def _in_each_mode(claim: Property, modes: Mapping[str, str], model: Model) -> list[Property]:
    """A property of a mode must hold in each part of that. The first keeps its name."""
    if not isinstance(claim.formula, Always) or claim.mode is None:
        return [claim]
    parts = [name for name, mode in modes.items() if mode == claim.mode]
    if len(parts) > MAX_PROPERTIES:
        raise InputError(
            f"[[property]] {claim.name!r} mode: the notation divides this mode into too many; leave it out"
        )
    names = [claim.name, *(f"{claim.name:.170} (part {number})" for number in range(2, len(parts) + 1))]
    return [
        replace(claim, name=name, formula=replace(claim.formula, mode=part))
        for name, part in zip(names, parts, strict=True)
    ]


def _tidied(model: Model, store: Store, keeps_modes: bool) -> Model:
    """Return the model with each variable's commonest equation as the shared one, and just the definitions it needs."""
    shared: dict[str, Scalar] = {}
    for name in model.variables:
        ((shared[name], _),) = Counter(model.equation(name, mode) for mode in model.modes).most_common(1)
    modes = {
        title: Mode({name: rate for name, rate in mode.dynamics.items() if rate != shared[name]}, mode.invariant)
        for title, mode in model.modes.items()
    }
    model = replace(model, dynamics=shared, modes=modes, definitions={})
    if list(modes) == [ONLY_MODE] and not keeps_modes:
        model = replace(model, modes={}, initial_mode=None, jumps=tuple(map(_in_any_mode, model.jumps)))
    roots: list[Any] = [expression for _, expression in model.automaton_expressions()]
    roots += [claim.condition for claim in model.properties]
    roots += [end for formula in model.formulas.values() for end in formula.ends]
    roots += [Name(name) for name in store.values if name not in store.added and not store.is_rough(Name(name))]
    return replace(model, definitions={name: store.values[name] for name in store.names_for(roots)})


def _in_any_mode(jump: Jump) -> Jump:
    return replace(jump, source=None, target=None)


def _completed(model: Model, draft: Draft) -> Legend:
    """Return the legend with all added names, and with the properties as they were written."""
    store = draft.store
    names = dict(draft.spellings)
    legend = replace(model.legend, names=names, added=frozenset(store.added))
    for name, value in model.definitions.items():
        if name in store.added:
            text = legend.text(value)
            names[name] = f"({text if len(text) <= LONGEST_SPELLING else text[:LONGEST_SPELLING] + ' …'})"
    written = draft.source.get("property", [])
    return replace(
        legend,
        cuts={str(part): legend.text(text) for part, text in draft.library.cuts.items()},
        conditions={
            entry["name"]: " ".join(entry[kind].split()) for entry in written for kind in KINDS if kind in entry
        },
    )
