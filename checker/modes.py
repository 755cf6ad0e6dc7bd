"""The modes and the jumps of a model, as it states them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .errors import require
from .expression import tokens
from .scope import Real, Scope

ONLY_MODE = "default"  # of a model that names none


@dataclass(frozen=True)
class Mode:
    equations: dict[str, str]  # for every variable
    invariant: str | None

    def statement(self) -> object:
        return {name: tokens(text) for name, text in self.equations.items()}, tokens(self.invariant or "")


@dataclass(frozen=True)
class Jump:
    """It has one of `when`, `at` and `every`. Without a source any mode has it, and without a target it stays."""

    source: str | None
    target: str | None
    when: str | None
    at: tuple[Real, ...]
    every: Real | None
    reset: dict[str, str]
    is_optional: bool

    @property
    def is_urgent(self) -> bool:
        return self.when is not None and not self.is_optional

    @cached_property
    def only_switches(self) -> bool:
        """Whether it has a guard, and changes nothing but the mode."""
        return self.when is not None and all(tokens(text) == [name] for name, text in self.reset.items())

    def leaves(self, mode: str) -> bool:
        return self.source in (None, mode)

    def statement(self) -> object:
        reset = {name: tokens(text) for name, text in self.reset.items()}
        return self.source, self.target, tokens(self.when or ""), self.at, self.every, reset, self.is_optional


def variables_of(data: dict[str, Any]) -> list[str]:
    """In the order in which they first appear."""
    tables = [data, *data.get("modes", {}).values()]
    return list(dict.fromkeys(name for table in tables for name in table.get("dynamics", {})))


def read_modes(data: dict[str, Any], variables: list[str]) -> dict[str, Mode]:
    modes = {}
    for name, table in (data.get("modes") or {ONLY_MODE: {}}).items():
        equations = data.get("dynamics", {}) | table.get("dynamics", {})
        require(len(equations) == len(variables), "format", f"the mode {name!r:.40} lacks an equation")
        invariant = str(table["invariant"]) if "invariant" in table else None
        modes[name] = Mode({state: str(equations[state]) for state in variables}, invariant)
    return modes


def read_jump(data: dict[str, Any], scope: Scope, modes: dict[str, Mode], variables: list[str]) -> Jump:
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


def read_limit(data: dict[str, Any], scope: Scope) -> int | None:
    """On the number of jumps."""
    if "max_jumps" not in data:
        return None
    limit = scope.real(data["max_jumps"])
    is_whole = limit.low == limit.high and limit.low.denominator == 1
    require(is_whole and limit.low >= 0, "format", "'max_jumps' must be a whole number")
    return int(limit.low)
