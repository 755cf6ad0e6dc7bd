"""Where the runs are stopped so that they return, and to what time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from math import ceil

from clrt_cert.expressions.decimals import rounded_down, rounded_up
from clrt_cert.model.model import Model
from clrt_cert.model.schedule import Instant
from clrt_cert.reach.transitions.arrivals import Arrival
from clrt_cert.reach.transitions.automaton import Automaton
from clrt_cert.reach.transitions.patches import Patch
from clrt_cert.reach.transitions.records import Exit

from .clocks import common_period, last_timed, names_time
from .long_run import LongRunBehaviour

SLACK = 2.5  # turns, for which the last instant leaves room after a lap
WAITED_FOR = 20  # times the settling, up to which the opening of a window is waited for
CLEAR = 1e-6  # relative to the span, how much time a return takes at least


@dataclass(frozen=True)
class ReturnPoints:
    """Runs return at the last instant, or at the instant `phase` of periodic jumps, or where they have come round."""

    automaton: Automaton
    restart: Fraction  # as the certificate has it
    time: Instant  # and what that stands for
    back: int = 0  # phases
    phase: int | None = None
    period: float = 0.0
    turns: int = 0  # in a lap
    jump: tuple[str, int] | None = None

    def holds_first(self, arrival: Arrival) -> bool:
        """For runs that have yet to return."""
        return self._holds(arrival, 0.0)

    def holds_again(self, arrival: Arrival) -> bool:
        return self._holds(arrival, (self.turns - 0.5) * self.period if self.turns > 1 or not self.jump else 0.0)

    def stragglers(self, arrival: Arrival) -> Arrival | None:
        """Those of its runs that are to return at once, if they may wait for an optional jump for a whole period.

        Were they followed, they would come to the last instant in every phase of the cycle.
        """
        name = arrival.exits[0].event.name
        if not (self.period and isinstance(name, int) and self.automaton.model.jumps[name].optional):
            return None
        latest = max(one.patch.latest for one in arrival.exits if isinstance(one.patch, Patch))
        if arrival.exits[0].event.is_timed or latest - arrival.earliest < self.period:
            return None
        earliest = self.time.middle + CLEAR * self.automaton.duration
        late = tuple(one for one in arrival.exits if one.patch.earliest > earliest)
        return Arrival(late, arrival.lineage, arrival.is_boxed) if late else None

    def _holds(self, arrival: Arrival, wait: float) -> bool:
        patch = arrival.exits[0].patch
        event = arrival.exits[0].event
        if not isinstance(patch, Patch):
            return False
        phase = patch.monitor.now.phase
        last = len(self.automaton.instants) - 1
        if event.is_timed:
            return phase == (last if self.phase is None else self.phase)
        if not self.period or not arrival.earliest > self.time.middle + CLEAR * self.automaton.duration:
            return False
        latest = max(one.patch.latest for one in arrival.exits if isinstance(one.patch, Patch))
        lasted = (arrival.earliest + latest) / 2 - self.time.middle
        if arrival.lineage.section == 0 or (patch.monitor.mode, event.name) == self.jump:
            return lasted > wait
        return isinstance(event.name, int) and lasted > wait + 1.25 * self.period

    def returning(self, arrival: Arrival) -> Arrival:
        """The same runs at the restart. Its exits take the places of the old ones."""
        return Arrival(tuple(map(self._returning, arrival.exits)), arrival.lineage, arrival.is_boxed)

    def _returning(self, one: Exit) -> Exit:
        assert one.event.after is not None
        after = one.event.after._replace(phase=one.event.after.phase - self.back)
        one.event = replace(one.event, after=after)
        one.time = replace(self.time, due=())
        one.returns = True
        one.values = {state: value for state, value in one.values.items() if not value.rate}
        return one


def gates_for(model: Model, outlook: LongRunBehaviour, settling: float, lap: float) -> ReturnPoints:
    """The runs first return after about `settling`, or once what the model puts at fixed times is over."""
    begin = model.horizon[0]
    fixed = _fixed_times(model, settling)
    if period := common_period(model):
        turns = ceil(lap / period)
        first = max(ceil(settling / period) - turns, int(fixed / period) + 1 if fixed else 0)
        end = (first + turns) * float(period)
        automaton = _automaton(model, _just_after(model, end))
        everything = {index for index, jump in enumerate(model.jumps) if jump.every}
        meetings = [phase for phase, instant in enumerate(automaton.instants) if everything <= set(instant.due)]
        early, late = meetings[first], meetings[first + turns]
        time = automaton.instants[early]
        if time.low < Instant.of(begin).high:
            return gates_for(model, outlook, float(period) * (turns + 1.5), lap)
        return ReturnPoints(automaton, rounded_down(time.low, 40), time, late - early, late)
    turns = max(1, round(lap / outlook.period + 0.3)) if outlook.period else 0
    wait = max(settling - (outlook.period / 2 if turns else lap), 1.02 * fixed, settling / 10)
    restart = rounded_up(Instant.of(begin).high + rounded_up(Fraction(wait), 2), 40)
    length = (1.03 * turns + SLACK) * outlook.period if turns else lap
    automaton = _automaton(model, rounded_up(restart + rounded_up(Fraction(length), 2), 40))
    return ReturnPoints(automaton, restart, Instant.of(restart), period=outlook.period, turns=turns, jump=outlook.jump)


def _just_after(model: Model, duration: float) -> Fraction:
    """Before the next periodic jump."""
    shortest = min(float(jump.every) for jump in model.jumps if jump.every)
    return rounded_up(model.horizon[0] + Fraction(repr(float(f"{duration + 0.37 * shortest:.12g}"))), 40)


def _automaton(model: Model, end: Fraction) -> Automaton:
    automaton = Automaton(model.cut(end))
    automaton.has_returns = True
    return automaton


def _fixed_times(model: Model, settling: float) -> float:
    """From the start to the last time that a run is to pass before it returns."""
    begin = model.horizon[0]
    times = [last_timed(model)]
    for claim in model.properties:
        first, last = (float(time - begin) for time in claim.during)
        if names_time(model, claim) and not claim.eventually:
            times += [last] if last < float("inf") else []
        elif claim.eventually or first <= WAITED_FOR * settling:
            times.append(first)
    return max(times)
