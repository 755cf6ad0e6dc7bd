"""This writes an SBML model as the tables of a source. Events become jumps with `on`, and constraints properties."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import libsbml

from clrt_cert.expressions.expr import Expr
from clrt_cert.expressions.nodes import Name, names_in
from clrt_cert.formats.entries import MAX_NAME
from clrt_cert.formats.notation import terms
from clrt_cert.formats.notation.evaluation import at
from clrt_cert.formats.notation.terms import Term
from clrt_cert.formats.notes import Notes

from .document import open_document, place_of
from .equations import Equations, assignments_of
from .places import Amount, Places
from .powers import Powers


def read_sbml(text: str, path: Path, notes: Notes) -> tuple[dict[str, Any], Places]:
    """Return the tables of the model in that file, which have no horizon, and the places of its names."""
    document = open_document(text, path, notes)
    model = document.getModel()
    equations = Equations(model, notes)
    events = [event for event in model.getListOfEvents() if _has_effect(event)]
    constraints = [constraint for constraint in model.getListOfConstraints() if constraint.isSetMath()]
    with at(place_of(model)):
        extended = Powers(equations, notes).extended
        tables = {
            "name": (model.getName() or model.getId() or path.stem)[:MAX_NAME],
            "jump": [_jump(event, equations) for event in events],
            "property": [_property(number, one, equations) for number, one in enumerate(constraints, 1)],
            "parameters": equations.parameters,
            "definitions": {name: extended(value) for name, value in equations.definitions.items()},
            "dynamics": {name: extended(rate) for name, rate in equations.rates.items()},
            "initial": equations.starts,
        }
    used: set[str] = set()
    written = _written({key: table for key, table in tables.items() if table}, used)
    return written, _places(equations, used)


def _written(part: Any, used: set[str]) -> Any:
    """Return nested tables with text in place of each term, and add the names in those to the `used` ones."""
    if isinstance(part, dict):
        return {key: _written(value, used) for key, value in part.items()}
    if isinstance(part, list):
        return [_written(item, used) for item in part]
    if isinstance(part, bool | str):
        return part
    expression = part if isinstance(part, Expr) else terms.scalar(part)
    used.update(names_in(expression))
    return str(expression)


def _has_effect(event: Any) -> bool:
    return bool(event.isSetTrigger() and event.getTrigger().isSetMath() and assignments_of(event))


def _jump(event: Any, equations: Equations) -> dict[str, Any]:
    trigger = event.getTrigger()
    values = {one.getVariable(): equations.term(one) for one in assignments_of(event)}
    jump: dict[str, Any] = {
        "on": terms.predicate(equations.truth(trigger)),
        "at_start": not trigger.getInitialValue(),
        "persistent": bool(trigger.getPersistent()),
    }
    if event.getUseValuesFromTriggerTime():
        samples = {identifier: equations.new_name(f"new_{identifier}") for identifier in values}
        jump["sample"] = {samples[identifier]: value for identifier, value in values.items()}
        values = {identifier: Name(name) for identifier, name in samples.items()}
    return jump | {"reset": _reset(values, equations)}


def _reset(values: dict[str, Term], equations: Equations) -> dict[str, Term]:
    """An assignment to a concentration sets the amount, by the size before the event. A new size keeps the amounts."""
    reset: dict[str, Term] = {}
    for identifier, value in values.items():
        if amount := equations.amount(identifier):
            reset[amount] = terms.multiply(value, Name(equations.names[equations.size_for(identifier) or ""]))
        else:
            reset[equations.names[identifier]] = value
    diluted: dict[str, Term] = {}
    for identifier in equations.rate_rules:
        if (size := equations.size_for(identifier)) is None:
            continue
        name = equations.names[identifier]
        before = Name(equations.names[size])
        if (after := _after(before, reset, equations)) != before:
            diluted[name] = terms.divide(terms.multiply(reset.get(name, Name(name)), before), after)
    return reset | diluted


def _after(name: Name, reset: dict[str, Term], equations: Equations) -> Term:
    """Return the value of a name after a reset. It is just that name if the reset has no effect on it."""
    if name.symbol not in equations.definitions:
        return reset.get(name.symbol, name)
    before = terms.scalar(equations.definitions[name.symbol])
    after = before.rewritten(lambda one: terms.scalar(_after(one, reset, equations)) if isinstance(one, Name) else one)
    return name if after == before else after


def _property(number: int, constraint: Any, equations: Equations) -> dict[str, Any]:
    return {"name": f"constraint {number}", "always": terms.predicate(equations.truth(constraint))}


def _places(equations: Equations, used: set[str]) -> Places:
    amounts = {}
    changing = set()
    for identifier, name in equations.names.items():
        if variable := equations.amount(identifier):
            size = terms.scalar(equations.at_start(equations.size_for(identifier) or ""))
            amounts[name] = Amount(variable, equations.new_name(f"{name}_initial"), str(size))
        elif name in equations.rates and not isinstance(equations.elements[identifier], libsbml.Species):
            changing.add(name)
    constants = frozenset([*equations.parameters, *equations.unset]) - equations.rates.keys()
    unset = {name: place for name, place in equations.unset.items() if name in used or name in equations.rates}
    return Places(amounts, frozenset(changing), constants, frozenset(equations.at_rest), unset)
