"""The ONNX operators of feed-forward networks, in terms of layers. Each takes its attributes as keywords.

An operand is a `Tensor`, which depends on the arguments, or a constant array. Constants are combined only where that is
exact, so the network is the graph's function in real arithmetic.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np

from clrt_cert.errors import InputError
from clrt_cert.networks.activations import Array

from .builder import Builder, Tensor, broadcast_shape, require_few_weights

EXACTLY = {"add": operator.add, "multiply": operator.mul, "divide": operator.truediv}
MOST_FOLDED = 100_000  # constants in one operation, each of which takes exact arithmetic
FLOAT_CODES = {1: np.float32, 11: np.float64}
WHOLE_CODES = (6, 7)  # of int32 and int64
LARGEST = float(np.finfo(float).max)
SOFTPLUS_THRESHOLD = 20  # PyTorch's. Beyond it, softplus(z) is within 2.1e-9 of z
ABOUT_SOFTPLUS = (
    "Softplus is taken as log(1 + exp(z)) for all z, where the file has z above 20, less by 2.1e-9 or less."
)
MINUS_ONE = np.array(-1.0)


class Above(NamedTuple):
    """This is the condition that a tensor is above a threshold."""

    tensor: Tensor
    threshold: Array


Operand = Tensor | Array | Above


def _constant(operand: Any, what: str) -> Array:
    if not isinstance(operand, np.ndarray):
        raise InputError(f"{what} depends on the network's input, and must be a constant")
    return operand


def _variable(operand: Any) -> Tensor:
    if not isinstance(operand, Tensor):
        raise InputError("it is applied to constants only; export the network with constant folding")
    return operand


def _rearranged(operand: Any, function: Callable[[Array], Array]) -> Operand:
    """Apply a function that only moves entries."""
    return (
        Tensor(operand.value, np.asarray(function(operand.places)))
        if isinstance(operand, Tensor)
        else function(operand)
    )


def _whole_numbers(operand: Any, what: str) -> list[int]:
    return [int(number) for number in np.ravel(operand if isinstance(operand, list) else _constant(operand, what))]


def _folded(kind: str, first: Array, second: Array) -> Array:
    """Combine two constants, if the result needs no rounding. Whole numbers are divided as in C."""
    if prod(broadcast_shape(first.shape, second.shape)) <= MOST_FOLDED:
        result = np.asarray(EXACTLY[kind](first, second))
        if first.dtype.kind == second.dtype.kind == "i":
            return result.astype(int)
        triples = zip(*(array.ravel().tolist() for array in np.broadcast_arrays(first, second, result)), strict=True)
        if all(EXACTLY[kind](Fraction(a), Fraction(b)) == c for a, b, c in triples):
            return result
    raise InputError("it combines constants, which would be rounded; export the network with constant folding")


def _arithmetic(
    kind: str, builder: Builder, first: Any, second: Any, *, broadcast: int = 0, axis: int | None = None
) -> Operand:
    """Before opset 7, `axis` says where the shape of the second operand begins within that of the first."""
    if broadcast and axis is not None:
        more = len(first.shape) - axis % len(first.shape) - len(second.shape)
        second = _rearranged(second, lambda array: array.reshape(array.shape + (1,) * more))
    if isinstance(first, Tensor) and isinstance(second, Tensor) and kind == "add":
        return builder.total(first, second)
    if isinstance(second, Tensor) and kind != "divide":
        first, second = second, first
    constant = _constant(second, "the divisor" if kind == "divide" else "each factor")
    return builder.entrywise(kind, first, constant) if isinstance(first, Tensor) else _folded(kind, first, constant)


def _neg(builder: Builder, operand: Any) -> Operand:
    return builder.entrywise("multiply", operand, MINUS_ONE) if isinstance(operand, Tensor) else np.asarray(-operand)


def _sub(builder: Builder, first: Any, second: Any, *, broadcast: int = 0, axis: int | None = None) -> Operand:
    return _arithmetic("add", builder, first, _neg(builder, second), broadcast=broadcast, axis=axis)


def _matmul(builder: Builder, first: Any, second: Any) -> Tensor:
    """The matrix of the layer is what the product makes of each unit tensor. Its entries are weights or 0."""
    tensor = _variable(first if isinstance(first, Tensor) else second)
    weights = _constant(second if tensor is first else first, "each factor")
    if weights.ndim > 2 and prod(weights.shape[:-2]) > 1:
        raise InputError("its weights have more than two axes, which is not supported")

    def product(array: Array) -> Array:
        return np.asarray(array @ weights if tensor is first else weights @ array)

    size = tensor.places.size
    summed = max(1, weights.shape[-2:][0 if tensor is first else -1])  # the length of the axis that the factors share
    require_few_weights((size // summed) * (weights.size // summed))
    shape = product(np.zeros(tensor.shape)).shape
    require_few_weights(prod(shape) * size)
    if tensor is first and tensor.shape[-1] == size:
        matrix = weights.reshape(size, -1).T
    else:
        matrix = np.array([product(unit.reshape(tensor.shape)).ravel() for unit in np.eye(size)]).T
    return builder.shaped(builder.add_layer("dense", [builder.value_of(tensor)], matrix), shape)


def _gemm(
    builder: Builder,
    first: Any,
    second: Any,
    bias: Any = None,
    *,
    alpha: float = 1,
    beta: float = 1,
    transa: int = 0,
    transb: int = 0,
    broadcast: int = 1,
) -> Operand:
    """MATLAB gives it a tensor of rank 4, whose first axes have the length 1."""
    first = _rearranged(first, lambda array: array.reshape(-1, array.shape[-1]))
    left = _rearranged(first, np.transpose) if transa else first
    right = _rearranged(second, np.transpose) if transb else second
    product = builder.entrywise("multiply", _matmul(builder, left, right), np.array(float(alpha)))
    if bias is None:
        return product
    return _arithmetic(
        "add", builder, product, bias if beta == 1 else _arithmetic("multiply", builder, bias, np.array(beta))
    )


def _conv(
    builder: Builder,
    operand: Any,
    kernel: Any,
    bias: Any = None,
    *,
    auto_pad: bytes = b"NOTSET",
    dilations: tuple[int, ...] = (),
    group: int = 1,
    kernel_shape: tuple[int, ...] = (),
    pads: tuple[int, ...] = (),
    strides: tuple[int, ...] = (),
) -> Operand:
    """A kernel that covers all of its input has one place, so the strides do not matter."""
    tensor = _variable(operand)
    weights = _constant(kernel, "the kernel")
    is_unpadded = not any(pads) and (auto_pad in (b"NOTSET", b"VALID") or prod(weights.shape[2:]) == 1)
    is_spread = any(step > 1 and length > 1 for step, length in zip(dilations, weights.shape[2:], strict=False))
    if tensor.shape != (1, *weights.shape[1:]) or group != 1 or is_spread or not is_unpadded:
        raise InputError("Conv is supported only as a dense layer, whose kernel covers its input with no padding")
    shape = (1, len(weights), *(1 for _ in weights.shape[2:]))
    product = builder.applied("dense", tensor, weights, shape)
    return product if bias is None else builder.entrywise("add", product, _constant(bias, "the bias").reshape(shape))


def _batch_normalization(
    builder: Builder,
    operand: Any,
    *statistics: Any,
    epsilon: float = float(np.float32(1e-5)),
    momentum: float = 0,
    spatial: int = 1,
    is_test: int = 1,
    training_mode: int = 0,
) -> Operand:
    if training_mode or not is_test:
        raise InputError("it is in training mode; call eval() before the export")
    tensor = _variable(operand)
    arrays = [_constant(one, "a statistic") for one in statistics]
    scale, bias, mean, variance = (one.reshape(one.shape + (1,) * (len(tensor.shape) - 1 - one.ndim)) for one in arrays)
    tensor = builder.entrywise("add", tensor, -mean)
    tensor = builder.applied("normalize", tensor, np.append(np.broadcast_to(variance, tensor.shape), epsilon))
    return builder.entrywise("add", builder.entrywise("multiply", tensor, scale), bias)


def _activation(kind: str, builder: Builder, operand: Any) -> Tensor:
    return builder.applied(kind, _variable(operand))


def _leaky_relu(builder: Builder, operand: Any, *, alpha: float = float(np.float32(0.01))) -> Tensor:
    return builder.applied("leaky_relu", _variable(operand), [alpha])


def _elu(builder: Builder, operand: Any, *, alpha: float = 1) -> Tensor:
    return builder.applied("elu", _variable(operand), [alpha])


def _clip(
    builder: Builder, operand: Any, low: Any = None, high: Any = None, *, min_: float = -LARGEST, max_: float = LARGEST
) -> Tensor:
    ends = [end if given is None else _constant(given, "a bound").item() for given, end in ((low, min_), (high, max_))]
    return builder.applied("clip", _variable(operand), np.clip(ends, -LARGEST, LARGEST))


def _greater(builder: Builder, operand: Any, threshold: Any) -> Above:
    return Above(_variable(operand), _constant(threshold, "the threshold"))


def _where(builder: Builder, condition: Any, if_true: Any, if_false: Any) -> Tensor:
    """PyTorch writes Softplus as z above a threshold, only so that exp(z) cannot overflow in floats."""
    tensors = (getattr(condition, "tensor", None), if_true, if_false)
    if (
        all(isinstance(one, Tensor) and np.array_equal(one.places, if_true.places) for one in tensors)
        and if_false.value
    ):
        layer = builder.layers[if_false.value - 1]
        is_softplus = (layer.kind, layer.sources) == ("softplus", (if_true.value,))
        if is_softplus and condition.tensor.value == if_true.value and condition.threshold.item() >= SOFTPLUS_THRESHOLD:
            builder.notes.append(ABOUT_SOFTPLUS)
            return _variable(if_false).broadcast(broadcast_shape(if_false.shape, condition.threshold.shape))
    raise InputError("Greater and Where are supported only as PyTorch's Softplus with beta 1; use if() in the model")


def _flatten(builder: Builder, operand: Any, *, axis: int = 1) -> Operand:
    return _rearranged(operand, lambda array: array.reshape(prod(array.shape[:axis]), -1))


def _reshape(builder: Builder, operand: Any, given: Any = None, *, shape: Any = None, allowzero: int = 0) -> Operand:
    lengths = _whole_numbers(shape if given is None else given, "the shape")
    lengths = [length if length or allowzero else operand.shape[axis] for axis, length in enumerate(lengths)]
    return _rearranged(operand, lambda array: array.reshape(lengths))


def _squeeze(builder: Builder, operand: Any, given: Any = None, *, axes: Any = None) -> Operand:
    chosen = axes if given is None else given
    if chosen is not None and not np.size(chosen):
        raise InputError("its list of axes is empty, which programs read in different ways")
    return _rearranged(
        operand, partial(np.squeeze, axis=None if chosen is None else tuple(_whole_numbers(chosen, "axes")))
    )


def _unsqueeze(builder: Builder, operand: Any, given: Any = None, *, axes: Any = None) -> Operand:
    chosen = tuple(_whole_numbers(axes if given is None else given, "axes"))
    return _rearranged(operand, lambda array: np.expand_dims(array, chosen))


def _transpose(builder: Builder, operand: Any, *, perm: list[int] | None = None) -> Operand:
    return _rearranged(operand, lambda array: array.transpose(perm))


def _concat(builder: Builder, *operands: Any, axis: int = 1) -> Operand:
    require_few_weights(sum(prod(operand.shape) for operand in operands))
    if any(isinstance(operand, Tensor) for operand in operands):
        return builder.joined(operands, axis)
    return np.concatenate(operands, axis)


def _gather(builder: Builder, operand: Any, indices: Any, *, axis: int = 0) -> Operand:
    require_few_weights(prod(operand.shape) // operand.shape[axis] * _constant(indices, "an index").size)
    return _rearranged(operand, lambda array: np.take(array, indices, axis))


def _slice(
    builder: Builder, operand: Any, *given: Any, starts: Any = None, ends: Any = None, axes: Any = None
) -> Operand:
    lists = [None if one is None else _whole_numbers(one, "a slice") for one in given or (starts, ends, axes)]
    firsts, lasts, along, steps = (*lists, None, None)[:4]
    slices = [slice(None)] * len(operand.shape)
    for place, (first, last) in enumerate(zip(firsts or [], lasts or [], strict=True)):
        slices[along[place] if along else place] = slice(first, last, steps[place] if steps else 1)
    if any((one.step or 1) < 0 and not range(length)[one] for one, length in zip(slices, operand.shape, strict=True)):
        raise InputError("it steps backwards from or to a place beyond the axis, which programs read in different ways")
    return _rearranged(operand, lambda array: array[tuple(slices)])


def _shape(builder: Builder, operand: Any, *, start: int = 0, end: int | None = None) -> Array:
    return np.array(operand.shape[start:end], int)


def _cast(builder: Builder, operand: Any, *, to: int, saturate: int = 1) -> Operand:
    """A constant is rounded to its new type. What depends on the arguments is a real number, and stays one."""
    if to in FLOAT_CODES:
        return operand if isinstance(operand, Tensor) else operand.astype(FLOAT_CODES[to]).astype(float)
    if to in WHOLE_CODES and not isinstance(operand, Tensor):
        return operand.astype(int)
    raise InputError("a Cast is supported only to float32 or float64")


def _identity(builder: Builder, operand: Any) -> Operand:
    return _rearranged(operand, lambda array: array)


def _dropout(
    builder: Builder,
    operand: Any,
    given: Any = None,
    training: Any = None,
    *,
    ratio: float = 0,
    seed: int = 0,
    is_test: int = 1,
) -> Operand:
    if not is_test or (training is not None and _constant(training, "its mode").any()):
        raise InputError("it is in training mode; call eval() before the export")
    return _identity(builder, operand)


def _given(
    builder: Builder,
    *,
    value: Any = None,
    value_float: Any = None,
    value_floats: Any = None,
    value_int: Any = None,
    value_ints: Any = None,
) -> Array:
    (found,) = (one for one in (value, value_float, value_floats, value_int, value_ints) if one is not None)
    array = np.asarray(found)
    return array.astype(int if array.dtype.kind == "i" else float)


OPERATORS: dict[str, Callable[..., Operand]] = {
    "Gemm": _gemm,
    "MatMul": _matmul,
    "Conv": _conv,
    "Add": partial(_arithmetic, "add"),
    "Sub": _sub,
    "Mul": partial(_arithmetic, "multiply"),
    "Div": partial(_arithmetic, "divide"),
    "Neg": _neg,
    "BatchNormalization": _batch_normalization,
    **{name: partial(_activation, name.lower()) for name in ("Relu", "Tanh", "Sigmoid", "Softplus")},
    "LeakyRelu": _leaky_relu,
    "Elu": _elu,
    "Clip": _clip,
    "Greater": _greater,
    "Where": _where,
    "Flatten": _flatten,
    "Reshape": _reshape,
    "Squeeze": _squeeze,
    "Unsqueeze": _unsqueeze,
    "Transpose": _transpose,
    "Concat": _concat,
    "Gather": _gather,
    "Slice": _slice,
    "Shape": _shape,
    "Cast": _cast,
    "Identity": _identity,
    "Dropout": _dropout,
    "Constant": _given,
}
