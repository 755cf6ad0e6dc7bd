"""No two certificates that the checker accepts give one property of one model opposite verdicts.

The automata have loops, dead ends and jumps without resets, and their numbers are round so that events coincide.
Each verdict is claimed whether the generator believes it or not, and the checker alone decides.
"""

import json
import random
import time
from dataclasses import replace

import pytest
from hypothesis import settings

from clrt_cert import Settings
from clrt_cert.formats.tables import model_from_dict
from clrt_cert.model.automaton import Automaton
from clrt_cert.reach.falsification.certified_run import seek_violation
from clrt_cert.reach.findings import Falsification
from clrt_cert.reach.problem import Problem
from clrt_cert.reach.transitions.records import Violation
from clrt_cert.reach.transitions.search import explored
from clrt_cert.reach.workers import Workers, arithmetic
from clrt_cert.runtime.budget import Budget
from clrt_cert.runtime.watchdog import watched
from clrt_checker.errors import Rejected
from clrt_checker.rules.hybrid import graph
from clrt_checker.verify import verify

pytestmark = pytest.mark.soundness
LONG = settings().max_examples >= 1000
LEVELS = ["0.5", "1", "1", "1.5"]
SECONDS = 3  # for each search
QUICK_SEEDS = [0, 6, 7, 8, 11, 12]


def random_jump(rng, modes):
    jump = {"from": rng.choice(modes), "to": rng.choice(modes), "optional": rng.random() < 0.4}
    if rng.random() < 0.2:
        jump |= rng.choice([{"at": rng.choice(LEVELS)}, {"every": "1"}])
    else:
        jump["when"] = f"{rng.choice('xxxt')} {rng.choice(['>=', '>=', '>', '<='])} {rng.choice(LEVELS)}"
    return jump | ({"reset": {"x": rng.choice(["0", "x + 5", "x - 0.5"])}} if rng.random() < 0.3 else {})


def random_automaton(rng):
    modes = {name: {"dynamics": {"x": rng.choice(["1", "1", "2", "0", "-1"])}} for name in "abc"[: rng.randint(1, 3)]}
    modes["a"]["dynamics"]["x"] = "1"
    for mode in modes.values():
        mode |= {"invariant": f"{rng.choice('xxt')} <= {rng.choice(LEVELS)}"} if rng.random() < 0.4 else {}
    claims = [
        {"name": "early", "eventually": f"x > {rng.choice(['0.25', '0.8', '100'])}", "during": ["0", "0.4"]},
        {"name": "late", "eventually": f"x > {rng.choice(['0.7', '1.2', '3'])}", "during": ["0", rng.choice("12")]},
        {"name": "low", "always": f"x < {rng.choice(['1.2', '3'])}"},
    ]
    jumps = [random_jump(rng, list(modes)) for _ in range(rng.randint(1, 3))]
    start = {"x": rng.choice(["0", ["0", "0.2"]])}
    return {"horizon": "2", "initial_mode": "a", "initial": start, "modes": modes, "jump": jumps, "property": claims}


def budget():
    return Budget(time.time() + SECONDS, 1.0)


def is_accepted(found):
    try:
        return bool(verify(json.loads(found.certificate(budget()))))
    except Rejected:
        return False


def accepted_verdicts(seed):
    """For each property, those that the checker accepts in a certificate of their own."""
    model = model_from_dict(random_automaton(random.Random(seed)))
    verdicts = {claim.name: set() for claim in model.properties}
    with arithmetic(), watched():
        found = explored(Problem(model, Settings()), Workers(), budget())
        undecided = replace(found, falsification=Falsification(), unproved=dict.fromkeys(verdicts))
        for claim in model.properties if found.tube.reached is not None else []:
            others = {name: None for name in verdicts if name != claim.name}
            if is_accepted(replace(undecided, unproved=others)):
                verdicts[claim.name].add("proved")
            run = found.violated.get(claim.name) or seek_violation(Automaton(model), claim, None, budget())
            if isinstance(run, Violation) and is_accepted(
                replace(undecided, falsification=Falsification({claim.name: run}))
            ):
                verdicts[claim.name].add("violated")
    return verdicts


@pytest.mark.parametrize("shard", range(8 if LONG else 1))
def test_no_two_certificates_disagree(shard, tally):
    for seed in range(100 + 50 * shard, 150 + 50 * shard) if LONG else QUICK_SEEDS:
        for name, verdicts in accepted_verdicts(seed).items():
            assert len(verdicts) < 2, f"seed {seed}: {name!r} is both proved and violated"
            tally[f"properties claimed both ways: {next(iter(verdicts), 'neither')} accepted"] += 1
    assert all(tally[f"properties claimed both ways: {verdict} accepted"] > 3 for verdict in ("proved", "violated"))


def test_they_do_if_runs_that_pile_up_are_overlooked(monkeypatch):
    monkeypatch.setattr(graph, "check_piling", lambda *_: None)
    assert accepted_verdicts(QUICK_SEEDS[-1])["early"] == {"proved", "violated"}
