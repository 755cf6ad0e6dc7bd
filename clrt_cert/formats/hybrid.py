"""Another tool's hybrid automaton, as the tables of a model."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

from clrt_cert.errors import InputError
from clrt_cert.model.constants import is_literal, write_constant
from clrt_cert.model.model import MAX_PROPERTIES

from .conditions import Comparison, Formula, Junction, condition, joined, negation, replaced, substituted
from .locations import Automaton, Location, Transition
from .signals import share_inputs
from .starts import with_one_start
from .tokens import free_name


def tables_of(automaton: Automaton) -> dict[str, Any]:
    """The model's data, in the form of the model schema."""
    automaton = _with_dwell_clock(with_one_start(automaton))
    renamed = {"t": free_name("t", automaton.names)} if "t" in automaton.parameters else {}
    users: list[Location | Transition] = [*automaton.locations, *automaton.transitions]
    sharing = share_inputs([user.signals for user in users], {*automaton.names, *renamed.values()})
    meanings = iter(renamed | own for own in sharing.meanings)  # in the order of the users
    locations = [_rewritten(location, automaton.variables, next(meanings)) for location in automaton.locations]
    jumps = [_jump(transition, next(meanings)) for transition in automaton.transitions]
    shared = {
        name: text for name, text in locations[0].flows.items() if all(other.flows[name] == text for other in locations)
    }
    (start,) = automaton.starts
    data = {
        "horizon": write_constant(automaton.horizon),
        "initial_mode": start.location,
        "parameters": {renamed.get(name, name): span for name, span in automaton.parameters.items()},
        "inputs": sharing.inputs,
        "dynamics": shared,
        "modes": {location.name: _mode(location, shared) for location in locations},
        "jump": list({repr(jump): jump for jump in jumps}.values()),
        "initial": {
            name: replaced(value, renamed, start.place) if isinstance(value, str) else value
            for name, value in start.values.items()
        },
        "property": _properties(locations, f"avoids the {automaton.unsafe_set}"),
    }
    ball = start.ball and _reordered(start.ball, list(dict.fromkeys([*shared, *automaton.variables])))
    optional = {"max_jumps": automaton.max_jumps, "initial_ball": ball, "runs_end": automaton.runs_end}
    return data | {key: value for key, value in optional.items() if value is not None}


def _reordered(ball: dict[str, Any], variables: list[str]) -> dict[str, Any]:
    """The rows of a metric follow the model's variables, of which those with a shared equation come first."""
    if "metric" not in ball:
        return ball
    old = list(ball["center"])
    positions = [old.index(name) for name in variables if name in old]
    return ball | {"metric": [[ball["metric"][row][column] for column in positions] for row in positions]}


def _with_dwell_clock(automaton: Automaton) -> Automaton:
    """One new variable keeps time from passing: it starts at 0, runs only where none may pass, and must stay 0."""
    if not any(location.is_instant for location in automaton.locations):
        return automaton
    users: list[Location | Transition] = [*automaton.locations, *automaton.transitions]
    clock = free_name("dwell", automaton.names.union(*(user.signals for user in users)))
    locations = [
        replace(old, flows={clock: "1"}, invariant=(*old.invariant, Comparison(clock, "<=", "0", old.place)))
        if old.is_instant
        else old
        for old in automaton.locations
    ]
    starts = [replace(old, values=old.values | {clock: (Fraction(0), Fraction(0))}) for old in automaton.starts]
    return replace(automaton, variables=[*automaton.variables, clock], locations=locations, starts=starts)


def _rewritten(location: Location, variables: list[str], meanings: Mapping[str, str]) -> Location:
    """With the model's own inputs, and a flow for every variable."""
    return replace(
        location,
        flows={name: _expression(location.flows.get(name, "0"), meanings, location.place) for name in variables},
        invariant=tuple(part.replaced(meanings) for part in location.invariant),
        unsafe=substituted(location.unsafe, meanings),
    )


def _expression(text: str, meanings: Mapping[str, str], place: str) -> str:
    return meanings.get(text) or replaced(text, meanings, place)


def _mode(location: Location, shared: Collection[str]) -> dict[str, Any]:
    dynamics = {name: text for name, text in location.flows.items() if name not in shared}
    invariant = {"invariant": condition(Junction("and", location.invariant))} if location.invariant else {}
    return {"dynamics": dynamics, **invariant}


def _jump(transition: Transition, meanings: Mapping[str, str]) -> dict[str, Any]:
    return {
        "from": transition.source,
        "to": transition.target,
        "when": condition(substituted(transition.guard, meanings)),
        "reset": {name: _new_value(text, meanings, transition.place) for name, text in transition.reset.items()},
        "optional": not transition.is_urgent,
    }


def _new_value(text: str, meanings: Mapping[str, str], place: str) -> str:
    """A number gets the spelling that it has when read from TOML, so that the converted model is the same one."""
    return write_constant(Fraction(text)) if is_literal(text) else _expression(text, meanings, place)


def _properties(locations: list[Location], title: str) -> list[dict[str, str]]:
    """One for the part of the unsafe set that all locations have, and one for the rest of each location's."""
    unions = {location.name: _union(location.unsafe) for location in locations}
    common = [part for part in unions[locations[0].name] if all(part in union for union in unions.values())]
    properties = [{"name": title, "always": negation(joined("or", common))}] if common else []
    for location in locations:
        if own := [part for part in unions[location.name] if part not in common]:
            always = negation(joined("or", own))
            properties.append({"name": f"{title} in {location.name}", "always": always, "mode": location.name})
        if len(properties) > MAX_PROPERTIES:
            raise InputError(
                f"{location.place}: each location with an unsafe set of its own takes one property, and a model may "
                f"have {MAX_PROPERTIES}; check some of the locations at a time"
            )
    return properties


def _union(formula: Formula) -> tuple[Formula, ...]:
    return formula.parts if isinstance(formula, Junction) and formula.kind == "or" else (formula,)
