"""This puts the formulas of an initial set into words."""

from collections.abc import Iterator

from ...problem.model import Model
from ...report.wording import one_line


def initial_formulas(model: Model) -> Iterator[str]:
    """These lines give the states that lie between two formulas, and then those that one formula fixes."""
    formulas = model.formulas.items()
    yield from (f"    {name} in [{one_line(', '.join(ends))}]" for name, ends in formulas if len(ends) == 2)
    yield from (f"    {name} = {one_line(ends[0])}" for name, ends in formulas if len(ends) == 1)
