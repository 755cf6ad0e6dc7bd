"""Stiff steps of a set whose generators carry the effect of the inputs.

`taylor/generators.py` explains signals, early and late generators, and kicks. Here the kicks take up only what the
inputs do to the slow modes. What they do to a fast mode is left to the comparison lemma, which is exact for one decay
alone. Each step's error then becomes new generators, along the axes of its frame. See "Generators" in docs/stiff.md.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from clrt_cert.flow.step import Step
from clrt_cert.flow.stepper import InitialValueProblem, StepOptions
from clrt_cert.flow.taylor.generators import GeneratorStepper
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.balls import PAD, Array
from clrt_cert.numerics.centred_time import at_start
from clrt_cert.numerics.paths import Expansion

from .collocation import Collocator
from .decays import Decays, root_weights
from .heuristics import HEURISTICS
from .propagation import ErrorPropagator, TrialPath
from .stepper import CompiledField, EnclosedTry, StiffOrders, StiffStepper


def longest_for_kicks(jacobian: Array, duration: float) -> float:
    """Return a step that is short for all slow modes, so that kicks can follow them.

    The modes are sorted by speed, and divided at the first clear gap between their speeds, or else at the widest.
    """
    eigenvalues = np.linalg.eigvals(jacobian)
    eigenvalues = eigenvalues[np.argsort(abs(eigenvalues))]
    # Entry k of these arrays is for the division in which k modes are slow.
    fastest_slow = np.append(1 / duration, np.maximum(abs(eigenvalues), 1 / duration))
    slowest_decay = np.append([min(-eigenvalues[k:].real) for k in range(len(eigenvalues))], np.inf)
    lengths = np.minimum(HEURISTICS.slow_turn / fastest_slow, duration / HEURISTICS.fewest_kicks)
    is_affordable = lengths * HEURISTICS.most_kicks >= duration
    gaps = np.where(is_affordable, np.minimum(slowest_decay / fastest_slow, HEURISTICS.clear_gap), -np.inf)
    return float(lengths[gaps.argmax()])


class StiffGeneratorStepper(StiffStepper):
    """This is the stiff stepper for a set with generators. It always uses frames."""

    explicit: GeneratorStepper
    forgiven = HEURISTICS.forgiven_with_generators

    def __init__(
        self,
        ivp: InitialValueProblem,
        options: StepOptions,
        settings: Settings,
        propagator: ErrorPropagator,
        orders: StiffOrders,
    ) -> None:
        super().__init__(ivp, options, settings, propagator, orders)
        self.slots = self.explicit.slots
        self._longest_allowed = self.longest

    def error(self) -> Array:
        """The error lies in the generators, so the explicit stepper's estimate applies."""
        return self._explicit_here().error()

    def _stiff_step(self) -> Step | None:
        self.longest = min(self._longest_allowed, longest_for_kicks(self._central_jacobian(), self.duration))
        self._proposal = min(self._proposal, self.longest)
        return super()._stiff_step()

    def _inputs(self) -> Array:
        return self.explicit.inputs()

    def _find_path(
        self, collocator: Collocator, h: float, constants: Array, sizes: Array, is_across_kink: bool
    ) -> Array | None:
        """The path's start gets the kicks, and its generators start with no part in a decay that it cannot follow."""
        slots = self.slots
        n = len(sizes)
        scheme = collocator.scheme
        sigma = scheme.nodes[:, None, None]
        weights = root_weights(scheme.nodes)
        growth_rates = np.column_stack([1 - scheme.nodes, 1 + scheme.nodes])  # of an early and a late generator
        fit_rates = np.linalg.pinv(growth_rates * weights[:, None]) * weights  # from values at the nodes to two kicks
        settled_terms = slice(None) if is_across_kink else slots.terms.ravel()
        decays: Decays | None = None

        def kick_and_settle(arguments: Array, start: Array, sensitivities: Array) -> Array:
            nonlocal decays
            decays = decays or Decays.along(collocator, arguments, h, self.scale())
            with_signals = arguments.copy()
            with_signals[n + 1 :] = constants[:, None, :-1]
            miss = h * collocator.field_on_set(with_signals)[..., slots.signals]  # [state, node, input, term]
            miss -= (1 - sigma) * arguments[:n, :, slots.early] + (1 + sigma) * arguments[:n, :, slots.late]

            # Take the slow part of the miss at each node back to the start of the step, and fit the kicks to that.
            is_slow = decays.rates < HEURISTICS.unkicked_decay
            to_slow = decays.matrix[is_slow]
            from_slow = decays.inverse[:, is_slow]
            slow_gradients = to_slow @ sensitivities.swapaxes(0, 1) @ from_slow
            pulled_back = np.linalg.solve(slow_gradients, to_slow @ miss.reshape(n, len(sigma), -1).swapaxes(0, 1))
            kicks = (from_slow @ np.tensordot(fit_rates, pulled_back, 1)).reshape(2, n, *slots.signals.shape)
            shift = np.zeros_like(start)
            shift[:, slots.early], shift[:, slots.late] = kicks

            settling = decays.settling_shift(scheme, arguments[:n] - start[:, None], sensitivities, shift)
            shift[:, settled_terms] += settling[:, settled_terms]
            return shift

        return collocator.path(self.current.centre, float(self.time), h, constants[:, 0], sizes, kick_and_settle)

    def _trial_for(
        self, compiled: CompiledField, path: Expansion, constants: Array, h: float, allowed: Array, noticeable: Array
    ) -> TrialPath:
        """Move the defect's terms with a signal to `missed_signals`, less what the early and late generators cancel."""
        trial = super()._trial_for(compiled, path, constants, h, allowed, noticeable)
        slots = self.slots
        states = path.coefficients[:-1]
        orders = states.shape[1]
        early = states[..., slots.early]
        late = states[..., slots.late]

        missed = trial.defect[..., slots.signals]  # a copy, as [state, power of σ, input, term]
        trial.defect[..., slots.signals] = 0
        rounding = trial.rounding + 4 * self.rounding_margin * PAD * abs(missed).sum((1, 2, 3))
        missed[:, :orders] -= early + late
        missed[:, 1 : orders + 1] -= late - early
        # Ranges take the first term as the constant, and this has none.
        missed = np.pad(missed.reshape(*missed.shape[:2], -1), ((0, 0), (0, 0), (1, 0)))

        skipped = at_start(states) - self.current.centre
        skipped[:, slots.early_and_late] = 0  # those generators are 0 at the start
        return trial._replace(rounding=rounding, start_gap=trial.end_gap, missed_signals=missed, skipped=skipped)

    def _finish_step(self, length: Fraction, enclosed: EnclosedTry) -> Step:
        step = super()._finish_step(length, enclosed)
        flow = step.flow
        lines = enclosed.propagated.lines
        assert flow.forcing is not None and lines is not None
        of_lines = abs(lines).sum(1)
        beyond_lines = abs(enclosed.propagated.added.sum(1) - of_lines) * 2 + 1e-9 * of_lines + enclosed.trial.end_gap
        if self.guide:
            gauge = self.guide.gauge(float(step.t1))
        else:
            gauge = np.diag(1 / self.scale(of_lines / self.orders.resolution))
        end, mixing = self.slots.end_of_step(
            step.start, flow.path, lines, error=beyond_lines, gauge=gauge, harmless=enclosed.trial.allowed
        )
        flow = replace(flow, forcing=replace(flow.forcing, plain=self.explicit.plain))
        return replace(step, end=end, flow=flow, mixing=mixing)
