"""Stiff steps: how one is made, and when to take explicit ones in their place."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from clrt_cert.expressions.decimals import shortened
from clrt_cert.flow.step import Enclosure, Errors, Forcing, Step, Stiff
from clrt_cert.flow.stepper import InitialValueProblem, StepOptions, Stepper
from clrt_cert.flow.taylor.derivatives import Orders
from clrt_cert.flow.taylor.gradient import Gradient
from clrt_cert.flow.taylor.straddling import arguments_of, at_first_sight, fitted, predicted
from clrt_cert.flow.taylor.taylor import LARGEST_STATE
from clrt_cert.flow.taylor.ways import stepper_for
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.balls import FLOOR, PAD, Array
from clrt_cert.numerics.cells import Cell
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.monomials import Basis, basis_of
from clrt_cert.numerics.norms import spectral_radius
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.relaxations import blends, dials, holds, sides_of
from clrt_cert.numerics.sigma import OverSigma, at_start, in_tau, rate_of, size_of, swing
from clrt_cert.numerics.values import jacobian_at
from clrt_cert.runtime.stops import Cause, Stop

from .carrier import INPUTS, TIME, TRUNCATION, Carried, Carrier, Trial
from .collocation import Collocator
from .control import FAILED, Judgement, error_at_kink, error_in_time, judged, overshoot_of
from .frames import FrameCarrier, tidied
from .modes import Modes
from .parts import Parts, parts_of, whole

STEPS = 200  # among which the error is shared, however short they are
WIDENINGS, FITS = 4, 5  # of the enclosure, and of the stand-ins
SKETCH_TERMS, SKETCH_DEGREE = 40, 6
WORTH_STIFF, TRY_AT, LEAP = 2.5, 0.12, 6  # h·|∂f/∂x|, a part of that, and how much longer the first stiff step is
LONGEST_WAIT = 32  # explicit steps between two tries of a stiff one
FOR_POINTS, FOR_SETS, FOR_WIDE = 0.02, 0.25, 0.06  # the loss of a step
RUINED = 1e8


@dataclass(frozen=True)
class Manner:
    """How stiff steps are taken."""

    degree: int  # of the path in time
    order: int  # of its defect
    jacobian: int
    resolution: float  # the part of a state's size that counts as a width


class Programs(NamedTuple):
    collocator: Collocator
    parts: Parts
    equations: OverSigma
    slopes: OverSigma


@lru_cache(maxsize=16)
def programs_for(field: Field, basis: Basis, sketch: Basis, manner: Manner, is_framed: bool) -> Programs:
    parts = parts_of(field) if is_framed else whole(field)
    return Programs(
        Collocator(field, basis, manner.degree),
        parts,
        OverSigma(parts.values, basis, manner.degree, manner.order),
        OverSigma(parts.slopes.entries, sketch, manner.degree, manner.jacobian),
    )


class Attempt(NamedTuple):
    path: Expansion  # in σ, with time
    trial: Trial
    slopes: Expansion
    carried: Carried
    enclosure: Array
    relaxations: Array
    constants: Array


class StiffStepper(Stepper):
    """With frames it takes explicit steps wherever those are as long. With other carriers all steps are stiff."""

    forgiven = 0.0  # the part of an error that does not count if it is about to decay

    def __init__(
        self, ivp: InitialValueProblem, options: StepOptions, settings: Settings, carrier: Carrier, manner: Manner
    ) -> None:
        super().__init__(ivp, options, settings, carrier.rounding_margin)
        self.carrier, self.manner, self.signal, self.length = carrier, manner, ivp.signal, ivp.duration
        self.explicit = stepper_for(ivp, options, settings, carrier.rounding_margin)
        self.follows_axes, self.is_framed = self.explicit.follows_axes, isinstance(carrier, FrameCarrier)
        self.longest = min(options.longest, float(settings.step or np.inf), self.length / options.fewest)
        self.is_striding = True
        self._worth = 0.0 if ivp.field.smooth else WORTH_STIFF  # an explicit step adds more of an input's effect
        self.sketch = self._sketch_basis()
        self._sizes = np.zeros(len(self.widest))
        self._proposal = options.first or 1e-3 * self.longest
        self._relaxations = at_first_sight(ivp.field, ivp.start, float(ivp.span[0]))
        self._error: Array | float = 0.0  # of the last step
        self._first_hull = float(ivp.start.error.hull.max()) + 1.0 * bool(ivp.field.inputs)
        self._fastest = 0.0  # the largest entry of its Jacobian
        self._wait, self._patience = 0, 1

    def advance(self) -> Step | Stop:
        self._sizes = np.maximum(self._sizes, abs(self.current.centre[:, 0]))
        self.widest = np.maximum(self.widest, self.width())
        found = self._stride() if self.is_striding else None
        if found is None and not self.is_framed:
            return self._diagnosis()
        step = found or self._explicit_step()
        if isinstance(step, Step):
            self.time, self.current, self._error = step.t1, step.end, step.flow.error
            self.peaks = np.maximum(self.peaks, (abs(step.end.centre) / self.scale()[:, None]).max(0))
        return step

    def head_for(self, end: Fraction, step: float) -> None:
        self.span, self._proposal = (self.time, end), min(step, self.longest)
        self._synchronised().head_for(end, step)

    def width(self) -> Array:
        return self._synchronised().width()

    def error(self) -> Array:
        return self.current.error.hull if self.follows_axes else self._synchronised().error()

    def scale(self, more: Array | float = 0.0) -> Array:
        """The widths beside which errors are judged. The states may have grown by `more`."""
        sizes = np.maximum(abs(self.current.centre[:, 0]) + more, 1e-3 * self._sizes)
        widths = np.maximum(self.width(), 1e-2 * self.widest) + self.manner.resolution * sizes
        return widths + (1e-9 if self.is_framed else 1e-4) * widths.max()

    @property
    def is_ruined(self) -> bool:
        """Whether the error dwarfs all that the states have ever been."""
        return bool(
            self.current.error.hull.max()
            > RUINED * (self._sizes.max() + self._first_hull + abs(self.current.centre).max())
        )

    def truncation(self, step: Step, absorbed: float = 1.0, halvings: Cell = ()) -> Array:
        return step.flow.errors.truncated if step.flow.stiff else self.explicit.truncation(step, absorbed, halvings)

    def enclosed_with(self, step: Step, sketch: int) -> Enclosure | None:
        return None if step.flow.stiff else self.explicit.enclosed_with(step, sketch)

    def edge_ahead(self, step: Step) -> Stop | None:
        return None if step.flow.stiff else self._synchronised().edge_ahead(step)

    def _synchronised(self) -> Stepper:
        explicit = self.explicit
        explicit.time, explicit.current, explicit.guide = self.time, self.current, self.guide
        return explicit

    def _sketch_basis(self) -> Basis:
        """Only a frame needs to know how the Jacobian depends on ξ."""
        shape, ball = self.current.shape, self.current.ball_axes
        degrees = range(
            min(shape.degree, SKETCH_DEGREE * min(shape.grades, default=1)) if self.is_framed else 0, -1, -1
        )
        lower = (replace(shape, degree=degree) for degree in degrees)
        return basis_of(next(one for one in lower if one.cost()[0] <= SKETCH_TERMS), ball)

    def _explicit_step(self) -> Step | Stop:
        """After one that a fast decay may have kept short, a stiff step is tried; but ever more rarely."""
        step, self.is_striding = self._synchronised().advance(), False
        self._wait -= 1
        if (
            isinstance(step, Step)
            and self._wait <= 0
            and float(step.t1 - step.t0) * self._speed() >= TRY_AT * self._worth
        ):
            self.is_striding, self._proposal = True, min(LEAP * float(step.t1 - step.t0), self.longest)
            self._wait = self._patience = min(2 * self._patience, LONGEST_WAIT)
        return step

    def _left(self) -> Fraction:
        later = self.signal.times[bisect_right(self.signal.times, self.time) :] if self.signal else ()
        return min((self.span[1], *later[:1])) - self.time

    def _stride(self) -> Step | None:
        """None if no stiff step succeeds, or none that is longer than an explicit one would be."""
        left, speed = self._left(), self._speed() if self.is_framed else np.inf
        while self._proposal > 1e-13 * self.length and self._proposal * speed >= self._worth:
            length = min(shortened(self._proposal, 2), left)
            length = left if left < 1.1 * length else length
            attempt = self._attempt(h := float(length))
            is_good, factor = self._judged(attempt) if attempt else FAILED
            self._proposal = min(self.longest, h * (factor if is_good else min(factor, 0.8)))
            if attempt and is_good:
                self._patience = 1
                return self._step(length, attempt)
        if self.is_framed:
            self._synchronised().head_for(self.span[1], min(self._proposal, 1 / speed))
        return None

    def _speed(self) -> float:
        """Of the fastest mode."""
        return spectral_radius(self._jacobian()) + 1e-300

    def _jacobian(self) -> Array:
        """In the middle of the set."""
        return jacobian_at(self.field, self._relaxations, self.current.centre[:, 0], float(self.time))

    def _constants(self, relaxations: Array) -> Array:
        """The inputs and the dials, as polynomials with an error."""
        ends = np.reshape(self.field.tape.ranges, (-1, 2))
        if self.signal:
            ends = np.array(self.signal.values[bisect_right(self.signal.times, self.time) - 1], float)[:, None]
        rows = np.zeros((len(ends), self.basis.size + 1))
        rows[:, 0], rows[:, -1] = ends.mean(1), np.ptp(ends, axis=1) / 2 + PAD * abs(ends).max(1, initial=0)
        return np.vstack([rows, dials(relaxations, self.basis.size)])

    def _allowed(self, h: float, scale: Array) -> Array:
        if self.guide:
            return self.guide.allowance(float(self.time), h + self.length / STEPS / 8) + FLOOR
        return self.options.accuracy * (h / self.length + 1 / STEPS) * scale

    def _attempt(self, h: float) -> Attempt | None:
        """The stand-ins must hold on the path that they make themselves, and within its enclosure."""
        relaxations = predicted(self._relaxations)
        for fit in range(FITS):
            field = self.field.on(sides_of(relaxations))
            attempt = self._with(field, h, relaxations)
            if attempt is None or field.smooth is None or field.smooth.arguments is None:
                return attempt
            across = arguments_of(field.smooth.arguments, self.basis, self.manner.degree)
            around = in_tau(attempt.path).widened(attempt.enclosure).with_constants(attempt.constants)
            ranges = across.ranges(across.along(around), self.rounding_margin)
            if holds(relaxations, ranges):
                return attempt
            if not np.isfinite(ranges).all():
                break
            relaxations = fitted(ranges, 0.1 * 2**fit)
        return None

    def _with(self, field: Field, h: float, relaxations: Array) -> Attempt | None:
        programs = programs_for(field, self.basis, self.sketch, self.manner, self.is_framed)
        constants = self._constants(relaxations)
        start, time, ball = self.current.centre, float(self.time), self.current.error
        sizes = abs(start).sum(1) + 1e-6 * (self._sizes + self._sizes.max()) + FLOOR
        try:
            found = self._path(programs.collocator, h, constants, sizes, bool(blends(relaxations).any()))
        except np.linalg.LinAlgError:
            return None
        if found is None or not abs(found).max() < LARGEST_STATE:
            return None
        scale = self.scale(abs(found[:, 1:, 0]).sum(1) + abs(found[:, 1:, 1:]).sum((1, 2)) / self.manner.resolution)
        allowed = self._allowed(h, scale)
        amplified = self.manner.degree**2 * (3 if self.is_framed else 1e3 + h * self._fastest)  # rounding
        rounding = np.minimum(allowed / amplified, self.carrier.negligible(allowed) / self.manner.degree**2)
        path = self._with_time(tidied(found, rounding), time, h)
        trial = self._trial(programs, path, constants, h, allowed, self.settings.tolerance * scale)
        if not np.isfinite(trial.errors).all():
            return None
        slack = np.minimum(2 * self._error + 10 * allowed, 1e-6 * sizes)
        enclosure = 1.1 * np.maximum(self._error, ball.hull) + slack + FLOOR
        for _ in range(WIDENINGS):
            around = path.widened(enclosure).with_constants(constants)
            slopes = programs.slopes.along(around.lowered(self.basis, self.sketch.size))
            slopes = Expansion(h * slopes.coefficients, h * slopes.error)
            carried = self.carrier.carry(trial, slopes) if np.isfinite(slopes.error).all() else None
            if carried is None or not carried.ball.doubt < 1e-3:
                return None
            if (carried.error * (1 + 1e-6) < enclosure).all():
                attempt = Attempt(path, trial, slopes, carried, enclosure, relaxations, constants)
                return attempt if self._is_defined(programs, around) else None
            enclosure = np.maximum(enclosure, 1.15 * carried.error + np.minimum(carried.error, 1e-6 * sizes))
        return None

    def _path(self, collocator: Collocator, h: float, constants: Array, sizes: Array, is_blended: bool) -> Array | None:
        """Each new stand-in makes a fast state jump. The path leaves that jump to the error."""

        def steer(arguments: Array, start: Array, moves: Array) -> Array:
            modes, changes = (
                Modes.along(collocator, arguments, h, self.scale()),
                arguments[: len(start)] - start[:, None],
            )
            return modes.calming(collocator.scheme, changes, moves, np.zeros_like(start))

        is_steered = is_blended and self.is_framed
        return collocator.path(
            self.current.centre, float(self.time), h, constants[:, 0], sizes, steer if is_steered else None
        )

    def _with_time(self, states: Array, time: float, h: float) -> Expansion:
        coefficients = np.pad(states, ((0, 1), (0, 0), (0, 0)))
        coefficients[-1, :2, 0] = time + h / 2, h / 2
        errors = np.zeros(coefficients.shape[:2])
        errors[-1, :2] = PAD * (abs(time) + h), PAD * h
        return Expansion(coefficients, errors)

    def _trial(
        self, programs: Programs, path: Expansion, constants: Array, h: float, allowed: Array, noticeable: Array
    ) -> Trial:
        m, states = self.field.inputs, path.coefficients[:-1]
        middles = constants.copy()
        middles[:m, -1] = PAD * abs(constants[:m]).sum(1)
        series, rates = programs.equations.along(path.with_constants(middles)), rate_of(states)
        defect, sizes, parts = h * series.coefficients, h * abs(series.coefficients).sum((1, 2)), programs.parts
        if parts.factors is not None:
            defect, sizes = np.tensordot(parts.factors, defect, 1), parts.sizes @ sizes * (1 + len(sizes) / 32)
        defect[:, : rates.shape[1]] -= rates
        errors = h * np.column_stack([series.error[:, -1], series.error[:, :-1].sum(1)])
        last_gap = self.rounding_margin * PAD * abs(states).sum((1, 2)) / 4
        return Trial(
            length=h,
            ball=self.current.error,
            first_gap=abs(at_start(states) - self.current.centre).sum(1) + last_gap,
            last_gap=last_gap,
            defect=defect,
            rounding=self.rounding_margin**0.5 * PAD * (sizes + abs(rates).sum((1, 2))),
            errors=errors * (1 + 1e-5 * self.rounding_margin),
            parts=parts,
            inputs=constants[:m, -1],
            scale=allowed,
            noticeable=noticeable,
            is_disturbed=bool((constants[:, -1] > 1e-9 * abs(constants[:, 0]) + 4 * FLOOR).any()),
        )

    def _is_defined(self, programs: Programs, around: Expansion) -> bool:
        """Whether the field has a value throughout the enclosure. Its slopes may have one where it has none."""
        if programs.collocator.is_affine:
            return True
        sketch = around.lowered(self.basis, self.sketch.size)
        box = np.zeros((2, *sketch.error.shape))
        box[:, :, 0] = swing(sketch.coefficients)
        box[1, :, 0] += sketch.error.sum(1)
        return bool(np.isfinite(programs.equations.values.along(Expansion(box[0, ..., None], box[1])).error).all())

    def _judged(self, attempt: Attempt) -> Judgement:
        trial, carried = attempt.trial, attempt.carried
        is_blended = blends(attempt.relaxations).any()
        error = (
            error_at_kink(trial, carried, self.length) if is_blended else error_in_time(trial, carried, self.forgiven)
        )
        is_point = self.basis.size == 1 and (trial.ball.hull < 1e-6 * self._sizes + trial.noticeable).all()
        loss = carried.loss / ((FOR_POINTS if is_point else FOR_SETS) if self.is_framed else FOR_WIDE)
        return judged(error, loss, overshoot_of(attempt.path.coefficients[:-1], trial), self.manner.degree)

    def _step(self, length: Fraction, attempt: Attempt) -> Step:
        path, trial, slopes, carried, enclosure, self._relaxations, constants = attempt
        self.carrier.accept(trial, slopes)
        self._fastest = (
            float(size_of(slopes.coefficients)[trial.slopes.columns < len(enclosure)].max(initial=0)) / trial.length
        )
        n, framing, states = len(enclosure), carried.framing, path.coefficients[:-1]
        nothing = np.broadcast_to(0.0, (n, n))
        gradient = Gradient(nothing, nothing, 0.0, nothing, nothing, carried.drift, carried.added[:, TIME], nothing)
        if framing:
            growth, rate = abs(framing.gradient).sum(1), abs(rate_of(framing.gradient)).sum(1)
            gradient = replace(gradient, mid=framing.gradient.sum(1), rad=PAD * growth, growth=growth, rate=rate)
        forcing = None
        if self.field.smooth:
            forcing = Forcing(constants, self._relaxations, np.zeros(n), None)
        errors = Errors(carried.added[:, TRUNCATION], carried.added[:, TIME], carried.added[:, INPUTS])
        orders = Orders(self.manner.degree, self.manner.jacobian, framing.gradient.shape[1] - 1 if framing else 1)
        stiff = Stiff(self.manner.order, states, framing, errors)
        flow = Enclosure(
            in_tau(path), gradient, enclosure, carried.error, orders, self.sketch.shape.degree, forcing, stiff
        )
        end = self.current.moved(states.sum(1), carried.ball)
        return Step(self.time, self.time + length, self.current, end, flow, None, carried.stretch)

    def _diagnosis(self) -> Stop:
        return Stop(Cause.RANGE if abs(self.current.centre).max() > 1e-3 * LARGEST_STATE else Cause.GROWTH)
