"""A validated model: equations, initial set, horizon and properties, with exact constants."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from .decimals import read_decimal, write_decimal
from .errors import InputError, suggestion
from .settings import Settings
from .syntax import FUNCTIONS, Node, parse_condition, parse_expression, plain

Span = tuple[Fraction, Fraction]
MAX_STATES = MAX_PROPERTIES = 100


@dataclass(frozen=True)
class Property:
    """`always` must hold at every time in `during`."""

    name: str
    always: str
    during: Span


@dataclass(frozen=True)
class Ball:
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
    ball: Ball | None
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
        from .formats.toml import write_toml

        return write_toml(self)


def _written(span: Span) -> str | list[str]:
    return write_decimal(span[0]) if span[0] == span[1] else list(map(write_decimal, span))


def model_from_dict(data: Mapping[str, Any]) -> Model:
    """Validate data in the form of the model schema. Each error names its place."""
    from .engine.tape import compile_condition, compile_equations

    sections = ("name", "parameters", "initial", "initial_ball", "property", "settings")
    _keys(data, ("horizon", "dynamics"), sections, "the model")
    dynamics = {
        name: _text(text, f"[dynamics] {name}") for name, text in _named(data["dynamics"], "[dynamics]").items()
    }
    given = _named(data.get("parameters", {}), "[parameters]")
    parameters = {name: _span(value, f"[parameters] {name}") for name, value in given.items()}
    if not dynamics:
        raise InputError('[dynamics]: there is no equation; add one such as x = "-x"')
    for name in parameters:
        if name in dynamics or name == "t":
            raise InputError(
                f"[parameters] {name}: this name is {'a variable' if name in dynamics else 'time'}; rename it"
            )
    horizon = _span(data["horizon"] if _is_list(data["horizon"]) else [0, data["horizon"]], "horizon")
    if not float(horizon[1] - horizon[0]) > 1e-200:
        raise InputError("horizon: the end must be later than the start")
    initial, ball = _initial_set(data, list(dynamics))
    model = Model(
        _title(data.get("name", "Unnamed model"), "name"),
        dynamics,
        parameters,
        initial,
        ball,
        horizon,
        _properties(data.get("property", []), horizon),
        Settings().updated(_table(data.get("settings", {}), "[settings]"), "[settings]"),
    )
    if len(model.states) > MAX_STATES or len(parameters) > 1000:
        raise InputError(f"[dynamics]: a model may have {MAX_STATES} states and 1000 parameters at most")
    compile_equations(model)
    for claim in model.properties:
        compile_condition(model, claim)
    return model


def _initial_set(data: Mapping[str, Any], variables: list[str]) -> tuple[dict[str, Span], Ball | None]:
    given, center, ball = _named(data.get("initial", {}), "[initial]"), {}, None
    if "initial_ball" in data:
        _keys(data["initial_ball"], ("center", "radius"), ("metric",), "[initial_ball]")
        center = _named(data["initial_ball"]["center"], "[initial_ball] center")
    for place, table in (("[initial]", given), ("[initial_ball] center", center)):
        for name in table:
            if name not in variables:
                raise InputError(f"{place} {name}: [dynamics] has no such variable{suggestion(name, variables)}")
    for name in variables:
        if name in given and name in center:
            raise InputError(f"[initial] {name}: this variable is in [initial_ball] too; keep one of the two")
        if name not in given and name not in center:
            place = "[initial_ball] center" if center and not given else "[initial]"
            raise InputError(f"{place}: the variable {name!r} has no initial value; add one such as {name} = 0")
    if "initial_ball" in data:
        point = {v: read_decimal(center[v], f"[initial_ball] center {v}") for v in variables if v in center}
        radius = read_decimal(data["initial_ball"]["radius"], "[initial_ball] radius")
        if radius < 0 or not point:
            raise InputError("[initial_ball]: needs a radius of 0 or more, and a variable in its center")
        metric = data["initial_ball"].get("metric")
        ball = Ball(point, radius, None if metric is None else _metric(metric, len(point)))
    return {name: _span(given[name], f"[initial] {name}") for name in variables if name in given}, ball


def _metric(rows: Any, size: int) -> list[list[Fraction]]:
    place = "[initial_ball] metric"
    if not (_is_list(rows) and len(rows) == size and all(_is_list(row) and len(row) == size for row in rows)):
        raise InputError(f"{place}: expected {size} rows of {size} numbers, in the order of [dynamics]")
    metric = [[read_decimal(value, place) for value in row] for row in rows]
    if any(metric[i][j] != metric[j][i] for i in range(size) for j in range(i)):
        raise InputError(f"{place}: the matrix must be symmetric")
    rest = metric
    while rest:  # Gaussian elimination: every pivot of a positive definite matrix is positive
        if rest[0][0] <= 0:
            raise InputError(f"{place}: the matrix must be positive definite, or the ball is unbounded")
        rest = [[a - row[0] * b / rest[0][0] for a, b in zip(row[1:], rest[0][1:], strict=True)] for row in rest[1:]]
    return metric


def _properties(entries: Any, horizon: Span) -> tuple[Property, ...]:
    if not _is_list(entries) or len(entries) > MAX_PROPERTIES:
        raise InputError(f"property: start each of at most {MAX_PROPERTIES} with [[property]], in double brackets")
    found: dict[str, Property] = {}
    for number, entry in enumerate(entries, 1):
        _keys(entry, ("name", "always"), ("during",), f"[[property]] {number}")
        name = _title(entry["name"], f"[[property]] {number} name")
        place = f"[[property]] {name!r}"
        if name in found or not name:
            raise InputError(f"{place}: each property needs a name of its own")
        if not _is_list(entry.get("during", [])):
            raise InputError(f"{place} during: expected [from, to]; for one instant give the same time twice")
        during = _span(entry["during"], f"{place} during") if "during" in entry else horizon
        if during[0] < horizon[0] or during[1] > horizon[1]:
            raise InputError(f"{place} during: this reaches outside the horizon; shorten it or extend the horizon")
        found[name] = Property(name, _text(entry["always"], f"{place} always"), during)
    return tuple(found.values())


def _is_list(value: Any) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str) or getattr(value, "ndim", 0) > 0


def _span(value: Any, place: str) -> Span:
    if not _is_list(value):
        return (read_decimal(value, place),) * 2
    if len(value) != 2:
        hint = "; a decimal takes a point, not a comma" if len(value) > 2 else ""
        raise InputError(f"{place}: an interval is [low, high], but this has {len(value)} entries{hint}")
    low, high = (read_decimal(end, place) for end in value)
    if low > high:
        first, last = write_decimal(low), write_decimal(high)
        raise InputError(f"{place}: the interval [{first}, {last}] is reversed; the lower end comes first")
    return low, high


def _table(value: Any, place: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{place}: expected a table of keys and values, found {value!r:.60}")
    return value


def _keys(table: Any, needed: Collection[str], optional: Collection[str], place: str) -> None:
    for key in _table(table, place):
        if key not in needed and key not in optional:
            known = [*needed, *optional]
            raise InputError(f"{place}: unknown key {key!r}{suggestion(key, known) or f' (use {known})'}")
    for key in needed:
        if key not in table:
            raise InputError(f"{place}: the key {key!r} is missing; add it")


def _named(table: Any, place: str) -> dict[str, Any]:
    """A table whose keys are names of the model. A derivative's prime is optional."""
    result: dict[str, Any] = {}
    for key, value in _table(table, place).items():
        name = plain(key[:-1] if key.endswith(("'", "′", "’")) else key)
        if not (name.isidentifier() and name.replace("_", "a").isalnum() and len(name) <= 200):
            raise InputError(f"{place} {key!r:.60}: a name is a letter followed by letters, digits or '_'")
        if name in (*FUNCTIONS, "and", "or") or name in result:
            raise InputError(
                f"{place} {name}: this name is {'given twice' if name in result else 'reserved'}; rename it"
            )
        result[name] = value
    return result


def _text(value: Any, place: str) -> str:
    text = plain(value) if isinstance(value, str) else write_decimal(read_decimal(value, place))
    if len(text) > 100_000:
        raise InputError(f"{place}: longer than 100,000 characters")
    return text


def _title(value: Any, place: str) -> str:
    if not isinstance(value, str) or len(value) > 200:
        raise InputError(f"{place}: expected text in quotes, of at most 200 characters")
    return value
