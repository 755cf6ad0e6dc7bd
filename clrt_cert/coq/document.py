"""This puts a file for Coq together: the statements, the model as data, and the proofs that join the two.

A proof may be in the scope of any of the user's names. So it takes all else by a qualified or a primed name.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from clrt_cert.expressions.expr import Expr
from clrt_cert.expressions.nodes import Name
from clrt_cert.model.model import Span

from .data import ModelData
from .names import comment, identifier, theorem_names
from .problem import Problem
from .statement import Statements
from .terms import ATOM

FINAL_BOUNDS = "final bounds"
IMPORTS = """From Coq Require Import Reals QArith List.
From ClrtCert Require Import Definitions.
Import ListNotations.
"""
FOR_THE_PROOFS = """From Coq Require Floats Lra.
From ClrtCert Require Expressions Conditions Start Models GuessSteps Check Trial.

Module Data.
Import Floats Expressions Conditions Start Models GuessSteps Check.
Open Scope nat_scope.
"""
THE_CHECK = """(* This computation takes most of the time. The kernel makes it once, at Qed. *)
Lemma checked' : Check.check Data.the_model Data.cells = true.
Proof. vm_cast_no_check (eq_refl true). Qed."""


class Theorem(NamedTuple):
    """A theorem has the `title` of its property, and that `name` in Coq."""

    title: str
    name: str
    statement: str
    proof: str


class Document:
    """This writes the files for one problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.statements = Statements(problem)
        self.data = ModelData(self.statements)
        self.names = theorem_names([claim.name for claim in problem.claims])

    def theorems(self, bounds: dict[str, Span]) -> list[Theorem]:
        """List one theorem for each claim, and one for those final bounds if there are any."""
        statements = self.statements
        found = []
        for number, claim in enumerate(self.problem.claims):
            proof = self._proof([claim.condition, *statements.window_of(claim)], self._at_all_times(number))
            found.append(Theorem(claim.name, self.names[claim.name], statements.of_property(claim), proof))
        if bounds:
            title = FINAL_BOUNDS
            while title in self.names:
                title += "'"
            proof = self._proof([], self._at_the_end)
            found.append(Theorem(title, "final_bounds", statements.of_final_bounds(bounds), proof))
        return found

    def whole(self, bounds: dict[str, Span], plan: str) -> str:
        """Return the file with all theorems, by that plan."""
        theorems = self.theorems(bounds)
        parts = [
            f"(* Theorems about the model: {comment(self.problem.model.name)}\n\n"
            "   Read the module Statement, and Definitions.v of the library ClrtCert. Coq checks all the rest. *)",
            self._statement_module(theorems),
            "(* The proofs. The model is given again as data, and a plan divides its initial set into cells. *)",
            self._data_module(bounds, f"Definition cells : plan :=\n{plan}."),
            THE_CHECK,
            "Import Lra.\nOpen Scope R_scope.",
            *(f"Theorem {one.name} : Statement.{one.name}.\nProof.\n{one.proof}\nQed." for one in theorems),
            f"Definition all_theorems := {_conjunction([one.name for one in theorems])}.",
            "Print Assumptions all_theorems.",
        ]
        return "\n\n".join(parts) + "\n"

    def for_trials(self, commands: str) -> str:
        """Return a file with no theorems, which carries out those commands on the model."""
        return "\n".join([self._statement_module([]), self._data_module({}, commands)])

    def _statement_module(self, theorems: list[Theorem]) -> str:
        parts = [f"{IMPORTS}\nModule Statement.\nOpen Scope R_scope.", *self.statements.shared]
        parts += [
            f"(* Claim: {comment(one.title)} *)\nDefinition {one.name} : Prop :=\n{one.statement}." for one in theorems
        ]
        return "\n\n".join([*parts, "End Statement."])

    def _data_module(self, bounds: dict[str, Span], more: str) -> str:
        return f"{FOR_THE_PROOFS}\nDefinition the_model : model := {self.data.text(bounds)}.\n\n{more}\nEnd Data."

    def _proof(self, more: Sequence[Expr], conclusion: str) -> str:
        """The hypotheses make a run of the model, which then meets its claims."""
        statements = self.statements
        stop, *groups = statements.hypotheses
        kinds = ["Ball", "Range", "Input", "Flow", "Jump"]
        hypotheses = [
            [f"{kind}'{number}" for number in range(len(own))] for kind, own in zip(kinds, groups, strict=True)
        ]
        bound = [name for names, _ in statements.binders for name in names]
        defined = list(map(identifier, statements.defined_for(more)))
        lines = [
            " ".join(["intros", *bound, *defined, "Stop'", *(name for own in hypotheses for name in own)]) + ".",
            f"pose (run' := {self._run}).",
            *self._about_the_ball,
            f"assert (Run' : Models.is_run Data.the_model run') by exact ({self._is_run(*hypotheses[1:])}).",
            "pose proof (Check.check_sound _ _ Run' (Nat.lt_0_succ _) _ checked') as Claims'.",
            conclusion,
        ]
        return "\n".join(f"  {line}" for line in lines)

    @property
    def _run(self) -> str:
        statements, model = self.statements, self.problem.model
        at = "k'0 t'0" if self.problem.has_jumps else "t'0"

        def entries(names: Sequence[str], arguments: str = "") -> str:
            return f"nth i'0 [{'; '.join(f'{identifier(name)} {arguments}'.strip() for name in names)}] 0"

        last = statements.last if self.problem.has_jumps else "0%nat"
        state, inputs = (
            f"(fun k'0 t'0 i'0 => {entries(names, at)})" for names in (model.variables, list(model.inputs))
        )
        parameters = f"(fun i'0 => {entries(self.problem.parameters)})"
        return f"Models.Build_run {last} {statements.stop} {state} {parameters} {inputs}"

    @property
    def _about_the_ball(self) -> list[str]:
        """The ball's inequality is a sum of squares, which bounds each of them."""
        ball, start = self.statements.ball, self.statements.start
        if ball is None:
            return []

        def text(expression: Expr) -> str:
            return self.statements.term(expression, start).within(ATOM)

        lines = [f"assert (Slack' : 0 <= {text(ball.square - ball.form)}) by lra."]
        lines += [f"pose proof (Ratan.pow2_ge_0 {text(Name(axis.state) - axis.centre)})." for axis in ball.axes]
        for number, (state, centre, radius) in enumerate(ball.axes):
            arguments = " ".join(map(text, (Name(state), centre, radius)))
            lines.append(f"pose proof (Start.within_radius {arguments} ltac:(lra)) as Axis'{number}.")
        return lines

    def _is_run(self, ranges: list[str], inputs: list[str], flows: list[str], jumps: list[str]) -> str:
        ball = self.statements.ball
        started = _conjunction([*(f"Axis'{number}" for number in range(len(ball.axes) if ball else 0)), *ranges])
        slack = "Slack'" if ball else "(RIneq.Rle_refl 0)"
        if not self.problem.has_jumps:
            bounded = _conjunction([f"(fun _ => {name})" for name in inputs])
            facts = f"Stop' {started} {slack} {bounded} {flows[0]}"
            return f"Models.solution_is_run Data.the_model run' _ _ _ Logic.eq_refl {facts}"

        def by_phase(names: list[str]) -> str:
            """With only one mode or jump, the statement does not ask which it is."""
            return _conjunction(names) if len(names) > 1 else f"(fun k'0 Lasts' _ => {names[0]} k'0 Lasts')"

        parts = ["Stop'", started, slack, _conjunction(inputs), by_phase(flows), by_phase(jumps)]
        return f"Models.Build_is_run Data.the_model run' {' '.join(parts)}"

    def _at_all_times(self, number: int) -> str:
        in_mode = self.statements.is_by_mode(self.problem.claims[number])
        mode = "Mode'" if in_mode else "Logic.I"
        bound, phase = (
            ("k'0 t'0 Lasts'", "k'0 t'0 Lasts'") if self.problem.has_jumps else ("t'0", "0%nat t'0 (Peano.le_n _)")
        )
        claim = f"Models.at_all_times _ _ Claims' {number} _ _ Logic.eq_refl"
        return f"exact (fun {bound} During'{f' {mode}' * in_mode} => {claim} {phase} During' {mode})."

    @property
    def _at_the_end(self) -> str:
        if not self.problem.has_jumps:
            return "exact (Models.at_the_end _ _ Claims' Logic.eq_refl)."
        return "intros -> End'. exact (Models.at_the_end _ _ Claims' Logic.eq_refl End')."


def _conjunction(proofs: list[str]) -> str:
    *others, text = proofs or ["Logic.I"]
    for other in reversed(others):
        text = f"(Logic.conj {other} {text})"
    return text
