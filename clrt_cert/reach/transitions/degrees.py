"""The monomials of a stage with a local goal: one degree for all its axes, and its generators."""

from __future__ import annotations

from clrt_cert.errors import InputError
from clrt_cert.model.automaton import Automaton
from clrt_cert.numerics.monomials import Shape
from clrt_cert.reach.control.heuristics import FIRST
from clrt_cert.reach.control.tuning import MAX_CELLS, MAX_GENERATORS, MAX_PAIRS, MAX_TERMS, orders_for, terms_of

from .arrivals import Arrival
from .heuristics import STAGES
from .images import Generators
from .policy import Policy


def first_degree(axes: int) -> int:
    """The highest degree whose terms cost next to nothing."""

    def terms(degree: int) -> int:
        return terms_of(Shape((1,) * axes, degree))

    lowest = 2 if terms(2) <= 3 * STAGES.first_terms else 1
    return max([lowest, *(degree for degree in range(1, FIRST.degree + 1) if terms(degree) <= STAGES.first_terms)])


class StageDegrees:
    """It knows which degrees the stages that follow one arrival can afford, for a set with so many `axes`.

    Generators carry the effect of the model's inputs, and of the switches among any `switching` modes.
    """

    def __init__(
        self, automaton: Automaton, policy: Policy, arrival: Arrival, axes: int, switching: tuple[str, ...] = ()
    ) -> None:
        self._automaton = automaton
        self._policy = policy
        self._arrival = arrival
        self._axes = axes
        self._modes = switching or (arrival.discrete_state.mode,)
        self._inputs = automaton.field(switching, False).inputs if switching else len(automaton.model.inputs)

    def with_switches(self, modes: tuple[str, ...]) -> StageDegrees | None:
        """Those of a stage with generators for its switches among these modes. None if it would be too large."""
        degrees = StageDegrees(self._automaton, self._policy, self._arrival, self._axes, modes)
        return degrees if degrees._is_checkable(self._policy.settings.degree or 1) else None

    def first(self, inherited: int) -> int:
        """A degree that the user asked for must suit the initial set. It is lowered where later sets have more axes."""
        wanted = self._policy.settings.degree
        if wanted and self._arrival.exits[0].event.name == "start" and not self._is_checkable(wanted):
            terms, _ = self._cost(wanted)
            raise InputError(f"degree {wanted} needs {terms} terms here, which is too many; lower it")
        degree = wanted or max(first_degree(self._axes), inherited)
        is_possible = self._is_checkable if wanted else self._is_affordable
        while degree > 1 and not is_possible(degree):
            degree -= 1
        return degree

    def after(self, degree: int) -> int | None:
        """The next degree to try, if there is one. With few axes, a degree costs so little that one is skipped."""
        higher = degree + (2 if self._axes <= 2 else 1)
        return higher if not self._policy.settings.degree and self._axes and self._is_affordable(higher) else None

    def generators(self, modes: tuple[str, ...], degree: int) -> Generators:
        """Those of a stage in these modes. Each input needs three that begin empty."""
        automaton = self._automaton
        inputs = self._inputs
        if not inputs or self._policy.signal:
            return Generators()
        field = automaton.field(modes, False)
        reserved = 3 * field.inputs
        others = FIRST.generators_per_state * min(automaton.n, FIRST.many_states) + 3 * automaton.n + 2 + 4 * inputs
        is_linear = field.is_affine and self._arrival.time and not automaton.guards(modes[0]).outputs
        return Generators(min(reserved + others, MAX_GENERATORS), reserved, 0 if is_linear else min(1, degree - 1))

    def _cost(self, degree: int) -> tuple[int, int]:
        """The terms of a centre, and the products between them."""
        return self.generators(self._modes, degree).added_to(Shape((1,) * self._axes, degree)).cost()

    def _is_checkable(self, degree: int) -> bool:
        """Whether a segment is within the checker's limits, with the series of its field and its guards."""
        terms, pairs = self._cost(degree)
        automaton = self._automaton
        operations = automaton.field(self._modes, False).size + len(automaton.guards(self._modes[0]).tape.operations)
        coefficients = terms * operations * (orders_for(self._policy.settings).centre + 1)
        return terms <= MAX_TERMS and pairs <= MAX_PAIRS and coefficients <= MAX_CELLS

    def _is_affordable(self, degree: int) -> bool:
        terms, pairs = self._cost(degree)
        room = STAGES.room_with_inputs if self._inputs else 1
        is_cheap = terms <= room * STAGES.most_terms and pairs <= room * STAGES.most_pairs
        return is_cheap and degree <= STAGES.highest_degree and self._is_checkable(degree)
