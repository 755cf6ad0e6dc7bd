"""This module turns another tool's hybrid automaton into the tables of a model."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

from clrt_cert.errors import InputError
from clrt_cert.expressions.nodes import ONE, ZERO, Name, Scalar, literal_value, rational
from clrt_cert.model.constants import expression_of
from clrt_cert.model.model import MAX_PROPERTIES

from .conditions import (
    Constraint,
    ConstraintFormula,
    ConstraintGroup,
    condition,
    joined,
    negation,
    replaced,
    substituted,
)
from .locations import ImportedAutomaton, ImportedTransition, Location
from .signals import share_inputs
from .starts import start_with, with_one_start
from .tokens import free_name


def tables_of(automaton: ImportedAutomaton) -> dict[str, Any]:
    """Return the model's data, in the form of the model schema."""
    automaton = _with_a_variable(_with_dwell_clock(with_one_start(automaton)))
    new_names = {"t": free_name("t", automaton.names)} if "t" in automaton.parameters else {}
    renamed: dict[str, Scalar] = {old: Name(new) for old, new in new_names.items()}
    users: list[Location | ImportedTransition] = [*automaton.locations, *automaton.transitions]
    sharing = share_inputs([user.signals for user in users], {*automaton.names, *new_names.values()})
    meanings = iter(renamed | own for own in sharing.meanings)  # in the order of the users
    locations = [_rewritten(location, automaton.variables, next(meanings)) for location in automaton.locations]
    jumps = [_jump(transition, next(meanings)) for transition in automaton.transitions]
    first_flows = locations[0].flows
    shared = {name: flow for name, flow in first_flows.items() if all(other.flows[name] == flow for other in locations)}
    (start,) = automaton.starts
    data = {
        "horizon": expression_of(automaton.horizon),
        "initial_mode": start.location,
        "parameters": {new_names.get(name, name): span for name, span in automaton.parameters.items()},
        "inputs": sharing.inputs,
        "dynamics": shared,
        "modes": {location.name: _mode(location, shared) for location in locations},
        "jump": _distinct(jumps),
        "initial": {name: start_with(value, renamed, start.place) for name, value in start.values.items()},
        "property": _properties(locations, f"avoids the {automaton.unsafe_set}"),
    }
    ball = start.ball and _reordered(start.ball, list(dict.fromkeys([*shared, *automaton.variables])))
    optional = {"max_jumps": automaton.max_jumps, "initial_ball": ball, "runs_end": automaton.runs_end}
    return data | {key: value for key, value in optional.items() if value is not None}


def _distinct(jumps: list[dict[str, Any]]) -> list[dict[str, Any]]:
    def key(jump: dict[str, Any]) -> tuple[Any, ...]:
        return tuple(tuple(part.items()) if isinstance(part, dict) else part for part in jump.values())

    return list({key(jump): jump for jump in jumps}.values())


def _reordered(ball: dict[str, Any], variables: list[str]) -> dict[str, Any]:
    """The rows of a metric follow the model's variables, of which those with a shared equation come first."""
    if "metric" not in ball:
        return ball
    old = list(ball["center"])
    positions = [old.index(name) for name in variables if name in old]
    return ball | {"metric": [[ball["metric"][row][column] for column in positions] for row in positions]}


def _with_dwell_clock(automaton: ImportedAutomaton) -> ImportedAutomaton:
    """One new variable keeps time from passing: it starts at 0, runs only where none may pass, and must stay 0."""
    if not any(location.is_instant for location in automaton.locations):
        return automaton
    users: list[Location | ImportedTransition] = [*automaton.locations, *automaton.transitions]
    clock = free_name("dwell", automaton.names.union(*(user.signals for user in users)))

    def with_clock(old: Location) -> Location:
        stays_zero = Constraint(Name(clock), "<=", ZERO, old.place)
        return replace(old, flows={clock: ONE}, invariant=(*old.invariant, stays_zero))

    locations = [with_clock(old) if old.is_instant else old for old in automaton.locations]
    starts = [replace(old, values=old.values | {clock: (Fraction(0), Fraction(0))}) for old in automaton.starts]
    return replace(automaton, variables=[*automaton.variables, clock], locations=locations, starts=starts)


def _with_a_variable(automaton: ImportedAutomaton) -> ImportedAutomaton:
    """A model needs a variable. An automaton that has only locations gets a clock."""
    if automaton.variables:
        return automaton
    clock = free_name("time", automaton.names)
    locations = [replace(old, flows={clock: ONE}) for old in automaton.locations]
    starts = [replace(old, values={clock: (Fraction(0), Fraction(0))}) for old in automaton.starts]
    return replace(automaton, variables=[clock], locations=locations, starts=starts)


def _rewritten(location: Location, variables: list[str], meanings: Mapping[str, Scalar]) -> Location:
    """Return the location with the model's own inputs, and a flow for every variable."""
    return replace(
        location,
        flows={name: _expression(location.flows.get(name, ZERO), meanings, location.place) for name in variables},
        invariant=tuple(part.replaced(meanings) for part in location.invariant),
        unsafe=substituted(location.unsafe, meanings),
    )


def _expression(given: Scalar, meanings: Mapping[str, Scalar], place: str) -> Scalar:
    """A meaning that replaces the whole expression needs no brackets."""
    if isinstance(given, Name) and given.symbol in meanings:
        return meanings[given.symbol]
    return replaced(given, meanings, place)


def _mode(location: Location, shared: Collection[str]) -> dict[str, Any]:
    dynamics = {name: flow for name, flow in location.flows.items() if name not in shared}
    invariant = {"invariant": condition(ConstraintGroup("and", location.invariant))} if location.invariant else {}
    return {"dynamics": dynamics, **invariant}


def _jump(transition: ImportedTransition, meanings: Mapping[str, Scalar]) -> dict[str, Any]:
    return {
        "from": transition.source,
        "to": transition.target,
        "when": condition(substituted(transition.guard, meanings)),
        "reset": {name: _new_value(value, meanings, transition.place) for name, value in transition.reset.items()},
        "optional": not transition.is_urgent,
    }


def _new_value(given: Scalar, meanings: Mapping[str, Scalar], place: str) -> Scalar:
    """A number gets the spelling that it has when read from TOML, so that the converted model is the same one."""
    number = literal_value(given)
    return _expression(given, meanings, place) if number is None else rational(number)


def _properties(locations: list[Location], title: str) -> list[dict[str, Any]]:
    """Make one property for the part of the unsafe set that all locations have, and one for the rest of each."""
    unions = {location.name: _union(location.unsafe) for location in locations}
    common = [part for part in unions[locations[0].name] if all(part in union for union in unions.values())]
    properties: list[dict[str, Any]] = [{"name": title, "always": negation(joined("or", common))}] if common else []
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


def _union(formula: ConstraintFormula) -> tuple[ConstraintFormula, ...]:
    return formula.parts if isinstance(formula, ConstraintGroup) and formula.kind == "or" else (formula,)
