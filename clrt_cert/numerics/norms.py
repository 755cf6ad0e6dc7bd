"""Inverses and spectral norms of interval matrices. Floating point proposes a result, and ball arithmetic proves it."""

from collections.abc import Sequence

import numpy as np
from flint import arb, arb_mat

from .balls import Array, midpoints, radii, to_matrix
from .margins import HUGE

LARGEST_ENTRY = 1e70  # the fourth power of a larger one may overflow
ROUND_UP_SUM = 1 + 1e-15  # after one addition
ROHN = 2  # the index of that bound in `best_norms`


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


def best_norms(matrices: Sequence[arb_mat]) -> list[float]:
    """Bound ‖M‖₂ for all M in each interval matrix C ± R, by the least of the three bounds that the checker knows.

    They are ‖C‖ + ‖R‖, and ‖|C| + R‖, and Rohn's √(‖mid MᵀM‖ + ‖rad MᵀM‖). Each is made of a pair of matrices.
    """
    mid, rad = midpoints_and_radii(matrices)
    sizes = (abs(mid) + rad) * ROUND_UP_SUM
    gram_mid, gram_rad = midpoints_and_radii([matrix.transpose() * matrix for matrix in matrices])
    stacked = np.stack([mid, rad, sizes, 0 * sizes, gram_mid, gram_rad], 1)
    pairs = np.nan_to_num(stacked, nan=HUGE).clip(-HUGE, HUGE).reshape(len(mid), 3, 2, *mid.shape[1:])

    estimates = np.sqrt(np.linalg.eigvalsh(pairs.swapaxes(-1, -2) @ pairs)[..., -1]).sum(-1)  # [matrix, bound]
    choices = (estimates ** [1, 1, 0.5]).argmin(1)
    sums = pair_norms(pairs[np.arange(len(mid)), choices])
    bounds = [total.sqrt() if choice == ROHN else total for total, choice in zip(sums, choices.tolist(), strict=True)]
    return np.where(sizes.max((1, 2)) < LARGEST_ENTRY, [float(bound.upper()) for bound in bounds], np.inf).tolist()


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
