"""Models from Python values: strings, numbers and sympy expressions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import InputError
from ..model import Model, model_from_dict


def make_model(
    dynamics: Mapping[Any, Any],
    initial: Mapping[Any, Any] | None = None,
    horizon: Any = None,
    *,
    parameters: Mapping[Any, Any] | None = None,
    initial_ball: Mapping[str, Any] | None = None,
    properties: Mapping[str, Any] | Sequence[Mapping[str, Any]] = (),
    name: str = "Unnamed model",
    settings: Mapping[str, Any] | None = None,
) -> Model:
    """A model with the parts of a model file. Names may be sympy symbols, and expressions sympy expressions.

    `properties` maps names to conditions, or lists tables with 'name', 'always' and perhaps 'during'.
    """
    if isinstance(properties, Mapping):
        properties = [{"name": title, "always": condition} for title, condition in properties.items()]
    data = {"name": name, "horizon": horizon, "dynamics": dynamics, "initial": initial, "parameters": parameters}
    data |= {"initial_ball": initial_ball, "property": list(properties), "settings": settings}
    return model_from_dict(_plain({key: value for key, value in data.items() if value is not None}))


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if type(value).__module__.startswith("sympy") and not getattr(value, "is_Rational", False):
        return _plain(value.tolist()) if getattr(value, "is_Matrix", False) else _printed(value)
    return value


def _printed(expression: Any) -> str:
    """The expression in the model language. What that lacks keeps its sympy name, which the parser then reports."""
    from sympy.printing.str import StrPrinter

    class Printer(StrPrinter):  # type: ignore[misc]
        def _print_Exp1(self, _: Any) -> str:
            return "exp(1)"

        def _print_ImaginaryUnit(self, _: Any) -> str:
            raise InputError(f"{expression}: the imaginary unit has no place in a real model")

        def _print_Float(self, number: Any) -> str:
            return repr(float(number)) if float(number) == number else str(number)

        def _print_And(self, both: Any) -> str:
            return " and ".join(sorted(f"({self._print(part)})" for part in both.args))

        def _print_Or(self, either: Any) -> str:
            return " or ".join(sorted(f"({self._print(part)})" for part in either.args))

    return Printer().doprint(expression)
