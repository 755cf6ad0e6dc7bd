"""All that a search has found, whatever the form of its certificate."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Generic, Self, TypeVar

from clrt_cert.model.model import Model, Property
from clrt_cert.numerics.balls import Array
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Stop

from .findings import Falsification, Halt, OpenProperty, Singularities
from .problem import Problem

if TYPE_CHECKING:
    from clrt_cert.reach.fixpoint.missing_return import MissingReturn

    from .findings import Refutation


class FoundTube(ABC):
    """A found tube is what a search has built and the checker has yet to confirm: pieces, or a graph of stages."""

    method = "polynomial"  # or "zonotope". A ball of the method 'clrt' is a polynomial of degree 0
    reached: Fraction | None  # the time up to which it holds all solutions, or None if there is no such time
    halt: Halt | None  # why it ends early
    restart: Fraction | None = None  # if it holds for all time, the time to which its returns set the clock back

    @property
    @abstractmethod
    def price(self) -> float:
        """This is the estimated number of seconds for writing and checking it."""

    @property
    @abstractmethod
    def part_count(self) -> int:
        """This is the number of its pieces, or of its stages."""

    @property
    @abstractmethod
    def final_bounds(self) -> Array:
        """These boxes [box, state, low or high] hold all runs at the horizon, if it gets there."""

    def first_jump_towards(self, failure: OpenProperty, taken: Collection[int]) -> tuple[int, float] | None:
        """If runs get to that failure only by guarded jumps other than those `taken`, return the first and its time."""
        return None

    @abstractmethod
    def is_loose(self, tolerance: float) -> bool:
        """Tell whether its error, relative to its width, is well above that tolerance."""

    @abstractmethod
    def shortened(self, part: float, stop: Stop, rounding_margin: float) -> Self:
        """Return its beginning, which has about that part of its price and ends with that stop."""

    @abstractmethod
    def encoded(self, problem: Problem, proved: set[str], falsification: Falsification, budget: Budget) -> bytes:
        """Return its certificate, which claims those verdicts."""


Form = TypeVar("Form", bound=FoundTube, covariant=True)


@dataclass(frozen=True)
class Outcome(Generic[Form]):
    """An outcome holds a tube, the verdicts that it gives, and what is known about whatever it leaves open."""

    problem: Problem  # for an endless model, its horizon is the part that was computed
    tube: Form
    unproved: Mapping[str, OpenProperty]  # by name, the properties that the tube does not prove
    falsification: Falsification = field(default_factory=Falsification)
    limit: Stop | None = None  # what ended the search while it still had work to do
    singularities: Singularities = field(default_factory=Singularities)
    no_return: MissingReturn | None = None  # for an endless model, why no proof for all time was found

    @property
    def model(self) -> Model:
        """This is the model that the tube is for."""
        return self.problem.model

    @property
    def is_complete(self) -> bool:
        """This says whether the tube reaches the end of the problem's horizon."""
        return self.tube.reached == self.model.horizon[1]

    @property
    def violated(self) -> Mapping[str, Refutation]:
        """These are the counterexamples, by the name of their property."""
        return self.falsification.violated

    @property
    def undecided(self) -> set[str]:
        """These are the names of the properties that are neither proved within the horizon nor violated."""
        return self.unproved.keys() - self.violated.keys()

    @property
    def outlasting(self) -> set[str]:
        """These are the names of the `always` properties whose windows go beyond the computed part of all time."""
        if self.tube.restart is not None:
            return set()
        end = self.model.horizon[1]
        return {claim.name for claim in self.model.properties if not claim.is_eventual and claim.during[1] > end}

    @property
    def proved(self) -> set[str]:
        """These are the names of the properties that the certificate claims."""
        names = {claim.name for claim in self.model.properties}
        return names - self.unproved.keys() - self.violated.keys() - self.outlasting

    @property
    def cut_short(self) -> Stop | None:
        """This is Ctrl-C or the time limit, if that left work undone."""
        halt = self.tube.halt
        stops = [self.limit, halt.stop if halt else None, self.no_return.cut_short if self.no_return else None]
        return next((stop for stop in stops if stop and stop.from_outside), None)

    def ends_too_early_for(self, claim: Property) -> bool:
        """Tell whether the tube ends before it could prove that property. `eventually` needs the whole horizon."""
        if self.is_complete:
            return False
        return self.tube.reached is None or bool(claim.is_eventual) or self.tube.reached < claim.during[1]

    def cut_to(self, beginning: FoundTube, stop: Stop) -> Outcome[Form]:
        """Return this outcome with only that beginning of its tube, and without the proofs that need the rest."""
        shorter = replace(self, tube=beginning, limit=stop if stop.from_outside else self.limit)  # type: ignore[arg-type]
        end = OpenProperty(float(beginning.reached or self.model.horizon[0]))
        late = {claim.name: end for claim in self.model.properties if shorter.ends_too_early_for(claim)}
        return replace(shorter, unproved={**self.unproved, **late})

    def without_verdicts(self, names: Collection[str]) -> Outcome[Form]:
        """Return this outcome with no verdict on those properties."""
        withdrawn = dict.fromkeys(names, OpenProperty(float(self.model.horizon[0])))
        return replace(self, unproved={**withdrawn, **self.unproved}, falsification=self.falsification.without(names))

    def certificate(self, budget: Budget) -> bytes:
        """Return the bytes of its certificate. The tube must have reached some time."""
        return self.tube.encoded(self.problem, self.proved, self.falsification, budget)
