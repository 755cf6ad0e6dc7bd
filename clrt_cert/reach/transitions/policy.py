"""What one attempt at a whole graph of stages aims for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from clrt_cert.flow.stepper import Signal, StepOptions
from clrt_cert.model.settings import Settings
from clrt_cert.simulation.runs import TakenJump

from .arrivals import Lineage
from .heuristics import STAGES
from .rescaling import RescalingPlan, RescalingPlanner


@dataclass(frozen=True)
class Policy:
    """It holds for all the stages of the graph. Errors are relative to the scale of each stage's set."""

    settings: Settings
    allowed: float  # the error that one stage with a local goal may add
    parting: int = STAGES.parting_halvings  # up to how many halvings runs that meet different events are divided
    fewest_steps: int = StepOptions.fewest_steps  # steps in the horizon
    choices: tuple[TakenJump, ...] | None = None  # the optional jumps of a counterexample
    order: tuple[TakenJump, ...] | None = None  # all its jumps, if it also chooses among those that must happen at once
    signal: Signal | None = None  # that its inputs follow
    leniency: float = 1.0  # times the allowed error, up to which a stage is kept if only a split could do better
    goal: float | None = None  # for forecast errors, if an earlier attempt has shown that they must be that small
    may_go_back: bool = False  # whether a stage may ask for a new attempt with a lower goal
    to_section: Callable[[RescalingPlanner, Lineage], RescalingPlan | None] | None = (
        None  # for runs that go round a cycle with no jump
    )

    @property
    def timed_settings(self) -> Settings:
        """For stages whose errors are forecast. Their tolerance falls with `allowed`, from one attempt to the next."""
        return replace(self.settings, tolerance=self.allowed / STAGES.share)
