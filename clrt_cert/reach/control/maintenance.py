"""The changes that a set needs even while its error keeps to the budget.

The error ellipsoid is *absorbed*, which makes it axes of the centre, before the wrapping effect inflates it. A *sketch*
is a polynomial of low degree along which the field's derivatives are enclosed; it allows longer steps than intervals
do. And the degree is lowered once the set has collapsed.
"""

from dataclasses import replace

from clrt_cert.flow.recast import recast
from clrt_cert.flow.step import Step
from clrt_cert.flow.stepper import StepOptions, Stepper
from clrt_cert.numerics.norms import spectral_radius
from clrt_cert.runtime.stops import Cause, Stop

from .error_budget import ErrorBudget
from .heuristics import ABSORPTION, DEGREES, TRENDS
from .shapes import Shaper


class Maintenance:
    """It watches the steps of one flowpipe, and says when one of those changes is due."""

    def __init__(self, shaper: Shaper) -> None:
        self.shaper = shaper
        self.settings = shaper.scenario.settings
        self.richest: StepOptions | None = None  # the options before the degree was lowered
        self._inflation = 0.0  # of the ellipsoid since it was last absorbed, beyond what is put up with
        self._lengths: tuple[float, ...] = ()  # of the latest steps, relative to those that the solutions allow
        self._sketch_below = TRENDS.slow

    def begin(self, stepper: Stepper) -> None:
        """A new stepper takes over."""
        self._lengths = ()
        if stepper.current.is_recast:
            self._inflation = 0.0

    def after_step(
        self, errors: ErrorBudget, stepper: Stepper, step: Step, may_split: bool
    ) -> StepOptions | Stop | None:
        """Gives other options to go on with, or the wish for a split."""
        options = stepper.options
        allowed = min(errors.forecast.step(errors.time), options.longest_step)
        self._lengths += (float(step.t1 - step.t0) / allowed / min(1.0, options.max_step_norm),)
        if len(self._lengths) < TRENDS.review_every:
            return self._absorbing(errors, stepper, step)
        length = sum(self._lengths) / TRENDS.review_every
        self._lengths = ()
        are_short_anyway = self.settings.step or self.settings.order or options.generators
        if not are_short_anyway:
            if length < self._sketch_below and (sketched := self._sketched(errors, stepper, step, length)):
                return sketched
            is_crawling = length < TRENDS.crawling
            if is_crawling and may_split and spectral_radius(step.flow.gradient.rad) > TRENDS.vague_gradient:
                return Stop(Cause.WIDE)
        return self._lower(errors, stepper) or self._absorbing(errors, stepper, step)

    def _sketched(self, errors: ErrorBudget, stepper: Stepper, step: Step, length: float) -> StepOptions | None:
        """Tries the step with a sketch, if the field has functions. A mere product loses little to intervals."""
        if stepper.options.sketch or not self.shaper.functions:
            return None
        sketch = self.shaper.sketch(stepper.options)
        is_at_kink = step.flow.forcing and step.flow.forcing.kink_shares is not None  # then that keeps the steps short
        if not sketch or is_at_kink:
            return None
        self._sketch_below = length / 1.5
        other = stepper.enclosed_with(step, sketch)
        if other is None:
            return None
        with_sketch = TRENDS.sketch_gain * errors.weights @ other.gradient.remainder
        without = errors.weights @ step.flow.gradient.remainder
        return replace(stepper.options, sketch=sketch) if with_sketch < without else None

    def _lower(self, errors: ErrorBudget, stepper: Stepper) -> StepOptions | None:
        """Once a set has collapsed, its higher terms are below all that matters."""
        if self.settings.degree or errors.effort < DEGREES.lowering_effort or not errors.forecast.is_calm(errors.time):
            return None
        lower = self.shaper.lower(stepper.options)
        if (
            not lower
            or errors.weights @ self.shaper.dropped(stepper.current, lower) > DEGREES.lowering_drop * errors.left
        ):
            return None
        self.richest = self.richest or stepper.options
        return lower

    def _absorbing(self, errors: ErrorBudget, stepper: Stepper, step: Step) -> StepOptions | None:
        """The first time, that takes more axes and so new options. Later the stepper's set is recast in place."""
        options = stepper.options
        if options.generators:
            return None
        if not options.depth:
            return self.shaper.deeper(options) if errors.calls_for_absorbing and not self.richest else None
        last = errors.last
        self._inflation += last.inflated - ABSORPTION.again_at * (last.truncated + last.drifted) / errors.effort**0.3
        if self._inflation <= 0:
            return None
        if not step.end.absorbed:
            return options
        target = self.shaper.target(options, step.end.cell)
        if absorbed := recast(step.end, target, errors.gauge(errors.time), stepper.rounding_margin):
            stepper.current = absorbed
            self._inflation = 0.0
            errors.enter_recast(absorbed)
        return None
