"""A query bounds *quantities*: variables, or expressions in the model's notation. One that jumps has several cases."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from clrt_cert.errors import InputError
from clrt_cert.expressions.nodes import Name, Scalar
from clrt_cert.formats.notation.questions import Case, Quantity, quantities
from clrt_cert.formats.python import expression_text
from clrt_cert.model.model import Model
from clrt_checker.api import Array, Tape, Theorem
from clrt_checker.errors import Rejected

from .bounds.search import HIGH, SIGNS


def quantities_of(model: Model, expressions: Sequence[Any] | None) -> list[Quantity]:
    """The result has a quantity for each expression or each entry of one; or else for each of the user's variables."""
    if expressions is None:
        return [Quantity(model.legend.name(name), (Case(Name(name)),)) for name in model.own_variables]
    if not expressions:
        raise InputError("there is no expression to bound")
    found = []
    for expression in expressions:
        if isinstance(expression, Quantity):
            found.append(expression)
        elif (text := expression_text(expression, model.names)) in model.states:
            found.append(Quantity(text, (Case(Name(text)),)))
        else:
            found += quantities(model, text)
    return found


class Outputs:
    """These are the outputs of a tape that bounds some quantities: the value of each case, and then its margins."""

    def __init__(self, theorem: Theorem, quantities: list[Quantity]) -> None:
        self.theorem = theorem
        self.quantities = quantities
        self.expressions: list[Scalar] = [
            output for quantity in quantities for case in quantity.cases for output in (case.value, *case.margins)
        ]

    @cached_property
    def tape(self) -> Tape:
        """This is compiled with the checker's parser."""
        try:
            tape = self.theorem.model.scope.compile(list(map(str, self.expressions)), roots=True)
            _ = tape.numbers  # a constant may be beyond the range of floats
        except Rejected as error:
            raise InputError(f"the expression: {error.message}") from None
        return tape

    def combined(self, bounds: Array) -> Array:
        """The result has bounds […, quantity, low or high], from those of the outputs. A case counts if it may hold."""
        lows = np.full((*bounds.shape[:-2], len(self.quantities), 2), np.inf)
        first = 0
        for row, quantity in enumerate(self.quantities):
            for case in quantity.cases:
                margins = bounds[..., first + 1 : first + 1 + len(case.margins), HIGH]
                own = np.where((margins < 0).any(-1, keepdims=True), np.inf, bounds[..., first, :] * SIGNS)
                lows[..., row, :] = np.minimum(lows[..., row, :], own)
                first += 1 + len(case.margins)
        return lows * SIGNS
