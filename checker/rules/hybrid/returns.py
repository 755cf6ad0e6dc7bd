"""The rule 'return': a run goes on with its clock set back, so that a finite graph holds it for all time.

If nothing depends on t, the rest of a run is also a run from any earlier time. Its true time is then its clock, plus
all that its returns have taken off.
"""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...errors import Place, Rejected, located, require
from ...format.certificate import Record
from ...problem.expression import decimal, tokens
from ...problem.model import Model, Property, Span, Window
from ...problem.scope import Real
from .automaton import Instant
from .events import Event, Goal, Restart
from .guards import Frozen
from .modes import depends_on_time, uses_time
from .patches import Patch
from .stages import Stage


class Departure(NamedTuple):
    """Runs return from that stage while their clock is in that span."""

    stage: int
    clock: Span


def read_restart(model: Model, instants: list[Instant], time: Fraction) -> Restart:
    """The result is that time; or with periodic jumps, the first instant from then on at which they all are due."""
    require(model.horizon.first.high <= time, "return", "'restart' is before the start time")
    require(not depends_on_time(model), "return", "the model depends on t")
    restart = Restart(len(instants) - 1, Real(time, time))
    if periodic := periodic_jumps(model):
        phases = [i for i, instant in enumerate(instants) if time <= instant.time.low and periodic <= set(instant.due)]
        require(bool(phases), "return", "the periodic jumps are never all due together from 'restart' on")
        restart = Restart(phases[0], instants[phases[0]].time)
    are_over = all(time.high < restart.time.low for jump in model.jumps for time in jump.at)
    require(are_over, "return", "a jump with 'at' is still to come after the restart")
    return restart


def read_frozen(model: Model, data: Record) -> Frozen:
    """A state that does not move in a mode keeps the value with which it came there.

    The event 'stray' bounds the values that jumps give it, and the initial set those with which it starts.
    """
    frozen: Frozen = {}
    targets = {jump.target for jump in model.jumps}
    for mode, ranges in data.get("frozen", {}).items():
        is_initial = mode == model.initial_mode
        require(is_initial or mode in targets, "return", "'frozen' needs modes that jumps lead to")
        require(not is_initial or model.version > 2, "return", "no state is frozen in the initial mode in format 2")
        frozen[mode] = []
        for name, (low, high) in sorted(ranges.items()):
            equation = model.modes[mode].equations.get(name, "1")
            require(tokens(equation) == tokens("0"), "return", f"{name!r:.40} is not frozen in the mode {mode!r:.40}")
            if is_initial:
                start = model.box.get(model.states.index(name))
                is_within = start is not None and decimal(low) <= start.low and start.high <= decimal(high)
                require(is_within, "return", f"{name!r:.40} may start outside its frozen range")
            frozen[mode].append(f"{name} >= {low} and {name} <= {high}")
    return frozen


def periodic_jumps(model: Model) -> set[int]:
    """The result has the indices of the jumps with a period."""
    return {index for index, jump in enumerate(model.jumps) if jump.every}


def after_returns(model: Model, claim: Property, restart: Restart) -> Property:
    """A run that has returned may be in the window though its clock is not, unless the window is over by then."""
    if claim.is_eventual or claim.window.high <= restart.time.low:
        return claim
    with located(Place(property=claim.name)):
        require(not uses_time(model, claim.text), "return", f"{claim.name!r} depends on t")
    if claim.window.first.surely_at_most(restart.time):
        return claim
    first = min(claim.window.low, restart.time.low)
    return replace(claim, window=Window(Real(first, first), claim.window.last))


def clock_of(patch: Patch, event: Event) -> Span:
    """The result says when the runs have that event."""
    if patch.time is not None:
        return Span(patch.time.low, patch.time.high)
    clock = patch.rows.monomials.range(patch.image(event.reset, None).enclosure[-1])
    require(bool(np.isfinite(clock.magnitude)), "return", "its time has no bound")
    return Span(Fraction(float(clock.low)), Fraction(float(clock.high)))


def check_return(goal: Goal, stage: Stage, patch: Patch, event: Event) -> tuple[Patch, Event]:
    """The result has the same runs and event at the restart.

    The periodic jumps come on from there as they would have.
    """
    if goal.restart is None or event.after is None:
        raise Rejected("return", "no run can return here")
    if periodic := periodic_jumps(goal.automaton.model):
        is_in_step = event.is_timed and periodic <= set(stage.instant.due)
        require(is_in_step, "return", "it is not at an instant at which all periodic jumps are due")
    require(goal.restart.time.high < clock_of(patch, event).low, "return", "it may take no time")
    after = event.after._replace(phase=event.after.phase - stage.phase + goal.restart.phase)
    return replace(patch, time=goal.restart.time), replace(event, after=after)
