"""A validated model: equations, initial set, horizon and properties, with exact constants."""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from .decimals import write_decimal
from .settings import Settings
from .syntax import Node, parse_condition, parse_expression
from .toml_writer import write_toml

Span = tuple[Fraction, Fraction]
MAX_STATES = MAX_PROPERTIES = 100


@dataclass(frozen=True)
class Property:
    """`always` must hold at every time in `during`."""

    name: str
    always: str
    during: Span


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
    parameters: dict[str, Span]
    initial: dict[str, Span]
    ball: InitialBall | None
    horizon: Span
    properties: tuple[Property, ...] = ()
    settings: Settings = field(default_factory=Settings)

    @property
    def variables(self) -> list[str]:
        return list(self.dynamics)

    @property
    def states(self) -> list[str]:
        """The variables, then the uncertain parameters: states whose derivative is 0."""
        return [*self.dynamics, *(name for name, (low, high) in self.parameters.items() if low < high)]

    @property
    def constants(self) -> dict[str, Fraction]:
        return {name: low for name, (low, high) in self.parameters.items() if low == high}

    @property
    def box(self) -> dict[str, Span]:
        """The initial interval of each state outside the ball, in the order of the states."""
        given = self.parameters | self.initial
        return {name: given[name] for name in self.states if name in given}

    def equation(self, state: str) -> Node:
        """The tree of a state's derivative. The name t is time, unless a variable has that name."""
        return parse_expression(self.dynamics.get(state, "0"), self._names, f"[dynamics] {state}")

    def condition(self, claim: Property) -> Node:
        return parse_condition(claim.always, self._names, f"[[property]] {claim.name!r}")

    @property
    def _names(self) -> set[str]:
        return {*self.dynamics, *self.parameters, "t"}

    def to_dict(self) -> dict[str, Any]:
        """The model in the form of its schema, without settings, and with numbers as decimal strings."""
        data: dict[str, Any] = {"name": self.name, "horizon": list(map(write_decimal, self.horizon))}
        if self.parameters:
            data["parameters"] = {name: _written(span) for name, span in self.parameters.items()}
        data["dynamics"] = dict(self.dynamics)
        if self.initial:
            data["initial"] = {name: _written(span) for name, span in self.initial.items()}
        if self.ball:
            center = {name: write_decimal(value) for name, value in self.ball.center.items()}
            data["initial_ball"] = {"center": center, "radius": write_decimal(self.ball.radius)}
            if self.ball.metric:
                data["initial_ball"]["metric"] = [list(map(write_decimal, row)) for row in self.ball.metric]
        for claim in self.properties:
            window = {} if claim.during == self.horizon else {"during": list(map(write_decimal, claim.during))}
            data.setdefault("property", []).append({"name": claim.name, "always": claim.always, **window})
        return data

    def to_toml(self) -> str:
        """The model as a model file, settings included."""
        return write_toml(self.to_dict(), self.settings)


def _written(span: Span) -> str | list[str]:
    return write_decimal(span[0]) if span[0] == span[1] else list(map(write_decimal, span))
