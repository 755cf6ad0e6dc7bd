"""This says what each id of an SBML model is: a variable with a start and a rate, a parameter, or a definition.

An id means what it does in SBML's formulas. So a species is its concentration, unless it has only substance units. If
its compartment changes, its amount is the variable, and the concentration is a definition.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import libsbml

from clrt_cert.errors import InputError, suggestion
from clrt_cert.expressions.nodes import Name, names_in
from clrt_cert.formats.notation.evaluation import at
from clrt_cert.formats.notation.terms import ONE, ZERO, Term, Truth, divide, multiply, negative, scalar, subtract, total
from clrt_cert.formats.notes import Notes
from clrt_cert.formats.tokens import free_name

from .document import fail, place_of
from .mathml import MathReader, Meanings, exact


class Equations:
    """The tables `rates`, `starts`, `parameters` and `definitions` go by the names of the result.

    `unset` has the place of each parameter or variable to which the file gives no value. The equations are right
    only while the names `at_rest` are constant, as their rates have been left out.
    """

    def __init__(self, model: Any, notes: Notes) -> None:
        self.model = model
        self.reactions = list(model.getListOfReactions())
        references = [one for reaction in self.reactions for one, _ in _participants(reaction) if one.isSetId()]
        elements = [*model.getListOfSpecies(), *model.getListOfCompartments(), *model.getListOfParameters()]
        self.elements = {one.getId(): one for one in [*elements, *references, *self.reactions]}
        rules = [rule for rule in model.getListOfRules() if rule.isSetMath()]
        self.rate_rules = {rule.getVariable(): rule for rule in rules if rule.isRate()}
        self.rules = {rule.getVariable(): rule for rule in rules if rule.isAssignment()}
        self.assignments = {one.getSymbol(): one for one in model.getListOfInitialAssignments() if one.isSetMath()}
        self.reset = {one.getVariable() for event in model.getListOfEvents() for one in assignments_of(event)}
        for identifier in (*self.rules, *self.rate_rules, *self.assignments, *self.reset):
            self._known(identifier)
        self.roles: dict[str, list[tuple[Any, Any, int]]] = defaultdict(list)  # reaction, reference and sign
        for reaction in self.reactions:
            for reference, sign in _participants(reaction):
                if not self.elements[self._known(reference.getSpecies())].getBoundaryCondition():
                    self.roles[reference.getSpecies()].append((reaction, reference, sign))

        self.rates: dict[str, Term] = {}
        self.starts: dict[str, Term] = {}
        self.parameters: dict[str, Term] = {}
        self.definitions: dict[str, Term] = {}
        self.unset: dict[str, str] = {}
        self.at_rest: set[str] = set()
        self.math = MathReader(model, notes, has_own_pi="pi" in self.elements)
        self._name_all(notes)
        self._ids = {name: identifier for identifier, name in self.names.items()}
        self._open: list[tuple[str, str]] = []
        self.formula = cache(self._formula)
        self.changes = cache(self._changes)
        self.amount = cache(self._amount)
        self._local = cache(self._local_parameter)
        self._start = cache(self._start_of)
        self._needs_state = cache(self._starts_from_a_state)
        for identifier, element in self.elements.items():
            with at(place_of(element)):
                self._add(identifier)
        self._add_time()

    def new_name(self, wanted: str) -> str:
        """Return a name that means nothing else."""
        name = free_name(wanted, self._taken)
        self._taken.add(name)
        return name

    def term(self, holder: Any, at_start: bool = False, reaction: Any = None) -> Term:
        """Return the formula of an element as a number. That of a `reaction` may use its local parameters."""
        with at(place_of(reaction or holder)):
            return self.math.term(holder.getMath(), self._meanings(at_start, reaction))

    def truth(self, holder: Any) -> Truth:
        """Return the formula of an element as a condition."""
        with at(place_of(holder)):
            return self.math.truth(holder.getMath(), self._meanings(False, None))

    def size_for(self, identifier: str) -> str | None:
        """Return the id of the compartment, if this is the id of a concentration."""
        element = self.elements[identifier]
        if not isinstance(element, libsbml.Species) or element.getHasOnlySubstanceUnits():
            return None
        return self._compartment(element)

    def at_start(self, identifier: str) -> Term:
        """Return the value of an id in an initial value, which cannot use the time."""
        if self.amount(identifier):
            return divide(Name(self.amount(identifier) or ""), self.at_start(self.size_for(identifier) or ""))
        if self.formula(identifier) is not None and self._uses_time(identifier):
            return self._rule(identifier, at_start=True)
        return Name(self.names[identifier])

    def _compartment(self, species: Any) -> str | None:
        compartment = self.elements[species.getCompartment()]
        is_point = compartment.getSpatialDimensionsAsDouble() == 0
        return None if is_point else str(species.getCompartment())

    def _name_all(self, notes: Notes) -> None:
        """An id stays as it is if it can. One that is `t` does so as a variable, and the time is then another."""
        self._taken = {*self.elements, "t"}
        self.names = {one: one if free_name(one, ()) == one else self.new_name(one) for one in self.elements}
        self.time = Name("t")
        if "t" in self.rules or isinstance(self.elements.get("t"), libsbml.Reaction):
            self.names["t"] = self.new_name("t")
        elif "t" in self.elements:
            self.time = Name(self.new_name("time"))
            notes.add("time", f"t is the model's own; the time is called {self.time}.")
        if renamed := [f"{one} is called {name}" for one, name in self.names.items() if one != name]:
            notes.add("names", f"{', '.join(renamed):.200}, as the language has its own use for such a name.")

    def _meanings(self, at_start: bool, reaction: Any) -> Meanings:
        law = reaction.getKineticLaw() if reaction else None
        own = {one.getId() for one in law.getListOfParameters()} if law else set()

        def value(identifier: str) -> Term:
            if identifier in own:
                return self._local(reaction.getId(), identifier)
            return self.at_start(self._known(identifier)) if at_start else Name(self.names[self._known(identifier)])

        def rate(identifier: str) -> Term:
            return ZERO if identifier in own else self._rate_of(self._known(identifier), at_start)

        return Meanings(value, rate, ZERO if at_start else self.time)

    def _known(self, identifier: str) -> str:
        if identifier not in self.elements:
            raise InputError(f"unknown id {identifier!r:.60}{suggestion(identifier, self.elements)}")
        return identifier

    def _local_parameter(self, reaction: str, identifier: str) -> Term:
        element = self.elements[reaction].getKineticLaw().getParameter(identifier)
        name = self.new_name(f"{reaction}_{identifier}")
        self._give(self.parameters, name, exact(element.getValue()) if element.isSetValue() else None, element)
        return Name(name)

    @contextmanager
    def _asking(self, question: str, identifier: str) -> Iterator[None]:
        if (question, identifier) in self._open:
            fail(self.elements[identifier], "its formula depends on itself; break the circle")
        self._open.append((question, identifier))
        try:
            yield
        finally:
            self._open.pop()

    def _formula(self, identifier: str) -> Term | None:
        """Return the value that an assignment rule or a rate law gives an id at all times."""
        is_defined = identifier in self.rules or isinstance(self.elements[identifier], libsbml.Reaction)
        return self._rule(identifier, at_start=False) if is_defined else None

    def _rule(self, identifier: str, at_start: bool) -> Term:
        element = self.elements[identifier]
        with self._asking(f"rule {at_start}", identifier):
            if identifier in self.rules:
                return self.term(self.rules[identifier], at_start)
            if not (element.isSetKineticLaw() and element.getKineticLaw().isSetMath()):
                fail(element, "this reaction has no rate; give it a <kineticLaw> with a formula")
            return self.term(element.getKineticLaw(), at_start, element)

    def _ids_in(self, term: Term | None) -> list[str]:
        return [] if term is None else [self._ids[name] for name in names_in(scalar(term)) if name in self._ids]

    def _uses_time(self, identifier: str) -> bool:
        formula = self.formula(identifier)
        if formula is None:
            return bool(self.amount(identifier))  # it is written out, as its compartment may use the time
        with self._asking("time", identifier):
            return self.time.symbol in names_in(scalar(formula)) or any(map(self._uses_time, self._ids_in(formula)))

    def _changes(self, identifier: str) -> bool:
        """Tell whether the value of an id may change with time."""
        with self._asking("change", identifier):
            if (formula := self.formula(identifier)) is not None:
                return self.time.symbol in names_in(scalar(formula)) or any(map(self.changes, self._ids_in(formula)))
            has_own_cause = identifier in self.rate_rules or identifier in self.reset or identifier in self.roles
            return has_own_cause or bool(self.amount(identifier))

    def _amount(self, identifier: str) -> str | None:
        """Return the name for the amount of a species, if that is the variable in place of its concentration."""
        size = self.size_for(identifier)
        if size is None or identifier in self.rules or identifier in self.rate_rules or not self.changes(size):
            return None
        return self.new_name(f"{self.names[identifier]}_amount")

    def _start_of(self, identifier: str) -> Term | None:
        """Return the initial value of an id's variable, or None if the file has none."""
        element = self.elements[identifier]
        with self._asking("start", identifier):
            value = self.term(self.assignments[identifier], at_start=True) if identifier in self.assignments else None
            if not isinstance(element, libsbml.Species):
                return _attribute_value(element) if value is None else value
            is_given_as_amount = self.size_for(identifier) is None
            if value is None and (element.isSetInitialAmount() or element.isSetInitialConcentration()):
                is_given_as_amount = element.isSetInitialAmount()
                value = exact(element.getInitialAmount() if is_given_as_amount else element.getInitialConcentration())
            is_kept_as_amount = self.size_for(identifier) is None or self.amount(identifier) is not None
            if value is None or is_given_as_amount == is_kept_as_amount:
                return value
            return (divide if is_given_as_amount else multiply)(value, self.at_start(element.getCompartment()))

    def _starts_from_a_state(self, identifier: str) -> bool:
        """A constant that depends on an initial value is a variable too, so that it follows a range of that."""
        with self._asking("state", identifier):
            if self.changes(identifier) or self.names[identifier] == "t":
                return True
            value = self._start(identifier) if self.formula(identifier) is None else self.formula(identifier)
            amounts = {self.amount(one) for one in self.elements} if value is not None else set()
            uses_amount = value is not None and not amounts.isdisjoint(names_in(scalar(value)))
            return uses_amount or any(map(self._needs_state, self._ids_in(value)))

    def _rate_of(self, identifier: str, at_start: bool) -> Term:
        """Return the rate of the value of an id."""
        value = self.at_start if at_start else lambda one: Name(self.names[one])
        if not self.changes(identifier):
            self._note_at_rest(identifier)
            return ZERO
        if self.formula(identifier) is not None:
            raise InputError(f"rateOf is not read of {identifier}, which a rule assigns; write out the derivative")
        with self._asking("rate", identifier):
            if identifier in self.rate_rules:
                return self.term(self.rate_rules[identifier], at_start)
            rate = self._production(identifier, at_start)
            if (size := self.size_for(identifier)) is None:
                return rate
            return divide(subtract(rate, multiply(value(identifier), self._rate_of(size, at_start))), value(size))

    def _note_at_rest(self, identifier: str) -> None:
        """Add an id to those `at_rest`, with all on which its rule depends."""
        self.at_rest.add(self.names[identifier])
        for other in self._ids_in(self.formula(identifier)):
            if self.names[other] not in self.at_rest:
                self._note_at_rest(other)

    def _production(self, identifier: str, at_start: bool) -> Term:
        """Return the rate at which the reactions change the amount of a species."""
        value: Callable[[str], Term] = self.at_start if at_start else lambda one: Name(self.names[one])
        parts = []
        for reaction, reference, sign in self.roles.get(identifier, ()):
            count = self._stoichiometry(reference, value, partial(self.term, at_start=at_start))
            flux = multiply(count, value(reaction.getId()))
            parts.append(flux if sign > 0 else negative(flux))
        factor = parts and (self.elements[identifier].getConversionFactor() or self.model.getConversionFactor())
        return multiply(value(self._known(factor)) if factor else ONE, total(parts))

    def _stoichiometry(self, reference: Any, value: Callable[[str], Term], read: Callable[[Any], Term]) -> Term:
        if reference.isSetStoichiometryMath():
            return read(reference.getStoichiometryMath())
        if reference.isSetId():
            return value(reference.getId())
        count = _attribute_value(reference)
        if count is None:
            fail(reference, f"{reference.getSpecies()} has no stoichiometry here; give one")
        return count

    def _add(self, identifier: str) -> None:
        name = self.names[identifier]
        element = self.elements[identifier]
        if (formula := self.formula(identifier)) is not None:
            self.definitions[name] = formula
        elif isinstance(element, libsbml.SpeciesReference) and element.isSetStoichiometryMath():
            self.definitions[name] = self.term(element.getStoichiometryMath())
        elif amount := self.amount(identifier):
            self.definitions[name] = Name(amount) / Name(self.names[element.getCompartment()])
            self.rates[amount] = self._production(identifier, at_start=False)
            self._give(self.starts, amount, self._start(identifier), element)
        elif self._needs_state(identifier):
            self.rates[name] = self._rate_of(identifier, at_start=False) if self.changes(identifier) else ZERO
            self._give(self.starts, name, self._start(identifier), element)
        else:
            self._give(self.parameters, name, self._start(identifier), element)

    def _give(self, table: dict[str, Term], name: str, value: Term | None, element: Any) -> None:
        if value is None:
            self.unset[name] = place_of(element)
        else:
            table[name] = value

    def _add_time(self) -> None:
        """The time may be called `time` too. It is a variable if t has another meaning, or if there is no other."""
        if self.time.symbol == "t" and self.rates:
            if "time" not in self._taken:
                self.definitions[self.new_name("time")] = self.time
            return
        name = self.new_name("time") if self.time.symbol == "t" else self.time.symbol
        self.rates[name] = ONE
        self.starts[name] = ZERO


def assignments_of(event: Any) -> list[Any]:
    """List the assignments of an event that have a formula. Any other has no effect."""
    return [assignment for assignment in event.getListOfEventAssignments() if assignment.isSetMath()]


def _participants(reaction: Any) -> Iterator[tuple[Any, int]]:
    yield from ((reference, -1) for reference in reaction.getListOfReactants())
    yield from ((reference, 1) for reference in reaction.getListOfProducts())


def _attribute_value(element: Any) -> Term | None:
    """Return the number that a compartment, a parameter or a reference to a species has as an attribute."""
    if isinstance(element, libsbml.Compartment):
        return exact(element.getSize()) if element.isSetSize() else None
    if isinstance(element, libsbml.SpeciesReference):
        has_value = element.isSetStoichiometry() or element.getLevel() == 2  # in which it is 1 by default
        return exact(element.getStoichiometry()) if has_value else None
    return exact(element.getValue()) if element.isSetValue() else None
