"""The components of a SpaceEx file, flattened into a list of automata over shared variables and labels."""

import re
from collections import Counter

from clrt_cert.errors import InputError, suggestion
from clrt_cert.formats.conditions import MAX_LENGTH
from clrt_cert.formats.notes import Notes
from clrt_cert.formats.tokens import MAX_DEPTH, NAME, free_name
from clrt_cert.model.constants import is_literal

from .formulas import FormulaReader, Text
from .instances import Instance, read_instance
from .xml import Element, components_of

MAX_INSTANCES, MAX_NAMES = 1000, 2000
DEFAULT_SYSTEM = "system"


class Network:
    """The system's variables, and the instances of base components in it."""

    def __init__(self, xml: Text, system: Text | None, notes: Notes) -> None:
        self.notes = notes
        self.declared: dict[str, str] = {}  # each variable's name in the model -> its place
        self.paths: dict[str, str] = {}  # each variable's dotted name in SpaceEx -> its name in the model
        self.constants: set[str] = set()
        self.rates: dict[str, str] = {}  # a state whose derivative is only bounded -> the input that is its derivative
        self.instances: list[Instance] = []
        self.components: dict[str, Element] = {}
        self.count = 0  # of all instances, networks included
        for component in components_of(xml):
            if self.components.setdefault(component.attribute("id"), component) is not component:
                component.fail(f"a second component {component.attribute('id')!r:.40}; rename one of the two")
        self.system = self._system(xml, system)
        self._instantiate([self.system], [], None, {}, {})

    @property
    def scope(self) -> dict[str, str]:
        """The names that a configuration may use: each full name, and each ending that only one name has."""
        paths = [(f"{self.system}.{path}".split("."), name) for path, name in self.paths.items()]
        endings = [(".".join(parts[i:]), name) for parts, name in paths for i in range(len(parts))]
        count = Counter(ending for ending, _ in endings)
        return {ending: name for ending, name in endings if count[ending] == 1} | self.paths

    @property
    def is_hybrid(self) -> bool:
        return any(len(instance.locations) > 1 or instance.transitions for instance in self.instances)

    def reader(self, entry: Text) -> FormulaReader:
        """For a set in the configuration."""
        names = {part.path: [location.name for location in part.locations] for part in self.instances}
        return FormulaReader(entry, self.scope, names)

    def rate(self, state: str, place: str) -> str:
        """The variable that stands for a state's derivative. No formula in the files can name it."""
        if state not in self.rates:
            self.rates[state] = free_name(f"{state}_rate", self.declared)
            self.declared[self.rates[state]] = place
        return self.rates[state]

    def _system(self, xml: Text, system: Text | None) -> str:
        listed = f"{', '.join(self.components):.200}"
        if system is None and DEFAULT_SYSTEM in self.components:
            return DEFAULT_SYSTEM
        if system is None:
            bound = {bind.attribute("component") for part in self.components.values() for bind in part.all("bind")}
            tops = [name for name in self.components if name not in bound]
            if len(tops) != 1:
                raise InputError(f"{xml.place}: the configuration names no system; add 'system = ' and one of {listed}")
            return tops[0]
        if (name := system.text.strip()) not in self.components:
            raise InputError(f"{system.place}: the model has no component {name!r:.40}; use one of {listed}")
        return name

    def _instantiate(
        self, ids: list[str], path: list[str], bind: Element | None, outer: dict[str, str], outer_labels: dict[str, str]
    ) -> None:
        """Add the last component of `ids`, which the ones before it enclose."""
        component = self.components[ids[-1]]
        locations, binds = component.all("location"), component.all("bind")
        component.only("param", "location", "transition", "bind")
        if not locations and not binds:
            component.fail(f"the component {ids[-1]!r:.40} is empty; add a <location> with a <flow>")
        if locations and binds:
            binds[0].fail("SpaceEx ignores a <bind> in a component with locations; move it to a network of the two")
        self.count += 1
        if self.count > MAX_INSTANCES or len(ids) > MAX_DEPTH:
            component.fail(f"over {MAX_INSTANCES} instances or {MAX_DEPTH} levels of components; flatten the network")
        scope = self._parameters(component, path, bind, outer)
        labels = self._labels(component, path, bind, outer_labels)
        if locations or component.all("transition"):
            self.instances.append(read_instance(".".join([self.system, *path]), component, scope, labels, self.notes))
        seen: set[str] = set()
        for inner in binds:
            name, instance = inner.attribute("component"), inner.attribute("as")
            if name not in self.components:
                inner.fail(f"there is no component {name!r:.40}{suggestion(name, self.components) or '; add it'}")
            if name in ids:
                inner.fail(f"the component {name!r:.40} contains itself; remove this <bind>")
            if instance in seen:
                inner.fail(f"a second instance {instance!r:.40}; rename one of the two")
            seen.add(instance)
            self._instantiate([*ids, name], [*path, instance], inner, scope, labels)

    def _parameters(
        self, component: Element, path: list[str], bind: Element | None, outer: dict[str, str]
    ) -> dict[str, str]:
        """What each real parameter of an instance stands for. Only a variable's own declaration makes it constant."""
        maps, scope = dict[str, Element](), dict[str, str]()
        names = {param.attribute("name") for param in component.all("param")}
        if bind:
            bind.only("map")
            for entry in bind.all("map"):
                if (key := entry.attribute("key")) not in names:
                    entry.fail(f"the component has no parameter {key!r:.40}{suggestion(key, names) or '; remove it'}")
                if maps.setdefault(key, entry) is not entry:
                    entry.fail(f"{key!r:.40} is mapped twice; keep one <map>")
        for param in component.all("param"):
            name, given = param.attribute("name"), param.attributes
            if given.get("type") == "label":
                continue
            if (given.get("type", "real"), given.get("d1", "1"), given.get("d2", "1")) != ("real", "1", "1"):
                param.fail(f'{name!r:.40} is not one real number; declare scalars with type="real" d1="1" d2="1"')
            if name in scope or not re.fullmatch(NAME, name):
                param.fail(f"{name!r:.40} is {'declared twice' if name in scope else 'not a name'}; rename it")
            if name in maps:
                scope[name] = self._mapped(param, maps[name], outer)
            elif bind and given.get("local") != "true":
                bind.fail(f'the parameter {name!r:.40} has no value; add a <map> for it, or declare it local="true"')
            else:
                scope[name] = self._variable(".".join([*path, name]), param)
        return scope

    def _mapped(self, param: Element, entry: Element, outer: dict[str, str]) -> str:
        value = FormulaReader(entry.content, outer).value()
        if len(value) > MAX_LENGTH // 100:
            entry.fail("this value is too long; map the parameter to a name or a number")
        if re.match(r"-?\d", value) and not is_literal(value):
            self.notes.add(
                "map",
                f"at {entry.content.place}, the value {value!r:.40} is computed, while SpaceEx may read only its first "
                "number; write it as one number.",
            )
        if param.attributes.get("dynamics") == "const" and value in self.declared and value not in self.constants:
            self.notes.add(
                "const",
                f"at {entry.content.place}, the const parameter {param.attribute('name'):.40} is mapped to {value}, "
                "which is not const. As in SpaceEx, it may then vary.",
            )
        return value

    def _variable(self, path: str, param: Element) -> str:
        if len(self.declared) >= MAX_NAMES:
            param.fail(f"more than {MAX_NAMES} variables and constants; reduce the model")
        name = self.paths[path] = free_name(path if re.match(NAME, path) else f"_{path}", self.declared)
        self.declared[name] = param.content.place
        if param.attributes.get("dynamics") == "const":
            self.constants.add(name)
        return name

    def _labels(
        self, component: Element, path: list[str], bind: Element | None, outer: dict[str, str]
    ) -> dict[str, str]:
        """The label of the whole system that each label of an instance stands for. One with no <map> is its own."""
        maps = {entry.attribute("key"): entry for entry in bind.all("map")} if bind else {}
        labels: dict[str, str] = {}
        for param in component.all("param"):
            if param.attributes.get("type") != "label":
                continue
            name = param.attribute("name")
            if name in maps:
                labels[name] = _outer_label(maps[name], outer)
                continue
            labels[name] = f"{'.'.join(path)}:{name}"
            if bind and param.attributes.get("local") != "true":
                self.notes.add(
                    "label",
                    f"at {bind.content.place}, the label {name!r:.40} has no <map>, which SpaceEx demands. "
                    "Here its transitions wait for no other instance.",
                )
        return labels


def _outer_label(entry: Element, outer: dict[str, str]) -> str:
    name = entry.content.text.strip()
    if name not in outer:
        hint = suggestion(name, outer) or '; declare it there as a <param> with type="label"'
        entry.fail(f"the enclosing component has no label {name!r:.40}{hint}")
    return outer[name]
