"""This is what the queries and the pictures ask of the proved set, whichever search answers them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from clrt_checker.api import Array, Span, Tape

from .heuristics import BOUNDS

TIME = -1  # in place of a state's index, for an axis of a picture
LOW = 0  # the two sides of a bound, along the last axis of an array
HIGH = 1
SIGNS = np.array([1, -1])  # these turn (low, high) into two lower bounds, of a quantity and of its negative, and back

Polygons = list[Array]  # each is [corner, x or y]


@dataclass(frozen=True)
class Extreme:
    """No solution passes `bound` during the window; that is proved. The proved set comes nearest to it at `time`."""

    bound: float
    time: float


class Outlines(Protocol):
    """Outlines are the proved set during one span of time, as polygons in the plane of the states x and y."""

    def prepare_bands(self, states: Sequence[int]) -> None:
        """This announces the states that will be drawn against time, as several may cost less together."""

    def by_mode(self, x: int, y: int) -> dict[str, Polygons]:
        """The result holds every run. Against time, it leaves those that have returned to `never_left`."""

    def region(self, x: int, y: int, window: Span, mode: str | None) -> Polygons:
        """The result holds the runs during a part of the span, in that mode or in any."""

    def never_left(self, x: int, y: int) -> Polygons:
        """The result holds the runs that have returned, if there are any within the span."""


class Search(Protocol):
    """A search bounds the outputs of a tape over the runs in a mode, or in any if that is None.

    A bound is NaN where an output may be undefined, and (+∞, −∞) where no run is. The search may add `tolerance`
    times the width on each side.
    """

    def at_instants(self, tape: Tape, instants: Sequence[Span], mode: str | None, tolerance: float) -> Array:
        """The result is [instant, output, low or high]. An instant is a span if it is known only nearly."""

    def over_window(self, tape: Tape, window: Span, mode: str | None, tolerance: float) -> Array:
        """The result is [output, low or high]."""

    def extremes(self, tape: Tape, window: Span, mode: str | None, tolerance: float) -> tuple[Extreme, Extreme]:
        """The result has the lowest and the highest value of the tape's one output."""

    def modes_at(self, instants: Sequence[Span]) -> list[list[str]]:
        """The result has, for each instant, the modes in which a run may be."""

    def outlines(self, span: Span, every: int) -> Outlines:
        """The result draws every so many segments during that span."""


def scale_of_extreme(value: Array, width: Array, finest_ratio: int) -> Array:
    """The result is what the tolerance of an extreme is relative to: the width, or less if the extreme is near 0."""
    return np.clip(BOUNDS.near_zero_ratio * abs(value), width / finest_ratio, width)


def raise_to_zero(tape: Tape, bounds: Array) -> None:
    """This raises the lower bounds in […, output, side] to 0 for the outputs that cannot be negative by their form."""
    from clrt_checker.further_api import nonnegative

    outputs = np.array(nonnegative(tape))[tape.outputs]
    bounds[..., outputs, LOW] = np.maximum(bounds[..., outputs, LOW], 0)


def is_empty(bounds: Array) -> bool:
    """This tells whether the bounds [output, low or high] say that no run is there."""
    return bool((bounds[:, LOW] > bounds[:, HIGH]).any())


def is_affine(tape: Tape) -> bool:
    """This tells whether the tape's outputs are sums of constants and of multiples of its inputs."""
    return all(batch.constant or batch.op in ("+", "-", "scale") for batch in tape.batches)


def inputs_of(tape: Tape) -> list[int]:
    """The result has the inputs on which the tape's outputs depend."""
    return [index for index in tape.needed() if tape.nodes[index].op == "input"]
