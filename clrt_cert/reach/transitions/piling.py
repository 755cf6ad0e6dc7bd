"""Where runs may jump for ever without leaving a stage. They end there, so `eventually` must be met before."""

from fractions import Fraction

from clrt_cert.model.logic import narrowed

from .patches import Patch, StageStep
from .records import Stage

BISECTIONS = 11  # of a step, for the time at which that may begin


def may_pile_up(stage: Stage, until: Fraction | None = None) -> Patch | None:
    """Return the first part of a step in which jumps may pile up, before that time of the stage's own."""
    if not any(monitor.internal for monitor in stage.monitors):
        return None
    for stage_step in stage.stage_steps:
        step = stage_step.step
        if until is not None and until <= step.t0:
            break
        last = 1.0 if until is None else min(1.0, float((until - step.t0) / (step.t1 - step.t0)))
        if patch := _piling_patch(stage, stage_step, last):
            return patch
    return None


def clear_until(stage: Stage) -> Fraction | None:
    """Return a time of the stage's own up to which no jumps pile up, or None if they never do."""
    if (patch := may_pile_up(stage)) is None:
        return None
    clear = 0.0
    for halvings in range(1, BISECTIONS + 1):
        if not _piling_patch(stage, patch.stage_step, clear + 0.5**halvings):
            clear += 0.5**halvings
    return patch.stage_step.time_at(clear)


def _piling_patch(stage: Stage, stage_step: StageStep, last: float) -> Patch | None:
    """Return the first part `last` of the step, in a mode in which jumps may pile up during it."""
    patches = (Patch(stage_step, monitor, (0.0, last)) for monitor in stage.monitors)
    return next((patch for patch in patches if narrowed(patch.monitor.piling, patch.rows.masks) is not None), None)
