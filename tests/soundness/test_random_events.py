"""The expansion of events has the runs that the rules of SBML give. The numbers are round, so events coincide."""

import os
import random
from collections import Counter
from fractions import Fraction as F

import pytest
from event_oracle import Excluded, by_expansion, by_sbml

import clrt_cert

pytestmark = pytest.mark.soundness
RATES = {"x": 1, "y": -1, "a": 0, "b": 0}
END = "3.25"


def random_event(rng):
    def comparison():
        return f"{rng.choice('xxyattb')} {rng.choice(['<', '<=', '>', '>=', '>', '>='])} {rng.randint(0, 2)}"

    trigger = comparison() if rng.random() < 0.75 else f"{comparison()} {rng.choice(['and', 'or'])} {comparison()}"
    values = {
        name: rng.choice([str(rng.randint(0, 3)), f"{rng.choice('xyab')} + {rng.randint(1, 2)}"])
        for name in rng.sample("xyab", rng.randint(1, 2))
    }
    is_sampled = rng.random() < 0.6
    return {
        "on": trigger,
        "at_start": rng.random() < 0.5,
        "persistent": rng.random() < 0.6,
        "sample": {f"new_{name}": value for name, value in values.items() if is_sampled},
        "reset": {name: f"new_{name}" if is_sampled else value for name, value in values.items()},
    }


@pytest.mark.parametrize("batch", range(40 if os.environ.get("CLRT_PROFILE") == "long" else 2))
def test_the_expansion_has_the_runs_of_sbml(batch, tally):
    """It has more only where x >= 1 and y > 1 become true at one time, which it takes in either order."""
    counts = Counter()
    for seed in range(200 * batch, 200 * batch + 200):
        if counts.total() == 80:  # about one case in four is one that the oracle excludes
            break
        rng = random.Random(seed)
        events = [random_event(rng) for _ in range(rng.randint(1, 3))]
        start = {name: F(rng.randint(0, 2)) for name in RATES}
        try:
            expected = by_sbml(events, start, RATES, F(END))
            model = clrt_cert.make_model(RATES, start, END, jumps=events)
        except Excluded:
            continue
        except clrt_cert.InputError as error:
            assert "holds only for an instant" in str(error), seed
            continue
        found = by_expansion(model, list(RATES))
        assert found >= expected, (seed, start, events)
        counts["the same runs" if found == expected else "more orders"] += 1
    assert counts["the same runs"] > 70
    tally.update(counts)
