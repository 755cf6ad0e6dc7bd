"""This is the problem that a certificate is about."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

from .. import rules
from ..arithmetic.tape import MAX_NODES, Tape
from ..errors import require
from .expression import JUNCTIONS, RESERVED_FUNCTIONS, Formula, parse_condition, tokens
from .scope import ENDLESS, Ends, Real, Scope, ends_of, is_literal

MAX_VARIABLES = 600
MAX_PROPERTY_NODES = 3 * MAX_NODES
ONLY_MODE = "default"  # of a model that names none


class Span(NamedTuple):
    """A span is the closed interval between two rationals."""

    low: Fraction
    high: Fraction

    def holds(self, value: Fraction) -> bool:
        """This tells whether the value lies in the span."""
        return self.low <= value <= self.high


class Window(NamedTuple):
    """A window is the times, or the values of an input, from `first` to `last`. They all lie from `low` to `high`."""

    first: Real
    last: Real

    @property
    def low(self) -> Fraction:
        """This is a rational at or below the first end."""
        return self.first.low

    @property
    def high(self) -> Fraction:
        """This is a rational at or above the last end."""
        return self.last.high

    @property
    def with_leeway(self) -> Span:
        """This span holds all decimals that may stand for the window's ends."""
        return Span(self.low - self.first.leeway, self.high + self.last.leeway)


class InitialBall(NamedTuple):
    """This is the set (x − center)ᵀ·metric·(x − center) ≤ radius², over the states `rows`. There may be none."""

    rows: list[int]
    center: list[Real]
    radius: Real
    metric: list[list[Real]]


class Mode(NamedTuple):
    """A mode has the text of an equation for every variable, and perhaps of an invariant."""

    equations: dict[str, str]
    invariant: str | None


class Smooth(NamedTuple):
    """A smooth form of some expressions has no kinks. The coefficients of any relaxations follow its tape's inputs."""

    tape: Tape
    arguments: Tape  # for each kink in turn, a − b or the radicand
    kinds: tuple[str, ...]  # "max" or "root"


def smooth_form(rough: Tape) -> Smooth:
    """The result is the tape itself if it has no kinks, and else has a relaxation in place of each."""
    return rules.kinks.smoothing.smoothed(rough) if rough.has_kinks else Smooth(rough, Tape(rough.inputs), ())


@dataclass(frozen=True)
class Property:
    """A property's formula holds throughout its window, perhaps only in one mode; or, if it is eventual, once in it.

    The tape has an output for each of its inequalities.
    Those are the `rough` ones, with their kinks. Along a step they are expanded in their `smooth` form.
    """

    name: str
    text: str
    window: Window
    rough: Tape
    smooth: Smooth
    formula: Formula
    mode: str | None = None
    is_eventual: bool = False
    is_temporal: bool = False  # if so, its text is a temporal formula, and rules/temporal/ gives it its meaning


class Dynamics:
    """This is what a step needs.

    The field takes the states, time and the inputs. Its last output is the rate of time.
    """

    def __init__(self, states: list[str], inputs: dict[str, Window], rough_field: Tape) -> None:
        self.states = states
        self.inputs = inputs
        self.rough_field = rough_field
        self.smooth = smooth_form(rough_field)
        self.field = self.smooth.tape
        self.is_forced = bool(self.inputs or self.smooth.kinds)

    @cached_property
    def jacobian(self) -> Tape:
        """These are the derivatives by the states. Zonotopes need none, and a network has none on a tape."""
        return self.field.jacobian(self.field.outputs[:-1], len(self.states))


class Model(Dynamics):
    """A model is read from data that fits the schema. Its *states* are the variables and then the uncertain parameters.

    `states` gives their order, which is by default that of the data.
    The tapes take the states, time and the `inputs`, which are in the order of their names.
    Each state starts in `ball`, between rational ends in `box`, or as one of the `formulas` says.
    Every other parameter is a rational in `constants`, or an expression in `derived`.
    If there are modes, its own equations and field are those of the first.
    """

    def __init__(self, data: dict[str, Any], states: list[str] | None = None, version: int = 3) -> None:
        self.data = data
        self.version = version
        self.name = data.get("name", "")
        dynamics = variables_of(data)
        require(0 < len(dynamics) <= MAX_VARIABLES, "format", f"a model has from 1 to {MAX_VARIABLES} variables")
        parameters = {name: ends_of(value) for name, value in data.get("parameters", {}).items()}
        self.definitions = {name: str(text) for name, text in data.get("definitions", {}).items()}
        inputs = dict(sorted(data.get("inputs", {}).items()))
        require_clear_names(dynamics, parameters, list(self.definitions), list(inputs))

        fixed = fixed_parameters(parameters)
        uncertain = {name: ends for name, ends in parameters.items() if name not in fixed}
        self.states = states or [*dynamics, *uncertain]
        variables = self.states[: len(dynamics)]
        listed = sorted(variables) == sorted(dynamics) and sorted(self.states[len(dynamics) :]) == sorted(uncertain)
        require(listed, "format", "'states' must list the variables, then the uncertain parameters")
        if data.get("modes"):
            self.modes = rules.hybrid.modes.read_modes(data, variables)
        else:
            self.modes = {ONLY_MODE: Mode({name: str(data["dynamics"][name]) for name in variables}, None)}
        self.initial_mode = data.get("initial_mode", next(iter(self.modes)))
        is_clear = "initial_mode" in data or len(self.modes) == 1
        require(is_clear and self.initial_mode in self.modes, "format", "'initial_mode' must name a mode")
        self.equations = self.modes[self.initial_mode].equations

        time = "(time)" if "t" in [*dynamics, *parameters, *self.definitions] else "t"  # the model may take the name
        named: dict[str, Ends] = {name: (text,) for name, text in (fixed | self.definitions).items()}
        self.scope = Scope([*self.states, time, *inputs], named)
        if "networks" in data:
            self.scope.networks = rules.networks.layers.read_networks(data["networks"], [*self.scope.inputs, *named])
        self.scope.compile(list(self.definitions))  # even one that nothing uses must be an expression
        values = {name: self.scope.rational(text) for name, text in fixed.items()}
        self.constants = {name: value for name, value in values.items() if value is not None}
        self.derived = {name: text for name, text in fixed.items() if name not in self.constants}
        horizon = data["horizon"]
        self.horizon = self.times(horizon if isinstance(horizon, list) else ["0", horizon])
        self.is_endless = self.horizon.last == ENDLESS
        self.jumps = rules.hybrid.modes.read_jumps(data, self.scope, self.modes, variables) if data.get("jump") else []
        self.max_jumps = rules.hybrid.modes.read_limit(data, self.scope) if "max_jumps" in data else None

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
        bounds = {name: self.window(ends) for name, ends in inputs.items()}
        super().__init__(self.states, bounds, self.scope.compile([*derivatives, "1"]))

        self.properties: list[Property] = []
        for entry in data.get("property", []):
            self.properties.append(self.property(entry))
            nodes = sum(max(len(claim.rough.nodes), len(claim.smooth.tape.nodes)) for claim in self.properties)
            require(nodes <= MAX_PROPERTY_NODES, "format", "the properties have too many operations")
        self.is_hybrid = bool(data.get("modes") or self.jumps)
        has_only_always = all("always" in one for one in data.get("property", []))
        self.is_staged = self.is_hybrid or self.is_endless or "networks" in data or not has_only_always

    def span(self, ends: Ends) -> Span | None:
        """The result is the interval between the ends, or None unless they are rational constants."""
        low = self.scope.rational(ends[0])
        high = self.scope.rational(ends[-1])
        if low is None or high is None:
            return None
        require(low <= high, "format", f"the interval {list(ends)!r:.80} is reversed")
        return Span(low, high)

    def window(self, ends: list[Any]) -> Window:
        """The result is the window between two constants."""
        first, last = map(self.scope.real, ends)
        require(first.surely_at_most(last), "format", f"the interval {ends!r:.80} is reversed")
        return Window(first, last)

    def times(self, ends: list[Any]) -> Window:
        """The result is a window of time, which may have no end."""
        last = ends_of(ends[1])[0]
        if tokens(last) != [ENDLESS.text]:
            return self.window(ends)
        return rules.hybrid.modes.endless_window(self.scope, ends[0])

    def initial_ball(self, data: dict[str, Any]) -> InitialBall:
        """The result is the ball that the table describes, with its rows in the order of the states."""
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
        """The result is the property that the table describes, compiled to a tape."""
        if "formula" in data:
            return rules.temporal.claims.read_property(self, data)
        window = self.times(data["during"]) if "during" in data else self.horizon
        inside = self.horizon.first.surely_at_most(window.first) and window.last.surely_at_most(self.horizon.last)
        require(inside, "format", "a property's window is outside the horizon")
        require("mode" not in data or data["mode"] in self.modes, "format", "a property names no mode")
        text = str(data["always"] if "always" in data else data["eventually"])
        tape, names = self.scope.prepare([text], roots=self.version > 1)
        formula = parse_condition(text, tape, names)
        if tape.has_kinks:
            formula = rules.kinks.cases.by_cases(tape, formula)
        smooth = smooth_form(tape)
        return Property(data["name"], text, window, tape, smooth, formula, data.get("mode"), "eventually" in data)


def variables_of(data: dict[str, Any]) -> list[str]:
    """The result has the model's variables, in the order in which they first appear."""
    tables = [data, *data.get("modes", {}).values()]
    return list(dict.fromkeys(name for table in tables for name in table.get("dynamics", {})))


def require_clear_names(
    variables: list[str], parameters: dict[str, Ends], definitions: list[str], inputs: list[str]
) -> None:
    """This confirms that each name has one meaning."""
    names = [*variables, *parameters, *definitions, *inputs, *JUNCTIONS, *RESERVED_FUNCTIONS]
    require({"t", "pi"}.isdisjoint(inputs), "format", "an input may not be called t or pi")
    require(len(set(names)) == len(names), "format", "a name is reserved or given twice")
    require(all(name.isidentifier() for name in names), "format", "a name is not made of letters and digits")
    if "pi" in variables + definitions:
        uses_pi = any("pi" in tokens(text) for ends in parameters.values() for text in ends)
        require(not uses_pi, "format", "a parameter uses pi, which is the name of a variable or a definition")


def fixed_parameters(parameters: dict[str, Ends]) -> dict[str, str]:
    """The result has the text of each parameter with one value, or equal rational ends. It may use only parameters."""
    fixed: dict[str, Ends] = {}
    for name in Scope([], parameters).order:
        ends = parameters[name]
        if all(map(is_literal, ends)):
            scope = Scope([], {})  # a thousand decimals must not cost a thousand scopes of that size
        else:
            scope = Scope([other for other in parameters if other not in fixed], fixed)
        values = [scope.rational(text) for text in ends]
        if len(ends) == 1 or (None not in values and values[0] == values[-1]):
            fixed[name] = ends[:1]
    return {name: text for name, (text,) in fixed.items()}


def texts_of(data: dict[str, Any]) -> tuple[list[str], list[str]]:
    """The result has the expressions of a model that fits the schema, and all that stands for its constants."""
    properties = data.get("property", [])
    jumps = data.get("jump", [])
    expressions = entries([data, *properties], "dynamics", "definitions", "modes", "always", "eventually", "formula")
    constants = entries([data], "horizon", "parameters", "inputs", "initial", "initial_ball", "max_jumps")
    constants += entries(properties, "during", "period") + entries(jumps, "at", "every")
    return expressions + entries(jumps, "when", "reset"), constants


def entries(tables: list[dict[str, Any]], *keys: str) -> list[str]:
    """The result has all texts under those keys of those tables."""
    return flattened([table[key] for table in tables for key in keys if key in table])


def flattened(value: Any) -> list[str]:
    """The result has all texts within nested lists and tables."""
    if isinstance(value, dict | list):
        return [text for item in (value.values() if isinstance(value, dict) else value) for text in flattened(item)]
    return [str(value)]
