"""Order reduction: fewer generators for nearly the same zonotope.

A zonotope is the set of all Σ wᵢ·gᵢ with |wᵢ| ≤ 1. If a generator g is nearly a·g₁ + b·g₂, it can be removed: g₁ grows
by the factor 1 + |a|, g₂ by 1 + |b|, and the small residual goes into a box. That loses little if the three are nearly
parallel, as the generators of successive steps are. We greedily remove those generators that add least to the sum of
all lengths, which is proportional to the zonotope's mean width.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from clrt_cert.numerics.balls import Array
from clrt_cert.numerics.margins import ROUND_UP, TINY_LENGTH

from .heuristics import HEURISTICS

SHARE_DENOMINATOR = 1e7  # a share is a decimal with seven places
PARALLEL = 1e-12  # keeps the least-squares fit by two parallel vectors finite


@dataclass(frozen=True)
class Mixing:
    """This sparse matrix gives the values of the new generators from those of the old. It is the witness `mixing`.

    The new generator `new[i]` has `shares[i]` of the old one `old[i]`. One that is not listed is what it was.
    """

    new: Array
    old: Array
    shares: Array
    reduction_loss: float = 0.0  # how much the reduction has widened the set, in the gauge of the step


class _Replacements(NamedTuple):
    """For each vector, this is the best way to write it as a combination of two others."""

    losses: Array  # what its removal adds to the sum of the lengths
    partners: Array  # [vector, 2]: the indices of the two others
    weights: Array  # [vector, 2]: their factors. Both are 0 if the vector is best put in a box


def reduce_order(vectors: Array, count: int) -> Array:
    """Choose `count` of the vectors (the rows), and return a square matrix F with vectors ≈ Fᵀ·vectors.

    The rows of F that belong to removed vectors are 0.
    """
    factors = np.eye(len(vectors))
    kept = np.arange(len(vectors))
    while len(kept) > count:
        scales = abs(factors[kept]).sum(1)  # how much each has grown already
        best = _best_replacements(vectors[kept] * scales[:, None])
        excess = len(kept) - count
        removed: set[int] = set()
        needed: set[int] = set()  # as partners, so they must stay in this round
        for candidate in np.argsort(best.losses).tolist()[: 2 * excess]:
            pairs = zip(best.partners[candidate].tolist(), best.weights[candidate].tolist(), strict=True)
            partners = {partner: weight for partner, weight in pairs if weight}
            if len(removed) < excess and candidate not in needed and removed.isdisjoint(partners):
                for partner, weight in partners.items():
                    factors[kept[partner]] += weight * scales[partner] / scales[candidate] * factors[kept[candidate]]
                removed.add(candidate)
                needed.update(partners)
        factors[kept[list(removed)]] = 0
        kept = np.delete(kept, list(removed))
    return factors


def _best_replacements(vectors: Array) -> _Replacements:
    """The first partner is the most nearly parallel vector. Each other is tried as the second, by least squares."""
    each = np.arange(len(vectors))
    lengths = np.linalg.norm(vectors, axis=1) + TINY_LENGTH
    units = vectors / lengths[:, None]
    cosines = units @ units.T
    first = np.where(np.eye(len(units), dtype=bool), -1, abs(cosines)).argmax(1)

    # These arrays are [vector, second partner], for unit vectors.
    to_first = cosines[each, first][:, None]
    between_partners = cosines[first]
    of_second = (cosines - to_first * between_partners) / (1 - between_partners * between_partners + PARALLEL)
    of_second[each, each] = of_second[each, first] = 0  # these entries stand for the first partner alone
    of_first = to_first - of_second * between_partners
    residuals = np.sqrt(abs(1 - of_first * to_first - of_second * cosines))
    losses = abs(of_first) + abs(of_second) + HEURISTICS.boxing_cost * residuals - 1

    second = losses.argmin(1)
    partners = np.column_stack([first, second])
    weights = np.column_stack([of_first[each, second], of_second[each, second]]) * lengths[:, None] / lengths[partners]
    least_loss = losses[each, second]
    loss_if_boxed = HEURISTICS.boxing_cost - 1
    weights[least_loss > loss_if_boxed] = 0
    return _Replacements(np.minimum(least_loss, loss_if_boxed) * lengths, partners, weights)


def scales_and_shares(factors: Array) -> tuple[Array, Array]:
    """Split each row into the growth of its generator, and short decimals whose sizes add up to at most 1."""
    is_merged = np.count_nonzero(factors, 1) > 1
    scales = abs(factors).sum(1) * np.where(is_merged, ROUND_UP, 1)
    return scales, np.trunc(SHARE_DENOMINATOR * factors / scales[:, None]) / SHARE_DENOMINATOR
