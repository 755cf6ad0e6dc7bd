"""One step of a batch of zonotopes: predict it, relax the field on that, solve, and confirm the relaxation."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from clrt_cert.numerics.balls import Array

from .enclosure import Enclosure
from .heuristics import ZONOTOPES
from .linear import Inclusion, levels_for, predicted, solved
from .relaxation import Forms, Layout, Limits, Relaxation
from .sets import TINY, Zonotope, Zonotopes, diagonal, size, times


class Prediction(NamedTuple):
    """A step is predicted by the inclusion of the last one, and by its bulge. All is scaled to a step of length 1.

    `shortfall` says for each term by what part its error on the predicted set was too small.
    """

    linear: Array
    constant: Array
    drift: Array
    disturbances: Array
    bulge: Array
    shortfall: Array

    @staticmethod
    def none(field: Layout) -> Prediction:
        """Return the prediction that nothing moves."""
        rows = field.states.stop - field.states.start
        disturbances = field.symbols.stop - field.symbols.start + len(field.nonlinear_outputs)
        shapes = (rows, rows), rows, (rows, field.drifts), (rows, disturbances), rows, len(field.program.terms)
        return Prediction(*map(np.zeros, shapes))

    def enclosure(self, sets: Zonotopes, lengths: Array) -> Enclosure:
        """Return about what holds steps of those lengths."""
        drift = self.drift * lengths[:, None, None]
        inclusion = Inclusion(self.linear, self.constant, drift, self.disturbances).scaled(lengths)
        return predicted(sets, inclusion, self.bulge * lengths[:, None] ** 2 + ZONOTOPES.least_box * size(sets.matrix))


class Steps:
    """Making steps attempts one for each set. It holds where its `strain` is below 1.

    `lengths` are in the model's time. At the `start`, the box of each row that moves has become a generator, as the
    flow would inflate it. The `usual` levels are kept if they are just one too many, as the checker can batch only
    steps with the same.
    """

    def __init__(
        self,
        field: Layout,
        sets: Zonotopes,
        lengths: Array,
        prediction: Prediction,
        limits: Limits | None,
        usual: int,
        has_tiles: bool = False,
    ) -> None:
        self.start = sets = sets.unboxed(field.moving)
        growth = 1 + np.minimum(prediction.shortfall * lengths[:, None], ZONOTOPES.most_shortfall)
        growth *= ZONOTOPES.error_growth
        expected = prediction.enclosure(sets, lengths).on_ball(field.ball)
        self.relaxation = Relaxation(field, expected, growth, limits, has_tiles)
        self.rates = _with_all_rows(self.relaxation.outputs, field)
        inclusion = _inclusion(self.rates, field)
        needed = levels_for(inclusion.linear * lengths[:, None, None])
        is_broken = ~np.isfinite(self.rates.linear.sum((1, 2)) + self.rates.radius.sum(1))
        is_broken |= needed > ZONOTOPES.most_levels
        if is_broken.any():
            inclusion = Inclusion(*(np.where(is_broken, 0, part.T).T for part in inclusion))
        self.levels = int(needed[~is_broken].max(initial=0))
        if ZONOTOPES.few_levels <= self.levels == usual - 1:
            self.levels = usual
        self.flow = solved(sets, inclusion.scaled(lengths), self.levels)
        self.end = self.flow.image.with_generators(self.flow.generators)
        self.enclosure = self.flow.enclosure.on_ball(field.ball)

        strains = self.relaxation.strain(self.enclosure)
        self.strain = np.where(is_broken, np.inf, strains.max(1, initial=0))
        shortfall = strains * growth - 1
        shortfall = np.where(shortfall < ZONOTOPES.most_shortfall, shortfall.clip(0), ZONOTOPES.most_shortfall / 4)
        self.prediction = Prediction(
            linear=inclusion.linear,
            constant=inclusion.constant,
            drift=inclusion.drift / lengths[:, None, None],
            disturbances=inclusion.disturbances,
            bulge=(self.flow.bulge + self.flow.residual / 2) / lengths[:, None] ** 2,
            shortfall=shortfall / lengths[:, None],
        )

    @cached_property
    def speeds(self) -> Array:
        """These bound the rates [set, row] during the steps."""
        magnitudes = np.ones(self.rates.linear.shape[::2])
        magnitudes[:, self.relaxation.layout.states] = size(self.enclosure.matrix)
        return np.asarray(times(abs(self.rates.linear), magnitudes) + self.rates.radius)

    def throughout(self, index: int) -> Zonotope:
        """Return one set that holds the whole of that step. Its first columns match those of the set at the end."""
        head = 1 + self.relaxation.layout.axes
        width = self.start.widths[index]
        path = self.flow.path[index, :, :, :width]
        half = (path[-1] - path[0]) / 2
        matrix = np.concatenate([path[0] + half, self.flow.generators[index], half[:, :head]], 1)
        box = self.flow.box[index] + self.flow.image.box[index] + self.deviation(index)
        return Zonotope(matrix, box + size(half[:, head:]))

    def deviation(self, index: int, columns: int | None = None) -> Array:
        """Return how far the path of that step is from the chord between its ends, in its first so many columns."""
        path = self.flow.path[index, :, :, :columns]
        return np.asarray(size(path - path[0] - self.flow.points[:, None, None] * (path[-1] - path[0])).max(0))

    def errors(self) -> tuple[Array, Array]:
        """Return how much the step widens each state: [set, state, cause] by errors, and [set, state, input]."""
        layout = self.relaxation.layout
        inputs = len(layout.inputs)
        effects = self.flow.effects
        blame = self.rates.blame[:, layout.nonlinear_outputs]
        shares = np.concatenate([self.relaxation.shared_blame, blame / (blame.sum(2, keepdims=True) + TINY)], 1)
        errors = effects[..., inputs:] @ shares
        return errors, effects[..., :inputs]


def _with_all_rows(rates: Forms, field: Layout) -> Forms:
    """The program gives the rates of the variables. A parameter has the rate 0, and the time has 1."""
    count, variables, _ = rates.linear.shape
    rows = field.states.stop - field.states.start
    linear, blame = (np.concatenate([part, np.zeros((count, rows - variables, part.shape[2]))], 1) for part in rates)
    linear[:, -1, 0] = 1
    return Forms(linear, blame)


def _inclusion(rates: Forms, field: Layout) -> Inclusion:
    forms = rates.linear
    drift = forms[:, :, field.symbols.stop :]
    disturbances = np.concatenate(
        [forms[:, :, field.symbols], diagonal(rates.radius)[:, :, field.nonlinear_outputs]], 2
    )
    return Inclusion(forms[:, :, field.states], forms[:, :, 0], drift, disturbances)


def spans(forms: Array, radius: Array, layout: Layout, sets: Zonotopes) -> Array:
    """Return the range [set, form, low or high] of forms on sets. The radius is added on each side."""
    slopes = forms[:, :, layout.states]
    values = slopes @ sets.matrix
    centre = values[:, :, 0] + forms[:, :, 0]
    rounding = ZONOTOPES.slack * (abs(forms[:, :, 0]) + times(abs(slopes), abs(sets.matrix[:, :, 0])))
    reach = (
        size(values[:, :, 1:]) + times(abs(slopes), sets.box) + size(forms[:, :, layout.symbols]) + radius + rounding
    )
    return np.stack([centre - reach, centre + reach], 2)
