"""One instance of a SpaceEx base component: its locations and transitions, in the names of the whole system."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..errors import suggestion
from .conditions import Comparison, Formula, conjuncts, joined
from .spaceex_formulas import AssignmentReader, FormulaReader
from .spaceex_xml import Element

LAYOUT = ("labelposition", "middlepoint", "waypoints")


@dataclass(frozen=True)
class LocalLocation:
    name: str
    place: str
    flow: Formula
    flow_place: str
    invariant: Formula
    invariant_place: str

    def constraints(self) -> list[Comparison]:
        return conjuncts(self.invariant, "the invariant", self.invariant_place)


@dataclass(frozen=True)
class LocalTransition:
    """`source` and `target` are positions among the instance's locations."""

    source: int
    target: int
    place: str
    label: str | None
    guard: Formula
    assignment: Formula
    is_urgent: bool


@dataclass(frozen=True)
class Instance:
    """It takes part in every transition that has one of its `labels`, even one that it never uses."""

    path: str
    locations: list[LocalLocation]
    transitions: list[LocalTransition]
    labels: frozenset[str]


def read_instance(path: str, component: Element, scope: Mapping[str, str], labels: Mapping[str, str]) -> Instance:
    elements, transitions = component.all("location"), component.all("transition")
    positions: dict[str, int] = {}
    for position, element in enumerate(elements if transitions else []):
        if positions.setdefault(element.attribute("id"), position) != position:
            element.fail(f"a second location with the id {element.attribute('id')!r:.40}; change one of the two")
    return Instance(
        path,
        [_location(element, scope) for element in elements],
        [_transition(element, positions, scope, labels) for element in transitions],
        frozenset(labels.values()),
    )


def _location(element: Element, scope: Mapping[str, str]) -> LocalLocation:
    element.only("flow", "invariant")
    return LocalLocation(
        name=element.attributes.get("name", ""),
        place=element.content.place,
        flow=_formula(element, "flow", scope),
        flow_place=_place(element, "flow"),
        invariant=_formula(element, "invariant", scope),
        invariant_place=_place(element, "invariant"),
    )


def _place(parent: Element, tag: str) -> str:
    return next(iter(parent.all(tag)), parent).content.place


def _formula(parent: Element, tag: str, scope: Mapping[str, str]) -> Formula:
    """True if there is no such element."""
    reader = AssignmentReader if tag == "assignment" else FormulaReader
    parts = []
    for element in parent.all(tag):
        element.only()
        parts.append(reader(element.content, scope, primes=tag in ("flow", "assignment")).formula())
    return joined("and", parts)


def _transition(
    element: Element, positions: Mapping[str, int], scope: Mapping[str, str], labels: Mapping[str, str]
) -> LocalTransition:
    element.only("label", "guard", "assignment", *LAYOUT)
    for key in ("source", "target"):
        if (given := element.attribute(key)) not in positions:
            element.fail(f"no location has the id {given!r:.40}; as {key} give one of {', '.join(positions):.200}")
    if _is_set(element, "timedriven"):
        element.fail('a transition with timedriven="true" is not supported; remove that, and use a clock in the guard')
    if "priority" in element.attributes:
        element.fail("priorities are not supported; remove this one, and make the guards exclude one another")
    return LocalTransition(
        source=positions[element.attribute("source")],
        target=positions[element.attribute("target")],
        place=element.content.place,
        label=_label(element, labels),
        guard=_formula(element, "guard", scope),
        assignment=_formula(element, "assignment", scope),
        is_urgent=_is_set(element, "asap"),
    )


def _is_set(element: Element, key: str) -> bool:
    value = element.attributes.get(key, "false").strip()
    if value not in ("true", "false", "1", "0"):
        element.fail(f'{key} is {value!r:.40}; write {key}="true" or {key}="false"')
    return value in ("true", "1")


def _label(transition: Element, labels: Mapping[str, str]) -> str | None:
    elements = [element for element in transition.all("label") if element.content.text.strip()]
    if len(elements) > 1:
        elements[1].fail("a second label for this transition; keep one")
    if not elements:
        return None
    name = elements[0].content.text.strip()
    if name not in labels:
        hint = suggestion(name, labels) or '; declare it as a <param> with type="label"'
        elements[0].fail(f"unknown label {name!r:.40}{hint}")
    return labels[name]
