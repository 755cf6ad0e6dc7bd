"""A model and its settings, compiled once for each process that works on it."""

from collections.abc import Sequence
from functools import cached_property

from ...model import Model
from ...settings import Settings
from ..arithmetic.fields import compile_condition, compile_field
from ..leg import Attempt
from ..stepping.budget import Budget
from ..stepping.stepper import Course, Plan
from ..witnesses.bloat import Ask
from ..witnesses.properties import Claim
from .initial import Region, first_set, initial_region


class Problem:
    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self.settings = model, settings
        self.field, self.region = compile_field(model), initial_region(model)

    @cached_property
    def claims(self) -> dict[str, Claim]:
        return {p.name: Claim(p.name, compile_condition(self.model, p), p.during) for p in self.model.properties}

    @cached_property
    def solver(self) -> Ask | None:
        """The external solver that decides each bloating query, if one was asked for."""
        if self.settings.solver == "builtin":
            return None
        from ...smt.solvers import Solver

        return Solver(self.field, self.settings.solver, self.settings.solver_timeout)

    def course(self, region: Region, plan: Plan, budget: Budget) -> Course:
        """From a part of the initial set, over the whole horizon."""
        return Course(
            first_set(region, plan.shape, self.field, self.model.horizon[0], budget.care),
            self.field,
            self.model.horizon,
        )

    def attempt(
        self, course: Course, plan: Plan, claims: Sequence[str], budget: Budget, probing: bool = False
    ) -> Attempt:
        """With witnesses for the named properties. It has not run yet."""
        return Attempt(
            course, plan, self.settings, budget, [self.claims[name] for name in claims], self.solver, probing
        )
