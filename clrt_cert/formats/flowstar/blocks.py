"""Continuous and hybrid Flow* models share the blocks and expressions that this module reads."""

import re
from collections import Counter
from collections.abc import Collection
from fractions import Fraction
from typing import Any

from clrt_cert.errors import suggestion
from clrt_cert.expressions.decimals import NUMBER, write_decimal
from clrt_cert.expressions.nodes import Bracketed, Name, Scalar, bracketed, decimal, ratio
from clrt_cert.formats.horizons import asked_end
from clrt_cert.formats.notes import Notes
from clrt_cert.formats.polynomials import linear_range, polynomial
from clrt_cert.formats.tables import MAX_NAMES
from clrt_cert.formats.tokens import MAX_DEPTH, NAME, Reader, free_name
from clrt_cert.model.model import MAX_INPUTS, MAX_STATES, Span

AT_ZERO = (Fraction(0), Fraction(0))
UNIT = (Fraction(-1), Fraction(1))  # the range of every name in 'time-inv' and 'time-var'
BRACES = {"{": 1, "}": -1}  # how each changes the level of nesting


class BlockReader(Reader):
    """This reader has one method for each block. Names are the file's own, until `names` translates them."""

    def __init__(self, text: str, asked: Any, notes: Notes) -> None:
        super().__init__(text)
        self.asked = asked  # an end time in place of the file's own, or None
        self.notes = notes
        self.own_horizon: Fraction | None = None
        self.names: dict[str, str] = {}
        self.states: list[str] = []
        self.parameters: dict[str, Span] = {}
        self.inputs: dict[str, Span] = {}  # by their names in the model
        self.equation = ""  # the state whose equation is being read
        self.intervals = Counter[str]()  # how many inputs each equation's intervals have made
        self.block = ""  # "ltv" and "tm" have rules of their own for expressions
        self.time_at: int | None = None  # where an ltv coefficient uses time

    def header(self, kind: str) -> Fraction:
        """Read all up to the end of the settings, and return the horizon."""
        self.expect(kind, "reachability")
        self.expect("{")
        self.expect("state", "var")
        self.states = self.declarations(self.names)
        if self.peek() == "discrete":
            self.fail("there is no 'discrete var' in Flow*; add these names to 'state var', with the derivative 0")
        if self.accept("par", "{"):
            while not self.accept("}"):
                name = self.declare(self.names, reserved=["t"])
                self.expect("=")
                value = self.point() if self.peek() == "[" else self.number()
                self.parameters[name] = (value, value)
        return self.setting()

    def finish(self) -> None:
        """Confirm that the file ends here."""
        if self.peek():
            self.fail(f"found {self.peek()!r:.40} after the model; only one 'unsafe set' block may follow it")

    def declare(self, scope: dict[str, str], reserved: Collection[str] = ()) -> str:
        """Read a new name, and enter its name in the model in that scope."""
        name = self.take(NAME, "a name")
        if name in scope:
            self.fail(f"{name!r:.40} is declared twice; rename one of the two", self.at - 1)
        if len(scope) > MAX_STATES + MAX_NAMES:
            self.fail(f"too many names; a model may have {MAX_STATES} states and {MAX_NAMES} parameters at most")
        scope[name] = free_name(name, {*scope.values(), *reserved})
        return name

    def declarations(self, scope: dict[str, str], reserved: Collection[str] = ()) -> list[str]:
        """Read new names that are separated by commas."""
        start = self.at
        names = [self.declare(scope, reserved)]
        while self.accept(","):
            names.append(self.declare(scope, reserved))
            if len(names) > MAX_STATES:
                self.fail(f"more than {MAX_STATES} variables, which is the limit; reduce the model", start)
        return names

    def subject(self, declared: list[str], done: dict[str, Any], what: str) -> str:
        """Read the variable that starts a line of a block. It must not be among those that are `done`."""
        name = self.take(NAME, "an operator, a variable or '}'" if done else "a variable")
        if name not in declared:
            hint = suggestion(name, declared) or "; declare it, or remove this line"
            self.fail(f"{name!r:.40} is not a declared variable{hint}", self.at - 1)
        if name in done:
            self.fail(f"a second {what} for {name}; keep one", self.at - 1)
        if what == "equation" and self.peek() != "'":
            self.fail(f"expected an operator before {name}, or {name}' = to start an equation", self.at - 1)
        return name

    def setting(self) -> Fraction:
        """Read the settings, and return the horizon. The other settings tune Flow*'s own method."""
        self.expect("setting", "{")
        start = self.at - 1
        level = 1
        horizon = None
        while level:
            token = self.take(".+", "the '}' that closes 'setting'")
            level += BRACES.get(token, 0)
            if token == "time" and re.fullmatch(f"{NUMBER}|[-+]", self.peek()):
                if horizon is not None:
                    self.fail("'time' is given twice; keep one")
                if (horizon := self.number()) <= 0 and self.asked is None:
                    fix = "write one such as 'time 10', or give --horizon"
                    self.fail(f"the time horizon must be positive; {fix}", self.at - 1)
                if not re.fullmatch(f"{NAME}|}}", self.peek()):
                    self.missing("the next setting")
        self.own_horizon = horizon
        if self.asked is not None:
            return asked_end(self.asked, {self.names[name]: value for name, (value, _) in self.parameters.items()})
        if horizon is None:
            self.fail("'setting' gives no time horizon; add one such as 'time 10', or give --horizon", start)
        return horizon

    def ode_kind(self) -> str:
        """Read the words that open a block of equations, and return the first."""
        kind = self.peek()
        if kind not in ("poly", "nonpoly", "linear", "lti", "ltv") or not self.accept(kind, "ode"):
            self.missing(
                "'poly ode 1', 'poly ode 2', 'poly ode 3', 'nonpoly ode', 'linear ode', 'lti ode' or 'ltv ode'"
            )
        if kind == "poly":
            self.take("[123]", "1, 2 or 3")
        return kind

    def ode(self) -> dict[str, Scalar]:
        """Read a block of equations, and return each state's derivative."""
        start = self.at
        kind = self.ode_kind()
        self.expect("{")
        if re.fullmatch(NUMBER, self.peek()):  # the length of Flow*'s queue of symbolic remainders
            self.number()
            self.expect("}", "{")
        nested = self.uncertainties()
        self.block = kind
        equations: dict[str, Scalar] = {}
        while not self.accept("}"):
            name = self.subject(self.states, equations, "equation")
            self.equation = self.names[name]
            equations[name] = self.derivative()
        self.block = self.equation = ""
        if nested:
            self.expect("}")
        for name in self.states:
            if kind == "nonpoly" and name not in equations:  # the other kinds start from a zero right-hand side
                self.fail(f"'nonpoly ode' has no equation for {name}; add one such as {name}' = 0", start)
        return equations

    def derivative(self) -> Scalar:
        """Read the rest of an equation, after the name of its state."""
        self.expect("'", "=")
        return self.expression()

    def uncertainties(self) -> bool:
        """Read the lists that may open a linear block. If there is one, the equations have braces of their own."""
        start = self.at
        if self.accept("time", "-", "inv", "{") and not self.accept("}"):
            self.parameters |= dict.fromkeys(self.declarations(self.names, ["t"]), UNIT)
            self.expect("}")
        if self.accept("time", "-", "var"):
            if self.peek() != "{":  # how often Flow* simplifies its zonotope
                self.number()
            self.expect("{")
            if not self.accept("}"):
                self.inputs = {self.names[name]: UNIT for name in self.declarations(self.names, ["t", "pi"])}
                self.expect("}")
        if self.at > start:
            self.expect("{")
        return self.at > start

    def box(self, variables: list[str]) -> dict[str, Span]:
        """Read an interval for some of those variables, up to the closing brace."""
        box: dict[str, Span] = {}
        while not self.accept("}"):
            name = self.subject(variables, box, "interval")
            self.expect("in")
            box[name] = self.interval()
        return box

    def taylor_model(self) -> dict[str, Span]:
        """Read an initial Taylor model whose image is a box: it is linear, with each of its variables in one state."""
        start = self.at - 1
        scope: dict[str, str] = {}
        variables = self.declarations(scope)
        rows = self.taylor_rows(scope)
        given = self.box(variables)
        for name in variables:
            if name not in given:
                self.fail(f"the Taylor-model variable {name} has no range; add one such as {name} in [-1, 1]", start)
        domain = {scope[name]: span for name, span in given.items()}
        points = {name: low for name, (low, high) in domain.items() if low == high}
        box: dict[str, Span] = {}
        uses = Counter[tuple[str, ...]]()
        for name, (expression, remainder, at) in rows.items():
            terms = polynomial(expression, points)
            uses.update(names for names in terms or () if names)
            span = linear_range(terms, domain)
            if span is None or max(uses.values(), default=0) > 1:
                cause = f"this Taylor-model initial set is not a box, because {name} is "
                cause += "not linear" if span is None else "tied to another state"
                self.fail(f"{cause}; give a box around the set, as in {name} in [0.9, 1.1]", at)
            box[name] = (span[0] + remainder[0], span[1] + remainder[1])
        return box

    def taylor_rows(self, scope: dict[str, str]) -> dict[str, tuple[Scalar, Span, int]]:
        """Read each state's polynomial in that scope and its remainder. The third entry is the row's position."""
        outer_names = self.names
        self.names = scope
        self.block = "tm"
        rows: dict[str, tuple[Scalar, Span, int]] = {}
        while self.peek(1) == "=":
            at = self.at
            name = self.subject(self.states, rows, "initial value")
            self.expect("=")
            expression = self.expression()
            self.expect("+")
            rows[name] = (expression, self.interval(), at)
        self.names = outer_names
        self.block = ""
        return rows

    def interval(self) -> Span:
        """Read [low, high]."""
        self.expect("[")
        low = self.end()
        self.expect(",")
        high = self.end()
        self.expect("]")
        if low > high:
            ends = f"[{write_decimal(low)}, {write_decimal(high)}]"
            self.fail(f"the interval {ends} is reversed; the lower end comes first", self.at - 1)
        return low, high

    def end(self) -> Fraction:
        """Read one end of an interval."""
        return self.number()

    def point(self) -> Fraction:
        """Read an interval where Flow* allows no uncertainty, and return its one value."""
        start = self.at
        low, high = self.interval()
        if low < high:
            self.fail(
                f"the interval [{write_decimal(low)}, {write_decimal(high)}] stands where Flow* takes one number; "
                "write it in an equation if it varies over time, and give a state its range in 'init' if not",
                start,
            )
        return low

    def coefficient(self) -> Scalar:
        """Read an interval in an equation. One of positive width is an input, independent of all others."""
        start = self.at
        low, high = self.interval()
        if low == high:
            return bracketed(decimal(low))
        if len(self.inputs) >= MAX_INPUTS:
            self.fail(f"more than {MAX_INPUTS} inputs, as each interval is one; merge some of the intervals", start)
        if self.block in ("lti", "ltv") and self.tokens[start - 1] != "in":
            self.notes.add(
                "linear interval",
                f"at {self.place(start)}, an interval in an '{self.block} ode' is read as an input, and a "
                "counterexample may let it vary over time. For a constant, add a state with the derivative 0 and its "
                "range in 'init'.",
            )
        self.intervals[self.equation] += 1
        wanted = f"{self.equation}_input{self.intervals[self.equation]}"
        name = free_name(wanted, {*self.names.values(), *self.inputs})
        self.inputs[name] = (low, high)
        return Name(name)

    def at_operator(self) -> bool:
        """In a Taylor model, the plus before the remainder ends the polynomial."""
        return super().at_operator() and not (self.block == "tm" and self.peek(1) == "[")

    def atom(self) -> Scalar:
        """Within a block, an interval is an operand too."""
        if self.peek() == "[" and self.block == "tm":
            return bracketed(decimal(self.point()))
        return self.coefficient() if self.peek() == "[" and self.block else super().atom()

    def power(self, base: Scalar) -> Scalar:
        """Exponents are whole numbers, and x^2^3 is (x^2)^3."""
        count = 0
        while self.accept("^"):
            enclosed = self.accept("(")
            exponent = self.number()
            if exponent.denominator != 1 or exponent < 0:  # Flow* computes x^0.5 as 1, and x^-1 as x
                cause = "Flow* computes a power as written only if the exponent is 0, 1, 2, …"
                self.fail(f"{cause}; write 1/x, sqrt(x) or exp(a*log(x))", self.at - 1)
            if enclosed:
                self.expect(")")
            base = (Bracketed("(", (base,)) if count else base) ** ratio(exponent)
            count += 1
            if count > MAX_DEPTH:
                self.fail(f"more than {MAX_DEPTH} exponents in a row; multiply them out")
        return base

    def meaning(self, name: str) -> Scalar:
        """A name must be declared, except for the time t in a coefficient of an 'ltv ode'."""
        if name == "t" and self.block == "ltv" and (self.depth or name not in self.names):
            self.time_at = self.at - 1
            return Name(name)
        if name not in self.names:
            where = "'tm var'" if self.block == "tm" else "'state var' or 'par'"
            self.unknown(name, suggestion(name, self.names) or f"; declare it in {where}")
        return Name(self.names[name])
