"""This writes a problem as the library's `model`, which the proof is computed on. A reader need not look at it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from clrt_cert.expressions.nodes import ZERO, Comparison, Name, Predicate, Scalar, decimal, junction
from clrt_cert.model.constants import expression_of
from clrt_cert.model.model import Property, Span

from .starts import Range
from .statement import Statements
from .terms import ProgramWriter

TIME = "(time)"  # no name of a model
RELATIONS = {"<": "Less", "<=": "AtMost", ">": "Greater", ">=": "AtLeast"}


class ModelData:
    """The `environment` names the entries that an expression may use."""

    def __init__(self, statements: Statements) -> None:
        self.statements = statements
        self.problem = statements.problem
        self.model = model = statements.model
        self.time = TIME if "t" in model.scope.names else "t"
        self.environment = [self.time, *model.states, *model.inputs]
        self.networks = {name: f"Statement.{own}" for name, own in statements.networks.items()}

    def text(self, bounds: dict[str, Span]) -> str:
        """Return the record, with those final bounds."""
        problem, model, ball = self.problem, self.model, self.statements.ball
        ranges = [*(axis.range for axis in (ball.axes if ball else [])), *self.statements.ranges]
        resets = [model.jumps[index].reset for index in problem.jumps]
        fields = {
            "variables": len(model.variables),
            "parameters": len(problem.parameters),
            "inputs": listed(self._constants(*map(expression_of, span)) for span in model.inputs.values()),
            "initially": listed(map(self._initial, ranges)),
            "ball": self._program([ball.square - ball.form if ball else ZERO]),
            "schedule": listed(map(self._constants, [*(phase.begin for phase in problem.phases), problem.end]), " "),
            "modes": "Statement.modes" if len(problem.modes) > 1 else "[]",
            "jumps": "Statement.jumps" if len(problem.jumps) > 1 else "[]",
            "fields": listed(
                self._program([model.equation(name, mode) for name in model.variables]) for mode in problem.modes
            ),
            "resets": listed(self._program([own.get(name, Name(name)) for name in model.variables]) for own in resets),
            "always": listed(map(self._always, problem.claims)),
            "finally": listed(self.bounds_claim(name, span) for name, span in bounds.items()),
        }
        return "{|\n" + ";\n".join(f"  {key} := {value}" for key, value in fields.items()) + "\n|}"

    def bounds_claim(self, name: str, span: Span) -> str:
        """Return the claim that a variable is within those decimals."""
        low, high = map(decimal, span)
        return self._claim(junction("and", [Comparison("<=", (low, Name(name))), Comparison("<=", (Name(name), high))]))

    def _program(self, results: Sequence[Scalar], used: set[int] | None = None) -> str:
        """The entries of the environment that it takes are added to `used`."""
        writer = ProgramWriter(self.model, self.environment, self.networks)
        text = writer.program(results)
        if used is not None:
            used |= writer.used
        return text

    def _constants(self, *results: Scalar) -> str:
        return ProgramWriter(self.model, [], self.networks).program(results)

    def _initial(self, own: Range) -> str:
        kind = "Exactly" if len(own.ends) == 1 else "Between"
        return f"{kind} {self.environment.index(own.state)} {self._program(own.ends)}"

    def _always(self, claim: Property) -> str:
        only = f"Some {self.problem.modes.index(claim.mode or '')}" if self.statements.is_by_mode(claim) else "None"
        return f"({only}, {self._claim(claim.condition, self.statements.window_of(claim))})"

    def _claim(self, condition: Predicate, window: tuple[Scalar, ...] = ()) -> str:
        used: set[int] = set()
        says = self._condition(condition, used)
        if window:
            says = f"During {self._program([window[0], Name(self.time), window[1]], used)} ({says})"
        needs = "; ".join(str(index in used).lower() for index in range(len(self.environment)))
        return f"{{| says := {says};\n       needs := [{needs}] |}}"

    def _condition(self, condition: Predicate, used: set[int]) -> str:
        """Coq groups a conjunction or a disjunction from the right."""
        if isinstance(condition, Comparison):
            return f"Compare {RELATIONS[condition.symbol]} {self._program(condition.operands, used)}"
        *others, text = (self._condition(part, used) for part in condition.operands if isinstance(part, Predicate))
        for other in reversed(others):
            text = f"{condition.symbol.capitalize()} ({other}) ({text})"
        return text


def listed(items: Iterable[str], between: str = "\n    ") -> str:
    """Return a list of Coq."""
    return f"[{f';{between}'.join(items)}]"
