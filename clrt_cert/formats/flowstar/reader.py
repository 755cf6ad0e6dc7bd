"""Flow* models. One for continuous reachability is read here."""

import re
from typing import Any

from clrt_cert.expressions.decimals import write_decimal
from clrt_cert.formats.hybrid import tables_of
from clrt_cert.formats.notes import Notes
from clrt_cert.formats.polynomials import constant, polynomial
from clrt_cert.formats.tokens import NAME
from clrt_cert.model.constants import write_constant
from clrt_cert.model.model import Span

from .blocks import ZERO, BlockReader
from .hybrid import HybridFile


def read_flowstar(text: str, horizon: Any = None, notes: Notes | None = None) -> dict[str, Any]:
    """The model's data, in the form of the model schema. A `horizon` takes the place of the file's 'time'."""
    notes = notes or Notes()
    if re.match(r"(?:\s|#.*)*+hybrid\b", text):
        return tables_of(HybridFile(text, horizon, notes).whole())
    return _ContinuousFile(text, horizon, notes).whole()


class _ContinuousFile(BlockReader):
    def whole(self) -> dict[str, Any]:
        horizon = self.header("continuous")
        dynamics, initial = self.ode(), self.init()
        self.expect("}")
        self.check_time(dynamics, initial)
        properties = self.unsafe() if self.accept("unsafe") else []
        self.finish()
        return {
            "horizon": write_constant(horizon),
            "parameters": {self.names[name]: span for name, span in self.parameters.items()},
            "inputs": self.inputs,
            "dynamics": {self.names[name]: dynamics.get(name, "0") for name in self.states},
            "initial": {self.names[name]: initial.get(name, ZERO) for name in self.states},
            "property": properties,
        }

    def check_time(self, dynamics: dict[str, str], initial: dict[str, Span]) -> None:
        """A state named t hides time in the model language, which is harmless only if the two are equal."""
        if self.time_at is not None and "t" in self.states:
            rate = constant(polynomial(dynamics.get("t", "0"), {}, self.place(self.time_at)))
            if rate != 1 or initial.get("t", ZERO) != ZERO:
                self.fail("in an 'ltv ode' coefficient t is time, but the state t differs; rename it", self.time_at)

    def init(self) -> dict[str, Span]:
        self.expect("init", "{")
        if self.accept("tm", "var"):
            return self.taylor_model()
        if not self.accept("{"):
            return self.box(self.states)
        box = self.box(self.states)
        if self.peek() == "{":
            self.fail("a union of initial boxes is not supported; make one file for each box")
        self.expect("}")
        return box

    def unsafe(self) -> list[dict[str, str]]:
        """The set is a conjunction, so a safe state strictly breaks one of its constraints."""
        self.accept("set")
        self.expect("{")
        start, ways_out = self.at - 1, list[str]()
        while not self.accept("}"):
            left = self.expression()
            relation = self.take("<=|>=|=|in", "<=, >=, = or 'in [low, high]'")
            if relation == "in":
                self.expect("[")
                low = self.limit()
                self.expect(",")
                high = self.limit()
                self.expect("]")
                known = {self.names[name]: a for name, (a, b) in self.parameters.items() if a == b}
                if (constant(polynomial(f"{high} - {low}", known, self.place(start))) or 0) < 0:
                    self.fail(f"the interval [{low}, {high}] is reversed; the lower end comes first", self.at - 1)
            else:
                low = high = self.limit()
            ways_out += [f"{left} < {low}"] * (relation != "<=") + [f"{left} > {high}"] * (relation != ">=")
            if self.peek() in ("+", "*", "/", "^"):
                self.fail("a constraint ends with one number or parameter; move the rest to its left side")
        if not ways_out:
            self.fail("an unsafe set with no constraint holds every state; add a constraint or remove the block", start)
        return [{"name": "avoids the unsafe set", "always": " or ".join(ways_out)}]

    def limit(self) -> str:
        """One number or name: a minus sign after it starts the next constraint."""
        if re.fullmatch(NAME, self.peek()):
            return self.meaning(self.take(NAME, "a name"))
        return write_decimal(self.number())
