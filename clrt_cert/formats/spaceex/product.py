"""The parallel composition of a network's instances is built here, one combination of their locations at a time."""

from collections.abc import Iterator, Sequence
from itertools import product

from clrt_cert.errors import InputError
from clrt_cert.formats.conditions import FALSE
from clrt_cert.model.model import MAX_MODES

from .formulas import FormulaReader
from .instances import Instance, LocalTransition

Combination = tuple[int, ...]  # for each instance, the position of its location
JointTransition = dict[int, LocalTransition]  # transitions that happen together, by the position of their instance


def location_names(instances: Sequence[Instance], combination: Combination) -> dict[str, str]:
    """Name the location of each instance that has several, by its path. The combination may cover only the first."""
    pairs = zip(instances, combination, strict=False)
    return {part.path: part.locations[position].name for part, position in pairs if len(part.locations) > 1}


def initial_combinations(instances: Sequence[Instance], initially: FormulaReader) -> list[Combination]:
    """List those that the initial set does not rule out. An instance that it does not mention may be anywhere."""
    found: list[Combination] = [()]
    for instance in instances:
        found = [(*old, position) for old in found for position in range(len(instance.locations))]
        if len(instance.locations) > 1:
            found = [new for new in found if initially.formula(location_names(instances, new)) != FALSE]
        if len(found) > MAX_MODES:
            raise InputError(
                f"{initially.place(0)}: more than {MAX_MODES} combinations of locations are initial; "
                f"name the initial ones, as in loc({instance.path}) == {instance.locations[0].name}"
            )
    return found


def steps_from(instances: Sequence[Instance], combination: Combination) -> Iterator[JointTransition]:
    """List the joint transitions that leave a combination of locations.

    A transition with no label happens alone. One with a label needs one from every instance that has the label.
    """
    leaving = [
        [transition for transition in instance.transitions if transition.source == position]
        for instance, position in zip(instances, combination, strict=True)
    ]
    for index, transitions in enumerate(leaving):
        for transition in transitions:
            owners = [other for other, instance in enumerate(instances) if transition.label in instance.labels]
            if not owners:
                yield {index: transition}
            elif index == owners[0]:
                choices = [[own for own in leaving[other] if own.label == transition.label] for other in owners[1:]]
                for partners in product(*choices):
                    yield dict(zip(owners, [transition, *partners], strict=True))


def after(combination: Combination, step: JointTransition) -> Combination:
    """Return the combination of locations that a joint transition leads to."""
    return tuple(step[index].target if index in step else position for index, position in enumerate(combination))
