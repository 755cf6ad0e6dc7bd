"""From an arrival to the stages that follow its runs, or to the parts that it is better divided into."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from clrt_cert.errors import InputError
from clrt_cert.flow.stepper import Signal, StepOptions
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.monomials import Shape
from clrt_cert.reach.control.tuning import (
    MANY_STATES,
    MAX_CELLS,
    MAX_GENERATORS,
    MAX_PAIRS,
    MAX_TERMS,
    SLOTS_PER_STATE,
    orders_for,
)
from clrt_cert.reach.simulation.runs import Taken
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Cause, Stop

from .arrivals import Arrival, Lineage
from .automaton import Automaton, EventMonitor, StageScope
from .boxes import Box, boxed
from .briefs import Brief
from .families import Family, Flown, calm_proofs
from .flights import Flight
from .images import Fit, Gap, Generators, JumpImage
from .landing import TimeRescaling, first_set
from .loops import Loops, at_rest
from .patches import Patch
from .records import Stage
from .rescaling import NO_TIME, Forecast, Pacer

FIRST_TERMS, MOST_TERMS, MOST_PAIRS, HIGHEST_DEGREE = 40, 500, 25_000, 10
HOPEFUL_DEGREE = 4  # below which a higher one may succeed, though the last gained nothing
GIVE_UP = 20  # times the allowed error
MOST_HALVINGS, FOR_PARTING = 14, 4
FOR_WINDOWS, FOR_COARSE = 2, 15  # by these factors the allowed error is larger in a wide window, and after a box
FOR_INPUTS = 5  # and with inputs, whose own error is larger
MANY_CONDITIONS = 3  # beyond which a further window makes the proofs too dear


@dataclass(frozen=True)
class Policy:
    """What one try at a whole graph aims for."""

    settings: Settings
    allowed: float  # the error that one stage may add, relative to the scale
    parting: int = FOR_PARTING  # up to how many halvings runs that fare differently are divided
    fewest: int = StepOptions.fewest  # steps in the horizon
    choices: tuple[Taken, ...] | None = None  # of a counterexample
    order: tuple[Taken, ...] | None = None  # all its jumps, if it also chooses among those that must happen at once
    signal: Signal | None = None
    leniency: float = 1.0  # times the allowed error, up to which a stage is kept if only a split could do better
    to_section: Callable[[Pacer, Lineage], Forecast | None] | None = None  # for runs that go round a cycle with no jump


def first_degree(axes: int) -> int:
    degrees = [degree for degree in range(1, 7) if Shape((1,) * axes, degree).cost()[0] <= FIRST_TERMS]
    return max(degrees + [2 if Shape((1,) * axes, 2).cost()[0] <= 3 * FIRST_TERMS else 1])


class Builder:
    """For one arrival. It raises the degree for as long as that is cheap, and then asks for a split."""

    def __init__(self, automaton: Automaton, loops: Loops, policy: Policy, budget: Budget, arrival: Arrival) -> None:
        self.automaton, self.loops, self.policy, self.budget, self.arrival = automaton, loops, policy, budget, arrival
        self.lineage, self.discrete_state = arrival.lineage, arrival.discrete_state
        is_forced = bool(automaton.model.inputs) and not policy.signal
        self.allowed = policy.allowed * (FOR_COARSE if self.lineage.is_coarse else FOR_INPUTS if is_forced else 1)
        self.avoids_blends = False  # whether it keeps to one mode, even where runs may switch to and fro at once
        self.fit: Fit | None = None
        self.box: tuple[Box, list[Gap]] | None = None

    def build(self, may_split: bool) -> Family | list[Arrival] | Stop:
        if not self.prepare():
            return Stop(Cause.RESET)
        may_split &= self.lineage.depth < MOST_HALVINGS
        self.calm = calm_proofs(self.arrival)
        degree, may_blend = self._first_degree(), self.policy.choices is None and not self.discrete_state.pending
        modes = self.loops.alike(self.discrete_state.mode) if may_blend else (self.discrete_state.mode,)
        jump_image, until_clear = self._chart(degree, modes), False
        if not np.isfinite(jump_image.error).all():
            return self._halves(jump_image, None) if may_split and self._can_split(jump_image) else Stop(Cause.RESET)
        if len(modes) == 1 and may_blend and not self.avoids_blends:
            modes = self.loops.open_at(
                jump_image, StageScope(self.discrete_state, modes, len(jump_image.conditions)), all(self.calm)
            )
            until_clear = len(modes) > 1
            jump_image = self._chart(degree, modes) if until_clear and jump_image.basis.shape.generators else jump_image
        return self._refined(jump_image, degree, modes, until_clear, may_split and self._can_split(jump_image))

    def _first_degree(self) -> int:
        """A degree that was asked for must suit the initial set. It is lowered where later sets have more axes."""
        axes = len(self.box[0].frame) if self.box else self.fit.axes if self.fit else 0
        wanted = self.policy.settings.degree
        if wanted and self.arrival.exits[0].event.name == "start" and not self._is_checkable(axes, wanted):
            raise InputError(
                f"degree {wanted} needs {self._cost(axes, wanted)[0]} terms here, which is too many; lower it"
            )
        degree = wanted or max(first_degree(axes), 0 if self.box else self.lineage.degree)
        while degree > 1 and not (self._is_checkable if wanted else self._is_affordable)(axes, degree):
            degree -= 1
        return degree

    def _refined(
        self, jump_image: JumpImage, degree: int, modes: tuple[str, ...], until_clear: bool, may_split: bool
    ) -> Family | list[Arrival] | Stop:
        may_part = may_split and self.lineage.depth < self.policy.parting and not self.lineage.is_coarse
        axes, previous = jump_image.axes, np.inf
        while True:
            forecast = self.forecast_for(jump_image, modes, until_clear)
            if forecast.parting is not None and may_part:
                return self._halves(jump_image, forecast.parting)
            higher = degree + 1 + (axes <= 2)
            may_rise = not self.policy.settings.degree and axes > 0 and self._is_affordable(axes, higher)
            family = self._family(jump_image, modes, forecast, until_clear, may_rise or may_split)
            is_settled = family.stop.from_outside or family.stop.final if family.stop else family.loss <= self.allowed
            if is_settled:
                return family
            is_lenient = self.policy.leniency > 1
            is_kept = not family.stop and family.loss <= self._bearable
            is_gaining = family.loss < previous / 2 or (is_lenient and not is_kept and degree < HOPEFUL_DEGREE)
            if may_rise and not family.stop and (is_gaining or not may_split):
                degree, previous, jump_image = higher, family.loss, self._chart(higher, modes)
            elif is_kept:
                return family
            elif may_split:
                return self._halves(jump_image, self._bending(family))
            elif may_rise and not family.members:
                degree, jump_image = higher, self._chart(higher, modes)
            else:
                return self._salvaged(family, modes, until_clear)

    @property
    def _bearable(self) -> float:
        if self.policy.leniency == 1:
            return self.allowed
        return max(self.allowed, self.policy.leniency * min(self.allowed, FOR_INPUTS * self.policy.allowed))

    def _salvaged(self, family: Family, modes: tuple[str, ...], until_clear: bool) -> Family | Stop:
        """If a stage stops short of its end, the runs go as far as they can at their own pace."""
        if not family.stop:
            return family
        pacer = Pacer(
            family.jump_image,
            EventMonitor(self.automaton, StageScope(self.discrete_state, modes), modes[0]),
            self.arrival.time,
        )
        steady = pacer.steady(float(pacer.to_instant().end - pacer.to_instant().begin))
        if len(family.members) != 1 or family.members[0].pace.kind != "none":
            family = self._family(family.jump_image, modes, Forecast([steady]), until_clear, has_remedy=False)
        return family if family.members else family.stop or Stop(Cause.GROWTH)

    def prepare(self) -> bool:
        """Runs keep their axes, unless a window would give them too many of those, or many or loose conditions."""
        if not self.arrival.is_boxed:
            self.fit = Fit(self.arrival, self.allowed)
            is_long = len(self.arrival.exits) > 3 and self.fit.start.shape.generators
            first = self.arrival.exits[0].patch
            is_tangled = isinstance(first, Patch) and len(first.stage_step.conditions) > MANY_CONDITIONS
            has_room = self.fit.axes <= max(self.automaton.n + 1, self.fit.start.axes)
            if not self.fit.has_window or (has_room and not (is_long or is_tangled or self.fit.is_leaky)):
                self.allowed *= FOR_WINDOWS if self.fit.has_window else 1
                return True
            self.fit, self.arrival = None, Arrival(self.arrival.exits, self.lineage, is_boxed=True)
        self.box = boxed(self.arrival, self.allowed)
        self.allowed = self.allowed if self.arrival.frame is not None else self.policy.allowed * FOR_COARSE
        return self.box is not None

    def _cost(self, axes: int, degree: int) -> tuple[int, int]:
        """The terms of a centre, and the products between them."""
        return self._generators((self.discrete_state.mode,), degree).added_to(Shape((1,) * axes, degree)).cost()

    def _is_checkable(self, axes: int, degree: int) -> bool:
        """Whether a segment is within the checker's limits, with the series of its field and its guards."""
        terms, pairs = self._cost(axes, degree)
        mode = self.discrete_state.mode
        operations = self.automaton.field((mode,), False).size + len(self.automaton.guards(mode).tape.operations)
        coefficients = terms * operations * (orders_for(self.policy.settings).centre + 1)
        return terms <= MAX_TERMS and pairs <= MAX_PAIRS and coefficients <= MAX_CELLS

    def _is_affordable(self, axes: int, degree: int) -> bool:
        terms, pairs = self._cost(axes, degree)
        room = 4 if self.automaton.model.inputs else 1
        is_cheap = degree <= HIGHEST_DEGREE and terms <= room * MOST_TERMS and pairs <= room * MOST_PAIRS
        return is_cheap and self._is_checkable(axes, degree)

    def _generators(self, modes: tuple[str, ...], degree: int) -> Generators:
        model, n = self.automaton.model, self.automaton.n
        if not model.inputs or self.policy.signal:
            return Generators()
        dynamics = self.automaton.field(modes, False)
        slots = SLOTS_PER_STATE * min(n, MANY_STATES) + 3 * n + 2 + 4 * len(model.inputs)
        is_linear = dynamics.is_affine and self.arrival.time and not self.automaton.guards(modes[0]).outputs
        return Generators(
            min(3 * dynamics.inputs + slots, MAX_GENERATORS),
            3 * dynamics.inputs,
            0 if is_linear else min(1, degree - 1),
        )

    def _chart(self, degree: int, modes: tuple[str, ...]) -> JumpImage:
        if self.box:
            return self.box[0].jump_image(self.arrival, self.box[1], degree, self._generators(modes, degree))
        assert self.fit is not None
        return self.fit.jump_image(degree, self._generators(modes, degree))

    def forecast_for(self, jump_image: JumpImage, modes: tuple[str, ...], until_clear: bool) -> Forecast:
        declined, chosen = self._choice()
        for taken in (self.policy.order or ())[self.discrete_state.jumps :][:1]:
            declined |= frozenset(taken.rivals).intersection(self.automaton.guards(modes[0]).ways)
        scope = StageScope(
            self.discrete_state,
            modes,
            len(jump_image.conditions),
            ignores=declined,
            chooses=self.policy.choices is not None,
        )
        pacer = Pacer(jump_image, EventMonitor(self.automaton, scope, modes[0]), self.arrival.time, self.lineage.creeps)
        whole = pacer.to_instant()
        if len(modes) > 1:
            return Forecast(
                [pacer.steady(float(whole.end - whole.begin)) if until_clear and whole.kind == "due" else whole]
            )
        time = self.arrival.time
        if self.automaton.stops_once_met and time and time.low == self.automaton.instants[-1].low:
            return Forecast([replace(pacer.steady(0.0), ignores=declined)])  # with no pace, the time stays exact
        if self.policy.to_section and (found := self.policy.to_section(pacer, self.lineage)):
            return found
        limit = chosen.time if chosen and chosen.time < pacer.instant.middle else np.inf
        found = pacer.forecast(limit)
        if found is None:
            assert chosen is not None
            found = Forecast(
                [replace(pacer.steady(chosen.time - jump_image.centre[-1, 0], 9), overshoot=0.0, takes=chosen.jump)]
            )
        if self.policy.choices is not None:
            return Forecast([replace(found.paces[0], ignores=declined)])
        return found

    def _choice(self) -> tuple[frozenset[int], Taken | None]:
        """In a counterexample: the optional jumps that this stage declines, and the one that it may take at will."""
        if self.policy.choices is None:
            return frozenset(), None
        ways, instant = (
            self.automaton.guards(self.discrete_state.mode).ways,
            self.automaton.instants[self.discrete_state.phase],
        )
        optional = frozenset(index for index, way in ways.items() if way.jump.optional)
        chosen = next(iter(self.policy.choices[self.lineage.choices :]), None)
        if chosen is None or chosen.jump not in optional:
            return optional, None
        if ways[chosen.jump].jump.when is None:
            is_now = abs(chosen.time - instant.middle) <= NO_TIME * self.automaton.duration
            return optional - {chosen.jump} if is_now else optional, None
        return (optional - {chosen.jump}, None) if chosen.is_forced else (optional, chosen)

    def _family(
        self, jump_image: JumpImage, modes: tuple[str, ...], forecast: Forecast, until_clear: bool, has_remedy: bool
    ) -> Family:
        family = Family(jump_image, [], self.box[0] if self.box else None, loss=jump_image.loss, calm=self.calm)
        give_up = max(GIVE_UP * self.allowed, 2 * self._bearable) if has_remedy else np.inf
        inherited = frozenset.intersection(*(one.ignored for one in self.arrival.exits))
        if len(modes) > 1:  # such a stage ignores no event
            inherited = frozenset()
        for pace in forecast.paces:
            if family.loss > give_up or family.stop:
                break
            if flown := self._flown(
                jump_image, modes, replace(pace, ignores=pace.ignores | inherited), until_clear, give_up, family
            ):
                family.members.append(flown)
        return family

    def _flown(
        self,
        jump_image: JumpImage,
        modes: tuple[str, ...],
        pace: TimeRescaling,
        until_clear: bool,
        give_up: float,
        family: Family,
    ) -> Flown | None:
        automaton, policy = self.automaton, self.policy
        scope = StageScope(
            self.discrete_state,
            modes,
            len(jump_image.conditions),
            pace.is_punctual,
            pace.ignores,
            pace.takes,
            policy.choices is not None,
            self.arrival.clocks_in([automaton.guards(mode) for mode in modes]),
        )
        monitors = [EventMonitor(automaton, scope, mode) for mode in modes]
        if (first := first_set(jump_image, pace, monitors[0].instant, self.budget.rounding_margin)) is None:
            family.stop = Stop(Cause.GROWTH)
            return None
        is_calm, dynamics = len(modes) == 1 and all(self.calm), automaton.field(modes, pace.kind != "none")
        is_restless = not is_calm and any(
            not at_rest(jump_image, w.guards).refutation(w.at["entry"], 4) for w in monitors
        )
        signal = policy.signal and held_until(policy.signal, monitors[0].instant.low, pace.begin)
        brief = Brief(
            policy.settings,
            self.allowed,
            give_up,
            policy.fewest,
            2 ** (self.lineage.depth / 3),
            self.lineage.step,
            is_restless,
            self.lineage.blends,
            until_clear,
            signal,
        )
        flight = Flight(jump_image, pace, first[0], dynamics, monitors, brief, self.budget)
        flight.fly()
        family.stop, family.loss = flight.stop, max(family.loss, flight.loss)
        if not flight.stage_steps or (pace.kind == "due" and flight.stage_steps[-1].step.t1 < pace.end):
            return None
        is_punctual = pace.kind == "due" or (
            pace.kind == "none"
            and monitors[0].instant.low == monitors[0].instant.high == flight.stage_steps[-1].step.t1
        )
        if is_punctual != pace.is_punctual:
            scope = replace(scope, is_punctual=is_punctual)
            monitors = [EventMonitor(automaton, scope, mode) for mode in modes]
        stage = Stage(
            scope,
            monitors,
            dynamics,
            pace.kind,
            is_calm,
            self.arrival.met,
            jump_image.conditions,
            pace.forward,
            flight.stage_steps,
        )
        return Flown(stage, pace, first[1], flight)

    def _can_split(self, jump_image: JumpImage) -> bool:
        return len(self.arrival.exits) > 1 or any(origin is not None for origin in jump_image.origins)

    def _bending(self, family: Family) -> Array | None:
        """How much each axis takes part in the nonlinear terms."""
        if not family.members:
            return None
        flight = family.members[-1].flight
        states = flight.stage_steps[-1].step.end
        sizes = (abs(states.centre) / flight.scales.of_states[:, None]).max(0)
        weights = np.where(states.basis.order > 1, states.basis.order, 1e-3)
        return (sizes * weights) @ states.basis.exponents[:, : family.jump_image.axes]

    def _halves(self, jump_image: JumpImage, promise: Array | None) -> list[Arrival]:
        if promise is None:
            promise = (abs(jump_image.centre) / jump_image.scale[:, None]).sum(0) @ jump_image.basis.exponents[
                :, : jump_image.axes
            ]
        origin = jump_image.origins[int(np.nan_to_num(promise).argmax())] if jump_image.origins else None
        degree = max(self.lineage.degree, min(jump_image.basis.shape.degree, first_degree(jump_image.axes) + 2))
        return replace(self.arrival, lineage=replace(self.lineage, degree=degree)).halves(origin)


def held_until(signal: Signal, instant: Fraction, begin: Fraction) -> Signal:
    """The values that it has before that instant, as a signal from the beginning of a stage."""
    return Signal(signal.names, (begin,), (signal.values[max(0, bisect_left(signal.times, instant) - 1)],))
