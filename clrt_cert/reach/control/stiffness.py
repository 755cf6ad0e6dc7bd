"""Decides whether a model calls for stiff steps, and by which method they should carry its error."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from clrt_cert.errors import InputError
from clrt_cert.flow.step import Step
from clrt_cert.flow.stiff.methods import FRAMES_AT_ALL_UP_TO, FRAMES_FIRST_UP_TO, StiffMethod
from clrt_cert.model.model import Span
from clrt_cert.model.region import Region
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.norms import spectral_radius
from clrt_cert.numerics.values import jacobian_of
from clrt_cert.simulation.evaluation import jacobians_of
from clrt_cert.simulation.trajectories import simulate

from .heuristics import STIFF


class Stiffness:
    """It counts the explicit steps that the Jacobian's eigenvalues would allow, along the region's middle solution."""

    def __init__(self, field: Field, region: Region, horizon: Span, settings: Settings) -> None:
        self.field = field
        self.n = len(field.outputs)
        self.begin, self.end = map(float, horizon)
        self.start = region.starts(np.zeros((1, region.axes.shape[1])))
        self.is_large = self.n > STIFF.most_explicit_states
        self.is_allowed = settings.method != "clrt" and not settings.step
        if self.is_large and settings.method == "clrt":
            raise InputError(
                f"method: 'clrt' takes {STIFF.most_explicit_states} states at most; leave it out for this model"
            )

    @cached_property
    def is_affine(self) -> bool:
        """Whether the field is affine in the states and inputs, with constant factors."""
        return not (self.field.smooth and self.field.smooth.kinds) and jacobian_of(self.field).are_constant

    @cached_property
    def shows_at_once(self) -> bool:
        """Whether stiff steps are called for before any step has been taken."""
        if self.is_large or not self.is_allowed:
            return self.is_large
        return self._shows_at(self.begin, self.start[0])

    def shows_in(self, step: Step) -> bool:
        """Whether a fast decay will keep many explicit steps after that one short."""
        return self.is_allowed and self._shows_at(float(step.t1), step.end.centre[:, 0])

    def _shows_at(self, time: float, states: Array) -> bool:
        """An affine field's stiff steps pay for a fast oscillation too."""
        values = np.linalg.eigvals(jacobians_of(self.field, np.array([time]), states[:, None])[0])
        speed = abs(values).max() if self.is_affine else -values.real.min()
        cost = speed * (self.end - time) * self._step_cost
        return (
            cost > (STIFF.many_if_affine if self.n > STIFF.cheap_states and self.is_affine else STIFF.many_steps)
            and self.is_confirmed
        )

    @cached_property
    def is_confirmed(self) -> bool:
        """Whether a simulation bears that out. For a large affine model stiff steps are cheaper, however long."""
        if self.is_affine and (self.n > STIFF.cheap_states or self.field.inputs):
            return True
        times, jacobians, simulated = self._simulation
        speeds = np.array(list(map(spectral_radius, jacobians)))
        steps = float(np.diff(times) @ np.minimum(speeds[1:], speeds[:-1]))
        return (
            steps * self._step_cost > (STIFF.many_with_generators if self.field.inputs else STIFF.many_steps)
            and steps > STIFF.beside_simulation * simulated
        )

    def methods(self, is_wide: bool) -> list[StiffMethod]:
        """The methods, in the order in which to try them. The error `is_wide` if it has to hold a part of the set."""
        if self.n <= FRAMES_FIRST_UP_TO and not self.is_affine:
            return [StiffMethod.FRAMES]
        if self.is_affine and not is_wide and not self.is_large:
            return [StiffMethod.METRIC, StiffMethod.FRAMES] if self.n <= FRAMES_FIRST_UP_TO else [StiffMethod.METRIC]
        jacobian = jacobians_of(self.field, np.array([self.begin]), self.start.T)[0]
        # A box grows by the comparison matrix, in which nothing off the diagonal cancels.
        compared = np.where(np.eye(self.n, dtype=bool), jacobian, abs(jacobian))
        excess = np.linalg.eigvals(compared).real.max() - np.linalg.eigvals(jacobian).real.max()
        other = StiffMethod.FRAMES if self.n <= FRAMES_AT_ALL_UP_TO and not self.is_affine else StiffMethod.METRIC
        return (
            [StiffMethod.BOXES, other]
            if excess * (self.end - self.begin) < STIFF.box_growth
            else [other, StiffMethod.BOXES]
        )

    @property
    def _step_cost(self) -> float:
        """The cost of an explicit step, where that of a small model is 1."""
        return max(1.0, (self.n / STIFF.cheap_states) ** 2)

    @cached_property
    def _simulation(self) -> tuple[Array, Array, int]:
        """Times, the Jacobians there, and the steps that the simulation took."""
        parts = np.union1d(np.linspace(0, 1, STIFF.samples), np.geomspace(1e-4, 1, STIFF.samples // 4))
        times = self.begin + parts * (self.end - self.begin)
        run = simulate(self.field, self.start, self.begin, times, 1e-5)
        return times, jacobians_of(self.field, times, run.states[:, 0]), run.steps
