"""This module finds the input signals that drive runs furthest in a direction, to first order.

It uses the adjoint of optimal control: a costate, which is the gradient of the objective by the state, is carried
back in time along a run, and tells what each piece of a signal can gain.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from clrt_cert.model.automaton import Automaton
from clrt_cert.model.logic import rows_of
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.fields import Field

from .evaluation import FloatField, FloatMode, float_field, float_mode
from .heuristics import SIMULATION
from .methods import Jacobians, differentiated, nudges_of
from .runs import Runs
from .trajectories import Signals, simulate

LEVELS = np.linspace(0, 1, SIMULATION.levels)
SPEED_SAMPLES = 9
TINY = 1e-12

JumpGradients = dict[int, list[tuple[int, Array]]]  # for each piece its jumps, in order, each with its run and gradient


def piece_count(field: FloatField, times: Array, states: Array) -> int:
    """Choose how many pieces a signal needs over those times, from the field's speed at states [state, time]."""
    some = np.linspace(0, len(times) - 1, SPEED_SAMPLES).astype(int)
    eigenvalues = np.linalg.eigvals(field.jacobians(np.vstack([states, times])[:, some], field.middles).dense())
    radians = abs(eigenvalues).max(1).mean() * np.ptp(times)
    if radians > SIMULATION.stiff_radians:  # a signal gains nothing by following a fast decay
        radians = abs(eigenvalues.imag).max(1).mean() * np.ptp(times)
    fewest = SIMULATION.fewest_pieces
    return int(
        np.clip(fewest * np.ceil(SIMULATION.pieces_per_radian * radians / fewest), fewest, SIMULATION.most_pieces)
    )


class Adjoint:
    """This linearises some runs, whose `states` [state, run, node] are known at the ends of their signals' pieces.

    `fields` pairs each field with where it applies, as [run, piece]. A jump counts as coming at the end of its piece.
    """

    def __init__(
        self,
        nodes: Array,
        states: Array,
        signals: Signals,
        fields: Sequence[tuple[FloatField, Array]],
        jumps: JumpGradients | None = None,
    ) -> None:
        self.signals = signals
        self.fields = fields
        self.jumps = jumps or {}
        self.lengths = np.diff(nodes)
        self.n, self.run_count, _ = states.shape
        self.ranges = next(field.ranges for field, _ in fields)
        points = np.concatenate([states, np.broadcast_to(nodes, states.shape[1:])[None]])
        self.middles = (points[..., :-1] + points[..., 1:]) / 2

    @staticmethod
    def of_runs(automaton: Automaton, nodes: Array, runs: Runs, signals: Signals) -> Adjoint:
        """Linearise runs of an automaton that have been recorded at the nodes."""
        modes = runs.modes[:, :-1]
        names = list(automaton.model.all_modes)
        visited = np.unique(modes.clip(0))
        fields = [(float_mode(automaton, names[number]).field, modes == number) for number in visited]
        return Adjoint(nodes, runs.states, signals, fields, _jump_gradients(automaton, nodes, runs, signals))

    @cached_property
    def _transposed(self) -> Jacobians:
        """These are the transposed Jacobians in the middle of each piece, with entries [entry, run, piece]."""
        parts = [(field.jacobians(self.middles, self.signals.values), applies) for field, applies in self.fields]
        return Jacobians(
            self.n,
            np.concatenate([part.columns for part, _ in parts]),
            np.concatenate([part.rows for part, _ in parts]),
            np.concatenate([np.where(applies, part.entries, 0) for part, applies in parts]),
        )

    @cached_property
    def _dense_inverses(self) -> Array:
        """These are (I − h/2·Jᵀ)⁻¹ as [run, piece, row, column]."""
        entries = self._transposed.entries * self.lengths / 2
        halves = self._transposed._replace(entries=entries.reshape(len(entries), self.middles[0].size)).dense()
        return np.linalg.inv(np.eye(self.n) * (1 + TINY) - halves).reshape(self.run_count, -1, self.n, self.n)

    def back(self, piece: int, costates: Array) -> Array:
        """Carry costates [state, run, direction] back through a piece.

        This is the implicit midpoint rule, which no fast decay upsets.
        """
        if piece in self.jumps:
            costates = costates.copy()
            for run, gradient in reversed(self.jumps[piece]):
                costates[:, run] = gradient.T @ costates[:, run]
        if self.n <= SIMULATION.dense_states:
            solved = np.einsum("rij,jrd->ird", self._dense_inverses[:, piece], costates)
        else:
            own = self._transposed._replace(entries=self._transposed.entries[..., piece])
            solved = own.solver(np.full(self.run_count, self.lengths[piece] / 2))(costates)
        return 2 * solved - costates

    @cached_property
    def pushes(self) -> Array:
        """A piece would move each state this far, with one input at a level: [input, level, state, run, piece]."""
        pushes = np.zeros((len(self.ranges), len(LEVELS), *self.middles[:-1].shape))
        for field, applies in self.fields:
            points = self.middles[:, applies]
            inputs = self.signals.values[:, applies]
            present = field.rates(points, inputs)
            for index, (low, high) in enumerate(self.ranges):
                changed = inputs.copy()
                for level, part in enumerate(LEVELS):
                    changed[index] = low + part * (high - low)
                    pushes[index, level][:, applies] = (field.rates(points, changed) - present)[:-1]
        return np.nan_to_num(pushes, posinf=0, neginf=0) * self.lengths

    def gains(self, targets: Array, directions: Array) -> tuple[Array, Array]:
        """Tell how far each run moves at its target node, in each of its directions [state, run, direction].

        The first result is for a change of one piece, as [direction, input, level, run, piece]. The second is the
        gradient by the start, as [state, run, direction].
        """
        costates = np.zeros((len(self.lengths) + 1, *directions.shape))
        costates[targets, :, np.arange(self.run_count)] = directions.swapaxes(0, 1)
        during = np.zeros_like(costates[1:])
        for piece in reversed(range(int(targets.max()))):
            earlier = self.back(piece, costates[piece + 1])
            during[piece] = (earlier + costates[piece + 1]) / 2
            costates[piece] += earlier
        during, at_start = (np.nan_to_num(part, posinf=0, neginf=0) for part in (during, costates[0]))
        return np.einsum("ilsrp,psrd->dilrp", self.pushes, during), at_start

    def best(self, gains: Array) -> Signals:
        """Return the signals with the greatest gains [input, level, run, piece]."""
        values = self.ranges[:, :1, None] + LEVELS[gains.argmax(1)] * np.diff(self.ranges)[..., None]
        return replace(self.signals, values=np.where(gains.max(1) > 0, values, self.signals.values))


def _jump_gradients(automaton: Automaton, nodes: Array, runs: Runs, signals: Signals) -> JumpGradients:
    """Differentiate each jump that the runs have taken. If there are too many for the memory, none is."""
    if sum(map(len, runs.taken)) * automaton.n**2 > SIMULATION.kept_numbers:
        return {}
    alike = defaultdict(list)
    for run, history in enumerate(runs.taken):
        for number, (taken, before) in enumerate(zip(history, runs.jump_states[run][::2], strict=False)):
            alike[before.mode, taken.jump, taken.is_forced].append((run, number, before.point))
    found: list[tuple[int, int, int, Array]] = []
    for (mode, jump, is_forced), members in alike.items():
        owners, numbers, points = map(np.array, zip(*members, strict=True))
        times = points[:, -1]
        saltation = _saltation(automaton, float_mode(automaton, mode), jump, is_forced)
        gradients = saltation(points.T, signals.after(owners, times))
        pieces = (np.searchsorted(nodes, times) - 1).clip(0, len(nodes) - 2)
        found += zip(numbers.tolist(), pieces.tolist(), owners.tolist(), gradients, strict=True)
    by_piece: JumpGradients = defaultdict(list)
    for _, piece, run, gradient in sorted(found, key=lambda entry: entry[0]):
        by_piece[piece].append((run, gradient))
    return by_piece


def _saltation(automaton: Automaton, mode: FloatMode, jump: int, is_forced: bool) -> Callable[[Array, Array], Array]:
    """Return the function that gives a jump's saltation matrices [point, row, column], from its points and inputs.

    That is the gradient of the reset, plus the effect of the jump's coming earlier or later if a guard has timed it.
    """
    transition = mode.guards.transitions[jump]
    timing = transition.guard if transition.jump.is_urgent else mode.guards.invariant if is_forced else None
    rows = sorted(rows_of(timing)) if timing else []

    def matrices(points: Array, inputs: Array) -> Array:
        everyone = np.arange(points.shape[1])
        gradients = differentiated(lambda at, some: mode.resets[jump](at, inputs[:, some]), points, everyone)
        if rows:
            normals = differentiated(lambda at, some: mode.rows(at, inputs[:, some])[rows], points, everyone)
            distances = abs(mode.rows(points, inputs)[rows]) / ((abs(normals) * nudges_of(points)).sum(1) + TINY**2)
            normal = normals[distances.argmin(0), :, everyone].T
            before = mode.rates(points, inputs)
            after = float_mode(automaton, transition.target).rates(mode.resets[jump](points, inputs), inputs)
            is_on_guard = distances.min(0) < 1
            hastening = np.where(is_on_guard, normal / (normal * before).sum(0), 0)
            gradients += (after - np.einsum("ijr,jr->ir", gradients, before))[:, None] * hastening
        return np.nan_to_num(gradients[:-1, :-1], posinf=0, neginf=0).transpose(2, 0, 1)

    return matrices


def extreme_signals(field: Field, starts: Array, begin: float, end: float, rng: np.random.Generator) -> Signals | None:
    """For each start, find the worst signal for one variable at the end, or for a random direction at a random time."""
    if not field.inputs or not len(starts) or not begin < end:
        return None
    own = float_field(field)
    count, n = starts.shape

    def solutions(some_starts: Array, times: Array, signals: Signals | None = None) -> Array:
        return simulate(field, some_starts, begin, times, SIMULATION.rough_tolerance, signals).states

    with np.errstate(all="ignore"):
        times = np.linspace(begin, end, SPEED_SAMPLES)
        pieces = piece_count(own, times, solutions(starts[:1], times)[:, 0])
        nodes = np.linspace(begin, end, pieces + 1)
        held = own.ranges[:, :1] + rng.uniform(0, 1, (field.inputs, count)) * np.diff(own.ranges)
        signals = Signals(nodes[:-1], held[..., None].repeat(pieces, -1))
        targets = np.where(np.arange(count) < 2 * n, pieces, rng.integers(1, pieces + 1, count))
        states = solutions(starts, nodes, signals)
        spreads = np.nan_to_num(np.ptp(states, axis=1)[:, targets]) + TINY
        along_axes = np.kron(np.eye(n), [[1], [-1]])
        directions = np.vstack([along_axes, rng.normal(size=(count, n))])[:count].T / spreads

        def improved(signals: Signals, states: Array) -> Signals:
            adjoint = Adjoint(nodes, states, signals, [(own, np.ones((count, pieces), bool))])
            (gains,), _ = adjoint.gains(targets, directions[..., None])
            return adjoint.best(gains)

        signals = improved(signals, states)
        return improved(signals, solutions(starts, nodes, signals))
