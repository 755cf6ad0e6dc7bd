"""Random automata that call random networks: no run leaves their tubes, and each counterexample is a true run."""

import copy
import random

import numpy as np
import pytest
from hypothesis import settings
from random_automata import random_automaton
from random_networks import layer, numbers_of, random_network, values_of
from random_settling import equilibrium, random_settling, sampling
from samples import NEURAL, stored
from test_random_forever import assert_hulls_hold
from test_random_zonotopes import FORGERS, scale_a_hint
from zonotope_oracle import assert_zonotopes_hold

import clrt_cert
from clrt_cert.formats.tables import model_from_dict
from clrt_checker.errors import Rejected
from clrt_checker.verify import verify

pytestmark = pytest.mark.soundness
LONG = settings().max_examples >= 1000


def with_calls(model, rng, size):
    """Some equations, resets, guards and properties get a small multiple of a call."""
    names = list(model.get("dynamics") or model["modes"]["a"]["dynamics"])
    model["networks"] = {"f": random_network(np.random.default_rng(rng.randrange(10**9)), 2, 2)}

    def call():
        arguments = [
            rng.choice([*names, *names, f"0.5*{rng.choice(names)} + 0.2", f"sin({names[0]})"]) for _ in range(2)
        ]
        return f"{size}*f({', '.join(arguments)})[{rng.randrange(2)}]"

    parts = [model, *model.get("modes", {}).values(), *model.get("jump", []), *model.get("property", [])]
    places = [(part[key], name) for part in parts for key in ("dynamics", "reset") for name in part.get(key, {})]
    places = [(table, name) for table, name in places if table[name] != "0"]
    places += [(part, key) for part in parts for key in ("when", "always", "eventually") if key in part]
    for table, key in rng.sample(places, min(3, len(places))):
        table[key] = f"{table[key]} + {call()}"
    return model


@pytest.mark.parametrize("shard", range(6 if LONG else 1))
def test_random_automata_with_networks(shard, tally):
    for seed in range(25 * shard, 25 * shard + (25 if LONG else 8)):
        rng = random.Random(seed)
        model = with_calls(random_automaton(rng), rng, "0.1")
        try:
            tube = clrt_cert.certify(model_from_dict(model), timeout=6 if LONG else 3, max_pieces=4)
        except clrt_cert.NoTubeError:
            tally["automata with networks: no step certified"] += 1
            continue
        assert_zonotopes_hold(tube.data, tube.theorem, runs=2, seed=seed)
        tally[f"automata with networks: {'complete' if tube.complete else 'in part'}"] += 1
        tally.update(f"properties with networks: {verdict}" for verdict in tube.verdicts.values())
    assert (
        tally["automata with networks: complete"] > (12 if LONG else 3) and tally["properties with networks: violated"]
    )


@pytest.mark.parametrize("kind", [equilibrium, sampling])
def test_random_loops_with_no_end(kind, tally):
    for seed in range(100, 112) if LONG else [1]:
        rng = random.Random(f"{kind.__name__} {seed}")
        model = with_calls(random_settling(rng, kind), rng, "0.02")
        tube = clrt_cert.certify(model_from_dict(model), timeout=30, max_pieces=8)
        assert_zonotopes_hold(tube.data, tube.theorem, runs=2, seed=seed)
        if tube.forever:
            assert "z" not in model["dynamics"], "a drift was taken for a return"
            assert_hulls_hold(tube, rng)
        tally[f"loops with networks and no end: {'closed' if tube.forever else 'left open'}"] += 1
    assert tally["loops with networks and no end: closed"] > (5 if LONG else 0)


def change_a_weight(data, rng):
    layers = rng.choice(list(data["model"]["networks"].values()))["layers"]
    place = rng.choice([place for place, one in enumerate(layers) if one["kind"] in ("dense", "add")])
    numbers = numbers_of(layers[place])
    numbers[rng.randrange(len(numbers))] += rng.choice([1e-9, 1e-4, -0.01, 0.3, -2])
    layers[place] = layer(layers[place]["kind"], numbers, layers[place].get("of"))


def change_an_activation(data, rng):
    layers = rng.choice(list(data["model"]["networks"].values()))["layers"]
    kinds = ["relu", "tanh", "sigmoid", "softplus"]
    rng.choice([one for one in layers if one["kind"] in kinds])["kind"] = rng.choice(kinds)


def change_a_counterexample(data, rng):
    for verdict in (one for one in data["verdicts"].values() if "run" in one):
        match rng.randrange(4):
            case 0:
                scale_a_hint({"cells": [verdict["run"]]}, rng)
            case 1:
                verdict["run"]["tracks"].pop(rng.randrange(len(verdict["run"]["tracks"])))
            case 2:
                verdict["time"] = f"{float(verdict['time']) * rng.choice([0.5, 0.99, 1.01]):.6f}"
            case 3:
                name = rng.choice(list(verdict["start"]))
                verdict["start"][name] = f"{float(verdict['start'][name]) - rng.choice([1e-9, 0.001, 0.05]):.10f}"


def change_a_return(data, rng):
    for lap in data.get("returns", []):
        match rng.randrange(3):
            case 0:
                scale_a_hint(lap, rng)
            case 1:
                ends = lap["box"][rng.choice(list(lap["box"]))]
                ends[0] = f"{float(ends[0]) + rng.choice([0.01, 0.2, 0.45]) * (float(ends[1]) - float(ends[0])):.12f}"
            case 2:
                data[rng.choice(["restart", "span"])] = f"{float(data['restart']) * rng.choice([0.5, 1.3, 2]):.3f}"


@pytest.mark.parametrize("shard", range(4 if LONG else 1))
def test_forged_networks(shard, tally):
    own = [change_a_weight, change_a_weight, change_an_activation, change_a_counterexample, change_a_return]
    for seed in range(200 if LONG else 40):
        rng = random.Random(f"networks {shard} {seed}")
        data = copy.deepcopy(base := stored(rng.choice(list(NEURAL))))
        rng.choice(rng.choice([own, own, FORGERS]))(data, rng)
        if data == base:
            continue
        try:
            theorem = verify(data)
        except Rejected as error:
            tally[f"forged networks: rejected by the rule {error.rule}"] += 1
        else:
            assert_zonotopes_hold(data, theorem, runs=1, seed=seed)
            tally["forged networks: accepted, and true by simulation"] += 1
    assert tally["forged networks: rejected by the rule relaxation"] > 4


@pytest.mark.parametrize("name", NEURAL)
def test_the_stored_ones_hold_and_the_oracle_notices_another_network(name):
    data = stored(name)
    theorem = verify(data)
    assert theorem.complete and "unknown" not in theorem.summary()["properties"].values()
    assert_zonotopes_hold(data, theorem, runs=2)
    for record in data["model"]["networks"].values():
        results = len(values_of(record, [0.0] * int(record["arguments"])))
        record["layers"].append(layer("add", [0.3] * results))
    with pytest.raises(AssertionError, match="leaves the tube"):
        assert_zonotopes_hold(data, theorem)
