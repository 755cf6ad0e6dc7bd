"""The error of a stiff step in a *frame*: coordinates that keep decays of different speeds apart.

The error is split as e = G(τ)·e₀ + z. The matrix polynomial G approximates the gradient of the flow on the slow modes,
so it carries the ball e₀ without loss. The rest z is small, and is bounded by the comparison lemma in the coordinates
y = W·z. In those the Jacobian is nearly block triangular, so a fast mode decays at its own rate and hardly feeds the
slow ones. Any G and W are sound; poor ones only give a wide bound. See "With a frame" in docs/stiff.md.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from clrt_cert.flow.step import Framing
from clrt_cert.flow.taylor.heuristics import HEURISTICS as TAYLOR_HEURISTICS
from clrt_cert.numerics.balls import FLOOR, PAD, SUMMANDS_PER_PAD, UNIT, Array
from clrt_cert.numerics.centred_time import at_start, chebyshev_magnitude, chebyshev_range, derivative_by_tau
from clrt_cert.numerics.ellipsoids import Ellipsoid, ellipsoid_around
from clrt_cert.numerics.margins import ROUND_UP_LOOSE
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.polynomials import rounded

from .comparison import comparison_bounds
from .heuristics import HEURISTICS
from .propagation import (
    BALL,
    BOUND_ROUND_UP,
    INPUTS,
    SOURCES,
    TRUNCATION,
    ErrorPropagator,
    PropagatedError,
    TrialPath,
    inverse_radii,
    similarity_radii,
)


class Frame(NamedTuple):
    """A frame is a change of coordinates, with the coordinates grouped in blocks whose lengths are bounded."""

    matrix: Array  # W [coordinate, state]
    inverse: Array
    blocks: tuple[int, ...]  # their sizes: 2 for a pair of coordinates that rotate, and else 1


class _Remainder(NamedTuple):
    """These bound the part y = W·z of the error that the gradient does not carry."""

    end: Array  # [coordinate, source], at the end of the step
    peak: Array  # [coordinate, source], throughout
    is_transient: Array  # whether a coordinate decays so fast that its error will not outlast the next step


def clusters_of(eigenvalues: Array) -> Array:
    """Return a label for each eigenvalue of h·∂f/∂x. Conjugates, and chains of close ones, get the same."""
    folded = eigenvalues.real + 1j * abs(eigenvalues.imag)
    radii = HEURISTICS.cluster_distance + HEURISTICS.cluster_share * np.maximum.outer(abs(folded), abs(folded))
    linked = abs(folded[:, None] - folded) < radii
    for _ in range(len(eigenvalues).bit_length()):  # the transitive closure, by squaring
        linked = linked @ linked
    return linked.argmax(1)


def frame_for(jacobian: Array, scale: Array) -> Frame:
    """Return a frame for h·∂f/∂x, in which the states are measured by `scale`. It raises LinAlgError if there is none.

    Each cluster of eigenvalues has an invariant subspace, in which Schur's basis makes the Jacobian triangular. So no
    two nearly parallel eigenvectors are ever used. Two coordinates that rotate are scaled to do so on circles.
    """
    from scipy.linalg.lapack import dgees, dtrsen  # scipy's own wrappers take longer than these

    scaled = jacobian * scale / scale[:, None]
    if not np.isfinite(scaled).all():
        raise np.linalg.LinAlgError
    unsorted, _, real, imaginary, basis, *_ = dgees(lambda *_: False, scaled)
    labels = clusters_of(real + 1j * imaginary)
    subspaces = []
    blocks = []
    for label in sorted(set(labels.tolist())):
        triangle, vectors, _, _, dimension, _, _, failure = dtrsen(labels == label, unsorted, basis, job="N")
        if failure:
            raise np.linalg.LinAlgError
        position = 0
        while position < dimension:
            pair = triangle[position : position + 2, position : position + 2]
            rotates = position + 1 < dimension and -pair[0, 1] * pair[1, 0] > HEURISTICS.rotation
            if rotates:
                vectors[:, position + 1] *= np.sqrt(-pair[1, 0] / pair[0, 1])
            blocks.append(2 if rotates else 1)
            position += blocks[-1]
        subspaces.append(vectors[:, :dimension])
    matrix = np.linalg.inv(np.hstack(subspaces) * scale[:, None])
    return Frame(matrix, np.linalg.inv(matrix), tuple(blocks))


@cache
def _fitting_tables(jacobian_orders: int) -> tuple[Array, Array, Array]:
    """At Chebyshev's extreme points, tabulate the powers of σ in the Jacobian, those in G, and their rates by τ."""
    degree = HEURISTICS.gradient_degree
    nodes = np.cos(np.linspace(np.pi, 0, degree + HEURISTICS.gradient_extra_samples))
    powers = nodes[:, None] ** np.arange(degree + 1)
    rates = np.pad(powers[:, :-1] * 2 * np.arange(1, degree + 1), ((0, 0), (1, 0)))
    return nodes[:, None] ** np.arange(jacobian_orders), powers, rates


def fit_gradient(jacobian: Array, frame: Frame) -> Array:
    """Fit G [row, power of σ, column] to G' = J·G and G(0) = I by least squares, for J [power of σ, row, column].

    Each residual is weighted by what it leaves at the end of the step. So G begins as the identity on the slow
    coordinates, and leaves the fast ones to decay.
    """
    from scipy.linalg.lapack import dgels

    n = len(frame.matrix)
    jacobian_powers, powers, rates = _fitting_tables(len(jacobian))
    nodes = len(powers)
    at_nodes = frame.matrix @ (jacobian_powers @ jacobian.swapaxes(0, 1)).swapaxes(0, 1) @ frame.inverse
    exponents = np.minimum(0, at_nodes.mean(0).diagonal())

    # The axes are [node, row of J·G − G', power of σ in G, row of G].
    equations = at_nodes[:, :, None] * powers[:, None, :, None] - np.eye(n)[:, None] * rates[:, None, :, None]
    equations /= np.maximum(1, -exponents)[:, None, None] * nodes**0.5
    leaks = HEURISTICS.leak * np.minimum(1, -HEURISTICS.leak_decay / np.minimum(exponents, -1))
    start_weights = np.diag(np.exp(exponents) + leaks)

    at_first_node = start_weights[:, None] * powers[0, :, None]
    system = np.vstack([equations.reshape(n * nodes, -1), at_first_node.reshape(n, -1)])
    right_side = np.vstack([np.zeros((n * nodes, n)), start_weights])
    _, solution, failure = dgels(system, right_side, overwrite_a=True)
    if failure:
        raise np.linalg.LinAlgError
    return (frame.inverse @ solution[: system.shape[1]].reshape(-1, n, n) @ frame.matrix).swapaxes(0, 1)


class FramePropagator(ErrorPropagator):
    """This propagator chooses a new frame and gradient for each step."""

    _fitted: tuple[TrialPath, Frame, Array] | None = None  # they are kept while the enclosure of one try is widened

    def propagate(self, trial: TrialPath, jacobian: Expansion) -> PropagatedError | None:
        """Fit a frame and a gradient, bound what the gradient does not carry, and join the two."""
        of_parts = trial.pattern.to_dense(jacobian.coefficients)  # [power of σ, term, part, state or input]
        of_field = trial.decomposition.factors @ of_parts
        sizes = trial.decomposition.factor_sizes @ abs(of_parts).sum((0, 1))
        sizes = sizes * (1 + len(trial.errors) / SUMMANDS_PER_PAD)
        try:
            frame, gradient = self._fit(trial, of_field[:, 0, :, : len(trial.allowed)])
            radii = trial.factor_bounds(frame.matrix) @ trial.pattern.to_dense(jacobian.error.sum(1))
            remainder = self._remainder(trial, frame, gradient, jacobian=of_field, sizes=sizes, radii=radii)
            return None if remainder is None else self._whole_error(trial, frame, gradient, remainder)
        except np.linalg.LinAlgError:
            return None

    def _fit(self, trial: TrialPath, central_jacobian: Array) -> tuple[Frame, Array]:
        """Return the frame and G, from the Jacobian [power of σ, row, column] in the middle of the set."""
        if self._fitted is None or self._fitted[0] is not trial:
            scale = trial.ball.hull + trial.allowed
            n = len(scale)
            frame = frame_for(central_jacobian[0], scale)
            # A set with generators has no ball to carry.
            gradient = np.zeros((n, 2, n)) if trial.has_generators else fit_gradient(central_jacobian, frame)
            self._fitted = (trial, frame, rounded_series(gradient, HEURISTICS.gradient_rounding * scale / scale.max()))
        _, frame, gradient = self._fitted
        return frame, gradient

    def _remainder(
        self, trial: TrialPath, frame: Frame, gradient: Array, *, jacobian: Array, sizes: Array, radii: Array
    ) -> _Remainder | None:
        """Bound y = W·z, where z' = J·z + (J·G − G')·e₀ + d + B·v and z(0) = (I − G(0))·e₀ + the start's gap.

        `jacobian` is [J, B] as [power of σ, term, row, column]. `sizes` bounds it, and `radii` the error of W·[J, B].
        """
        n = len(trial.allowed)
        w = frame.matrix
        block_of = np.repeat(np.arange(len(frame.blocks)), frame.blocks)
        members = np.eye(len(frame.blocks))[block_of].T  # [block, coordinate]

        in_frame = w @ jacobian
        by_states = in_frame[..., :n]
        by_inputs = in_frame[..., n:]
        errors = radii + self.rounding_margin * PAD * abs(w) @ sizes
        similar_radii = similarity_radii(w, frame.inverse, sizes[:, :n], radii[:, :n], self.rounding_margin)
        rates = comparison_matrix(_by_entries(by_states @ frame.inverse), similar_radii, members)

        forcings = trial.forcings(w, chebyshev_magnitude(_by_entries(by_inputs)) + errors[:, n:])
        forcings[:, BALL] = self._gradient_defect(by_states, errors[:, :n], w, gradient, trial.ball)

        starts = np.zeros((n, SOURCES))
        starts[:, TRUNCATION] = abs(w) @ trial.start_gap * BOUND_ROUND_UP
        if trial.skipped is not None:
            starts[:, INPUTS] = abs(w @ trial.skipped).sum(1) * ROUND_UP_LOOSE
        rounding = self.rounding_margin * PAD * abs(w) @ (abs(gradient).sum(1) + np.eye(n))
        starts[:, BALL] = _bound_on_ball(w @ (np.eye(n) - at_start(gradient)), rounding, trial.ball)

        block_starts = np.sqrt(members @ starts**2)
        block_forcings = np.sqrt(members @ forcings**2)
        bounds = comparison_bounds(rates, block_starts, block_forcings, self.rounding_margin)
        if bounds is None:
            return None
        is_transient = rates.diagonal()[block_of] < -HEURISTICS.transient_decay
        return _Remainder(bounds.end[block_of], bounds.peak[block_of], is_transient)

    def _gradient_defect(self, jacobian: Array, errors: Array, w: Array, gradient: Array, ball: Ellipsoid) -> Array:
        """Bound each coordinate of W·(J·G − G')·e for e in the ball. `jacobian` is W·J, to within `errors`."""
        n = len(w)
        jacobian_orders = len(jacobian)
        gradient_orders = gradient.shape[1]
        rate = derivative_by_tau(gradient)
        defect = np.zeros((jacobian_orders + gradient_orders - 1, *jacobian.shape[1:]))  # [power, term, row, column]
        defect[: gradient_orders - 1, 0] = -w @ rate.swapaxes(0, 1)
        for k in range(gradient_orders):
            defect[k : k + jacobian_orders] += jacobian @ gradient[:, k]

        rounding = errors @ abs(gradient).sum(1) + self.rounding_margin * PAD * abs(w) @ abs(rate).sum(1)
        radii = rounding + (n * ball.inverse_error + PAD) * abs(defect).sum((0, 1))
        sizes = chebyshev_magnitude(_by_entries(defect @ ball.shape)) + radii @ abs(ball.shape)
        return BOUND_ROUND_UP * (np.linalg.norm(sizes, axis=1) + n * ball.inverse_error * radii @ ball.hull)

    def _whole_error(self, trial: TrialPath, frame: Frame, gradient: Array, remainder: _Remainder) -> PropagatedError:
        """Join G·e₀ and W⁻¹·y to a bound during the step, and to the ball at its end."""
        n = len(trial.allowed)
        ball = trial.ball
        inverse_bound = abs(frame.inverse) + inverse_radii(frame.matrix, frame.inverse)[:, None]
        inverse_slack = inverse_bound - abs(frame.inverse)
        growth = abs(gradient).sum(1)

        drift = inverse_bound @ remainder.peak.sum(1) * ROUND_UP_LOOSE
        on_ball = (gradient @ ball.shape).swapaxes(1, 2)[..., None]  # [row, column, power of σ, one term]
        carried = np.linalg.norm(chebyshev_magnitude(on_ball), axis=1)
        error = (carried + (n * ball.inverse_error + PAD) * growth @ ball.hull) * ROUND_UP_LOOSE + drift

        image = gradient.sum(1) @ ball.shape
        added = inverse_bound @ remainder.end
        line_lengths = remainder.end.sum(1)
        lines = frame.inverse * line_lengths
        if trial.has_generators:  # they take up the lines, and the ball stays empty
            next_ball = Ellipsoid.of(np.eye(n), np.eye(n), FLOOR)
            framing = Framing(frame.matrix, frame.blocks, gradient, weights=None, lines=line_lengths)
            loss = 0.0
        else:
            next_ball, weights = self._next_ball(
                trial,
                image,
                lines,
                growth=growth,
                line_errors=inverse_slack @ line_lengths,
                is_transient=remainder.is_transient & trial.is_disturbed,
            )
            framing = Framing(frame.matrix, frame.blocks, gradient, weights)
            own_error = added[:, :BALL].sum(1) + HEURISTICS.least_error * trial.allowed
            scale = np.linalg.norm(image, axis=1) + ball.hull + HEURISTICS.loss_floor * own_error
            loss = float((added[:, BALL] / scale).max())

        metric = next_ball.metric
        by_gradient = np.linalg.svdvals(metric @ image)[0] + self.rounding_margin * ball.margin(abs(metric) @ growth)
        to_metric = abs(metric @ frame.inverse) + abs(metric) @ inverse_slack
        by_remainder = np.linalg.norm(to_metric @ remainder.end[:, BALL])
        return PropagatedError(
            error=error,
            drift=drift,
            added=added,
            loss=loss,
            ball=next_ball,
            stretch=float(BOUND_ROUND_UP * (by_gradient + by_remainder) / ball.radius),
            framing=framing,
            lines=lines,
            transient=inverse_bound @ (remainder.end * remainder.is_transient[:, None]),
        )

    def _next_ball(
        self, trial: TrialPath, image: Array, lines: Array, *, growth: Array, line_errors: Array, is_transient: Array
    ) -> tuple[Ellipsoid, Array]:
        """Return a ball around the old one's image, the lines and the end's gap, and the weights of the sum lemma.

        The weights minimise the sum of the squared half-widths, each relative to one that matters. Relative to its own
        alone, a fast state whose small error is new in each step would inflate all the others.
        """
        n = len(image)
        thinnest = TAYLOR_HEURISTICS.thinnest_ball
        gap = trial.end_gap + HEURISTICS.least_error * trial.allowed
        image_widths = np.linalg.norm(image, axis=1)
        widths = np.hypot(image_widths, np.linalg.norm(lines, axis=1)) + gap + FLOOR
        all_lines = np.hstack([lines, np.diag(gap + thinnest * widths)])

        scale = widths + HEURISTICS.relevant_error * trial.allowed
        weights = np.append(np.linalg.norm(image_widths / scale), np.linalg.norm(all_lines / scale[:, None], axis=0))
        of_lines = weights[1 : 1 + n]  # a view
        of_lines[is_transient] = np.minimum(of_lines[is_transient], HEURISTICS.transient_weight * weights.sum())
        weights += thinnest * weights.sum()
        weights = weights / weights.sum()
        roots = np.sqrt(weights)

        def room_for_rounding(metric: Array) -> float:
            by_lines = 2 * n * float((metric @ line_errors).sum())
            return self.rounding_margin * (1e-6 + trial.ball.margin(metric @ growth) + by_lines)

        return ellipsoid_around(np.hstack([image / roots[0], all_lines / roots[1:]]), room_for_rounding), weights


def rounded_series(series: Array, allowed: Array) -> Array:
    """Round [row, power, column] to few digits. Each row may move by what is allowed, or by what binary64 demands."""
    flat = series.reshape(len(series), -1)
    resolution = 4 * UNIT * flat.shape[1] * abs(flat).max(1) + FLOOR
    return rounded(flat, np.maximum(allowed, resolution)).reshape(series.shape)


def comparison_matrix(jacobian: Array, radii: Array, members: Array) -> Array:
    """Return M such that the lengths Y of the blocks obey Y' ≤ M·Y, apart from the forcing.

    `jacobian` is W·J·W⁻¹ as [row, column, power of σ, term], to within `radii`. `members` [block, coordinate] has a 1
    for each coordinate of a block. Off its diagonal M has Frobenius norms, and on it the logarithmic norm of each
    block, by Gershgorin's discs for the symmetric part.
    """
    rates = np.sqrt(members @ (chebyshev_magnitude(jacobian) + radii) ** 2 @ members.T) * ROUND_UP_LOOSE
    mid, rad = chebyshev_range((jacobian + jacobian.swapaxes(0, 1)) / 2)
    rad = (rad + (radii + radii.T) / 2) * ROUND_UP_LOOSE
    is_partner = members.T @ members - np.eye(len(jacobian))
    disc_ends = mid.diagonal() + rad.diagonal() + ((abs(mid) + rad) * is_partner).sum(1)
    np.fill_diagonal(rates, np.where(members > 0, disc_ends, -np.inf).max(1))
    return rates


def _by_entries(matrices: Array) -> Array:
    """Reorder [power, term, row, column] to [row, column, power, term]."""
    return matrices.transpose(2, 3, 0, 1)


def _bound_on_ball(matrix: Array, rounding: Array, ball: Ellipsoid) -> Array:
    """Bound each coordinate of matrix·e for e in the ball, where the matrix is known to within `rounding`."""
    radii = rounding + (len(matrix) * ball.inverse_error + PAD) * abs(matrix)
    return BOUND_ROUND_UP * (np.linalg.norm(matrix @ ball.shape, axis=1) + radii @ ball.hull)
