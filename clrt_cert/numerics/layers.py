"""A tape arranged in layers, so that evaluating it takes a few array operations and no loop over its operations.

The *atoms* of a tape are its inputs, the constant 1, and its nonlinear operations. Every other operation is a linear
form in those. A *layer* has the nonlinear operations that depend only on earlier layers. So one matrix product gives
all operands of a layer, and one batch of products gives its atoms.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from . import program
from .balls import PAD, Array, magnitudes, midpoints, radii
from .heuristics import HEURISTICS
from .tape import Tape


class _Entry(NamedTuple):
    """This is how one atom enters a linear form."""

    factor: float
    error_gain: float  # the factor on the atom's error. It adds up sizes as the text does, so nothing cancels in it


_Form = dict[int, _Entry]  # by atom


class LinearMap:
    """This evaluates several linear forms in the first atoms, with their errors."""

    def __init__(self, forms: Sequence[_Form], atoms: int, may_be_sparse: bool) -> None:
        shape = (len(forms), atoms)
        rows = np.repeat(np.arange(len(forms)), list(map(len, forms)))
        columns = np.array([atom for form in forms for atom in form], int)
        factors, error_gains = np.array([entry for form in forms for entry in form.values()]).reshape(-1, 2).T
        if may_be_sparse and len(forms) * atoms > HEURISTICS.sparse_from:
            from scipy.sparse import csr_array

            self.matrix = csr_array((factors, (rows, columns)), shape)
            self._error_matrix = csr_array((error_gains, (rows, columns)), shape)
        else:
            self.matrix, self._error_matrix = np.zeros((2, *shape))
            self.matrix[rows, columns] = factors
            self._error_matrix[rows, columns] = error_gains

    def __call__(self, atoms: Array) -> Array:
        """Take the atoms [atom, term or error] to the forms [form, term or error]."""
        result = self.matrix.dot(atoms)
        result[:, -1] = self._error_matrix.dot(atoms[:, -1])
        return result

    def of_series(self, atoms: Array) -> Array:
        """Take the atoms [power of time, atom, term or error] to the forms [form, power of time, term or error]."""
        orders, count, width = atoms.shape
        result = self.matrix.dot(atoms.swapaxes(0, 1).reshape(count, -1)).reshape(-1, orders, width)
        result[..., -1] = self._error_matrix.dot(atoms[..., -1].T)
        return result


class Layer(NamedTuple):
    """These nonlinear operations do not depend on each other. The products come first, and then the functions."""

    atoms: slice  # their places among the atoms
    operands: LinearMap  # gives the left operand of each, and then the right ones. That of a function is 0
    products: int  # their number
    functions: list[str]  # their names

    @property
    def size(self) -> int:
        """This is the number of operations."""
        return self.products + len(self.functions)


class _Nonlinear(NamedTuple):
    """The order of these fields is that of the atoms."""

    depth: int
    is_function: bool
    position: int  # on the tape


class LayeredTape:
    """These are the layers of the first `size` operations of a tape. Large matrices may be `sparse`."""

    def __init__(self, tape: Tape, size: int | None, outputs: Sequence[int], sparse: bool) -> None:
        operations = tape.operations[:size]
        nonlinear = _nonlinear_operations(tape, len(operations))
        self.one = tape.inputs  # the atom that is the constant 1
        self.atom_of = {index: index for index in range(tape.inputs)}  # from an operation's index to its atom
        self.atom_of |= {entry.position: atom for atom, entry in enumerate(nonlinear, self.one + 1)}
        forms = _linear_forms(tape, len(operations), self.atom_of)

        self.layers: list[Layer] = []
        self.atoms = self.one + 1  # their number
        for depth in sorted({entry.depth for entry in nonlinear}):
            members = [entry for entry in nonlinear if entry.depth == depth]
            products = [operations[entry.position] for entry in members if not entry.is_function]
            functions = [operations[entry.position] for entry in members if entry.is_function]
            left = [forms[operation.args[0]] for operation in products + functions]
            right = [forms[operation.args[-1]] for operation in products] + [{} for _ in functions]
            operands = LinearMap(left + right, self.atoms, sparse)
            places = slice(self.atoms, self.atoms + len(members))
            self.layers.append(Layer(places, operands, len(products), [operation.kind for operation in functions]))
            self.atoms = places.stop

        slopes = [forms[tape.slopes[entry.position]] for entry in nonlinear if entry.is_function]
        self.outputs = len(outputs)
        # This gives the outputs, and after them the derivative g'(a) of each function g(a).
        self.results = LinearMap([forms[index] for index in outputs] + slopes, self.atoms, sparse)


def _nonlinear_operations(tape: Tape, size: int) -> list[_Nonlinear]:
    depths: list[int] = []
    nonlinear = []
    for index, (kind, args, _) in enumerate(tape.operations[:size]):
        depth = max((depths[argument] for argument in args), default=0)
        # A product has a constant factor first, if it has any.
        if tape.varies[index] and kind not in ("input", "add", "sub") and tape.varies[args[0]]:
            depth += 1
            nonlinear.append(_Nonlinear(depth, kind not in ("mul", "square"), index))
        depths.append(depth)
    return sorted(nonlinear)


def _linear_forms(tape: Tape, size: int, atom_of: dict[int, int]) -> list[_Form]:
    """Write each operation as a linear form. The error of every atom is at least PAD times its size."""
    fixed = [index for index in range(size) if not tape.varies[index]]
    balls = program.with_inputs(tape, fixed)([None] * tape.inputs) if fixed else []
    constants = dict(zip(fixed, zip(midpoints(balls), radii(balls), magnitudes(balls), strict=True), strict=True))
    forms: list[_Form] = []
    for index, (kind, args, _) in enumerate(tape.operations[:size]):
        if index in constants:
            mid, rad, magnitude = constants[index]
            form = {tape.inputs: _Entry(mid, magnitude + rad / PAD)}
        elif index in atom_of:
            form = {atom_of[index]: _Entry(1.0, 1.0)}
        elif kind == "mul":
            mid, rad, magnitude = constants[args[0]]
            for_radius = 1 + rad / (PAD * magnitude) if rad > PAD / 4 * magnitude else 1.0
            form = {
                atom: _Entry(factor * mid, error_gain * magnitude * for_radius)
                for atom, (factor, error_gain) in forms[args[1]].items()
            }
        else:
            sign = 1 if kind == "add" else -1
            form = forms[args[0]].copy()
            for atom, (factor, error_gain) in forms[args[1]].items():
                left_factor, left_gain = form.get(atom, (0.0, 0.0))
                form[atom] = _Entry(left_factor + sign * factor, left_gain + error_gain)
        forms.append(form)
    return forms
