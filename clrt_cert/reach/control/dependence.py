"""What the form of the equations tells of the solutions: in which axes of the start they are affine."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from clrt_cert.model.region import Region
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.tape import Operation

Axes = frozenset[int]
Interaction = tuple[Axes, Axes]  # the axes of the two operands of a nonlinear operation


class Map(NamedTuple):
    """A field or a reset: the operations of a tape, and which of them belongs to each state."""

    operations: list[Operation]
    outputs: tuple[int, ...]

    @staticmethod
    def of(field: Field) -> Map:
        """Without the operations of its Jacobian."""
        return Map(field.tape.operations[: field.size], field.outputs)

    @property
    def is_affine(self) -> bool:
        """Whether no two states meet in a product, and no function is taken of one."""
        _, interactions = _dependence(self.operations, [frozenset([0]) for _ in self.outputs])
        return not interactions


class LinearAxes(NamedTuple):
    """Axes of ξ that need few terms."""

    affine: tuple[int, ...]  # the solution is jointly affine in these
    additive: tuple[int, ...]  # those of them that no nonlinear term involves at all


def linear_axes(field: Field, region: Region, later: Sequence[Map] = ()) -> LinearAxes:
    """Finds them by following each axis through the field and any later maps, until no state depends on any more."""
    of_states = [frozenset(np.flatnonzero(row).tolist()) for row in region.axes]
    interactions: set[Interaction] = set()
    if formulas := region.formulas:
        found, interactions = _dependence(formulas.tape.operations, of_states)
        of_states = [found[output] for output in formulas.outputs]
    while True:
        wider = of_states
        for operations, outputs in (Map.of(field), *later):
            found, in_map = _dependence(operations, of_states)
            wider = [own | found[output] for own, output in zip(wider, outputs, strict=True)]
            interactions |= in_map
        if wider == of_states:
            break
        of_states = wider
    affine: set[int] = set()
    for axis in range(region.axes.shape[1]):
        with_it = affine | {axis}
        if not any(left & with_it and right & with_it for left, right in interactions):
            affine = with_it
    additive = affine.difference(*(left | right for left, right in interactions))
    return LinearAxes(tuple(sorted(affine)), tuple(sorted(additive)))


def _dependence(operations: list[Operation], inputs: list[Axes]) -> tuple[list[Axes], set[Interaction]]:
    """The axes on which each operation depends, and the pairs of such sets that meet in a nonlinear one."""
    found = inputs + [frozenset()] * (len(operations) - len(inputs))
    pairs = set()
    for index, operation in enumerate(operations):
        found[index] = found[index].union(*(found[argument] for argument in operation.args))
        if operation.args and operation.kind not in ("add", "sub"):
            pairs.add((found[operation.args[0]], found[operation.args[-1]]))
        if operation.kind == "max":
            pairs.add((found[index], found[index]))
    return found, {(left, right) for left, right in pairs if left and right}


def count_nonlinear(field: Field) -> tuple[int, int]:
    """Counts the field's nonlinear operations, and the functions among them, which are no mere products."""
    tape = field.tape
    operations = [one for one in tape.operations[: field.size] if one.args and one.kind not in ("add", "sub")]
    kinds = [one.kind for one in operations if tape.varies[one.args[0]]]
    return len(kinds), sum(kind not in ("mul", "square", "max") for kind in kinds)
