"""Whether a model calls for stiff steps, and in which way they should carry its error."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from clrt_cert.errors import InputError
from clrt_cert.flow.step import Step
from clrt_cert.flow.stiff.ways import IF_NEED_BE, MOST_FRAMED, StiffMethod
from clrt_cert.model.model import Span
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.norms import spectral_radius
from clrt_cert.numerics.values import slopes_of
from clrt_cert.reach.initial import Region
from clrt_cert.reach.simulation.trajectories import jacobians_of, simulate

MOST_EXPLICIT = 100  # states
MANY_STEPS, WITH_GENERATORS = 1000, 6000  # explicit ones, from which stiff steps pay; generators are tighter than those
FEW_STEPS = 100  # the same for a large affine field
CHEAP_STATES = 20  # beyond so many, the cost of an explicit step grows with their square
FEWER = 4  # explicit steps for each of a simulation, if it is not the solution that keeps them short
SAMPLES = 60
TOLERABLE = 8  # the logarithm of the growth that a box may show over the horizon


class Stiffness:
    """Its opinions come from the solution in the middle of the initial set."""

    def __init__(self, field: Field, region: Region, horizon: Span, settings: Settings) -> None:
        self.field, self.n, (self.begin, self.end) = field, len(field.outputs), map(float, horizon)
        self.start = region.starts(np.zeros((1, region.axes.shape[1])))
        self.is_large = self.n > MOST_EXPLICIT
        self.is_allowed = settings.method != "clrt" and not settings.step
        if self.is_large and settings.method == "clrt":
            raise InputError(f"method: 'clrt' takes {MOST_EXPLICIT} states at most; leave it out for this model")

    @cached_property
    def is_affine(self) -> bool:
        """With constant factors."""
        return not (self.field.smooth and self.field.smooth.kinds) and slopes_of(self.field).are_constant

    @cached_property
    def shows_at_once(self) -> bool:
        """Without a step having been taken."""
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
        cost = speed * (self.end - time) * self._dearness
        return cost > (FEW_STEPS if self.n > CHEAP_STATES and self.is_affine else MANY_STEPS) and self.is_confirmed

    @cached_property
    def is_confirmed(self) -> bool:
        """An affine field's stiff steps are cheap, so there they pay for a large model even if they are no longer."""
        if self.is_affine and (self.n > CHEAP_STATES or self.field.inputs):
            return True
        times, jacobians, simulated = self._scouted
        speeds = np.array(list(map(spectral_radius, jacobians)))
        steps = float(np.diff(times) @ np.minimum(speeds[1:], speeds[:-1]))
        return (
            steps * self._dearness > (WITH_GENERATORS if self.field.inputs else MANY_STEPS)
            and steps > FEWER * simulated
        )

    def ways(self, is_wide: bool) -> list[StiffMethod]:
        """In the order in which to try them. The error `is_wide` if it has to hold a part of the set."""
        if self.n <= MOST_FRAMED and not self.is_affine:
            return [StiffMethod.FRAMES]
        if self.is_affine and not is_wide and not self.is_large:
            return [StiffMethod.METRIC, StiffMethod.FRAMES] if self.n <= MOST_FRAMED else [StiffMethod.METRIC]
        jacobian = jacobians_of(self.field, np.array([self.begin]), self.start.T)[0]
        compared = np.where(np.eye(self.n, dtype=bool), jacobian, abs(jacobian))
        excess = np.linalg.eigvals(compared).real.max() - np.linalg.eigvals(jacobian).real.max()
        other = StiffMethod.FRAMES if self.n <= IF_NEED_BE and not self.is_affine else StiffMethod.METRIC
        return (
            [StiffMethod.BOXES, other] if excess * (self.end - self.begin) < TOLERABLE else [other, StiffMethod.BOXES]
        )

    @property
    def _dearness(self) -> float:
        return max(1.0, (self.n / CHEAP_STATES) ** 2)

    @cached_property
    def _scouted(self) -> tuple[Array, Array, int]:
        """Times, the Jacobians there, and the steps that the simulation took."""
        parts = np.union1d(np.linspace(0, 1, SAMPLES), np.geomspace(1e-4, 1, SAMPLES // 4))
        times = self.begin + parts * (self.end - self.begin)
        run = simulate(self.field, self.start, self.begin, times, 1e-5)
        return times, jacobians_of(self.field, times, run.states[:, 0]), run.steps
