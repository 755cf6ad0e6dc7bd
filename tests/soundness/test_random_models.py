"""The checker accepts whatever the generator emits, and no precise trajectory leaves it."""

import random
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from oracle import assert_claims_hold, assert_hull_holds
from random_models import random_model, seeds
from random_routes import scrambled

import clrt_cert
from clrt_cert.formats.tables import model_from_dict

pytestmark = pytest.mark.soundness
LONG = settings().max_examples >= 1000


@pytest.mark.parametrize("shard", range(20 if LONG else 1))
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


@pytest.mark.parametrize("shard", range(1, 21 if LONG else 2))
def test_random_models_with_inputs_and_kinks(shard, tally):
    @given(seeds)
    @settings(max_examples=30 if LONG else 12)
    def run(seed):
        rng = random.Random(f"forced {shard} {seed}")
        model, options = random_model(rng, most=3, forced=True)
        try:
            tube = clrt_cert.certify(model_from_dict(model), **options | {"timeout": 30})
        except clrt_cert.NoTubeError:
            tally["random models with inputs or kinks: no step certified"] += 1
            return
        assert_claims_hold(tube.data, starts=3, seed=seed)
        x, y, u = tube.variables[0], tube.variables[-1], next(iter(model.get("inputs", "t")))
        assert_hull_holds(tube, rng.choice([f"abs({x}) - {y} + {u}", f"{x}*max({y}, {u})", f"sqrt({x}^2)"]), 2, seed)
        tally[f"random models with inputs or kinks: {'complete' if tube.complete else 'in part'}"] += 1
        tally.update(f"random models with inputs or kinks that rest on {name}.py" for name in tube.summary["modules"])

    run()
    assert all(tally[f"random models with inputs or kinks that rest on {name}.py"] for name in ("kinks", "mixing"))
    assert tally["random models with inputs or kinks: complete"] > (15 if LONG else 6)


@pytest.mark.parametrize("shard", range(10 if LONG else 1))
def test_random_routes(shard, tally):
    @given(seeds)
    @settings(max_examples=100 if LONG else 15)
    def run(seed):
        rng = random.Random(f"routes {shard} {seed}")
        if (data := scrambled(model_from_dict(random_model(rng)[0]), rng)) is None:
            return
        tube = clrt_cert.check(data)
        assert_claims_hold(data, starts=4, seed=seed)
        assert_hull_holds(tube, f"sin(t)*{tube.variables[0]} + {tube.variables[-1]}^2", starts=2, seed=seed)
        tally["random routes"] += 1
        for old, new in {(old, new) for piece in tube.theorem.pieces for old, new in pairwise(piece.legs)}:
            kind = ["keep the cell", "split", "merge"][np.sign(len(new.cell) - len(old.cell))]
            tally[f"links of random routes that {kind}"] += 1
            tally["links of random routes that absorb"] += new.first.absorbed is not None

    run()
    assert len(+tally) == 5


@pytest.mark.parametrize("shard", range(10 if LONG else 1))
def test_random_routes_with_inputs_and_kinks(shard, tally):
    @given(seeds)
    @settings(max_examples=25 if LONG else 5)
    def run(seed):
        rng = random.Random(f"forced routes {shard} {seed}")
        model, _ = random_model(rng, lengths=["0.05", "0.3"], widths=["0.01", "0.03"], most=2, forced=True)
        if (data := scrambled(model_from_dict(model), rng)) is None:
            return
        tube = clrt_cert.check(data)
        assert_claims_hold(data, starts=4, seed=seed)
        assert_hull_holds(tube, f"abs({tube.variables[0]})", starts=2, seed=seed)
        tally["random routes with inputs or kinks"] += 1
        for old, new in {(old, new) for piece in tube.theorem.pieces for old, new in pairwise(piece.legs)}:
            tally["links of those that have generators"] += any(leg.first.shape.generators for leg in (old, new))

    run()
    assert len(+tally) == 2


@pytest.mark.parametrize("shard", range(10 if LONG else 1))
def test_random_models_at_a_fine_tolerance(shard, tally):
    """That calls for higher degrees, absorbed errors and splits even on a short horizon."""

    @given(seeds)
    @settings(max_examples=30 if LONG else 12)
    def run(seed):
        rng = random.Random(f"fine {shard} {seed}")
        model = model_from_dict(random_model(rng, lengths=["1", "2", "3"], widths=["0.03", "0.15", "0.3"], most=2)[0])
        try:
            tube = clrt_cert.certify(model, tolerance=rng.choice([1e-4, 1e-6]), max_pieces=3, timeout=60)
        except clrt_cert.NoTubeError:
            return
        assert_claims_hold(tube.data, starts=2, seed=seed)
        tally[f"random models at a fine tolerance, with {'several legs' if 'legs' in tube.data else 'one leg'}"] += 1

    run()
    assert tally["random models at a fine tolerance, with several legs"]
