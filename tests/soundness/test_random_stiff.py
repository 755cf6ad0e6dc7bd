"""No precise trajectory leaves a tube of stiff steps, be its witnesses good, poor or forged."""

import random
from functools import cache

import pytest
from hypothesis import given, settings
from oracle import assert_claims_hold, assert_hull_holds
from random_models import seeds
from random_stiff import stiff_tube, with_poor_witnesses
from samples import STIFF, legs, stored
from test_forgery import change_a_field, forge, misplace_a_kink, rearrange, shrink_consistently, widen_an_input

from clrt_checker.verify import verify

pytestmark = pytest.mark.soundness
LONG = settings().max_examples >= 1000


@pytest.mark.parametrize("shard", range(10 if LONG else 1))
def test_random_stiff_models(shard, tally):
    @given(seeds)
    @settings(max_examples=30 if LONG else 4)
    def run(seed):
        if (tube := stiff_tube(random.Random(f"{shard} {seed}"))) is None:
            tally["random stiff models: no step certified"] += 1
            return
        assert_claims_hold(tube.data, starts=2, seed=seed)
        assert_hull_holds(tube, f"{tube.variables[0]} + {tube.variables[-1]}^2", starts=1, seed=seed)
        tally[f"random stiff models: {'complete' if tube.complete else 'in part'}"] += 1
        tally.update(f"random stiff models that rest on {name}.py" for name in tube.summary["modules"])

    run()
    assert all(tally[f"random stiff models that rest on {name}.py"] for name in ("frames", "steady"))


@pytest.mark.parametrize("shard", range(10 if LONG else 1))
def test_poor_witnesses(shard, tally):
    @given(seeds)
    @settings(max_examples=300 if LONG else 20)
    def run(seed):
        if data := with_poor_witnesses(random.Random(f"{shard} {seed}")):
            assert verify(data).complete
            assert_claims_hold(data, starts=3, seed=seed)
        tally[f"stiff steps with poor witnesses: {'accepted, and true by simulation' if data else 'no enclosure'}"] += 1

    run()
    assert tally["stiff steps with poor witnesses: accepted, and true by simulation"] > tally.total() / 2


def change_a_stiff_witness(data, rng):
    segments = [row for leg in [*legs(data), *[data.get("response")] * ("response" in data)] for row in leg["segments"]]
    witness = rng.choice([row["witness"] for row in segments if "stiff" in row["witness"]] or [{"stiff": {"order": 1}}])
    change_a_field(part := {"pieces": witness["stiff"], "model": witness["stiff"]}, rng)
    witness["stiff"] = part.get("pieces", {})


def forget_the_inputs(data, rng):
    """The reach shrinks, and with it the bounds. Or the response is left out."""
    factor = rng.choice([0, 0.5, 0.99])
    for row in (row for leg in legs(data) for row in leg["segments"] if "reach" in row["witness"]):
        lost = [(1 - factor) * reach for reach in row["witness"]["reach"]]
        row["bounds"] = [[low + less, high - less] for (low, high), less in zip(row["bounds"], lost, strict=True)]
        row["witness"]["reach"] = [factor * reach for reach in row["witness"]["reach"]]
        if factor == 0:
            del row["witness"]["reach"]
            data.pop("response", None)


def change_the_way(data, rng):
    """Boxes pose as ellipsoids or the reverse, or a step loses its frame."""
    leg = rng.choice(legs(data))
    if rng.random() < 0.5 and not leg.pop("boxes", False):
        leg["boxes"] = True
    for key in ("frame", "blocks", "gradient", "weights", "lines"):
        leg["segments"][-1]["witness"].get("stiff", {}).pop(key, None)


@cache
def original(number):
    if number < len(STIFF):
        return stored(STIFF[number])
    return tube.data if (tube := stiff_tube(random.Random(number))) else original(number + 1000)


@pytest.mark.parametrize("shard", range(10 if LONG else 1))
def test_forged_stiff_steps(shard, tally):
    @given(seeds)
    @settings(max_examples=200 if LONG else 30)
    def run(seed):
        rng = random.Random(f"stiff {shard} {seed}")
        base = original(rng.choice([*range(len(STIFF)), *range(10 + 4 * shard, 10 + 4 * shard + 4 * LONG)]))
        forgers = [change_a_field, rearrange, shrink_consistently, widen_an_input, misplace_a_kink]
        forge(
            base,
            rng.choice([*forgers, *[change_a_stiff_witness] * 3, forget_the_inputs, change_the_way]),
            rng,
            seed,
            tally,
        )

    run()
    assert len(tally) >= 4
