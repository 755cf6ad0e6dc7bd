"""A system joins a model to the certificate's programs: one for each field and each reset, and one that is *watched*.

The outputs of the watched program are the rows of all guards and invariants, and the inequalities of the properties.
"""

from functools import cache
from typing import NamedTuple

from ...arithmetic.interval import Interval
from ...arithmetic.order import in_reading_order
from ...cost.work import CALL, ENTRY, FLOP, Meter
from ...errors import Place, located, require
from ...format.certificate import Record
from ...problem.expression import MAX_CASES, Formula, Parser
from ..formulas.starts import initial_tape
from ..hybrid.constraints import NEGATIVE, POSITIVE, TRUE, ZERO, Constraint, Sign
from ..hybrid.events import Goal
from ..hybrid.guards import MAX_LEVELS, from_postfix, levels
from ..inputs.signals import value_before
from .algebra import Algebra, Form, leading, normalised, spelling
from .events import ModeLogic
from .exact_signs import Image, images_of
from .programs import Program
from .roots import extended

MAX_ENTRIES = 60_000_000
BATCH_CALLS = 30  # operations on intervals for a batch of moves,
MOVE_CALLS = 3  # for each move in it,
LAYER_CALLS = 12  # and for each layer of a program


class Margin(NamedTuple):
    """A property's margin is a formula in those outputs of the watched program."""

    formula: Formula
    outputs: list[int]


class Condition(NamedTuple):
    """A condition has a formula, and for each inequality the form of its greater side less its lesser."""

    formula: Formula
    differences: list[Form]
    strict: list[bool]
    has_inputs: bool


class System:
    """`field(mode)`, `reset(jump)` and `logic(mode)` apply the rule 'program' when they are first asked.

    The first `rows` outputs of the watched program include all rows. Each of the `conditions` gets a margin. They are
    texts, each with the name of a property that has it.
    """

    def __init__(
        self, goal: Goal, axes: int, programs: Record, conditions: dict[str, str], meter: Meter, ball: int = 0
    ) -> None:
        self.goal = goal
        self.model = model = goal.automaton.model
        self.axes = axes  # of ξ
        self.ball = ball  # the first so many of those are in the unit ball
        self.programs = programs
        self.meter = meter
        self.algebra = Algebra(meter)
        self.instants = goal.instants
        self.changing = [*range(len(model.equations)), len(model.states)]  # the rows of a set that are no parameters
        with located(Place("the watched program")):
            self.watched = Program(model, programs["watched"], self.algebra)
            self.rows = programs["rows"]
            require(self.rows <= len(self.watched.forms), "program", "'rows' is above the number of outputs")
            inputs = list(range(self.watched.rows, self.watched.variables - 1))
            require(not self.watched.outputs_using(inputs)[: self.rows].any(), "program", "a row uses an input")
            by_last = list(enumerate(self.watched.forms))[::-1]
            self.output_of = {spelling(form): output for output, form in by_last}
            self.row_of = {spelling(normalised(form)): row for row, form in by_last if row < self.rows}
            self.margins = {text: self.margin_of(text, name) for text, name in conditions.items()}
        tables = [
            programs["watched"],
            programs.get("start", {}),
            *(table for key in ("fields", "resets") for table in programs.get(key, {}).values()),
        ]
        self.most_rows = 3 * (
            self.watched.rows + max(len(table.get("terms", ())) + len(table.get("outputs", ())) for table in tables)
        )
        self.field = cache(self.checked_field)
        self.reset = cache(self.checked_reset)
        self.images = cache(self.images_after)
        self.logic = cache(self.checked_logic)

    def held_inputs(self, program: Program, phases: list[int]) -> Interval:
        """The result holds the values of a program's inputs: their ranges, or a counterexample's in those phases."""
        if self.goal.signals is None:
            return program.inputs
        signals = dict(zip(self.model.inputs, self.goal.signals, strict=True))
        instants = [self.instants[phase].time for phase in phases]
        return Interval.of([[value_before(signals[name], time) for name in program.input_names] for time in instants])

    def entries_of(self, width: int, levels: int) -> int:
        """The result is about how many numbers the largest array has, for a move of one set with that width."""
        entries = (levels + 2) * (width + self.most_rows) * self.most_rows + width**2 // 4
        require(entries <= MAX_ENTRIES, "format", f"one move needs over {MAX_ENTRIES} numbers")
        return entries

    def charge_moves(self, count: int, width: int, levels: int) -> None:
        """This meters a batch of so many moves, apart from their relaxations."""
        rows = self.watched.rows
        entries = count * (levels + 2) * rows * (width + 8 * rows)
        self.meter.charge(CALL * (BATCH_CALLS + MOVE_CALLS * count) + entries * (ENTRY + FLOP * (8 * rows + width / 2)))

    def charge(self, program: Program, count: int, columns: int) -> None:
        """This meters a relaxation of so many enclosures with so many columns."""
        entries = count * (program.terms + program.outputs.shape[0]) * (columns + program.outputs.shape[1])
        of_entry = ENTRY + 8 * FLOP * (program.rows + program.terms)
        self.meter.charge(LAYER_CALLS * CALL * len(program.layers) + entries * of_entry)

    def charge_faces(self, field: Program, count: int) -> None:
        """This meters the faces of so many boxes, apart from the curves."""
        self.meter.charge(2 * count * field.rows * (field.terms + field.rows) * (8 * ENTRY + FLOP * field.terms))

    def program(self, key: str, name: str, texts: list[str]) -> Program:
        """The result is the program of that name under that key, if it has those expressions."""
        with located(Place(f"the program {name!r:.40} in {key!r}")):
            require(name in self.programs.get(key, {}), "program", "it is missing")
            program = Program(self.model, self.programs[key][name], self.algebra)
            tape = extended(self.model.scope.compile(texts))
            program.check_equal(self.algebra, tape, self.model.scope.inputs)
        return program

    def checked_field(self, mode: str) -> Program:
        """The result has the rate of each variable in that mode."""
        return self.program("fields", mode, list(self.model.modes[mode].equations.values()))

    def checked_reset(self, jump: int) -> Program:
        """The result has the value of each variable after that jump."""
        reset = self.model.jumps[jump].reset
        return self.program("resets", str(jump), [reset.get(name, name) for name in self.model.equations])

    def images_after(self, jump: int) -> list[Image | None]:
        """The result says what each row becomes in that jump's reset."""
        values = dict(zip(self.model.equations, self.reset(jump).forms, strict=True))
        return images_of(self.algebra, self.watched.forms[: self.rows], values)

    def start(self) -> Program:
        """The result takes the coordinates of a start to its states, if formulas give any."""
        with located(Place("the program 'start'")):
            require("start" in self.programs, "program", "it is missing")
            program = Program(self.model, self.programs["start"], self.algebra)
            program.check_equal(self.algebra, extended(initial_tape(self.model)), self.model.states)
        return program

    def checked_logic(self, mode: str) -> ModeLogic:
        """The result has the mode's invariant and guards in terms of the rows.

        A counterexample declines each optional jump that it does not `choose`, so there such a guard opens no way out.
        """
        jumps = {index: jump for index, jump in enumerate(self.model.jumps) if jump.when and jump.leaves(mode)}
        if self.goal.is_counterexample:
            jumps = {index: jump for index, jump in jumps.items() if jump.is_urgent}
        guards = {index: self.constraint(jump.when) for index, jump in jumps.items()}
        urgent = {index for index, jump in jumps.items() if jump.is_urgent}
        return ModeLogic(self.constraint(self.model.modes[mode].invariant), guards, urgent, self.meter)

    def condition(self, text: str, roots: bool = False) -> Condition:
        """The result is the parsed text, which is defined wherever the watched program is. A property has `roots`."""
        tape, names = self.model.scope.prepare([text], roots)
        parser = Parser(text, tape, names)
        require(parser.whole() is None, "format", f"{text!r:.60} is no condition")
        tape = extended(tape) if roots else tape
        differences, partial = self.algebra.forms_of(tape, self.algebra.inputs(self.model.scope.inputs))
        self.watched.check_domain(partial)
        has_inputs = any(self.watched.rows <= node < tape.inputs for node in in_reading_order(tape))
        return Condition(parser.formula, differences, parser.strict, has_inputs)

    def constraint(self, text: str | None) -> Constraint:
        """The result says that the text holds. Each of its differences must be a multiple of a row."""
        if text is None:
            return TRUE
        condition = self.condition(text)
        require(not condition.has_inputs, "format", f"{text!r:.60} uses an input")
        signs: list[Constraint] = []
        for difference, is_strict in zip(condition.differences, condition.strict, strict=True):
            key = spelling(normalised(difference))
            require(key in self.row_of, "program", f"an inequality of {text!r:.60} has no row")
            is_same_way = leading(difference) * leading(self.watched.forms[self.row_of[key]]) > 0
            signs.append(Sign(self.row_of[key], (POSITIVE if is_same_way else NEGATIVE) | (0 if is_strict else ZERO)))
        constraint = from_postfix(condition.formula, signs)
        require(levels(constraint) <= MAX_LEVELS, "format", f"{text!r:.60} is nested too deeply")
        return constraint

    def margin_of(self, text: str, name: str) -> Margin:
        """The result is the margin of a condition of the property with that name."""
        with located(Place(property=name)):
            condition = self.condition(text, roots=True)
            differences = iter(condition.differences)
            margin = Margin([], [])
            for op in condition.formula:
                if op == "positive":
                    self.add_cases(margin, next(differences), MAX_CASES)
                else:
                    margin.formula.append(op)
        return margin

    def add_cases(self, margin: Margin, difference: Form, room: int) -> None:
        """This adds a difference to the margin. It must be an output, or split into at most so many cases that are."""
        if spelling(difference) in self.output_of:
            margin.formula.append("positive")
            margin.outputs.append(self.output_of[spelling(difference)])
            return
        cases = self.algebra.cases_of(difference) if room > 1 else None
        require(cases, "program", "an inequality of a proved property is no output")
        junction, *sides = cases or ("",)
        for side in sides:
            self.add_cases(margin, side, room // 2)
        margin.formula.append(junction)
