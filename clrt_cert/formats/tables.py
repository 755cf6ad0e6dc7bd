"""From the tables that every format is read into, to a validated model."""

from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from typing import Any

from ..decimals import read_decimal, write_decimal
from ..engine.arithmetic.fields import compile_condition, compile_equations
from ..errors import InputError, suggestion
from ..model import MAX_PROPERTIES, MAX_STATES, InitialBall, Model, Property, Span
from ..settings import Settings
from ..spelling import PRIMES, plain, spellings_of_pi
from ..syntax import FUNCTIONS


def model_from_dict(data: Mapping[str, Any]) -> Model:
    """Validate data in the form of the model schema. Each error names its place."""
    sections = ("name", "parameters", "initial", "initial_ball", "property", "settings")
    _keys(data, ("horizon", "dynamics"), sections, "the model")
    equations = _named(data["dynamics"], "[dynamics]", derivatives=True)
    dynamics = {name: _text(text, f"[dynamics] {name}") for name, text in equations.items()}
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
    _require_one_pi(data)
    compile_equations(model)
    for claim in model.properties:
        compile_condition(model, claim)
    return model


def _require_one_pi(data: Mapping[str, Any]) -> None:
    """π is read as pi. A model that takes one of the spellings for itself may mean the constant by the other."""
    own = {spelling for key in [*data["dynamics"], *data.get("parameters", {})] for spelling in spellings_of_pi(key)}
    texts = {f"[dynamics] {name}": text for name, text in data["dynamics"].items()}
    texts |= {f"[[property]] {entry['name']!r}": entry["always"] for entry in data.get("property", [])}
    for place, text in texts.items():
        if own and spellings_of_pi(str(text)) - own:
            raise InputError(f"{place}: pi and π are one name, and the model has its own {own.pop()}; rename that")


def _initial_set(data: Mapping[str, Any], variables: list[str]) -> tuple[dict[str, Span], InitialBall | None]:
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
        ball = InitialBall(point, radius, None if metric is None else _metric(metric, len(point)))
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


def _named(table: Any, place: str, derivatives: bool = False) -> dict[str, Any]:
    """A table whose keys are names of the model. If its values are their derivatives, a name may have one prime."""
    result: dict[str, Any] = {}
    for key, value in _table(table, place).items():
        bare = key.strip().rstrip(PRIMES)
        name, primes = plain(bare, f"{place} {key}"), len(key.strip()) - len(bare)
        if primes > (1 if derivatives else 0):
            raise InputError(f'{place} {key}: give each derivative a variable of its own, as in {name}\' = "v"')
        if not (name.isidentifier() and name.replace("_", "a").isalnum() and len(name) <= 200):
            raise InputError(f"{place} {key!r:.60}: a name is a letter followed by letters, digits or '_'")
        if name in (*FUNCTIONS, "and", "or") or name in result:
            raise InputError(
                f"{place} {name}: this name is {'given twice' if name in result else 'reserved'}; rename it"
            )
        result[name] = value
    return result


def _text(value: Any, place: str) -> str:
    text = plain(value, place) if isinstance(value, str) else write_decimal(read_decimal(value, place))
    if len(text) > 100_000:
        raise InputError(f"{place}: longer than 100,000 characters")
    return text


def _title(value: Any, place: str) -> str:
    if not isinstance(value, str) or len(value) > 200:
        raise InputError(f"{place}: expected text in quotes, of at most 200 characters")
    return value
