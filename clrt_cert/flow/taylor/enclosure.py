"""The a priori enclosure of an explicit step: a bound on how far any solution strays from the path.

The bound depends on the Jacobian around the path, and where the Jacobian must be enclosed depends on the bound. So we
guess a bound ρ, enclose the Jacobian within ρ of the path, and derive a bound ε from that. If ε < ρ, the guess was
right; this is the checker's rule `exists`. If not, we widen the guess and try again.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from clrt_cert.flow.step import LIMITED_DOMAIN, Forcing, StepEnclosure
from clrt_cert.numerics import program
from clrt_cert.numerics.balls import Array, magnitudes, to_balls
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.margins import HUGE
from clrt_cert.numerics.monomials import Basis
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.smoothing import Sides
from clrt_cert.runtime.stops import Cause, Obstacle, Stop

from .derivatives import Differentiator, Orders, SketchDifferentiator, interval_differentiator
from .gradient import VariationalSolver
from .heuristics import HEURISTICS


class Encloser:
    """An encloser finds the enclosures of steps, for one field, basis and choice of orders.

    `sketch` is the degree in ξ to which the path is kept for the derivatives; 0 means plain intervals.
    `sides` says on which side of each kink the set lies.
    """

    def __init__(
        self,
        field: Field,
        basis: Basis,
        orders: Orders,
        rounding_margin: float,
        sketch: int = 0,
        sides: Sides | None = None,
    ) -> None:
        self.field = field
        self.basis = basis
        self.orders = orders
        self.rounding_margin = rounding_margin
        self.sketch = sketch
        self._sides = sides
        self._variational = VariationalSolver(len(field.outputs), orders)

    @cached_property
    def _differentiator(self) -> Differentiator:
        """This is compiled on first use. That is slow for a large model, which may never take an explicit step."""
        field = self.field.on(self._sides)
        if not self.sketch:
            return interval_differentiator(field, self.orders)
        return SketchDifferentiator(field, self.orders, replace(self.basis.shape, degree=self.sketch), self.basis.ball)

    def enclose(
        self, path: Expansion, hull: Array, guess: Array, h: float, forcing: Forcing | None = None
    ) -> StepEnclosure | None:
        """Enclose a step of length h, whose solutions start within ±hull of the path. None means that it is too long.

        If `guess` is wide enough, that very array is the result's `enclosure`.
        """
        arguments = path.with_constants(forcing.constants) if forcing else path
        defect = forcing.defect if forcing else None
        for _ in range(HEURISTICS.widenings):
            derivatives = self._differentiator.around(arguments, self.basis, guess)
            gradient = self._variational.enclose(derivatives, h, defect)
            if gradient is None:
                return None
            error = (gradient.growth.dot(hull) + gradient.drift) * (1 + 1e-9 * self.rounding_margin)
            if (error < guess).all():
                return StepEnclosure(
                    path,
                    gradient,
                    enclosure=guess,
                    error=error,
                    orders=self.orders,
                    sketch=self.sketch,
                    forcing=forcing,
                )
            guess = np.maximum(guess, HEURISTICS.widening * error)
        return None

    def obstruction(self, path: Expansion, error: Array) -> Stop | None:
        """Return a stop that names the first subexpression which may be undefined or overflow around the path."""
        mid, rad = path.ranges(self.basis)  # [state or time, power of τ]
        over_step = rad.sum(1) + abs(mid[:, 1:]).sum(1)
        radius = np.where(np.isfinite(over_step), over_step, rad[:, 0]) + np.append(error, 0)
        tape = self.field.tape
        every_operation = program.values(tape, range(self.field.size))
        for index, size in enumerate(magnitudes(every_operation(to_balls(mid[:, 0], radius)))):
            if not size < HUGE and index in tape.sources:
                obstacle = Obstacle.at(tape, index)
                return Stop(Cause.UNDEFINED if obstacle.function in LIMITED_DOMAIN else Cause.OVERFLOW, obstacle)
        return None
