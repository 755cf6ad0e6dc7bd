"""No run leaves a graph of stages that the checker accepts, whether the generator wrote it or a forger changed it."""

import copy
import random
from dataclasses import replace
from functools import cache

import hand_stages
import pytest
from hypothesis import settings
from random_automata import random_automaton
from run_oracle import assert_runs_obey
from samples import STAGED, stored
from test_forgery import change_a_field

import clrt_cert
from clrt_cert.flow.stiff import stepper
from clrt_cert.flow.stiff.methods import StiffMethod
from clrt_cert.formats.tables import model_from_dict
from clrt_cert.reach.control import local
from clrt_checker.errors import Rejected
from clrt_checker.verify import verify

pytestmark = pytest.mark.soundness
LONG = settings().max_examples >= 1000
BY_HAND = [hand_stages.timed, hand_stages.crossing, hand_stages.window, hand_stages.looping]
QUICK_SEEDS = [1, 2, 10, 16, 22, 39]


def certified(seed):
    try:
        return clrt_cert.certify(model_from_dict(random_automaton(random.Random(seed))), method="polynomial", timeout=4)
    except clrt_cert.NoTubeError:
        return None


@pytest.mark.parametrize("shard", range(6 if LONG else 1))
def test_random_automata(shard, tally):
    for seed in range(500 + 30 * shard, 530 + 30 * shard) if LONG else QUICK_SEEDS:
        if (tube := certified(seed)) is None:
            tally["random automata: no step certified"] += 1
            continue
        summary = tube.theorem.summary()
        fates = assert_runs_obey(tube.data, summary, runs=4 if LONG else 2, seed=seed)
        tally[f"random automata: {'complete' if summary['complete'] else 'in part'}"] += 1
        tally.update(f"properties of random automata: {verdict}" for verdict in summary["properties"].values())
        tally.update({f"runs of random automata: {fate}": count for fate, count in fates.items()})
    assert tally["random automata: complete"] > (15 if LONG else 3)


def graphs(data):
    return [data, *(verdict["run"] for verdict in data["verdicts"].values() if "run" in verdict)]


def a_stage(data, rng):
    return rng.choice(rng.choice([data, *graphs(data)])["stages"])


def change_within(table, rng):
    """One field at any depth, but not the table itself."""
    change_a_field({"pieces": table, "model": table}, rng)


def change_the_model(data, rng):
    model = data["model"]
    change_within(rng.choice([model, model["jump"], model["jump"], model.get("property", model)]), rng)


def nudge_the_model(data, rng):
    """A guard, a reset, an invariant, an equation or a property is off by a little."""
    model = data["model"]
    modes = list(model.get("modes", {}).values())
    places = [(table, key) for table in [*model["jump"], *modes, *model.get("property", [])] for key in table]
    places = [(table, key) for table, key in places if key in ("when", "invariant", "always", "eventually", "every")]
    tables = [one.get(key, {}) for one in [model, *modes, *model["jump"]] for key in ("dynamics", "reset")]
    table, key = rng.choice(places + [(table, name) for table in tables for name in table])
    table[key] += f" {rng.choice('+-')} {rng.choice(['1e-9', '1e-4', '0.003', '0.05', '0.3'])}"


def change_the_rules(data, rng):
    """The same graph is claimed for an automaton with other jumps."""
    model = data["model"]
    jump, name, modes = rng.choice(model["jump"]), rng.choice(data["states"]), list(model.get("modes") or ["default"])
    level = rng.choice(a_stage(data, rng)["legs"][0]["segments"])["center"][data["states"].index(name)]
    guard = f"{name} {rng.choice('<>')} {level + rng.choice([-0.3, -0.01, 0.01, 0.3]):.4f}"
    match rng.randrange(5):
        case 0:
            jump["optional"] = not jump.get("optional")
        case 1:
            jump.pop("from", None)
        case 2:
            model["max_jumps"] = str(rng.randrange(3))
        case 3:
            model["jump"].append({"when": guard, "to": rng.choice(modes), "optional": rng.random() < 0.5})
        case 4:
            model.setdefault("modes", {}).setdefault(rng.choice(modes), {})["invariant"] = guard


def change_a_witness(data, rng):
    stage = a_stage(data, rng)
    change_within(
        rng.choice([stage, *(stage[key] for key in ("exits", "exits", "meetings", "proofs") if key in stage)]), rng
    )


def drop_a_branch(data, rng):
    """An exit goes, or its runs are said to be none or to end, or its event is left to no one."""
    stage = a_stage(data, rng)
    if not (exits := [one for one in stage.get("exits", []) if "links" in one or "ends" in one]):
        return
    chosen, way = rng.choice(exits), rng.choice(["refute", "end", "ignore", "link"])
    if way == "ignore":
        stage["exits"] = [one for one in stage["exits"] if one["event"] != chosen["event"]]
        stage["ignores"] = [*stage.get("ignores", []), chosen["event"]]
    elif way == "link" and "links" in chosen:
        rng.choice(chosen["links"])["to"] += rng.choice([-1, 1])
    else:
        chosen.pop("links", None)
        chosen.pop("ends", None)
        chosen |= {"ends": True} if way == "end" else {}


def claim_more(data, rng):
    """Of the runs that enter a stage, or of a property."""
    stage, names = a_stage(data, rng), list(data["verdicts"])
    match rng.randrange(5):
        case 0:
            stage["calm"] = True
        case 1:
            stage["jumps"] = max(0, stage["jumps"] + rng.choice([-1, 1]))
        case 2:
            stage["met"] = rng.sample(names, min(1, len(names)))
        case 3:
            stage["ball"] = [0]
        case 4:
            data["verdicts"] = {name: {"verdict": "proved"} for name in names}


def move_a_stage(data, rng):
    """All its sets move a little in one state or in the clock, so that only the landing can notice."""
    stage, shift = a_stage(data, rng), rng.choice([-1, 1]) * rng.choice([1e-9, 1e-5, 1e-3, 0.05])
    row = rng.randrange(len(stage["legs"][0]["end"]["center"]))
    for leg in stage["legs"]:
        for one in [*leg["segments"], leg["end"]]:
            one["center"][row] += shift
        for segment in leg["segments"]:
            segment["tube"]["center"][row] += shift
            segment["bounds"][row] = [end + shift for end in segment["bounds"][row]]


def use_format_3(data, rng):
    """A clock is claimed, a jump is declined, a run is left alone, or a violation is said to come earlier."""
    data["version"] = 3
    stage = a_stage(data, rng)
    violations = [verdict for verdict in data["verdicts"].values() if "run" in verdict]
    match rng.randrange(4):
        case 0:
            clocks = rng.sample(range(len(data["states"])), rng.randrange(2))
            for one in (one for graph in graphs(data) for one in graph["stages"]):
                one["clocks"] = sorted({*one.get("clocks", []), *clocks})
                one["exits"] = [way_out for way_out in one.get("exits", []) if way_out["event"] != "end"]
        case 1:
            jump = rng.randrange(len(data["model"].get("jump", [None])))
            stage["ignores"] = sorted({*stage.get("ignores", []), jump}, key=str)
            stage["exits"] = [way_out for way_out in stage.get("exits", []) if way_out["event"] != jump]
        case 2:
            for way_out in (way_out for way_out in stage.get("exits", []) if way_out.pop("links", None)):
                way_out["ends"] = True
        case 3 if violations:
            verdict = rng.choice(violations)
            verdict["earliest"] = f"{float(verdict['time']) - rng.choice([1e-7, 1e-6, 0.3, -0.1]):.8f}"
            nudge_the_model(data, rng)


FORGERS = [change_the_model, nudge_the_model, change_the_rules, change_a_witness, drop_a_branch, claim_more]
FORGERS += [nudge_the_model, change_a_witness, move_a_stage, use_format_3]


@cache
def original(name):
    if not isinstance(name, int):
        return stored(name) if isinstance(name, str) else name()
    tube = certified(name)
    return tube.data if tube and tube.theorem.work < 3 else original(name + 1000)


def forge_stages(base, rng, seed, tally):
    data = copy.deepcopy(base)
    rng.choice(FORGERS)(data, rng)
    if data == base:
        return
    try:
        summary = verify(data).summary()
    except Rejected as error:
        tally[f"forged stages: rejected by the rule {error.rule}"] += 1
    else:
        assert_runs_obey(data, summary, runs=3, seed=seed)
        tally["forged stages: accepted, and true by simulation"] += 1


@pytest.mark.parametrize("shard", range(6 if LONG else 1))
def test_forged_stages(shard, tally):
    names = [*BY_HAND, *STAGED, *(range(300 + 10 * shard, 310 + 10 * shard) if LONG else [])]
    for seed in range(250 if LONG else 45):
        rng = random.Random(f"stages {shard} {seed}")
        forge_stages(original(rng.choice(names)), rng, seed, tally)
    assert all(tally[f"forged stages: rejected by the rule {rule}"] for rule in ("watch", "landing", "format"))


@pytest.mark.parametrize("shard", range(6 if LONG else 1))
def test_stiff_steps_in_stages(shard, tally, monkeypatch):
    """They are taken whether they pay or not. Each graph is then forged a few times."""
    monkeypatch.setattr(local, "LOCAL", replace(local.LOCAL, stiff_from=-1e30))
    monkeypatch.setattr(stepper, "HEURISTICS", replace(stepper.HEURISTICS, worthwhile_norm=0))
    if shard % 2:
        monkeypatch.setattr(
            local, "stiff_method", lambda _, __, is_rescaled: StiffMethod.FRAMES if is_rescaled else StiffMethod.METRIC
        )
    for seed in range(800 + 15 * shard, 815 + 15 * shard) if LONG else QUICK_SEEDS[:2]:
        if (tube := certified(seed)) is None or "given" not in tube.summary["modules"]:
            continue
        assert_runs_obey(tube.data, tube.theorem.summary(), runs=3, seed=seed)
        tally["random automata with stiff steps"] += 1
        for number in range(8 if LONG else 2):
            forge_stages(tube.data, random.Random(f"{seed} {number}"), seed, tally)
    assert tally["random automata with stiff steps"]


@pytest.mark.parametrize(
    ("name", "forge", "words"),
    [
        ("two_bounces", lambda model: model["parameters"].update(k=["0.8", "0.9"]), "leaves the tube"),
        ("two_bounces", lambda model: model["property"][0].update(always="x > 0.001"), "above ground fails"),
        ("two_bounces", lambda model: model["property"][1].update(eventually="v > 4"), "is never met"),
        ("two_bounces", lambda model: model["property"][2].update(always="x < 0.6"), "no run breaks"),
        ("two_bounces", lambda model: model.update(max_jumps="1"), "cut off unannounced"),
        ("two_bounces", lambda model: model.update(modes={"default": {"invariant": "t < 1"}}), "ends unannounced"),
    ],
)
def test_the_oracle_notices_false_claims_about_runs(name, forge, words):
    data = copy.deepcopy(original(name))
    forge(data["model"])
    with pytest.raises(AssertionError, match=words):
        assert_runs_obey(data, summary_of(name), runs=1)


@cache
def summary_of(name):
    return verify(original(name)).summary()
