"""The steps of a stage that comes from a certificate.

A certificate has the sets at the ends of each step, but not the path between them. Where that is needed again, for an
open exit or a new proof, the step is retaken from its stored first set with its stored hints, as the checker does.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from clrt_cert.certificate.records import Segment
from clrt_cert.flow.step import Forcing, Step, StepEnclosure
from clrt_cert.flow.taylor.centre import PointExpander, polynomial_expander
from clrt_cert.flow.taylor.enclosure import Encloser
from clrt_cert.flow.taylor.forced import integrated_error
from clrt_cert.flow.taylor.forced_series import ForcedExpander, ForcedPointExpander, ForcedPolynomialExpander
from clrt_cert.flow.taylor.gradient import Gradient
from clrt_cert.flow.taylor.slots import Slots
from clrt_cert.model.guards import Guards
from clrt_cert.numerics.balls import PAD, Array
from clrt_cert.numerics.centred_time import derivative_by_tau, in_tau
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.monomials import Basis
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.relaxations import AS_WRITTEN, relaxation_constants, sides_of
from clrt_cert.numerics.smoothing import Smooth

from .patches import StageStep

DEFECT_ROOM = 1 + 1e-6  # for the checker's rounding

_encloser = lru_cache(maxsize=16)(Encloser)
_point_expander = lru_cache(maxsize=16)(PointExpander)


class CannotRestore(Exception):
    """A certificate, though valid, has a part that this generator cannot reproduce."""


class StoredStep(Step):
    """This step has a segment of a certificate, and is retaken only if its `flow` is asked for."""

    segment: Segment
    field: Field

    def __init__(self, segment: Segment, field: Field) -> None:
        ends = {"t0": segment.t0, "t1": segment.t1, "start": segment.start, "end": segment.end}
        vars(self).update(ends, weights=segment.weights, stretch=segment.stretch, segment=segment, field=field)

    @cached_property
    def flow(self) -> StepEnclosure:
        """This encloses all solutions during the step."""
        return retaken(self.segment, self.field)


@dataclass(frozen=True, eq=False)
class StoredStageStep(StageStep):
    """This is a stored step of a stage. Its guards keep their relaxations, on which the stored proofs rest."""

    segment: Segment
    guard_relaxations: dict[Guards, Array]  # roots that are left as written need none

    def of(self, smooth: Smooth) -> Expansion:
        """Only the guards of its modes are asked for in this way."""
        if smooth not in self.known:
            stored = (table for guards, table in self.guard_relaxations.items() if guards.smooth is smooth)
            table = next(stored, np.tile(AS_WRITTEN, (len(smooth.kinds), 1)))
            self.known[smooth] = self.with_relaxations(smooth, table)
        return super().of(smooth)


def retaken(segment: Segment, field: Field) -> StepEnclosure:
    """Return the enclosure of the solutions of that field during a stored segment."""
    if segment.stiff:
        return _stiff_enclosure(segment)
    start = segment.start
    length = float(segment.t1 - segment.t0)
    order = segment.orders.centre
    forcing = None
    if field.smooth:
        path, forcing = _forced_path(segment, field)
    else:
        expander = (
            _point_expander(field, order) if start.basis.size == 1 else polynomial_expander(field, start.basis, order)
        )
        path = expander.expand(start.centre, float(segment.t0)).scaled(length)
    sides = sides_of(forcing.relaxations) if forcing else None
    encloser = _encloser(field, start.basis, segment.orders, 1.0, segment.sketch, sides)
    flow = encloser.enclose(path, start.error.hull, segment.enclosure, length, forcing)
    if flow is None:
        raise CannotRestore
    if not start.shape.generators:
        return flow
    # The defect above lacks what the generators miss of the inputs. The stored enclosure bounds that too.
    drift = np.maximum(flow.gradient.drift, flow.enclosure - flow.gradient.growth @ start.error.hull)
    return replace(flow, gradient=replace(flow.gradient, drift=drift), error=flow.enclosure)


def _forced_path(segment: Segment, field: Field) -> tuple[Expansion, Forcing]:
    """Return the path of a step with inputs or kinks, under the stored relaxations and with the stored kicks."""
    start = segment.start
    basis = start.basis
    time = float(segment.t0)
    length = float(segment.t1 - segment.t0)
    relaxations = np.zeros((0, len(AS_WRITTEN))) if segment.relaxations is None else segment.relaxations
    ranges = np.reshape(field.tape.ranges, (-1, 2))
    inputs = input_polynomials(ranges, basis, PAD)
    centre = start.centre.copy()
    signals = np.zeros(0, int)
    if start.shape.generators:
        slots = Slots(field, basis, start.axes, 1.0)
        signals = slots.signals.ravel()
        centre[:, slots.early_and_late] = 0 if segment.kicks is None else segment.kicks
        for index in set(range(field.inputs)) - set(segment.plain):
            inputs[index, slots.signals[index, 0]] = np.ptp(ranges[index]) / 2
            inputs[index, -1] = PAD * abs(ranges[index]).max()
    constants = np.vstack([inputs, relaxation_constants(relaxations, basis.size)])
    expander = _forced_expander(field.on(sides_of(relaxations)), basis, segment.orders.centre, tuple(signals.tolist()))
    rates = expander.rates(centre, time, constants)
    forcing = Forcing(
        constants, relaxations, DEFECT_ROOM * integrated_error(rates.error, length), segment.kicks, segment.plain
    )
    return expander.path(centre, time, rates).scaled(length), forcing


def input_polynomials(ranges: Array, basis: Basis, rounding: float) -> Array:
    """Return inputs with those ranges [input, low or high] as constant polynomials, each followed by its error."""
    inputs = np.zeros((len(ranges), basis.size + 1))
    inputs[:, 0] = ranges.mean(1)
    inputs[:, -1] = np.ptp(ranges, axis=1) / 2 + rounding * abs(ranges).max(1, initial=0)
    return inputs


@lru_cache(maxsize=16)
def _forced_expander(field: Field, basis: Basis, order: int, signals: tuple[int, ...]) -> ForcedExpander:
    return (
        ForcedPointExpander(field, order)
        if basis.size == 1
        else ForcedPolynomialExpander(field, basis, order, np.array(signals, int))
    )


def _stiff_enclosure(segment: Segment) -> StepEnclosure:
    """A stiff step stores its path and its gradient. Its stored enclosure serves as the bound of all other error."""
    assert segment.stiff is not None
    time = float(segment.t0)
    length = float(segment.t1 - segment.t0)
    coefficients = np.pad(segment.stiff.path, ((0, 1), (0, 0), (0, 0)))  # the last row is time, for σ from −1 to 1
    coefficients[-1, :2, 0] = time + length / 2, length / 2
    errors = np.zeros(coefficients.shape[:2])
    errors[-1, :2] = PAD * (abs(time) + length), PAD * length

    error = segment.enclosure
    zero = np.zeros((len(error), len(error)))
    gradient = Gradient(mid=zero, rad=zero, shift=0.0, speed=zero, growth=zero, drift=error, remainder=error, rate=zero)
    if framing := segment.stiff.framing:
        growth = abs(framing.gradient).sum(1)
        rate = abs(derivative_by_tau(framing.gradient)).sum(1)
        gradient = replace(gradient, mid=framing.gradient.sum(1), rad=PAD * growth, growth=growth, rate=rate)
    path = in_tau(Expansion(coefficients, errors))
    return StepEnclosure(path, gradient, error, error, segment.orders, segment.sketch, stiff=segment.stiff)
