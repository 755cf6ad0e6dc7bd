"""A rough simulation ahead of a flowpipe: a few solutions, and the flow's gradient along the middle one.

It takes its own Runge-Kutta steps, because loading scipy would take longer than most tubes do.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from clrt_cert.numerics import program
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.norms import spectral_radius
from clrt_cert.runtime.budget import Budget

OF_STATES, OF_WIDTHS = 1e-4, 2e-3  # the error of one step, relative to each
FEWEST_STEPS, MOST_STEPS, MOST_NUMBERS = 40, 20_000, 10_000_000
STIRRED = 0.5  # the most that h·|∂f/∂x| may be if there are inputs
GROUPS = 200  # of steps, in the effect of an input
SHORTEST = 1e-7  # of the span; a solution that needs shorter steps is left behind


@dataclass(frozen=True)
class SensitivityRun:
    """It ends early if the middle solution does. A solution that was left behind repeats the middle one.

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
        """Those runs in turn, with the gradient of a reset between each and the next."""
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
        """Its first so many times."""
        return SensitivityRun(
            self.times[:count],
            self.states[:count],
            self.gradients[: count - 1],
            self.bends[:count],
            self.pushes[:count],
            self.fields[:count],
        )

    def reach_of_inputs(self) -> Array:
        """[time, state]: about how far the inputs can move the middle solution. Those of nearby times act together."""
        reach = np.zeros(self.states.shape[:2])
        if not self.pushes.size:
            return reach
        effects = np.zeros((self.pushes.shape[1], GROUPS, self.pushes.shape[2]))
        for node, (h, gradient) in enumerate(zip(np.diff(self.times), self.gradients, strict=True)):
            group = node * GROUPS // len(self.gradients)
            effects[:, group] += h / 2 * self.pushes[node]
            effects = np.tensordot(gradient, effects, 1)
            effects[:, group] += h / 2 * self.pushes[node + 1]
            reach[node + 1] = abs(effects).sum((1, 2))
        return np.nan_to_num(reach, posinf=0)


def sensitivity_run(
    field: Field, starts: Array, begin: float, end: float, duration: float, budget: Budget
) -> SensitivityRun:
    """From starts [solution, state], of which the first is the middle one. `duration` is that of the whole horizon."""
    n, run = len(field.outputs), program.values(field.tape, field.outputs, floats=True)

    def derivative(time: float, states: Array) -> Array:
        result = np.empty_like(states)
        for row, value in enumerate(run([*states, np.float64(time)])):
            result[row] = value
        return result

    jacobian = program.values(field.tape, field.jacobian, floats=True)

    def longest(time: float, states: Array) -> float:
        """An input may stir what all these solutions leave at rest."""
        usual = duration / FEWEST_STEPS
        if not field.inputs:
            return usual
        entries = np.nan_to_num(jacobian([*states[:, 0], np.float64(time)]), posinf=0, neginf=0)
        return min(usual, STIRRED / (spectral_radius(abs(entries).reshape(n, n)) + 1e-300))

    times, states, slopes = _integrated(derivative, longest, starts.T.copy(), begin, end, budget)
    steps = np.diff(times)[:, None]
    middle, slope = states[..., 0], slopes[..., 0]
    halfway = (middle[:-1] + middle[1:]) / 2 + steps / 8 * (slope[:-1] - slope[1:])
    points, instants = np.vstack([middle, halfway]), np.append(times, times[:-1] + steps[:, 0] / 2)
    entries = jacobian([*points.T, instants])
    jacobians = np.nan_to_num(np.array(np.broadcast_arrays(instants, *entries)[1:]).T.reshape(-1, n, n))
    at_nodes, between = jacobians[: len(times)], jacobians[len(times) :]
    bends = slopes - slopes[..., :1] - at_nodes @ (states - states[..., :1])
    gradients = _gradients(*(steps[..., None] * j for j in (at_nodes[:-1], between, at_nodes[1:])))
    return SensitivityRun(
        times,
        states,
        gradients,
        np.nan_to_num(abs(bends), posinf=0),
        _pushes(field, times, middle),
        (field,) * len(times),
    )


def _pushes(field: Field, times: Array, states: Array) -> Array:
    """[time, state, part] at those states [time, state]."""
    if not field.inputs:
        return np.zeros((*states.shape, 0))
    run = program.with_inputs(field.tape, field.outputs, floats=True)
    middles = np.mean(field.tape.ranges, 1)

    def slopes(index: int, value: float) -> Array:
        inputs = np.where(np.arange(field.inputs) == index, value, middles)
        return np.array(np.broadcast_arrays(times, *run([*states.T, times, *inputs]))[1:]).T

    parts = []
    for index, (low, high) in enumerate(field.tape.ranges):
        at_low, at_middle, at_high = (slopes(index, value) for value in (low, middles[index], high))
        parts += [(at_high - at_low) / 2, (at_high + at_low) / 4 - at_middle / 2]
    return np.nan_to_num(np.stack(parts, -1), posinf=0, neginf=0)


def _gradients(first: Array, middle: Array, last: Array) -> Array:
    """One classical step for F' = J·F, from h·J at its start, middle and end."""
    one = np.eye(first.shape[-1])
    second = middle @ (one + first / 2)
    third = middle @ (one + second / 2)
    return one + (first + 2 * second + 2 * third + last @ (one + third)) / 6


def _integrated(
    derivative: Callable[[float, Array], Array],
    longest: Callable[[float, Array], float],
    x: Array,
    begin: float,
    end: float,
    budget: Budget,
) -> tuple[Array, Array, Array]:
    """Classical steps, whose error is estimated from the slope at their end. Gives times, states and slopes."""
    most = min(MOST_STEPS, MOST_NUMBERS // (len(x) * (len(x) + 100)))
    time, h, k1 = begin, longest(begin, x) / 8, derivative(begin, x)
    nodes, size, widest = [(time, x, k1)], abs(x[:, :1]), np.zeros((len(x), 1))
    while time < end and len(nodes) < most and not budget.spent():
        h = min(h, longest(time, x), end - time)
        k2 = derivative(time + h / 2, x + h / 2 * k1)
        k3 = derivative(time + h / 2, x + h / 2 * k2)
        k4 = derivative(time + h, x + h * k3)
        after = x + h / 6 * (k1 + 2 * (k2 + k3) + k4)
        k5 = derivative(time + h, after)
        error, width = h / 6 * (k4 - k5), np.fmax.reduce(abs(after - after[:, :1]), 1, keepdims=True)
        allowed = OF_WIDTHS * (width + 1e-2 * abs(x - x[:, :1]).max(1, keepdims=True) + 1e-6 * widest) + 1e-12 * size
        ratios = (abs(error - error[:, :1]) / (allowed + 1e-60)).max(0)
        so_far = np.where(size > 0, size, 1e-6 * abs(after[:, 0]).max())  # a state may leave 0 like a high power
        ratios[0] = (abs(error[:, :1]) / (OF_STATES * (so_far + abs(after[:, :1]) + width) + 1e-60)).max()
        ratios[~(ratios < 1e30)] = 1e30
        if (worst := float(ratios.max())) <= 1:
            time, x, k1 = min(end, time + h) if h < end - time else end, after, k5
            size, widest = np.maximum(size, abs(x[:, :1])), np.maximum(widest, width)
            nodes.append((time, x, k1))
        elif h < SHORTEST * (end - begin):
            if ratios[0] > 1:
                break
            x, k1 = (np.where(ratios > 1, values[:, :1], values) for values in (x, k1))
        h *= min(3.0, max(0.2, 0.85 * (worst + 1e-9) ** -0.25))
    times, states, slopes = map(np.array, zip(*nodes, strict=True))
    return times, states, np.nan_to_num(slopes)
