"""A validated model: equations, initial set, horizon and properties, with exact constants."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

from clrt_cert.expressions.scope import Scope
from clrt_cert.expressions.syntax import FORMAT_2_FUNCTIONS, Names, Node, parse_condition, parse_expression

from .constants import ENDLESS, is_literal, write_constant
from .settings import Settings
from .toml_writer import write_toml

Span = tuple[Fraction, Fraction]
MAX_STATES, MAX_PROPERTIES, MAX_INPUTS = 600, 100, 100
MAX_MODES, MAX_JUMPS = 1000, 5000
ONLY_MODE = "default"  # of a model that names none


@dataclass(frozen=True)
class Formula:
    """A value, or the two ends of an interval, that exact arithmetic on constants does not give."""

    ends: tuple[str, ...]


@dataclass(frozen=True)
class Property:
    """`always` must hold at every time in `during`, perhaps only in one `mode`; or `eventually` at some time in it."""

    name: str
    always: str
    during: Span
    mode: str | None = None
    eventually: str = ""
    has_own_window: bool = field(default=False, compare=False, repr=False)  # it stays when the horizon changes

    @property
    def text(self) -> str:
        return self.eventually or self.always


@dataclass(frozen=True)
class Mode:
    """Its equations add to the model's, or override them. A run that would leave the invariant ends there."""

    dynamics: dict[str, str] = field(default_factory=dict)
    invariant: str | None = None


@dataclass(frozen=True)
class Jump:
    """It has one of `when`, `at` and `every`. Without a `source` any mode has it, and without a `target` it stays."""

    source: str | None = None
    target: str | None = None
    when: str | None = None
    at: tuple[Fraction, ...] = ()
    every: Fraction | None = None
    reset: dict[str, str] = field(default_factory=dict)
    optional: bool = False
    number: int = field(default=0, compare=False, repr=False)  # of its [[jump]], which gives several if it lists modes

    def leaves(self, mode: str) -> bool:
        return self.source in (None, mode)

    def to_dict(self) -> dict[str, Any]:
        given = {"from": self.source, "to": self.target, "when": self.when, "at": list(map(write_constant, self.at))}
        every = self.every and write_constant(self.every)
        parts = given | {"every": every, "reset": dict(self.reset), "optional": self.optional}
        return {key: value for key, value in parts.items() if value}


@dataclass(frozen=True)
class InitialBall:
    """(x − center)ᵀ·metric·(x − center) ≤ radius². The metric's rows follow the order of the variables."""

    center: dict[str, Fraction]
    radius: Fraction
    metric: list[list[Fraction]] | None = None


@dataclass(frozen=True)
class Model:
    """Build one with `make_model`, `load_model` or `parse_model`, which validate it."""

    name: str
    dynamics: dict[str, str]
    parameters: dict[str, Span | Formula]
    initial: dict[str, Span | Formula]
    ball: InitialBall | None
    horizon: Span
    properties: tuple[Property, ...] = ()
    settings: Settings = field(default_factory=Settings)
    definitions: dict[str, str] = field(default_factory=dict)
    inputs: dict[str, Span] = field(default_factory=dict)  # by name; each is any measurable signal within its interval
    modes: dict[str, Mode] = field(default_factory=dict)
    jumps: tuple[Jump, ...] = ()
    initial_mode: str | None = None
    max_jumps: int | None = None
    is_cut: bool = field(default=False, repr=False)  # whether the horizon stands for one that has no end
    frozen: dict[str, dict[str, Span]] = field(
        default_factory=dict, repr=False
    )  # by mode, ranges that are to be proved
    runs_end: Span | None = field(default=None, repr=False)  # when an invariant that was left out would end the runs
    notes: tuple[str, ...] = field(default=(), compare=False, repr=False)  # on how its file was read

    @property
    def is_endless(self) -> bool:
        """Whether it asks about all time."""
        return self.is_cut or self.horizon[1] == ENDLESS

    def cut(self, end: Fraction) -> Model:
        """The part of an endless model that is computed. The windows of its properties stay as they are."""
        return replace(self, horizon=(self.horizon[0], end), is_cut=True)

    @property
    def variables(self) -> list[str]:
        """As they first appear in `dynamics`, and then in the modes."""
        return list(dict.fromkeys([*self.dynamics, *(name for mode in self.modes.values() for name in mode.dynamics)]))

    @property
    def all_modes(self) -> dict[str, Mode]:
        return self.modes or {ONLY_MODE: Mode()}

    @property
    def first_mode(self) -> str:
        return self.initial_mode or next(iter(self.all_modes))

    @property
    def is_staged(self) -> bool:
        """Whether its certificate is a graph of stages: it has modes or jumps, 'eventually', or no end."""
        return bool(self.modes or self.jumps or self.is_endless or any(claim.eventually for claim in self.properties))

    @property
    def states(self) -> list[str]:
        """The variables, then the uncertain parameters: states whose derivative is 0."""
        return [*self.variables, *(name for name, value in self.parameters.items() if _is_interval(value))]

    @property
    def constants(self) -> dict[str, Fraction]:
        """The parameters that have one rational value."""
        spans = {name: value for name, value in self.parameters.items() if not isinstance(value, Formula)}
        return {name: low for name, (low, high) in spans.items() if low == high}

    @property
    def box(self) -> dict[str, Span]:
        """The initial interval of each state that has rational ends, in the order of the states."""
        given = self.parameters | self.initial
        return {name: span for name in self.states if isinstance(span := given.get(name), tuple)}

    @property
    def formulas(self) -> dict[str, Formula]:
        """The starts of the states that are neither in the box nor in the ball."""
        given = self.parameters | self.initial
        return {name: formula for name in self.states if isinstance(formula := given.get(name), Formula)}

    def is_constant(self, state: str) -> bool:
        """Whether its equation is 0 in every mode, and no jump resets it."""
        return state not in self._moving

    def resting_in(self, mode: str) -> list[str]:
        """The variables whose equation is 0 there."""
        return [name for name, text in (self.dynamics | self.all_modes[mode].dynamics).items() if _is_zero(text)]

    @cached_property
    def _moving(self) -> set[str]:
        equations = [(self.dynamics | mode.dynamics).items() for mode in self.all_modes.values()]
        moving = {name for own in equations for name, text in own if not _is_zero(text)}
        return moving.union(*(jump.reset for jump in self.jumps))

    @cached_property
    def names(self) -> Names:
        """The name t is time, unless a variable has that name."""
        return Names.of([*self.variables, *self.definitions, *self.inputs], [*self.parameters, "t"])

    @cached_property
    def scope(self) -> Scope:
        """Of the equations and the properties."""
        derived = {name: value.ends for name, value in self.parameters.items() if isinstance(value, Formula)}
        named = {name: self._parsed(ends, f"[parameters] {name}") for name, ends in derived.items() if len(ends) == 1}
        named |= {name: self._parsed([text], f"[definitions] {name}") for name, text in self.definitions.items()}
        return Scope(self.states, self.constants, named, list(self.inputs))

    @cached_property
    def start_scope(self) -> Scope:
        """Of the initial values."""
        named = {name: self._parsed(formula.ends, f"[initial] {name}") for name, formula in self.formulas.items()}
        return Scope(self.states, self.constants, {**self.scope.named, **named}, list(self.inputs))

    def _parsed(self, texts: Sequence[str], place: str) -> tuple[Node, ...]:
        return tuple(parse_expression(text, self.names, place) for text in texts)

    def equation(self, state: str, mode: str | None = None) -> Node:
        """The tree of a state's derivative."""
        if mode in self.modes and state in (own := self.modes[mode].dynamics):
            return parse_expression(own[state], self.names, f"[modes.{mode}] dynamics.{state}")
        return parse_expression(self.dynamics.get(state, "0"), self.names, f"[dynamics] {state}")

    def condition(self, claim: Property) -> Node:
        return parse_condition(claim.text, self.names, f"[[property]] {claim.name!r}")

    @property
    def version(self) -> int:
        """The oldest format of certificate that can hold this model."""
        if self.is_staged:
            return 2
        data = self.to_dict()
        constants = [data.get(key, []) for key in ("horizon", "parameters", "initial", "initial_ball")]
        constants += [entry.get("during", []) for entry in data.get("property", [])]
        trees = [*map(self.equation, self.dynamics), *map(self.condition, self.properties)]
        new_functions = any(node.op in FORMAT_2_FUNCTIONS for tree in trees for node in tree.walk())
        is_new = self.definitions or self.inputs or new_functions
        return 2 if is_new or not all(map(is_literal, _texts(constants))) else 1

    def __getstate__(self) -> dict[str, Any]:
        """Without the parsed trees, which may be too deep for pickle."""
        return {part.name: getattr(self, part.name) for part in fields(self)}

    def to_dict(self) -> dict[str, Any]:
        """The model in the form of its schema, without settings, and with constants as strings."""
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
        if self.definitions:
            data["definitions"] = dict(self.definitions)
        data["dynamics"] = dict(self.dynamics)
        for name, mode in self.modes.items():
            parts = {"dynamics": dict(mode.dynamics), "invariant": mode.invariant}
            data.setdefault("modes", {})[name] = {key: value for key, value in parts.items() if value}
        if self.jumps:
            data["jump"] = [jump.to_dict() for jump in self.jumps]
        if self.initial:
            data["initial"] = {name: _written(span) for name, span in self.initial.items()}
        if self.ball:
            center = {name: write_constant(value) for name, value in self.ball.center.items()}
            data["initial_ball"] = {"center": center, "radius": write_constant(self.ball.radius)}
            if self.ball.metric:
                data["initial_ball"]["metric"] = [list(map(write_constant, row)) for row in self.ball.metric]
        for claim in self.properties:
            has_window = claim.has_own_window or claim.during != horizon
            window = {"during": list(map(write_constant, claim.during))} if has_window else {}
            condition = {"eventually" if claim.eventually else "always": claim.text}
            in_mode = {"mode": claim.mode} if claim.mode else {}
            data.setdefault("property", []).append({"name": claim.name, **condition, **in_mode, **window})
        return data

    def to_toml(self) -> str:
        """The model as a model file, settings included. Its notes are comments."""
        return write_toml(self.to_dict(), self.settings, self.notes)


def _is_zero(text: str) -> bool:
    return is_literal(text) and text[0] not in "+-" and Fraction(text) == 0


def _is_interval(value: Span | Formula) -> bool:
    return len(value.ends) == 2 if isinstance(value, Formula) else value[0] < value[1]


def _texts(value: Any) -> list[str]:
    if isinstance(value, str):
        return [value]
    return [text for item in (value.values() if isinstance(value, dict) else value) for text in _texts(item)]


def _written(span: Span | Formula) -> str | list[str]:
    if isinstance(span, Formula):
        return list(span.ends) if _is_interval(span) else span.ends[0]
    return write_constant(span[0]) if span[0] == span[1] else list(map(write_constant, span))
