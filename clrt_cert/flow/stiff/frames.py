"""Carrying the ball by a polynomial gradient, and the rest in a frame that keeps decays of different speeds apart."""

from functools import cache
from typing import NamedTuple

import numpy as np

from clrt_cert.flow.step import Framing
from clrt_cert.flow.taylor.metric import THINNEST
from clrt_cert.numerics.balls import FLOOR, PAD, Array
from clrt_cert.numerics.ellipsoids import Ellipsoid, ellipsoid_around
from clrt_cert.numerics.paths import Expansion
from clrt_cert.numerics.polynomials import rounded
from clrt_cert.numerics.sigma import at_start, rate_of, size_of, swing

from .carrier import BALL, INPUTS, ROOM, TRUNCATION, Carried, Carrier, Trial, doubt_of, in_frame
from .comparison import compared

GRADIENT_DEGREE, GRADIENT_DIGITS = 8, 1e-8
NEAR, ALIKE = 1.0, 0.25  # the eigenvalues of a cluster are within that distance, plus that part of their size
ROTATING = 0.25  # the square of the angle from which two coordinates are one block
GONE = 3.0  # −h·λ, from which an error does not outlast the next step
LEAST = 1e-4  # of the allowed error is always added, or a state that dies out would make the ball too thin
MATTERS = 1e3  # times that allowance
FOR_PASSING = 0.01  # the greatest weight of an error that will not outlast the next step, as all else grows by it
LEAK = 1e-3  # about the part of a fast error that ends up in slow coordinates


class Frame(NamedTuple):
    rows: Array  # W
    back: Array  # its inverse
    blocks: tuple[int, ...]


def clusters_of(values: Array) -> Array:
    """A label for each eigenvalue. Conjugates have the same."""
    folded = values.real + 1j * abs(values.imag)
    linked = abs(folded[:, None] - folded) < NEAR + ALIKE * np.maximum.outer(abs(folded), abs(folded))
    for _ in range(len(values).bit_length()):
        linked = linked @ linked
    return linked.argmax(1)


def frame_for(jacobian: Array, scale: Array) -> Frame:
    """Each cluster of eigenvalues has an invariant subspace, and in that Schur's basis makes the Jacobian triangular.

    So no two nearly parallel eigenvectors are ever used. Two coordinates that rotate are scaled to do so on circles.
    """
    from scipy.linalg import schur

    scaled = jacobian * scale / scale[:, None]
    values = np.linalg.eigvals(scaled)  # which raises LinAlgError if it is not finite
    labels, columns, blocks = clusters_of(values), [], list[int]()
    for label in np.unique(labels):
        triangle, basis, count = schur(
            scaled, sort=lambda x, y, own=label: labels[abs(values - x - 1j * y).argmin()] == own
        )
        position = 0
        while position < count:
            pair = triangle[position : position + 2, position : position + 2]
            is_pair = position + 1 < count and -pair[0, 1] * pair[1, 0] > ROTATING
            if is_pair:
                basis[:, position + 1] *= np.sqrt(-pair[1, 0] / pair[0, 1])
            blocks.append(1 + int(is_pair))
            position += blocks[-1]
        columns.append(basis[:, :count])
    rows = np.linalg.inv(np.hstack(columns) * scale[:, None])
    return Frame(rows, np.linalg.inv(rows), tuple(blocks))


@cache
def _samples(orders: int) -> tuple[Array, Array, Array]:
    """At Chebyshev's extremes: the powers of σ for the Jacobian, and those for the gradient with their rates."""
    nodes = np.cos(np.linspace(np.pi, 0, GRADIENT_DEGREE + 4))
    powers = nodes[:, None] ** np.arange(GRADIENT_DEGREE + 1)
    rates = np.pad(powers[:, :-1] * 2 * np.arange(1, GRADIENT_DEGREE + 1), ((0, 0), (1, 0)))
    return nodes[:, None] ** np.arange(orders), powers, rates


def fitted_gradient(jacobian: Array, frame: Frame) -> Array:
    """[row, power of σ, column], by least squares. Each miss counts for what it leaves at the end of the step.

    So G begins as the identity on the slow coordinates, and leaves the fast ones to decay.
    """
    from scipy.linalg import lstsq

    n, (of_jacobian, powers, rates) = len(frame.rows), _samples(len(jacobian))
    turned = frame.rows @ np.tensordot(of_jacobian, jacobian, 1) @ frame.back
    decays = np.minimum(0, turned.mean(0).diagonal())
    misses = turned[:, :, None] * powers[:, None, :, None] - np.eye(n)[:, None] * rates[:, None, :, None]
    misses /= np.maximum(1, -decays)[:, None, None] * len(powers) ** 0.5
    starts = np.diag(np.exp(decays) + LEAK * np.minimum(1, -10 / np.minimum(decays, -1)))
    system = np.vstack([misses.reshape(n * len(powers), -1), np.kron(powers[0], starts)])
    wanted = np.vstack([np.zeros((n * len(powers), n)), starts])
    found = lstsq(system, wanted, lapack_driver="gelsy", check_finite=False)[0].reshape(-1, n, n)
    return (frame.back @ found @ frame.rows).swapaxes(0, 1)


class FrameCarrier(Carrier):
    _fitted: tuple[Trial, Frame, Array] | None = None

    def carry(self, trial: Trial, slopes: Expansion) -> Carried | None:
        try:
            return self._carry(trial, slopes)
        except np.linalg.LinAlgError:
            return None

    def _fit(self, trial: Trial, central: Array) -> tuple[Frame, Array]:
        if self._fitted is None or self._fitted[0] is not trial:
            hull = trial.ball.hull
            frame = frame_for(central[0], hull + trial.scale)
            gradient = (
                fitted_gradient(central, frame) if trial.unkicked is None else np.zeros((len(hull), 2, len(hull)))
            )
            allowed = GRADIENT_DIGITS * (hull + trial.scale) / (hull + trial.scale).max()
            self._fitted = trial, frame, tidied(gradient, allowed)
        return self._fitted[1:]

    def _carry(self, trial: Trial, slopes: Expansion) -> Carried | None:
        n, ball = len(trial.scale), trial.ball
        by_parts = trial.slopes.spread_out(slopes.coefficients)  # [power of σ, term, part, column]
        whole = trial.parts.factors @ by_parts
        sizes = trial.parts.sizes @ abs(by_parts).sum((0, 1)) * (1 + len(trial.errors) / 32)
        frame, gradient = self._fit(trial, whole[:, 0, :, :n])
        rows, back, blocks = frame
        block_of = np.repeat(np.arange(len(blocks)), blocks)
        members = np.eye(len(blocks))[block_of].T

        errors = trial.sizes_in(rows) @ trial.slopes.spread_out(slopes.error.sum(1))
        turned, blur = rows @ whole, errors + self.rounding_margin * PAD * abs(rows) @ sizes
        radii = in_frame(rows, back, sizes[:, :n], errors[:, :n], self.rounding_margin)
        rates = comparison_matrix(_by_entries(turned[..., :n] @ back), radii, members)
        forcings = trial.forcings(rows, size_of(_by_entries(turned[..., n:])) + blur[:, n:])
        forcings[:, BALL] = self._missed(turned[..., :n], blur[:, :n], rows, gradient, ball)
        starts = np.zeros((n, 4))
        starts[:, TRUNCATION] = abs(rows) @ trial.first_gap * ROOM
        if trial.left_behind is not None:
            starts[:, INPUTS] = abs(rows @ trial.left_behind).sum(1) * (1 + 1e-6)
        rounding = self.rounding_margin * PAD * abs(rows) @ (abs(gradient).sum(1) + np.eye(n))
        starts[:, BALL] = _on_ball(rows @ (np.eye(n) - at_start(gradient)), rounding, ball)
        bounds = compared(rates, np.sqrt(members @ starts**2), np.sqrt(members @ forcings**2), self.rounding_margin)
        if bounds is None:
            return None
        end, peak = bounds.end[block_of], bounds.peak[block_of]
        spread = abs(back) + doubt_of(rows, back)[:, None]
        drift = spread @ peak.sum(1) * (1 + 1e-6)
        carried = np.linalg.norm(size_of((gradient @ ball.shape).swapaxes(1, 2)[..., None]), axis=1)
        growth = abs(gradient).sum(1)
        error = (carried + (n * ball.doubt + PAD) * growth @ ball.hull) * (1 + 1e-6) + drift

        image, added = gradient.sum(1) @ ball.shape, spread @ end
        doubts = (spread - abs(back)) @ end.sum(1)
        lines, framing = back * end.sum(1), Framing(rows, blocks, gradient, None, end.sum(1))
        is_passing = rates.diagonal()[block_of] < -GONE
        if trial.unkicked is None:
            after, weights = self._next(trial, image, growth, lines, doubts, is_passing & trial.is_disturbed)
            framing = Framing(rows, blocks, gradient, weights)
        else:  # generators take up the error
            after = Ellipsoid.of(np.eye(n), np.eye(n), FLOOR)
        of_ball = np.linalg.norm((abs(after.metric @ back) + abs(after.metric) @ (spread - abs(back))) @ end[:, BALL])
        stretch = (
            np.linalg.norm(after.metric @ image, 2)
            + self.rounding_margin * ball.margin(abs(after.metric) @ growth)
            + of_ball
        )
        beside = np.linalg.norm(image, axis=1) + ball.hull + 30 * (added[:, :BALL].sum(1) + LEAST * trial.scale)
        loss = float((added[:, BALL] / beside).max()) if trial.unkicked is None else 0.0
        passing = spread @ (end * is_passing[:, None])
        return Carried(error, drift, added, loss, after, float(ROOM * stretch / ball.radius), framing, lines, passing)

    def _missed(self, jacobian: Array, blur: Array, rows: Array, gradient: Array, ball: Ellipsoid) -> Array:
        """A bound on each coordinate of W·(J·G − G')·e on the ball. `jacobian` is W·J, to within `blur`."""
        orders, count = len(jacobian), gradient.shape[1]
        missed = np.zeros((orders + count - 1, *jacobian.shape[1:]))
        missed[: count - 1, 0] = -rows @ rate_of(gradient).swapaxes(0, 1)
        for k in range(count):
            missed[k : k + orders] += jacobian @ gradient[:, k]
        rounding = blur @ abs(gradient).sum(1) + self.rounding_margin * PAD * abs(rows) @ abs(rate_of(gradient)).sum(1)
        doubt = rounding + (len(rows) * ball.doubt + PAD) * abs(missed).sum((0, 1))
        sizes = size_of(_by_entries(missed @ ball.shape)) + doubt @ abs(ball.shape)
        return ROOM * (np.linalg.norm(sizes, axis=1) + len(rows) * ball.doubt * doubt @ ball.hull)

    def _next(
        self, trial: Trial, image: Array, growth: Array, lines: Array, doubts: Array, is_passing: Array
    ) -> tuple[Ellipsoid, Array]:
        """By the sum lemma. Its weights minimise the sum of the squared half-widths, each beside one that matters.

        Beside its own alone, a fast state whose small error is new in each step would inflate all the others.
        """
        ball, gap, widths = trial.ball, trial.last_gap + LEAST * trial.scale, np.linalg.norm(image, axis=1)
        whole = np.hypot(widths, np.linalg.norm(lines, axis=1)) + gap + FLOOR
        lines = np.hstack([lines, np.diag(gap + THINNEST * whole)])
        gauge = whole + MATTERS * trial.scale
        weights = np.append(np.linalg.norm(widths / gauge), np.linalg.norm(lines / gauge[:, None], axis=0))
        passing = weights[1 : 1 + len(gap)]
        passing[is_passing] = np.minimum(passing[is_passing], FOR_PASSING * weights.sum())
        weights += THINNEST * weights.sum()
        roots = np.sqrt(weights := weights / weights.sum())

        def room(metric: Array) -> float:
            return self.rounding_margin * (
                1e-6 + ball.margin(metric @ growth) + 2 * len(gap) * float((metric @ doubts).sum())
            )

        return ellipsoid_around(np.hstack([image / roots[0], lines / roots[1:]]), room), weights


def tidied(series: Array, allowed: Array) -> Array:
    """[row, power, column] with so few digits that a row may move by what is allowed; but no more than binary64 has."""
    flat = series.reshape(len(series), -1)
    return rounded(flat, np.maximum(allowed, 2.0**-51 * flat.shape[1] * abs(flat).max(1) + FLOOR)).reshape(series.shape)


def _by_entries(p: Array) -> Array:
    """From [power, term, row, column] to [row, column, power, term]."""
    return p.transpose(2, 3, 0, 1)


def _on_ball(matrix: Array, rounding: Array, ball: Ellipsoid) -> Array:
    """A bound on each coordinate of matrix·e."""
    doubt = rounding + (len(matrix) * ball.doubt + PAD) * abs(matrix)
    return ROOM * (np.linalg.norm(matrix @ ball.shape, axis=1) + doubt @ ball.hull)


def comparison_matrix(turned: Array, radii: Array, members: Array) -> Array:
    """From the Jacobian in the frame. `members` says which coordinates each block has."""
    rates = np.sqrt(members @ (size_of(turned) + radii) ** 2 @ members.T) * (1 + 1e-6)
    middle, reach = swing((turned + turned.swapaxes(0, 1)) / 2)
    reach = (reach + (radii + radii.T) / 2) * (1 + 1e-6)
    beside = members.T @ members - np.eye(len(turned))
    discs = middle.diagonal() + reach.diagonal() + ((abs(middle) + reach) * beside).sum(1)
    np.fill_diagonal(rates, np.where(members > 0, discs, -np.inf).max(1))
    return rates
