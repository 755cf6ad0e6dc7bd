"""The activation functions in floats, each with its derivative and with the places where that has a given value."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

NUMBERS = {"relu": 0, "leaky_relu": 1, "clip": 2, "tanh": 0, "sigmoid": 0, "softplus": 0, "elu": 1}  # that each takes


class Activation(NamedTuple):
    """An activation less a line has its extremes at the ends of an interval, at its corners, or at a `touching` place.

    Those are the places at which it has the line's slope. It has none if it is linear between its corners.
    """

    value: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    corners: tuple[float, ...] = ()
    touching: Callable[[Array], list[Array]] | None = None


def activation_of(kind: str, numbers: Array) -> Activation:
    """Return the activation of a layer with that kind and those numbers."""
    factor = numbers[0] if numbers.size else 0.0
    match kind:
        case "relu" | "leaky_relu":
            return Activation(lambda z: np.where(z < 0, factor * z, z), lambda z: np.where(z < 0, factor, 1), (0,))
        case "clip":
            low, high = numbers.tolist()
            return Activation(
                lambda z: np.minimum(np.maximum(z, low), high), lambda z: (low < z) & (z < high), (low, high)
            )
        case "tanh":
            return Activation(np.tanh, lambda z: 1 - np.tanh(z) ** 2, (), _where_tanh_has)
        case "sigmoid":
            return Activation(
                _sigmoid,
                lambda z: _sigmoid(z) * _sigmoid(-z),
                (),
                lambda slope: [2 * z for z in _where_tanh_has(4 * slope)],
            )
        case "softplus":
            return Activation(lambda z: np.logaddexp(0, z), _sigmoid, (), lambda slope: [np.log(slope / (1 - slope))])
    return Activation(
        lambda z: np.maximum(z, 0) + factor * np.expm1(np.minimum(z, 0)),
        lambda z: np.where(z < 0, factor * np.exp(np.minimum(z, 0)), 1),
        (0,),
        lambda slope: [np.log(slope / factor)],
    )


def _sigmoid(z: Array) -> Array:
    return (1 + np.tanh(z / 2)) / 2


def _where_tanh_has(slope: Array) -> list[Array]:
    place = np.arccosh(np.maximum(1, abs(slope) ** -0.5))
    return [-place, place]
