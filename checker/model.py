"""The problem that a certificate is about, with exact constants."""

from fractions import Fraction
from typing import Any

from .errors import require
from .expression import FUNCTIONS, MAX_NODES, Tape, decimal, tokens

Span = tuple[Fraction, Fraction]


def span(value: Any) -> Span:
    low, high = (decimal(end) for end in (value if isinstance(value, list) else [value, value]))
    require(-1e301 < low <= high < 1e301, "format", f"{value} is reversed or too large")
    return low, high


class Property:
    def __init__(self, data: dict[str, Any], tape: Tape, horizon: Span) -> None:
        self.name, self.text = data["name"], str(data["always"])
        self.tape, self.formula = tape, tape.parse(self.text, tuple)  # an output for each inequality
        self.window = first, last = span(data["during"]) if "during" in data else horizon
        require(horizon[0] <= first and last <= horizon[1], "format", "a property's window is outside the horizon")


class Ball:
    """(x − center)ᵀ·metric·(x − center) ≤ radius², over the states `rows`."""

    def __init__(self, data: dict[str, Any], states: list[str]) -> None:
        self.rows = rows = [i for i, name in enumerate(states) if name in data["center"]]
        self.center, self.radius = [span(data["center"][states[i]])[0] for i in rows], span(["0", data["radius"]])[1]
        given = data.get("metric", [[str(int(i == j)) for j in rows] for i in rows])
        self.metric = [[span(value)[0] for value in row] for row in given]
        mirror = [list(column) for column in zip(*self.metric, strict=True)]
        require(len(given) == len(rows) and self.metric == mirror, "format", "the ball's metric must be symmetric")


class Model:
    """From data that fits the schema. `order` lists the states: the variables, then the uncertain parameters."""

    def __init__(self, data: dict[str, Any], order: list[str] | None = None) -> None:
        dynamics, parameters = data["dynamics"], {k: span(value) for k, value in data.get("parameters", {}).items()}
        uncertain = {name: ends for name, ends in parameters.items() if ends[0] < ends[1]}
        self.name, self.constants = data.get("name", ""), {k: v[0] for k, v in parameters.items() if k not in uncertain}
        self.states = states = order or [*dynamics, *uncertain]
        self.equations = {name: str(dynamics[name]) for name in states[: len(dynamics)]}
        names = [*dynamics, *parameters, "and", "or", *FUNCTIONS]
        require(len(set(names)) == len(names) and all(map(str.isidentifier, names)), "format", "a name is unusable")
        listed = sorted(states) == sorted([*dynamics, *uncertain])
        require(listed, "format", "'states' must list the variables, then the uncertain parameters")
        self.horizon = span(data["horizon"] if isinstance(data["horizon"], list) else ["0", data["horizon"]])

        initial, ball = data.get("initial", {}), data.get("initial_ball", {"center": {}, "radius": "0"})
        require(sorted([*initial, *ball["center"]]) == sorted(dynamics), "format", "each variable needs one start")
        self.box = {states.index(k): ends for k, ends in ({k: span(v) for k, v in initial.items()} | uncertain).items()}
        self.ball = Ball(ball, states)

        inputs = [*states, "" if "t" in states else "t"]  # t is time, unless the model has taken that name
        self.field, self.jacobian = Tape(inputs, self.constants), Tape(inputs, self.constants)
        for tape in (self.field, self.jacobian):
            tape.outputs = [tape.parse(self.equations.get(name, "0"), int) for name in states]
        self.jacobian.differentiate(len(states))
        self.field.outputs.append(self.field.number(1))  # so the field maps (states, t) to their derivatives
        self.properties: list[Property] = []
        for entry in data.get("property", []):
            self.properties.append(Property(entry, Tape(inputs, self.constants), self.horizon))
            require(sum(len(p.tape.nodes) for p in self.properties) <= 3 * MAX_NODES, "format", "too many operations")

    def statement(self) -> dict[str, object]:
        """All that the theorem depends on, in a form that ignores spacing and the spelling of numbers."""
        equations = {name: tokens(text) for name, text in self.equations.items()}
        properties = sorted((claim.name, repr(tokens(claim.text)), claim.window) for claim in self.properties)
        parts = {"variables": self.states, "parameters": self.constants, "equations": equations}
        return parts | {"horizon": self.horizon, "initial set": (self.box, vars(self.ball)), "properties": properties}
