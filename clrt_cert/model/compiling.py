"""A model's equations and properties, compiled to tapes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

from clrt_cert.errors import InputError
from clrt_cert.expressions.syntax import Node
from clrt_cert.numerics.fields import Condition, Field, Formulas, field_of
from clrt_cert.numerics.smoothing import by_cases, smoothed
from clrt_cert.numerics.tape import Tape

from .constants import bounds_of
from .model import Model, Property


def new_tape(model: Model, roots: bool = False) -> Tape:
    tape = Tape.of(model.scope, roots)
    tape.ranges = [(float(bounds_of(low)[0]), float(bounds_of(high)[1])) for low, high in model.inputs.values()]
    return tape


def compile_formulas(model: Model) -> Formulas:
    tape = Tape(len(model.states))
    return Formulas(tape, tuple(tape.lower(Node("name", (), name), model.start_scope, []) for name in model.states))


def compile_equations(model: Model, mode: str | None = None) -> tuple[Tape, list[int]]:
    tape, outputs = new_tape(model), []
    for state in model.states:
        tree = model.equation(state, mode)
        try:
            outputs.append(tape.lower(tree, model.scope, []))
        except InputError as error:
            is_own = mode in model.modes and state in model.modes[mode].dynamics
            place = f"[modes.{mode}] dynamics." if is_own else "[dynamics] "
            raise InputError(f"{place}{state}: {error}") from None
    return tape, outputs


def compile_field(model: Model) -> Field:
    return field_of(*compile_equations(model))


def compile_stage(model: Model, modes: Sequence[str], is_paced: bool) -> Field:
    """The first mode's field, plus a switch times its difference from each other one. The switches are inputs.

    If it is paced, the clock and the pace are two more states, and the pace multiplies every rate.
    """
    texts = [[(model.dynamics | model.all_modes[mode].dynamics)[v] for v in model.variables] for mode in modes]
    distinct = [mode for i, mode in enumerate(modes) if texts[i] not in texts[:i]]
    clock = "(clock)" if "t" in model.states else "t"
    states = [*model.states, clock, "(pace)"] if is_paced else model.states
    scope = replace(model.scope, states=states, inputs=[*model.inputs, *(f"({mode})" for mode in distinct[1:])])
    tape, outputs = Tape.of(scope), []
    tape.ranges = new_tape(model).ranges + [(0.0, 1.0)] * (len(distinct) - 1)
    for state in model.states:
        rate, *others = (tape.lower(model.equation(state, mode), scope, []) for mode in distinct)
        changes = [(i, other) for i, other in enumerate(others, tape.inputs - len(others)) if other != rate]
        outputs.append(reduce(tape.add, [tape.mul(i, tape.add(other, rate, "sub")) for i, other in changes], rate))
    if is_paced:
        pace = len(states) - 1
        outputs = [*(rate if tape.exact(rate) == 0 else tape.mul(pace, rate) for rate in outputs), pace, tape.number(0)]
    return field_of(tape, outputs)


def compile_condition(model: Model, claim: Property, as_written: bool = False) -> Condition:
    """Unless it is to stay `as_written`, a kink may make several inequalities of one."""
    tape, differences, tree = new_tape(model, roots=True), list[int](), model.condition(claim)
    try:
        formula = tape.lower(tree, model.scope, differences)
        if len(differences) > 200:
            raise InputError("more than 200 inequalities; divide them among several properties")
        if not as_written:
            formula, differences = by_cases(tape, formula, differences)
        smooth = smoothed(tape, differences)
    except InputError as error:
        raise InputError(f"[[property]] {claim.name!r}: {error}") from None
    return Condition(tape, tuple(differences), formula, smooth)
