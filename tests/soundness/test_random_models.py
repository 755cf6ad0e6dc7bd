"""The checker accepts whatever the generator emits, and no precise trajectory leaves it."""

import random

import pytest
from hypothesis import given, settings
from oracle import assert_claims_hold, assert_hull_holds
from random_models import random_model, seeds

import clrt_cert
from clrt_cert.formats.tables import model_from_dict

pytestmark = pytest.mark.soundness
LONG = settings().max_examples >= 1000


@pytest.mark.parametrize("shard", range(20 if LONG else 2))
def test_random_models(shard, tally):
    @given(seeds)
    @settings(max_examples=105 if LONG else 25)
    def run(seed):
        model, options = random_model(random.Random(f"{shard} {seed}"))
        try:
            tube = clrt_cert.certify(model_from_dict(model), **options)
        except clrt_cert.NoTubeError:
            tally["random models: no step certified"] += 1
            return
        assert_claims_hold(tube.data, starts=3, seed=seed)
        assert_hull_holds(tube, f"sin(t)*{tube.variables[0]} + atan({tube.variables[-1]})^2", starts=2, seed=seed)
        tally[f"of the random models, in format {tube.data['version']}"] += 1
        tally[f"random models: certified by {options['method']}, {'complete' if tube.complete else 'in part'}"] += 1

    run()
    assert tally["random models: no step certified"] < tally.total() / 20
