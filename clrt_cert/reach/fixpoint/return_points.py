"""Where the runs are stopped so that they return, and to what time their clock is then set back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from math import ceil, inf

from clrt_cert.expressions.decimals import rounded_down, rounded_up
from clrt_cert.model.automaton import Automaton
from clrt_cert.model.model import Model
from clrt_cert.model.schedule import Instant
from clrt_cert.reach.transitions.arrivals import Arrival
from clrt_cert.reach.transitions.patches import Patch
from clrt_cert.reach.transitions.records import Exit

from .clocks import common_period, last_timed, names_time
from .heuristics import FIXPOINT
from .long_run import LongRunBehaviour

ALL_DIGITS = 40  # to which a time is written that should not move
BETWEEN_JUMPS = 0.37  # a part of a period that is far from any simple fraction, so that no jump is due then
ROUNDING_UP = 0.3  # added to a number of turns before it is rounded, since too short an iteration does not close
PAST_FIXED_TIMES = 1.02  # by this factor the restart is later than what the model puts at fixed times
PERIOD_ROOM = 1.03  # by this factor a cycle may be slower than its simulation


@dataclass(frozen=True)
class ReturnPoints:
    """Runs return at the last instant, or at the instant `phase` of periodic jumps, or where they have come round."""

    automaton: Automaton
    restart: Fraction  # the time to which they return, as the certificate has it
    time: Instant  # the instant that this stands for
    phases_back: int = 0  # the number of instants that a return goes back
    phase: int | None = None
    period: float = 0.0  # of the limit cycle, if there is one
    turns: int = 0  # of that cycle in one iteration
    jump: tuple[str, int] | None = None  # one that is on the cycle, with the mode that it leaves

    @property
    def first_return(self) -> float:
        """This is a time before which no run returns."""
        return self.time.middle if self.period else self.automaton.instants[self._last_phase].middle

    def is_due_first(self, arrival: Arrival) -> bool:
        """Tell whether runs that have never returned should do so now."""
        return self._is_due(arrival, 0.0)

    def is_due_again(self, arrival: Arrival) -> bool:
        """Tell whether runs have completed an iteration. On a cycle, that is in its last turn."""
        return self._is_due(arrival, (self.turns - 0.5) * self.period if self.turns > 1 or not self.jump else 0.0)

    def waiting_runs(self, arrival: Arrival) -> Arrival | None:
        """Return those of its runs that are to return at once, as they may wait a whole period for an optional jump.

        Were they followed, they would come to the last instant in every phase of the cycle.
        """
        event = arrival.exits[0].event
        if not (self.period and isinstance(event.name, int) and self.automaton.model.jumps[event.name].optional):
            return None
        if event.is_timed or arrival.latest - arrival.earliest < self.period:
            return None
        late = tuple(one for one in arrival.exits if one.patch.earliest > self._soonest_return)
        return Arrival(late, arrival.lineage, arrival.is_boxed) if late else None

    def returning(self, arrival: Arrival) -> Arrival:
        """Mark its exits as returns, and return the same runs at the restart."""
        for one in arrival.exits:
            self._mark(one)
        return Arrival(arrival.exits, arrival.lineage, arrival.is_boxed)

    @property
    def _last_phase(self) -> int:
        return len(self.automaton.instants) - 1 if self.phase is None else self.phase

    @property
    def _soonest_return(self) -> float:
        return self.time.middle + FIXPOINT.least_return * self.automaton.duration

    def _is_due(self, arrival: Arrival, wait: float) -> bool:
        """On a cycle, runs return at the first return point that is more than `wait` after the restart."""
        patch = arrival.exits[0].patch
        event = arrival.exits[0].event
        if not isinstance(patch, Patch):
            return False
        if event.is_timed:
            return patch.monitor.now.phase == self._last_phase
        if not self.period or not arrival.earliest > self._soonest_return:
            return False
        elapsed = (arrival.earliest + arrival.latest) / 2 - self.time.middle
        if arrival.lineage.section == 0 or (patch.monitor.mode, event.name) == self.jump:
            return elapsed > wait
        return isinstance(event.name, int) and elapsed > wait + FIXPOINT.overdue_periods * self.period

    def _mark(self, one: Exit) -> None:
        after = one.event.after
        assert after is not None
        one.event = replace(one.event, after=after._replace(phase=after.phase - self.phases_back))
        one.time = replace(self.time, due=())
        one.returns = True
        one.values = {state: value for state, value in one.values.items() if not value.rate}


def return_points_for(model: Model, behaviour: LongRunBehaviour, settling: float, iteration: float) -> ReturnPoints:
    """Let the runs first return after about `settling`, or once what the model puts at fixed times is over."""
    if period := common_period(model):
        return _at_periodic_jumps(model, period, settling, iteration)
    cycle = behaviour.period
    turns = max(1, round(iteration / cycle + ROUNDING_UP)) if cycle else 0
    lead = cycle / 2 if turns else iteration  # how long after the restart the runs first return, typically
    wait = max(settling - lead, PAST_FIXED_TIMES * _last_fixed_time(model, settling), settling / 10)
    restart = _about_later(Instant.of(model.horizon[0]).high, wait)
    length = (PERIOD_ROOM * turns + FIXPOINT.spare_periods) * cycle if turns else iteration
    automaton = _automaton(model, _about_later(restart, length))
    return ReturnPoints(automaton, restart, Instant.of(restart), period=cycle, turns=turns, jump=behaviour.jump)


def _at_periodic_jumps(model: Model, period: Fraction, settling: float, iteration: float) -> ReturnPoints:
    """Runs return from one instant at which all periodic jumps are due to an earlier such instant."""
    periods = ceil(iteration / period)
    fixed = _last_fixed_time(model, settling)
    first = max(ceil(settling / period) - periods, int(fixed / period) + 1 if fixed else 0)
    quickest = min(float(jump.every) for jump in model.jumps if jump.every)
    duration = Fraction(f"{(first + periods) * float(period) + BETWEEN_JUMPS * quickest:.12g}")
    automaton = _automaton(model, rounded_up(model.horizon[0] + duration, ALL_DIGITS))
    periodic = {index for index, jump in enumerate(model.jumps) if jump.every}
    all_due = [phase for phase, instant in enumerate(automaton.instants) if periodic <= set(instant.due)]
    early = all_due[first]
    late = all_due[first + periods]
    time = automaton.instants[early]
    if time.low < Instant.of(model.horizon[0]).high:  # an irrational start cannot be the restart, so wait a period
        return _at_periodic_jumps(model, period, float(period) * (periods + 1.5), iteration)
    return ReturnPoints(automaton, rounded_down(time.low, ALL_DIGITS), time, phases_back=late - early, phase=late)


def _about_later(time: Fraction, duration: float) -> Fraction:
    """Return a decimal that is later by that duration, rounded up to two digits."""
    return rounded_up(time + rounded_up(Fraction(duration), 2), ALL_DIGITS)


def _automaton(model: Model, end: Fraction) -> Automaton:
    automaton = Automaton(model.cut(end))
    automaton.has_returns = True
    return automaton


def _last_fixed_time(model: Model, settling: float) -> float:
    """Return the duration from the start to the last time that a run is to pass before it returns."""
    begin = model.horizon[0]
    times = [last_timed(model)]
    for claim in model.properties:
        first, last = (float(time - begin) for time in claim.during)
        if names_time(model, claim) and not claim.is_eventual:
            times.append(last if last < inf else 0.0)
        elif claim.is_eventual or first <= FIXPOINT.wait_for_window * settling:
            times.append(first)
    return max(times)
