"""Change a valid certificate in any way: the checker rejects it, or what it now claims is true."""

import copy
import random
from decimal import Decimal
from functools import cache

import pytest
from hypothesis import given, settings
from oracle import assert_claims_hold
from random_models import random_model, seeds
from random_routes import scrambled
from samples import legs, stored

import clrt_cert
from clrt_cert.formats.tables import model_from_dict
from clrt_checker.errors import Rejected
from clrt_checker.verify import verify

pytestmark = pytest.mark.soundness
LONG = settings().max_examples >= 1000
FACTORS = [0, -1, 0.1, 0.5, 0.9, 0.99, 0.999999, 1.000001, 1.01, 1.1, 2, 1e6, 1e-300, 1e300]
SWAPS = {"forward": "backward", "backward": "forward", "speed": "sweep", "unknown": "proved", "violated": "proved"}
EDITS = [("+", "-"), ("-", "+"), ("*", "/"), ("sin", "cos"), ("<", ">"), (" or ", " and "), ("1", "2"), ("^2", "^3")]


@cache
def original(number):
    if number < 4:
        return stored(["dubins_eigen", "vanderpol_verdicts", "disc_pieces", "ring_sector"][number])
    model, options = random_model(random.Random(number))
    begin, end = (model := model_from_dict(model)).horizon
    try:
        return clrt_cert.certify(model, **options | {"step": f"{float(end - begin) / 3.99:.3g}", "max_pieces": 2}).data
    except clrt_cert.NoTubeError:
        return original(number + 1000)


def place(data, rng):
    """A random container and key. Each level is chosen evenly, so short fields are hit as often as matrices."""
    parent, key = data, rng.choice(["legs" if "legs" in data else "pieces"] * 8 + ["model"] * 2 + list(data))
    while isinstance(child := parent[key], dict | list) and child and rng.random() < 0.97:
        keys = list(child) + ["segments"] * 8 * ("segments" in child) if isinstance(child, dict) else range(len(child))
        parent, key = child, rng.choice(keys)
    return parent, key


def change_a_field(data, rng):
    parent, key = place(data, rng)
    value = parent[key]
    if isinstance(value, dict | list) or rng.random() < 0.03:
        del parent[key]
    elif isinstance(value, int):
        parent[key] = value + rng.choice([-3, -1, 1, 3, value, -value]) if value else rng.randint(1, 6)
    elif isinstance(value, float):
        parent[key] = value * rng.choice(FACTORS) + rng.choice([0, 0, 0, 1e-9, -1e-3])
    elif isinstance(value, str) and value.lstrip("-").replace(".", "").isdigit():
        parent[key] = (
            f"{Decimal(value) + Decimal(rng.choice(['1e-12', '1e-4', '0.01', '0.3'])) * rng.choice([-1, 1]):f}"
        )
    elif isinstance(value, str):
        parent[key] = SWAPS.get(value) or value.replace(*rng.choice([e for e in EDITS if e[0] in value] or EDITS), 1)


def rearrange(data, rng):
    """Drop, swap or repeat segments or pieces, and perhaps mend the times to hide it."""
    rows = rng.choice([data.get("legs", data["pieces"]), *[rng.choice(legs(data))["segments"]] * 3])
    times, i, j = [(row.get("t0"), row.get("t1")) for row in rows], rng.randrange(len(rows)), rng.randrange(len(rows))
    if (way := rng.choice(["drop", "swap", "repeat"])) == "swap":
        rows[i], rows[j] = rows[j], rows[i]
    elif way == "drop":
        del rows[i]
    else:
        rows.insert(j, copy.deepcopy(rows[i]))
    if times[0][0] and rng.random() < 0.7:
        del rows[len(times) :]
        for row, (t0, t1) in zip(rows, times, strict=False):
            row |= {"t0": t0, "t1": t1}


def shrink_consistently(data, rng):
    """Shrink all that follows from some point on, so that the rules still agree everywhere but there."""
    piece, factor = rng.choice(legs(data)), rng.choice([0.3, 0.8, 0.97, 0.9999])
    first = rng.randrange(len(piece["segments"]))
    for row in [*piece["segments"][first:], piece["end"]]:
        row["delta"] *= factor
        if "bounds" not in row:
            continue
        row["bounds"] = [[a + (1 - factor) * (b - a) / 2, b - (1 - factor) * (b - a) / 2] for a, b in row["bounds"]]
        if "Delta" in row:
            row["Delta"] *= factor
        if "inner" in row["witness"]:
            row["witness"]["inner"] *= factor


def weaken_all_but_one(data, rng):
    """Make every claim generous, so that no other rule stands in the way; then change fields at random."""
    for piece in legs(data):
        for index, row in enumerate([*piece["segments"], piece["end"]], 1):
            row["delta"] *= 1.2**index
            if "bounds" in row:
                row["bounds"] = [[a - 2 * (b - a), b + 2 * (b - a)] for a, b in row["bounds"]]
            if "Delta" in row:
                row |= {
                    "Delta": 9 * row["Delta"],
                    "Lambda": row["Lambda"] * (2 if "weights" in row["witness"] else 1.1),
                }
                row["witness"] |= {"kind": "sweep", "enclosure": [4 * v for v in row["witness"]["enclosure"]]}
    change_a_field(data, rng)


def flip_signs(data, rng):
    """Negate one kind of number everywhere, to turn inequalities around."""
    key = rng.choice(["delta", "Lambda", "Delta", "enclosure", "weights", "inner", "units"])
    for row in (row for piece in legs(data) for row in piece["segments"]):
        for record in (record for record in (row, row["witness"]) if key in record):
            record[key] = [-v for v in record[key]] if isinstance(record[key], list) else -record[key]
    shrink_consistently(data, rng)


FORGERS = [change_a_field] * 5 + [rearrange, shrink_consistently, weaken_all_but_one, weaken_all_but_one, flip_signs]


def forget_the_error(data, rng):
    """From one link on, the absorbed terms or the ball shrink, as if the error before it had been smaller."""
    first, factor = rng.randrange(len(data["legs"])), rng.choice([0, 0.3, 0.9, 0.999])
    for leg in data["legs"][first:]:
        if witness := leg.get("absorbed"):
            if rng.random() < 0.5:
                witness["frame"] = [[entry / max(factor, 1e-3) for entry in row] for row in witness["frame"]]
            else:
                witness["center"] = [entry * factor for entry in witness["center"]]
                witness["units"] = [unit * factor for unit in witness.get("units", [])]
        elif leg is data["legs"][first]:
            leg["segments"][0]["delta"] *= factor


def relabel(data, rng):
    """Some legs claim another cell: the other half, a larger one or a smaller one. Or they are dropped."""
    cell = rng.choice(legs(data))["cell"]
    other = [*cell[:-1], [cell[-1][0], 1 - cell[-1][1]]] if cell else [[0, 0]]
    new = rng.choice([other, cell[:-1], [*cell, [0, rng.randrange(2)]], None])
    for leg in list(data["legs"]):
        if leg["cell"] == cell and new is None:
            data["legs"].remove(leg)
        elif leg["cell"] == cell or (leg["cell"] == other == new):
            leg["cell"] = new if leg["cell"] == cell else cell


def begin_anew(data, rng):
    """A later leg poses as a first one, or an early one is left out."""
    leg = data["legs"].pop(rng.randrange(len(data["legs"])))
    if rng.random() < 0.6:
        data["pieces"].insert(rng.randrange(2), leg)


@cache
def with_legs(number):
    if number == 0:
        return stored("pendulum_legs")
    rng = random.Random(number)
    return scrambled(model_from_dict(random_model(rng, most=3)[0]), rng) or with_legs(number + 1000)


def widen_an_input(data, rng):
    """The same tube is claimed for more signals."""
    if inputs := data["model"].get("inputs"):
        bounds, more = inputs[rng.choice(list(inputs))], rng.choice(["1e-9", "0.001", "0.1"])
        bounds[:] = rng.choice([[f"{bounds[0]} - {more}", bounds[1]], [bounds[0], f"{bounds[1]} + {more}"]])


def misplace_a_kink(data, rng):
    """From some segment on, a kink is taken for one side, or its offset for narrower than it is."""
    rows, side, factor = rng.choice(legs(data))["segments"], rng.choice([0, 1, None, None]), rng.choice([0, 0.9, 0.999])
    for witness in (row["witness"] for row in rows[rng.randrange(len(rows)) :]):
        for kinks in (witness.get("kinks", []), *witness.get("property_kinks", {}).values()):
            for index, kink in enumerate(kinks):
                if isinstance(kink, list):
                    kinks[index] = [*kink[:3], factor * kink[3]] if side is None else side


def shrink_the_generators(data, rng):
    """The sets after some step are smaller, and its shares perhaps larger to make up for that."""
    piece, factor = rng.choice(legs(data)), rng.choice([0.5, 0.99, 0.9999])
    first, is_hidden = rng.randrange(len(piece["segments"])), rng.random() < 0.5
    for row in [*piece["segments"], piece["end"]][first + 1 :]:
        row |= {"units": [unit * factor for unit in row["units"]]} if "units" in row else {}
    for entry in piece["segments"][first]["witness"].get("mixing", []) if is_hidden else []:
        entry[2] /= factor


def change_a_forcing(data, rng):
    """Of a counterexample's signal, or of the witnesses that only forced steps have."""
    keys = ("signal", "kinks", "kicks", "shared", "mixing", "plain", "property_kinks", "property_weights")
    tables = [*data["verdicts"].values(), *(row["witness"] for leg in legs(data) for row in leg["segments"])]
    table, key = rng.choice([(table, key) for table in tables for key in keys if key in table] or [(data, "model")])
    change_a_field(part := {"pieces": table[key], "model": table[key]}, rng)
    table[key] = part.get("pieces", [])


@cache
def with_forcing(number):
    if number < 2:
        return stored(["windy_spring", "saturated_brake"][number])
    model, options = random_model(random.Random(number), lengths=["0.05", "0.3"], most=2, forced=True)
    begin, end = (model := model_from_dict(model)).horizon
    try:
        return clrt_cert.certify(model, **options | {"step": f"{float(end - begin) / 3.99:.3g}", "max_pieces": 1}).data
    except clrt_cert.NoTubeError:
        return with_forcing(number + 1000)


def forge(base, forger, rng, seed, tally):
    data = copy.deepcopy(base)
    forger(data, rng)
    if data == base:
        return
    try:
        verify(data)
    except Rejected as error:
        tally[f"forgeries: rejected by the rule {error.rule}"] += 1
    else:
        assert_claims_hold(data, starts=3, seed=seed)
        tally["forgeries: accepted, and true by simulation"] += 1


@pytest.mark.parametrize("shard", range(20 if LONG else 2))
def test_forgeries(shard, tally):
    @given(seeds)
    @settings(max_examples=1200 if LONG else 120)
    def run(seed):
        rng = random.Random(f"{shard} {seed}")
        base = original(rng.choice([0, 1, 0, 1, 2, 3, 3, *range(4 + 15 * shard, 19 + 15 * shard)]))
        forge(base, rng.choice(FORGERS), rng, seed, tally)

    run()
    assert len(tally) >= 8


@pytest.mark.parametrize("shard", range(10 if LONG else 1))
def test_forged_legs(shard, tally):
    @given(seeds)
    @settings(max_examples=500 if LONG else 100)
    def run(seed):
        rng = random.Random(f"legs {shard} {seed}")
        base = with_legs(rng.choice([0, *range(1 + 8 * shard, 9 + 8 * shard)]))
        forge(base, rng.choice([*FORGERS, *[forget_the_error, relabel] * 2, begin_anew]), rng, seed, tally)

    run()
    assert all(tally[f"forgeries: rejected by the rule {rule}"] for rule in ("recast", "cover", "chain"))


@pytest.mark.parametrize("shard", range(10 if LONG else 1))
def test_forged_inputs_and_kinks(shard, tally):
    @given(seeds)
    @settings(max_examples=400 if LONG else 70)
    def run(seed):
        rng = random.Random(f"forcing {shard} {seed}")
        base = with_forcing(rng.choice([0, 1, 0, 1, *range(2 + 8 * shard, 2 + 8 * shard + 8 * LONG)]))
        own = [widen_an_input, misplace_a_kink, shrink_the_generators, change_a_forcing]
        forge(base, rng.choice([*FORGERS[3:], *own * 3]), rng, seed, tally)

    run()
    assert all(tally[f"forgeries: rejected by the rule {rule}"] for rule in ("mixing", "kink"))


def test_the_oracle_notices_signals_and_kinks():
    data = stored("windy_spring")
    data["model"]["inputs"]["wind"] = ["-0.4", "0.4"]
    with pytest.raises(AssertionError, match="leaves the tube"):
        assert_claims_hold(data, starts=12)
    data = stored("saturated_brake")
    data["model"]["definitions"]["force"] = "max(-1.1, min(1, -4*v))"
    with pytest.raises(AssertionError, match="leaves the tube"):
        assert_claims_hold(data, starts=12)


def test_the_oracle_notices_false_claims():
    for name, key, value in [("Delta", None, 0.5), ("bounds", 0, [0.0, 0.1])]:
        data = stored("vanderpol_verdicts")
        segment = data["pieces"][0]["segments"][1]
        segment[name] = segment[name] * value if key is None else [value, *segment[name][1:]]
        with pytest.raises(AssertionError, match="leaves the tube"):
            assert_claims_hold(data)
    data = stored("vanderpol_verdicts")
    data["verdicts"]["slow"] = {"verdict": "proved"}
    with pytest.raises(AssertionError, match="slow fails"):
        assert_claims_hold(data, starts=12)
