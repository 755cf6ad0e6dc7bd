"""Inverses and norms of interval matrices. Floats propose and arb proves."""

from collections.abc import Sequence

import numpy as np
from flint import arb, arb_mat

from .balls import Array, midpoints, radii, to_matrix


def spectral_radius(matrix: Array) -> float:
    """For a non-negative matrix, its norm under the best scaling of the variables."""
    return float(abs(np.linalg.eigvals(matrix)).max())


def inverses_of(metrics: Array, scales: Array) -> list[arb_mat]:
    """Each A⁻¹, enclosed. Powers of two near the variables' scales balance the columns first, exactly."""
    identity = np.eye(metrics.shape[-1])
    balance, one = np.ldexp(1.0, np.frexp(scales)[1])[:, None], to_matrix(identity)
    pairs = zip(identity * balance, metrics * balance, strict=True)
    return [to_matrix(diagonal) * to_matrix(balanced).solve(one, nonstop=True) for diagonal, balanced in pairs]


def split(matrices: Sequence[arb_mat]) -> tuple[Array, Array]:
    """Midpoints and radii, stacked."""
    entries, n = [x for matrix in matrices for x in matrix.entries()], matrices[0].nrows()
    return np.array(midpoints(entries)).reshape(-1, n, n), np.array(radii(entries)).reshape(-1, n, n)


def best_norms(matrices: Sequence[arb_mat]) -> list[float]:
    """For each interval matrix C ± R the least of three bounds on ‖M‖₂. Floats choose it and arb proves it.

    They are ‖C‖ + ‖R‖; ‖|C| + R‖; and Rohn's λmax(MᵀM) ≤ ‖mid MᵀM‖ + ‖rad MᵀM‖.
    """
    mid, rad = split(matrices)
    size = (abs(mid) + rad) * (1 + 1e-15)
    square, spread = split([matrix.transpose() * matrix for matrix in matrices])
    parts = np.nan_to_num(np.stack([mid, rad, size, 0 * size, square, spread], 1), nan=1e150).clip(-1e150, 1e150)
    estimates = np.sqrt(np.linalg.eigvalsh(parts.swapaxes(-1, -2) @ parts)[..., -1]).reshape(-1, 3, 2).sum(-1)
    best = (estimates ** [1, 1, 0.5]).argmin(1)
    bounds = pair_norms(parts.reshape(len(mid), 3, 2, *mid.shape[1:])[np.arange(len(mid)), best])
    bounds = [bound.sqrt() if choice == 2 else bound for bound, choice in zip(bounds, best.tolist(), strict=True)]
    return np.where(size.max((1, 2)) < 1e70, [float(bound.upper()) for bound in bounds], np.inf).tolist()


def pair_norms(pairs: Array) -> list[arb]:
    """‖C‖₂ + ‖R‖₂ from above, for finite matrices [pair, C or R, row, column].

    Floats find L with MᵀM + LᵀL ≈ μ·I. Then λmax(MᵀM) ≤ μ + ‖MᵀM + LᵀL − μ·I‖_F, which arb bounds.
    """
    n = pairs.shape[-1]
    values, vectors = np.linalg.eigh(pairs.swapaxes(-1, -2) @ pairs)
    filler = np.sqrt(values[..., -1:] - values)[..., None] * vectors.swapaxes(-1, -2)
    stacked = np.concatenate([pairs, filler], -2).reshape(-1, 2 * n * n)
    norms = []
    for entries, top in zip(stacked.tolist(), values[..., -1].ravel().tolist(), strict=True):
        both = arb_mat(2 * n, n, entries)
        residual = both.transpose() * both - top
        norms.append(((residual * residual).trace().abs_upper().sqrt() + top).abs_upper().sqrt())
    return [a + b for a, b in zip(norms[::2], norms[1::2], strict=True)]
