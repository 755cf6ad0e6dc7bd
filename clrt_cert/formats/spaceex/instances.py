"""This module reads one instance of a SpaceEx base component, in the names of the whole system."""

from collections.abc import Mapping
from dataclasses import dataclass

from clrt_cert.errors import suggestion
from clrt_cert.expressions.nodes import Name, Scalar
from clrt_cert.formats.conditions import TRUE, Constraint, ConstraintFormula, conjuncts
from clrt_cert.formats.notes import Notes
from clrt_cert.formats.xml_tree import Element

from .formulas import AssignmentReader, FormulaReader

LAYOUT = ("labelposition", "middlepoint", "waypoints")


@dataclass(frozen=True)
class LocalLocation:
    """This is a location of one instance, before the instances are composed."""

    name: str
    place: str
    flow: ConstraintFormula
    flow_place: str
    invariant: ConstraintFormula
    invariant_place: str

    def constraints(self) -> list[Constraint]:
        """List the constraints of the invariant, which must be a conjunction."""
        return conjuncts(self.invariant, "the invariant", self.invariant_place)


@dataclass(frozen=True)
class LocalTransition:
    """This is a transition of one instance. `source` and `target` are positions among its locations."""

    source: int
    target: int
    place: str
    label: str | None
    guard: ConstraintFormula
    assignment: ConstraintFormula
    is_urgent: bool


@dataclass(frozen=True)
class Instance:
    """An instance takes part in every transition that has one of its `labels`, even a label that it never uses."""

    path: str
    locations: list[LocalLocation]
    transitions: list[LocalTransition]
    labels: frozenset[str]
    controlled: frozenset[str]  # the variables whose values it keeps in a jump


def read_instance(
    path: str, component: Element, scope: Mapping[str, Scalar], labels: Mapping[str, str], notes: Notes
) -> Instance:
    """Read a component, with `scope` and `labels` for what its parameters stand for in this instance."""
    elements = component.all("location")
    transitions = component.all("transition")
    positions: dict[str, int] = {}
    for position, element in enumerate(elements if transitions else []):
        if positions.setdefault(element.attribute("id"), position) != position:
            element.fail(f"a second location with the id {element.attribute('id')!r:.40}; change one of the two")
    by_name: dict[str, Element] = {}
    for element in elements:  # SpaceEx would lead all transitions to the last of that name
        if (name := element.attributes.get("name")) and by_name.setdefault(name, element) is not element:
            element.fail(f"a second location {name!r:.40}, and SpaceEx tells locations by name; rename one of the two")
    variables = [param for param in component.all("param") if param.attribute("name") in scope]
    inputs = {scope[param.attribute("name")] for param in variables if param.attributes.get("controlled") == "false"}
    return Instance(
        path,
        [_location(element, scope, notes) for element in elements],
        [_transition(element, positions, scope, labels, notes) for element in transitions],
        frozenset(labels.values()),
        frozenset(value.symbol for value in set(scope.values()) - inputs if isinstance(value, Name)),
    )


def _location(element: Element, scope: Mapping[str, Scalar], notes: Notes) -> LocalLocation:
    element.only("flow", "invariant")
    return LocalLocation(
        name=element.attributes.get("name", ""),
        place=element.content.place,
        flow=_formula(element, "flow", scope, notes),
        flow_place=_place(element, "flow"),
        invariant=_formula(element, "invariant", scope, notes),
        invariant_place=_place(element, "invariant"),
    )


def _place(parent: Element, tag: str) -> str:
    return next(reversed(parent.all(tag)), parent).content.place


def _formula(parent: Element, tag: str, scope: Mapping[str, Scalar], notes: Notes) -> ConstraintFormula:
    """Of several such elements the last counts, as in SpaceEx. True if there is none."""
    for element in parent.all(tag):
        element.only()
    elements = [element for element in parent.all(tag) if element.content.text.strip()]
    if not elements:
        return TRUE
    text = elements[-1].content
    if len(elements) > 1:
        notes.add(
            "repeated", f"at {text.place}, this <{tag}> replaces the one before it, as in SpaceEx; '&' joins two."
        )
    if elements[-1].has_text_after_comment:
        notes.add(
            "comment",
            f"at {text.place}, all of the <{tag}> is read, but SpaceEx reads nothing after a comment in it. "
            "Move the comment out, so that both read the same model.",
        )
    reader = AssignmentReader if tag == "assignment" else FormulaReader
    return reader(text, scope, primes=tag in ("flow", "assignment")).formula()


def _transition(
    element: Element, positions: Mapping[str, int], scope: Mapping[str, Scalar], labels: Mapping[str, str], notes: Notes
) -> LocalTransition:
    element.only("label", "guard", "assignment", *LAYOUT)
    for key in ("source", "target"):
        if (given := element.attribute(key)) not in positions:
            element.fail(f"no location has the id {given!r:.40}; as {key} give one of {', '.join(positions):.200}")
    if _is_set(element, "timedriven"):
        element.fail('a transition with timedriven="true" is not supported; remove that, and use a clock in the guard')
    if "priority" in element.attributes:
        element.fail("priorities are not supported; remove this one, and make the guards exclude one another")
    if _is_set(element, "asap"):
        notes.add(
            "asap",
            f'at {element.content.place}, asap="true" makes the jump urgent. '
            "SpaceEx 0.9.8b ignores that attribute, and so has runs that the verdict does not cover.",
        )
    return LocalTransition(
        source=positions[element.attribute("source")],
        target=positions[element.attribute("target")],
        place=element.content.place,
        label=_label(element, labels),
        guard=_formula(element, "guard", scope, notes),
        assignment=_formula(element, "assignment", scope, notes),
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
