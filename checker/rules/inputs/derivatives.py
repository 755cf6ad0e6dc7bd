"""The derivatives of a field by its states and inputs are kept as a sparse matrix."""

from typing import NamedTuple

import numpy as np

from ...arithmetic.interval import Array
from ...arithmetic.tape import Tape


class Derivatives(NamedTuple):
    """Output i of the tape is the derivative of value `rows[i]` by a state, or after those by an input."""

    tape: Tape
    rows: Array
    columns: Array


def sparse_derivatives(values: Tape, outputs: list[int], n: int) -> Derivatives:
    """The result has those derivatives of the nodes `outputs` that are not identically 0.

    The tape's inputs are n states, then time, then the model's inputs. Time has no column.
    """
    tape = values.copy()
    columns = {position: column for column, position in enumerate([*range(n), *range(n + 1, tape.inputs)])}
    places = []
    for row, gradient in enumerate(tape.gradients(outputs, columns)):
        places += [(row, columns[position]) for position in gradient]
        tape.outputs += gradient.values()
    return Derivatives(tape, *np.array(places, int).reshape(-1, 2).T)
