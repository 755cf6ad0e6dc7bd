"""The search for a run that breaks a property, and the graph that certifies it."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ...decimals import shortened
from ...errors import InputError
from ...model import Model, Property
from ...schedule import Instant
from ...settings import Settings
from ..arithmetic.balls import Array
from ..arithmetic.fields import compile_condition
from ..arithmetic.ranges import margin
from ..search.falsify import instant_in
from ..search.simulation import Evaluator, Signals, clamp, sample
from ..search.starts import exact_signal, exact_start, point_region
from ..stepping.activity import Task
from ..stepping.budget import Budget
from .automaton import Automaton
from .claims import Claim, bound_finishes, prove_always
from .explorer import Explorer
from .guards import only_switches
from .logic import holds_at, opened
from .patches import InitialPatch
from .records import Graph, Stage, Violation
from .runs import Runs, Simulator, Taken, float_mode
from .stages import Policy

STARTS, TIMES, ROUNDS, PIECES = 96, 800, 8, 24
ALLOWED, SECONDS = 1e-4, 30  # for the graph of one run
EARLIER = (1e-5, 1e-3)  # relative to the horizon, how long before it must an optional jump is tried


@dataclass(frozen=True)
class Trials:
    """Runs to simulate: their points ξ, their seeds, and for each input and piece of time the part of its range."""

    points: Array
    seeds: Array
    levels: Array  # [input, run, piece]

    def __getitem__(self, runs: list[int]) -> Trials:
        return Trials(self.points[runs], self.seeds[runs], self.levels[:, runs])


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

    def violation(self, hint: float | None) -> Violation | None:
        """The hint is a time near which the proof failed."""
        if self.claim.during[1 if self.claim.eventually else 0] > self.model.horizon[1]:
            return None
        if hint is not None:
            near = hint + np.linspace(-0.02, 0.02, 101) * self.automaton.duration
            self.times = np.unique(np.append(self.times, near.clip(self.times[0], self.times[-1])))
        trials, best = self._first_trials(), np.inf
        for number in range(ROUNDS):
            self.budget.tell(Task.COUNTEREXAMPLE, number / ROUNDS, claim=self.claim.name)
            runs = self._simulated(trials)
            margins = self._margins(runs, trials)
            scores = margins.min(1)
            run, gain, best = int(scores.argmin()), best - scores.min(), scores.min()
            if best < 0 and (found := self._certified(trials[[run]], runs.taken[run], margins[run])):
                return found
            if self.budget.spent() or best == np.inf or (number > 2 and best > 0 and gain < 0.02 * best):
                break
            trials = self._around(trials[[run]], 0.5**number)
        return None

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

    def _simulated(self, trials: Trials, choices: list[list[Taken]] | None = None, times: Array | None = None) -> Runs:
        starts, times = self.automaton.region.starts(trials.points), self.times if times is None else times
        return Simulator(self.automaton, starts, times, trials.seeds, self._signals(trials), choices=choices).run(
            self.budget
        )

    def _margins(self, runs: Runs, trials: Trials) -> Array:
        """[run, time]; negative for a violation. One of `eventually` shows at the last time."""
        signals = self._signals(trials)
        differences = self.differences(self.times, runs.states, signals.at(self.times) if signals else None)
        margins = margin(self.condition.formula, np.moveaxis(differences, 0, -1))
        if self.claim.eventually:
            highest = np.where(np.isnan(margins), -1e300, margins).max(1)
            counts = np.isin(
                runs.fates, ["finish", *([] if any(jump.optional for jump in self.model.jumps) else ["blocked"])]
            )
            return np.where(counts[:, None] & (self.times == self.last), highest[:, None], np.inf)
        in_mode = (
            runs.modes == list(self.model.all_modes).index(self.claim.mode) if self.claim.mode else runs.modes >= 0
        )
        return np.where(in_mode & np.isfinite(margins), margins, np.inf)

    def _certified(self, trial: Trials, taken: list[Taken], margins: Array) -> Violation | None:
        """At the worst time, or else in the middle of the first spell of violation, which is further from any jump."""
        first = int((margins < 0).argmax())
        spell = first + int(np.append(margins[first:] >= 0, True).argmax()) // 2
        choices = [one for one in taken if self.model.jumps[one.jump].optional]
        for place, digits in dict.fromkeys([(int(margins.argmin()), 6), (spell, 9), (spell, 15)]):
            start = exact_start(self.model, self.automaton.region.starts(trial.points)[0], digits)
            when = (
                self.claim.during[1]
                if self.claim.eventually
                else instant_in(Claim.of(self.model, self.claim).window, shortened(self.times[place], digits))
            )
            signals = self._signals(trial)
            signal = exact_signal(self.model, signals, when, digits) if signals else None
            if start is None or (signals and not signal) or (region := point_region(self.model, start)) is None:
                continue
            for earlier in EARLIER if any(one.is_forced for one in choices) else EARLIER[:1]:
                policy = Policy(Settings(), ALLOWED, choices=self._at_will(trial, choices, earlier), signal=signal)
                patch = InitialPatch(region, Instant.of(self.model.horizon[0]), 1, self.budget.care)
                if graph := _graph(self.model, self.claim, when, policy, patch, self.budget.quiet()):
                    return Violation(start, Fraction(when), signal, graph)
        return None

    def _at_will(self, trial: Trials, choices: list[Taken], earlier: float) -> tuple[Taken, ...]:
        """A jump that the invariant forced is taken a little before, if it is open by then.

        That changes the run, so the invariant may force a later jump sooner than it did.
        """
        found: list[Taken] = []
        for one in choices:
            way_in = [*found, one._replace(time=np.inf)]
            if found != choices[: len(found)]:
                waiting = self._simulated(trial, [way_in], np.array([one.time]))
                one = Taken(one.jump, float(waiting.ends[0]), is_forced=True) if waiting.fates == ["blocked"] else one
            when = one.time - earlier * self.automaton.duration
            runs = self._simulated(trial, [way_in], np.array([when])) if one.is_forced and when > self.begin else None
            if runs and runs.modes[0, 0] >= 0:
                mode = float_mode(self.automaton, list(self.model.all_modes)[runs.modes[0, 0]])
                signs = mode.signs(np.vstack([runs.states[..., 0], [when]]), mode.middles)
                if one.jump in mode.guards.ways and holds_at(opened(mode.guards.ways[one.jump].is_open), signs)[0]:
                    one = Taken(one.jump, when, is_forced=False)
            found.append(one)
        return tuple(found)


def _graph(
    model: Model, claim: Property, when: Fraction, policy: Policy, start: InitialPatch, budget: Budget
) -> Graph | None:
    """One whose runs all last until then, and break the property."""
    try:
        automaton = Automaton(model, when, policy.signal.times[1:] if policy.signal else ())
    except InputError:  # the time is too near an instant that is no decimal
        return None
    if policy.signal and any(instant.due and instant.low in policy.signal.times[1:] for instant in automaton.instants):
        return None
    opposite = Claim.of(model, claim, is_negated=True)
    opposite = opposite if claim.eventually else replace(opposite, window=(when, when))
    explorer = Explorer(
        automaton, policy, [opposite], replace(budget, deadline=min(budget.deadline, time.time() + SECONDS)), start
    )
    explorer.explore()
    graph = explorer.graph
    ends = [one for one in graph.exits if one.event.after is None and not one.refutation]
    may_block = claim.eventually and not any(jump.optional for jump in model.jumps)
    if explorer.halt or not all(one.is_finish or (may_block and one.event.name == "end") for one in ends):
        return None
    if not starts_inside(automaton, start) or any(_may_loop(stage) for stage in graph.stages):
        return None
    is_broken = (
        prove_always(opposite, graph) is None if claim.eventually else all(claim.name in one.met for one in ends)
    )
    bound_finishes(graph, len(model.variables))
    return graph if is_broken else None


def starts_inside(automaton: Automaton, start: InitialPatch) -> bool:
    mode = float_mode(automaton, automaton.model.first_mode)
    point = np.append(start.region.origin, start.time.middle)[:, None]
    return bool(holds_at(mode.guards.invariant, mode.signs(point, mode.middles))[0])


def _may_loop(stage: Stage) -> bool:
    watch = stage.watches[0]
    return any(only_switches(way.jump) and way.target == watch.mode for way in watch.ways.values())
