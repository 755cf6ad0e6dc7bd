"""A step holds the reachable set of its linear inclusion, whose support function comes from scipy's exponential."""

import numpy as np
import pytest
from scipy.linalg import expm

from clrt_checker.arithmetic.interval import Interval
from clrt_checker.rules.zonotope.linear import Inclusion, exponentials, gathered, mesh, solved
from clrt_checker.rules.zonotope.sets import Zonotopes

PARTS = 1024  # of the step, for the truth
ANGLES = np.linspace(0, 2 * np.pi, 24, endpoint=False)
DIRECTIONS = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
MATRICES = {
    "none": ([[0, 0], [0, 0]], 0),
    "shear": ([[0, 1], [0, 0]], 0),
    "rotation": ([[0, 1], [-1, 0]], 0),
    "fast rotation": ([[0, 5], [-5, 0]], 3),
    "growth": ([[1, 0], [0, 0.5]], 1),
    "stiff": ([[-40, 30], [0.5, -1]], 6),
}
SOURCES = ["centre", "generators", "box", "constant", "drift", "disturbances"]


def true_supports(linear, centre, generators, box, constant, drift, disturbances):
    """[time, direction]. The state is extended by 1 and by the time."""
    extended = np.zeros((6, 6))
    extended[:2, :2] = linear
    extended[:4, 2:] += np.eye(4)
    step = expm(extended / PARTS)
    maps = [np.eye(6)]
    for _ in range(PARTS):
        maps.append(step @ maps[-1])
    maps = DIRECTIONS @ np.array(maps)[:, :2]
    start = np.zeros((6, 3))
    start[:2] = np.column_stack([centre, generators])
    start[2:4, 0] = constant
    start[2:, 1] = np.append(-drift, 2 * drift)
    values = maps @ start
    rates = maps[..., :2] @ disturbances
    by_part = abs(rates[1:] + rates[:-1]).sum(2) / 2 / PARTS
    of_disturbances = np.vstack([np.zeros(len(DIRECTIONS)), by_part.cumsum(0)]) * (1 - 1e-3)
    return values[..., 0] + abs(values[..., 1:]).sum(2) + abs(maps[..., :2]) @ box + of_disturbances


def supports(matrix, box):
    values = DIRECTIONS @ matrix
    return values[..., 0] + abs(values[..., 1:]).sum(-1) + box @ abs(DIRECTIONS).T


@pytest.mark.parametrize("source", [*SOURCES, "all"])
@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("radius", [0, 0.02])
def test_a_step_holds_all_solutions_and_little_more(name, source, radius):
    """Each source of width is tried alone, so that no other hides a missing bound."""
    linear, levels = MATRICES[name]
    rng = np.random.default_rng(len(name))
    shapes = [2, (2, 2), 2, 2, 2, (2, 2)]
    parts = [rng.uniform(0.2, 1, shape) * (source in (own, "all")) for own, shape in zip(SOURCES, shapes, strict=True)]
    centre, generators, box, constant, drift, disturbances = parts
    truth = true_supports(np.array(linear, float), *parts)

    def around(values):
        """The truth is at one end of each interval."""
        rad = radius * np.ones(np.shape(values)) * np.any(values)
        return Interval(np.array(values, float)[None] - rad, rad[None])

    sets = Zonotopes(np.column_stack([centre, generators])[None], box[None])
    flow = solved(sets, Inclusion(*map(around, (linear, constant, drift[:, None], disturbances))), levels)
    end = flow.image.extended(flow.generators, np.array([3]))
    at_end = supports(end.matrix[0], end.box[0])
    assert (at_end >= truth[-1] - 1e-11).all()
    assert radius or (at_end <= truth[-1] + 2 * abs(truth).max() + 1e-9).all()
    at_points = flow.enclosure.at_points()
    of_points = supports(at_points.matrix[0], at_points.box[0])
    chords = np.array([np.interp(np.linspace(0, 1, PARTS + 1), mesh(levels).points, row) for row in of_points.T]).T
    assert (chords >= truth - 1e-11).all()


@pytest.mark.parametrize("size", [0.3, 3, 4.5])
@pytest.mark.parametrize("uncertain", [0, 0.1, 1])
@pytest.mark.parametrize("levels", [0, 2])
def test_exponentials_hold_where_their_taylor_polynomials_are_poor(size, uncertain, levels):
    value = size * 2**levels
    radius = uncertain * value
    maps, peaks = exponentials(Interval(np.array([[[value - radius]]]), np.array([[[radius]]])), levels)
    points, lengths, _ = mesh(levels)
    first = np.expm1(value * points) / value
    truth = np.column_stack([np.exp(value * points), first, (first - points) / value])
    assert maps.is_finite.all() and (abs(maps.mid[0, :, 0] - truth) <= maps.rad[0, :, 0] + 1e-14 * truth).all()
    assert (peaks[0, :, 0, 0] >= np.exp(value * lengths) * (1 - 1e-14)).all()


def test_a_step_with_too_few_levels_is_lost():
    maps, _ = exponentials(Interval(np.array([[[-9.0]]])), 0)
    assert not maps[:, 1].is_finite.any()


def test_the_uncertainty_of_an_early_effect_is_kept():
    effects = Interval.zeros(1, 4, 1, 1)
    effects.rad[0, 1] = 1
    assert gathered(effects, np.full(4, 0.25), np.ones((1, 1))).magnitude >= 0.25
