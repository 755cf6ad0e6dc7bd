"""The components of a SpaceEx file, flattened into one location."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers.expat import ErrorString

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser, ParseError

from ..errors import InputError, suggestion
from .spaceex_formulas import MAX_LENGTH, Comparison, FormulaReader, Text, conjuncts
from .tokens import MAX_DEPTH, NAME, free_name

MAX_INSTANCES, MAX_NAMES = 1000, 2000


@dataclass
class Element:
    tag: str
    attributes: dict[str, str]
    file: str
    line: int
    children: list[Element] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    @property
    def content(self) -> Text:
        return Text("".join(self.pieces), self.file, self.line)

    def all(self, tag: str) -> list[Element]:
        return [child for child in self.children if child.tag == tag]

    def attribute(self, key: str) -> str:
        if key not in self.attributes:
            self.fail(f"<{self.tag}> has no attribute {key!r}; add it")
        return self.attributes[key].strip()

    def only(self, *tags: str) -> None:
        """A misspelt tag must not make a part of the model vanish."""
        for child in self.children:
            if child.tag not in (*tags, "note"):
                child.fail(
                    f"<{child.tag:.40}> has no place in <{self.tag}>{suggestion(child.tag, tags) or '; remove it'}"
                )

    def fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self.content.place}: {cause}")


class _Tree:
    """A target for the XML parser that keeps line numbers and drops namespaces."""

    def __init__(self, source: Text) -> None:
        self.source, self.open = source, [Element("", {}, source.file, 1)]
        self.parser = DefusedXMLParser(target=self)
        self.expat = self.parser.parser

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag.rpartition("}")[2], attributes, self.source.file, self.expat.CurrentLineNumber)
        self.open[-1].children.append(element)
        self.open.append(element)

    def end(self, _: str) -> None:
        self.open.pop()

    def data(self, text: str) -> None:
        self.open[-1].pieces.append(text)

    def comment(self, text: str) -> None:
        self.data("\n" * text.count("\n"))

    def root(self) -> Element:
        try:
            self.parser.feed(self.source.text)
            self.parser.close()
        except ParseError as error:
            cause = f"this is not well-formed XML ({ErrorString(error.code)})"
            fix = "close every tag, and in formulas write &lt; for < and &amp; for &"
            raise InputError(f"{self.source.file}line {error.position[0]}: {cause}; {fix}") from None
        except (DefusedXmlException, UnicodeError):
            place = f"{self.source.file}line {self.expat.CurrentLineNumber}"
            raise InputError(f"{place}: XML entity declarations are not read; write out their text") from None
        return self.open[0].children[0]


def refuse_hybrid(xml: Text) -> None:
    """Raise if the file is no SpaceEx model or has a hybrid component: this goes before a configuration's faults."""
    for component in _components(xml):
        _require_continuous(component)


def _components(xml: Text) -> list[Element]:
    root = _Tree(xml).root()
    if root.tag != "sspaceex" or not root.all("component"):
        root.fail("this is not a SpaceEx model; expected <sspaceex> with a <component> in it")
    return root.all("component")


def _require_continuous(component: Element) -> None:
    locations, transitions = component.all("location"), component.all("transition")
    if len(locations) > 1 or transitions:
        found = f"{len(locations)} locations" if len(locations) > 1 else "a transition"
        (locations[1:] or transitions)[0].fail(
            f"the component {component.attribute('id')!r:.40} has {found}, so it is a hybrid automaton, "
            "which is not supported; keep one location and no transition"
        )


class Network:
    """The system's variables, flows and invariants. Components with one location each compose to one location."""

    def __init__(self, xml: Text, system: Text | None) -> None:
        self.declared: dict[str, str] = {}  # each variable's name in the model -> its place
        self.paths: dict[str, str] = {}  # each variable's dotted name in SpaceEx -> its name in the model
        self.constants: set[str] = set()
        self.rates: dict[str, str] = {}  # a state whose derivative is only bounded -> the input that is its derivative
        self.locations: dict[str, str] = {}
        self.flows: list[Comparison] = []
        self.invariants: list[Comparison] = []
        self.components: dict[str, Element] = {}
        self.instances = 0
        for component in _components(xml):
            if self.components.setdefault(component.attribute("id"), component) is not component:
                component.fail(f"a second component {component.attribute('id')!r:.40}; rename one of the two")
        self.system = self._system(xml, system)
        self._instantiate([self.system], [], None, {})

    @property
    def scope(self) -> dict[str, str]:
        """The names that a configuration may use: each full name, and each ending that only one name has."""
        paths = [(f"{self.system}.{path}".split("."), name) for path, name in self.paths.items()]
        endings = [(".".join(parts[i:]), name) for parts, name in paths for i in range(len(parts))]
        count = Counter(ending for ending, _ in endings)
        return {ending: name for ending, name in endings if count[ending] == 1} | self.paths

    def rate(self, state: str, place: str) -> str:
        """The variable that stands for a state's derivative. No formula in the files can name it."""
        if state not in self.rates:
            self.rates[state] = free_name(f"{state}_rate", self.declared)
            self.declared[self.rates[state]] = place
        return self.rates[state]

    def _system(self, xml: Text, system: Text | None) -> str:
        listed = f"{', '.join(self.components):.200}"
        if system is None:
            bound = {bind.attribute("component") for part in self.components.values() for bind in part.all("bind")}
            tops = [name for name in self.components if name not in bound]
            if len(tops) != 1:
                raise InputError(f"{xml.place}: the configuration names no system; add 'system = ' and one of {listed}")
            return tops[0]
        if (name := system.text.strip()) not in self.components:
            refuse_hybrid(xml)
            raise InputError(f"{system.place}: the model has no component {name!r:.40}; use one of {listed}")
        return name

    def _instantiate(self, ids: list[str], path: list[str], bind: Element | None, outer: dict[str, str]) -> None:
        """Add the last component of `ids`, which the ones before it enclose."""
        component = self.components[ids[-1]]
        locations, binds = component.all("location"), component.all("bind")
        _require_continuous(component)
        component.only("param", "location", "transition", "bind")
        if not locations and not binds:
            component.fail(f"the component {ids[-1]!r:.40} is empty; add a <location> with a <flow>")
        self.instances += 1
        if self.instances > MAX_INSTANCES or len(ids) > MAX_DEPTH:
            component.fail(f"over {MAX_INSTANCES} instances or {MAX_DEPTH} levels of components; flatten the network")
        scope = self._parameters(component, path, bind, outer)
        for location in locations:
            self.locations[".".join([self.system, *path])] = location.attributes.get("name", "")
            location.only("flow", "invariant")
            for tag, parts in (("flow", self.flows), ("invariant", self.invariants)):
                for element in location.all(tag):
                    element.only()
                    formula = FormulaReader(element.content, scope, primes=tag == "flow").formula()
                    parts += conjuncts(formula, f"the {tag}", element.content.place)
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
            self._instantiate([*ids, name], [*path, instance], inner, scope)

    def _parameters(
        self, component: Element, path: list[str], bind: Element | None, outer: dict[str, str]
    ) -> dict[str, str]:
        """What each real parameter of an instance stands for."""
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
                scope[name] = FormulaReader(maps[name].content, outer).value()
                if len(scope[name]) > MAX_LENGTH // 100:
                    maps[name].fail("this value is too long; map the parameter to a name or a number")
            elif bind and given.get("local") != "true":
                bind.fail(f'the parameter {name!r:.40} has no value; add a <map> for it, or declare it local="true"')
            else:
                scope[name] = self._variable(".".join([*path, name]), param)
            if given.get("dynamics") == "const" and scope[name] in self.declared:
                self.constants.add(scope[name])
        return scope

    def _variable(self, path: str, param: Element) -> str:
        if len(self.declared) >= MAX_NAMES:
            param.fail(f"more than {MAX_NAMES} variables and constants; reduce the model")
        name = self.paths[path] = free_name(path if re.match(NAME, path) else f"_{path}", self.declared)
        self.declared[name] = param.content.place
        return name
