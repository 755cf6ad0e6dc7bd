"""This takes from a certificate what its theorems are about, and refuses a model that the library does not cover."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from clrt_cert.errors import InputError
from clrt_cert.expressions.nodes import KINKS, Scalar, calls_any, rational
from clrt_cert.model.constants import expression_of
from clrt_cert.model.model import Always, Jump, Model, Property, Span
from clrt_cert.model.schedule import Instant, schedule
from clrt_cert.results.result import Result

MOST_JUMPS = 2000
LEAST_WIDTH = 1e-4  # of a variable's greatest magnitude
NO_WIDTH = 1e-30  # of a variable that is always 0


class Phase(NamedTuple):
    """A phase begins at that time and in that mode. Any but the first follows the jump with that index."""

    begin: Scalar
    mode: str
    jump: int | None = None


@dataclass(frozen=True)
class Problem:
    """The `claims` are to be proved in all phases, up to the `end`. `left_out` says why each other one is not.

    `final` has the certificate's bounds at the end, and `widths` how wide each variable gets in it.
    """

    model: Model
    phases: list[Phase]
    end: Scalar
    claims: list[Property]
    left_out: dict[str, str]
    final: dict[str, Span]
    widths: list[float]
    magnitudes: list[float]
    is_wide: bool = False  # whether the certificate needed zonotopes, as for widely uncertain parameters

    @property
    def has_jumps(self) -> bool:
        """This tells whether a run has several phases."""
        return len(self.phases) > 1

    @property
    def modes(self) -> list[str]:
        """These are the modes that a run passes."""
        return list(dict.fromkeys(phase.mode for phase in self.phases))

    @property
    def jumps(self) -> list[int]:
        """These are the indices of the jumps that it takes."""
        return sorted({phase.jump for phase in self.phases if phase.jump is not None})

    @property
    def parameters(self) -> list[str]:
        """These are the uncertain ones."""
        return self.model.states[len(self.model.variables) :]

    @property
    def is_smooth(self) -> bool:
        """Only then does a polynomial of a high degree follow the runs closely."""
        model = self.model
        has_kinks = any(calls_any(expression, KINKS) for _, expression in model.automaton_expressions())
        return not (has_kinks or model.inputs or model.networks)


def problem_of(tube: Result) -> Problem:
    """Return the problem of a checked certificate."""
    model = tube.model
    summary = tube.theorem.summary()
    _require_covered(model, summary["modules"])
    last = model.horizon[1] if tube.complete else _reached(summary)
    phases = phases_of(model, last)
    reasons = {
        claim.name: _why_left_out(claim, summary["properties"][claim.name], phases) for claim in model.properties
    }
    bounds = tube.state_segments.bounds[:, : len(model.variables)]
    magnitudes = abs(bounds).max((0, 2))
    final = {name: (Fraction(low), Fraction(high)) for name, (low, high) in summary["final_bounds"].items()}
    return Problem(
        model=model,
        phases=phases,
        end=expression_of(last),
        claims=[claim for claim in model.properties if not reasons[claim.name]],
        left_out={name: reason for name, reason in reasons.items() if reason},
        final={name: final[name] for name in model.variables if name in final},
        widths=np.maximum(_widths(tube), LEAST_WIDTH * magnitudes + NO_WIDTH).tolist(),
        magnitudes=magnitudes.tolist(),
        is_wide=tube.has_zonotopes,
    )


def _require_covered(model: Model, modules: list[str]) -> None:
    uncovered = {
        "guards": any(jump.when for jump in model.jumps),
        "unbounded time": model.is_endless,
        "stiff steps": "given" in modules,
        "optional jumps": any(jump.optional for jump in model.jumps),
        "a ball with an irrational metric": model.ball is not None
        and any(type(entry) is not Fraction for row in model.ball.metric or [] for entry in row),
    }
    if found := [name for name, is_used in uncovered.items() if is_used]:
        expanded = " (its notation expands to those)" if model.legend.source and found[0] == "guards" else ""
        raise InputError(
            f"the theorems for Coq do not cover {' or '.join(found)}, which this certificate has{expanded}"
        )


def _reached(summary: dict[str, Any]) -> Fraction:
    """Return the end of a tube that stops early, exactly if it is rational."""
    try:
        return Fraction(summary["exact_time"][1])
    except ValueError:
        return Fraction(summary["time"][1])


def phases_of(model: Model, last: Fraction) -> list[Phase]:
    """List the phases of a run up to that time. Jumps that are due together come in the order of the model."""
    phases = [Phase(expression_of(model.horizon[0]), model.first_mode)]
    for instant in schedule(model, last)[:-1]:
        due = [index for index in instant.due if model.jumps[index].leaves(phases[-1].mode)]
        if any(_interferes(model, model.jumps[a], model.jumps[b]) for a, b in permutations(due, 2)):
            raise InputError(
                "the theorems for Coq do not cover simultaneous jumps whose order matters, "
                f"which this model has at t = {instant.middle:.6g}; join them into one jump"
            )
        for index in due:
            jump = model.jumps[index]
            phases.append(Phase(_time_of(instant, jump, model.horizon[0]), jump.target or phases[-1].mode, index))
    if len(phases) > MOST_JUMPS + 1:
        raise InputError(f"the theorems for Coq do not cover runs with over {MOST_JUMPS:,} jumps")
    return phases


def _interferes(model: Model, first: Jump, second: Jump) -> bool:
    """Tell whether the first jump changes the mode, or anything that the second reads or writes."""
    used = set(second.reset).union(*map(model.scope.free_names, second.reset.values()))
    return first.target not in (None, first.source) or not used.isdisjoint(first.reset)


def _time_of(instant: Instant, jump: Jump, begin: Fraction) -> Scalar:
    """Return the exact time at which that jump is due, in a run from `begin`."""
    if instant.low == instant.high:
        return expression_of(instant.low)
    if not jump.every:
        return expression_of(next(time for time in jump.at if Instant.of(time).exact == instant.exact))
    later = rational(Fraction(round((instant.low - begin) / jump.every))) * expression_of(jump.every)
    return expression_of(begin) + later if begin else later


def _why_left_out(claim: Property, verdict: str, phases: list[Phase]) -> str:
    if verdict != "proved":
        return f"it is {verdict}"
    if not isinstance(claim.formula, Always):
        return "only 'always' is covered"
    return "" if claim.mode in (None, *(phase.mode for phase in phases)) else "no run gets to its mode"


def _widths(tube: Result) -> np.ndarray:
    """Return about the greatest width of each variable, from the segments at some times."""
    segments = tube.state_segments
    widths = np.zeros(len(tube.model.variables))
    for time in np.linspace(*tube.time, 50):
        bounds = segments.bounds[(segments.t0 <= time) & (time <= segments.t1), : len(widths)]
        if len(bounds):
            widths = np.maximum(widths, bounds[..., 1].max(0) - bounds[..., 0].min(0))
    return widths
