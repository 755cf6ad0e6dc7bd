"""These are proved bounds on stacks of matrices. LAPACK only proposes; interval arithmetic confirms."""

import numpy as np

from .interval import Array, Interval, below, total, up

SQUARINGS = 6  # so the series lemma starts from 2⁶ terms
SERIES_FLOOR = 1e-100  # makes its bound positive
SERIES_ROOM = 1e-6  # makes its inequality strict


def times_vector(matrix: Interval, vector: Interval) -> Interval:
    """The result encloses each matrix times its vector."""
    return (matrix @ vector[..., None])[..., 0]


def identity(size: int) -> Interval:
    """The result is the identity matrix of that size."""
    return Interval(np.eye(size))


def row_norm(matrix: Interval) -> Array:
    """The result bounds ‖M‖∞, which for a symmetric matrix bounds every eigenvalue."""
    return total(matrix.magnitude).max(-1)


def frobenius(matrix: Array) -> Array:
    """The result bounds the Frobenius norm of each matrix."""
    row_lengths = Interval(matrix).length()
    return Interval(row_lengths).length()


def column_lengths(matrix: Array) -> Array:
    """The result bounds the Euclidean length of each column."""
    return Interval(matrix).transposed.length()


def neumann(residual: Array) -> Array:
    """The result is an upper bound of ε/(1 − ε), which bounds (I − E)⁻¹ − I when ‖E‖ ≤ ε < 1; else NaN."""
    return np.where(below(residual, 1), up(residual / (1 - residual)), np.nan)


def guess_inverse(matrix: Array) -> Array:
    """The result is an unproved inverse. Where LAPACK would fail, it is the identity."""
    usable = np.isfinite(np.linalg.slogdet(matrix).logabsdet)
    return np.linalg.inv(np.where(usable[..., None, None], matrix, np.eye(matrix.shape[-1])))


def guess_eigenvectors(symmetric: Array) -> Array:
    """The result has unproved eigenvectors as its columns."""
    _, vectors = np.linalg.eigh(np.where(np.isfinite(symmetric), symmetric, 0))
    return vectors


def inverse(matrix: Array) -> Interval:
    """The result encloses A⁻¹ = R·(AR)⁻¹, for a guess R with AR close to I. It is lost unless A is proved regular."""
    guess = Interval(guess_inverse(matrix))
    residual = row_norm(Interval(matrix) @ guess - identity(matrix.shape[-1]))
    row_sums = total(abs(guess.mid))
    return guess.widen(row_sums[..., None] * neumann(residual)[..., None, None])


def point_norm(matrix: Array) -> Array:
    """The result bounds ‖M‖₂.

    For any V, ‖M‖₂² ≤ ‖Vᵀ M Mᵀ V‖∞ · ‖(VᵀV)⁻¹‖∞, and that is sharp for the eigenvectors of M Mᵀ.
    """
    gram = Interval(matrix) @ Interval(matrix).transposed
    vectors = Interval(guess_eigenvectors(gram.mid))
    nearly_diagonal = vectors.transposed @ gram @ vectors
    skew = row_norm(vectors.transposed @ vectors - identity(gram.shape[-1]))
    square = up(row_norm(nearly_diagonal) * (1 + neumann(skew)))
    return up(np.sqrt(square))


def norm(matrix: Interval) -> Array:
    """The result bounds ‖M‖₂ for every M in the interval matrix, by ‖mid‖₂ + ‖rad‖₂."""
    return up(point_norm(matrix.mid) + point_norm(matrix.rad))


def best_norm(matrix: Interval) -> Array:
    """The result is the least of three bounds on ‖M‖₂."""
    by_parts = norm(matrix)
    by_magnitudes = point_norm(matrix.magnitude)
    by_rohn = up(np.sqrt(norm(matrix.transposed @ matrix)))
    return np.minimum(np.minimum(by_parts, by_magnitudes), by_rohn)


def sum_lemma(ball: Interval, lines: Interval, weights: Array | None = None) -> Array:
    """The result is a bound on ‖B u + Σ lₖ vₖ‖ for ‖u‖ ≤ 1 and |vₖ| ≤ 1, where lₖ are the columns of `lines`.

    With any positive weights α it is √(Σα) · ‖[B/√α₀, l₁/√α₁, …]‖₂, by Cauchy-Schwarz. Where none are
    given, each part is weighted by its size. The parts' radii are added by the triangle inequality.
    """
    if weights is None:
        weights = np.concatenate([frobenius(ball.mid)[..., None], column_lengths(lines.mid)], -1)
    scale = Interval(1 / np.sqrt(weights[..., None, :]))  # as rounded: the weights really used are 1/scale²
    scaled = Interval.join([Interval(ball.mid) * scale[..., :1], Interval(lines.mid) * scale[..., 1:]])
    scaled_norm = point_norm(scaled.mid) + frobenius(scaled.rad)
    root_of_weights = frobenius(up(1 / scale.mid))
    radii = total(column_lengths(lines.rad)) + frobenius(ball.rad)
    return up(scaled_norm * root_of_weights + radii, 6)


def series_lemma(ratio: Array, first: Array) -> Array:
    """The result is a bound on every finite S ≥ 0 with S ≤ first + ratio·S, for non-negative matrices; else NaN.

    It is enough to find B > 0 with first + ratio·B < B: that puts the spectral radius of `ratio` below 1.
    """
    bound = guess_series(ratio, first)
    image = Interval(first) + Interval(ratio) @ Interval(bound)
    holds = below(0, bound) & below(image.high, bound)
    return np.where(holds.all((-1, -2), keepdims=True), bound, np.nan)


def guess_series(ratio: Array, first: Array) -> Array:
    """The result is unproved, and a little more than (I + ratio + ratio² + …)·first."""
    series = np.eye(ratio.shape[-1])
    power = ratio
    for _ in range(SQUARINGS):
        series = series + series @ power
        power = power @ power
    positive = first + SERIES_FLOOR
    return series @ (positive + SERIES_ROOM * (series @ positive))
