"""This writes the statements: all that a reader must compare with the model. They use the user's names.

Without jumps a variable is a function of the time. With jumps it is one of the phase and the time.
"""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from clrt_cert.expressions.expr import Expr
from clrt_cert.expressions.nodes import Name, Scalar, rational
from clrt_cert.model.constants import expression_of
from clrt_cert.model.model import Property, Span

from .names import comment, identifier, unused
from .networks import network_text
from .problem import Problem
from .starts import Range, ball_of, ranges_of
from .terms import APPLICATION, ATOM, Term, numeral, plain

WIDTH = 116


class Moment(NamedTuple):
    """A variable is taken in that phase, if there are jumps, and at that time."""

    phase: str
    time: str


class Hypotheses(NamedTuple):
    """These say that the bound functions are a run. Each list has one for each range, input, mode or jump."""

    stop: str
    ball: list[str]
    ranges: list[str]
    inputs: list[str]
    flows: list[str]
    jumps: list[str]


class Statements:
    """The names `t`, `k`, `last` and `stop` are those of a time, a phase, the number of jumps and the run's end."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.model = model = problem.model
        taken = model.scope.names | model.networks.keys()
        self.t, self.k, self.last, self.stop = (unused(name, taken) for name in "tkNT")
        self.networks = {name: f"network'{number}" for number, name in enumerate(model.networks, 1)}
        self.ball = ball_of(model)
        self.ranges = ranges_of(model)
        self.now = Moment(self.k, self.t)
        self.start = Moment("0%nat", self.term(problem.phases[0].begin).within(ATOM))

    def term(self, expression: Expr, at: Moment | None = None) -> Term:
        """Return an expression with its variables taken at that moment, by default at the bound one."""
        return plain(expression, self.model, lambda name: self._term_of(name, at or self.now))

    def of_property(self, claim: Property) -> str:
        """Return the statement that every run satisfies an `always` property."""
        k, t = self.k, self.t
        first, last = self._span_of_phase
        premises = [f"({k} <= {self.last})%nat"] * self.problem.has_jumps + [f"{first} <= {t} <= {last}"]
        if self.is_by_mode(claim):
            premises.append(f"nth {k} modes 0%nat = {self.problem.modes.index(claim.mode or '')}%nat")
        if window := self.window_of(claim):
            premises.append(f"{self.term(window[0]).text} <= {t} <= {self.term(window[1]).text}")
        conclusion = f"forall {self._arguments}, {' -> '.join(premises)} ->\n    {self.term(claim.condition).text}"
        return self._about_runs(conclusion, [claim.condition, *window])

    def of_final_bounds(self, bounds: dict[str, Span]) -> str:
        """Return the statement that every run which lasts to the end is then within those bounds."""
        premises = [f"{self.last} = {len(self.problem.phases) - 1}%nat"] * self.problem.has_jumps
        premises.append(f"{self.stop} = {self.term(self.problem.end).text}")
        at = Moment(self.last, self.stop)
        ranges = [
            f"{numeral(low)} <= {self.term(Name(name), at).text} <= {numeral(high)}"
            for name, (low, high) in bounds.items()
        ]
        return self._about_runs(" -> ".join(premises) + " ->\n    " + " /\\\n    ".join(ranges), [])

    def window_of(self, claim: Property) -> tuple[Scalar, ...]:
        """Return the ends of a property's window, or nothing if that is the horizon."""
        return () if claim.during == self.model.horizon else tuple(map(expression_of, claim.during))

    def is_by_mode(self, claim: Property) -> bool:
        """Tell whether a property leaves out some of the modes that a run passes."""
        return claim.mode is not None and len(self.problem.modes) > 1

    @property
    def shared(self) -> list[str]:
        """These are the definitions that all statements use: the schedule and the networks."""
        problem = self.problem
        parts = []
        if problem.has_jumps:
            times = [*(phase.begin for phase in problem.phases), problem.end]
            lets = "".join(f"  {line}\n" for line in self._lets(times))
            listed = lets + _listed(self.term(time).text for time in times)
            remark = "The start, the time of each jump, and the end"
            if any(a.begin == b.begin for a, b in pairwise(problem.phases[1:])):
                remark += ". Jumps at one time come in the order below, and no other"
            parts.append(_definition(remark, "times : list R", listed))
        if len(problem.modes) > 1:
            legend = ", ".join(f"{number} is {comment(name)}" for number, name in enumerate(problem.modes))
            listed = _listed(str(problem.modes.index(phase.mode)) for phase in problem.phases) + "%nat"
            parts.append(_definition(f"The mode of each phase: {legend}", "modes : list nat", listed))
        if len(problem.jumps) > 1:
            legend = ", ".join(
                f"{number} is the model's jump {index + 1}" for number, index in enumerate(problem.jumps)
            )
            listed = _listed(str(problem.jumps.index(phase.jump or 0)) for phase in problem.phases[1:]) + "%nat"
            parts.append(_definition(f"The jump after each phase: {legend}", "jumps : list nat", listed))
        for name, network in self.model.networks.items():
            head = f"{self.networks[name]} : network"
            parts.append(_definition(f"The network {comment(name)}", head, network_text(network)))
        return parts

    @property
    def binders(self) -> list[tuple[list[str], str]]:
        """These are the names that a statement binds, with their types."""
        signal = "nat -> R -> R" if self.problem.has_jumps else "R -> R"
        groups = [
            ([self.last] * self.problem.has_jumps, "nat"),
            ([self.stop, *map(identifier, self.problem.parameters)], "R"),
            (list(map(identifier, [*self.model.variables, *self.model.inputs])), signal),
        ]
        return [(names, kind) for names, kind in groups if names]

    def defined_for(self, more: Sequence[Expr]) -> list[str]:
        """List the names that a statement defines, if its conclusion has those expressions."""
        return self._needed([*self._expressions_of_runs, *more])

    @cached_property
    def hypotheses(self) -> Hypotheses:
        """These are the same in all statements."""
        problem = self.problem
        stop = f"stops times {self.last} {self.stop}"
        if not problem.has_jumps:
            stop = f"{self.term(problem.phases[0].begin).text} <= {self.stop} <= {self.term(problem.end).text}"
        ball = [" <= ".join(self.term(side, self.start).text for side in self.ball[:2])] if self.ball else []
        inputs = [
            f"(forall {self._arguments}, {self._range(Range(name, tuple(map(expression_of, span))), self.now)})"
            for name, span in self.model.inputs.items()
        ]
        ranges = [self._range(own, self.start) for own in self.ranges]
        flows = list(map(self._flow, problem.modes))
        return Hypotheses(stop, ball, ranges, inputs, flows, list(map(self._jump, problem.jumps)))

    def _about_runs(self, conclusion: str, more: Sequence[Expr]) -> str:
        stop, *groups = self.hypotheses
        binders = " ".join(f"({' '.join(names)} : {kind})" for names, kind in self.binders)
        lines = [f"forall {binders},", *self._lets([*self._expressions_of_runs, *more])]
        lines += [f"{one} ->" for one in (stop, *(one for group in groups for one in group))]
        return "\n".join(f"  {line}" for line in [*lines, conclusion])

    @property
    def _arguments(self) -> str:
        return f"{self.k} {self.t}" if self.problem.has_jumps else self.t

    @property
    def _span_of_phase(self) -> tuple[str, str]:
        if self.problem.has_jumps:
            return f"begins times {self.k}", f"ends times {self.last} {self.stop} {self.k}"
        return self.term(self.problem.phases[0].begin).text, self.stop

    @cached_property
    def _expressions_of_runs(self) -> list[Expr]:
        model = self.model
        found: list[Expr] = [self.problem.phases[0].begin, self.problem.end, *(self.ball[:2] if self.ball else ())]
        found += [end for own in self.ranges for end in own.ends]
        found += [expression_of(end) for span in model.inputs.values() for end in span]
        found += [model.equation(name, mode) for mode in self.problem.modes for name in model.variables]
        return found + [value for index in self.problem.jumps for value in model.jumps[index].reset.values()]

    def _needed(self, roots: Sequence[Expr]) -> list[str]:
        """List the constants, the networks and the definitions that those use, each after what it uses itself."""
        named = self.model.scope.needs(roots)
        nodes = [node for one in [*roots, *(self.model.scope.named[name][0] for name in named)] for node in one.nodes()]
        words = {node.symbol.partition("[")[0] for node in nodes}
        return [name for name in [*self.model.constants, *self.model.networks] if name in words] + named

    def _lets(self, roots: Sequence[Expr]) -> list[str]:
        lines = []
        for name in self._needed(roots):
            if name in self.networks:
                value = f"call {self.networks[name]}"
            else:
                constant = self.model.constants.get(name)
                value = self.term(self.model.scope.named[name][0] if constant is None else rational(constant)).text
            arguments = f" {self._typed_arguments}" if name in self._signals else ""
            lines.append(f"let {identifier(name)}{arguments} := {value} in")
        return lines

    @property
    def _typed_arguments(self) -> str:
        return f"({self.k} : nat) " * self.problem.has_jumps + f"({self.t} : R)"

    @cached_property
    def _signals(self) -> set[str]:
        """These are the variables, the inputs, and the definitions that depend on those or on the time."""
        scope = self.model.scope
        moving = {*self.model.variables, *self.model.inputs, *({"t"} - scope.names)}
        return (moving & scope.names) | {name for name in scope.named if scope.free_names(Name(name)) & moving}

    def _term_of(self, name: str, at: Moment) -> Term:
        if name == "t" and name not in self.model.scope.names:
            return Term(at.time, ATOM)
        if name in self._signals:
            return Term(" ".join([identifier(name), *at[not self.problem.has_jumps :]]), APPLICATION)
        return Term(identifier(name), ATOM)

    def _range(self, own: Range, at: Moment) -> str:
        state, *ends = (self.term(one, at).text for one in (Name(own.state), *own.ends))
        return f"{state} = {ends[0]}" if len(ends) == 1 else f"{ends[0]} <= {state} <= {ends[1]}"

    def _flow(self, mode: str) -> str:
        problem = self.problem
        first, last = (f"({end})" if " " in end or "-" in end else end for end in self._span_of_phase)
        equations = [
            f"solves {first} {last} {f'({identifier(name)} {self.k})' if problem.has_jumps else identifier(name)} "
            f"(fun {self.t} => {self.term(self.model.equation(name, mode)).text})"
            for name in self.model.variables
        ]
        if not problem.has_jumps:
            return " /\\\n  ".join(equations)
        premise = f" nth {self.k} modes 0%nat = {problem.modes.index(mode)}%nat ->" * (len(problem.modes) > 1)
        return f"(forall {self.k}, ({self.k} <= {self.last})%nat ->{premise}\n    " + " /\\\n    ".join(equations) + ")"

    def _jump(self, index: int) -> str:
        k, reset = self.k, self.model.jumps[index].reset
        after = Moment(f"(1 + {k})%nat", self.t)
        values = [
            f"{self.term(Name(name), after).text} = {self.term(reset.get(name, Name(name))).text}"
            for name in self.model.variables
        ]
        jumps = self.problem.jumps
        premise = f" nth {k} jumps 0%nat = {jumps.index(index)}%nat ->" * (len(jumps) > 1)
        head = f"(forall {k}, ({k} < {self.last})%nat ->{premise} let {self.t} := begins times (1 + {k}) in\n    "
        return head + " /\\\n    ".join(values) + ")"


def _definition(remark: str, head: str, body: str) -> str:
    return f"(* {remark}. *)\nDefinition {head} :=\n{body}."


def _listed(items: Iterable[str]) -> str:
    return textwrap.fill(
        f"[{'; '.join(items)}]",
        WIDTH,
        initial_indent="  ",
        subsequent_indent="   ",
        break_on_hyphens=False,
        break_long_words=False,
    )
