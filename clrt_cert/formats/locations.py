"""These types hold a hybrid automaton as other tools state it. Its names are already those of the model."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from clrt_cert.expressions.nodes import Scalar
from clrt_cert.model.model import Span

from .bounds import Start
from .conditions import FALSE, TRUE, Constraint, ConstraintFormula

MAX_MODE_NAME = 160  # this leaves room for the rest of a property's name


@dataclass(frozen=True)
class Location:
    """A location is a mode. A variable with no flow is constant in it, and `signals` are its own inputs."""

    name: str
    place: str
    flows: dict[str, Scalar]
    invariant: tuple[Constraint, ...] = ()
    signals: dict[str, Span] = field(default_factory=dict)
    is_instant: bool = False  # no time passes in it
    unsafe: ConstraintFormula = FALSE


@dataclass(frozen=True)
class ImportedTransition:
    """A transition is a jump between two locations. `signals` are the values that its reset may choose."""

    source: str
    target: str
    place: str
    guard: ConstraintFormula = TRUE
    reset: dict[str, Scalar] = field(default_factory=dict)
    signals: dict[str, Span] = field(default_factory=dict)
    is_urgent: bool = False


@dataclass(frozen=True)
class InitialStates:
    """Runs start in this location. A variable outside the ball has an interval, whose ends may depend on others."""

    location: str
    place: str
    values: dict[str, Start]
    ball: dict[str, Any] | None = None
    cuts: tuple[Constraint, ...] = ()  # which the runs must also meet at the start


@dataclass(frozen=True)
class ImportedAutomaton:
    """This is all that a file states. `tables_of` turns it into the tables of a model."""

    variables: list[str]
    parameters: dict[str, Span]
    locations: list[Location]
    transitions: list[ImportedTransition]
    starts: list[InitialStates]
    horizon: Fraction
    unsafe_set: str  # what the other tool calls it
    max_jumps: int | None = None
    runs_end: Fraction | None = None  # when bounds on clocks that are left out would end all runs

    @property
    def names(self) -> set[str]:
        """These are the names of the variables and the parameters."""
        return {*self.variables, *self.parameters}
