"""This reads the sections of a source into the tables of a core model: one entry for each entry of a vector.

That model is a *draft*. Its choices are still names with stand-ins, and its timed jumps lack their `Extras`.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from clrt_cert.errors import InputError, suggestion
from clrt_cert.expressions.nodes import Name, Scalar
from clrt_cert.expressions.parser import Names
from clrt_cert.expressions.spelling import PRIMES
from clrt_cert.formats.entries import as_table, by_name, require_keys
from clrt_cert.formats.networks.section import read_networks
from clrt_cert.formats.tables import KINDS, SECTIONS
from clrt_cert.model.model import MAX_STATES

from . import arrays, terms
from .arrays import Value
from .evaluation import Evaluator, at
from .events import EventKeys
from .library import Library
from .sources import OWN_SECTIONS
from .store import Store
from .terms import Term, Truth

ENTRY_KEY = re.compile(rf"\s*(\w+)\s*\[\s*([0-9]{{1,9}})\s*\]([{PRIMES}]*)\s*")
MAY_BE_NOTATION = re.compile(r"[@\[]|\w\s*\(")
FIRST_STEP = "0.5"  # the time of the first update. So the state with the number k is the only one at the time k


class Extras(NamedTuple):
    """These keys of a timed jump are no part of the core language."""

    guard: Truth = True
    offset: Any = "0"
    delay: Any = "0"


class Draft:
    """`tables` are in the form of the model schema. `extras` and `events` go by the number of the [[jump]]."""

    def __init__(self, source: Mapping[str, Any], abstracts: bool) -> None:
        require_keys(source, (), (*SECTIONS, *OWN_SECTIONS), "the model")
        self.is_discrete = "update" in source
        self.source = source = _in_continuous_time(source)
        self.vectors = _vectors(source.get("vectors", {}))
        self.spellings = {  # of the entries that have no names of their own
            entry: f"{name}[{index}]"
            for name, given in by_name(source.get("vectors", {}), "[vectors]").items()
            for index, entry in enumerate([] if isinstance(given, list) else self.vectors[name])
        }
        self.extras: dict[int, Extras] = {}
        self.events: dict[int, EventKeys] = {}
        self._equations_place = "[update]" if self.is_discrete else "[dynamics]"
        self._counter: str | None = None
        modes = {
            name: as_table(one, f"[modes.{name}]") for name, one in as_table(source.get("modes", {}), "[modes]").items()
        }
        equations = [(source.get("dynamics", {}), self._equations_place)]
        equations += [(mode.get("dynamics", {}), f"[modes.{name}] dynamics") for name, mode in modes.items()]
        self.variables = [name for table, place in equations for name in self._entries(table, place, derivatives=True)]
        self._parameters = self._entries(source.get("parameters", {}), "[parameters]")
        inputs = self._entries(source.get("inputs", {}), "[inputs]")
        definitions = by_name(source.get("definitions", {}), "[definitions]")
        self._require_clear_names({*self.variables, *self._parameters, *inputs}, definitions)

        varying = [*self.variables, *inputs, *definitions, *self.vectors]
        self.networks = read_networks(source.get("networks", {}), Path(), [*varying, *self._parameters])
        names = Names.of(varying, [*self._parameters, "t"], self.networks)
        self.store = Store([*names, *self.networks])
        self.library = Library(self.store, abstracts)
        self.evaluator = Evaluator(source, names, self.store, self.library)
        self._parameter_values: dict[str, Any] = {}
        meanings = self.evaluator.meanings
        if self.is_discrete and "t" not in self.variables:
            meanings["t"] = self._step_number
        meanings |= {name: partial(self._parameter, name) for name in self._parameters}
        meanings |= {name: partial(self._vector, own) for name, own in self.vectors.items()}
        meanings |= {name: partial(self._definition, name, given) for name, given in definitions.items()}
        self.evaluator.confirm_all(but="t")
        self.tables = self._tables(modes)

    @property
    def counter(self) -> str | None:
        """This is the variable that counts the steps of a model in discrete time, if that uses t."""
        return self._counter

    @property
    def _entries_of_vectors(self) -> set[str]:
        return {entry for own in self.vectors.values() for entry in own}

    def _require_clear_names(self, scalars: set[str], definitions: Mapping[str, Any]) -> None:
        for name in definitions.keys() & {"t", *scalars, *self.vectors}:
            raise InputError(f"[definitions] {name}: the model has this name already; rename it")
        for name in definitions.keys() & self.spellings.keys():
            raise InputError(f"[definitions] {name}: this name is needed for {self.spellings[name]}; rename it")
        for name, own in self.vectors.items():
            if name == "t" or name in self._entries_of_vectors:
                raise InputError(f"[vectors] {name}: this is also the time, or an entry of a vector; rename it")
            if missing := [entry for entry in own if entry not in scalars and entry not in definitions]:
                entry = self.spellings.get(missing[0], missing[0])
                raise InputError(
                    f"[vectors] {name}: {entry} has no equation; give {name} one in {self._equations_place}"
                )

    def _entries(self, table: Any, place: str, derivatives: bool = False) -> dict[str, tuple[str, Any]]:
        """Return for each scalar that a table sets its key, and the value there. An entry overrides its vector."""
        plain: dict[str, Any] = {}
        for key, value in as_table(table, place).items():
            if parts := ENTRY_KEY.fullmatch(key):
                own = self.vectors.get(parts[1], [])
                if not int(parts[2]) < len(own):
                    cause = (
                        f"{parts[1]} has the entries 0 to {len(own) - 1}" if own else f"{parts[1]} is not in [vectors]"
                    )
                    raise InputError(f"{place} {key}: {cause}")
                key = own[int(parts[2])] + parts[3]
            elif (bare := key.strip().rstrip(PRIMES)) in self.spellings and place != "[initial]":
                raise InputError(
                    f'{place} {key}: this name is needed for "{self.spellings[bare]}"; write that, or rename it'
                )
            if key in plain:
                raise InputError(f"{place} {self.spellings.get(key, key)}: this is given twice; keep one")
            plain[key] = value
        given = by_name(plain, place, derivatives)
        found: dict[str, tuple[str, Any]] = {}
        for key, value in given.items():
            for name in self.vectors.get(key, [key]):
                if name in found and name not in given:
                    raise InputError(f"{place} {key}: {name} is also set by {found[name][0]}; keep one of the two")
                found[name] = (name, given[name]) if name in given else (key, value)
        return found

    def _by_entry(
        self, entries: Mapping[str, tuple[str, Any]], place: str, bound: Mapping[str, Value] | None = None
    ) -> dict[str, Term]:
        """Evaluate each value once, with any `bound` names, and give each scalar its part."""
        parts: dict[str, dict[str, Term]] = {}
        for key, given in entries.values():
            if key not in parts:
                parts[key] = self._spread(key, given, f"{place}{self.spellings.get(key, key)}", bound)
        return {name: parts[key][name] for name, (key, _) in entries.items()}

    def _spread(self, key: str, given: Any, place: str, bound: Mapping[str, Value] | None = None) -> dict[str, Term]:
        """Return the value for a scalar, or for each entry of a vector."""
        own = self.vectors.get(key, [key])
        with at(place):
            shape = (len(own),) if key in self.vectors else ()
            value = arrays.fitted(self.evaluator.value(given, place, bound), shape, key)
        return dict(zip(own, value.ravel().tolist(), strict=True))

    def _vector(self, entries: list[str]) -> Value:
        return arrays.stacked([self.evaluator.named(name) for name in entries])

    def _definition(self, name: str, given: Any) -> Value:
        value = self.evaluator.value(given, f"[definitions] {name}")
        if value.ndim:
            return arrays.shared(self.store, value)
        with at(f"[definitions] {name}"):
            return arrays.single(self.store.define(name, value.item()))

    def _parameter(self, name: str) -> Value:
        """The core language lets a parameter use only parameters, so all else is written out."""
        key, given = self._parameters[name]
        ends = [self.store.inlined(end) for end in self._ends(key, given, "[parameters] ")[name]]
        self._parameter_values[name] = _as_quantity(ends)
        numbers = [self.store.constant(end) for end in ends]
        if numbers[0] is not None and numbers[0] == numbers[-1]:
            self.store.constants[name] = numbers[0]
        elif numbers[0] is not None and numbers[-1] is not None:
            self.library.ranges[name] = numbers[0], numbers[-1]
        return arrays.single(Name(name))

    def _step_number(self) -> Value:
        """In discrete time, t is a variable that counts the updates."""
        self._counter = self.store.new_name("step")
        self.library.clocks = {self._counter}
        self.spellings[self._counter] = "t"
        return arrays.single(Name(self._counter))

    def _ends(self, key: str, given: Any, section: str) -> dict[str, list[Term]]:
        """Return the one value or the two ends that each scalar gets."""
        place = f"{section}{self.spellings.get(key, key)}"
        if isinstance(given, Mapping) and "matrix" not in given:
            require_keys(given, ("low", "high"), (), place)
            sides = [self._spread(key, given[side], f"{place} {side}") for side in ("low", "high")]
        elif isinstance(given, list) and key in self.vectors:
            raise InputError(
                f"{place}: a bare list is ambiguous for a vector, as it may be its entries or an interval; write "
                f"{key} = {{ low = [...], high = [...] }}, or one number for all, or set each entry"
            )
        elif isinstance(given, list) and len(given) != 2:
            hint = "; a decimal takes a point, and a vector of constants belongs in [definitions]"
            raise InputError(f"{place}: an interval is [low, high], but this has {len(given)} entries{hint}")
        else:
            sides = [self._spread(key, end, place) for end in (given if isinstance(given, list) else [given])]
        if any(self.store.is_rough(term) for side in sides for term in side.values()):
            raise InputError(f"{place}: if, sign, floor, round and argmax need constant arguments here")
        return {name: [side[name] for side in sides] for name in sides[0]}

    def _quantities(self, table: Any, section: str) -> dict[str, Any]:
        entries = self._entries(table, section)
        ends = {key: self._ends(key, given, f"{section} ") for key, given in dict(entries.values()).items()}
        return {name: _as_quantity(ends[key][name]) for name, (key, _) in entries.items()}

    def _scalars(self, table: Any, place: str, prefix: str, derivatives: bool = False) -> dict[str, Scalar]:
        values = self._by_entry(self._entries(table, place, derivatives), prefix)
        return {name: terms.scalar(term) for name, term in values.items()}

    def _constants(self, given: Any, place: str) -> Any:
        """Expand a time or a list of times. Text that cannot be notation stays as it is."""
        if isinstance(given, list):
            return [self._constants(item, place) for item in given]
        if isinstance(given, str) and not MAY_BE_NOTATION.search(given) and given not in self._array_names:
            return given
        value = arrays.flat(self.evaluator.value(given, place))
        if any(map(self.store.is_rough, value.ravel().tolist())):
            raise InputError(f"{place}: if, sign, floor, round and argmax need constant arguments here")
        return arrays.entrywise(self.store, "", terms.scalar, value).tolist()

    @property
    def _array_names(self) -> list[str]:
        return [name for name in self.evaluator.meanings if name != "t" and self.evaluator.named(name).ndim]

    def _condition(self, given: Any, place: str) -> Any:
        with at(place):
            return terms.predicate(self.store.without_choices(self.evaluator.condition(given, place)))

    def _tables(self, modes: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
        source = self.source
        place = self._equations_place
        tables = {key: value for key, value in source.items() if key in SECTIONS}
        tables |= {key: self._constants(source[key], key) for key in ("horizon", "max_jumps") if key in source}
        tables["parameters"] = {name: self._parameter_values[name] for name in self._parameters}
        tables["inputs"] = self._quantities(source.get("inputs", {}), "[inputs]")
        tables["initial"] = self._quantities(self._known_starts(source.get("initial", {})), "[initial]")
        tables["dynamics"] = self._scalars(source.get("dynamics", {}), place, f"{place} ", derivatives=True)
        if "initial_ball" in source:
            tables["initial_ball"] = self._ball(as_table(source["initial_ball"], "[initial_ball]"))
        if "modes" in source:
            tables["modes"] = {name: self._mode(name, mode) for name, mode in modes.items()}
        for key, read in (("jump", self._jump), ("property", self._property)):
            if isinstance(source.get(key), list):
                tables[key] = [read(number, entry) for number, entry in enumerate(source[key], 1)]
        if self.is_discrete:
            self._add_update(tables)
        tables["inputs"] |= {name: list(bounds) for name, bounds in self.library.inputs.items()}
        return tables | {"definitions": self.store.values, "networks": self.networks}

    def _known_starts(self, table: Any) -> Any:
        for key, given in as_table(table, "[initial]").items():
            is_list = isinstance(given, Mapping) and any(isinstance(side, list) for side in given.values())
            if is_list and key not in self.vectors:
                raise InputError(f"[initial] {key}: this is not in [vectors]{suggestion(key, self.vectors)}")
        return table

    def _add_update(self, tables: dict[str, Any]) -> None:
        """The variables keep their values as time passes, and one periodic jump gives them the next."""
        self._hold_inputs(tables)
        if self._counter:
            tables["dynamics"][self._counter] = terms.add(Name(self._counter), terms.ONE)
            tables["initial"][self._counter] = "0"
        tables["jump"] = [{"every": "1", "reset": tables["dynamics"]}]
        tables["dynamics"] = dict.fromkeys(tables["dynamics"], "0")
        self.extras[1] = Extras(offset=FIRST_STEP)

    def _hold_inputs(self, tables: dict[str, Any]) -> None:
        """A formula must see the same value of an input as the update does. So that input becomes a variable."""
        claims = tables["property"] if isinstance(tables.get("property"), list) else []
        seen = {name for claim in claims if "formula" in claim for name in self.store.free_names(claim["formula"])}
        for name in [name for name in tables["inputs"] if name in seen]:
            following = self.store.new_name("next")
            self.store.added.remove(following)
            self.spellings[following] = f"next {self.spellings.get(name, name)}"
            tables["initial"][name] = tables["inputs"][following] = tables["inputs"].pop(name)
            tables["dynamics"][name] = Name(following)

    def _ball(self, table: Mapping[str, Any]) -> dict[str, Any]:
        ball = {key: self._constants(value, f"[initial_ball] {key}") for key, value in table.items() if key != "center"}
        place = "[initial_ball] center"
        return ball | ({"center": self._scalars(table["center"], place, f"{place} ")} if "center" in table else {})

    def _mode(self, name: str, table: Mapping[str, Any]) -> dict[str, Any]:
        place = f"[modes.{name}]"
        dynamics = self._scalars(table.get("dynamics", {}), f"{place} dynamics", f"{place} dynamics.", derivatives=True)
        mode = {**table, "dynamics": dynamics}
        if "invariant" in table:
            invariant = self.evaluator.condition(table["invariant"], f"{place} invariant")
            if self.store.is_rough(invariant):
                raise InputError(f"{place} invariant: this is a closed set, so it can have no if or sign; use and, or")
            mode["invariant"] = terms.predicate(invariant)
        return mode

    def _jump(self, number: int, entry: Any) -> dict[str, Any]:
        place = f"[[jump]] {number}"
        if "on" in as_table(entry, place):
            return self._event(number, entry, place)
        require_keys(entry, (), ("from", "to", "when", "at", "every", "reset", "optional", "offset", "delay"), place)
        times = {
            key: self._constants(entry[key], f"{place} {key}")
            for key in ("at", "every", "offset", "delay")
            if key in entry
        }
        jump = {**entry, **times, "reset": self._scalars(entry.get("reset", {}), f"{place} reset", f"{place} reset.")}
        if "offset" in entry and "every" not in entry:
            raise InputError(f"{place} offset: this goes with 'every'; leave it out")
        if "at" in entry or "every" in entry:
            guard = self.evaluator.condition(jump.pop("when"), f"{place} when") if "when" in entry else True
            self.extras[number] = Extras(guard, jump.pop("offset", "0"), jump.pop("delay", "0"))
        elif "delay" in entry:
            raise InputError(
                f"{place} delay: this goes with 'every' or 'at'. After a guard, wait in a mode with a clock"
            )
        elif "when" in entry:
            jump["when"] = self._condition(entry["when"], f"{place} when")
        return jump

    def _event(self, number: int, entry: Mapping[str, Any], place: str) -> dict[str, Any]:
        """Return the event as an urgent jump. Its reset is read twice: with its samples, and with stored ones."""
        require_keys(entry, ("on",), ("reset", "sample", "at_start", "persistent"), place)
        for key in ("at_start", "persistent"):
            if not isinstance(entry.get(key, True), bool):
                raise InputError(f"{place} {key}: expected true or false, without quotes")
        given = by_name(entry.get("sample", {}), f"{place} sample")
        samples = {name: self.evaluator.term(text, f"{place} sample.{name}") for name, text in given.items()}
        registers = {name: self.store.new_name("sample") for name in samples}
        resets = []
        for meanings in (samples, {name: Name(register) for name, register in registers.items()}):
            bound = {name: arrays.single(self.store.shared(value)) for name, value in meanings.items()}
            entries = self._entries(entry.get("reset", {}), f"{place} reset")
            resets.append(self._by_entry(entries, f"{place} reset.", bound))
        at_once, later = resets
        stored = {registers[name]: value for name, value in samples.items()}
        self.events[number] = EventKeys(entry.get("at_start", False), entry.get("persistent", True), stored, later)
        reset = {name: terms.scalar(value) for name, value in at_once.items()}
        return {"when": self._condition(entry["on"], f"{place} on"), "reset": reset}

    def _property(self, number: int, entry: Any) -> dict[str, Any]:
        claim = dict(as_table(entry, f"[[property]] {number}"))
        place = f"[[property]] {claim['name']!r}" if "name" in claim else f"[[property]] {number}"
        for key in ("during", "period"):
            if key in claim:
                claim[key] = self._constants(claim[key], f"{place} {key}")
        for kind in (kind for kind in KINDS if kind in claim):
            if kind == "formula":
                claim[kind] = self.evaluator.condition(claim[kind], place, is_formula=True)
                claim |= {"period": claim.get("period", "1")} if self.is_discrete else {}
            else:
                claim[kind] = self._condition(claim[kind], place)
        return claim


def _as_quantity(ends: list[Term]) -> Scalar | list[Scalar]:
    return list(map(terms.scalar, ends)) if len(ends) > 1 else terms.scalar(ends[0])


def _in_continuous_time(source: Mapping[str, Any]) -> dict[str, Any]:
    """Return a model in discrete time with its steps as the horizon, and its update in place of the equations."""
    if "update" not in source:
        if "steps" in source:
            raise InputError("steps: this goes with [update]; for [dynamics] give a horizon")
        if "dynamics" not in source and "modes" not in source:
            raise InputError("the model: the key 'dynamics' is missing; add it")
        return dict(source)
    for key in ("horizon", "dynamics", "modes", "jump", "max_jumps"):
        if key in source:
            raise InputError(f"{key}: a model with [update] is in discrete time, and has 'steps' and no '{key}'")
    if isinstance(source.get("steps", []), list):
        raise InputError("steps: a model with [update] needs their number, as in steps = 50")
    rest = {key: value for key, value in source.items() if key not in ("update", "steps")}
    return rest | {"horizon": source["steps"], "dynamics": source["update"]}


def _vectors(table: Any) -> dict[str, list[str]]:
    """Return the names of each vector's entries in the core language."""
    vectors = {}
    for name, given in by_name(table, "[vectors]").items():
        place = f"[vectors] {name}"
        if isinstance(given, list) and given and all(isinstance(entry, str) for entry in given):
            vectors[name] = list(by_name(dict.fromkeys(given), place))
            if len(vectors[name]) < len(given):
                raise InputError(f"{place}: a name is listed twice; keep one")
        elif isinstance(given, str) and re.fullmatch("[0-9]{1,4}", given) and 0 < int(given) <= MAX_STATES:
            vectors[name] = [f"{name}_{index}" for index in range(int(given))]
        else:
            raise InputError(f"{place}: expected its length, from 1 to {MAX_STATES}, or a list of names in quotes")
    return vectors
