"""Every format is read into the tables of the model schema. This module turns those into a validated model."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from clrt_cert.errors import InputError, suggestion
from clrt_cert.expressions.nodes import Name
from clrt_cert.expressions.parser import Names
from clrt_cert.expressions.scope import Scope
from clrt_cert.expressions.spelling import spellings_of_pi
from clrt_cert.expressions.values import as_predicate, as_scalar
from clrt_cert.model.compiling import compile_condition, compile_equations
from clrt_cert.model.constants import read_constant, surely_at_most, surely_equal
from clrt_cert.model.model import (
    MAX_INPUTS,
    MAX_PROPERTIES,
    MAX_STATES,
    Always,
    Eventually,
    InitialBall,
    Model,
    Property,
    Span,
    TemporalFormula,
)
from clrt_cert.model.settings import Settings

from .automata import confirm_automaton, equations_by_mode, known_mode, read_mode, with_jumps
from .entries import as_table, as_title, by_name, require_keys
from .horizons import read_horizon, read_runs_end, read_window
from .networks.section import notes_on, read_networks
from .notes import Notes
from .quantities import confirm_formulas, is_list, read_input, read_parameters, read_start
from .temporal import read_formula

MAX_NAMES = 1000  # parameters, and as many definitions
SECTIONS = (
    *("horizon", "runs_end", "name", "parameters", "inputs", "definitions", "initial", "initial_ball", "property"),
    *("settings", "dynamics", "modes", "jump", "initial_mode", "max_jumps", "networks"),
)
KINDS = ("always", "eventually", "formula")  # of property


def model_from_dict(data: Mapping[str, Any], end: Any = None) -> Model:
    """Validate data in the form of the model schema, with another `end` time if given. Each error names its place."""
    require_keys(data, () if "modes" in data else ("dynamics",), SECTIONS, "the model")
    model = _equations(data)
    notes = Notes()
    horizon = read_horizon(data, model.scope, end, notes)
    model = replace(
        _with_initial_set(model, data),
        horizon=horizon,
        runs_end=read_runs_end(data, model.scope),
        notes=(*notes.sentences, *notes_on(model.networks)),
        properties=_properties(data.get("property", []), horizon, model),
        settings=Settings().updated(as_table(data.get("settings", {}), "[settings]"), "[settings]"),
    )
    model = with_jumps(model, data)
    _require_one_pi(data)
    confirm_formulas(model)
    for mode in model.all_modes:
        compile_equations(model, mode)
    confirm_automaton(model)
    for claim in model.properties:
        compile_condition(model, claim)
    return model


def _equations(data: Mapping[str, Any]) -> Model:
    """Read the part of the model that gives names their meaning. It has no initial set or horizon yet."""
    shared = by_name(data.get("dynamics", {}), "[dynamics]", derivatives=True)
    by_mode = equations_by_mode(data.get("modes", {}), shared)
    variables = [*shared, *(name for own in by_mode.values() for name in own)]
    if not variables:
        raise InputError('[dynamics]: there is no equation; add one such as x = "-x"')
    tables = _other_names(data, variables)
    networks = read_networks(
        data.get("networks", {}), Path(), [*variables, *(name for one in tables.values() for name in one)]
    )
    names = Names.of([*variables, *tables["definitions"], *tables["inputs"]], [*tables["parameters"], "t"], networks)
    unknown_yet = (Fraction(0), Fraction(0))  # the bounds of inputs may use names, which must have their meaning first
    model = Model(
        name=as_title(data.get("name", "Unnamed model"), "name"),
        parameters=read_parameters(tables["parameters"]),
        definitions={name: as_scalar(x, names, f"[definitions] {name}") for name, x in tables["definitions"].items()},
        dynamics={name: as_scalar(rate, names, f"[dynamics] {name}") for name, rate in shared.items()},
        modes={name: read_mode(name, data["modes"][name], own, names) for name, own in by_mode.items()},
        inputs=dict.fromkeys(sorted(tables["inputs"]), unknown_yet),
        initial={},
        ball=None,
        horizon=unknown_yet,
        networks=networks,
    )
    for name, value in tables["parameters"].items():
        if "pi" in (*variables, *model.definitions) and _spellings_in(value):
            meaning = "a variable" if "pi" in variables else "a definition"
            raise InputError(f"[parameters] {name}: this uses pi, which here is {meaning}; rename that")
    if len(model.states) > MAX_STATES:
        raise InputError(f"[dynamics]: a model may have {MAX_STATES} states at most, uncertain parameters included")
    try:
        model.scope.needs(map(Name, model.definitions))
    except InputError as error:
        raise InputError(f"[definitions]: {error}") from None
    return replace(model, inputs={name: read_input(name, tables["inputs"][name], model.scope) for name in model.inputs})


def _other_names(data: Mapping[str, Any], variables: list[str]) -> dict[str, dict[str, Any]]:
    """Return the tables of parameters, definitions and inputs, in which no name may have a second meaning."""
    taken = {"t": "time"} | dict.fromkeys(variables, "a variable")
    tables = {}
    for table in ("parameters", "definitions", "inputs"):
        tables[table] = by_name(data.get(table, {}), f"[{table}]")
        if len(tables[table]) > (most := MAX_INPUTS if table == "inputs" else MAX_NAMES):
            raise InputError(f"[{table}]: a model may have {most} {table} at most")
        if clash := next((name for name in tables[table] if name in taken), None):
            raise InputError(f"[{table}] {clash}: this name is {taken[clash]}; rename it")
        taken |= dict.fromkeys(tables[table], f"a {table.removesuffix('s')}")
    return tables


def _require_one_pi(data: Mapping[str, Any]) -> None:
    """π is read as pi. A model that takes one of the spellings for itself may mean the constant by the other."""
    tables = [data, *data.get("modes", {}).values()]
    keys = [
        *(key for table in tables for key in table.get("dynamics", {})),
        *data.get("parameters", {}),
        *data.get("definitions", {}),
    ]
    own = {spelling for key in keys for spelling in spellings_of_pi(key)}
    parts = {
        f"[{key}]": value for key, value in data.items() if key not in ("name", "property", "settings", "networks")
    }
    parts["[[property]]"] = [[entry.get(key) for key in (*KINDS, "during")] for entry in data.get("property", [])]
    for place, part in parts.items():
        if own and _spellings_in(part) - own:
            raise InputError(f"{place}: pi and π are one name, and the model has its own {own.pop()}; rename that")


def _spellings_in(part: Any) -> set[str]:
    if isinstance(part, Mapping) or is_list(part):
        return set().union(*map(_spellings_in, part.values() if isinstance(part, Mapping) else part))
    return spellings_of_pi(str(part))


def _with_initial_set(model: Model, data: Mapping[str, Any]) -> Model:
    variables = model.variables
    given = by_name(data.get("initial", {}), "[initial]")
    center = {}
    if "initial_ball" in data:
        require_keys(data["initial_ball"], ("center", "radius"), ("metric",), "[initial_ball]")
        center = by_name(data["initial_ball"]["center"], "[initial_ball] center")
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
    ball = _ball(data["initial_ball"], center, model) if "initial_ball" in data else None
    initial = {name: read_start(given[name], model, f"[initial] {name}") for name in variables if name in given}
    return replace(model, initial=initial, ball=ball)


def _ball(table: Mapping[str, Any], center: Mapping[str, Any], model: Model) -> InitialBall:
    names = [name for name in model.variables if name in center]
    point = {name: read_constant(center[name], f"[initial_ball] center {name}", model.scope) for name in names}
    radius = read_constant(table["radius"], "[initial_ball] radius", model.scope)
    if not (surely_at_most(Fraction(0), radius) and point):
        raise InputError("[initial_ball]: needs a radius of 0 or more, and a variable in its center")
    metric = table.get("metric")
    return InitialBall(point, radius, None if metric is None else _metric(metric, len(point), model.scope))


def _metric(rows: Any, size: int, scope: Scope) -> list[list[Fraction]]:
    place = "[initial_ball] metric"
    if not (is_list(rows) and len(rows) == size and all(is_list(row) and len(row) == size for row in rows)):
        raise InputError(f"{place}: expected {size} rows of {size} numbers, in the order of [dynamics]")
    metric = [[read_constant(value, place, scope) for value in row] for row in rows]
    if any(not surely_equal(metric[i][j], metric[j][i]) for i in range(size) for j in range(i)):
        raise InputError(f"{place}: the matrix must be symmetric")
    rest = metric
    while rest:  # Gaussian elimination: every pivot of a positive definite matrix is positive
        (pivot, *pivot_row), *others = rest
        if pivot <= 0:
            raise InputError(f"{place}: the matrix must be positive definite, or the ball is unbounded")
        rest = [[a - first * b / pivot for a, b in zip(row, pivot_row, strict=True)] for first, *row in others]
    return metric


def _properties(entries: Any, horizon: Span, model: Model) -> tuple[Property, ...]:
    if not is_list(entries) or len(entries) > MAX_PROPERTIES:
        raise InputError(f"property: start each of at most {MAX_PROPERTIES} with [[property]], in double brackets")
    found: dict[str, Property] = {}
    for number, entry in enumerate(entries, 1):
        require_keys(entry, ("name",), (*KINDS, "during", "mode", "period"), f"[[property]] {number}")
        name = as_title(entry["name"], f"[[property]] {number} name")
        place = f"[[property]] {name!r}"
        if name in found or not name:
            raise InputError(f"{place}: each property needs a name of its own")
        if sum(kind in entry for kind in KINDS) != 1:
            raise InputError(
                f"{place}: it needs one of the keys 'always' and 'eventually', or 'formula'; give just one"
            )
        if "formula" in entry:
            found[name] = Property(name, read_formula(entry, horizon, model, place), has_own_window=True)
            continue
        if "period" in entry:
            raise InputError(f"{place} period: this goes with 'formula'; leave it out")
        if not is_list(entry.get("during", [])):
            raise InputError(f"{place} during: expected [from, to]; for one instant give the same time twice")
        has_window = "during" in entry
        during = read_window(entry["during"], model.scope, f"{place} during") if has_window else horizon
        if not (surely_at_most(horizon[0], during[0]) and surely_at_most(during[1], horizon[1])):
            raise InputError(f"{place} during: this reaches outside the horizon; shorten it or extend the horizon")
        found[name] = Property(name, _temporal_formula(entry, during, model, place), has_window)
    return tuple(found.values())


def _temporal_formula(entry: Mapping[str, Any], window: Span, model: Model, place: str) -> TemporalFormula:
    if "always" in entry:
        mode = known_mode(entry["mode"], model, f"{place} mode") if "mode" in entry else None
        return Always(as_predicate(entry["always"], model.names, place), window, mode)
    if "mode" in entry:
        raise InputError(f"{place} mode: this goes with 'always'; name a state that only that mode reaches")
    return Eventually(as_predicate(entry["eventually"], model.names, place), window)
