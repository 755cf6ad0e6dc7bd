"""Fewer generators for nearly the same zonotope: each that goes is written as a sum of two that stay."""

from dataclasses import dataclass

import numpy as np

from clrt_cert.numerics.balls import Array

BOXED = 1.5  # what a residual costs once it is a box, relative to its length
DIGITS = 1e7  # of a share


@dataclass(frozen=True)
class Mixing:
    """New generator `new[i]` has `shares[i]` of the old one `old[i]`. Any other one is what it was."""

    new: Array
    old: Array
    shares: Array
    spilt: float = 0.0  # a forecast of what it has cost


def combined(vectors: Array, count: int) -> Array:
    """[kept, old]: about so many of the vectors, as combinations of which all of them are about equal.

    The loss of a choice is what it adds to the sum of the lengths, which is the zonotope's mean width.
    """
    factors, kept = np.eye(len(vectors)), np.arange(len(vectors))
    while len(kept) > count:
        scales = abs(factors[kept]).sum(1)
        losses, supports, weights = _best_pairs(vectors[kept] * scales[:, None])
        order = np.argsort(losses).tolist()
        gone, needed = set[int](), set[int]()
        for j in order[: 2 * (len(kept) - count)]:
            used = {a: weight for a, weight in zip(supports[j].tolist(), weights[j].tolist(), strict=True) if weight}
            if len(kept) - len(gone) > count and j not in needed and gone.isdisjoint(used):
                for a, weight in used.items():
                    factors[kept[a]] += weight * scales[a] / scales[j] * factors[kept[j]]
                gone.add(j)
                needed.update(used)
        kept = np.delete(kept, list(gone))
    factors[np.setdiff1d(np.arange(len(vectors)), kept)] = 0
    return factors


def _best_pairs(vectors: Array) -> tuple[Array, Array, Array]:
    """For each vector the least loss, the two others that give it, and their weights. Those may be 0."""
    lengths = np.linalg.norm(vectors, axis=1) + 1e-150
    units, each = vectors / lengths[:, None], np.arange(len(vectors))
    cosines = units @ units.T
    first = np.where(np.eye(len(units), dtype=bool), -1, abs(cosines)).argmax(1)
    to_first, between = cosines[each, first][:, None], cosines[first]
    of_second = (cosines - to_first * between) / (1 - between * between + 1e-12)
    of_second[each, each] = of_second[each, first] = 0  # these stand for the first alone
    of_first = to_first - of_second * between
    residuals = np.sqrt(abs(1 - of_first * to_first - of_second * cosines))
    losses = abs(of_first) + abs(of_second) + BOXED * residuals - 1
    second = losses.argmin(1)
    supports = np.column_stack([first, second])
    weights = np.column_stack([of_first[each, second], of_second[each, second]]) * lengths[:, None] / lengths[supports]
    loss = losses[each, second]
    weights[loss > BOXED - 1] = 0
    return np.minimum(loss, BOXED - 1) * lengths, supports, weights


def shares_of(factors: Array) -> tuple[Array, Array]:
    """By how much each generator must grow, and its shares: short decimals whose sizes add up to at most 1."""
    scales = abs(factors).sum(1) * np.where(np.count_nonzero(factors, 1) > 1, 1 + 1e-9, 1)
    return scales, np.trunc(DIGITS * factors / scales[:, None]) / DIGITS
