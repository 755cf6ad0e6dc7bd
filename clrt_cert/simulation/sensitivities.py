"""A sensitivity run is a rough simulation ahead of a flowpipe, from which the growth of errors is forecast.

It has a few solutions that take their steps together, and the gradient of the flow along the middle one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.norms import spectral_radius
from clrt_cert.runtime.budget import Budget

from .evaluation import FloatField, float_field
from .heuristics import SENSITIVITY, SIMULATION
from .integration import Integrator, StepControl
from .methods import RungeKutta, TrialStep
from .tableaus import CLASSICAL
from .trajectories import DrivenEquations

TINY = 1e-60


@dataclass(frozen=True)
class SensitivityRun:
    """A sensitivity run ends early if its middle solution does. A solution that was left behind repeats the middle one.

    A timed jump is a step of no length, whose gradient is that of its reset.
    """

    times: Array
    states: Array  # [time, state, solution]
    gradients: Array  # [step, state, state]
    bends: Array  # [time, state, solution]: how far the field there is from its linear part around the middle
    pushes: Array  # [time, state, part]: the odd and the even part of what each input can add to the field
    fields: tuple[Field, ...]  # for each time

    @staticmethod
    def joined(runs: Sequence[SensitivityRun], resets: Sequence[Array]) -> SensitivityRun:
        """Return those runs in turn, with the gradient of a reset between each and the next."""
        gradients = [runs[0].gradients]
        for reset, run in zip(resets, runs[1:], strict=True):
            gradients += [reset[None], run.gradients]
        return SensitivityRun(
            times=np.concatenate([run.times for run in runs]),
            states=np.concatenate([run.states for run in runs]),
            gradients=np.concatenate(gradients),
            bends=np.concatenate([run.bends for run in runs]),
            pushes=np.concatenate([run.pushes for run in runs]),
            fields=tuple(field for run in runs for field in run.fields),
        )

    def up_to(self, count: int) -> SensitivityRun:
        """Return the run at its first `count` times."""
        return SensitivityRun(
            self.times[:count],
            self.states[:count],
            self.gradients[: count - 1],
            self.bends[:count],
            self.pushes[:count],
            self.fields[:count],
        )

    def reach_of_inputs(self) -> Array:
        """Estimate how far the inputs can move the middle solution, as [time, state].

        The inputs of nearby times are taken to act together.
        """
        reach = np.zeros(self.states.shape[:2])
        if not self.pushes.size:
            return reach
        effects = np.zeros((self.pushes.shape[1], SENSITIVITY.input_groups, self.pushes.shape[2]))
        for node, (h, gradient) in enumerate(zip(np.diff(self.times), self.gradients, strict=True)):
            group = node * SENSITIVITY.input_groups // len(self.gradients)
            effects[:, group] += h / 2 * self.pushes[node]
            effects = np.tensordot(gradient, effects, 1)
            effects[:, group] += h / 2 * self.pushes[node + 1]
            reach[node + 1] = abs(effects).sum((1, 2))
        return np.nan_to_num(reach, posinf=0)


def sensitivity_run(
    field: Field, starts: Array, begin: float, end: float, duration: float, budget: Budget
) -> SensitivityRun:
    """Simulate from starts [solution, state], of which the first is the middle one. `duration` is the horizon's."""
    own = float_field(field)
    count = len(starts)
    first = np.vstack([starts.T, np.full(count, begin)])
    equations = DrivenEquations(own, None, np.arange(count), first[-1])
    nodes = [(first, own.rates(first, own.middles))]

    def record(step: TrialStep, is_accepted: Array) -> None:
        if is_accepted[0]:
            nodes.append((step.points.copy(), step.slopes.copy()))

    integrator = Integrator(equations, RungeKutta(CLASSICAL), _SharedSteps(own, first, end, duration), observer=record)
    integrator.may_turn_implicit = False  # the gradients are taken by explicit steps of the same lengths
    integrator.run(first, np.full(count, end), budget)
    points, slopes = map(np.array, zip(*nodes, strict=True))  # [time, row, solution]
    slopes = np.nan_to_num(slopes)
    middle = points[..., 0].T
    middle_slopes = slopes[..., 0].T
    lengths = np.diff(middle[-1])
    halfway = (middle[:, :-1] + middle[:, 1:]) / 2 - lengths / 8 * np.diff(middle_slopes)  # on Hermite's cubic
    at_nodes, between = (own.jacobians(some, own.middles).dense() for some in (middle, halfway))
    states = points[:, :-1]
    bends = slopes[:, :-1] - slopes[:, :-1, :1] - at_nodes @ (states - states[..., :1])
    return SensitivityRun(
        times=middle[-1],
        states=states,
        gradients=_gradients(*(lengths[:, None, None] * part for part in (at_nodes[:-1], between, at_nodes[1:]))),
        bends=np.nan_to_num(abs(bends), posinf=0),
        pushes=_pushes(own, middle),
        fields=tuple(field for _ in nodes),
    )


def _pushes(field: FloatField, points: Array) -> Array:
    """Return the odd and the even part of each input's effect on the rates at those points, as [time, state, part]."""
    parts = np.zeros((len(field.ranges), 2, field.n, points.shape[1]))
    for index, (low, high) in enumerate(field.ranges):
        is_own = np.arange(len(field.ranges)) == index
        settings = (np.where(is_own, value, field.middles) for value in (low, field.middles[index], high))
        at_low, at_middle, at_high = (field.rates(points, inputs)[:-1] for inputs in settings)
        parts[index] = (at_high - at_low) / 2, (at_high + at_low) / 4 - at_middle / 2
    return np.nan_to_num(parts.reshape(2 * len(parts), field.n, points.shape[1]).T, posinf=0, neginf=0)


def _gradients(first: Array, middle: Array, last: Array) -> Array:
    """Take one classical Runge-Kutta step for F' = J·F, from h·J at its start, middle and end."""
    one = np.eye(first.shape[-1])
    second = middle @ (one + first / 2)
    third = middle @ (one + second / 2)
    return one + (first + 2 * second + 2 * third + last @ (one + third)) / 6


class _SharedSteps(StepControl):
    """All solutions take the same steps, which resolve the middle one and each other's distance from it."""

    def __init__(self, field: FloatField, points: Array, end: float, duration: float) -> None:
        most_steps = min(SENSITIVITY.most_steps, SENSITIVITY.most_numbers // (field.n * (field.n + points.shape[1])))
        super().__init__(points, SENSITIVITY.of_states, duration / SENSITIVITY.fewest_steps, most_steps)
        self.field = field
        self.first = SENSITIVITY.first_step * self._longest_from(points)
        self.shortest = SENSITIVITY.shortest_step * (end - points[-1, 0])
        self.sizes = abs(points[:-1, :1])  # the greatest that the middle solution has had
        self.widest = np.zeros_like(self.sizes)
        self.ratios = np.zeros(points.shape[1])  # of each solution's error to what is allowed, in the latest trial

    def _longest_from(self, points: Array) -> float:
        """An input may excite a fast motion that all these solutions leave at rest, so the steps resolve that too."""
        if not len(self.field.ranges):
            return self.longest
        (jacobian,) = self.field.jacobians(points[:, :1], self.field.middles).dense()
        return min(self.longest, SENSITIVITY.with_inputs / (spectral_radius(abs(jacobian)) + TINY))

    def judge(self, step: TrialStep, order: int) -> tuple[Array, Array]:
        before = step.start.points[:-1]
        after = step.points[:-1]
        errors = step.errors[0, :-1]
        magnitudes = abs(after[:, :1])
        widths = np.fmax.reduce(abs(after - after[:, :1]), 1, keepdims=True)
        widths_before = abs(before - before[:, :1]).max(1, keepdims=True)
        spread = widths + SIMULATION.past_size * widths_before + SIMULATION.other_size * self.widest
        allowed = SENSITIVITY.of_widths * spread + SENSITIVITY.rounding * self.sizes
        self.ratios = (abs(errors - errors[:, :1]) / (allowed + TINY)).max(0)
        # A state may leave 0 like a high power of time, whose relative error no shorter step would lower.
        sizes = np.where(self.sizes > 0, self.sizes, SIMULATION.other_size * magnitudes.max())
        self.ratios[0] = (abs(errors[:, :1]) / (self.tolerance * (sizes + magnitudes + widths) + TINY)).max()
        worst = float(self.ratios.max())
        if is_good := worst <= 1:
            self.sizes = np.maximum(self.sizes, magnitudes)
            self.widest = np.maximum(self.widest, widths)
        factor = max(SENSITIVITY.most_shrinking, SENSITIVITY.safety * (worst + TINY) ** (-1 / order))
        longest = self._longest_from(step.points if is_good else step.start.points)
        length = min(longest, min(SENSITIVITY.most_growth, factor) * step.start.lengths[0])
        return np.full(len(self.ratios), is_good), np.full(len(self.ratios), length)

    def gives_up(self, step: TrialStep, is_good: Array) -> Array:
        """Only the middle solution can end the run. Another that needs too short a step goes on from the middle one."""
        if is_good[0] or step.start.lengths[0] >= self.shortest:
            return np.zeros(len(is_good), bool)
        has_failed = ~(self.ratios <= 1)
        for values in (step.start.points, step.start.slopes):
            values[:, has_failed] = values[:, :1]
        return np.full(len(is_good), has_failed[0])
