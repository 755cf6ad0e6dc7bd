"""A system is a model compiled for zonotopes: a program for each field and each reset, and one for all that is watched.

The *rows* are the functions that guards and invariants compare with 0. The *margins* are those of the properties.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from clrt_cert.expressions.algebra import Algebra, Sum, SumCases, by_cases
from clrt_cert.expressions.nodes import Comparison, Name, Predicate, Scalar, calls_any
from clrt_cert.expressions.scope import Scope
from clrt_cert.flow.zonotope.heuristics import ZONOTOPES
from clrt_cert.flow.zonotope.program import program_of
from clrt_cert.flow.zonotope.relaxation import Layout
from clrt_cert.model.automaton import Automaton
from clrt_cert.model.compiling import compile_condition, new_tape
from clrt_cert.model.constants import Approximated
from clrt_cert.model.logic import ABOVE, ALWAYS, BELOW, EITHER, JOIN, ON, Fact, Masks, denied, is_possible
from clrt_cert.model.model import Model
from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.cases import MAX_CASES
from clrt_cert.simulation.runs import TakenJump

from .exact_signs import Image, images_of, masks_after
from .heuristics import SEARCH
from .signs import ModeLogic
from .tracks import PASS, Event

TIME_ROOM = 1e-9  # relative

Cases = int | tuple[str, "Cases", "Cases"]  # an output of the watched program, or "and" or "or" of two


class System:
    """`field(mode)`, `reset(jump)` and `logic(mode)` compile on demand. A set's rows are the states and the time."""

    follows_one_run = False  # that of a counterexample

    def __init__(self, automaton: Automaton) -> None:
        self.model = model = automaton.model
        self.automaton = automaton
        self.instants = automaton.instants
        self.time_room = TIME_ROOM * float(max(map(abs, model.horizon)))  # a step ends this far from a window's edge
        self.region = automaton.region
        self.duration = automaton.duration
        self.axes = self.region.axes.shape[1]
        self.ball = len(self.region.ball) if len(self.region.ball) >= SEARCH.round_from else 0  # axes that stay round
        self.can_have_tiles = any(one.arguments <= ZONOTOPES.arguments_for_tiles for one in model.networks.values())
        self.size = len(model.states) + 1
        self.changing = np.append(np.arange(len(model.variables)), self.size - 1)  # the rows that are no parameters
        self._states = [*model.states, "(time)" if "t" in model.scope.names else "t"]
        self._algebra = Algebra(model.scope)
        self._reset_algebra = Algebra(model.scope)  # apart, as the watched program must cover all that its own reads
        self._watched: dict[Sum, int] = {}
        self._invariants = {name: self._fact(mode.invariant) for name, mode in model.all_modes.items()}
        self._guards = {index: self._fact(jump.when) for index, jump in enumerate(model.jumps) if jump.when}
        self.rows = len(self._watched)
        guards_have_roots = any(atom.kind in ("sqrt", "log") for atom in self._algebra.partial_atoms)
        self.margins = [self._cases(claim.condition) for claim in model.properties]
        self.conditions: dict[int, range] = {}  # for each temporal formula, the further margins of its conditions
        for index, claim in enumerate(model.properties):
            if claim.temporal:
                own = list(map(self._cases, claim.temporal.clause.conditions))
                self.conditions[index] = range(len(self.margins), len(self.margins) + len(own))
                self.margins += own
        self.watched = self._layout(self._algebra, list(self._watched), extends=not guards_have_roots)
        if _has_only_roots(model):
            self.watched = replace(self.watched, program=self.watched.program.with_roots())
        self.has_start = bool(model.formulas)  # whether the program `start` gives the initial states
        self.choices: list[TakenJump] = []  # the optional jumps with a guard that a counterexample takes, in turn
        self._field = cache(self._compiled_field)
        self._reset = cache(self._compiled_reset)
        self.images = cache(self._images)
        self.logic = cache(self._logic)

    def field(self, mode: str) -> Layout:
        """Return the rates of the variables in that mode."""
        return self._field(mode)

    def reset(self, jump: int) -> Layout:
        """Return the values of the variables after that jump."""
        return self._reset(jump)

    def enter_phase(self, phase: int) -> None:
        """Note that all runs have passed the instants before that one. Only a counterexample's signal depends on it."""

    def timed_events(self, mode: str, phase: int, pending: tuple[int, ...]) -> list[Event]:
        """List what runs may do at their instant."""
        jumps = self.model.jumps
        due = pending or [index for index in self.instants[phase].due if jumps[index].leaves(mode)]
        return [*due, PASS] if all(jumps[index].optional for index in due) else [*due]

    def is_open(self, jump: int, mode: str, masks: Masks) -> bool:
        """Tell whether all runs with those signs in that mode may take a jump that has a guard."""
        return self.model.jumps[jump].leaves(mode) and not is_possible(denied(self._guards[jump]), masks)

    @cached_property
    def start(self) -> Layout:
        """This takes the coordinates of a start to its states."""
        return self._compiled(self.model.start_scope, [Name(name) for name in self.model.states])

    @cached_property
    def affine_rows(self) -> Array:
        """This tells which rows have no nonlinear term."""
        return ~np.isin(np.arange(self.rows), self.watched.nonlinear_outputs)

    def is_still(self, mode: str) -> bool:
        """Tell whether nothing changes while a run is in that mode: no state, and nothing that is watched."""
        return not self.field(mode).moving.size and not self.watched.program.dependence[:, self.size - 1].any()

    def rows_using(self, states: Sequence[int] | Array) -> Array:
        """Tell which rows depend on any of those states, of which the last is the time."""
        return np.asarray(self.watched.program.dependence[: self.rows, states].any(1))

    def changed_by(self, jump: int) -> list[int]:
        """Return the variables to which a jump gives a value."""
        reset = self.model.jumps[jump].reset
        return [row for row, name in enumerate(self.model.variables) if name in reset]

    def record(self, modes: Collection[str], events: Collection[int | str]) -> dict[str, Any]:
        """Return the programs as a certificate has them, for steps in those modes and for those events."""
        resets = {
            index: self.reset(index) for index, jump in enumerate(self.model.jumps) if index in events and jump.reset
        }
        record = {"watched": self.watched.program.record(), "rows": self.rows}
        record["fields"] = {mode: self.field(mode).program.record() for mode in self.model.all_modes if mode in modes}
        record["resets"] = {str(index): layout.program.record() for index, layout in resets.items()}
        return record | ({"start": self.start.program.record()} if self.has_start else {})

    @cached_property
    def first_masks(self) -> Masks:
        """These are the signs that the rows have at the start, as far as exact initial values give them."""
        spans = {name: ends for name, ends in self.model.box.items() if not isinstance(ends[0], Approximated)}
        points = {name: Sum.number(low) for name, (low, high) in spans.items() if low == high}
        return masks_after(images_of(list(self._watched)[: self.rows], points), (EITHER,) * self.rows)

    def _images(self, jump: int) -> list[Image | None]:
        values = {name: self._reset_algebra.read(value) for name, value in self.model.jumps[jump].reset.items()}
        return images_of(list(self._watched)[: self.rows], values)

    def _compiled_field(self, mode: str) -> Layout:
        rates = [self.model.equation(name, mode) for name in self.model.variables]
        return self._compiled(self.model.scope, rates, has_drift=True)

    def _compiled_reset(self, jump: int) -> Layout:
        reset = self.model.jumps[jump].reset
        return self._compiled(self.model.scope, [reset.get(name, Name(name)) for name in self.model.variables])

    def _logic(self, mode: str) -> ModeLogic:
        jumps = self.model.jumps
        guards = {index: guard for index, guard in self._guards.items() if jumps[index].leaves(mode)}
        if self.follows_one_run:  # it declines each optional jump that is not among its choices
            guards = {index: guard for index, guard in guards.items() if jumps[index].is_urgent}
        return ModeLogic(self._invariants[mode], guards, {index for index in guards if jumps[index].is_urgent})

    def _compiled(self, scope: Scope, expressions: list[Scalar], has_drift: bool = False) -> Layout:
        algebra = Algebra(scope)
        return self._layout(algebra, list(map(algebra.read, expressions)), has_drift)

    def _layout(self, algebra: Algebra, outputs: list[Sum], has_drift: bool = False, extends: bool = True) -> Layout:
        parameters = self.model.states[len(self.model.variables) :]
        program = program_of(algebra, outputs, self._states, parameters, extends)
        bounds = [self.model.inputs[name] for name in program.inputs]
        inputs = np.array([[(low + high) / 2, (high - low) / 2] for low, high in bounds], float)
        return Layout(program, inputs.reshape(-1, 2), self.axes, has_drift, self.ball)

    def _difference(self, comparison: Comparison) -> Sum:
        left, right = map(self._algebra.read, comparison.operands)
        return left - right if comparison.symbol.startswith(">") else right - left

    def _fact(self, condition: Predicate | None) -> Fact:
        """Return a condition in terms of the signs of rows. Multiples of one function are one row."""
        if condition is None:
            return ALWAYS
        if not isinstance(condition, Comparison):
            return JOIN[condition.symbol](
                *(self._fact(part) for part in condition.operands if isinstance(part, Predicate))
            )
        difference = self._difference(condition)
        row = self._watched.setdefault(difference.normalised, len(self._watched))
        return row, (ABOVE if difference.leading > 0 else BELOW) | (0 if condition.is_strict else ON)

    def _cases(self, condition: Predicate) -> Cases:
        if isinstance(condition, Comparison):
            return self._numbered(by_cases(self._difference(condition), MAX_CASES))
        cases, *others = (self._cases(part) for part in condition.operands if isinstance(part, Predicate))
        for other in others:
            cases = condition.symbol, cases, other
        return cases

    def _numbered(self, cases: SumCases) -> Cases:
        if isinstance(cases, Sum):
            return self._watched.setdefault(cases, len(self._watched))
        word, left, right = cases
        return word, self._numbered(left), self._numbered(right)


def _has_only_roots(model: Model) -> bool:
    """Tell whether each square root that is watched is in a property, and of what cannot be negative by its form."""
    guards = [condition for _, condition in model.guards_and_invariants()]
    watched = [*guards, *(claim.condition for claim in model.properties), *model.definitions.values()]
    if not any(calls_any(expression, ["sqrt"]) for expression in watched):
        return False
    tapes = [new_tape(model), *(compile_condition(model, claim).tape for claim in model.properties)]
    for guard in guards:
        tapes[0].lower_predicate(guard, model.scope)
    return not any(tape.varying_calls(["sqrt"]) for tape in tapes)


def margin_of(cases: Cases, lows: Array) -> Array:
    """Return a lower bound of a property's margin, from those of the watched outputs along the last axis."""
    if isinstance(cases, int):
        return lows[..., cases]
    word, left, right = cases
    return np.asarray((np.minimum if word == "and" else np.maximum)(margin_of(left, lows), margin_of(right, lows)))


def outputs_in(cases: Cases) -> list[int]:
    """List the watched outputs that make up a margin."""
    return [cases] if isinstance(cases, int) else [*outputs_in(cases[1]), *outputs_in(cases[2])]
