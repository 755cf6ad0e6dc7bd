"""What simulated runs do in the long run: how they settle and how soon, or what is seen instead."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from clrt_cert.model.automaton import Automaton
from clrt_cert.model.compiling import compile_condition
from clrt_cert.model.model import Model
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.norms import spectral_radius
from clrt_cert.numerics.ranges import margin
from clrt_cert.runtime.budget import Budget
from clrt_cert.simulation.evaluation import Evaluator
from clrt_cert.simulation.runs import RunEnd

from .clocks import common_period, end_after, last_timed, periods_of, place_with_time
from .heuristics import FIXPOINT
from .perturbed_runs import PerturbedRuns, rates_at, reference_starts, units_of
from .sections import Cycle, period_of, simulated_cycle

DIFFERENCE = 1e-6  # in the states' units, the step of a finite difference
NOISE = 1e-7  # in the states' units, a change that may be the integrator's error
CLEAR_VIOLATION = 1e-6  # relative to its terms, a negative margin that is not the integrator's error
PAST_ZENO = 1.2  # a finite tube aims at this multiple of the time at which jumps pile up, to get as near as it can
BEFORE_ESCAPE = 0.8  # it ends at this part of the time at which a run blows up
PAST_END = 1.5  # and at this multiple of the time by which all runs have ended
HIGHEST_GAP = 0.9  # the greatest part of its peak at which a gap is seen to have begun to shrink


class LongRunKind(Enum):
    """This says what becomes of the runs, or why that does not matter."""

    RESTS = auto()  # they forget their start: at an equilibrium, or in step with periodic jumps
    CYCLES = auto()  # they forget all but their phase
    ENDS = auto()  # none lasts
    TIMED = auto()  # the model names t
    UNEVEN = auto()  # its periodic jumps are not due together again
    ZENO = auto()  # the jumps of one pile up
    ESCAPES = auto()  # one blows up, or leaves the field's domain
    DRIFTS = auto()  # a state moves on and on
    DIVERGES = auto()  # neighbours part
    LINGERS = auto()  # neighbours keep their distance


@dataclass(frozen=True)
class LongRunBehaviour:
    """This is what the simulations suggest. Its times are durations from the start."""

    kind: LongRunKind
    units: Array  # for each state, the width beside which a change of it counts
    span: float  # for a finite tube
    settling: float = 0.0  # after which the runs have settled
    iteration: float = 0.0  # in which a small set around the settled runs shrinks well into itself
    period: float = 0.0  # of the cycle
    jump: tuple[str, int] | None = None  # one that is on the cycle, with the mode that it leaves
    cycle: Cycle | None = None  # if no jump is
    culprit: str = ""  # the part of the model, or the state, that keeps the runs from returning
    time: float = 0.0  # by which that was seen
    violations: dict[str, float] = field(default_factory=dict)  # when each property was first seen to fail

    @property
    def may_return(self) -> bool:
        """This says whether a return is worth an attempt. Guards and inputs may do what perturbations do not show."""
        return self.kind in (LongRunKind.RESTS, LongRunKind.CYCLES, LongRunKind.ENDS, LongRunKind.LINGERS)


def long_run_behaviour(model: Model, settled_gap: float, budget: Budget) -> LongRunBehaviour:
    """Simulate until that part of a gap is left. A model that cannot return is simulated too, for late violations."""
    if place := place_with_time(model):
        return replace(_simulated(model, None, budget), kind=LongRunKind.TIMED, culprit=place)
    if periods_of(model) and not common_period(model):
        return replace(_simulated(model, None, budget), kind=LongRunKind.UNEVEN)
    return _simulated(model, settled_gap, budget)


def _simulated(model: Model, settled_gap: float | None, budget: Budget) -> LongRunBehaviour:
    """Simulate for ever longer, until the runs have settled or a longer simulation would cost too much."""
    automaton = Automaton(model.cut(end_after(model, float(min(periods_of(model), default=1)))))
    units = units_of(reference_starts(automaton).T)
    duration = _first_duration(automaton)
    span = duration  # of a finite tube
    spreading_until = duration  # the last simulation in which a state has gone much further than before
    is_eventful = False
    violations: dict[str, float] = {}
    for number in range(FIXPOINT.max_simulations):
        latest = PerturbedRuns.simulated(model, duration, units, budget)
        violations = _violations(latest) | violations
        if number and RunEnd.BEHIND in latest.runs.endings:  # it needs too many steps, so the one before must do
            break
        runs = latest
        units = units_of(runs.runs.states)
        activity = _activity(runs)
        if (units > FIXPOINT.spreading * runs.units).any():
            spreading_until = runs.duration
        if not is_eventful and number < FIXPOINT.early_simulations:
            span = runs.duration
            has_many_instants = len(runs.automaton.instants) > FIXPOINT.eventful_effort * FIXPOINT.affordable_jumps
            is_eventful = activity > FIXPOINT.eventful_effort or has_many_instants

        is_well_scaled = (abs(np.log10(units / runs.units)) < FIXPOINT.max_unit_change).all()
        behaviour = _ended(runs, units)
        if behaviour is None and settled_gap and is_well_scaled:
            behaviour = _settled(runs, settled_gap, span, FIXPOINT.settled_by)
        if behaviour:
            return replace(behaviour, violations=violations)

        effort = max(activity, runs.runs.steps / FIXPOINT.affordable_steps)
        is_all_refuted = settled_gap is None and len(violations) == len(model.properties)
        is_enough = effort > FIXPOINT.enough_effort or (is_all_refuted and number + 1 >= FIXPOINT.early_simulations)
        is_unbounded = units.max() > FIXPOINT.unbounded_growth * units_of(runs.runs.states[..., 0]).max()
        if (is_enough and (is_well_scaled or number > 0)) or budget.spent() or is_unbounded:
            break
        most = FIXPOINT.lengthening if number <= FIXPOINT.early_simulations else 2 * FIXPOINT.lengthening
        duration *= np.clip(FIXPOINT.aimed_effort / (effort + 1e-9), 2 if is_well_scaled else 1, most)

    behaviour = replace(_unsettled(runs, units, span), violations=violations)
    if behaviour.kind is LongRunKind.LINGERS and activity < FIXPOINT.eventful_effort:
        return replace(behaviour, span=max(span, spreading_until))
    return replace(behaviour, span=min(behaviour.span, runs.together_for))


def _first_duration(automaton: Automaton) -> float:
    """Return a few times what the quickest change at the start takes."""
    model = automaton.model
    starts = reference_starts(automaton)
    units = units_of(starts.T)
    points = starts[0][:, None] + np.column_stack([np.zeros(len(units)), np.diag(DIFFERENCE * units)])
    modes = np.full(len(units) + 1, list(model.all_modes).index(model.first_mode))
    rates = np.nan_to_num(rates_at(automaton, modes, points, np.array(float(model.horizon[0]))), posinf=0, neginf=0)
    jacobian = (rates[:, 1:] - rates[:, :1]) / (DIFFERENCE * units)
    quickest_rate = spectral_radius(jacobian) or (abs(rates[:, 0]) / units).max() or 1.0
    duration = FIXPOINT.first_time_constants / quickest_rate
    if periods := [float(period) for period in periods_of(model)]:
        duration = max(duration, FIXPOINT.first_time_constants * max(periods))
        duration = min(duration, FIXPOINT.first_periods * min(periods))
    return max(duration, 2 * last_timed(model))


def _activity(perturbed: PerturbedRuns) -> float:
    """Return the jumps or the oscillations of the busiest run, as a part of what a tube can afford to follow."""
    model = perturbed.automaton.model
    guarded = max(sum(model.jumps[one.jump].when is not None for one in taken) for taken in perturbed.runs.taken)
    changes = np.nan_to_num(np.diff(perturbed.states)) / perturbed.units[:, None, None]
    is_trough = (changes[..., 1:] > NOISE) & (changes[..., :-1] < -NOISE)
    oscillations = 0 if periods_of(model) else is_trough.sum(2).max()
    return max(
        guarded / FIXPOINT.affordable_jumps,
        len(perturbed.automaton.instants) / FIXPOINT.affordable_instants,
        oscillations / FIXPOINT.affordable_oscillations,
    )


def _violations(perturbed: PerturbedRuns) -> dict[str, float]:
    """Return the duration by which some run has broken each `always` property that any breaks."""
    model = perturbed.automaton.model
    times = perturbed.times
    modes = perturbed.runs.modes
    found = {}
    for claim in (claim for claim in model.properties if not claim.is_eventual):
        condition = compile_condition(model, claim)
        differences = Evaluator(condition.tape, condition.outputs)(times, perturbed.runs.states)
        first, last = map(float, claim.during)
        in_mode = (modes == list(model.all_modes).index(claim.mode)) if claim.mode else modes >= 0
        margins = margin(condition.formula, np.moveaxis(differences, 0, -1))
        is_broken = margins < -CLEAR_VIOLATION * abs(differences).max(0)
        fails = (in_mode & (first <= times) & (times <= last) & is_broken).any(0)
        if fails.any():
            found[claim.name] = float(times[fails.argmax()] - times[0] + times[1] - times[0])
    return found


def _ended(perturbed: PerturbedRuns, units: Array) -> LongRunBehaviour | None:
    """Return the behaviour if some reference run cannot go on, or none lasts."""
    fates = perturbed.runs.endings[: perturbed.references]
    ends = perturbed.runs.ends[: perturbed.references] - perturbed.times[0]
    least_span = perturbed.duration / 1000
    if RunEnd.ZENO in fates:
        time = ends[fates.index(RunEnd.ZENO)]
        return LongRunBehaviour(LongRunKind.ZENO, units, span=PAST_ZENO * time + least_span, time=time)
    if RunEnd.LOST in fates:
        time = float(ends[np.equal(fates, RunEnd.LOST)].min())
        return LongRunBehaviour(LongRunKind.ESCAPES, units, span=BEFORE_ESCAPE * time or least_span, time=time)
    if set(fates) <= {RunEnd.BLOCKED, RunEnd.LIMIT}:
        time = float(ends.max())
        span = PAST_END * time + least_span
        return LongRunBehaviour(LongRunKind.ENDS, units, span, settling=span, iteration=span / 2, time=time)
    return None


def _settled(perturbed: PerturbedRuns, settled_gap: float, span: float, by: float) -> LongRunBehaviour | None:
    """Return the behaviour if the gaps shrink to `settled_gap` within the part `by` of the simulation."""
    if not perturbed.lasting:
        return None
    kinds = [LongRunKind.RESTS] if periods_of(perturbed.automaton.model) else [LongRunKind.RESTS, LongRunKind.CYCLES]
    for kind in kinds:
        gaps = perturbed.gaps if kind is LongRunKind.RESTS else perturbed.gaps_across_flow
        visible = settled_gap if kind is LongRunKind.RESTS else max(settled_gap, FIXPOINT.least_visible_gap)
        settling = perturbed.time_to_shrink(gaps, visible)
        if settling <= by * perturbed.duration:
            one_iteration_sooner = perturbed.time_to_shrink(
                gaps, min(visible / FIXPOINT.gap_after_iteration, HIGHEST_GAP)
            )
            iteration = max(settling - one_iteration_sooner, settling / 3)
            settling += iteration * np.log(settled_gap / visible) / np.log(FIXPOINT.gap_after_iteration)
            found = LongRunBehaviour(kind, perturbed.units, span, settling, iteration, time=perturbed.duration)
            return found if kind is LongRunKind.RESTS else _with_cycle(perturbed, found)
    return None


def _with_cycle(perturbed: PerturbedRuns, behaviour: LongRunBehaviour) -> LongRunBehaviour | None:
    """Add the period. Return None unless the first lasting run has gone round a few times since it settled."""
    run = perturbed.lasting[0]
    model = perturbed.automaton.model
    times = perturbed.times
    since = times[0] + np.clip(behaviour.settling / perturbed.duration, 0.25, FIXPOINT.settled_by) * perturbed.duration
    mode = model.first_mode
    late_jumps: list[tuple[tuple[str, int], float]] = []
    for taken in perturbed.runs.taken[run]:
        if taken.time > since:
            late_jumps.append(((mode, taken.jump), taken.time))
        mode = model.jumps[taken.jump].target or mode
    if late_jumps:
        counts = Counter(jump for jump, _ in late_jumps)
        rarest = min(counts, key=counts.__getitem__)
        taken_at = [time for jump, time in late_jumps if jump == rarest]
        is_steady = len(taken_at) > 2 and taken_at[-1] + 2 * np.diff(taken_at).max() > times[-1]
        return replace(behaviour, jump=rarest, period=float(np.diff(taken_at).mean())) if is_steady else None

    tail = times > since
    period = period_of(times[tail], perturbed.runs.states[:, run, tail], perturbed.rates[:, run, tail], perturbed.units)
    earlier, *_, later = np.split(perturbed.gaps[perturbed.lasting, FIXPOINT.windows // 2 :], 4, axis=1)
    if period is None or later.max() < FIXPOINT.lasting_phase_gap * earlier.max():
        return None
    units = np.where([model.is_constant(state) for state in model.states], np.inf, perturbed.units)
    cycle = simulated_cycle(perturbed.automaton, mode, perturbed.runs.states[:, run, -1], period, units)
    return replace(behaviour, period=period, cycle=cycle)


def _unsettled(perturbed: PerturbedRuns, units: Array, span: float) -> LongRunBehaviour:
    """Say what the runs do instead. If the gaps do shrink, though slowly, the longest affordable wait may yet do."""
    duration = perturbed.duration
    names = perturbed.automaton.model.states
    if slow := _settled(perturbed, FIXPOINT.slowly_settled_gap, span, by=1.0):
        return replace(slow, iteration=slow.settling / 2)
    early = perturbed.states[..., : int(len(perturbed.times) // FIXPOINT.lengthening)]
    early_ranges = np.ptp(early, axis=2) + 1e-9 * abs(early).max(2) + 1e-300
    growth = np.nan_to_num(np.ptp(perturbed.states, axis=2) / early_ranges).max(1)
    if growth.max() > FIXPOINT.lengthening / 2:
        return LongRunBehaviour(LongRunKind.DRIFTS, units, span, culprit=names[int(growth.argmax())], time=duration)
    gaps = perturbed.gaps_across_flow
    if np.median(gaps.max(1)) > FIXPOINT.chaotic_growth:
        windows = (np.median(gaps, 0) > FIXPOINT.chaotic_growth).argmax() + 1
        return LongRunBehaviour(
            LongRunKind.DIVERGES, units, min(span, windows * duration / FIXPOINT.windows), time=duration
        )
    culprit = names[perturbed.most_apart]
    return LongRunBehaviour(
        LongRunKind.LINGERS, units, span, settling=span, iteration=span / 2, culprit=culprit, time=duration
    )
