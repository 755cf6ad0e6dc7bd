"""The operations that branches ask for.

Each takes a list of arguments, works on a batch, and returns a reply for each.
"""

from __future__ import annotations

import struct
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from clrt_cert.flow.zonotope import cuts
from clrt_cert.flow.zonotope.box import OUTWARD, Faces, hull_of, moved_faces, ranges_on
from clrt_cert.flow.zonotope.enclosure import Enclosure
from clrt_cert.flow.zonotope.heuristics import ZONOTOPES
from clrt_cert.flow.zonotope.reduction import reduced
from clrt_cert.flow.zonotope.relaxation import Layout, Relaxation
from clrt_cert.flow.zonotope.sets import TINY, Zonotope, Zonotopes, as_stored, length, size
from clrt_cert.flow.zonotope.step import Prediction, Steps, spans
from clrt_cert.model.logic import ABOVE, BELOW, EITHER, ON, Masks
from clrt_cert.numerics.balls import Array
from clrt_cert.runtime.stops import Stop

from .blame import OTHER_GENERATORS, carried, other_widths, traced_back
from .heuristics import SEARCH
from .system import System, margin_of


class Observation(NamedTuple):
    """This is what the watched program shows of one set, or of one step."""

    ranges: Array  # [output, low or high]
    masks: Masks  # of the rows
    margins: list[float]  # of the properties
    forms: Array
    radii: Array  # of the forms
    values: Enclosure  # of the outputs, whose last column is that radius
    time: Array  # over the first of the same columns
    hints: bytes
    is_defined: bool
    errors: Array  # of the forms, as [output, immediate cause]


class StepRequest(NamedTuple):
    """A branch asks for a step of that length from its set, and from its `box` if it carries one."""

    start: Zonotope
    length: float
    prediction: Prediction
    fineness: float
    box: Array | None
    blame: Array


@dataclass
class Step:
    """This is one attempt at a step. It is valid if its `strain` is below 1, and accurate if its `error` is."""

    steps: Steps
    index: int  # in that batch
    strain: float
    error: float
    prediction: Prediction
    end: Zonotope
    during: Observation
    row_ranges: Array  # [start or end, row, low or high]
    end_masks: Masks
    rate_masks: Masks
    blame: Array  # at the end
    feedback: float  # the greatest relative error that is due to the other generators
    extent: float  # the greatest half-width of a state at the end, over its amplitude
    hints: bytes
    hull: Array | None  # of the box throughout the step
    box: Array | None  # at the end
    box_gain: float  # by what part that is narrower than the set, in the state where it gains most
    has_faces: bool  # whether faces were found for the box


class CutRequest(NamedTuple):
    """A cut is by a row with those signs, or by a state within those bounds. It may be given its direction."""

    start: Zonotope
    low: float
    high: float
    direction: Array | None


class LatestStep(NamedTuple):
    """This is where some step has ended, with its length and its set's greatest half-width."""

    time: float
    length: float
    radius: float


class Operations:
    """These are the operations on the sets of one system. `amplitudes` are how far each state moves in simulations."""

    def __init__(self, system: System, amplitudes: Array, has_tiles: bool = False) -> None:
        self.has_tiles = has_tiles
        self.system = system
        self.amplitudes = amplitudes
        self.least_scales = ZONOTOPES.least_scale * amplitudes
        self.least_ranges = (
            SEARCH.least_range * abs(system.watched.program.output_matrix[:, system.watched.states]) @ amplitudes
        )
        self.levels: dict[str, int] = {}  # of the last steps in each mode
        self.latest_step: LatestStep | None = None  # for reports of progress
        self.effects = dict.fromkeys(system.model.inputs, 0.0)  # how much each input has widened the sets
        self.stop: Stop | None = None  # once it is set, all branches give up

    def step(self, option: tuple[str, bool], requests: list[StepRequest]) -> list[Step]:
        """Attempt a step in a mode, with or without boxes."""
        mode, has_boxes = option
        system = self.system
        field = system.field(mode)
        sets = Zonotopes.of([request.start for request in requests])
        lengths = np.array([request.length for request in requests])
        prediction = Prediction(*map(np.array, zip(*(request.prediction for request in requests), strict=True)))
        boxes = np.array([request.box for request in requests])
        faces = moved_faces(field, boxes, lengths, self.amplitudes) if has_boxes else None
        hull = None if faces is None else hull_of(boxes, faces, lengths)
        steps = Steps(field, sets, lengths, prediction, _limits(field, hull), self.levels.get(mode, 0), self.has_tiles)
        self.levels[mode] = steps.levels
        end = steps.end

        watched = Relaxation(
            system.watched, steps.enclosure, limits=_limits(system.watched, hull), has_tiles=self.has_tiles
        )
        forms = watched.outputs.linear
        radii = watched.outputs.radius
        observations = self._observations(watched, steps.enclosure, hull)
        rows = forms[:, : system.rows], radii[:, : system.rows], system.watched
        row_ranges = np.stack([spans(*rows, sets), spans(*rows, end)], 1)

        self.latest_step = LatestStep(
            float(end.matrix[0, -1, 0]), requests[0].length, float(size(end.matrix[0, :-1, 1:]).max())
        )
        fineness = np.array([request.fineness for request in requests])
        scales = self.scales(end)
        excesses, errors = self._errors(steps, lengths, fineness, scales)
        blame = np.array([request.blame for request in requests])
        blame = self._blame_after(sets, blame, steps.flow.exponential, steps.flow.image, errors)
        radius = size(end.matrix[:, :, 1:]) + end.box
        extents = ((radius + SEARCH.diverged_centre * abs(end.matrix[:, :, 0])) / self.amplitudes).max(1)
        strain = steps.strain if faces is None else np.where(faces.are_valid, steps.strain, np.inf)
        hints = steps.relaxation.stored if faces is None else _with_faces(faces, steps.relaxation.stored)
        headers = [struct.pack("<dB?", request.length, steps.levels, has_boxes) for request in requests]
        columns = [
            strain.tolist(),
            excesses.tolist(),
            map(Prediction._make, zip(*steps.prediction, strict=True)),
            end.each(),
            observations,
            row_ranges,
            _masks(row_ranges[:, 1]),
            self._rate_masks(mode, steps),
            blame,
            (errors[..., OTHER_GENERATORS] / scales).max(1).tolist(),
            extents.tolist(),
            (header + numbers.tobytes() for header, numbers in zip(headers, hints, strict=True)),
            [None] * len(requests) if hull is None else hull,
            *_boxes_after(boxes, faces, lengths, end, scales),
        ]
        return [Step(steps, index, *row) for index, row in enumerate(zip(*columns, strict=True))]

    def observe(self, has_boxes: bool, requests: list[tuple[Zonotope, Array | None]]) -> list[Observation]:
        """Evaluate the watched program on sets at rest."""
        layout = self.system.watched
        sets = Zonotopes.of([one for one, _ in requests])
        boxes = np.array([box for _, box in requests]) if has_boxes else None
        enclosure = Enclosure.at_rest(sets).on_ball(layout.ball)
        watched = Relaxation(layout, enclosure, limits=_limits(layout, boxes), has_tiles=self.has_tiles)
        return self._observations(watched, enclosure, boxes)

    def apply(self, layout: Layout, requests: list[tuple[Zonotope, Array]]) -> list[tuple[Zonotope, bytes, Array]]:
        """Give the first rows of each set the values of a program. A set comes with its blame, and so does a reply."""
        starts, blames = zip(*requests, strict=True)
        sets = Zonotopes.of(starts)
        relaxation = Relaxation(layout, Enclosure.at_rest(sets).on_ball(layout.ball), has_tiles=self.has_tiles)
        forms = relaxation.outputs.linear
        rows = slice(forms.shape[1])
        linear = np.tile(np.eye(self.system.size), (len(starts), 1, 1))
        linear[:, rows] = forms[:, :, layout.states]
        image = sets.mapped(linear)
        errors = np.zeros((*sets.box.shape, self.system.axes + 2))
        of_shared = abs(forms[:, :, layout.symbols][:, :, len(layout.inputs) :]) @ relaxation.shared_blame
        errors[:, rows] = relaxation.outputs.blame + of_shared
        blame = self._blame_after(sets, np.array(blames), linear, image, errors)
        image.matrix[:, rows, 0] += forms[:, :, 0]
        image.box[:, rows] += relaxation.outputs.radius + ZONOTOPES.slack * abs(forms[:, :, 0])
        generators = np.zeros((len(starts), self.system.size, forms[:, :, layout.symbols].shape[2]))
        generators[:, rows] = forms[:, :, layout.symbols]
        image = image.with_generators(generators).unboxed(layout.nonlinear_outputs)
        scales = self.scales(image)[:, rows, None]
        self._note_effects(layout, abs(generators[:, rows, : len(layout.inputs)]) / scales)
        return list(zip(image.each(), (numbers.tobytes() for numbers in relaxation.stored), blame, strict=True))

    @property
    def rounding(self) -> Array:
        """A frame may bring this much into a row that is exactly 0, by the checker's rounding in other rows."""
        return ZONOTOPES.slack / 100 * self.amplitudes

    def reduce(self, keep: int, requests: list[tuple[Zonotope, Array]]) -> list[tuple[Zonotope, bytes, Array]]:
        """Reduce each set, given the flow since its last reduction. Each reply also has the growth of each row."""
        sets = Zonotopes.of([one for one, _ in requests])
        flows = np.array([flow for _, flow in requests])
        head = 1 + self.system.axes
        smaller, hints, growth = reduced(sets, head, keep, self.system.changing, self.least_scales, flows)
        smaller.box[:, self.system.changing] += self.rounding[self.system.changing]
        errors = growth.clip(0)[:, None] * other_widths(smaller, self.system.axes)
        return list(zip(smaller.each(), hints, errors, strict=True))

    def cut(self, option: tuple[str, int], requests: list[CutRequest]) -> list[tuple[Zonotope, bytes]]:
        """Cut each set by one row or one state."""
        kind, index = option
        layout = self.system.watched
        sets = Zonotopes.of([request.start for request in requests])
        if kind == "row":
            watched = Relaxation(layout, Enclosure.at_rest(sets).on_ball(layout.ball), has_tiles=self.has_tiles)
            form = watched.outputs.linear[:, index]
            slopes = form[:, layout.states]
            shift = form[:, 0]
            error = watched.outputs.radius[:, index] + size(form[:, layout.symbols])
            numbers = watched.stored
        else:
            slopes = np.tile(np.eye(self.system.size)[index], (len(requests), 1))
            shift = error = np.zeros(len(requests))
            numbers = np.zeros((len(requests), 0), "<f4")
        values = (slopes[:, None] @ sets.matrix)[:, 0]
        reach = size(values[:, 1:]) + (abs(slopes) * sets.box).sum(1)
        known_low = np.array([request.low for request in requests]) - shift - error
        known_high = np.array([request.high for request in requests]) - shift + error
        low, high = ((values[:, 0] + side * reach).clip(known_low, known_high) for side in (-1, 1))
        directions = np.array([slopes[0] if request.direction is None else request.direction for request in requests])
        if free := [place for place, request in enumerate(requests) if request.direction is None]:
            part = Zonotopes(*(array[free] for array in sets))
            directions[free] = cuts.best_directions(part, slopes[free], self.system.changing)
        directions = as_stored(directions)
        result = cuts.cut(sets, slopes, low, high, directions)
        hints = np.concatenate([directions.astype("<f4"), numbers], 1)
        return list(zip(result.each(), (row.tobytes() for row in hints), strict=True))

    def _observations(self, watched: Relaxation, enclosure: Enclosure, boxes: Array | None) -> list[Observation]:
        forms = watched.outputs.linear
        values = watched.layout.columns(forms[:, :, None], watched.outputs.radius[..., None], enclosure)[:, :, 0]
        ranges = np.stack(enclosure.columns.range(values), 2) + ZONOTOPES.slack * abs(forms[:, :, :1]) * OUTWARD
        if boxes is not None:
            ranges = OUTWARD * np.fmin(OUTWARD * ranges, OUTWARD * ranges_on(watched.layout, boxes).outputs)
        ranges = with_room(ranges)
        lows = ranges[..., 0]
        margins = np.reshape([margin_of(cases, lows) for cases in self.system.margins], (-1, len(ranges))).T
        columns = [
            ranges,
            _masks(ranges[:, : self.system.rows]),
            margins.tolist(),
            watched.outputs.linear,
            watched.outputs.radius,
            (enclosure._replace(matrix=matrix) for matrix in values),
            enclosure.matrix[:, -1],
            (numbers.tobytes() for numbers in watched.stored),
            np.isfinite(watched.numbers).all((1, 2)).tolist(),
            watched.outputs.blame,
        ]
        return list(map(Observation._make, zip(*columns, strict=True)))

    def _rate_masks(self, mode: str, steps: Steps) -> list[Masks]:
        """Return the signs of the rows' rates. They are known for a row that is still, or has no nonlinear term."""
        system = self.system
        count = len(steps.strain)
        if not system.rows:
            return [()] * count
        slopes = system.watched.program.output_matrix[: system.rows, system.watched.states]
        forms = (slopes @ steps.rates.linear)[:, :, None]
        radii = ((steps.rates.radius + ZONOTOPES.slack * steps.speeds) @ abs(slopes).T)[..., None]  # rates may cancel
        values = system.field(mode).columns(forms, radii, steps.enclosure)[:, :, 0]
        rates = np.stack(steps.enclosure.columns.range(values), 2) + ZONOTOPES.room * abs(values[..., :1]) * OUTWARD
        masks = np.where(system.affine_rows, _mask_array(rates), EITHER)
        masks[:, ~system.rows_using([*system.field(mode).moving, system.size - 1])] = ON
        return list(map(tuple, masks.tolist()))

    def scales(self, sets: Zonotope | Zonotopes) -> Array:
        """Return the sizes against which errors are measured.

        A state that is still small may grow, and its errors too.
        """
        magnitudes = abs(sets.matrix[..., 0]).clip(SEARCH.least_magnitude * self.amplitudes, self.amplitudes)
        return np.asarray(size(sets.matrix[..., 1:]) + sets.box + SEARCH.least_width * magnitudes)

    def traced_back(self, errors: Array, sets: Zonotope | Zonotopes, blame: Array) -> Array:
        """Return new errors [row, immediate cause] by their first causes. They arise on sets with that blame."""
        widths = other_widths(sets, self.system.axes) * bool(self.system.model.inputs)
        return traced_back(errors, blame, widths, self.scales(sets))

    def _note_effects(self, layout: Layout, effects: Array) -> None:
        """Add the relative effects [set, state, input] of a program's inputs."""
        for name, effect in zip(layout.program.inputs, np.nan_to_num(effects[0].max(0)).tolist(), strict=True):
            self.effects[name] += effect

    def _blame_after(self, sets: Zonotopes, blame: Array, maps: Array, images: Zonotopes, errors: Array) -> Array:
        """Return the blame after linear maps, which take the sets to those images, and after new errors."""
        before, after = (other_widths(some, self.system.axes) for some in (sets, images))
        return carried(blame, maps, before, after) + self.traced_back(errors, sets, blame)

    def _errors(self, steps: Steps, lengths: Array, fineness: Array, scales: Array) -> tuple[Array, Array]:
        """Return each step's error over its allowance, which goes with its length squared; and its errors by cause."""
        errors, of_inputs = steps.errors()
        self._note_effects(steps.relaxation.layout, of_inputs / scales[..., None])
        decay = np.maximum(0, 1 - abs(np.einsum("pii->pi", steps.flow.exponential)))
        part = np.maximum(decay / 2, lengths[:, None] / self.system.duration)
        allowed = SEARCH.own_share * errors[..., :-1].sum(2) + SEARCH.input_share * of_inputs.sum(2)
        allowed += SEARCH.width_share * scales * part
        bulge = steps.flow.bulge / scales
        many_steps = SEARCH.many_steps * fineness**0.5
        leniency = np.maximum(1, self.system.duration / (many_steps * lengths))[:, None]
        of_mesh = np.maximum(steps.flow.residual / allowed, bulge / SEARCH.bulge_share)
        ratios = np.maximum(errors[..., -1] / allowed, of_mesh / leniency)
        through_bulge = SEARCH.bulge_blame * np.minimum(bulge.max(1, keepdims=True), SEARCH.bulge_share) * errors.sum(2)
        parts = max(1, steps.levels - 1)  # those of a stiff step hardly fall with its length
        errors[..., -1] += (steps.flow.residual + through_bulge) / parts
        return np.nan_to_num(ratios.max(1) * fineness, nan=np.inf), errors


def with_room(ranges: Array) -> Array:
    """Return ranges [.., low or high] that are wider by the room for the checker's arithmetic."""
    return np.asarray(ranges + (ZONOTOPES.room * (ranges[..., 1:] - ranges[..., :1]) + TINY) * OUTWARD)


def box_around(states: Zonotope, box: Array | None, ball: int = 0) -> Array:
    """Return the bounds [row, low or high] of a set with room, and within the box if there is one."""
    radius = (
        length(states.matrix[:, 1 : 1 + ball]) + size(states.matrix[:, 1 + ball :]) + states.box
        if ball
        else states.radius
    )
    around = with_room(states.matrix[:, :1] + radius[:, None] * OUTWARD)
    return around if box is None else np.asarray(OUTWARD * np.fmin(OUTWARD * box, OUTWARD * around))


def _mask_array(ranges: Array) -> Array:
    return np.where(ranges[..., 0] > 0, ABOVE, np.where(ranges[..., 1] < 0, BELOW, EITHER))


def _masks(ranges: Array) -> list[Masks]:
    return list(map(tuple, _mask_array(with_room(ranges)).tolist()))


def _limits(layout: Layout, boxes: Array | None) -> tuple[Array, Array] | None:
    if boxes is None:
        return None
    arguments = with_room(ranges_on(layout, boxes).arguments)
    return arguments[..., 0], arguments[..., 1]


def _with_faces(faces: Faces, numbers: Array) -> Array:
    sides = [side.reshape(len(numbers), -1).astype("<f4") for side in (faces.start, faces.end)]
    return np.concatenate([*sides, numbers], 1)


def _boxes_after(boxes: Array, faces: Faces | None, lengths: Array, end: Zonotopes, scales: Array) -> list[Any]:
    """Return the boxes at the end, which are cut down to their sets; what each gains; and whether it has faces."""
    if faces is None:
        return [[value] * len(lengths) for value in (None, 0.0, False)]
    after = boxes.copy()
    after[:, : faces.end.shape[1]] = faces.end
    after[:, -1] += lengths[:, None]
    radius = size(end.matrix[:, :, 1:]) + end.box
    after = OUTWARD * np.fmin(OUTWARD * after, OUTWARD * with_room(end.matrix[:, :, :1] + radius[..., None] * OUTWARD))
    gains = (radius - (after[..., 1] - after[..., 0]) / 2) / scales
    return [after, gains[:, : faces.end.shape[1]].max(1).tolist(), faces.are_valid.tolist()]
