"""No certificate of a false statement passes, though the same search finds those of true ones."""

import json
import random

import numpy as np
import pytest
from false_statements import KINDS, draw_statement, search
from hypothesis import settings

from clrt_checker.arithmetic.interval import UNIT, Interval, up

pytestmark = pytest.mark.soundness
LONG = settings().max_examples >= 1000
LIES = [1e-30, 1e-15, 1e-9, 1e-3, 0.03]


def attempts(shard, count):
    for number in range(count):
        rng = random.Random(f"{shard} {number}")
        statement = draw_statement(rng, rng.choice(KINDS), rng.choice(LIES))
        yield statement, *search(statement, rng)


@pytest.mark.parametrize("shard", range(20 if LONG else 2))
def test_false_statements(shard, tally):
    for statement, certificate, rule in attempts(shard, 1000 if LONG else 150):
        assert certificate is None, f"a false claim about {statement.kind} passes: {json.dumps(certificate)}"
        tally[f"false statements: stopped by the rule {rule}"] += 1


@pytest.mark.parametrize("kind", sorted(set(KINDS)))
def test_the_search_proves_true_statements(kind):
    found = [search(draw_statement(rng, kind, -0.3), rng)[0] for rng in map(random.Random, range(20))]
    assert sum(certificate is not None for certificate in found) >= 3


def test_the_search_finds_an_overflow_that_passes_for_a_bound(monkeypatch):
    def with_a_finite_radius(mid, error, roundings=4):
        return Interval(mid, up(error + UNIT * np.minimum(abs(mid), np.finfo(float).max), roundings))

    monkeypatch.setattr(Interval, "rounded", staticmethod(with_a_finite_radius))
    monkeypatch.setattr(Interval, "low", property(lambda x: np.nextafter(x.mid - x.rad, -np.inf)))
    assert any(certificate for shard in range(2) for _, certificate, _ in attempts(shard, 150))
