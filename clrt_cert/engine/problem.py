"""A model and its settings, compiled once for each process that works on it."""

from __future__ import annotations

from functools import cached_property

from ..model import Model, Span
from ..settings import Settings
from .bloat import Ask
from .initial import initial_region
from .tape import Condition, compile_condition, compile_field


class Problem:
    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self.settings = model, settings
        self.field, self.region = compile_field(model), initial_region(model)

    @cached_property
    def conditions(self) -> dict[str, tuple[Condition, Span]]:
        return {claim.name: (compile_condition(self.model, claim), claim.during) for claim in self.model.properties}

    @cached_property
    def solver(self) -> Ask | None:
        """The external solver that decides each bloating query, if one was asked for."""
        if self.settings.solver == "builtin":
            return None
        from ..smt.solvers import Solver

        return Solver(self.field, self.settings.solver, self.settings.solver_timeout)
