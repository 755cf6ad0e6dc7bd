"""Inverses and spectral norms of interval matrices."""

from collections.abc import Sequence

import numpy as np
from flint import arb, arb_mat

from .balls import Array, midpoints, radii, to_matrix
from .margins import ROUND_UP_TERMS

LARGEST_ENTRY = 1e70  # the fourth power of a larger one may overflow


def spectral_radius(matrix: Array) -> float:
    """Return the greatest size of an eigenvalue. Without negative entries, that is the norm under the best scaling."""
    return float(abs(np.linalg.eigvals(matrix)).max())


def inverses_of(metrics: Array, scales: Array) -> list[arb_mat]:
    """Enclose the inverse of each matrix [matrix, row, variable], whose variables have about those sizes.

    The columns are first balanced by powers of two, which is exact.
    """
    identity = np.eye(metrics.shape[-1])
    exact_identity = to_matrix(identity)
    _, exponents = np.frexp(scales)
    balance = np.ldexp(1.0, exponents)[:, None]
    return [
        to_matrix(diagonal) * to_matrix(balanced).solve(exact_identity, nonstop=True)
        for diagonal, balanced in zip(identity * balance, metrics * balance, strict=True)
    ]


def midpoints_and_radii(matrices: Sequence[arb_mat]) -> tuple[Array, Array]:
    """Return two arrays [matrix, row, column] for square interval matrices."""
    n = matrices[0].nrows()
    entries = [entry for matrix in matrices for entry in matrix.entries()]
    return np.array(midpoints(entries)).reshape(-1, n, n), np.array(radii(entries)).reshape(-1, n, n)


def best_norms(mid: Array, rad: Array) -> Array:
    """Bound ‖M‖₂ for all M in each interval matrix C ± R of a stack, by the least of the checker's three bounds.

    They are ‖C‖ + ‖R‖, and ‖|C| + R‖, and Rohn's √(‖mid MᵀM‖ + ‖rad MᵀM‖). They are computed in floats.
    """
    is_bounded = (abs(mid) + rad).max((1, 2)) < LARGEST_ENTRY
    mid, rad = np.where(is_bounded[:, None, None], [mid, rad], 0)
    sizes = abs(mid) + rad
    gram_rad = abs(mid).mT @ rad + rad.mT @ sizes
    symmetric = np.array([mid.mT @ mid, rad.mT @ rad, sizes.mT @ sizes, gram_rad])
    of_mid, of_rad, of_sizes, of_gram_rad = abs(np.linalg.eigvalsh(symmetric)).max(-1)
    bounds = [np.sqrt(of_mid) + np.sqrt(of_rad), np.sqrt(of_sizes), np.sqrt(of_mid + of_gram_rad)]
    return np.where(is_bounded, np.min(bounds, 0) * ROUND_UP_TERMS, np.inf)


def pair_norms(pairs: Array) -> list[arb]:
    """Bound ‖C‖₂ + ‖R‖₂ from above, for finite matrices [pair, C or R, row, column].

    For each matrix M, floating point finds μ and L with MᵀM + LᵀL ≈ μ·I. Then ‖M‖₂² ≤ μ + ‖MᵀM + LᵀL − μ·I‖, and ball
    arithmetic bounds the Frobenius norm of that small residual.
    """
    n = pairs.shape[-1]
    values, vectors = np.linalg.eigh(pairs.swapaxes(-1, -2) @ pairs)
    complements = np.sqrt(values[..., -1:] - values)[..., None] * vectors.swapaxes(-1, -2)
    stacked = np.concatenate([pairs, complements], -2).reshape(-1, 2 * n * n)
    norms = []
    for entries, greatest in zip(stacked.tolist(), values[..., -1].ravel().tolist(), strict=True):
        both = arb_mat(2 * n, n, entries)
        residual = both.transpose() * both - greatest
        residual_norm = (residual * residual).trace().abs_upper().sqrt()
        norms.append((residual_norm + greatest).abs_upper().sqrt())
    return [of_mid + of_rad for of_mid, of_rad in zip(norms[::2], norms[1::2], strict=True)]
