"""These are the modes and the jumps of a model, as it states them."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from ...errors import require
from ...problem.expression import tokens
from ...problem.model import Mode, Model, Span, Window, entries
from ...problem.scope import ENDLESS, MAX_CONSTANT, Real, Scope


@dataclass(frozen=True)
class Jump:
    """A jump has one of `when`, `at` and `every`. Without a source any mode has it, and without a target it stays."""

    source: str | None
    target: str | None
    when: str | None
    at: tuple[Real, ...]
    every: Real | None
    reset: dict[str, str]
    is_optional: bool

    @property
    def is_urgent(self) -> bool:
        """An urgent jump happens as soon as its guard holds."""
        return self.when is not None and not self.is_optional

    @cached_property
    def only_switches(self) -> bool:
        """This tells whether the jump has a guard, and changes nothing but the mode."""
        return self.when is not None and all(tokens(text) == [name] for name, text in self.reset.items())

    def leaves(self, mode: str) -> bool:
        """This tells whether a run in that mode can take the jump."""
        return self.source in (None, mode)

    def statement(self) -> object:
        """The result is what two models must share for this jump to be the same in both."""
        reset = {name: tokens(text) for name, text in self.reset.items()}
        return self.source, self.target, tokens(self.when or ""), self.at, self.every, reset, self.is_optional


def read_modes(data: dict[str, Any], variables: list[str]) -> dict[str, Mode]:
    """The result has the modes that a model names, each with an equation for every variable."""
    modes = {}
    for name, table in data["modes"].items():
        equations = data.get("dynamics", {}) | table.get("dynamics", {})
        require(len(equations) == len(variables), "format", f"the mode {name!r:.40} lacks an equation")
        invariant = str(table["invariant"]) if "invariant" in table else None
        modes[name] = Mode({state: str(equations[state]) for state in variables}, invariant)
    return modes


def read_jumps(data: dict[str, Any], scope: Scope, modes: dict[str, Mode], variables: list[str]) -> list[Jump]:
    """The result has the jumps of a model, in its order."""
    return [read_jump(entry, scope, modes, variables) for entry in data["jump"]]


def read_jump(data: dict[str, Any], scope: Scope, modes: dict[str, Mode], variables: list[str]) -> Jump:
    """The result is the jump that one table describes."""
    require(all(data[key] in modes for key in ("from", "to") if key in data), "format", "a jump names no mode")
    reset = {name: str(text) for name, text in data.get("reset", {}).items()}
    require(reset.keys() <= set(variables), "format", "a jump resets something that is no variable")
    times = data.get("at", [])
    every = scope.real(data["every"]) if "every" in data else None
    require(every is None or every.low > 0, "format", "a period is not positive")
    return Jump(
        source=data.get("from"),
        target=data.get("to"),
        when=str(data["when"]) if "when" in data else None,
        at=tuple(map(scope.real, times if isinstance(times, list) else [times])),
        every=every,
        reset=reset,
        is_optional=data.get("optional", False),
    )


def read_limit(data: dict[str, Any], scope: Scope) -> int:
    """The result is the model's limit on the number of jumps."""
    limit = scope.real(data["max_jumps"])
    is_whole = limit.low == limit.high and limit.low.denominator == 1
    require(is_whole and limit.low >= 0, "format", "'max_jumps' must be a whole number")
    return int(limit.low)


def uses_time(model: Model, text: str) -> bool:
    """This tells whether the text itself names the time. A definition that it names may do so too."""
    return model.scope.inputs[len(model.states)] in tokens(text)


def depends_on_time(model: Model) -> bool:
    """This tells whether any equation, definition, invariant, guard or reset names the time."""
    texts = entries([model.data], "dynamics", "definitions", "modes")
    texts += entries(model.data.get("jump", []), "when", "reset")
    return any(uses_time(model, text) for text in texts)


@lru_cache(maxsize=4)
def ranges_of_constants(model: Model) -> list[str]:
    """The result has a condition for each state that nothing changes, in a model whose horizon has no end.

    The error of such a state cannot decay, so a return needs to know its range.
    """
    if not model.is_endless:
        return []
    found = []
    for row, (low, high) in constant_states(model).items():
        if max(abs(low.numerator), low.denominator, abs(high.numerator), high.denominator) < MAX_CONSTANT:
            found.append(f"{model.states[row]} >= {low} and {model.states[row]} <= {high}")
    return found


def constant_states(model: Model) -> dict[int, Span]:
    """The result has the initial range of each state that has a rational one, and that nothing changes."""
    equations = {equation for mode in model.modes.values() for equation in mode.equations.items()}  # each read once
    moving = {name for name, text in equations if tokens(text) != tokens("0")}
    moving.update(name for jump in model.jumps for name in jump.reset)
    return {row: span for row, span in sorted(model.box.items()) if model.states[row] not in moving}


def endless_window(scope: Scope, first: object) -> Window:
    """The result is the window from that time on, with no end."""
    is_taken = ENDLESS.text in [*scope.inputs, *scope.named]
    require(not is_taken, "format", "a window ends at inf, which is also a name of the model's")
    return Window(scope.real(first), ENDLESS)
