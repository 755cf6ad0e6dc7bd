"""This module compiles a model's equations, properties and initial formulas to tapes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

from clrt_cert.errors import InputError
from clrt_cert.expressions.nodes import Name
from clrt_cert.numerics.cases import by_cases
from clrt_cert.numerics.fields import Condition, Field, Formulas, field_of
from clrt_cert.numerics.smoothing import smoothed
from clrt_cert.numerics.tape import Tape

from .constants import bounds_of
from .model import Model, Property

MAX_INEQUALITIES = 200  # in one property


def new_tape(model: Model, roots: bool = False) -> Tape:
    """Return an empty tape for the model's states, which knows the ranges of its inputs."""
    tape = Tape.of(model.scope, roots)
    tape.ranges = [(float(bounds_of(low)[0]), float(bounds_of(high)[1])) for low, high in model.inputs.values()]
    return tape


def compile_formulas(model: Model) -> Formulas:
    """Compile the initial value of each state, as a function of the coordinates of the initial set."""
    tape = Tape(len(model.states))
    return Formulas(tape, tuple(tape.lower(Name(name), model.start_scope) for name in model.states))


def compile_equations(model: Model, mode: str | None = None) -> tuple[Tape, list[int]]:
    """Return a tape with the equations of one mode, and the index of each state's derivative on it."""
    tape = new_tape(model)
    outputs = []
    for state in model.states:
        try:
            outputs.append(tape.lower(model.equation(state, mode), model.scope))
        except InputError as error:
            is_own = mode in model.modes and state in model.modes[mode].dynamics
            place = f"[modes.{mode}] dynamics." if is_own else "[dynamics] "
            raise InputError(f"{place}{state}: {error}") from None
    return tape, outputs


def compile_field(model: Model) -> Field:
    """Compile the vector field of a model that has one mode."""
    return field_of(*compile_equations(model))


def compile_stage(model: Model, modes: Sequence[str], is_paced: bool) -> Field:
    """Compile the field of a stage: a part of a certificate that follows some runs through one or more modes.

    It is the first mode's field, plus a switch times its difference from each other one. A switch is an input from
    0 to 1. In a paced stage time is rescaled: the clock and the pace are two more states, and the pace multiplies
    every rate.
    """
    by_text: dict[tuple[str, ...], str] = {}  # the checker gives a switch to each field that is written differently
    for mode in modes:
        by_text.setdefault(tuple(str(model.equation(name, mode)) for name in model.variables), mode)
    first, *others = by_text.values()
    clock = "(clock)" if "t" in model.states else "t"
    states = [*model.states, clock, "(pace)"] if is_paced else model.states
    scope = replace(model.scope, states=states, inputs=[*model.inputs, *(f"({mode})" for mode in others)])
    tape = Tape.of(scope)
    tape.ranges = new_tape(model).ranges + [(0.0, 1.0) for _ in others]
    outputs = []
    for state in model.states:
        rate = tape.lower(model.equation(state, first), scope)
        other_rates = [tape.lower(model.equation(state, mode), scope) for mode in others]
        switched = enumerate(other_rates, tape.inputs - len(others))
        changes = [tape.mul(switch, tape.add(other, rate, "sub")) for switch, other in switched if other != rate]
        outputs.append(reduce(tape.add, changes, rate))
    if is_paced:
        pace = len(states) - 1
        outputs = [rate if tape.exact(rate) == 0 else tape.mul(pace, rate) for rate in outputs]
        outputs += [pace, tape.number(0)]
    return field_of(tape, outputs)


def compile_condition(model: Model, claim: Property) -> Condition:
    """Compile a property's condition. A kink splits an inequality into cases."""
    tape = new_tape(model, roots=True)
    try:
        formula, differences = tape.lower_predicate(claim.condition, model.scope)
        if len(differences) > MAX_INEQUALITIES:
            raise InputError(f"more than {MAX_INEQUALITIES} inequalities; divide them among several properties")
        formula, differences = by_cases(tape, formula, differences)
        smooth = smoothed(tape, differences)
    except InputError as error:
        raise InputError(f"[[property]] {claim.name!r}: {error}") from None
    return Condition(tape, tuple(differences), formula, smooth)
