"""What simulated runs do in the long run: how they settle and how soon, or what is seen instead."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from clrt_cert.model.compiling import compile_condition
from clrt_cert.model.model import Model
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.norms import spectral_radius
from clrt_cert.numerics.ranges import margin
from clrt_cert.reach.simulation.integration import integrated
from clrt_cert.reach.simulation.runs import float_mode
from clrt_cert.reach.simulation.trajectories import Evaluator
from clrt_cert.reach.transitions.automaton import Automaton
from clrt_cert.runtime.budget import Budget

from .clocks import common_period, end_after, last_timed, periods_of, place_with_time
from .perturbed_runs import WINDOWS, PerturbedRuns, first_starts, rates_at, units_of
from .sections import Cycle, period_of

ROUNDS, LONGER = 15, 4
MOST_JUMPS, MOST_PERIODS, MOST_SWINGS = 150, 2500, 100  # of a run, after which no longer one is simulated
MOST_STEPS = 15_000  # likewise, of the integrator
NEARLY_ALL, ALL_AND_MORE = 0.7, 1.2  # parts of those: that is enough, and that the next simulation aims at
FAIR = 1.5  # powers of ten by which the units may change, or else the twins were too near or too far
EVENTFUL, EARLY_ROUNDS = 0.12, 3  # that part of those makes a tube worth looking at; else so many rounds do
LAP = 0.03  # the part of a gap that is to be left after one
DISCERNIBLE = 0.02  # the least part of a gap across a cycle that stands out from the error of interpolation
LASTING = 0.6  # the part of a gap in phase that stays on a cycle, though not on a spiral
SETTLED_BY = 0.7  # of a simulation
SPREADING = 1.2
CHAOTIC, HUGE = 100.0, 1e12  # growth of a gap, and of a state
ON_A_TURN = 480


class LongRunKind(Enum):
    RESTS = auto()  # runs forget their start: at an equilibrium, or in step with periodic jumps
    CYCLES = auto()  # they forget all but their phase
    ENDS = auto()
    TIMED = auto()  # the model names t
    UNEVEN = auto()  # its periodic jumps do not meet again
    ZENO = auto()
    ESCAPES = auto()
    DRIFTS = auto()
    DIVERGES = auto()  # neighbours part
    LINGERS = auto()  # they keep their distance


@dataclass(frozen=True)
class LongRunBehaviour:
    """Its times are durations from the start."""

    fate: LongRunKind
    units: Array
    span: float  # for a finite tube
    settling: float = 0.0
    lap: float = 0.0  # in which a small set around the settled runs shrinks well into itself
    period: float = 0.0  # of the cycle
    jump: tuple[str, int] | None = None  # one that is on the cycle, with the mode that it leaves
    cycle: Cycle | None = None  # if there is none
    culprit: str = ""  # the place or the state to which a bad fate is due
    time: float = 0.0  # by which that was seen
    violations: dict[str, float] = field(default_factory=dict)  # when each property was first seen to fail

    @property
    def is_hopeful(self) -> bool:
        """Whether a return is worth a try. Guards, inputs and terms of higher order may do what twins do not show."""
        return self.fate in (LongRunKind.RESTS, LongRunKind.CYCLES, LongRunKind.ENDS, LongRunKind.LINGERS)


def foreseen(model: Model, part: float, budget: Budget) -> LongRunBehaviour:
    """Even a model that cannot return is simulated, as it may break a property late."""
    place = place_with_time(model)
    is_uneven = bool(periods_of(model)) and not common_period(model)
    outlook = _simulated(model, None if place or is_uneven else part, budget)
    if place:
        return replace(outlook, fate=LongRunKind.TIMED, culprit=place)
    return replace(outlook, fate=LongRunKind.UNEVEN) if is_uneven else outlook


def _simulated(model: Model, part: float | None, budget: Budget) -> LongRunBehaviour:
    """For ever longer, until only that part of a gap is left or a longer simulation would be too dear."""
    automaton = Automaton(model.cut(end_after(model, float(min(periods_of(model), default=1)))))
    units = units_of(first_starts(automaton).T)
    duration = _first_duration(automaton)
    span = spreading = duration  # of a finite tube; and the last simulation in which a state has gone much further
    is_eventful = False
    violations: dict[str, float] = {}
    for number in range(ROUNDS):
        latest = PerturbedRuns.simulated(model, duration, units, budget)
        violations = _violations(latest) | violations
        if number and "behind" in latest.runs.fates:
            break
        twins = latest
        units = units_of(twins.runs.states)
        busy = _business(twins)
        if (units > SPREADING * twins.units).any():
            spreading = twins.automaton.duration
        if not is_eventful and number < EARLY_ROUNDS:
            span = twins.automaton.duration
            is_eventful = busy > EVENTFUL or len(twins.automaton.instants) > EVENTFUL * MOST_JUMPS
        is_fair = (abs(np.log10(units / twins.units)) < FAIR).all()
        if outlook := _ended(twins, units) or (part and is_fair and _settled(twins, part, span)):
            return replace(outlook, violations=violations)
        effort = max(busy, twins.runs.steps / MOST_STEPS)
        is_refuted = part is None and len(violations) == len(model.properties) and number >= EARLY_ROUNDS - 1
        is_spent = (effort > NEARLY_ALL or is_refuted) and (is_fair or number > 0)
        if is_spent or budget.spent() or units.max() > HUGE * _size(twins):
            break
        most = LONGER if number <= EARLY_ROUNDS else 2 * LONGER
        duration *= np.clip(ALL_AND_MORE / (effort + 1e-9), 2 if is_fair else 1, most)
    outlook = replace(_unsettled(twins, units, span), violations=violations)
    has_calmed = outlook.fate is LongRunKind.LINGERS and busy < EVENTFUL
    if has_calmed:
        return replace(outlook, span=max(span, spreading))
    return replace(outlook, span=min(outlook.span, twins.together_for))


def _size(twins: PerturbedRuns) -> float:
    return float(units_of(twins.runs.states[..., 0]).max())


def _first_duration(automaton: Automaton) -> float:
    """A few times what the quickest change at the start takes."""
    model = automaton.model
    start = first_starts(automaton)[0]
    units = units_of(first_starts(automaton).T)
    points = start[:, None] + np.column_stack([np.zeros(len(start)), np.diag(1e-6 * units)])
    modes = np.full(len(start) + 1, list(model.all_modes).index(model.first_mode))
    rates = np.nan_to_num(rates_at(automaton, modes, points, np.array(float(model.horizon[0]))), posinf=0, neginf=0)
    quickest = (
        spectral_radius((rates[:, 1:] - rates[:, :1]) / (1e-6 * units)) or (abs(rates[:, 0]) / units).max() or 1.0
    )
    periods = [float(period) for period in periods_of(model)]
    own = min(max(8 / quickest, 8 * max(periods)), 200 * min(periods)) if periods else 8 / quickest
    return max(own, 2 * last_timed(model))


def _business(twins: PerturbedRuns) -> float:
    """Above 1 if a longer simulation would be too dear."""
    runs = twins.runs
    jumps = twins.automaton.model.jumps
    guarded = max(sum(jumps[one.jump].when is not None for one in taken) for taken in runs.taken)
    changes = np.nan_to_num(np.diff(runs.states[:, : twins.leaders])) / twins.units[:, None, None]
    is_trough = (changes[..., 1:] > 1e-7) & (changes[..., :-1] < -1e-7)
    swings = 0 if periods_of(twins.automaton.model) else is_trough.sum(2).max()
    return max(guarded / MOST_JUMPS, len(twins.automaton.instants) / MOST_PERIODS, swings / MOST_SWINGS)


def _violations(twins: PerturbedRuns) -> dict[str, float]:
    model = twins.automaton.model
    runs = twins.runs
    times = twins.times
    found = {}
    for claim in (claim for claim in model.properties if not claim.eventually):
        condition = compile_condition(model, claim)
        differences = Evaluator(condition.tape, condition.outputs)(times, runs.states)
        modes = runs.modes
        counts = (modes == list(model.all_modes).index(claim.mode)) if claim.mode else modes >= 0
        counts &= (float(claim.during[0]) <= times) & (times <= float(claim.during[1]))
        fails = (
            counts & (margin(condition.formula, np.moveaxis(differences, 0, -1)) < -1e-6 * abs(differences).max(0))
        ).any(0)
        if fails.any():
            found[claim.name] = float(times[fails.argmax()] - times[0] + times[1] - times[0])
    return found


def _ended(twins: PerturbedRuns, units: Array) -> LongRunBehaviour | None:
    """If some leader cannot go on, or none lasts."""
    fates = twins.runs.fates[: twins.leaders]
    ends = twins.runs.ends[: twins.leaders] - twins.times[0]
    floor = twins.automaton.duration / 1000
    if "zeno" in fates:
        return LongRunBehaviour(
            LongRunKind.ZENO, units, 1.2 * ends[fates.index("zeno")] + floor, time=ends[fates.index("zeno")]
        )
    if "lost" in fates:
        escape = float(ends[np.equal(fates, "lost")].min())
        return LongRunBehaviour(LongRunKind.ESCAPES, units, 0.8 * escape or floor, time=escape)
    if set(fates) <= {"blocked", "limit"}:
        latest = 1.5 * float(ends.max()) + floor
        return LongRunBehaviour(LongRunKind.ENDS, units, latest, latest, latest / 2, time=float(ends.max()))
    return None


def _usual(durations: Array) -> float:
    """The greatest, but for a few runs that may sit on a watershed."""
    finite = durations[np.isfinite(durations)]
    return float(finite.max()) if 2 * len(finite) > len(durations) else np.inf


def _settled(twins: PerturbedRuns, part: float, span: float, by: float = SETTLED_BY) -> LongRunBehaviour | None:
    if not twins.lasting:
        return None
    is_periodic = bool(periods_of(twins.automaton.model))
    for fate, gaps in [
        (LongRunKind.RESTS, twins.apart),
        *([] if is_periodic else [(LongRunKind.CYCLES, twins.across)]),
    ]:
        seen = part if fate is LongRunKind.RESTS else max(part, DISCERNIBLE)
        settling = _usual(twins.forgotten(gaps, seen))
        if settling <= by * twins.automaton.duration:
            lap = max(settling - _usual(twins.forgotten(gaps, min(seen / LAP, 0.9))), settling / 3)
            settling += lap * np.log(part / seen) / np.log(LAP)
            found = LongRunBehaviour(fate, twins.units, span, settling, lap, time=twins.automaton.duration)
            return found if fate is LongRunKind.RESTS else _on_cycle(twins, found)
    return None


def _on_cycle(twins: PerturbedRuns, outlook: LongRunBehaviour) -> LongRunBehaviour | None:
    """None unless the first lasting run has gone round a few times since it settled."""
    run = twins.lasting[0]
    runs = twins.runs
    jumps = twins.automaton.model.jumps
    mode = twins.automaton.model.first_mode
    late = list[tuple[tuple[str, int], float]]()
    since = (
        twins.times[0]
        + np.clip(outlook.settling / twins.automaton.duration, 0.25, SETTLED_BY) * twins.automaton.duration
    )
    for taken in runs.taken[run]:
        late += [((mode, taken.jump), taken.time)] if taken.time > since else []
        mode = jumps[taken.jump].target or mode
    if late:
        counts = Counter(jump for jump, _ in late)
        jump = min(counts, key=counts.__getitem__)
        times = [time for one, time in late if one == jump]
        is_steady = len(times) > 2 and times[-1] + 2 * np.diff(times).max() > twins.times[-1]
        return replace(outlook, jump=jump, period=float(np.diff(times).mean())) if is_steady else None
    tail = twins.times > since
    period = period_of(twins.times[tail], runs.states[:, run, tail], twins.flow[:, run, tail], twins.units)
    earlier, later = (part.max() for part in np.split(twins.apart[twins.lasting, WINDOWS // 2 :], 4, axis=1)[::3])
    if period is None or later < LASTING * earlier:
        return None
    states, rates = _turn(twins.automaton, mode, runs.states[:, run, -1], period)
    constants = list(map(twins.automaton.model.is_constant, twins.automaton.model.states))
    return replace(
        outlook, period=period, cycle=Cycle(mode, period, states, rates, np.where(constants, np.inf, twins.units))
    )


def _turn(automaton: Automaton, name: str, start: Array, period: float) -> tuple[Array, Array]:
    """States and rates [state, time], evenly over one period."""
    mode = float_mode(automaton, name)
    starts = np.append(start, 0.0)[:, None].repeat(ON_A_TURN, 1)
    ends = np.arange(ON_A_TURN) * period / ON_A_TURN
    points = integrated(lambda at, _: mode.rates(at, mode.middles), starts, ends, None, period / 20, 1e-7).points
    return points[:-1], mode.rates(points, mode.middles)[:-1]


def _unsettled(twins: PerturbedRuns, units: Array, span: float) -> LongRunBehaviour:
    """If gaps do shrink, though slowly, as long a wait as can be afforded may yet do."""
    duration = twins.automaton.duration
    names = twins.automaton.model.states
    if slow := _settled(twins, 0.1, span, 1.0):
        return replace(slow, lap=slow.settling / 2)
    states = twins.runs.states[:, : twins.leaders]
    early = states[..., : len(twins.times) // LONGER]
    growth = np.nan_to_num(np.ptp(states, axis=2) / (np.ptp(early, axis=2) + 1e-9 * abs(early).max(2) + 1e-300)).max(1)
    if growth.max() > LONGER / 2:
        return LongRunBehaviour(LongRunKind.DRIFTS, units, span, culprit=names[int(growth.argmax())], time=duration)
    if np.median(twins.across.max(1)) > CHAOTIC:
        parted = (np.median(twins.across, 0) > CHAOTIC).argmax() + 1
        return LongRunBehaviour(LongRunKind.DIVERGES, units, min(span, parted * duration / WINDOWS), time=duration)
    return LongRunBehaviour(
        LongRunKind.LINGERS, units, span, span, span / 2, culprit=names[twins.most_apart], time=duration
    )
