"""A `Model` is a validated hybrid automaton with its initial set, horizon and properties.

Its equations and conditions are `Expr` graphs, and its constants are exact. A plain ODE has one mode and no jump.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

from clrt_cert.expressions.expr import Expr
from clrt_cert.expressions.nodes import (
    FORMAT_2_FUNCTIONS,
    ZERO,
    Name,
    Number,
    Predicate,
    Scalar,
    calls_any,
    junction,
    literal_value,
)
from clrt_cert.expressions.parser import Names
from clrt_cert.expressions.scope import Scope

from .constants import ENDLESS, expression_of, write_constant
from .legend import Legend
from .settings import Settings
from .temporal import Clause
from .toml_writer import write_toml

if TYPE_CHECKING:
    from clrt_cert.networks.network import Network

Span = tuple[Fraction, Fraction]  # the two ends of a closed interval
MAX_STATES = 600
MAX_PROPERTIES = 100
MAX_INPUTS = 100
MAX_MODES = 1000
MAX_JUMPS = 5000
ONLY_MODE = "default"  # of a model that names none


@dataclass(frozen=True)
class SymbolicSpan:
    """This is a value, or the two ends of an interval, that exact arithmetic on constants does not give."""

    ends: tuple[Scalar, ...]


@dataclass(frozen=True)
class Always:
    """The condition holds at every time in the window. With a `mode`, it need hold only while a run is in that."""

    condition: Predicate
    window: Span
    mode: str | None = None


@dataclass(frozen=True)
class Eventually:
    """The condition holds at some time in the window. Only the opposite of an `always` may have a `mode`."""

    condition: Predicate
    window: Span
    mode: str | None = None


@dataclass(frozen=True)
class Temporal:
    """The formula `text` of signal temporal logic holds at the start. `clause` is its normal form.

    The window has all times on which it depends. With a `period` above 0, it speaks only of times that far apart.
    """

    text: Predicate
    clause: Clause
    window: Span
    period: Fraction = Fraction(0)

    @property
    def condition(self) -> Predicate:
        """This is all of its conditions together."""
        return junction("and", self.clause.conditions)


TemporalFormula = Always | Eventually | Temporal


@dataclass(frozen=True)
class Property:
    """A property is a named temporal formula that every run is to satisfy."""

    name: str
    formula: TemporalFormula
    has_own_window: bool = field(default=False, compare=False, repr=False)  # it stays when the horizon changes

    @property
    def condition(self) -> Predicate:
        """The formula asks for this condition on the states."""
        return self.formula.condition

    @property
    def during(self) -> Span:
        """The formula speaks of these times."""
        return self.formula.window

    @property
    def mode(self) -> str | None:
        """The formula speaks only of this mode, or of all if it is None."""
        return None if isinstance(self.formula, Temporal) else self.formula.mode

    @property
    def is_eventual(self) -> bool:
        """This is true if the condition need hold only once."""
        return isinstance(self.formula, Eventually)

    @property
    def temporal(self) -> Temporal | None:
        """This is the formula, if it is neither `always` nor `eventually`."""
        return self.formula if isinstance(self.formula, Temporal) else None

    def to_dict(self, horizon: Span) -> dict[str, Any]:
        """Return the property in the form of the model schema. A window that is just the horizon is left out."""
        if self.temporal:
            period = {"period": write_constant(self.temporal.period)} if self.temporal.period else {}
            return {"name": self.name, "formula": str(self.temporal.text), **period}
        data: dict[str, Any] = {"name": self.name, "eventually" if self.is_eventual else "always": str(self.condition)}
        if self.mode:
            data["mode"] = self.mode
        if self.has_own_window or self.during != horizon:
            data["during"] = list(map(write_constant, self.during))
        return data


@dataclass(frozen=True)
class Mode:
    """A mode's equations add to the model's, or override them. A run that would leave the invariant ends there."""

    dynamics: dict[str, Scalar] = field(default_factory=dict)
    invariant: Predicate | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the mode in the form of the model schema."""
        parts = {"dynamics": _printed(self.dynamics), "invariant": self.invariant and str(self.invariant)}
        return {key: value for key, value in parts.items() if value}


@dataclass(frozen=True)
class Jump:
    """A jump has a guard `when`, or times `at`, or a period `every`.

    Without a `source` it leaves any mode, and without a `target` it stays in the same one.
    """

    source: str | None = None
    target: str | None = None
    when: Predicate | None = None
    at: tuple[Fraction, ...] = ()
    every: Fraction | None = None
    reset: dict[str, Scalar] = field(default_factory=dict)
    optional: bool = False
    number: int = field(default=0, compare=False, repr=False)  # of its [[jump]], which gives several if it lists modes

    def leaves(self, mode: str) -> bool:
        """Tell whether a run in that mode can take this jump."""
        return self.source in (None, mode)

    @property
    def is_urgent(self) -> bool:
        """An urgent jump happens as soon as its guard holds."""
        return self.when is not None and not self.optional

    @property
    def changes_no_state(self) -> bool:
        """This is true if the reset gives each variable its own value."""
        return all(value == Name(name) for name, value in self.reset.items())

    def to_dict(self) -> dict[str, Any]:
        """Return the jump in the form of the model schema."""
        parts = {
            "from": self.source,
            "to": self.target,
            "when": self.when and str(self.when),
            "at": list(map(write_constant, self.at)),
            "every": self.every and write_constant(self.every),
            "reset": _printed(self.reset),
            "optional": self.optional,
        }
        return {key: value for key, value in parts.items() if value}


@dataclass(frozen=True)
class InitialBall:
    """This is the set (x − center)ᵀ·metric·(x − center) ≤ radius². The metric's rows follow the variables."""

    center: dict[str, Fraction]
    radius: Fraction
    metric: list[list[Fraction]] | None = None


@dataclass(frozen=True)
class Model:
    """A model is what is to be verified. `make_model`, `load_model` and `parse_model` build and validate one."""

    name: str
    dynamics: dict[str, Scalar]
    parameters: dict[str, Span | SymbolicSpan]
    initial: dict[str, Span | SymbolicSpan]
    ball: InitialBall | None
    horizon: Span
    properties: tuple[Property, ...] = ()
    settings: Settings = field(default_factory=Settings)
    definitions: dict[str, Scalar] = field(default_factory=dict)
    inputs: dict[str, Span] = field(default_factory=dict)  # by name; each is any measurable signal within its interval
    modes: dict[str, Mode] = field(default_factory=dict)
    jumps: tuple[Jump, ...] = ()
    initial_mode: str | None = None
    max_jumps: int | None = None
    is_cut: bool = field(default=False, repr=False)  # whether the horizon stands for one that has no end
    # By mode, the ranges that are to be proved for states that do not move in it.
    frozen: dict[str, dict[str, Span]] = field(default_factory=dict, repr=False)
    runs_end: Span | None = field(default=None, repr=False)  # when an invariant that was left out would end the runs
    notes: tuple[str, ...] = field(default=(), compare=False, repr=False)  # on how its file was read
    legend: Legend = field(default_factory=Legend, compare=False, repr=False)  # if it is an expansion of notation
    networks: dict[str, Network] = field(default_factory=dict)

    @property
    def is_endless(self) -> bool:
        """An endless model asks about all time."""
        return self.is_cut or self.horizon[1] == ENDLESS

    def cut(self, end: Fraction) -> Model:
        """Return the part of an endless model that is computed. The windows of its properties stay as they are."""
        return replace(self, horizon=(self.horizon[0], end), is_cut=True)

    @property
    def variables(self) -> list[str]:
        """The variables are listed as they first appear in `dynamics`, and then in the modes."""
        return list(dict.fromkeys([*self.dynamics, *(name for mode in self.modes.values() for name in mode.dynamics)]))

    @property
    def all_modes(self) -> dict[str, Mode]:
        """A model that names no mode has one, with no equations of its own."""
        return self.modes or {ONLY_MODE: Mode()}

    @property
    def own_variables(self) -> list[str]:
        """These are the variables without those that an expansion has added."""
        return self.legend.own(self.variables)

    @property
    def own_modes(self) -> list[str]:
        """These are the modes as the user wrote them."""
        return self.legend.own_modes(self.all_modes)

    @property
    def own_properties(self) -> list[Property]:
        """These are the properties, with just the first part of each that an expansion has divided."""
        return [claim for claim in self.properties if self.legend.property(claim.name) == claim.name]

    @property
    def first_mode(self) -> str:
        """Every run starts in this mode."""
        return self.initial_mode or next(iter(self.all_modes))

    @property
    def is_staged(self) -> bool:
        """A model is no plain ODE if it has modes, jumps or networks, 'eventually' or a formula, or no end."""
        has_only_always = all(isinstance(claim.formula, Always) for claim in self.properties)
        return bool(self.modes or self.jumps or self.networks or self.is_endless or not has_only_always)

    @property
    def has_temporal_formula(self) -> bool:
        """This tells whether a property has the key 'formula'."""
        return any(claim.temporal for claim in self.properties)

    @property
    def needs_zonotopes(self) -> bool:
        """Only that method proves a formula, or bounds a network."""
        return self.has_temporal_formula or bool(self.networks)

    @cached_property
    def has_roots(self) -> bool:
        """This tells whether it has a root or a power of max(a, 0), which only zonotopes follow through 0."""
        nodes = (node for _, expression in self.automaton_expressions() for node in expression.nodes())
        bases = (node.operands[0] for node in nodes if node.symbol in ("^", "sqrt"))
        return any(base.symbol == "max" and ZERO in base.operands for base in bases)

    @property
    def states(self) -> list[str]:
        """The states are the variables and then the uncertain parameters, whose derivative is 0."""
        return [*self.variables, *(name for name, value in self.parameters.items() if _is_interval(value))]

    @property
    def constants(self) -> dict[str, Fraction]:
        """These are the parameters that have one rational value."""
        spans = {name: value for name, value in self.parameters.items() if not isinstance(value, SymbolicSpan)}
        return {name: low for name, (low, high) in spans.items() if low == high}

    @property
    def box(self) -> dict[str, Span]:
        """This gives the initial interval of each state that has rational ends, in the order of the states."""
        given = self.parameters | self.initial
        return {name: span for name in self.states if isinstance(span := given.get(name), tuple)}

    @property
    def formulas(self) -> dict[str, SymbolicSpan]:
        """These are the initial values of the states that are neither in the box nor in the ball."""
        given = self.parameters | self.initial
        return {name: formula for name in self.states if isinstance(formula := given.get(name), SymbolicSpan)}

    def is_constant(self, state: str) -> bool:
        """Tell whether the state's equation is 0 in every mode, and no jump resets it."""
        return state not in self._moving

    def resting_in(self, mode: str) -> list[str]:
        """List the variables whose equation is 0 in that mode."""
        return [name for name, rate in (self.dynamics | self.all_modes[mode].dynamics).items() if _is_zero(rate)]

    @cached_property
    def _moving(self) -> set[str]:
        equations = [(self.dynamics | mode.dynamics).items() for mode in self.all_modes.values()]
        moving = {name for own in equations for name, rate in own if not _is_zero(rate)}
        return moving.union(*(jump.reset for jump in self.jumps))

    @cached_property
    def names(self) -> Names:
        """An expression may use these names. The name t is the time, unless a variable has that name."""
        return Names.of([*self.variables, *self.definitions, *self.inputs], [*self.parameters, "t"], self.networks)

    @cached_property
    def scope(self) -> Scope:
        """This scope is for the equations, the jumps and the properties."""
        derived = {name: value.ends for name, value in self.parameters.items() if isinstance(value, SymbolicSpan)}
        named = {name: ends for name, ends in derived.items() if len(ends) == 1}
        named |= {name: (value,) for name, value in self.definitions.items()}
        return Scope(self.states, self.constants, named, list(self.inputs), self.networks)

    @cached_property
    def start_scope(self) -> Scope:
        """This scope is for the initial values."""
        named = {name: formula.ends for name, formula in self.formulas.items()}
        return replace(self.scope, named={**self.scope.named, **named})

    def equation(self, state: str, mode: str | None = None) -> Scalar:
        """Return the derivative of a state in that mode."""
        if mode in self.modes and state in (own := self.modes[mode].dynamics):
            return own[state]
        return self.dynamics.get(state, ZERO)

    def automaton_expressions(self) -> Iterator[tuple[str, Expr]]:
        """List each definition, equation, invariant, reset and guard, with its place in a model file."""
        yield from ((f"[definitions] {name}", value) for name, value in self.definitions.items())
        yield from ((f"[dynamics] {name}", rate) for name, rate in self.dynamics.items())
        for title, mode in self.modes.items():
            yield from ((f"[modes.{title}] dynamics.{name}", rate) for name, rate in mode.dynamics.items())
        yield from self.resets()
        yield from self.guards_and_invariants()

    def resets(self) -> Iterator[tuple[str, Scalar]]:
        """List each new value that a jump gives, with its place in a model file."""
        for jump in self.jumps:
            yield from ((f"[[jump]] {jump.number} reset.{name}", value) for name, value in jump.reset.items())

    def guards_and_invariants(self) -> Iterator[tuple[str, Predicate]]:
        """List each invariant and each guard, with its place in a model file."""
        yield from (
            (f"[modes.{title}] invariant", mode.invariant) for title, mode in self.modes.items() if mode.invariant
        )
        yield from ((f"[[jump]] {jump.number} when", jump.when) for jump in self.jumps if jump.when)

    @property
    def version(self) -> int:
        """This is the oldest format of certificate that can hold the model."""
        if self.has_temporal_formula or self.legend.source or self.networks:
            return 3
        if self.is_staged or self.definitions or self.inputs:
            return 2
        expressions = [*self.dynamics.values(), *(claim.condition for claim in self.properties)]
        has_new_functions = any(calls_any(expression, FORMAT_2_FUNCTIONS) for expression in expressions)
        has_only_decimals = all(literal_value(constant) is not None for constant in self._stated_constants())
        return 1 if has_only_decimals and not has_new_functions else 2

    def _stated_constants(self) -> Iterator[Scalar]:
        """List the times, the parameters and the numbers of the initial set."""
        spans = [self.horizon, *(claim.during for claim in self.properties)]
        for span in [*spans, *self.parameters.values(), *self.initial.values()]:
            yield from span.ends if isinstance(span, SymbolicSpan) else map(expression_of, span)
        if self.ball:
            entries = [entry for row in self.ball.metric or [] for entry in row]
            yield from map(expression_of, [*self.ball.center.values(), self.ball.radius, *entries])

    def to_dict(self) -> dict[str, Any]:
        """Return the model in the form of its schema, without settings, and with all expressions as text."""
        horizon = (self.horizon[0], ENDLESS) if self.is_cut else self.horizon
        data: dict[str, Any] = {"name": self.name, "horizon": list(map(write_constant, horizon))}
        if self.runs_end:
            data["runs_end"] = _written(self.runs_end)
        if self.initial_mode:
            data["initial_mode"] = self.initial_mode
        if self.max_jumps is not None:
            data["max_jumps"] = str(self.max_jumps)
        if self.parameters:
            data["parameters"] = {name: _written(span) for name, span in self.parameters.items()}
        if self.inputs:
            data["inputs"] = {name: list(map(write_constant, span)) for name, span in self.inputs.items()}
        if self.networks:
            data["networks"] = {name: network.record for name, network in self.networks.items()}
        if self.definitions:
            data["definitions"] = _printed(self.definitions)
        data["dynamics"] = _printed(self.dynamics)
        if self.modes:
            data["modes"] = {name: mode.to_dict() for name, mode in self.modes.items()}
        if self.jumps:
            data["jump"] = [jump.to_dict() for jump in self.jumps]
        if self.initial:
            data["initial"] = {name: _written(span) for name, span in self.initial.items()}
        if self.ball:
            center = {name: write_constant(value) for name, value in self.ball.center.items()}
            data["initial_ball"] = {"center": center, "radius": write_constant(self.ball.radius)}
            if self.ball.metric:
                data["initial_ball"]["metric"] = [list(map(write_constant, row)) for row in self.ball.metric]
        if self.properties:
            data["property"] = [claim.to_dict(horizon) for claim in self.properties]
        if self.legend.source:
            data["notation"] = self.legend.source
        return data

    def to_toml(self) -> str:
        """Return the model as a model file, settings included. Its notes are comments."""
        return write_toml(self.to_dict(), self.settings, self.notes)


def _is_zero(rate: Scalar) -> bool:
    """Only the number itself counts, as in the checker."""
    return isinstance(rate, Number) and rate.value == 0


def _is_interval(value: Span | SymbolicSpan) -> bool:
    return len(value.ends) == 2 if isinstance(value, SymbolicSpan) else value[0] < value[1]


def _printed(expressions: Mapping[str, Expr]) -> dict[str, str]:
    return {name: str(expression) for name, expression in expressions.items()}


def _written(span: Span | SymbolicSpan) -> str | list[str]:
    if isinstance(span, SymbolicSpan):
        return list(map(str, span.ends)) if _is_interval(span) else str(span.ends[0])
    return write_constant(span[0]) if span[0] == span[1] else list(map(write_constant, span))
