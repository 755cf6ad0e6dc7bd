"""This module reads Flow* models for hybrid reachability, with what HyPro adds to their language."""

import re
from dataclasses import replace
from fractions import Fraction
from typing import Any

from clrt_cert.errors import suggestion
from clrt_cert.expressions.decimals import write_decimal
from clrt_cert.expressions.nodes import ONE, ZERO, Name, Number, Scalar, Signed, decimal, literal_value, ratio
from clrt_cert.formats.clocks import GlobalClocks
from clrt_cert.formats.conditions import Constraint, ConstraintFormula, joined
from clrt_cert.formats.horizons import note_each_stay, within_runs
from clrt_cert.formats.locations import MAX_MODE_NAME, ImportedAutomaton, ImportedTransition, InitialStates, Location
from clrt_cert.formats.notes import Notes
from clrt_cert.formats.starts import excluded, start_in
from clrt_cert.formats.tokens import NAME
from clrt_cert.model.model import MAX_JUMPS, MAX_MODES, Span

from .blocks import BRACES, BlockReader

RELATION = "[<>]=?|=|in"
AGGREGATIONS = ("parallelotope", "interval", "box")
PARTS_OF_A_FLOWSTAR_JUMP = (["guard", "reset", "parallelotope"], ["guard", "reset", "interval"])


class HybridFile(BlockReader):
    """This reads a hybrid model. `inputs` holds those of the mode or the reset that is being read."""

    def __init__(self, text: str, asked: Any, notes: Notes) -> None:
        super().__init__(text, asked, notes)
        self.locations: dict[str, Location] = {}
        self.is_hypro = False  # whether it has something that only HyPro reads

    def whole(self) -> ImportedAutomaton:
        """Read the whole file."""
        horizon = self.header("hybrid")
        self.is_hypro = not {"cutoff", "precision"}.issubset(self.tokens[: self.at])  # Flow* needs both settings
        max_jumps = self.max_jumps()
        self.modes()
        transitions = self.jumps()
        starts = self.starts_in_modes()
        self.expect("}")
        if self.accept("unsafe"):
            self.unsafe()
        self.finish()
        automaton = ImportedAutomaton(
            variables=[self.names[name] for name in self.states],
            parameters={self.names[name]: span for name, span in self.parameters.items()},
            locations=list(self.locations.values()),
            transitions=transitions,
            starts=starts,
            horizon=horizon,
            unsafe_set="unsafe set",
            max_jumps=max_jumps,
        )
        clocks = GlobalClocks(automaton)
        last = clocks.end()
        if self.asked is not None:
            horizon = within_runs(horizon, last, self.notes)
        elif last is not None and last <= horizon:
            horizon = last
        elif self.is_hypro and transitions and max_jumps != 0:
            note_each_stay("HyPro, whose dialect this file has", f"'time {write_decimal(horizon)}'", self.notes)
        return clocks.up_to(horizon, self.own_horizon)

    def max_jumps(self) -> int | None:
        """Find the limit on jumps in the settings, which have just been read."""
        places = [at + 2 for at in range(self.at - 2) if self.tokens[at : at + 2] == ["max", "jumps"]]
        if len(places) > 1:
            self.fail("'max jumps' is given twice; keep one", places[1])
        if places and not re.fullmatch(r"[0-9]{1,15}(\.0*)?", self.tokens[places[0]]):
            self.fail("'max jumps' takes a whole number of 0 or more; write one such as 'max jumps 10'", places[0])
        return int(Fraction(self.tokens[places[0]])) if places else None

    def modes(self) -> None:
        """Read the block of modes into `locations`."""
        self.expect("modes", "{")
        while not self.locations or not self.accept("}"):
            place = self.place()
            name = self.take(NAME, "the name of a mode")
            if name in self.locations:
                self.fail(f"a second mode {name!r:.40}; rename one of the two", self.at - 1)
            if len(name) > MAX_MODE_NAME:
                self.fail(f"this name has more than {MAX_MODE_NAME} characters; shorten it", self.at - 1)
            if len(self.locations) == MAX_MODES:
                self.fail(f"more than {MAX_MODES} modes, which is the limit; reduce the model", self.at - 1)
            if self.accept("setting"):
                self.skip_block()
            self.locations[name] = self.location(name, place)

    def location(self, name: str, place: str) -> Location:
        """Read the equations and the invariant of one mode."""
        self.expect("{")
        signals = self.fresh_inputs()
        flows = {self.names[state]: flow for state, flow in self.ode().items()}
        if self.time_at is not None:
            cause = "time in an 'ltv ode' of a mode may count from the start or from the last jump"
            self.fail(f"{cause}; use a state with derivative 1 in a 'poly ode'", self.time_at)
        invariant: list[Constraint] = []
        while self.accept("inv", "{"):
            invariant += self.constraints()
            self.expect("}")
        if self.peek() == "probdist":
            self.fail("a stochastic automaton is not supported; remove the distribution, so that any jump may happen")
        is_instant = self.accept("urgent")
        self.is_hypro |= is_instant
        self.expect("}")
        return Location(name, place, flows, tuple(invariant), signals, is_instant)

    def fresh_inputs(self) -> dict[str, Span]:
        """Start the table into which the next intervals go, and return it."""
        self.inputs = {}
        self.intervals.clear()
        return self.inputs

    def skip_block(self) -> None:
        """Pass over a block that only tunes the other tool's method."""
        self.expect("{")
        level = 1
        while level:
            token = self.take(".+", "'}'")
            level += BRACES.get(token, 0)

    def ode_kind(self) -> str:
        """HyPro also has 'poly ode' without a number, and 'nonlinear ode'."""
        if self.peek(2) == "{" and (self.accept("poly", "ode") or self.accept("nonlinear", "ode")):
            self.is_hypro = True
            return "poly"
        return super().ode_kind()

    def uncertainties(self) -> bool:
        """A mode has no such lists."""
        return False

    def derivative(self) -> Scalar:
        """HyPro also has x' in [low, high]."""
        if self.accept("'", "in"):
            self.is_hypro = True
            return self.coefficient()
        return super().derivative()

    def meaning(self, name: str) -> Scalar:
        """A parameter after a factor gets a note, since Flow* misreads that in a mode's 'lti ode'."""
        if self.block == "lti" and name in self.parameters and self.tokens[self.at - 2] == "*":
            self.notes.add(
                "lost factor",
                f"at {self.place(self.at - 1)}, the product with the parameter {name:.40} is read as written. In the "
                "'lti ode' of a mode, Flow* 2.1 drops a factor before a parameter, so its results may differ.",
            )
        return super().meaning(name)

    def end(self) -> Fraction:
        """An end of an interval may also be a parameter."""
        negative = self.peek() == "-"
        if (name := self.peek(1 if negative else 0)) not in self.parameters:
            return super().end()
        self.accept("-")
        self.expect(name)
        value, _ = self.parameters[name]
        return -value if negative else value

    def mode_name(self, what: str = "the name of a mode") -> str:
        """Read the name of a mode that has been declared."""
        name = self.take(NAME, what)
        if name not in self.locations:
            hint = suggestion(name, self.locations) or "; add it to 'modes'"
            self.fail(f"there is no mode {name!r:.40}{hint}", self.at - 1)
        return name

    def jumps(self) -> list[ImportedTransition]:
        """Read the block of jumps."""
        self.expect("jumps", "{")
        transitions: list[ImportedTransition] = []
        while not self.accept("}"):
            if len(transitions) == MAX_JUMPS:
                self.fail(f"more than {MAX_JUMPS} jumps, which is the limit; reduce the model")
            transitions.append(self.jump())
        return transitions

    def jump(self) -> ImportedTransition:
        """Read one jump, whose parts may come in any order."""
        place = self.place()
        source = self.mode_name("a jump such as 'on -> off', or '}'")
        if not self.accept("-", ">"):
            self.missing("'->'")
        jump = ImportedTransition(source, self.mode_name(), place)
        seen: list[str] = []
        while self.peek(1) != "-":  # as in the next jump's arrow
            part = self.peek()
            if part == "}":
                break
            if part in seen and part != "label":
                self.fail(f"a second {part!r} for this jump; merge the two")
            seen.append(part)
            if self.accept("guard", "{"):
                constraints = self.constraints()
                jump = replace(jump, guard=joined("and", list(constraints)))
                self.expect("}")
            elif self.accept("reset", "{"):
                signals = self.fresh_inputs()
                jump = replace(jump, reset=self.reset(), signals=signals)
            elif self.accept("urgent"):
                jump = replace(jump, is_urgent=True)
            elif self.accept("label") or part in AGGREGATIONS and self.accept(part, "aggregation"):
                if self.peek() == "{":
                    self.is_hypro |= part == "interval"
                    self.skip_block()
            else:
                self.missing("'guard {', 'reset {', 'urgent', an aggregation, the next jump or '}'")
        self.is_hypro |= seen not in PARTS_OF_A_FLOWSTAR_JUMP
        return jump

    def reset(self) -> dict[str, Scalar]:
        """Read the assignments of a reset. Of two to one variable the later counts, as in both tools."""
        reset: dict[str, Scalar] = {}
        self.block = "reset"
        while not self.accept("}"):
            self.equation = self.names[self.subject(self.states, {}, "reset")]
            if not self.accept("'", ":", "="):
                self.missing("' := and the new value")
            reset[self.equation] = self.expression()
        self.block = self.equation = ""
        return {name: value for name, value in reset.items() if value != Name(name)}

    def constraints(self) -> list[Constraint]:
        """Read constraints up to a brace, or up to the name before one."""
        if self.peek() not in self.names and self.accept("true"):
            return []
        if self.peek() not in self.names and self.accept("false"):
            return [Constraint(ONE, "<=", ZERO, self.place(self.at - 1))]
        found: list[Constraint] = []
        while self.peek() not in ("{", "}") and self.peek(1) != "{":
            place = self.place()
            left = self.expression()
            relation = self.take(RELATION, "<=, >=, = or 'in [low, high]'")
            if relation != "in":
                found.append(Constraint(left, "==" if relation == "=" else relation, self.right_side(), place))
                continue
            low, high = self.spelt_interval()
            found += [Constraint(left, ">=", low, place), Constraint(left, "<=", high, place)]
        return found

    def spelt_interval(self) -> tuple[Scalar, Scalar]:
        """Read an interval, and keep its ends as the file spells them, so that they match the same bounds elsewhere."""
        start = self.at
        self.interval()
        comma = self.tokens.index(",", start)
        return self.spelt_end(self.tokens[start + 1 : comma]), self.spelt_end(self.tokens[comma + 1 : self.at - 1])

    def spelt_end(self, tokens: list[str]) -> Scalar:
        """Build a number or a parameter from its token, with any sign before it."""
        *sign, word = tokens
        magnitude = Name(self.names[word]) if word in self.names else Number(word)
        return Signed(sign[0], (magnitude,)) if sign else magnitude

    def right_side(self) -> Scalar:
        """Read the right side of a constraint.

        In HyPro it is any expression. In Flow* it is one number, and a minus sign starts the next constraint.
        """
        start = self.at
        expression = self.expression()
        if not re.fullmatch(RELATION, self.peek()):
            return expression
        self.at = start
        first = self.peek()
        factor = self.factor()
        is_clear = first == "(" or first in self.parameters or literal_value(factor) is not None
        if not is_clear or self.peek() != "-":
            self.fail("it is unclear where this constraint ends; give each one relation, and bracket its right side")
        return factor

    def starts_in_modes(self) -> list[InitialStates]:
        """Read the initial sets, and leave out those that an invariant excludes."""
        self.expect("init", "{")
        place = self.place()
        first = self.peek()
        starts = [self.start()]
        while not self.accept("}") or self.accept("init", "{"):
            starts.append(self.start())
        if not any(starts):
            raise excluded(self.locations[first], place)
        self.is_hypro |= len(starts) > 1
        found = [start for start in starts if start]
        modes = [start.location for start in found]
        if later := next((start for index, start in enumerate(found) if start.location in modes[:index]), None):
            self.notes.add(
                "initial sets",
                f"at {later.place}, the mode {later.location!r:.40} has a second initial set. Runs start in both here, "
                "while HyPro keeps only the first, so a counterexample may not be one there.",
            )
        return found

    def start(self) -> InitialStates | None:
        """Read the initial set of one mode. A state that is not mentioned starts at 0."""
        place = self.place()
        location = self.locations[self.mode_name()]
        self.expect("{")
        constraints = self.initial_constraints(place)
        variables = [self.names[name] for name in self.states]
        mentioned = {name for part in constraints for name in part.names}
        values = {name: Fraction(0) for name in variables if name not in mentioned}
        values |= {self.names[name]: value for name, (value, _) in self.parameters.items()}
        constraints += [Constraint(Name(name), "==", decimal(value), place) for name, value in values.items()]
        return start_in(location, constraints, variables, (), "init", place)

    def initial_constraints(self, place: str) -> list[Constraint]:
        """Read an initial set, which is a Taylor model or a list of constraints."""
        if self.accept("tm", "var"):
            return [
                Constraint(Name(self.names[name]), relation, ratio(end), place)
                for name, span in self.taylor_model().items()
                for relation, end in zip((">=", "<="), span, strict=True)
            ]
        start = self.at
        constraints = self.constraints()
        self.expect("}")
        seen: set[str] = set()
        for at in range(start, self.at - 1):  # Flow* would take the later interval, and HyPro the intersection
            if self.tokens[at + 1] == "in" and self.tokens[at - 1] in ("{", "]"):
                if self.tokens[at] in seen:
                    self.fail(f"a second interval for {self.tokens[at]}; keep one", at)
                seen.add(self.tokens[at])
        return constraints

    def unsafe(self) -> None:
        """Read the unsafe set, which is the union of all entries. One with no mode before it holds in every mode."""
        self.accept("set")
        self.expect("{")
        named: set[str] = set()
        while not self.accept("}"):
            is_named = self.peek(1) == "{" and self.peek() != "{"
            names = [self.mode_name()] if is_named else list(self.locations)
            place = self.place()
            is_braced = self.accept("{")
            states: ConstraintFormula = joined("and", list(self.constraints()))
            if is_braced:
                self.expect("}")
            if is_named and names[0] in named:
                self.notes.add(
                    "unsafe sets",
                    f"at {place}, the mode {names[0]!r:.40} has a second unsafe set. Both are unsafe here, while Flow* "
                    "keeps the last and HyPro their intersection, so a counterexample may not be one there.",
                )
            if is_named:
                named.update(names)
            else:
                self.is_hypro = True
            for name in names:
                old = self.locations[name]
                self.locations[name] = replace(old, unsafe=joined("or", [old.unsafe, states]))
