"""The signs in a step tell which jumps may happen, and where runs may end."""

import itertools
import math
import random

import numpy as np
import pytest

from clrt_checker.arithmetic.interval import Interval
from clrt_checker.cost.work import Meter
from clrt_checker.errors import Rejected
from clrt_checker.rules.hybrid.constraints import (
    ANY,
    NEGATIVE,
    POSITIVE,
    TRUE,
    ZERO,
    Sign,
    all_of,
    closure,
    may_hold,
    negation,
)
from clrt_checker.rules.zonotope.events import ModeLogic, after_flowing, signs_within

SINGLE = (NEGATIVE, ZERO, POSITIVE)
ROWS = 3


def logic(guards, invariant=TRUE, optional=()):
    return ModeLogic(invariant, dict(enumerate(guards)), set(range(len(guards))) - set(optional), Meter(math.inf))


def random_condition(rng):
    """The last row is never used, like one of another mode."""
    first, second = (Sign(rng.randrange(ROWS - 1), rng.choice([1, 3, 4, 6])) for _ in range(2))
    return rng.choice([first, all_of(first, second), negation(all_of(first, second))])


def within(pattern, signs):
    return signs is not None and all(one & own for one, own in zip(pattern, signs, strict=True))


def patterns(signs):
    return itertools.product(*([one for one in SINGLE if one & own] for own in signs))


def is_limit(pattern, of):
    return all(one in (other, ZERO) for one, other in zip(pattern, of, strict=True))


def test_each_path_of_signs_has_its_event():
    """A run has one pattern for a while, then a limit of that for a moment, and would then have a third."""
    for seed in range(150):
        rng = random.Random(seed)
        guard, invariant, is_optional = random_condition(rng), rng.choice([TRUE, random_condition(rng)]), seed % 3 == 0
        start, later = (tuple(rng.choice([1, 2, 3, 4, 6, 7, 7]) for _ in range(ROWS)) for _ in range(2))
        outlets = logic([guard], invariant, [0] * is_optional).during(start, later)

        def opens(pattern, guard=guard):
            return may_hold(guard, list(pattern))

        def is_inside(pattern, invariant=invariant):
            return may_hold(closure(invariant), list(pattern))

        calm = [
            one for one in {*patterns(start), *patterns(later)} if is_inside(one) and (is_optional or not opens(one))
        ]
        moments = [one for one in patterns(later) if any(is_limit(one, before) for before in calm) and is_inside(one)]
        for moment in {*moments, *calm}:
            assert within(moment, outlets.present)
            following = [after for after in patterns(later) if is_limit(moment, after)]
            if opens(moment) and moment in moments or not is_optional and any(map(opens, following)):
                assert within(moment, outlets.jumps.get(0)), seed
            if not opens(moment) and any(not is_inside(after) and not opens(after) for after in following):
                assert outlets.may_be_blocked, seed


def test_guards_that_cover_every_case_let_no_run_flow_on():
    due, room = Sign(0, ZERO | POSITIVE), Sign(1, ZERO | POSITIVE)
    choice = logic([all_of(due, room), all_of(due, negation(room))])
    assert choice.flowing_on((ANY, ANY)) == (NEGATIVE, ANY)
    assert choice.during((NEGATIVE, ANY), (ANY, ANY)).jumps == {0: (ZERO, ZERO | POSITIVE), 1: (ZERO, NEGATIVE | ZERO)}


def test_a_strict_guard_counts_on_its_edge_only_at_an_instant():
    strict = logic([Sign(0, POSITIVE)])
    assert strict.at_entry((ZERO,), False).jumps == {} and strict.at_entry((ZERO,), True).jumps == {0: (ZERO,)}


def test_runs_that_land_outside_the_invariant_may_be_blocked():
    below = logic([], Sign(0, NEGATIVE))
    assert below.at_entry((ANY,), False) == ((NEGATIVE | ZERO,), {}, True)
    assert not below.at_entry((NEGATIVE,), False).may_be_blocked


def test_too_many_patterns_are_refused():
    with pytest.raises(Rejected, match="too many guards"):
        logic([Sign(row, POSITIVE) for row in range(8)]).at_entry((ANY,) * 8, False)


def test_signs_of_ranges_and_after_flowing():
    ranges = Interval(np.array([2, 1, -1, -2, np.nan]), np.ones(5))
    assert signs_within(ranges).tolist() == [POSITIVE, ANY, ANY, NEGATIVE, ANY]
    assert [after_flowing(ZERO | POSITIVE, rate) for rate in (*SINGLE, ANY)] == [ANY, ZERO | POSITIVE, POSITIVE, ANY]
