"""This module flattens the components of a SpaceEx file into a list of automata over shared variables and labels."""

import re
from collections import Counter

from clrt_cert.errors import InputError, suggestion
from clrt_cert.expressions.nodes import Arithmetic, Name, Number, Power, Scalar, Signed, literal_value
from clrt_cert.formats.notes import Notes
from clrt_cert.formats.text_files import Text
from clrt_cert.formats.tokens import MAX_DEPTH, NAME, free_name
from clrt_cert.formats.xml_tree import Element, parse_xml

from .formulas import FormulaReader
from .instances import Instance, read_instance

MAX_INSTANCES = 1000
MAX_NAMES = 2000
MAX_MAPPED = 1000  # characters in the value of a <map>
DEFAULT_SYSTEM = "system"


def components_of(xml: Text) -> list[Element]:
    """Parse a SpaceEx model file, and list its components."""
    root = parse_xml(xml)
    if root.tag != "sspaceex" or not root.all("component"):
        root.fail("this is not a SpaceEx model; expected <sspaceex> with a <component> in it, or <sbml>")
    return root.all("component")


class Network:
    """A network holds the system's variables, and the instances of base components in it."""

    def __init__(self, xml: Text, system: Text | None, notes: Notes) -> None:
        self.notes = notes
        self.declared: dict[str, str] = {}  # each variable's name in the model -> its place
        self.paths: dict[str, str] = {}  # each variable's dotted name in SpaceEx -> its name in the model
        self.constants: set[str] = set()
        self._added: dict[str, str] = {}
        self.instances: list[Instance] = []
        self.components: dict[str, Element] = {}
        self.count = 0  # of all instances, networks included
        for component in components_of(xml):
            if self.components.setdefault(component.attribute("id"), component) is not component:
                component.fail(f"a second component {component.attribute('id')!r:.40}; rename one of the two")
        self.system = self._system(xml, system)
        self._instantiate([self.system], [], None, {}, {})

    @property
    def scope(self) -> dict[str, Scalar]:
        """A configuration may use these names: each full name, and each ending that only one name has."""
        paths = [(f"{self.system}.{path}".split("."), name) for path, name in self.paths.items()]
        endings = [(".".join(parts[i:]), name) for parts, name in paths for i in range(len(parts))]
        count = Counter(ending for ending, _ in endings)
        names = {ending: name for ending, name in endings if count[ending] == 1} | self.paths
        return {given: Name(name) for given, name in names.items()}

    @property
    def is_hybrid(self) -> bool:
        """This is true if any instance has a transition or several locations."""
        return any(len(instance.locations) > 1 or instance.transitions for instance in self.instances)

    def reader(self, entry: Text) -> FormulaReader:
        """Return a reader for a set in the configuration."""
        names = {part.path: [location.name for location in part.locations] for part in self.instances}
        return FormulaReader(entry, self.scope, names)

    def added(self, wanted: str, place: str) -> str:
        """Return an added input, such as the one for a state's derivative. No formula in the files can name it."""
        if wanted not in self._added:
            self._added[wanted] = free_name(wanted, self.declared)
            self.declared[self._added[wanted]] = place
        return self._added[wanted]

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
        self,
        ids: list[str],
        path: list[str],
        bind: Element | None,
        outer: dict[str, Scalar],
        outer_labels: dict[str, str],
    ) -> None:
        """Add the last component of `ids`, which the ones before it enclose."""
        component = self.components[ids[-1]]
        locations = component.all("location")
        binds = component.all("bind")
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
            name = inner.attribute("component")
            instance = inner.attribute("as")
            if name not in self.components:
                inner.fail(f"there is no component {name!r:.40}{suggestion(name, self.components) or '; add it'}")
            if name in ids:
                inner.fail(f"the component {name!r:.40} contains itself; remove this <bind>")
            if instance in seen:
                inner.fail(f"a second instance {instance!r:.40}; rename one of the two")
            seen.add(instance)
            self._instantiate([*ids, name], [*path, instance], inner, scope, labels)

    def _parameters(
        self, component: Element, path: list[str], bind: Element | None, outer: dict[str, Scalar]
    ) -> dict[str, Scalar]:
        """Find what each real parameter of an instance stands for. Only its own declaration makes a name constant."""
        maps: dict[str, Element] = {}
        scope: dict[str, Scalar] = {}
        names = {param.attribute("name") for param in component.all("param")}
        if bind:
            bind.only("map")
            for entry in bind.all("map"):
                if (key := entry.attribute("key")) not in names:
                    entry.fail(f"the component has no parameter {key!r:.40}{suggestion(key, names) or '; remove it'}")
                if maps.setdefault(key, entry) is not entry:
                    entry.fail(f"{key!r:.40} is mapped twice; keep one <map>")
        for param in component.all("param"):
            name = param.attribute("name")
            given = param.attributes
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
                scope[name] = Name(self._variable(".".join([*path, name]), param))
        return scope

    def _mapped(self, param: Element, entry: Element, outer: dict[str, Scalar]) -> Scalar:
        value = FormulaReader(entry.content, outer).value()
        if len(str(value)) > MAX_MAPPED:
            entry.fail("this value is too long; map the parameter to a name or a number")
        if _starts_with_number(value) and literal_value(value) is None:
            self.notes.add(
                "map",
                f"at {entry.content.place}, the value {value!r:.40} is computed, while SpaceEx may read only its first "
                "number; write it as one number.",
            )
        varies = isinstance(value, Name) and value.symbol not in self.constants
        if param.attributes.get("dynamics") == "const" and varies:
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
        """Find the label of the whole system that each label of an instance stands for. One with no <map> is local."""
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


def _starts_with_number(expression: Scalar) -> bool:
    while isinstance(expression, Arithmetic | Power | Signed):
        expression = expression.operands[0]
    return isinstance(expression, Number)


def _outer_label(entry: Element, outer: dict[str, str]) -> str:
    name = entry.content.text.strip()
    if name not in outer:
        hint = suggestion(name, outer) or '; declare it there as a <param> with type="label"'
        entry.fail(f"the enclosing component has no label {name!r:.40}{hint}")
    return outer[name]
