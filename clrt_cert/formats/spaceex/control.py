"""This module decides what a SpaceEx jump does to the variables that it does not assign.

An instance controls each of its variables, unless it declares it with controlled="false". SpaceEx adds x' == x to
each of its transitions that does not assign x, and to each jump of other instances if they do not control x.
Nothing else keeps a value: a variable that no instance controls may have any after a jump.
"""

from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction

from clrt_cert.errors import InputError
from clrt_cert.expressions.nodes import Name, ratio
from clrt_cert.formats.bounds import NameBounds
from clrt_cert.formats.conditions import Constraint, constraints_in
from clrt_cert.formats.locations import Location
from clrt_cert.formats.notes import Notes

from .formulas import primed, primed_names
from .instances import Instance, LocalTransition
from .product import JointTransition


def assigned_by(transition: LocalTransition) -> set[str]:
    """Return the variables to which the transition gives a new value."""
    return primed_names(constraints_in(transition.assignment))


def keeper_of(name: str, instances: Sequence[Instance], step: JointTransition) -> Instance | None:
    """Find an instance for whose sake SpaceEx keeps the variable's value in this step, even if another assigns it."""
    is_controlled_by_all = all(name in instances[index].controlled for index in step)
    for index, instance in enumerate(instances):
        keeps = name not in assigned_by(step[index]) if index in step else not is_controlled_by_all
        if keeps and name in instance.controlled:
            return instance
    return None


def note_kept_values(
    changed: Collection[str], instances: Sequence[Instance], step: JointTransition, notes: Notes
) -> None:
    """Note where SpaceEx may block a jump that the model takes. That adds runs, so a proof holds for SpaceEx too."""
    for transition in step.values():
        for name in sorted(assigned_by(transition).intersection(changed)):
            if keeper := keeper_of(name, instances, step):
                notes.add(
                    "kept value",
                    f"at {transition.place}, {name} is assigned, but {keeper.path:.60} controls it and does not assign "
                    f"it. SpaceEx then adds {name}' == {name}, which may block the jump. Here the assignment counts, "
                    "so a counterexample may not be one there. To make it count in both, declare the variable "
                    'controlled="false" in that component.',
                )


def any_value(name: str, target: Location, known: Mapping[str, Fraction], place: str) -> list[Constraint]:
    """Build the assignment that gives a variable any value within the bounds that the target's invariant puts on it."""
    limits = [part.closed for part in target.invariant if set(part.names) - known.keys() == {name}]
    span = NameBounds(limits, known).box.get(name)
    if span is None:
        raise InputError(
            f'{place}: {name} is declared controlled="false" wherever it is used, so after this transition it may '
            f"have any value, and the invariant of {target.name!r:.60} does not bound it by two constants; "
            f'declare it controlled="true" where it has its flow, or assign it, as in {name} := {name}'
        )
    low, high = span
    return [
        Constraint(primed(Name(name)), ">=", ratio(low), place),
        Constraint(primed(Name(name)), "<=", ratio(high), place),
    ]
