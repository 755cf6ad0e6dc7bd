"""The parallel composition of a network's instances is built here, one combination of their locations at a time."""

from collections import defaultdict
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


class Steps:
    """`leaving` lists the joint transitions from a combination of locations.

    A transition with no label happens alone. One with a label needs one from every instance that has the label.
    """

    def __init__(self, instances: Sequence[Instance]) -> None:
        self._owners: dict[str | None, list[int]] = defaultdict(list)
        self._local: dict[tuple[int, int], list[LocalTransition]] = defaultdict(list)
        for index, instance in enumerate(instances):
            for label in instance.labels:
                self._owners[label].append(index)
            for transition in instance.transitions:
                self._local[index, transition.source].append(transition)

    def leaving(self, combination: Combination) -> Iterator[JointTransition]:
        """List them in the order of the instances and of their transitions."""
        local = [self._local[place] for place in enumerate(combination)]
        for index, transitions in enumerate(local):
            for transition in transitions:
                owners = self._owners[transition.label] or [index]
                if index == owners[0]:
                    choices = [[own for own in local[other] if own.label == transition.label] for other in owners[1:]]
                    for partners in product(*choices):
                        yield dict(zip(owners, [transition, *partners], strict=True))


def after(combination: Combination, step: JointTransition) -> Combination:
    """Return the combination of locations that a joint transition leads to."""
    return tuple(step[index].target if index in step else position for index, position in enumerate(combination))
