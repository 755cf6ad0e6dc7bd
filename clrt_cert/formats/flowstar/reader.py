"""This module tells the two kinds of Flow* model apart, and reads those for continuous reachability."""

import re
from typing import Any

from clrt_cert.expressions.nodes import ZERO, Comparison, Predicate, Scalar, decimal, junction
from clrt_cert.formats.hybrid import tables_of
from clrt_cert.formats.notes import Notes
from clrt_cert.formats.polynomials import constant, polynomial
from clrt_cert.formats.tokens import NAME
from clrt_cert.model.constants import expression_of
from clrt_cert.model.model import Span

from .blocks import AT_ZERO, BlockReader
from .hybrid import HybridFile


def read_flowstar(text: str, horizon: Any = None, notes: Notes | None = None) -> dict[str, Any]:
    """Return the model's data, in the form of the model schema. A `horizon` takes the place of the file's 'time'."""
    notes = notes or Notes()
    if re.match(r"(?:\s|#.*)*+hybrid\b", text):
        return tables_of(HybridFile(text, horizon, notes).whole())
    return _ContinuousFile(text, horizon, notes).whole()


class _ContinuousFile(BlockReader):
    def whole(self) -> dict[str, Any]:
        horizon = self.header("continuous")
        dynamics = self.ode()
        initial = self.init()
        self.expect("}")
        self.check_time(dynamics, initial)
        properties = self.unsafe() if self.accept("unsafe") else []
        self.finish()
        return {
            "horizon": expression_of(horizon),
            "parameters": {self.names[name]: span for name, span in self.parameters.items()},
            "inputs": self.inputs,
            "dynamics": {self.names[name]: dynamics.get(name, ZERO) for name in self.states},
            "initial": {self.names[name]: initial.get(name, AT_ZERO) for name in self.states},
            "property": properties,
        }

    def check_time(self, dynamics: dict[str, Scalar], initial: dict[str, Span]) -> None:
        """A state named t hides time in the model language, which is harmless only if the two are equal."""
        if self.time_at is not None and "t" in self.states:
            rate = constant(polynomial(dynamics.get("t", ZERO), {}))
            if rate != 1 or initial.get("t", AT_ZERO) != AT_ZERO:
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

    def unsafe(self) -> list[dict[str, Any]]:
        """The set is a conjunction, so a safe state strictly breaks one of its constraints."""
        self.accept("set")
        self.expect("{")
        start = self.at - 1
        ways_out: list[Predicate] = []
        while not self.accept("}"):
            left = self.expression()
            relation = self.take("<=|>=|=|in", "<=, >=, = or 'in [low, high]'")
            if relation == "in":
                low, high = self.limits()
            else:
                low = high = self.limit()
            if relation != "<=":
                ways_out.append(Comparison("<", (left, low)))
            if relation != ">=":
                ways_out.append(Comparison(">", (left, high)))
            if self.peek() in ("+", "*", "/", "^"):
                self.fail("a constraint ends with one number or parameter; move the rest to its left side")
        if not ways_out:
            self.fail("an unsafe set with no constraint holds every state; add a constraint or remove the block", start)
        return [{"name": "avoids the unsafe set", "always": junction("or", ways_out)}]

    def limits(self) -> tuple[Scalar, Scalar]:
        self.expect("[")
        low = self.limit()
        self.expect(",")
        high = self.limit()
        self.expect("]")
        known = {self.names[name]: first for name, (first, last) in self.parameters.items() if first == last}
        if (constant(polynomial(high - low, known)) or 0) < 0:
            self.fail(f"the interval [{low}, {high}] is reversed; the lower end comes first", self.at - 1)
        return low, high

    def limit(self) -> Scalar:
        """Read one number or name: a minus sign after it starts the next constraint."""
        if re.fullmatch(NAME, self.peek()):
            return self.meaning(self.take(NAME, "a name"))
        return decimal(self.number())
