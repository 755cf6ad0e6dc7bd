"""Stiff steps of a set whose generators carry the effect of the inputs.

Kicks take up what the inputs do to the slow motion. What they do to a fast decay is left to the comparison lemma,
which is exact for one decay alone. Each step's error then becomes generators, along the axes of its frame.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from clrt_cert.flow.step import Step
from clrt_cert.flow.stepper import InitialValueProblem, StepOptions
from clrt_cert.flow.taylor.generators import GeneratorStepper
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.balls import PAD, Array
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.sigma import at_start

from .carrier import Carrier, Trial
from .collocation import Collocator
from .modes import Modes, node_weights
from .stepper import Attempt, Manner, Programs, StiffStepper

CLEAR_GAP = 20.0  # between the speeds of the slow and the fast modes
TURN = 0.25  # h·|λ| for the fastest of the slow ones
FEWEST, MOST = 60, 1500  # steps in the horizon, for the sake of the kicks
UNKICKED = 1.0  # −h·Re λ, from which a decay gets no kicks


def longest_for_kicks(jacobian: Array, duration: float) -> float:
    """A step that is short for all modes below the first clear gap in their speeds, or else below the widest."""
    values = np.linalg.eigvals(jacobian)
    values = values[np.argsort(abs(values))]
    speeds = np.append(1 / duration, np.maximum(abs(values), 1 / duration))
    gaps = np.append([min(-values[k:].real) for k in range(len(values))], np.inf) / speeds
    lengths = np.minimum(TURN / speeds, duration / FEWEST)
    gaps = np.where(lengths * MOST >= duration, np.minimum(gaps, CLEAR_GAP), -np.inf)
    return float(lengths[gaps.argmax()])


class DrivenStepper(StiffStepper):
    explicit: GeneratorStepper
    forgiven = 0.98  # unlike a ball, generators keep such an error apart from the slow motion

    def __init__(
        self, ivp: InitialValueProblem, options: StepOptions, settings: Settings, carrier: Carrier, manner: Manner
    ) -> None:
        super().__init__(ivp, options, settings, carrier, manner)
        self.slots, self._longest_ever = self.explicit.slots, self.longest

    def error(self) -> Array:
        return self._synchronised().error()

    def _stride(self) -> Step | None:
        self.longest = min(self._longest_ever, longest_for_kicks(self._jacobian(), self.length))
        self._proposal = min(self._proposal, self.longest)
        return super()._stride()

    def _constants(self, relaxations: Array) -> Array:
        rows = super()._constants(relaxations)
        rows[: self.field.inputs] = self.explicit.inputs()
        return rows

    def _path(self, collocator: Collocator, h: float, constants: Array, sizes: Array, is_blended: bool) -> Array | None:
        """Its generators start with no part in a decay that it cannot follow."""
        slots, n, scheme = self.slots, len(sizes), collocator.scheme
        line = np.linalg.pinv(
            np.column_stack([1 - scheme.nodes, 1 + scheme.nodes]) * node_weights(scheme.nodes)[:, None]
        )
        line *= node_weights(scheme.nodes)
        known: list[Modes] = []

        def steer(arguments: Array, start: Array, moves: Array) -> Array:
            if not known:
                known.append(Modes.along(collocator, arguments, h, self.scale()))
            (rows, back, decays), shift = known[0], np.zeros_like(start)
            slow = decays < UNKICKED
            with_signals = arguments.copy()
            with_signals[n + 1 :] = constants[:, None, :-1]
            sigma = scheme.nodes[:, None, None]
            missed = h * collocator.on_set(with_signals)[..., slots.signals]
            missed -= (1 - sigma) * arguments[:n, :, slots.early] + (1 + sigma) * arguments[:n, :, slots.late]
            carried = rows[slow] @ moves.swapaxes(0, 1) @ back[:, slow]
            pulled_back = np.linalg.solve(carried, rows[slow] @ missed.reshape(n, len(sigma), -1).swapaxes(0, 1))
            kicks = (back[:, slow] @ np.tensordot(line, pulled_back, 1)).reshape(2, n, *slots.signals.shape)
            shift[:, slots.early], shift[:, slots.late] = kicks

            terms = slice(None) if is_blended else slots.terms.ravel()
            shift[:, terms] += known[0].calming(scheme, arguments[:n] - start[:, None], moves, shift)[:, terms]
            return shift

        return collocator.path(self.current.centre, float(self.time), h, constants[:, 0], sizes, steer)

    def _trial(
        self, programs: Programs, path: Expansion, constants: Array, h: float, allowed: Array, noticeable: Array
    ) -> Trial:
        trial = super()._trial(programs, path, constants, h, allowed, noticeable)
        slots, states, defect = self.slots, path.coefficients[:-1], trial.defect
        early, late, orders = states[..., slots.early], states[..., slots.late], states.shape[1]
        unkicked = defect[..., slots.signals]
        rounding = trial.rounding + 4 * self.rounding_margin * PAD * abs(unkicked).sum((1, 2, 3))
        unkicked[:, :orders] -= early + late
        unkicked[:, 1 : orders + 1] -= late - early
        defect[..., slots.signals] = 0
        gap = at_start(states) - self.current.centre
        gap[:, slots.early] = gap[:, slots.late] = 0
        unkicked = np.pad(unkicked.reshape(*unkicked.shape[:2], -1), ((0, 0), (0, 0), (1, 0)))
        return trial._replace(rounding=rounding, first_gap=trial.last_gap, unkicked=unkicked, left_behind=gap)

    def _step(self, length: Fraction, attempt: Attempt) -> Step:
        step, lines = super()._step(length, attempt), attempt.carried.lines
        flow, trial = step.flow, attempt.trial
        assert flow.forcing is not None and lines is not None
        error = abs(attempt.carried.added.sum(1) - abs(lines).sum(1)) * 2 + 1e-9 * abs(lines).sum(1) + trial.last_gap
        gauge = (
            self.guide.gauge(float(step.t1))
            if self.guide
            else np.diag(1 / self.scale(abs(lines).sum(1) / self.manner.resolution))
        )
        end, mixing = self.slots.handed_on(step.start, flow.path, lines, error, gauge, trial.scale)
        flow = replace(flow, forcing=replace(flow.forcing, plain=self.explicit.plain))
        return replace(step, end=end, flow=flow, mixing=mixing)
