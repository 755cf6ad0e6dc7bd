"""A model and its settings, compiled once for each process that works on it."""

from collections.abc import Sequence
from functools import cached_property

from clrt_cert.certificate.bloat import Ask
from clrt_cert.certificate.flowpipe import Flowpipe
from clrt_cert.certificate.properties import Claim
from clrt_cert.certificate.segments import WitnessBuilder
from clrt_cert.errors import InputError
from clrt_cert.flow.sets import ReachSet
from clrt_cert.model.compiling import compile_condition, compile_field
from clrt_cert.model.model import Model
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.cells import Cell
from clrt_cert.numerics.monomials import Shape
from clrt_cert.reach.control.stiffness import Stiffness
from clrt_cert.runtime.budget import Budget

from .initial import first_set, initial_region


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
        from clrt_cert.smt.solvers import Solver

        return Solver(self.field, self.settings.solver, self.settings.solver_timeout)

    def first_set(self, cell: Cell, shape: Shape, rounding_margin: float) -> ReachSet:
        return first_set(self.region.restricted(cell), shape, self.field, self.model.horizon[0], rounding_margin)

    def flowpipe(self, claims: Sequence[str], budget: Budget) -> Flowpipe:
        """An empty one, which will have witnesses for the named properties."""
        named = [self.claims[name] for name in claims]
        return Flowpipe(WitnessBuilder(self.field, self.settings, named, self.solver, budget.rounding_margin), budget)
