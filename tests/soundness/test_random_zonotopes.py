"""No run leaves zonotopes that the checker accepts, whether the generator wrote them or a forger changed them."""

import base64
import copy
import random
from functools import cache

import numpy as np
import pytest
from hypothesis import settings
from random_automata import random_automaton
from random_models import random_model
from samples import ZONOTOPES, stored
from test_forgery import change_a_field
from test_random_automata import nudge_the_model
from zonotope_oracle import assert_zonotopes_hold

import clrt_cert
from clrt_cert.formats.tables import model_from_dict
from clrt_checker.errors import Rejected
from clrt_checker.verify import verify

pytestmark = pytest.mark.soundness
LONG = settings().max_examples >= 1000
SHARDS = range(4 if LONG else 1)


def certified(model):
    try:
        return clrt_cert.certify(model_from_dict(model), method="zonotope", timeout=4, max_pieces=4)
    except clrt_cert.NoTubeError:
        return None


def plain_model(rng):
    model, _ = random_model(rng, most=3, forced=rng.random() < 0.5)
    return model


@pytest.mark.parametrize("shard", SHARDS)
@pytest.mark.parametrize("draw", [random_automaton, plain_model])
def test_random_models(draw, shard, tally):
    for seed in range(25 * shard, 25 * shard + (25 if LONG else 8)):
        if (tube := certified(draw(random.Random(seed)))) is None:
            tally["random models by zonotopes: no step certified"] += 1
            continue
        assert_zonotopes_hold(tube.data, tube.theorem, runs=2, seed=seed)
        tally[f"random models by zonotopes: {'complete' if tube.complete else 'in part'}"] += 1
        tally.update(f"properties by zonotopes: {verdict}" for verdict in tube.verdicts.values())
    assert tally["random models by zonotopes: complete"] > (12 if LONG else 3)


def a_track(data, rng):
    return rng.choice(rng.choice(data["cells"])["tracks"])


def scale_a_hint(data, rng):
    """Four bytes that read as an ordinary number are scaled as one."""
    track = a_track(data, rng)
    hints = bytearray(base64.b64decode(track["hints"]))
    numbers = {at: np.frombuffer(hints[at : at + 4], "<f4")[0] for at in range(len(hints) - 3)}
    if places := [at for at, number in numbers.items() if 1e-6 < abs(number) < 1e3]:
        at = rng.choice(places)
        hints[at : at + 4] = np.array(numbers[at] * rng.choice([0, 0.5, 0.9, 1.1, 2, -1]), "<f4").tobytes()
        track["hints"] = base64.b64encode(hints).decode()


def change_a_track(data, rng):
    track = a_track(data, rng)
    moves = track["moves"].split()
    match rng.randrange(4):
        case 0 if "from" in track:
            track["from"][rng.randrange(2)] += rng.choice([-1, 1])
        case 1 if "members" in track:
            track["members"].pop(rng.randrange(len(track["members"])))
        case 2 if moves:
            moves[rng.randrange(len(moves))] = rng.choice(["flow", "reach", "take"])
            track["moves"] = " ".join(moves)
        case _:
            rng.choice(data["cells"])["tracks"].pop()


def change_a_program(data, rng):
    change_a_field({"pieces": data["programs"], "model": data["programs"]}, rng)


def change_the_model(data, rng):
    data["model"].setdefault("jump", [])
    nudge_the_model(data, rng)


def change_model_and_program_alike(data, rng):
    """The rule 'program' still holds, so the hints alone are wrong."""
    model, shift = data["model"], f" + {rng.choice(['1e-4', '0.01', '-0.05', '0.3', '-1'])}"
    mode, field = rng.choice(list(data["programs"]["fields"].items()))
    row = rng.randrange(len(field["outputs"]))
    field["outputs"][row] += shift
    name, own = data["states"][row], model.get("modes", {}).get(mode, model).setdefault("dynamics", {})
    own[name] = (own.get(name) or model["dynamics"][name]) + shift


def claim_more(data, rng):
    """Of the initial set, of the horizon, or of the properties."""
    model = data["model"]
    match rng.randrange(3):
        case 0:
            initial = model.get("initial") or model["initial_ball"]
            change_a_field({"pieces": initial, "model": initial}, rng)
        case 1:
            model["horizon"] = ["0", f"{float(np.ravel(model['horizon'])[-1]) * rng.choice([0.9, 1.001, 1.1]):.4f}"]
        case 2:
            data["verdicts"] = {name: {"verdict": "proved"} for name in data["verdicts"]}


FORGERS = [scale_a_hint, scale_a_hint, change_a_track, change_a_program, change_the_model, claim_more]
FORGERS += [change_model_and_program_alike, change_model_and_program_alike]


@pytest.mark.parametrize("shard", SHARDS)
def test_forged_zonotopes(shard, tally):
    for seed in range(200 if LONG else 40):
        rng = random.Random(f"zonotopes {shard} {seed}")
        data = copy.deepcopy(base := original(rng.choice(list(ZONOTOPES))))
        rng.choice(FORGERS)(data, rng)
        if data == base:
            continue
        try:
            theorem = verify(data)
        except Rejected as error:
            tally[f"forged zonotopes: rejected by the rule {error.rule}"] += 1
        else:
            assert_zonotopes_hold(data, theorem, runs=2, seed=seed)
            tally["forged zonotopes: accepted, and true by simulation"] += 1
    assert all(tally[f"forged zonotopes: rejected by the rule {rule}"] for rule in ("relaxation", "program", "format"))


original = cache(stored)


@pytest.mark.parametrize("name", ZONOTOPES)
def test_the_stored_ones_hold_and_the_oracle_notices_another_model(name):
    data = copy.deepcopy(original(name))
    theorem = verify(data)
    assert theorem.complete and "unknown" not in theorem.summary()["properties"].values()
    assert_zonotopes_hold(data, theorem)
    for table in [data["model"], *data["model"].get("modes", {}).values()]:
        table["dynamics"] = {name: f"{text} + 3" for name, text in table.get("dynamics", {}).items()}
    with pytest.raises(AssertionError, match="leaves the tube"):
        assert_zonotopes_hold(data, theorem)
