"""Tiles confirm a claim about a network that one pass cannot, and never one that is false at some point."""

import math

import numpy as np
import pytest
from random_networks import layer, network, random_network, values_of
from samples import rejection
from test_networks import FREE, sampled

from clrt_checker.arithmetic.interval import Interval
from clrt_checker.cost.work import Meter
from clrt_checker.errors import Rejected
from clrt_checker.rules.networks import tiles
from clrt_checker.rules.networks.layers import read_network
from clrt_checker.rules.zonotope.enclosures import Enclosure
from clrt_checker.rules.zonotope.programs import Layer
from clrt_checker.rules.zonotope.sets import Zonotopes
from clrt_checker.verify import verify


def faults(record, matrices, offsets, errors, scales=None, slopes=None, meter=FREE):
    own = read_network(0, record)
    matrices = np.array(matrices, float)
    count, arguments, _ = matrices.shape
    scales = np.ones(arguments) if scales is None else scales
    call = Layer("network", slice(0), Interval.zeros(0), arguments, own, tuple(range(own.results)), scales)
    slopes = np.zeros((count, own.results, arguments)) if slopes is None else slopes
    claim = tiles.Claim(slopes, *(np.broadcast_to(part, (count, own.results)) for part in (offsets, errors)))
    return tiles.faults(call, Enclosure.at_rest(Zonotopes(matrices, np.zeros((count, arguments)))), claim, meter)


def spike(place, width, height=1.0):
    """It is 0 but within that width of that place."""
    ramps = [layer("dense", [1, 1, 1]), layer("add", [width - place, -place, -width - place]), layer("relu")]
    return network(1, *ramps, layer("dense", np.array([1, -2, 1]) * height / width))


# It is 0, but one pass bounds it on [−1, 1] only by about 1/2.
NOTHING = network(1, layer("dense", [1, 1]), layer("add", [0.3, 0.3]), layer("relu"), layer("dense", [1, -1]))


def test_tiles_need_scales_and_have_three_levels():
    assert verify(sampled((0, 3e-4, 0), {"scales": [1]}, networks={"f": NOTHING}))
    rejection(sampled((0, 3e-4, 0), networks={"f": NOTHING}), "relaxation")
    rejection(sampled((0, 1e-5, 0), {"scales": [1]}, networks={"f": NOTHING}), "relaxation")


@pytest.mark.parametrize(("scales", "rule"), [([], "program"), ([1, 1], "program"), ([0], "format"), ([-1], "format")])
def test_there_is_a_positive_scale_for_each_argument(scales, rule):
    rejection(sampled(term={"scales": scales}), rule)


@pytest.mark.parametrize("height", [1, -1])
@pytest.mark.parametrize("place", [-1, -0.5, 0, 1 / 4096, 0.3141, 0.999, 1])
def test_no_tile_is_lost(place, height):
    """The second set of the batch is beside the spike."""
    sets = [[[0, 1]], [[place + 1.1, 1]]]
    assert faults(spike(place, 2.0**-7, height), sets, 0, 0.99).ravel().tolist() == [True, False]
    assert not faults(spike(place, 2.0**-7, height), sets, 0, 1.2).any()


def test_tiles_beyond_the_set_are_left_out():
    """It is 0 on the diamond |x| + |y| ≤ 1, and 1 at the corners of the square around that."""
    sizes = [layer("dense", [1, 0, -1, 0, 0, 1, 0, -1]), layer("relu"), layer("dense", [1, 1, 1, 1])]
    outside = network(2, *sizes, layer("add", [-1]), layer("relu"))
    assert not faults(outside, [[[0, 0.5, 0.5], [0, 0.5, -0.5]]], 0, 0.3).any()
    assert faults(outside, [[[0, 0.5, 0.5, 0.16], [0, 0.5, -0.5, 0.16]]], 0, 0.3).all()


def test_a_poor_inverse_only_widens_the_tiles(monkeypatch):
    monkeypatch.setattr(np.linalg, "inv", lambda factor: np.linalg.pinv(factor) / 2)
    assert faults(spike(0.9, 0.05), [[[0, 1]]], 0, 0.9).all()


def test_halves_cover_their_tile_in_spite_of_rounding():
    tiling = tiles.Tiling.__new__(tiles.Tiling)
    tiling.lengths = np.ones((1, 1))
    for middle, radius in [(1.0, 2.0**-54), (0.0, 5e-324), (0.1, 0.3)]:
        box = Interval(np.array([[middle]]), np.array([[radius]]))
        halves = tiling.halved(tiles.Tiles(np.zeros(1, int), box, np.ones((1, 1, 2), bool))).boxes
        assert (abs(halves.mid - middle) + halves.rad >= radius).all() and halves.high[0] >= halves.low[1]


def test_sets_that_are_points_or_lost_and_the_meter():
    assert faults(NOTHING, [[[0, 0]], [[0, math.inf]], [[0, 1e200]]], 1, 0.5).all()
    of_one_pass = Meter(math.inf)
    faults(NOTHING, [[[0, 1]]] * 100, 0, 1, meter=of_one_pass)
    with pytest.raises(Rejected, match="above the limit"):
        faults(NOTHING, [[[0, 1]]] * 100, 0, 3e-4, meter=Meter(3 * of_one_pass.total))


@pytest.mark.soundness
def test_random_claims(tally):
    """A claim just misses the greatest or the least of the values at some points, or it leaves room around them."""
    for seed in range(40):
        rng = np.random.default_rng(seed)
        count = int(rng.integers(1, 4))
        record = random_network(rng, count, 1, scale=2)
        matrix = rng.normal(size=(count, 1 + int(rng.integers(1, 6)))) * 10 ** rng.uniform(-1.5, 0, (count, 1))
        weights = np.clip(rng.uniform(-2, 2, (matrix.shape[1] - 1, 2000)), -1, 1)
        points = matrix[:, :1] + matrix[:, 1:] @ weights
        slopes = rng.normal(size=count) * 0.2
        values = values_of(record, points)[0] - slopes @ points
        middle, radius = (values.max() + values.min()) / 2, np.ptp(values) / 2
        offsets = middle + radius * np.array([[1], [-1], [0]])
        errors = radius * np.array([[1.999], [1.999], [1.6]])
        scales = 10 ** rng.uniform(-0.5, 0.5, count)
        found = faults(record, [matrix] * 3, offsets, errors, scales, np.tile(slopes, (3, 1, 1)))
        assert found[:2].all(), seed
        tally[f"true claims about networks: {'left open' if found[2] else 'confirmed by tiles or a pass'}"] += 1
    assert tally["true claims about networks: left open"] < 4
