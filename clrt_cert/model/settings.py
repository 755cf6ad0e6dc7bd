"""The options of an analysis come from a model's [settings], from the command line or from Python."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from typing import Any

from clrt_cert.errors import InputError, suggestion
from clrt_cert.expressions.decimals import is_decimal, shortened

from .constants import DIGITS, Approximated, read_constant

CHOICES = {
    "method": ("clrt", "polynomial", "zonotope"),
    "metric": ("weighted", "eigen"),
    "solver": ("builtin", "dreal", "z3"),
}
WHOLE_NUMBER_RANGES = {"degree": (1, 24), "order": (2, 24), "max_pieces": (1, 4096), "jobs": (1, 1024)}
LOWER_LIMITS = {"step": 0, "tolerance": 0, "eps_ist": 0, "c_m": 0, "c_delta": 1, "timeout": 0, "solver_timeout": 0}
METHODS_OF = {  # of the options that not every method has
    "step": ("polynomial", "clrt"),
    "order": ("polynomial", "clrt"),
    "degree": ("polynomial",),
    "tolerance": ("polynomial", "zonotope"),
    "eps_ist": ("clrt",),
    "c_m": ("clrt",),
    "c_delta": ("clrt",),
}


class DefaultTolerance(float):
    """This is the tolerance if the user has given none. Any that is given is an aim in itself."""


class DefaultPieces(int):
    """This is the limit on pieces if the user has given none. Zonotopes may then have many more."""


@dataclass(frozen=True)
class Settings:
    """These are the options, which docs/commands.md describes. None leaves the choice to the generator."""

    method: str | None = None
    step: Fraction | None = None
    degree: int | None = None
    order: int | None = None
    tolerance: float = DefaultTolerance(0.01)
    metric: str = "weighted"
    eps_ist: float = 0.1
    c_m: float = 1.01
    c_delta: float = 1.02
    solver: str = "builtin"
    solver_timeout: float = 10.0
    timeout: float = 600.0
    max_pieces: int = DefaultPieces(64)
    jobs: int | None = None

    @property
    def has_tolerance(self) -> bool:
        """This tells whether the user has given the tolerance."""
        return not isinstance(self.tolerance, DefaultTolerance)

    @property
    def most_cells(self) -> int:
        """This is the limit on pieces for the method 'zonotope'."""
        return WHOLE_NUMBER_RANGES["max_pieces"][1] if isinstance(self.max_pieces, DefaultPieces) else self.max_pieces

    @property
    def leaves_method_open(self) -> bool:
        """This tells whether no option names a method, or is of no use to zonotopes."""
        return self.method is None and self.step is None and self.order is None and self.degree is None

    def updated(self, options: Mapping[str, Any], place: str = "option") -> Settings:
        """Return these settings, overridden by each option that is not None."""
        changes: dict[str, Any] = {}
        names = [field.name for field in fields(self)]
        for given, value in options.items():
            key = given.replace("-", "_")
            if key == "scheduler":
                raise InputError(f"{place} scheduler: a model may not name a network address; pass --scheduler")
            if key not in names:
                raise InputError(f"{place}: unknown key {given!r}{suggestion(key, names)}")
            if value is not None:
                changes[key] = _checked(key, value, f"{place} {given}")
        result = replace(self, **changes)
        if result.method is None and (result.metric == "eigen" or result.solver != "builtin"):
            result = replace(result, method="clrt")
        needs = {key: METHODS_OF[key] for key in changes if key in METHODS_OF}
        needs |= {key: ("clrt",) for key in ("metric", "solver") if changes.get(key) in CHOICES[key][1:]}
        for key, methods in needs.items():
            if (result.method or "polynomial") not in methods:
                named = " or ".join(map(repr, methods))
                raise InputError(f"{place} {key}: this applies to the method {named} only; set method to it")
        return result


def _checked(key: str, value: Any, place: str) -> Any:
    if key in CHOICES:
        if value not in CHOICES[key]:
            raise InputError(f"{place}: expected one of {', '.join(CHOICES[key])}, found {value!r:.40}")
        return value
    number = read_constant(value, place)
    if isinstance(number, Approximated) or not is_decimal(number):  # no theorem depends on a setting
        number = shortened(float(number), DIGITS)
    if key in WHOLE_NUMBER_RANGES:
        low, high = WHOLE_NUMBER_RANGES[key]
        if number.denominator != 1 or not low <= number <= high:
            raise InputError(f"{place}: expected a whole number from {low} to {high}, found {value}")
        return int(number)
    if not float(number) > LOWER_LIMITS[key]:
        raise InputError(f"{place}: must be above {LOWER_LIMITS[key]}, found {value}")
    return number if key == "step" else float(number)
