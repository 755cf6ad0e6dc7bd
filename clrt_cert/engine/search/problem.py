"""A model and its settings, compiled once for each process that works on it."""

from collections.abc import Sequence
from functools import cached_property

from ...errors import InputError
from ...model import Model
from ...settings import Settings
from ..arithmetic.cells import Cell
from ..arithmetic.fields import compile_condition, compile_field
from ..arithmetic.monomials import Shape
from ..stepping.budget import Budget
from ..stepping.sets import StateSet
from ..trail import Trail
from ..witnesses.bloat import Ask
from ..witnesses.properties import Claim
from ..witnesses.segments import Witnesser
from .initial import first_set, initial_region
from .stiffness import Stiffness


class Problem:
    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self.settings = model, settings
        self.field, self.region = compile_field(model), initial_region(model)
        if self.field.smooth and settings.solver != "builtin":
            raise InputError("solver: with inputs, abs, min or max there are no bloating queries to ask; leave it out")
        self.duration = float(model.horizon[1] - model.horizon[0])

    @cached_property
    def claims(self) -> dict[str, Claim]:
        return {p.name: Claim(p.name, compile_condition(self.model, p), p.during) for p in self.model.properties}

    @cached_property
    def stiffness(self) -> Stiffness:
        return Stiffness(self.field, self.region, self.model.horizon, self.settings)

    @cached_property
    def solver(self) -> Ask | None:
        """The external solver that decides each bloating query, if one was asked for."""
        if self.settings.solver == "builtin":
            return None
        from ...smt.solvers import Solver

        return Solver(self.field, self.settings.solver, self.settings.solver_timeout)

    def first_set(self, cell: Cell, shape: Shape, care: float) -> StateSet:
        return first_set(self.region.restricted(cell), shape, self.field, self.model.horizon[0], care)

    def trail(self, claims: Sequence[str], budget: Budget) -> Trail:
        """An empty one, which will have witnesses for the named properties."""
        named = [self.claims[name] for name in claims]
        return Trail(Witnesser(self.field, self.settings, named, self.solver, budget.care), budget)
