"""Proved bounds on stacks of matrices. LAPACK only proposes; interval arithmetic confirms."""

import numpy as np

from .interval import Array, Interval, total, up


def row_norm(matrix: Interval) -> Array:
    """‖M‖∞, which for a symmetric matrix bounds every eigenvalue."""
    return total(matrix.magnitude).max(-1)


def frobenius(matrix: Array) -> Array:
    return Interval(Interval(matrix).length()).length()


def neumann(residual: Array) -> Array:
    """An upper bound of ε/(1 − ε), which bounds (I − E)⁻¹ − I when ‖E‖ ≤ ε < 1; else NaN."""
    return np.where(residual < 1, up(residual / (1 - residual)), np.nan)


def inverse(matrix: Array) -> Interval:
    """A⁻¹ = R (AR)⁻¹ for a guess R with AR close to I. NaN unless A is proved regular."""
    identity, usable = np.eye(matrix.shape[-1]), np.isfinite(np.linalg.slogdet(matrix)[1])
    guess = Interval(np.linalg.inv(np.where(usable[..., None, None], matrix, identity)))
    error = neumann(row_norm(Interval(matrix) @ guess - Interval(identity)))
    return guess.widen(total(abs(guess.mid))[..., None] * error[..., None, None])


def point_norm(matrix: Array) -> Array:
    """‖M‖₂² ≤ ‖Vᵀ M Mᵀ V‖∞ · ‖(VᵀV)⁻¹‖∞ for any V, and sharply so for the eigenvectors of M Mᵀ."""
    gram = Interval(matrix) @ Interval(matrix).swap()
    v = Interval(np.linalg.eigh(np.where(np.isfinite(gram.mid), gram.mid, 0))[1])
    skew = neumann(row_norm(v.swap() @ v - Interval(np.eye(matrix.shape[-2]))))
    return up(np.sqrt(up(row_norm(v.swap() @ gram @ v) * (1 + skew))))


def norm(matrix: Interval) -> Array:
    """‖M‖₂ ≤ ‖mid‖₂ + ‖rad‖₂ for every M in the interval matrix."""
    return up(point_norm(matrix.mid) + point_norm(matrix.rad))


def best_norm(matrix: Interval) -> Array:
    """The least of three bounds: `norm`, the norm of the magnitudes, and Rohn's bound on λmax(MᵀM)."""
    rohn = up(np.sqrt(norm(matrix.swap() @ matrix)))
    return np.minimum(np.minimum(norm(matrix), point_norm(matrix.magnitude)), rohn)


def sum_lemma(ball: Interval, lines: Interval, weights: Array | None = None) -> Array:
    """A bound on ‖B u + Σ lₖ vₖ‖ for ‖u‖ ≤ 1 and |vₖ| ≤ 1, where lₖ are the columns of `lines`.

    With any positive weights α it is √(Σα) · ‖[B/√α₀, l₁/√α₁, …]‖₂, by Cauchy-Schwarz. Where none are
    given, each part is weighted by its size. The parts' radii are added by the triangle inequality.
    """
    mid, errors = Interval(lines.mid), total(Interval(lines.rad).swap().length()) + frobenius(ball.rad)
    if weights is None:
        weights = np.concatenate([frobenius(ball.mid)[..., None], mid.swap().length()], -1)
    scale = Interval(1 / np.sqrt(weights[..., None, :]))  # the weights really used are 1/scale²
    parts = Interval.join([Interval(ball.mid) * scale[..., :1], mid * scale[..., 1:]])
    return up((point_norm(parts.mid) + frobenius(parts.rad)) * frobenius(up(1 / scale.mid)) + errors, 6)


def geometric_sum(ratio: Array, first: Array) -> Array:
    """A bound on every finite S ≥ 0 with S ≤ first + ratio·S, for non-negative matrices; else NaN.

    It is enough to find B > 0 with first + ratio·B < B: that puts the spectral radius of `ratio` below 1.
    """
    guess, power = np.eye(ratio.shape[-1]), ratio
    for _ in range(6):  # the first 64 terms of (I − ratio)⁻¹
        guess, power = guess + guess @ power, power @ power
    bound = guess @ (first + 1e-100 + 1e-6 * (guess @ (first + 1e-100)))
    holds = (bound > 0) & ((Interval(first) + Interval(ratio) @ Interval(bound)).high < bound)
    return np.where(holds.all((-1, -2), keepdims=True), bound, np.nan)
