"""A hybrid automaton as other tools state it. Names and expressions are already those of the model language."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from clrt_cert.model.model import Span

from .conditions import FALSE, TRUE, Comparison, Formula

MAX_MODE_NAME = 160  # this leaves room for the rest of a property's name


@dataclass(frozen=True)
class Location:
    """A variable with no flow is constant. `signals` are this location's own inputs."""

    name: str
    place: str
    flows: dict[str, str]
    invariant: tuple[Comparison, ...] = ()
    signals: dict[str, Span] = field(default_factory=dict)
    is_instant: bool = False  # no time passes in it
    unsafe: Formula = FALSE


@dataclass(frozen=True)
class Transition:
    """`signals` are the values that its reset may choose."""

    source: str
    target: str
    place: str
    guard: Formula = TRUE
    reset: dict[str, str] = field(default_factory=dict)
    signals: dict[str, Span] = field(default_factory=dict)
    is_urgent: bool = False


@dataclass(frozen=True)
class Start:
    """Each variable outside the ball has an interval, or an expression in those that have one."""

    location: str
    place: str
    values: dict[str, Span | str]
    ball: dict[str, Any] | None = None


@dataclass(frozen=True)
class Automaton:
    variables: list[str]
    parameters: dict[str, Span]
    locations: list[Location]
    transitions: list[Transition]
    starts: list[Start]
    horizon: Fraction
    unsafe_set: str  # what the other tool calls it
    max_jumps: int | None = None
    runs_end: Fraction | None = None  # when bounds on clocks that are left out would end all runs

    @property
    def names(self) -> set[str]:
        return {*self.variables, *self.parameters}
