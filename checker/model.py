"""The problem that a certificate is about."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

from .errors import require
from .expression import JUNCTIONS, RESERVED_FUNCTIONS, Formula, parse_condition, tokens
from .scope import Ends, Real, Scope, ends_of, is_literal
from .smoothing import Sides, Smooth, by_cases, smoothed
from .tape import MAX_NODES, Tape

MAX_PROPERTY_NODES = 3 * MAX_NODES


class Span(NamedTuple):
    low: Fraction
    high: Fraction

    def holds(self, value: Fraction) -> bool:
        return self.low <= value <= self.high


class Window(NamedTuple):
    """The times, or the values of an input, from `first` to `last`. They all lie from `low` to `high`."""

    first: Real
    last: Real

    @property
    def low(self) -> Fraction:
        return self.first.low

    @property
    def high(self) -> Fraction:
        return self.last.high

    @property
    def with_leeway(self) -> Span:
        return Span(self.low - self.first.leeway, self.high + self.last.leeway)


@dataclass(frozen=True)
class InitialBall:
    """(x − center)ᵀ·metric·(x − center) ≤ radius², over the states `rows`. There may be none."""

    rows: list[int]
    center: list[Real]
    radius: Real
    metric: list[list[Real]]


@dataclass(frozen=True)
class Property:
    """The formula holds throughout the window. The tape has an output for each of its inequalities.

    Those are the `rough` ones, with their kinks. Along a step they are expanded in their `smooth` form.
    """

    name: str
    text: str
    window: Window
    rough: Tape
    smooth: Smooth
    formula: Formula

    @cached_property
    def sufficient(self) -> set[int]:
        """The inequalities that have only "or" above them, so that each alone makes the formula hold."""
        rows = count()
        stack: list[set[int]] = []
        for op in self.formula:
            if op == "positive":
                stack.append({next(rows)})
            elif op == "or":
                right = stack.pop()
                stack[-1] |= right
            else:
                stack[-2:] = [set()]
        return stack.pop()

    @property
    def has_kinks(self) -> bool:
        return any(node.op in ("max", "root") for node in self.rough.nodes)


class Model:
    """From data that fits the schema. The *states* are the variables and then the uncertain parameters.

    `states` gives their order, which is by default that of the data.
    The tapes take the states, time and the `inputs`, which are in the order of their names.
    Each state starts in `ball`, between rational ends in `box`, or as one of the `formulas` says.
    Every other parameter is a rational in `constants`, or an expression in `derived`.
    """

    def __init__(self, data: dict[str, Any], states: list[str] | None = None, version: int = 2) -> None:
        self.version = version
        self.name = data.get("name", "")
        dynamics = data["dynamics"]
        parameters = {name: ends_of(value) for name, value in data.get("parameters", {}).items()}
        self.definitions = {name: str(text) for name, text in data.get("definitions", {}).items()}
        inputs = dict(sorted(data.get("inputs", {}).items()))
        require_clear_names(list(dynamics), parameters, list(self.definitions), list(inputs))

        fixed = fixed_parameters(parameters)
        uncertain = {name: ends for name, ends in parameters.items() if name not in fixed}
        self.states = states or [*dynamics, *uncertain]
        variables = self.states[: len(dynamics)]
        listed = sorted(variables) == sorted(dynamics) and sorted(self.states[len(dynamics) :]) == sorted(uncertain)
        require(listed, "format", "'states' must list the variables, then the uncertain parameters")
        self.equations = {name: str(dynamics[name]) for name in variables}

        time = "(time)" if "t" in [*dynamics, *parameters, *self.definitions] else "t"  # the model may take the name
        named: dict[str, Ends] = {name: (text,) for name, text in (fixed | self.definitions).items()}
        self.scope = Scope([*self.states, time, *inputs], named)
        self.scope.compile(list(self.definitions))  # even one that nothing uses must be an expression
        values = {name: self.scope.rational(text) for name, text in fixed.items()}
        self.constants = {name: value for name, value in values.items() if value is not None}
        self.derived = {name: text for name, text in fixed.items() if name not in self.constants}
        horizon = data["horizon"]
        self.horizon = self.window(horizon if isinstance(horizon, list) else ["0", horizon])
        self.inputs = {name: self.window(ends) for name, ends in inputs.items()}

        initial = {name: ends_of(value) for name, value in data.get("initial", {}).items()}
        ball = data.get("initial_ball", {"center": {}, "radius": "0"})
        require(sorted([*initial, *ball["center"]]) == sorted(dynamics), "format", "each variable needs one start")
        self.ball = self.initial_ball(ball)
        self.box: dict[int, Span] = {}
        self.formulas: dict[str, Ends] = {}
        for name, ends in (initial | uncertain).items():
            span = self.span(ends)
            if span is None:
                self.formulas[name] = ends
            else:
                self.box[self.states.index(name)] = span

        derivatives = [self.equations.get(state, "0") for state in self.states]
        self.rough_field = self.scope.compile([*derivatives, "1"])  # the last is that of time
        self.smooth, self.jacobian = self.smoothed_on(())
        self.field = self.smooth.tape
        self.is_forced = bool(self.inputs or self.smooth.kinds)

        self.properties: list[Property] = []
        for entry in data.get("property", []):
            self.properties.append(self.property(entry))
            nodes = sum(max(len(claim.rough.nodes), len(claim.smooth.tape.nodes)) for claim in self.properties)
            require(nodes <= MAX_PROPERTY_NODES, "format", "the properties have too many operations")

    def smoothed_on(self, sides: Sides) -> tuple[Smooth, Tape]:
        """The field with those sides of its kinks, and its Jacobian."""
        smooth = smoothed(self.rough_field, sides)
        jacobian = smooth.tape.copy()
        jacobian.outputs = jacobian.jacobian(smooth.tape.outputs[:-1], len(self.states))
        return smooth, jacobian

    def span(self, ends: Ends) -> Span | None:
        """None unless the ends are rational constants."""
        low, high = self.scope.rational(ends[0]), self.scope.rational(ends[-1])
        if low is None or high is None:
            return None
        require(low <= high, "format", f"the interval {list(ends)!r:.80} is reversed")
        return Span(low, high)

    def window(self, ends: list[Any]) -> Window:
        first, last = map(self.scope.real, ends)
        require(first.surely_at_most(last), "format", f"the interval {ends!r:.80} is reversed")
        return Window(first, last)

    def initial_ball(self, data: dict[str, Any]) -> InitialBall:
        rows = [row for row, name in enumerate(self.states) if name in data["center"]]
        center = [self.scope.real(data["center"][self.states[row]]) for row in rows]
        radius = self.scope.real(data["radius"])
        require(radius.low >= 0, "format", "the ball's radius is negative")
        identity = [["1" if i == j else "0" for j in rows] for i in rows]
        metric = [[self.scope.real(entry) for entry in row] for row in data.get("metric", identity)]
        square = len(metric) == len(rows) and all(len(row) == len(rows) for row in metric)
        require(square, "format", "the ball's metric needs a row and a column for each of its variables")
        transposed = [list(column) for column in zip(*metric, strict=True)]
        require(metric == transposed, "format", "the ball's metric must be symmetric")
        return InitialBall(rows, center, radius, metric)

    def property(self, data: dict[str, Any]) -> Property:
        window = self.window(data["during"]) if "during" in data else self.horizon
        inside = self.horizon.first.surely_at_most(window.first) and window.last.surely_at_most(self.horizon.last)
        require(inside, "format", "a property's window is outside the horizon")
        text = str(data["always"])
        tape, names = self.scope.prepare([text], roots=self.version > 1)
        formula = by_cases(tape, parse_condition(text, tape, names))
        return Property(data["name"], text, window, tape, smoothed(tape), formula)

    def statement(self) -> dict[str, object]:
        """All that the theorem depends on, in a form that ignores spacing and the spelling of rational numbers."""
        properties = sorted(self.properties, key=lambda claim: claim.name)
        formulas = {name: [tokens(text) for text in ends] for name, ends in self.formulas.items()}
        return {
            "variables": self.states,
            "parameters": (self.constants, {name: tokens(text) for name, text in self.derived.items()}),
            "inputs": self.inputs,
            "definitions": {name: tokens(text) for name, text in self.definitions.items()},
            "equations": {name: tokens(text) for name, text in self.equations.items()},
            "horizon": self.horizon,
            "initial set": (self.box, formulas, self.ball),
            "properties": [(claim.name, tokens(claim.text), claim.window) for claim in properties],
        }


def require_clear_names(
    variables: list[str], parameters: dict[str, Ends], definitions: list[str], inputs: list[str]
) -> None:
    names = [*variables, *parameters, *definitions, *inputs, *JUNCTIONS, *RESERVED_FUNCTIONS]
    require({"t", "pi"}.isdisjoint(inputs), "format", "an input may not be called t or pi")
    require(len(set(names)) == len(names), "format", "a name is reserved or given twice")
    require(all(name.isidentifier() for name in names), "format", "a name is not made of letters and digits")
    if "pi" in variables + definitions:
        uses_pi = any("pi" in tokens(text) for ends in parameters.values() for text in ends)
        require(not uses_pi, "format", "a parameter uses pi, which is the name of a variable or a definition")


def fixed_parameters(parameters: dict[str, Ends]) -> dict[str, str]:
    """The text of each that has one value, or rational ends that are equal. A parameter may use only parameters."""
    fixed: dict[str, Ends] = {}
    for name in Scope([], parameters).order:
        ends = parameters[name]
        if all(map(is_literal, ends)):
            scope = Scope([], {})  # a thousand decimals must not cost a thousand scopes of that size
        else:
            scope = Scope([other for other in parameters if other not in fixed], fixed)
        low, high = scope.rational(ends[0]), scope.rational(ends[-1])
        if len(ends) == 1 or (low is not None and low == high):
            fixed[name] = ends[:1]
    return {name: text for name, (text,) in fixed.items()}


def texts_of(data: dict[str, Any]) -> tuple[list[str], list[str]]:
    """The expressions of a model that fits the schema, and all that stands for its constants."""
    properties = data.get("property", [])
    expressions = [data["dynamics"], data.get("definitions", {}), [entry["always"] for entry in properties]]
    constants = [data.get(key, []) for key in ("horizon", "parameters", "inputs", "initial", "initial_ball")]
    return flattened(expressions), flattened([constants, [entry.get("during", []) for entry in properties]])


def flattened(value: Any) -> list[str]:
    if isinstance(value, dict | list):
        return [text for item in (value.values() if isinstance(value, dict) else value) for text in flattened(item)]
    return [str(value)]
