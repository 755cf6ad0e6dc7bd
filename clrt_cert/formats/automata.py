"""This module reads the modes and the jumps of a model from their tables."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

from clrt_cert.errors import InputError, suggestion
from clrt_cert.expressions.parser import Names
from clrt_cert.expressions.values import as_predicate, as_scalar
from clrt_cert.model.constants import bounds_of, read_constant, surely_at_most, write_constant
from clrt_cert.model.model import MAX_JUMPS, MAX_MODES, Jump, Mode, Model
from clrt_cert.model.schedule import schedule
from clrt_cert.numerics.tape import Tape

from .entries import as_table, as_title, by_name, require_keys
from .mode_lists import require_no_lapse
from .quantities import is_list

TRIGGERS = ("when", "at", "every")
MAX_JUMP_LIMIT = 10**18  # the checker reads max_jumps below this


def equations_by_mode(given: Any, shared: Collection[str]) -> dict[str, dict[str, Any]]:
    """Return each mode's own equations, still unparsed. With the `shared` ones, it has one for every variable."""
    if len(as_table(given, "[modes]")) > MAX_MODES:
        raise InputError(f"[modes]: a model may have {MAX_MODES} modes at most")
    equations = {}
    for name, table in given.items():
        place = f"[modes.{as_title(name, '[modes]')}]"
        if not name:
            raise InputError("[modes]: each mode needs a name")
        require_keys(table, (), ("dynamics", "invariant"), place)
        equations[name] = by_name(table.get("dynamics", {}), f"{place} dynamics", derivatives=True)
    unshared = dict.fromkeys(state for own in equations.values() for state in own if state not in shared)
    for name, own in equations.items():
        if missing := next((state for state in unshared if state not in own), None):
            raise InputError(
                f"[modes.{name}]: the variable {missing!r} has no equation here; add one such as "
                f'dynamics.{missing} = "0", or give all modes one in [dynamics]'
            )
    return equations


def read_mode(name: str, table: Mapping[str, Any], equations: Mapping[str, Any], names: Names) -> Mode:
    """Parse one mode's equations and invariant, now that all the names of the model are known."""
    place = f"[modes.{name}]"
    dynamics = {state: as_scalar(rate, names, f"{place} dynamics.{state}") for state, rate in equations.items()}
    invariant = as_predicate(table["invariant"], names, f"{place} invariant") if "invariant" in table else None
    return Mode(dynamics, invariant)


def known_mode(name: Any, model: Model, place: str) -> str:
    """Return the name, which must be that of one of the model's modes."""
    if not isinstance(name, str) or name not in model.modes:
        advice = f"; add [modes.{name:.60}]" if isinstance(name, str) else "; give the name of one, in quotes"
        hint = suggestion(str(name), model.modes) or advice
        raise InputError(f"{place}: there is no mode {name!r:.60}{hint}")
    return str(name)


def with_jumps(model: Model, data: Mapping[str, Any]) -> Model:
    """Return the model with its jumps, its initial mode, and any limit on the number of jumps in a run."""
    entries = data.get("jump", [])
    if not is_list(entries) or len(entries) > MAX_JUMPS:
        raise InputError(f"jump: start each of at most {MAX_JUMPS} with [[jump]], in double brackets")
    if "initial_mode" not in data and len(model.modes) > 1:
        example = f'initial_mode = "{model.first_mode}"'
        raise InputError(f"initial_mode: there are several modes; name the first, as in {example}, above all tables")
    first = known_mode(data["initial_mode"], model, "initial_mode") if "initial_mode" in data else None
    limit = read_constant(data["max_jumps"], "max_jumps", model.scope) if "max_jumps" in data else None
    if limit is not None and (limit.denominator != 1 or not 0 <= limit < MAX_JUMP_LIMIT):
        raise InputError(f"max_jumps: expected a whole number of 0 or more, found {write_constant(limit):.60}")
    jumps: list[Jump] = []
    for number, entry in enumerate(entries, 1):
        jump = _jump(entry, model, number)
        jumps += [replace(jump, source=source) for source in _sources(entry, model, f"[[jump]] {number} from")]
        if len(jumps) > MAX_JUMPS:
            cause = f"a model may have {MAX_JUMPS} jumps at most, and each mode in a list counts as one"
            raise InputError(f"[[jump]] {number}: {cause}; leave out 'from' where a jump leaves every mode")
    require_no_lapse(jumps, model.horizon[0])
    return replace(model, jumps=tuple(jumps), initial_mode=first, max_jumps=None if limit is None else int(limit))


def _sources(entry: Mapping[str, Any], model: Model, place: str) -> list[str | None]:
    """List the source of each jump that the entry stands for. None is every mode.

    A timed jump that lists every mode stays one jump, so that it is still pending after a change of mode.
    """
    if "from" not in entry:
        return [None]
    if not is_list(entry["from"]):
        return [known_mode(entry["from"], model, place)]
    listed = Counter(known_mode(name, model, place) for name in entry["from"])
    if not listed:
        raise InputError(f"{place}: the list is empty; name a mode, or leave out 'from' for every mode")
    for name, count in listed.items():
        if count > 1:
            raise InputError(f"{place}: the mode {name!r:.60} is listed twice; keep one")
    if "when" not in entry and len(listed) == len(model.modes):
        return [None]
    return list(listed)


def _jump(entry: Any, model: Model, number: int) -> Jump:
    """Read a [[jump]], apart from its source."""
    place = f"[[jump]] {number}"
    require_keys(entry, (), ("from", "to", *TRIGGERS, "reset", "optional"), place)
    if sum(key in entry for key in TRIGGERS) != 1:
        raise InputError(f"{place}: it needs exactly one of the keys 'when', 'at' and 'every', to say when it happens")
    if not isinstance(entry.get("optional", False), bool):
        raise InputError(f"{place} optional: expected true or false, without quotes")
    reset = by_name(entry.get("reset", {}), f"{place} reset")
    for name in reset:
        if name not in model.variables:
            hint = suggestion(name, model.variables) or "; give it an equation, which may be 0"
            raise InputError(f"{place} reset.{name}: only a variable can be reset{hint}")
    if is_list(entry.get("to")):
        raise InputError(f"{place} to: a jump has one target; write one [[jump]] for each")
    return Jump(
        target=known_mode(entry["to"], model, f"{place} to") if "to" in entry else None,
        when=as_predicate(entry["when"], model.names, f"{place} when") if "when" in entry else None,
        at=_times(entry["at"], model, f"{place} at") if "at" in entry else (),
        every=_period(entry["every"], model, f"{place} every") if "every" in entry else None,
        reset={name: as_scalar(value, model.names, f"{place} reset.{name}") for name, value in reset.items()},
        optional=entry.get("optional", False),
        number=number,
    )


def _times(value: Any, model: Model, place: str) -> tuple[Fraction, ...]:
    """A time after the horizon's end has no effect, unless the horizon is extended."""
    times = tuple(read_constant(time, place, model.scope) for time in (value if is_list(value) else [value]))
    if not times:
        raise InputError(f"{place}: there is no time; give some, as in at = [1, 2.5]")
    for time in times:
        if not surely_at_most(model.horizon[0], time):
            raise InputError(f"{place}: {write_constant(time):.60} is before the start time; remove it")
    return times


def _period(value: Any, model: Model, place: str) -> Fraction:
    period = read_constant(value, place, model.scope)
    if not bounds_of(period)[0] > 0:
        raise InputError(f"{place}: the period must be above 0")
    return period


def confirm_automaton(model: Model) -> None:
    """Confirm that each invariant, guard and reset can be compiled, and that the timed jumps can be put in order."""
    conditions = dict(model.guards_and_invariants())
    for place, condition in conditions.items():
        if used := model.scope.free_names(condition) & model.inputs.keys():
            raise InputError(
                f"{place}: this uses the input {min(used)}, which may change at any instant; "
                "widen the condition and make the jump optional, or sample the input into a variable"
            )
    try:
        for place in conditions:
            Tape.of(model.scope).lower_predicate(conditions[place], model.scope)
        for place in (resets := dict(model.resets())):
            Tape.of(model.scope).lower(resets[place], model.scope)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    schedule(model.cut(model.horizon[0]) if model.is_endless else model)
