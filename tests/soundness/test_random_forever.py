"""No run leaves a graph for all time, however long it is followed, nor one that a forger has changed."""

import copy
import random

import hand_stages
import pytest
from hypothesis import settings
from random_settling import KINDS, random_settling
from run_oracle import ROOM, assert_runs_obey, machine_for, random_run
from samples import FOR_EVER, stored
from test_random_automata import FORGERS, a_stage, change_the_model, change_the_rules, nudge_the_model

import clrt_cert
from clrt_cert.formats.tables import model_from_dict
from clrt_checker.errors import Rejected
from clrt_checker.verify import verify

pytestmark = pytest.mark.soundness
LONG = settings().max_examples >= 1000
ROUNDED = 2e-13  # the oracle rounds the time of a timed jump, so its states there are truly a little earlier or later
NEED_JUMPS = [change_the_model, change_the_rules, nudge_the_model]
BY_HAND = [hand_stages.resting, hand_stages.sawtooth, hand_stages.sampled, hand_stages.stopping]


def assert_hulls_hold(tube, rng):
    """At true times, which the product works out from what each return takes off the clocks."""
    machine = machine_for(tube.data, tube.summary)
    points = random_run(machine, rng, machine.end).points
    for point in rng.sample(points, min(12, len(points))):
        bounds = tube.hull([max(machine.begin, point.t - ROUNDED), point.t + ROUNDED], tolerance=0.02)
        x = point.x[: bounds.shape[1]]
        room = 30 * ROOM * (1 + abs(x))
        assert ((bounds[..., 0] - room <= x) & (x <= bounds[..., 1] + room)).all(1).any(), f"the hull misses {point}"


@pytest.mark.parametrize("kind", KINDS)
def test_random_models_with_no_end(kind, tally):
    for seed in range(100, 116) if LONG else [3]:
        rng = random.Random(f"{kind.__name__} {seed}")
        model = random_settling(rng, kind)
        tube = clrt_cert.certify(model_from_dict(model), timeout=30, tolerance=0.01 if LONG else 0.1)
        assert_runs_obey(tube.data, tube.summary, runs=3 if LONG else 1, seed=seed)
        if "z" in model["dynamics"]:
            assert not tube.forever, "a drift was taken for a return"
            tally["models with no end: a drift, and no return"] += 1
        elif tube.forever:
            assert_hulls_hold(tube, rng)
            tally["models with no end: closed"] += 1
            for number in range(6 if LONG and tube.theorem.work < 3 else 0):
                forge(tube.data, random.Random(f"{seed} {number}"), tally)
        else:
            tally[f"models with no end: left open ({kind.__name__} {seed})"] += 1
        tally.update(f"properties of models with no end: {verdict}" for verdict in tube.verdicts.values())
    assert tally["models with no end: closed"] > (8 if LONG else 0)


def returns_in(data):
    return [one for stage in data["stages"] for one in stage.get("exits", []) if "returns" in one]


def move_the_restart(data, rng):
    key = rng.choice(["restart", "restart", "span"])
    data[key] = f"{float(data[key]) + rng.choice([-1, 1]) * rng.choice([1e-6, 0.1, 1, 5]):.7f}"


def change_a_return(data, rng):
    """It leads elsewhere, or is none, or another exit is one."""
    exits = [one for one in a_stage(data, rng).get("exits", []) if "links" in one]
    match rng.randrange(3):
        case 0:
            rng.choice(returns_in(data))["links"][0]["to"] = rng.randrange(len(data["stages"]))
        case 1:
            del rng.choice(returns_in(data))["returns"]
        case 2 if exits:
            rng.choice(exits)["returns"] = True


def let_time_in(data, rng):
    """By a change that would show only after the span."""
    model, late = data["model"], f"{1.5 * float(data['span']) + 0.123:.3f}"
    name = rng.choice(list(model["initial"]))
    match rng.randrange(4):
        case 0:
            model.setdefault("jump", []).append({rng.choice(["at", "every"]): late, "reset": {name: f"{name} + 50"}})
        case 1:
            model.setdefault("jump", []).append({"when": f"t >= {late} and {name} < 40", "reset": {name: "50"}})
        case 2:
            hand_stages.claim(data, always=f"t < {late}")
        case 3:
            hand_stages.claim(data, always=f"{name} > 1000", during=[late, "inf"])


def narrow_a_range(data, rng):
    if "frozen" in data and rng.random() < 0.5:
        ends, side = rng.choice(list(rng.choice(list(data["frozen"].values())).values())), rng.randrange(2)
        ends[side] = repr(float(ends[side]) + rng.choice([0.01, 0.3]) * (float(ends[1 - side]) - float(ends[side])))
        return
    stage = a_stage(data, rng)
    if "ranges" not in stage:
        count = len(data["states"])
        stage["ranges"] = [{"segment": 0, "bounds": copy.deepcopy(stage["legs"][0]["segments"][0]["bounds"][:count])}]
    pair = rng.choice(rng.choice(stage["ranges"])["bounds"])
    side = rng.randrange(2)
    pair[side] += rng.choice([0.001, 0.1]) * (pair[1 - side] - pair[side])


def forge(base, rng, tally):
    data = copy.deepcopy(base)
    of_jumps = [forger for forger in FORGERS if "jump" in base["model"] or forger not in NEED_JUMPS]
    rng.choice(rng.choice([of_jumps, [move_the_restart, change_a_return, let_time_in, narrow_a_range]]))(data, rng)
    if data == base:
        return
    try:
        summary = verify(data).summary()
    except Rejected as error:
        tally[f"forged returns: rejected by the rule {error.rule}"] += 1
    else:
        assert_runs_obey(data, summary, runs=2, seed=rng.randrange(1000))
        tally["forged returns: accepted, and true by simulation"] += 1


@pytest.mark.parametrize("shard", range(4 if LONG else 1))
def test_forged_returns(shard, tally):
    originals = [*(build() for build in BY_HAND), *map(stored, FOR_EVER)]
    for seed in range(200 if LONG else 40):
        rng = random.Random(f"returns {shard} {seed}")
        forge(rng.choice(originals), rng, tally)
    assert all(tally[f"forged returns: rejected by the rule {rule}"] for rule in ("return", "landing"))


def test_the_oracle_notices_a_run_that_leaves_late():
    data = stored("thermostat_band")
    summary = verify(data).summary()
    data["model"]["jump"].append({"at": f"{2 * summary['time'][1]:.2f}", "reset": {"x": "x + 0.01"}, "to": "off"})
    data["model"]["modes"]["off"] = {"dynamics": {"x": "-0.5*x + 30*max(0, t - 3)"}}
    with pytest.raises(AssertionError, match="leaves the tube"):
        assert_runs_obey(data, summary, runs=1)
