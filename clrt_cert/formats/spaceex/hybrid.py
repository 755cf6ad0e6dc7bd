"""This module reads a SpaceEx system with locations and transitions, as far as the initial ones lead to them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from clrt_cert.errors import InputError
from clrt_cert.expressions.decimals import write_decimal
from clrt_cert.expressions.nodes import Scalar, names_in
from clrt_cert.formats.bounds import NameBounds
from clrt_cert.formats.clocks import GlobalClocks
from clrt_cert.formats.conditions import (
    FALSE,
    Constraint,
    alternatives,
    conjuncts,
    constraints_in,
    joined,
    replaced,
    substituted,
)
from clrt_cert.formats.horizons import asked_end, note_each_stay, within_runs
from clrt_cert.formats.hybrid import tables_of
from clrt_cert.formats.locations import MAX_MODE_NAME, ImportedAutomaton, ImportedTransition, InitialStates, Location
from clrt_cert.formats.notes import Notes
from clrt_cert.formats.polytopes import EmptySetError
from clrt_cert.formats.starts import excluded, expressions_in, start_in
from clrt_cert.formats.text_files import Text
from clrt_cert.model.model import MAX_STATES, Span

from .assignments import Assignment, read_reset
from .config import Configuration
from .control import any_value, assigned_by, keeper_of, note_kept_values
from .flows import is_at_rest, no_flow, read_flows
from .formulas import primed_names
from .inputs import input_box, split_outputs, untied
from .network import Network
from .product import Combination, JointTransition, after, initial_combinations, location_names
from .reachable import reachable_steps
from .strict import guard_at_edges


def read_hybrid(network: Network, config: Configuration, asked: Any) -> dict[str, Any]:
    """Return the model's data, up to the end time that is `asked` for if one is."""
    automaton = _System(network, config).automaton()
    if "forbidden" in config.entries and all(location.unsafe == FALSE for location in automaton.locations):
        note_nothing_forbidden(config.entries["forbidden"], network.notes)
    clocks = GlobalClocks(automaton)
    last = clocks.end()
    has_jumps = bool(automaton.transitions)
    if asked is not None:
        own = _own_horizon(config, last, has_jumps, Notes())  # its notes are not about the horizon that is asked for
        horizon = within_runs(asked_end(asked, clocks.known), last, network.notes)
        return tables_of(clocks.up_to(horizon, own))
    own = _own_horizon(config, last, has_jumps, network.notes)
    if own is None:
        raise config.no_horizon()
    return tables_of(clocks.up_to(own, own))


def _own_horizon(config: Configuration, last: Fraction | None, has_jumps: bool, notes: Notes) -> Fraction | None:
    """'time-horizon' limits the stay in one location, so the time `last`, by which all runs end, goes before it."""
    given = config.time_horizon()
    if not given:
        return last
    if not has_jumps:
        return min(given, last or given)
    setting = f"time-horizon = {write_decimal(given)}"
    if last is None:
        note_each_stay("SpaceEx", setting, notes)
    elif last > given:
        notes.add(
            "each stay",
            f"in SpaceEx, {setting} limits each stay in a location. Here a stay may be longer, "
            "as runs are followed until a bound on a clock ends them; --horizon sets an earlier end.",
        )
    return last or given


def note_nothing_forbidden(forbidden: Text, notes: Notes) -> None:
    """Tell the user why the model has no property."""
    cause = "'forbidden' is false in every location that the transitions can reach, so there is no property"
    notes.add("forbidden", f"at {forbidden.place}, {cause}.")


@dataclass(frozen=True)
class _Mode:
    """This is a location of the product, with what its invariant says of the variables that have no flow."""

    location: Location
    outputs: dict[str, Scalar]
    inputs: dict[str, str]  # each one's place
    limits: list[Constraint]  # of the inputs
    constants: dict[str, Fraction]

    def signals(self, expressions: Iterable[Scalar]) -> dict[str, Span]:
        """Return the bounds of the inputs that these expressions use."""
        used = {name for expression in expressions for name in names_in(expression)}
        return input_box(self.inputs, used, self.limits, self.constants)

    def limits_of(self, name: str) -> set[Constraint]:
        return {limit for limit in self.limits if name in limit.names}


class _System:
    """This composes the instances. `variables` have a flow somewhere, and `known` are the constants with one value."""

    def __init__(self, network: Network, config: Configuration) -> None:
        initially = config.entries["initially"]
        forbidden = config.entries.get("forbidden")
        self.network = network
        self.instances = network.instances
        self.place = initially.place
        self.forbidden = network.reader(forbidden) if forbidden else None
        self.is_exact = config.is_exact
        self.variables = _variables(network)
        controlled = {name for instance in self.instances for name in instance.controlled}
        self.uncontrolled = [name for name in self.variables if name not in controlled]
        reader = network.reader(initially)
        self.initial = [
            (combination, constraints)
            for combination in initial_combinations(self.instances, reader)
            for constraints in alternatives(reader.formula(location_names(self.instances, combination)), self.place)
        ]
        if not self.initial:
            raise InputError(f"{self.place}: the initial set is false, so there is no run; correct it")
        points = [NameBounds(constraints).points for _, constraints in self.initial]
        self.known = {
            name: value
            for name, value in points[0].items()
            if name in network.constants and all(other.get(name) == value for other in points)
        }
        of_first, *of_others = (constraints for _, constraints in self.initial)
        common = (part for part in of_first if all(part in other for other in of_others))
        self.about_constants = [part for part in common if network.constants.issuperset(part.names)]
        self.modes: dict[Combination, _Mode | None] = {}  # None if no state meets the invariant
        self.names: set[str] = set()  # of the modes

    def automaton(self) -> ImportedAutomaton:
        """Explore the product from its initial locations. The horizon of the result is still to be set."""
        starts = self.starts()
        values = [(combination, _points_of(start)) for combination, start in starts]
        steps = reachable_steps(self.instances, values, self.discrete(), self.known)
        reached = list(dict.fromkeys(combination for combination, _ in starts))
        locations: list[Location] = []
        transitions: list[ImportedTransition] = []
        for combination in reached:  # which grows
            source = self.mode(combination)
            assert source
            locations.append(source.location)
            for step in steps[combination]:
                destination = after(combination, step)
                if transition := self.transition(source, step, destination):
                    transitions.append(transition)
                    if destination not in reached:
                        reached.append(destination)
        return self.with_constants(locations, transitions, [start for _, start in starts])

    def discrete(self) -> list[str]:
        """List the variables that change only where a transition assigns them."""
        flows = [part for one in self.instances for location in one.locations for part in constraints_in(location.flow)]
        moving = primed_names(part for part in flows if not is_at_rest(part))
        return [name for name in self.variables if name not in moving and name not in self.uncontrolled]

    def starts(self) -> list[tuple[Combination, InitialStates]]:
        starts: list[tuple[Combination, InitialStates]] = []
        tried = None
        for combination, given in self.initial:
            if mode := self.mode(combination):
                tried = mode.location
                constraints = [part.replaced(mode.outputs) for part in given]
                constants = self.network.constants
                if start := start_in(tried, constraints, self.variables, constants, "initially", self.place):
                    starts.append((combination, start))
        if tried is None:
            raise InputError(f"{self.place}: the initial location's invariant is false, so there is no run; correct it")
        if not starts:
            raise excluded(tried, self.place)
        return starts

    def mode(self, combination: Combination) -> _Mode | None:
        if combination not in self.modes:
            try:
                self.modes[combination] = self.composed(combination)
            except EmptySetError:
                self.modes[combination] = None
        return self.modes[combination]

    def composed(self, combination: Combination) -> _Mode | None:
        parts = [instance.locations[position] for instance, position in zip(self.instances, combination, strict=True)]
        if any(part.invariant == FALSE for part in parts):
            return None
        switching = [part for part, instance in zip(parts, self.instances, strict=True) if len(instance.locations) > 1]
        name = self.unique("~".join(part.name for part in switching or parts[:1]))
        place = (switching or parts)[0].place
        is_instant = any(part.flow == FALSE for part in parts)
        given = (
            [] if is_instant else [own for part in parts for own in conjuncts(part.flow, "the flow", part.flow_place)]
        )
        constants = self.network.constants
        stated = [own for part in parts for own in part.constraints()]
        fixed = NameBounds([part.closed for part in stated if constants.issuperset(part.names)], self.known).points
        try:
            equations, rate_bounds = read_flows(self.network, given, fixed, [*stated, *self.about_constants])
        except EmptySetError:  # no rate is allowed, as with the flow false
            is_instant, equations, rate_bounds = True, {}, []
        if not is_instant and (missing := [state for state in self.variables if state not in equations]):
            raise InputError(
                f"{place}: {missing[0]} has a flow elsewhere but none in {name!r:.60}, so there it may take any value; "
                f"add one such as {missing[0]}' == 0"
            )
        declared = self.network.declared
        outputs, invariant = split_outputs(declared.keys() - constants - set(self.variables), stated + rate_bounds)
        fixed = NameBounds([part.closed for part in invariant if constants.issuperset(part.names)], self.known).points
        tied, invariant = untied(list(self.free(outputs)), invariant, fixed, self.network)
        outputs = {name: replaced(value, tied, place) for name, value in outputs.items()} | tied
        inputs = self.free(outputs)
        limits = [part for part in invariant if not inputs.keys().isdisjoint(part.names)]
        flows = {state: replaced(flow.right, outputs, flow.place) for state, flow in equations.items()}
        unsafe = self.forbidden.formula(location_names(self.instances, combination)) if self.forbidden else FALSE
        location = Location(
            name=name,
            place=place,
            flows={state: flow for state, flow in flows.items() if state not in constants},
            invariant=tuple(part for part in invariant if part not in limits),
            is_instant=is_instant,
            unsafe=substituted(unsafe, outputs),
        )
        mode = _Mode(location, outputs, inputs, limits, fixed)
        signals = mode.signals([*flows.values(), *(part.difference for part in constraints_in(location.unsafe))])
        return replace(mode, location=replace(location, signals=signals))

    def free(self, outputs: Mapping[str, Scalar]) -> dict[str, str]:
        """Return the place of each name that has no flow, and is neither constant nor one of those outputs."""
        bound = {*self.network.constants, *self.variables, *outputs}
        return {name: place for name, place in self.network.declared.items() if name not in bound}

    def unique(self, wanted: str) -> str:
        name = stem = wanted[: MAX_MODE_NAME - 10] or "unnamed"
        if name in self.names:
            name = f"{stem} #{len(self.modes)}"
        self.names.add(name)
        return name

    def transition(self, source: _Mode, step: JointTransition, destination: Combination) -> ImportedTransition | None:
        """Compose the transitions that happen together, or return None if they never can."""
        parts = list(step.values())
        if any(FALSE in (part.guard, part.assignment) for part in parts) or not (target := self.mode(destination)):
            return None
        try:
            reset = self.reset(step, target)
        except EmptySetError:  # no value of an uncontrolled variable meets the target's invariant
            return None
        note_kept_values(reset.values, self.instances, step, self.network.notes)
        if self.is_exact:
            self.note_flowless_variables(step, reset, source, target)
        guard = substituted(joined("and", [*(part.guard for part in parts), *reset.conditions]), source.outputs)
        unchanged = [part for part in target.location.invariant if reset.values.keys().isdisjoint(part.names)]
        edges = [*source.location.invariant, *unchanged]
        guard = guard_at_edges(guard, edges, self.known, self.is_exact, self.network.notes)
        for constraint in constraints_in(guard):
            if used := [name for name in constraint.names if name in source.inputs]:
                raise InputError(
                    f"{constraint.place}: the guard {constraint} uses {used[0]}, which has no flow, so it is an input "
                    f"that may change at any instant; give it a flow, such as {used[0]}' == 0"
                )
        values = {name: replaced(value, source.outputs, parts[0].place) for name, value in reset.values.items()}
        return ImportedTransition(
            source=source.location.name,
            target=target.location.name,
            place=parts[0].place,
            guard=guard,
            reset=values,
            signals=source.signals(values.values()) | reset.signals,
            is_urgent=any(part.is_urgent for part in parts),
        )

    def reset(self, step: JointTransition, target: _Mode) -> Assignment:
        """A variable that no instance controls and no transition assigns takes any value that the target allows."""
        parts = list(step.values())
        assignment = [own for part in parts for own in conjuncts(part.assignment, "the assignment", part.place)]
        assigned = {name for part in parts for name in assigned_by(part)}
        for name in self.uncontrolled:
            if name not in assigned:
                assignment += any_value(name, target.location, self.known | target.constants, parts[0].place)
                self.network.notes.add(
                    "uncontrolled",
                    f"at {parts[0].place}, the transition gives {name} any value that the next invariant allows, as in "
                    'SpaceEx, because no component controls it. To keep its value, declare it controlled="true".',
                )
        return read_reset(assignment, self.network, self.variables, self.known)

    def note_flowless_variables(self, step: JointTransition, reset: Assignment, source: _Mode, target: _Mode) -> None:
        """The scenario phaver carries an input or an output over a jump, so the next invariant may block that."""
        assigned = {name for transition in step.values() for name in assigned_by(transition)}
        for name in [*target.inputs, *target.outputs]:
            if name in target.outputs:
                value = target.outputs[name]
                may_block = value != source.outputs.get(name) or not reset.values.keys().isdisjoint(names_in(value))
            else:
                may_block = not target.limits_of(name) <= source.limits_of(name)
            if name in assigned or (may_block and keeper_of(name, self.instances, step)):
                self.network.notes.add(
                    "flowless",
                    f"at {next(iter(step.values())).place}, the transition does not constrain {name}, which has no "
                    "flow. SpaceEx's scenario phaver keeps or assigns its value, so the next invariant may block the "
                    "jump, and a counterexample may not be one there.",
                )

    def with_constants(
        self, locations: list[Location], transitions: list[ImportedTransition], starts: list[InitialStates]
    ) -> ImportedAutomaton:
        """A constant that is used becomes a parameter, or a variable if the starts differ in it or tie it."""
        used = _names_used(locations, transitions, starts)
        variables = list(self.variables)
        parameters: dict[str, Span] = {}
        for name in self.network.declared:
            if name in used and name in self.network.constants:
                if any(name not in start.values for start in starts):
                    raise InputError(
                        f"{self.place}: 'initially' gives the constant {name} no value, or only one bound; "
                        f"add one, as in {name} == 1"
                    )
                first = starts[0].values[name]
                if isinstance(first, tuple) and all(start.values[name] == first for start in starts):
                    parameters[name] = first
                else:
                    variables.append(name)
        starts = [
            replace(old, values={name: old.values[name] for name in variables if name in old.values}) for old in starts
        ]
        return ImportedAutomaton(variables, parameters, locations, transitions, starts, Fraction(0), "forbidden set")


def _variables(network: Network) -> list[str]:
    flows = [part for own in network.instances for location in own.locations for part in constraints_in(location.flow)]
    primed = primed_names(flows)
    variables = [name for name in network.declared if name in primed and name not in network.constants]
    if not variables and not network.is_hybrid:
        raise no_flow(network)
    if len(variables) > MAX_STATES:
        place = network.declared[variables[MAX_STATES]]
        raise InputError(f"{place}: more than {MAX_STATES} states, which is the limit; reduce the model")
    return variables


def _points_of(start: InitialStates) -> dict[str, Fraction]:
    return {name: span[0] for name, span in start.values.items() if isinstance(span, tuple) and span[0] == span[1]}


def _names_used(
    locations: list[Location], transitions: list[ImportedTransition], starts: list[InitialStates]
) -> set[str]:
    expressions = {expression for start in starts for expression in expressions_in(start.values.values())}
    expressions.update(part.difference for start in starts for part in start.cuts)
    for location in locations:
        expressions.update(location.flows.values())
        expressions.update(part.difference for part in [*location.invariant, *constraints_in(location.unsafe)])
    for transition in transitions:
        expressions.update(transition.reset.values())
        expressions.update(part.difference for part in constraints_in(transition.guard))
    return {name for expression in expressions for name in names_in(expression)}
