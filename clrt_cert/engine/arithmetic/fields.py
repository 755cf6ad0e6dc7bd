"""A model's equations and properties, compiled to tapes."""

from dataclasses import dataclass

from ...constants import bounds_of
from ...errors import InputError
from ...model import Model, Property
from ...syntax import Node
from .tape import Formula, Tape


@dataclass(frozen=True, eq=False)
class Field:
    tape: Tape
    size: int  # the operations before this index make up the field; later ones serve its Jacobian
    outputs: tuple[int, ...]
    jacobian: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Condition:
    tape: Tape
    outputs: tuple[int, ...]
    formula: Formula


@dataclass(frozen=True, eq=False)
class Formulas:
    """The initial states as a function of their own coordinates. The tape's time is unused."""

    tape: Tape
    outputs: tuple[int, ...]


def _new_tape(model: Model, roots: bool = False) -> Tape:
    tape = Tape.of(model.scope, roots)
    tape.ranges = [(float(bounds_of(low)[0]), float(bounds_of(high)[1])) for low, high in model.inputs.values()]
    return tape


def compile_formulas(model: Model) -> Formulas:
    tape = Tape(len(model.states))
    return Formulas(tape, tuple(tape.lower(Node("name", (), name), model.start_scope, []) for name in model.states))


def compile_equations(model: Model) -> tuple[Tape, list[int]]:
    tape, outputs = _new_tape(model), []
    for state in model.states:
        tree = model.equation(state)
        try:
            outputs.append(tape.lower(tree, model.scope, []))
        except InputError as error:
            raise InputError(f"[dynamics] {state}: {error}") from None
    return tape, outputs


def compile_field(model: Model) -> Field:
    tape, outputs = compile_equations(model)
    return Field(tape, len(tape.operations), tuple(outputs), tuple(tape.jacobian(outputs)))


def compile_condition(model: Model, claim: Property) -> Condition:
    tape, differences, tree = _new_tape(model), list[int](), model.condition(claim)
    try:
        formula = tape.lower(tree, model.scope, differences)
        if len(differences) > 200:
            raise InputError("more than 200 inequalities; divide them among several properties")
    except InputError as error:
        raise InputError(f"[[property]] {claim.name!r}: {error}") from None
    return Condition(tape, tuple(differences), formula)
