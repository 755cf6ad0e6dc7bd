"""What a search finds out beside its tube: why that ends early, where a proof fails, and which properties are false."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import TYPE_CHECKING

from clrt_cert.certificate.records import Counterexample
from clrt_cert.reach.falsification.approach import Approach
from clrt_cert.runtime.stops import Stop

if TYPE_CHECKING:
    from clrt_cert.reach.falsification.edges import Edge
    from clrt_cert.reach.transitions.events import Name
    from clrt_cert.reach.transitions.records import Stage, StoredViolation, Violation

    Refutation = Counterexample | Violation | StoredViolation

PILING = "piling"  # it stands for the event at which a run ends whose jumps pile up
LOWEST_MARGIN = -1e300  # a bound below this comes from an expression that may be undefined


@dataclass(frozen=True)
class Halt:
    """A halt says why a tube ends before the horizon, about when, in which mode, and after how many jumps."""

    stop: Stop
    time: float
    mode: str = ""
    jumps: int = 0


@dataclass(frozen=True)
class OpenProperty:
    """The tube does not prove a property. Near `time`, its margin may be as low as `margin`."""

    time: float
    margin: float = -inf
    pieces: int = 0  # of a plain tube or of zonotopes, the number in which the proof failed
    stage: Stage | None = None  # of a graph, the one in which the proof failed
    ending: Name | None = None  # for `eventually`, the event at which runs may end without having met it
    culprit: str | None = None  # the uncertain state or the input that has caused most of the error, if that is known

    @property
    def has_failed_proof(self) -> bool:
        """This is false if no proof was tried, or if it was cut short or rejected."""
        return self.pieces > 0 or self.stage is not None

    @property
    def may_be_undefined(self) -> bool:
        """This says whether the margin has no lower bound at all."""
        return not self.margin > LOWEST_MARGIN


@dataclass(frozen=True)
class Falsification:
    """This holds the results of the searches for counterexamples, by the name of the property."""

    violated: Mapping[str, Refutation] = field(default_factory=dict)
    approaches: Mapping[str, Approach] = field(default_factory=dict)  # how near the others came to being violated

    def including(self, results: Mapping[str, Refutation | Approach]) -> Falsification:
        """Return these results together with those later ones. An approach that saw no run replaces none."""
        violated = {name: found for name, found in results.items() if not isinstance(found, Approach)}
        approaches = {name: found for name, found in results.items() if isinstance(found, Approach)}
        approaches |= {name: one for name, one in self.approaches.items() if approaches.get(name, one).least == inf}
        return Falsification({**self.violated, **violated}, {**self.approaches, **approaches})

    def without(self, names: Collection[str]) -> Falsification:
        """Return these results without the counterexamples to those properties."""
        violated = {name: found for name, found in self.violated.items() if name not in names}
        return Falsification(violated, self.approaches)


@dataclass(frozen=True)
class Singularities:
    """This holds what simulations have shown of the points past which no tube can get. It proves nothing."""

    blow_up: float | None = None  # the time at which a solution ceases to exist
    of_field: Edge | None = None  # where a solution reaches a point at which the field is not smooth
    of_properties: Mapping[str, Edge | None] = field(default_factory=dict)  # the same for each property
