"""The search for a run that breaks a property."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from clrt_cert.expressions.decimals import shortened
from clrt_cert.model.compiling import compile_condition
from clrt_cert.model.model import Property
from clrt_cert.model.schedule import Instant
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.ranges import margin
from clrt_cert.reach.simulation.runs import Runs, Simulator, Taken, Visit, float_mode
from clrt_cert.reach.simulation.trajectories import Evaluator, Signals, clamp, sample
from clrt_cert.reach.transitions.automaton import Automaton
from clrt_cert.reach.transitions.claims import Claim
from clrt_cert.reach.transitions.guards import only_switches
from clrt_cert.reach.transitions.logic import holds_at, opened
from clrt_cert.reach.transitions.patches import InitialPatch
from clrt_cert.reach.transitions.records import Violation
from clrt_cert.reach.transitions.stages import Policy
from clrt_cert.runtime.activity import Task
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.stops import Stop

from .approach import Approach
from .breaking import breaking_graph
from .starts import exact_signal, exact_start, point_region
from .trajectories import instant_in

STARTS, TIMES, ROUNDS, PIECES = 96, 800, 8, 24
ALLOWED = 1e-4  # the error of a stage in the graph of one run
AROUND_A_JUMP = (0.0, 1e-6, 1e-2)  # relative to the horizon, how far its true time may be from the simulated one
INSET = 1e-3  # relative to the range of an input
NO_JUMP = (np.inf, 0.0)  # a margin and a time
EARLIER = (1e-5, 1e-3)  # relative to the horizon, how long before it must an optional jump is tried


@dataclass(frozen=True)
class Trials:
    """Runs to simulate: their points ξ, their seeds, and for each input and piece of time the part of its range."""

    points: Array
    seeds: Array
    levels: Array  # [input, run, piece]

    def __getitem__(self, runs: list[int]) -> Trials:
        return Trials(self.points[runs], self.seeds[runs], self.levels[:, runs])


class Suspect(NamedTuple):
    """One simulated run. A margin is negative where it breaks the property; for `eventually`, at the last time."""

    trial: Trials
    taken: list[Taken]
    margins: Array  # at the falsifier's times
    jump_margin: float = np.inf  # the least just before or after a jump
    jump_time: float = 0.0

    @property
    def margin(self) -> float:
        return min(float(self.margins.min()), self.jump_margin)


class Moment(NamedTuple):
    """When a run is to be shown to break the property: at some time from `first` to `last`."""

    first: Fraction
    last: Fraction
    digits: int  # to which its start and its signal are rounded
    is_ordered: bool = False  # whether the graph keeps to the run's own order of jumps, and ends at the violation


class Falsifier:
    def __init__(self, automaton: Automaton, claim: Property, budget: Budget) -> None:
        self.automaton, self.model, self.claim, self.budget = automaton, automaton.model, claim, budget
        self.condition, self.random = compile_condition(self.model, claim), np.random.default_rng(0)
        self.differences = Evaluator(self.condition.tape, self.condition.outputs)
        (first, self.last), self.begin = map(float, Claim.of(self.model, claim).window), float(self.model.horizon[0])
        self.times = np.unique(np.linspace(first, self.last, TIMES))
        # The signal must not change when a jump is due, so its times are far from round.
        self.changes = (
            self.begin + np.append(0, np.arange(1, PIECES) - 0.0137) * max(self.last - self.begin, 1e-9) / PIECES
        )

    def violation(self, hint: float | None) -> Violation | Approach:
        """A certified one, or else how near the search came. The hint is a time near which the proof failed."""
        approach = Approach()
        if self.claim.during[1 if self.claim.eventually else 0] > self.model.horizon[1]:
            return approach
        if hint is not None:
            near = hint + np.linspace(-0.02, 0.02, 101) * self.automaton.duration
            self.times = np.unique(np.append(self.times, near.clip(self.times[0], self.times[-1])))
        trials = self._first_trials()
        best = np.inf
        for number in range(ROUNDS):
            self.budget.tell(Task.COUNTEREXAMPLE, number / ROUNDS, claim=self.claim.name)
            runs = self._simulated(trials)
            suspects = self._suspects(runs, trials)
            scores = np.array([suspect.margin for suspect in suspects])
            approach = approach.including(np.append([suspect.margins for suspect in suspects], scores), runs.states)
            approach = replace(approach, jumps=approach.jumps.union(one.jump for own in runs.taken for one in own))
            gain = best - scores.min()
            best = scores.min()
            if best < 0 and (found := self._certified(suspects)):
                return found
            if best < 0 and self.model.inputs and (found := self._with_room(trials[[int(scores.argmin())]])):
                return found
            if self.budget.spent() or best == np.inf or (number > 2 and best > 0 and gain < 0.02 * best):
                break
            trials = self._around(trials[[int(scores.argmin())]], 0.5**number)
        return approach

    def _with_room(self, trial: Trials) -> Violation | None:
        """With the inputs just within their bounds, as at those a reset may land on the edge of an invariant."""
        trial = replace(trial, levels=trial.levels.clip(INSET, 1 - INSET))
        return self._certified(self._suspects(self._simulated(trial), trial))

    def _first_trials(self) -> Trials:
        """Signals are constant, or switch between their bounds."""
        points, shape = (
            sample(self.automaton.region, STARTS, self.random, repeated=True),
            (len(self.model.inputs), STARTS, PIECES),
        )
        flips = self.random.random(shape) < self.random.choice([0, 0.05, 0.2], STARTS)[:, None]
        levels = (self.random.integers(0, 2, shape[:2])[..., None] + flips.cumsum(2)) % 2
        return Trials(points, np.arange(len(points)), levels[:, : len(points)].astype(float))

    def _around(self, best: Trials, closeness: float) -> Trials:
        """The first is the best itself. Each other has one of its start, its seed and its signal changed."""
        random, many = self.random, best[[0] * STARTS]
        kind = np.append(-1, random.integers(0, 3, STARTS - 1))
        moved = many.points + (kind == 0)[:, None] * random.normal(0, closeness / 2, many.points.shape)
        firsts = random.integers(0, PIECES, many.levels.shape[:2])[..., None]
        flips = (abs(np.arange(PIECES) - firsts) <= random.integers(0, 3, STARTS)[:, None]) & (kind == 2)[:, None]
        seeds = np.where(kind == 1, random.integers(0, 2**31, STARTS), many.seeds)
        return Trials(
            clamp(self.automaton.region, moved),
            seeds,
            np.where(flips, random.integers(0, 2, firsts.shape), many.levels),
        )

    def _signals(self, trials: Trials) -> Signals | None:
        ranges = np.reshape(self.condition.tape.ranges, (-1, 2, 1, 1))
        return (
            Signals(self.changes, ranges[:, 0] + trials.levels * (ranges[:, 1] - ranges[:, 0])) if len(ranges) else None
        )

    def _simulated(
        self,
        trials: Trials,
        choices: list[list[Taken]] | None = None,
        times: Array | None = None,
        order: Sequence[Taken] = (),
    ) -> Runs:
        starts = self.automaton.region.starts(trials.points)
        times = self.times if times is None else times
        signals = self._signals(trials)
        simulator = Simulator(self.automaton, starts, times, trials.seeds, signals, choices=choices, order=order)
        return simulator.run(self.budget)

    def _margins(self, times: Array, states: Array, signals: Signals | None) -> Array:
        """[run, time], for states [state, run, time]."""
        differences = self.differences(times, states, signals.at(times) if signals else None)
        return margin(self.condition.formula, np.moveaxis(differences, 0, -1))

    def _suspects(self, runs: Runs, trials: Trials) -> list[Suspect]:
        signals = self._signals(trials)
        margins = self._margins(self.times, runs.states, signals)
        is_last = self.times == self.last
        found = []
        for run, own in enumerate(margins):
            modes = runs.modes[run]
            times, at_jumps = self._at_jumps(runs.visits[run], signals and signals[[run]])
            if self.claim.eventually:
                highest = np.nan_to_num(np.append(own[modes >= 0], at_jumps), nan=-1e300).max(initial=-1e300)
                has_begun = runs.ends[run] > self.begin or bool(runs.visits[run]) or modes[0] >= 0
                counts = (has_begun and self._may_be_certified(runs.fates[run], runs.taken[run])) & is_last
                found.append(Suspect(trials[[run]], runs.taken[run], np.where(counts, highest, np.inf)))
                continue
            in_mode = modes == list(self.model.all_modes).index(self.claim.mode) if self.claim.mode else modes >= 0
            at_a_jump = min(zip(np.nan_to_num(at_jumps, nan=np.inf).tolist(), times, strict=True), default=NO_JUMP)
            own = np.where(in_mode & np.isfinite(own), own, np.inf)
            found.append(Suspect(trials[[run]], runs.taken[run], own, *at_a_jump))
        return found

    def _at_jumps(self, visits: list[Visit], signals: Signals | None) -> tuple[list[float], Array]:
        """The times and the margins of one run around its jumps, as far as the property speaks of those."""
        timely = (visit for visit in visits if self.times[0] <= visit.point[-1] <= self.last)
        points = np.array([visit.point for visit in timely if self.claim.mode in (None, visit.mode)])
        if not len(points):
            return [], np.zeros(0)
        return points[:, -1].tolist(), self._margins(points[:, -1], points.T[:-1, None], signals)[0]

    def _may_be_certified(self, fate: str, taken: list[Taken]) -> bool:
        """Whether a graph can show that a run with that end breaks `eventually`."""
        if fate == "zeno":
            last = self.model.jumps[taken[-1].jump]
            return only_switches(last) and last.target in (None, last.source) and not last.optional
        return fate == "finish" or (fate == "blocked" and not any(jump.optional for jump in self.model.jumps))

    def _certified(self, suspects: list[Suspect]) -> Violation | None:
        """The worst run is tried first. It may be on the edge of having other jumps, so a typical one comes next."""
        flowing = _worst_and_typical(suspects, lambda suspect: suspect.margins.min())
        attempts = [(suspect, moment) for suspect in flowing for moment in self._while_flowing(suspect)]
        for suspect in _worst_and_typical(suspects, lambda suspect: suspect.margin):
            attempts += [(suspect, moment) for moment in self._in_order(suspect)]
        for suspect, moment in attempts:
            if self.budget.spent():
                break
            if found := self._attempt(suspect, moment):
                return found
        return None

    def _while_flowing(self, suspect: Suspect) -> list[Moment]:
        """The worst time, and the middle of the first spell of violation, which is further from any jump."""
        margins = suspect.margins
        first = int((margins < 0).argmax())
        spell = first + int(np.append(margins[first:] >= 0, True).argmax()) // 2
        found = []
        for place, digits in dict.fromkeys([(int(margins.argmin()), 6), (spell, 9), (spell, 15)]):
            time = self.claim.during[1] if self.claim.eventually else self._timely(self.times[place], digits)
            found.append(Moment(time, time, digits))
        return found

    def _in_order(self, suspect: Suspect) -> list[Moment]:
        """For a run that needs simultaneous jumps in its own order, or that breaks the property for no time."""
        found = []
        if suspect.margins.min() < 0 and any(one.rivals for one in suspect.taken):
            found.append(self._while_flowing(suspect)[-1]._replace(is_ordered=True))
        for doubt in AROUND_A_JUMP if suspect.jump_margin < 0 else ():
            leeway = doubt * self.automaton.duration
            first, last = (self._timely(suspect.jump_time + side * leeway, 9) for side in (-1, 1))
            found.append(Moment(first, last, 9, is_ordered=True))
        return found

    def _timely(self, time: float, digits: int) -> Fraction:
        return instant_in(Claim.of(self.model, self.claim).window, shortened(time, digits))

    def _attempt(self, suspect: Suspect, moment: Moment) -> Violation | None:
        start = exact_start(self.model, self.automaton.region.starts(suspect.trial.points)[0], moment.digits)
        signals = self._signals(suspect.trial)
        signal = exact_signal(self.model, signals, moment.last, moment.digits) if signals else None
        if start is None or (signals and not signal) or (region := point_region(self.model, start)) is None:
            return None
        choices = [one for one in suspect.taken if self.model.jumps[one.jump].optional]
        policy = Policy(Settings(), ALLOWED, order=tuple(suspect.taken) if moment.is_ordered else None, signal=signal)
        for earlier in EARLIER if any(one.is_forced for one in choices) else EARLIER[:1]:
            policy = replace(policy, choices=self._at_will(suspect.trial, choices, earlier, policy.order or ()))
            patch = InitialPatch(region, Instant.of(self.model.horizon[0]), 1, self.budget.rounding_margin)
            window = (moment.first, moment.last)
            if graph := breaking_graph(self.model, self.claim, window, policy, patch, self.budget.quiet()):
                earliest = moment.first if moment.first < moment.last else None
                return Violation(start, Fraction(moment.last), signal, graph, earliest)
        return None

    def _at_will(
        self, trial: Trials, choices: list[Taken], earlier: float, order: Sequence[Taken]
    ) -> tuple[Taken, ...]:
        """A jump that the invariant forced is taken a little before, if it is open by then.

        That changes the run, so the invariant may force a later jump sooner than it did.
        """
        found: list[Taken] = []
        for one in choices:
            way_in = [*found, one._replace(time=np.inf)]
            if found != choices[: len(found)]:
                waiting = self._simulated(trial, [way_in], np.array([one.time]), order)
                one = Taken(one.jump, float(waiting.ends[0]), is_forced=True) if waiting.fates == ["blocked"] else one
            when = one.time - earlier * self.automaton.duration
            runs = (
                self._simulated(trial, [way_in], np.array([when]), order)
                if one.is_forced and when > self.begin
                else None
            )
            if runs and runs.modes[0, 0] >= 0:
                mode = float_mode(self.automaton, list(self.model.all_modes)[runs.modes[0, 0]])
                signs = mode.signs(np.vstack([runs.states[..., 0], [when]]), mode.middles)
                if one.jump in mode.guards.ways and holds_at(opened(mode.guards.ways[one.jump].is_open), signs)[0]:
                    one = Taken(one.jump, when, is_forced=False)
            found.append(one)
        return tuple(found)


def _worst_and_typical(suspects: list[Suspect], margin_of: Callable[[Suspect], float]) -> list[Suspect]:
    """Among those whose margin is negative, the one with the least and the one with the median."""
    guilty = sorted((suspect for suspect in suspects if margin_of(suspect) < 0), key=margin_of)
    typical = guilty[len(guilty) // 2 :][:1]
    return guilty[:1] + [suspect for suspect in typical if margin_of(suspect) > margin_of(guilty[0])]


def sought(automaton: Automaton, claim: Property, hint: float | None, budget: Budget) -> Violation | Approach:
    """The result of a search that keeps to the time limit."""
    found = budget.afforded(lambda: Falsifier(automaton, claim, budget).violation(hint))
    return Approach() if isinstance(found, Stop) else found
