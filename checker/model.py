"""The problem that a certificate is about, with exact constants."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from .errors import require
from .expression import FUNCTIONS, JUNCTIONS, Formula, decimal, parse_condition, parse_expression, tokens
from .tape import MAX_NODES, Tape

MAX_CONSTANT = 1e301
MAX_PROPERTY_NODES = 3 * MAX_NODES


class Span(NamedTuple):
    low: Fraction
    high: Fraction

    def holds(self, value: Fraction) -> bool:
        return self.low <= value <= self.high


@dataclass(frozen=True)
class InitialBall:
    """(x − center)ᵀ·metric·(x − center) ≤ radius², over the states `rows`. There may be none."""

    rows: list[int]
    center: list[Fraction]
    radius: Fraction
    metric: list[list[Fraction]]


@dataclass(frozen=True)
class Property:
    """The formula holds throughout the window. The tape has an output for each of its inequalities."""

    name: str
    text: str
    window: Span
    tape: Tape
    formula: Formula


def constant(text: object) -> Fraction:
    value = decimal(text)
    require(abs(value) < MAX_CONSTANT, "format", f"{text!r:.40} is too large")
    return value


def span(value: object) -> Span:
    """From [low, high], or from one number."""
    low, high = map(constant, value if isinstance(value, list) else [value, value])
    require(low <= high, "format", f"the interval {value!r:.80} is reversed")
    return Span(low, high)


def initial_ball(data: dict[str, Any], states: list[str]) -> InitialBall:
    rows = [row for row, name in enumerate(states) if name in data["center"]]
    center = [constant(data["center"][states[row]]) for row in rows]
    radius = constant(data["radius"])
    require(radius >= 0, "format", "the ball's radius is negative")
    identity = [["1" if i == j else "0" for j in rows] for i in rows]
    metric = [[constant(entry) for entry in row] for row in data.get("metric", identity)]
    square = len(metric) == len(rows) and all(len(row) == len(rows) for row in metric)
    require(square, "format", "the ball's metric needs a row and a column for each of its variables")
    transposed = [list(column) for column in zip(*metric, strict=True)]
    require(metric == transposed, "format", "the ball's metric must be symmetric")
    return InitialBall(rows, center, radius, metric)


class Model:
    """From data that fits the schema. The *states* are the variables and then the uncertain parameters.

    `states` gives their order, which is by default that of the data. The tapes take the states and then time.
    """

    def __init__(self, data: dict[str, Any], states: list[str] | None = None) -> None:
        self.name = data.get("name", "")
        dynamics = data["dynamics"]
        parameters = {name: span(value) for name, value in data.get("parameters", {}).items()}
        names = [*dynamics, *parameters, *JUNCTIONS, *FUNCTIONS]
        require(len(set(names)) == len(names), "format", "a name is reserved or given twice")
        require(all(name.isidentifier() for name in names), "format", "a name is not made of letters and digits")

        uncertain = {name: ends for name, ends in parameters.items() if ends.low < ends.high}
        self.constants = {name: ends.low for name, ends in parameters.items() if name not in uncertain}
        self.states = states or [*dynamics, *uncertain]
        variables = self.states[: len(dynamics)]
        listed = sorted(variables) == sorted(dynamics) and sorted(self.states[len(dynamics) :]) == sorted(uncertain)
        require(listed, "format", "'states' must list the variables, then the uncertain parameters")
        self.equations = {name: str(dynamics[name]) for name in variables}

        horizon = data["horizon"]
        self.horizon = span(horizon if isinstance(horizon, list) else ["0", horizon])

        initial = {name: span(value) for name, value in data.get("initial", {}).items()}
        ball = data.get("initial_ball", {"center": {}, "radius": "0"})
        require(sorted([*initial, *ball["center"]]) == sorted(dynamics), "format", "each variable needs one start")
        self.box = {self.states.index(name): ends for name, ends in (initial | uncertain).items()}
        self.ball = initial_ball(ball, self.states)

        self.field = self.derivatives()
        self.field.outputs.append(self.field.number(1))  # the derivative of time
        self.jacobian = self.derivatives()
        self.jacobian.outputs = self.jacobian.jacobian(self.jacobian.outputs, len(self.states))

        self.properties: list[Property] = []
        for entry in data.get("property", []):
            self.properties.append(self.property(entry))
            nodes = sum(len(claim.tape.nodes) for claim in self.properties)
            require(nodes <= MAX_PROPERTY_NODES, "format", "the properties have too many operations")

    def new_tape(self) -> tuple[Tape, dict[str, int]]:
        """A tape, and the node of each name. The name t is time, unless the model has taken it."""
        tape = Tape(len(self.states) + 1)
        names = {"t": len(self.states)}
        names |= {name: row for row, name in enumerate(self.states)}
        names |= {name: tape.number(value) for name, value in self.constants.items()}
        return tape, names

    def derivatives(self) -> Tape:
        tape, names = self.new_tape()
        tape.outputs = [parse_expression(self.equations.get(state, "0"), tape, names) for state in self.states]
        return tape

    def property(self, data: dict[str, Any]) -> Property:
        window = span(data["during"]) if "during" in data else self.horizon
        require(all(map(self.horizon.holds, window)), "format", "a property's window is outside the horizon")
        tape, names = self.new_tape()
        text = str(data["always"])
        return Property(data["name"], text, window, tape, parse_condition(text, tape, names))

    def statement(self) -> dict[str, object]:
        """All that the theorem depends on, in a form that ignores spacing and the spelling of numbers."""
        properties = sorted(self.properties, key=lambda claim: claim.name)
        return {
            "variables": self.states,
            "parameters": self.constants,
            "equations": {name: tokens(text) for name, text in self.equations.items()},
            "horizon": self.horizon,
            "initial set": (self.box, self.ball),
            "properties": [(claim.name, tokens(claim.text), claim.window) for claim in properties],
        }
