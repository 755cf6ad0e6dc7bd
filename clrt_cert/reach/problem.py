"""A model and its settings, compiled once for each process or thread that works on it."""

import pickle
import threading
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from clrt_cert.certificate.bloating import SolverCall
from clrt_cert.certificate.flowpipe import WitnessedFlowpipe
from clrt_cert.certificate.properties import Claim
from clrt_cert.certificate.segments import WitnessBuilder
from clrt_cert.errors import InputError
from clrt_cert.flow.sets import ReachSet
from clrt_cert.model.automaton import Automaton
from clrt_cert.model.compiling import compile_condition, compile_field
from clrt_cert.model.model import Model
from clrt_cert.model.region import Region, initial_region
from clrt_cert.model.settings import Settings
from clrt_cert.numerics.cells import Cell
from clrt_cert.numerics.fields import Field
from clrt_cert.numerics.monomials import Shape
from clrt_cert.reach.control.stiffness import Stiffness
from clrt_cert.runtime.budget import Budget

from .initial import first_set

if TYPE_CHECKING:
    from clrt_cert.reach.zonotopes.system import System

_latest = threading.local()  # each thread's last problem. Compiled programs have buffers, which threads cannot share


class Problem:
    """A problem is a model with its settings. Each part of it is compiled when it is first used.

    Compiled code cannot be pickled, so a problem travels as its model and settings, and a worker compiles its own.
    """

    later_maps = ()  # for error control: a plain ODE has no resets, and no other fields
    constraint_rows = 0  # nor any guards or invariants

    def __init__(self, model: Model, settings: Settings, has_returns: bool = False) -> None:
        """With `has_returns`, no run finishes at the end of the horizon, as in a proof for all time."""
        self.model = model
        self.settings = settings
        self.has_returns = has_returns
        self.duration = float(model.horizon[1] - model.horizon[0])
        if settings.solver != "builtin" and self.field.smooth:
            raise InputError("solver: with inputs, abs, min or max there are no bloating queries to ask; leave it out")

    @cached_property
    def region(self) -> Region:
        """This is the initial set."""
        return initial_region(self.model)

    @cached_property
    def field(self) -> Field:
        """This is the vector field of a model without modes."""
        return compile_field(self.model)

    @cached_property
    def automaton(self) -> Automaton:
        """This holds the modes, guards and timed jumps of the model."""
        automaton = Automaton(self.model)
        automaton.has_returns = self.has_returns
        return automaton

    @cached_property
    def zonotopes(self) -> "System":
        """This is the model compiled for the method 'zonotope'."""
        from clrt_cert.reach.zonotopes.system import System

        return System(self.automaton)

    @property
    def wants_tolerance(self) -> bool:
        """The tube is to be as tight as the tolerance says if that was given, or if there is no property to decide."""
        return self.settings.has_tolerance or not self.model.properties

    @cached_property
    def claims(self) -> dict[str, Claim]:
        """These are the properties of a plain model, by name."""
        return {p.name: Claim(p.name, compile_condition(self.model, p), p.during) for p in self.model.properties}

    @cached_property
    def stiffness(self) -> Stiffness:
        """This tells whether the field calls for stiff steps."""
        return Stiffness(self.field, self.region, self.model.horizon, self.settings)

    @cached_property
    def solver(self) -> SolverCall | None:
        """This is the external solver that decides each bloating query, if one was asked for."""
        if self.settings.solver == "builtin":
            return None
        from clrt_cert.smt.solvers import Solver

        return Solver(self.field, self.settings.solver, self.settings.solver_timeout)

    def first_set(self, cell: Cell, shape: Shape, rounding_margin: float) -> ReachSet:
        """Return that cell of the initial set, written in the monomials of that shape."""
        return first_set(self.region.restricted(cell), shape, self.field, self.model.horizon[0], rounding_margin)

    def flowpipe(self, claims: Sequence[str], budget: Budget) -> WitnessedFlowpipe:
        """Return an empty flowpipe, which will have witnesses for the named properties."""
        named = [self.claims[name] for name in claims]
        return WitnessedFlowpipe(
            WitnessBuilder(self.field, self.settings, named, self.solver, budget.rounding_margin), budget
        )

    @cached_property
    def _pickled_arguments(self) -> bytes:
        return pickle.dumps((self.model, self.settings, self.has_returns))

    def __reduce__(self) -> tuple[Callable[[bytes], "Problem"], tuple[bytes]]:
        return _problem_of_this_thread, (self._pickled_arguments,)


def _problem_of_this_thread(pickled_arguments: bytes) -> Problem:
    if getattr(_latest, "arguments", None) != pickled_arguments:
        _latest.problem = Problem(*pickle.loads(pickled_arguments))
        _latest.arguments = pickled_arguments
    return _latest.problem
