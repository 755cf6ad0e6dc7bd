"""A trial is one choice of all that a model leaves open: a start, a signal, and a seed for the optional jumps."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from clrt_cert.model.automaton import Automaton
from clrt_cert.model.compiling import new_tape
from clrt_cert.numerics.balls import Array
from clrt_cert.simulation.trajectories import Signals

from .heuristics import SEARCH

SEEDS = 2**31
SHORTEST_SPAN = 1e-9  # keeps the pieces of a signal apart if a property is about the start time alone


@dataclass(frozen=True)
class Trials:
    """These are several trials. `points` are their coordinates ξ in the initial set, as [run, axis]."""

    points: Array
    seeds: Array
    signals: Signals

    def __len__(self) -> int:
        return len(self.seeds)

    def __getitem__(self, runs: Array | list[int]) -> Trials:
        return Trials(self.points[runs], self.seeds[runs], self.signals[runs])

    def __add__(self, other: Trials) -> Trials:
        values = np.concatenate([self.signals.values, other.signals.values], 1)
        signals = Signals(self.signals.times, values)
        return Trials(np.vstack([self.points, other.points]), np.append(self.seeds, other.seeds), signals)

    def with_values(self, values: Array) -> Trials:
        """Return the same trials with other values [input, run, piece] of their signals."""
        return replace(self, signals=Signals(self.signals.times, values))


class TrialSource:
    """A source draws random trials for runs up to the time `last`. It always draws the same ones."""

    def __init__(self, automaton: Automaton, last: float) -> None:
        model = automaton.model
        self.region = automaton.region
        self.ranges = np.reshape(new_tape(model).ranges, (-1, 2))
        self.begin = float(model.horizon[0])
        self.span = max(last - self.begin, SHORTEST_SPAN)
        self.share = SEARCH.large_share if automaton.n > SEARCH.large_model else 1
        self.random = np.random.default_rng(0)
        changing = [jump for jump in model.jumps if not jump.changes_no_state or jump.target not in (None, jump.source)]
        self.has_choices = len(changing) > 1 or any(jump.optional for jump in changing)  # two may be due at once

    def change_times(self, pieces: int) -> Array:
        """Return the start of each piece. Those of a coarser signal are among them."""
        return self.begin + self.span * np.append(0, np.arange(1, pieces) / pieces + SEARCH.change_offset)

    def first(self) -> Trials:
        """Draw trials from the whole initial set. Their signals are constant, or switch between their bounds."""
        is_repeated = self.has_choices or bool(len(self.ranges))
        points = self.region.sample(SEARCH.starts // self.share, self.random, repeated=is_repeated)
        shape = (len(self.ranges), len(points))
        chances = self.random.choice(SEARCH.switching, len(points))[:, None]
        switches = self.random.random((*shape, SEARCH.coarse_pieces)) < chances
        levels = (self.random.integers(0, 2, (*shape, 1)) + switches.cumsum(2)) % 2
        held = self.random.uniform(-1 / 2, 3 / 2, (*shape, 1)).clip(
            0, 1
        )  # an input may do its worst between its bounds
        values = self._values(np.where(chances == 0, held, levels))
        return Trials(points, np.arange(len(points)), Signals(self.change_times(SEARCH.coarse_pieces), values))

    def refined(self, trials: Trials, pieces: int) -> Trials:
        """Return the same trials, with their signals divided into that many pieces."""
        values = trials.signals.values.repeat(pieces // len(trials.signals.times), -1)
        return replace(trials, signals=Signals(self.change_times(pieces), values))

    def around(self, best: Trials, spread: float) -> Trials:
        """Return one trial and its neighbours. Each of those has another start, another seed or another signal."""
        applies = {"start": best.points.size, "seed": self.has_choices, "signal": len(self.ranges)}
        kinds = [kind for kind in applies if applies[kind]]
        if not kinds:
            return best
        count = SEARCH.neighbours // self.share
        kind = self.random.choice(kinds, count)
        many = best[np.zeros(count, int)]
        moves = self.random.normal(0, spread, many.points.shape)
        points = self.region.clamp(many.points + np.where((kind == "start")[:, None], moves, 0))
        seeds = np.where(kind == "seed", self.random.integers(0, SEEDS, count), many.seeds)
        shape = (len(self.ranges), count, 1)
        pieces = len(many.signals.times)
        coarse_piece = np.arange(pieces) * SEARCH.coarse_pieces // pieces
        distances = abs(coarse_piece - self.random.integers(0, SEARCH.coarse_pieces, shape))
        is_changed = (distances <= self.random.integers(0, SEARCH.widest_change + 1, shape)) & (kind == "signal")[
            :, None
        ]
        values = np.where(is_changed, self._values(self.random.integers(0, 2, shape)), many.signals.values)
        return best + Trials(points, seeds, many.signals).with_values(values)

    def inset(self, trials: Trials) -> Trials:
        """Return the same trials, with their inputs just within their bounds."""
        return trials.with_values(
            trials.signals.values.clip(self._values(SEARCH.inset), self._values(1 - SEARCH.inset))
        )

    def _values(self, levels: Array | float) -> Array:
        """Return the inputs [input, run, piece] at those parts of their ranges."""
        lows, highs = self.ranges.T[..., None, None]
        return np.asarray(lows + levels * (highs - lows))
