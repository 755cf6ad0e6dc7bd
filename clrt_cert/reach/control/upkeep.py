"""What a set needs even while its error keeps to the ledger: absorbing, a sketch, or fewer terms."""

from dataclasses import replace

from clrt_cert.flow.recast import recast
from clrt_cert.flow.step import Step
from clrt_cert.flow.stepper import StepOptions, Stepper
from clrt_cert.numerics.norms import spectral_radius
from clrt_cert.runtime.stops import Cause, Stop

from .error_budget import ErrorBudget
from .shapes import Shaper

ABSORB_AT = 2.0  # what the width of the gradient's enclosure may add to the ball, relative to the steps' own errors
PATIENCE = 8  # steps between two looks at their length, and at a lower degree
SLOW, CRAWLING = 0.6, 0.1  # steps relative to those that the solutions themselves allow
WORTH_A_SKETCH = 100  # the factor by which it must lower the remainder in time
VAGUE = 0.05  # the width of a gradient's enclosure from which the set's width is to blame for short steps
WORTH_LOWERING, NEGLIGIBLE = 1.3, 0.1  # the effort from which a degree is lowered, and the part that may be spent on it


class Upkeep:
    def __init__(self, shaper: Shaper) -> None:
        self.shaper, self.settings = shaper, shaper.problem.settings
        self.richest: StepOptions | None = None  # the plan before the degree was lowered
        self._inflation = 0.0  # of the ball since it was last absorbed, beyond what is put up with
        self._paces: tuple[float, ...] = ()
        self._sketch_at = SLOW

    def begin(self, stepper: Stepper) -> None:
        self._paces = ()
        if stepper.current.is_recast:
            self._inflation = 0.0

    def after_step(
        self, ledger: ErrorBudget, stepper: Stepper, step: Step, may_split: bool
    ) -> StepOptions | Stop | None:
        """Another plan to go on with, or the wish for a split."""
        plan = stepper.options
        self._paces += (float(step.t1 - step.t0) / min(ledger.outlook.step(ledger.time), plan.longest) / plan.pace,)
        if len(self._paces) < PATIENCE:
            return self._absorbing(ledger, stepper, step)
        pace, self._paces = sum(self._paces) / PATIENCE, ()
        if not (self.settings.step or self.settings.order or plan.generators):  # with those, steps are short anyway
            if pace < self._sketch_at and (sketched := self._sketched(ledger, stepper, step, pace)):
                return sketched
            if pace < CRAWLING and may_split and spectral_radius(step.flow.gradient.rad) > VAGUE:
                return Stop(Cause.WIDE)
        return self._lower(ledger, stepper) or self._absorbing(ledger, stepper, step)

    def _sketched(self, ledger: ErrorBudget, stepper: Stepper, step: Step, pace: float) -> StepOptions | None:
        """A product loses little to intervals, so only a field with functions is tried."""
        if (
            stepper.options.sketch
            or stepper.options.generators
            or not self.shaper.functions
            or not (sketch := self.shaper.sketch(stepper.options))
        ):
            return None
        if step.flow.forcing and step.flow.forcing.spreads is not None:  # it is the kink that keeps the steps short
            return None
        self._sketch_at, other = pace / 1.5, stepper.enclosed_with(step, sketch)
        if (
            other
            and WORTH_A_SKETCH * ledger.weights @ other.gradient.remainder
            < ledger.weights @ step.flow.gradient.remainder
        ):
            return replace(stepper.options, sketch=sketch)
        return None

    def _lower(self, ledger: ErrorBudget, stepper: Stepper) -> StepOptions | None:
        """Once a set has collapsed, its higher terms are below all that matters."""
        if self.settings.degree or ledger.effort < WORTH_LOWERING or not ledger.outlook.is_calm(ledger.time):
            return None
        lower = self.shaper.lower(stepper.options)
        if not lower or ledger.weights @ self.shaper.dropped(stepper.current, lower) > NEGLIGIBLE * ledger.left:
            return None
        self.richest = self.richest or stepper.options
        return lower

    def _absorbing(self, ledger: ErrorBudget, stepper: Stepper, step: Step) -> StepOptions | None:
        """The first time, that takes more axes and so a new plan. Later the stepper's set is recast in place."""
        plan, last = stepper.options, ledger.last
        if plan.generators:
            return None
        if not plan.depth:
            return self.shaper.deeper(plan) if ledger.calls_for_absorbing and not self.richest else None
        self._inflation += last.inflated - ABSORB_AT * (last.truncated + last.drifted) / ledger.effort**0.3
        if self._inflation <= 0:
            return None
        if not step.end.absorbed:
            return plan
        if absorbed := recast(
            step.end, self.shaper.target(plan, step.end.cell), ledger.gauge(ledger.time), stepper.rounding_margin
        ):
            stepper.current, self._inflation = absorbed, 0.0
            ledger.enter_recast(absorbed)
        return None
